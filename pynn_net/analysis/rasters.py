"""Spikes and weights as pictures need them: with the neurons sorted, and counted in cells."""

from collections.abc import Iterable

import numpy as np

from pynn_net.analysis.streams import ratio
from pynn_net.store.run import Run


def display_rows(run: Run) -> np.ndarray:
    """Each neuron's row: by population, and then by memory with hubs and untrained last.

    Where neurons have positions, or most are in several memories, their own order is the clearer.
    """
    count = run.memories.sum(axis=0)
    memory = np.where(count == 1, run.memories.argmax(axis=0), len(run.memories) + (count == 0))
    keeps_order = np.array([each.dimensions > 0 for each in run.layout.populations])[run.kinds]
    is_sorted = ~keeps_order & has_hubs_apart(run) & shows_memories(run)
    return np.argsort(np.lexsort((memory * is_sorted, run.kinds)))


def has_hubs_apart(run: Run) -> np.bool_:
    """Whether the neurons that memories share are the exception."""
    count = run.memories.sum(axis=0)
    return np.sum(count > 1) <= np.sum(count == 1)


def shows_memories(run: Run) -> bool:
    """Whether the run declares or drives memories, and does not just have the default two."""
    if (
        np.any(run.stimulus_memories >= 0)
        or run.experiment.memories != type(run.experiment.memories)()
    ):
        return True
    return run.experiment.has_paper_network and not run.presentations


def counts_in_cells(
    chunks: Iterable[tuple[np.ndarray, np.ndarray]], edges: np.ndarray, bands: np.ndarray
) -> np.ndarray:
    """Spikes as [band of neurons, bin of time], from ``Run.spike_chunks``.

    A bin holds the times after one of the ``edges`` up to the next. ``bands`` has each neuron's,
    or -1 to leave it out.
    """
    counts = np.zeros((len(edges) - 1, bands.max() + 2), np.int64)
    for times, neurons in chunks:
        ends = np.searchsorted(times, edges, "right")
        if len(filled := np.flatnonzero(np.diff(ends))):
            first, end = filled[0], filled[-1] + 1
            bins = np.repeat(np.arange(end - first), np.diff(ends[first : end + 1]))
            cells = bins * counts.shape[1] + bands[neurons[ends[0] : ends[-1]]] + 1
            counts[first:end] += np.bincount(cells, minlength=counts[first:end].size).reshape(
                end - first, -1
            )
    return counts[:, 1:].T


def even_edges(start: float, stop: float, most: int, dt: float) -> np.ndarray:
    """The edges of at most about so many bins that cover a time, each of the same whole steps."""
    first, last = np.floor(round(start / dt, 6)), np.ceil(round(stop / dt, 6))
    steps = max(1, np.ceil((last - first) / most))
    return np.round(np.arange(first, last + steps, steps) * dt, 9)


def mean_weights(run: Run, snapshot: int, pre: np.ndarray, post: np.ndarray) -> np.ndarray:
    """The mean weight from each band of neurons onto each other, as [post, pre]; NaN without any.

    ``pre`` and ``post`` have each neuron's band, or -1 to leave it out.
    """
    shape = post.max() + 2, pre.max() + 1
    totals, sources = np.zeros((2, shape[0] * shape[1])), np.flatnonzero(pre >= 0)
    for projection in run.projections.values():
        for piece in projection.pieces(snapshot, sources):
            squares = (post[piece.targets] + 1) * shape[1] + pre[piece.sources]
            totals += [np.bincount(squares, x, totals.shape[1]) for x in (piece.weights, None)]
    return ratio(totals[0], totals[1]).reshape(shape)[1:]
