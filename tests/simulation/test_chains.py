"""A run that starts from another knows which weights those were, and says what it undoes."""

import json
import shutil

import pytest

import pynn_net
from pynn_net import PynnNetError, Stopped
from pynn_net.simulation.options import Options
from pynn_net.simulation.request import Request
from pynn_net.simulation.tasks import Task, perform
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


def as_released(folder):
    """As 47d2776 stored a run, with no word on its source but the path."""
    content = json.loads((folder / "run.json").read_text())
    before, _, after = content["experiment"].partition("[weights.source]")
    content["experiment"] = before + after[after.index("\n[") :]
    del content["origin"], content["checksum"], content["checksums"]
    (folder / "run.json").write_text(json.dumps(content))


@pytest.mark.slow
@pytest.mark.parametrize("is_of_the_release", [False, True])
def test_sweep_does_not_mix_two_sources(tmp_path, is_of_the_release):
    def sweep(*seeds):
        options = {"from_run": tmp_path / "source", "jobs": 1, "progress": False}
        return pynn_net.sweep(CHILD, tmp_path / "sweep", seeds=seeds, **options)

    source_at(tmp_path / "source")
    sweep(2)
    if is_of_the_release:
        as_released(tmp_path / "sweep/seed=2")
    source_at(tmp_path / "source", epochs=2)
    for seeds in ([3], [2, 3]):
        with pytest.raises(PynnNetError, match="seed=2 started from other weights"):
            sweep(*seeds)
    source_at(tmp_path / "source")
    assert sweep(3)["seed"].tolist() == [2, 3]


def warnings_for(caplog, source, **tables):
    caplog.clear()
    Request(CHILD | tables, from_run=source).audited()
    return caplog.messages


def test_seed_that_comes_again_is_warned_of(tmp_path, caplog):
    first = source_at(tmp_path / "first")
    second = run(CHILD, tmp_path / "second", from_run=first)
    shutil.rmtree(first.folder)
    assert not warnings_for(caplog, second, seed=3)
    for seed, whose in ((2, ""), (1, "a run that led to ")):
        (warning,) = warnings_for(caplog, second, seed=seed)
        assert warning.startswith(f"The seed, {seed}, is that of {whose}{second.folder}")


def test_silence_and_frozen_rules_that_are_undone_are_warned_of(tmp_path, caplog):
    switches = [{"kind": "silence", "neurons": ["3-5", 9]}, {"kind": "plasticity", "on": False}]
    revival = {"kind": "silence", "neurons": [9], "on": False}
    phases = [rest("100ms"), *switches, rest("100ms"), revival, rest("100ms")]
    source = run_tables(tmp_path / "source", phases, record={"snapshots": ["50ms"]})
    silenced, frozen = warnings_for(caplog, source)
    assert "fire again: 3-5. " in silenced and "learn again: all. " in frozen
    assert not warnings_for(caplog, source, phases=[*switches, rest("1s")])
    assert not warnings_for(caplog, source, weights={"from_time": "50ms"})
    source = source_at(tmp_path / "source", rules={"H->E": {"plastic": False}})
    assert "learn again: H->E. " in warnings_for(caplog, source)[0]


def test_unfinished_run_is_called_that_wherever_it_is_used(tmp_path, caplog):
    experiment, folder = Request({"phases": [rest("1h")]}).audited(), tmp_path / "stopped"
    with pytest.raises(Stopped):
        perform(Task(experiment, folder), Options(progress=False, should_stop=lambda: True))
    words = f"{folder} is not finished: it has reached "
    assert warnings_for(caplog, folder)[0].startswith(words)
    assert words in command("compare", folder, folder).stderr
    assert words in command("export", folder, "--format", "nwb", "--out", tmp_path / "x").stderr
