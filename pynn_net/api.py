"""Running experiments from Python. The command line calls these too."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pynn_net.errors import PynnNetError, wrong_kind
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.reading import ExperimentSource
from pynn_net.simulation.preflight import Options
from pynn_net.simulation.request import Phases, Request, parent_of_forks
from pynn_net.simulation.stopping import explaining_failed_writes, if_stopped, what_is_kept
from pynn_net.store.run import Run, as_folder, load
from pynn_net.system import ranks

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from pynn_net.simulation.live_network import LiveNetwork
    from pynn_net.viewer import Viewer

BATCH_GOES_ON = "What was done is kept. Repeat the same command to go on."


def describe(experiment: ExperimentSource, **changes: Any) -> Experiment:
    """The experiment that :func:`run` would run with the same keywords, read and checked."""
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
    from pynn_net.simulation.tasks import Task, perform

    options = Options(int(threads), checkpoint_every, progress)
    folder = None if out is None else as_folder("out", out)
    return finished_run(perform(Task(described, folder, backend, force=force), options), figures)


def resume(
    folder: str | Path | Run,
    *,
    rest: str | None = None,
    phases: Phases | None = None,
    discard: bool = False,
    threads: int = 1,
    checkpoint_every: str | None = None,
    figures: bool = True,
    progress: bool = True,
) -> Run:
    """Go on with a run from its last checkpoint, with the result of an unbroken run.

    ``rest`` is a new, longer duration of the last rest, such as ``"60s"``. ``phases`` are
    added after the last, as in :func:`fork` but in the same folder, so that a loop can look at a
    run and decide how it goes on. If the model fails in them, they are dropped again. If they are
    stopped, the same call finishes them, and ``discard`` drops them. The other keywords are those
    of :func:`run`.
    """
    from pynn_net.simulation import resuming

    folder = as_folder("folder", folder)
    options = Options(int(threads), checkpoint_every, progress)
    resuming.resume(folder, rest, options, phases, discard, lambda: finished_run(folder, figures))
    return load(folder)


def fork(
    run: str | Path | Run,
    out: str | Path,
    *,
    phases: Phases,
    seed: int | None = None,
    settings: Mapping[str, Any] | None = None,
    threads: int = 1,
    checkpoint_every: str | None = None,
    force: bool = False,
    figures: bool = True,
    progress: bool = True,
) -> Run:
    """Go on from the whole state at the end of a run, in a new folder, and leave that run alone.

    The fork is a run in its own right: it holds its parent's past, and its clock goes on from
    there. Keywords that are not listed are those of :func:`run`.

    Args:
        run: A finished run, or its folder.
        out: The folder for the fork.
        phases: A list of dictionaries, or a file with ``[[phases]]``.
        seed: By default the run's own, and the result is then bit for bit that of an unbroken
            run with these phases added. With another, the noise and all draws are new from here.
        settings: Keys such as ``"phases.0.epochs"`` change the new phases. Any other, such as
            ``"model.g_exc"``, is set at the moment of the fork.
    """
    from pynn_net.simulation.tasks import Task, perform

    parent, folder = parent_of_forks(as_folder("run", run)), as_folder("out", out)
    experiment = Request(phases, seed, settings=settings, parent=parent).audited()
    options = Options(int(threads), checkpoint_every, progress)
    return finished_run(
        perform(Task(experiment, folder, earlier=parent, force=force), options), figures
    )


def build(
    experiment: str | Path | Mapping[str, Any],
    sim: Any,
    *,
    seed: int | None = None,
    threads: int = 1,
    neurons: int | None = None,
    settings: Mapping[str, Any] | None = None,
    from_run: str | Path | Run | None = None,
    from_time: str | None = None,
) -> "LiveNetwork":
    """Set a simulator up with an experiment's network, for a PyNN script to work with.

    Nothing is recorded or stored. If the script changes nothing, ``perform()`` fires the spikes
    that :func:`run` would store. Keywords that are not listed are those of :func:`run`.

    Args:
        experiment: As for :func:`run`. A dictionary needs no phases.
        sim: The result of :func:`get_simulator`. This calls its ``setup``.
        from_run: A run, its folder, or the folder of a SONATA export, whose weights to take.
    """
    from pynn_net.exchange.sonata_import import as_a_run
    from pynn_net.simulation import live_network

    with as_a_run(from_run) as source:
        request = Request(experiment, seed, neurons, None, settings, source, from_time)
        return live_network.build(request, sim, int(threads), str(from_run))


def capture(
    out: str | Path,
    populations: Any,
    projections: Any = (),
    *,
    memories: Any = None,
    force: bool = False,
) -> Run:
    """Store a script's network as a run: what it has recorded, its weights and its equations.

    Call it after ``sim.run``, and under MPI on every rank.

    Args:
        out: The folder for the run.
        populations: A list of Populations or views, which are named by their labels, or a
            dictionary of them by name. Neurons are numbered through the Populations in this order.
        projections: A list or a dictionary of the Projections among those.
        memories: For each memory the numbers of its neurons, a mask over all, or a PyNN view.
        force: Whether to replace a run that ``out`` holds.
    """
    from pynn_net.exchange import capture

    folder = as_folder("out", out)
    with explaining_failed_writes(folder, is_new=True):
        capture.capture(folder, populations, projections, memories, force)
    return load(folder)


def sweep(
    experiment: Phases,
    out: str | Path | None = None,
    *,
    seeds: int | Iterable[int] | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    neurons: int | None = None,
    rest: str | None = None,
    settings: Mapping[str, Any] | None = None,
    from_run: str | Path | Run | None = None,
    from_time: str | None = None,
    fork: str | Path | Run | None = None,
    measures: Sequence[str] | Mapping[str, str | Callable[[Run], Any]] | None = None,
    shard: str | tuple[int, int] | None = None,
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
        fork: A run of which every point is a :func:`fork`. The experiment then has only phases.
        measures: More columns: a list of measures from the catalogue, as ``["stable"]``. Or, by
            the columns' names, such measures and functions that take a run and give a number. All
            are also worked out for the runs that are finished already.
        shard: ``"K/N"`` or ``(K, N)``, with K from 0: run only every N-th point, while other
            processes run the others into the same folder.
        jobs: How many cores to use; by default all.

    Returns:
        A row for each run: its folder's name in ``run``, the varied keys, ``seed``, and the
        measures, with their units in their names.

    Raises:
        PynnNetError: On bad input, or after all others if a run has failed.
    """
    from pynn_net.sweeps import sweep as sweeping
    from pynn_net.sweeps.table import read_results

    part = None if shard is None else sweeping.Shard.of(shard)
    parent = None if fork is None else parent_of_forks(as_folder("fork", fork))
    request = Request(experiment, None, neurons, rest, settings, from_run, from_time, parent)
    folder = None if out is None else as_folder("out", out)
    plan = sweeping.plan(request, seeds, {} if vary is None else vary, folder)
    with if_stopped(BATCH_GOES_ON):
        return read_results(sweeping.sweep(plan, jobs, progress, measures, part))


