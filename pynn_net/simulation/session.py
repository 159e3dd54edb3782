"""Starting and resuming a run: refuse what cannot work, take the folder, build, and go."""

import contextlib
import shlex
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pynn_net import ranks
from pynn_net.backends import get_simulator
from pynn_net.description.experiment import Experiment
from pynn_net.description.files import validate
from pynn_net.description.layout import Layout, assign_memories, lay_out
from pynn_net.description.phases import Rest
from pynn_net.description.values import format_duration, parse_duration, whole_steps
from pynn_net.description.weights import FirstWeights, OutgoingWeights
from pynn_net.errors import PynnNetError, Stopped
from pynn_net.simulation.demands import Demands
from pynn_net.simulation.network import Network
from pynn_net.simulation.protocol import Protocol
from pynn_net.simulation.recorder import Recorder
from pynn_net.simulation.stopping import stop_requests
from pynn_net.store.folder import claimed, fresh_folder, locked
from pynn_net.store.manifest import read_manifest
from pynn_net.store.reader import Run, load, stored_experiment
from pynn_net.store.writer import RunWriter, package_versions

MAX_THREADS = 256


@dataclass(frozen=True)
class Options:
    """How to run; none of this changes the result."""

    threads: int = 1
    checkpoint_every: str | None = None
    progress: bool = True
    should_stop: Callable[[], bool] = lambda: False


def start(
    experiment: Experiment, folder: Path | None, backend: str, force: bool, options: Options
) -> Path:
    session = _Session(experiment, backend, options)
    layout, weights = first_network(experiment)
    source = experiment.weights.from_run
    if folder and source and folder.resolve() == Path(source).resolve():
        raise PynnNetError(f"{folder} is the run that the weights come from. Choose another --out.")
    ranks.on_root(lambda: session.demands.refuse_without_disk(folder or Path()))
    session.set_up(0)
    folder = folder or ranks.on_root(lambda: fresh_folder(experiment.name))
    with claimed(folder, force) if ranks.IS_ROOT else contextlib.nullcontext():
        session.simulate_from_start(folder, layout, weights)
    return folder


def resume(folder: Path, rest: str | None, options: Options) -> None:
    backend = read_manifest(folder).backend
    if backend == "imported" or not get_simulator(backend).TRAITS.can_resume:
        raise PynnNetError(
            f"{folder} cannot be resumed: its back end, '{backend}', keeps no exact state. "
            "Start a new run from its weights with --from."
        )
    with locked(folder) if ranks.IS_ROOT else contextlib.nullcontext():
        manifest = ranks.on_root(lambda: read_manifest(folder))
        stored = stored_experiment(folder, manifest.experiment)
        experiment = stored if rest is None else _lengthened(stored, rest, folder)
        if manifest.finished and experiment.total_steps == stored.total_steps:
            load(folder)
            return
        session = _Session(experiment, backend, options)
        session.set_up(manifest.step)
        if manifest.checkpoint is None:
            session.simulate_from_start(folder, *first_network(experiment))
        else:
            session.simulate_from_checkpoint(load(folder))


def first_network(experiment: Experiment) -> tuple[Layout, OutgoingWeights]:
    """The neurons and first weights: drawn from the seed, or those of an earlier run."""
    if experiment.weights.from_run is None:
        layout = lay_out(experiment)
        return layout, FirstWeights(experiment, layout)
    source = load(experiment.weights.from_run)
    if not source.manifest.has_weights:
        raise PynnNetError(f"weights.from_run: {source.folder} holds no weights. Name another run.")
    counts = tuple(np.bincount(source.kinds, minlength=3))
    if counts != experiment.network.counts:
        raise PynnNetError(
            "weights.from_run: {} has {} E, {} H and {} A neurons, "
            "but [network] has {}, {} and {}. "
            "Make them agree, with --neurons or --set network.excitatory=N and the like.".format(
                source.folder, *counts, *experiment.network.counts
            )
        )
    wanted, memories = experiment.memories, source.memories
    if (
        wanted.members is not None
        or wanted.hubs
        or wanted.untrained
        or wanted.count != len(memories)
    ):
        assigned = assign_memories(wanted, source.kinds)
        # The source's own memories serve if they are of the sizes asked for.
        if wanted.members is not None or assigned.sum(1).tolist() != memories.sum(1).tolist():
            memories = assigned
    layout = Layout(source.kinds, memories, source.eta)
    earlier = partial(source.weights.outgoing, source.snapshot_at(experiment.weights.from_time))
    return layout, FirstWeights(experiment, layout, earlier)


