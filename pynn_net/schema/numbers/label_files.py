"""Reads a file with a label for each pattern: numbers of classes, or their names."""

import csv
import io
from pathlib import Path

import numpy as np

from pynn_net.system.text import read_text

_MISSING = ("nan", "na", "n/a", "inf")


def read_labels(path: Path, count: int) -> list[int | str]:
    """The labels in an NPY file, or in a file of text with one row or one column of them.

    That may have a heading, and a first column that numbers the rows.
    """
    if path.suffix.lower() == ".npy":
        try:
            cells = [str(each) for each in np.load(path).ravel().tolist()]
        except (ValueError, EOFError):
            raise ValueError(f"{path} holds no plain numbers or text. Save it as CSV.") from None
    else:
        cells = _cells(path, count)
    known = [each for each in cells if each.lower() not in _MISSING]
    if len(known) < len(cells) and _as_whole_numbers(known):
        place = next(number for number, each in enumerate(cells) if each not in known)
        raise ValueError(f"{path} has {cells[place]} for pattern {place}. Give it a number too.")
    return _as_whole_numbers(cells) or list(cells)


def _cells(path: Path, count: int) -> list[str]:
    lines = [x.rstrip(" \t,;") for x in read_text(path).splitlines() if not x.startswith("#")]
    lines = list(filter(None, lines))
    separator = next((x for x in "\t;," if all(x in line for line in lines)), ",")
    table = csv.reader(io.StringIO("\n".join(lines)), delimiter=separator, skipinitialspace=True)
    rows = [[cell.strip() for cell in row] for row in table]
    if len(rows) == 1 and count > 1:
        return [cell for cell in rows[0] if cell]
    rows = rows[1:] if len(rows) == count + 1 and _is_a_heading(rows) else rows
    numbers = _as_whole_numbers([row[0] for row in rows])
    is_numbered = any(numbers == list(range(first, first + count)) for first in (0, 1))
    rows = [list(filter(None, row[is_numbered and len(row) > 1 :])) for row in rows]
    if any(len(row) != 1 for row in rows):
        raise ValueError(f"{path} needs one label on each line. Remove its other columns.")
    return [row[0] for row in rows]


def _is_a_heading(rows: list[list[str]]) -> bool:
    """Whether the first row is no label, which it would be if it came again or were a number."""
    heading, labels = rows[0][-1], [row[-1] for row in rows[1:]]
    is_of_pandas = len(rows[0]) > 1 and not rows[0][0]
    return is_of_pandas or not (heading in labels or _as_whole_numbers([heading]))


def _as_whole_numbers(cells: list[str]) -> list[int | str]:
    """Empty unless all are."""
    try:
        numbers = list(map(float, cells))
    except ValueError:
        return []
    return list(map(int, numbers)) if all(each.is_integer() for each in numbers) else []
