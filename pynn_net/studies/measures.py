"""The columns of a sweep's table: the summary of each run, and the user's own measures."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pynn_net.analysis.lifetimes import life_spans
from pynn_net.analysis.summary import summarise
from pynn_net.errors import PynnNetError, shown, wrong_kind
from pynn_net.store.reader import Run
from pynn_net.studies.table import ERROR, Row

Measures = Mapping[str, Callable[[Run], Any]]


def summary_of(job: object, run: Run) -> Row:
    """Memories are followed only if there are snapshots between the first and the last."""
    if len(run.weights) <= 2:
        return summarise(run)
    formed, _, lost = life_spans(run, len(run.weights) - 1)
    is_lost = np.isfinite(lost)
    return summarise(run) | {
        "memories outlasting": int(np.isinf(lost).sum()),
        "memories lost": int(is_lost.sum()),
        "shortest lifetime (s)": float(min((lost - formed)[is_lost] / 1000, default=np.nan)),
    }


def check_measures(measures: object, keys: list[str]) -> None:
    if not isinstance(measures, Mapping):
        raise wrong_kind("measures", measures, "a dictionary of names and functions")
    for name, function in measures.items():
        if not isinstance(name, str) or not name.strip() or name in ("run", "seed", ERROR, *keys):
            raise PynnNetError(f"measures: {shown(name)} cannot name a column. Choose another.")
        if not callable(function):
            raise wrong_kind(f"measures[{name!r}]", function, "a function that takes a run")


def own_cells(measures: Measures, run: Run, summary: Row) -> Row:
    """They are worked out in the caller's process, so that any function will do."""
    cells: Row = {}
    for name, function in measures.items():
        if name in summary:
            cells[ERROR] = f"The measure {name!r} has the name of a built-in one. Rename it."
            continue
        try:
            cells[name] = _as_number(function(run))
        except Exception as error:  # of the user's function, which must not cost the table
            cells[name] = np.nan
            cells[ERROR] = f"The measure {name!r} failed: {type(error).__name__}: {error}"
    return cells


def _as_number(value: Any) -> float:
    if hasattr(value, "item") and np.size(value) == 1 and not hasattr(value, "dimensionality"):
        value = value.item()
    if not isinstance(value, int | float | None):
        raise TypeError(f"it gave {shown(value)}, and not one plain number.")
    return np.nan if value is None else value + 0  # which makes a number of true or false
