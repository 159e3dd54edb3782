"""What a table stands for: values of neurons, a matrix of synapses, drives, patterns or memories.

Each function takes a way to open the table, and checks its shape and its cells. A mistake is a
``ValueError``, to which the caller adds the key that names the table.
"""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from pynn_net.schema.numbers.labels import NumberTable, WantedShape, counts_up
from pynn_net.schema.numbers.text_cells import name_in

Opener = Callable[[WantedShape], NumberTable]


def rows_of_neurons(opened: Opener, neurons: int, widths: tuple[int, ...]) -> np.ndarray:
    """A row for each neuron, with one value or with coordinates, and no empty cell."""
    table = _dense(opened(WantedShape(neurons, widths)))
    if len(widths) > 1:
        columns = f"{min(widths)} to {max(widths)} coordinates"
    else:
        columns = "one value" if 1 in widths else f"{max(widths)} coordinates"
    needs = f"a row for each of the {neurons} neurons, with {columns}"
    _check_shape(table, WantedShape(neurons, widths), needs)
    _refuse_cells(table, np.isnan(table.numbers), "Give every neuron a number there.")
    names = [name.lower() for name in (table.cells and table.cells.header) or ()]
    is_named = names and sorted(names) == list("xyz")[: len(names)]
    return table.numbers[_order_of_neurons(table)][
        :, np.argsort(names) if is_named else slice(None)
    ]


def synapse_matrix(opened: Opener, shape: tuple[int, int], keeps_zeros: bool) -> Any:
    """A SciPy sparse array as [target, source], with an entry for each cell that has a value."""
    from scipy import sparse

    table = opened(wanted := WantedShape(shape[0], (shape[1],)))
    needs = f"{shape[0]} by {shape[1]}: a row for each target and a column for each source"
    _check_shape(table, wanted, needs)
    if sparse.issparse(table.numbers):
        entries = sparse.coo_array(table.numbers)
        entries.sum_duplicates()
        targets, sources, values = entries.row, entries.col, entries.data
        is_kept = ~np.isnan(values) & ((values != 0) | keeps_zeros)
        targets, sources, values = targets[is_kept], sources[is_kept], values[is_kept]
    else:
        numbers = table.numbers[_order_of_targets(table)]
        targets, sources = np.nonzero(~np.isnan(numbers) & ((numbers != 0) | keeps_zeros))
        values = numbers[targets, sources]
    if not len(values):
        raise ValueError(f"{_name(table)} has no synapse. Give it some, or remove this table.")
    ends = targets.astype(np.int32), sources.astype(np.int32)
    return sparse.csc_array((values, ends), shape=shape)


def drives(opened: Opener, neurons: int) -> NumberTable:
    """A row for each time, with one drive for all neurons or one for each, and no gap."""
    table = _dense(opened(wanted := WantedShape(None, (1, neurons), takes_times=True)))
    needs = f"a row for each time, and one column, or one for each of the {neurons} neurons"
    _check_shape(table, wanted, f"{needs}. A column of times is headed 'time'")
    _refuse_cells(table, ~np.isfinite(table.numbers), "A drive needs a number at every time.")
    if (cells := table.cells) and not cells.header and neurons > 2 and counts_up(table.numbers[0]):
        raise ValueError(
            f"{cells.path}, line {cells.lines[0]} could number the columns, or hold drives. Put a "
            "row of names in its place, or above it."
        )
    if table.times is not None:
        is_wrong = ~(np.diff(table.times, prepend=-1e-12) > 0) | np.isinf(table.times)
        for row in np.flatnonzero(is_wrong)[:1]:
            raise ValueError(f"{_row(table, row)}: the times must rise from row to row, from 0 up.")
    return NumberTable(table.numbers, table.times)


def memories(opened: Opener, neurons: int) -> np.ndarray:
    """Booleans as [memory, neuron], from zeros and ones."""
    table = _dense(opened(wanted := WantedShape(None, (neurons,))))
    table = _without_idle_rows(table, neurons)
    needs = f"a row for each memory and a column for each of the {neurons} neurons"
    _check_shape(table, wanted, needs)
    numbers = table.numbers
    for row in (0, len(numbers) - 1) if table.cells and len(numbers) > 2 else ():
        if np.array_equal(2 * numbers[row], numbers.sum(axis=0)):
            raise ValueError(
                f"{_row(table, row)} is the sum of the other rows. If it has totals, remove it. "
                "If it is a memory, save the table as NPY, or list the members."
            )
    _refuse_cells(table, ~np.isin(numbers, (0, 1)), "Use 0 or 1.")
    for row in np.flatnonzero(~numbers.any(axis=1))[:1]:
        raise ValueError(f"{_row(table, row)}: memory {row} has no neuron. Remove that row.")
    return numbers.astype(bool)


