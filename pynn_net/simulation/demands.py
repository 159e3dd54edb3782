"""How much memory and disk a run needs, known before anything is built."""

import contextlib
import math
import resource
import shutil
from dataclasses import dataclass
from pathlib import Path

import psutil

from pynn_net.backends.traits import Traits
from pynn_net.description.blocks import RECORDED_BLOCKS
from pynn_net.description.experiment import Experiment
from pynn_net.description.phases import Cue, Training
from pynn_net.description.values import format_duration, neuron_indices
from pynn_net.errors import PynnNetError

_MOST_PROJECTIONS = 32
_SMALLEST_PROJECTION = 1_000_000
# While one Projection is made or read, it also exists as a matrix and as lists of addresses.
_MATRIX_BYTES, _ADDRESS_BYTES = 18, 24
_BYTES_PER_NEURON = 6000
_BYTES_PER_STORED_SPIKE = 8
_RESTING_RATE_HZ = 1.0


def rows_per_projection(size: int, rank_count: int) -> int:
    """How many presynaptic neurons share a Projection."""
    rows = max(math.ceil(size / _MOST_PROJECTIONS), _SMALLEST_PROJECTION // size)
    return rows if rank_count == 1 else min(rows, math.ceil(size / 2))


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
        size = self.experiment.network.size
        share = min(1, rows_per_projection(size, rank_count) / size)
        per_synapse = self.traits.bytes_per_synapse + share * _ADDRESS_BYTES
        fixed = self.traits.base_bytes + size * _BYTES_PER_NEURON + share * size**2 * _MATRIX_BYTES
        return fixed + self.synapses * per_synapse / rank_count

    @property
    def _spikes(self) -> float:
        per_neuron = 0.0
        for phase in self.experiment.phases:
            rate = _RESTING_RATE_HZ
            if isinstance(phase, Training | Cue):
                rate += phase.drive / self.experiment.memories.count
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
        values = matrices * size**2 + steps * len(neuron_indices(record.voltage))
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

    def refuse_without_memory(self, rank_count: int, ranks_here: int) -> None:
        needed, free = self.memory_per_rank(rank_count) * ranks_here, free_memory()
        if needed <= free:
            return
        enough = next((n for n in range(1, 10_000) if self.memory_per_rank(n) <= free), None)
        spread = f", on {enough} or more ranks with one such machine each" if enough else ""
        raise PynnNetError(
            f"The run needs {format_bytes(needed)} of memory on this machine, and "
            f"{format_bytes(free)} is free. Run it where there is more{spread}, or lower --neurons."
        )

    def refuse_without_disk(self, folder: Path) -> None:
        existing = next(
            path for path in (folder.resolve(), *folder.resolve().parents) if path.exists()
        )
        if (free := shutil.disk_usage(existing).free) < self.disk:
            raise PynnNetError(
                f"The run needs about {format_bytes(self.disk)} of disk, and {existing} has "
                f"{format_bytes(free)} free. Choose another --out, or record less."
            )


def free_memory() -> float:
    """What this process could grow to."""
    return min(
        total_memory(), psutil.virtual_memory().available + psutil.Process().memory_info().rss
    )


def total_memory() -> float:
    """The machine's memory, or the limit that a scheduler or a container sets."""
    limits = [psutil.virtual_memory().total]
    if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
        limits.append(address_space)
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, group = line.split(":", 2)
            name = "memory.limit_in_bytes" if controller == "memory" else "memory.max"
            own = Path("/sys/fs/cgroup", controller, group.lstrip("/"))
            for folder in (own, *own.parents):
                with contextlib.suppress(OSError, ValueError):
                    limits.append(int((folder / name).read_text()))
    return min(limits)
