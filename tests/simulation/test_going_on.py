"""Phases are added wholly or not at all, replace nothing, and a full disk is called that."""

import errno
import os
import shutil

import h5py
import numpy as np
import pytest

import pynn_net
from pynn_net import PynnNetError, Stopped
from pynn_net.simulation.preflight import Options
from pynn_net.simulation.resuming import resume
from pynn_net.system import locks
from tests.helpers import assert_same_run, rest, run, training

QUIET = {"figures": False, "progress": False}
DAMAGE = {"kind": "damage", "blocks": ["all->all"]}
SPLIT = {"kind": "set", "settings": {"rules.E->E.a_plus": 4}}  # of a part of E->all
BLOW_UP = {"kind": "set", "settings": {"model.g_exc": 1e308}}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    tables = {"network": {"excitatory": 12, "hebbian": 3, "anti_hebbian": 3}}
    tables |= {"phases": [training(2)], "record": {"block_means_every": "1s"}}
    return run(tables, tmp_path_factory.mktemp("original") / "run")


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original.folder, tmp_path / "run")


def stop_while_adding(folder, phases):
    with pytest.raises(Stopped, match="pynn-net resume"):
        resume(folder, None, Options(progress=False, should_stop=lambda: True), phases)


def test_damage_at_the_old_end_keeps_the_weights_before_and_after(original, folder, tmp_path):
    child = run({"phases": [rest("100ms")]}, tmp_path / "child", from_run=folder)
    pynn_net.resume(folder, phases=[DAMAGE | {"value": 0.25}], **QUIET)
    stored = pynn_net.resume(folder, phases=[DAMAGE | {"value": 0.5}, rest("1s")], **QUIET)
    assert stored.snapshot_times.tolist() == [0, 2000, 2000, 2000, 3000]
    np.testing.assert_array_equal(stored.weights[1], original.weights[1])
    assert [np.nanmax(np.abs(stored.weights[x])) for x in (2, 3)] == [0.25, 0.5]
    assert stored.snapshot_at(2000) == 3
    means = stored.block_means.blocks["E->E within"]
    assert stored.block_means.times.tolist() == [0, 1000, 2000, 2000, 2000, 3000]
    assert means[2:5].tolist() == [original.block_means.blocks["E->E within"][2], 0.25, 0.5]
    assert_same_run(run(child.folder / "experiment.toml", tmp_path / "again"), child)


@pytest.mark.parametrize("first", [[], [DAMAGE, SPLIT, training(1)]])
def test_phases_in_which_the_model_fails_are_dropped(original, folder, tmp_path, first):
    with pytest.raises(PynnNetError, match=r"non-finite.*are dropped, and .* ends at 2s"):
        failing = [*first, BLOW_UP, training(1)]
        pynn_net.resume(folder, phases=failing, checkpoint_every="500ms", **QUIET)
    stored = pynn_net.load(folder)
    assert stored.finished
    assert_same_run(stored, original)
    assert stored.experiment == original.experiment
    expected = pynn_net.fork(original, tmp_path / "fork", phases=[training(1)], **QUIET)
    assert_same_run(pynn_net.resume(folder, phases=[training(1)], **QUIET), expected)


def test_repeating_a_stopped_command_adds_its_phases_once(folder):
    stop_while_adding(folder, [rest("20s")])
    assert '"finished": true' not in (folder / "run.json").read_text()  # for scripts that grep
    with pytest.raises(PynnNetError, match=r"has not finished the other phases.*--discard"):
        pynn_net.resume(folder, phases=[rest("2s")], **QUIET)
    assert pynn_net.resume(folder, phases=[rest("20000ms")], **QUIET).duration == 22_000
    assert pynn_net.resume(folder, phases=[rest("20s")], **QUIET).duration == 42_000


