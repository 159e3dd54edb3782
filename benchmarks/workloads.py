"""What is timed. ``python -m benchmarks.workloads NAME ARGUMENT...`` prints one result as JSON.

Each measurement has a process of its own, so that none inherits another's memory or caches.
"""

import json
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from pyNN.random import RandomDistribution

import pynn_net
from pynn_net import ranks

MILLION = 1000  # neurons on each side


def options(work: str, neurons: int, seconds: int, means_every: str = "") -> dict[str, Any]:
    """For ``pynn_net.run``. Rest starts from perfect modules, and training from random weights."""
    settings: dict[str, Any] = {"record": {"block_means_every": means_every} if means_every else {}}
    if work == "rest":
        phase: dict[str, Any] = {"kind": "rest", "duration": f"{seconds}s"}
        settings["weights.start"] = "modules"
    else:
        phase = {"kind": "training", "epochs": seconds, "order": "alternating"}
    name = "two-memories" if work in ("rest", "training") else work
    return {"experiment": name, "neurons": neurons, "settings": settings | {"phases": [phase]}}


def product(work: str, neurons: int, seconds: int, threads: int = 1, means_every: str = "") -> Any:
    """A real run, by its own account: from the first step to the last, with the spikes stored and
    every weight brought up to date. Like Brian2's, it leaves out set-up and writing weights."""
    with tempfile.TemporaryDirectory() as scratch:
        run = pynn_net.run(
            out=ranks.on_root(lambda: Path(scratch, "run")),
            threads=threads,
            figures=False,
            progress=False,
            **options(work, neurons, seconds, means_every),
        )
        means, spikes = run.manifest.seconds.get("block_means", 0), len(run.spike_times)
        ranks.share(None)  # the first rank's folder lasts until all have read it
    return {"seconds": run.manifest.seconds["simulating"] + means, "means": means, "spikes": spikes}


def floor(neurons: int, seconds: int) -> Any:
    """NEST's simplest neuron with no input and no synapse."""
    pynn_net.get_simulator("nest").setup(timestep=1.0)
    import nest

    nest.Create("iaf_psc_delta", neurons)
    start = time.perf_counter()
    nest.Simulate(1000.0 * seconds)
    return {"seconds": time.perf_counter() - start}


def million_synapses(interface: str) -> Any:
    """The same two PyNN calls, on this back end or on PyNN's own with its own STDP."""
    weights = RandomDistribution("uniform", (0, 0.01))
    sim: Any
    if interface == "ours":
        sim = pynn_net.get_simulator("nest")
        sim.setup(timestep=1.0)
        cell, rule = sim.QIF(i_offset=sim.drive_for(5)), sim.ExcitatorySTDP(weight=weights)
    else:
        import pyNN.nest as sim

        sim.setup(timestep=1.0, spike_precision="on_grid")
        dependence = {
            "timing_dependence": sim.SpikePairRule(),
            "weight_dependence": sim.AdditiveWeightDependence(),
        }
        cell, rule = sim.IF_curr_exp(), sim.STDPMechanism(**dependence, weight=weights, delay=1.0)
    cells = sim.Population(MILLION, cell)
    start = time.perf_counter()
    projection = sim.Projection(
        cells, cells, sim.AllToAllConnector(), rule, receptor_type="excitatory"
    )
    connected = time.perf_counter()
    sim.run(300)
    simulated = time.perf_counter()
    assert projection.get("weight", format="array").shape == (MILLION, MILLION)
    return {"connect": connected - start, "snapshot": time.perf_counter() - simulated}


if __name__ == "__main__":
    name, *arguments = sys.argv[1:]
    result = globals()[name](*(int(each) if each.isdecimal() else each for each in arguments))
    if ranks.IS_ROOT:
        print(json.dumps(result))
