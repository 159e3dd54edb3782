"""How the paper's tables of a new experiment replace those of the run that it starts from.

Each function changes the tables in place, before the two experiments are merged.
"""

from typing import Any

from pynn_net.circuit.paper.populations import NAMES, OUTGOING, pairs_in
from pynn_net.circuit.reading import at_key
from pynn_net.schema.parameters import AS_PRINTED, FOR_ANY_CIRCUIT

Table = dict[str, Any]


def drop_what_the_new_circuit_replaces(new: Table, earlier: Table) -> None:
    """Drop the earlier E, H and A if one experiment declares them and the other is the paper's."""
    own = new.get("populations", {})
    declares = any(isinstance(own.get(x), dict) and "size" in own[x] for x in NAMES)
    if "network" in earlier and declares and "network" not in new:
        model = {x: y for x, y in earlier["model"].items() if x in FOR_ANY_CIRCUIT}
        for name in ("network", "neuron", "rules"):
            earlier.pop(name, None)
        earlier["model"] = model
    elif "network" in earlier or "network" not in new:
        return
    for name in NAMES:
        earlier.get("populations", {}).pop(name, None)


def drop_what_wider_keys_replace(new: Table, earlier: Table) -> None:
    """Drop earlier keys that a wider new one covers, as ``[model]`` covers ``[rules]``."""
    model, neuron = new.get("model", {}), new.get("neuron", {})
    if model.get("preset", earlier["model"]["preset"]) != earlier["model"]["preset"]:
        earlier["model"] = {x: y for x, y in earlier["model"].items() if x not in AS_PRINTED}
    amended = [earlier.get("populations", {}).get(name, {}) for name in NAMES]
    narrower = [(earlier.get("neuron", {}), model)]
    narrower += [(table, model | neuron) for table in amended if "network" in earlier]
    for block, table in earlier.get("rules", {}).items():
        prefixes = {f"{OUTGOING[pre].prefix}_" for pre, _ in pairs_in(block)}
        narrower.append((table, {key.removeprefix(x) for key in model for x in prefixes}))
    for table, named in narrower:
        for key in {*named} & table.keys():
            del table[key]


def split_overlapping_blocks(new: Table, earlier: Table) -> None:
    """Split blocks under ``[rules]`` that overlap only in part into one for each pair."""
    with at_key("rules"):
        pairs = {block: {*pairs_in(block)} for block in (*new, *earlier)}
    clashes = [(x, y) for x in new for y in earlier if pairs[x] & pairs[y] and pairs[x] != pairs[y]]
    for table, blocks in zip((new, earlier), zip(*clashes, strict=True), strict=False):
        for block in dict.fromkeys(blocks):
            table |= dict.fromkeys(map("->".join, sorted(pairs[block])), table.pop(block))
