"""The resting state: its statistics (Fig. 2B to J), single recalls (5A, 6B) and order (S7)."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pynn_net import analysis
from pynn_net.figures import panels
from pynn_net.figures.style import NEUTRAL, letter, memory_colour, new_figure, time_unit
from pynn_net.store.reader import Run

_SAMPLE = 30_000
_MOST_MEMORIES = 4
_ZOOM = 400


def _rest(run: Run) -> tuple[float, float]:
    start, stop = analysis.last_rest(run)
    return (start, stop) if stop > start else (0, run.duration)


def _density(axes: Any, values: np.ndarray, bins: Any, colour: str, **options: Any) -> None:
    if len(values := values[np.isfinite(values)]):
        axes.hist(values, bins, density=True, histtype="step", color=colour, **options)


def dynamics(run: Run) -> Figure:
    start, stop = _rest(run)
    begin = max(start, (start + stop - _SAMPLE) / 2)
    end = min(stop, begin + _SAMPLE)
    shown = min(len(run.memories), _MOST_MEMORIES)
    memories = [memory_colour(memory) for memory in range(shown)]

    order = analysis.order_parameter(run, start, stop)
    # Phases need the spikes on both sides of the sample.
    near = analysis.order_parameter(run, max(start, begin - _SAMPLE), min(stop, end + _SAMPLE), 10)
    rates = analysis.population_rates(run, run.memories[:shown], 50, start, stop)
    series = [
        ("Kuramoto R", near, order[1], [NEUTRAL, *memories], False),
        ("rate (Hz)", rates, rates[1], memories, True),
    ]
    if run.block_means:
        times, change = analysis.weight_change_rate(run)
        at_rest = change[(times >= start) & (times < stop), 1:]
        series.append(("weight change K (1/s)", (times, change[:, 1:]), at_rest, memories, True))

    figure = new_figure(3.8 + 1.2 * len(series), panels.title_of(run))
    grid = figure.add_gridspec(
        2 + len(series), 2, width_ratios=[3, 1], height_ratios=[1.1, 1.7] + [1] * len(series)
    )
    _weight_distributions(figure.add_subplot(grid[0, :]), run)
    spikes, variation = figure.add_subplot(grid[1, 0]), figure.add_subplot(grid[1, 1])
    panels.raster(spikes, run, begin, end)
    spikes.set_ylabel(panels.raster_label(run))
    bins = np.linspace(0, 1.5, 46)
    _density(variation, analysis.cv(run, start, stop), bins, NEUTRAL, label="neurons")
    _density(variation, analysis.poisson_cv(run, start, stop), bins, "#CC79A7", label="Poisson")
    variation.set(xlabel="CV", ylabel="density")
    if variation.patches:
        variation.legend(loc="upper left", handlelength=0.8)
    for row, (label, (times, values), everything, colours, is_log) in enumerate(series, 2):
        course, spread = (
            figure.add_subplot(grid[row, 0], sharex=spikes),
            figure.add_subplot(grid[row, 1]),
        )
        inside = (times >= begin) & (times <= end)
        for column, colour in enumerate(colours):
            course.plot(times[inside] / 1000, values[inside, column], color=colour, linewidth=0.7)
            levels = np.unique(everything[:, column])
            is_discrete = 1 < len(levels) < 100 and np.isfinite(levels).all()
            step = np.diff(levels).min() if is_discrete else 0
            edges = (
                np.arange(-step / 2, levels[-1] + step, step)
                if label == "rate (Hz)" and step
                else 40
            )
            _density(spread, everything[:, column], edges, colour, log=is_log)
        course.set_ylabel(label)
        spread.set(xlabel=label, ylabel="density")
    course.set_xlabel("time (s)")
    for axes, name in zip(figure.axes, "ABCDEFGHI", strict=False):
        letter(axes, name)
    panels.raster_legend(figure, run)
    return figure


def _weight_distributions(axes: Any, run: Run) -> None:
    picks = np.unique(np.linspace(0, len(run.weights) - 1, 3).round().astype(int))
    for snapshot, colour in zip(picks, ("#BBBBBB", "#56B4E9", "#332288"), strict=False):
        edges, density = analysis.weight_distribution(run, snapshot)
        label = f"{run.snapshot_times[snapshot] / 1000:g} s"
        axes.stairs(np.nan_to_num(density), edges, color=colour, label=label)
    axes.set(xlabel="weight", ylabel="density", yscale="log")
    axes.legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 0.95))


def recalls(run: Run) -> Figure:
    """The fullest recall of each sort, close up, and the rest's busiest moment."""
    start, stop = _rest(run)
    found = analysis.detect_recalls(run, start, stop, shuffles=0)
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
    moments["busiest 200 ms"] = times[rates.argmax()] if len(times) else stop

    figure = new_figure(2.8, panels.title_of(run))
    row = figure.subplots(1, len(moments), sharey=True, squeeze=False)[0]
    for axes, (name, time) in zip(row, moments.items(), strict=True):
        panels.raster(axes, run, time - _ZOOM, time + _ZOOM, dot=2)
        axes.set(title=name, xlabel="time (s)")
        axes.locator_params(axis="x", nbins=2)
    row[0].set_ylabel(panels.raster_label(run))
    panels.raster_legend(figure, run)
    return figure


def order(run: Run) -> Figure:
    start, stop = _rest(run)
    figure = new_figure(3.2, panels.title_of(run))
    share, synchrony = figure.subplots(2)
    times, shares = analysis.normalised_spike_count(run, 150, max(start, stop - 100_000), stop)
    memory = int(np.nansum(shares, axis=0).argmax())
    share.vlines(times / 1000, 0, np.nan_to_num(shares[:, memory]), color=memory_colour(0))
    share.set(
        xlabel="time (s)",
        ylabel="share of spikes in 150 ms",
        title=f"memory {memory}, the most active at rest",
    )
    unit, name = time_unit(run.duration)
    times, values = analysis.order_parameter(run, every=max(10, run.duration / 4000))
    synchrony.plot(times / unit, values[:, 0], color=NEUTRAL, linewidth=0.5)
    synchrony.axhline(len(run.kinds) ** -0.5, color=memory_colour(1), label="1 / √N")
    synchrony.set(xlabel=f"time ({name})", ylabel="Kuramoto R", ylim=(0, 1))
    synchrony.legend()
    letter(share, "A")
    letter(synchrony, "B")
    return figure
