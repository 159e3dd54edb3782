"""A plasticity rule with its values, and what it makes of one pair of spikes."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pynn_net.equations.between_spikes import between_spikes
from pynn_net.equations.definition import (
    BOUNDS,
    LOWER_BOUNDS,
    POST_PORT,
    PRE_PORT,
    WEIGHT,
    Definition,
    Remark,
)
from pynn_net.equations.expressions import ELAPSED, STEP, evaluate, rewrite, variable
from pynn_net.equations.statements import outcome
from pynn_net.errors import PynnNetError

_QUIET_MS = 100_000.0  # before the pair, so that a rule has forgotten time 0
_LAG = variable("@lag", "integer")


@dataclass(frozen=True)
class Rule:
    """A rule's NESTML file, with the values of its parameters."""

    definition: Definition
    values: dict[str, Any]
    plastic: bool = True
    is_default: bool = False  # it is a default file, on the synapses that it was written for
    reads: dict[str, str] = field(default_factory=dict)  # its target's variables, by port
    modulated_by: dict[str, tuple[int | str, ...]] = field(default_factory=dict)  # neurons, by port

    @property
    def bound(self) -> float:
        """The largest magnitude of a weight that the rule names; infinite if it names none."""
        bounds = (abs(self.values[name]) for name in BOUNDS if name in self.values)
        return next((bound for bound in bounds if math.isfinite(bound)), math.inf)

    @property
    def largest_weight(self) -> float:
        """The bound, or 1 without one."""
        return self.bound if math.isfinite(self.bound) else 1.0

    def limits(self, sign: int, smallest: float, dt: float) -> tuple[float, float]:
        """The lowest and the highest weight of that sign which the rule allows.

        ``smallest`` is the magnitude that stands in for ``w_min`` if the rule names none.
        """
        named = next((self.values[name] for name in LOWER_BOUNDS if name in self.values), smallest)
        limits = np.sort([sign * max(named, -self.bound), sign * self.bound])
        if not self.definition.tuned_objection:
            known = self.definition.constants(self.values, dt) | {WEIGHT: limits}
            limits = evaluate(between_spikes(self.definition).bounds, known)
        return float(limits[0]), float(limits[1])


def pairing_objection(rule: Rule) -> Remark | None:
    """Why the effect of a pair of spikes cannot be worked out from the rule alone."""
    ports = rule.definition.readings.values()
    reading = next((Remark(each.line, "a port that reads its target") for each in ports), None)
    is_modulated = rule.definition.modulatory_ports
    modulation = Remark(rule.definition.state[WEIGHT].line, "a weight that a modulator changes")
    return rule.definition.tuned_objection or reading or (modulation if is_modulated else None)


def has_window(rule: Rule) -> bool:
    is_plain = not (rule.reads or rule.definition.modulatory_ports)
    return is_plain and {"window", "lag_steps"} <= rule.definition.inlines.keys()


def window(rule: Rule, sign: int, lag: np.ndarray, dt: float) -> np.ndarray:
    """A rule's inline ``window`` at its inline ``lag_steps``, as the shipped rules have them.

    For any other rule, how much one pair adds to a magnitude that is half the largest.
    """
    definition = rule.definition
    if has_window(rule):
        steps = definition.inlines["lag_steps"]
        formula = rewrite(definition.inlines["window"], lambda x: _LAG if x is steps else x)
        known = definition.constants(rule.values, dt) | definition.first_state(rule.values, dt)
        return evaluate(formula, known | {_LAG.value: lag / dt, STEP.value: 0}) + np.zeros_like(lag)
    start = rule.largest_weight / 2
    return sign * weight_after_pair(rule, sign * start, lag, dt) - start


def soft_bound(rule: Rule, weights: np.ndarray, direction: int, dt: float) -> np.ndarray:
    """How the strongest rise (1) or fall (-1) of a magnitude weakens towards the bounds."""
    lags = np.arange(-500, 501) * dt
    sign, middle = np.sign(weights.sum()), np.median(weights)
    lag = lags[np.argmax(direction * sign * (weight_after_pair(rule, middle, lags, dt) - middle))]
    # Pairs 100 s apart leave only what a lone spike does, which is no part of the window.
    after, alone = (weight_after_pair(rule, weights, np.array(x), dt) for x in (lag, _QUIET_MS / 2))
    change = np.abs(after - alone)
    return change / (change.max() or 1)


def weight_after_pair(rule: Rule, weight: Any, lag: np.ndarray, dt: float) -> np.ndarray:
    """The weight after one pair of spikes. ``lag`` is post minus pre in ms, rounded to steps."""
    if objection := pairing_objection(rule):
        raise PynnNetError(
            f"{rule.definition.at(objection.line)} has {objection.text}, so its window can only "
            "be simulated. experiments/stdp_windows.py shows how."
        )
    pre = np.full(np.shape(lag), round(_QUIET_MS / dt))
    spikes = [(PRE_PORT, pre), (POST_PORT, pre + np.rint(lag / dt))]
    pre_first, post_first = (_after(rule, weight, order, dt) for order in (spikes, spikes[::-1]))
    return np.where(np.rint(lag / dt) >= 0, pre_first, post_first)


def _after(rule: Rule, weight: Any, spikes: list[tuple[str, np.ndarray]], dt: float) -> Any:
    definition = rule.definition
    constants = definition.constants(rule.values, dt)
    state = definition.first_state(rule.values | {WEIGHT: weight}, dt)
    last: Any = None
    for port, step in spikes:
        now = step + (port == POST_PORT)  # it reaches the synapse a step later
        known = constants | state | {ELAPSED.value: 0 if last is None else (now - last) * dt}
        state |= {x: evaluate(y, known) for x, y in between_spikes(definition).flows.items()}
        known, last = constants | state | {STEP.value: step}, now
        changes = outcome(definition.on_receive.get(port, ()), {})
        state |= {name: evaluate(changes[name], known) for name in changes.keys() & state.keys()}
    return state[WEIGHT]
