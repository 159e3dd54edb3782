"""Neo spike trains, in the form in which the measures of activity read a stored run."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pynn_net.description.layout import Layout
from pynn_net.errors import PynnNetError
from pynn_net.kinds import KIND_LETTERS, E
from pynn_net.store.reader import Run
from pynn_net.store.silences import Silences


class SpikeTrains:
    """Neo spike trains, with what is known of their neurons, for the measures of activity.

    The measures also take the trains as they are; this is needed only to name memories or kinds.

    Args:
        trains: A list of ``neo.SpikeTrain``, a ``neo.Segment``, or a ``neo.Block`` with one.
            Neurons are numbered by their place in it.
        memories: For each memory a list of neurons, or a mask over all of them.
        kinds: ``"E"``, ``"H"`` or ``"A"`` for each neuron; by default all are E.
            Both default to the annotations that :meth:`pynn_net.Run.to_neo` makes.
    """

    def __init__(
        self, trains: Any, memories: Any = None, kinds: Sequence[str] | None = None
    ) -> None:
        trains = _as_list(trains)
        self.start = min(_ms(train.t_start).item() for train in trains)
        self.duration = max(_ms(train.t_stop).item() for train in trains)
        times = np.concatenate([_ms(train.times) for train in trains])
        neurons = np.repeat(np.arange(len(trains)), list(map(len, trains)))
        order = np.lexsort((neurons, times))
        # Windows leave out their start, which for Neo is part of the train.
        self._times = np.maximum(times[order], np.nextafter(self.start, np.inf))
        self._neurons = neurons[order]
        letters = (
            [x.annotations.get("kind", KIND_LETTERS[E]) for x in trains] if kinds is None else kinds
        )
        if len(letters) != len(trains) or not set(letters) <= set(KIND_LETTERS):
            raise PynnNetError(f"kinds needs one of {', '.join(KIND_LETTERS)} for each train.")
        self.kinds = np.array([KIND_LETTERS.index(letter) for letter in letters])
        self.memories = _as_matrix(
            _annotated(trains) if memories is None else memories, len(trains)
        )
        spans = (train.annotations.get("silences", ()) for train in trains)
        self.silences = Silences.of(
            len(trains), ((i, start, stop) for i, own in enumerate(spans) for start, stop in own)
        )

    @cached_property
    def layout(self) -> Layout:
        """The neurons' kinds and memories."""
        return Layout(self.kinds, self.memories, np.zeros(len(self.kinds)))

    def spike_chunks(self, start: float, stop: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Times in ms and neurons of the spikes with ``start < time <= stop``."""
        first, last = np.searchsorted(self._times, [start, stop], "right")
        if first < last:
            yield self._times[first:last], self._neurons[first:last]


Activity = Run | SpikeTrains


def as_activity(source: Any) -> Activity:
    return source if isinstance(source, Activity) else SpikeTrains(source)


def _as_list(source: Any) -> list[Any]:
    if len(segments := getattr(source, "segments", [source])) != 1:
        raise PynnNetError(f"The Block has {len(segments)} Segments. Give one of them.")
    source = getattr(segments[0], "spiketrains", segments[0])
    trains = [source] if hasattr(source, "rescale") else list(source) if np.iterable(source) else []
    if not trains or not all(hasattr(train, "t_stop") for train in trains):
        raise PynnNetError("A measure needs a stored run, or one or more Neo spike trains.")
    if len({(_ms(x.t_start).item(), _ms(x.t_stop).item()) for x in trains}) > 1:
        raise PynnNetError("The spike trains differ in t_start or t_stop. Cut them to one span.")
    return trains


def _ms(quantity: Any) -> np.ndarray:
    return np.round(np.asarray(quantity.rescale("ms").magnitude, float), 9)


def _annotated(trains: list[Any]) -> list[list[int]]:
    own = [train.annotations.get("memories", ()) for train in trains]
    count = 1 + max((memory for each in own for memory in each), default=-1)
    return [[i for i, each in enumerate(own) if memory in each] for memory in range(count)]


def _as_matrix(memories: Any, size: int) -> np.ndarray:
    matrix = np.zeros((len(memories), size), bool)
    for row, members in zip(matrix, map(np.asarray, memories), strict=True):
        is_mask = len(members) == size > 2 and np.isin(members, (0, 1)).all()
        if not is_mask and not np.isin(members, np.arange(size)).all():
            raise PynnNetError(f"memories: a neuron is out of range. Use 0 to {size - 1}.")
        row[members.astype(bool if is_mask or members.dtype == bool else int)] = True
    return matrix
