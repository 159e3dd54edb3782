"""Measures of a sweep against its keys: as curves with the spread over seeds, or as colours."""

import contextlib
from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from pynn_net.analysis.streams import mean
from pynn_net.analysis.summary import format_number
from pynn_net.errors import PynnNetError
from pynn_net.experiment.experiment import Experiment
from pynn_net.figures.style import NEUTRAL, letter, new_figure, time_unit
from pynn_net.figures.words import key_in_words, measure_in_words
from pynn_net.schema.values import parse_duration, parse_strength, parse_value
from pynn_net.sweeps.choosing import OF_CUES, independent_keys, with_measures

if TYPE_CHECKING:
    from pandas import DataFrame

_MOST_PANELS_IN_A_ROW = 3
_MARKERS = "os^Dv<>p"
_COLOURS = matplotlib.colormaps["viridis"].with_extremes(bad="#DDDDDD")
_MOST_MAPS_IN_A_ROW = 2
_MOST_TICKS = 8  # on one axis; up to so many cells there also show their number


def sweep(
    table: "DataFrame", measures: list[str], keys: list[str], experiment: Experiment | None
) -> Figure:
    """Draw measures against keys: a dot for each seed, and a curve through their means."""
    keys = _chosen_keys(table, keys)
    table, measures = with_measures(table, measures)
    places, labels, unit = _places_of(table[keys[0]])
    curves = table[keys[1]].astype(str) if len(keys) > 1 else np.zeros(len(table), str)
    names = list(dict.fromkeys(curves))
    colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.85, len(names)))
    columns = min(len(measures), _MOST_PANELS_IN_A_ROW)
    rows = -(-len(measures) // columns)
    figure = new_figure(0.6 + rows * (3.2 if columns == 1 else 2.1))
    for number, measure in enumerate(measures):
        axes = figure.add_subplot(rows, columns, number + 1)
        for index, name in enumerate(names):
            chosen = np.asarray(curves == name)
            style = {
                "color": colours[index] if len(names) > 1 else NEUTRAL,
                "marker": _MARKERS[index % len(_MARKERS)],
            }
            _curve(axes, places[chosen], table[measure].to_numpy(float)[chosen], name, style)
        if labels:
            axes.set_xticks(list(labels), list(labels.values()), parse_math=False)
        else:  # labels such as 0.0002 would run into each other
            axes.ticklabel_format(axis="x", scilimits=(-3, 5), useMathText=True)
        if measure in OF_CUES:
            axes.set_ylim(-0.04, 1.04)
        axes.set_xlabel(key_in_words(keys[0], experiment, unit), parse_math=False)
        axes.set_ylabel(measure_in_words(measure), parse_math=False)
        letter(axes, chr(ord("A") + number) * (len(measures) > 1))
    seeds = table["seed"].nunique()
    note = f"Means of {seeds} seeds. A dot is one seed, and a band spans the lowest to the highest."
    note = note if seeds > 1 else "One seed."
    if len(keys) > 1:
        handles = figure.axes[0].get_legend_handles_labels()[0]
        title = f"{note}\n\n{key_in_words(keys[1], experiment)}"
        legend = figure.legend(
            handles=handles, title=title, loc="outside lower center", ncols=min(6, len(names))
        )
        legend.get_title().set_multialignment("center")
        for text in (legend.get_title(), *legend.get_texts()):
            text.set_parse_math(False)
    else:
        figure.supxlabel(note, fontsize="medium", color=NEUTRAL)
    return figure


def _curve(axes: Any, x: np.ndarray, y: np.ndarray, label: str, style: dict[str, Any]) -> None:
    x, y = x[~np.isnan(y)], y[~np.isnan(y)]
    places = np.unique(x)
    means, lows, highs = ([f(y[x == place]) for place in places] for f in (np.mean, np.min, np.max))
    axes.fill_between(places, lows, highs, color=style["color"], alpha=0.12, linewidth=0)
    axes.scatter(x, y, s=5, alpha=0.5, linewidths=0, **style)
    axes.plot(places, means, markersize=3.5, markerfacecolor="white", label=f" {label}", **style)


def _chosen_keys(table: "DataFrame", keys: list[str]) -> list[str]:
    if len(chosen := independent_keys(table, keys)) > 2:
        raise PynnNetError(
            f"The sweep varies {', '.join(chosen)}, and a figure has room for two keys. In Python, "
            "select rows of its table, and give those to pynn_net.plot."
        )
    return chosen or ["seed"]


def _places_of(column: Any) -> tuple[np.ndarray, dict[float, str], str]:
    """Each row's x, the ticks if the axis should not choose its own, and the unit of x."""
    if column.dtype.kind in "iuf" and np.isfinite(column).all():
        values = column.to_numpy(float)
        is_few = column.dtype.kind != "f" and column.nunique() <= _MOST_TICKS / 2
        return values, {x: f"{x:g}" for x in values} if is_few else {}, ""
    texts = column.astype(str)
    with contextlib.suppress(ValueError):
        ms = np.array(list(map(parse_duration, texts)))
        factor, unit = time_unit(ms.max()) if ms.max() >= 1000 else (1, "ms")
        return ms / factor, {}, unit
    with contextlib.suppress(ValueError):
        strengths = [parse_strength(parse_value(each)) for each in texts]
        (unit,) = {each.unit for each in strengths if each}
        return np.array(strengths), {}, unit
    names = list(dict.fromkeys(texts))
    return np.array([names.index(x) for x in texts], float), dict(enumerate(names)), ""


def heat_map(
    table: "DataFrame", measures: list[str], keys: list[str], experiment: Experiment | None
) -> Figure:
    """A cell for each pair of values, with the mean over its seeds; grey if it has no result."""
    if len(keys := _chosen_keys(table, keys)) != 2:
        raise PynnNetError(
            f"A heat map needs two keys, and the sweep varies only {keys[0]}. Vary another, or "
            "give seed as the second key."
        )
    table, measures = with_measures(table, measures)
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
        figure.colorbar(image).set_label(measure_in_words(measure), parse_math=False)
        for axis, key, labels in ((axes.xaxis, keys[0], x_labels), (axes.yaxis, keys[1], y_labels)):
            every = -(-len(labels) // _MOST_TICKS)
            axis.set_ticks(range(0, len(labels), every), labels[::every], parse_math=False)
            axis.set_label_text(
                key_in_words(key, experiment, _places_of(table[key])[2]), parse_math=False
            )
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
    places, names, _ = _places_of(column)
    distinct, cells = np.unique(places, return_inverse=True)
    return cells, [names.get(place, f"{place:g}") for place in distinct]


def _write_numbers(axes: Any, means: np.ndarray, scale: Any) -> None:
    for (row, column), value in np.ndenumerate(means):
        colour = "white" if np.isfinite(value) and scale(value) < 0.6 else "black"
        axes.text(column, row, format_number(value), color=colour, ha="center", va="center")
