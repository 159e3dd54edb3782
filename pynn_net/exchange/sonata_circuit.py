"""The part of an export that other SONATA readers open: configuration, nodes, edges and spikes."""

import contextlib
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pynn_net.hdf5 import new_hdf5
from pynn_net.kinds import KIND_LETTERS, KIND_NUMBERS, KINDS
from pynn_net.store.reader import Run

NODES, EDGES = "cells", "synapses"

# bmtk takes "." for the working directory, and has $configdir for this file's. libsonata and
# bluepysnap take "." for this file's, and lack $configdir. So it is defined for them, as a path
# that comes to ".", which bmtk can work out only after it has used its own for $BASE_DIR.
_MANIFEST = {
    "$configdir": "./${BASE_DIR}/..",
    "$BASE_DIR": "$configdir",
    "$NETWORK_DIR": "$BASE_DIR/network",
    "$COMPONENTS_DIR": "$BASE_DIR/components",
}
_CIRCUIT = {
    "version": 2,
    "manifest": _MANIFEST,
    "node_sets_file": "$BASE_DIR/node_sets.json",
    "components": {
        "point_neuron_models_dir": "$COMPONENTS_DIR/neurons",
        "synaptic_models_dir": "$COMPONENTS_DIR/synapses",
    },
    "networks": {
        "nodes": [
            {
                "nodes_file": "$NETWORK_DIR/nodes.h5",
                "node_types_file": "$NETWORK_DIR/node_types.csv",
                "populations": {NODES: {"type": "point_process"}},
            }
        ],
        "edges": [
            {
                "edges_file": "$NETWORK_DIR/edges.h5",
                "edge_types_file": "$NETWORK_DIR/edge_types.csv",
                "populations": {EDGES: {"type": "point_process"}},
            }
        ],
    },
}

# bluepysnap asks for these even of point neurons. They mean nothing here, and take no room.
_NODE_PLACEHOLDERS = {
    **dict.fromkeys(
        ("x", "y", "z", "orientation_x", "orientation_y", "orientation_z"), np.float32(0)
    ),
    "orientation_w": np.float32(1),
    "dynamics_params/holding_current": np.float32("nan"),
    "dynamics_params/threshold_current": np.float32("nan"),
}
_EDGE_PLACEHOLDERS = {
    "afferent_section_id": np.uint32(0),
    "afferent_section_pos": np.float32(0.5),
    "conductance": np.float32("nan"),
}


def write_circuit(run: Run, snapshot: int, parameters: dict[str, Any], folder: Path) -> list[int]:
    """Returns the number of synapses of each edge type."""
    (folder / "network").mkdir(parents=True)
    write_json(folder / "circuit_config.json", _CIRCUIT)
    parts = []
    for pre, weights in run.weights.in_pieces(snapshot):
        rows, post = np.nonzero(~np.isnan(weights))
        parts.append((pre[rows], post, weights[rows, post]))
    sources, targets, weights = map(np.concatenate, zip(*parts, strict=True))
    _write_nodes(
        run, parameters["neuron"]["model"], _own_values(run, parameters, sources, targets), folder
    )
    _write_node_types(parameters["neuron"], folder)
    _write_edge_types(parameters["rules"], folder)
    _write_spikes(run, folder / "spikes.h5")
    return _write_edges(run, parameters["rules"], (sources, targets, weights), folder)


def write_json(path: Path, content: Any) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(content, indent=1, allow_nan=False))


@contextlib.contextmanager
def _new_file(path: Path) -> Iterator[h5py.File]:
    with path.open("w+b") as raw, new_hdf5(raw) as file:
        file.attrs.update(magic=np.uint32(0x0A7A), version=np.array([0, 1], np.uint32))
        yield file


def _own_values(
    run: Run, parameters: dict[str, Any], sources: np.ndarray, targets: np.ndarray
) -> dict[str, np.ndarray]:
    """The parameters that differ from cell to cell."""
    shift = (
        parameters["neuron"]["parameters"]["eta"] - run.experiment.equations.neuron.values["eta"]
    )
    values, size = {"eta": run.eta + shift}, len(run.eta)  # a phase may have set it
    for letter, name in parameters["input_counts"].items():
        is_of_kind = run.kinds == KIND_LETTERS.index(letter)
        inputs = np.bincount(targets[is_of_kind[sources]], minlength=size)
        if parameters["normalisation"] == "kind-size":
            inputs[:] = is_of_kind.sum()
        values[name] = inputs + float(parameters["neuron"]["parameters"][name])
    return values


