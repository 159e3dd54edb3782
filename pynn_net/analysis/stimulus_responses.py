"""Each neuron's spikes during each stimulus, in the form that a classifier takes."""

from numbers import Real
from typing import NamedTuple

import numpy as np

from pynn_net.analysis.streams import ranges
from pynn_net.errors import PynnNetError, shown
from pynn_net.store.run import Run, needs_a_run


class Responses(NamedTuple):
    """The responses to some stimuli, in order of time. ``counts`` and ``labels`` are X and y."""

    counts: np.ndarray  # spikes, as [presentation, neuron]
    labels: np.ndarray  # of each pattern; for a training or a cue, the number of its memory
    items: np.ndarray  # the number of each pattern, or again that of the memory
    times: np.ndarray  # at which each begins, in ms


@needs_a_run
def responses(run: Run, phase: str | None = None, window: float | None = None) -> Responses:
    """Count each neuron's spikes during each stimulus.

    For example, ``LogisticRegression().fit(found.counts, found.labels)`` trains a read-out in
    scikit-learn. A stimulus whose window the run has not finished is left out.

    Args:
        run: A stored run.
        phase: The name of the phases to take, or ``"NAME.0"`` for only the first of them. By
            default all ``present`` phases, and in a run without any, all stimuli.
        window: The ms from a stimulus's start in which spikes count; by default its own length.
    """
    if window is not None and not (isinstance(window, Real) and window > 0):
        raise PynnNetError(f"window: give a time above 0, in ms, not {shown(window)}.")
    if not run.manifest.has_spikes:
        raise PynnNetError(f"{run.folder} has no record of spikes, which this measure needs.")
    starts, stops = run.stimulus_times.T
    is_cut = (stops == run.duration) & (not run.finished)
    stops = stops if window is None else np.round(starts + window, 9)
    places = np.flatnonzero(_chosen(run, phase) & (stops <= run.duration) & ~is_cut)
    if phase is not None and not len(places):
        raise PynnNetError(f"phase: {run.folder} has no whole stimulus in {shown(phase)}.")
    patterns = [run.presentations.get(place) for place in places]
    pairs = [
        x[:2] if x else (y, y) for x, y in zip(patterns, run.stimulus_memories[places], strict=True)
    ]
    items, labels = (np.array([each[side] for each in pairs]) for side in (0, 1))
    return Responses(_counts(run, starts[places], stops[places]), labels, items, starts[places])


def _chosen(run: Run, phase: str | None) -> np.ndarray:
    """A mask of the stimuli that are asked for."""
    starts = run.stimulus_times[:, 0]
    if phase is None:
        return np.isin(np.arange(len(starts)), [*run.presentations]) | (not run.presentations)
    periods = [run.period_of(phase)]
    periods += [(x.start, x.stop) for x in run.phases if (x.name or "").lower() == phase.lower()]
    return np.any([(begin <= starts) & (starts < end) for begin, end in periods], axis=0)


def _counts(run: Run, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    counts = np.zeros((len(starts), len(run.kinds)), np.int64)
    for times, neurons in run.spike_chunks(starts.min(initial=np.inf), stops.max(initial=0)):
        firsts, lasts = np.searchsorted(times, [starts, stops], "right")
        rows = np.repeat(np.arange(len(starts)), lasts - firsts)
        np.add.at(counts, (rows, neurons[ranges(firsts, lasts)]), 1)
    return counts
