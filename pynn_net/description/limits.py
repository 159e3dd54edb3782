"""Values that NESTML's guards allow, but at which the paper's equations mean nothing.

They bind any file that still has those parameters, and still steps them by hand.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pynn_net.equations.definition import Definition
from pynn_net.equations.model import Part
from pynn_net.kinds import KINDS

_MAY_BE_INFINITE = ("noise_limit", "v_floor")
_LARGEST_W_MAX = 4  # far below what the sums of weights can hold


def range_problem(name: str, value: Any) -> str | None:
    """For a parameter of the default files, under whichever table it is set."""
    if name in ("v_reset", "v_floor") and not value < 0:
        return f"it should be less than 0, not {value}."
    if name == "noise_limit" and not value > 0:
        return f"it should be greater than 0, not {value}."
    if name not in _MAY_BE_INFINITE and not math.isfinite(value):
        return f"it should be a finite number, not {value}."
    if name in (f"g_{kind.stem}" for kind in KINDS) and value < 0:
        return f"it should be greater than or equal to 0, not {value}."
    if name == "w_max" and value > _LARGEST_W_MAX:
        return f"it should be less than or equal to {_LARGEST_W_MAX}, not {value}."
    return None


def timestep_problems(neuron: Definition, values: Mapping[str, Any], dt: float) -> Iterator[str]:
    """A value may be an array, with an entry for each cell."""
    stepped = neuron.state.keys() - neuron.integrated
    for kind in KINDS:
        name = f"tau_{kind.stem}"
        is_stepped = f"decay_{kind.stem}" in neuron.internals and f"s_{kind.stem}" in stepped
        if is_stepped and np.any(values.get(name, dt) < dt):
            yield (
                f"{name} is shorter than dt, so the input would change sign as it decays. "
                f"Lower dt or raise {name}."
            )
    if neuron.steps_v_as_qif:
        floor, reset = values["v_floor"], values["v_reset"]
        lowest = np.where(np.isinf(floor), reset, np.minimum(reset, floor))
        widest = np.maximum(values["v_peak"], -lowest)
        if np.any(dt * widest >= values["tau_m"]):
            yield (
                f"dt is too long for tau_m: one step would carry v from -{widest.max():g} past 0. "
                f"Keep dt below tau_m / {widest.max():g}."
            )


def neuron_problems(neuron: Part, dt: float) -> Iterator[str]:
    values = neuron.values
    yield from timestep_problems(neuron.definition, values, dt)
    if neuron.definition.steps_v_as_qif and values["v_floor"] > values["v_reset"]:
        yield "v_floor is above v_reset. Lower it to v_reset or less."
    if values.get("noise_limit", math.inf) < 0.01 * values.get("noise_std", 0):
        yield "noise_limit would reject nearly every draw. Lower noise_std instead."


def rule_problems(rule: Part) -> Iterator[str]:
    values = rule.values
    if {"learning_rate", "forgetting", "w_max"} <= values.keys():
        terms = ("a_plus", "a_minus", "amplitude", "forgetting")
        if values["learning_rate"] * sum(abs(values.get(x, 0)) for x in terms) > values["w_max"]:
            yield "one update could cross the whole weight range. Lower learning_rate."
