"""Moves what an experiment records from the network to the stored run."""

from collections import deque
from typing import NamedTuple

import numpy as np

from pynn_net.description.blocks import RECORDED_BLOCKS
from pynn_net.description.experiment import Record
from pynn_net.description.layout import Layout
from pynn_net.kinds import signs
from pynn_net.simulation.network import Network
from pynn_net.simulation.stopwatch import Stopwatch
from pynn_net.store.silences import Silences
from pynn_net.store.writer import RunWriter


class Schedule(NamedTuple):
    """What to record, and at which steps."""

    end: int
    snapshots: list[int]  # besides the first and the last step
    means_every: int  # 0 for never
    traces: dict[str, np.ndarray]
    silences: Silences  # the synapses of a silenced neuron are left out of the means

    @classmethod
    def of(cls, record: Record, end: int, dt: float, silences: Silences) -> "Schedule":
        snapshots = [round(time / dt) for time in record.snapshots]
        means_every = round((record.block_means_every or 0) / dt)
        return cls(end, snapshots, means_every, record.traces, silences)


class Recorder:
    """All ranks make the same calls; only the first has a writer."""

    def __init__(
        self, schedule: Schedule, layout: Layout, network: Network, writer: RunWriter | None
    ) -> None:
        self._network, self._writer, self._layout = network, writer, layout
        end, snapshots, self._means_every, self._traces, self._silences = schedule
        self._snapshots = deque(sorted(step for step in {0, end, *snapshots} if step <= end))
        self._next_means = 0 if self._means_every else end + 1
        self._collected_step = self._weights_step = -1
        self.stopwatch = Stopwatch()
        network.record(self._traces)
        if self._means_every:
            self._prepare_means()

    def go_on_from(self, step: int) -> None:
        self._snapshots = deque(later for later in self._snapshots if later > step)
        if self._means_every:
            self._next_means = (step // self._means_every + 1) * self._means_every
        self._collected_step = self._weights_step = step

    @property
    def next_step(self) -> int:
        return min(self._snapshots[0], self._next_means)

    def record_due(self, step: int) -> None:
        if step == self._next_means:
            with self.stopwatch.on("block_means"):
                means = self._means(step)
            self._add(mean_steps=np.array([step]), means=means[None])
            self._next_means += self._means_every
        if step == self._snapshots[0]:
            self._write_weights(self._snapshots.popleft(), is_snapshot=True)

    def collect_activity(self, step: int) -> None:
        if step == self._collected_step:
            return
        steps, neurons = self._network.take_spikes()
        self._add(spike_steps=steps.astype(np.int32), spike_neurons=neurons.astype(np.int32))
        first, arrays = self._collected_step + 1, {}
        for name, neurons in self._traces.items():
            times, values = (
                ("voltage_steps", "voltage") if name == "v" else ("state_steps", f"state/{name}")
            )
            arrays[times] = np.arange(first, step + 1)
            arrays[values] = self._network.take_trace(name, neurons, first)
        self._add(**arrays)
        self._collected_step = step
        if self._writer:
            self._writer.spill(step)

    def checkpoint(self, step: int) -> None:
        self.collect_activity(step)
        if step != self._weights_step:
            self._write_weights(step, is_snapshot=False)
        if self._writer:
            self._writer.spill(step, always=True)
        with self.stopwatch.on("writing_weights"):
            state = self._network.state()
            if self._writer:
                self._writer.add_note(self._network.doubt)
                self._writer.add_seconds(self.stopwatch.take())
                self._writer.commit(step, state, finished=not self._snapshots)
            else:
                for matrix in state.matrices.values():
                    deque(matrix.pieces, maxlen=0)

    def _add(self, **arrays: np.ndarray) -> None:
        if self._writer:
            self._writer.add(**arrays)

    def _write_weights(self, step: int, is_snapshot: bool) -> None:
        self._network.catch_up()
        with self.stopwatch.on("writing_weights"):
            rows = self._network.weight_rows()
            if self._writer:
                self._writer.write_weights(step, self._layout.size, rows, is_snapshot)
            else:
                deque(rows, maxlen=0)
        self._weights_step = step

    def _prepare_means(self) -> None:
        groups = self._layout.groups
        self._block_of_pair = np.full((len(groups), len(groups)), len(RECORDED_BLOCKS))
        for number, block in enumerate(RECORDED_BLOCKS):
            self._block_of_pair[groups.pairs(block)] = number
        self._count_synapses(np.ones(self._layout.size, bool))

    def _count_synapses(self, living: np.ndarray) -> None:
        counts = self._network.synapse_counts(living)
        totals = self._totals(counts, counts)
        self._living, self._counts = living, np.where(totals > 0, totals, np.nan)

    def _means(self, step: int) -> np.ndarray:
        living = self._silences.living_at(round(step * self._network.dt, 9))
        if not np.array_equal(living, self._living):
            self._count_synapses(living)
        sums = self._network.weight_sums(living)
        return self._totals(sums * signs(self._layout.groups.kinds)[:, None], sums) / self._counts

    def _totals(self, magnitudes: np.ndarray, signed: np.ndarray) -> np.ndarray:
        """One row of the stored ``means``, before division: blocks, network, each memory."""
        blocks = np.bincount(
            self._block_of_pair.ravel(), magnitudes.ravel(), len(RECORDED_BLOCKS) + 1
        )
        members = self._layout.groups.memories
        return np.concatenate(
            [blocks[:-1], [signed.sum()], (members @ signed * members).sum(axis=1)]
        )
