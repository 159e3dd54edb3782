"""What holds for a quadratic integrate-and-fire (QIF) neuron, and whether a file is one.

A QIF neuron follows ``tau_m dv/dt = v**2 + drive``. Under a constant drive it fires at the rate
``sqrt(drive) / (pi tau_m)``, and a step of Euler's method goes wrong if v is below ``-tau_m / dt``.
"""

import functools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pynn_net.equations.definition import Definition
from pynn_net.equations.expressions import STEP, Expression, evaluate, names_in, rewrite
from pynn_net.equations.receptors import QIF_STEMS
from pynn_net.equations.solvers import BLOWN_UP, solved
from pynn_net.equations.statements import Assign, AssignAll, Block, If, Repeat

PAPER_TAU_M = 20.0  # the paper states its noise and eta as rates of a neuron with this tau_m
DRIVE = "i_offset"

_BOUNDS_ON_V = {"v_floor", "v_reset", "v_peak"}
_TRIAL_DT = 0.001


def drive_for(rate_hz: Any, tau_m: Any = PAPER_TAU_M) -> Any:
    """The constant drive that makes a lone QIF neuron fire at this rate; ``tau_m`` is in ms."""
    return (rate_hz * math.pi * tau_m / 1000) ** 2


def limit_for_noise(neuron: Definition, values: Mapping[str, Any], deviation: Any) -> Any:
    """The ``noise_limit`` that goes with a new ``noise_std``. Values may be arrays.

    It follows where it is still what the file works out from the present ``noise_std``.
    """
    start = neuron.parameters["noise_limit"].start
    if names_in(start) != {"noise_std"}:
        return values["noise_limit"]
    follows = values["noise_limit"] == evaluate(start, values)
    return np.where(follows, evaluate(start, {"noise_std": deviation}), values["noise_limit"])


@functools.cache
def is_qif(neuron: Definition, drive: str = DRIVE) -> bool:
    """Whether v follows the QIF equation, with this parameter as its drive.

    Short trial steps show it. A neuron that only the stock generator can run cannot be tried, and
    counts as one if it has the shipped neuron's bounds on v.
    """
    if "v" not in neuron.state or not {"tau_m", drive} <= neuron.parameters.keys():
        return False
    if neuron.tuned_objection:
        return drive == DRIVE and neuron.parameters.keys() >= _BOUNDS_ON_V

    def slope(v: float, strength: float) -> float:
        values = neuron.values({drive: strength}, _TRIAL_DT)
        known = neuron.constants(values, _TRIAL_DT) | neuron.first_state(values, _TRIAL_DT)
        known |= dict.fromkeys((*neuron.hidden_state, BLOWN_UP), 0.0)
        known |= {port.name: 0.0 for port in neuron.spike_ports}
        known |= {"v": v, "started": True, STEP.value: 1}
        _try_without_noise(solved(neuron.update, neuron), known)
        return float((known["v"] - v) / _TRIAL_DT * values["tau_m"])

    # Differences leave out whatever is constant, such as the excitability.
    trials = ((-2.0, 0.0), (3.0, 0.0), (0.0, 2.0))
    return all(math.isclose(slope(v, x) - slope(0, 0), v**2 + x, rel_tol=0.01) for v, x in trials)


def _try_without_noise(block: Block, known: dict[str, Any]) -> None:
    """Carry out the statements on ``known``. A loop, as for redrawing noise, is passed over."""

    def value(root: Expression) -> Any:
        means = rewrite(root, lambda x: x.operands[0] if x.operation == "normal" else x)
        return evaluate(means, known)

    for each in block:
        if isinstance(each, Assign):
            known[each.target.value] = value(each.value)
        elif isinstance(each, If):
            _try_without_noise(each.then if value(each.condition) else each.otherwise, known)
        elif isinstance(each, AssignAll):
            known |= {name: value(new) for name, new in each.values.items()}
        elif isinstance(each, Repeat):
            _try_without_noise(each.body * each.count, known)


def steps_v(neuron: Definition) -> bool:
    """Whether a neuron is a QIF that moves v by hand, between the shipped neuron's bounds."""
    is_by_hand = "v" not in neuron.integrated
    return is_by_hand and neuron.parameters.keys() >= _BOUNDS_ON_V and is_qif(neuron)


def timestep_problems(neuron: Definition, values: Mapping[str, Any], dt: float) -> Iterator[str]:
    """Where a step by hand would be too long. A value may be an array, with one for each cell."""
    stepped = neuron.state.keys() - neuron.integrated
    for stem in QIF_STEMS.values():
        name = f"tau_{stem}"
        is_stepped = f"decay_{stem}" in neuron.internals and f"s_{stem}" in stepped
        if is_stepped and np.any(values.get(name, dt) < dt):
            yield (
                f"{name} is shorter than dt, so the input would change sign as it decays. "
                f"Lower dt or raise {name}."
            )
    if steps_v(neuron):
        floor, reset = values["v_floor"], values["v_reset"]
        lowest = np.where(np.isinf(floor), reset, np.minimum(reset, floor))
        widest = np.maximum(values["v_peak"], -lowest)
        if np.any(dt * widest >= values["tau_m"]):
            yield (
                f"dt is too long for tau_m: one step would carry v from -{widest.max():g} past 0. "
                f"Keep dt below tau_m / {widest.max():g}."
            )
