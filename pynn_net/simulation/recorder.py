"""Moves what an experiment records from the network to the stored run."""

from collections import deque
from collections.abc import Iterable

import numpy as np

from pynn_net.circuit.groups import recorded_blocks
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.timeline import spans
from pynn_net.simulation.means import BlockMeans
from pynn_net.simulation.network import Network
from pynn_net.simulation.stopwatch import Stopwatch
from pynn_net.store.silences import Silences
from pynn_net.store.writer import RunWriter


class RunRecorder:
    """All ranks make the same calls; only the first has a writer."""

    def __init__(
        self, experiment: Experiment, network: Network, writer: RunWriter | None, can_resume: bool
    ) -> None:
        self._network, self._writer, self._can_resume = network, writer, can_resume
        record, end = experiment.record, experiment.total_steps
        steps = {0, end, *map(experiment.steps, record.snapshots)}
        self._snapshots = deque(sorted(step for step in steps if step <= end))
        self._means_every = experiment.steps(record.block_means_every or 0)
        self._next_means = 0 if self._means_every else end + 1
        self._collected_step = self._weights_step = -1
        self._traces, self.stopwatch = record.traces, Stopwatch()
        network.record(self._traces)
        if self._means_every:
            self._means = BlockMeans(network, recorded_blocks(network.layout))
            phases = ((round(x.start * network.dt, 9), x.phase) for x in spans(experiment))
            self._silences = Silences.of_phases(phases, network.layout)

    def write_wiring(self) -> None:
        synapses = {name: each.synapses() for name, each in self._network.wirings.items()}
        if self._writer:
            self._writer.write_wiring(self._network.layout, synapses)
        else:
            _take_part_in(synapses.values())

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
                means = self._means.now(self._silences.living_at(round(step * self._network.dt, 9)))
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
            state = self._network.state(is_whole=self._can_resume)
            if self._writer:
                self._writer.add_notes(self._network.doubts)
                self._writer.add_seconds(self.stopwatch.take())
                self._writer.commit(step, state, finished=not self._snapshots)
            else:
                _take_part_in(each.pieces for each in state.lists.values())

    def _add(self, **arrays: np.ndarray) -> None:
        if self._writer:
            self._writer.add(**arrays)

    def _write_weights(self, step: int, is_snapshot: bool) -> None:
        self._network.catch_up()
        with self.stopwatch.on("writing_weights"):
            weights = {name: each.values("weight") for name, each in self._network.wirings.items()}
            if self._writer:
                self._writer.write_weights(step, weights, is_snapshot)
            else:
                _take_part_in(each.pieces for each in weights.values())
        self._weights_step = step


def _take_part_in(lists: Iterable[Iterable[object]]) -> None:
    """A rank that does not write must still send its share of each piece, in the same order."""
    for pieces in lists:
        deque(pieces, maxlen=0)
