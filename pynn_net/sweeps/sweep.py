"""An experiment over seeds and parameter values, with one table of results."""

import contextlib
import dataclasses
import functools
import hashlib
import itertools
import math
import numbers
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from pynn_net.errors import PynnNetError, shown, wrong_kind
from pynn_net.experiment.experiment import Experiment
from pynn_net.schema.claims import Axis
from pynn_net.schema.overrides import key_parts, plain
from pynn_net.schema.values import format_duration
from pynn_net.simulation.request import Request
from pynn_net.store.folder import holds_run, locked, safe_name
from pynn_net.store.migrations import needs_measuring_again
from pynn_net.store.opening import read_manifest, stored_experiment
from pynn_net.store.run import load
from pynn_net.sweeps import identity
from pynn_net.sweeps.batch import Job, run_batch
from pynn_net.sweeps.columns import OwnMeasures, own_cells, summary_of, wanted_by
from pynn_net.sweeps.reuse import refuse_other, refuse_other_run, refuse_other_source, result_of
from pynn_net.sweeps.table import ERROR, TABLE, Row, read_rows, varied_keys, write_rows

MAX_RUNS = 100_000
_SECONDS_TO_WAIT = 600  # for another shard to finish with the table

Describe = Callable[[dict[str, Any]], Experiment]


@dataclass(frozen=True)
class Point(Job):
    settings: dict[str, Any]


class Shard(NamedTuple):
    """Every ``total``-th point of a sweep, from the one with this number."""

    number: int
    total: int

    @classmethod
    def of(cls, given: Any) -> "Shard":
        """The shard of text such as ``0/4``, or of two numbers."""
        text = "/".join(map(str, given)) if isinstance(given, list | tuple) else str(given)
        match = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", text)
        if not match or int(match[1]) >= int(match[2]):
            raise PynnNetError(
                f"--shard: {shown(given)} is not K/N with K from 0 to N - 1. Two are 0/2 and 1/2."
            )
        return cls(int(match[1]), int(match[2]))


class SweepPlan(NamedTuple):
    request: Request
    points: list[Point]
    out: Path


def plan(
    request: Request,
    seeds: int | Iterable[int] | None,
    vary: Mapping[str, Any],
    out: Path | None,
) -> SweepPlan:
    if not isinstance(vary, Mapping):
        raise wrong_kind("vary", vary, "a dictionary of keys and their values")
    varied = [_axis(key, values) for key, values in vary.items()]
    base = request.described({axis.keys[0]: axis.values[0][0] for axis in varied})
    taken = {*(request.settings or {}), *vary}
    axes = [axis for axis in base.sweep if taken.isdisjoint(axis.keys)] + varied
    chosen = [base.seeds[-1] if request.parent else base.seed] if seeds is None else plain(seeds)
    if isinstance(chosen, numbers.Integral):
        chosen = range(1, min(int(chosen), MAX_RUNS + 1) + 1)
    if isinstance(chosen, str) or not isinstance(chosen, Iterable):
        raise wrong_kind("seeds", seeds, "a count, or a list of seeds")
    if not (chosen := list(chosen)):
        raise PynnNetError("seeds: there are none. Give a count of 1 or more, or a list.")
    request = request.without(["seed"] if seeds is None else [])
    out = out or Path("runs", f"{safe_name(base.name)}-sweep")
    found = points(request.audited, axes, chosen, out)
    parent = out / identity.PARENT if request.parent else None
    return SweepPlan(request, [dataclasses.replace(each, parent=parent) for each in found], out)


def _axis(key: str, values: Any) -> Axis:
    is_many = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
    name = key_parts(key)[-1]
    if not is_many or not (rows := [[plain(each, name)] for each in values]):
        raise PynnNetError(f"{key}: there are no values to vary. Give a list of them.")
    return Axis(keys=[key], values=rows)


