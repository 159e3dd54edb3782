"""The part of an export that other SONATA readers open: configuration, nodes, edges and spikes."""

import contextlib
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pynn_net.circuit.neurons import parameter_values
from pynn_net.circuit.parts import Circuit, ProjectionSpec
from pynn_net.circuit.synapse_lists import Synapses
from pynn_net.equations.receptors import InputCount, receptors
from pynn_net.store.run import Run
from pynn_net.system.hdf5 import new_hdf5

NODES, EDGES = "cells", "synapses"

# bmtk takes "." for the working directory, and has $configdir for this file's. libsonata and
# bluepysnap take "." for this file's, and lack $configdir. So it is defined for them, as a path
# that comes to ".", which bmtk can work out only after it has used its own for $BASE_DIR.
# PyNN's reader does not follow that circle, and looks in "./$configdir/..": hence _WAY_FOR_PYNN.
_MANIFEST = {
    "$configdir": "./${BASE_DIR}/..",
    "$BASE_DIR": "$configdir",
    "$NETWORK_DIR": "$BASE_DIR/network",
    "$COMPONENTS_DIR": "$BASE_DIR/components",
}
_WAY_FOR_PYNN = "$configdir"  # a real folder of that name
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

# bluepysnap asks for these even of point neurons. They take no room, and mean nothing, but for the
# coordinates that a circuit has.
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


def write_circuit(
    run: Run, snapshot: int, circuit: Circuit, parameters: dict[str, Any], folder: Path
) -> list[int]:
    """Write the SONATA files. Returns the number of synapses of each edge type."""
    (folder / "network").mkdir(parents=True)
    write_json(folder / "circuit_config.json", _CIRCUIT)
    (folder / _WAY_FOR_PYNN).mkdir()
    (folder / _WAY_FOR_PYNN / "README.txt").write_text(
        "PyNN finds the files through this folder.\n"
    )
    synapses = [_synapses_of(each, run, snapshot) for each in circuit.projections.values()]
    _write_nodes(run, circuit, _own_values(run, circuit, synapses), folder)
    _write_node_types(parameters["populations"], folder)
    _write_edge_types(parameters["rules"], folder)
    _write_spikes(run, folder / "spikes.h5")
    _write_edges(run, circuit, synapses, folder)
    return [len(each.weights) for each in synapses]


def _synapses_of(projection: ProjectionSpec, run: Run, snapshot: int) -> Synapses:
    """The synapses of one edge type, which may be only a part of a stored projection."""
    stored = (each for each in run.projections.values() if each.facts.overlaps(projection))
    every = Synapses.joined([piece for each in stored for piece in each.pieces(snapshot)])
    return every.chosen(run.layout.mask_of(projection.post)[every.targets])


def write_json(path: Path, content: Any) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(content, indent=1, allow_nan=False))


@contextlib.contextmanager
def _new_file(path: Path) -> Iterator[h5py.File]:
    with path.open("w+b") as raw, new_hdf5(raw) as file:
        file.attrs.update(magic=np.uint32(0x0A7A), version=np.array([0, 1], np.uint32))
        yield file


def _own_values(run: Run, circuit: Circuit, synapses: list[Synapses]) -> dict[str, np.ndarray]:
    """The parameters that differ from cell to cell; NaN for a cell that has none of that name."""
    first, size = run.experiment.circuit.populations, len(run.kinds)
    by_population = {
        name: parameter_values(each, first[name], run.layout, run.dt)
        for name, each in circuit.populations.items()
    }
    names = {
        name
        for values in by_population.values()
        for name, x in values.items()
        if np.ndim(x) or name == "eta"
    }
    for each in circuit.populations.values():
        names |= {x.input_count for x in receptors(each.neuron).values() if x.input_count}
    own = {name: np.full(size, np.nan) for name in sorted(names)}
    for population, values in by_population.items():
        for name in names & values.keys():
            own[name][run.populations[population]] = values[name]
    counts = {name: InputCount(size) for name in own}
    for projection, its_synapses in zip(circuit.projections.values(), synapses, strict=True):
        inputs, counted = np.bincount(its_synapses.targets, minlength=size), projection.counted
        if projection.counts == "sources":
            inputs[:], counted = circuit.sizes_of(projection)[0], True
        for population, receptor in projection.receptors.items():
            if count := receptors(circuit.populations[population].neuron)[receptor].input_count:
                reaching = inputs * run.layout.mask_of([population])
                own[count] += counts[count].add(reaching, bool(projection.rule), counted)
    return own


