"""The one way to simulate into a folder: for a new run, a resumed one, added phases or a fork."""

import contextlib
from dataclasses import dataclass
from pathlib import Path

from pynn_net.errors import PynnNetError
from pynn_net.experiment.checks.consistency import check_followed_synapses
from pynn_net.experiment.experiment import Experiment
from pynn_net.simulation import refusals
from pynn_net.simulation.options import Options
from pynn_net.simulation.origin import Start, first_network
from pynn_net.simulation.session import Session
from pynn_net.simulation.stopping import explaining_failed_writes, explaining_stops, if_stopped
from pynn_net.store import continuation
from pynn_net.store.folder import advice_for_tasks, check_claim, claimed, fresh_folder
from pynn_net.store.run import Run, load
from pynn_net.system import ranks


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
        refusals.refuse_unless_ranks_agree(experiment.with_its_files(), place, options.threads)
    start = earlier or first_network(experiment)
    with ranks.together():
        if folder and not task.is_in_place:
            _refuse_to_replace_the_source(task, folder)
            if ranks.IS_ROOT:
                check_claim(folder, task.force)
    if is_for_this_machine:
        refusals.refuse_without_memory(session.demands)
        with ranks.together():
            if ranks.IS_ROOT:
                refusals.refuse_without_disk(session.demands, folder or Path(), earlier)
    if isinstance(start, Run):
        refusals.refuse_unless_it_can_go_on(start, experiment, folder)
    else:
        check_followed_synapses(experiment, start.synapses.values())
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
