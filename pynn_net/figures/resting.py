"""The resting state: its statistics (Fig. 2B to J), single recalls (5A, 6B) and order (S7)."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pynn_net import analysis
from pynn_net.figures import panels
from pynn_net.figures.style import (
    MEMORY_COLOUR_COUNT,
    NEUTRAL,
    Window,
    letter,
    memory_colour,
    new_figure,
)
from pynn_net.store.run import Run

_SAMPLE = 30_000
_ZOOM = 400
_NETWORK = "black"  # every hue stands for a memory or a kind


def _rest(run: Run, window: Window) -> tuple[float, float]:
    start, stop = window or analysis.last_rest(run)
    return (start, stop) if stop > start else (0, run.duration)


def _density(axes: Any, values: np.ndarray, bins: Any, colour: str, **options: Any) -> None:
    if len(values := values[np.isfinite(values)]):
        axes.hist(values, bins, density=True, histtype="step", color=colour, **options)


class _FigureRow(NamedTuple):
    """One row of the figure: a sample of the time course, and the distribution over the rest."""

    label: str
    times: np.ndarray
    values: np.ndarray  # [time, group]
    at_rest: np.ndarray
    colours: list[str]
    bins: list[Any]
    is_log: bool = True


def _series(run: Run, window: Window, begin: float, end: float) -> list[_FigureRow]:
    start, stop = _rest(run, window)
    colours = [memory_colour(memory) for memory in range(len(run.memories))][:MEMORY_COLOUR_COUNT]
    order = analysis.order_parameter(run, start, stop)[1]
    # Phases need the spikes on both sides of the sample.
    near = analysis.order_parameter(run, max(start, begin - _SAMPLE), min(stop, end + _SAMPLE), 10)
    bins: list[Any] = [np.linspace(0, 1, 41)] * (len(colours) + 1)
    series = [_FigureRow("synchrony R", *near, order, [_NETWORK, *colours], bins, is_log=False)]

    groups = run.memories[: len(colours)]
    times, rates = analysis.population_rates(run, groups, 50, start, stop)
    # A rate in 50 ms is a multiple of this; other bin widths would look like a comb.
    quanta = 20 / (groups & run.silences.living_at(stop)).sum(axis=1).clip(1)
    bins = [np.arange(-step / 2, np.nanmax(rates, initial=0) + step, step) for step in quanta]
    series.append(_FigureRow("rate (Hz)", times, rates, rates, colours, bins))

    if run.block_means:
        times, change = analysis.weight_change_rate(run)
        at_rest = change[(times >= start) & (times < stop), 1:]
        series.append(
            _FigureRow(
                "weight change K (1/s)", times, change[:, 1:], at_rest, colours, [40] * len(colours)
            )
        )
    return series


def dynamics(run: Run, window: Window = None) -> Figure:
    start, stop = _rest(run, window)
    begin = max(start, (start + stop - _SAMPLE) / 2)
    end = min(stop, begin + _SAMPLE)
    rows = _series(run, window, begin, end)
    figure = new_figure(3.8 + 1.2 * len(rows), panels.title_of(run))
    grid = figure.add_gridspec(
        2 + len(rows), 2, width_ratios=[3, 1], height_ratios=[1.1, 1.7] + [1] * len(rows)
    )

    _weight_distributions(figure.add_subplot(grid[0, :]), run)
    spikes = figure.add_subplot(grid[1, 0])
    as_density = panels.is_crowded(run, [(begin, end)])
    panels.raster(spikes, run, begin, end, as_density=as_density)
    spikes.set_ylabel(panels.raster_label(run, as_density))
    _cv_distributions(figure.add_subplot(grid[1, 1]), run, start, stop)
    for row, series in enumerate(rows, 2):
        course = figure.add_subplot(grid[row, 0], sharex=spikes, ylabel=series.label)
        spread = figure.add_subplot(grid[row, 1], xlabel=series.label, ylabel="density")
        inside = (series.times >= begin) & (series.times <= end)
        for column, (colour, bins) in enumerate(zip(series.colours, series.bins, strict=True)):
            course.plot(
                series.times[inside] / 1000,
                series.values[inside, column],
                color=colour,
                linewidth=0.7,
            )
            _density(spread, series.at_rest[:, column], bins, colour, log=series.is_log)
    course.set_xlabel("time (s)")
    for axes, name in zip(figure.axes, "ABCDEFGHI", strict=False):
        letter(axes, name)
    panels.density_scale([spikes])
    network = Line2D([], [], color=_NETWORK, label="whole network")
    panels.raster_legend(figure, run, network, as_density=as_density)
    return figure


def _cv_distributions(axes: Any, run: Run, start: float, stop: float) -> None:
    ours, poisson = analysis.cv(run, start, stop), analysis.poisson_cv(run, start, stop)
    bins = np.linspace(0, np.fmax.reduce([1.5, *ours, *poisson]), 46)
    _density(axes, ours, bins, _NETWORK, label="neurons")
    _density(axes, poisson, bins, "#999999", label="Poisson", linestyle="--")
    axes.set(xlabel="CV of the intervals", ylabel="density")
    if axes.patches:
        axes.legend(loc="upper left", handlelength=0.8, borderaxespad=0)


def _weight_distributions(axes: Any, run: Run) -> None:
    picks = np.unique(np.linspace(0, len(run.weights) - 1, 3).round().astype(int))
    for snapshot, colour in zip(picks, ("#CCCCCC", "#888888", _NETWORK), strict=False):
        edges, density = analysis.weight_distribution(run, snapshot)
        label = f"{run.snapshot_times[snapshot] / 1000:g} s"
        axes.stairs(np.nan_to_num(density), edges, color=colour, label=label)
    axes.set(xlabel="weight", ylabel="density", yscale="log")
    axes.legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 0.95))


def recalls(run: Run, window: Window = None) -> Figure:
    """The fullest recall of each sort, close up, and the rest's busiest moment."""
    start, stop = _rest(run, window)
    found = analysis.detect_recalls(run, start, stop)
    of_memory, with_hubs = found.memory >= 0, found.hub_share >= 0.5
    if np.isnan(found.hub_share).all():
        sorts = {
            f"memory {memory}": found.memory == memory for memory in np.unique(found.memory)[:3]
        }
    else:
        sorts = {
            "with the hubs": of_memory & with_hubs,
            "without the hubs": of_memory & ~with_hubs,
            "hubs alone": ~of_memory,
        }
    moments = {
        name: found.time[chosen][found.share[chosen].argmax()]
        for name, chosen in sorts.items()
        if chosen.any()
    }
    times, rates = analysis.population_rates(
        run, np.ones((1, len(run.kinds)), bool), 200, start, stop
    )
    moments["busiest 200 ms"] = times[np.nan_to_num(rates).argmax()] if len(times) else stop
    moments = _distinct(moments)

    figure = new_figure(2.8, panels.title_of(run))
    row = figure.subplots(1, len(moments), sharey=True, squeeze=False)[0]
    for axes, (name, time) in zip(row, moments.items(), strict=True):
        panels.raster(axes, run, time - _ZOOM, time + _ZOOM, dot=2)
        axes.set(title=name, xlabel="time (s)")
        axes.locator_params(axis="x", nbins=2)
    row[0].set_ylabel(panels.raster_label(run))
    panels.raster_legend(figure, run)
    return figure


