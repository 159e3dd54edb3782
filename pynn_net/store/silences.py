"""When a run's neurons were silenced, so that measures can count only the living.

Times are in ms. A neuron is silent for ``start < time <= stop``, as windows are everywhere.
"""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pynn_net.circuit.layout import Layout
from pynn_net.experiment.timeline import Span, silences


@dataclass(frozen=True)
class Silences:
    """A run's silences, one in each entry of the arrays, by neuron and then by time."""

    size: int  # of the network
    neurons: np.ndarray
    starts: np.ndarray
    stops: np.ndarray  # infinite if it never ends

    @classmethod
    def of(cls, size: int, rows: Iterable[tuple[int, float, float]]) -> Self:
        """The silences in rows of neuron, start and stop."""
        lasting = sorted(row for row in rows if row[1] < row[2])
        neurons, starts, stops = np.array(lasting, float).reshape(-1, 3).T
        return cls(size, neurons.astype(int), starts, stops)

    @classmethod
    def of_spans(cls, spans: Iterable[Span], layout: Layout, dt: float) -> Self:
        since: dict[int, float] = {}
        rows = []
        for step, neuron, on in silences(spans, layout).tolist():
            if on:
                since.setdefault(neuron, round(step * dt, 9))
            elif neuron in since:
                rows.append((neuron, since.pop(neuron), round(step * dt, 9)))
        return cls.of(layout.size, [*rows, *((x, time, np.inf) for x, time in since.items())])

    def living_share(self, start: float, stop: float) -> np.ndarray:
        """For each neuron, the share of the window in which it is not silent."""
        if not stop > start:
            return self.living_at(stop).astype(float)
        overlaps = np.minimum(self.stops, stop) - np.maximum(self.starts, start)
        silent = np.bincount(self.neurons, overlaps.clip(0), self.size)
        return np.round(1 - silent / (stop - start), 12)

    def living_at(self, time: float) -> np.ndarray:
        """A mask of the neurons that are not silent in the step that ends at this time."""
        living = np.ones(self.size, bool)
        living[self.neurons[(self.starts < time) & (time <= self.stops)]] = False
        return living

    def changes(self, start: float, stop: float) -> np.ndarray:
        """The times within a window at which a silence starts or ends."""
        times = np.union1d(self.starts, self.stops)
        return times[(times > start) & (times < stop)]

    def pieces(self, start: float, stop: float) -> Iterator[tuple[float, float, np.ndarray]]:
        """The parts of a window in which nothing changes, each with a mask of the living."""
        for begin, end in itertools.pairwise([start, *self.changes(start, stop).tolist(), stop]):
            yield begin, end, self.living_at(end)

    def interrupt(self, neurons: np.ndarray, begins: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Whether a silence lies between each of these pairs of spikes."""
        if not len(self.neurons):
            return np.zeros(len(neurons), bool)
        starts = self.neurons + 1j * self.starts  # complex numbers sort by both parts
        before, after = (np.searchsorted(starts, neurons + 1j * at) for at in (begins, ends))
        return after > before

    def annotation(self, neuron: int, end: float) -> dict[str, Any]:
        """A neuron's silences as annotations of a Neo spike train; none if the run has none."""
        if not len(self.neurons):
            return {}
        own = (self.neurons == neuron) & (self.starts < end)
        return {"silences": np.c_[self.starts[own], np.minimum(self.stops[own], end)].tolist()}
