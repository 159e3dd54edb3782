"""A run in a few numbers: for the terminal, for comparing two runs, and for a sweep's table."""

import textwrap
from collections.abc import Sequence
from typing import get_args

import numpy as np

from pynn_net.analysis.measures import Reading, Ruler
from pynn_net.analysis.periods import Unmeasurable
from pynn_net.analysis.rasters import shows_memories
from pynn_net.circuit.groups import summary_blocks
from pynn_net.circuit.layout import populations_named
from pynn_net.errors import in_words
from pynn_net.schema.catalogue import SUMMARY, Need, Query
from pynn_net.schema.circuit_tables import Role
from pynn_net.store.run import Run

# The printed summary has a part for each, headed by the time that it describes.
_PARTS = {
    Need.WEIGHTS: "weights at",
    Need.TRAINING: "training from",
    Need.REST: "rest from",
    Need.CUES: "cues from",
}
_OF_MEMORIES = (
    *("recalls_per_minute", "recalls_by_chance"),
    *("drifted", "dropped_out", "merged", "memories_held"),
)
_IN_THE_HEADING = ("rest_from", "rest_to")
_NOTES = textwrap.TextWrapper(
    100, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
)


def summarise(run: Run, more: Sequence[Query] = (), ruler: Ruler | None = None) -> dict[str, float]:
    """The summary's measures and any more, by their columns. NaN is what cannot be measured."""
    readings = _readings(ruler or Ruler(run), more)
    return {column: reading.value for column, (_, reading) in readings.items()}


def _readings(ruler: Ruler, more: Sequence[Query]) -> dict[str, tuple[Query, Reading]]:
    blocks, names = summary_blocks(ruler.run.layout), list(SUMMARY)
    if ruler.run.presentations and not shows_memories(ruler.run):  # the default two mean nothing
        blocks = list(dict.fromkeys(block.split()[0] for block in blocks))
        names = [name for name in names if name not in _OF_MEMORIES]
    queries = [Query(measure="weight", of=block) for block in blocks]
    queries += [*(Query(measure=name) for name in names), *more]
    return {column_of(query, ruler.run): (query, ruler.read(query)) for query in queries}


def column_of(query: Query, run: Run) -> str:
    """The query's heading, with the names that the run's populations have."""
    excitatory, inhibitory = (_name_of(role, run) for role in get_args(Role))
    return query.column.format(E=excitatory, I=inhibitory)


def _name_of(role: Role, run: Run) -> str:
    """The populations of a role by their names, if they are few."""
    names = populations_named(role, run.layout.populations)
    return in_words(names) if 0 < len(names) < 3 else role


def format_number(value: float, is_count: bool = False) -> str:
    if np.isnan(value):
        return "-"
    if value == round(value) and (is_count or abs(value) >= 2):
        return f"{value:.0f}"
    return f"{value:.{3 if abs(value) < 1.5 else 2 if abs(value) < 10 else 1}f}"


def summary_table(runs: list[Run], more: Sequence[Query] = ()) -> str:
    """The summary as text, with a column for each run and notes on what is missing."""
    rulers = [Ruler(run) for run in runs]
    readings = [_readings(ruler, more) for ruler in rulers]
    queries = {column: query for each in readings for column, (query, _) in each.items()}
    parts: dict[Need | None, list[list[str]]] = {part: [] for part in (*_PARTS, None)}
    for column, query in queries.items():
        values = [each[column][1].value if column in each else np.nan for each in readings]
        if query in more or not (np.isnan(values).all() or query.measure in _IN_THE_HEADING):
            label = f"mean |weight|, {column}" if query.measure == "weight" else column
            is_count = query.entry.unit in ("count", "0 or 1")
            parts[_part_of(query)].append([label, *(format_number(x, is_count) for x in values)])
    rows = [["", *(str(run.folder) for run in runs)]] if len(runs) > 1 else []
    for part, own in parts.items():
        if own:
            heading = [[_PARTS[part], *(_period(x, part) for x in rulers)]] if part else []
            rows += [[""]] * bool(rows) + heading + own
    width = max((len(cell) for row in rows for cell in row[1:]), default=0)
    margin = max([29, *(len(row[0]) for row in rows)])
    lines = [f"{row[0]:{margin}}" + "".join(f"  {x:>{width}}" for x in row[1:]) for row in rows]
    missing = [_missing(each) for each in readings]
    is_the_same = all(each == missing[0] for each in missing)
    notes = [
        f"Not measured{f' in {run.folder}' * (not is_the_same)}, since {cause}: {columns}."
        for run, own_missing in zip(runs[:1] if is_the_same else runs, missing, strict=False)
        for cause, columns in own_missing.items()
    ]
    lines += [""] * bool(notes) + [_NOTES.fill(note) for note in notes]
    return "\n".join(line.rstrip() for line in lines)


def _part_of(query: Query) -> Need | None:
    """The part of the summary that a measure belongs in; None if it has a time of its own."""
    parts = [need for need in query.entry.needs if need in _PARTS]
    return parts[-1] if parts and (query.at, query.since, query.phase) == (None,) * 3 else None


def _period(ruler: Ruler, part: Need) -> str:
    try:
        return ruler.describe(part)
    except Unmeasurable:
        return "-"


def _missing(readings: dict[str, tuple[Query, Reading]]) -> dict[str, str]:
    """The columns that have no value, in words, by the cause."""
    columns_by_cause: dict[str, list[str]] = {}
    for column, (query, reading) in readings.items():
        if reading.why_not and query.measure not in _IN_THE_HEADING:
            columns_by_cause.setdefault(reading.why_not, []).append(column)
    return {cause: ", ".join(columns) for cause, columns in columns_by_cause.items()}
