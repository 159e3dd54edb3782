"""The one way to simulate into a folder: for a new run, a resumed one, added phases or a fork."""

import contextlib
import functools
from dataclasses import dataclass
from pathlib import Path

from pynn_net.backends.interface import Backend
from pynn_net.circuit.layout import Layout
from pynn_net.errors import PynnNetError, Stopped
from pynn_net.experiment.checks.consistency import check_followed_synapses
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.timeline import events
from pynn_net.schema.values import format_duration
from pynn_net.simulation import preflight
from pynn_net.simulation.network import Builder, Network
from pynn_net.simulation.preflight import Demands, Options, refuse_unmet_options
from pynn_net.simulation.protocol import Protocol
from pynn_net.simulation.recorder import RunRecorder
from pynn_net.simulation.start import Start, first_network
from pynn_net.simulation.stopping import (
    explaining_failed_writes,
    explaining_stops,
    if_stopped,
    stop_requests,
)
from pynn_net.store import continuation
from pynn_net.store.folder import advice_for_tasks, check_claim, claimed, fresh_folder
from pynn_net.store.manifest import lack_of_exact_state
from pynn_net.store.run import Run, load
from pynn_net.store.writer import RunWriter, package_versions
from pynn_net.system import ranks


class Session:
    """One sitting of a run, which builds the network and takes it through the protocol."""

    def __init__(self, experiment: Experiment, backend: str, options: Options) -> None:
        self._experiment, self._options = experiment, options
        self._checkpoint_steps = options.checkpoint_steps(experiment.model.dt)
        self._backend = Backend(backend)
        refuse_unmet_options(backend, self._backend.traits, options)
        self._builder = Builder(experiment, self._backend)
        self._generators = experiment.generators
        self.demands = Demands(experiment, self._backend.traits)

    def prepare(self, layout: Layout) -> None:
        self._builder.prepare(layout)

    def set_up(self, first_step: int) -> None:
        self._builder.set_up(self._options.threads, first_step)

    def simulate_from_start(self, folder: Path, start: Start) -> None:
        writer = self._new_writer(folder, start) if ranks.IS_ROOT else None
        network = self._builder.network(start.layout, start.synapses)
        recorder, protocol = self._protocol(network, writer, first_step=0)
        recorder.write_wiring()
        protocol.begin()
        self._run(protocol)

    def simulate_from_checkpoint(self, run: Run) -> None:
        """Go on with a run that ``store/continuation.py`` has given this experiment."""
        manifest = run.manifest
        synapses = {x.facts: functools.partial(x.pieces, -1) for x in run.projections.values()}
        network = self._builder.network(run.layout, synapses)
        network.restore(run.last_checkpoint())
        writer = RunWriter(run.folder, manifest) if ranks.IS_ROOT else None
        ranks.share(None)  # every rank has read the checkpoint before a new one replaces it
        if writer and (others := self._versions.items() - manifest.versions.items()):
            named = ", ".join(f"{name} {version}" for name, version in sorted(others))
            writer.add_notes([f"Resumed at {format_duration(run.duration)} with {named}."])
        _, protocol = self._protocol(network, writer, manifest.step)
        protocol.go_on_from(manifest.step, manifest.phases_begun or len(manifest.phases))
        self._run(protocol)

    @property
    def _versions(self) -> dict[str, str]:
        traits = self._backend.traits
        return package_versions("PyNN", *traits.packages) | traits.other_versions()

    def _new_writer(self, folder: Path, start: Start) -> RunWriter:
        stock, note = self._generators
        return RunWriter.begin(
            folder,
            self._experiment,
            start.layout,
            self._backend.name,
            versions=self._versions,
            origin=start.origin,
            generator="stock" if stock else "tuned",
            notes=[note] if stock else [],
        )

    def _protocol(
        self, network: Network, writer: RunWriter | None, first_step: int
    ) -> tuple[RunRecorder, Protocol]:
        experiment, traits = self._experiment, self._backend.traits
        can_resume = not lack_of_exact_state(self._backend.name, bool(self._generators.stock))
        recorder = RunRecorder(experiment, network, writer, can_resume)
        return recorder, Protocol(
            events=events(experiment, network.layout, first_step),
            end=experiment.total_steps,
            network=network,
            recorder=recorder,
            synapse_count=self.demands.synapses,
            checkpoint_steps=self._checkpoint_steps,
            poll_seconds=traits.seconds_per_run_call,
        )

    def _run(self, protocol: Protocol) -> None:
        with stop_requests() as signalled:
            protocol.run(lambda: signalled() or self._options.should_stop(), self._options.progress)
            ranks.share(None)  # the others wait until the first has written all
        if protocol.step < self._experiment.total_steps:
            raise Stopped


