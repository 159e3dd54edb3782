"""Forks, and phases that are added in place, against runs that were never broken."""

import os
import shutil

import numpy as np
import pytest

import pynn_net
from pynn_net import PynnNetError
from pynn_net.store import writer
from pynn_net.store.opening import read_manifest
from tests import random_circuits
from tests.corpus import MIXED_RULE
from tests.helpers import (
    ROOT,
    assert_goes_on_as,
    assert_same_run,
    command,
    mpirun,
    needs_mpi,
    rest,
    run,
    seeds,
    training,
    write_experiment,
)

QUIET = {"figures": False, "progress": False}
SMALL = {"network": {"excitatory": 12, "hebbian": 3, "anti_hebbian": 3}}
FOLLOWED = {"synapses": [[0, 1], [13, 2], [1, 17]], "synapses_every": "150ms"}
EPOCH = training(1, stimulus="80ms", pause="20ms")
DAMAGE = {"kind": "damage", "blocks": ["all->all"], "fraction": 0.5}


def setting(key, value):
    return {"kind": "set", "settings": {key: value}}


def random_protocol(seed, folder):
    """The paper's network with three kinds of rule, beside a random circuit with inputs."""
    (rule := folder / "mixed.nestml").write_text(MIXED_RULE)
    rng = np.random.default_rng(seed)
    tables = random_circuits.tables(seed, has_noise=True) | SMALL | {"model": {"eta_mean": 1.0}}
    tables["projections"] = {x: y for x, y in tables["projections"].items() if "all" not in x}
    delay = {"uniform": ["1ms", "9ms"]} if seed % 2 else "3ms"
    tables["rules"] = {
        "E->all": {"nestml": str(rule), "delay": delay},
        "H->all": {"normalise_every": "7ms"},
    }
    tables["record"] = {
        "voltage": [0, 13, 19],
        "block_means_every": "5ms",
        "snapshots_every": "5ms",
        "synapses": [[0, 1], [12, 0], [3, 16]],
        "synapses_every": "5ms",
    }

    tables["stimuli"] = {"x": {"file": rng.random((3, 12)).round().tolist(), "to": "E"}}
    for_a_while = {"plastic": bool(seed % 2), "model.g_exc": 20, "inputs.wave.amplitude": 4}

    def some_ms():
        return f"{5 * rng.integers(1, 12)}ms"

    makers = [
        lambda: rest(some_ms()),
        lambda: training(2, stimulus=some_ms(), pause=f"{5 * rng.integers(2)}ms", probability=0.7),
        lambda: {"kind": "cue", "neurons": ["P0", 2], "drive": 5.0, "duration": some_ms()},
        lambda: DAMAGE,
        lambda: {"kind": "plasticity", "on": bool(rng.random() < 0.7)},
        lambda: {"kind": "silence", "neurons": "all", "fraction": 0.6, "on": bool(rng.integers(2))},
        lambda: {"kind": "reseed", "seed": int(rng.integers(100))},
        lambda: setting("model.g_exc", rng.uniform(50, 150)),
        lambda: setting(f"rules.E->{rng.choice(list('EHA'))}.tau", some_ms()),
        lambda: setting(f"rules.H->{rng.choice(list('EHA'))}.plastic", bool(rng.integers(2))),
        lambda: setting("inputs.wave.amplitude", rng.uniform(0, 3)),
        lambda: EPOCH | {"kind": "present", "stimuli": "x", "keep": 0.6, "flip": 0.2},
        lambda: {"kind": "repeat", "times": 2, "phases": [EPOCH, rest("5ms")], "with": for_a_while},
    ]
    chances = np.array([3, 3, 2, 2, 1, 3, 1, 1, 2, 1, 1, 2, 2]) / 24
    phases = [EPOCH, *(makers[x]() for x in rng.choice(len(makers), 24, p=chances)), rest("20ms")]
    return tables, phases, [0, *np.sort(rng.choice(np.arange(1, 26), 6, replace=False)), 26]


def from_a_file(tables, folder):
    """Where a key without effect is no error."""
    return write_experiment(folder / "e.toml", **pynn_net.schema.overrides.plain(tables))


