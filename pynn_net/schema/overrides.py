"""Changes to an experiment's table from outside its file: --set and --rest."""

import os
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from pynn_net.errors import shown, suggest
from pynn_net.schema.values import parse_duration

_SETTINGS = ("settings", "with")  # the tables of a phase whose keys have dots


def plain(value: Any, key: str = "") -> Any:
    """A copy of a value from a Python program, in the types that a TOML file would give."""
    if isinstance(value, Mapping):
        return {name: plain(each, name) for name, each in value.items()}
    if isinstance(value, str | bytes):
        return str(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if key == "from_run" and hasattr(value, "folder"):
        return str(value.folder)
    if hasattr(value, "dimensionality") or hasattr(value, "unit"):  # whose unit must not get lost
        return str(value) if np.ndim(value) == 0 else [str(each) for each in value]
    if hasattr(value, "columns") and value.index.is_unique and {*value.index} == {*value.columns}:
        value = value.loc[value.columns]  # a DataFrame whose rows are labelled like its columns
    if hasattr(value, "__array__"):
        return _plain_array(np.asarray(value), key)
    if isinstance(value, list | tuple | range):
        return [plain(each, key) for each in value]
    return value


def _plain_array(array: np.ndarray, key: str) -> Any:
    """An array as lists. Under a key that lists neurons, a mask becomes the neurons it marks."""
    is_matrix = key == "members" and array.ndim == 2 and array.shape[1] > 2
    is_mask = (array.dtype == bool and array.ndim) or (is_matrix and np.isin(array, (0, 1)).all())
    if is_mask and key in ("members", "neurons", "voltage", "to"):
        marked = [np.flatnonzero(row).tolist() for row in np.atleast_2d(array)]
        return marked if array.ndim == 2 else marked[0]
    return array.tolist() if array.dtype.kind in "biuf" else plain(array.tolist(), key)


def set_key(table: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key such as ``model.g_exc``, ``phases.1.epochs`` or ``phases.NAME.epochs``."""
    for each in numbered_keys(table, key):
        *path, last = key_parts(each)
        parent: Any = table
        for part in path:
            slot = _slot(parent, part, key)
            parent = parent.setdefault(slot, {}) if isinstance(parent, dict) else parent[slot]
        if path[:1] == ["phases"] and path[-1] in _SETTINGS and isinstance(parent, dict):
            _drop_nested(parent, last)
        parent[_slot(parent, last, key)] = plain(value, last)
    if key in ("weights.from_run", "weights.from_time"):
        source = parent.pop("source", None)  # which says what the file's own keys stood for
        if isinstance(source, dict) and isinstance(table.get("phases"), list):
            del table["phases"][: source.get("phases", 0)]


def _drop_nested(settings: dict[str, Any], key: str) -> None:
    """Remove a setting that TOML has split into tables, since it was written without quotes."""
    first, _, rest = key.partition(".")
    if rest and isinstance(inner := settings.get(first), dict):
        inner.pop(rest, None)
        _drop_nested(inner, rest)


def key_parts(key: str) -> list[str]:
    """Split a dotted key. A key within the settings of a phase keeps its own dots."""
    parts = [part.strip("\"'") for part in key.strip().split(".")]
    ends = [
        i + 1 for i in range(2, len(parts) - 1, 2) if parts[0] == "phases" and parts[i] in _SETTINGS
    ]
    return [*parts[: ends[0]], ".".join(parts[ends[0] :])] if ends else parts


def numbered_keys(table: Mapping[str, Any], key: str) -> list[str]:
    """A key that names a phase, as one with numbers for each phase of that name; else the key."""
    first, *rest = key_parts(key)
    if first != "phases" or not rest or not (name := rest.pop(0))[:1].isalpha():
        return [key]
    names = dict(_named_phases(table.get("phases"), "phases"))
    if not (places := [x for x, each in names.items() if each.lower() == name.lower()]):
        advice = suggest(name, dict.fromkeys(names.values())) if names else "Give its number."
        raise ValueError(f"{key}: no phase has the name {shown(name)}. {advice}")
    return [".".join([place, *rest]) for place in places]


def _named_phases(phases: Any, prefix: str) -> Iterator[tuple[str, str]]:
    for index, phase in enumerate(phases if isinstance(phases, list) else ()):
        if isinstance(phase, dict):
            if isinstance(phase.get("name"), str):
                yield f"{prefix}.{index}", phase["name"]
            yield from _named_phases(phase.get("phases"), f"{prefix}.{index}.phases")


def _slot(parent: Any, part: str, key: str) -> Any:
    if isinstance(parent, dict):
        # A block or a projection is the same however it is spelt.
        same = (name for name in parent if "->" in name and squeezed(name) == squeezed(part))
        return next(same, part)
    if not isinstance(parent, list):
        raise ValueError(f"{key}: there is no table to hold '{part}'. Shorten the key.")
    if not part.removeprefix("-").isdecimal() or not -len(parent) <= int(part) < len(parent):
        raise ValueError(f"{key}: '{part}' is out of range. Use 0 to {len(parent) - 1}.")
    return int(part)


def squeezed(name: str) -> str:
    """A name in lower case and without spaces, to compare two spellings of it."""
    return "".join(name.lower().split())


def set_last_rest(table: dict[str, Any], duration: str, set_keys: Collection[str]) -> None:
    """Set the last rest, or add one at the end if none follows the last training or repeat."""
    try:
        parse_duration(duration)
    except ValueError as error:
        raise ValueError(f"--rest: {error}") from None
    for index, phase in reversed(list(enumerate(table["phases"]))):
        if phase["kind"] in ("training", "present", "repeat"):
            break
        if phase["kind"] == "rest":
            places = index, index - len(table["phases"]), phase.get("name")
            for key in {f"phases.{each}.duration" for each in places}:
                if key in set_keys:
                    raise ValueError(f"{key}: --rest sets it too. Keep one of them.")
            phase["duration"] = duration
            return
    table["phases"].append({"kind": "rest", "duration": duration})
