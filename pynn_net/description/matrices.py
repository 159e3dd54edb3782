"""Lists and matrices of numbers, from an NPY file or from a table as a spreadsheet saves it.

An empty cell is NaN, which in a matrix of weights means that there is no synapse. So nothing is
cut off at the edges unless the expected shape shows that it does not belong.
"""

import csv
import re
from pathlib import Path
from typing import Any

import numpy as np

from pynn_net.errors import PynnNetError
from pynn_net.text import read_text

SUFFIXES = (".npy", ".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")  # the last get an advice

Shape = tuple[int | None, int | None]  # rows and columns, where they are known
_Rows = dict[int, list[str]]  # the cells of each line, by its number

_NUMBER = re.compile(r"[+-]?((\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?|inf(inity)?)")
_NO_VALUE = ("", "nan", "na", "n/a")
_NO_ROW = re.compile(r'\s*("?sep=."?|#+( .*)?|```\w*|\x1a)\s*')
_TOTAL = re.compile(r"(grand )?totals?:?|sums?:?")


def names_a_file(value: object) -> bool:
    return isinstance(value, str | Path) and str(value).lower().endswith(SUFFIXES)


def read_matrix(path: Path, shape: Shape) -> np.ndarray:
    """The caller checks that the result has the shape."""
    if not path.is_file():
        raise PynnNetError(f"{path}: no such file.")
    with path.open("rb") as file:
        start = file.read(6)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise PynnNetError(f"{path} is a workbook or an archive. Save it as CSV or NPY.")
    if start != b"\x93NUMPY":
        return _of_text(path, shape)
    try:
        return np.load(path).astype(float, casting="same_kind")
    except (ValueError, TypeError, EOFError) as error:
        raise PynnNetError(f"{path} is no plain array of numbers: {error}") from None


def _of_text(path: Path, shape: Shape) -> np.ndarray:
    rows = _rows(read_text(path), shape)
    if not any(_NUMBER.fullmatch(cell) for row in rows.values() for cell in row):
        raise PynnNetError(f"{path} has no row of numbers.")
    for line, row in rows.items():
        if _TOTAL.fullmatch(next(filter(None, row), "")) and any(map(_NUMBER.fullmatch, row)):
            raise PynnNetError(f"{path}, line {line} is a row of totals. Remove it.")
    rows = _without_labels(rows)
    has_points = any("." in cell for row in rows.values() for cell in row)
    for line, row in rows.items():
        for column, cell in enumerate(row, 1):
            if _is_text(cell) or (has_points and "," in cell):
                raise PynnNetError(
                    f"{path}, line {line}: value {column} is '{cell:.30}'. Write a plain number."
                )
    lengths = {len(row) for row in rows.values() if any(row)}
    if len(lengths) > 1:
        line = min(rows, key=lambda line: len(rows[line]) if any(rows[line]) else np.inf)
        raise PynnNetError(
            f"{path}, line {line} has {min(lengths)} cells, and another has {max(lengths)}."
        )
    (width,) = lengths
    matrix = np.array(
        [list(map(_value, row if any(row) else [""] * width)) for row in rows.values()]
    )
    if shape[1] == 1 and np.isfinite(matrix).sum(axis=1).max() >= max(shape[0] or np.inf, 3):
        matrix = matrix.T  # a list, written as a row
    if None not in shape:  # or an empty row would be taken for the one that is too many
        matrix = _without_counters(matrix, shape)
    matrix = _fitted(_fitted(matrix, shape[0], path).T, shape[1], path).T
    return _without_counters(matrix, shape)


