"""Starting a run in a folder of its own."""

import contextlib
from pathlib import Path

from pynn_net import ranks
from pynn_net.description.experiment import Experiment
from pynn_net.errors import PynnNetError
from pynn_net.simulation.options import Options
from pynn_net.simulation.origin import first_network
from pynn_net.simulation.refusals import refuse_unless_ranks_agree, refuse_without_disk
from pynn_net.simulation.session import Session
from pynn_net.simulation.stopping import explaining_stops, if_stopped
from pynn_net.store.folder import advice_for_tasks, claimed, fresh_folder


def start(
    experiment: Experiment, folder: Path | None, backend: str, force: bool, options: Options
) -> Path:
    if folder is None and (advice := advice_for_tasks()):
        raise PynnNetError(f"Each task would make the same run.{advice}")
    with explaining_stops(folder, is_new=True) if folder else if_stopped("Nothing was stored."):
        session = Session(experiment, backend, options)
        refuse_unless_ranks_agree(
            experiment.with_its_files(), folder and folder.resolve(), options.threads
        )
        layout, weights = first_network(experiment)
        source = experiment.weights.from_run
        if folder and source and folder.resolve() == Path(source).resolve():
            raise PynnNetError(
                f"{folder} is the run that the weights come from. Choose another --out."
            )
        ranks.on_root(lambda: refuse_without_disk(session.demands.disk, folder or Path()))
        session.set_up(0)
    folder = folder or ranks.on_root(lambda: fresh_folder(experiment.name))
    claim = claimed(folder, force) if ranks.IS_ROOT else contextlib.nullcontext()
    with explaining_stops(folder, is_new=True), claim:
        session.simulate_from_start(folder, layout, weights)
    return folder