def compare(
    table: "DataFrame | str | Path", measure: str, *, by: str | None = None, control: Any = None
) -> "DataFrame":
    """Compare each condition of a sweep with a control, paired by seed.

    :func:`plot` draws the result.

    Args:
        table: The table that :func:`sweep` returns, some of its rows, or the sweep's folder.
        measure: A column of that table. Any other measure of the catalogue, as
            ``"rate(memory=0, phase=sleep)"``, is taken from the runs now.
        by: The varied key whose values are the conditions; by default the only one.
        control: Its value in the control; by default the first.

    Returns:
        A row for each other condition, and for each value of any other varied key, with:

        ``difference``, ``low``, ``high``
            The mean of the measure less the control's, and Student's 95 % interval of that mean.
        ``n``
            The number of seeds for which both have a value. Only those count.
        ``mean``, ``control mean``
            The two means over those seeds.
    """
    from pynn_net.sweeps import comparison
    from pynn_net.sweeps.table import read_results

    if not hasattr(table, "select_dtypes"):
        table = read_results(as_folder("table", table))
    if not isinstance(measure, str):
        raise wrong_kind("measure", measure, "the name of one measure")
    return comparison.compare(table, measure, by, control)


def view(run: Run | str | Path, *, port: int = 0) -> "Viewer":
    """Serve an interactive view of a run, to this machine alone. It needs the extra ``view``.

    A notebook shows the result in its cell. Elsewhere, open its ``url`` in a browser. It serves
    until its ``close()`` is called, or the program ends.

    Args:
        run: A run, or its folder. It may still be being written.
        port: By default any that is free.
    """
    from pynn_net.viewer import Viewer

    return Viewer(as_folder("run", run), port)


