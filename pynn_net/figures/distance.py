"""Weight against distance, for the projections between populations that have positions."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pynn_net.analysis.streams import ratio
from pynn_net.circuit.space import distances
from pynn_net.figures.panels import title_of
from pynn_net.figures.style import MOST_PANELS, NEUTRAL, panel_grid, population_colours
from pynn_net.store.projections import StoredProjection
from pynn_net.store.run import Run

_BINS = 30


def spatial_projections(run: Run) -> list[StoredProjection]:
    """The projections that have sources and targets in the same kind of space."""
    return [
        each for each in run.projections.values() if _in_one_space(run, each).any() and len(each)
    ]


def distance(run: Run) -> Figure:
    """A panel for each projection: mean weight and spread at the end, and the first mean."""
    projections = spatial_projections(run)[:MOST_PANELS]
    figure, panels = panel_grid(len(projections), 2.6, title_of(run))
    colours = dict(zip(run.populations, population_colours(run.layout.populations), strict=True))
    for axes, projection in zip(panels, projections, strict=True):
        centres, first, _ = _profile(run, projection, 0)
        _, mean, deviation = _profile(run, projection, -1)
        colour = colours[projection.facts.pre[0]]
        axes.fill_between(
            centres, mean - deviation, mean + deviation, color=colour, alpha=0.2, lw=0
        )
        axes.plot(centres, mean, color=colour, marker="o", markersize=2)
        axes.plot(centres, first, "--", color=NEUTRAL, linewidth=0.7)
        axes.set(title=projection.name.replace("->", " to "), xlabel="distance", ylabel="weight")
        axes.set_xlim(left=0)
    last = f"at {run.duration / 1000:g} s: mean and standard deviation"
    handles = [Line2D([], [], color="black", marker="o", markersize=2, label=last)]
    handles += [
        Line2D([], [], color=NEUTRAL, linestyle="--", linewidth=0.7, label="mean at the start")
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=2)
    return figure


def _in_one_space(run: Run, projection: StoredProjection) -> np.ndarray:
    """A mask of the neurons in the kind of space that a projection's two sides share."""
    spaces = {each.name: (each.dimensions, each.wraps) for each in run.layout.populations}
    shared = (
        spaces[x]
        for x in projection.facts.pre
        if spaces[x] in map(spaces.get, projection.facts.post)
    )
    space = next((each for each in shared if each[0]), None)
    return run.layout.mask_of([name for name, each in spaces.items() if each == space])


def _profile(run: Run, projection: StoredProjection, snapshot: int) -> tuple[np.ndarray, ...]:
    """The centre, mean weight and deviation of each bin of distance that has synapses."""
    assert run.positions is not None
    is_placed, positions = _in_one_space(run, projection), run.positions
    wraps = run.layout.populations[run.kinds[is_placed.argmax()]].wraps

    def apart() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for piece in projection.pieces(snapshot):
            sources, targets, weights, _ = piece.chosen(
                is_placed[piece.sources] & is_placed[piece.targets]
            )
            yield distances(positions[sources], positions[targets], wraps), weights

    edges = np.linspace(0, max(each.max(initial=0) for each, _ in apart()) or 1, _BINS + 1)
    moments = np.zeros((3, _BINS))
    for each, weights in apart():
        moments += [np.histogram(each, edges, weights=weights**power)[0] for power in range(3)]
    count, total, squares = moments[:, moments[0] > 0]
    mean = ratio(total, count)
    centres = (edges[:-1] + edges[1:])[moments[0] > 0] / 2
    return centres, mean, np.sqrt(np.maximum(squares / count - mean**2, 0))
