"""Figures, drawn from stored runs."""

import numbers
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from pynn_net.errors import PynnNetError, shown, suggest
from pynn_net.figures import courses, distance, overview, resting, rules, sweeps
from pynn_net.figures.style import Window, save, styled
from pynn_net.schema.values import format_duration, parse_duration
from pynn_net.store.folder import safe_name
from pynn_net.store.run import Run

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


def window_of(run: Run, start: Any, stop: Any) -> Window:
    """The ms to show, or None for all. Each end is in ms, a duration as text, or None."""
    if start is None and stop is None:
        return None
    times = []
    for name, given, default in (("start", start, 0.0), ("stop", stop, run.duration)):
        try:
            is_ms = isinstance(given, numbers.Real) and not isinstance(given, bool)
            times.append(
                default if given is None else float(given if is_ms else parse_duration(given))
            )
        except ValueError as error:
            raise PynnNetError(f"{name}: {error}") from None
    if not 0 <= times[0] < min(times[1], run.duration):
        raise PynnNetError(
            f"start must lie before stop, and within the run's {format_duration(run.duration)}. "
            "Plain numbers are in ms."
        )
    return times[0], min(times[1], run.duration)


def draw(
    run: Run, names: Sequence[str] | None = None, window: Window = None
) -> Iterator[tuple[str, Figure]]:
    """The named figures, by default the experiment's own, less those that lack data."""
    for name in _TIMELESS.keys() & {*(names or ())} if window else ():
        raise PynnNetError(f"The figure '{name}' has no axis of time. Leave out start and stop.")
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
        for name in dict.fromkeys(usual if names is None else names):
            if name in possible and name in _OVER_TIME:
                yield name, _OVER_TIME[name](run, window)
            elif name in possible and not window:
                yield name, _TIMELESS[name](run)


def of_run(run: Run, name: str, window: Window = None) -> Figure:
    if name not in FIGURES:
        raise PynnNetError(
            f"There is no figure called {shown(name)}. {suggest(str(name), FIGURES)}"
        )
    if not (drawn := list(draw(run, [name], window))):
        raise PynnNetError(f"{run.folder} has no data for the figure '{name}'.")
    return drawn[0][1]


def of_sweep(table: Any, measures: list[str], keys: list[str], heat_map: bool = False) -> Figure:
    with styled():
        return (sweeps.heat_map if heat_map else sweeps.sweep)(table, measures, keys)


def save_sweep(
    table: Any, measures: list[str], keys: list[str], folder: Path, heat_map: bool
) -> Path:
    """Write PNG and PDF files into the sweep's ``figures/``; returns the PNG."""
    name = safe_name("-".join(["heat-map" if heat_map else "sweep", *measures, *keys]))
    return save(of_sweep(table, measures, keys, heat_map), folder / "figures" / name)


def save_figures(run: Run, names: Sequence[str] | None = None, window: Window = None) -> list[Path]:
    """Write PNG and PDF files into the run's ``figures/``; returns the PNGs."""
    times = "".join(f"-{format_duration(time)}" for time in window or ())
    drawn = draw(run, names, window)
    return [save(figure, run.folder / "figures" / f"{name}{times}") for name, figure in drawn]
