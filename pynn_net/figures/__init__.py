"""Figures, drawn from stored runs."""

import numbers
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from pynn_net.errors import PynnNetError, shown, suggest
from pynn_net.experiment.experiment import Experiment
from pynn_net.figures import comparisons, courses, distance, movie, overview, resting, rules, sweeps
from pynn_net.figures.style import Window, save, styled
from pynn_net.schema.values import format_duration, parse_duration
from pynn_net.store.folder import safe_name
from pynn_net.store.run import Run
from pynn_net.sweeps.choosing import first_run
from pynn_net.sweeps.table import is_sweep, read_results

_OVER_TIME: dict[str, Callable[[Run, Window], Figure]] = {
    "overview": overview.overview,
    "blocks": courses.blocks,
    "dynamics": resting.dynamics,
    "recalls": resting.recalls,
    "order": resting.order,
    "voltage": courses.voltage,
    "synapses": courses.synapses,
}
_TIMELESS = {"windows": rules.windows, "distance": distance.distance}
FIGURES = (*_OVER_TIME, *_TIMELESS)
_MOST_SNAPSHOTS = 8


def window_of(run: Run, start: Any, stop: Any, phase: str | None = None) -> Window:
    """The ms to show, or None for all. Each end is in ms, a duration as text, or None."""
    if phase is not None and (start is not None or stop is not None):
        raise PynnNetError("A phase gives both start and stop. Leave those out.")
    if start is None and stop is None:
        return None if phase is None else run.period_of(phase)
    times = [
        _in_ms("start", 0.0 if start is None else start),
        _in_ms("stop", run.duration if stop is None else stop),
    ]
    if not 0 <= times[0] < min(times[1], run.duration):
        raise PynnNetError(
            f"start must lie before stop, and within the run's {format_duration(run.duration)}. "
            "Plain numbers are in ms."
        )
    return times[0], min(times[1], run.duration)


def _in_ms(name: str, given: Any) -> float:
    try:
        is_ms = isinstance(given, numbers.Real) and not isinstance(given, bool)
        return float(given if is_ms else parse_duration(given))
    except ValueError as error:
        raise PynnNetError(f"{name}: {error}") from None


def snapshots_named(run: Run, given: Iterable[Any]) -> list[int]:
    """The snapshots at some times, or at the ends of named phases."""
    times = (
        run.period_of(x)[1]
        if isinstance(x, str) and x.strip()[:1].isalpha()
        else _in_ms("snapshots", x)
        for x in given
    )
    return list(map(run.snapshot_at, times))


def draw(
    run: Run,
    names: Sequence[str] | None = None,
    window: Window = None,
    snapshots: Sequence[int] = (),
) -> Iterator[tuple[str, Figure]]:
    """The named figures, by default the experiment's own, less those that lack data."""
    for name in _TIMELESS.keys() & {*(names or ())} if window else ():
        raise PynnNetError(f"The figure '{name}' has no axis of time. Leave out start and stop.")
    if snapshots and names is not None and "overview" not in names:
        raise PynnNetError("Only the overview and the movie show snapshots. Leave those out.")
    if len(snapshots) > _MOST_SNAPSHOTS:
        raise PynnNetError(f"The overview has room for {_MOST_SNAPSHOTS} snapshots. Name fewer.")
    has_activity = run.manifest.has_spikes and run.duration
    possible = set(FIGURES) if has_activity else {"overview", "blocks", "windows", "distance"}
    if not run.state:
        possible.discard("voltage")
    if not run.synapse_state:
        possible.discard("synapses")
    if not any(each.rule for each in run.experiment.circuit.projections.values()):
        possible.discard("windows")
    if not distance.spatial_projections(run):
        possible.discard("distance")
    with styled():
        usual = [*run.experiment.record.figures, "voltage", "synapses", "distance"]
        usual = ["overview", *usual] if snapshots else usual
        for name in dict.fromkeys(usual if names is None else names):
            if name == "overview":
                yield name, overview.overview(run, window, snapshots)
            elif name in possible and name in _OVER_TIME:
                yield name, _OVER_TIME[name](run, window)
            elif name in possible and not window:
                yield name, _TIMELESS[name](run)


def of_run(run: Run, name: str, window: Window = None, snapshots: Sequence[int] = ()) -> Figure:
    if name not in FIGURES:
        raise PynnNetError(
            f"There is no figure called {shown(name)}. {suggest(str(name), FIGURES)}"
        )
    if not (drawn := list(draw(run, [name], window, snapshots))):
        raise PynnNetError(f"{run.folder} has no data for the figure '{name}'.")
    return drawn[0][1]


def of_sweep(table: Any, measures: list[str], keys: list[str], heat_map: bool = False) -> Figure:
    with styled():
        return (sweeps.heat_map if heat_map else sweeps.sweep)(
            table, measures, keys, _experiment_of(table)
        )


def of_comparisons(found: Sequence[Any]) -> Figure:
    """Draw some results of :func:`pynn_net.compare`, for the same conditions."""
    with styled():
        return comparisons.differences(found, _experiment_of(found[0]))


def _experiment_of(table: Any) -> Experiment | None:
    """That of a sweep's first run, from which its keys get their words."""
    folder = Path(table.attrs.get("folder", ""))
    run = first_run(read_results(folder)) if "folder" in table.attrs and is_sweep(folder) else None
    return run.experiment if run else None


def save_sweep(
    table: Any, measures: list[str], keys: list[str], folder: Path, heat_map: bool
) -> Path:
    """Write PNG and PDF files into the sweep's ``figures/``; returns the PNG."""
    name = safe_name("-".join(["heat-map" if heat_map else "sweep", *measures, *keys]))
    return save(of_sweep(table, measures, keys, heat_map), folder / "figures" / name)


def save_figures(
    run: Run,
    names: Sequence[str] | None = None,
    window: Window = None,
    snapshots: Sequence[int] = (),
) -> list[Path]:
    """Write PNG and PDF files into the run's ``figures/``; returns the PNGs."""
    drawn, paths = draw(run, names, window, snapshots), []
    for name, figure in drawn:
        own = snapshots if name == "overview" else ()
        paths.append(save(figure, run.folder / "figures" / _file_stem(name, run, window, own)))
    return paths


def save_movie(run: Run, window: Window = None, snapshots: Sequence[int] = ()) -> Path:
    """Write a GIF of these snapshots, or else of all around the window, into ``figures/``."""
    path = run.folder / "figures" / f"{_file_stem('weights', run, window, snapshots)}.gif"
    return movie.write_movie(run, snapshots or overview.snapshots_around(run, window), path)


def _file_stem(name: str, run: Run, window: Window, snapshots: Sequence[int]) -> str:
    times = [*(window or ()), *run.snapshot_times[list(snapshots)][:_MOST_SNAPSHOTS]]
    words = [name, *map(format_duration, times)]
    words.insert(1 + len(window or ()), "at" * bool(snapshots))
    return "-".join(filter(None, words))
