"""Modules found from the weights alone, without knowing the memories."""

from typing import NamedTuple

import networkx as nx
import numpy as np

from pynn_net.kinds import E
from pynn_net.store.reader import Run

_MOST_NEURONS_CLUSTERED = 400


class Modules(NamedTuple):
    """What :func:`find_modules` finds.

    Attributes:
        labels: Each E neuron's module, and -1 for silenced and inhibitory neurons.
        modularity: Q, without a unit.
    """

    labels: np.ndarray
    modularity: float


def find_modules(run: Run, snapshot: int = -1, seed: int = 0) -> Modules:
    """Louvain communities of the E to E weights, and their directed modularity Q.

    Q = sum over modules c of (W_cc / W - out_c in_c / W^2), after Leicht and Newman (2008),
    which is 1 - 1/M for M equal, separate modules and near 0 for random weights. In a large
    network a random sample is clustered, and each other neuron joins the module that it
    drives most strongly; Q always counts every synapse.
    """
    is_excitatory = (run.kinds == E) & run.living_at_snapshot(snapshot)
    sample = np.flatnonzero(is_excitatory)
    if len(sample) > _MOST_NEURONS_CLUSTERED:
        sample = np.sort(np.random.default_rng(seed).permutation(sample)[:_MOST_NEURONS_CLUSTERED])
    labels = np.full(len(run.kinds), -1)
    among = _positive(run.weights.outgoing(snapshot, sample)[:, sample]) if len(sample) else sample
    if not among.any():
        return Modules(labels, np.nan)
    found = nx.community.louvain_communities(nx.from_numpy_array(among + among.T), seed=seed)
    for label, members in enumerate(sorted(found, key=min)):
        labels[sample[list(members)]] = label

    in_module = labels[:, None] == np.arange(len(found))
    for pre, weights in run.weights.in_pieces(snapshot):
        open_ = is_excitatory[pre] & (labels[pre] < 0)
        drive = _positive(weights[open_][:, sample]) @ in_module[sample] / in_module.sum(axis=0)
        labels[pre[open_]] = drive.argmax(axis=1)

    member = (labels[:, None] == np.arange(len(found))).astype(float)
    pieces = run.weights.in_pieces(snapshot)
    flow = np.sum([member[pre].T @ _positive(weights) @ member for pre, weights in pieces], axis=0)
    flow /= flow.sum()
    return Modules(labels, float(np.trace(flow) - flow.sum(axis=0) @ flow.sum(axis=1)))


def _positive(weights: np.ndarray) -> np.ndarray:
    return np.fmax(weights, 0)
