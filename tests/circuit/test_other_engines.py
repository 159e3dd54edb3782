"""A circuit with delays and inputs, on NESTML's stock generator, on Brian2, and rebuilt."""

import re
import sys
import tomllib

import numpy as np
import pytest

from pynn_net import locations
from tests import random_circuits
from tests.circuit.test_random_circuits import described
from tests.helpers import ROOT, command, rest, run, seeds, training

pytestmark = pytest.mark.slow


def with_the_paper_neuron(seed):
    tables = random_circuits.tables(seed, has_own_rules=False)
    for projection in tables["projections"].values():
        if "nestml" in projection:  # which the stock generator refuses
            for key in ("delay", "normalise_every", "normalise_by"):
                projection.pop(key, None)
    for population in tables["populations"].values():
        population.pop("nestml", None), population.pop("jump", None)
    return tables


def assert_same_spikes(tuned, other):
    assert len(tuned.spike_times) > 30
    np.testing.assert_array_equal(other.spike_times, tuned.spike_times)
    np.testing.assert_array_equal(other.spike_neurons, tuned.spike_neurons)
    for name, each in tuned.projections.items():
        np.testing.assert_allclose(other.projections[name].weights[-1], each.weights[-1], atol=1e-9)


def test_stock_generator_fires_the_same_spikes(tmp_path):
    experiment = described(with_the_paper_neuron(2), tmp_path)
    tuned = run(experiment, tmp_path / "tuned")
    assert max(each.delays.max() for each in tuned.projections.values()) > 5
    stock = run(experiment, tmp_path / "stock", settings={"model.generator": "stock"})
    assert_same_spikes(tuned, stock)


@pytest.mark.usefixtures("brian2_in_numpy")
@pytest.mark.parametrize("seed", seeds(quick=0, slow=5, long=10))
def test_brian2_fires_the_same_spikes(tmp_path, seed):
    experiment = described(random_circuits.tables(seed), tmp_path)
    tuned, other = (run(experiment, tmp_path / x, backend=x) for x in ("nest", "brian2"))
    assert_same_spikes(tuned, other)
    np.testing.assert_allclose(other.voltage.values, tuned.voltage.values, atol=1e-6)


SHIPPED = sorted([*locations.EXAMPLES.glob("*.toml"), *locations.OTHER_LABS.glob("*.toml")])


def brief_and_noiseless(path):
    """Some hundred steps of each kind of phase, and a tenth of the largest network."""
    text = path.read_text()
    for file in path.parent.iterdir():
        text = text.replace(f'"{file.name}"', f'"{file}"')
    tables = tomllib.loads(text) | {"claims": [], "record": {}}
    is_the_papers = "populations" not in tables or "network" in tables
    if is_the_papers:
        tables["model"] = {"noise_std": 0.0}
    for population in tables.get("populations", {}).values():
        population |= {} if "nestml" in population else {"noise_std": 0.0}
        population["size"] //= 10 if population["size"] >= 1000 else 1
    span = "60ms" if path.parent == locations.OTHER_LABS else "300ms"
    brief = {
        "rest": rest(span),
        "training": {"epochs": 2, "stimulus": span, "pause": "10ms"},
        "cue": {"duration": span, "repeats": 1, "pause": "10ms"},
        "repeat": {"times": 1},
    }
    brief["present"] = brief["training"]

    def shortened(phase):
        inner = {"phases": list(map(shortened, phase["phases"]))} if "phases" in phase else {}
        return phase | brief.get(phase["kind"], {}) | inner

    return tables | {"phases": list(map(shortened, tables["phases"]))}


@pytest.mark.usefixtures("brian2_in_numpy")
@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_brian2_fires_the_same_spikes_in_the_examples(tmp_path, path):
    experiment = described(brief_and_noiseless(path), tmp_path)
    assert_same_spikes(*(run(experiment, tmp_path / x, backend=x) for x in ("nest", "brian2")))


@pytest.mark.usefixtures("brian2_in_numpy")
def test_brian2_fires_the_same_spikes_with_the_tutorials_rule(tmp_path):
    (rule,) = re.findall(r"```nestml\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.S)
    (tmp_path / "pairs.nestml").write_text(rule)
    tables = {"model": {"noise_std": 0.0}, "phases": [training(2)]}
    tables["rules"] = {"E->E": {"nestml": tmp_path / "pairs.nestml"}}
    assert_same_spikes(*(run(tables, tmp_path / x, backend=x) for x in ("nest", "brian2")))


REBUILT = """
import pathlib, nest, numpy as np, rebuild
cells = rebuild.build_network(pathlib.Path("."))
cells.set(v=np.load("v.npy").tolist())
recorder = nest.Create("spike_recorder")
nest.Connect(cells, recorder)
nest.Simulate(500.0)
np.savez("spikes.npz", **recorder.events)
"""


def test_rebuilt_export_fires_the_same_spikes(tmp_path, stock_build):
    """It has the paper's four files, whose build the tests share."""
    tables = with_the_paper_neuron(4) | {
        "network": {},
        "model": {"noise_std": 0.0, "eta_mean": 0.05},
        "inputs": {},
    }
    tables |= {"phases": [{"kind": "rest", "duration": "500ms"}]}
    size = 100 + sum(each["size"] for each in tables["populations"].values())
    tables["projections"] = {x: y for x, y in tables["projections"].items() if "all" not in x}
    tables["projections"]["P0->E"] = {
        "receptor": "excitatory",
        "weight": 0.05,
        "delay": {"uniform": ["1ms", "9ms"]},
        "counted": False,
    }
    tables["record"] = {"voltage": list(range(size))}
    stored, folder = run(described(tables, tmp_path), tmp_path / "run"), tmp_path / "export"
    command("export", stored.folder, "--format", "sonata", "--snapshot", "0s", "--out", folder)
    (folder / "build").symlink_to(stock_build)
    np.save(folder / "v.npy", stored.voltage.values[0])
    command("-c", REBUILT, program=[sys.executable], cwd=folder)
    spikes = np.load(folder / "spikes.npz")
    assert len(stored.spike_times) > 200
    expected = zip(stored.spike_times, stored.spike_neurons + 1, strict=True)
    assert sorted(zip(spikes["times"], spikes["senders"], strict=True)) == list(expected)
