"""Random streams, one for each purpose, so that no draw depends on ranks or on other draws."""

import enum

import numpy as np
from numpy.typing import ArrayLike
from scipy import special


class Purpose(enum.IntEnum):
    """The values are part of what a seed means: add to them, and never renumber."""

    ETA = 1
    VOLTAGE = 2
    WIRING = 3
    WEIGHTS = 4
    RANDOMISE = 5
    ORDER = 6
    DRIVE = 7
    DAMAGE = 8
    MEMORIES = 9


def stream(seed: int, purpose: Purpose, *place: int) -> np.random.Generator:
    return np.random.default_rng([seed, purpose, *place])


def truncated_normal(uniform: np.ndarray, deviation: ArrayLike, limit: ArrayLike) -> np.ndarray:
    """Turn draws from [0, 1) into normal ones of mean 0 that stay within ``+-limit``."""
    with np.errstate(divide="ignore"):
        kept = special.erf(np.divide(limit, deviation) / np.sqrt(2))
    return np.multiply(deviation, special.ndtri(0.5 + (uniform - 0.5) * kept))
