"""Changes to an experiment's table from outside its file: --set and --rest."""

import os
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from pynn_net.schema.values import parse_duration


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
    """Set a dotted key such as ``model.g_exc`` or ``phases.1.epochs``."""
    *path, last = key_parts(key)
    parent: Any = table
    for part in path:
        slot = _slot(parent, part, key)
        parent = parent.setdefault(slot, {}) if isinstance(parent, dict) else parent[slot]
    parent[_slot(parent, last, key)] = plain(value, last)
    if key in ("weights.from_run", "weights.from_time"):
        source = parent.pop("source", None)  # which says what the file's own keys stood for
        if isinstance(source, dict) and isinstance(table.get("phases"), list):
            del table["phases"][: source.get("phases", 0)]


def key_parts(key: str) -> list[str]:
    """Split a dotted key. A key within the ``settings`` of a phase keeps its own dots."""
    parts = [part.strip("\"'") for part in key.strip().split(".")]
    is_in_phase = parts[0] == "phases" and parts[2:3] == ["settings"] and len(parts) > 3
    return [*parts[:3], ".".join(parts[3:])] if is_in_phase else parts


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
    """Set the last rest, or add one at the end if none follows the last training."""
    try:
        parse_duration(duration)
    except ValueError as error:
        raise ValueError(f"--rest: {error}") from None
    for index, phase in reversed(list(enumerate(table["phases"]))):
        if phase["kind"] == "training":
            break
        if phase["kind"] == "rest":
            for key in {f"phases.{i}.duration" for i in (index, index - len(table["phases"]))}:
                if key in set_keys:
                    raise ValueError(f"{key}: --rest sets it too. Keep one of them.")
            phase["duration"] = duration
            return
    table["phases"].append({"kind": "rest", "duration": duration})
