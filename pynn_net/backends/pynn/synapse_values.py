"""The values that the synapses of one of our Projections may have."""

import contextlib
import copy
from typing import Any

import numpy as np
from pyNN import errors
from pyNN.random import RandomDistribution
from pyNN.standardmodels.base import excitatory_receptor_types, inhibitory_receptor_types

from pynn_net.backends.pynn.populations import is_nestml
from pynn_net.backends.pynn.types import PlasticSynapse
from pynn_net.circuit.declared import LARGEST_WEIGHT, check_normalise_by
from pynn_net.circuit.synapse_lists import places_by_neuron
from pynn_net.equations.definition import BOUNDS, WEIGHT, Definition
from pynn_net.equations.receptors import receptors
from pynn_net.schema.values import nearest_steps, whole_steps

_MOST_STEPS_OF_DELAY = 1_000_000


def at(lazy: Any, pre: np.ndarray, post: np.ndarray) -> np.ndarray:
    """The values of a lazy [pre, post] array for some synapses, without working out the others."""
    base = lazy.base_value
    if lazy.is_homogeneous:
        return np.full(len(pre), lazy.evaluate(simplify=True), float)
    if isinstance(base, RandomDistribution) and not lazy.operations:
        return np.array(base.next(len(pre)), float, ndmin=1)
    if isinstance(base, np.ndarray) and base.shape == lazy.shape and not lazy.operations:
        return base[pre, post].astype(float)
    values = np.empty(len(pre))
    for target, own in places_by_neuron(post):
        values[own] = lazy[pre[own], target]
    return values


def sign_of(cells: Any, receptor_type: str) -> int:
    """The sign that weights onto a receptor must have: 1, -1, or 0 for either."""
    if is_nestml(cells):
        return receptors(cells.celltype.definition)[receptor_type].sign
    if cells.celltype.conductance_based or receptor_type in excitatory_receptor_types:
        return 1
    return -1 if receptor_type in inhibitory_receptor_types else 0


def check_weights(
    weights: np.ndarray, sign: int, receptor_type: str, values: dict[str, Any]
) -> None:
    largest = min([LARGEST_WEIGHT, *(abs(values[name]) for name in BOUNDS if name in values)])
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


def checked_delays(delays: np.ndarray, state: Any) -> np.ndarray:
    """Delays in ms on the nearest step, refused if out of range. 0 stands for the shortest."""
    shortest = nearest_steps(state.min_delay, state.dt)
    is_limited = state.timing.max_delay != "auto"
    longest = nearest_steps(state.max_delay, state.dt) if is_limited else _MOST_STEPS_OF_DELAY
    steps = np.where(delays == 0, shortest, nearest_steps(delays, state.dt))
    if not np.all((steps >= shortest) & (steps <= longest)):
        low = "one time step" if shortest == 1 else f"min_delay, {state.min_delay:g} ms,"
        high = f"max_delay, {state.max_delay:g} ms" if is_limited else f"{longest} steps"
        raise errors.ConnectionError(f"A delay must lie between {low} and {high}.")
    return np.round(steps * state.dt, 9)


def checked_interval(ms: Any, by: Any, rule: Definition | None, dt: float) -> int:
    """The steps of a ``normalise_every``, or 0 if none is given. ``by`` is its ``normalise_by``."""
    check_normalise_by(by, ms)
    if ms is None:
        return 0
    if not rule:
        raise ValueError("normalise_every needs a plastic synapse type from NESTML.")
    with contextlib.suppress(ValueError, TypeError, OverflowError):
        if (steps := whole_steps(ms, dt)) > 0 and not isinstance(ms, bool):
            return steps
    raise ValueError(f"normalise_every must be a multiple of the time step, {dt:g} ms, not {ms!r}.")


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
    """A rule's parameters. A default that depends on others follows the ones given."""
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
