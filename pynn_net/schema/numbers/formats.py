"""Opens a table of numbers in any format, and writes the copy that a run keeps."""

import hashlib
import io
import math
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from pynn_net.errors import PynnNetError, in_words, shown
from pynn_net.schema.numbers.labels import NumberTable, WantedShape, in_milliseconds, table_in
from pynn_net.schema.numbers.text_cells import TIME_HEADING, read_cells

# The last are not read, but get an advice.
_SUFFIXES = (".npy", ".npz", ".mat", ".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xls", ".ods")
_FORMATS = "Save it as CSV, NPY or NPZ, or from MATLAB with -v7."

STORED_TABLE = re.compile(r"arrays/([0-9a-f]{32})\.np[yz]")  # by the start of its SHA-256


def names_a_file(value: object) -> bool:
    return isinstance(value, str | Path) and str(value).lower().endswith(_SUFFIXES)


def read_file(path: Path, wanted: WantedShape) -> NumberTable:
    """The table in a file. Its numbers are a SciPy sparse array if the file holds one."""
    with path.open("rb") as file:
        start = file.read(6)
    if start in (b"\x93NUMPY", b"MATLAB") or start.startswith((b"PK\x03", b"\xd0\xcf", b"\x89HDF")):
        return read_binary(path.read_bytes(), path, wanted)
    cells = read_cells(path, wanted.widths)
    is_one_row = wanted.rows and len(cells.lines) < wanted.rows <= len(cells.columns)
    if is_one_row and wanted.widths == (1,):  # a list, written from left to right
        return NumberTable(table_in(cells, WantedShape(1, (wanted.rows or 0,))).numbers.T)
    return table_in(cells, wanted)


def read_binary(content: bytes, path: Path, wanted: WantedShape) -> NumberTable:
    """The table in the content of an NPY, NPZ or MATLAB file."""
    try:
        variables = _variables(content)
    except (ValueError, EOFError, OSError, KeyError, NotImplementedError, zipfile.BadZipFile):
        variables = {}
    variables = {x: y for x, y in variables.items() if y.dtype.kind in "biuf" and y.ndim}
    if not variables:
        raise PynnNetError(f"{path} holds no plain array of numbers that can be read. {_FORMATS}")
    times = None
    for name in list(filter(TIME_HEADING.fullmatch, variables) if len(variables) > 1 else ())[:1]:
        if wanted.takes_times:
            times = in_milliseconds(variables.pop(name).astype(float).ravel(), name, path)
    fitting = {x: y for x, y in variables.items() if _fits(y.shape, wanted)} or variables
    if len(fitting) > 1:
        raise PynnNetError(
            f"{path} has several arrays, {in_words(list(fitting))}. Save the right one by itself."
        )
    (numbers,) = fitting.values()
    return _table_of(numbers.astype(float), path, wanted, times)


def table_of_lists(given: Any, wanted: WantedShape) -> NumberTable:
    """The table of numbers that are written out in the experiment itself."""
    array = np.array(given, object)
    if not isinstance(given, list) or not {*map(type, array.flat)} <= {int, float, bool}:
        raise ValueError(f"it should be a file, or rows of numbers, not {shown(given)}.")
    return _table_of(array.astype(float), "it", wanted)


def _table_of(numbers: Any, label: object, wanted: WantedShape, times: Any = None) -> NumberTable:
    """The table of a list, a matrix or a sparse matrix, turned the way that is wanted."""
    if numbers.ndim > 2 and wanted.takes_images:
        numbers = numbers.reshape(len(numbers), -1)
    if numbers.ndim > 2:
        raise ValueError(f"{label} has {numbers.ndim} dimensions. Give a list or a matrix.")
    if numbers.ndim == 1:
        numbers = numbers[:, None] if 1 in wanted.widths else numbers[None]
    length = wanted.rows if times is None else len(times)
    if numbers.shape == (1, length) and 1 in wanted.widths:  # as MATLAB keeps a list
        numbers = numbers.T
    if times is not None and len(times) != numbers.shape[0]:
        raise ValueError(f"{label} has {len(times)} times, but {numbers.shape[0]} rows.")
    return NumberTable(numbers, times)


def _variables(content: bytes) -> dict[str, Any]:
    from scipy import io as scipy_io
    from scipy import sparse

    if content.startswith(b"MATLAB"):
        found = scipy_io.loadmat(io.BytesIO(content))
        return {name: each for name, each in found.items() if not name.startswith("__")}
    loaded = np.load(io.BytesIO(content))
    if isinstance(loaded, np.ndarray):
        return {"": loaded}
    if {"format", "shape", "data"} <= {*loaded}:
        return {"": sparse.load_npz(io.BytesIO(content))}
    return {name: each for name, each in loaded.items() if isinstance(each, np.ndarray)}


def _fits(shape: tuple[int, ...], wanted: WantedShape) -> bool:
    if len(shape) > 2 and wanted.takes_images:
        shape = shape[0], math.prod(shape[1:])
    if len(shape) == 1 or (len(shape) == 2 and shape[0] == 1 and 1 in wanted.widths):
        shape = shape[-1], 1
    return len(shape) == 2 and wanted.rows in (None, shape[0]) and shape[1] in wanted.widths


def as_stored(table: NumberTable) -> tuple[str, bytes]:
    """The path under which a run keeps a table, and the content of that file."""
    from scipy import sparse

    file, suffix = io.BytesIO(), "npz"
    if sparse.issparse(table.numbers):
        sparse.save_npz(file, table.numbers, compressed=False)
    elif table.times is not None:
        np.savez(file, time_ms=table.times, drive=np.ascontiguousarray(table.numbers, "<f8"))
    else:
        np.save(file, np.ascontiguousarray(table.numbers, "<f8"))
        suffix = "npy"
    return f"arrays/{hashlib.sha256(file.getbuffer()).hexdigest()[:32]}.{suffix}", file.getvalue()
