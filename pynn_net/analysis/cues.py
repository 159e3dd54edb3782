"""Cued recall: how much of a memory a part of it brings back, and how much of the others."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from pynn_net.analysis.streams import binned, mean, median, whole_bins
from pynn_net.errors import PynnNetError
from pynn_net.experiment.timeline import NO_MEMORY, Span, cued_neurons, spans, stimuli
from pynn_net.schema.phases import Cue, Plasticity, Reseed, Rest
from pynn_net.store.run import Run, needs_a_run

if TYPE_CHECKING:
    from pandas import DataFrame

COLUMNS = ("time", "phase", "memory", "cued", "completion", "intrusion", "latency", "chance")
_SHORTEST_WINDOW, _AFTER_THE_CUE = 200.0, 100.0


@needs_a_run
def completion(run: Run, window: float | None = None) -> "DataFrame":
    """Measure how much of its memory each cue brings back, and how much of the others.

    For example, if a cue drives 10 of a memory's 40 E neurons, and 24 of the other 30 fire, the
    completion is 24 / 30 = 0.8.

    Args:
        run: A stored run.
        window: The ms from a cue's start in which spikes count. By default it ends 100 ms after
            the cue, and lasts 200 ms at least. It always ends where the next stimulus begins.

    Returns:
        A row for each cue. A value is NaN if it has no neurons or windows to count, or the run
        ends within the window. A neuron does not count if it is silenced during the window, or if
        an earlier stimulus has driven it within 100 ms of the cue.

        ``time``, ``phase``
            When the cue starts, in ms, and the index of its phase.
        ``memory``
            The one cued; for listed neurons, the one that has most of them, or -1.
        ``cued``
            The share of that memory's E neurons that the cue drives.
        ``completion``
            The share of its other E neurons that fire in the window.
        ``intrusion``
            The same for the uncued E neurons that are in other memories but not in this one.
        ``latency``
            The median ms to the first spike, of the uncued E neurons of the memory that fire.
        ``chance``
            The completion in windows of the same length without a cue. They are those of the
            rests and pauses around the cue, as far as the nearest phase that changes the network,
            and leave one window's length free after each stimulus.
    """
    import pandas

    return pandas.DataFrame(cue_rows(run, 0, run.duration, window), columns=list(COLUMNS))


def cue_rows(
    run: Run, start: float, stop: float, window: float | None = None
) -> list[tuple[float, ...]]:
    """The rows of :func:`completion`, of the cues that begin in this time, its end left out."""
    if window is not None and not window > 0:
        raise PynnNetError(f"window: it should be above 0 ms, not {window}.")
    rows: list[tuple[float, ...]] = []
    for stretch in _stretches(run) if run.manifest.has_spikes else ():
        by_chance = cache(lambda width, stretch=stretch: _firing_by_chance(run, stretch, width))
        for span in stretch:
            if isinstance(span.phase, Cue) and span.stop * run.dt > start:
                width = window or max(_SHORTEST_WINDOW, span.phase.duration + _AFTER_THE_CUE)
                rows += _rows_of(run, span, span.phase, width, by_chance)
    return [row for row in rows if start <= row[0] < stop]


def _stretches(run: Run) -> Iterator[list[Span]]:
    """The phases between those that change the network."""
    stretch: list[Span] = []
    for span in spans(run.experiment):
        if isinstance(span.phase, Rest | Cue | Plasticity | Reseed):
            stretch.append(span)
        elif stretch:
            yield stretch
            stretch = []
    yield stretch


def _rows_of(
    run: Run, span: Span, cue: Cue, longest: float, by_chance: Callable[[float], np.ndarray]
) -> Iterator[tuple[float, ...]]:
    memories = run.memories & run.layout.is_excitatory
    is_cued = np.isin(np.arange(len(run.kinds)), cued_neurons(cue, run.layout))
    overlaps = (memories & is_cued).sum(axis=1)
    memory = cue.memory
    if memory is None:
        memory = int(overlaps.argmax()) if overlaps.any() else NO_MEMORY
    members = memories[memory] & (memory != NO_MEMORY)
    own, others = members & ~is_cued, memories.any(axis=0) & ~members & ~is_cued
    onsets = np.append(run.stimulus_times[:, 0], np.inf)
    for stimulus in stimuli(span, run.experiment, run.layout):
        if (start := round(stimulus.start * run.dt, 9)) >= run.duration:
            return
        next_start = onsets[np.searchsorted(onsets, start, "right")]
        width = min(longest, round(next_start - start, 9))
        times, neurons = run.spikes(start, start + width)
        first = np.full(len(run.kinds), np.nan)
        np.fmin.at(first, neurons, times - start)
        # NaN leaves a neuron out of the means.
        counts = np.where(run.silences.living_share(start, start + width) == 1, 1.0, np.nan)
        counts[run.stimuli.neurons_driven(start - _AFTER_THE_CUE, start) & ~is_cued] = np.nan
        fired = ~np.isnan(first) * counts * (1.0 if start + width <= run.duration else np.nan)
        measures = mean(fired[own]), mean(fired[others]), median((first * fired)[own])
        yield (
            start,
            span.index,
            memory,
            mean((is_cued * counts)[members]),
            *measures,
            mean((by_chance(width) * counts)[own]),
        )


def _firing_by_chance(run: Run, stretch: list[Span], width: float) -> np.ndarray:
    """For each neuron, the share of the uncued windows in which it fires."""
    begin, end = stretch[0].start * run.dt, min(run.duration, stretch[-1].stop * run.dt)
    first, last = np.searchsorted(run.stimulus_times[:, 0], [begin, end])
    starts, stops = run.stimulus_times[max(first - 1, 0) : last].T
    fired, windows = np.zeros(len(run.kinds)), 0
    for start, stop in zip([0, *stops + width], [*starts, end], strict=True):
        start, stop = max(start, begin), min(stop, end)
        windows += whole_bins(width, start, stop)
        fired += sum(counts.sign().sum(axis=0) for counts in binned(run, width, start, stop))
    return fired / (windows or np.nan)
