"""Rates, irregularity and synchrony, as defined in the Methods of Bergoin et al. (2025)."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pynn_net.analysis.periods import Unmeasurable, end_of_training
from pynn_net.analysis.spike_trains import Activity, as_activity
from pynn_net.analysis.streams import binned, intervals, mean, ratio, whole_bins, window
from pynn_net.circuit.groups import groups_of
from pynn_net.store.run import Run, needs_a_run

_PHASES_AT_ONCE = 500_000
_MANY_INTERVALS = 10  # once those that fire have had so many, the other neurons are truly silent
BIN = 50.0  # ms
_NO_MEMORY = -1


def neuron_rates(run: Any, start: float = 0, stop: float | None = None) -> np.ndarray:
    """Each neuron's rate in Hz: its spikes from ``start`` to ``stop`` in ms, over that time.

    The time in which a neuron is silenced does not count. One that is silenced throughout has no
    rate, and gets NaN. For example, 30 spikes in 20 s give 1.5 Hz, or 3 Hz if the neuron is
    silenced for half of that time.
    """
    run = as_activity(run)
    start, stop = window(run, start, stop)
    share = run.silences.living_share(start, stop)
    time = (stop - start if stop > start else np.nan) * np.where(share > 0, share, np.nan)
    return _spike_counts(run, start, stop) * 1000 / time


def living(run: Any, start: float = 0, stop: float | None = None) -> np.ndarray:
    """The share of the time from ``start`` to ``stop``, in ms, that each neuron is not silenced.

    For example, a neuron that is silenced for the last 5 s of 20 s has 0.75.
    """
    run = as_activity(run)
    return run.silences.living_share(*window(run, start, stop))


class Rates:
    """The mean rate in Hz, over one window, of the living neurons of any group."""

    def __init__(self, run: Activity, start: float, stop: float) -> None:
        self._rates, self.living = neuron_rates(run, start, stop), living(run, start, stop)

    def of(self, group: np.ndarray | bool = True) -> float:
        """The mean rate of a mask of neurons; NaN if none of them lives."""
        counted = group & (self.living > 0)
        if not counted.any():
            return np.nan
        return float(np.average(self._rates[counted], weights=self.living[counted]))


def _spike_counts(run: Activity, start: float, stop: float) -> np.ndarray:
    counts = np.zeros(len(run.kinds))
    for _, neurons in run.spike_chunks(start, stop):
        counts += np.bincount(neurons, minlength=len(counts))
    return counts


@needs_a_run
def driven_rate(run: Run) -> float:
    """The network's mean rate in Hz over the last 10 s of the last training, pauses included.

    That is all spikes, over the neurons and the time. For example, if half of the neurons fire at
    50 Hz for 800 ms of every second, and the others never, it is 20 Hz.
    """
    try:
        period = end_of_training(run, run.duration)
    except Unmeasurable:
        return np.nan
    return Rates(run, *period).of() if run.manifest.has_spikes else np.nan


def population_rates(
    run: Any, groups: np.ndarray, width: float = 50, start: float = 0, stop: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Bin centres in ms, and the mean rates in Hz of groups of neurons, as [bin, group].

    A rate is a group's spikes in the bin, over its living neurons and the bin's ``width``. For
    example, 8 spikes of 40 neurons in 50 ms give 4 Hz. It is NaN while all are silenced. ``groups``
    are booleans as [group, neuron], and ``width``, ``start`` and ``stop`` are in ms.
    """
    run = as_activity(run)
    start, stop = window(run, start, stop)
    times, counts = group_counts(run, groups, width, start, stop)
    sizes = np.tile(groups.sum(axis=1).astype(float), (len(times), 1))
    for begin, end, is_living in run.silences.pieces(start, stop):
        first, last = np.searchsorted(times, [begin - width / 2, end + width / 2])
        centres = times[first:last]
        overlaps = np.minimum(centres + width / 2, end) - np.maximum(centres - width / 2, begin)
        sizes[first:last] -= np.outer(overlaps / width, groups[:, ~is_living].sum(axis=1))
    return times, ratio(counts * 1000 / width, sizes.round(9))


