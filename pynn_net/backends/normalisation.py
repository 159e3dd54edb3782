"""Holds each target's sum of weights, by scaling them back to it from time to time."""

from typing import NamedTuple

import numpy as np

from pynn_net.backends.synapses import Synapses


class Part(NamedTuple):
    synapses: Synapses
    places: np.ndarray  # of its targets among all


class Normalisation:
    """A target's synapses are all on its own rank, so the ranks need not talk."""

    def __init__(self, parts: list[Part], targets: int, every: int) -> None:
        self._parts, self._targets = parts, targets
        self.every, self.is_on = every, True  # in steps; it rests while the rule does not learn
        self.first_sums: np.ndarray | None = None

    def covers(self, synapses: Synapses) -> bool:
        return any(part.synapses is synapses for part in self._parts)

    def begin_segment(self) -> np.ndarray:
        """Returns the first sums, which are the present ones unless a checkpoint has given them."""
        if self.first_sums is None:
            self.first_sums = self._sums()
        return self.first_sums

    def restart(self) -> None:
        self.first_sums = None

    def apply(self) -> None:
        """A target whose weights have all gone to 0 is left so."""
        sums = self._sums()
        factors = np.divide(self.begin_segment(), sums, out=np.ones(len(sums)), where=sums != 0)
        for synapses, places in self._parts:
            synapses.scale_by_target(np.abs(factors[places]))

    def _sums(self) -> np.ndarray:
        sums = np.zeros(self._targets)
        for synapses, places in self._parts:
            sums[places] += synapses.sums_by_target()
        return sums
