"""The paper's first weights and wiring. Its neurons come first in a run.

All to all, each source has a stream for its whole row. With sparse wiring each synapse has a draw
of its own, so that the work grows with the synapses.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pynn_net.circuit.draws import Purpose, pair_uniforms, truncated_normal
from pynn_net.circuit.groups import groups_of
from pynn_net.circuit.layout import Layout
from pynn_net.circuit.paper.populations import FAMILY
from pynn_net.circuit.parts import ProjectionSpec
from pynn_net.circuit.space import Delay, Pairs
from pynn_net.circuit.synapse_lists import Synapses, places_by_neuron
from pynn_net.circuit.wiring import Connectivity, Wirer
from pynn_net.schema.tables import NetworkTable

STRENGTHENED_BY_TRAINING = ["E->all within", "H->all within", "A->all between"]


@dataclass(frozen=True)
class PaperSynapses:
    """Draws the synapses of one of the paper's projections; see ``SynapseSource``."""

    network: NetworkTable
    spread: float  # of the half-normal magnitudes
    strength: float | None  # of the synapses that training strengthens, if they start so
    delay: Delay

    @property
    def has_one_weight(self) -> bool:
        return False

    @property
    def is_all_to_all(self) -> bool:
        return self.network.wiring == "all-to-all"

    @property
    def recipe(self) -> object:
        return None  # a later run takes these synapses over, whatever it says of their wiring

    def expected_count(self, sources: int, targets: int, in_both: int) -> float:
        network, pairs = self.network, sources * targets - in_both
        if network.in_degree is not None:
            return pairs * network.in_degree / (network.size - 1)
        return pairs * (1 if network.probability is None else network.probability)

    def pieces(self, projection: ProjectionSpec, layout: Layout, seed: int) -> Iterator[Synapses]:
        groups = groups_of(layout)
        for pairs in self._pairs(projection, layout, seed):
            (uniform,) = self._uniforms(*pairs, (seed, Purpose.WEIGHTS), 1)
            weights = np.abs(truncated_normal(uniform, self.spread, projection.largest_weight))
            for block in STRENGTHENED_BY_TRAINING if self.strength is not None else ():
                is_inside = groups.holds(block, *(groups.of_neuron[x] for x in pairs))
                weights[is_inside] = self.strength
            delays = self.delay.steps_of(pairs, FAMILY, layout, seed)
            yield Synapses.of(*pairs, weights * projection.sign, delays)

    def chances(
        self, synapses: Synapses, projection: ProjectionSpec, layout: Layout, place: tuple[int, ...]
    ) -> np.ndarray:
        return self._uniforms(synapses.sources, synapses.targets, place, 2)

    def _pairs(self, projection: ProjectionSpec, layout: Layout, seed: int) -> Iterator[Pairs]:
        """The projection's part of the pairs that are drawn for the whole network."""
        network, everyone = self.network, np.arange(self.network.size)
        chance = 1.0 if network.probability is None else network.probability
        wiring = Connectivity(network.wiring, chance, network.in_degree or 0)
        pre = everyone if network.in_degree else layout.neurons_of(projection.pre)
        is_source, is_target = map(layout.mask_of, (projection.pre, projection.post))
        for sources, targets in Wirer(
            wiring, pre, everyone, layout, (seed, Purpose.WIRING)
        ).pairs():
            is_own = is_source[sources] & is_target[targets]
            yield sources[is_own], targets[is_own]

    def _uniforms(
        self, sources: np.ndarray, targets: np.ndarray, place: tuple[int, ...], count: int
    ) -> np.ndarray:
        """So many draws from [0, 1) for each of these pairs, as [draw, pair]."""
        if not self.is_all_to_all:
            rng = np.random.default_rng(place)
            return np.array([pair_uniforms(rng, sources, targets) for _ in range(count)])
        draws = np.empty((count, len(sources)))
        for neuron, own in places_by_neuron(sources):
            row = np.random.default_rng([*place, neuron]).random((count, self.network.size))
            draws[:, own] = row[:, targets[own]]
        return draws
