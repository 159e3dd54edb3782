"""Starting a run in a folder of its own."""

import contextlib
from pathlib import Path

from pynn_net import ranks
from pynn_net.description.experiment import Experiment
from pynn_net.errors import PynnNetError
from pynn_net.simulation.options import Options
from pynn_net.simulation.origin import first_network
from pynn_net.simulation.refusals import refuse_without_disk
from pynn_net.simulation.session import Session
from pynn_net.store.folder import claimed, fresh_folder


def start(
    experiment: Experiment, folder: Path | None, backend: str, force: bool, options: Options
) -> Path:
    session = Session(experiment, backend, options)
    layout, weights = first_network(experiment)
    source = experiment.weights.from_run
    if folder and source and folder.resolve() == Path(source).resolve():
        raise PynnNetError(f"{folder} is the run that the weights come from. Choose another --out.")
    ranks.on_root(lambda: refuse_without_disk(session.demands.disk, folder or Path()))
    session.set_up(0)
    folder = folder or ranks.on_root(lambda: fresh_folder(experiment.name))
    with claimed(folder, force) if ranks.IS_ROOT else contextlib.nullcontext():
        session.simulate_from_start(folder, layout, weights)
    return folder
