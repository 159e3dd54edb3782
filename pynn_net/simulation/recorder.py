"""Moves what an experiment records from the network to the stored run."""

import contextlib
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from pynn_net.backends.pynn.synapse_store import WEIGHT_SUM_UNIT
from pynn_net.circuit.groups import groups_of, recorded_blocks
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.timeline import spans
from pynn_net.simulation.network import Network
from pynn_net.simulation.wiring import Wiring
from pynn_net.store.silences import Silences
from pynn_net.store.writer import RunWriter, trace_datasets
from pynn_net.system import ranks

_Measure = Callable[[Wiring, np.ndarray, tuple[int, int]], np.ndarray]


class Stopwatch:
    """Books each moment of wall time to the innermost account that is open."""

    def __init__(self) -> None:
        self._seconds: dict[str, float] = defaultdict(float)
        self._open: list[str] = []
        self._since = 0.0

    @contextlib.contextmanager
    def on(self, account: str) -> Iterator[None]:
        self._book()
        self._open.append(account)
        try:
            yield
        finally:
            self._book()
            self._open.pop()

    def take(self) -> dict[str, float]:
        """The seconds since the last call."""
        self._book()
        seconds = dict(self._seconds)
        self._seconds.clear()
        return seconds

    def _book(self) -> None:
        before, self._since = self._since, time.perf_counter()
        if self._open:
            self._seconds[self._open[-1]] += self._since - before


class BlockMeansMeter:
    """Measures the mean weights of a running network, for ``record.block_means_every``."""

    def __init__(self, network: Network, blocks: list[str]) -> None:
        self._network, self._groups, self._count = network, groups_of(network.layout), len(blocks)
        self._block_of_pair = np.full((len(self._groups), len(self._groups)), len(blocks))
        for number, block in enumerate(blocks):
            self._block_of_pair[self._groups.pairs(block)] = number
        self._living = np.zeros(0, bool)

    def now(self, living: np.ndarray) -> np.ndarray:
        """One row of the stored ``means``, of the synapses between the neurons of that mask."""
        if not np.array_equal(living, self._living):
            counts = self._by_groups(Wiring.synapse_counts, living)[1]
            totals = self._totals(counts, counts)
            self._living, self._counts = living, np.where(totals > 0, totals, np.nan)
        magnitudes, signed = self._by_groups(Wiring.weight_sums, living) * WEIGHT_SUM_UNIT
        return self._totals(magnitudes, signed) / self._counts

    def _by_groups(self, measure: _Measure, living: np.ndarray) -> np.ndarray:
        """Sums for each [pre, post] pair of groups: times each projection's sign, and plain."""
        count = len(self._groups)
        group_of = np.where(living, self._groups.of_neuron, count)  # one more, for the others
        sums = np.zeros((2, count + 1, count + 1), np.int64)
        for wiring in self._network.wirings.values():
            own = measure(wiring, group_of, (count + 1, count + 1))
            sums += [wiring.facts.sign * own, own]
        return ranks.total(sums)[:, :-1, :-1]

    def _totals(self, magnitudes: np.ndarray, signed: np.ndarray) -> np.ndarray:
        """The sums of each block, of the whole network, and inside each memory."""
        blocks = np.bincount(self._block_of_pair.ravel(), magnitudes.ravel(), self._count + 1)
        members = self._groups.memories
        return np.concatenate(
            [blocks[:-1], [signed.sum()], (members @ signed * members).sum(axis=1)]
        )


class _SampledMeasure(NamedTuple):
    """A measure of the weights that is taken at every multiple of some steps."""

    every: int
    measure: Callable[[int], np.ndarray]  # at that step
    steps_name: str  # of its datasets in the stored run
    name: str


class RunRecorder:
    """Records a run. All ranks make the same calls, and only the first has a writer."""

    def __init__(
        self, experiment: Experiment, network: Network, writer: RunWriter | None, can_resume: bool
    ) -> None:
        self._network, self._writer, self._can_resume = network, writer, can_resume
        self._snapshots = deque(experiment.snapshot_steps)
        self._recorded_step = self._collected_step = self._weights_step = -1
        self._traces, self.stopwatch = experiment.record.traces, Stopwatch()
        network.record(self._traces)
        self._series = [*self._block_means(experiment), *self._single_synapses(experiment)]

    def _block_means(self, experiment: Experiment) -> Iterator[_SampledMeasure]:
        network = self._network
        if not (every := experiment.steps(experiment.record.block_means_every or 0)):
            return
        means = BlockMeansMeter(network, recorded_blocks(network.layout))
        silences = Silences.of_spans(spans(experiment), network.layout, network.dt)

        def measure(step: int) -> np.ndarray:
            with self.stopwatch.on("block_means"):
                return means.now(silences.living_at(round(step * network.dt, 9)))

        yield _SampledMeasure(every, measure, "mean_steps", "means")

    def _single_synapses(self, experiment: Experiment) -> Iterator[_SampledMeasure]:
        if not (every := experiment.steps(experiment.record.synapses_every or 0)):
            return
        readers = [
            [each.reader_of(name, np.array(pairs)) for each in self._network.wirings.values()]
            for name, pairs in experiment.record.followed.items()
        ]

        def measure(step: int) -> np.ndarray:
            values = [np.sum([read() for read in each], axis=0) for each in readers]
            return ranks.total(np.concatenate(values))

        yield _SampledMeasure(every, measure, "synapse_steps", "synapses")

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
    """Send this rank's share of each piece to the rank that writes them."""
    for pieces in lists:
        deque(pieces, maxlen=0)
