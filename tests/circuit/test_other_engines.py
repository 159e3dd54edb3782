"""A circuit with delays and inputs, on NESTML's stock generator, on Brian2, and rebuilt."""

import sys

import numpy as np
import pytest

from tests import random_circuits
from tests.circuit.test_random_circuits import described
from tests.helpers import command, run

pytestmark = pytest.mark.slow


def with_the_paper_neuron(seed, has_delayed_rules=False):
    tables = random_circuits.tables(seed)
    for projection in tables["projections"].values():
        if "nestml" in projection and not has_delayed_rules:  # which the stock generator refuses
            projection.pop("delay"), projection.pop("normalise_every", None)
    for population in tables["populations"].values():
        population.pop("nestml", None), population.pop("jump", None)
    return tables


@pytest.mark.parametrize(
    "options",
    [{"backend": "brian2"}, {"settings": {"model.generator": "stock"}}],
    ids=["brian2", "stock"],
)
def test_same_spikes_as_the_tuned_generator(tmp_path, options):
    from brian2 import prefs

    experiment = described(with_the_paper_neuron(2, "backend" in options), tmp_path)
    prefs.codegen.target = "numpy"
    try:
        tuned = run(experiment, tmp_path / "tuned")
        other = run(experiment, tmp_path / "other", **options)
    finally:
        prefs.codegen.target = "auto"
    assert (
        len(tuned.spike_times) > 30 and max(x.delays.max() for x in tuned.projections.values()) > 5
    )
    np.testing.assert_array_equal(other.spike_times, tuned.spike_times)
    np.testing.assert_array_equal(other.spike_neurons, tuned.spike_neurons)
    np.testing.assert_allclose(other.weights[-1], tuned.weights[-1], atol=1e-9)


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