@pytest.mark.parametrize("seed", seeds(quick=1, slow=5, long=24))
def test_random_protocol_cut_and_forked_at_random_places(tmp_path, seed):
    tables, phases, cuts = random_protocol(seed, tmp_path)
    whole = run(from_a_file(tables | {"phases": phases}, tmp_path), tmp_path / "whole")
    part = run(from_a_file(tables | {"phases": phases[: cuts[1]]}, tmp_path), tmp_path / "0")
    for number in range(1, len(cuts) - 1):
        more = {"phases": phases[cuts[number] : cuts[number + 1]], "threads": 1 + number % 3}
        if (seed + number) % 2:
            part = pynn_net.resume(part, **more, **QUIET)
        else:
            parent, part = part.folder, pynn_net.fork(part, tmp_path / str(number), **more, **QUIET)
            shutil.rmtree(parent)
    assert_same_run(part, whole)
    np.testing.assert_array_equal(part.stimulus_memories, whole.stimulus_memories)
    assert part.projections.keys() == whole.projections.keys() and part.finished


@pytest.fixture(scope="module")
def parent(tmp_path_factory):
    tables = SMALL | {"phases": [training(3)], "model": {"eta_mean": 0.1}, "record": FOLLOWED}
    return run(tables, tmp_path_factory.mktemp("parent") / "run", seed=9)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_another_seed_is_new_from_there_on_and_its_file_runs_it_again(parent, tmp_path):
    before, later = contents(parent.folder), [DAMAGE, training(12, stimulus="80ms")]
    same, other, third = (
        pynn_net.fork(parent, tmp_path / str(seed), phases=later, seed=seed, **QUIET)
        for seed in (9, 10, 11)
    )
    assert contents(parent.folder) == before
    np.testing.assert_equal(other.spikes(0, 3000), parent.spikes())
    for a, b in ((same, other), (other, third)):
        assert a.stimulus_memories.tolist() != b.stimulus_memories.tolist()
        assert not np.array_equal(a.weights[2], b.weights[2], equal_nan=True)  # the damage
    again = run(
        other.folder / "experiment.toml", tmp_path / "again", settings={"record.snapshots": ["3s"]}
    )
    assert_same_run(again, other)
    quiet = [
        pynn_net.fork(parent, tmp_path / f"q{x}", phases=[rest("2s")], seed=x, **QUIET)
        for x in (9, 10)
    ]
    assert quiet[0].spike_times.tolist() != quiet[1].spike_times.tolist()  # by the noise alone


def test_chained_epochs_show_both_memories(tmp_path):
    stored = run(SMALL | {"phases": [EPOCH]}, tmp_path)
    for _ in range(11):
        stored = pynn_net.resume(tmp_path, phases=[EPOCH], **QUIET)
    assert len(stored.stimulus_memories) == 12 and set(stored.stimulus_memories) == {0, 1}


@pytest.mark.parametrize("in_place", [False, True])
@pytest.mark.parametrize(("name", "key"), [("format-1", "learning_rate"), ("format-2", "plastic")])
def test_released_formats_go_on_with_other_phases(tmp_path, name, key, in_place):
    """The phases set parts of projections apart, and no old file is rewritten for that."""
    sample = pynn_net.load(shutil.copytree(ROOT / "tests/store" / name, tmp_path / "sample"))
    value = 0.002 if key == "learning_rate" else False
    later = [setting(f"rules.E->H.{key}", value), setting(f"rules.A->E.{key}", value), training(2)]
    if in_place:
        longer = pynn_net.resume(sample, phases=later, **QUIET)
    else:
        longer = pynn_net.fork(sample, tmp_path / "fork", phases=later, **QUIET)
    snapshots = {"record.snapshots": [f"{x}ms" for x in longer.snapshot_times]}
    assert_goes_on_as(
        longer, run(longer.folder / "experiment.toml", tmp_path / "whole", settings=snapshots)
    )
    assert longer.projections.keys() == sample.projections.keys()
    for path in (ROOT / "tests/store" / name).glob("weights/*"):
        assert (longer.folder / "weights" / path.name).read_bytes() == path.read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize("in_place", [False, True])
