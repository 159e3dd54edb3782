"""Where the neurons are, how far apart, and how long a spike takes from one to another."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from pynn_net.circuit.draws import Purpose, key_of, pair_uniforms, stream
from pynn_net.circuit.layout import Layout
from pynn_net.circuit.values import Listed, Matrix, Normal, Uniform, Value, extremes, typical
from pynn_net.errors import PynnNetError
from pynn_net.schema.values import format_duration, nearest_steps

_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
DIMENSIONS = {"line": 1, "ring": 1, "sheet": 2, "torus": 2}
MAX_DELAY_STEPS = 10_000

Pairs = tuple[np.ndarray, np.ndarray]  # sources and targets
Sides = tuple[tuple[str, ...], tuple[str, ...]]  # the presynaptic and postsynaptic populations


@dataclass(frozen=True)
class Space:
    positions: Listed  # as [neuron, coordinate]
    wraps: bool  # each coordinate goes round, from 1 back to 0

    @property
    def dimensions(self) -> int:
        return self.positions.array.shape[1]

    @classmethod
    def of(cls, shape: str | None, size: int, positions: np.ndarray | None) -> Self:
        """The space of a population. Without ``positions``, neurons are spread over the shape."""
        if positions is None:
            positions = _evenly(size, DIMENSIONS[str(shape)])
        return cls(Listed(positions), wraps=shape in ("ring", "torus"))


def _evenly(size: int, dimensions: int) -> np.ndarray:
    """Evenly spread positions. On a sheet they are a square grid if possible, or a lattice."""
    neurons, side = np.arange(size), math.isqrt(size)
    if dimensions == 1:
        return (neurons[:, None] + 0.5) / size
    if side**2 == size:
        return (np.column_stack([neurons % side, neurons // side]) + 0.5) / side
    return np.column_stack([(neurons + 0.5) * _GOLDEN_RATIO % 1, (neurons + 0.5) / size])


def distances(first: np.ndarray, second: np.ndarray, wraps: bool) -> np.ndarray:
    """The distance between each row of one array of positions and that row of another."""
    apart = np.abs(first - second)
    return np.linalg.norm(np.minimum(apart, 1 - apart) if wraps else apart, axis=-1)


@dataclass(frozen=True)
class Delay:
    """A delay of ``base + per_distance * distance`` ms, on the nearest step and at least one."""

    base: Value
    dt: float
    per_distance: float = 0.0
    farthest: float = 0.0
    sides: Sides = ((), ())  # of a matrix

    @property
    def shortest(self) -> int:
        """The shortest delay of any synapse, in steps."""
        return int(self._in_steps(extremes(self.base)[0]))

    @property
    def longest(self) -> int:
        """The longest delay of any synapse, in steps."""
        longest = extremes(self.base)[1] + self.per_distance * self.farthest
        return int(self._in_steps(min(longest, 2**30 * self.dt)))

    @property
    def has_gaps(self) -> bool:
        """Whether the delays are a matrix that lacks one for some pair."""
        return isinstance(self.base, Matrix) and len(self.base.array) < math.prod(self.base.shape)

    def steps_of(self, pairs: Pairs, family: str, layout: Layout, seed: int) -> np.ndarray:
        """The delay in steps of each of these synapses, or one number for all."""
        ms = values_of(self.base, pairs, self.sides, layout, (seed, Purpose.DELAYS, family))
        for place in np.flatnonzero(np.isnan(ms))[:1]:
            raise PynnNetError(
                f"The matrix of delays needs a value from {format_duration(self.dt)} to "
                f"{format_duration(MAX_DELAY_STEPS * self.dt)} for the synapse from neuron "
                f"{pairs[0][place]} to neuron {pairs[1][place]}."
            )
        if self.per_distance and len(pairs[0]):
            assert layout.positions is not None
            wraps = layout.populations[layout.kinds[pairs[0][0]]].wraps
            apart = distances(layout.positions[pairs[0]], layout.positions[pairs[1]], wraps)
            ms = ms + self.per_distance * apart
        return self._in_steps(ms)

    def _in_steps(self, ms: np.ndarray | float) -> np.ndarray:
        return np.maximum(1, nearest_steps(ms, self.dt)).astype(np.int32)


def values_of(
    value: Value, pairs: Pairs, sides: Sides, layout: Layout, place: tuple[int, Purpose, str]
) -> np.ndarray:
    """A weight or a delay, for each pair. ``place`` has the seed, the purpose and the family."""
    if isinstance(value, Matrix):
        ends = zip(sides, pairs, strict=True)
        return value.at(*(np.searchsorted(layout.neurons_of(side), x) for side, x in ends))
    if not isinstance(value, Normal | Uniform):
        return np.array(typical(value), float)
    seed, purpose, family = place
    rng = stream(seed, purpose, *key_of(family))
    return value.at(pair_uniforms(rng, *(layout.identities[side] for side in pairs)))
