"""Rebuild the exported network in NEST, let it rest, and count its recalls.

    python rebuild.py [SECONDS]

Needs nest-simulator 3.10, nestml 9, h5py and g++, and nothing else. The first time, the
models are compiled by NESTML's stock generator into ``build/``, which takes a few minutes.
"""

import functools
import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import h5py
import nest
import numpy as np
import stock_generator

RECALL_WINDOW_MS = 200


def model_names(parameters: dict[str, Any]) -> dict[str, str]:
    """The name under which the file of each neuron, and of each plastic rule, is compiled."""
    neurons = dict.fromkeys(each["file"] for each in parameters["populations"])
    rules = dict.fromkeys(rule["file"] for rule in parameters["rules"] if rule["plastic"])
    names = {file: f"cell{number or ''}" for number, file in enumerate(neurons)}
    return names | {file: f"rule{number}_synapse" for number, file in enumerate(rules)}


def paired_rules(parameters: dict[str, Any]) -> dict[str, list[str]]:
    """For each neuron, the rules that reach it and hear its spikes."""
    names = model_names(parameters)
    neuron_of = {each["name"]: names[each["file"]] for each in parameters["populations"]}
    paired: dict[str, list[str]] = {neuron: [] for neuron in neuron_of.values()}
    for rule in parameters["rules"]:
        for neuron in (neuron_of[name] for name in rule["receptor_types"]):
            if (
                rule["plastic"]
                and rule["has_post_port"]
                and names[rule["file"]] not in paired[neuron]
            ):
                paired[neuron].append(names[rule["file"]])
    return paired


def compile_models(folder: Path, parameters: dict[str, Any]) -> Path:
    """Generate and compile the module; returns the path to give to ``nest.Install``."""
    build = folder / "build"
    module = build / "stockmodule"
    if module.with_suffix(".so").exists():
        return module
    print("Compiling the models...", file=sys.stderr)
    names = model_names(parameters)
    plain = folder / "plain_models"  # in which NESTML has no unit to get wrong
    stock_generator.generate(
        str(build),
        {name: (plain / Path(file).name).read_text("utf-8") for file, name in names.items()},
        [(neuron, rules) for neuron, rules in paired_rules(parameters).items() if rules],
        {names[x["file"]]: list(x["first_state"]) for x in parameters["rules"] if x["plastic"]},
        parameters["needs_numeric_solver"],
        nest.__version__,
    )

    (build / "no_boost.h").write_text('#include "config.h"\n#undef HAVE_BOOST\n')
    package = Path(nest.__file__).parent
    kernel = next(package.glob("nestkernel_api*.so")).read_bytes()
    has_new_abi = b"ModuleManager7installERKNSt7__cxx11" in kernel
    command = [
        "mpicxx" if nest.build_info["have_mpi"] else "g++",
        *("-std=c++20", "-O2", "-DNDEBUG", "-fopenmp", "-fPIC", "-shared", "-fno-math-errno"),
        *(f"-D_GLIBCXX_USE_CXX11_ABI={int(has_new_abi)}", "-include", "no_boost.h", "-I."),
        *stock_generator.COMPILER_FLAGS,
        *(f"-I{root}/include/nest" for root in (package, nest.build_info["prefix"])),
        *(f"code/{path.name}" for path in build.glob("code/*.cpp")),
        *stock_generator.gsl_flags(package),
    ]
    subprocess.run([*command, "-o", "partial.so"], cwd=build, check=True)
    (build / "partial.so").rename(module.with_suffix(".so"))
    return module


@functools.cache
def known_names(model: str) -> set[str]:
    return set(nest.GetDefaults(model))


def settings(part: dict[str, Any], model: str) -> dict[str, Any]:
    """A neuron's or rule's values as NEST takes them. NESTML renames C++ keywords."""
    known = known_names(model)
    return {
        name if name in known else f"{name}_": float(value) if isinstance(value, str) else value
        for name, value in (part["parameters"] | part["first_state"]).items()
    }


def in_nest(neuron: str, paired: dict[str, list[str]]) -> str:
    """A neuron's name in NEST, where NESTML adds those of the rules it was compiled with."""
    return f"{neuron}__with_" + "_and_".join(paired[neuron]) if paired[neuron] else neuron


def make_neurons(folder: Path, parameters: dict[str, Any]) -> Any:
    """Create the neurons in the order of the SONATA node IDs, each with its own values."""
    names, paired = model_names(parameters), paired_rules(parameters)
    with h5py.File(folder / "network/nodes.h5") as file:
        types = file["nodes/cells/node_type_id"][:]
        own = {name: each[:] for name, each in file["nodes/cells/0/dynamics_params"].items()}
    cells = nest.NodeCollection()
    for nodes in np.split(np.arange(len(types)), np.flatnonzero(np.diff(types)) + 1):
        population = parameters["populations"][types[nodes[0]]]
        model = in_nest(names[population["file"]], paired)
        rows = [
            {
                name: type(usual)(own[name][node])
                for name, usual in population["parameters"].items()
                if name in own and not isinstance(usual, str)
            }
            for node in nodes
        ]
        values = [
            settings(population | {"parameters": population["parameters"] | row}, model)
            for row in rows
        ]
        cells += nest.Create(model, len(nodes), values)
    return cells, types


