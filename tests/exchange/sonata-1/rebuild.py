"""Rebuild the exported network in NEST, let it rest, and count its recalls.

    python rebuild.py [SECONDS]

Needs nest-simulator 3.10, nestml 9, h5py and g++, and nothing else. The first time, the
models are compiled with NESTML's stock templates into ``build/``, which takes a few minutes.
"""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any
from unittest import mock

import h5py
import nest
import numpy as np

# By presynaptic kind. The kind's place here, from 1, is the receptor type.
SYNAPSES = {
    "E": "excitatory_synapse",
    "H": "hebbian_inhibitory_synapse",
    "A": "anti_hebbian_inhibitory_synapse",
}
PAIRED_NEURON = "qif_neuron__with_" + "_and_".join(SYNAPSES.values())
RECALL_BIN_MS = 200


def compile_models(models: Path, build: Path) -> Path:
    """Generate and compile the module; returns the path to give to ``nest.Install``."""
    module = build / "stockmodule"
    if module.with_suffix(".so").exists():
        return module
    print("Compiling the models...", file=sys.stderr)
    from pynestml.frontend import pynestml_frontend as nestml

    pairing = {name: {"post_ports": ["post_spikes"]} for name in SYNAPSES.values()}
    options = {
        "nest_version": f"v{nest.__version__}",
        "neuron_synapse_pairs": [{"neuron": "qif_neuron", "synapses": pairing}],
        "weight_variable": dict.fromkeys(pairing, "w"),
        "strictly_synaptic_vars": {
            name: ["w", "w_before", "pre_step", "post_step"] for name in pairing
        },
    }
    # NESTML's own build step cannot use a NEST wheel, whose paths are another machine's.
    with mock.patch.object(nestml, "builder_from_target_name", return_value=(None, {})):
        nestml.generate_target(
            str(models), "NEST", str(build), module_name=module.name, codegen_opts=options
        )

    # Two stand-ins spare the system packages for libltdl and Boost.
    (build / "ltdl.h").write_text("typedef struct lt__handle* lt_dlhandle;\n")
    (build / "no_boost.h").write_text('#include "config.h"\n#undef HAVE_BOOST\n')
    package = Path(nest.__file__).parent
    new_abi = (
        b"ModuleManager7installERKNSt7__cxx11"
        in next(package.glob("nestkernel_api*.so")).read_bytes()
    )
    command = [
        "mpicxx" if nest.build_info["have_mpi"] else "g++",
        *("-std=c++20", "-O2", "-DNDEBUG", "-fopenmp", "-fPIC", "-shared", "-fno-math-errno"),
        *(
            "-DLTX_MODULE",
            f"-D_GLIBCXX_USE_CXX11_ABI={int(new_abi)}",
            "-include",
            "no_boost.h",
            "-I.",
        ),
        *(f"-I{root}/include/nest" for root in (package, nest.build_info["prefix"])),
        *(path.name for path in build.glob("*.cpp")),
    ]
    subprocess.run([*command, "-o", "partial.so"], cwd=build, check=True)
    (build / "partial.so").rename(module.with_suffix(".so"))
    return module


def build_network(folder: Path) -> Any:
    """Returns the neurons, in the order of the SONATA node IDs."""
    parameters = json.loads((folder / "parameters.json").read_text())
    with h5py.File(folder / "network/nodes.h5") as file:
        nodes = file["nodes/cells/0"]
        kinds, eta = nodes["kind"].asstr()[:], nodes["eta"][:]
    with h5py.File(folder / "network/edges.h5") as file:
        edges = file["edges/synapses"]
        sources, targets = (edges[f"{end}_node_id"][:].astype(int) for end in ("source", "target"))
        weights = edges["0/syn_weight"][:]

    nest.ResetKernel()
    nest.set(resolution=parameters["dt"])
    nest.Install(str(compile_models(folder / "models", folder / "build")))
    neuron = {
        name: float(value) if isinstance(value, str) else value
        for name, value in parameters["qif_neuron"].items()
    }
    cells = nest.Create(PAIRED_NEURON, len(eta), neuron)
    cells.set(eta=eta.tolist())
    for receptor, (kind, name) in enumerate(SYNAPSES.items(), 1):
        chosen = kinds[sources] == kind
        inputs = np.bincount(targets[chosen], minlength=len(eta)).astype(float)
        if parameters["normalisation"] == "kind-size":
            inputs[:] = np.sum(kinds == kind) - 1  # the neuron adds 1
        cells.set({("n_exc", "n_hebb", "n_anti")[receptor - 1]: inputs.tolist()})
        model = f"{name}__with_{PAIRED_NEURON}"
        nest.SetDefaults(
            model, {**parameters[name], "receptor_type": receptor, "delay": parameters["dt"]}
        )
        if chosen.any():
            synapses = {"synapse_model": model, "weight": weights[chosen]}
            nest.Connect(sources[chosen] + 1, targets[chosen] + 1, "one_to_one", synapses)
    return cells


def main(folder: Path, seconds: int) -> None:
    nest.verbosity = nest.VerbosityLevel.ERROR
    cells = build_network(folder)
    recorder = nest.Create("spike_recorder")
    nest.Connect(cells, recorder)
    nest.Simulate(seconds * 1000.0)
    times, neurons = (np.array(recorder.events[key], int) for key in ("times", "senders"))
    print(f"{len(cells)} neurons, {seconds} s of rest: {len(times) / len(cells) / seconds:.2f} Hz")

    fired = np.zeros((seconds * 1000 // RECALL_BIN_MS + 1, len(cells)), bool)
    fired[times // RECALL_BIN_MS, neurons - 1] = True
    node_sets = json.loads((folder / "node_sets.json").read_text())
    for name, members in node_sets.items():
        if name.startswith("memory_"):
            excitatory = np.intersect1d(members["node_id"], node_sets["E"]["node_id"]).astype(int)
            recalled = fired[:, excitatory].sum(axis=1) >= max(1, len(excitatory) / 2)
            print(f"{name}: {np.sum(np.diff(recalled.astype(int), prepend=0) == 1)} recalls")


if __name__ == "__main__":
    main(Path(__file__).resolve().parent, int(sys.argv[1]) if len(sys.argv) > 1 else 60)
