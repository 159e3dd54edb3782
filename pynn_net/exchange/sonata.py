"""SONATA folders: a network at one snapshot, with its spikes, its model and a way to rebuild it."""

import json
import shutil
import tomllib
from pathlib import Path
from typing import Any

import h5py
import jinja2
import numpy as np

from pynn_net.description.files import validate
from pynn_net.description.layout import Layout
from pynn_net.description.model_files import STORED_FOLDER, StoredFiles, format_1_texts, stored_path
from pynn_net.description.values import format_duration
from pynn_net.equations import tables
from pynn_net.equations.contract import receptors
from pynn_net.equations.defaults import paper_definitions
from pynn_net.errors import PynnNetError
from pynn_net.exchange.files import new_path, portable, store_import
from pynn_net.kinds import KIND_LETTERS, KIND_NUMBERS, KINDS
from pynn_net.store.manifest import damaged
from pynn_net.store.reader import Run
from pynn_net.text import read_text

FORMAT_VERSION = 2
NODES, EDGES = "cells", "synapses"
_STANDALONE = Path(__file__).parents[1] / "backends/nest/standalone"

_CIRCUIT = {
    "version": 2,
    "manifest": {"$BASE_DIR": "."},
    "node_sets_file": "$BASE_DIR/node_sets.json",
    "networks": {
        "nodes": [
            {
                "nodes_file": "$BASE_DIR/network/nodes.h5",
                "node_types_file": "$BASE_DIR/network/node_types.csv",
                "populations": {NODES: {"type": "point_neuron"}},
            }
        ],
        "edges": [
            {
                "edges_file": "$BASE_DIR/network/edges.h5",
                "edge_types_file": "$BASE_DIR/network/edge_types.csv",
                "populations": {EDGES: {"type": "chemical"}},
            }
        ],
    },
}


def is_export(folder: Path) -> bool:
    return (folder / "circuit_config.json").is_file()


def export(run: Run, out: Path, snapshot: int) -> None:
    with new_path(out) as folder:
        (folder / "network").mkdir(parents=True)
        _write_nodes(run, folder / "network")
        synapses = _write_edges(run, snapshot, folder / "network")
        _write_spikes(run, folder / "spikes.h5")
        protocol, models = portable(run.experiment)
        parameters = _parameters(run, snapshot, models)
        sets = {f"memory_{number}": members for number, members in enumerate(run.memories)}
        sets |= {KIND_LETTERS[kind]: run.kinds == kind for kind in KIND_NUMBERS}
        node_sets = {
            name: {"population": NODES, "node_id": np.flatnonzero(members).tolist()}
            for name, members in sets.items()
        }
        documents = {"circuit_config": _CIRCUIT, "node_sets": node_sets, "parameters": parameters}
        for name, content in documents.items():
            (folder / f"{name}.json").write_text(json.dumps(content, indent=1, allow_nan=False))
        (folder / STORED_FOLDER).mkdir()
        texts = {
            "experiment.toml": protocol,
            **models,
            "README.md": _readme(run, parameters, synapses),
        }
        for name, text in texts.items():
            (folder / name).write_text(text, encoding="utf-8")
        shutil.copytree(
            _STANDALONE,
            folder,
            ignore=shutil.ignore_patterns("__*"),
            copy_function=shutil.copyfile,
            dirs_exist_ok=True,
        )


def _readme(run: Run, parameters: dict[str, Any], synapses: list[int]) -> str:
    equations = run.experiment.equations
    paper = [each.behaviour for each in paper_definitions()]
    parts = [
        (0, equations.neuron),
        *((1 + pre, rule) for (pre, _), rule in equations.rules.items()),
    ]
    source = Path(__file__).with_name("model.md.jinja2").read_text(encoding="utf-8")
    return jinja2.Template(source, trim_blocks=True, undefined=jinja2.StrictUndefined).render(
        run=run,
        equations=equations,
        has_paper_equations=all(part.definition.behaviour == paper[place] for place, part in parts),
        parameters=parameters,
        synapses=synapses,
        kinds=KINDS,
        as_text=tables.as_text,
        fenced=tables.fenced,
        parameter_rows=tables.parameter_rows,
    )