def build_network(folder: Path) -> Any:
    """Build the exported network. Returns the neurons, in the order of the SONATA node IDs."""
    parameters = json.loads((folder / "parameters.json").read_text())
    if reasons := parameters["beyond_stock_generator"]:
        sys.exit(f"NEST and NESTML alone cannot run this network: {'; '.join(reasons)}.")
    with h5py.File(folder / "network/edges.h5") as file:
        edges = file["edges/synapses"]
        sources, targets = (edges[f"{end}_node_id"][:].astype(int) for end in ("source", "target"))
        rows, types = edges["edge_group_index"][:], edges["edge_type_id"][:]
        weights, delays = (edges[f"0/{name}"][:][rows] for name in ("syn_weight", "delay"))

    nest.ResetKernel()
    # The shipped neuron needs its spikes in every step, also if all delays are longer.
    nest.set(resolution=parameters["dt"])
    nest.set(min_delay=parameters["dt"], max_delay=delays.max(initial=parameters["dt"]))
    nest.Install(str(compile_models(folder, parameters)))
    cells, node_types = make_neurons(folder, parameters)
    names, paired = model_names(parameters), paired_rules(parameters)
    for number, rule in enumerate(parameters["rules"]):
        for node_type, population in enumerate(parameters["populations"]):
            if not (chosen := (types == number) & (node_types[targets] == node_type)).any():
                continue
            model = names[rule["file"]] if rule["plastic"] else "static_synapse"
            neuron = names[population["file"]]
            if model in paired[neuron]:
                model += f"__with_{in_nest(neuron, paired) if len(paired[neuron]) > 1 else neuron}"
            synapses = {"synapse_model": f"type{number}_onto_{neuron}"}
            if synapses["synapse_model"] not in nest.synapse_models:
                values = settings(rule, model) if rule["plastic"] else {}
                # Excitatory and inhibitory ports have no numbers, and go by the weight's sign.
                receptor = (
                    rule["receptor_types"][population["name"]] * population["has_receptor_types"]
                )
                nest.CopyModel(
                    model, synapses["synapse_model"], values | {"receptor_type": receptor}
                )
            values = {"weight": weights[chosen], "delay": delays[chosen]}
            nest.Connect(sources[chosen] + 1, targets[chosen] + 1, "one_to_one", synapses | values)
    connect_inputs(parameters)
    if parameters["silenced"]:
        cells[parameters["silenced"]].set(frozen=True)
    return cells


def connect_inputs(parameters: dict[str, Any]) -> None:
    """Connect each Poisson input. One generator sends each target a train of its own."""
    has_types = {each["name"]: each["has_receptor_types"] for each in parameters["populations"]}
    for each in parameters["poisson_inputs"]:
        generator = nest.Create("poisson_generator", params={"rate": each["rate"]})
        synapse = {"weight": each["weight"], "delay": parameters["dt"]}
        synapse["receptor_type"] = each["receptor_type"] * has_types[each["population"]]
        targets = nest.NodeCollection([node + 1 for node in each["node_id"]])
        nest.Connect(generator, targets, syn_spec=synapse)


def count_recalls(times: np.ndarray, neurons: np.ndarray, size: int) -> int:
    """How often half of so many neurons fire within a sliding window."""
    times, neurons = np.sort(times), neurons[np.argsort(times)]
    firsts = np.searchsorted(times, times - RECALL_WINDOW_MS, "right")
    firing = np.array([len(set(neurons[first : last + 1])) for last, first in enumerate(firsts)])
    return int(np.sum(np.diff(times[firing >= size / 2], prepend=-np.inf) >= RECALL_WINDOW_MS))


def main(folder: Path, seconds: int) -> None:
    nest.verbosity = nest.VerbosityLevel.ERROR
    cells = build_network(folder)
    recorder = nest.Create("spike_recorder")
    nest.Connect(cells, recorder)
    nest.Simulate(seconds * 1000.0)
    times, neurons = (np.array(recorder.events[key], int) for key in ("times", "senders"))
    parameters = json.loads((folder / "parameters.json").read_text())
    living = np.setdiff1d(range(len(cells)), parameters["silenced"])
    rate = len(times) / max(1, len(living)) / seconds
    print(f"{len(living)} neurons, {seconds} s of rest: {rate:.2f} Hz")

    node_sets = json.loads((folder / "node_sets.json").read_text())
    populations = parameters["populations"]
    names = [each["name"] for each in populations if each["role"] == "excitatory"]
    all_excitatory = [node for name in names for node in node_sets[name]["node_id"]]
    for name, members in node_sets.items():
        if name.startswith("memory_"):
            excitatory = np.intersect1d(members["node_id"], np.intersect1d(all_excitatory, living))
            own = np.isin(neurons - 1, excitatory)
            print(f"{name}: {count_recalls(times[own], neurons[own], len(excitatory))} recalls")


if __name__ == "__main__":
    main(Path(__file__).resolve().parent, int(sys.argv[1]) if len(sys.argv) > 1 else 60)
