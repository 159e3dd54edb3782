"""Moves what an experiment records from the network to the stored run."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from pynn_net.circuit.groups import recorded_blocks
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.timeline import spans
from pynn_net.simulation.means import BlockMeans
from pynn_net.simulation.network import Network
from pynn_net.simulation.stopwatch import Stopwatch
from pynn_net.store.silences import Silences
from pynn_net.store.writer import RunWriter, trace_datasets
from pynn_net.system import ranks


class _Series(NamedTuple):
    """A measure of the weights that is taken at every multiple of some steps."""

    every: int
    measure: Callable[[int], np.ndarray]  # at that step
    steps_name: str  # of its datasets in the stored run
    name: str


class RunRecorder:
    """All ranks make the same calls; only the first has a writer."""

    def __init__(
        self, experiment: Experiment, network: Network, writer: RunWriter | None, can_resume: bool
    ) -> None:
        self._network, self._writer, self._can_resume = network, writer, can_resume
        self._snapshots = deque(experiment.snapshot_steps)
        self._recorded_step = self._collected_step = self._weights_step = -1
        self._traces, self.stopwatch = experiment.record.traces, Stopwatch()
        network.record(self._traces)
        self._series = [*self._block_means(experiment), *self._single_synapses(experiment)]

    def _block_means(self, experiment: Experiment) -> Iterator[_Series]:
        network = self._network
        if not (every := experiment.steps(experiment.record.block_means_every or 0)):
            return
        means = BlockMeans(network, recorded_blocks(network.layout))
        silences = Silences.of_spans(spans(experiment), network.layout, network.dt)

        def measure(step: int) -> np.ndarray:
            with self.stopwatch.on("block_means"):
                return means.now(silences.living_at(round(step * network.dt, 9)))

        yield _Series(every, measure, "mean_steps", "means")

    def _single_synapses(self, experiment: Experiment) -> Iterator[_Series]:
        if not (every := experiment.steps(experiment.record.synapses_every or 0)):
            return
        pairs = np.array(experiment.record.synapses)
        readers = [each.reader_of(pairs) for each in self._network.wirings.values()]

        def measure(step: int) -> np.ndarray:
            return ranks.total(np.sum([read() for read in readers], axis=0))

        yield _Series(every, measure, "synapse_steps", "synapses")

    def write_wiring(self) -> None:
        synapses = {name: each.synapses() for name, each in self._network.wirings.items()}
        if self._writer:
            self._writer.write_wiring(self._network.layout, synapses)
        else:
            _take_part_in(synapses.values())

    def go_on_from(self, step: int) -> None:
        self._snapshots = deque(later for later in self._snapshots if later > step)
        self._recorded_step = self._collected_step = self._weights_step = step

    @property
    def next_step(self) -> int:
        samples = ((self._recorded_step // each.every + 1) * each.every for each in self._series)
        return min([self._snapshots[0], *samples])

    def record_due(self, step: int) -> None:
        self._sample(step)
        if step == self._snapshots[0]:
            self._write_weights(self._snapshots.popleft(), is_snapshot=True)
        self._recorded_step = step

    def record_again(self, step: int) -> None:
        """Add a second snapshot at the last checkpoint's step, since the weights have changed."""
        self._sample(step)
        self._write_weights(step, is_snapshot=True)

    def _sample(self, step: int) -> None:
        for each in (x for x in self._series if step % x.every == 0):
            self._add(**{each.steps_name: np.array([step]), each.name: each.measure(step)[None]})

    def collect_activity(self, step: int) -> None:
        if step == self._collected_step:
            return
        steps, neurons = self._network.take_spikes()
        self._add(spike_steps=steps.astype(np.int32), spike_neurons=neurons.astype(np.int32))
        first = self._collected_step + 1
        traces = {x: self._network.take_trace(x, y, first) for x, y in self._traces.items()}
        self._add(**trace_datasets(np.arange(first, step + 1), traces))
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
