"""Rebuild an exported network in NEST, let it rest, and count its recalls.

    python rebuild.py [SECONDS]

Needs nest-simulator 3.10, nestml 9, h5py and g++, and nothing else. The models are
compiled with NESTML's stock templates into ``build/`` beside this file, once.
"""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import h5py
import nest
import numpy as np

# For presynaptic kinds 0, 1 and 2; the receptor type is the kind plus one.
SYNAPSES = ("excitatory_synapse", "hebbian_inhibitory_synapse", "anti_hebbian_inhibitory_synapse")
RECALL_BIN_MS = 200.0


def compile_models(models: Path, build: Path) -> Path:
    """Generate and compile the module; return the path to give to ``nest.Install``."""
    module = build / "stockmodule"
    if module.with_suffix(".so").exists():
        return module

    from pynestml.frontend.pynestml_frontend import generate_target

    pairing = {name: {"post_ports": ["post_spikes"]} for name in SYNAPSES}
    state = ["w", "w_before", "pre_step", "post_step"]
    options = {
        "nest_version": "v3.10.0",
        "neuron_synapse_pairs": [{"neuron": "qif_neuron", "synapses": pairing}],
        "weight_variable": dict.fromkeys(SYNAPSES, "w"),
        "strictly_synaptic_vars": dict.fromkeys(SYNAPSES, state),
    }
    generate_target(str(models), "NEST", str(build), module_name=module.name, codegen_opts=options)
    return module
