"""Rates, irregularity and synchrony, as defined in the Methods of Bergoin et al. (2025)."""

from typing import Any

import numpy as np
from scipy import sparse

from pynn_net.analysis.spike_trains import Activity, as_activity
from pynn_net.analysis.streams import binned, intervals, ratio, whole_bins, window
from pynn_net.store.reader import Run

_PHASES_AT_ONCE = 500_000


def last_rest(run: Run) -> tuple[float, float]:
    """Start and stop in ms of the last rest that takes time; an empty window if there is none."""
    rests = [phase for phase in run.phases if phase.kind == "rest" and phase.stop > phase.start]
    return (rests[-1].start, rests[-1].stop) if rests else (run.duration, run.duration)


def neuron_rates(run: Any, start: float = 0, stop: float | None = None) -> np.ndarray:
    """Each neuron's rate in Hz, from ``start`` to ``stop`` in ms."""
    run = as_activity(run)
    start, stop = window(run, start, stop)
    counts = np.zeros(len(run.kinds))
    for _, neurons in run.spike_chunks(start, stop):
        counts += np.bincount(neurons, minlength=len(counts))
    return counts * 1000 / (stop - start if stop > start else np.nan)


def driven_rate(run: Run) -> float:
    """The network's mean rate in Hz over the last 10 s of the last training, pauses included."""
    for phase in reversed(run.phases):
        if phase.kind == "training":
            return float(
                neuron_rates(run, max(phase.start, phase.stop - 10_000), phase.stop).mean()
            )
    return np.nan


def population_rates(
    run: Any, groups: np.ndarray, width: float = 50, start: float = 0, stop: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Bin centres in ms, and [bin, group] mean rates in Hz, of groups as bool [group, neuron].

    ``width``, ``start`` and ``stop`` are in ms.
    """
    run = as_activity(run)
    times, counts = _group_counts(run, groups, width, *window(run, start, stop))
    return times, ratio(counts * 1000 / width, groups.sum(axis=1))


def normalised_spike_count(
    run: Any, width: float = 150, start: float = 0, stop: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Bin centres in ms, and [bin, memory] shares of the bin's spikes; NaN in a silent bin.

    ``width``, ``start`` and ``stop`` are in ms.
    """
    run = as_activity(run)
    times, counts = _group_counts(run, _network_and_memories(run), width, *window(run, start, stop))
    return times, ratio(counts[:, 1:], counts[:, :1])


def _network_and_memories(run: Activity) -> np.ndarray:
    return np.vstack([np.ones(len(run.kinds), bool), run.memories])


def _group_counts(
    run: Activity, groups: np.ndarray, width: float, start: float, stop: float
) -> tuple[np.ndarray, np.ndarray]:
    members = sparse.csr_array(groups.T.astype(np.int32))
    parts = [(counts @ members).toarray() for counts in binned(run, width, start, stop)]
    counts = np.concatenate([np.empty((0, len(groups)), np.int32), *parts])
    return start + (np.arange(len(counts)) + 0.5) * width, counts


def cv(run: Any, start: float = 0, stop: float | None = None) -> np.ndarray:
    """Each neuron's standard deviation of intervals over their mean; NaN with under 3 spikes.

    ``start`` and ``stop`` are in ms.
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
    """The CV of a Poisson train with each neuron's spike count: below 1 when spikes are few.

    ``start`` and ``stop`` are in ms.
    """
    run = as_activity(run)
    start, stop = window(run, start, stop)
    counts = np.nan_to_num(neuron_rates(run, start, stop) * (stop - start) / 1000).round()
    rng = np.random.default_rng(seed)
    trains = (rng.exponential(size=int(count) - 1) if count >= 3 else None for count in counts)
    return np.array([np.nan if gaps is None else gaps.std() / gaps.mean() for gaps in trains])


def order_parameter(
    run: Any, start: float = 0, stop: float | None = None, every: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Times in ms, and Kuramoto's R as [time, group] for the network and then for each memory.

    A neuron's phase grows by 2 pi from one spike to the next; R is the length of the mean of
    exp(i phase) over the group, in which a neuron that is not between two spikes counts as 0. Near
    the window's ends, while fewer than half as many have a phase as at best, R is NaN. Samples are
    ``every`` ms apart: by default 10 ms, or more if that would make over 2e7 phases.
    """
    run = as_activity(run)
    start, stop = window(run, start, stop)
    every = every or max(10.0, (stop - start) * len(run.kinds) / 2e7)
    samples, groups = whole_bins(every, start, stop), run.layout.groups
    sums = np.zeros((samples, len(groups)), complex)
    counts = np.zeros((samples, len(groups)))
    for neurons, begins, ends in intervals(run, start, stop):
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
    counts = counts @ members
    is_known = (counts > 0) & (counts >= counts.max(axis=0, initial=0) / 2)
    sizes = _network_and_memories(run).sum(axis=1)
    return start + np.arange(samples) * every, ratio(np.abs(sums @ members), sizes * is_known)
