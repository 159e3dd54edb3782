"""Figures, drawn from stored runs."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from pynn_net.errors import PynnNetError, shown, suggest
from pynn_net.figures import courses, distance, overview, resting, rules, sweeps
from pynn_net.figures.style import save, styled
from pynn_net.store.folder import safe_name
from pynn_net.store.reader import Run

FIGURES = {
    "overview": overview.overview,
    "blocks": courses.blocks,
    "dynamics": resting.dynamics,
    "recalls": resting.recalls,
    "order": resting.order,
    "voltage": courses.voltage,
    "windows": rules.windows,
    "distance": distance.distance,
}


def draw(run: Run, names: Sequence[str] | None = None) -> Iterator[tuple[str, Figure]]:
    """The named figures, by default the experiment's own, less those that lack data."""
    has_activity = run.manifest.has_spikes and run.duration
    possible = set(FIGURES) if has_activity else {"overview", "blocks", "windows", "distance"}
    if not run.state:
        possible.discard("voltage")
    if not any(each.rule for each in run.experiment.circuit.projections.values()):
        possible.discard("windows")
    if not distance.spatial_projections(run):
        possible.discard("distance")
    with styled():
        for name in dict.fromkeys(
            [*run.experiment.record.figures, "voltage", "distance"] if names is None else names
        ):
            if name in possible:
                yield name, FIGURES[name](run)


def of_run(run: Run, name: str) -> Figure:
    if name not in FIGURES:
        raise PynnNetError(f"There is no figure called {shown(name)}. {suggest(name, FIGURES)}")
    if not (drawn := list(draw(run, [name]))):
        raise PynnNetError(f"{run.folder} has no data for the figure '{name}'.")
    return drawn[0][1]


def of_sweep(table: Any, measures: list[str], keys: list[str]) -> Figure:
    with styled():
        return sweeps.sweep(table, measures, keys)


def save_sweep(table: Any, measures: list[str], keys: list[str], folder: Path) -> Path:
    """Write PNG and PDF files into the sweep's ``figures/``; returns the PNG."""
    name = safe_name("-".join(["sweep", *measures, *keys]))
    with styled():
        return save(sweeps.sweep(table, measures, keys), folder / "figures" / name)


def save_figures(run: Run, names: Sequence[str] | None = None) -> list[Path]:
    """Write PNG and PDF files into the run's ``figures/``; returns the PNGs."""
    return [save(figure, run.folder / "figures" / name) for name, figure in draw(run, names)]