def _lengthened(experiment: Experiment, rest: str, folder: Path) -> Experiment:
    table = experiment.model_dump(exclude_none=True)
    if isinstance(experiment.phases[-1], Rest):
        table["phases"].pop()
    table["phases"].append({"kind": "rest", "duration": rest})
    longer = validate(table, "--rest")
    if longer.total_steps < experiment.total_steps:
        raise PynnNetError(
            f"--rest is the whole length of the last rest, which in {folder} is already "
            f"{format_duration(experiment.phases[-1].length)}. Give a longer one."
        )
    return longer


class _Session:
    def __init__(self, experiment: Experiment, backend: str, options: Options) -> None:
        self._experiment, self._backend, self._options = experiment, backend.lower(), options
        self._checkpoint_steps = _checkpoint_steps(options.checkpoint_every, experiment.model.dt)
        if not 1 <= options.threads <= MAX_THREADS:
            raise PynnNetError(
                f"--threads: {options.threads} is out of range. Use 1 to {MAX_THREADS}."
            )
        self._sim: Any = get_simulator(backend)
        traits = self._sim.TRAITS
        if not traits.is_parallel and ranks.SIZE * options.threads > 1:
            raise PynnNetError(
                f"The {backend} back end runs on one thread, without MPI. "
                "Leave out mpirun and --threads, or use --backend nest."
            )
        if not traits.can_resume and self._checkpoint_steps:
            raise PynnNetError(
                f"The {backend} back end cannot resume from a checkpoint. "
                "Leave out --checkpoint-every, or use --backend nest."
            )
        self.demands = Demands(experiment, traits)
        self.demands.refuse_without_memory(ranks.SIZE, ranks.on_this_machine())

    def set_up(self, first_step: int) -> None:
        self._sim.setup(
            timestep=self._experiment.model.dt,
            threads=self._options.threads,
            rng_seed=self._experiment.seed + 1,  # NEST refuses 0
            first_step=first_step,
        )

    def simulate_from_start(self, folder: Path, layout: Layout, weights: OutgoingWeights) -> None:
        with self._explaining_stops(folder):
            writer = None
            if ranks.IS_ROOT:
                versions = package_versions("PyNN", *self._sim.TRAITS.packages)
                writer = RunWriter.begin(
                    folder, self._experiment, layout, self._backend, versions=versions
                )
            network = Network(self._sim, self._experiment, layout, weights)
            protocol = self._protocol(
                layout, network, Recorder(self._experiment, layout, network, writer)
            )
            protocol.begin()
            self._run(protocol)

    def simulate_from_checkpoint(self, run: Run) -> None:
        with self._explaining_stops(run.folder):
            step, state, layout = run.manifest.step, run.checkpoint(), run.layout
            network = Network(
                self._sim, self._experiment, layout, partial(run.weights.outgoing, -1)
            )
            network.restore(step, state)
            writer = RunWriter(run.folder, run.manifest) if ranks.IS_ROOT else None
            ranks.share(None)  # every rank has read the checkpoint before a new one replaces it
            if writer:
                writer.lengthen(self._experiment)
            recorder = Recorder(self._experiment, layout, network, writer)
            recorder.restore(step, state)
            protocol = self._protocol(layout, network, recorder)
            protocol.go_on_from(step)
            self._run(protocol)

    def _protocol(self, layout: Layout, network: Network, recorder: Recorder) -> Protocol:
        poll_seconds = self._sim.TRAITS.seconds_per_run_call
        return Protocol(
            self._experiment, layout, network, recorder, self._checkpoint_steps, poll_seconds
        )

    def _run(self, protocol: Protocol) -> None:
        with stop_requests() as signalled:
            protocol.run(lambda: signalled() or self._options.should_stop(), self._options.progress)
            ranks.share(None)  # the others wait until the first has written all
        if protocol.step < self._experiment.total_steps:
            raise Stopped(
                f"Stopped at {format_duration(protocol.step * self._experiment.model.dt)}."
            )

    @contextlib.contextmanager
    def _explaining_stops(self, folder: Path) -> Iterator[None]:
        way_on = f"What was done is in {folder}; this back end cannot resume."
        if self._sim.TRAITS.can_resume:
            path = folder.absolute() if str(folder).startswith("-") else folder
            way_on = (
                f"To go on from the last checkpoint:\n  pynn-net resume {shlex.quote(str(path))}"
            )
        try:
            yield
        except (Stopped, KeyboardInterrupt) as stop:
            raise Stopped(f"{str(stop) or 'Stopped.'} {way_on}") from None
        except OSError as error:
            cause = error.strerror or error
            raise PynnNetError(
                f"Writing to {folder} failed: {cause}. Make room. {way_on}"
            ) from None


def _checkpoint_steps(duration: str | None, dt: float) -> int | None:
    if duration is None:
        return None
    try:
        if steps := whole_steps(parse_duration(duration), dt):
            return steps
        raise ValueError("it is zero. Give at least one time step.")
    except ValueError as error:
        raise PynnNetError(f"--checkpoint-every: {error}") from None
