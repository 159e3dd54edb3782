"""The values that the synapses of one of our Projections may have."""

import copy
from typing import Any

import numpy as np
from pyNN import errors
from pyNN.standardmodels.base import excitatory_receptor_types, inhibitory_receptor_types

from pynn_net.backends.populations import is_nestml
from pynn_net.backends.types import PlasticSynapse
from pynn_net.equations.definition import BOUNDS, WEIGHT, Definition
from pynn_net.equations.receptors import receptors

_LARGEST_WEIGHT = 32767  # see runtime/fixed_point.h


def sign_of(cells: Any, receptor_type: str) -> int:
    """That weights must have; 0 for either."""
    if is_nestml(cells):
        return receptors(cells.celltype.definition)[receptor_type].sign
    if cells.celltype.conductance_based or receptor_type in excitatory_receptor_types:
        return 1
    return -1 if receptor_type in inhibitory_receptor_types else 0


def check_weights(
    weights: np.ndarray, sign: int, receptor_type: str, values: dict[str, Any]
) -> None:
    largest = min([_LARGEST_WEIGHT, *(abs(values[name]) for name in BOUNDS if name in values)])
    low, high = -largest * (sign <= 0), largest * (sign >= 0)
    if not np.all((weights >= low) & (weights <= high)):
        raise errors.ConnectionError(
            f"Weights onto the {receptor_type} receptor must lie in [{low + 0:g}, {high:g}]."
        )


def check_guard(weights: np.ndarray, rule: Definition, values: dict[str, Any], dt: float) -> None:
    weight, values = rule.state[WEIGHT], values | {WEIGHT: weights}
    if weight.guard and not weight.allows(
        rule.constants(values, dt) | rule.first_state(values, dt)
    ):
        raise errors.ConnectionError(f"{rule.at(weight.line)} needs {weight.guard.text}.")


def delay_steps(delays: Any, dt: float) -> Any:
    """The nearest number of steps. A half goes up, by the same arithmetic as in NEST."""
    return np.floor(delays * (1 / dt) + 0.5)


def checked_delays(delays: np.ndarray, is_plastic: bool, state: Any) -> np.ndarray:
    """On the nearest step."""
    steps = np.where(delays == 0, 1, delay_steps(delays, state.dt))
    if is_plastic and np.any(steps != 1):
        raise NotImplementedError("A plastic synapse has a delay of one time step.")
    if not np.all((steps >= 1) & (steps <= delay_steps(state.max_delay, state.dt))):
        raise errors.ConnectionError(
            f"A delay must lie between one time step and max_delay, {state.max_delay:g} ms."
        )
    return np.round(steps * state.dt, 9)


def uniform_values(kind: Any, parameters: Any) -> dict[str, Any]:
    """The one value of each of a rule's parameters, from lazy arrays or a list's columns."""
    values = {}
    for name, value in parameters.items():
        if name in ("weight", "delay"):
            continue
        if isinstance(value, np.ndarray):
            distinct = list(np.unique(value))
        else:
            distinct = [_single(value)] if value.is_homogeneous else []
        if len(distinct) != 1:
            raise NotImplementedError(f"{name} must be the same throughout a Projection.")
        plain = type(kind.default_parameters[name])
        values[name] = plain(distinct[0])
        if plain is not float and values[name] != distinct[0]:
            raise ValueError(f"{name} must be of the type {plain.__name__}.")
    return values


def first_rule_values(kind: PlasticSynapse, listed: dict[str, Any], dt: float) -> dict[str, Any]:
    """A default that the file works out from other parameters follows the ones given."""
    given = {
        name: value
        for name, value in uniform_values(kind, kind.parameter_space).items()
        if name in kind.given or value != kind.file_defaults[name]
    }
    rule = kind.definition
    return checked_rule_values(rule, rule.values(given | uniform_values(kind, listed), dt), dt)


def checked_rule_values(rule: Definition, values: dict[str, Any], dt: float) -> dict[str, Any]:
    for name, value in values.items():
        rule.parameters[name].held(np.array(value, float))
    if problem := rule.problem_with(values, dt):
        raise ValueError(problem)
    return values


def _single(value: Any) -> Any:
    value = copy.copy(value)
    value.shape = value.shape or (1, 1)
    return value.evaluate(simplify=True)
