import json
import shutil
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import pynn_net
from pynn_net import PynnNetError
from pynn_net.equations import plain_data
from tests.helpers import (
    ROOT,
    assert_goes_on_as,
    assert_replays,
    assert_same_run,
    command,
    edited,
    rest,
    run,
    run_tables,
)

FORMAT_1, FORMAT_2, FORMAT_3 = (Path(__file__).parent / f"format-{x}" for x in (1, 2, 3))
FORK, CAPTURE = (Path(__file__).with_name(x) for x in ("fork-3", "capture-3"))


def version_in(folder):
    return json.loads((folder / "run.json").read_text())["format_version"]


def test_what_load_gives(two_memories):
    stored = pynn_net.load(str(two_memories.folder))
    assert stored.snapshot_times.tolist() == [0, 20_000, 40_000, 60_000] and stored.finished
    assert np.all(np.diff(stored.spike_times) >= 0) and len(stored.spike_times) == len(
        stored.spike_neurons
    )
    assert stored.kinds.tolist() == [0] * 80 + [1] * 10 + [2] * 10
    assert (
        stored.memories.dtype == bool
        and stored.memories.shape == (2, 100)
        and stored.eta.shape == (100,)
    )
    weights = stored.weights[0]
    assert np.array_equal(np.isnan(weights), np.eye(100))
    assert np.nanmin(weights[:, :80]) >= 0 >= np.nanmax(weights[:, 80:])
    assert stored.seed == 1 and {"pynn-net", "nest-simulator", "nestml", "PyNN"} <= set(
        stored.versions
    )


def test_loading_analysis_and_figures_import_no_simulator(two_memories):
    script = (
        "import sys, pynn_net, pynn_net.analysis, pynn_net.figures;"
        "pynn_net.load(sys.argv[1]).to_neo();"
        "print({'nest', 'brian2', 'pyNN', 'pynestml'} & set(sys.modules))"
    )
    assert command("-c", script, two_memories.folder, program=[sys.executable]).stdout == "set()\n"


def test_neo_block(two_memories):
    segment = two_memories.to_neo().segments[0]
    train = segment.spiketrains[85]
    np.testing.assert_array_equal(
        train.magnitude, two_memories.spike_times[two_memories.spike_neurons == 85]
    )
    assert (train.annotations["kind"], train.annotations["memories"]) == ("H", [1])
    assert len(segment.epochs[0]) == 35 and segment.analogsignals[0].shape == (60_001, 2)


def test_stored_experiment_file_runs_it_again(tmp_path, two_memories):
    assert_same_run(two_memories, run(two_memories.folder / "experiment.toml", tmp_path / "again"))


def test_format_1_opens_whole_and_resumes(tmp_path):
    """Every later release must pass this with the folder as it is."""
    stored = pynn_net.load(FORMAT_1)
    assert version_in(stored.folder) == 1 and stored.experiment.network.counts == (6, 2, 2)
    assert stored.snapshot_times.tolist() == [0, 1000, 2500]
    assert stored.stimulus_times.tolist() == [[200, 1000], [1200, 2000]]
    assert (len(stored.spike_times), stored.spike_times.sum()) == (282, 370285)
    assert stored.voltage.values.shape == (2501, 1) and len(stored.block_means.times) == 6
    assert_replays(stored)
    longer = pynn_net.resume(shutil.copytree(FORMAT_1, tmp_path / "run"), rest="20s", figures=False)
    assert longer.spike_times[-1] > 2500
    assert_replays(longer)


def test_format_1_goes_on_with_the_equations_that_made_it(tmp_path, monkeypatch):
    unbroken = run(
        FORMAT_1 / "experiment.toml",
        tmp_path / "whole",
        rest="20s",
        settings={"record.snapshots": ["1s", "2500ms"]},
    )
    models = shutil.copytree(ROOT / "models", tmp_path / "models")
    (models / "qif_neuron.nestml").write_text(
        edited("qif_neuron", ("v * v + eta", "v * v + 1 + eta"))
    )
    monkeypatch.setenv("PYNN_NET_MODELS", str(models))
    folder = shutil.copytree(FORMAT_1, tmp_path / "run")
    assert_goes_on_as(pynn_net.resume(folder, rest="20s", figures=False), unbroken)
    assert version_in(folder) == 4
    assert set(pynn_net.load(FORMAT_1).checkpoint()) <= set(unbroken.checkpoint())


def test_format_2_opens_whole_and_resumes(tmp_path):
    """Every later release must pass this with the folder as it is."""
    stored = pynn_net.load(FORMAT_2)
    assert version_in(stored.folder) == 2
    assert stored.experiment.circuit.populations["E"].values["tau_slow"] == 200
    assert list(stored.projections) == ["E->E", "E->I", "H->all", "A->all"]
    assert (len(stored.spike_times), stored.spike_times.sum()) == (385, 387612)
    assert stored.state["slow"].values.shape == (2011, 2) and len(stored.block_means.times) == 5
    settings = {"record.snapshots": ["1s", "2010ms"]}
    unbroken = run(FORMAT_2 / "experiment.toml", tmp_path / "whole", rest="5s", settings=settings)
    np.testing.assert_array_equal(unbroken.spikes(stop=stored.duration)[0], stored.spike_times)
    longer = pynn_net.resume(shutil.copytree(FORMAT_2, tmp_path / "run"), rest="5s", figures=False)
    assert longer.spike_times[-1] > stored.duration
    assert_goes_on_as(longer, unbroken)


