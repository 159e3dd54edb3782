"""Holds each target's sum of weights, by bringing them back to it from time to time.

All weights onto a target are scaled by one factor, or else lose one amount, and are then cut to the
rule's bounds. That number is the one which gives the sum, so what a weight at its bound cannot take
goes to the others. NEST's core does this itself, in ``runtime/core/normalisation.h``.
"""

import math
from collections.abc import Callable

import numpy as np

from pynn_net.backends.pynn.synapse_store import SynapseStore
from pynn_net.equations.rule import Rule

_CLOSE_ENOUGH = 1e-12  # of a sum
_MOST_ROUNDS = 100  # each of which takes at least one more weight of a target to the bound


class Normalisation:
    """Keeps the sum of each target's weights. Those are all on its rank, so ranks need not talk."""

    def __init__(
        self, parts: list[SynapseStore], every: int, by: str, sign: int, rule: Callable[[], Rule]
    ) -> None:
        """Cover parts with the same targets. ``rule`` gives theirs, with its present values."""
        self.parts, self.by, self._sign, self._rule = parts, by, sign, rule
        self.every, self.is_on = every, True  # in steps; it rests while the rule does not learn
        self.first_sums: np.ndarray | None = None

    @property
    def is_left_to_the_back_end(self) -> bool:
        return all(part.normalises_itself for part in self.parts)

    @property
    def scales(self) -> bool:
        return self.by == "scaling"

    def limits(self, dt: float) -> tuple[float, float]:
        """The lowest and highest weight. Scaling needs no bound at 0 to keep a weight's sign."""
        return self._rule().limits(self._sign, -math.inf if self.scales else 0.0, dt)

    def begin_segment(self) -> np.ndarray:
        """Return the sums to keep: the present ones, unless a checkpoint has given others."""
        if self.first_sums is None:
            self.first_sums = np.sum([part.sums_by_target() for part in self.parts], axis=0)
        return self.first_sums

    def restart(self) -> None:
        self.first_sums = None

    def apply(self, dt: float) -> None:
        """Normalise now. Weights that have all gone to 0 cannot be scaled, and are left so."""
        wanted, (low, high) = self.begin_segment(), self.limits(dt)
        by_part = [part.read("weight") for part in self.parts]
        weights = np.concatenate(by_part)
        targets = np.concatenate([part.addresses()[1] for part in self.parts])

        def sums(values: np.ndarray) -> np.ndarray:
            return np.bincount(targets, values, len(wanted))

        units = weights if self.scales else np.ones(len(weights))
        shifts, tolerance = (
            np.zeros(len(wanted)),
            _CLOSE_ENOUGH * (abs(wanted) + abs(sums(weights))),
        )
        for _ in range(_MOST_ROUNDS):
            moved = (weights + shifts[targets] * units).clip(low, high)
            lacking = wanted - sums(moved)
            slopes = sums(units * np.where(lacking[targets] > 0, moved < high, moved > low))
            if not np.any(goes_on := (abs(lacking) > tolerance) & (slopes != 0)):
                break
            shifts[goes_on] += lacking[goes_on] / slopes[goes_on]
        ends = np.cumsum([len(each) for each in by_part])
        for part, own in zip(self.parts, np.split(moved, ends[:-1]), strict=True):
            part.write("weight", own)
