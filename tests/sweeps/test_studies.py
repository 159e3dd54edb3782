"""The studies, cut short: their controls do what they say, and one cause that they give is true."""

import runpy

import numpy as np
import pandas
import pytest

import pynn_net
from pynn_net import analysis, locations
from pynn_net.api import describe
from tests import reference
from tests.helpers import rest, run, training

THREE_MODELS = runpy.run_path(str(locations.STUDIES / "three_models.py"))


@pytest.mark.slow
def test_only_local_stimuli_make_a_map(tmp_path):
    settings, measures = {"phases.1.duration": "20s"}, {"map": "contrast(of=E->E)"}
    table = pynn_net.sweep("ring-map", tmp_path, settings=settings, measures=measures)
    local, scattered, none = table["map"]
    assert local > 0.5 and abs(scattered) < 0.2 and abs(none) < 0.2


def test_scattered_stimuli_are_the_arcs_in_another_order():
    arcs = describe("ring-map").lay_out().memories
    scattered = np.loadtxt(locations.STUDIES / "ring-scattered.csv", delimiter=",").astype(bool)
    assert not np.array_equal(arcs, scattered)
    for neurons in np.split(np.arange(200), [160, 180]):
        assert sorted(arcs.T[neurons].tolist()) == sorted(scattered.T[neurons].tolist())


@pytest.mark.slow
def test_repair_of_one_kind_of_inhibition_leaves_the_past_and_the_other_kind(tmp_path):
    settings = {"phases.0.duration": "2s", "record.snapshots": ["2s"]}
    table = pynn_net.sweep("lost-memory", tmp_path / "sweep", rest="2s", settings=settings)
    runs = [pynn_net.load(tmp_path / "sweep" / name) for name in table["run"]]
    blocks = ["A->E within", "A->E between", "H->E within", "H->E between"]
    damaged, h_restored, a_restored = (
        list(analysis.block_means(each, blocks, each.snapshot_at(2000)).values()) for each in runs
    )
    assert a_restored == [0, 1, *damaged[2:]] and h_restored == [*damaged[:2], 1, 0]
    of_fig_3c = run("damage-all-but-ee", tmp_path / "run", rest="4s")
    np.testing.assert_array_equal(runs[0].spike_times, of_fig_3c.spike_times)
    for each in runs:
        np.testing.assert_array_equal(each.spikes(0, 2000), of_fig_3c.spikes(0, 2000))


@pytest.mark.slow
def test_comparison_of_models_takes_the_mechanism_out_of_the_rest_alone(tmp_path):
    small = THREE_MODELS["MODELS"]["Bergoin"]._replace(
        experiment="two-memories", training={"phases": [training(30)]}, memories=2, rest=60
    )
    table = THREE_MODELS["study"]({"small": small}, tmp_path, seeds=1)
    intact, damaged, uncoupled = (row for _, row in table.iterrows())
    assert intact["contrast left"] == pytest.approx(1, abs=0.02)
    assert damaged["contrast left"] == pytest.approx(0.5, abs=0.1)
    assert uncoupled["late recalls per minute"] == 0 < intact["late recalls per minute"]
    untrained = pandas.read_csv(tmp_path / "untrained.csv").iloc[0]
    selective = [
        each["completion from a quarter"] - each["intrusion from a quarter"]
        for each in (intact, uncoupled, untrained)
    ]
    assert min(selective[:2]) > 0.5 and selective[2] < 0.2
    found = pynn_net.compare(tmp_path, "contrast left", by="condition")
    assert found["condition"].tolist() == ["damaged", "no recalls"]


@pytest.mark.long
@pytest.mark.parametrize("name", ["Yang", "Litwin-Kumar"])
def test_each_rival_learns_otherwise_without_its_mechanism(tmp_path, name):
    model = THREE_MODELS["MODELS"][name]
    phases = [training(2, stimulus="500ms", **model.drive)]
    trained = run(model.experiment, tmp_path / "trained", settings={"phases": phases})
    table = THREE_MODELS["after_the_rest"](
        model._replace(memories=1, rest=4), trained, tmp_path / "on"
    )
    assert table["contrast left"].nunique() == 2 + len(model.lesions)


@pytest.mark.parametrize(("hz", "stays_together"), [(50, True), (51, False)])
def test_volley_breaks_up_if_its_cycle_is_no_whole_number_of_steps(tmp_path, hz, stays_together):
    """Here and in the plain reference, which gets noise of its own as a part of its drive."""
    cue = {"kind": "cue", "neurons": ["memory 0"], "drive": f"{hz}Hz", "duration": "800ms"}
    experiment = {"weights": {"start": "modules"}, "model": {"learning_rate": 0}}
    phases = [rest("1s"), cue | {"pause": "200ms", "repeats": 5}]
    stored = run(experiment | {"phases": phases}, tmp_path / "run")
    driven, rng = stored.memories[0], np.random.default_rng(0)

    def drive_at(time):
        noise = rng.normal(0, 0.0632, (100, 10))
        noise = noise[np.arange(100), (np.abs(noise) < 0.0987).argmax(axis=1)]
        is_on = time > 1000 and (time - 1) % 1000 < 800
        return (np.pi * hz * 0.02) ** 2 * driven * is_on + noise / np.sqrt(1 / 20)

    start = stored.weights[0], stored.kinds, stored.eta, np.full(100, -10.0)
    times, neurons, _, _ = reference.simulate(*start, drive_at, 6000)
    for at, fired in ((times, neurons), (stored.spike_times, stored.spike_neurons)):
        share_of_the_drive = driven[fired[at > 1000]].sum() / driven.sum() / 4 / hz
        assert (share_of_the_drive > 0.8) == stays_together
