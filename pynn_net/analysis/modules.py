"""Modules found from the weights alone, without knowing the memories."""

import random
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pynn_net.store.run import Run, needs_a_run

_MOST_SYNAPSES_CLUSTERED = 1_000_000
_FEWEST_OF_A_NEURON = 20  # synapses that are clustered, however large the network is
# A small network's modularity varies more between shuffles, and they cost less.
_FEWEST_SHUFFLES, _MOST_SHUFFLES, _SYNAPSES_SHUFFLED = 2, 30, 100_000
_ABOVE_THE_SHUFFLES_SD, _LEAST_GAIN = 4.0, 0.05
_CONTRAST = 1.5  # of the mean weight inside a module, over that from it to other neurons


class Modules(NamedTuple):
    """What :func:`find_modules` finds.

    Attributes:
        labels: Each E neuron's module, and -1 for one that is in none, silenced or inhibitory.
        modularity: Q, without a unit. It is 0 without modules, and NaN without weights.
    """

    labels: np.ndarray
    modularity: float


@needs_a_run
def find_modules(run: Run, snapshot: int = -1, seed: int = 0) -> Modules:
    """Louvain communities of the E to E weights, if they are better than those of shuffled ones.

    Q = sum over modules c of (W_cc / W - out_c in_c / W^2), after Leicht and Newman (2008),
    which is 1 - 1/M for M equal, separate modules. A random network can be split with a Q above 0
    too, the more so the sparser it is. So there are modules only if Q is four standard deviations,
    and 0.05, above that of the same weights between random pairs. Of a network with over a million
    synapses, each neuron's strongest are clustered; Q always counts every synapse.
    """
    is_excitatory = run.layout.is_excitatory & run.living_at_snapshot(snapshot)
    neurons, labels = np.flatnonzero(is_excitatory), np.full(len(run.kinds), -1)
    rng = np.random.default_rng(seed)
    most = max(_MOST_SYNAPSES_CLUSTERED // max(len(neurons), 1), _FEWEST_OF_A_NEURON)
    strongest = (_strongest(each, most, rng) for each in _excitation(run, snapshot))
    graph = sum(strongest, sparse.csr_array((len(labels), len(labels))))[neurons][:, neurons]
    if not graph.nnz:
        return Modules(labels, np.nan)

    if len(parts := _split(graph, np.arange(len(neurons)), rng)) == 1:
        return Modules(labels, 0.0)

    part_of = np.full(len(labels), -1)
    for number, part in enumerate(sorted(parts, key=min)):
        part_of[neurons[part]] = number
    entries = np.ones(len(neurons)), (neurons, part_of[neurons])
    member = sparse.csr_array(entries, (len(labels), len(parts)))
    flow: Any = sum(member.T @ each @ member for each in _excitation(run, snapshot))
    flow, sizes = flow / flow.sum(), member.sum(axis=0)
    inside, outward = flow.diagonal(), flow.sum(axis=1) - flow.diagonal()
    # Louvain also gathers the neurons that are left over, which nothing ties together.
    is_module = inside * (len(neurons) - sizes) > _CONTRAST * outward * (sizes - 1)
    labels[neurons] = np.where(is_module, np.cumsum(is_module) - 1, -1)[part_of[neurons]]
    return Modules(labels, float(inside.sum() - flow.sum(axis=0) @ flow.sum(axis=1)))


def _split(graph: Any, neurons: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """The communities among some neurons, or all of them as one if shuffled weights do as well.

    Each is split again, since Louvain joins small modules that lie beside large ones.
    """
    among = graph[neurons][:, neurons]
    if not among.nnz:
        return [neurons]
    found, quality = _communities(among, rng)
    if quality <= _LEAST_GAIN:
        return [neurons]
    shuffles = np.clip(_SYNAPSES_SHUFFLED // among.nnz, _FEWEST_SHUFFLES, _MOST_SHUFFLES)
    by_chance = [_communities(_shuffled(among, rng), rng)[1] for _ in range(shuffles)]
    margin = max(_ABOVE_THE_SHUFFLES_SD * float(np.std(by_chance)), _LEAST_GAIN)
    if not quality > np.mean(by_chance) + margin:
        return [neurons]
    return [x for each in np.unique(found) for x in _split(graph, neurons[found == each], rng)]


def _excitation(run: Run, snapshot: int) -> Iterator[Any]:
    """The positive weights among excitatory neurons, as sparse [pre, post] matrices that add up."""
    is_excitatory, shape = run.layout.is_excitatory, (len(run.kinds), len(run.kinds))
    for _, synapses in run.living_synapses(snapshot):
        counts = is_excitatory[synapses.sources] & is_excitatory[synapses.targets]
        sources, targets, weights, _ = synapses.chosen(counts & (synapses.weights > 0))
        yield sparse.csr_array((weights, (sources, targets)), shape)


def _strongest(matrix: Any, most: int, rng: np.random.Generator) -> Any:
    """The matrix with only so many weights in each row. Among equal ones, luck decides."""
    for row in np.flatnonzero(np.diff(matrix.indptr) > most):
        weights = matrix.data[matrix.indptr[row] : matrix.indptr[row + 1]]
        jittered = weights * (1 + 1e-9 * rng.random(len(weights)))
        weights[np.argpartition(jittered, -most)[:-most]] = 0
    matrix.eliminate_zeros()
    return matrix


def _shuffled(graph: Any, rng: np.random.Generator) -> Any:
    """A graph with the same weights between random pairs of different neurons."""
    size = graph.shape[0]
    pairs = max(size * (size - 1), 1)
    sources, others = np.divmod(rng.choice(pairs, graph.nnz, graph.nnz > pairs), max(size - 1, 1))
    return sparse.csr_array((graph.data, (sources, (sources + 1 + others) % size)), graph.shape)


def _communities(graph: Any, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """Each neuron's Louvain community, and their modularity, with both directions added up."""
    import igraph

    edges = sparse.triu(graph + graph.T).tocoo()
    network = igraph.Graph(graph.shape[0], np.column_stack([edges.row, edges.col]))
    igraph.set_random_number_generator(random.Random(rng.random()))
    try:
        communities = network.community_multilevel(weights=edges.data)
    finally:
        igraph.set_random_number_generator(random)
    return np.array(communities.membership), communities.modularity
