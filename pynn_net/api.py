"""Running experiments from Python. The command line calls these too."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pynn_net import ranks
from pynn_net.errors import PynnNetError
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.files import Source
from pynn_net.simulation.options import Options
from pynn_net.simulation.request import Request
from pynn_net.simulation.stopping import explaining_stops, if_stopped
from pynn_net.store.reader import Run, load

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

BATCH_GOES_ON = "What was done is kept. Repeat the same command to go on."


def describe(experiment: Source, **changes: Any) -> Experiment:
    """What ``run`` would run, with the same keywords."""
    return Request(experiment, **changes).described()


def run(
    experiment: str | Path | Mapping[str, Any],
    out: str | Path | None = None,
    *,
    seed: int | None = None,
    threads: int = 1,
    neurons: int | None = None,
    rest: str | None = None,
    settings: Mapping[str, Any] | None = None,
    from_run: str | Path | Run | None = None,
    from_time: str | None = None,
    backend: str = "nest",
    checkpoint_every: str | None = None,
    force: bool = False,
    figures: bool = True,
    progress: bool = True,
) -> Run:
    """Run an experiment, store it, and return it.

    Durations are text with a unit, such as ``"20s"``. Values may be NumPy's numbers and arrays.

    Args:
        experiment: A name from ``pynn-net list``, a file, or a dictionary with a file's tables.
        out: The folder for the run; by default a new one under ``runs/``.
        seed: Decides every random draw.
        threads: For each MPI rank. They change no result.
        neurons: Scales each population, to so many neurons in all.
        rest: The duration of the last rest.
        settings: Dotted keys and values, as ``{"model.g_exc": 90, "phases.1.epochs": 10}``.
        from_run: A run, or its folder, whose weights, wiring and eta to start from.
        from_time: The time of its snapshot; by default the last.
        backend: ``"nest"`` or ``"brian2"``.
        checkpoint_every: A simulated duration; by default about 30 s of wall time.
        force: Whether to replace a run that ``out`` holds.
        figures: Whether to draw the experiment's figures into the folder.
        progress: Whether to show a progress bar.

    Raises:
        PynnNetError: On bad input, which includes a setting that would do nothing.
        Stopped: On Ctrl-C, once a checkpoint is written.
    """
    described = Request(experiment, seed, neurons, rest, settings, from_run, from_time).audited()
    from pynn_net.simulation.starting import start

    options = Options(int(threads), checkpoint_every, progress)
    folder = None if out is None else Path(out).expanduser()
    return _finish(start(described, folder, backend, force, options), figures)


def resume(
    folder: str | Path,
    *,
    rest: str | None = None,
    threads: int = 1,
    checkpoint_every: str | None = None,
    figures: bool = True,
    progress: bool = True,
) -> Run:
    """Go on with a run from its last checkpoint, with the result of an unbroken run.

    ``rest`` is a new, longer duration of the last rest, such as ``"60s"``. The other keywords
    are those of :func:`run`.
    """
    from pynn_net.simulation import resuming

    folder = Path(folder).expanduser()
    resuming.resume(folder, rest, Options(int(threads), checkpoint_every, progress))
    return _finish(folder, figures)


def sweep(
    experiment: str | Path | Mapping[str, Any],
    out: str | Path | None = None,
    *,
    seeds: int | Iterable[int] | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    neurons: int | None = None,
    rest: str | None = None,
    settings: Mapping[str, Any] | None = None,
    from_run: str | Path | Run | None = None,
    from_time: str | None = None,
    jobs: int | None = None,
    progress: bool = True,
) -> "DataFrame":
    """Run every combination of some values and seeds on all cores, and return the results.

    Called again with the same ``out``, it makes only the runs that are missing, and keeps the
    earlier rows. Keywords that are not listed are those of :func:`run`.

    Args:
        experiment: As for :func:`run`. Its own ``[[sweep]]`` axes count too.
        out: The folder for the runs and ``results.csv``; by default ``runs/NAME-sweep``.
        seeds: A count, for the seeds from 1 up, or the seeds; by default the experiment's.
        vary: Dotted keys and their values, as ``{"model.g_exc": [50, 100]}``.
        jobs: How many cores to use; by default all.

    Returns:
        A row for each run: its folder's name in ``run``, the varied keys, ``seed``, and the
        measures, with their units in their names.

    Raises:
        PynnNetError: On bad input, or after all others if a run has failed.
    """
    from pynn_net.studies import sweep as sweeping
    from pynn_net.studies.table import read_results

    request = Request(experiment, None, neurons, rest, settings, from_run, from_time)
    folder = None if out is None else Path(out).expanduser()
    plan = sweeping.plan(request, seeds, vary or {}, folder)
    with if_stopped(BATCH_GOES_ON):
        return read_results(sweeping.sweep(plan, jobs, progress))


def plot(
    source: "Run | DataFrame | str | Path",
    what: str | Sequence[str] | None = None,
    *,
    by: str | Sequence[str] | None = None,
) -> "Figure":
    """Draw a run or a sweep as a matplotlib Figure, without saving it.

    Args:
        source: A run, the table that :func:`sweep` returns, or the folder of either.
        what: For a run, the name of a figure; by default ``"overview"``. For a sweep, one or
            more of its measures; by default those of cued recall, or else of the rest.
        by: For a sweep, the key along x, and any second key, for which each value gets a curve;
            by default the varied keys.
    """
    from pynn_net import figures
    from pynn_net.studies.table import is_sweep, read_results

    if isinstance(source, str | Path):
        folder = Path(source).expanduser()
        source = read_results(folder) if is_sweep(folder) else load(folder)
    if not isinstance(source, Run):
        return figures.of_sweep(source, _as_list(what), _as_list(by))
    if by or len(_as_list(what)) > 1:
        raise PynnNetError("A run is drawn as one figure at a time, and has no keys to draw by.")
    return figures.of_run(source, (_as_list(what) or ["overview"])[0])


def judge(run: Run | str | Path) -> "DataFrame":
    """Check the claims of a run's experiment on that run.

    Args:
        run: A run, or its folder.

    Returns:
        A row for each claim that is about such a run, with:

        ``text``, ``check``, ``published``
            What is claimed, its measure and bounds in words, and the published value.
        ``value``
            The measure, in the unit that it has in ``docs/analysis.md``; NaN if there is none.
        ``held``
            Whether that is within the bounds. It is missing if the run ends before the claim's
            time, or has not stored what it needs.
        ``null``, ``null_value``, ``null_held``
            The same for the claim's control, unless that takes a run of its own.
    """
    from pynn_net.reproduction.judging import table_of

    return table_of(run if isinstance(run, Run) else load(run))


def _as_list(names: str | Sequence[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else list(names or ())


def _finish(folder: Path, figures: bool) -> Run:
    with explaining_stops(folder):
        stored = load(folder)
        if figures and ranks.IS_ROOT:
            from pynn_net.figures import save_figures

            save_figures(stored)
    return stored
