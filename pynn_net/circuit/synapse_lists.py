"""Synapses as lists, a few presynaptic neurons at a time, so that no process needs them all."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

_SYNAPSES_PER_PIECE = 1_000_000
_ROWS_PER_PIECE = 20_000


@dataclass(frozen=True, kw_only=True)
class ProjectionFacts:
    """What a stored run knows of a projection without reading any NESTML."""

    name: str
    pre: tuple[str, ...]  # populations
    post: tuple[str, ...]
    sign: int  # a weight times this is its magnitude
    family: str  # projections of one family are parts of one matrix, and never share a pair

    def overlaps(self, other: "ProjectionFacts") -> bool:
        """Whether the two, which may be of different circuits, stand for some same synapses."""
        has_pairs = {*self.pre} & {*other.pre} and {*self.post} & {*other.post}
        return self.family == other.family and bool(has_pairs)


class Synapses(NamedTuple):
    """Some synapses of a projection, by source and then by target, with the run's numbers."""

    sources: np.ndarray
    targets: np.ndarray
    weights: np.ndarray
    delays: np.ndarray  # in steps

    @classmethod
    def of(cls, sources: np.ndarray, targets: np.ndarray, weights: Any, delays: Any = 1) -> Self:
        """Synapses from columns, in which one number may serve as the weight or delay of all."""
        count = len(sources)
        return cls(
            sources, targets, np.broadcast_to(weights, count), np.broadcast_to(delays, count)
        )

    @classmethod
    def of_matrix(cls, sources: np.ndarray, targets: np.ndarray, weights: np.ndarray) -> Self:
        """The synapses of a [source, target] matrix of weights, which has NaN where none is."""
        exists = ~np.isnan(weights)
        return cls.of(
            np.repeat(sources, exists.sum(axis=1)),
            np.broadcast_to(targets, exists.shape)[exists],
            weights[exists],
        )

    @classmethod
    def joined(cls, pieces: "list[Synapses]") -> "Synapses":
        if len(pieces) == 1:
            return pieces[0]
        nothing = cls.of(np.empty(0, np.int32), np.empty(0, np.int32), 0.0)
        return cls(*map(np.concatenate, zip(nothing, *pieces, strict=True)))

    def chosen(self, selection: np.ndarray | slice) -> "Synapses":
        return Synapses(*(column[selection] for column in self))

    @property
    def keys(self) -> np.ndarray:
        """A number for each synapse, which ascends by source and then by target."""
        return pair_keys(self.sources, self.targets)

    def in_order(self) -> "Synapses":
        keys = self.keys
        is_sorted = np.all(keys[1:] > keys[:-1])
        return self if is_sorted else self.chosen(np.argsort(keys, kind="stable"))


Pieces = Callable[[], Iterator[Synapses]]  # gives all synapses of a projection, each time anew


def rows_per_piece(row_length: float) -> int:
    return int(np.clip(_SYNAPSES_PER_PIECE // max(row_length, 1), 1, _ROWS_PER_PIECE))


def even_pieces(rows: int, row_length: float) -> Iterator[slice]:
    """Slices of rows that each have about so many entries. Without rows, one empty slice."""
    step = rows_per_piece(row_length)
    return (slice(first, min(first + step, rows)) for first in range(0, max(rows, 1), step))


def pieces_of(row_starts: np.ndarray) -> Iterator[slice]:
    """Slices of rows of any length. ``row_starts`` ends with the number of all synapses."""
    first, rows = 0, len(row_starts) - 1
    while True:
        fitting = np.searchsorted(row_starts, row_starts[first] + _SYNAPSES_PER_PIECE, "right") - 1
        yield slice(first, first := min(max(int(fitting), first + 1), rows))
        if first == rows:
            return


def stable_order(neurons: np.ndarray) -> np.ndarray:
    """The order that sorts numbers of neurons, and leaves equal ones as they stand.

    NumPy sorts 16 bits by radix, in linear time, so larger numbers are sorted one half at a time.
    """
    order = np.argsort(neurons.astype(np.uint16), kind="stable")
    if neurons.max(initial=0) < 2**16:
        return order
    return order[np.argsort((neurons[order] >> 16).astype(np.uint16), kind="stable")]


def places_by_neuron(neurons: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each neuron in a list, in ascending order, with the places at which it stands there."""
    order = stable_order(neurons)
    for places in np.split(order, np.flatnonzero(np.diff(neurons[order])) + 1):
        if len(places):
            yield int(neurons[places[0]]), places


def pair_keys(sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """A number for each pair of neurons, which ascends by source and then by target."""
    return (sources.astype(np.int64) << 32) | targets
