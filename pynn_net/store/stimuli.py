"""When a run's neurons were driven by a stimulus, so that measures can leave that time out.

Times are in ms. An interval holds ``start < time <= stop``, as windows do everywhere.
"""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from pynn_net.circuit.layout import Layout
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.rests import PhaseSpan
from pynn_net.experiment.timeline import Span, cued_neurons, patterns_in, stimuli
from pynn_net.schema.phases import Cue, Present

AFTERMATH = 200.0  # ms after a stimulus in which its neurons may still be answering it


class Intervals:
    """A set of times, kept as ``starts`` and ``stops`` of intervals that do not touch."""

    def __init__(self, starts: np.ndarray, stops: np.ndarray) -> None:
        """Join intervals that may overlap, and come in any order."""
        order = np.argsort(starts)
        starts, stops = starts[order], np.maximum.accumulate(stops[order])
        is_first = starts > np.r_[-np.inf, stops[:-1]]
        self.starts, self.stops = starts[is_first], stops[np.roll(is_first, -1)]

    def __len__(self) -> int:
        return len(self.starts)

    def touch(self, begins: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Whether any of the times from each begin to its end, both included, is in the set."""
        return np.searchsorted(self.starts, ends) > np.searchsorted(self.stops, begins)

    def time_outside(self, start: float, stops: np.ndarray | float) -> np.ndarray:
        """The ms from ``start`` to each of ``stops`` that are not in the set."""
        if not len(self):
            return np.asarray(stops - start)
        edges = np.c_[self.starts, self.stops].ravel()
        inside = np.cumsum(np.c_[0 * self.starts, self.stops - self.starts])
        return stops - start - (np.interp(stops, edges, inside) - np.interp(start, edges, inside))


class Presentation(NamedTuple):
    """One pattern, as a ``present`` phase has shown it."""

    item: int
    label: int | str
    phase: int  # its index
    driven: bytes  # a mask of the neurons, packed into bits


def presentations_in(
    chosen: Iterable[Span], times: np.ndarray, experiment: Experiment, layout: Layout
) -> dict[int, Presentation]:
    """What some ``present`` phases show, by the place of each among the stimuli at ``times``."""
    found, dt = {}, experiment.model.dt
    for span in chosen:
        assert isinstance(span.phase, Present)
        labels = patterns_in(span.phase, experiment).labels
        places = range(
            *np.searchsorted(times[:, 0], np.round([span.start * dt, span.stop * dt], 9))
        )
        for place, each in zip(places, stimuli(span, experiment, layout), strict=False):
            driven = np.packbits(each.drive != 0).tobytes()
            found[place] = Presentation(each.item, labels[each.item], span.index, driven)
    return found


@dataclass(frozen=True)
class Stimuli:
    """The stimuli of a run. Those that drive the same neurons share a row of ``patterns``."""

    times: np.ndarray  # as [stimulus, start or stop]
    pattern_of: np.ndarray  # each stimulus's row
    patterns: np.ndarray  # booleans, as [pattern, neuron]

    @classmethod
    def of_memories(cls, times: np.ndarray, memory_of: np.ndarray, memories: np.ndarray) -> Self:
        """Stimuli that each drive one memory, or every neuron if their memory is -1."""
        everyone = np.ones(memories.shape[1], bool)
        return cls(times, memory_of % (len(memories) + 1), np.vstack([memories, everyone]))

    @classmethod
    def of_spans(
        cls,
        times: np.ndarray,
        memory_of: np.ndarray,
        spans: Iterable[Span],
        layout: Layout,
        dt: float,
        presentations: dict[int, Presentation],
    ) -> Self:
        """The stimuli of phases: an epoch drives its memory or pattern, and a cue its neurons."""
        pattern_of, patterns = memory_of.copy(), list(layout.memories)
        rows: dict[bytes, int] = {}
        for span in spans:
            if isinstance(span.phase, Cue):
                neurons = cued_neurons(span.phase, layout)
                row = rows.setdefault(neurons.tobytes(), len(patterns))
                if row == len(patterns):
                    patterns.append(np.isin(np.arange(layout.size), neurons))
                edges = np.round(np.array([span.start, span.stop]) * dt, 9)
                pattern_of[slice(*np.searchsorted(times[:, 0], edges))] = row
        rows = {}
        for place, each in presentations.items():
            pattern_of[place] = rows.setdefault(each.driven, len(patterns))
            if pattern_of[place] == len(patterns):
                patterns.append(
                    np.unpackbits(np.frombuffer(each.driven, np.uint8), count=layout.size)
                )
        return cls(times, pattern_of, np.array(patterns, bool))

    def driving(self, neurons: np.ndarray) -> Intervals:
        """The times at which any neuron of a mask is driven, each with its aftermath."""
        starts, stops = self.times[(self.patterns & neurons).any(axis=1)[self.pattern_of]].T
        return Intervals(starts, stops + AFTERMATH)

    def neurons_driven(self, start: float, stop: float) -> np.ndarray:
        """A mask of the neurons that are driven at some time between the two."""
        is_on = (self.times[:, 0] < stop) & (self.times[:, 1] > start)
        return self.patterns[np.unique(self.pattern_of[is_on])].any(axis=0)


def phases_around(times: np.ndarray, duration: float) -> list[PhaseSpan]:
    """A script's time as phases: "stimulus" for these and their aftermath, and else "rest"."""
    driven = Intervals(times[:, 0], np.minimum(times[:, 1] + AFTERMATH, duration))
    edges = itertools.pairwise([0.0, *np.c_[driven.starts, driven.stops].ravel(), duration])
    return [
        PhaseSpan(kind=kind, start=start, stop=stop)
        for kind, (start, stop) in zip(itertools.cycle(["rest", "stimulus"]), edges)
        if start < stop
    ]
