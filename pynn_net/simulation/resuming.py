"""Going on with a stored run, with the equations that it holds."""

import contextlib
import logging
import os
from pathlib import Path

from pynn_net import ranks
from pynn_net.backends.interface import Backend
from pynn_net.description.phases import Rest
from pynn_net.description.values import format_duration
from pynn_net.errors import PynnNetError
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.files import validate
from pynn_net.simulation.options import Options
from pynn_net.simulation.origin import first_network
from pynn_net.simulation.refusals import refuse_unless_ranks_agree, refuse_without_memory
from pynn_net.simulation.session import Session
from pynn_net.simulation.stopping import explaining_stops
from pynn_net.store.folder import locked
from pynn_net.store.manifest import (
    Manifest,
    experiment_table,
    model_files,
    read_manifest,
    stored_experiment,
)
from pynn_net.store.reader import load


def resume(folder: Path, rest: str | None, options: Options) -> None:
    backend = read_manifest(folder).backend
    if backend == "imported" or not Backend(backend).traits.can_resume:
        raise _cannot_resume(folder, f"its back end, '{backend}', keeps no exact state")
    refuse_unless_ranks_agree(folder.resolve(), rest, options.threads)
    with explaining_stops(folder), locked(folder) if ranks.IS_ROOT else contextlib.nullcontext():
        manifest = ranks.on_root(lambda: read_manifest(folder))
        stored = stored_experiment(folder, manifest)
        experiment = stored if rest is None else _lengthened(stored, rest, folder, manifest)
        if manifest.finished and experiment.total_steps == stored.total_steps:
            load(folder)
            return
        if manifest.generator == "stock" and manifest.checkpoint is not None:
            raise _cannot_resume(folder, "code from NESTML's stock generator keeps no exact state")
        if manifest.format_version == 1 and os.environ.get("PYNN_NET_MODELS") and ranks.IS_ROOT:
            logging.getLogger("pynn_net").warning(
                "%s is of format 1, and goes on with the paper's equations, not PYNN_NET_MODELS.",
                folder,
            )
        if manifest.versions.get("pynn-net") == "1.0.0" and manifest.step:
            _warn_of_wrong_units(folder, experiment)
        session = Session(experiment, backend, options)
        refuse_without_memory(session.demands)
        if manifest.checkpoint is None:
            start = first_network(experiment)
            session.prepare(start.layout)
            session.set_up(0)
            session.simulate_from_start(folder, start)
        else:
            run = load(folder)
            session.prepare(run.layout)
            session.set_up(manifest.step)
            session.simulate_from_checkpoint(run)


def _warn_of_wrong_units(folder: Path, experiment: Experiment) -> None:
    """Version 1.0.0 left out the factors between units such as Hz and 1/ms."""
    for definition in experiment.circuit.definitions:
        for line, text in definition.unit_conversions[:1]:
            ranks.warn(
                f"{definition.at(line)}: version 1.0.0 took `{text}` in a wrong unit, so what "
                f"{folder} holds so far is wrong. It is right from here on; better run it again."
            )


def _cannot_resume(folder: Path, cause: str) -> PynnNetError:
    return PynnNetError(
        f"{folder} cannot be resumed: {cause}. Start a new run from its weights with --from."
    )


def _lengthened(experiment: Experiment, rest: str, folder: Path, manifest: Manifest) -> Experiment:
    table = experiment_table(folder, manifest)
    if isinstance(experiment.phases[-1], Rest):
        table["phases"].pop()
    table["phases"].append({"kind": "rest", "duration": rest})
    longer = validate(table, "--rest", model_files(folder, manifest))
    if longer.total_steps < experiment.total_steps:
        raise PynnNetError(
            f"--rest is the whole length of the last rest, which in {folder} is already "
            f"{format_duration(experiment.phases[-1].length)}. Give a longer one."
        )
    return longer