def patterns(opened: Opener, neurons: int) -> NumberTable:
    """A row for each pattern, with a value from 0 to 1 for each neuron, and any labels."""
    table = _dense(opened(wanted := WantedShape(None, (neurons,), takes_images=True)))
    table = _without_idle_rows(table, neurons)
    _check_shape(
        table, wanted, f"a row for each pattern and a column for each of the {neurons} neurons"
    )
    largest = float(np.nanmax(table.numbers, initial=0))
    advice = f" Divide the table by its largest value, {largest:g}." * (1 < largest < np.inf)
    _refuse_cells(table, ~((table.numbers >= 0) & (table.numbers <= 1)), f"Use 0 to 1.{advice}")
    are_numbers = all(label.isdecimal() for label in table.labels or ())
    return NumberTable(table.numbers, labels=None if are_numbers else table.labels)


def _without_idle_rows(table: NumberTable, neurons: int) -> NumberTable:
    """Empty rows of a file of text are nothing, and a first row may number the neurons."""
    if not (cells := table.cells):
        return table
    is_kept = cells.is_filled.any(axis=1) | np.array(table.labels or False, bool)
    is_kept[0] &= bool(cells.header) or neurons < 3 or not counts_up(table.numbers[0])
    labels = table.labels and list(itertools.compress(table.labels, is_kept))
    return NumberTable(table.numbers[is_kept], cells=cells.rows(is_kept), labels=labels)


def _dense(table: NumberTable) -> NumberTable:
    if isinstance(table.numbers, np.ndarray):
        return table
    return NumberTable(table.numbers.toarray(), table.times)


def _name(table: NumberTable) -> str:
    return str(table.cells.path) if table.cells else "it"


def _row(table: NumberTable, row: int) -> str:
    return f"{table.cells.path}, line {table.cells.lines[row]}" if table.cells else f"row {row + 1}"


def _check_shape(table: NumberTable, wanted: WantedShape, needs: str) -> None:
    rows, columns = table.numbers.shape
    if rows and wanted.rows in (None, rows) and columns in wanted.widths:
        return
    is_turned = rows > 1 and wanted.rows in (None, columns) and rows in wanted.widths
    advice = " Transpose it." if is_turned else ""
    if table.cells and not is_turned and columns - 1 in wanted.widths and not wanted.takes_times:
        advice = " If its first column has labels, head it 'id'."
    raise ValueError(f"{_name(table)} is {rows} by {columns}, but needs {needs}.{advice}")


def _refuse_cells(table: NumberTable, is_wrong: np.ndarray, advice: str) -> None:
    for row, column in np.argwhere(is_wrong)[:1]:
        place = table.cells.place(row, column) if table.cells else None
        number = table.numbers[row, column]
        what = "has no number" if np.isnan(number) else f"is {number:g}"
        raise ValueError(f"{place or f'row {row + 1}, column {column + 1}'} {what}. {advice}")


def _order_of_neurons(table: NumberTable) -> np.ndarray | slice:
    """Rows that are labelled with their neurons' numbers go in the order of those."""
    if not table.labels or not all(label.isdecimal() for label in table.labels):
        return slice(None)
    numbers = np.array(table.labels, int)
    order = np.argsort(numbers, kind="stable")
    for row in order[1:][np.diff(numbers[order]) == 0][:1]:
        raise ValueError(f"{_row(table, row)}: an earlier row has the label {numbers[row]} too.")
    if table.label_heading.lower() in ("", "unnamed: 0") and np.any(np.diff(numbers) < 0):
        raise ValueError(
            f"{_name(table)}: the numbers in its first column are not in order. Head it 'neuron' "
            "if they say whose row it is, or else remove it."
        )
    return order


def _order_of_targets(table: NumberTable) -> np.ndarray | slice:
    """The order of a matrix's rows: that of the header, if they have the columns' labels."""
    if not (table.labels and table.cells and table.cells.header):
        return _order_of_neurons(table)
    rows, columns = table.labels, list(map(name_in, table.cells.header))
    if len(rows) != len(columns) or rows == columns:
        return slice(None)
    if {*rows} == {*columns} and len({*rows}) == len(rows):
        places = {label: row for row, label in enumerate(rows)}
        return np.array([places[name] for name in columns])
    shared = {name for name in {*rows} & {*columns} if not name.isdecimal()}
    for row, (label, name) in enumerate(zip(rows, columns, strict=True)):
        if label != name and {label, name} & shared:
            raise ValueError(
                f"{_row(table, row)} is labelled '{label}', and that column is headed '{name}'. "
                "Give the rows and the columns the same labels, each once."
            )
    return _order_of_neurons(table)
