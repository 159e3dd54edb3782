"""A seed keeps giving its spikes and weights.

But for sparse wiring and the script's random stimuli, the digests of spikes are those of released
commits: 2b94e4e in ``released_results.json`` and 47d2776 in ``released_results_2.json``.
Pin any anew only for a gain, in a commit of its own.
"""

import hashlib
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import pynn_net
from pynn_net.api import describe
from tests.helpers import ROOT, command, library_model, mpirun, needs_mpi, run, signal, trains

FIRST, SECOND = (
    json.loads(Path(__file__).with_name(name).read_text())
    for name in ("released_results.json", "released_results_2.json")
)
RELEASED = FIRST | SECOND["experiments"]


def digest(*arrays):
    # Adding 0 turns -0 into 0, and NaN has more than one pattern of bits.
    plain = (np.ascontiguousarray(np.nan_to_num(each, nan=9) + 0.0) for each in arrays)
    return hashlib.sha256(b"".join(each.tobytes() for each in plain)).hexdigest()[:16]


def digests(stored):
    return {
        "spikes": digest(stored.spike_times, stored.spike_neurons),
        "weights": digest(stored.weights[-1]),
    }


def run_of_case(case, folder):
    options = dict(case["options"])
    if "from" in case:
        source = options["from_run"] = run_of_case(case["from"], folder / "source")
        if options.get("seed", 1) == source.seed:  # which only a run's own file may repeat
            described = describe(case["experiment"], **options).as_table()
            return run(described | {"seed": source.seed}, folder / "run")
    return run(case["experiment"], folder / "run", **options)


@pytest.mark.parametrize("name", RELEASED)
def test_seed_gives_what_it_gave(tmp_path, name):
    assert digests(run_of_case(RELEASED[name], tmp_path)) == RELEASED[name]["digests"]


@pytest.mark.slow
@pytest.mark.usefixtures("brian2_in_numpy")
def test_seed_gives_the_spikes_that_it_gave_on_brian2(tmp_path):
    settings = {"phases.0.duration": "1s", "phases.1.epochs": 3}
    stored = run("two-memories", tmp_path / "run", backend="brian2", settings=settings, rest="2s")
    assert digests(stored)["spikes"] == SECOND["spikes on brian2"]


def resumed_sample(name, folder):
    copy = shutil.copytree(ROOT / "tests/store" / name, folder / name)
    return pynn_net.resume(copy, rest="20s", figures=False, progress=False)


@pytest.mark.parametrize("name", SECOND["resumed samples"])
def test_stored_sample_goes_on_as_it_did(tmp_path, name):
    assert digests(resumed_sample(name, tmp_path)) == SECOND["resumed samples"][name]


def script_with_sources_and_delays(threads):
    sim = pynn_net.get_simulator("nest")
    sim.setup(timestep=0.5, max_delay=8.0, rng_seed=7, threads=threads)
    leaky_type = sim.nestml_cell_type("Leaky", library_model("iaf_psc_exp_neuron"))
    cells = sim.Population(30, sim.QIF(eta=np.linspace(-0.01, 0.02, 30)))
    leaky = sim.Population(9, leaky_type(I_e=np.linspace(200, 420, 9), tau_syn_inh=5.0))
    poisson = sim.Population(12, sim.SpikeSourcePoisson(rate=30.0, start=20.0, duration=900.0))
    listed = sim.Population(2, sim.SpikeSourceArray(spike_times=[[3.0, 40.2, 41.0], [600.0]]))

    def connect(pre, post, synapse, receptor, seed):
        connector = sim.FixedProbabilityConnector(0.5, rng=sim.NumpyRNG(seed))
        return sim.Projection(pre, post, connector, synapse, receptor_type=receptor, counted=True)

    def delays(seed):
        return sim.RandomDistribution("uniform", (0.5, 8.0), rng=sim.NumpyRNG(seed))

    learning = [
        connect(poisson, cells, sim.ExcitatorySTDP(weight=0.2), "excitatory", 1),
        connect(cells, cells, sim.AntiHebbianInhibitorySTDP(weight=-0.1), "anti_hebbian", 2),
    ]
    connect(listed, cells, sim.StaticSynapse(weight=0.9, delay=3.0), "excitatory", 3)
    connect(cells, leaky, sim.StaticSynapse(weight=80.0, delay=delays(4)), "excitatory", 5)
    connect(poisson, leaky, sim.StaticSynapse(weight=-30.0, delay=1.5), "inhibitory", 6)
    connect(leaky, cells, sim.StaticSynapse(weight=-0.2, delay=delays(7)), "hebbian", 8)
    sim.DCSource(amplitude=sim.drive_for(40), start=100.0, stop=500.0).inject_into(cells[:10])
    sim.ACSource(amplitude=2.0, frequency=8.0, start=50.0, stop=950.0).inject_into(cells[10:20])
    sim.NoisyCurrentSource(mean=0.02, stdev=0.1, dt=2.0, stop=800.0).inject_into(leaky)
    sim.StepCurrentSource(times=[200.0, 700.0], amplitudes=[3.0, 0.0]).inject_into(cells[20:])
    cells.record("spikes")
    leaky.record(["spikes", "V_m"])
    sim.run(450.0)
    sim.run(550.0)
    spikes = [np.array(train) for population in (cells, leaky) for train in trains(population)]
    assert sum(map(len, spikes[:30])) > 100 and sum(map(len, spikes[30:])) > 20
    return {
        "spikes": digest(*spikes),
        "weights": digest(*(each.get("weight", format="array") for each in learning)),
        "voltage": digest(signal(leaky, "V_m").magnitude),
    }


@pytest.mark.parametrize("threads", [1, 2])
def test_script_gives_what_it_gave(threads):
    assert script_with_sources_and_delays(threads) == SECOND["script"]


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=[needs_mpi, pytest.mark.long])])
def test_also_on_an_old_processor_and_through_a_resume(tmp_path, ranks):
    options = {"env": os.environ | {"PYNN_NET_MARCH": "x86-64-v2"}}
    options |= {"program": mpirun(ranks)} if ranks > 1 else {}
    command("run", "two-memories", "--rest", "3s", "--out", tmp_path, "--no-figures", **options)
    command("resume", tmp_path, "--rest", "20s", "--threads", 2, "--no-figures", **options)
    assert digests(pynn_net.load(tmp_path)) == RELEASED["two-memories"]["digests"]
