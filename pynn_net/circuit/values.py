"""Values that differ from neuron to neuron, or from synapse to synapse.

Each turns draws from (0, 1) into numbers, so that which draw a neuron or a synapse gets is
decided elsewhere, once for all of them.
"""

import dataclasses
import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special

from pynn_net.circuit.draws import Purpose, truncated_normal
from pynn_net.circuit.synapse_lists import pieces_of


@dataclass(frozen=True)
class Normal:
    """A normal distribution, cut off at ``low`` and ``high`` as if draws beyond were redrawn."""

    mean: float
    deviation: float
    low: float = -math.inf
    high: float = math.inf

    @property
    def typical(self) -> float:
        return self.mean

    @property
    def extremes(self) -> tuple[float, float]:
        reach = 8.3 * self.deviation  # which the most extreme double below 1 comes to
        return max(self.low, self.mean - reach), min(self.high, self.mean + reach)

    def at(self, uniform: np.ndarray) -> np.ndarray:
        if not self.deviation:
            return np.full(uniform.shape, self.mean)
        low, high = special.ndtr((np.array([self.low, self.high]) - self.mean) / self.deviation)
        values = self.mean + self.deviation * special.ndtri(low + uniform * (high - low))
        return values.clip(*self.extremes)


@dataclass(frozen=True)
class Uniform:
    low: float
    high: float
    purpose: Purpose | None = None  # a stream of its own, in place of one that is keyed by name

    @property
    def typical(self) -> float:
        return (self.low + self.high) / 2

    @property
    def extremes(self) -> tuple[float, float]:
        return self.low, self.high

    def at(self, uniform: np.ndarray) -> np.ndarray:
        return self.low + (self.high - self.low) * uniform


@dataclass(frozen=True)
class Scatter:
    """A spread of each neuron's value around its population's, as the paper's excitability has.

    A phase that sets the parameter moves them all, and a later run takes the values over.
    """

    shift: float
    deviation: float
    limit: float
    is_positive: bool
    purpose: Purpose

    def around(self, centre: float, uniform: np.ndarray) -> np.ndarray:
        distance = truncated_normal(uniform, self.deviation, self.limit)
        return centre + self.shift + (np.abs(distance) if self.is_positive else distance)


@dataclass(frozen=True, eq=False)
class Listed:
    """Numbers from a file or a list. Two such lists are equal if their numbers are."""

    array: np.ndarray = field(repr=False)

    @cached_property
    def digest(self) -> str:
        digest = hashlib.sha256()
        for each in (np.asarray(getattr(self, x.name)) for x in dataclasses.fields(self)):
            digest.update(repr(each.shape).encode() + each.tobytes())
        return digest.hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Listed) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"<{self.array.size} listed values, {self.digest[:8]}>"

    @property
    def typical(self) -> float:
        middle = self.array.size // 2
        return float(np.partition(self.array, middle, axis=None)[middle])

    @property
    def extremes(self) -> tuple[float, float]:
        return float(self.array.min()), float(self.array.max())


@dataclass(frozen=True, eq=False, repr=False)
class Matrix(Listed):
    """A weight or a delay for some pairs of neurons, in ``array`` by source and then by target.

    Sources and targets are counted within the two sides of the projection.
    """

    keys: np.ndarray  # of each pair: its source times the number of targets, plus its target
    shape: tuple[int, int]  # the numbers of targets and of sources

    @classmethod
    def of_sparse(cls, matrix: Any) -> Self:
        """The matrix of a SciPy array of [target, source] that is stored column by column."""
        sources = np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
        return cls(matrix.data, sources * matrix.shape[0] + matrix.indices, matrix.shape)

    def as_sparse(self) -> Any:
        from scipy import sparse

        starts = np.searchsorted(self.keys, np.arange(self.shape[1] + 1) * self.shape[0])
        targets = (self.keys % self.shape[0]).astype(np.int32)
        return sparse.csc_array((self.array, targets, starts.astype(np.int32)), self.shape)

    def only(self, chosen: np.ndarray) -> Self:
        return dataclasses.replace(self, array=self.array[chosen], keys=self.keys[chosen])

    def at(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """The value for each of these pairs, or NaN if it has none."""
        keys = sources.astype(np.int64) * self.shape[0] + targets
        places = np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)
        return np.where(self.keys[places] == keys, self.array[places], np.nan)

    def pieces(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The sources and targets of all pairs, a few sources at a time."""
        starts = np.searchsorted(self.keys, np.arange(self.shape[1] + 1) * self.shape[0])
        for rows in pieces_of(starts):
            yield np.divmod(self.keys[starts[rows.start] : starts[rows.stop]], self.shape[0])


@dataclass(frozen=True, eq=False, repr=False)
class DriveSeries(Listed):
    """Drives over time, in ``array`` as [interval, neuron]. Outside its intervals it is 0."""

    edges: np.ndarray  # the step at which each interval starts, and then the end of the last

    def at(self, steps: np.ndarray) -> np.ndarray:
        rows = np.searchsorted(self.edges, steps, "right") - 1
        is_inside = (rows >= 0) & (rows < len(self.array))
        return self.array[rows.clip(0, len(self.array) - 1)] * is_inside[:, None]


Varied = Normal | Uniform | Listed
Value = float | Varied


def typical(value: Value) -> float:
    """One number that can stand for a value in a check or a table."""
    return value.typical if isinstance(value, Varied) else value


def extremes(value: Value) -> tuple[float, float]:
    return value.extremes if isinstance(value, Varied) else (value, value)
