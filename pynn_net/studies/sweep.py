"""An experiment over seeds and parameter values, with one table of results."""

import contextlib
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

from pynn_net.analysis.summary import summarise
from pynn_net.description.axes import Axis
from pynn_net.description.overrides import key_parts, plain
from pynn_net.description.values import format_duration
from pynn_net.errors import PynnNetError
from pynn_net.experiment.experiment import Experiment
from pynn_net.simulation.batch import Job, run_batch
from pynn_net.simulation.request import Request
from pynn_net.simulation.reuse import refuse_other_run, result_of
from pynn_net.store.folder import holds_run, locked, safe_name
from pynn_net.store.manifest import read_manifest, stored_experiment
from pynn_net.store.reader import Run
from pynn_net.studies.table import TABLE, Row, read_rows, varied_keys, write_rows

MAX_RUNS = 100_000

Describe = Callable[[dict[str, Any]], Experiment]


@dataclass(frozen=True)
class Point(Job):
    settings: dict[str, Any]


class Plan(NamedTuple):
    request: Request
    points: list[Point]
    out: Path


def plan(
    request: Request, seeds: int | Iterable[int] | None, vary: Mapping[str, Any], out: Path | None
) -> Plan:
    varied = [_axis(key, values) for key, values in vary.items()]
    base = request.described({axis.keys[0]: axis.values[0][0] for axis in varied})
    taken = {*(request.settings or {}), *vary}
    axes = [axis for axis in base.sweep if taken.isdisjoint(axis.keys)] + varied
    chosen = [base.seed] if seeds is None else plain(seeds)
    if isinstance(chosen, numbers.Integral):
        chosen = range(1, min(int(chosen), MAX_RUNS + 1) + 1)
    if not (chosen := list(chosen)):
        raise PynnNetError("seeds: there are none. Give a count of 1 or more, or a list.")
    request = request.without(["seed"] if seeds is None else [])
    out = out or Path("runs", f"{safe_name(base.name)}-sweep")
    return Plan(request, points(request.audited, axes, chosen, out), out)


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


def sweep(planned: Plan, workers: int | None, progress: bool = True) -> Path:
    """Run what is not finished, and write the table. Failed runs are in it, with their error."""
    out = planned.out
    with locked(out):
        earlier = read_rows(out)
        keys = [*(varied_keys(earlier[0]) if earlier else ()), *planned.points[0].settings]
        keys = [key for key in dict.fromkeys(keys) if key != "seed"]
        kept = _rows_to_keep(earlier, planned, keys)
        results = run_batch(list(planned.points), _summary, workers, progress)
        rows = [
            {key: _value_in(point.experiment, key) for key in keys if key not in point.settings}
            | {"run": point.folder.name, **point.settings}
            | ({"error": str(result)} if isinstance(result, PynnNetError) else result)
            for point, result in zip(planned.points, results, strict=True)
        ]
        write_rows(out, keys, kept + rows)
    if errors := [row["error"] for row in rows if "error" in row]:
        raise PynnNetError(
            f"{len(errors)} of the runs in {out / TABLE} failed. The first: {errors[0]}"
        )
    return out


def _rows_to_keep(earlier: list[Row], planned: Plan, keys: list[str]) -> list[Row]:
    """Those of other points. Their runs may differ from the new ones only in the table's keys."""
    names, kept = {point.folder.name for point in planned.points}, []
    results = [result_of(point.experiment) for point in planned.points] if earlier else []
    for row in (row for row in earlier if row["run"] not in names):
        folder = planned.out / Path(row["run"]).name
        if holds_run(folder):
            stored = stored_experiment(folder, read_manifest(folder))
            if result_of(stored) in results:  # under another name, as 100 for 100.0
                continue
            values = {key: _value_in(stored, key) for key in (*keys, "seed")}
            known = {key: value for key, value in values.items() if value is not None}
            refuse_other_run(planned.request.without(known).with_its_source(known), folder)
            row = {key: cell for key, cell in row.items() if cell or key != "error"}
            row |= {key: value for key, value in values.items() if not row.get(key)}
        kept.append(row)
    return kept


def _value_in(experiment: Experiment, key: str) -> Any:
    """As a file would have it, also if it is a default; None if there is no such value."""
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


def _summary(job: Job, run: Run) -> dict[str, float]:
    return summarise(run)
