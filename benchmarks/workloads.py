"""What is timed. ``python -m benchmarks.workloads NAME ARGUMENT...`` prints one result as JSON.

Each measurement has a process of its own, so that none inherits another's memory or caches.
"""

import json
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import Any

from pyNN.random import RandomDistribution

import pynn_net
from pynn_net.system import ranks

MILLION = 1000  # neurons on each side


_RANDOM = {"wiring": "random", "probability": 0.02}
_ADEX = {
    "nestml": str(Path(sys.prefix, "models/neurons/aeif_cond_exp_neuron.nestml")),
    "solver": "rk4",
    "I_e": 900.0,
    "tau_syn_exc": "5ms",
    "tau_syn_inh": "10ms",
    "initial": {"V_m": {"uniform": [-70, -50]}},
}
ADEX_NETWORK = {
    "model": {"dt": "0.1ms"},
    "populations": {
        "E": {"size": 3200, **_ADEX},
        "I": {"size": 800, "role": "inhibitory", **_ADEX},
    },
    "projections": {
        "E->all": {"receptor": "excitatory", "weight": 6, **_RANDOM},
        "I->all": {"receptor": "inhibitory", "weight": -67, **_RANDOM},
    },
}


def options(work: str, neurons: int, seconds: int, means_every: str = "") -> dict[str, Any]:
    """For ``pynn_net.run``. Rest starts from perfect modules, and training from random weights."""
    rest = [{"kind": "rest", "duration": f"{seconds}s"}]
    training = [{"kind": "training", "epochs": seconds, "order": "alternating"}]
    frozen = [{"kind": "plasticity", "on": False}]
    stimuli = {"epochs": seconds // 2, "stimulus": "500ms", "pause": "1500ms", "drive": 0.5}
    delays = {"rules.all->all.delay": {"uniform": ["1ms", "8ms"]}}
    experiment, settings = {
        "rest": ("two-memories", {"phases": rest, "weights.start": "modules"}),
        "training": ("two-memories", {"phases": training}),
        "delays": ("two-memories", {"phases": training, **delays}),
        "vogels": ("vogels", {"phases": rest}),
        "untrained": ("yang-la-camera", {"phases": frozen + rest}),
        "learning": ("yang-la-camera", {"phases": [{"kind": "training", **stimuli}]}),
        "adex": (ADEX_NETWORK | {"phases": rest}, {}),
    }.get(work, (work, {"phases": training}))
    record = {"record": {"block_means_every": means_every} if means_every else {}}
    return {"experiment": experiment, "neurons": neurons, "settings": settings | record}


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


def closed_loop(rounds: int) -> Any:
    """Rounds of 1 ms, which leave only what a round costs by itself, early and late in a loop."""
    cue, times = [{"kind": "cue", "memory": 0, "duration": "1ms"}], []
    with tempfile.TemporaryDirectory() as folder:
        pynn_net.run({"phases": cue}, folder, figures=False, progress=False)
        for _ in range(rounds):
            start = time.perf_counter()
            pynn_net.resume(folder, phases=cue, figures=False, progress=False)
            times.append(time.perf_counter() - start)
    return {"early": median(times[:20]), "late": median(times[-20:])}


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
