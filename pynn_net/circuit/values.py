"""Values that differ from neuron to neuron, or from synapse to synapse.

Each turns draws from (0, 1) into numbers, so that which draw a neuron or a synapse gets is
decided elsewhere, once for all of them.
"""

import hashlib
import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import special

from pynn_net.draws import Purpose, truncated_normal


@dataclass(frozen=True)
class Normal:
    """Cut off at ``low`` and ``high``, as if a draw beyond them were made again."""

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
    """Each neuron's own distance from its population's value, as the paper's excitability is.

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
    """Numbers from a file or a list. Two are equal if their numbers are."""

    array: np.ndarray = field(repr=False)

    @cached_property
    def digest(self) -> str:
        known = np.where(np.isnan(self.array), np.inf, self.array)
        return hashlib.sha256(repr(known.shape).encode() + known.tobytes()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Listed) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"<{self.array.size} listed values, {self.digest[:8]}>"

    @property
    def typical(self) -> float:
        return float(np.sort(self.array[~np.isnan(self.array)])[self.count // 2])

    @cached_property
    def count(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.array)))

    @property
    def extremes(self) -> tuple[float, float]:
        return float(np.nanmin(self.array)), float(np.nanmax(self.array))


Varied = Normal | Uniform | Listed
Value = float | Varied


def typical(value: Value) -> float:
    """One number that can stand for it in a check or a table."""
    return value.typical if isinstance(value, Varied) else value


def extremes(value: Value) -> tuple[float, float]:
    return value.extremes if isinstance(value, Varied) else (value, value)
