"""Weight matrices over time above the spikes: Figs. 1, 2A, 3, 4A, 5A and B, 6, and S1 to S7."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from pynn_net.analysis import population_rates
from pynn_net.figures import panels
from pynn_net.figures.style import NEUTRAL, Window, letter, new_figure, two_parts
from pynn_net.store.run import Run

_MOST_MATRICES = 6
_LONGEST_WHOLE_RASTER = 120_000
_WINDOW = 20_000
_MOST_BINS = 1000
_ABOVE_THE_NAMES = 18  # points


def overview(run: Run, window: Window = None, snapshots: Sequence[int] = ()) -> Figure:
    has_spikes = run.manifest.has_spikes and run.duration > 0
    snapshots = snapshots or _evenly_chosen(snapshots_around(run, window))
    count = len(snapshots)
    width = min(1.7, 5.3 / count)
    matrix_height = 0.75 + width
    figure = new_figure(matrix_height + 0.25 + 3.1 * has_spikes, panels.title_of(run))
    top, bottom = two_parts(figure, matrix_height, 3.1 * has_spikes + 0.01)

    matrices = top.subplots(1, count, sharey=True, squeeze=False)[0]
    for axes, snapshot in zip(matrices, snapshots, strict=True):
        image = panels.weight_matrix(axes, run, snapshot)
        panels.mark_populations(axes, run, 0.85 * width, with_names=axes is matrices[-1])
        axes.set_title(f"{run.snapshot_times[snapshot] / 1000:.10g} s", pad=_ABOVE_THE_NAMES)
        axes.set_xlabel("presynaptic")
    matrices[0].set_ylabel("postsynaptic")
    letter(matrices[0], "A", pad=_ABOVE_THE_NAMES)
    panels.weight_bar(top, image, run, cax=matrices[-1].inset_axes((1.28, 0, 0.06, 1)))
    if not has_spikes:
        return figure

    windows = [window] if window else _windows(run)
    grid = bottom.subplots(
        2, len(windows), sharex="col", sharey="row", height_ratios=[4, 1], squeeze=False
    )
    as_density = panels.is_crowded(run, windows)
    everyone = np.ones((1, len(run.kinds)), bool)
    width_of_bins = min(200, max(run.dt, (window[1] - window[0]) / 50)) if window else 200
    width_of_bins = max(width_of_bins, (windows[0][1] - windows[0][0]) / _MOST_BINS)
    for (spikes, rate), (start, stop) in zip(grid.T, windows, strict=True):
        panels.raster(spikes, run, start, stop, as_density=as_density)
        times, rates = population_rates(run, everyone, width_of_bins, start, stop)
        rate.plot(times / 1000, rates, color=NEUTRAL, linewidth=0.7)
        rate.set_yscale("symlog", linthresh=1)
        rate.yaxis.set_major_formatter("{x:g}")
        rate.set_xlabel("time (s)")
        rate.locator_params(axis="x", nbins=12 // len(windows))
    grid[1, 0].set_ylim(0, 1.5 * max(1, *(axes.dataLim.y1 for axes in grid[1])))
    grid[0, 0].set_ylabel(panels.raster_label(run, as_density))
    panels.density_scale(grid[0])
    grid[1, 0].set_ylabel("rate (Hz),\nlog above 1")
    letter(grid[0, 0], "B")
    panels.raster_legend(bottom, run, as_density=as_density)
    return figure


def snapshots_around(run: Run, window: Window) -> range:
    """The snapshots in a window and next to it."""
    start, stop = window or (0, run.duration)
    first = int(np.searchsorted(run.snapshot_times, start, "right")) - 1
    return range(first, int(np.searchsorted(run.snapshot_times, stop)) + 1)


def _evenly_chosen(snapshots: range) -> list[int]:
    places = np.linspace(snapshots[0], snapshots[-1], min(len(snapshots), _MOST_MATRICES))
    return places.round().astype(int).tolist()


def _windows(run: Run) -> list[tuple[float, float]]:
    """The times to show: all of a short run, or a long one's start, middle and end."""
    if run.duration <= _LONGEST_WHOLE_RASTER:
        return [(0, run.duration)]
    ends = [phase.stop for phase in run.phases if phase.is_a("training")]
    middle = float(np.clip(ends[-1] if ends else run.duration / 2, 30_000, run.duration - 10_000))
    starts = [0, middle - _WINDOW / 2, run.duration - _WINDOW]
    return [(start, start + _WINDOW) for start in starts]
