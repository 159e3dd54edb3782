"""Finds spontaneous recalls: bins in which enough of a memory's E neurons fire."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pynn_net.analysis.spike_trains import as_activity
from pynn_net.analysis.streams import binned, ratio, whole_bins, window
from pynn_net.errors import PynnNetError
from pynn_net.kinds import E

HUBS_ALONE = -1


@dataclass(frozen=True)
class Recalls:
    """One entry of each array is one event, in order of time.

    Attributes:
        start: In ms.
        stop: In ms.
        time: The centre of the event's fullest bin, in ms.
        memory: The one recalled, or -1 for the hubs alone.
        share: Of the memory's E neurons, those that fire in that bin.
        hub_share: The same of the hubs; NaN in a network without hubs.
        overlaps: Whether another memory is recalled in one of its bins.
        per_minute: One number: the recalls of memories in a minute, without the hubs alone.
        chance_per_minute: The same in shuffled spikes.
    """

    start: np.ndarray
    stop: np.ndarray
    time: np.ndarray
    memory: np.ndarray
    share: np.ndarray
    hub_share: np.ndarray
    overlaps: np.ndarray
    per_minute: float
    chance_per_minute: float

    def counts(self, memories: int) -> np.ndarray:
        """How often each of so many memories is recalled."""
        return np.bincount(self.memory[self.memory >= 0], minlength=memories)


def detect_recalls(
    run: Any,
    start: float = 0,
    stop: float | None = None,
    width: float = 200,
    threshold: float = 0.5,
    shuffles: int = 3,
    seed: int = 0,
) -> Recalls:
    """A recall is a run of adjacent bins in each of which ``threshold`` of the E neurons fire.

    Hubs that reach the threshold in bins where no memory does are an event of their own. For
    the chance level each neuron's bins are rotated by a random offset, which keeps its rate
    and its bursts, and takes away its timing relative to the others. ``start``, ``stop`` and
    the bins' ``width`` are in ms.
    """
    run = as_activity(run)
    if not len(run.memories):
        raise PynnNetError("Recalls need memories. Give SpikeTrains(trains, memories=...).")
    start, stop = window(run, start, stop)
    excitatory = run.memories & (run.kinds == E)
    groups = np.vstack([excitatory, excitatory.sum(axis=0) > 1])
    members, sizes = sparse.csr_array(groups.T.astype(np.float32)), groups.sum(axis=1)
    rng = np.random.default_rng(seed)

    found, first_bin, chance_events = [np.empty((5, 0))], 0, 0
    was_recalled = np.zeros((shuffles, 1, len(excitatory)), bool)
    for counts in binned(run, width, start, stop):
        fired = counts.sign()
        found.append(_full_bins(ratio((fired @ members).toarray(), sizes), threshold, first_bin))
        first_bin += fired.shape[0]
        for before in was_recalled:
            shares = ratio((_rotated(fired, rng) @ members).toarray(), sizes)
            recalled = np.vstack([before, shares[:, :-1] >= threshold])
            chance_events += int(np.count_nonzero(recalled[1:] & ~recalled[:-1]))
            before[:] = recalled[-1]

    rows = np.concatenate(found, axis=1)
    bins, memory, share, hub_share, crowded = rows[:, np.lexsort(rows[:2])]
    begins = (np.diff(bins, prepend=-2) != 1) | (np.diff(memory, prepend=-2) != 0)
    firsts, event = np.flatnonzero(begins), np.cumsum(begins) - 1
    order = np.argsort(bins[firsts], kind="stable")
    peaks, firsts = np.lexsort((-share, event))[firsts][order], firsts[order]
    minutes = whole_bins(width, start, stop) * width / 60_000 or np.nan
    return Recalls(
        start=start + bins[firsts] * width,
        stop=start + (bins[firsts] + np.bincount(event)[order]) * width,
        time=start + (bins[peaks] + 0.5) * width,
        memory=memory[firsts].astype(int),
        share=share[peaks],
        hub_share=hub_share[peaks],
        overlaps=np.bincount(event, crowded)[order] > 0,
        per_minute=np.count_nonzero(memory[firsts] >= 0) / minutes,
        chance_per_minute=chance_events / (shuffles or np.nan) / minutes,
    )


def _full_bins(shares: np.ndarray, threshold: float, first_bin: int) -> np.ndarray:
    """Rows of bin, memory, share, hub share and whether several memories are recalled."""
    full = shares >= threshold
    recalled = full[:, :-1].sum(axis=1)
    full[:, -1] &= recalled == 0
    bins, column = np.nonzero(full)
    memory = np.where(column == full.shape[1] - 1, HUBS_ALONE, column)
    return np.array([bins + first_bin, memory, shares[full], shares[bins, -1], recalled[bins] > 1])


def _rotated(fired: sparse.csr_array, rng: np.random.Generator) -> sparse.csr_array:
    entries, (bins, neurons) = fired.tocoo(), fired.shape
    offsets = rng.integers(bins, size=neurons, dtype=np.int32)
    rows = (entries.row + offsets[entries.col]) % bins
    return sparse.csr_array((entries.data, (rows, entries.col)), shape=fired.shape)
