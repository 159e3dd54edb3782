"""Finding and reading experiment files, with errors that name the file, the key and the cure."""

import functools
import os
import re
import tomllib
import typing
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel, ValidationError

from pynn_net.circuit.reading import at_key
from pynn_net.errors import PynnNetError, shown, suggest, wrong_kind
from pynn_net.experiment.checks import consistency
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.resizing import resize
from pynn_net.experiment.rests import rests, timed_phases
from pynn_net.locations import EXAMPLES, EXPERIMENTS, OTHER_LABS, STUDIES
from pynn_net.schema import overrides
from pynn_net.schema.catalogue import Need
from pynn_net.schema.circuit_tables import BaseInput
from pynn_net.schema.messages import problem_in_words
from pynn_net.schema.model_files import ModelFiles, shipped_models
from pynn_net.schema.numbers import meanings
from pynn_net.schema.numbers.formats import names_a_file, table_of_lists
from pynn_net.schema.phases import BasePhase, Rest
from pynn_net.schema.tables import Tables
from pynn_net.schema.values import index_ranges
from pynn_net.system.text import read_text, stray_text

# The lists and tables whose entries say by their `kind` which keys they have.
_KINDS = {
    name: {each.model_fields["kind"].default: each for each in base.__subclasses__()}
    for name, base in (("phases", BasePhase), ("inputs", BaseInput))
}

_SHIPPED = (EXPERIMENTS, STUDIES, EXAMPLES, OTHER_LABS)

Source = str | Path | Mapping[str, Any]


class Checks(NamedTuple):
    """How an experiment's tables become an experiment."""

    validate: Callable[[dict[str, Any], str], Experiment]  # also takes a label for messages
    finish: Callable[[Experiment], Experiment] = lambda experiment: experiment


def shipped_experiments(folders: tuple[Path, ...] = _SHIPPED) -> dict[str, Path]:
    return {path.stem: path for folder in folders for path in sorted(folder.glob("*.toml"))}


def paper_experiments() -> dict[str, Path]:
    return shipped_experiments((EXPERIMENTS,))


def other_labs() -> dict[str, Path]:
    return shipped_experiments((OTHER_LABS,))


def find_experiment(source: str | Path) -> Path:
    """The file that a shipped experiment's name, or a path, stands for."""
    shipped, path = shipped_experiments(), Path(source).expanduser()
    if isinstance(source, str) and source.lower() in shipped:
        return shipped[source.lower()]
    if path.is_file():
        return path
    if path.is_dir():
        raise PynnNetError(f"{path} is a folder. Name an experiment, or a .toml file.")
    if path.suffix or len(path.parts) > 1:
        raise PynnNetError(f"{path}: no such file. `pynn-net new NAME` makes one to edit.")
    raise PynnNetError(f"There is no experiment called '{source}'. {suggest(str(source), shipped)}")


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
    source: Source,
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
        label = path.name if path.parent in _SHIPPED else str(path)
        folder, table = path.parent, {"name": path.stem} | read_table(path)
    try:
        _anchor_paths(table, [folder])
        for key, value in (settings or {}).items():
            overrides.set_key(table, key, value)
        _anchor_paths(table, [Path(), folder])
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


def path_keys(table: dict[str, Any]) -> Iterator[tuple[dict[str, Any], str]]:
    """Each table and key that holds a path."""
    named = [
        x for name in ("rules", "populations", "projections") for x in _tables_in(table.get(name))
    ]
    places = [
        (table.get("weights"), "from_run"),
        (table.get("memories"), "file"),
        (table.get("model"), "folder"),
        *((part, "nestml") for part in (table.get("neuron"), *named)),
        *((part, "file") for part in _tables_in(table.get("inputs"))),
        *((part, "positions") for part in _tables_in(table.get("populations"))),
    ]
    for whole in (*_tables_in(table.get("populations")), *_tables_in(table.get("projections"))):
        for each in (whole, *_tables_in(whole)):  # any value may be a file
            places += [
                (each, x)
                for x in each
                if names_a_file(each[x]) and x not in ("positions", "nestml")
            ]
    for part, key in places:
        if isinstance(part, dict) and isinstance(part.get(key), str | Path):
            yield part, key


def _tables_in(table: Any) -> list[dict[str, Any]]:
    entries = table.values() if isinstance(table, dict) else ()
    return [each for each in entries if isinstance(each, dict)]


def _anchor_paths(table: dict[str, Any], folders: list[Path]) -> None:
    """Count each path from the first folder in which it exists."""
    for part, key in path_keys(table):
        is_shipped = key == "nestml" and part[key] in shipped_models()
        if is_shipped and not any((folder / part[key]).is_file() for folder in folders):
            continue
        # Windows writes its paths with backslashes.
        spellings = (str(part[key]), str(part[key]).replace("\\", "/"))
        choices = [folder / os.path.expanduser(each) for folder in folders for each in spellings]
        part[key] = str(next(filter(os.path.exists, choices), choices[0]).resolve())


def validate(table: dict[str, Any], label: str, files: ModelFiles | None = None) -> Experiment:
    try:
        experiment = Experiment.model_validate(table)
    except ValidationError as failure:
        # A misspelt key also makes the right one "missing"; the misspelling is the cause.
        first = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        raise PynnNetError(f"{label}: {_explain(first)}") from None
    try:
        consistency.check_tables(experiment)  # before the wait for NESTML
        experiment.resolve(files or ModelFiles())
        consistency.check_circuit(experiment)
    except ValueError as error:
        raise PynnNetError(f"{label}: {error}") from None
    return experiment


def _explain(error: Any) -> str:
    location, kind, given = error["loc"], error["type"], error["input"]
    parts = [*location[:2], *location[3:]] if location and location[0] in _KINDS else location
    key = ".".join(map(str, parts)).removesuffix(".[key]")
    if kind == "extra_forbidden":
        known = _section_at(location[:-1]).model_fields
        problem = f"unknown key. {suggest(str(location[-1]), known)}"
    elif kind == "union_tag_invalid":
        key, tag = f"{key}.kind", str(error["ctx"]["tag"])
        problem = (
            f"{shown(tag)} is not a kind of {location[0][:-1]}. {suggest(tag, _KINDS[location[0]])}"
        )
    elif kind == "union_tag_not_found":
        problem = f"the key 'kind' is missing. {suggest('', _KINDS[location[0]])}"
    elif key == "format":
        problem = f"this release reads format 1, not {shown(given)}. Upgrade pynn-net."
    elif kind == "literal_error":
        choices = error["ctx"]["expected"].split("'")[1::2]
        problem = f"{shown(given)} is not a choice. {suggest(str(given), choices)}"
    else:
        problem = problem_in_words(error)
    return f"{key}: {problem}" if key else problem


def _section_at(location: tuple[Any, ...]) -> type[BaseModel]:
    if location and location[0] in _KINDS:
        return _KINDS[location[0]][location[2]]
    section: Any = Experiment
    for part in location:
        if isinstance(part, str):
            annotation = section.model_fields[part].annotation
            section = (typing.get_args(annotation) or [annotation])[0]
    return section
