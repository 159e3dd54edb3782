"""Going on with a stored run, in its own folder or as a fork, with the equations that it holds."""

import contextlib
import os
from collections.abc import Callable
from pathlib import Path

from pynn_net import ranks
from pynn_net.backends.interface import Backend
from pynn_net.description.phases import Rest, Silence
from pynn_net.description.values import format_duration
from pynn_net.errors import PynnNetError
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.files import validate
from pynn_net.experiment.timeline import spans
from pynn_net.simulation.forking import ForkRequest, Phases, read_phases
from pynn_net.simulation.options import Options
from pynn_net.simulation.origin import first_network
from pynn_net.simulation.refusals import refuse_unless_ranks_agree, refuse_without_memory
from pynn_net.simulation.session import Session, explaining_failed_writes
from pynn_net.simulation.stopping import explaining_stops
from pynn_net.store import continuation
from pynn_net.store.folder import check_claim, claimed, locked
from pynn_net.store.manifest import (
    Manifest,
    checkpoint_file,
    experiment_table,
    model_files,
    read_manifest,
    stored_experiment,
    weights_file,
)
from pynn_net.store.reader import Run, load


def resume(folder: Path, rest: str | None, options: Options, phases: Phases | None = None) -> None:
    if rest is not None and phases is not None:
        raise PynnNetError("Give either a longer rest or more phases. A rest can be one of those.")
    _check_backend(folder, read_manifest(folder), "resumed")
    tables = None if phases is None else read_phases(phases)
    refuse_unless_ranks_agree(folder.resolve(), rest, repr(tables), options.threads)
    with explaining_stops(folder), locked(folder) if ranks.IS_ROOT else contextlib.nullcontext():
        manifest = ranks.on_root(lambda: read_manifest(folder))
        run = None if manifest.checkpoint is None and tables is None else load(folder)
        experiment = stored = run.experiment if run else stored_experiment(folder, manifest)
        if run and tables is not None:
            experiment = ForkRequest(run, tables, is_in_place=True).audited()
        elif rest is not None:
            experiment = _lengthened(stored, rest, folder, manifest)
        if manifest.finished and tables is None and experiment.total_steps == stored.total_steps:
            return
        if run:
            _check_generator(run, "resumed")
            session = _prepared(run, experiment, options)
            _go_on(session, folder, lambda: continuation.lengthen(run, experiment))
            return
        session = Session(experiment, manifest.backend, options)
        refuse_without_memory(session.demands)
        start = first_network(experiment)
        session.prepare(start.layout)
        session.set_up(0)
        session.simulate_from_start(folder, start)


def parent_of_forks(folder: Path) -> Run:
    """The run in that folder, if it can be forked."""
    run = load(folder)
    _check_backend(folder, run.manifest, "forked")
    _check_generator(run, "forked")
    if not run.finished:
        raise PynnNetError(f"{run.unfinished_note} Finish it with `pynn-net resume`, then fork it.")
    return run


def fork(parent: Run, experiment: Experiment, folder: Path, force: bool, options: Options) -> None:
    """``experiment`` is the parent's with more phases; see ``ForkRequest``."""
    if folder.resolve() == parent.folder.resolve():
        raise PynnNetError(f"{folder} is the run to fork. Choose another folder, or use resume.")
    refuse_unless_ranks_agree(experiment.with_its_files(), folder.resolve(), options.threads)
    with explaining_stops(folder, is_new=True):
        with ranks.together():
            if ranks.IS_ROOT:
                check_claim(folder, force)
        session = _prepared(parent, experiment, options)
        with claimed(folder, force) if ranks.IS_ROOT else contextlib.nullcontext():
            _go_on(session, folder, lambda: continuation.fork(parent, experiment, folder))


def _prepared(run: Run, experiment: Experiment, options: Options) -> Session:
    """Refuses all that it can before anything is written."""
    manifest = run.manifest
    if manifest.format_version == 1 and os.environ.get("PYNN_NET_MODELS"):
        ranks.warn(
            f"{run.folder} is of format 1, and goes on with the paper's equations, not "
            "PYNN_NET_MODELS."
        )
    if manifest.versions.get("pynn-net") == "1.0.0" and manifest.step:
        _warn_of_wrong_units(run.folder, experiment)
    if manifest.format_version == 2:
        _warn_of_withheld_spikes(run, experiment)
    session = Session(experiment, manifest.backend, options)
    refuse_without_memory(session.demands)
    session.prepare(run.layout)
    session.set_up(manifest.step)
    for name in (checkpoint_file, weights_file):
        run.file(name(manifest.step)).check()
    return session


def _go_on(session: Session, folder: Path, make_ready: Callable[[], None]) -> None:
    ranks.share(None)  # every rank has read the old run
    with explaining_failed_writes(folder):
        ranks.on_root(make_ready)
    session.simulate_from_checkpoint(load(folder))


def _warn_of_wrong_units(folder: Path, experiment: Experiment) -> None:
    """Version 1.0.0 left out the factors between units such as Hz and 1/ms."""
    for definition in experiment.circuit.definitions:
        for line, text in definition.unit_conversions[:1]:
            ranks.warn(
                f"{definition.at(line)}: version 1.0.0 took `{text}` in a wrong unit, so what "
                f"{folder} holds so far is wrong. It is right from here on; better run it again."
            )


def _warn_of_withheld_spikes(run: Run, experiment: Experiment) -> None:
    added = (x for x in spans(experiment) if x.index >= len(run.spans))
    at_once = (x.phase for x in added if x.start == run.manifest.step)
    if any(isinstance(phase, Silence) and not phase.on for phase in at_once):
        ranks.warn(
            f"{run.folder} is of format 2, which does not keep whether a silenced neuron is about "
            "to fire. A spike in the very first step after the silence may be missing."
        )


def _check_backend(folder: Path, manifest: Manifest, action: str) -> None:
    if not manifest.was_simulated or not Backend(manifest.backend).traits.can_resume:
        raise _cannot(action, folder, f"its back end, '{manifest.backend}', keeps no exact state")


def _check_generator(run: Run, action: str) -> None:
    if run.manifest.generator == "stock":
        raise _cannot(action, run.folder, "code from NESTML's stock generator keeps no exact state")


def _cannot(action: str, folder: Path, cause: str) -> PynnNetError:
    return PynnNetError(
        f"{folder} cannot be {action}: {cause}. Start a new run from its weights with --from."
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
