"""Activations: times in which one memory has most of the activity, however much there is."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pynn_net.analysis.streams import binned
from pynn_net.store.reader import Run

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
    groups = sparse.csr_array(np.vstack([is_excitatory, run.memories & is_excitatory]).T * 1)
    leaders = [np.empty(0, int)]
    for counts in binned(run, BIN, start, stop):
        of_all, of_memories = np.hsplit((counts @ groups).toarray(), [1])
        has_leader = (2 * of_memories > of_all).any(axis=1)
        leaders.append(np.where(has_leader, of_memories.argmax(axis=1), _NO_MEMORY))
    leader = np.concatenate(leaders)
    firsts = np.flatnonzero(np.diff(leader, prepend=_NO_MEMORY - 1))
    lengths = np.diff(firsts, append=len(leader)) * BIN
    is_active = leader[firsts] != _NO_MEMORY
    return Activations(leader[firsts][is_active], lengths[is_active])
