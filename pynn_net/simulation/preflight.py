"""What a run needs of the machine and the back end, and its refusal before anything is built."""

import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from pynn_net.backends.traits import SynapseKind, Traits
from pynn_net.circuit.layout import Layout
from pynn_net.circuit.parts import ProjectionSpec
from pynn_net.circuit.values import Matrix
from pynn_net.equations.definition import Definition
from pynn_net.errors import PynnNetError
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.timeline import events, patterns_in, spans
from pynn_net.experiment.weight_changes import WeightChange
from pynn_net.schema.phases import Cue, Damage, Present, Reseed, Silence, Training
from pynn_net.schema.values import format_duration, parse_duration, whole_steps
from pynn_net.store import migrations
from pynn_net.store.manifest import Manifest, lack_of_exact_state
from pynn_net.store.run import Run
from pynn_net.system import launcher, ranks
from pynn_net.system.machine import free_memory, process_limit

MAX_THREADS = 256
# While a piece of the synapses is made or read, it also exists as several lists.
_BYTES_PER_PIECE_ENTRY, _ENTRIES_PER_PIECE = 60, 1_000_000
_BYTES_PER_NEURON = 4000
_BYTES_PER_PLASTIC_ROW, _BYTES_PER_STATIC_ROW = 230, 8  # one for each source and delay
_BYTES_PER_INPUT_TARGET = 40  # its place and its stream, in Python and in the core, and its noise
# At the peak, while a table is read, checked and stored. A matrix is then kept as its synapses too.
_BYTES_PER_DENSE_ENTRY, _BYTES_PER_SPARSE_ENTRY, _BYTES_PER_LISTED_SYNAPSE = 26, 58, 22
_BYTES_PER_STORED_SPIKE = 8
_RESTING_RATE_HZ, _DRIVEN_RATE_HZ = 1.0, 50.0  # the latter if the drive is not given as a rate


@dataclass(frozen=True)
class Options:
    """How to run. None of this changes the result."""

    threads: int = 1
    checkpoint_every: str | None = None
    progress: bool = True
    should_stop: Callable[[], bool] = lambda: False

    def __post_init__(self) -> None:
        if not 1 <= self.threads <= MAX_THREADS:
            raise PynnNetError(
                f"--threads: {self.threads} is out of range. Use 1 to {MAX_THREADS}."
            )

    def checkpoint_steps(self, dt: float) -> int | None:
        if self.checkpoint_every is None:
            return None
        try:
            if steps := whole_steps(parse_duration(self.checkpoint_every), dt):
                return steps
            raise ValueError("it is zero. Give at least one time step.")
        except ValueError as error:
            raise PynnNetError(f"--checkpoint-every: {error}") from None


def format_bytes(count: float) -> str:
    return f"{count / 1e9:.2f} GB" if count >= 1e9 else f"{count / 1e6:.{count < 1e7:d}f} MB"


@dataclass(frozen=True)
class Demands:
    """The memory, disk and time that a run will need, known before anything is built."""

    experiment: Experiment
    traits: Traits

    @cached_property
    def _counts(self) -> list[tuple[ProjectionSpec, float]]:
        """The projections, each with its expected number of synapses."""
        circuit = self.experiment.circuit
        return [(x, x.source.expected_count(*circuit.sizes_of(x))) for x in circuit.bundles]

    @property
    def synapses(self) -> int:
        """The number of synapses; with random wiring, the expected one."""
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
        on_each = self.traits.base_bytes + size * _BYTES_PER_NEURON + pieces
        return on_each + self._bytes_of_inputs_and_tables + shared_out / rank_count

    @cached_property
    def _bytes_of_inputs_and_tables(self) -> float:
        experiment = self.experiment
        inputs, tables = experiment.circuit.inputs, experiment.translation.reader.tables
        layout = experiment.lay_out() if inputs else None
        targets = sum(len(layout.select(each.to)) for each in inputs.values()) if layout else 0
        total = float(targets * _BYTES_PER_INPUT_TARGET)
        for numbers in (table.numbers for table in tables.values()):
            is_dense = isinstance(numbers, np.ndarray)
            total += numbers.size * (
                _BYTES_PER_DENSE_ENTRY if is_dense else _BYTES_PER_SPARSE_ENTRY
            )
        for projection, count in self._counts:
            is_listed = isinstance(getattr(projection.source, "weight", None), Matrix)
            total += is_listed * count * _BYTES_PER_LISTED_SYNAPSE
        return total

    def _spikes_after(self, step: int) -> float:
        per_neuron = 0.0
        for span in spans(self.experiment):
            phase, steps = span.phase, max(0, span.stop - max(span.start, step))
            rate = _RESTING_RATE_HZ
            if isinstance(phase, Present):
                rate += _DRIVEN_RATE_HZ * patterns_in(phase, self.experiment).shares.mean()
            if isinstance(phase, Training | Cue):
                share = phase.duration / (phase.duration + phase.pause) if type(phase) is Cue else 1
                memories = self.experiment.memories
                driven = (
                    phase.drive
                    if phase.drive.unit == "Hz" and not phase.through
                    else _DRIVEN_RATE_HZ
                )
                rate += share * driven * (memories.coding_level or 1 / memories.count)
            per_neuron += steps * self.experiment.model.dt / 1000 * rate
        return per_neuron * self.experiment.size

    @property
    def rough_seconds(self) -> float:
        """A guess at the wall time, good only for ordering runs by their length."""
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
            values += (
                steps
                // experiment.steps(record.synapses_every)
                * (sum(map(len, record.followed.values())) + 1)
            )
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


