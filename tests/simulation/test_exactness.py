"""Runs against the plain reference implementation, and against the authors' published data."""

import math

import numpy as np
import pytest

from tests import reference
from tests.helpers import (
    SHORT,
    assert_replays,
    assert_same_run,
    first_voltages,
    needs_published,
    published_table,
    rest,
    run,
    run_tables,
    training,
)

DRIVE = (50 * math.pi * 0.02) ** 2


def test_snapshots_equal_a_replay_of_the_spikes(two_memories):
    assert_replays(two_memories)
    assert np.any(np.diff(two_memories.spike_times) == 0), "no same-step spikes were tested"


def test_silent_loser_has_current_weights(tmp_path):
    stored = run("anti-hebbian-only", tmp_path / "run", rest="8s", settings={"phases.1.epochs": 20})
    silent = np.setdiff1d(np.arange(100), stored.spikes(27_000)[1])
    assert len(silent) >= 40
    assert_replays(stored)


def test_snapshot_holds_the_spikes_of_its_own_step(tmp_path):
    times = [f"{ms}ms" for ms in range(1100, 1160)]
    stored = run_tables(tmp_path / "many", record={"snapshots": times})
    assert np.isin(stored.snapshot_times, stored.spike_times).sum() > 5
    assert_replays(stored)
    plain = run_tables(tmp_path / "plain")
    np.testing.assert_array_equal(stored.spike_times, plain.spike_times)
    np.testing.assert_array_equal(stored.spike_neurons, plain.spike_neurons)
    np.testing.assert_array_equal(stored.weights[-1], plain.weights[-1])


@pytest.mark.parametrize(
    ("backend", "model", "changes", "network"),
    [
        ("nest", {}, {}, {}),
        ("nest", {"preset": "as-printed"}, reference.AS_PRINTED, {}),
        ("nest", {"dt": "0.5ms"}, {"dt": 0.5}, {}),
        ("nest", {"tau_m": "25ms", "tau_hebb": "8ms"}, {"tau_m": 25, "taus": (2, 8, 5)}, {}),
        ("nest", {}, {}, {"wiring": "random", "probability": 0.4, "hebbian": 3}),
        pytest.param("brian2", {}, {}, {}, marks=pytest.mark.slow),
        pytest.param(
            "brian2", {"preset": "as-printed"}, reference.AS_PRINTED, {}, marks=pytest.mark.slow
        ),
    ],
)
def test_without_noise_spikes_equal_the_reference(tmp_path, backend, model, changes, network):
    stored = run_tables(
        tmp_path / "run",
        options={"backend": backend},
        model=model | {"noise_std": 0.0},
        network=network,
        record={"voltage": ["0-92"]},
    )
    drive = DRIVE * (changes.get("tau_m", 20) / 20) ** 2

    def drive_at(time):
        epoch = math.ceil(time / 1000) - 2
        is_on = 0 <= epoch < 3 and time - 1000 * (epoch + 1) <= 800
        return drive * stored.memories[epoch % 2] * is_on

    start = stored.weights[0], stored.kinds, stored.eta, first_voltages(stored.experiment)
    steps = round(5000 / stored.dt)
    times, neurons, trace, weights = reference.simulate(*start, drive_at, steps, **changes)
    assert len(times) > 2000
    np.testing.assert_array_equal(stored.spike_times, times)
    np.testing.assert_array_equal(stored.spike_neurons, neurons)
    np.testing.assert_allclose(stored.weights[-1], weights, rtol=0, atol=1e-9)
    np.testing.assert_allclose(stored.voltage.values, trace[:, :93], rtol=0, atol=1e-6)


@pytest.mark.parametrize("threads", [2, 3])
def test_threads_change_nothing(tmp_path, threads):
    tables = {"record": {"voltage": [1, 2, 99], "block_means_every": "300ms"}}
    one = run_tables(tmp_path / "one", **tables)
    assert_same_run(one, run_tables(tmp_path / "more", options={"threads": threads}, **tables))


def test_seeds_differ(tmp_path):
    first, second = (run_tables(tmp_path / f"run{seed}", seed=seed) for seed in (0, 1))
    assert not np.array_equal(first.spike_times, second.spike_times)
    assert not np.array_equal(first.eta, second.eta)