def _parameters(run: Run, snapshot: int, models: dict[str, str]) -> dict[str, Any]:
    equations = run.experiment.equations
    neuron, listed = equations.neuron.definition, equations.listed(models)
    ports = receptors(neuron)
    for entry, block in zip(listed["rules"], equations.blocks, strict=True):
        entry["receptor_type"] = ports[KINDS[block.pre].name].port + 1
        entry["has_post_port"] = block.rule.definition.has_post_port
    parts = [listed["neuron"], *listed["rules"]]
    names = [part["model"] for part in parts]
    return {
        # Where layout 1 had them, as far as a model's name tells them apart.
        **{x["model"]: x["parameters"] for x in parts if names.count(x["model"]) == 1},
        "format_version": FORMAT_VERSION,
        "dt": run.dt,
        "duration": run.duration,
        "snapshot_time": float(run.snapshot_times[snapshot]),
        "has_spikes": run.manifest.has_spikes,
        "has_stimuli": bool(len(run.stimulus_times)),
        "normalisation": run.experiment.model.normalisation,
        "input_counts": {x.letter: x.input_count for x in KINDS if ports[x.name].input_count},
        "needs_numeric_solver": any(
            each.has_varying_coefficients for each in (neuron, *equations.rule_definitions)
        ),
        **listed,
        "seed": run.seed,
        "versions": run.versions,
    }


def _new_file(path: Path) -> h5py.File:
    file = h5py.File(path, "w")
    file.attrs.update(magic=np.uint32(0x0A7A), version=np.array([0, 1], np.uint32))
    return file


def _write_nodes(run: Run, folder: Path) -> None:
    size, count = len(run.kinds), run.memories.sum(axis=0)
    with _new_file(folder / "nodes.h5") as file:
        nodes = file.create_group(f"nodes/{NODES}")
        nodes["node_type_id"] = run.kinds.astype(np.int64)
        nodes["node_group_id"] = np.zeros(size, np.uint32)
        nodes["node_id"], nodes["node_group_index"] = np.tile(
            np.arange(size, dtype=np.uint64), (2, 1)
        )
        nodes.create_dataset(
            "0/kind", data=[KIND_LETTERS[kind] for kind in run.kinds], dtype=h5py.string_dtype()
        )
        nodes["0/memory"] = np.where(count > 0, run.memories.argmax(axis=0), -1)
        nodes["0/memory_count"] = count
        nodes["0/eta"] = run.eta
    neuron = run.experiment.equations.neuron.definition.name
    rows = (f"{kind} {NODES} point_neuron nest:{neuron}\n" for kind in KIND_NUMBERS)
    (folder / "node_types.csv").write_text(
        "node_type_id population model_type model_template\n" + "".join(rows)
    )


def _write_edges(run: Run, snapshot: int, folder: Path) -> list[int]:
    """Returns the number of synapses of each edge type."""
    parts = []
    for pre, weights in run.weights.in_pieces(snapshot):
        rows, post = np.nonzero(~np.isnan(weights))
        parts.append((pre[rows], post, weights[rows, post]))
    sources, targets, weights = map(np.concatenate, zip(*parts, strict=True))
    count, size, blocks = len(weights), len(run.kinds), run.experiment.equations.blocks
    type_of_pair = np.empty((len(KINDS), len(KINDS)), np.int64)
    for number, block in enumerate(blocks):
        type_of_pair[block.pre, block.posts] = number
    types = type_of_pair[run.kinds[sources], run.kinds[targets]]
    with _new_file(folder / "edges.h5") as file:
        edges = file.create_group(f"edges/{EDGES}")
        for end, ids in (("source", sources), ("target", targets)):
            edges[f"{end}_node_id"] = ids.astype(np.uint64)
            edges[f"{end}_node_id"].attrs["node_population"] = NODES
        edges["edge_type_id"] = types
        edges["edge_group_id"] = np.zeros(count, np.uint32)
        edges["edge_group_index"] = np.arange(count, dtype=np.uint64)
        edges["0/syn_weight"] = weights
        edges["0/delay"] = np.full(count, run.dt)
        _write_index(edges.create_group("indices/source_to_target"), sources, size)
        _write_index(edges.create_group("indices/target_to_source"), targets, size)
    names = (x.rule.definition.name if x.rule.plastic else "static_synapse" for x in blocks)
    lines = (f"{number} {EDGES} {name}\n" for number, name in enumerate(names))
    (folder / "edge_types.csv").write_text(
        "edge_type_id population model_template\n" + "".join(lines)
    )
    return np.bincount(types, minlength=len(blocks)).tolist()


