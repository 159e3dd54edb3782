"""Chosen memories, patterns, and the phases ``set`` and ``silence``."""

import json

import numpy as np
import pytest

import pynn_net
from pynn_net import PynnNetError
from pynn_net.api import describe
from pynn_net.schema.parameters import drive_for
from pynn_net.simulation.preflight import Options
from pynn_net.simulation.resuming import resume
from pynn_net.simulation.tasks import Task, perform
from tests import reference
from tests.helpers import (
    assert_same_run,
    command,
    first_voltages,
    mpirun,
    needs_mpi,
    rest,
    run,
    training,
    write_experiment,
)


def change(**settings):
    return {"kind": "set", "settings": settings}


def silence(*neurons, on=True):
    return {"kind": "silence", "neurons": list(neurons), "on": on}


def test_training_shows_the_chosen_memories(tmp_path):
    short = {"stimulus": "1ms", "pause": "0ms"}
    phases = [
        training(40, memories=[3, 1], **short),
        training(3, memories=[2, 0], order="alternating", **short),
        training(5, order=[2, 2, 0], **short),
    ]
    shown = run({"memories": {"count": 4}, "phases": phases}, tmp_path).stimulus_memories.tolist()
    assert set(shown[:40]) == {1, 3} and shown[40:] == [2, 0, 2, 2, 2, 0, 2, 2]


def test_random_patterns_have_their_level_and_overlap_by_chance():
    def patterns(seed, count):
        tables = {"memories": {"count": count, "coding_level": 0.2}, "phases": [rest("1s")]}
        return describe(tables, seed=seed, neurons=1000).lay_out().memories

    many = patterns(1, 40)
    assert {tuple(np.add.reduceat(row, [0, 800, 900], dtype=int)) for row in many} == {
        (160, 20, 20)
    }
    shared = (many.astype(int) @ many.T)[np.triu_indices(40, 1)]
    assert shared.mean() == pytest.approx(0.2 * 200, abs=1) and shared.std() > 3
    assert np.array_equal(patterns(1, 3), many[:3]) and not np.array_equal(patterns(2, 3), many[:3])


def test_set_acts_from_the_next_step_as_the_reference_has_it(tmp_path):
    """Drive, eta and i_offset all add to one term, which the reference is given step by step."""
    cue = {"kind": "cue", "neurons": ["0-29"], "duration": "150ms"}
    phases = [cue, change(neuron={"eta": 2.0, "i_offset": 1.0}), rest("70ms"), cue]
    stored = run({"model": {"noise_std": 0.0}, "phases": phases}, tmp_path / "run")

    def drive_at(time):
        return 3.0 * (time > 150) + drive_for(50) * (np.arange(100) < 30) * (not 150 < time <= 220)

    first = stored.weights[0], stored.kinds, stored.eta, first_voltages(stored.experiment)
    times, neurons, *_ = reference.simulate(*first, drive_at, 370)
    np.testing.assert_array_equal([stored.spike_times, stored.spike_neurons], [times, neurons])


def test_set_changes_one_rule_and_leaves_the_others(tmp_path):
    settings = {"rules.E->I.plastic": False, "rules.H->E.learning_rate": 0, "model.forgetting": 0.3}
    phases = [training(1), change(**settings), training(2)]
    stored = run({"phases": phases, "record": {"snapshots": ["1s"]}}, tmp_path / "run")
    is_e = stored.kinds == 0
    frozen = np.outer(~is_e, is_e) | np.outer(is_e, stored.kinds == 1)
    synapses = reference.Synapses(stored.weights[0], stored.kinds)
    for time in np.unique(stored.spike_times):
        synapses.p.f = 0.1 if time <= 1000 else 0.3
        synapses.spike(time, stored.spike_neurons[stored.spike_times == time])
    expected = np.where(frozen, stored.weights[1], synapses.weights)
    np.testing.assert_allclose(stored.weights[2], expected, rtol=0, atol=1e-9)
    assert np.mean(stored.weights[1][frozen] != stored.weights[0][frozen]) > 0.5

    command("export", stored.folder, "--format", "sonata", "--out", tmp_path / "net")
    rules = json.loads((tmp_path / "net/parameters.json").read_text())["rules"]
    assert [(x["block"], x["plastic"], x["parameters"]["forgetting"]) for x in rules[:2]] == [
        ("E->E", True, 0.3),
        ("E->I", False, 0.3),
    ]


def test_drive_follows_a_new_tau_m(tmp_path):
    cue = {"kind": "cue", "neurons": [0], "duration": "2s", "drive": "10Hz"}
    tables = {"model": {"noise_std": 0.0, "eta_std": 0.0}, "weights": {"spread": 0.0}}
    phases = [{"kind": "plasticity", "on": False}, cue, change(model={"tau_m": "40ms"}), cue]
    stored = run(tables | {"phases": phases}, tmp_path)
    counts = [np.sum(stored.spikes(start, start + 2000)[1] == 0) for start in (0, 2000)]
    assert counts == pytest.approx([20, 20], abs=1)