def _write_nodes(run: Run, model: str, own_values: dict[str, np.ndarray], folder: Path) -> None:
    size, count = len(run.kinds), run.memories.sum(axis=0)
    letters = [KIND_LETTERS[kind] for kind in run.kinds]
    texts = {
        **dict.fromkeys(("kind", "mtype"), letters),
        "synapse_class": ["EXC" if KINDS[kind].sign > 0 else "INH" for kind in run.kinds],
        "etype": [model] * size,
        "model_template": [f"nest:{model}"] * size,
        "model_type": ["point_process"] * size,
        "morphology": [""] * size,
    }
    with _new_file(folder / "network/nodes.h5") as file:
        nodes = file.create_group(f"nodes/{NODES}")
        nodes["node_type_id"] = run.kinds.astype(np.int64)
        nodes["node_group_id"] = np.zeros(size, np.uint32)
        nodes["node_id"] = nodes["node_group_index"] = np.arange(size, dtype=np.uint64)
        for name, values in texts.items():
            nodes.create_dataset(f"0/{name}", data=values, dtype=h5py.string_dtype())
        nodes["0/memory"] = np.where(count > 0, run.memories.argmax(axis=0), -1)
        nodes["0/memory_count"] = count
        _write_constants(nodes["0"], _NODE_PLACEHOLDERS, size)
        for name, each in own_values.items():
            nodes[f"0/dynamics_params/{name}"] = each
        nodes["0/eta"] = nodes["0/dynamics_params/eta"]  # where layout 1 had it


def _write_node_types(neuron: dict[str, Any], folder: Path) -> None:
    write_json(folder / "components/neurons/neuron.json", _as_numbers(neuron["parameters"]))
    rows = (f"{x} {NODES} point_process nest:{neuron['model']} neuron.json\n" for x in KIND_NUMBERS)
    header = "node_type_id population model_type model_template dynamics_params\n"
    (folder / "network/node_types.csv").write_text(header + "".join(rows))


def _write_edge_types(rules: list[dict[str, Any]], folder: Path) -> None:
    lines = ["edge_type_id population model_template receptor_type dynamics_params\n"]
    for number, rule in enumerate(rules):
        model = rule["model"] if rule["plastic"] else "static_synapse"
        values = _as_numbers(rule["parameters"]) if rule["plastic"] else {}
        receptor, name = rule["receptor_type"], f"type_{number}.json"
        write_json(folder / "components/synapses" / name, values | {"receptor_type": receptor})
        lines.append(f"{number} {EDGES} {model} {receptor} {name}\n")
    (folder / "network/edge_types.csv").write_text("".join(lines))


def _as_numbers(values: dict[str, Any]) -> dict[str, Any]:
    """JSON has no infinity, and NEST would not take the text that stands for it elsewhere."""
    largest = sys.float_info.max
    return {
        name: max(-largest, min(float(value), largest)) if isinstance(value, str) else value
        for name, value in values.items()
    }


def _write_edges(
    run: Run, rules: list[dict[str, Any]], synapses: tuple[np.ndarray, ...], folder: Path
) -> list[int]:
    sources, targets, weights = synapses
    count, size = len(weights), len(run.kinds)
    type_of_pair = np.empty((len(KINDS), len(KINDS)), np.int64)
    for number, block in enumerate(run.experiment.equations.blocks):
        type_of_pair[block.pre, block.posts] = number
    types = type_of_pair[run.kinds[sources], run.kinds[targets]]
    with _new_file(folder / "network/edges.h5") as file:
        edges = file.create_group(f"edges/{EDGES}")
        for end, ids in (("source", sources), ("target", targets)):
            edges[f"{end}_node_id"] = ids.astype(np.uint64)
            edges[f"{end}_node_id"].attrs["node_population"] = NODES
        edges["edge_type_id"] = types
        edges["edge_group_id"] = np.zeros(count, np.uint32)
        edges["edge_group_index"] = np.arange(count, dtype=np.uint64)
        edges["0/syn_weight"] = weights
        edges["0/receptor_type"] = np.array([x["receptor_type"] for x in rules], np.int32)[types]
        _write_constants(edges["0"], _EDGE_PLACEHOLDERS | {"delay": np.float64(run.dt)}, count)
        _write_index(edges.create_group("indices/source_to_target"), sources, size)
        _write_index(edges.create_group("indices/target_to_source"), targets, size)
    return np.bincount(types, minlength=len(rules)).tolist()


def _write_constants(group: h5py.Group, values: dict[str, Any], size: int) -> None:
    for name, value in values.items():
        group.create_dataset(name, (size,), value.dtype, fillvalue=value)


def _write_index(group: h5py.Group, nodes: np.ndarray, size: int) -> None:
    """For each node, the ranges of edges that have it at this end."""
    bounds = np.flatnonzero(np.diff(nodes, prepend=-1, append=-1))
    order = np.argsort(nodes[bounds[:-1]], kind="stable")
    group["range_to_edge_id"] = np.column_stack([bounds[:-1], bounds[1:]])[order].astype(np.uint64)
    firsts = np.searchsorted(nodes[bounds[:-1]][order], np.arange(size + 1))
    group["node_id_to_ranges"] = np.column_stack([firsts[:-1], firsts[1:]]).astype(np.uint64)
    group["node_id_to_range"] = group["node_id_to_ranges"]  # bmtk's name for libsonata's


def _write_spikes(run: Run, path: Path) -> None:
    sorting = h5py.enum_dtype({"none": 0, "by_id": 1, "by_time": 2}, basetype="u1")
    with _new_file(path) as file:
        spikes = file.create_group(f"spikes/{NODES}")
        spikes.attrs.create("sorting", 2, dtype=sorting)
        spikes["timestamps"], spikes["node_ids"] = (
            run.spike_times,
            run.spike_neurons.astype(np.uint64),
        )
        spikes["timestamps"].attrs["units"] = "ms"
