"""The panels that several figures share: rasters and weight matrices."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import PowerNorm, TwoSlopeNorm
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from pynn_net.analysis import Recalls, detect_recalls
from pynn_net.analysis.rasters import (
    counts_in_cells,
    display_rows,
    even_edges,
    has_hubs_apart,
    mean_weights,
    shows_memories,
)
from pynn_net.experiment.rests import rests
from pynn_net.figures.style import (
    MEMORY_COLOUR_COUNT,
    WEIGHT_COLOURS,
    memory_colour,
    population_colours,
)
from pynn_net.store.run import Run

_MOST_RASTER_ROWS = 1000
_DOTS_WIDE, _DOTS_HIGH = 350, 120  # that fit into a raster of the figure's width
_MOST_COVERED, _MOST_DOTS = 0.6, 300_000
_DENSITY_ROWS, _DENSITY_COLUMNS = 250, 500
_MOST_MATRIX_ROWS = 500
_DENSE_FROM = 0.4  # of all pairs; with fewer, the grey of the gaps hides the weights
_BINS_OF_A_SPARSE_MATRIX = 150
_INCHES_PER_LETTER, _INCHES_PER_LINE = 0.07, 0.1
_MOST_BANDS = 12
_CONTEXT = 200_000  # ms


def title_of(run: Run) -> str:
    title = run.experiment.title or run.experiment.name
    return title if run.finished else f"{title} (unfinished)"


def _runs(rows: np.ndarray) -> list[np.ndarray]:
    """Split row numbers into lists of adjacent ones."""
    rows = np.sort(rows)
    return np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1) if len(rows) else []


def _shown(rows: np.ndarray, most: int) -> np.ndarray:
    """Choose at most so many neurons, evenly spread over the rows, in ascending order."""
    picks = np.unique(np.linspace(0, len(rows) - 1, min(most, len(rows))).round().astype(int))
    return np.sort(np.argsort(rows)[picks])


def resting_recalls(run: Run, start: float, stop: float) -> list[Recalls]:
    """The recalls of each rest that the window touches, with chance judged from beyond it."""
    return [
        detect_recalls(run, max(start - _CONTEXT, begin), min(stop + _CONTEXT, end))
        for begin, end in rests(run.phases)
        if max(start, begin) < min(stop, end)
    ]


def is_crowded(run: Run, windows: Sequence[tuple[float, float]]) -> bool:
    """Whether dots would run together into a block, in any of some rasters side by side."""
    rows = display_rows(run)
    shown, bands = _shown(rows, _MOST_RASTER_ROWS), np.full(len(rows), -1)
    bands[shown] = rows[shown] * min(len(rows), _DOTS_HIGH) // len(rows)
    for window in windows:
        edges = even_edges(*window, _DOTS_WIDE // len(windows), run.dt)
        counts = counts_in_cells(run.spike_chunks(*window), edges, bands)
        share_of_width = min(1, len(edges) * len(windows) / _DOTS_WIDE)  # less with few steps
        if np.mean(counts > 0) * share_of_width > _MOST_COVERED or counts.sum() > _MOST_DOTS:
            return True
    return False


def _dots(axes: Any, run: Run, rows: np.ndarray, start: float, stop: float, size: float) -> None:
    is_shown = np.isin(np.arange(len(rows)), _shown(rows, _MOST_RASTER_ROWS))
    style = {"linestyle": "", "marker": "o", "markeredgewidth": 0, "rasterized": True}
    for times, neurons in run.spike_chunks(start, stop):
        for kind, colour in enumerate(population_colours(run.layout.populations)):
            chosen = is_shown[neurons] & (run.kinds[neurons] == kind)
            x, y = times[chosen] / 1000, rows[neurons[chosen]]
            axes.plot(x, y, color=colour, markersize=size, **style)


def _density(axes: Any, run: Run, rows: np.ndarray, start: float, stop: float) -> None:
    in_a_band = -(-len(rows) // _DENSITY_ROWS)
    edges, bands = even_edges(start, stop, _DENSITY_COLUMNS, run.dt), rows // in_a_band
    counts = counts_in_cells(run.spike_chunks(start, stop), edges, bands)
    rates = 1000 * counts / np.bincount(bands)[:, None] / (edges[1] - edges[0])
    extent = edges[0] / 1000, edges[-1] / 1000, -0.5, len(counts) * in_a_band - 0.5
    style = {"origin": "lower", "aspect": "auto", "interpolation": "nearest", "cmap": "Greys"}
    axes.imshow(rates, extent=extent, norm=PowerNorm(0.5, 0, rates.max() or 1), **style)


def density_scale(rasters: Sequence[Any]) -> None:
    """Give the densities in some rasters one scale, and a bar for it beside the last."""
    if images := [image for axes in rasters for image in axes.images]:
        highest = max(image.norm.vmax for image in images)
        for image in images:
            image.set_clim(0, highest)
        beside = rasters[-1].inset_axes((1 + 0.01 * len(rasters), 0, 0.012 * len(rasters), 1))
        rasters[-1].figure.colorbar(images[-1], cax=beside, label="rate (Hz)")


def stimulus_colours(run: Run) -> list[str]:
    """The colour of each stimulus: that of its memory, or of its pattern's label."""
    numbers = dict(enumerate(run.stimulus_memories))
    labels = {label: number for number, label in enumerate(_labels(run))}
    numbers |= {place: labels[str(each.label)] for place, each in run.presentations.items()}
    return list(map(memory_colour, numbers.values()))


