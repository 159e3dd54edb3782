"""The panels that several figures share: rasters and weight matrices."""

from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from pynn_net.analysis import Recalls, detect_recalls
from pynn_net.analysis.streams import ratio
from pynn_net.experiment.rests import rests
from pynn_net.figures.style import (
    MEMORY_COLOUR_COUNT,
    WEIGHT_COLOURS,
    memory_colour,
    population_colours,
)
from pynn_net.store.run import Run

_MOST_RASTER_ROWS = 1000
_MOST_MATRIX_ROWS = 500
_DENSE_FROM = 0.4  # of all pairs; with fewer, the grey of the gaps hides the weights
_BINS_OF_A_SPARSE_MATRIX = 150
_INCHES_PER_LETTER, _INCHES_PER_LINE = 0.07, 0.1
_MOST_BANDS = 12
_CONTEXT = 200_000  # ms


def title_of(run: Run) -> str:
    title = run.experiment.title or run.experiment.name
    return title if run.finished else f"{title} (unfinished)"


def display_rows(run: Run) -> np.ndarray:
    """Each neuron's row: by population, and then by memory with hubs and untrained last.

    Where neurons have positions, or most are in several memories, their own order is the clearer.
    """
    count = run.memories.sum(axis=0)
    memory = np.where(count == 1, run.memories.argmax(axis=0), len(run.memories) + (count == 0))
    keeps_order = np.array([each.dimensions > 0 for each in run.layout.populations])[run.kinds]
    return np.argsort(np.lexsort((memory * ~(keeps_order | ~_has_hubs_apart(run)), run.kinds)))


def _has_hubs_apart(run: Run) -> np.bool_:
    """Whether the neurons that memories share are the exception."""
    count = run.memories.sum(axis=0)
    return np.sum(count > 1) <= np.sum(count == 1)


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


def raster(axes: Any, run: Run, start: float, stop: float, dot: float = 1.3) -> None:
    """Spikes, with stimuli as bars above them, and recalls shaded on their memory's rows."""
    rows, size = display_rows(run), len(run.kinds)
    is_shown = np.isin(np.arange(size), _shown(rows, _MOST_RASTER_ROWS))
    style = {"linestyle": "", "marker": "o", "markeredgewidth": 0, "rasterized": True}
    for times, neurons in run.spike_chunks(start, stop):
        for kind, colour in enumerate(population_colours(run.layout.populations)):
            chosen = is_shown[neurons] & (run.kinds[neurons] == kind)
            markersize = dot if size <= 300 else 0.65 * dot
            x, y = times[chosen] / 1000, rows[neurons[chosen]]
            axes.plot(x, y, color=colour, markersize=markersize, **style)

    is_hub = run.memories.sum(axis=0) > 1
    for recalls in resting_recalls(run, start, stop) if _shows_memories(run) else ():
        for begin, end, memory in zip(recalls.start, recalls.stop, recalls.memory, strict=True):
            if end < start or begin > stop:
                continue
            members = (
                is_hub if memory < 0 else run.memories[memory] & ~(is_hub & _has_hubs_apart(run))
            )
            bands = _runs(rows[members & run.layout.is_excitatory])
            # The neurons of a random pattern are all over the rows.
            for band in bands if len(bands) <= _MOST_BANDS else [np.concatenate(bands)]:
                x, low, high = [begin / 1000, end / 1000], band.min() - 0.5, band.max() + 0.5
                axes.fill_between(x, low, high, color=memory_colour(memory), alpha=0.4, linewidth=2)
    for (begin, end), memory in zip(run.stimulus_times, run.stimulus_memories, strict=True):
        if end > start and begin < stop:
            x = [begin / 1000, end / 1000]
            axes.fill_between(x, size * 1.02, size * 1.05, color=memory_colour(memory), linewidth=0)
    axes.set(xlim=(start / 1000, stop / 1000), ylim=(-0.01 * size - 0.5, size * 1.05))
    axes.locator_params(axis="y", integer=True)


def raster_label(run: Run) -> str:
    sampled = f" ({_MOST_RASTER_ROWS} shown)" * (len(run.kinds) > _MOST_RASTER_ROWS)
    return f"neuron, sorted{sampled}"


def raster_legend(figure: Any, run: Run, *more: Any) -> None:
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
        for kind in np.unique(run.kinds)
    ]
    if not _shows_memories(run):
        labels = {}
    elif len(run.memories) <= MEMORY_COLOUR_COUNT:
        labels = {memory: f"memory {memory}" for memory in range(len(run.memories))}
    else:
        every = MEMORY_COLOUR_COUNT
        labels = {
            first: f"memory {first}" + f", {first + every}, …" * (first + every < len(run.memories))
            for first in range(every)
        }
    if (run.memories.sum(axis=0) > 1).any() and _has_hubs_apart(run) and labels:
        labels[-1] = "hubs alone"
    handles += [
        Patch(color=memory_colour(key), alpha=0.6, label=text) for key, text in labels.items()
    ]
    handles += more
    figure.legend(handles=handles, loc="outside lower center", ncols=5 if len(handles) <= 5 else 4)


def _shows_memories(run: Run) -> bool:
    """Whether the run declares or drives memories, and does not just have the default two."""
    experiment = run.experiment
    is_declared = experiment.has_paper_network or experiment.memories != type(experiment.memories)()
    return is_declared or bool(np.any(run.stimulus_memories >= 0))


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


def weight_matrix(axes: Any, run: Run, snapshot: int) -> Any:
    rows, size = display_rows(run), len(run.kinds)
    shown = _shown(rows, _MOST_MATRIX_ROWS)
    order = np.argsort(rows[shown])
    if len(shown) < size and sum(map(len, run.projections.values())) < _DENSE_FROM * size**2:
        weights = _binned_weights(run, snapshot, rows)
    else:
        weights = run.weights.among(snapshot, shown, shown)[np.ix_(order, order)].T
    largest = run.experiment.circuit.largest_weight
    axes.spines[:].set_visible(True)
    axes.locator_params(nbins=3, integer=True)
    return axes.imshow(
        weights,
        cmap=WEIGHT_COLOURS,
        vmin=-largest,
        vmax=largest,
        origin="lower",
        extent=(-0.5, size - 0.5, -0.5, size - 0.5),
        interpolation="nearest" if size <= 200 else "antialiased",
    )


def _binned_weights(run: Run, snapshot: int, rows: np.ndarray) -> np.ndarray:
    """Mean weights in squares of the matrix. A sample of a sparse one would be nearly empty."""
    count = _BINS_OF_A_SPARSE_MATRIX
    bins, totals = rows * count // len(rows), np.zeros((2, count * count))
    for piece in (x for each in run.projections.values() for x in each.pieces(snapshot)):
        squares = bins[piece.targets] * count + bins[piece.sources]
        totals += [np.bincount(squares, each, count * count) for each in (piece.weights, None)]
    return ratio(totals[0], totals[1]).reshape(count, count)
