"""Turns an experiment's tables into an experiment, or into an error that names key and cure."""

import typing
from typing import Any

from pydantic import BaseModel, ValidationError

from pynn_net.errors import PynnNetError, shown, suggest
from pynn_net.experiment.checks import consistency
from pynn_net.experiment.experiment import Experiment
from pynn_net.schema.circuit_tables import BaseInput
from pynn_net.schema.messages import problem_in_words
from pynn_net.schema.model_files import ModelFiles
from pynn_net.schema.phases import KINDS
from pynn_net.schema.tables import keys_of

# The lists and tables whose entries say by their `kind` which keys they have.
_KINDS: dict[str, dict[str, Any]] = {
    "phases": KINDS,
    "inputs": {each.model_fields["kind"].default: each for each in BaseInput.__subclasses__()},
}


def validate(table: dict[str, Any], label: str, files: ModelFiles | None = None) -> Experiment:
    """The checked experiment of some tables. ``label`` names their source in a message."""
    try:
        experiment = Experiment.model_validate(table)
    except ValidationError as failure:
        # A misspelt key also makes the right one "missing"; the misspelling is the cause.
        first = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        raise PynnNetError(f"{label}: {_explain(first, table)}") from None
    try:
        consistency.check_tables(experiment)  # before the wait for NESTML
        experiment.resolve(files or ModelFiles())
        consistency.check_circuit(experiment)
    except ValueError as error:
        raise PynnNetError(f"{label}: {error}") from None
    return experiment


def _explain(error: Any, table: dict[str, Any]) -> str:
    location, kind, given = error["loc"], error["type"], error["input"]
    tags = _tags_in(location)
    parts = [part for place, part in enumerate(location) if place not in tags]
    key = ".".join(map(str, parts)).removesuffix(".[key]")
    if kind == "extra_forbidden":
        section = _KINDS[location[0]][location[tags[-1]]] if tags else _section_at(location[:-1])
        variables = table.get("variables") if len(location) == 1 else None
        known = [*keys_of(section), *(variables if isinstance(variables, dict) else ())]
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


def _tags_in(location: tuple[Any, ...]) -> list[int]:
    """The places at which pydantic has put the ``kind`` of a phase or an input among the keys."""
    tags: list[int] = []
    while (place := 3 * len(tags) + 2) < len(location) and location[place - 2] in _KINDS:
        tags.append(place)
    return tags


def _section_at(location: tuple[Any, ...]) -> type[BaseModel]:
    section: Any = Experiment
    for part in location:
        if isinstance(part, str):
            annotation = section.model_fields[part].annotation
            section = (typing.get_args(annotation) or [annotation])[0]
    return section