def plot(
    source: "Run | DataFrame | str | Path",
    what: str | Sequence[str] | None = None,
    *,
    by: str | Sequence[str] | None = None,
    heat_map: bool = False,
    start: float | str | None = None,
    stop: float | str | None = None,
    phase: str | None = None,
    snapshots: Sequence[float | str] | None = None,
) -> "Figure":
    """Draw a run or a sweep as a matplotlib Figure, without saving it.

    Args:
        source: A run, the table that :func:`sweep` returns, or the folder of either; or the table
            that :func:`compare` returns.
        what: For a run, the name of a figure; by default ``"overview"``. For a sweep, one or
            more of its measures; by default those of cued recall, or else of the rest.
        by: For a sweep, the key along x, and any second key, for which each value gets a curve;
            by default the varied keys.
        heat_map: For a sweep, draw the mean over seeds as colours, with the second key along y.
        start: For a run, the time from which to show it: in ms, or as text such as ``"30s"``.
        stop: Likewise, the time up to which to show it.
        phase: In place of those two, the name of a phase.
        snapshots: For the overview, the times of its matrices, or names of phases that end there.
    """
    from pynn_net import figures
    from pynn_net.sweeps.table import is_sweep, read_results

    if isinstance(source, str | Path):
        folder = Path(source).expanduser()
        source = read_results(folder) if is_sweep(folder) else load(folder)
    if not isinstance(source, Run):
        if not hasattr(source, "select_dtypes"):
            advice = "pynn_net.capture stores a script's network as a run."
            raise wrong_kind("source", source, "a run, a sweep's table or a folder", advice)
        if any(each is not None for each in (start, stop, phase, snapshots)):
            raise PynnNetError("start, stop, phase and snapshots are for a run, not for a sweep.")
        if len(source.attrs.get("differences", ())) == len(source) and "low" in source:
            return figures.of_comparisons([source])
        return figures.of_sweep(source, _as_list(what), _as_list(by), heat_map)
    if by or heat_map or len(_as_list(what)) > 1:
        raise PynnNetError("A run is drawn as one figure at a time, and has no keys to draw by.")
    window = figures.window_of(source, start, stop, phase)
    is_one = isinstance(snapshots, str) or not isinstance(snapshots, Iterable | None)
    chosen = figures.snapshots_named(
        source, [snapshots] if is_one else () if snapshots is None else snapshots
    )
    return figures.of_run(source, (_as_list(what) or ["overview"])[0], window, chosen)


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
            Whether that is within the bounds. It is missing if the run is too short to say, or
            has not stored what the claim needs; ``why_not_judged`` then says which.
        ``null``, ``null_value``, ``null_held``
            The same for the claim's control, unless that takes a run of its own.
    """
    from pynn_net.reproduction.judging import table_of

    return table_of(run if isinstance(run, Run) else load(as_folder("run", run)))


def _as_list(names: str | Sequence[str] | None) -> list[str]:
    if isinstance(names, str) or not isinstance(names, Iterable):
        return [] if names is None else [str(names)]
    return list(map(str, names))


def finished_run(folder: Path, figures: bool) -> Run:
    """Load a run that has just ended, and draw its figures if they are wanted."""
    with if_stopped(lambda: what_is_kept(folder)):
        stored = load(folder)
        if figures and ranks.IS_ROOT:
            from pynn_net.figures import save_figures

            save_figures(stored)
    return stored
