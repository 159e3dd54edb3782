"""A run that starts from another knows which weights those were, and continues its network."""

import json
import shutil

import numpy as np
import pytest

import pynn_net
from pynn_net import PynnNetError, Stopped
from pynn_net.api import describe
from pynn_net.simulation.preflight import Options
from pynn_net.simulation.request import Request
from pynn_net.simulation.tasks import Task, perform
from pynn_net.store.manifest import checksum_of_keys
from tests.helpers import assert_same_run, command, rest, run, run_tables, training

CHILD = {"phases": [rest("300ms")], "seed": 2}


def source_at(folder, epochs=1, **tables):
    return run_tables(folder, [training(epochs), rest("200ms")], {"force": True}, **tables)


def test_child_runs_again_from_the_same_weights_or_not_at_all(tmp_path):
    source = source_at(tmp_path / "source")
    child = run(CHILD, tmp_path / "child", from_run=source)
    origin, file = child.manifest.origin, child.folder / "experiment.toml"
    assert (origin.folder, origin.time, origin.seeds) == (str(source.folder), 1200, [1])

    pynn_net.resume(source.folder, rest="5s", figures=False, progress=False)
    assert_same_run(run(file, tmp_path / "after lengthening"), child)
    source_at(source.folder)
    assert_same_run(run(file, tmp_path / "after making it again"), child)
    edited = file.with_name("edited.toml")
    edited.write_text(file.read_text().replace("from_run =", 'from_time = "0s"\nfrom_run ='))
    with pytest.raises(PynnNetError, match=r"\[weights.source\] has 1200ms"):
        run(edited, tmp_path / "never")

    changed = source_at(source.folder, seed=5)
    with pytest.raises(PynnNetError, match=r"no longer holds the weights of 1200ms .* give --from"):
        run(file, tmp_path / "never")
    anew = run(file, tmp_path / "anew", from_run=changed)
    assert anew.manifest.origin.sha256 != origin.sha256


def as_released(folder, *lacking):
    """As earlier releases stored a run, without [weights.source] and perhaps without more."""
    content = json.loads((folder / "run.json").read_text())
    before, _, after = content["experiment"].partition("[weights.source]")
    content["experiment"] = before + after[after.index("\n[") :]
    for key in lacking:
        del content[key]
    content["checksum"] = checksum_of_keys(content)
    (folder / "run.json").write_text(json.dumps(content))
    (folder.parent / "sweep.json").unlink(missing_ok=True)


@pytest.mark.slow
@pytest.mark.parametrize("is_of_a_release", [False, True])
def test_sweep_does_not_mix_two_sources(tmp_path, is_of_a_release):
    def sweep(*seeds):
        options = {"from_run": tmp_path / "source", "jobs": 1, "progress": False}
        return pynn_net.sweep(CHILD, tmp_path / "sweep", seeds=seeds, **options)

    source_at(tmp_path / "source")
    sweep(2)
    if is_of_a_release:
        as_released(tmp_path / "sweep/seed=2")
    source_at(tmp_path / "source", epochs=2)
    for seeds in ([3], [2, 3]):
        with pytest.raises(PynnNetError, match="started from other weights"):
            sweep(*seeds)
    source_at(tmp_path / "source")
    assert sweep(3)["seed"].tolist() == [2, 3]
    as_released(tmp_path / "sweep/seed=3", "origin")
    with pytest.raises(PynnNetError, match="seed=3 started from other weights"):
        sweep(2, 3)


def warnings_for(caplog, source, **tables):
    caplog.clear()
    Request(CHILD | tables, from_run=source).audited()
    return caplog.messages


