"""Neo spike trains, in the form in which the measures of activity read a stored run."""

import itertools
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, get_args

import numpy as np

from pynn_net.circuit import paper
from pynn_net.circuit.layout import Layout, PopulationFacts
from pynn_net.errors import PynnNetError, wrong_kind
from pynn_net.schema.circuit_tables import Role
from pynn_net.store.run import Run
from pynn_net.store.silences import Silences
from pynn_net.store.stimuli import Stimuli


class SpikeTrains:
    """Neo spike trains, with what is known of their neurons, for the measures of activity.

    The measures also take the trains as they are; this is needed only to name memories or kinds.

    Args:
        trains: A list of ``neo.SpikeTrain``, a ``neo.Segment``, or a ``neo.Block`` with one.
            Neurons are numbered by their place in it. An Epoch named "stimuli" gives the times in
            which there are no recalls.
        memories: For each memory a list of neurons, or a mask over all of them.
        kinds: ``"E"``, ``"H"``, ``"A"``, ``"excitatory"`` or ``"inhibitory"`` for each neuron; by
            default all are E.
            Both default to the annotations that :meth:`pynn_net.Run.to_neo` makes.
    """

    def __init__(
        self, trains: Any, memories: Any = None, kinds: Sequence[str] | None = None
    ) -> None:
        segment = _segment(trains)
        trains = _as_list(segment)
        self.start = min(_ms(train.t_start).item() for train in trains)
        self.duration = max(_ms(train.t_stop).item() for train in trains)
        times = np.concatenate([_ms(train.times) for train in trains])
        neurons = np.repeat(np.arange(len(trains)), list(map(len, trains)))
        order = np.lexsort((neurons, times))
        # Windows leave out their start, which for Neo is part of the train.
        self._times = np.maximum(times[order], np.nextafter(self.start, np.inf))
        self._neurons = neurons[order]
        self._populations, self.kinds = _populations(trains, kinds)
        self.memories = memory_matrix(
            _annotated(trains) if memories is None else memories, len(trains)
        )
        spans = (train.annotations.get("silences", ()) for train in trains)
        self.silences = Silences.of(
            len(trains), ((i, start, stop) for i, own in enumerate(spans) for start, stop in own)
        )
        self.stimuli = _stimuli(segment, _annotated(trains), len(trains))

    @cached_property
    def layout(self) -> Layout:
        """The neurons' kinds and memories."""
        return Layout(self._populations, self.kinds, self.memories)

    def spike_chunks(self, start: float, stop: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Times in ms and neurons of the spikes with ``start < time <= stop``."""
        first, last = np.searchsorted(self._times, [start, stop], "right")
        if first < last:
            yield self._times[first:last], self._neurons[first:last]


Activity = Run | SpikeTrains


def as_activity(source: Any) -> Activity:
    return source if isinstance(source, Activity) else SpikeTrains(source)


def _segment(source: Any) -> Any:
    if len(segments := getattr(source, "segments", [source])) != 1:
        raise PynnNetError(f"The Block has {len(segments)} Segments. Give one of them.")
    return segments[0]


def _stimuli(segment: Any, memories: list[list[int]], size: int) -> Stimuli:
    """The stimuli in a Segment's Epoch "stimuli", whose labels may be numbers of memories."""
    numbers = {str(number): number for number in range(len(memories))}
    rows = [
        (start, start + duration, numbers.get(label, -1))
        for epoch in getattr(segment, "epochs", ())
        if epoch.name == "stimuli"
        for start, duration, label in itertools.zip_longest(
            _ms(epoch.times), _ms(epoch.durations), epoch.labels
        )
    ]
    table = np.array(rows, float).reshape(-1, 3)
    return Stimuli.of_memories(table[:, :2], table[:, 2].astype(int), memory_matrix(memories, size))


def _as_list(segment: Any) -> list[Any]:
    source = getattr(segment, "spiketrains", segment)
    trains = [source] if hasattr(source, "rescale") else list(source) if np.iterable(source) else []
    # A PyNN cell raises an error of its own for an attribute that it lacks, so its type is asked.
    if not trains or not all(hasattr(type(x), "times") and hasattr(x, "t_stop") for x in trains):
        raise PynnNetError("A measure needs a stored run, or one or more Neo spike trains.")
    if len({(_ms(x.t_start).item(), _ms(x.t_stop).item()) for x in trains}) > 1:
        raise PynnNetError("The spike trains differ in t_start or t_stop. Cut them to one span.")
    return trains


def _populations(
    trains: list[Any], kinds: Sequence[str] | None
) -> tuple[tuple[PopulationFacts, ...], np.ndarray]:
    """The trains' populations, and each one's number. E, H and A come first, as in a run."""
    roles = {each.name: each.role for each in paper.population_facts([0, 0, 0])}
    if kinds is None:
        kinds = [train.annotations.get("kind", paper.NAMES[0]) for train in trains]
        roles |= {
            x: y.annotations["role"]
            for x, y in zip(kinds, trains, strict=True)
            if "role" in y.annotations
        }
    roles |= {role: role for role in get_args(Role) if role in list(kinds)}
    if len(kinds) != len(trains) or not set(kinds) <= roles.keys():
        known = ", ".join(dict.fromkeys([*roles, *get_args(Role)]))
        raise PynnNetError(f"kinds needs one of {known} for each train.")
    numbers = np.array([list(roles).index(kind) for kind in kinds])
    return tuple(
        PopulationFacts(
            name=name,
            size=int(np.sum(numbers == number)),
            role=role,
            label=name,
            holds_memories=True,
            cohort=name,
        )
        for number, (name, role) in enumerate(roles.items())
    ), numbers


def _ms(quantity: Any) -> np.ndarray:
    return np.round(np.asarray(quantity.rescale("ms").magnitude, float), 9)


def _annotated(trains: list[Any]) -> list[list[int]]:
    own = [train.annotations.get("memories", ()) for train in trains]
    count = 1 + max((memory for each in own for memory in each), default=-1)
    return [[i for i, each in enumerate(own) if memory in each] for memory in range(count)]


def memory_matrix(memories: Any, size: int) -> np.ndarray:
    """Booleans as [memory, neuron], from a list of neurons or a mask for each memory."""
    if not hasattr(memories, "__len__") or not all(np.ndim(each) == 1 for each in memories):
        raise wrong_kind("memories", memories, "a list with a list of neurons for each memory")
    matrix = np.zeros((len(memories), size), bool)
    for row, members in zip(matrix, map(np.asarray, memories), strict=True):
        is_mask = len(members) == size > 2 and np.isin(members, (0, 1)).all()
        if not is_mask and not np.isin(members, np.arange(size)).all():
            raise PynnNetError(f"memories: a neuron is out of range. Use 0 to {size - 1}.")
        row[members.astype(bool if is_mask or members.dtype == bool else int)] = True
    return matrix
