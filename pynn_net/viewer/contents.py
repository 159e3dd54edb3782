"""What the page draws of a run, as columns of numbers and words, for the part that is looked at.

Nothing here knows Bokeh. Windows of time are given in ms, and the columns have seconds.
"""

import functools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pynn_net.analysis import Recalls
from pynn_net.analysis.rasters import (
    counts_in_cells,
    display_rows,
    even_edges,
    mean_weights,
    shows_memories,
)
from pynn_net.circuit.inputs import wave_of
from pynn_net.errors import some_of
from pynn_net.experiment.timeline import input_of, strengths_of
from pynn_net.figures.panels import stimulus_colours
from pynn_net.figures.style import memory_colour, population_colours
from pynn_net.store.run import Run

Columns = dict[str, Any]
Extent = tuple[float, float]

MOST_SINGLE_SPIKES = 15_000
IMAGE_COLUMNS = ("image", "x", "y", "dw", "dh")
_COLUMNS, _COLUMNS_IN_A_RATE, _ROWS, _MATRIX_ROWS = 1000, 4, 250, 400
_MOST_MARKS = 6000  # in a strip
_MOST_INPUT_SAMPLES = 30_000
_LETTERS_ACROSS = 110  # that fit side by side in a strip
_PHASE_COLOURS = {"rest": "#E8E8E8", "training": "#F6D9A8", "present": "#F6D9A8", "cue": "#BFE0F2"}


class Bands(NamedTuple):
    """Adjacent rows of neurons, taken together so that they fit on the screen."""

    of_neuron: np.ndarray  # -1 for a neuron that is out of sight
    low: float  # the lower edge of the first
    height: int
    names: list[str]


class Activity(NamedTuple):
    """The spikes of a window: either one by one or as a density, and the populations' rates."""

    spikes: Columns
    density: Columns
    bands: Bands
    rates: Columns


