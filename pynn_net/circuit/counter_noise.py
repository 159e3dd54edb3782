"""The NEST module's random numbers in NumPy, bit for bit, for Brian2 and for recorded currents.

Each is a pure function of a key, a step and a stream, by Threefry-2x32 (Salmon et al. 2011).
``codegen/runtime/vectors/noise.h`` explains the arithmetic.
"""

import numpy as np

_ROTATIONS = (13, 15, 26, 6, 17, 29, 16, 24)
_single = np.float32


def key_for(*place: int) -> int:
    """The key of the draws that are made for one purpose, such as (seed, purpose, name)."""
    return int(np.random.SeedSequence(place).generate_state(1, np.uint64)[0]) >> 1


def uniforms(key: int, steps: np.ndarray, streams: np.ndarray) -> np.ndarray:
    """Numbers from [0, 1), as [step, stream]."""
    high, low = _random_words(key, steps, streams)
    return high * 2.0**-32 + (low >> 11) * 2.0**-53


def normals(key: int, steps: np.ndarray, streams: np.ndarray) -> np.ndarray:
    """Standard normal numbers, as [step, stream]. Two steps share one Box-Muller pair."""
    for_radius, for_angle = _random_words(key, steps // 2, streams)
    uniform = ((for_radius >> 1).astype(_single) + _single(0.5)) * _single(2.0**-31)
    radius = np.sqrt(_single(-2) * _logarithm(uniform))
    angle = for_angle.view(np.int32).astype(_single) * _single(np.pi * 2.0**-32)
    side = np.where(for_angle & 1, _single(-1), _single(1))
    second = radius * side * _sine(_single(np.pi / 2) - np.abs(angle))
    return np.where(steps[:, None] % 2, second, radius * _sine(angle)).astype(float)


def _random_words(key: int, steps: np.ndarray, streams: np.ndarray) -> list[np.ndarray]:
    """Two random 32-bit numbers, each as [step, stream]."""
    steps = np.asarray(steps, np.int64)[:, None]
    first, second = np.uint32(key % 2**32), ((key >> 32) + (steps >> 32)).astype(np.uint32)
    keys = first, second, first ^ second ^ np.uint32(0x1BD11BDA)
    a, b = np.broadcast_arrays(steps.astype(np.uint32), np.asarray(streams).astype(np.uint32))
    for turn in range(6):
        a, b = a + keys[turn % 3], b + keys[(turn + 1) % 3] + np.uint32(turn)
        for bits in _ROTATIONS[turn % 2 * 4 :][:4] if turn < 5 else ():
            a = a + b
            b = (b << bits | b >> 32 - bits) ^ a
    return [a, b]


def _logarithm(x: np.ndarray) -> np.ndarray:
    bits = x.view(np.int32)
    exponent = (bits - _single(np.sqrt(0.5)).view(np.int32)) >> 23
    m = (bits - (exponent << 23)).view(_single)
    y = (m - 1) / (m + 1)
    z = y * y
    series = 2 + z * (_single(2 / 3) + z * (_single(2 / 5) + z * _single(2 / 7)))
    return exponent.astype(_single) * _single(np.log(2)) + y * series


def _sine(x: np.ndarray) -> np.ndarray:
    z = x * x
    tail = _single(1 / 5040) - z * (_single(1 / 362880) - z * _single(1 / 39916800))
    return x * (1 - z * (_single(1 / 6) - z * (_single(1 / 120) - z * tail)))
