"""How much memory and disk a run needs, known before anything is built."""

from dataclasses import dataclass

from pynn_net.backends.traits import Traits
from pynn_net.description.blocks import RECORDED_BLOCKS
from pynn_net.description.experiment import Experiment
from pynn_net.description.phases import Cue, Training
from pynn_net.description.values import format_duration
from pynn_net.equations.definition import Definition
from pynn_net.simulation.pieces import rows_per_piece

# While a piece of the weights is made or read, it also exists as a matrix and as lists.
_BYTES_PER_PIECE_ENTRY = 40
_BYTES_PER_NEURON = 4000
_BYTES_PER_STORED_SPIKE = 8
_RESTING_RATE_HZ = 1.0


def format_bytes(count: float) -> str:
    return f"{count / 1e9:.2f} GB" if count >= 1e9 else f"{count / 1e6:.{count < 1e7:d}f} MB"


@dataclass(frozen=True)
class Demands:
    experiment: Experiment
    traits: Traits

    @property
    def synapses(self) -> int:
        """With random wiring, the expected number."""
        network = self.experiment.network
        inputs = network.size - 1 if network.in_degree is None else network.in_degree
        return round(
            network.size * inputs * (1 if network.probability is None else network.probability)
        )

    def memory_per_rank(self, rank_count: int) -> float:
        network, stock = self.experiment.network, self.experiment.generators.stock
        per_synapse = sum(
            share
            * self.traits.bytes_per_synapse(rule, rule in stock, network.wiring == "all-to-all")
            for share, rule in self._shares
        )
        pieces = (
            min(network.size, rows_per_piece(network.size)) * network.size * _BYTES_PER_PIECE_ENTRY
        )
        fixed = self.traits.base_bytes + network.size * _BYTES_PER_NEURON + pieces
        return fixed + self.synapses * per_synapse / rank_count

    @property
    def _shares(self) -> list[tuple[float, Definition]]:
        """Of all synapses, for each pair of kinds, with its rule."""
        counts, size = self.experiment.network.counts, self.experiment.network.size
        rules = self.experiment.equations.rules
        return [
            (counts[pre] * counts[post] / size**2, x.definition) for (pre, post), x in rules.items()
        ]

    @property
    def _spikes(self) -> float:
        per_neuron = 0.0
        for phase in self.experiment.phases:
            rate = _RESTING_RATE_HZ
            if isinstance(phase, Training | Cue):
                driven = (
                    phase.duration / (phase.duration + phase.pause) if type(phase) is Cue else 1
                )
                memories = self.experiment.memories
                rate += driven * phase.drive * (memories.coding_level or 1 / memories.count)
            per_neuron += phase.length / 1000 * rate
        return per_neuron * self.experiment.network.size

    @property
    def rough_seconds(self) -> float:
        """Good for ordering runs by length, and no more."""
        size = self.experiment.network.size
        return 25e-9 * (
            self.experiment.total_steps * size + 2 * self._spikes * self.synapses / size
        )

    @property
    def disk(self) -> float:
        experiment, record = self.experiment, self.experiment.record
        size, steps = experiment.network.size, experiment.total_steps
        inner = {step for step in map(experiment.steps, record.snapshots) if 0 < step < steps}
        matrices = len(inner) + 3  # also the first, the last, and a checkpoint
        values = matrices * size**2 + steps * sum(map(len, record.traces.values()))
        stock = experiment.generators.stock
        for share, rule in self._shares:  # a checkpoint has all that a synapse keeps
            values += round(share * size**2) * self.traits.checkpoint_matrices(rule, rule in stock)
        if record.block_means_every:
            columns = len(RECORDED_BLOCKS) + 2 + experiment.memories.count
            values += steps // experiment.steps(record.block_means_every) * columns
        return 8 * values + self._spikes * _BYTES_PER_STORED_SPIKE

    def describe(self, rank_count: int) -> str:
        experiment = self.experiment
        counts = experiment.network.counts
        rows = {
            "neurons": "{} ({} E, {} H, {} A)".format(sum(counts), *counts),
            "synapses": self.synapses,
            "simulated time": format_duration(experiment.total_steps * experiment.model.dt),
            "ranks": rank_count,
            "memory per rank": format_bytes(self.memory_per_rank(rank_count)),
            "disk": format_bytes(self.disk),
        }
        return "\n".join(f"{name:16} {value}" for name, value in rows.items())
