"""``python -m benchmarks.survey CELLS SECONDS`` times every command, function and usual PyNN call.

Its network is none that has been tuned for: sparse, with delays, inputs and two kinds of synapse.
Each cell has the same number of synapses at any size, so that all jobs grow with the size.
"""

import contextlib
import inspect
import io
import json
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

import pynn_net
from pynn_net import analysis
from pynn_net.cli import main
from pynn_net.experiment.paths import paper_experiments
from pynn_net.reproduction.plans import ReproductionPlan, Wishes

Jobs = Iterator[tuple[str, Callable[[], object]]]
_CUE = [{"kind": "cue", "memory": 0, "duration": "1ms"}]
_QUIET: dict[str, Any] = {"figures": False, "progress": False}


def experiment(cells: int, seconds: int) -> dict[str, Any]:
    sparse = {"wiring": "fixed-in-degree", "in_degree": 40}
    return {
        "populations": {
            "P": {"size": cells * 4 // 5, "eta": {"normal": [0, 0.004]}},
            "Q": {"size": cells // 5, "role": "inhibitory"},
        },
        "projections": {
            "P->all": {
                **sparse,
                "nestml": "excitatory_synapse",
                "receptor": "excitatory",
                "weight": {"uniform": [0, 0.3]},
                "delay": {"uniform": ["1ms", "3ms"]},
            },
            "Q->all": {**sparse, "receptor": "hebbian", "weight": -0.3},
        },
        "inputs": {
            "hiss": {"kind": "noise", "to": "P", "deviation": 0.01},
            "rain": {
                "kind": "poisson",
                "to": "Q",
                "rate": "5Hz",
                "weight": 0.02,
                "receptor": "excitatory",
            },
        },
        "memories": {"count": 4},
        "record": {"block_means_every": "1s", "voltage": [0, 1]},
        "phases": [
            {"kind": "training", "epochs": 8},
            {"kind": "cue", "memory": 0, "fraction": 0.5, "duration": "100ms"},
            {"kind": "rest", "duration": f"{seconds}s"},
        ],
    }


def commands(cells: int, seconds: int) -> Jobs:
    Path("e.toml").write_text(tomli_w.dumps(experiment(cells, seconds)))
    Path("more.toml").write_text(tomli_w.dumps({"phases": _CUE}))
    for words in (
        "list",
        "new vogels",
        "run e.toml --dry-run",
        "run e.toml --out run --no-figures",
        "run e.toml --out later --no-figures --from run --rest 1s",
        "fork run more.toml --out fork --no-figures",
        "resume fork --rest 1s --no-figures",
        "plot run",
        "report run",
        "compare run fork",
        "sweep e.toml --seeds 2 --jobs 1 --out sweep",
        "export run --format sonata --out sonata",
        "export run --format nwb --out run.nwb",
        "import sonata --out imported",
    ):
        yield f"pynn-net {words}", partial(_command, words)


def _command(words: str) -> None:
    with contextlib.redirect_stdout(io.StringIO()):
        main(words.split())


def functions() -> Jobs:
    """These work on the run that ``commands`` has stored."""
    for name in analysis.__all__:
        function = getattr(analysis, name)
        if inspect.isfunction(function) and "run" in inspect.signature(function).parameters:
            run = pynn_net.load("run")
            needed: dict[str, dict[str, Any]] = {
                "measure": {"name": "stable"},
                "population_rates": {"groups": run.memories},
                "transitions": {"within": 1000},
            }
            yield name, partial(function, run, **needed.get(name, {}))
    yield "load, and its spikes", lambda: pynn_net.load("run").spike_times
    yield "Run.to_neo", pynn_net.load("run").to_neo
    yield "judge", partial(pynn_net.judge, "run")
    yield "a round of a closed loop", partial(pynn_net.resume, "fork", phases=_CUE, **_QUIET)
    networks, sim = [], pynn_net.get_simulator("nest")
    yield "build", lambda: networks.append(pynn_net.build("e.toml", sim))
    yield "20 calls of perform", lambda: [networks[0].perform(_CUE) for _ in range(20)]


def pynn_calls(size: int, seconds: int) -> Jobs:
    sim, made = pynn_net.get_simulator("nest"), dict[str, Any]()
    uniform = sim.RandomDistribution("uniform", (0, 0.1))

    def connect(name: str, pre: str, connector: Any) -> None:
        made[name] = sim.Projection(made[pre], cells, connector, sim.ExcitatorySTDP(weight=uniform))

    yield "setup", partial(sim.setup, timestep=1.0)
    yield "Population", lambda: made.update(cells=sim.Population(size, sim.QIF(eta=0.01)))
    yield "sources", lambda: made.update(rain=sim.Population(size, sim.SpikeSourcePoisson(rate=5)))
    trains = sim.SpikeSourceArray(spike_times=[[1.0 + x % 900, 950.0] for x in range(size)])
    yield "listed sources", lambda: made.update(listed=sim.Population(size, trains))
    cells, pairs = made["cells"], [(x, x // 2) for x in range(size)]
    yield "a view", lambda: cells[np.arange(0, size, 3)]
    yield "an Assembly", lambda: (cells[: size // 2] + cells[size // 2 :]).set(eta=0.01)
    yield "OneToOneConnector", partial(connect, "one", "rain", sim.OneToOneConnector())
    yield "FromListConnector", partial(connect, "list", "listed", sim.FromListConnector(pairs))
    sparse = sim.FixedProbabilityConnector(50 / size, allow_self_connections=False)
    yield "FixedProbabilityConnector", partial(connect, "own", "cells", sparse)
    yield "inject_into", partial(sim.NoisyCurrentSource(stdev=0.01).inject_into, cells)
    yield "record", lambda: (cells.record("spikes"), cells.record("v", sampling_interval=100.0))
    yield "initialize", partial(cells.initialize, v=uniform)
    yield "run", partial(sim.run, 1000.0 * seconds)
    yield "500 calls of run", lambda: [sim.run(1.0) for _ in range(500)]
    yield (
        "100 calls of set and run",
        lambda: [(cells.set(eta=0.01), sim.run(1)) for _ in range(100)],
    )
    yield "get_spike_counts", cells.get_spike_counts
    yield "get_data", cells.get_data
    yield "Population.get", partial(cells.get, "eta")
    yield "Projection.get", partial(made["own"].get, "weight", "list")
    yield "Projection.set", partial(made["own"].set, weight=uniform)
    yield "Projection.set by distance", partial(made["own"].set, weight="0.1 / (1 + d)")
    yield "capture", partial(pynn_net.capture, "captured", cells, [made["own"]])
    yield "reset", sim.reset


def planning(seconds: int) -> Jobs:
    """Its job grows with the seeds, of which there is one for each ten seconds."""
    wishes = Wishes(settings={"reproduce.seeds": max(1, seconds // 10)})
    plans = (ReproductionPlan(name, Path("paper"), wishes) for name in paper_experiments())
    yield "planning of reproduce", lambda: [plan.trials(None) for plan in plans]


def survey(cells: int, seconds: int) -> dict[str, float]:
    times = {}
    for jobs in (
        commands(cells, seconds),
        functions(),
        pynn_calls(cells, seconds),
        planning(seconds),
    ):
        for name, job in jobs:
            started = time.perf_counter()
            job()
            times[name] = time.perf_counter() - started
    return times


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for folder, size in (("warm-up", (250, 1)), ("timed", map(int, sys.argv[1:]))):
            Path(folder).mkdir()
            with contextlib.chdir(folder):  # the first round pays for imports and caches
                result = survey(*size)
    print(json.dumps(result))
