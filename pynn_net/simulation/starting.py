"""Starting a run in a folder of its own."""

import contextlib
from pathlib import Path

from pynn_net import ranks
from pynn_net.errors import PynnNetError
from pynn_net.experiment.checks.consistency import check_followed_synapses
from pynn_net.experiment.experiment import Experiment
from pynn_net.simulation.options import Options
from pynn_net.simulation.origin import Start, first_network
from pynn_net.simulation.refusals import (
    refuse_unless_ranks_agree,
    refuse_without_disk,
    refuse_without_memory,
)
from pynn_net.simulation.session import Session
from pynn_net.simulation.stopping import explaining_stops, if_stopped
from pynn_net.store.folder import advice_for_tasks, check_claim, claimed, fresh_folder


def checked(
    experiment: Experiment,
    folder: Path | None,
    backend: str,
    force: bool,
    options: Options,
    is_for_this_machine: bool = True,
) -> tuple[Session, Start]:
    """Refuses all that a run would, and builds its models, but writes nothing else."""
    if folder is None and (advice := advice_for_tasks()):
        raise PynnNetError(f"Each task would make the same run.{advice}")
    session = Session(experiment, backend, options)
    place = folder and folder.resolve()
    refuse_unless_ranks_agree(experiment.with_its_files(), place, options.threads)
    first = first_network(experiment)
    source = experiment.weights.from_run
    if source and place == Path(source).resolve():
        raise PynnNetError(f"{folder} is the run that the weights come from. Choose another --out.")
    if folder and ranks.IS_ROOT:
        check_claim(folder, force)
    if is_for_this_machine:
        refuse_without_memory(session.demands)
        ranks.on_root(lambda: refuse_without_disk(session.demands.disk, folder or Path()))
    check_followed_synapses(experiment, first.synapses)
    session.prepare(first.layout)
    return session, first


def start(
    experiment: Experiment, folder: Path | None, backend: str, force: bool, options: Options
) -> Path:
    with explaining_stops(folder, is_new=True) if folder else if_stopped("Nothing was stored."):
        session, first = checked(experiment, folder, backend, force, options)
        session.set_up(0)
    folder = folder or ranks.on_root(lambda: fresh_folder(experiment.name))
    claim = claimed(folder, force) if ranks.IS_ROOT else contextlib.nullcontext()
    with explaining_stops(folder, is_new=True), claim:
        session.simulate_from_start(folder, first)
    return folder
