"""Writes SONATA folders: a network at one snapshot, its spikes, and the means to rebuild it."""

import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from pynn_net.circuit.drives import receptor_of
from pynn_net.circuit.listing import listed
from pynn_net.circuit.parts import Circuit, Target
from pynn_net.codegen import STANDALONE
from pynn_net.equations import markdown, stand_in
from pynn_net.equations.defaults import paper_definitions
from pynn_net.equations.definition import WEIGHT, Definition
from pynn_net.equations.expressions import variable
from pynn_net.equations.receptors import receptors
from pynn_net.equations.statements import DELIVERED, Assign, walk
from pynn_net.exchange.files import new_path, portable
from pynn_net.exchange.nestml_differences import differences
from pynn_net.exchange.sonata_circuit import NODES, receptor_numbers, write_circuit, write_json
from pynn_net.experiment.timeline import learns_after, silent_after
from pynn_net.store.run import Run
from pynn_net.system.files import checksum

FORMAT_VERSION = 4
PLAIN_FOLDER = "plain_models"  # without units; standalone/rebuild.py compiles these
DATA_FILES = ("network/nodes.h5", "network/edges.h5", "spikes.h5")


def export(run: Run, out: Path, snapshot: int) -> None:
    neurons = {name: each.neuron for name, each in run.experiment.circuit.populations.items()}
    stand_in.refuse(neurons, "be exported as SONATA")
    with new_path(out) as folder:
        files = portable(run.experiment)
        circuit = _circuit_at(run, snapshot).bundled
        parameters = _parameters(run, snapshot, circuit, files.models)
        synapses = write_circuit(run, snapshot, circuit, parameters, folder)
        sets = {f"memory_{number}": np.flatnonzero(x) for number, x in enumerate(run.memories)}
        node_sets = {
            name: {"population": NODES, "node_id": neurons.tolist()}
            for name, neurons in (sets | run.populations).items()
        }
        write_json(folder / "node_sets.json", node_sets)
        checksums = {name: checksum(folder / name) for name in DATA_FILES}
        write_json(folder / "parameters.json", parameters | {"checksums": checksums})
        plain = {each.source: each.plain_source for each in circuit.definitions}
        texts = {
            **{
                f"{PLAIN_FOLDER}/{Path(x).name}": plain[y]
                for x, y in files.models.items()
                if y in plain
            },
            "experiment.toml": files.toml,
            **files.models,
            "README.md": _readme(run, circuit, parameters, synapses, files.models),
        }
        for name, content in ({x: y.encode() for x, y in texts.items()} | files.arrays).items():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_bytes(content)
        shutil.copytree(
            STANDALONE,
            folder,
            ignore=shutil.ignore_patterns("__*"),
            copy_function=shutil.copyfile,
            dirs_exist_ok=True,
        )


def _circuit_at(run: Run, snapshot: int) -> Circuit:
    """The circuit at a snapshot, with every rule frozen if plasticity is switched off then."""
    circuit = run.experiment.circuit_at(run.snapshot_times[snapshot])
    if learns_after(run.snapshot_steps[snapshot], run.spans):
        return circuit
    learning = (name for name, each in circuit.projections.items() if each.rule)
    return circuit.changed((Target("projections", name, "plastic"), False) for name in learning)


def _poisson_inputs(run: Run, circuit: Circuit) -> Iterator[dict[str, Any]]:
    """The Poisson inputs, with one entry for each population that one reaches."""
    for each in (x for x in circuit.inputs.values() if x.kind == "poisson"):
        for name, population in circuit.populations.items():
            if len(nodes := np.intersect1d(run.layout.select(each.to), run.populations[name])):
                port = receptors(population.neuron)[
                    receptor_of(population, each.values["receptor"])
                ]
                yield {
                    "name": each.name,
                    "population": name,
                    "node_id": nodes.tolist(),
                    "rate": each.values["sources"] * each.values["rate"],
                    "weight": each.values["weight"],
                    "receptor_type": port.port + 1,
                }


