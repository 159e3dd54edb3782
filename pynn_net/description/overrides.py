"""Changes to an experiment's table from outside its file: --set, --neurons and --rest."""

import tomllib
from typing import Any

import numpy as np

from pynn_net.description.experiment import Experiment
from pynn_net.description.parameters import AS_PRINTED, Model
from pynn_net.description.values import MAX_NEURONS, parse_duration
from pynn_net.kinds import KIND_NAMES


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself, so that ``20s`` needs no quotes in a shell."""
    text = text.strip()
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        is_list = text.startswith("[") and text.endswith("]")
        return [parse_value(part) for part in text[1:-1].split(",")] if is_list else text


def set_key(table: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key such as ``model.g_exc`` or ``phases.1.epochs``."""
    *path, last = (part.strip("\"'") for part in key.strip().split("."))
    parent: Any = table
    for part in path:
        slot = _slot(parent, part, key)
        parent = parent.setdefault(slot, {}) if isinstance(parent, dict) else parent[slot]
    parent[_slot(parent, last, key)] = value.item() if isinstance(value, np.generic) else value
    if key == "model.preset":
        # A stored run's file spells values out, which would mask the new preset; format 1 all.
        if parent.keys() >= AS_PRINTED.keys():
            for name in AS_PRINTED:
                del parent[name]
        elif parent.keys() >= Model.model_fields.keys():
            del parent["normalisation"]


def _slot(parent: Any, part: str, key: str) -> Any:
    if isinstance(parent, dict):
        # A block is the same however it is spelt.
        same = (name for name in parent if "->" in name and _squeezed(name) == _squeezed(part))
        return next(same, part)
    if not isinstance(parent, list):
        raise ValueError(f"{key}: there is no table to hold '{part}'. Shorten the key.")
    if not part.removeprefix("-").isdecimal() or not -len(parent) <= int(part) < len(parent):
        raise ValueError(f"{key}: '{part}' is out of range. Use 0 to {len(parent) - 1}.")
    return int(part)


def _squeezed(block: str) -> str:
    return "".join(block.lower().split())


def set_size(table: dict[str, Any], experiment: Experiment, size: int) -> None:
    """Scale each kind, the hubs, the untrained and the in-degree to a new number of neurons."""
    network, memories = experiment.network, experiment.memories
    if not 2 <= size <= MAX_NEURONS:
        raise ValueError(f"--neurons: {size} is outside the limits. Use 2 to {MAX_NEURONS}.")
    if memories.members is not None and size != network.size:
        raise ValueError("--neurons cannot scale memories.members. Edit the lists instead.")
    scale = size / network.size
    exact = np.array(network.counts) * scale
    counts = np.floor(exact).astype(int)
    counts[np.argsort(counts - exact, kind="stable")[: size - counts.sum()]] += 1
    for name, count in zip(KIND_NAMES, counts, strict=True):
        set_key(table, f"network.{name}", count)
    set_key(table, "memories.hubs", round(memories.hubs * scale))
    set_key(table, "memories.untrained", round(memories.untrained * scale))
    if network.in_degree is not None:
        set_key(table, "network.in_degree", min(size - 1, round(network.in_degree * scale)))


def set_last_rest(table: dict[str, Any], duration: str) -> None:
    """Set the last rest, or add one at the end if none follows the last training."""
    try:
        parse_duration(duration)
    except ValueError as error:
        raise ValueError(f"--rest: {error}") from None
    for phase in reversed(table["phases"]):
        if phase["kind"] == "training":
            break
        if phase["kind"] == "rest":
            phase["duration"] = duration
            return
    table["phases"].append({"kind": "rest", "duration": duration})
