"""Splits a CSV file or the like into its header and its cells, and reads the numbers in those."""

import csv
import functools
import io
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pynn_net.errors import PynnNetError
from pynn_net.system.text import read_text

LABEL_HEADING = re.compile(
    r"(|id|index|name|label|neuron|cell|memory|unnamed: 0)([ _]?(id|index|name|number))?", re.I
)
TIME_HEADING = re.compile(
    r"(?:t|times?)(?:(?:\s+in\s+|\s*[_/ (\[]+\s*)(?P<unit>[^\W\d_]+)\s*[)\]]?)?", re.I
)

_NUMBER = re.compile(r"[+-]?((\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?|inf(inity)?)", re.I | re.A)
_WORDS = {"true": 1.0, "false": 0.0} | dict.fromkeys(("", "nan", "na", "n/a"), np.nan)
_FAILED_FORMULA = re.compile(r"#(n/a|[a-z/0]+[!?])", re.I)
_NO_ROW = re.compile(r'\s*("?sep=."?[\t;,]*|(```|~~~)\w*|\x1a)\s*')
_COMMENT = re.compile(rf'\s*"?(?!{_FAILED_FORMULA.pattern})(#+|%|//)', re.I)
_QUOTED = re.compile(r'"[^"]*"')
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_SPACES = " "  # as a separator, any number of them
_LINES_SAMPLED = 200  # to find the separator

Lines = dict[int, str]  # by their numbers


@dataclass
class TextCells:
    """The rows of a table below its titles and its header. Arrays are [row, column]."""

    path: Path
    header: list[str] | None
    numbers: np.ndarray  # NaN in a cell that is empty or has text
    texts: np.ndarray  # None in any other cell
    lines: np.ndarray  # each row's line in the file, from 1
    columns: np.ndarray  # each column's place in the file, from 1

    @property
    def is_filled(self) -> np.ndarray:
        return ~np.isnan(self.numbers) | self.texts.astype(bool)

    def rows(self, chosen: Any) -> "TextCells":
        parts = self.numbers[chosen], self.texts[chosen], self.lines[chosen]
        return TextCells(self.path, self.header, *parts, self.columns)

    def in_columns(self, chosen: Any) -> "TextCells":
        header = self.header and np.array(self.header, object)[chosen].tolist()
        parts = self.numbers[:, chosen], self.texts[:, chosen], self.lines, self.columns[chosen]
        return TextCells(self.path, header, *parts)

    def as_names(self, place: Any) -> list[str]:
        """The cells of one row or column as labels, with numbers spelt as by ``name_in``."""
        pairs = zip(self.texts[place], self.numbers[place], strict=True)
        return [text or ("" if np.isnan(number) else f"{number:.15g}") for text, number in pairs]

    def place(self, row: int, column: int) -> str:
        return f"{self.path}, line {self.lines[row]}, column {self.columns[column]}"


def number_in(cell: str) -> float | None:
    """The number in a cell: NaN if the cell says that it has none, and None if it has text."""
    if _NUMBER.fullmatch(cell):
        return float(cell.replace(",", "."))
    return _WORDS.get(cell.lower())


def name_in(cell: str) -> str:
    """A cell as a label, so that 3 and 3.0 are the same one."""
    return f"{number_in(cell):.15g}" if _NUMBER.fullmatch(cell) else cell


def is_a_name(cell: str) -> bool:
    """Whether a cell's text is neither a mistyped number nor a formula that has failed."""
    return not re.match(r"[+-]?[.,]?\d", cell) and not _FAILED_FORMULA.match(cell)


