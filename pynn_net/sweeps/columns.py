"""The columns of a sweep's table: the summary of each run, and the user's own measures."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pynn_net.analysis.measures import Ruler, queries_for
from pynn_net.analysis.summary import summarise
from pynn_net.errors import PynnNetError, shown, wrong_kind
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.rests import named_period, timed_phases
from pynn_net.schema.catalogue import OF_THE_HISTORY, Need, Query
from pynn_net.schema.values import format_duration
from pynn_net.store.run import Run
from pynn_net.sweeps.table import ERROR, Row

OwnMeasures = Mapping[str, Callable[[Run], Any]]


class ExtraColumns(NamedTuple):
    """The columns that a sweep has beyond the summary."""

    queries: list[Query]  # of the catalogue
    named: dict[str, Query]  # of the catalogue too, under the user's headings
    own: OwnMeasures


def summary_of(queries: Sequence[Query], named: Mapping[str, Query], job: object, run: Run) -> Row:
    """A run's row of measures. Lifetimes are added if it has more than two snapshots."""
    history = [Query(measure=name) for name in OF_THE_HISTORY if len(run.weights) > 2]
    row: Row = {**summarise(run, [*history, *queries], ruler := Ruler(run))}
    readers = {name: functools.partial(_read, ruler, query) for name, query in named.items()}
    return row | own_cells(readers, run, row)


def _read(ruler: Ruler, query: Query, _: Run) -> float:
    return ruler.read(query).value


def wanted_by(measures: Any, experiments: Iterable[Experiment], keys: list[str]) -> ExtraColumns:
    """Checks ``measures``, as :func:`pynn_net.sweep` takes them, against every point."""
    if isinstance(measures, Mapping):
        texts, own = [], dict(measures)
    elif isinstance(measures, str | list | tuple):
        texts, own = [measures] if isinstance(measures, str) else list(measures), {}
    else:
        wanted = "a list of measures' names, or a dictionary of names and functions"
        raise wrong_kind("measures", measures, wanted)
    named = {name: each for name, each in own.items() if isinstance(each, str)}
    for experiment in experiments:
        _check_snapshots(queries_for(experiment, [*texts, *named.values()]), experiment)
    for name, function in own.items():
        if not isinstance(name, str) or not name.strip() or name in ("run", "seed", ERROR, *keys):
            raise PynnNetError(f"measures: {shown(name)} cannot name a column. Choose another.")
        if name not in named and not callable(function):
            raise wrong_kind(f"measures[{name!r}]", function, "a function that takes a run")
    return ExtraColumns(
        list(map(Query.parse, texts)),
        {name: Query.parse(text) for name, text in named.items()},
        {name: function for name, function in own.items() if name not in named},
    )


def _check_snapshots(queries: list[Query], experiment: Experiment) -> None:
    for query in queries:
        at = named_period(timed_phases(experiment), query.phase)[1] if query.phase else query.at
        if at is None or Need.WEIGHTS not in query.entry.needs:
            continue
        if experiment.steps(at) not in experiment.snapshot_steps:
            raise PynnNetError(
                f"The measure {shown(query.column)} needs a snapshot at "
                f"{format_duration(at)}. Add that time to record.snapshots."
            )


def own_cells(measures: OwnMeasures, run: Run, summary: Row) -> Row:
    """The cells under the user's own headings. A measure that fails costs only its cell."""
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
