"""The panels that several figures share: rasters and weight matrices."""

import itertools
from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from pynn_net.analysis import Recalls, detect_recalls
from pynn_net.figures.style import (
    KIND_COLOURS,
    KIND_LABELS,
    MEMORY_COLOUR_COUNT,
    WEIGHT_COLOURS,
    memory_colour,
)
from pynn_net.kinds import KIND_LETTERS, KIND_NUMBERS, E
from pynn_net.store.reader import Run

_MOST_RASTER_ROWS = 1000
_MOST_MATRIX_ROWS = 500
_MARGIN = 400  # ms


def title_of(run: Run) -> str:
    title = run.experiment.title or run.experiment.name
    return title if run.finished else f"{title} (unfinished)"


def display_rows(run: Run) -> np.ndarray:
    """Each neuron's row: E before inhibitory, then by memory with hubs and untrained last."""
    count = run.memories.sum(axis=0)
    memory = np.where(count == 1, run.memories.argmax(axis=0), len(run.memories) + (count == 0))
    return np.argsort(np.lexsort((run.kinds, memory, run.kinds != E)))


def _shown(rows: np.ndarray, most: int) -> np.ndarray:
    """At most so many neurons, evenly spread over the rows, in ascending order."""
    picks = np.unique(np.linspace(0, len(rows) - 1, min(most, len(rows))).round().astype(int))
    return np.sort(np.argsort(rows)[picks])


def resting_recalls(run: Run, start: float, stop: float) -> list[Recalls]:
    """Recalls in each rest that the window touches, those at its edges included."""
    found = []
    for phase in run.phases:
        if phase.kind == "rest" and max(start, phase.start) < min(stop, phase.stop):
            span = max(start - _MARGIN, phase.start), min(stop + _MARGIN, phase.stop)
            found.append(detect_recalls(run, *span, shuffles=0))
    return found


def raster(axes: Any, run: Run, start: float, stop: float, dot: float = 1.3) -> None:
    """Spikes by kind, with stimuli as bars above and recalls shaded on their memory's rows."""
    rows, size = display_rows(run), len(run.kinds)
    is_shown = np.isin(np.arange(size), _shown(rows, _MOST_RASTER_ROWS))
    style = {"linestyle": "", "marker": "o", "markeredgewidth": 0, "rasterized": True}
    for times, neurons in run.spike_chunks(start, stop):
        for kind in KIND_NUMBERS:
            chosen = is_shown[neurons] & (run.kinds[neurons] == kind)
            markersize = dot if size <= 300 else 0.65 * dot
            x, y = times[chosen] / 1000, rows[neurons[chosen]]
            axes.plot(x, y, color=KIND_COLOURS[kind], markersize=markersize, **style)

    is_hub = run.memories.sum(axis=0) > 1
    for recalls in resting_recalls(run, start, stop):
        for begin, end, memory in zip(recalls.start, recalls.stop, recalls.memory, strict=True):
            members = is_hub if memory < 0 else run.memories[memory] & ~is_hub
            if len(band := rows[members & (run.kinds == E)]):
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
            color=KIND_COLOURS[kind],
            label=KIND_LABELS[kind],
        )
        for kind in np.unique(run.kinds)
    ]
    if len(run.memories) <= MEMORY_COLOUR_COUNT:
        labels = {memory: f"memory {memory}" for memory in range(len(run.memories))}
    else:
        every = MEMORY_COLOUR_COUNT
        labels = {
            first: f"memory {first}" + f", {first + every}, …" * (first + every < len(run.memories))
            for first in range(every)
        }
    if (run.memories.sum(axis=0) > 1).any():
        labels[-1] = "hubs alone"
    handles += [
        Patch(color=memory_colour(key), alpha=0.6, label=text) for key, text in labels.items()
    ]
    handles += more
    figure.legend(handles=handles, loc="outside lower center", ncols=5 if len(handles) <= 5 else 4)


def mark_kinds(axes: Any, run: Run, with_letters: bool) -> None:
    """Strips in the kinds' colours, above a matrix and to its right."""
    kinds = run.kinds[np.argsort(display_rows(run))]
    edges = np.flatnonzero(np.diff(kinds, prepend=-1, append=-1))
    above, beside = axes.get_xaxis_transform(), axes.get_yaxis_transform()
    for first, end in itertools.pairwise(edges):
        style: dict[str, Any] = {"color": KIND_COLOURS[kinds[first]], "lw": 0, "clip_on": False}
        axes.add_artist(
            Rectangle((first - 0.5, 1.015), end - first, 0.035, transform=above, **style)
        )
        axes.add_artist(
            Rectangle((1.015, first - 0.5), 0.035, end - first, transform=beside, **style)
        )
    # Inhibitory neurons go by memory, so their strips may be too narrow for a letter each.
    inhibitory = [kind for kind in np.unique(kinds) if kind != E]
    count = int(np.count_nonzero(kinds == E))
    width = max(len(kinds) - count, 0.1 * len(inhibitory) * len(kinds))
    centres = {E: count / 2} if count else {}
    for place, kind in enumerate(inhibitory):
        centres[kind] = len(kinds) - width * (1 - (place + 0.5) / len(inhibitory))
    for kind, centre in centres.items():
        style = {"color": KIND_COLOURS[kind], "fontsize": 6.5, "fontweight": "bold"}
        axes.text(
            centre, 1.06, KIND_LETTERS[kind], transform=above, ha="center", va="bottom", **style
        )
        if with_letters:
            axes.text(1.07, centre, KIND_LETTERS[kind], transform=beside, va="center", **style)


def weight_matrix(axes: Any, run: Run, snapshot: int) -> Any:
    rows, size = display_rows(run), len(run.kinds)
    shown = _shown(rows, _MOST_MATRIX_ROWS)
    order = np.argsort(rows[shown])
    weights = run.weights.outgoing(snapshot, shown)[:, shown][np.ix_(order, order)].T
    largest = run.experiment.equations.largest_weights.max()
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
