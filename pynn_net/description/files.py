"""Finding and reading experiment files, with errors that name the file, the key and the cure."""

import codecs
import functools
import logging
import tomllib
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from pynn_net.description import overrides
from pynn_net.description.experiment import Experiment
from pynn_net.description.phases import BasePhase
from pynn_net.errors import PynnNetError, suggest
from pynn_net.locations import EXPERIMENTS

MAX_FILE_BYTES = 16_000_000
_PHASES = {phase.model_fields["kind"].default: phase for phase in BasePhase.__subclasses__()}


def shipped_experiments() -> dict[str, Path]:
    return {path.stem: path for path in sorted(EXPERIMENTS.glob("*.toml"))}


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


def text_encoding(start: bytes) -> str:
    """The Unicode encoding that the first bytes of a text file point to."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if 0 in start[:2]:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return "utf-8-sig"


@functools.cache  # once for each file
def _note_code_page(path: Path) -> None:
    logging.getLogger("pynn_net").warning(
        "%s is not UTF-8, and is read as Windows-1252. If that garbles it, save it as UTF-8.", path
    )


def read_table(path: Path) -> dict[str, Any]:
    if path.stat().st_size > MAX_FILE_BYTES:
        raise PynnNetError(f"{path} is over 16 MB. Name an experiment file, which is short text.")
    raw = path.read_bytes()
    try:
        text = raw.decode(text_encoding(raw))
    except UnicodeDecodeError:
        # Keys, numbers and units are ASCII, so a wrong guess cannot change the simulation.
        _note_code_page(path)
        text = raw.decode("cp1252", errors="replace")
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise PynnNetError(
            f"{path} is not valid TOML: {error}. "
            'Text and durations need straight quotes, as in duration = "20s".'
        ) from None


def read_experiment(
    source: str | Path,
    settings: Mapping[str, Any] | None = None,
    *,
    neurons: int | None = None,
    rest: str | None = None,
) -> Experiment:
    """Read an experiment, change the dotted keys in ``settings``, then resize it."""
    path = find_experiment(source)
    table = {"name": path.stem} | read_table(path)
    weights = table.get("weights")
    if isinstance(weights, dict) and isinstance(weights.get("from_run"), str):
        weights["from_run"] = str((path.parent / Path(weights["from_run"]).expanduser()).resolve())
    label = path.name if path.parent == EXPERIMENTS else str(path)
    try:
        for key, value in (settings or {}).items():
            overrides.set_key(table, key, value)
        experiment = validate(table, label)
        if neurons is not None:
            overrides.set_size(table, experiment, neurons)
        if rest is not None:
            overrides.set_last_rest(table, rest)
    except ValueError as error:
        raise PynnNetError(f"{label}: {error}") from None
    return validate(table, label)


def validate(table: dict[str, Any], label: str) -> Experiment:
    try:
        return Experiment.model_validate(table)
    except ValidationError as failure:
        # A misspelt key also makes the right one "missing"; the misspelling is the cause.
        first = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        raise PynnNetError(f"{label}: {_explain(first)}") from None


def _explain(error: Any) -> str:
    location, kind, given = error["loc"], error["type"], error["input"]
    key = ".".join(str(part) for part in location if not _is_phase_tag(location, part))
    if kind == "extra_forbidden":
        known = _section_at(location[:-1]).model_fields
        problem = f"unknown key. {suggest(str(location[-1]), known)}"
    elif kind == "missing":
        problem = "this key is missing. Add it."
    elif kind == "union_tag_invalid":
        key, tag = f"{key}.kind", str(error["ctx"]["tag"])
        problem = f"'{tag}' is not a kind of phase. {suggest(tag, _PHASES)}"
    elif kind == "union_tag_not_found":
        problem = f"the key 'kind' is missing. {suggest('', _PHASES)}"
    elif key == "format":
        problem = f"this release reads format 1, not {given!r}. Upgrade pynn-net."
    elif kind == "literal_error":
        choices = error["ctx"]["expected"].split("'")[1::2]
        problem = f"{given!r} is not a choice. {suggest(str(given), choices)}"
    elif kind == "value_error":
        problem = str(error["ctx"]["error"])
    elif kind == "model_type":
        problem = f"it should be a table, not {given!r:.60}."
    else:
        problem = f"{error['msg'].replace('Input', 'it', 1)}, not {given!r:.60}."
    return f"{key}: {problem}" if key else problem


def _is_phase_tag(location: tuple[Any, ...], part: Any) -> bool:
    return location[0] == "phases" and location[2:3] == (part,)


def _section_at(location: tuple[Any, ...]) -> type[BaseModel]:
    section: Any = Experiment
    for part in location:
        if _is_phase_tag(location, part):
            section = _PHASES[part]
        elif isinstance(part, str):
            annotation = section.model_fields[part].annotation
            section = (typing.get_args(annotation) or [annotation])[0]
    return section