def read_cells(path: Path, widths: Collection[int]) -> TextCells:
    """Read a text file's cells. ``widths`` has the numbers of columns that the caller can use."""
    lines, comments = {}, {}
    for number, line in enumerate(read_text(path).replace("\N{MINUS SIGN}", "-").split("\n"), 1):
        if comment := _COMMENT.match(line):
            comments[number] = line[comment.end() :]
        elif not _NO_ROW.fullmatch(line):
            lines[number] = line.partition(" # ")[0]
    splitter = _Splitter(path, _separator(path, lines, widths))
    above, body = splitter.parted(lines)
    first = next(number for number, line in body.items() if splitter.has_numbers(line))
    if header_line := splitter.header_among(above, lines[first], min(body)):
        # Below a header, a row that has only its name is one without values.
        body = {number: line for number, line in above.items() if number > header_line} | body
        return splitter.read(splitter.header(lines[header_line], lines[first]), body, first)
    splitter.refuse_mistyped_rows(above, lines[first])
    names = splitter.header(comments.get(min(body) - 1, ""), lines[first])  # as NumPy writes one
    is_header = len(names) == splitter.width(lines[first]) and splitter.are_names(
        names, lines[first]
    )
    return splitter.read(names if is_header and _is_heading(names[0]) else None, body, first)


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def _is_text(cell: str) -> bool:
    return number_in(cell) is None


def _is_heading(cell: str) -> bool:
    """Whether a cell says that its column has labels or times."""
    return bool(cell and (LABEL_HEADING.fullmatch(cell) or TIME_HEADING.fullmatch(cell)))


def _separator(path: Path, lines: Lines, widths: Collection[int]) -> str:
    """The first of tab, semicolon, bar and comma that most rows have, or else spaces."""
    rows = [x for x in lines.values() if re.search(r"\d|true|false", x, re.I)][-_LINES_SAMPLED:]
    rows = [_QUOTED.sub("x", row) for row in rows]
    separator = next((x for x in "\t;|," if 2 * sum(x in row for row in rows) >= len(rows)), None)
    if separator == "," and not _commas_are_decimal(path, lines, widths):
        return separator
    return separator if separator not in (None, ",") else _SPACES


def _commas_are_decimal(path: Path, lines: Lines, widths: Collection[int]) -> bool:
    """Whether the line ``80,11`` is one number. A header settles that, or else the shape."""
    names = ""
    rows: Lines = {}
    for number, line in lines.items():
        if not rows and re.search(r"[^\d\s,.eE+-]|^,", line):
            names = line
        elif line.strip():
            if not all(map(_is_number, line.split())):
                return False
            rows[number] = line.strip()
    if not rows or "." in "".join(rows.values()):
        return False
    if any(len(row.split()) > 1 for row in rows.values()):
        return True
    if 1 not in widths or ("," in _QUOTED.sub("", names) and ", " not in names):
        return False
    if not all("," in row for row in rows.values()):
        return "," not in names
    if "," in names or (2 in widths and not names):
        return False
    could_be_labels = len({row.partition(",")[0] for row in rows.values()}) == len(rows)
    if 2 in widths or (could_be_labels and not names):
        number, row = next(iter(rows.items()))
        raise PynnNetError(
            f"{path}, line {number}: '{row}' could be one number with a decimal comma, or two "
            "numbers. Write decimal points, or put a name above each column."
        )
    return True


