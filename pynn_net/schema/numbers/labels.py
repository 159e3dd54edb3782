"""Tells a table's numbers from its labels, its times and the empty rows around it."""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pynn_net.errors import PynnNetError
from pynn_net.schema.numbers.text_cells import (
    LABEL_HEADING,
    TIME_HEADING,
    TextCells,
    is_a_name,
    not_a_number,
    number_in,
)
from pynn_net.schema.values import parse_duration

_TOTAL = re.compile(r"((grand )?totals?|sums?)\s*:?", re.I)


class WantedShape(NamedTuple):
    """The shape that a table must have, without its header, labels and times."""

    rows: int | None  # None for any number
    widths: tuple[int, ...]  # each number of columns that will do
    takes_times: bool = False
    takes_images: bool = False  # an array of more dimensions, each of whose entries is a row


@dataclass(frozen=True)
class NumberTable:
    """The numbers of a file. Only a file of text has ``cells``, labels or a header."""

    numbers: np.ndarray  # [row, column], with NaN for an empty cell
    times: np.ndarray | None = None  # of the rows, in ms
    cells: TextCells | None = None
    labels: list[str] | None = None  # of the rows
    label_heading: str = ""


def table_in(cells: TextCells, wanted: WantedShape) -> NumberTable:
    """The numbers among a file's cells. The caller checks that they have the wanted shape."""
    cells = _with_a_header_of_numbers(cells, wanted)
    if cells.header:
        _check_header(cells, wanted)
        cells = cells.in_columns(cells.is_filled.any(axis=0) | np.array(cells.header, bool))
        cells = _with_labels_first(cells, wanted)
    labels, heading = None, ""
    while (column := _column_of_labels(cells, wanted, labels is not None)) is not None:
        labels, heading = cells.as_names(np.s_[:, column]), (cells.header or [""])[0]
        _refuse_totals(cells, labels, column)
        cells = cells.in_columns(np.s_[column + 1 :])
    for row, column in np.argwhere(cells.texts.astype(bool))[:1]:
        text = cells.texts[row, column]
        _refuse_totals(cells.rows([row]), [text], column)
        raise PynnNetError(f"{cells.place(row, column)}: {not_a_number(text)}")
    times, cells = _times(cells) if wanted.takes_times else (None, cells)
    is_empty = ~cells.is_filled.any(axis=1)
    if labels is not None or times is not None:
        is_named = np.array(labels, bool) if times is None else ~np.isnan(times)
        rows = np.flatnonzero(is_named | ~is_empty)
    else:
        _refuse_doubtful_first_column(cells, wanted)
        rows = _without_surplus(cells, is_empty, wanted.rows)
    cells = cells.rows(rows)
    if not cells.header:
        width = max(wanted.widths) if wanted.rows and len(wanted.widths) == 1 else None
        cells = cells.in_columns(_without_surplus(cells, ~cells.is_filled.any(axis=0), width))
    return NumberTable(
        cells.numbers,
        None if times is None else times[rows],
        cells,
        labels and [labels[row] for row in rows],
        heading,
    )