def points(
    describe: Describe, axes: Sequence[Axis], seeds: Sequence[int], out: Path
) -> list[Point]:
    """Every combination, each checked before any is run."""
    count = len(seeds) * math.prod(len(axis.values) for axis in axes)
    if count > MAX_RUNS:
        raise PynnNetError(f"The sweep has {count} runs. Keep it within {MAX_RUNS}.")
    keys = [key for axis in axes for key in axis.keys]
    if "seed" in keys or len(set(keys)) < len(keys):
        raise PynnNetError("A sweep varies each key once, and the seed only through --seeds.")
    found = {}
    for *rows, seed in itertools.product(
        *(axis.values for axis in axes), ([seed] for seed in seeds)
    ):
        settings = dict(zip([*keys, "seed"], itertools.chain(*rows, seed), strict=True))
        folder = out / folder_name(settings)
        found[folder] = Point(describe(settings), folder, settings)
    return list(found.values())


def folder_name(settings: dict[str, Any]) -> str:
    name = "_".join(f"{key}={value}" for key, value in settings.items())
    safe = re.sub(r"[^\w.=-]", "", name, flags=re.ASCII)[:150]
    return name if safe == name else f"{safe}_{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def sweep(
    planned: SweepPlan,
    workers: int | None,
    progress: bool = True,
    measures: Any = None,
    shard: Shard | None = None,
) -> Path:
    """Run what is not finished, and write the table. Failed runs are in it, with their error.

    A shard runs only its own points, and holds the folder just to add their rows.
    """
    out, experiments = planned.out, (point.experiment for point in planned.points)
    keys = list(planned.points[0].settings)
    wanted = wanted_by([] if measures is None else measures, experiments, keys)
    row_of = functools.partial(summary_of, wanted.queries, wanted.named)
    own = planned.points[shard.number :: shard.total] if shard else planned.points
    with contextlib.ExitStack() as lock:
        lock.enter_context(locked(out, _SECONDS_TO_WAIT if shard else 0))
        keys, kept = _earlier_rows(planned)
        agreed = _agree_with_the_folder(planned, keys, is_alone=not shard)
        gets_new_columns = any(wanted) and not (shard and shard.number)
        again = [*filter(needs_measuring_again, read_rows(out)), *kept * gets_new_columns]
        if shard:
            lock.close()
        results = run_batch(own, row_of, workers, progress)
        rows = {
            point.folder.name: _cells(result, wanted.own, point.folder)
            for point, result in zip(own, results, strict=True)
        }
        for name in (row["run"] for row in again if row["run"] not in rows):
            folder = out / Path(name).name
            if holds_run(folder) and (run := load(folder)).finished:
                rows[name] = _cells(row_of(None, run), wanted.own, folder)
        if shard:
            lock.enter_context(locked(out, _SECONDS_TO_WAIT))
        if identity.read(out) != agreed:
            raise PynnNetError(
                f"Another sweep has taken over {out}, so its table is left as it is."
            )
        _add_to_the_table(planned, keys, kept, rows, shard.total if shard else 1)
    if errors := [row[ERROR] for row in rows.values() if row.get(ERROR)]:
        raise PynnNetError(
            f"{len(errors)} of the runs in {out / TABLE} failed. The first: {errors[0]}"
        )
    return out


def _agree_with_the_folder(
    planned: SweepPlan, keys: list[str], is_alone: bool
) -> identity.Identity | None:
    """Refuse a sweep that is not the one that the folder was begun with, or else begin it."""
    out, request, first = planned.out, planned.request, planned.points[0]
    known = identity.read(out)
    is_empty = not any(holds_run(path) for path in out.iterdir() if path.name != identity.PARENT)
    if known is None or (is_alone and is_empty):
        for point in planned.points:
            refuse_other_run(point.experiment, point.folder)
        return identity.write(out, first.experiment, first.settings, request.parent)
    known.refuse_other_parent(out, request.parent)
    stored = known.experiment_in(out)
    values = {key: _value_of(key, stored, request) for key in keys} | known.settings
    values = {key: value for key, value in values.items() if value is not None}
    refuse_other(stored, wanted := request.without(values).described(values), out)
    if wanted.weights.from_run and not known.parent:
        refuse_other_source(stored.weights.source, wanted, out)
    return known


