"""Measures of a sweep against its keys: as curves with the spread over seeds, or as colours."""

import contextlib
from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from pynn_net.analysis.streams import mean
from pynn_net.analysis.summary import format_number
from pynn_net.errors import PynnNetError, suggest
from pynn_net.figures.style import NEUTRAL, letter, new_figure
from pynn_net.schema.catalogue import Query
from pynn_net.schema.values import parse_duration
from pynn_net.sweeps.table import varied_keys

if TYPE_CHECKING:
    from pandas import DataFrame

OF_CUES = ["completion", "intrusion", "completion by chance"]
_OF_REST = ["recalls per minute", "resting rate (Hz)", "E within"]
_MOST_PANELS_IN_A_ROW = 3
_MARKERS = "os^Dv<>p"
_COLOURS = matplotlib.colormaps["viridis"].with_extremes(bad="#DDDDDD")
_MOST_MAPS_IN_A_ROW = 2
_MOST_TICKS = 8  # on one axis; up to so many cells there also show their number


def sweep(table: "DataFrame", measures: list[str], keys: list[str]) -> Figure:
    """Draw measures against keys: a dot for each seed, and a curve through their means."""
    keys = chosen_keys(table, keys)
    measures = chosen_measures(table, measures)
    places, labels = places_of(table[keys[0]])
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
        axes.set_xlabel(keys[0] + unit_of(table[keys[0]]), parse_math=False)
        axes.set_ylabel(measure, parse_math=False)
        letter(axes, chr(ord("A") + number) * (len(measures) > 1))
    seeds = table["seed"].nunique()
    note = f"means, and each of {seeds} seed{'s' * (seeds > 1)}"
    if len(keys) > 1:
        handles = figure.axes[0].get_legend_handles_labels()[0]
        title = f"{keys[1]} ({note})"
        legend = figure.legend(
            handles=handles, title=title, loc="outside lower center", ncols=min(6, len(names))
        )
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


def chosen_keys(table: "DataFrame", keys: list[str]) -> list[str]:
    if "seed" not in table.columns:
        raise PynnNetError("The table of a sweep needs its column seed, after the varied keys.")
    varied = varied_keys(table.columns)
    for key in set(keys) - {*varied, "seed"}:
        raise PynnNetError(f"The sweep does not vary '{key}'. {suggest(key, [*varied, 'seed'])}")
    chosen = list(keys)
    for key in varied:  # one that changes together with those before it needs no axis
        groups = table[chosen].astype(str).drop_duplicates() if chosen else [None]
        if len(table[[*dict.fromkeys([*chosen, key])]].astype(str).drop_duplicates()) > len(groups):
            chosen.append(key)
    if len(chosen) > 2:
        raise PynnNetError(
            f"The sweep varies {', '.join(chosen)}, and a figure has room for two keys. In Python, "
            "select rows of its table, and give those to pynn_net.plot."
        )
    return chosen or ["seed"]


def chosen_measures(table: "DataFrame", measures: list[str]) -> list[str]:
    after_seed = table.iloc[:, list(table.columns).index("seed") + 1 :]
    known = list(after_seed.select_dtypes("number").dropna(axis=1, how="all").columns)
    measures = [_column_named(each, known) for each in measures]
    for measure in set(measures) - set(known):
        raise PynnNetError(f"The sweep has no values of '{measure}'. {suggest(measure, known)}")
    usual = [x for x in (OF_CUES if "completion" in known else _OF_REST) if x in known]
    if not (chosen := measures or usual or known[:1]):
        raise PynnNetError("No run of the sweep has a result.")
    return chosen


def _column_named(measure: str, columns: list[str]) -> str:
    """A column's heading as it is, or that of a measure of the catalogue."""
    if measure not in columns:
        with contextlib.suppress(PynnNetError):
            return Query.parse(measure).column.format(E="E", I="H and A")
    return measure


def places_of(column: Any) -> tuple[np.ndarray, dict[float, str]]:
    """Each row's x, and the ticks if the axis should not choose its own."""
    if column.dtype.kind in "iuf" and np.isfinite(column).all():
        values = column.to_numpy(float)
        is_few = column.dtype.kind != "f" and column.nunique() <= _MOST_TICKS / 2
        return values, {x: f"{x:g}" for x in values} if is_few else {}
    if unit_of(column):
        return np.array([parse_duration(text) / 1000 for text in column]), {}
    names = list(dict.fromkeys(texts := column.astype(str)))
    return np.array([names.index(x) for x in texts], float), dict(enumerate(names))


def unit_of(column: Any) -> str:
    try:
        list(map(parse_duration, column))
    except ValueError:
        return ""
    return "" if column.dtype.kind in "iufb" else " (s)"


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
