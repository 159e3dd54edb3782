"""Weights are handled a few presynaptic neurons at a time, so that no process needs them all."""

from collections.abc import Iterator

_ENTRIES_PER_PIECE = 1_000_000


def rows_per_piece(size: int) -> int:
    return max(1, _ENTRIES_PER_PIECE // size)


def pieces(rows: int, size: int) -> Iterator[tuple[int, int]]:
    """The first row of each piece and the row after its last, in a network of this size."""
    step = rows_per_piece(size)
    return ((first, min(first + step, rows)) for first in range(0, rows, step))