def test_command_that_is_stopped_while_it_draws_adds_its_phases_once(folder, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    def stop_while_drawing():
        with pytest.raises(Stopped, match="The run is complete"):
            pynn_net.resume(folder, phases=[rest("1s")], progress=False)

    monkeypatch.setattr("pynn_net.figures.save_figures", interrupt)
    stop_while_drawing()
    fork = pynn_net.fork(folder, tmp_path / "fork", phases=[rest("500ms")], **QUIET)
    assert (fork.duration, fork.manifest.before) == (3500, None)
    assert pynn_net.resume(folder, phases=[rest("1s")], **QUIET).duration == 3000
    stop_while_drawing()
    with pytest.raises(PynnNetError, match=r"are dropped, and .* ends at 4s"):
        pynn_net.resume(folder, phases=[BLOW_UP, training(1)], **QUIET)
    assert pynn_net.resume(folder, phases=[rest("1s")], **QUIET).duration == 5000
    assert len(list(folder.glob("checkpoints/*"))) == 1


def test_stopped_phases_can_be_discarded(original, folder):
    files = {path.relative_to(folder) for path in folder.rglob("*")}
    stop_while_adding(folder, [DAMAGE, rest("200h")])
    assert_same_run(pynn_net.resume(folder, discard=True, **QUIET), original)
    assert {path.relative_to(folder) for path in folder.rglob("*")} == files
    with pytest.raises(PynnNetError, match="no added phases that are unfinished"):
        pynn_net.resume(folder, discard=True, **QUIET)


@pytest.mark.parametrize("way", [pynn_net.resume, pynn_net.fork])
def test_going_on_is_refused_if_the_disk_is_too_small(folder, tmp_path, monkeypatch, way):
    usage = shutil.disk_usage(folder)._replace(free=1e6)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    out = [tmp_path / "fork"] * (way is pynn_net.fork)
    with pytest.raises(PynnNetError, match="MB of disk"):
        way(folder, *out, phases=[rest("100h")], **QUIET)
    assert way(folder, *out, phases=[rest("1s")], **QUIET).duration == 3000


@pytest.mark.parametrize("phases", [[rest("1s")], [SPLIT, rest("1s")]])
def test_full_disk_is_called_that_and_adds_nothing(original, folder, monkeypatch, phases):
    def fail(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fail)
        with pytest.raises(PynnNetError, match=r"No space left.*Make room. Nothing was added"):
            pynn_net.resume(folder, phases=phases, **QUIET)
    assert_same_run(pynn_net.load(folder), original)


def test_run_opens_while_the_user_has_its_files_open(original, folder):
    files = [h5py.File(path) for path in folder.rglob("*.h5")]
    assert_same_run(pynn_net.load(folder), original)
    for file in files:
        file.close()


@pytest.mark.parametrize("number", [errno.ENOLCK, 524])
def test_run_goes_on_where_there_are_no_locks(folder, monkeypatch, number):
    def fail(*_, **__):
        raise OSError(number, "no locks")

    monkeypatch.setattr(locks.FileLock, "acquire", fail)
    assert pynn_net.resume(folder, phases=[rest("1s")], **QUIET).duration == 3000


def sweep(experiment, out, **options):
    return pynn_net.sweep(experiment, out, seeds=2, jobs=1, progress=False, **options)


def test_shard_of_an_edited_experiment_is_refused_before_any_run_is_stored(tmp_path):
    sweep({"phases": [rest("100ms")]}, tmp_path, shard="2/3")  # which has no point of its own
    with pytest.raises(PynnNetError, match="'phases' differs"):
        sweep({"phases": [rest("200ms")]}, tmp_path, shard="0/3")


@pytest.mark.slow
def test_sweep_forks_the_parent_as_it_was_when_it_began(folder, tmp_path):
    later, out = [rest("500ms")], tmp_path / "sweep"
    sweep(later, out, fork=folder, shard="0/2")
    pynn_net.resume(folder, phases=[training(1)], **QUIET)
    with pytest.raises(PynnNetError, match=r"as it was at 2s.*--fork .*copy-of-parent"):
        sweep(later, out, fork=folder, shard="1/2")
    table = sweep(later, out, fork=out / "copy-of-parent", shard="1/2")
    assert [pynn_net.load(out / name).duration for name in table["run"]] == [2500, 2500]


def test_sweep_does_not_replace_a_run_that_lies_where_its_parent_would(folder, tmp_path):
    other = run({"phases": [rest("100ms")]}, tmp_path / "sweep" / "copy-of-parent")
    with pytest.raises(PynnNetError, match="a run that this sweep has not put there"):
        sweep([rest("500ms")], tmp_path / "sweep", fork=folder)
    assert pynn_net.load(other.folder).duration == 100
