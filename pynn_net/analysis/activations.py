"""Activations: times in which one memory has most of the activity, however much there is."""

from typing import NamedTuple

import numpy as np

from pynn_net.analysis.activity import group_counts
from pynn_net.store.run import Run

BIN = 50.0  # ms
_NO_MEMORY = -1


class Activations(NamedTuple):
    """One entry of each array is one activation."""

    memory: np.ndarray
    length: np.ndarray  # ms


def activations(run: Run, start: float, stop: float) -> Activations:
    """Bins in a row in which the same memory fires over half of the spikes of all E neurons.

    If two overlapping memories do, the one with more spikes has the bin.
    """
    is_excitatory = run.layout.is_excitatory
    groups = np.vstack([is_excitatory, run.memories & is_excitatory])
    _, counts = group_counts(run, groups, BIN, start, stop)
    of_all, of_memories = counts[:, :1], counts[:, 1:]
    has_leader = (2 * of_memories > of_all).any(axis=1)
    leader = np.where(has_leader, of_memories.argmax(axis=1), _NO_MEMORY)
    firsts = np.flatnonzero(np.diff(leader, prepend=_NO_MEMORY - 1))
    lengths = np.diff(firsts, append=len(leader)) * BIN
    is_active = leader[firsts] != _NO_MEMORY
    return Activations(leader[firsts][is_active], lengths[is_active])