def _rows(text: str, shape: Shape) -> _Rows:
    lines = {
        number: line.replace("\N{MINUS SIGN}", "-").lower()
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(" ") and not _NO_ROW.fullmatch(line)
    }
    typical = max(reversed(lines.values()), key=lambda x: len(re.findall(r"\d+", x)), default="")
    unquoted = re.sub('"[^"]*"', "", typical)
    separator = next((each for each in "\t;|," if each in unquoted), None)
    # In one column of decimal commas, a row that counts the lines would be the other reading.
    if separator == "," and shape[1] == 1 and _are_decimals(list(lines.values())):
        separator = None
    if separator:
        options: dict[str, Any] = {"delimiter": separator, "skipinitialspace": True}
        split = {number: next(csv.reader([line], **options)) for number, line in lines.items()}
    else:
        split = {number: line.split() for number, line in lines.items()}
    return {x: [cell.strip().strip("'\"").strip() for cell in row] for x, row in split.items()}


def _are_decimals(lines: list[str]) -> bool:
    numbers = [line.strip() for line in lines if not re.search("[a-df-z]", line)]
    is_counted = _counts_up([_value(line.partition(",")[0]) for line in numbers])
    return all(map(_NUMBER.fullmatch, numbers)) and not (is_counted and len(numbers) > 2)


def _without_labels(rows: _Rows) -> _Rows:
    """Less titles and a header above the numbers, and a first column that names the rows."""
    first = next(line for line, row in rows.items() if any(map(_NUMBER.fullmatch, row)))
    body = [row for line, row in rows.items() if line >= first and any(row)]
    margin = min(next(i for i, cell in enumerate(row) if cell) for row in body)
    has_names = all(_is_text(row[margin]) for row in body[1:] or body) and len(body[0]) > margin + 1
    if _is_text(body[0][margin]) and _counts_up(list(map(_value, body[0][margin + 1 :]))):
        body[0][margin] = ""  # the corner of a header that numbers the columns
    kept: _Rows = {}
    for line, row in rows.items():
        kept[line] = (
            row[margin + 1 :] if has_names and not _NUMBER.fullmatch(body[0][margin]) else row
        )
        is_short = len(row) != len(body[0]) and any(row)
        if line < first and (is_short or any(map(_is_text, kept[line]))):
            kept.clear()
    return kept


def _fitted(matrix: np.ndarray, wanted: int | None, path: Path) -> np.ndarray:
    """Less the empty rows that are too many."""
    is_empty = np.isnan(matrix).all(axis=1)
    if wanted is None:
        filled = np.flatnonzero(~is_empty)
        return matrix[filled[0] : filled[-1] + 1]
    surplus, first = len(matrix) - wanted, int(np.argmin(is_empty))
    if surplus <= 0 or not is_empty.any():
        return matrix
    if is_empty.sum() <= surplus:
        return matrix[~is_empty]
    if first == 0 and is_empty[wanted:].all():
        return matrix[:wanted]
    raise PynnNetError(
        f"{path} has more rows or columns than it needs, and some are empty. Remove those that "
        "do not belong."
    )


def _without_counters(matrix: np.ndarray, shape: Shape) -> np.ndarray:
    """A first row or column that only numbers the others, or gives their times."""
    rows, columns = shape
    has_corner = np.isnan(matrix[0, 0]) and len(matrix) > 1
    header = matrix[0, 1:] if has_corner or matrix.shape[1] - 1 == columns else matrix[0]
    is_surplus = len(matrix) - 1 == rows or (rows is None and (has_corner or len(header) > 2))
    if is_surplus and _counts_up(header.tolist()):
        matrix = matrix[1:]
    steps = np.diff(matrix[:, 0])
    is_even = len(steps) > 0 and steps[0] > 0 and np.allclose(steps, steps[0])
    is_surplus = matrix.shape[1] - 1 == columns or (columns is None and has_corner)
    return matrix[:, 1:] if is_surplus and is_even else matrix


def _counts_up(values: list[float]) -> bool:
    return any(values == list(range(first, first + len(values))) for first in (0, 1))


def _is_text(cell: str) -> bool:
    return cell not in _NO_VALUE and not _NUMBER.fullmatch(cell)


def _value(cell: str) -> float:
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else np.nan
