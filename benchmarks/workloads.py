"""What is timed. ``python -m benchmarks.workloads NAME ARGUMENT...`` prints one result as JSON.

Each measurement has a process of its own, so that none inherits another's memory or caches.
"""

import json
import resource
import sys
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest import mock

from pyNN.random import RandomDistribution

import pynn_net
from pynn_net import ranks
from pynn_net.description.experiment import Experiment
from pynn_net.description.files import read_experiment

MILLION = 1000  # neurons on each side


def experiment(work: str, neurons: int, seconds: int, means_every: str = "") -> Experiment:
    """Rest starts from perfect modules, and training from random weights."""
    settings: dict[str, Any] = {"record": {"block_means_every": means_every} if means_every else {}}
    if work == "rest":
        settings |= {
            "weights.start": "modules",
            "phases": [{"kind": "rest", "duration": f"{seconds}s"}],
        }
    else:
        settings |= {"phases": [{"kind": "training", "epochs": seconds, "order": "alternating"}]}
    return read_experiment("two-memories", settings, neurons=neurons)


def product(work: str, neurons: int, seconds: int, threads: int = 1, means_every: str = "") -> Any:
    """A real run. Its clock covers the first step to the last, with every weight brought up to
    date and the spikes stored; like Brian2's, it leaves out set-up and writing the weights."""
    from pynn_net.simulation import session
    from pynn_net.simulation.protocol import Protocol
    from pynn_net.simulation.recorder import Recorder

    clock = {"run": 0.0, "weights": 0.0, "means": 0.0}

    def timed(owner: Any, method: str, account: str, before: Any) -> Any:
        original = getattr(owner, method)

        def wrapper(*arguments: Any, **options: Any) -> Any:
            before()
            start = time.perf_counter()
            result = original(*arguments, **options)
            clock[account] += time.perf_counter() - start
            return result

        return mock.patch.object(owner, method, wrapper)

    pynn_net.get_simulator("nest")
    from pynn_net.backends.nest.control import state
    from pynn_net.simulation.network import Network

    with (
        tempfile.TemporaryDirectory() as scratch,
        timed(Protocol, "run", "run", lambda: clock.update(weights=0.0, means=0.0)),
        timed(Recorder, "_write_weights", "weights", state.settle),
        timed(Network, "weight_sums", "means", lambda: None),
    ):
        options = session.Options(threads, progress=False)
        out = ranks.on_root(lambda: Path(scratch, "run"))
        session.start(experiment(work, neurons, seconds, means_every), out, "nest", False, options)
        spikes = ranks.on_root(lambda: len(pynn_net.load(out).spike_times))
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "seconds": clock["run"] - clock["weights"],
        "means": clock["means"],
        "spikes": spikes,
        "bytes": peak,
    }


def floor(neurons: int, seconds: int) -> Any:
    """NEST's simplest neuron with no input and no synapse."""
    pynn_net.get_simulator("nest").setup()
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
