"""The studies that are scripts, cut short, and the cause that another study gives."""

import runpy

import numpy as np
import pytest

from pynn_net import analysis, locations
from tests import reference
from tests.helpers import made_up_run, rest, run, training


def script(name):
    return runpy.run_path(str(locations.STUDIES / name))


def test_correlations_of_spike_counts(tmp_path):
    spikes = [(time, cell) for time in range(50, 100_000, 200) for cell in (0, 1)]
    spikes += [(time, 2) for time in range(150, 100_000, 200)]
    stored = made_up_run(tmp_path / "run", 100_000, spikes)
    found = script("ring_map.py")["correlations"](stored, np.arange(4), 0)
    np.testing.assert_allclose(found[0], [1, 1, -1, np.nan])


@pytest.mark.slow
def test_only_local_stimuli_make_a_map(tmp_path):
    settings = {"phases.1.duration": "100s", "record.snapshots": []}
    table = script("ring_map.py")["study"](tmp_path, 1, settings)
    last = table.groupby("stimuli").last()
    contrast = last["weight between near neurons"] - last["weight between far neurons"]
    assert contrast["local"] > 0.5 and contrast[["scattered", "none"]].abs().max() < 0.2
    assert (tmp_path / "ring-map.png").exists()


@pytest.mark.slow
def test_comparison_of_models_cues_and_damages_a_fork(tmp_path):
    names = script("two_models.py")
    phases = [training(10, order="alternating"), rest("4s")]
    settings = {"phases": phases, "record.snapshots": ["10s"], "sweep": []}
    models = {"small": names["Model"]("capacity", settings, "50Hz")}
    cues, courses = names["study"](models, tmp_path, 1, later=2)
    assert cues["network"].tolist() == ["small, untrained"] * 3 + ["small"] * 3
    weights = courses.groupby("network")["weight within memories"].first()
    assert weights["small"] == pytest.approx(1, abs=0.02)
    assert weights["small, damaged"] == pytest.approx(0.5, abs=0.1)


@pytest.mark.slow
def test_repair_of_one_kind_of_inhibition_leaves_the_past_and_the_other_kind(tmp_path):
    settings = {"phases.0.duration": "4s", "record.snapshots": ["2s", "3s"], "claims": []}
    whole = run("damage-all-but-ee", tmp_path / "whole", seed=2, settings=settings)
    forks = script("lost_memory.py")["forks_of"](whole, 2000, tmp_path)
    blocks = ["A->E within", "A->E between", "H->E within", "H->E between"]

    def at_the_repair(stored):
        return list(analysis.block_means(stored, blocks, stored.snapshot_at(2000)).values())

    damaged = at_the_repair(whole)
    assert at_the_repair(forks["A restored"]) == [0, 1, *damaged[2:]]
    assert at_the_repair(forks["H restored"]) == [*damaged[:2], 1, 0]
    assert at_the_repair(forks["new noise"]) == damaged
    assert not np.array_equal(forks["new noise"].spike_times, whole.spike_times)
    for fork in forks.values():
        np.testing.assert_array_equal(np.unique(fork.snapshot_times), whole.snapshot_times)
        before = [each.spike_times[each.spike_times <= 2000] for each in (fork, whole)]
        np.testing.assert_array_equal(*before)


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