def test_format_3_opens_whole_and_resumes(tmp_path):
    """Every later release must pass this with the folder as it is. Spikes are on their way."""
    stored = pynn_net.load(FORMAT_3)
    assert version_in(stored.folder) == 3 and list(stored.populations) == [*"EHAX"]
    assert len(stored.spike_times) == 204 and set(stored.projections["X->E"].delays) == {12}
    parsed = plain_data.from_json((FORMAT_3 / "parsed_models.json").read_bytes())
    assert {x.source for x in stored.experiment.circuit.definitions} == {x.source for x in parsed}
    # Its Poisson input now has other draws. Without that, 78033e6 went on to these figures.
    phases = [{"kind": "set", "settings": {"inputs.rain.rate": "0Hz"}}, rest("5s")]
    copy = shutil.copytree(FORMAT_3, tmp_path / "run")
    longer = pynn_net.resume(copy, phases=phases, figures=False)
    spikes = len(longer.spike_times), longer.spike_times.sum(), longer.spike_neurons.sum()
    assert spikes == (762, 1_910_842, 9676)
    assert np.nansum(longer.weights[-1]) == pytest.approx(21.239911404416656, abs=1e-11)


def test_released_run_of_ordinary_neurons_goes_on(tmp_path):
    """78033e6 stored neurons without ``started`` one update ahead of the checkpoint's step."""
    sample = Path(__file__).with_name("ordinary-3")
    unbroken = run(sample / "experiment.toml", tmp_path / "whole", rest="300ms")
    longer = pynn_net.resume(shutil.copytree(sample, tmp_path / "run"), rest="300ms", figures=False)
    assert len(longer.spike_times) > 3 * len(pynn_net.load(sample).spike_times)
    np.testing.assert_equal(longer.spikes(), unbroken.spikes())
    np.testing.assert_allclose(longer.weights[-1], unbroken.weights[-1], rtol=0, atol=1e-12)


def test_released_fork_opens_whole_and_forks_again(tmp_path):
    """As 78033e6 wrote it. Delays reach 30 ms, so spikes are on their way at both of its ends."""
    stored = pynn_net.load(FORK)
    assert (len(stored.spike_times), stored.spike_times.sum()) == (140, 94331)
    assert stored.snapshot_times.tolist() == [0, 1205, 1615] and stored.experiment.seeds == [1, 2]
    assert np.nansum(stored.weights[-1]) == pytest.approx(6.769534749339382, abs=1e-12)
    assert stored.spikes(stored.duration - 30)[1].tolist() == [3, 4, 7]
    settings = {"record.snapshots": ["1205ms", "1615ms"]}
    later = {"kind": "cue", "memory": 0, "duration": "500ms"}
    table = tomllib.loads((FORK / "experiment.toml").read_text())
    table["model"]["folder"] = str(FORK / "models")
    whole = table | {"phases": [*table["phases"], later]}
    unbroken = run(whole, tmp_path / "whole", settings=settings)
    parent = shutil.copytree(FORK, tmp_path / "parent")
    assert_goes_on_as(
        pynn_net.fork(parent, tmp_path / "fork", phases=later, figures=False), unbroken
    )


def test_released_capture_opens_whole():
    """As 78033e6 wrote it, of six cells and two spike sources."""
    stored = pynn_net.load(CAPTURE)
    assert (len(stored.spike_times), stored.spike_times.sum()) == (68, 14999)
    assert stored.spike_times[stored.spike_neurons >= 6].tolist() == [20, 300, 450]
    assert list(stored.projections) == ["E->E", "input->E"]
    assert set(stored.projections["input->E"].delays) == {3}
    assert np.nansum(stored.weights[-1]) == pytest.approx(7.946407114107988, abs=1e-12)
    assert stored.voltage.values.sum() == pytest.approx(993.5831391835259, abs=1e-9)
    assert stored.memories.sum(axis=1).tolist() == [3, 3]
    assert stored.experiment.circuit.populations["E"].values["g_exc"] == 20


def test_force_replaces_a_run_and_nothing_else(tmp_path):
    first = run_tables(tmp_path / "run", record={"snapshots": ["1s"]})
    mine = [first.folder / name for name in ("notes.txt", "weights/mine.h5")]
    for path in mine:
        path.write_text("mine")
    with pytest.raises(PynnNetError, match="--force"):
        run_tables(tmp_path / "run", seed=2)
    assert pynn_net.load(first.folder).seed == 1
    with pytest.raises(PynnNetError, match="weights come from"):
        run_tables(tmp_path / "run", options={"force": True, "from_run": first.folder})
    assert run_tables(tmp_path / "run", seed=2, options={"force": True}).seed == 2
    assert (
        all(path.read_text() == "mine" for path in mine)
        and len(list(first.folder.glob("weights/0*"))) == 2
    )


@pytest.mark.parametrize("name", ["run.json", "experiment.toml", "thesis.tex"])
def test_force_leaves_other_folders_alone(tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(PynnNetError, match="not a run"):
        run("two-memories", tmp_path, force=True)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "{}")]


def truncate(path):
    path.write_bytes(path.read_bytes()[:300])


@pytest.mark.parametrize("pattern", ["run.json", "network.h5", "activity/*", "weights/*"])
@pytest.mark.parametrize("harm", [truncate, Path.unlink])
def test_damaged_folder_names_the_file(tmp_path, pattern, harm):
    folder = shutil.copytree(FORMAT_1, tmp_path / "run")
    harm(path := max(folder.glob(pattern)))
    with pytest.raises(PynnNetError, match=path.name):
        stored = pynn_net.load(folder)
        len(stored.spike_times), list(stored.weights)


def test_later_format_asks_for_an_upgrade(tmp_path):
    (tmp_path / "run.json").write_text(json.dumps({"format_version": 5}))
    with pytest.raises(PynnNetError, match="Upgrade"):
        pynn_net.load(tmp_path)