def _distinct(moments: dict[str, float]) -> dict[str, float]:
    """Join the moments that one panel would show."""
    groups: dict[float, list[str]] = {}
    for name, time in moments.items():
        near = next((other for other in groups if abs(other - time) < _ZOOM), time)
        groups.setdefault(near, []).append(name)
    return {",\n".join(names): time for time, names in groups.items()}


def order(run: Run, window: Window = None) -> Figure:
    start, stop = _rest(run, window)
    figure = new_figure(3.2, panels.title_of(run))
    share, synchrony = figure.subplots(2)
    times, shares = analysis.normalised_spike_count(run, 150, max(start, stop - 100_000), stop)
    memory = int(np.nansum(shares, axis=0).argmax())
    begin, end = window or (0, run.duration)
    share.vlines(times / 1000, 0, np.nan_to_num(shares[:, memory]), color=memory_colour(memory))
    share.set(
        xlabel="time (s)",
        ylabel="share of spikes in 150 ms",
        title=f"memory {memory}, the most active at rest",
    )
    times, values = analysis.order_parameter(run, begin, end, max(10, (end - begin) / 4000))
    synchrony.plot(times / 1000, values[:, 0], color=NEUTRAL, linewidth=0.5)
    synchrony.axhline(len(run.kinds) ** -0.5, color=_NETWORK, linestyle="--", label="1 / √N")
    synchrony.set(xlabel="time (s)", ylabel="synchrony R", ylim=(0, 1))
    synchrony.legend()
    letter(share, "A")
    letter(synchrony, "B")
    return figure