def refuse_unmet_options(backend: str, traits: Traits, options: Options) -> None:
    if not traits.is_parallel and ranks.SIZE * options.threads > 1:
        raise PynnNetError(
            f"The {backend} back end runs on one thread, without MPI. "
            "Leave out mpirun and --threads, or use --backend nest."
        )
    launcher.check_thread_limit(options.threads)
    if lack_of_exact_state(backend.lower()) and options.checkpoint_every:
        raise PynnNetError(
            f"The {backend} back end cannot resume from a checkpoint. "
            "Leave out --checkpoint-every, or use --backend nest."
        )


def refuse_what_stock_models_lack(experiment: Experiment, layout: Layout) -> None:
    stock, note = experiment.generators
    for key, what, model in _needs_of_tuned_models(experiment, layout) if stock else ():
        if model in stock:
            raise PynnNetError(
                f"{key}: {what} needs the tuned generator, which does not build {model.label}. "
                f"{note}"
            )


def _needs_of_tuned_models(
    experiment: Experiment, layout: Layout
) -> Iterator[tuple[str, str, Definition]]:
    """The keys that need the tuned generator: each with what it asks for, and of which model."""
    populations = experiment.circuit.populations
    for index, phase in experiment.distinct_phases():
        if isinstance(phase, Silence):
            for kind in np.unique(layout.kinds[layout.select(phase.neurons)]):
                neuron = populations[layout.populations[kind].name].neuron
                yield experiment.phase_key(index), "silence", neuron
        if isinstance(phase, Reseed):
            noisy = (each for each in experiment.circuit.definitions if each.draws_noise)
            yield from (
                (experiment.phase_key(index), "a new seed for noise", each) for each in noisy
            )
    delayed = [x for x in experiment.circuit.bundles if x.source.delay.longest > 1]
    for each in delayed:
        if each.rule:  # NEST would take the delay as dendritic
            key = f"{each.keys.table}.delay"
            yield key, "a plastic synapse with a delay", each.rule.definition
    # NEST gives a spike its weight when it is sent, and not when it arrives.
    changes = (event.change for event in events(experiment, layout)) if delayed else ()
    for change in (each for each in changes if isinstance(each, WeightChange)):
        for each in filter(change.concerns, delayed):
            what = f"changing the delayed weights of {each.name}"
            yield from (("phases", what, populations[name].neuron) for name in each.post)


def refuse_unless_ranks_agree(*request: object) -> None:
    """Refuse ranks that were given different requests, since they would mix their networks."""
    if any(other != request for other in ranks.share(request)):
        raise PynnNetError(
            "The ranks of one run were given different experiments, options or folders. For a "
            "separate run in each process, use `pynn-net sweep`, or `srun --mpi=none`."
        )


def refuse_without_memory(demands: Demands) -> None:
    each, limit = demands.memory_per_rank(ranks.SIZE), process_limit()
    needed, free = each * ranks.on_this_machine(), free_memory()
    if each > limit:
        raise PynnNetError(
            f"The run needs {format_bytes(each)} of memory in each process, and ulimit allows "
            f"{format_bytes(limit)}. Raise that limit, use more ranks, or lower --neurons."
        )
    if needed <= free:
        return
    enough = next((n for n in range(1, 10_000) if demands.memory_per_rank(n) <= free), None)
    spread = f", on {enough} or more ranks with one such machine each" if enough else ""
    raise PynnNetError(
        f"The run needs {format_bytes(needed)} of memory on this machine, and "
        f"{format_bytes(free)} is free. Run it where there is more{spread}, or lower --neurons."
    )


def refuse_without_disk(demands: Demands, folder: Path, earlier: Run | None) -> None:
    existing = next(path for path in (folder.resolve(), *folder.resolve().parents) if path.exists())
    needed = demands.disk_after(earlier.manifest.step if earlier else 0)
    if earlier and earlier.folder.stat().st_dev != existing.stat().st_dev:  # so a fork must copy
        needed += sum((earlier.folder / name).stat().st_size for name in earlier.manifest.files())
    if (free := shutil.disk_usage(existing).free) < needed:
        raise PynnNetError(
            f"The run needs about {format_bytes(needed)} of disk, and {existing} has "
            f"{format_bytes(free)} free. Make room, or ask for less."
        )


def refuse_without_exact_state(folder: Path, manifest: Manifest, action: str) -> None:
    """Refuse a run that cannot be "resumed" or "forked". One without a checkpoint can restart."""
    can_start_again = manifest.backend == "nest" and action == "resumed"
    can_start_again &= manifest.checkpoint is None or manifest.finished
    if manifest.lack_of_exact_state and not can_start_again:
        raise _cannot(action, folder, manifest)


def check_can_go_on(run: Run, experiment: Experiment, folder: Path | None) -> None:
    """Refuse a run that cannot go on in the folder as this experiment, which may be longer."""
    manifest = run.manifest
    if manifest.lack_of_exact_state:
        raise _cannot("resumed", run.folder, manifest)
    past = [span.phase for span in run.spans]
    if run.folder != folder and experiment.phases[: len(past)] != past:
        raise PynnNetError(f"{run.folder} has gone on since this fork of it was asked for.")
    for name in (manifest.checkpoint_file, manifest.weight_files[-1]):
        run.file(name).check()
    migrations.refuse_to_go_on(manifest, run.file(manifest.checkpoint_file), experiment)


def _cannot(action: str, folder: Path, manifest: Manifest) -> PynnNetError:
    return PynnNetError(
        f"{folder} cannot be {action}: {manifest.lack_of_exact_state}. Start a new run from its "
        "weights with --from."
    )
