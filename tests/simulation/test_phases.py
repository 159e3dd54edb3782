import numpy as np
import pytest

from pynn_net import PynnNetError, load
from pynn_net.analysis import block_means
from pynn_net.analysis.summary import summarise
from tests.helpers import rest, run, run_tables


def test_a_fragment_brings_back_its_memory_only_after_learning(tmp_path, two_memories):
    phases = [
        rest("1s"),
        {"kind": "cue", "memory": 1, "fraction": 0.25, "duration": "100ms"},
        rest("100ms"),
    ]

    def uncued_share(stored):
        return np.isin(np.arange(50, 80), stored.spikes(1000, 1200)[1]).mean()

    trained = run_tables(tmp_path / "trained", phases, options={"from_run": two_memories.folder})
    apart = run_tables(tmp_path / "apart", phases, weights={"spread": 0.0})
    assert uncued_share(trained) > 0.9 and uncued_share(apart) < 0.5
    assert trained.stimulus_times.tolist() == [[1000, 1100]]


def test_from_takes_weights_and_eta(tmp_path, two_memories):
    stored = run(
        "consolidation",
        tmp_path / "run",
        from_run=two_memories.folder,
        from_time="20s",
        rest="1s",
        seed=9,
    )
    np.testing.assert_array_equal(stored.weights[0], two_memories.weights[1])
    np.testing.assert_array_equal(stored.eta, two_memories.eta)
    with pytest.raises(PynnNetError, match="has 80 E, 10 H and 10 A"):
        run("hebbian-only", tmp_path / "other", from_run=two_memories.folder)
    with pytest.raises(PynnNetError, match="no snapshot at 3s"):
        run("two-memories", tmp_path / "other", from_run=two_memories.folder, from_time="3s")


def test_damage_changes_its_blocks_and_no_other(tmp_path):
    damage = {"kind": "damage", "blocks": ["H->E within"], "value": 0.25, "fraction": 0.5}
    tables = {"weights": {"start": "modules"}, "record": {"snapshots": ["1s"]}}
    hurt = run_tables(tmp_path / "hurt", [rest("1s"), damage, rest("1s")], **tables)
    whole = run_tables(tmp_path / "whole", [rest("2s")], **tables)
    changed = np.abs(hurt.weights[1] - whole.weights[1]) > 0
    block = (hurt.memories.T @ hurt.memories) & np.outer(hurt.kinds == 0, hurt.kinds == 1)
    assert not changed[~block].any() and 0.4 < changed[block].mean() < 0.6
    assert np.all(hurt.weights[1][changed] == -0.25)


def test_recorded_means_equal_those_of_the_snapshots(two_memories):
    means = two_memories.block_means
    assert means.times.tolist() == list(range(0, 60_001, 1000))
    for snapshot, time in enumerate(two_memories.snapshot_times):
        weights, row = two_memories.weights[snapshot], int(time / 1000)
        for block, value in block_means(two_memories, list(means.blocks), snapshot).items():
            assert means.blocks[block][row] == pytest.approx(value, abs=1e-8)
        assert means.network[row] == pytest.approx(np.nanmean(weights), abs=1e-8)
        members = two_memories.memories[1]
        assert means.memories[row, 1] == pytest.approx(
            np.nanmean(weights[np.ix_(members, members)]), abs=1e-8
        )


def test_non_finite_state_stops_the_run(tmp_path):
    with pytest.raises(PynnNetError, match="turned non-finite"):
        run_tables(tmp_path / "run", model={"g_exc": 1e308})
    assert not load(tmp_path / "run").finished


def test_a_finer_step_keeps_the_dynamics(tmp_path):
    summary = summarise(run("two-memories", tmp_path / "run", settings={"model.dt": "0.5ms"}))
    assert summary["E within"] > 0.9 and summary["A between"] > 0.9
    assert 0.3 < summary["resting rate (Hz)"] < 0.65
