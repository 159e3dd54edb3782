"""How much memory and disk a run needs, known before anything is built."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pynn_net.backends.traits import SynapseKind, Traits
from pynn_net.circuit.parts import Projection
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.timeline import spans
from pynn_net.schema.phases import Cue, Damage, Training
from pynn_net.schema.values import format_duration

# While a piece of the synapses is made or read, it also exists as several lists.
_BYTES_PER_PIECE_ENTRY, _ENTRIES_PER_PIECE = 60, 1_000_000
_BYTES_PER_NEURON = 4000
_BYTES_PER_PLASTIC_ROW, _BYTES_PER_STATIC_ROW = 230, 8  # one for each source and delay
_BYTES_PER_STORED_SPIKE = 8
_RESTING_RATE_HZ, _DRIVEN_RATE_HZ = 1.0, 50.0  # the latter if the drive is not given as a rate


def format_bytes(count: float) -> str:
    return f"{count / 1e9:.2f} GB" if count >= 1e9 else f"{count / 1e6:.{count < 1e7:d}f} MB"


@dataclass(frozen=True)
class Demands:
    experiment: Experiment
    traits: Traits

    @cached_property
    def _counts(self) -> list[tuple[Projection, float]]:
        """Each projection, with the number of synapses to expect."""
        circuit = self.experiment.circuit
        return [(x, x.source.expected_count(*circuit.sizes_of(x))) for x in circuit.bundles]

    @property
    def synapses(self) -> int:
        """With random wiring, the expected number."""
        return round(sum(count for _, count in self._counts))

    def memory_per_rank(self, rank_count: int) -> float:
        stock, size, shared_out = self.experiment.generators.stock, self.experiment.size, 0.0
        is_damaged = any(isinstance(phase, Damage) for phase in self.experiment.phases)
        for projection, count in self._counts:
            rule = projection.rule.definition if projection.rule else None
            source, populations = projection.source, self.experiment.circuit.populations
            is_stock = rule in stock or any(populations[x].neuron in stock for x in projection.post)
            delays = source.delay.longest - source.delay.shortest + 1
            kind = SynapseKind(
                rule,
                is_stock,
                has_full_rows=source.is_all_to_all and delays == 1,
                has_one_weight=source.has_one_weight and not is_damaged,
            )
            shared_out += count * self.traits.bytes_per_synapse(kind)
            rows = min(count, delays * self.experiment.circuit.sizes_of(projection)[0])
            shared_out += rows * (_BYTES_PER_PLASTIC_ROW if rule else _BYTES_PER_STATIC_ROW)
        pieces = min(size**2, _ENTRIES_PER_PIECE) * _BYTES_PER_PIECE_ENTRY
        return self.traits.base_bytes + size * _BYTES_PER_NEURON + pieces + shared_out / rank_count

    def _spikes_after(self, step: int) -> float:
        per_neuron = 0.0
        for span in spans(self.experiment):
            phase, steps = span.phase, max(0, span.stop - max(span.start, step))
            rate = _RESTING_RATE_HZ
            if isinstance(phase, Training | Cue):
                share = phase.duration / (phase.duration + phase.pause) if type(phase) is Cue else 1
                memories = self.experiment.memories
                driven = phase.drive if phase.drive.unit == "Hz" else _DRIVEN_RATE_HZ
                rate += share * driven * (memories.coding_level or 1 / memories.count)
            per_neuron += steps * self.experiment.model.dt / 1000 * rate
        return per_neuron * self.experiment.size

    @property
    def rough_seconds(self) -> float:
        """Good for ordering runs by length, and no more."""
        size = self.experiment.size
        return 25e-9 * (
            self.experiment.total_steps * size + 2 * self._spikes_after(0) * self.synapses / size
        )

    def disk_after(self, step: int) -> float:
        """The bytes that the run adds to what it has stored by that step."""
        experiment = self.experiment
        record = self.experiment.record
        steps = self.experiment.total_steps - step
        snapshots = sum(each >= step for each in experiment.snapshot_steps)
        values: float = steps * sum(map(len, record.traces.values()))
        stock = experiment.generators.stock
        for projection, count in self._counts:
            values += count * (snapshots + 1)  # and a checkpoint
            if rule := projection.rule:  # which has all that a synapse keeps
                values += count * self.traits.checkpoint_values(
                    rule.definition, rule.definition in stock
                )
            listed = (not projection.source.is_all_to_all) + (projection.source.delay.longest > 1)
            values += 0 if step else count * listed / 4  # a target or a delay takes two bytes
        if record.synapses_every:
            values += steps // experiment.steps(record.synapses_every) * (len(record.synapses) + 1)
        if record.block_means_every:
            columns = 4 * len(experiment.circuit.populations) + 2 + experiment.memories.count
            values += steps // experiment.steps(record.block_means_every) * columns
        for table in () if step else experiment.translation.reader.tables.values():
            is_dense = isinstance(table.numbers, np.ndarray)
            values += table.numbers.size * (1 if is_dense else 1.5)  # with a target for each value
        return 8 * values + self._spikes_after(step) * _BYTES_PER_STORED_SPIKE

    def describe(self, rank_count: int) -> str:
        experiment = self.experiment
        sizes = (f"{each.size} {name}" for name, each in experiment.circuit.populations.items())
        rows = {
            "neurons": f"{experiment.size} ({', '.join(sizes)})",
            "synapses": self.synapses,
            "simulated time": format_duration(experiment.total_steps * experiment.model.dt),
            "ranks": rank_count,
            "memory per rank": format_bytes(self.memory_per_rank(rank_count)),
            "disk": format_bytes(self.disk_after(0)),
        }
        return "\n".join(f"{name:16} {value}" for name, value in rows.items())