@dataclass(frozen=True)
class _Splitter:
    """Splits the lines of one file, once its separator is known."""

    path: Path
    separator: str

    def cells(self, line: str) -> list[str]:
        """The cells of one line. A unit in brackets stays with the name before it."""
        if self.separator == _SPACES:
            line = re.sub(r"\s+(?=[(\[])", "", " ".join(line.split()))
        row = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True), [])
        return list(map(_bare, row))

    def width(self, line: str) -> int:
        line = _QUOTED.sub("x", line) if '"' in line else line
        return len(line.split()) if self.separator == _SPACES else line.count(self.separator) + 1

    def has_numbers(self, line: str) -> bool:
        return any(not _is_text(x) and not np.isnan(number_in(x) or 0) for x in self.cells(line))

    def parted(self, lines: Lines) -> tuple[Lines, Lines]:
        """The lines of text above the first row, and the rows without any notes below them."""
        texts = list(lines.values())
        last = self.cells(next(filter(self.has_numbers, reversed(texts)), ""))
        notes = {column for column, cell in enumerate(last) if _is_text(cell)}
        is_a_row = functools.partial(self._is_a_row, notes)
        if (first := next((i for i, x in enumerate(texts) if is_a_row(x)), None)) is None:
            raise PynnNetError(f"{self.path} has no row of numbers.")
        width = self.width(texts[first])
        while first and self._is_an_empty_row(texts[first - 1], width):
            first -= 1
        end, has_note = len(texts), False
        for index in range(len(texts) - 1, first, -1):
            cells, is_as_wide = self.cells(texts[index]), self.width(texts[index]) == width
            if is_a_row(texts[index]) and (is_as_wide or not _is_text(cells[0])):
                break
            has_note |= any(map(_is_text, cells))
            is_blank = not texts[index].strip(" ") and index == end - 1
            if is_blank or (has_note and (not any(cells) or len(cells) == 1 < width)):
                end = index
        numbered = list(lines.items())
        return dict(numbered[:first]), dict(numbered[first:end])

    def _is_a_row(self, notes: set[int], line: str) -> bool:
        """Whether a line has numbers, and no text but a first label or in columns of ``notes``."""
        filled = {column: cell for column, cell in enumerate(self.cells(line)) if cell}
        if not self.has_numbers(line) or _is_heading(filled.pop(min(filled))):
            return False
        return not any(_is_text(cell) for column, cell in filled.items() if column not in notes)

    def _is_an_empty_row(self, line: str, width: int) -> bool:
        is_as_wide = bool(line.strip(" ")) and self.width(line) == width
        return is_as_wide and not any(map(_is_text, self.cells(line)))

    def header_among(self, above: Lines, row: str, top: int) -> int | None:
        """The number of the line that names the columns of ``row``. The table starts at ``top``.

        Of several such lines in a row it is the first, so that the others are not overlooked.
        """
        found = None
        for number, line in reversed(above.items()):
            names, width = self.header(line, row), self.width(row)
            if len(names) == width and self.are_names(names, row):
                found = number
            elif found:
                break
            elif len(names) != width and number == top - 1 and self._is_meant_as_header(names):
                raise PynnNetError(
                    f"{self.path}, line {number} has {len(names)} cells, and line {top} has "
                    f"{width}. Name each column once or, if that line is a title, put # before it."
                )
        return found

    def are_names(self, names: list[str], row: str) -> bool:
        """Whether a line that is as wide as a row names its columns, and is no title."""
        cells = self.cells(row)
        has_values = [index for index, cell in enumerate(cells) if cell]
        filled = [name for name in names if name]
        if not filled or len(names) < 2:
            return False
        if self.separator == _SPACES and not _is_text(cells[0]) and names[0].istitle():
            return bool(TIME_HEADING.fullmatch(names[0])) or all(x.istitle() for x in names)
        if len(filled) == 1:  # which is a title, unless it stands above a column of values
            return _is_heading(filled[0]) or (len(names) == 2 and bool(names[1]))
        return _is_heading(filled[0]) or all(names[index] for index in has_values[1:])

    def _is_meant_as_header(self, names: list[str]) -> bool:
        if self.separator == _SPACES:
            return len(names) > 1 and bool(TIME_HEADING.fullmatch(names[0]))
        return sum(map(bool, names)) > 1

    def refuse_mistyped_rows(self, above: Lines, row: str) -> None:
        """Refuse a line that would count as a title only because a number in it is mistyped."""
        for number, line in list(above.items())[-1:]:
            cells = self.cells(line)
            for cell in filter(_is_text, cells) if len(cells) == self.width(row) else ():
                if not is_a_name(cell) or (self.has_numbers(line) and self.separator != _SPACES):
                    raise PynnNetError(f"{self.path}, line {number}: {not_a_number(cell)}")

    def header(self, line: str, row: str) -> list[str]:
        """The cells of a line. R leaves out the one above its labels, and quotes all names."""
        names = self.cells(line)
        lacks_corner = len(names) == self.width(row) - 1 and line[:1] == row[:1] == '"'
        return ["", *names] if lacks_corner else names

    def _without_spare_cells(self, line: str, width: int) -> str:
        spare = self.separator * max(0, self.width(line) - width)
        return line.rstrip(" ").removesuffix(spare)

    def read(self, header: list[str] | None, body: Lines, first: int) -> TextCells:
        import pandas

        width = self.width(body[first])
        if self.separator != _SPACES:  # empty cells beyond the last column are nothing
            body = {x: self._without_spare_cells(y, width) for x, y in body.items()}
        for number, line in body.items():
            if self.width(line) != width and any(self.cells(line)):
                raise PynnNetError(
                    f"{self.path}, line {number} has {self.width(line)} cells, and line {first} "
                    f"has {width}. Give each row as many, and put # before any note."
                )
            if line.count('"') % 2:
                raise PynnNetError(f"{self.path}, line {number} has a quote that is not closed.")
        filled = {x: y for x, y in body.items() if self.width(y) == width and y.strip(" ")}
        frame = pandas.read_csv(
            io.StringIO("\n".join(filled.values())),
            sep=r"\s+" if self.separator == _SPACES else self.separator,
            names=range(width),
            skipinitialspace=True,
            skip_blank_lines=False,
            keep_default_na=False,
            na_values=[""],
            low_memory=False,
            # Before version 3.1, pandas may misread a number's last digit unless it is told not to.
            **({"float_precision": "round_trip"} if pandas.__version__ < "3.1" else {}),
        )
        lines = np.array(list(body))
        rows = np.searchsorted(lines, list(filled))
        numbers = np.full((len(lines), width), np.nan)
        texts = np.full(numbers.shape, None)
        plain = frame.select_dtypes(["number", "bool"])
        numbers[np.ix_(rows, plain.columns)] = plain.to_numpy(float)
        commas = {}
        for column in frame.columns.difference(plain.columns):
            places, written = pandas.factorize(frame[column].fillna("").astype(str))
            spellings = list(map(_bare, written))
            numbers[rows, column] = np.array(list(map(number_in, spellings)), float)[places]
            texts[rows, column] = np.array([x if _is_text(x) else None for x in spellings])[places]
            for place, cell in enumerate(spellings):
                if "," in cell and _is_number(cell) and cell not in commas:
                    commas[cell] = rows[np.argmax(places == place)], column
        cells = TextCells(self.path, header, numbers, texts, lines, np.arange(1, width + 1))
        _refuse_doubtful_commas(cells, commas, filled)
        return cells


def _bare(cell: str) -> str:
    return cell.strip().strip("'\"").strip()


def not_a_number(cell: str) -> str:
    return f"'{cell:.30}' is not a number. Write a plain one, without a unit or other marks."


def _refuse_doubtful_commas(cells: TextCells, commas: dict[str, Any], lines: Lines) -> None:
    """Refuse commas in numbers if others have a point, or if all could mark thousands."""
    if not commas:
        return
    cell = next(filter(_THOUSANDS.fullmatch, commas), next(iter(commas)))
    if any(re.search(r"(?<![\w.])\d*\.\d+(?![\d.])", line) for line in lines.values()):
        problem = "has a comma, while other numbers have a point"
    elif all(map(_THOUSANDS.fullmatch, commas)):
        problem = f"could be {cell.replace(',', '')} or {cell.replace(',', '.')}"
    else:
        return
    raise PynnNetError(
        f"{cells.place(*commas[cell])}: '{cell}' {problem}. Write decimal points, and no mark for "
        "thousands."
    )
