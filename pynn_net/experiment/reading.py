"""Finding and reading experiment files, with errors that name the file, the key and the cure."""

import functools
import os
import re
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError

from pynn_net.circuit.reading import at_key
from pynn_net.errors import PynnNetError, wrong_kind
from pynn_net.experiment.checks import consistency
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.paths import (
    SHIPPED_FOLDERS,
    anchor_paths,
    find_experiment,
)
from pynn_net.experiment.resizing import resize
from pynn_net.experiment.rests import named_period, rests, timed_phases
from pynn_net.experiment.validation import validate
from pynn_net.schema import overrides, variables
from pynn_net.schema.catalogue import Need
from pynn_net.schema.model_files import ModelFiles
from pynn_net.schema.numbers import meanings
from pynn_net.schema.numbers.formats import table_of_lists
from pynn_net.schema.phases import Rest
from pynn_net.schema.tables import Tables, keys_of
from pynn_net.schema.values import index_ranges
from pynn_net.system.text import read_text, stray_text

ExperimentSource = str | Path | Mapping[str, Any]


class Checks(NamedTuple):
    """How an experiment's tables become an experiment."""

    validate: Callable[[dict[str, Any], str], Experiment]  # also takes a label for messages
    finish: Callable[[Experiment], Experiment] = lambda experiment: experiment


def read_table(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        line = re.search(r"at line (\d+)", str(error))
        advice = stray_text(text, int(line[1]) if line else text.count("\n") + 1)
        advice = advice or 'Text and durations need straight quotes, as in duration = "20s".'
        raise PynnNetError(f"{path} is not valid TOML: {error}. {advice}") from None


def read_experiment(
    source: ExperimentSource,
    settings: Mapping[str, Any] | None = None,
    *,
    neurons: int | None = None,
    rest: str | None = None,
    complete: Callable[[dict[str, Any]], Checks] | None = None,
) -> Experiment:
    """Read an experiment, change the dotted keys in ``settings``, then resize it.

    ``complete`` may add to its tables before they are checked, and says how to check them.
    """
    if isinstance(source, Mapping):
        label = "the experiment"
        folder = Path()
        table = {"name": "experiment"} | overrides.plain(source)
    elif not isinstance(source, str | os.PathLike):
        raise wrong_kind("experiment", source, "a name, a file or a dictionary")
    else:
        path = find_experiment(source)
        label = path.name if path.parent in SHIPPED_FOLDERS else str(path)
        folder, table = path.parent, {"name": path.stem} | read_table(path)
    try:
        anchor_paths(table, [folder])
        keys = [variables.full_key(key, table) for key in settings or {}]
        for key, value in zip(keys, (settings or {}).values(), strict=True):
            overrides.set_key(table, key, value)
        anchor_paths(table, [Path(), folder])
        variables.fill_in(table, keys, {*keys_of(Tables)})
        check, finish = complete(table) if complete else Checks(validate)
        _take_in_patterns(table)
        experiment = check(table, label)
        if neurons is not None:
            resize(table, experiment, neurons, settings or {})
        if rest is not None:
            overrides.set_last_rest(table, rest, settings or {})
        if neurons is not None or rest is not None:
            experiment = check(table, label)
        consistency.check_claims(experiment)
        return finish(with_snapshots_for_claims(experiment))
    except ValueError as error:
        raise PynnNetError(f"{label}: {error}") from None


def with_snapshots_for_claims(experiment: Experiment) -> Experiment:
    of_weights = [x for x in experiment.claims if x.since is None or Need.WEIGHTS in x.entry.needs]
    times = [claim.at for claim in of_weights if claim.at is not None]
    times += [
        _start_of_rest(experiment, x.at) for x in experiment.claims if x.null == "before the rest"
    ]
    named = (x for x in experiment.claims if x.phase and Need.WEIGHTS in x.entry.needs)
    times += [named_period(timed_phases(experiment), str(each.phase))[1] for each in named]
    taken = set(experiment.snapshot_steps)
    added = {x for x in times if experiment.total_steps > experiment.steps(x) not in taken}
    snapshots = [*experiment.record.snapshots, *sorted(added)]
    record = experiment.record.model_copy(update={"snapshots": snapshots})
    return experiment.model_copy(update={"record": record})


def _start_of_rest(experiment: Experiment, before: float | None) -> float:
    starts = (start for start, _ in rests(timed_phases(experiment)))
    return max((each for each in starts if before is None or each < before), default=0.0)


def _take_in_patterns(table: dict[str, Any]) -> None:
    """Turn ``memories.file``, or a matrix in its place, into ``memories.members``."""
    memories = table.get("memories")
    if not isinstance(memories, dict) or (source := memories.pop("file", None)) is None:
        return
    if beside := sorted({"members", "coding_level"} & memories.keys()):
        raise ValueError(
            f"memories.{beside[0]}: file gives every memory in full. Keep one of them."
        )
    try:
        sizes = {key: table[key] for key in ("network", "populations") if key in table}
        size = Tables.model_validate({"name": "", "phases": [Rest(duration=0)], **sizes}).size
    except ValidationError:
        return  # which is reported with the rest
    opener = ModelFiles().table if isinstance(source, str) else table_of_lists
    with at_key("memories", "file"):
        patterns = meanings.memories(functools.partial(opener, source), size)
    if memories.setdefault("count", len(patterns)) != len(patterns):
        raise ValueError(f"memories.count: the file has {len(patterns)}. Set count to match.")
    memories["members"] = [index_ranges(np.flatnonzero(row)) for row in patterns]
