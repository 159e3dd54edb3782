"""Where the neurons of a population are, and how far apart."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from pynn_net.circuit.values import Listed

_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
DIMENSIONS = {"line": 1, "ring": 1, "sheet": 2, "torus": 2}


@dataclass(frozen=True)
class Space:
    positions: Listed  # as [neuron, coordinate]
    wraps: bool  # each coordinate goes round, from 1 back to 0

    @property
    def dimensions(self) -> int:
        return self.positions.array.shape[1]

    @classmethod
    def of(cls, shape: str | None, size: int, positions: np.ndarray | None) -> Self:
        """Without ``positions``, the neurons are spread evenly over the shape."""
        if positions is None:
            positions = _evenly(size, DIMENSIONS[str(shape)])
        return cls(Listed(positions), wraps=shape in ("ring", "torus"))


def _evenly(size: int, dimensions: int) -> np.ndarray:
    """On a sheet, that is a square grid row by row if the size allows one, or else a lattice."""
    neurons, side = np.arange(size), math.isqrt(size)
    if dimensions == 1:
        return (neurons[:, None] + 0.5) / size
    if side**2 == size:
        return (np.column_stack([neurons % side, neurons // side]) + 0.5) / side
    return np.column_stack([(neurons + 0.5) * _GOLDEN_RATIO % 1, (neurons + 0.5) / size])


def distances(first: np.ndarray, second: np.ndarray, wraps: bool) -> np.ndarray:
    """Between the rows of two arrays of positions."""
    apart = np.abs(first - second)
    return np.linalg.norm(np.minimum(apart, 1 - apart) if wraps else apart, axis=-1)