def _labels(run: Run) -> list[str]:
    labels = {each.label for each in run.presentations.values()}
    return list(dict.fromkeys(map(str, sorted(labels, key=lambda x: (isinstance(x, str), x)))))


def raster(
    axes: Any, run: Run, start: float, stop: float, dot: float = 1.3, as_density: bool = False
) -> None:
    """Spikes, with stimuli as bars above them, and recalls shaded on their memory's rows."""
    rows, size = display_rows(run), len(run.kinds)
    if as_density:
        _density(axes, run, rows, start, stop)
    else:
        _dots(axes, run, rows, start, stop, dot if size <= 300 else 0.65 * dot)
    is_hub = run.memories.sum(axis=0) > 1
    for recalls in resting_recalls(run, start, stop) if shows_memories(run) else ():
        for begin, end, memory in zip(recalls.start, recalls.stop, recalls.memory, strict=True):
            if end < start or begin > stop:
                continue
            members = (
                is_hub if memory < 0 else run.memories[memory] & ~(is_hub & has_hubs_apart(run))
            )
            bands = _runs(rows[members & run.layout.is_excitatory])
            # The neurons of a random pattern are all over the rows.
            for band in bands if len(bands) <= _MOST_BANDS else [np.concatenate(bands)]:
                x, low, high = [begin / 1000, end / 1000], band.min() - 0.5, band.max() + 0.5
                axes.fill_between(x, low, high, color=memory_colour(memory), alpha=0.4, linewidth=2)
    begins, ends = run.stimulus_times.T / 1000
    inside = (ends > start / 1000) & (begins < stop / 1000)
    bars, colours = np.c_[begins, ends - begins][inside], np.array(stimulus_colours(run))[inside]
    axes.broken_barh(bars, (size * 1.02, size * 0.03), facecolors=colours, linewidth=0)
    axes.set(xlim=(start / 1000, stop / 1000), ylim=(-0.01 * size - 0.5, size * 1.05))
    axes.locator_params(axis="y", integer=True)


def raster_label(run: Run, as_density: bool = False) -> str:
    is_sampled = len(run.kinds) > _MOST_RASTER_ROWS and not as_density
    return "neuron, sorted" + f" ({_MOST_RASTER_ROWS} shown)" * is_sampled


def raster_legend(figure: Any, run: Run, *more: Any, as_density: bool = False) -> None:
    handles: list[Any] = [
        Line2D(
            [],
            [],
            linestyle="",
            marker="o",
            markersize=3,
            color=population_colours(run.layout.populations)[kind],
            label=run.layout.populations[kind].label,
        )
        for kind in (() if as_density else np.unique(run.kinds))
    ]
    if not shows_memories(run):
        labels = {}
    elif len(run.memories) <= MEMORY_COLOUR_COUNT:
        labels = {memory: f"memory {memory}" for memory in range(len(run.memories))}
    else:
        every = MEMORY_COLOUR_COUNT
        labels = {
            first: f"memory {first}" + f", {first + every}, …" * (first + every < len(run.memories))
            for first in range(every)
        }
    if (run.memories.sum(axis=0) > 1).any() and has_hubs_apart(run) and labels:
        labels[-1] = "hubs alone"
    handles += [
        Patch(color=memory_colour(key), alpha=0.6, label=text) for key, text in labels.items()
    ]
    names, every = _labels(run), MEMORY_COLOUR_COUNT
    handles += [
        Patch(
            color=memory_colour(first),
            label=f"pattern {name[:30]}" + ", …" * (first + every < len(names)),
        )
        for first, name in enumerate(names[:every])
    ]
    if handles := [*handles, *more]:
        columns = 5 if len(handles) <= 5 else 4
        for text in figure.legend(
            handles=handles, loc="outside lower center", ncols=columns
        ).get_texts():
            text.set_parse_math(False)


