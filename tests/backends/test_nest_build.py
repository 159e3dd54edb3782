import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

import pynn_net
from tests.helpers import (
    COMMAND,
    ROOT,
    SHORT,
    command,
    first_voltages,
    run_tables,
    write_experiment,
)
from tests.reference import replay


@pytest.fixture
def own_models(tmp_path):
    shutil.copytree(ROOT / "models", tmp_path / "models")
    return os.environ | {
        "PYNN_NET_MODELS": str(tmp_path / "models"),
        "PYNN_NET_CACHE": str(tmp_path / "cache"),
    }


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.slow
def test_edited_model_is_what_runs_and_two_processes_build_it_once(tmp_path, own_models):
    edit(
        tmp_path / "models/hebbian_inhibitory_synapse.nestml",
        "w_before - change",
        "w_before - 0 * change",
    )
    experiment = write_experiment(tmp_path / "short.toml", SHORT)
    words = [
        [COMMAND, "run", experiment, "--no-figures", "--out", tmp_path / name] for name in "ab"
    ]
    processes = [
        subprocess.Popen(each, env=own_models, stderr=subprocess.PIPE, text=True) for each in words
    ]
    messages = [process.communicate()[1] for process in processes]
    assert [process.returncode for process in processes] == [0, 0], messages
    assert "".join(messages).count("Building the NEST module") == 1
    stored = pynn_net.load(tmp_path / "a")
    change = np.nanmax(np.abs(stored.weights[-1] - stored.weights[0]), axis=0)
    assert np.all((change == 0) == (stored.kinds == 1))


def test_missing_compiler_names_the_package(tmp_path):
    result = command(
        "run", "two-memories", status=1, env=os.environ | {"PATH": str(tmp_path)}, cwd=tmp_path
    )
    assert "apt install g++" in result.stderr


def test_guards_of_the_model_hold(nest_sim):
    with pytest.raises(ValueError, match="tau_m"):
        nest_sim.Population(1, nest_sim.QIF(tau_m=-1.0))


STOCK_RUN = """
import sys, pathlib, nest, numpy as np, rebuild
cells = rebuild.build_network(pathlib.Path("."))
given = np.load("given.npz")
cells.set(v=given["v"].tolist())
recorder = nest.Create("spike_recorder")
nest.Connect(cells, recorder)
nest.Simulate(1001.0)
for memory in (0, 1, 0):
    for drive, duration in ((given["drive"], 800.0), (0, 200.0)):
        cells.set(i_offset=(drive * given["memories"][memory]).astype(float).tolist())
        nest.Simulate(duration)
nest.Simulate(1000.0)
synapses = nest.GetConnections(cells, cells).get(["source", "target", "w", "pre_step"])
np.savez("result.npz", **recorder.events, **synapses)
"""


def test_rebuilt_export_and_tuned_build_agree(tmp_path, stock_build):
    tuned = run_tables(tmp_path / "run", model={"noise_std": 0.0})
    folder = tmp_path / "export"
    command("export", tuned.folder, "--format", "sonata", "--snapshot", "0s", "--out", folder)
    (folder / "build").symlink_to(stock_build)
    given = {"v": first_voltages(tuned.experiment), "drive": (np.pi * 50 * 0.02) ** 2}
    np.savez(folder / "given.npz", memories=tuned.memories, **given)
    command("-c", STOCK_RUN, program=[sys.executable], cwd=folder)
    stock = dict(np.load(folder / "result.npz"))

    order = np.lexsort((stock["senders"], stock["times"]))[: np.sum(stock["times"] <= 5000)]
    np.testing.assert_array_equal(stock["times"][order], tuned.spike_times)
    np.testing.assert_array_equal(stock["senders"][order] - 1, tuned.spike_neurons)

    # A stock weight is current only up to its source's last spike, and before a tie is seen.
    post, pre = stock["target"] - 1, stock["source"] - 1
    moments = np.unique(stock["pre_step"])
    matrices = replay(
        tuned.weights[0], tuned.kinds, tuned.spike_times, tuned.spike_neurons, moments
    )
    expected = np.array(matrices)[np.searchsorted(moments, stock["pre_step"]), post, pre]
    is_tie = np.isin(stock["pre_step"] * 100 + post, tuned.spike_times * 100 + tuned.spike_neurons)
    assert np.mean(is_tie) < 0.5
    np.testing.assert_allclose(stock["w"][~is_tie], expected[~is_tie], rtol=0, atol=1e-9)
