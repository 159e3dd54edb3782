import numpy as np
import pytest

from pynn_net import PynnNetError, load
from pynn_net.analysis import block_means
from pynn_net.analysis.summary import summarise
from tests.helpers import assert_same_run, rest, run, run_tables, training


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


RAIN = {"kind": "poisson", "to": "E", "sources": 3, "rate": "0.1kHz", "weight": 0.01}
RAIN |= {"receptor": "excitatory"}


def test_stimulus_through_an_input_is_a_higher_rate_of_that_input(tmp_path):
    tables = {"network": {}, "inputs": {"rain": RAIN}}
    cue = {"kind": "cue", "neurons": "E", "duration": "100ms", "drive": "2kHz", "through": "Rain"}
    up, down = ({"kind": "set", "settings": {"inputs.rain.rate": x}} for x in ("2100Hz", "100Hz"))
    cued = run(tables | {"phases": [rest("50ms"), cue, rest("50ms")]}, tmp_path / "cued")
    phases = [rest("50ms"), up, rest("100ms"), down, rest("50ms")]
    assert_same_run(cued, run(tables | {"phases": phases}, tmp_path / "set"))


def test_each_driven_neuron_gets_its_own_rate_through_an_input(tmp_path):
    """Without decay or a spike, s_exc counts a neuron's input."""
    cells = {"size": 60, "g_exc": 0, "tau_exc": "1000h", "eta": -1.0}
    shown = training(1, order=[1], stimulus="2s", pause="0s", drive="1kHz", drive_max="3kHz")
    tables = {"populations": {"E": cells}, "inputs": {"rain": RAIN}}
    tables |= {"phases": [shown | {"through": "rain"}]}
    one, two = (run(tables, tmp_path / str(x), threads=x).checkpoint()["s_exc"] for x in (1, 2))
    rates = one / 0.01 / 3 / 2
    assert np.array_equal(one, two) and np.abs(rates[:30] - 100).max() < 20
    assert 1000 < rates[30:].min() < 1400 and 2800 < rates[30:].max() < 3200


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"through": "rein"}, "through: there is no Poisson input 'rein'.*rain"),
        ({"drive": 5}, 'drive: it raises the rate of rain, so write it like "8kHz"'),
        ({"drive": "1e5kHz"}, "over 10000 spikes in a step"),
        ({"neurons": [85]}, "rain does not reach neuron 85"),
    ],
)
def test_stimulus_that_cannot_go_through_its_input_is_refused(tmp_path, keys, cause):
    cue = {"kind": "cue", "neurons": [0], "duration": "5ms", "through": "rain"} | keys
    with pytest.raises(PynnNetError, match=cause):
        run({"network": {}, "inputs": {"rain": RAIN}, "phases": [cue]}, tmp_path / "run")
