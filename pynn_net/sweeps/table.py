"""A sweep's ``results.csv``: ``run``, the varied keys, ``seed``, and then the measures."""

import csv
import io
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pynn_net.errors import PynnNetError
from pynn_net.system.files import atomic_write
from pynn_net.system.text import read_text, readable

if TYPE_CHECKING:
    from pandas import DataFrame

TABLE = "results.csv"
ERROR = "error"  # the column that says why a row has no results
_FORMULA_SIGNS = ("=", "+", "-", "@", "\t", "\r")

Row = dict[str, Any]


def is_sweep(folder: Path) -> bool:
    return (folder / TABLE).is_file()


def varied_keys(columns: Any) -> list[str]:
    names = list(columns)
    return [name for name in names[: names.index("seed")] if name != "run"]


def read_rows(folder: Path) -> list[Row]:
    """The rows of a sweep's table, with every cell as text; none if there is no table."""
    if not is_sweep(folder):
        return []
    reader = csv.DictReader(io.StringIO(read_text(folder / TABLE)))
    if not {"run", "seed"} <= set(reader.fieldnames or ()):
        raise PynnNetError(
            f"{folder / TABLE} lacks the columns run and seed, perhaps since a spreadsheet has "
            "saved it with other separators. Move it away, and repeat the sweep to write it anew."
        )
    rows = [row for row in reader if row["run"]]
    return [{_as_written(x): _as_written(y or "") for x, y in row.items() if x} for row in rows]


def write_rows(folder: Path, keys: list[str], rows: list[Row]) -> None:
    measures = (column for row in rows for column in row if column != ERROR)
    columns = [*dict.fromkeys(["run", *keys, "seed", *measures])]
    columns += [ERROR] if any(row.get(ERROR) for row in rows) else []
    _write(folder / TABLE, columns, rows)


def write_comparisons(path: Path, comparisons: list["DataFrame"]) -> Path:
    """Write some results of :func:`pynn_net.compare` as one table."""
    rows = [
        {"measure": x.attrs["measure"]} | row for x in comparisons for row in x.to_dict("records")
    ]
    _write(path, list(rows[0]), rows)
    return path


def _write(path: Path, columns: list[str], rows: list[Row]) -> None:
    cells = [{_cell(name): _cell(row.get(name, "")) for name in columns} for row in rows]
    with atomic_write(path) as file:
        file.write(readable(_as_csv(list(cells[0]), cells)).encode())


def read_results(folder: Path) -> "DataFrame":
    import pandas

    if not (rows := read_rows(folder)):
        lack = f"{folder / TABLE} has no rows." if is_sweep(folder) else f"{folder} is no sweep."
        raise PynnNetError(f"{lack} `pynn-net sweep` makes one.")
    text = io.StringIO(_as_csv(list(rows[0]), rows))
    table = pandas.read_csv(text, keep_default_na=False, na_values=[""])
    for name in table.select_dtypes(float):  # pandas may misread the last digit
        table[name] = [float(row[name] or "nan") for row in rows]
    table.attrs["folder"] = str(folder)
    return table


def _as_csv(columns: list[str], rows: list[Row]) -> str:
    text = io.StringIO()
    table = csv.DictWriter(text, columns)
    table.writeheader()
    table.writerows(rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, float) and math.isnan(value):
        return ""
    # A spreadsheet would take such text for a formula.
    is_risky = isinstance(value, str) and value.startswith(_FORMULA_SIGNS)
    return f"'{value}" if is_risky and not _is_number(value) else value


def _as_written(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_SIGNS) else cell


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