@dataclass(frozen=True)
class Task:
    """What to simulate, from where, and into which folder.

    Attributes:
        experiment: All of it, also the phases that ``earlier`` has been through.
        folder: None for a new one under ``runs/``.
        earlier: The stored run from whose last checkpoint to go on; None to start at time 0.
        is_in_place: Whether the folder is that of the run itself, and the caller holds its lock.
        force: Whether to replace another run that the folder holds.
    """

    experiment: Experiment
    folder: Path | None
    backend: str = "nest"
    earlier: Run | None = None
    is_in_place: bool = False
    force: bool = False


def prepare_task(
    task: Task, options: Options, is_for_this_machine: bool = True
) -> tuple[Session, Start | Run]:
    """Refuse all that can be known in advance, and compile the models. Nothing is stored.

    Returns:
        The session, and what it starts from.
    """
    experiment, folder, earlier = task.experiment, task.folder, task.earlier
    if folder is None and (advice := advice_for_tasks()):
        raise PynnNetError(f"Each task would make the same run.{advice}")
    session = Session(experiment, task.backend, options)
    if ranks.SIZE > 1:
        place = folder and folder.resolve()
        preflight.refuse_unless_ranks_agree(experiment.with_its_files(), place, options.threads)
    start = earlier or first_network(experiment)
    with ranks.together():
        if folder and not task.is_in_place:
            _refuse_to_replace_the_source(task, folder)
            if ranks.IS_ROOT:
                check_claim(folder, task.force)
    if is_for_this_machine:
        preflight.refuse_without_memory(session.demands)
        with ranks.together():
            if ranks.IS_ROOT:
                preflight.refuse_without_disk(session.demands, folder or Path(), earlier)
    if isinstance(start, Run):
        preflight.check_can_go_on(start, experiment, folder)
    else:
        check_followed_synapses(experiment, start.synapses)
    session.prepare(start.layout)
    return session, start


def _refuse_to_replace_the_source(task: Task, folder: Path) -> None:
    if task.earlier and folder.resolve() == task.earlier.folder.resolve():
        raise PynnNetError(f"{folder} is the run to fork. Choose another folder, or use resume.")
    source = None if task.earlier else task.experiment.weights.from_run
    if source and folder.resolve() == Path(source).resolve():
        raise PynnNetError(f"{folder} is the run that the weights come from. Choose another --out.")


def perform(task: Task, options: Options) -> Path:
    """Check a task, and simulate it to its end or to a request to stop. Returns its folder."""
    folder, is_new = task.folder, not task.is_in_place
    with explaining_stops(folder, is_new) if folder else if_stopped("Nothing was stored."):
        session, start = prepare_task(task, options)
        session.set_up(task.earlier.manifest.step if task.earlier else 0)
    folder = folder or ranks.on_root(lambda: fresh_folder(task.experiment.name))
    claim = claimed(folder, task.force) if is_new and ranks.IS_ROOT else contextlib.nullcontext()
    with explaining_stops(folder, is_new), claim, explaining_failed_writes(folder, is_new):
        if isinstance(start, Run):
            ranks.share(None)  # every rank has read the earlier run
            ranks.on_root(lambda: _take_over(start, task.experiment, folder if is_new else None))
            session.simulate_from_checkpoint(load(folder))
        else:
            session.simulate_from_start(folder, start)
    return folder


def _take_over(earlier: Run, experiment: Experiment, new_folder: Path | None) -> None:
    if new_folder:
        continuation.fork(earlier, experiment, new_folder)
    else:
        continuation.lengthen(earlier, experiment)
