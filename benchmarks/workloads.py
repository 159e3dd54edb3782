"""What is timed. ``python -m benchmarks.workloads NAME ARGUMENT...`` prints one result as JSON.

Each measurement has a process of its own, so that none inherits another's memory or caches.
"""

import json
import resource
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


_LIBRARY = Path(sys.prefix, "models")
_RANDOM = {"wiring": "random", "probability": 0.02}
_ADEX = {
    "nestml": str(_LIBRARY / "neurons/aeif_cond_exp_neuron.nestml"),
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
_DELTA = {
    "nestml": str(_LIBRARY / "neurons/iaf_psc_delta_neuron.nestml"),
    "parameters": {"tau_m": "20ms", "E_L": 0, "V_reset": 10, "V_th": 20, "refr_T": "2ms"},
    "initial": {"V_m": 0},
}
_A_TENTH = {"wiring": "random", "probability": 0.1, "delay": "0.8ms"}
# Brunel (2000), with the values of Zenke and Gerstner (2014). It learns too slowly to matter.
BRUNEL_NETWORK = {
    "model": {"dt": "0.1ms"},
    "populations": {
        "E": {"size": 8000, **_DELTA},
        "I": {"size": 2000, "role": "inhibitory", **_DELTA},
    },
    "projections": {
        "E->E": {
            "nestml": str(_LIBRARY / "synapses/stdp_synapse.nestml"),
            "parameters": {"lambda": 1e-9, "alpha": 2.02, "Wmax": 0.3},
            "weight": 0.1,
            **_A_TENTH,
        },
        "E->I": {"weight": 0.1, **_A_TENTH},
        "I->all": {"weight": -0.5, **_A_TENTH},
    },
    "inputs": {
        "rain": {"kind": "poisson", "to": "all", "sources": 1000, "rate": "20Hz", "weight": 0.1}
    },
}
# The sizes of the cortical microcircuit (Potjans and Diesmann 2014).
_MICROCIRCUIT = (20_683, 5834, 21_915, 5479, 4850, 1065, 14_395, 2948)


def options(work: str, neurons: int, seconds: int, means_every: str = "") -> dict[str, Any]:
    """For ``pynn_net.run``. Rest starts from perfect modules, and training from random weights."""
    rest = [{"kind": "rest", "duration": f"{seconds}s"}]
    training = [{"kind": "training", "epochs": seconds, "order": "alternating"}]
    frozen = [{"kind": "plasticity", "on": False}]
    stimuli = {"epochs": seconds // 2, "stimulus": "500ms", "pause": "1500ms", "drive": 0.5}
    assemblies = {"epochs": seconds // 4, "stimulus": "1s", "pause": "3s", "drive": "8kHz"}
    assemblies |= {"kind": "training", "through": "onto_E"}
    delays = {"rules.all->all.delay": {"uniform": ["1ms", "8ms"]}}
    experiment, settings = {
        "rest": ("two-memories", {"phases": rest, "weights.start": "modules"}),
        "training": ("two-memories", {"phases": training}),
        "delays": ("two-memories", {"phases": training, **delays}),
        "vogels": ("vogels", {"phases": rest}),
        "untrained": ("yang-la-camera", {"phases": frozen + rest}),
        "learning": ("yang-la-camera", {"phases": [{"kind": "training", **stimuli}]}),
        "assemblies": ("litwin-kumar-doiron", {"phases": [assemblies]}),
        "brunel": (BRUNEL_NETWORK | {"phases": rest}, {}),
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


def sparse_wiring(name: str) -> Any:
    """3 million synapses among 30,000 cells, with random weights."""
    sim, size = pynn_net.get_simulator("nest"), 30_000
    sim.setup(timestep=1.0)
    number = {"FixedProbability": 100 / size, "FixedTotalNumber": 100 * size}.get(name, 100)
    connector = getattr(sim, f"{name}Connector")(number)
    cells, weights = sim.Population(size, sim.QIF()), RandomDistribution("uniform", (0, 1))
    start = time.perf_counter()
    count = len(sim.Projection(cells, cells, connector, sim.StaticSynapse(weight=weights)))
    return {"seconds": time.perf_counter() - start, "synapses": count}


def microcircuit() -> Any:
    """Builds 300 million static synapses of one weight, in a projection for each pair of layers."""
    cells = {f"P{number}": {"size": size} for number, size in enumerate(_MICROCIRCUIT)}
    wiring = {"wiring": "random", "probability": 3e8 / sum(_MICROCIRCUIT) ** 2}
    synapses = {"receptor": "excitatory", "weight": 0.1, **wiring}
    tables = {
        "populations": cells,
        "projections": {f"{x}->{y}": synapses for x in cells for y in cells},
    }
    sim, start = pynn_net.get_simulator("nest"), time.perf_counter()
    network = pynn_net.build(tables, sim)
    sim.run(1.0)
    return {
        "seconds": time.perf_counter() - start,
        "synapses": sum(map(len, network.projections.values())),
        "bytes": 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
    }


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
