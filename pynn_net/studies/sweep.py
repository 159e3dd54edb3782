"""An experiment over seeds and parameter values, with one table of results."""

import csv
import hashlib
import io
import itertools
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pynn_net.analysis.summary import summarise
from pynn_net.description.experiment import Axis, Experiment
from pynn_net.errors import PynnNetError
from pynn_net.simulation.batch import Job, run_batch
from pynn_net.store.folder import locked
from pynn_net.store.manifest import atomic_file
from pynn_net.store.reader import Run

MAX_RUNS = 100_000
TABLE = "results.csv"

Describe = Callable[[dict[str, Any]], Experiment]


@dataclass(frozen=True)
class Point(Job):
    settings: dict[str, Any]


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
        folder = out / _folder_name(settings)
        found[folder] = Point(describe(settings), folder, settings)
    return list(found.values())


def _folder_name(settings: dict[str, Any]) -> str:
    name = "_".join(f"{key}={value}" for key, value in settings.items())
    safe = re.sub(r"[^\w.=-]", "", name, flags=re.ASCII)[:150]
    return name if safe == name else f"{safe}_{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def sweep(planned: list[Point], out: Path, workers: int | None) -> Path:
    """Run what is not finished, and write the table. Failed runs are in it, with their error."""
    with locked(out):
        results = run_batch(list(planned), _summary, workers)
    rows = [
        {"run": point.folder.name, **point.settings}
        | ({"error": str(result)} if isinstance(result, PynnNetError) else result)
        for point, result in zip(planned, results, strict=True)
    ]
    text = io.StringIO()
    table = csv.DictWriter(text, list({column: None for row in rows for column in row}))
    table.writeheader()
    table.writerows({column: _cell(value) for column, value in row.items()} for row in rows)
    with atomic_file(out / TABLE) as file:
        file.write(text.getvalue().encode())
    if errors := [row["error"] for row in rows if "error" in row]:
        raise PynnNetError(
            f"{len(errors)} of the runs in {out / TABLE} failed. The first: {errors[0]}"
        )
    return out / TABLE


def _summary(job: Job, run: Run) -> dict[str, float]:
    return summarise(run)


def _cell(value: Any) -> Any:
    if isinstance(value, float) and math.isnan(value):
        return ""
    # A spreadsheet would take such text for a formula.
    is_risky = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if is_risky else value