def _cells(result: Row | PynnNetError, measures: OwnMeasures, folder: Path) -> Row:
    """A run's whole row. The user's functions run in this process, so that any will do."""
    if isinstance(result, PynnNetError):
        return {ERROR: str(result)}
    return {ERROR: ""} | result | (own_cells(measures, load(folder), result) if measures else {})


def _add_to_the_table(
    planned: SweepPlan, keys: list[str], kept: list[Row], new: dict[str, Row], shards: int
) -> None:
    """Write the table with new rows. Old measures stay, and a run yet to come has a row too."""
    now = {row["run"]: row for row in read_rows(planned.out)}
    rows = [row | {x: y for x, y in now.get(row["run"], {}).items() if y} for row in kept]
    for number, point in enumerate(planned.points):
        waiting = {ERROR: f"Not run yet: it belongs to shard {number % shards}/{shards}."}
        others = (key for key in keys if key not in point.settings)
        values = {key: _value_of(key, point.experiment, planned.request) for key in others}
        name = point.folder.name
        rows.append(now.get(name, waiting) | values | {"run": name, **point.settings})
    write_rows(planned.out, keys, [row | new.get(row["run"], {}) for row in rows])


def _earlier_rows(planned: SweepPlan) -> tuple[list[str], list[Row]]:
    """All varied keys, and the rows of other points, whose runs may differ only in those."""
    earlier, request = read_rows(planned.out), planned.request
    keys = [*(varied_keys(earlier[0]) if earlier else ()), *planned.points[0].settings]
    keys = [key for key in dict.fromkeys(keys) if key != "seed"]
    names, kept = {point.folder.name for point in planned.points}, []
    others = [row for row in earlier if row["run"] not in names]
    results = [result_of(point.experiment) for point in planned.points] if others else []
    for row in others:
        folder = planned.out / Path(row["run"]).name
        if holds_run(folder):
            stored = stored_experiment(folder, read_manifest(folder))
            if result_of(stored) in results:  # under another name, as 100 for 100.0
                continue
            values = {key: _value_of(key, stored, request) for key in (*keys, "seed")}
            known = {key: value for key, value in values.items() if value is not None}
            refuse_other_run(request.without(known).described(known), folder)
            row |= {key: value for key, value in values.items() if not row.get(key)}
        kept.append(row)
    return keys, kept


def _value_of(key: str, experiment: Experiment, request: Request) -> Any:
    if key == "seed" and request.parent:
        return experiment.seeds[-1]
    return _value_in(experiment, request.place_of(key, experiment))


def _value_in(experiment: Experiment, key: str) -> Any:
    """A key's value as a file would have it, also if it is a default; None if there is none."""
    value: Any = tomllib.loads(experiment.to_toml())
    with contextlib.suppress(KeyError, IndexError, TypeError, ValueError):
        for part in key_parts(key):
            value = value[int(part) if isinstance(value, list) else part]
        return value
    with contextlib.suppress(ValueError):
        return _parameter_in(experiment, key)
    table, _, name = key.partition(".")
    return getattr(getattr(experiment, table, None), name, None) if name else None


def _parameter_in(experiment: Experiment, key: str) -> Any:
    ((table, name_of_part, name), definition), *_ = experiment.translation.targets(key)
    if not definition or name not in (*definition.parameters, "plastic"):
        return None
    part = getattr(experiment.circuit, table)[name_of_part]
    if name == "plastic":
        return part.rule.plastic
    parameter, value = definition.parameters[name], getattr(part, "rule", part).values[name]
    if parameter.is_time:
        return format_duration(value)
    return value / parameter.scale if parameter.type == "real" else value
