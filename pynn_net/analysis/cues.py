"""Cued recall: how much of a memory a part of it brings back, and how much of the others."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pynn_net.analysis.streams import binned, median, ratio, whole_bins
from pynn_net.errors import PynnNetError
from pynn_net.experiment.timeline import (
    NO_MEMORY,
    Span,
    Stimulus,
    cued_neurons,
    patterns_in,
    spans,
    stimuli,
)
from pynn_net.schema.phases import Cue, Present
from pynn_net.store.run import Run, needs_a_run

if TYPE_CHECKING:
    from pandas import DataFrame

COLUMNS = (
    "time",
    "phase",
    "memory",
    "cued",
    "completion",
    "intrusion",
    "latency",
    "chance",
    "item",
)
_SHORTEST_WINDOW, _AFTER_THE_CUE = 200.0, 100.0


@needs_a_run
def completion(run: Run, window: float | None = None) -> "DataFrame":
    """Measure how much of its memory each cue brings back, and how much of the others.

    For example, if a cue drives 10 of a memory's 40 E neurons, and 24 of the other 30 fire, the
    completion is 24 / 30 = 0.8.

    A pattern that is shown with ``keep`` below 1 is a cue too. It takes the place of the memory,
    and each neuron counts by its value in the pattern. Intrusion is of those whose value is 0.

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
        ``item``
            The number of the pattern, or -1.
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
            if run.manifest.phases[span.index].is_a("cue") and span.stop * run.dt > start:
                rows += _rows_of(run, span, window, by_chance)
    return [row for row in rows if start <= row[0] < stop]


def _stretches(run: Run) -> Iterator[list[Span]]:
    """The phases between those that change the network."""
    stretch: list[Span] = []
    for span in spans(run.experiment):
        timed = run.manifest.phases[span.index]
        if timed.is_a("rest", "cue", "plasticity", "reseed") or (
            timed.kind == "present" and not timed.counts_as
        ):
            stretch.append(span)
        elif stretch:
            yield stretch
            stretch = []
    yield stretch


class _Cued(NamedTuple):
    """What one stimulus is a cue for. The arrays have an entry for each neuron."""

    memory: int
    is_cued: np.ndarray
    members: np.ndarray  # how much each E neuron belongs to the memory or pattern, from 0 to 1
    strangers: np.ndarray  # the E neurons that could intrude


def _cues(run: Run, span: Span) -> Iterator[tuple[Stimulus, _Cued]]:
    phase, layout = span.phase, run.layout
    shown, everyone = stimuli(span, run.experiment, layout), np.arange(layout.size)
    if isinstance(phase, Present):
        patterns = patterns_in(phase, run.experiment)
        is_reached = np.isin(everyone, layout.select(patterns.to))
        for stimulus in shown:
            shares = np.zeros(layout.size)
            shares[is_reached] = patterns.shares[stimulus.item]
            strangers = is_reached & (shares == 0) & layout.is_excitatory
            yield (
                stimulus,
                _Cued(NO_MEMORY, stimulus.drive != 0, shares * layout.is_excitatory, strangers),
            )
    if isinstance(phase, Cue):
        memories, memory = run.memories & layout.is_excitatory, phase.memory
        is_cued = np.isin(everyone, cued_neurons(phase, layout))
        if memory is None:
            overlaps = (memories & is_cued).sum(axis=1)
            memory = int(overlaps.argmax()) if overlaps.any() else NO_MEMORY
        members = memories[memory] & (memory != NO_MEMORY)
        cued = _Cued(memory, is_cued, members * 1.0, memories.any(axis=0) & ~members)
        yield from ((stimulus, cued) for stimulus in shown)


def _mean_by(values: np.ndarray, shares: np.ndarray) -> float:
    """The mean of the values that are not NaN, each counted by its share."""
    counted = shares * ~np.isnan(values)
    return float(ratio(np.nansum(values * counted), counted.sum()))


def _rows_of(
    run: Run, span: Span, window: float | None, by_chance: Callable[[float], np.ndarray]
) -> Iterator[tuple[float, ...]]:
    onsets = np.append(run.stimulus_times[:, 0], np.inf)
    for stimulus, (memory, is_cued, members, strangers) in _cues(run, span):
        own, length = members * ~is_cued, round((stimulus.stop - stimulus.start) * run.dt, 9)
        longest = window or max(_SHORTEST_WINDOW, length + _AFTER_THE_CUE)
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
        yield (
            *(start, span.index, memory),
            _mean_by(is_cued * counts, members),
            _mean_by(fired, own),
            _mean_by(fired, strangers & ~is_cued),
            median((first * fired)[own > 0]),
            _mean_by(by_chance(width) * counts, own),
            stimulus.item,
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
