"""Ways to walk through a run's spikes in bounded memory: by stretch, by bin and by interval."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pynn_net.analysis.spike_trains import Activity, SpikeTrains
from pynn_net.errors import PynnNetError

_BINS_AT_ONCE = 5000
_NEURON_MS_AT_ONCE = 100_000_000
_SPIKES_AT_ONCE = 200_000
_SHORTEST_STRETCH = 60_000  # a shuffle needs room to move spikes in


class Stretch(NamedTuple):
    start: float
    stop: float
    times: np.ndarray
    neurons: np.ndarray


def window(run: Activity, start: float, stop: float | None) -> tuple[float, float]:
    stop = run.duration if stop is None else min(stop, run.duration)
    if isinstance(run, SpikeTrains):
        return max(start, run.start), stop
    if start < stop and not run.manifest.has_spikes:  # or its neurons would pass for silent
        raise PynnNetError(f"{run.folder} has no record of spikes, which this measure needs.")
    return start, stop


def whole_bins(width: float, start: float, stop: float) -> int:
    return max(0, int((stop - start) / width + 1e-9))


def spans(run: Activity, start: float, stop: float) -> Iterator[tuple[float, float]]:
    """Parts of a window: of up to 1000 s for 100 neurons, and less for more neurons or spikes."""
    longest = max(_NEURON_MS_AT_ONCE / len(run.kinds), _SHORTEST_STRETCH)
    for begin, end in _equal_parts(start, stop, math.ceil((stop - start) / longest)):
        spikes = sum(len(times) for times, _ in run.spike_chunks(begin, end))
        count = min(math.ceil(spikes / _SPIKES_AT_ONCE), int((end - begin) / _SHORTEST_STRETCH))
        yield from _equal_parts(begin, end, max(count, 1))


def _equal_parts(start: float, stop: float, count: int) -> Iterator[tuple[float, float]]:
    return itertools.pairwise(np.linspace(start, stop, max(count, 0) + 1).tolist())


def stretches(run: Activity, start: float, stop: float) -> Iterator[Stretch]:
    for begin, end in spans(run, start, stop):
        nothing = np.empty(0), np.empty(0, np.int64)
        times, neurons = zip(nothing, *run.spike_chunks(begin, end), strict=True)
        yield Stretch(begin, end, np.concatenate(times), np.concatenate(neurons))


def shuffled(run: Activity, start: float, stop: float, seed: Sequence[int]) -> Iterator[Stretch]:
    """Stretches in which each neuron's spikes are rotated in time by an offset of its own."""
    rng = np.random.default_rng(seed)
    for begin, end, times, neurons in stretches(run, start, stop):
        offsets = rng.uniform(0, end - begin, len(run.kinds))
        moved = end - (end - times + offsets[neurons]) % (end - begin)
        order = np.argsort(moved)
        yield Stretch(begin, end, moved[order], neurons[order])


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
    """NaN where the denominator is 0."""
    return numerator / np.where(denominator == 0, np.nan, denominator)


def mean(values: np.ndarray) -> float:
    """Of the values that are not NaN; NaN, and no warning, if there are none."""
    known = values[~np.isnan(values)]
    return float(known.mean()) if known.size else np.nan


def median(values: np.ndarray) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if known.size else np.nan
