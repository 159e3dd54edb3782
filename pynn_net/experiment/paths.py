"""Finds an experiment by its name or path, and the files that it names."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pynn_net.errors import PynnNetError, suggest
from pynn_net.locations import EXAMPLES, EXPERIMENTS, OTHER_LABS, STUDIES
from pynn_net.schema.model_files import shipped_models
from pynn_net.schema.numbers.formats import names_a_file
from pynn_net.schema.variables import is_a_use

SHIPPED_FOLDERS = (EXPERIMENTS, STUDIES, EXAMPLES, OTHER_LABS)


def shipped_experiments(folders: tuple[Path, ...] = SHIPPED_FOLDERS) -> dict[str, Path]:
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


def path_keys(table: dict[str, Any]) -> Iterator[tuple[dict[str, Any], str]]:
    """The places in an experiment's tables that hold a path, as pairs of table and key."""
    named = [
        x for name in ("rules", "populations", "projections") for x in _tables_in(table.get(name))
    ]
    places = [
        (table.get("weights"), "from_run"),
        (table.get("memories"), "file"),
        (table.get("model"), "folder"),
        *((part, "nestml") for part in (table.get("neuron"), *named)),
        *((part, "file") for part in _tables_in(table.get("inputs"))),
        *((part, key) for part in _tables_in(table.get("stimuli")) for key in ("file", "labels")),
        *((part, "positions") for part in _tables_in(table.get("populations"))),
    ]
    for whole in (*_tables_in(table.get("populations")), *_tables_in(table.get("projections"))):
        for each in (whole, *_tables_in(whole)):  # any value may be a file
            places += [
                (each, x)
                for x in each
                if names_a_file(each[x]) and x not in ("positions", "nestml")
            ]
    if isinstance(named_values := table.get("variables"), dict):
        files = (
            x for x, y in named_values.items() if names_a_file(y) or str(y).endswith(".nestml")
        )
        places += [(named_values, name) for name in files]
    for part, key in places:
        if (
            isinstance(part, dict)
            and isinstance(part.get(key), str | Path)
            and not is_a_use(part[key])
        ):
            yield part, key


def _tables_in(table: Any) -> list[dict[str, Any]]:
    entries = table.values() if isinstance(table, dict) else ()
    return [each for each in entries if isinstance(each, dict)]


def anchor_paths(table: dict[str, Any], folders: list[Path]) -> None:
    """Make each path absolute, from the first of the folders in which it exists."""
    for part, key in path_keys(table):
        is_shipped = key == "nestml" and part[key] in shipped_models()
        if is_shipped and not any((folder / part[key]).is_file() for folder in folders):
            continue
        # Windows writes its paths with backslashes.
        spellings = (str(part[key]), str(part[key]).replace("\\", "/"))
        choices = [folder / os.path.expanduser(each) for folder in folders for each in spellings]
        part[key] = str(next(filter(os.path.exists, choices), choices[0]).resolve())