def _write_index(group: h5py.Group, nodes: np.ndarray, size: int) -> None:
    """For each node, the ranges of edges that have it at this end."""
    bounds = np.flatnonzero(np.diff(nodes, prepend=-1, append=-1))
    order = np.argsort(nodes[bounds[:-1]], kind="stable")
    group["range_to_edge_id"] = np.column_stack([bounds[:-1], bounds[1:]])[order].astype(np.uint64)
    firsts = np.searchsorted(nodes[bounds[:-1]][order], np.arange(size + 1))
    group["node_id_to_ranges"] = np.column_stack([firsts[:-1], firsts[1:]]).astype(np.uint64)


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


def import_folder(folder: Path, out: Path, force: bool) -> None:
    """Read back a folder that ``export`` wrote."""
    path = folder / "parameters.json"
    if not path.is_file():
        raise PynnNetError(
            f"{folder} has no {path.name}. Only pynn-net's own exports can be imported."
        )
    try:
        parameters = json.loads(path.read_bytes())
        if parameters["format_version"] > FORMAT_VERSION:
            raise PynnNetError(
                f"{path} is of a later format than this release reads. Upgrade pynn-net."
            )
        dt, time, duration = (float(parameters[key]) for key in ("dt", "snapshot_time", "duration"))
        stimuli, has_spikes = parameters["has_stimuli"], parameters["has_spikes"]
        models = format_1_texts()
        if parameters["format_version"] > 1:
            models = {stored_path(x.stem): read_text(x) for x in folder.glob(stored_path("*"))}
        path = folder / "experiment.toml"
        experiment = validate(
            tomllib.loads(read_text(path)), str(path), StoredFiles(models, folder)
        )
        with h5py.File(path := folder / "network/nodes.h5") as file:
            letters, eta = file[f"nodes/{NODES}/0/kind"].asstr()[:], file[f"nodes/{NODES}/0/eta"][:]
        kinds = np.array([KIND_LETTERS.index(letter) for letter in letters], np.int8)
        node_sets = json.loads((path := folder / "node_sets.json").read_bytes())
        memories = np.zeros((experiment.memories.count, len(kinds)), bool)
        for number, members in enumerate(memories):
            members[node_sets[f"memory_{number}"]["node_id"]] = True
        weights = np.full((len(kinds), len(kinds)), np.nan)
        with h5py.File(path := folder / "network/edges.h5") as file:
            edges = file[f"edges/{EDGES}"]
            weights[edges["source_node_id"][:], edges["target_node_id"][:]] = edges["0/syn_weight"][
                :
            ]
        with h5py.File(path := folder / "spikes.h5") as file:
            spikes = (
                np.rint(file[f"spikes/{NODES}/timestamps"][:] / dt),
                file[f"spikes/{NODES}/node_ids"][:],
            )
    except (OSError, KeyError, ValueError, TypeError, IndexError) as error:
        raise damaged(path, error) from None
    note = f"The one weight matrix, from {format_duration(time)}, stands for both start and end."
    snapshots = [(step, weights) for step in sorted({0, round(duration / dt)})]
    layout = Layout(kinds, memories, eta)
    store_import(
        out,
        force,
        experiment,
        layout,
        spikes,
        snapshots,
        stimuli,
        notes=[note],
        has_spikes=has_spikes,
    )
