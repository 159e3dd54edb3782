"""SONATA folders: a network at one snapshot, with its spikes, its model and a way to rebuild it."""

import json
import shutil
import tomllib
from pathlib import Path
from typing import Any

import h5py
import jinja2
import numpy as np

from pynn_net.cache import checksum
from pynn_net.codegen import STANDALONE
from pynn_net.description.files import validate
from pynn_net.description.layout import Layout
from pynn_net.description.model_files import StoredFiles, format_1_texts, stored_path
from pynn_net.description.values import format_duration
from pynn_net.equations import tables
from pynn_net.equations.contract import receptors
from pynn_net.equations.defaults import paper_definitions
from pynn_net.errors import PynnNetError
from pynn_net.exchange.files import new_path, portable, store_import
from pynn_net.exchange.sonata_circuit import EDGES, NODES, write_circuit, write_json
from pynn_net.kinds import KIND_LETTERS, KIND_NUMBERS, KINDS
from pynn_net.ranks import warn
from pynn_net.store.manifest import damaged
from pynn_net.store.reader import Run
from pynn_net.text import read_text

FORMAT_VERSION = 2
PLAIN_FOLDER = "plain_models"  # without units; standalone/rebuild.py compiles these
_DATA_FILES = ("network/nodes.h5", "network/edges.h5", "spikes.h5")


def is_export(folder: Path) -> bool:
    return (folder / "circuit_config.json").is_file()


def export(run: Run, out: Path, snapshot: int) -> None:
    with new_path(out) as folder:
        protocol, models = portable(run.experiment)
        parameters = _parameters(run, snapshot, models)
        synapses = write_circuit(run, snapshot, parameters, folder)
        sets = {f"memory_{number}": members for number, members in enumerate(run.memories)}
        sets |= {KIND_LETTERS[kind]: run.kinds == kind for kind in KIND_NUMBERS}
        node_sets = {
            name: {"population": NODES, "node_id": np.flatnonzero(members).tolist()}
            for name, members in sets.items()
        }
        write_json(folder / "node_sets.json", node_sets)
        checksums = {name: checksum(folder / name) for name in _DATA_FILES}
        write_json(folder / "parameters.json", parameters | {"checksums": checksums})
        equations = run.experiment.equations
        definitions = {
            x.source: x for x in (equations.neuron.definition, *equations.rule_definitions)
        }
        texts = {
            **{
                f"{PLAIN_FOLDER}/{Path(path).name}": definitions[text].plain_source
                for path, text in models.items()
                if text in definitions
            },
            "experiment.toml": protocol,
            **models,
            "README.md": _readme(run, parameters, synapses),
        }
        for name, text in texts.items():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_text(text, encoding="utf-8")
        shutil.copytree(
            STANDALONE,
            folder,
            ignore=shutil.ignore_patterns("__*"),
            copy_function=shutil.copyfile,
            dirs_exist_ok=True,
        )


def _readme(run: Run, parameters: dict[str, Any], synapses: list[int]) -> str:
    equations = run.experiment.equations_at(parameters["snapshot_time"])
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
    equations = run.experiment.equations_at(run.snapshot_times[snapshot])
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
        written = parameters.get("checksums", {})
        changed = [x for x in _DATA_FILES if x in written and written[x] != checksum(folder / x)]
    except (OSError, KeyError, ValueError, TypeError, IndexError) as error:
        raise damaged(path, error) from None
    notes = [f"The one weight matrix, from {format_duration(time)}, stands for both start and end."]
    for name in changed:  # other tools may edit an export, so this is no refusal
        notes.append(f"{name} is not as it was exported: it has been edited, or is damaged.")
        warn(f"{folder}: {notes[-1]}")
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
        notes=notes,
        has_spikes=has_spikes,
    )
