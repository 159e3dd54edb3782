"""Finds the keys and the measures that a user asks for among the columns of a sweep's table."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pynn_net.analysis.measures import Ruler, queries_for
from pynn_net.analysis.summary import column_of
from pynn_net.errors import PynnNetError, suggest
from pynn_net.schema.catalogue import Query
from pynn_net.store.folder import holds_run
from pynn_net.store.run import Run, load
from pynn_net.sweeps.table import varied_keys

if TYPE_CHECKING:
    from pandas import DataFrame

OF_CUES = ["completion", "intrusion", "completion by chance"]
_OF_REST = ["recalls per minute", "resting rate (Hz)", "E within"]


def independent_keys(table: "DataFrame", first: list[str]) -> list[str]:
    """These keys, and then each other varied one that does not just change with those before it."""
    if "seed" not in table.columns:
        raise PynnNetError("The table of a sweep needs its column seed, after the varied keys.")
    varied = varied_keys(table.columns)
    for key in set(first) - {*varied, "seed"}:
        raise PynnNetError(f"The sweep does not vary '{key}'. {suggest(key, [*varied, 'seed'])}")
    chosen = list(first)
    for key in varied:
        groups = table[chosen].astype(str).drop_duplicates() if chosen else [None]
        if len(table[[*dict.fromkeys([*chosen, key])]].astype(str).drop_duplicates()) > len(groups):
            chosen.append(key)
    return chosen


def with_measures(table: "DataFrame", measures: list[str]) -> tuple["DataFrame", list[str]]:
    """The table with these measures, and their columns; by default those of its cues or its rest.

    A measure of the catalogue that it lacks is taken from the sweep's runs now.
    """
    known, columns = _known(table), []
    for text in measures:
        if text not in known:
            table, text = _with_measure(table, text, known)
        columns.append(text)
    usual = [x for x in (OF_CUES if "completion" in known else _OF_REST) if x in known]
    if not (chosen := columns or usual or known[:1]):
        raise PynnNetError("No run of the sweep has a result.")
    return table, chosen


def runs_of(table: "DataFrame") -> list[Path | None]:
    """The folder of each row's run, or None if the table does not lead to one."""
    if "folder" not in table.attrs or "run" not in table.columns:
        return [None] * len(table)
    folders = (Path(table.attrs["folder"], Path(str(name)).name) for name in table["run"])
    return [each if holds_run(each) else None for each in folders]


def first_run(table: "DataFrame") -> Run | None:
    return next((load(each) for each in runs_of(table) if each), None)


def _known(table: "DataFrame") -> list[str]:
    after_seed = table.iloc[:, list(table.columns).index("seed") + 1 :]
    return list(after_seed.select_dtypes("number").dropna(axis=1, how="all").columns)


def _with_measure(table: "DataFrame", text: str, known: list[str]) -> tuple["DataFrame", str]:
    lack = PynnNetError(f"The sweep has no values of '{text}'. {suggest(text, known)}")
    try:
        query = Query.parse(text)
    except PynnNetError as error:
        raise (error if "=" in text else lack) from None
    run = first_run(table)
    column = column_of(query, run) if run else query.column.format(E="E", I="H and A")
    if column in known:
        return table, column
    if not run:
        raise lack
    queries_for(run.experiment, [text])
    runs = (load(each) if each else None for each in runs_of(table))
    readings: list[Any] = [Ruler(x).read(query) if x and x.finished else None for x in runs]
    values = np.array([each.value if each else np.nan for each in readings], float)
    if np.isnan(values).all():
        cause = next((each.why_not for each in readings if each), "no run is finished")
        raise PynnNetError(f"The sweep has no values of '{text}', since {cause}.")
    return table.assign(**{column: values}), column