def normalised_spike_count(
    run: Any, width: float = 150, start: float = 0, stop: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Bin centres in ms, and each memory's spikes over all spikes in the bin, as [bin, memory].

    For example, a memory that fires 9 of a bin's 12 spikes has 0.75. A silent bin has NaN.
    ``width``, ``start`` and ``stop`` are in ms.
    """
    run = as_activity(run)
    times, counts = group_counts(run, _network_and_memories(run), width, *window(run, start, stop))
    return times, ratio(counts[:, 1:], counts[:, :1])


def _network_and_memories(run: Activity) -> np.ndarray:
    return np.vstack([np.ones(len(run.kinds), bool), run.memories])


def group_counts(
    run: Activity, groups: np.ndarray, width: float, start: float, stop: float
) -> tuple[np.ndarray, np.ndarray]:
    members = sparse.csr_array(groups.T.astype(np.int32))
    parts = [(counts @ members).toarray() for counts in binned(run, width, start, stop)]
    counts = np.concatenate([np.empty((0, len(groups)), np.int32), *parts])
    return start + (np.arange(len(counts)) + 0.5) * width, counts


def cv(run: Any, start: float = 0, stop: float | None = None) -> np.ndarray:
    """Each neuron's CV: the standard deviation of its interspike intervals over their mean.

    For example, intervals of 100 and 300 ms give 0.5, and a long Poisson train gives 1. It is NaN
    with under 3 spikes. ``start`` and ``stop`` are in ms. An interval that spans a silence of its
    neuron is left out.
    """
    run = as_activity(run)
    moments = np.zeros((3, len(run.kinds)))
    for neurons, begins, ends in intervals(run, *window(run, start, stop)):
        for power, sums in enumerate(moments):
            sums += np.bincount(neurons, (ends - begins) ** power, len(sums))
    count, total, squares = moments
    variation = np.sqrt(np.maximum(ratio(count * squares, total**2) - 1, 0))
    return np.where(count >= 2, variation, np.nan)


def poisson_cv(run: Any, start: float = 0, stop: float | None = None, seed: int = 0) -> np.ndarray:
    """The CV of a Poisson train with each neuron's number of spikes, to compare :func:`cv` with.

    It is below 1 when spikes are few: for example 0.5 on average with 3 spikes. ``start`` and
    ``stop`` are in ms.
    """
    run = as_activity(run)
    start, stop = window(run, start, stop)
    counts = _spike_counts(run, start, stop)
    rng = np.random.default_rng(seed)
    trains = (rng.exponential(size=int(count) - 1) if count >= 3 else None for count in counts)
    return np.array([np.nan if gaps is None else gaps.std() / gaps.mean() for gaps in trains])


def order_parameter(
    run: Any, start: float = 0, stop: float | None = None, every: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Times in ms, and Kuramoto's R as [time, group] for the network and then for each memory.

    For example, R is 1 if all neurons fire together, and near 1 / sqrt(N) for N independent ones.

    A neuron's phase grows by 2 pi from one spike to the next; R is the length of the mean of
    exp(i phase) over the group, in which a neuron that is not between two spikes counts as 0. Near
    the window's ends, while fewer than half as many have a phase as at best, R is NaN. So it is
    throughout a window that is too short for most of the group to fire twice. Samples are ``every``
    ms apart: by default 10 ms, or more if that would make over 2e7 phases. A silenced neuron is no
    part of its group.
    """
    run = as_activity(run)
    start, stop = window(run, start, stop)
    every = every or max(10.0, (stop - start) * len(run.kinds) / 2e7)
    samples, groups = whole_bins(every, start, stop), groups_of(run.layout)
    sums = np.zeros((samples, len(groups)), complex)
    counts, interval_counts = np.zeros((samples, len(groups))), np.zeros(len(run.kinds))
    for neurons, begins, ends in intervals(run, start, stop):
        interval_counts += np.bincount(neurons, minlength=len(interval_counts))
        first, last = (
            np.ceil((at - start) / every).clip(0, samples).astype(int) for at in (begins, ends)
        )
        ends_at = np.cumsum(last - first)
        cuts = np.flatnonzero(np.diff(ends_at // _PHASES_AT_ONCE)) + 1
        for part in np.split(np.arange(len(neurons)), cuts):
            which = np.repeat(part, (last - first)[part])
            sample = first[which] + np.arange(len(which)) - np.searchsorted(which, which)
            turn = (start + sample * every - begins[which]) / (ends - begins)[which]
            cell = sample * len(groups) + groups.of_neuron[neurons[which]]
            np.add.at(sums.ravel(), cell, np.exp(2j * np.pi * turn))
            np.add.at(counts.ravel(), cell, 1.0)
    members = np.vstack([np.ones(len(groups)), groups.memories]).T
    times, neurons = start + np.arange(samples) * every, _network_and_memories(run)
    sizes = np.zeros((samples, len(neurons)))
    for begin, end, is_living in run.silences.pieces(start, stop):
        sizes[slice(*np.searchsorted(times, [begin, end]))] = neurons[:, is_living].sum(axis=1)
    counts = counts @ members * np.nan_to_num(ratio(neurons.sum(axis=1), sizes))  # as if all lived
    is_known = (counts > 0) & (counts >= counts.max(axis=0, initial=0) / 2)
    is_known &= [_has_phases(interval_counts[x]) for x in neurons & (living(run, start, stop) > 0)]
    return times, ratio(np.abs(sums @ members), sizes * is_known)


def _has_phases(interval_counts: np.ndarray) -> bool:
    """Whether a low R of these neurons would tell of them, and not of too short a window."""
    with_a_phase = interval_counts[interval_counts > 0]
    return 2 * len(with_a_phase) >= len(interval_counts) or mean(with_a_phase) >= _MANY_INTERVALS


class Activations(NamedTuple):
    """A run's activations, one in each entry of the arrays."""

    memory: np.ndarray
    length: np.ndarray  # ms


def activations(run: Run, start: float, stop: float) -> Activations:
    """Find the rows of bins in which one memory fires over half of the spikes of E neurons.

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