def test_plasticity_off_freezes_weights_but_remembers_spike_times(tmp_path):
    off, on = ({"kind": "plasticity", "on": state} for state in (False, True))
    phases = [training(1), off, training(2), on, *SHORT]
    stored = run_tables(tmp_path / "run", phases, record={"snapshots": ["1s", "3s"]})
    np.testing.assert_array_equal(stored.weights[1], stored.weights[2])
    assert_replays(stored, frozen=(1000, 3000))


def test_history_longer_than_a_synapse_can_count(tmp_path):
    """One neuron fires over 2^16 times while its only source stays silent."""
    cue = {"kind": "cue", "neurons": [0], "duration": "400s", "drive": "400Hz"}
    stored = run_tables(
        tmp_path / "run",
        [cue, rest("10ms")],
        network={"excitatory": 2, "hebbian": 0, "anti_hebbian": 0},
        model={"eta_mean": -1.0, "g_exc": 0.0, "learning_rate": 2e-5, "noise_std": 0.0},
        weights={"start": "modules", "strength": 0.9},
        memories={"count": 1},
    )
    times = stored.spike_times[stored.spike_neurons == 0]
    source = stored.spike_times[stored.spike_neurons == 1]
    assert len(times) > 2**16 and np.all(source < 100)
    synapses = reference.Synapses(stored.weights[0], stored.kinds, f=0.2)
    change = 0.0  # the weight stays far from both bounds, so each update adds rate * L
    for time, neuron in zip(stored.spike_times, stored.spike_neurons, strict=True):
        synapses.last[neuron] = time
        change += 2e-5 * reference.window(0, synapses.last[0] - synapses.last[1], f=0.2)
    assert stored.weights[-1][0, 1] == pytest.approx(0.9 + change, abs=1e-6)


@needs_published
@pytest.mark.parametrize(
    ("folder", "inhibitory", "f", "seconds"),
    [
        ("Fig1/B", [2] * 20, 0.1, (13.333, 40, 100)),
        ("Fig1/D", [2] * 5 + [1] * 10 + [2] * 5, 0.1, (13.333, 40, 100)),
        ("Fig4", [2, 1] * 10, 0.05, (60, 180, 200)),
    ],
)
def test_published_spikes_give_the_published_weights(nest_sim, folder, inhibitory, f, seconds):
    sim, kinds = nest_sim, np.array([0] * 80 + inhibitory)
    neurons, times = published_table(folder, "spikes").T
    neurons, times = neurons.astype(int), np.rint(times * 1000)
    matrices = published_table(folder, "weights_matrices").reshape(-1, 100, 100)
    matrices[:, np.eye(100, dtype=bool)] = np.nan

    # Cells that are held for good spike only when their countdown is set. A step's delay lets
    # that happen in time, and the first lags are put right by moving "time 0" along.
    cells = sim.Population(100, sim.QIF(), initial_values={"steps_to_release": 1e9})
    rules = (sim.ExcitatorySTDP, sim.HebbianInhibitorySTDP, sim.AntiHebbianInhibitorySTDP)
    projections = {}
    for kind in np.unique(kinds):
        rule = rules[kind](weight=np.nan_to_num(matrices[0].T[kinds == kind]), forgetting=f)
        connector = sim.AllToAllConnector(allow_self_connections=False)
        projections[kind] = sim.Projection(cells[kinds == kind], cells, connector, rule)
        projections[kind].initialize(pre_step=2, post_step=2)
    sim.run(1)

    done = 0
    for snapshot, until in zip(matrices[1:], np.rint(np.array(seconds) * 1000), strict=True):
        for time in np.unique(times[(times >= done) & (times < until)]):
            sim.run_until(time)
            countdown = cells.read_local("steps_to_spike")
            countdown[neurons[slice(*np.searchsorted(times, [time, time + 1]))]] = 2
            cells.initialize(steps_to_spike=countdown)
        sim.run_until(until)
        done = until
        for kind, projection in projections.items():
            weights = projection.get("weight", format="array")
            np.testing.assert_allclose(weights, snapshot.T[kinds == kind], rtol=0, atol=2e-4)
