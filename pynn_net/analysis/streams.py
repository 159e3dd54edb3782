"""Ways to walk through a run's spikes in bounded memory: by stretch, by bin and by interval."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from pynn_net.analysis.spike_trains import Activity, SpikeTrains
from pynn_net.errors import PynnNetError
from pynn_net.store.stimuli import Intervals

_BINS_AT_ONCE = 5000
_SPIKES_AT_ONCE = 200_000
# In ms. A shuffle needs room to move spikes in, and a baseline must follow the slow drift of rates.
_SHORTEST_STRETCH, _LONGEST_STRETCH = 60_000, 1_000_000


class Stretch(NamedTuple):
    """The spikes from ``start`` to ``stop``, with times in ms."""

    start: float
    stop: float
    times: np.ndarray
    neurons: np.ndarray

    def between(self, start: float, stop: float) -> "Stretch":
        chosen = slice(*np.searchsorted(self.times, [start, stop], "right"))
        return Stretch(start, stop, self.times[chosen], self.neurons[chosen])


class Firing:
    """Which of ``size`` neurons fire in each of some windows of one width, as pairs of the two."""

    def __init__(self, spikes: Stretch, ends: np.ndarray, width: float, size: int) -> None:
        self.ends, self.width, self.size = ends, width, size
        firsts, lasts = np.searchsorted(spikes.times, np.round([ends - width, ends], 9), "right")
        neurons = spikes.neurons[ranges(firsts, lasts)]
        entries = np.ones(len(neurons), bool), neurons, np.r_[0, np.cumsum(lasts - firsts)]
        self.matrix = sparse.csr_array(entries, (len(ends), size))  # [window, neuron]
        self.matrix.sum_duplicates()
        self.windows = np.repeat(np.arange(len(ends)), np.diff(self.matrix.indptr))
        self.neurons = self.matrix.indices

    @classmethod
    def in_bins(cls, spikes: Stretch, width: float, size: int) -> Self:
        """Which neurons fire in each whole bin of a stretch."""
        count = whole_bins(width, spikes.start, spikes.stop)
        return cls(spikes, spikes.start + width * np.arange(1, count + 1), width, size)

    def touches(self, times: Intervals) -> np.ndarray:
        """Whether each window holds any of these times."""
        return times.touch(np.nextafter(self.ends - self.width, np.inf), self.ends)


def ranges(firsts: np.ndarray, lasts: np.ndarray) -> np.ndarray:
    """The numbers from each first up to its last, which is left out, one range after another."""
    lengths = lasts - firsts
    return np.arange(lengths.sum()) + np.repeat(lasts - np.cumsum(lengths), lengths)


def window(run: Activity, start: float, stop: float | None) -> tuple[float, float]:
    """The start and stop in ms that a measure is asked for, kept within the run."""
    stop = run.duration if stop is None else min(stop, run.duration)
    if isinstance(run, SpikeTrains):
        return max(start, run.start), stop
    if start < stop and not run.manifest.has_spikes:  # or its neurons would pass for silent
        raise PynnNetError(f"{run.folder} has no record of spikes, which this measure needs.")
    return start, stop


def whole_bins(width: float, start: float, stop: float) -> int:
    return max(0, int((stop - start) / width + 1e-9))


def spans(run: Activity, start: float, stop: float) -> Iterator[tuple[float, float]]:
    """Parts of a window: of up to 1000 s, and shorter where there are many spikes."""
    for begin, end in _equal_parts(start, stop, math.ceil((stop - start) / _LONGEST_STRETCH)):
        spikes = sum(len(times) for times, _ in run.spike_chunks(begin, end))
        count = min(math.ceil(spikes / _SPIKES_AT_ONCE), int((end - begin) / _SHORTEST_STRETCH))
        yield from _equal_parts(begin, end, max(count, 1))


def _equal_parts(start: float, stop: float, count: int) -> Iterator[tuple[float, float]]:
    return itertools.pairwise(np.linspace(start, stop, max(count, 0) + 1).tolist())


def stretches(run: Activity, start: float, stop: float) -> Iterator[Stretch]:
    return (stretch_of(run, begin, end) for begin, end in spans(run, start, stop))


def stretch_of(run: Activity, start: float, stop: float) -> Stretch:
    nothing = np.empty(0), np.empty(0, np.int64)
    times, neurons = zip(nothing, *run.spike_chunks(start, stop), strict=True)
    return Stretch(start, stop, np.concatenate(times), np.concatenate(neurons))


def rotated(stretch: Stretch, size: int, rng: np.random.Generator) -> Stretch:
    """The stretch with the spikes of each of so many neurons rotated in time by its own offset."""
    begin, end, times, neurons = stretch
    offsets = rng.uniform(0, end - begin, size)
    moved = end - (end - times + offsets[neurons]) % (end - begin)
    order = np.argsort(moved)
    return Stretch(begin, end, moved[order], neurons[order])


def binned(run: Activity, width: float, start: float, stop: float) -> Iterator[sparse.csr_array]:
    """Spike counts as [bin, neuron], for one stretch of bins after another."""
    total, size = whole_bins(width, start, stop), len(run.kinds)
    for first in range(0, total, _BINS_AT_ONCE):
        count, begin = min(_BINS_AT_ONCE, total - first), start + first * width
        counts = sparse.csr_array((count, size), dtype=np.int32)
        for times, neurons in run.spike_chunks(begin, begin + count * width):
            bins = np.ceil((times - begin) / width - 1e-9).clip(1, count).astype(np.int32) - 1
            entries = (np.ones(len(bins), np.int32), (bins, neurons.astype(np.int32)))
            counts += sparse.csr_array(entries, shape=counts.shape)
        yield counts


def intervals(run: Activity, start: float, stop: float) -> Iterator[tuple[np.ndarray, ...]]:
    """Neurons, beginnings and ends of the interspike intervals that lie in the window.

    One that spans a silence is left out, since the spikes in it were withheld.
    """
    last = np.full(len(run.kinds), np.nan)
    for times, neurons in run.spike_chunks(start, stop):
        order = np.argsort(neurons.astype(np.min_scalar_type(len(last))), kind="stable")
        times, neurons = times[order], neurons[order]
        is_first = np.diff(neurons, prepend=-1) != 0
        previous = np.where(is_first, last[neurons], np.roll(times, 1))
        is_last = np.roll(is_first, -1)
        last[neurons[is_last]] = times[is_last]
        known = ~np.isnan(previous) & ~run.silences.interrupt(neurons, previous, times)
        yield neurons[known], previous[known], times[known]


def ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """One array over another, with NaN where the denominator is 0."""
    return numerator / np.where(denominator == 0, np.nan, denominator)


def mean(values: np.ndarray) -> float:
    """The mean of the values that are not NaN; NaN, and no warning, if there are none."""
    known = values[~np.isnan(values)]
    return float(known.mean()) if known.size else np.nan


def median(values: np.ndarray) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if known.size else np.nan