def test_each_run_of_a_chain_has_noise_and_stimuli_of_its_own(tmp_path):
    tables = {"phases": [training(8, stimulus="30ms", pause="20ms")]}
    runs = [run(tables, tmp_path / "0")]
    for number in (1, 2):
        runs.append(run(tables, tmp_path / str(number), from_run=runs[-1]))
        shutil.rmtree(runs[-2].folder)
    assert [each.seed for each in runs] == [1, 1_000_001, 2_000_001]
    assert len({tuple(each.stimulus_memories) for each in runs}) == 3
    assert describe(tables, from_run=runs[-1], seed=7).seed == 7


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """A circuit with files of its own, whose phases have set, silenced and frozen things."""
    folder = tmp_path_factory.mktemp("trained")
    np.save(folder / "w.npy", np.eye(10, 4) * -0.5)
    tables = {
        "network": {"excitatory": 20, "hebbian": 10, "anti_hebbian": 4},
        "memories": {"count": 4},
        "model": {"g_exc": 80, "a_plus": 4.0},
        "neuron": {"nestml": "adapting_neuron", "tau_slow": "300ms"},
        "rules": {"H->all": {"learning_rate": 0.002}, "A->E": {"plastic": False}},
        "populations": {"X": {"size": 4, "eta": 0.5}},
        "projections": {"X->H": {"receptor": "hebbian", "weight": "w.npy"}},
        "inputs": {"wave": {"kind": "sine", "to": "X", "frequency": "5Hz", "amplitude": 0.1}},
        "record": {"snapshots": ["50ms"]},
    }
    settings = {"model.g_hebb": 300, "model.g_anti": 150, "inputs.wave.amplitude": 0.3}
    phases = [
        rest("100ms"),
        {"kind": "set", "settings": settings},
        {"kind": "silence", "neurons": ["3-5", 9]},
        {"kind": "plasticity", "on": False},
        rest("100ms"),
        {"kind": "silence", "neurons": [9], "on": False},
        rest("100ms"),
    ]
    stored = run_tables(folder / "run", phases, **tables)
    (folder / "w.npy").unlink()
    shutil.rmtree(stored.folder / "models")
    return stored


def computed(circuit):
    parts = [(x.neuron.behaviour, x.values) for x in circuit.populations.values()]
    rules = {
        (x.pre, post): x.rule and (x.rule.definition.behaviour, x.rule.values, x.rule.plastic)
        for x in circuit.projections.values()
        for post in x.post
    }
    return parts, rules, circuit.inputs


def test_phases_alone_continue_the_network_that_was_trained(trained, tmp_path, caplog):
    cue = {"kind": "cue", "neurons": ["0-9"], "duration": "200ms"}
    child = run({"phases": [cue]}, tmp_path / "child", from_run=trained)
    assert computed(child.experiment.circuit_at(0)) == computed(trained.experiment.circuit_at(300))
    np.testing.assert_array_equal(child.memories, trained.memories)
    np.testing.assert_array_equal(child.weights[-1], trained.weights[-1])
    assert {*range(10)} - {*child.spike_neurons} == {3, 4, 5} and not caplog.messages
    assert_same_run(run(child.folder / "experiment.toml", tmp_path / "again"), child)
    early = describe(CHILD, from_run=trained, from_time="50ms")
    assert (
        computed(early.circuit) == computed(trained.experiment.circuit) and len(early.phases) == 1
    )


def test_what_the_new_experiment_names_goes_first(trained):
    settings = {"model.g_hebb": 500, "model.learning_rate": 0.001, "rules.H->E.plastic": False}
    own = {"memories": {"count": 2}, "rules": {"E->all": {"nestml": "triplet_synapse"}}}
    new = describe(CHILD | own, from_run=trained, settings=settings | {"populations.X.eta": 0.2})
    parts, rules, _ = computed(new.circuit_at(0))
    assert [parts[0][1][x] for x in ("g_exc", "g_hebb", "g_anti", "tau_slow")] == [
        80,
        500,
        150,
        300,
    ]
    assert parts[3][1]["eta"] == 0.2 and new.memories.count == 2
    assert [rules[("H",), x][1]["learning_rate"] for x in "EA"] == [0.001, 0.001]
    assert [rules[(x,), y][2] for x, y in ("HE", "HA", "AE")] == [False, True, False]


def test_parts_of_the_earlier_circuit_are_left_out_by_name(trained):
    new = describe(CHILD, from_run=trained, settings={"weights.without": ["X"]}).circuit
    assert list(new.populations) == [*"EHA"] and "X->H" not in new.projections and not new.inputs
    with pytest.raises(PynnNetError, match=r"declares no 'wav'. Did you mean 'wave'"):
        describe(CHILD, from_run=trained, settings={"weights.without": ["wav"]})


def test_messages_count_the_phases_as_the_user_does(trained, caplog):
    (warning,) = warnings_for(caplog, trained, phases=[training(1)])
    assert "Plasticity was switched off in" in warning
    with pytest.raises(PynnNetError, match=r"phases\.1: it would do nothing"):
        warnings_for(caplog, trained, phases=[rest("1s"), {"kind": "plasticity", "on": True}])


def test_unfinished_run_is_called_that_wherever_it_is_used(tmp_path, caplog):
    experiment, folder = Request({"phases": [rest("1h")]}).audited(), tmp_path / "stopped"
    with pytest.raises(Stopped):
        perform(Task(experiment, folder), Options(progress=False, should_stop=lambda: True))
    words = f"{folder} is not finished: it has reached "
    assert warnings_for(caplog, folder)[0].startswith(words)
    assert words in command("compare", folder, folder).stderr
    assert words in command("export", folder, "--format", "nwb", "--out", tmp_path / "x").stderr
