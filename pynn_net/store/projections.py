"""A run's synapses: which there are, in ``wiring.h5``, and their weights at each snapshot.

Both go projection by projection, then by source, then by target. A source that reaches every
target but itself has a *full* row, whose targets are not stored.
"""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import h5py
import numpy as np

from pynn_net.circuit.layout import Layout
from pynn_net.circuit.synapse_lists import ProjectionFacts, Synapses, even_pieces, pieces_of
from pynn_net.errors import PynnNetError
from pynn_net.store.data_files import DataFile
from pynn_net.system.machine import total_memory

_CHUNK = (16_384,)


def write_wiring(
    file: h5py.File, facts: ProjectionFacts, layout: Layout, pieces: Iterable[Synapses]
) -> None:
    pre, is_target = layout.neurons_of(facts.pre), layout.mask_of(facts.post)
    group = file.create_group(facts.name)
    counts = np.zeros(len(pre), int)
    is_full = np.zeros(len(pre), bool)
    index = np.uint16 if layout.size <= 2**16 else np.uint32
    targets = group.create_dataset("targets", (0,), index, maxshape=(None,), chunks=_CHUNK)
    delays = group.create_dataset(
        "delays", (0,), np.uint16, maxshape=(None,), chunks=_CHUNK, fillvalue=1
    )
    for piece in (each for each in pieces if len(each.sources)):
        rows = slice(*np.searchsorted(pre, piece.sources[[0, -1]] + [0, 1]))
        own = np.diff(np.searchsorted(piece.sources, pre[rows]), append=len(piece.sources))
        is_full[rows] = own == is_target.sum() - is_target[pre[rows]]
        is_full[np.searchsorted(pre, piece.sources[piece.sources == piece.targets])] = False
        counts[rows] = own
        if not is_full[rows].all():
            listed = piece.targets[np.repeat(~is_full[rows], own)]
            targets.resize((len(targets) + len(listed),))
            targets[len(targets) - len(listed) :] = listed
        delays.resize((len(delays) + len(piece.delays),))
        if np.any(piece.delays != 1):  # a chunk that is never written takes no room
            delays[-len(piece.delays) :] = piece.delays
    group["row_starts"], group["is_full"] = np.append(0, np.cumsum(counts)), is_full


