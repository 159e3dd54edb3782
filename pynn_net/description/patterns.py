"""Memories as a matrix of zeros and ones, memory by neuron, from a CSV or NPY file."""

import csv
import re
from pathlib import Path
from typing import Any

import numpy as np

from pynn_net.errors import PynnNetError
from pynn_net.ranks import warn
from pynn_net.text import read_text

_SEPARATORS = "\t;,|"
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?")
_WORDS = {"true": 1.0, "false": 0.0}
_BIT = re.compile(r"\b([01]|true|false)\b", re.IGNORECASE)
_TOTAL = re.compile(r"(grand )?totals?:?|sums?:?", re.IGNORECASE)
_FAILED_FORMULA = re.compile(r"#(n/a|[a-z/0]+[!?])|nan", re.IGNORECASE)


def read_patterns(path: Path, neurons: int) -> np.ndarray:
    if not path.is_file():
        raise PynnNetError(f"memories.file: {path}: no such file.")
    with path.open("rb") as file:
        start = file.read(6)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise PynnNetError(f"{path} is a workbook or an archive. Save it as CSV or NPY.")
    if start != b"\x93NUMPY":
        return _of_text(path, neurons)
    try:
        return checked_patterns(np.load(path), neurons, str(path))
    except (ValueError, EOFError) as error:
        raise PynnNetError(f"{path} is no plain array of numbers: {error}") from None


def checked_patterns(matrix: np.ndarray, neurons: int, label: str) -> np.ndarray:
    matrix = np.atleast_2d(matrix)
    if matrix.ndim != 2 or matrix.shape[1] != neurons or not len(matrix):
        advice = "Transpose it" if len(matrix) == neurons else "Make it and [network] agree"
        raise PynnNetError(
            f"{label} is {' by '.join(map(str, matrix.shape))}, but needs a row for each memory "
            f"and a column for each of the {neurons} neurons. {advice}."
        )
    for memory, neuron in np.argwhere(~np.isin(matrix, (0, 1))):
        value = matrix[memory, neuron]
        raise PynnNetError(f"{label}: memory {memory} has {value} for neuron {neuron}. Use 0 or 1.")
    for memory in np.flatnonzero(~matrix.astype(bool).any(axis=1)):
        raise PynnNetError(f"{label}: memory {memory} has no neuron. Remove that row.")
    return matrix.astype(bool)


def _of_text(path: Path, neurons: int) -> np.ndarray:
    rows = _rows(read_text(path))
    marked = {line: row[0].startswith("#") for line, row in rows.items() if not _is_heading(row)}
    if any(marked.values()) and not all(marked.values()):
        line = max(marked, key=marked.__getitem__)
        raise PynnNetError(
            f"{path}, line {line} starts with '{rows[line][0]:.30}'. "
            "Correct that cell, or put a space after the # to make the line a comment."
        )
    names = {line: row[0] for line, row in rows.items()}
    rows = _without_names(rows, neurons)
    # Titles and a header come first. A header may be text, or count the neurons.
    lines = list(rows)
    while lines and _is_heading(rows[lines[0]]):
        del lines[0]
    if not lines:
        raise PynnNetError(f"{path} has no row of zeros and ones.")
    width = len(rows[lines[0]])
    for line in lines:
        if len(rows[line]) != width:
            raise PynnNetError(
                f"{path}, line {line} has {len(rows[line])} cells, and line {lines[0]} has "
                f"{width}. Give each memory a 0 or 1 for every neuron, and put nothing below them."
            )
        for column, cell in enumerate(rows[line], 1):
            if _value(cell) not in (0, 1):
                what = f"'{cell:.30}'" if cell else "empty"
                is_total = line == lines[-1] != lines[0] and (_value(cell) or 0) > 1
                advice = "Use 0 or 1" + (", and no row of totals" if is_total else "")
                raise PynnNetError(f"{path}, line {line}: value {column} is {what}. {advice}.")
    values = [[_value(cell) for cell in rows[line]] for line in lines]
    patterns = checked_patterns(np.array(values), neurons, str(path))
    for line, pattern, others in (
        (lines[0], patterns[0], patterns[1:]),
        (lines[-1], patterns[-1], patterns[:-1]),
    ):
        is_sum = len(others) > 1 and np.array_equal(pattern, others.sum(axis=0))
        if is_sum or _TOTAL.fullmatch(names[line]):
            warn(
                f"{path}, line {line} looks like a row of totals, and is taken for a memory. "
                "Remove it if it is none.",
                once=True,
            )
    return patterns


def _rows(text: str) -> dict[int, list[str]]:
    """By line number, less the rows and the columns at either side that are empty."""
    lines = {
        number: line
        for number, line in enumerate(text.split("\n"), 1)
        if not re.fullmatch(r'\s*("?sep=."?|#+( .*)?|```\w*|\x1a)?\s*', line)
    }
    typical = max(reversed(lines.values()), key=lambda line: len(_BIT.findall(line)), default="")
    if separator := next((each for each in _SEPARATORS if each in typical.strip()), None):
        options: dict[str, Any] = {"delimiter": separator, "skipinitialspace": True}
        split = {number: next(csv.reader([line], **options)) for number, line in lines.items()}
    else:
        split = {number: line.split() for number, line in lines.items()}
    rows = {
        x: cells for x, row in split.items() if any(cells := [y.strip().strip("'\"") for y in row])
    }
    margin = min((next(i for i, x in enumerate(row) if x) for row in rows.values()), default=0)
    for row in rows.values():
        while not row[-1]:
            row.pop()
    return {number: row[margin:] for number, row in rows.items()}


def _without_names(rows: dict[int, list[str]], neurons: int) -> dict[int, list[str]]:
    """A first column may name or count the memories."""
    body = [row for row in rows.values() if not _is_heading(row[1:])]
    firsts = [_value(row[0]) for row in body]
    are_names = bool(body) and all(row[0] for row in body) and set(firsts) == {None}
    counts = len(body) and len(body[0]) == neurons + 1 and _counts_up(firsts)
    return {number: row[1:] for number, row in rows.items()} if are_names or counts else rows


def _is_heading(row: list[str]) -> bool:
    if any(map(_FAILED_FORMULA.fullmatch, row)):
        return False
    values = [_value(cell) for cell in row if cell]
    if len(values) > 2 and any(_counts_up(values[first:]) for first in (0, 1)):
        return max(x for x in values if x is not None) > 1
    return values.count(None) * 2 >= len(values)


def _counts_up(values: list[float | None]) -> bool:
    return any(values == list(range(first, first + len(values))) for first in (0, 1))


def _value(cell: str) -> float | None:
    cell = cell.lower()
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else _WORDS.get(cell)
