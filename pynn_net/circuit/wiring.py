"""The synapses of a declared projection: who reaches whom, with which weight and delay.

A weight or a delay is drawn for its pair of neurons, and so stays the same whatever other pairs
are connected.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pynn_net.circuit.draws import Purpose, key_of, pair_uniforms
from pynn_net.circuit.layout import Layout
from pynn_net.circuit.parts import ProjectionSpec
from pynn_net.circuit.space import Delay, Pairs, values_of
from pynn_net.circuit.synapse_lists import Synapses, even_pieces, pieces_of
from pynn_net.circuit.values import Matrix, Value

_WIDTHS_REACHED = 7.0  # beyond so many, a pair's chance is below 3e-11


@dataclass(frozen=True)
class Connectivity:
    scheme: Literal["all-to-all", "random", "fixed-in-degree", "distance", "matrix"]
    probability: float = 1.0
    in_degree: int = 0
    width: float = 0.0
    share_reached: float = 1.0  # of all pairs, on average, by the Gaussian of the distance


@dataclass(frozen=True)
class DrawnSynapses:
    """Draws the synapses of a declared projection; see ``SynapseSource``."""

    connectivity: Connectivity
    weight: Value
    delay: Delay

    @property
    def has_one_weight(self) -> bool:
        return isinstance(self.weight, int | float)

    @property
    def is_all_to_all(self) -> bool:
        return self.connectivity.scheme == "all-to-all"

    @property
    def recipe(self) -> object:
        return self.connectivity, self.weight

    def expected_count(self, sources: int, targets: int, in_both: int) -> float:
        if isinstance(self.weight, Matrix):
            return len(self.weight.array)
        wiring = self.connectivity
        if wiring.scheme == "fixed-in-degree":
            return targets * wiring.in_degree
        return (sources * targets - in_both) * wiring.probability * wiring.share_reached

    def pieces(self, projection: ProjectionSpec, layout: Layout, seed: int) -> Iterator[Synapses]:
        pre, post = map(layout.neurons_of, (projection.pre, projection.post))
        if isinstance(self.weight, Matrix):
            pieces: Iterator[Pairs] = ((pre[x], post[y]) for x, y in self.weight.pieces())
        else:
            stream = seed, Purpose.CONNECTIONS, *key_of(projection.family)
            pieces = Wirer(self.connectivity, pre, post, layout, stream).pairs()
        for pairs in pieces:
            sides, family = (projection.pre, projection.post), projection.family
            place = seed, Purpose.SYNAPSE_WEIGHTS, family
            weights = values_of(self.weight, pairs, sides, layout, place)
            yield Synapses.of(*pairs, weights, self.delay.steps_of(pairs, family, layout, seed))

    def chances(
        self, synapses: Synapses, projection: ProjectionSpec, layout: Layout, place: tuple[int, ...]
    ) -> np.ndarray:
        rng = np.random.default_rng([*place, *key_of(projection.family)])
        pair = layout.identities[synapses.sources], layout.identities[synapses.targets]
        return np.array([pair_uniforms(rng, *pair), pair_uniforms(rng, *pair)])


class Wirer:
    """Draws pairs of different neurons from ``pre`` and ``post``, with the stream at ``place``."""

    def __init__(
        self,
        wiring: Connectivity,
        pre: np.ndarray,
        post: np.ndarray,
        layout: Layout,
        place: tuple[int, ...],
    ) -> None:
        self._wiring, self._layout, self._place = wiring, layout, place
        self._pre, self._post = pre, post

    def pairs(self) -> Iterator[Pairs]:
        """Sources and targets in order, a few sources at a time."""
        scheme, row_length = self._wiring.scheme, float(len(self._post))
        if scheme == "fixed-in-degree":
            return self._with_fixed_in_degree()
        if scheme == "distance":
            return self._by_distance()
        row_length *= self._wiring.probability
        of_rows = self._at_random if scheme == "random" else self._all
        return map(of_rows, even_pieces(len(self._pre), row_length))

    def _all(self, rows: slice) -> Pairs:
        sources, targets = np.nonzero(self._pre[rows, None] != self._post)
        return self._pre[rows][sources], self._post[targets]

    def _at_random(self, rows: slice) -> Pairs:
        targets = [self._others(neuron, self._post, None) for neuron in self._pre[rows]]
        sources = np.repeat(self._pre[rows], list(map(len, targets)))
        return sources, np.concatenate([self._post[:0], *targets])

    def _with_fixed_in_degree(self) -> Iterator[Pairs]:
        from scipy import sparse

        count, shape = self._wiring.in_degree, (self._layout.size, len(self._post))
        sources = np.empty((len(self._post), count), np.int32)
        for column, neuron in enumerate(self._post):
            sources[column] = self._others(neuron, self._pre, count)
        index = np.int32 if sources.size < 2**31 else np.int64  # which SciPy then gives all indices
        starts = count * np.arange(len(self._post) + 1, dtype=index)
        by_target = sparse.csc_array((np.ones(sources.size, bool), sources.ravel(), starts), shape)
        by_source = by_target.tocsr()
        del sources, by_target
        for rows in pieces_of(by_source.indptr):
            piece = by_source[rows].tocoo()
            yield piece.row + rows.start, self._post[piece.col]

    def _others(self, neuron: int, candidates: np.ndarray, count: int | None) -> np.ndarray:
        """A neuron's partners in order: ``count`` of the candidates, or else each by chance."""
        rng = np.random.default_rng([*self._place, int(self._layout.identities[neuron])])
        own = int(np.searchsorted(candidates, neuron))
        is_among = own < len(candidates) and candidates[own] == neuron
        choices = len(candidates) - int(is_among)
        count = rng.binomial(choices, self._wiring.probability) if count is None else count
        places = np.sort(rng.choice(choices, count, replace=False, shuffle=False))
        return candidates[places + (places >= own) * is_among]

    def _by_distance(self) -> Iterator[Pairs]:
        from scipy.spatial import KDTree

        layout, wiring = self._layout, self._wiring
        assert layout.positions is not None
        wraps = len(self._pre) and layout.populations[layout.kinds[self._pre[0]]].wraps
        period = 1.0 if wraps else None
        tree = KDTree(layout.positions[self._post], boxsize=period)
        reach = _WIDTHS_REACHED * wiring.width
        most = tree.query_ball_point(layout.positions[self._pre], reach, return_length=True)
        for rows in pieces_of(np.append(0, np.cumsum(most))):
            own = KDTree(layout.positions[self._pre[rows]], boxsize=period)
            near = own.sparse_distance_matrix(tree, reach, output_type="ndarray")
            sources, targets = self._pre[rows][near["i"]], self._post[near["j"]]
            chances = wiring.probability * np.exp(-0.5 * (near["v"] / wiring.width) ** 2)
            rng = np.random.default_rng(self._place)
            draws = pair_uniforms(rng, layout.identities[sources], layout.identities[targets])
            exists = (draws < chances) & (sources != targets)
            yield Synapses.of(sources[exists], targets[exists], 0.0).in_order()[:2]