class Contents:
    """One state of a run, with its neurons in the order of the figures."""

    def __init__(self, run: Run) -> None:
        self.run, self._rows = run, display_rows(run)
        self._neuron_in = np.argsort(self._rows)
        self._colours = population_colours(run.layout.populations)
        self._has_memories = shows_memories(run)
        self.neuron_name = functools.cache(self._neuron_name)

    def _neuron_name(self, neuron: int) -> str:
        words = [self.run.layout.populations[self.run.kinds[neuron]].name]
        if self._has_memories and len(own := np.flatnonzero(self.run.memories[:, neuron])):
            words.append(f"{'memory' if len(own) == 1 else 'memories'} {some_of([*map(str, own)])}")
        return f"neuron {neuron} ({', '.join(words)})"

    def bands(self, rows: Extent, most: int) -> Bands:
        first, last = np.clip(np.floor(np.add(rows, 0.5)), 0, len(self._rows) - 1).astype(int)
        height = -(-(last + 1 - first) // most)
        is_seen = (self._rows >= first) & (self._rows <= last)
        names = []
        for row in range(first, last + 1, height):
            neurons = self._neuron_in[row : min(row + height, last + 1)]
            more = f" and the next {len(neurons) - 1}" * (len(neurons) > 1)
            names.append(self.neuron_name(neurons[0]) + more)
        return Bands(
            np.where(is_seen, (self._rows - first) // height, -1), first - 0.5, height, names
        )

    def _edges(self, window: Extent) -> np.ndarray:
        return np.minimum(even_edges(*window, _COLUMNS, self.run.dt), self.run.duration)

    def activity(self, window: Extent, rows: Extent) -> Activity:
        run, bands = self.run, self.bands(rows, _ROWS)
        edges = self._edges(window)
        # One count serves both pictures: a group is the part of a band in one population.
        groups, group_of = np.unique([bands.of_neuron, run.kinds], axis=1, return_inverse=True)
        counts = counts_in_cells(run.spike_chunks(edges[0], edges[-1]), edges, group_of.ravel())
        seen = (groups[0] == np.arange(len(bands.names))[:, None]) @ counts.astype(float)
        rates = self._rates(edges, counts, groups[1])
        if seen.sum() <= MOST_SINGLE_SPIKES:
            spikes = self._spikes(run.spike_chunks(*window), bands)
            return Activity(spikes, {name: [] for name in IMAGE_COLUMNS}, bands, rates)
        in_hz = 1000 * seen / np.bincount(bands.of_neuron + 1)[1:, None] / np.diff(edges)
        span = edges[0] / 1000, (edges[1] - edges[0]) * (len(edges) - 1) / 1000
        density = _image(np.sqrt(in_hz), span, (bands.low, bands.height * len(bands.names)))
        return Activity(self._spikes([], bands), density, bands, rates)

    def _spikes(self, chunks: Iterable[tuple[np.ndarray, np.ndarray]], bands: Bands) -> Columns:
        times, neurons = np.empty(0), np.empty(0, int)
        for own_times, own in chunks:
            chosen = bands.of_neuron[own] >= 0
            times, neurons = np.r_[times, own_times[chosen]], np.r_[neurons, own[chosen]]
        return {
            "time": times / 1000,
            "row": self._rows[neurons].astype(np.int32),
            "kind": self.run.kinds[neurons].astype(np.int32),
            "name": list(map(self.neuron_name, neurons.tolist())),
        }

    def _rates(self, edges: np.ndarray, counts: np.ndarray, kinds: np.ndarray) -> Columns:
        """Each population's rate in Hz as a staircase, from the counts of its groups."""
        firsts = np.arange(0, len(edges) - 1, _COLUMNS_IN_A_RATE)
        counts, edges = np.add.reduceat(counts, firsts, axis=1), np.r_[edges[firsts], edges[-1]]
        present, sizes = np.unique(self.run.kinds, return_counts=True)
        in_hz = 1000 * ((kinds == present[:, None]) @ counts) / sizes[:, None] / np.diff(edges)
        return {
            "times": [np.repeat(edges, 2)[1:-1] / 1000] * len(present),
            "rates": list(np.repeat(in_hz, 2, axis=1)),
            "name": [self.run.layout.populations[kind].label for kind in present],
            "colour": [self._colours[kind] for kind in present],
        }

    def phases(self, window: Extent) -> Columns:
        phases = self.run.phases
        times = np.reshape([(x.start, x.stop) for x in phases], (-1, 2))
        colours = [_PHASE_COLOURS.get(x.kind, "#555555") for x in phases]
        return _bars(times, [x.name or x.kind for x in phases], colours, window)

    def stimuli(self, window: Extent) -> Columns:
        return _bars(self.run.stimulus_times, *self._stimulus_words_and_colours, window)

    @functools.cached_property
    def _stimulus_words_and_colours(self) -> tuple[list[str], list[str]]:
        return [x or "stimulus" for x in self.run.stimulus_labels], stimulus_colours(self.run)

    def recalls(self, found: Sequence[Recalls], window: Extent) -> Columns:
        times, shares, memories = (
            np.concatenate([np.empty(0, int), *(getattr(each, name) for each in found)])
            for name in ("time", "share", "memory")
        )
        chosen = _distinct(np.c_[times, times], memories, window)
        return {
            "time": times[chosen] / 1000,
            "memory": memories[chosen].astype(np.int32),
            "share": shares[chosen].astype(float),
            "name": [f"memory {x}" if x >= 0 else "hubs alone" for x in memories[chosen]],
            "colour": list(map(memory_colour, memories[chosen])),
        }

    def input_names(self) -> dict[str, str]:
        """For each input, words for what :meth:`input` gives of it."""
        return {
            name: "Hz" if each.kind == "poisson" else "drive"
            for name, each in self.run.experiment.circuit.inputs.items()
        }

    def input(self, name: str, window: Extent) -> Columns:
        """The least and the most that an input gives its first neuron, in each bin of time.

        Of a Poisson input that is the rate, and the most has what a stimulus adds for any neuron.
        Long bins are sampled at irregular steps, lest a sine seem to be a slower one.
        """
        run, experiment = self.run, self.run.experiment
        edges = self._edges(window)
        firsts = np.round(edges / run.dt).astype(np.int64)
        count = min(firsts[1] - firsts[0], _MOST_INPUT_SAMPLES // (len(edges) - 1))
        places = np.arange(count) + np.random.default_rng(0).random((len(edges) - 1, count))
        steps = (firsts[:-1, None] + places * np.diff(firsts)[:, None] // count).astype(int).ravel()
        given = experiment.circuit.inputs[name]
        neuron = run.layout.select(given.to)[:1]
        onto = experiment.circuit.populations[run.layout.populations[run.kinds[neuron[0]]].name]
        column = np.zeros(1, int) if given.kind == "file" else run.layout.identities[neuron]
        values, raised = np.zeros((2, len(steps)))
        is_driven = np.searchsorted(run.stimulus_times.ravel(), (steps + 0.5) * run.dt) % 2
        for span in run.spans:
            own = slice(*np.searchsorted(steps, [span.start, span.stop]))
            if own.start == own.stop:
                continue
            if (given := experiment.circuit_in(span.index).inputs[name]).kind == "poisson":
                values[own] = given.values["rate"]
                if (through := input_of(span.phase, experiment.circuit)) and through.name == name:
                    raised[own] = max(strengths_of(span.phase, experiment)) * is_driven[own]
            else:
                values[own] = wave_of(given, onto, span.seed, run.dt).at(steps[own], column)[:, 0]
        least, most = values.reshape(-1, count).min(1), (values + raised).reshape(-1, count).max(1)
        times = np.repeat(edges, 2)[1:-1] / 1000
        return {"time": times, "least": least.repeat(2), "most": most.repeat(2)}

    def weights(self, snapshot: int, pre: Extent, post: Extent) -> tuple[Columns, Bands, Bands]:
        """A part of the sorted matrix: single synapses, or else means in squares."""
        sides = self.bands(pre, _MATRIX_ROWS), self.bands(post, _MATRIX_ROWS)
        means = mean_weights(self.run, snapshot, *(each.of_neuron for each in sides))
        return _image(means, *((x.low, x.height * len(x.names)) for x in sides)), *sides


def _image(values: np.ndarray, across: Extent, up: Extent) -> Columns:
    """``across`` and ``up`` are where it begins and how far it reaches."""
    places = zip(("x", "dw", "y", "dh"), (*across, *up), strict=True)
    return {"image": [values.astype(np.float32)]} | {name: [float(x)] for name, x in places}


def _distinct(times: np.ndarray, lanes: np.ndarray, window: Extent) -> np.ndarray:
    """The indices of the intervals in a window, less those that another in its lane would hide."""
    inside = np.flatnonzero((times[:, 1] >= window[0]) & (times[:, 0] <= window[1]))
    if len(inside) <= _COLUMNS:
        return inside
    columns = min(_COLUMNS, _MOST_MARKS // len(np.unique(lanes[inside])) + 1)
    places = (times[inside].T - window[0]) * columns // (window[1] - window[0])
    return inside[np.sort(np.unique([*places, lanes[inside]], axis=1, return_index=True)[1])]


def _bars(times: np.ndarray, names: list[str], colours: list[str], window: Extent) -> Columns:
    """Intervals, each with its name on it if there is room."""
    chosen = _distinct(times, np.unique(colours, return_inverse=True)[1], window)
    left, right = np.clip(times[chosen].T, *window)
    room = (right - left) / (window[1] - window[0]) * _LETTERS_ACROSS
    names = [names[index] for index in chosen]
    return {
        "left": left / 1000,
        "right": right / 1000,
        "middle": (left + right) / 2000,
        "start": times[chosen, 0] / 1000,
        "stop": times[chosen, 1] / 1000,
        "name": names,
        "text": [
            name if len(name) < space else "" for name, space in zip(names, room, strict=True)
        ],
        "colour": [colours[index] for index in chosen],
    }
