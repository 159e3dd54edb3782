"""Holds each target's sum of weights, by scaling them back to it from time to time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pynn_net.backends.pynn.synapse_store import SynapseStore

_CLOSE_ENOUGH = 1e-12  # of a sum
_MOST_ROUNDS = 100  # each of which takes at least one more weight of a target to the bound


class NormalisedPart(NamedTuple):
    synapses: SynapseStore
    places: np.ndarray  # of its targets among all


class Normalisation:
    """Keeps the sum of each target's weights. Those are all on its rank, so ranks need not talk."""

    def __init__(
        self, parts: list[NormalisedPart], targets: int, every: int, bound: Callable[[], float]
    ) -> None:
        """Cover these parts. ``bound`` gives the largest magnitude that the rule now allows."""
        self._parts, self._targets, self._bound = parts, targets, bound
        self.every, self.is_on = every, True  # in steps; it rests while the rule does not learn
        self.first_sums: np.ndarray | None = None

    def covers(self, synapses: SynapseStore) -> bool:
        return any(part.synapses is synapses for part in self._parts)

    def begin_segment(self) -> np.ndarray:
        """Return the sums to keep: the present ones, unless a checkpoint has given others."""
        if self.first_sums is None:
            self.first_sums = self._sums()
        return self.first_sums

    def restart(self) -> None:
        self.first_sums = None

    def apply(self) -> None:
        """Scale each target's weights. What one at its bound cannot take goes to the others.

        A target whose weights have all gone to 0 is left so.
        """
        wanted, sums, bound = np.abs(self.begin_segment()), np.abs(self._sums()), self._bound()
        factors = np.divide(wanted, sums, out=np.ones(len(sums)), where=sums != 0)
        for _ in range(_MOST_ROUNDS):
            for synapses, places in self._parts:
                synapses.scale_by_target(factors[places], bound)
            if bound == np.inf or not np.any(is_raised := factors > 1):
                return
            lacking = (wanted - np.abs(self._sums())) * is_raised
            if not np.any(is_short := lacking > _CLOSE_ENOUGH * wanted):
                return
            free = np.abs(self._sums(below=bound))
            factors = 1 + np.divide(lacking, free, out=0 * free, where=is_short & (free > 0))

    def _sums(self, below: float = np.inf) -> np.ndarray:
        sums = np.zeros(self._targets)
        for synapses, places in self._parts:
            sums[places] += synapses.sums_by_target(below)
        return sums
