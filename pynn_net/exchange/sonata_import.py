"""Reads one of our SONATA exports, of any layout, back into a stored run."""

import contextlib
import dataclasses
import json
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pynn_net.circuit.layout import Layout
from pynn_net.circuit.neurons import lay_out
from pynn_net.circuit.synapse_lists import Synapses
from pynn_net.circuit.values import Scatter
from pynn_net.errors import PynnNetError, damaged
from pynn_net.exchange.files import UNKNOWN_STIMULI, store_import
from pynn_net.exchange.sonata import DATA_FILES, FORMAT_VERSION
from pynn_net.exchange.sonata_circuit import EDGES, NODES
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.validation import validate
from pynn_net.schema.model_files import StoredFiles, stored_path
from pynn_net.schema.values import format_duration, nearest_steps, parse_duration
from pynn_net.store.migrations import ExportLayout
from pynn_net.system.files import checksum
from pynn_net.system.hdf5 import read_hdf5
from pynn_net.system.ranks import warn
from pynn_net.system.text import read_text


def is_export(folder: Path) -> bool:
    return (folder / "circuit_config.json").is_file()


@contextlib.contextmanager
def as_a_run(source: Any) -> Iterator[Any]:
    """Give a temporary run in place of a SONATA export, and any other source as it is."""
    if not isinstance(source, str | Path) or not is_export(Path(source).expanduser()):
        yield source
        return
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "run").resolve()
        import_folder(Path(source).expanduser(), folder, force=False)
        yield folder


def import_folder(folder: Path, out: Path, force: bool) -> None:
    if not (folder / "parameters.json").is_file():
        raise PynnNetError(
            f"{folder} has no parameters.json. Only pynn-net's own exports can be imported."
        )
    with _reading(folder / "parameters.json") as path:
        parameters = json.loads(path.read_bytes())
        if parameters["format_version"] > FORMAT_VERSION:
            raise PynnNetError(
                f"{path} is of a later format than this release reads. Upgrade pynn-net."
            )
        dt, time, duration = (float(parameters[key]) for key in ("dt", "snapshot_time", "duration"))
        stimuli, has_spikes = parameters["has_stimuli"], parameters["has_spikes"]
    with _reading(folder / "experiment.toml") as path:
        where = ExportLayout(parameters)
        models = {stored_path(x.stem): read_text(x) for x in folder.glob(stored_path("*"))}
        table, models = where.experiment(tomllib.loads(read_text(path)), models)
        experiment = validate(table, str(path), StoredFiles(models, folder))
    layout = _layout(folder, experiment, time, where)
    with _reading(folder / "network/edges.h5") as path, read_hdf5(path) as file:
        synapses = _synapses(file[f"edges/{EDGES}"], experiment, layout, where)
    with _reading(folder / "spikes.h5") as path, read_hdf5(path) as file:
        stored = file[f"spikes/{NODES}"]
        unit = stored["timestamps"].attrs.get("units", "ms")
        ms = parse_duration(f"1 {unit.decode() if isinstance(unit, bytes) else unit}")
        spikes = nearest_steps(stored["timestamps"][:] * ms, dt), stored["node_ids"][:]
    notes = [f"The one weight matrix, from {format_duration(time)}, stands for both start and end."]
    written = parameters.get("checksums", {})
    for name in (x for x in DATA_FILES if x in written and written[x] != checksum(folder / x)):
        # Other tools may edit an export, so this is no refusal.
        notes.append(f"{name} is not as it was exported: it has been edited, or is damaged.")
        warn(f"{folder}: {notes[-1]}")
    snapshots = [(step, synapses) for step in sorted({0, round(duration / dt)})]
    store_import(
        out,
        force,
        experiment,
        layout,
        spikes,
        snapshots,
        None if stimuli else UNKNOWN_STIMULI,
        notes=notes,
        has_spikes=has_spikes,
    )


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[Path]:
    try:
        yield path
    except (OSError, KeyError, ValueError, TypeError, IndexError) as error:
        raise damaged(path, error) from None


def _layout(folder: Path, experiment: Experiment, time: float, where: ExportLayout) -> Layout:
    circuit = experiment.circuit
    with _reading(folder / "network/nodes.h5") as path, read_hdf5(path) as file:
        nodes, names = file[f"nodes/{NODES}"], list(circuit.populations)
        order = np.argsort(nodes["node_id"][:]) if "node_id" in nodes else slice(None)
        labels = _attribute(nodes, "node", "kind")[order]
        kinds = np.array([names.index(name.decode()) for name in labels], np.int8)
        if np.bincount(kinds, minlength=len(names)).tolist() != [
            x.size for x in circuit.populations.values()
        ]:
            raise ValueError("its neurons are not those of experiment.toml")
        layout = lay_out(circuit, experiment.memories, experiment.seed, kinds)
        for population in experiment.circuit_at(time).populations.values():
            own, first = layout.neurons[population.name], circuit.populations[population.name]
            for name, value in population.varied.items():  # the export has them as of its time
                shift = (
                    population.values[name] - first.values[name]
                    if isinstance(value, Scatter)
                    else 0
                )
                stored = _attribute(nodes, "node", where.node_attribute(name))
                layout.values[name][own] = stored[order][own] - shift
    with _reading(folder / "node_sets.json") as path:
        node_sets, memories = json.loads(path.read_bytes()), np.zeros_like(layout.memories)
        for number, members in enumerate(memories):
            members[node_sets[f"memory_{number}"]["node_id"]] = True
    return dataclasses.replace(layout, memories=memories)


def _attribute(population: h5py.Group, of: str, name: str) -> np.ndarray:
    """A value for each "node" or "edge", from the group and the row that the file gives for it."""
    groups, rows = (population[f"{of}_group_{each}"][:] for each in ("id", "index"))
    order = np.argsort(groups, kind="stable")
    parts = [population[f"{x}/{name}"][:][rows[groups == x]] for x in np.unique(groups)]
    return np.concatenate(parts)[np.argsort(order)] if parts else np.empty(0)


def _synapses(
    edges: h5py.Group, experiment: Experiment, layout: Layout, where: ExportLayout
) -> dict[str, Synapses]:
    """The edges, shared out among the projections that a run of the experiment stores."""
    sources, targets = (edges[f"{end}_node_id"][:].astype(np.int32) for end in ("source", "target"))
    delays = nearest_steps(_attribute(edges, "edge", "delay"), experiment.model.dt).astype(np.int32)
    every = Synapses.of(sources, targets, _attribute(edges, "edge", "syn_weight"), delays)
    found = {}
    types = edges["edge_type_id"][:]
    families = {x: where.family_of_edge_type(x, experiment) for x in np.unique(types).tolist()}
    for name, each in experiment.circuit.bundled.projections.items():
        is_inside = layout.mask_of(each.pre)[sources] & layout.mask_of(each.post)[targets]
        is_inside &= np.isin(types, [x for x, family in families.items() if family == each.family])
        found[name] = own = every.chosen(is_inside).in_order()
        if np.any(np.diff(own.keys) == 0) or np.any(
            (own.delays < each.source.delay.shortest) | (own.delays > each.source.delay.longest)
        ):
            raise ValueError(
                f"{name} has a pair twice, or a delay that experiment.toml does not allow"
            )
    if sum(len(each.weights) for each in found.values()) < len(sources):
        raise ValueError("some edges belong to no projection of experiment.toml")
    return found
