"""Fills in an experiment's tables from those of the run that it starts from.

What the new experiment names stays. Each function changes the new tables in place.
"""

from collections.abc import Callable, Collection
from typing import Any

from pynn_net.circuit.paper.merging import (
    Table,
    drop_what_the_new_circuit_replaces,
    drop_what_wider_keys_replace,
    split_overlapping_blocks,
)
from pynn_net.circuit.reading import is_a_table
from pynn_net.schema.circuit_tables import PopulationTable, ProjectionTable
from pynn_net.schema.overrides import squeezed
from pynn_net.schema.parameters import RuleTable

ParametersOf = Callable[[str], Collection[str]]  # the names in a NESTML file, from its path

_WITH_PARTS = ("rules", "populations", "projections", "inputs", "stimuli")
_WIRING = ("wiring", "probability", "in_degree")
_TABLES_WITHIN = ("parameters", "initial", "reads", "modulated_by")
# Keys that may not suit another NESTML file.
_OF_THE_FILE = {"initial", "drive", "reads", "modulated_by", "solver", "substeps"}
_OWN_KEYS = {*PopulationTable.model_fields, *ProjectionTable.model_fields, *RuleTable.model_fields}


def fill_in(new: Table, earlier: Table, parameters_of: ParametersOf) -> None:
    """Add the earlier tables' keys to the new ones. A key of the wrong type is left alone."""
    names = ("network", "model", "neuron", *_WITH_PARTS)
    if not all(isinstance(new.get(name, {}), dict) for name in names):
        return
    drop_what_the_new_circuit_replaces(new, earlier)
    drop_what_wider_keys_replace(new, earlier)
    new["memories"] = new.get("memories") or earlier.get("memories", {})
    for name in {"network", "model", "neuron"} & earlier.keys():
        new[name] = _merged(new.get(name, {}), earlier[name], parameters_of)
    split_overlapping_blocks(new.setdefault("rules", {}), earlier.setdefault("rules", {}))
    for name in _WITH_PARTS:
        own, parts = new.get(name, {}), {}
        spelt = {squeezed(key): key for key in own}
        for key, part in earlier.get(name, {}).items():
            key = spelt.get(squeezed(key), key)
            parts[key] = _merged(own.get(key, {}), part, parameters_of)
        new[name] = own | parts if own.keys() >= parts.keys() else parts | (own | parts)


def _merged(new: Any, earlier: Table, parameters_of: ParametersOf) -> Any:
    """One new table, such as a population's, with the earlier keys that still suit it."""
    if not isinstance(new, dict) or new.get("kind", earlier.get("kind")) != earlier.get("kind"):
        return new
    within: Table = {x: new[x] if isinstance(new.get(x), dict) else {} for x in _TABLES_WITHIN}
    kept = {key: value for key, value in earlier.items() if key not in within["parameters"]}
    if "parameters" in kept:
        kept["parameters"] = {x: y for x, y in kept["parameters"].items() if x not in new}
    if "wiring" in new or is_a_table(new.get("weight")):
        others = (*_WIRING, "width") if kept.get("wiring") == "distance" else _WIRING
        kept = {key: value for key, value in kept.items() if key not in others}
    if "file" in new:
        kept.pop("labels", None)
    if "wiring" in new and is_a_table(kept.get("weight")):
        del kept["weight"]
    if isinstance(new.get("nestml"), str):
        kept = _for_another_file(kept, parameters_of(new["nestml"]), parameters_of)
    return kept | new | {x: kept[x] | y for x, y in within.items() if y and x in kept}


def _for_another_file(table: Table, names: Collection[str], parameters_of: ParametersOf) -> Table:
    """An earlier table without the keys that do not suit a new NESTML file with these names."""
    given = {key for key in table if key not in _OWN_KEYS} | {*table.get("parameters", {})}
    if {*given, *(parameters_of(table["nestml"]) if "nestml" in table else ())} <= {*names}:
        return table
    kept = {x: y for x, y in table.items() if x in names or x in _OWN_KEYS - _OF_THE_FILE}
    if "parameters" in kept:
        kept["parameters"] = {x: y for x, y in kept["parameters"].items() if x in names}
    return kept