def counts_up(numbers: np.ndarray) -> bool:
    """Whether the numbers are 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(np.array_equal(numbers, np.arange(len(numbers)) + first) for first in (0, 1))


def _extent(is_filled: Any) -> slice:
    """The slice from the first filled place to the last."""
    places = np.flatnonzero(is_filled)
    return slice(places[0], places[-1] + 1) if len(places) else slice(0, 0)


def _with_a_header_of_numbers(cells: TextCells, wanted: WantedShape) -> TextCells:
    """Take a first row such as ``,0,1,2`` for a header, unless the table needs it as a row.

    A matrix without synapses on its diagonal also starts with an empty cell.
    """
    if cells.header:
        return cells
    is_filled = cells.is_filled
    rows, columns = _extent(is_filled.any(axis=1)), _extent(is_filled.any(axis=0))
    top, inner = rows.start, cells.numbers[rows, columns]
    has_corner = np.isnan(inner[0, 0]) and is_filled[top, columns][1:].all() and len(inner) > 1
    has_name = bool(cells.texts[top, columns.start])
    is_numbered = counts_up(inner[0, 1:] if has_corner else inner[0])
    if wanted.rows is None:
        is_header = has_corner and not has_name and inner.shape[1] > 1
    else:
        is_header = len(inner) > wanted.rows and (is_numbered or (has_corner and not has_name))
        has_numbered_rows = has_corner and len(inner) > 2 and counts_up(inner[1:, 0])
        has_spare_rows = not has_corner and len(cells.lines) - top > wanted.rows > 1
        is_doubtful = has_numbered_rows or (has_spare_rows and inner.shape[1] > 1)
        if is_numbered and is_doubtful and not is_header:
            raise PynnNetError(
                f"{cells.place(top, columns.start)}: this row could number the columns, or hold "
                f"values. The table needs {wanted.rows} rows of values. If this is one, put a row "
                "of names above it."
            )
    if not is_header:
        return cells
    rest = cells.rows(np.s_[top + 1 :])
    rest.header = cells.as_names(top)
    return rest


def _check_header(cells: TextCells, wanted: WantedShape) -> None:
    """Refuse a column of totals, and a row of values that a typing error made look like names."""
    names = [name for name in cells.header or () if name]
    for name in filter(_TOTAL.fullmatch, names):
        raise PynnNetError(f"{cells.path}: the column '{name}' has totals. Remove it.")
    corner = next(iter(cells.header or ()))
    is_headed = LABEL_HEADING.fullmatch(corner) or TIME_HEADING.fullmatch(corner)
    if wanted.rows is None and not is_headed and not all(map(is_a_name, names)):
        wrong = next((x for x in names if number_in(x) is None), names[0])
        place = f"{cells.path}, the row above line {cells.lines[0]}"
        raise PynnNetError(f"{place}: {not_a_number(wrong)}")


def _with_labels_first(cells: TextCells, wanted: WantedShape) -> TextCells:
    """Move the columns of labels to the front, and leave out those of notes. Needs a header."""
    names, is_empty = cells.header or [], ~cells.is_filled
    fits = wanted.widths == (len(names),) or wanted.widths == (len(names) - 1,) != (1,)
    is_labels = np.array([bool(x and not fits and LABEL_HEADING.fullmatch(x)) for x in names])
    is_notes = np.zeros(len(names), bool)
    for column in np.flatnonzero(np.isnan(cells.numbers).all(axis=0) & ~is_empty.all(axis=0)):
        is_notes[column] = all(map(is_a_name, filter(None, cells.texts[:, column])))
    is_labels[0] |= is_notes[0] or not names[0]
    others = np.flatnonzero(~is_labels & ~is_notes)
    return cells.in_columns(np.append(np.flatnonzero(is_labels), others))


def _column_of_labels(cells: TextCells, wanted: WantedShape, has_some: bool) -> int | None:
    """The first column that is not empty, if it names or numbers the rows."""
    is_filled = cells.is_filled
    columns = np.s_[0 : len(cells.columns)] if cells.header else _extent(is_filled.any(axis=0))
    first, width = columns.start, columns.stop - columns.start
    if not cells.header and cells.texts[:, first].any():  # the other columns may be empty
        width = len(cells.columns) - first
    if width < 2:
        return None
    rows = is_filled.any(axis=1)
    texts, numbers = cells.texts[rows, first], cells.numbers[rows, first]
    is_surplus = width not in wanted.widths and width - 1 in wanted.widths
    if cells.header and LABEL_HEADING.fullmatch(cells.header[first]):
        for row in np.flatnonzero(cells.numbers[:, first] % 1 > 0)[:1]:
            raise PynnNetError(
                f"{cells.place(row, first)}: the heading says that this column has labels, but "
                f"{cells.numbers[row, first]:g} is none. Give the column another name."
            )
        return first
    if cells.header and wanted.takes_times and TIME_HEADING.fullmatch(cells.header[first]):
        return None
    if texts.any():
        is_all_names = all(text and is_a_name(text) for text in texts)
        return first if is_all_names or (is_surplus and is_filled[rows, first].all()) else None
    is_numbering = is_surplus and not has_some and not wanted.takes_times and counts_up(numbers)
    return first if is_numbering else None


def _refuse_totals(cells: TextCells, labels: list[str], column: int) -> None:
    for row, label in enumerate(labels):
        if _TOTAL.fullmatch(label):
            raise PynnNetError(f"{cells.place(row, column)}: this is a row of totals. Remove it.")


def _refuse_doubtful_first_column(cells: TextCells, wanted: WantedShape) -> None:
    """Refuse a table that fits with its first column and without it, if that only counts."""
    is_filled = cells.is_filled
    columns = _extent(is_filled.any(axis=0))
    width, first = columns.stop - columns.start, columns.start
    if width not in wanted.widths or width - 1 not in wanted.widths:
        return
    numbers = cells.numbers[is_filled.any(axis=1), first]
    if len(numbers) < 3 or (cells.header and cells.header[first].lower().startswith("x")):
        return
    if np.all(np.diff(numbers) > 0) if wanted.takes_times else counts_up(numbers):
        what, name = ("times", "time") if wanted.takes_times else ("numbers of the rows", "id")
        raise PynnNetError(
            f"{cells.path}: column {cells.columns[first]} could hold values, or the {what}. Head "
            f"it '{name}' or, if it has values, put such a column before it."
        )


def in_milliseconds(times: np.ndarray, heading: str, place: object) -> np.ndarray:
    """Times under a heading such as ``time (s)``. Without a unit they are in ms."""
    match = TIME_HEADING.fullmatch(heading)
    try:
        return np.round(times * parse_duration(f"1 {(match and match['unit']) or 'ms'}"), 9)
    except ValueError:
        raise PynnNetError(
            f"{place}: the times under '{heading}' have an unknown unit. Use ms, s, min or h."
        ) from None


def _times(cells: TextCells) -> tuple[np.ndarray | None, TextCells]:
    """The column that is headed as times, in ms, and the other columns."""
    names = cells.header or []
    found = [column for column, name in enumerate(names) if TIME_HEADING.fullmatch(name)]
    if not found:
        return None, cells
    if len(found) > 1:
        raise PynnNetError(f"{cells.path} has {len(found)} columns of times. Keep one.")
    (column,) = found
    for row in np.flatnonzero(np.isnan(cells.numbers[:, column]) & cells.is_filled.any(axis=1)):
        raise PynnNetError(f"{cells.place(row, column)} is empty. Give every row its time.")
    times = in_milliseconds(cells.numbers[:, column], names[column], cells.path)
    return times, cells.in_columns(np.arange(len(names)) != column)


def _without_surplus(cells: TextCells, is_empty: Any, wanted: int | None) -> np.ndarray:
    """The rows, or the columns, that are left without the empty ones that do not belong.

    In a matrix an empty one may belong: it is that of a neuron without synapses.
    """
    every = np.arange(len(is_empty))
    if wanted is None:
        return every[_extent(~is_empty)]
    if len(every) <= wanted:
        return every
    if np.sum(~is_empty) >= wanted:
        return every[~is_empty]
    if not is_empty[0] and is_empty[wanted:].all():
        return every[:wanted]
    if len(inner := every[_extent(~is_empty)]) == wanted:
        return inner
    raise PynnNetError(
        f"{cells.path} has more rows or columns than it needs, and some are empty. Remove those "
        "that do not belong."
    )
