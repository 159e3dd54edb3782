"""Random streams, one for each purpose, so that no draw depends on ranks or on other draws."""

import enum
import hashlib

import numpy as np
from numpy.typing import ArrayLike
from scipy import special


class Purpose(enum.IntEnum):
    """What a stream is drawn for. The numbers decide what a seed gives, so never change one."""

    ETA = 1
    VOLTAGE = 2
    WIRING = 3
    WEIGHTS = 4
    RANDOMISE = 5
    ORDER = 6
    DRIVE = 7
    DAMAGE = 8
    MEMORIES = 9
    NEURON_VALUES = 10
    CONNECTIONS = 11
    SYNAPSE_WEIGHTS = 12
    DELAYS = 13
    INPUT = 14
    SILENCE = 15
    CORRUPTION = 16


def stream(seed: int, purpose: Purpose, *place: int) -> np.random.Generator:
    return np.random.default_rng([seed, purpose, *place])


def key_of(name: str) -> tuple[int, ...]:
    """The place of a name among the streams. The empty name adds nothing to a place."""
    if not name:
        return ()
    return (int.from_bytes(hashlib.sha256(name.lower().encode()).digest()[:8]),)


def pair_uniforms(rng: np.random.Generator, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A draw from (0, 1) for each pair of 32-bit numbers, whatever other pairs are asked for.

    The stream only supplies a key, with which the pair is scrambled as in SplitMix64.
    """
    bits = (first.astype(np.uint64) << np.uint64(32)) | second.astype(np.uint64)
    for key in rng.integers(2**64, size=2, dtype=np.uint64):
        bits += key
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
        bits ^= bits >> np.uint64(31)
    return ((bits >> np.uint64(12)) + 0.5) / 2**52


def truncated_normal(uniform: np.ndarray, deviation: ArrayLike, limit: ArrayLike) -> np.ndarray:
    """Turn draws from [0, 1) into normal ones of mean 0 that stay within ``+-limit``."""
    with np.errstate(divide="ignore"):
        kept = special.erf(np.divide(limit, deviation) / np.sqrt(2))
    return np.multiply(deviation, special.ndtri(0.5 + (uniform - 0.5) * kept))
