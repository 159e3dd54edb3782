"""Mean weights of the blocks of a running network, for ``record.block_means_every``."""

from collections.abc import Callable

import numpy as np

from pynn_net.backends.pynn.synapse_store import WEIGHT_SUM_UNIT
from pynn_net.circuit.groups import groups_of
from pynn_net.simulation.network import Network
from pynn_net.simulation.wiring import Wiring
from pynn_net.system import ranks

_Measure = Callable[[Wiring, np.ndarray, tuple[int, int]], np.ndarray]


class BlockMeans:
    def __init__(self, network: Network, blocks: list[str]) -> None:
        self._network, self._groups, self._count = network, groups_of(network.layout), len(blocks)
        self._block_of_pair = np.full((len(self._groups), len(self._groups)), len(blocks))
        for number, block in enumerate(blocks):
            self._block_of_pair[self._groups.pairs(block)] = number
        self._living = np.zeros(0, bool)

    def now(self, living: np.ndarray) -> np.ndarray:
        """One row of the stored ``means``, of the synapses between the neurons of that mask."""
        if not np.array_equal(living, self._living):
            counts = self._by_groups(Wiring.synapse_counts, living)[1]
            totals = self._totals(counts, counts)
            self._living, self._counts = living, np.where(totals > 0, totals, np.nan)
        magnitudes, signed = self._by_groups(Wiring.weight_sums, living) * WEIGHT_SUM_UNIT
        return self._totals(magnitudes, signed) / self._counts

    def _by_groups(self, measure: _Measure, living: np.ndarray) -> np.ndarray:
        """Sums for each [pre, post] pair of groups: times each projection's sign, and plain."""
        count = len(self._groups)
        group_of = np.where(living, self._groups.of_neuron, count)  # one more, for the others
        sums = np.zeros((2, count + 1, count + 1), np.int64)
        for wiring in self._network.wirings.values():
            own = measure(wiring, group_of, (count + 1, count + 1))
            sums += [wiring.facts.sign * own, own]
        return ranks.total(sums)[:, :-1, :-1]

    def _totals(self, magnitudes: np.ndarray, signed: np.ndarray) -> np.ndarray:
        """Of the blocks, of the network, and inside each memory."""
        blocks = np.bincount(self._block_of_pair.ravel(), magnitudes.ravel(), self._count + 1)
        members = self._groups.memories
        return np.concatenate(
            [blocks[:-1], [signed.sum()], (members @ signed * members).sum(axis=1)]
        )