def mark_populations(axes: Any, run: Run, inches: float, with_names: bool) -> None:
    """Strips in the populations' colours, above a matrix of that width and to its right."""
    above, beside = axes.get_xaxis_transform(), axes.get_yaxis_transform()
    present = np.unique(run.kinds)
    colours = np.array(population_colours(run.layout.populations))[present]
    names = [run.layout.populations[kind].name for kind in present]
    sizes = np.bincount(run.kinds)[present]
    firsts, rows_per_inch = np.cumsum(sizes) - sizes - 0.5, sizes.sum() / inches
    for first, size, colour in zip(firsts, sizes, colours, strict=True):
        style: dict[str, Any] = {"color": colour, "lw": 0, "clip_on": False}
        axes.add_artist(Rectangle((first, 1.015), size, 0.035, transform=above, **style))
        axes.add_artist(Rectangle((1.015, first), 0.035, size, transform=beside, **style))

    centres, style = firsts + sizes / 2, {"fontsize": 6.5, "fontweight": "bold"}
    widths = np.array([0.02 + _INCHES_PER_LETTER * len(name) for name in names]) * rows_per_inch
    for x, name, colour in zip(_spread(centres, widths), names, colours, strict=False):
        axes.text(x, 1.06, name, color=colour, transform=above, ha="center", va="bottom", **style)
    if with_names and max(map(len, names)) <= 3:
        heights = np.full(len(names), _INCHES_PER_LINE * rows_per_inch)
        for y, name, colour in zip(_spread(centres, heights), names, colours, strict=False):
            axes.text(1.07, y, name, color=colour, transform=beside, va="center", **style)


def _spread(centres: np.ndarray, widths: np.ndarray) -> list[float]:
    """Places for labels that do not touch; none if a label would stray far from its strip."""
    places = [float(centres[0])]
    for centre, gap in zip(centres[1:], (widths[:-1] + widths[1:]) / 2, strict=True):
        places.append(max(centre, places[-1] + gap))
    return places if np.all(places - centres <= widths) else []


def shown_weights(run: Run, snapshot: int) -> np.ndarray:
    """The sorted matrix as [post, pre]. Of a large one it is a sample, or else means in squares."""
    rows, size = display_rows(run), len(run.kinds)
    shown = _shown(rows, _MOST_MATRIX_ROWS)
    if len(shown) < size and sum(map(len, run.projections.values())) < _DENSE_FROM * size**2:
        bands = rows * _BINS_OF_A_SPARSE_MATRIX // size  # a sample would be nearly empty
        return mean_weights(run, snapshot, bands, bands)
    order = np.argsort(rows[shown])
    return run.weights.among(snapshot, shown, shown)[np.ix_(order, order)].T


def weight_ticks(run: Run) -> list[float]:
    """The two ends of the colours, with 0 and two more between them.

    Each sign has its own largest weight, lest one make the other look empty.
    """
    circuit, projections = run.experiment.circuit, run.experiment.circuit.projections.values()
    low, high = (
        sign * max((x.largest_weight for x in projections if x.sign == sign), default=0)
        or sign * (circuit.largest_weight or 1)
        for sign in (-1, 1)
    )
    return [low, low / 2, 0, high / 2, high]


def weight_bar(figure: Any, image: Any, run: Run, **place: Any) -> None:
    figure.colorbar(image, label="weight", ticks=weight_ticks(run), format="{x:.3g}", **place)


def weight_matrix(axes: Any, run: Run, snapshot: int) -> Any:
    weights, size = shown_weights(run, snapshot), len(run.kinds)
    axes.spines[:].set_visible(True)
    axes.locator_params(nbins=3, integer=True)
    return axes.imshow(
        weights,
        cmap=WEIGHT_COLOURS,
        norm=TwoSlopeNorm(0, *weight_ticks(run)[::4]),
        origin="lower",
        extent=(-0.5, size - 0.5, -0.5, size - 0.5),
        interpolation="nearest" if size <= 200 else "antialiased",
    )