def _readme(
    run: Run,
    circuit: Circuit,
    parameters: dict[str, Any],
    synapses: list[int],
    models: dict[str, str],
) -> str:
    neuron, *rules = (each.behaviour for each in paper_definitions())
    in_use = [each.rule and each.rule.definition.behaviour for each in circuit.projections.values()]
    expected = [
        dict(zip(circuit.populations, rules, strict=False)).get(x.pre[0])
        for x in circuit.projections.values()
    ]
    has_paper_neurons = all(
        each.neuron.behaviour == neuron for each in circuit.populations.values()
    )
    experiment, paths = run.experiment, {text: path for path, text in models.items()}
    source = Path(__file__).with_name("model.md.jinja2").read_text(encoding="utf-8")
    return jinja2.Template(source, trim_blocks=True, undefined=jinja2.StrictUndefined).render(
        run=run,
        circuit=circuit,
        is_paper_network=not (
            experiment.populations or experiment.projections or experiment.inputs
        ),
        has_paper_equations=has_paper_neurons and in_use == expected,
        parameters=parameters,
        synapses=synapses,
        differences=[(paths[x.source], y) for x in circuit.definitions for y in differences(x)],
        as_text=markdown.as_text,
        fenced=markdown.fenced,
        parameter_rows=markdown.parameter_rows,
    )


def _parameters(
    run: Run, snapshot: int, circuit: Circuit, models: dict[str, str]
) -> dict[str, Any]:
    parts = listed(circuit, models)
    for entry, projection in zip(parts["rules"], circuit.projections.values(), strict=True):
        entry["receptor_types"] = receptor_numbers(circuit, projection)
        entry["has_post_port"] = bool(projection.rule and projection.rule.definition.has_post_port)
    for entry, population in zip(parts["populations"], circuit.populations.values(), strict=True):
        entry["wraps"] = population.wraps
        entry["has_receptor_types"] = (
            len(population.neuron.spike_ports) > 1
            and not population.neuron.spike_ports[0].qualifier
        )
    return {
        "format_version": FORMAT_VERSION,
        "dt": run.dt,
        "duration": run.duration,
        "snapshot_time": float(run.snapshot_times[snapshot]),
        "has_spikes": run.manifest.has_spikes,
        "has_stimuli": bool(len(run.stimulus_times)),
        "normalisation": run.experiment.model.normalisation,
        "needs_numeric_solver": any(each.has_varying_coefficients for each in circuit.definitions),
        "beyond_stock_generator": list(_beyond_stock_generator(circuit)),
        **parts,
        "inputs": list(circuit.inputs),
        "poisson_inputs": list(_poisson_inputs(run, circuit)),
        "silenced": silent_after(run.snapshot_steps[snapshot], run.spans, run.layout).tolist(),
        "seed": run.seed,
        "versions": run.versions,
    }


def _beyond_stock_generator(circuit: Circuit) -> Iterator[str]:
    """What ``rebuild.py`` would compute otherwise than the run did, and therefore refuses."""
    for each in circuit.projections.values():
        if each.rule and each.rule.plastic and each.source.delay.longest > 1:
            yield f"{each.name} learns with axonal delays, which NEST would take as dendritic"
        if each.rule and each.rule.plastic and each.rule.definition.readings:
            yield f"the rule of {each.name} reads its target's variables"
        if each.rule and each.rule.plastic and each.rule.modulated_by:
            yield f"the rule of {each.name} has a modulatory port"
        if each.normalise_every and each.rule and each.rule.plastic:
            yield f"{each.name} has its weights normalised every {each.normalise_every:g} ms"
        if each.rule and not each.rule.plastic and not _delivers_its_weight(each.rule.definition):
            yield f"the rule of {each.name} is frozen, but still shapes what its synapses deliver"
    for name in (x.name for x in circuit.inputs.values() if x.kind != "poisson"):
        yield f"the input {name} is a drive that changes with time"


def _delivers_its_weight(rule: Definition) -> bool:
    """Whether static synapses can stand for a rule while it does not learn."""
    assignments = (x for x in walk(sum(rule.on_receive.values(), ())) if isinstance(x, Assign))
    delivered = [each.value for each in assignments if each.target.value == DELIVERED]
    return bool(delivered) and all(each is variable(WEIGHT) for each in delivered)
