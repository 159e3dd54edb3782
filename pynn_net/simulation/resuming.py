"""Going on with a stored run in its own folder. Phases are added wholly, or not at all."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

from pynn_net.errors import ModelFailure, PynnNetError
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.validation import validate
from pynn_net.schema.model_files import StoredFiles
from pynn_net.schema.phases import Rest
from pynn_net.schema.values import format_duration
from pynn_net.simulation.preflight import (
    Options,
    refuse_unless_ranks_agree,
    refuse_without_exact_state,
)
from pynn_net.simulation.request import Phases, Request, has_added, read_phases
from pynn_net.simulation.stopping import as_word, explaining_failed_writes, explaining_stops
from pynn_net.simulation.tasks import Task, perform
from pynn_net.store import continuation
from pynn_net.store.folder import locked
from pynn_net.store.manifest import Manifest
from pynn_net.store.opening import experiment_table, read_manifest, stored_experiment
from pynn_net.store.run import load
from pynn_net.system import ranks


def resume(
    folder: Path,
    rest: str | None,
    options: Options,
    phases: Phases | None = None,
    discard: bool = False,
    report: Callable[[], object] = lambda: None,
) -> None:
    """Finish a run, with a longer last rest or with more phases if those are given.

    With ``discard``, phases that were added earlier and are not finished are dropped first.
    ``report`` draws or prints the finished run. Until it has returned, a call with the same
    phases counts as a repetition of this one, and does not add them again.
    """
    if rest is not None and phases is not None:
        raise PynnNetError("Give either a longer rest or more phases. A rest can be one of those.")
    refuse_without_exact_state(folder, read_manifest(folder), "resumed")
    tables = None if phases is None else read_phases(phases)
    refuse_unless_ranks_agree(folder.resolve(), rest, repr(tables), discard, options.threads)
    with locked(folder) if ranks.IS_ROOT else contextlib.nullcontext():
        with explaining_stops(folder):
            if discard:
                _discard(folder)
            manifest = ranks.on_root(lambda: read_manifest(folder))
            task = _task(folder, manifest, rest, tables)
        if task:
            with _all_or_nothing(folder):
                perform(task, options)
        report()
        if ranks.IS_ROOT:
            with explaining_failed_writes(folder):
                continuation.keep_added_phases(folder)


def _task(folder: Path, manifest: Manifest, rest: str | None, tables: dict | None) -> Task | None:
    """The task that is left to do in a run's folder, if there is one."""
    if manifest.checkpoint is None and manifest.forked_at:
        raise PynnNetError(
            f"{folder} was stopped before it had taken over the run that it forks. Repeat the "
            "fork, with --force."
        )
    run = None if manifest.checkpoint is None and tables is None else load(folder)
    experiment = stored = run.experiment if run else stored_experiment(folder, manifest)
    if run and tables is not None and has_added(run, tables):
        tables = None  # this repeats a command that was stopped
    if run and tables is not None:
        if manifest.has_unfinished_addition:
            raise PynnNetError(
                f"{folder} has not finished the other phases that were added last. Finish those "
                f"with `pynn-net resume {as_word(folder)}`, or drop them by adding --discard."
            )
        experiment = Request(tables, parent=run, is_in_place=True).audited()
    elif rest is not None:
        experiment = _lengthened(stored, rest, folder, manifest)
    if manifest.finished and tables is None and experiment.total_steps == stored.total_steps:
        return None
    return Task(experiment, folder, manifest.backend, run, is_in_place=True)


def _discard(folder: Path) -> None:
    if not ranks.on_root(lambda: read_manifest(folder)).has_unfinished_addition:
        raise PynnNetError(f"--discard: {folder} has no added phases that are unfinished.")
    with explaining_failed_writes(folder):
        ranks.on_root(lambda: continuation.take_back(folder))


@contextlib.contextmanager
def _all_or_nothing(folder: Path) -> Iterator[None]:
    """Drop the added phases if the model fails in them. After a mere stop they can be finished."""
    try:
        yield
    except ModelFailure as error:
        if ranks.IS_ROOT and (manifest := read_manifest(folder)).has_unfinished_addition:
            with explaining_failed_writes(folder):
                continuation.take_back(folder)
            end = format_duration(manifest.as_it_was_before().step * manifest.dt)
            error.args = (f"{error} The added phases are dropped, and {folder} ends at {end}.",)
        raise


def _lengthened(experiment: Experiment, rest: str, folder: Path, manifest: Manifest) -> Experiment:
    table = experiment_table(folder, manifest)
    at_the_end = experiment.translation.changes.get(len(experiment.phases) - 1, ())
    # The end of a `with` that has set a weight is in the stored weights, and cannot be put off.
    goes_on = isinstance(experiment.protocol[-1], Rest) and not any(
        x.is_a_weight for x, _ in at_the_end
    )
    last = table["phases"].pop() if goes_on else {"kind": "rest"}
    table["phases"].append(last | {"duration": rest})
    longer = validate(table, "--rest", StoredFiles(manifest.models, folder))
    if longer.total_steps < experiment.total_steps:
        raise PynnNetError(
            f"--rest is the whole length of the last rest, which in {folder} is already "
            f"{format_duration(experiment.protocol[-1].length)}. Give a longer one."
        )
    return longer
