"""Modules found from the weights alone, without knowing the memories."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from scipy import sparse

from pynn_net.store.reader import Run, needs_a_run

_MOST_NEURONS_CLUSTERED = 400  # of a dense network
# A sample of a sparse one would have hardly any synapses, so it is clustered whole.
_MOST_SYNAPSES_CLUSTERED, _DENSE_FROM = 5_000_000, 0.05


class Modules(NamedTuple):
    """What :func:`find_modules` finds.

    Attributes:
        labels: Each E neuron's module, and -1 for silenced and inhibitory neurons.
        modularity: Q, without a unit.
    """

    labels: np.ndarray
    modularity: float


@needs_a_run
def find_modules(run: Run, snapshot: int = -1, seed: int = 0) -> Modules:
    """Louvain communities of the E to E weights, and their directed modularity Q.

    Q = sum over modules c of (W_cc / W - out_c in_c / W^2), after Leicht and Newman (2008),
    which is 1 - 1/M for M equal, separate modules and near 0 for random weights. In a large,
    dense network a random sample is clustered, and each other neuron joins the module that it
    drives most strongly; Q always counts every synapse.
    """
    is_excitatory = run.layout.is_excitatory & run.living_at_snapshot(snapshot)
    sample, labels = np.flatnonzero(is_excitatory), np.full(len(run.kinds), -1)
    synapses = sum(map(len, run.projections.values()))
    is_sparse = synapses <= min(_MOST_SYNAPSES_CLUSTERED, _DENSE_FROM * len(labels) ** 2)
    if len(sample) > _MOST_NEURONS_CLUSTERED and not is_sparse:
        sample = np.sort(np.random.default_rng(seed).permutation(sample)[:_MOST_NEURONS_CLUSTERED])
    among = sum(
        (part[sample][:, sample] for part in _excitation(run, snapshot)), _nothing(len(sample))
    )
    if not among.count_nonzero():
        return Modules(labels, np.nan)
    both_ways = (among + among.T).sorted_indices()
    both_ways.eliminate_zeros()
    found = nx.community.louvain_communities(nx.from_scipy_sparse_array(both_ways), seed=seed)
    for label, members in enumerate(sorted(found, key=min)):
        labels[sample[list(members)]] = label

    if len(others := np.flatnonzero(is_excitatory & (labels < 0))):
        member = _membership(labels)
        drive: Any = sum(part[others] @ member for part in _excitation(run, snapshot))
        labels[others] = (drive.toarray() / member.sum(axis=0)).argmax(axis=1)

    member = _membership(labels)
    flow: Any = sum(member.T @ part @ member for part in _excitation(run, snapshot))
    flow = flow / flow.sum()
    return Modules(labels, float(flow.trace() - flow.sum(axis=0) @ flow.sum(axis=1)))


def _excitation(run: Run, snapshot: int) -> Iterator[Any]:
    """The positive weights from excitatory neurons, as sparse [pre, post] matrices that add up."""
    shape = (len(run.kinds), len(run.kinds))
    for _, (sources, targets, weights, _) in run.living_synapses(snapshot):
        if run.layout.is_excitatory[sources].any():
            yield sparse.csr_array((np.fmax(weights, 0), (sources, targets)), shape)


def _nothing(size: int) -> Any:
    return sparse.csr_array((size, size))


def _membership(labels: np.ndarray) -> Any:
    """A sparse [neuron, module] matrix of ones."""
    neurons = np.flatnonzero(labels >= 0)
    entries = np.ones(len(neurons)), (neurons, labels[neurons])
    return sparse.csr_array(entries, (len(labels), labels.max() + 1))