class StoredProjection:
    """The synapses of one projection, by source and then by target.

    Attributes:
        name: Such as ``"E->all"``.
        weights: ``weights[i]`` has the signed weight of each synapse at snapshot i.
    """

    def __init__(
        self,
        facts: ProjectionFacts,
        layout: Layout,
        dt: float,
        wiring: DataFile,
        snapshots: Sequence[DataFile],
    ) -> None:
        self.name, self.facts, self._layout, self._dt = facts.name, facts, layout, dt
        self._pre, self._post = map(layout.neurons_of, (facts.pre, facts.post))
        self._wiring, self._snapshots = wiring, snapshots
        self.weights = _Lazy(len(snapshots), functools.partial(self._column, name="weights"))

    def __repr__(self) -> str:
        return f"<Projection {self.name}: {len(self)} synapses>"

    def __len__(self) -> int:
        return int(self._rows[0][-1])

    @property
    def sources(self) -> np.ndarray:
        """The presynaptic neuron of each synapse."""
        return self._column(0, "sources")

    @property
    def targets(self) -> np.ndarray:
        """The postsynaptic neuron of each synapse."""
        return self._column(0, "targets")

    @property
    def delays(self) -> np.ndarray:
        """The delay of each synapse, in ms."""
        return np.round(self._column(0, "delays") * self._dt, 9)

    def pieces(self, snapshot: int, sources: np.ndarray | None = None) -> Iterator[Synapses]:
        """All synapses, or those of some sources, with a snapshot's weights, in small pieces.

        Each piece has ``sources``, ``targets``, ``weights``, and ``delays`` in steps.
        """
        every = (self._pre[rows] for rows in pieces_of(self._rows[0]))
        return (
            self.outgoing(snapshot, x if sources is None else np.intersect1d(x, sources))
            for x in every
        )

    def outgoing(self, snapshot: int, neurons: np.ndarray) -> Synapses:
        """The synapses from some neurons, given in ascending order, with a snapshot's weights."""
        rows = np.flatnonzero(np.isin(self._pre, neurons))
        if not len(rows):
            return Synapses.joined([])
        with self._snapshots[snapshot].opened() as file, self._wiring.opened() as wiring:
            runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
            datasets = file[self.name], *(wiring[self.name][x] for x in ("targets", "delays"))
            return Synapses.joined([self._read(run[0], run[-1] + 1, *datasets) for run in runs])

    @functools.cached_property
    def _rows(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each row's first synapse, whether it is full, and its first listed target."""
        with self._wiring.opened() as file:
            starts, is_full = file[f"{self.name}/row_starts"][:], file[f"{self.name}/is_full"][:]
        return starts, is_full, np.append(0, np.cumsum(np.diff(starts) * ~is_full))

    def _read(self, first: int, end: int, weights: Any, listed: Any, delays: Any) -> Synapses:
        starts, is_full, listed_starts = self._rows
        sources = self._pre[first:end]
        counts = np.diff(starts[first : end + 1])
        is_full = is_full[first:end]
        is_other = sources[is_full, None] != self._post
        targets = np.broadcast_to(self._post, is_other.shape)[is_other]
        if not is_full.all():
            in_full_row, of_full_rows = np.repeat(is_full, counts), targets
            targets = np.empty(len(in_full_row), np.int32)
            targets[in_full_row] = of_full_rows
            targets[~in_full_row] = listed[listed_starts[first] : listed_starts[end]]
        own = slice(starts[first], starts[end])
        steps = delays[own] if delays.id.get_storage_size() else 1
        return Synapses.of(np.repeat(sources, counts), targets, weights[own], steps)

    def _column(self, snapshot: int, name: str) -> np.ndarray:
        return np.concatenate([getattr(piece, name) for piece in self.pieces(snapshot)])


class _Lazy(Sequence[np.ndarray]):
    """A list whose entries are read when they are asked for."""

    def __init__(self, length: int, read: Callable[[int], np.ndarray]) -> None:
        self._length, self._read = length, read

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: Any) -> Any:
        chosen = range(self._length)[index]
        return list(map(self._read, chosen)) if isinstance(chosen, range) else self._read(chosen)


class Snapshots(Sequence[np.ndarray]):
    """The weights as matrices: ``weights[i]`` is signed, [post, pre], and NaN without a synapse.

    Where two projections connect the same pair, it has the sum of their weights.
    """

    def __init__(self, projections: list[StoredProjection], snapshots: range, size: int) -> None:
        self._projections, self._snapshots, self._size = projections, snapshots, size

    def __len__(self) -> int:
        return len(self._snapshots)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return Snapshots(self._projections, self._snapshots[index], self._size)
        if 8 * self._size**2 > total_memory():
            raise PynnNetError(
                f"A matrix of {self._size} neurons does not fit in this machine's memory. Use "
                "run.projections, or run.weights.outgoing for some of its neurons."
            )
        matrix = np.empty((self._size, self._size))
        for pre, weights in self.in_pieces(index):
            matrix[pre] = weights
        return matrix.T

    def outgoing(self, index: int, pre: np.ndarray) -> np.ndarray:
        """The weights from some neurons, given in ascending order, as [pre, post]."""
        return self.among(index, np.asarray(pre), np.arange(self._size))

    def among(self, index: int, pre: np.ndarray, post: np.ndarray) -> np.ndarray:
        """The weights from some neurons onto some others, as [pre, post]."""
        snapshot, matrix = self._snapshots[index], np.full((len(pre), len(post)), np.nan)
        rows, columns = np.full((2, self._size), -1, np.int32)
        rows[pre], columns[post] = np.arange(len(pre)), np.arange(len(post))
        for projection in self._projections:
            for part in even_pieces(len(pre), self._size):
                synapses = projection.outgoing(snapshot, pre[part])
                synapses = synapses.chosen(columns[synapses.targets] >= 0)
                places = rows[synapses.sources], columns[synapses.targets]
                before = matrix[places]
                matrix[places] = np.where(
                    np.isnan(before), synapses.weights, before + synapses.weights
                )
        return matrix

    def in_pieces(self, index: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The whole snapshot as (pre, outgoing weights), a few megabytes at a time."""
        for rows in even_pieces(self._size, self._size):
            pre = np.arange(self._size)[rows]
            yield pre, self.outgoing(index, pre)
