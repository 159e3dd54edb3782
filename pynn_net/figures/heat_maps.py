"""Measures of a sweep as colours over two of its keys."""

from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from pynn_net.analysis.streams import mean
from pynn_net.analysis.summary import format_number
from pynn_net.errors import PynnNetError
from pynn_net.figures.style import NEUTRAL, letter, new_figure
from pynn_net.figures.sweeps import OF_CUES, chosen_keys, chosen_measures, places_of, unit_of

if TYPE_CHECKING:
    from pandas import DataFrame

_COLOURS = matplotlib.colormaps["viridis"].with_extremes(bad="#DDDDDD")
_MOST_MAPS_IN_A_ROW = 2
_MOST_TICKS = 8  # on one axis; up to so many cells there also show their number


def heat_map(table: "DataFrame", measures: list[str], keys: list[str]) -> Figure:
    """A cell for each pair of values, with the mean over its seeds; grey if it has no result."""
    if len(keys := chosen_keys(table, keys)) != 2:
        raise PynnNetError(
            f"A heat map needs two keys, and the sweep varies only {keys[0]}. Vary another, or "
            "give seed as the second key."
        )
    measures = chosen_measures(table, measures)
    (x, x_labels), (y, y_labels) = (_cells_along(table[key]) for key in keys)
    columns = min(len(measures), _MOST_MAPS_IN_A_ROW)
    rows = -(-len(measures) // columns)
    figure = new_figure(0.4 + rows * (3.8 if columns == 1 else 2.6))
    for number, measure in enumerate(measures):
        axes, values = figure.add_subplot(rows, columns, number + 1), table[measure].to_numpy(float)
        means = np.full((len(y_labels), len(x_labels)), np.nan)
        for row, column in set(zip(y, x, strict=True)):
            means[row, column] = mean(values[(y == row) & (x == column)])
        limits: dict[str, Any] = {"vmin": 0, "vmax": 1} if measure in OF_CUES else {}
        image = axes.imshow(means, cmap=_COLOURS, origin="lower", aspect="auto", **limits)
        figure.colorbar(image).set_label(measure, parse_math=False)
        for axis, key, labels in ((axes.xaxis, keys[0], x_labels), (axes.yaxis, keys[1], y_labels)):
            every = -(-len(labels) // _MOST_TICKS)
            axis.set_ticks(range(0, len(labels), every), labels[::every], parse_math=False)
            axis.set_label_text(key + unit_of(table[key]), parse_math=False)
        if max(means.shape) <= _MOST_TICKS:
            _write_numbers(axes, means, image.norm)
        letter(axes, chr(ord("A") + number) if len(measures) > 1 else "")
    if "seed" not in keys:
        seeds = table["seed"].nunique()
        note = f"means of {seeds} seeds" if seeds > 1 else "one seed"
        figure.supxlabel(note, fontsize="medium", color=NEUTRAL)
    return figure


def _cells_along(column: Any) -> tuple[np.ndarray, list[str]]:
    """Each row's cell, and the label of each cell. Cells are evenly spaced, in ascending order."""
    places, names = places_of(column)
    distinct, cells = np.unique(places, return_inverse=True)
    return cells, [names.get(place, f"{place:g}") for place in distinct]


def _write_numbers(axes: Any, means: np.ndarray, scale: Any) -> None:
    for (row, column), value in np.ndenumerate(means):
        colour = "white" if np.isfinite(value) and scale(value) < 0.6 else "black"
        axes.text(column, row, format_number(value), color=colour, ha="center", va="center")
