"""When a script has stimulated its cells, so that a capture can tell stimuli from rest."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np


class Pulse(NamedTuple):
    """A stimulus that acts after step ``start``, and up to ``stop``."""

    start: int
    stop: int
    is_driven: np.ndarray  # a mask of the log's cells


class DriveLog:
    """Follows the strength of some cells' drive since time 0.

    The weakest that a cell ever has is its background, and anything more is a stimulus.
    """

    def __init__(self) -> None:
        self._weakest = np.empty(0)
        self._weakest_since = np.empty(0, int)  # before that step, the cell had more
        self._changes: list[tuple[int, bytes]] = []  # the step, and who has more than so far

    def note(self, step: int, strengths: np.ndarray) -> None:
        """Log the drives after a step. An infinite one is always a stimulus; step 0 starts anew."""
        strengths = np.abs(strengths)
        if not step or not self._changes:
            self._weakest = np.zeros(len(strengths)) if step else strengths  # none before that
            self._weakest_since, self._changes = np.zeros(len(strengths), int), []
        self._weakest_since[strengths < self._weakest] = step
        self._weakest = np.minimum(self._weakest, strengths)
        above = np.packbits((strengths > self._weakest) | np.isinf(strengths)).tobytes()
        if not self._changes or above != self._changes[-1][1]:
            self._changes.append((step, above))

    def pulses(self, end: int) -> Iterator[Pulse]:
        """The stimuli up to the step ``end``, which may overlap."""
        for step in np.unique(self._weakest_since[self._weakest_since > 0]).tolist():
            yield Pulse(0, step, self._weakest_since == step)
        stops = [step for step, _ in self._changes[1:]]
        for (start, above), stop in zip(self._changes, [*stops, end], strict=False):
            if any(above):
                bits = np.unpackbits(np.frombuffer(above, np.uint8), count=len(self._weakest))
                yield Pulse(start, stop, bits.astype(bool))


def turning_points(first: int, count: int, steps: np.ndarray) -> list[int]:
    """The step ``first``, and those of the given steps that lie in the ``count`` after it."""
    return [
        first,
        *np.unique(steps[(steps > first) & (steps < first + count)]).astype(int).tolist(),
    ]
