"""Two ways to walk through a run's spikes in bounded memory: by time bin, and by interval."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from pynn_net.analysis.spike_trains import Activity, SpikeTrains

_BINS_AT_ONCE = 5000


def window(run: Activity, start: float, stop: float | None) -> tuple[float, float]:
    start = max(start, run.start) if isinstance(run, SpikeTrains) else start
    return start, run.duration if stop is None else min(stop, run.duration)


def whole_bins(width: float, start: float, stop: float) -> int:
    return max(0, int((stop - start) / width + 1e-9))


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
    """Neurons, beginnings and ends of the interspike intervals that lie in the window."""
    last = np.full(len(run.kinds), np.nan)
    for times, neurons in run.spike_chunks(start, stop):
        order = np.argsort(neurons.astype(np.min_scalar_type(len(last))), kind="stable")
        times, neurons = times[order], neurons[order]
        is_first = np.diff(neurons, prepend=-1) != 0
        previous = np.where(is_first, last[neurons], np.roll(times, 1))
        is_last = np.roll(is_first, -1)
        last[neurons[is_last]] = times[is_last]
        known = ~np.isnan(previous)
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
