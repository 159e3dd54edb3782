"""Rebuild the exported network in NEST, let it rest, and count its recalls.

    python rebuild.py [SECONDS]

Needs nest-simulator 3.10, nestml 9, h5py and g++, and nothing else. The first time, the
models are compiled by NESTML's stock generator into ``build/``, which takes a few minutes.
"""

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


def rule_names(parameters: dict[str, Any]) -> dict[str, str]:
    """The name under which the file of each plastic rule is compiled."""
    files = dict.fromkeys(rule["file"] for rule in parameters["rules"] if rule["plastic"])
    return {file: f"rule{number}_synapse" for number, file in enumerate(files)}


def paired_rules(parameters: dict[str, Any]) -> list[str]:
    paired = {rule["file"] for rule in parameters["rules"] if rule["has_post_port"]}
    return [name for file, name in rule_names(parameters).items() if file in paired]


def compile_models(folder: Path, parameters: dict[str, Any]) -> Path:
    """Generate and compile the module; returns the path to give to ``nest.Install``."""
    build = folder / "build"
    module = build / "stockmodule"
    if module.with_suffix(".so").exists():
        return module
    print("Compiling the models...", file=sys.stderr)
    rules, paired = rule_names(parameters), paired_rules(parameters)
    names = {parameters["neuron"]["file"]: "cell", **rules}
    plain = folder / "plain_models"  # in which NESTML has no unit to get wrong
    stock_generator.generate(
        str(build),
        {name: (plain / Path(file).name).read_text("utf-8") for file, name in names.items()},
        [("cell", paired)] if paired else [],
        {rules[x["file"]]: list(x["first_state"]) for x in parameters["rules"] if x["plastic"]},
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
        *("-Wl,--as-needed", stock_generator.gsl_library(package)),
    ]
    subprocess.run([*command, "-o", "partial.so"], cwd=build, check=True)
    (build / "partial.so").rename(module.with_suffix(".so"))
    return module


def settings(part: dict[str, Any], model: str) -> dict[str, Any]:
    """A neuron's or rule's values as NEST takes them. NESTML renames C++ keywords."""
    known = nest.GetDefaults(model)
    return {
        name if name in known else f"{name}_": float(value) if isinstance(value, str) else value
        for name, value in (part["parameters"] | part["first_state"]).items()
    }


def build_network(folder: Path) -> Any:
    """Returns the neurons, in the order of the SONATA node IDs."""
    parameters = json.loads((folder / "parameters.json").read_text())
    with h5py.File(folder / "network/nodes.h5") as file:
        names = ("eta", *parameters["input_counts"].values())
        own = {name: file["nodes/cells/0/dynamics_params"][name][:].tolist() for name in names}
    with h5py.File(folder / "network/edges.h5") as file:
        edges = file["edges/synapses"]
        sources, targets = (edges[f"{end}_node_id"][:].astype(int) for end in ("source", "target"))
        weights, types = edges["0/syn_weight"][:], edges["edge_type_id"][:]

    nest.ResetKernel()
    nest.set(resolution=parameters["dt"])
    nest.Install(str(compile_models(folder, parameters)))
    rules, paired = rule_names(parameters), paired_rules(parameters)
    neuron = "cell__with_" + "_and_".join(paired) if paired else "cell"
    cells = nest.Create(neuron, len(own["eta"]), settings(parameters["neuron"], neuron))
    cells.set(own)
    for number, rule in enumerate(parameters["rules"]):
        model = rules[rule["file"]] if rule["plastic"] else "static_synapse"
        if model in paired:
            model += f"__with_{neuron if len(paired) > 1 else 'cell'}"
        values = settings(rule, model) if rule["plastic"] else {}
        values |= {"receptor_type": rule["receptor_type"], "delay": parameters["dt"]}
        nest.CopyModel(model, f"block{number}", values)
        if (chosen := types == number).any():
            synapses = {"synapse_model": f"block{number}", "weight": weights[chosen]}
            nest.Connect(sources[chosen] + 1, targets[chosen] + 1, "one_to_one", synapses)
    return cells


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
    print(f"{len(cells)} neurons, {seconds} s of rest: {len(times) / len(cells) / seconds:.2f} Hz")

    node_sets = json.loads((folder / "node_sets.json").read_text())
    for name, members in node_sets.items():
        if name.startswith("memory_"):
            excitatory = np.intersect1d(members["node_id"], node_sets["E"]["node_id"])
            own = np.isin(neurons - 1, excitatory)
            print(f"{name}: {count_recalls(times[own], neurons[own], len(excitatory))} recalls")


if __name__ == "__main__":
    main(Path(__file__).resolve().parent, int(sys.argv[1]) if len(sys.argv) > 1 else 60)