def test_kill_between_any_two_files_loses_nothing(parent, tmp_path, monkeypatch, in_place):
    later = [DAMAGE, setting("rules.E->E.a_plus", 4.0), EPOCH]
    whole = pynn_net.fork(parent, tmp_path / "whole", phases=later, **QUIET)
    replace, left = os.replace, []

    def copying_replace(source, target):
        replace(source, target)
        left.append(shutil.copytree(folder, tmp_path / str(len(left))))

    folder = tmp_path / "live"
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", copying_replace)
        if in_place:
            pynn_net.resume(shutil.copytree(parent.folder, folder), phases=later, **QUIET)
        else:
            pynn_net.fork(parent, folder, phases=later, **QUIET)
    assert len(left) > 12
    for each in left:
        if read_manifest(each).checkpoint is None:
            with pytest.raises(PynnNetError, match="Repeat the fork, with --force"):
                pynn_net.resume(each, **QUIET)
            pynn_net.fork(parent, each, phases=later, force=True, **QUIET)
        stored = pynn_net.resume(each, **QUIET)
        if stored.duration == parent.duration:
            assert_same_run(stored, parent)
            rested = shutil.copytree(each, tmp_path / f"{each.name}-rested")
            rested = pynn_net.resume(rested, phases=[rest("200ms")], **QUIET)
            np.testing.assert_equal(rested.stimulus_times, parent.stimulus_times)
            stored = pynn_net.resume(each, phases=later, **QUIET)
        np.testing.assert_equal(stored.spikes(), whole.spikes())
        np.testing.assert_equal(list(stored.weights), list(whole.weights))
        np.testing.assert_equal(stored.stimulus_times, whole.stimulus_times)


def test_fork_shares_its_files_or_else_copies_them(parent, tmp_path, monkeypatch):
    linked = pynn_net.fork(parent, tmp_path / "linked", phases=[EPOCH], **QUIET)
    assert (linked.folder / "wiring.h5").samefile(parent.folder / "wiring.h5")

    def refuse(*_):
        raise OSError(18, "Invalid cross-device link")

    monkeypatch.setattr(os, "link", refuse)
    assert_same_run(pynn_net.fork(parent, tmp_path / "copied", phases=[EPOCH], **QUIET), linked)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"phases": []}, "no phases to add"),
        ({"phases": 3}, "phases should be a list"),
        ({"phases": [EPOCH, {"kind": "rest"}]}, r"phases\.1\.duration"),
        ({"phases": [training(1, memories=[5])]}, r"phases\.0\.memories: memory 5"),
        ({"phases": {"phases": [EPOCH], "model": {"g_exc": 1}}}, "cannot take model"),
        ({"phases": {"phases": [EPOCH], "record": {"voltage": [1]}}}, "cannot take record.voltage"),
        ({"phases": {"phases": [EPOCH], "record": {"snapshots": ["1s"]}}}, "1000ms, which is past"),
        ({"phases": [EPOCH], "seed": -1}, "seed"),
        ({"phases": [EPOCH], "settings": {"model.g_exk": 1}}, "g_exc"),
        ({"phases": [DAMAGE], "settings": {"model.g_exc": 1}}, "would do nothing"),
    ],
)
def test_bad_fork_is_refused_and_leaves_nothing(parent, tmp_path, given, cause):
    with pytest.raises(PynnNetError, match=cause):
        pynn_net.fork(parent, tmp_path / "fork", **given)
    assert not (tmp_path / "fork").exists()


def test_what_cannot_be_forked_says_why(parent, tmp_path):
    with pytest.raises(PynnNetError, match="is the run to fork"):
        pynn_net.fork(parent, parent.folder, phases=[EPOCH], force=True)
    with pytest.raises(PynnNetError, match="either a longer rest or more phases"):
        pynn_net.resume(parent, rest="1s", phases=[EPOCH])
    copy = pynn_net.load(shutil.copytree(parent.folder, tmp_path / "copy"))
    writer.RunWriter(copy.folder, copy.manifest).go_on_with(copy.experiment)
    with pytest.raises(PynnNetError, match="is not finished"):
        pynn_net.fork(copy, tmp_path / "fork", phases=[EPOCH])


@pytest.mark.parametrize(
    "program", [None, pytest.param(mpirun(2), marks=needs_mpi)], ids=["one", "mpi"]
)
def test_commands(parent, tmp_path, program):
    options = {"program": program} if program else {}
    later = [DAMAGE, setting("rules.E->E.a_plus", 4.0), training(2)]
    file = write_experiment(tmp_path / "later.toml", later)
    changes = ("--seed", 3, "--set", "phases.2.epochs=1", "--set", "model.g_exc=120")
    command(
        "fork", parent.folder, file, "--out", tmp_path / "fork", *changes, "--no-figures", **options
    )
    command("resume", tmp_path / "fork", "--phases", file, "--no-figures", **options)
    phases = [training(3), {"kind": "reseed", "seed": 3}, setting("model.g_exc", 120)]
    phases += [*later[:2], training(1), *later]
    tables = SMALL | {"model": {"eta_mean": 0.1}, "record": {"snapshots": ["3s", "4s"]} | FOLLOWED}
    whole = run(tables | {"phases": phases}, tmp_path / "whole", seed=9)
    assert_same_run(pynn_net.load(tmp_path / "fork"), whole)