@pytest.mark.parametrize("backend", ["nest", pytest.param("brian2", marks=pytest.mark.slow)])
def test_silence_withholds_exactly_the_spikes_of_its_steps(tmp_path, backend):
    """Without input, the neurons fire on their own time, some of them in every step."""
    tables = {"model": {"i_offset": 30.0, "g_exc": 0, "g_hebb": 0, "g_anti": 0, "noise_std": 0.0}}
    phases = [
        *(silence(3), rest("15ms"), silence("0-59", "H"), rest("25ms")),
        *(silence("20-99", on=False), rest("40ms")),
    ]
    quiet = run(tables | {"phases": phases}, tmp_path / "quiet", backend=backend)
    free = run(tables | {"phases": [rest("80ms")]}, tmp_path / "free")
    times, neurons = free.spike_times, free.spike_neurons
    is_listed = (neurons < 60) | (free.kinds[neurons] == 1)
    withheld = (neurons == 3) | (is_listed & (times > 15) & ((times <= 40) | (neurons < 20)))
    assert {15, 16, 40, 41} <= set(times[is_listed & (neurons >= 20)])
    np.testing.assert_array_equal(quiet.spikes(), [times[~withheld], neurons[~withheld]])
    (expected,) = reference.replay(quiet.weights[0], quiet.kinds, *quiet.spikes(), [80])
    np.testing.assert_allclose(quiet.weights[-1], expected, rtol=0, atol=1e-9)


EVERYTHING = {
    "memories": {"count": 3, "coding_level": 0.3},
    "rules": {"E->E": {"nestml": str(pynn_net.locations.EXAMPLES / "triplet_synapse.nestml")}},
    "phases": [
        training(1, memories=[0, 2], stimulus="100ms", pause="0ms"),
        silence("A", "0-9"),
        change(**{"neuron.eta": 0.5, "model.n_exc": 3, "rules.E->E.tau_pre": "9ms"}),
        training(2, order=[1], stimulus="100ms", pause="0ms"),
        change(**{"rules.H->I.plastic": False, "model.noise_std": 0.03, "neuron.eta": 0.2}),
        silence("0-4", on=False),
        {"kind": "cue", "memory": 1, "duration": "50ms", "repeats": 2, "pause": "50ms"},
    ],
}


def test_protocols_give_one_result_on_threads_and_through_every_stop(tmp_path):
    whole, out = run(EVERYTHING, tmp_path / "whole"), tmp_path / "stopped"
    assert_same_run(run(EVERYTHING, tmp_path / "threads", threads=3), whole)
    stops, options = [], Options(2, "50ms", progress=False, should_stop=lambda: True)
    with pytest.raises(pynn_net.Stopped):
        perform(Task(describe(EVERYTHING), out), options)
    while not (stored := pynn_net.load(out)).finished:
        stops.append(stored.duration)
        try:
            resume(out, None, options)
        except pynn_net.Stopped:
            continue
    assert {100, 300} <= set(stops)
    assert_same_run(stored, whole)


@needs_mpi
def test_protocols_give_one_result_on_ranks(tmp_path):
    path = write_experiment(tmp_path / "a.toml", **EVERYTHING)
    command("run", path, "--no-figures", "--out", tmp_path / "ranks", program=mpirun(3))
    assert_same_run(pynn_net.load(tmp_path / "ranks"), run(path, tmp_path / "alone"))


@pytest.mark.parametrize(
    ("phase", "message"),
    [
        (training(1, memories=[2]), "phases.0.memories: memory 2 is out of range"),
        (training(1, order=[0, 5]), "phases.0.order: memory 5 is out of range"),
        (training(1, order=[0], memories=[0]), "Leave out memories"),
        (training(1, order="randum"), "Did you mean 'random'"),
        (change(**{"model.learning_rat": 0}), "Did you mean 'learning_rate'"),
        (change(**{"model.dt": "2ms"}), "only a parameter of the neuron or a rule"),
        (change(**{"weights.spread": 0}), "a phase can set model.NAME"),
        (change(**{"neuron.tau_m": 30}), "phases.0.settings.neuron.tau_m: '30' has no unit"),
        (change(**{"neuron.tau_m": "5ms"}), "phases.0.settings: dt is too long"),
        (change(**{"neuron.n_exc": -1}), "needs n_exc >= 0"),
        (change(**{"model.w_max": 2, "rules.E->E.w_max": 1}), "another key of this phase"),
        (silence(100), "phases.0.neurons: neuron 100 is out of range"),
    ],
)
def test_mistake_in_a_phase_is_named(phase, message):
    with pytest.raises(PynnNetError, match=message):
        describe({"phases": [phase, rest("1s")]})
