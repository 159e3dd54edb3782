"""The paper's first weights and wiring, which are drawn along whole rows of its network.

Its neurons come first in a run. Each has its own stream, so a row can be made without the rest.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pynn_net.circuit.draws import Purpose, stream, truncated_normal
from pynn_net.circuit.groups import groups_of
from pynn_net.circuit.layout import Layout
from pynn_net.circuit.paper.populations import FAMILY
from pynn_net.circuit.parts import ProjectionSpec
from pynn_net.circuit.space import Delay
from pynn_net.circuit.synapse_lists import Synapses, even_pieces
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
        pre, post = map(layout.neurons_of, (projection.pre, projection.post))
        size, groups = self.network.size, groups_of(layout)
        for sources in (pre[rows] for rows in even_pieces(len(pre), size)):
            weights = np.empty((len(sources), len(post)))
            for row, neuron in zip(weights, sources, strict=True):
                uniform = stream(seed, Purpose.WEIGHTS, neuron).random(size)[post]
                row[:] = np.abs(truncated_normal(uniform, self.spread, projection.largest_weight))
            for block in STRENGTHENED_BY_TRAINING if self.strength is not None else ():
                by_group = groups.holds(
                    block, groups.of_neuron[sources, None], np.arange(len(groups))
                )
                weights[by_group[:, groups.of_neuron[post]]] = self.strength
            for row, neuron in zip(weights, sources, strict=True):
                row[~self._reaches(neuron, seed)[post]] = np.nan
            piece = Synapses.of_matrix(sources, post, weights * projection.sign)
            yield Synapses.of(*piece[:3], self.delay.steps_of(piece[:2], FAMILY, layout, seed))

    def chances(
        self, synapses: Synapses, projection: ProjectionSpec, layout: Layout, place: tuple[int, ...]
    ) -> np.ndarray:
        chances = np.empty((2, len(synapses.sources)))
        order = np.argsort(synapses.sources, kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(synapses.sources[order])) + 1):
            for neuron in synapses.sources[own[:1]]:
                row = np.random.default_rng([*place, neuron]).random((2, self.network.size))
                chances[:, own] = row[:, synapses.targets[own]]
        return chances

    def _reaches(self, neuron: int, seed: int) -> np.ndarray:
        network = self.network
        if network.in_degree is not None:
            bits = _source_bits(network.size, network.in_degree, seed)
            return (bits[:, neuron // 8] >> (7 - neuron % 8) & 1).astype(bool)
        targets = np.arange(network.size) != neuron
        if network.probability is not None:
            targets &= (
                stream(seed, Purpose.WIRING, neuron).random(network.size) < network.probability
            )
        return targets


@functools.lru_cache(1)
def _source_bits(size: int, in_degree: int, seed: int) -> np.ndarray:
    """Who reaches whom with a fixed in-degree, as packed bits of [target, source]."""
    bits = np.empty((size, (size + 7) // 8), np.uint8)
    for post in range(size):
        others = stream(seed, Purpose.WIRING, post).choice(size - 1, in_degree, replace=False)
        is_source = np.zeros(size, bool)
        is_source[others + (others >= post)] = True
        bits[post] = np.packbits(is_source)
    return bits