def _write_nodes(
    run: Run, circuit: Circuit, own_values: dict[str, np.ndarray], folder: Path
) -> None:
    size, count = len(run.kinds), run.memories.sum(axis=0)
    every = list(circuit.populations.values())
    populations = [every[kind] for kind in run.kinds]
    texts = {
        **{key: [each.name for each in populations] for key in ("kind", "mtype")},
        "synapse_class": ["EXC" if each.role == "excitatory" else "INH" for each in populations],
        "etype": [each.neuron.name for each in populations],
        "model_template": [f"nest:{each.neuron.name}" for each in populations],
        "model_type": ["point_process"] * size,
        "morphology": [""] * size,
    }
    coordinates = dict(zip("xyz", [] if run.positions is None else run.positions.T, strict=False))
    with _new_file(folder / "network/nodes.h5") as file:
        nodes = file.create_group(f"nodes/{NODES}")
        nodes["node_type_id"] = run.kinds.astype(np.int64)
        nodes["node_group_id"] = np.zeros(size, np.uint32)
        nodes["node_id"] = nodes["node_group_index"] = np.arange(size, dtype=np.uint64)
        for name, values in texts.items():
            nodes.create_dataset(f"0/{name}", data=values, dtype=h5py.string_dtype())
        nodes["0/memory"] = np.where(count > 0, run.memories.argmax(axis=0), -1)
        nodes["0/memory_count"] = count
        _write_constants(
            nodes["0"], {x: y for x, y in _NODE_PLACEHOLDERS.items() if x not in coordinates}, size
        )
        for name, each in coordinates.items():
            nodes[f"0/{name}"] = each
        for name, each in own_values.items():
            nodes[f"0/dynamics_params/{name}"] = each


def _write_node_types(populations: list[dict[str, Any]], folder: Path) -> None:
    """Write the node types. Those with the same values share a file, first ``neuron.json``."""
    lines = ["node_type_id population model_type model_template dynamics_params\n"]
    files: dict[str, str] = {}
    for number, each in enumerate(populations):
        values = _as_numbers(each["parameters"])
        name = files.setdefault(repr(values), f"neuron_{number}.json" if files else "neuron.json")
        write_json(folder / "components/neurons" / name, values)
        lines.append(f"{number} {NODES} point_process nest:{each['model']} {name}\n")
    (folder / "network/node_types.csv").write_text("".join(lines))


def _write_edge_types(rules: list[dict[str, Any]], folder: Path) -> None:
    (folder / "components/synapses").mkdir()
    lines = ["edge_type_id population model_template receptor_type dynamics_params\n"]
    for number, rule in enumerate(rules):
        model = rule["model"] if rule["plastic"] else "static_synapse"
        values = _as_numbers(rule["parameters"]) if rule["plastic"] else {}
        receptor, name = next(iter(rule["receptor_types"].values())), f"type_{number}.json"
        write_json(folder / "components/synapses" / name, values | {"receptor_type": receptor})
        lines.append(f"{number} {EDGES} {model} {receptor} {name}\n")
    (folder / "network/edge_types.csv").write_text("".join(lines))


def receptor_numbers(circuit: Circuit, projection: ProjectionSpec) -> dict[str, int]:
    """The number of a projection's port in each target population, counted from 1."""
    ports = {name: receptors(circuit.populations[name].neuron) for name in projection.post}
    return {name: ports[name][receptor].port + 1 for name, receptor in projection.receptors.items()}


def _as_numbers(values: dict[str, Any]) -> dict[str, Any]:
    """Values with the largest float in place of infinity, which JSON lacks."""
    largest = sys.float_info.max
    return {
        name: max(-largest, min(float(value), largest)) if isinstance(value, str) else value
        for name, value in values.items()
    }


def _write_edges(run: Run, circuit: Circuit, synapses: list[Synapses], folder: Path) -> None:
    """Write the edges by source and then by target, so that each source has one range."""
    ports = np.zeros((len(synapses), len(circuit.populations)), np.int32)
    for own, projection in zip(ports, circuit.projections.values(), strict=True):
        numbers = receptor_numbers(circuit, projection)
        own[:] = [numbers.get(name, 0) for name in circuit.populations]
    every = Synapses.joined(synapses)
    order = np.argsort(every.keys, kind="stable")
    types = np.repeat(np.arange(len(synapses)), [len(each.weights) for each in synapses])[order]
    sources, targets, weights, delays = every.chosen(order)
    count, size = len(weights), len(run.kinds)
    with _new_file(folder / "network/edges.h5") as file:
        edges = file.create_group(f"edges/{EDGES}")
        for end, ids in (("source", sources), ("target", targets)):
            edges[f"{end}_node_id"] = ids.astype(np.uint64)
            edges[f"{end}_node_id"].attrs["node_population"] = NODES
        edges["edge_type_id"] = types
        edges["edge_group_id"] = np.zeros(count, np.uint32)
        edges["edge_group_index"] = np.arange(count, dtype=np.uint64)
        edges["0/syn_weight"] = weights
        edges["0/receptor_type"] = ports[types, run.kinds[targets]]
        _write_constants(edges["0"], _EDGE_PLACEHOLDERS | {"delay": np.float64(run.dt)}, count)
        if np.any(delays != 1):
            edges["0/delay"][:] = np.round(delays * run.dt, 9)
        _write_index(edges.create_group("indices/source_to_target"), sources, size)
        _write_index(edges.create_group("indices/target_to_source"), targets, size)


def _write_constants(group: h5py.Group, values: dict[str, Any], size: int) -> None:
    for name, value in values.items():
        group.create_dataset(name, (size,), value.dtype, fillvalue=value)


def _write_index(group: h5py.Group, nodes: np.ndarray, size: int) -> None:
    """Write for each node the ranges of edges that have it at this end."""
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
