"""Stored data is whole, or says that it is not."""

import json
import resource
import shutil
import sys
from pathlib import Path

import h5py
import pytest

import pynn_net
from pynn_net import PynnNetError
from pynn_net.exchange.files import new_path
from tests.helpers import command, run_tables

SAMPLES = [Path(__file__).with_name(f"format-{number}") for number in (1, 2)]


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    record = {"voltage": [0], "snapshots": ["1s"]}
    options = {"checkpoint_every": "2s"}
    return run_tables(tmp_path_factory.mktemp("whole") / "run", record=record, options=options)


def read_everything(folder):
    stored = pynn_net.load(folder)
    return stored.spike_times, stored.state, list(stored.weights), stored.checkpoint()


def lose_a_block(path):
    raw = bytearray(path.read_bytes())
    middle = len(raw) // 2
    assert any(raw[middle : middle + 4096])
    raw[middle : middle + 4096] = bytes(len(raw[middle : middle + 4096]))
    path.write_bytes(raw)


def flip_the_last_bit(path):
    raw = path.read_bytes()
    path.write_bytes(raw[:-1] + bytes([raw[-1] ^ 1]))


@pytest.mark.parametrize("harm", [lose_a_block, flip_the_last_bit])
def test_damage_to_any_file_is_noticed(whole, tmp_path, harm):
    names = sorted(path.relative_to(whole.folder) for path in whole.folder.rglob("*.h5"))
    assert len(names) == 10
    for number, name in enumerate(names):
        folder = shutil.copytree(whole.folder, tmp_path / str(number))
        harm(folder / name)
        with pytest.raises(PynnNetError, match=f"{name} is damaged"):
            read_everything(folder)


def test_weights_of_another_time_are_noticed(whole, tmp_path):
    folder = shutil.copytree(whole.folder, tmp_path / "run")
    first, *_, last = sorted(folder.glob("weights/*"))
    shutil.copyfile(first, last)
    with pytest.raises(PynnNetError, match=f"{last.name} is damaged"):
        pynn_net.resume(folder, rest="2s")
    assert pynn_net.load(folder).manifest == whole.manifest


def test_resume_gives_an_older_run_its_checksums(tmp_path):
    folder = shutil.copytree(SAMPLES[1], tmp_path / "run")
    pynn_net.resume(folder, rest="1s", figures=False, progress=False)
    flip_the_last_bit(folder / "weights/0000000000.h5")
    with pytest.raises(PynnNetError, match="damaged"):
        read_everything(folder)


EDITS = {
    "step": lambda step: step - 10,
    "dt": lambda dt: dt / 2,
    "seed": lambda seed: seed + 1,
    "checkpoint": lambda step: 0,
    "segments": lambda steps: steps[:-1],
    "snapshots": lambda steps: steps[1:],
    "phases": lambda phases: phases[1:],
    "experiment": lambda text: text.replace("\nexcitatory = ", "\nexcitatory = 1"),
}


def edited_copy(source, tmp_path, key, change):
    folder = shutil.copytree(source, tmp_path / key)
    content = json.loads((folder / "run.json").read_text())
    (folder / "run.json").write_text(json.dumps(content | {key: change(content[key])}))
    return folder


@pytest.mark.parametrize("key", EDITS)
@pytest.mark.parametrize("sample", SAMPLES, ids=["1", "2"])
def test_run_json_that_contradicts_its_files(sample, key, tmp_path):
    with pytest.raises(PynnNetError, match="is damaged"):
        read_everything(edited_copy(sample, tmp_path, key, EDITS[key]))


def test_run_json_has_a_checksum_for_what_only_it_says(whole, tmp_path):
    for key, change in {
        "segments": lambda steps: [steps[0], *steps[2:]],
        "models": lambda texts: {x: y.replace("= 400", "= 500") for x, y in texts.items()},
        "checksums": lambda _: {},
    }.items():
        with pytest.raises(PynnNetError, match=r"run.json is damaged .*checksum"):
            pynn_net.load(edited_copy(whole.folder, tmp_path, key, change))
    with_note = edited_copy(whole.folder, tmp_path, "notes", lambda _: ["mine"])
    assert pynn_net.load(with_note).manifest.notes == ["mine"]


@pytest.mark.parametrize(("form", "room"), [("sonata", 1000), ("sonata", 60_000), ("nwb", 60_000)])
def test_export_onto_a_full_disk(whole, tmp_path, form, room):
    result = command(
        *("export", whole.folder, "--format", form, "--out", tmp_path / "out"),
        status=1,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
    )
    assert result.stderr.startswith(f"pynn-net: Writing to {tmp_path / 'out'} failed: File too")
    assert not list(tmp_path.iterdir())


KILLED_EXPORT = """
import os, pathlib, sys
from pynn_net.exchange.files import new_path
with new_path(pathlib.Path(sys.argv[1])) as path:
    path.write_text("half")
    os.kill(os.getpid(), 9)
"""


def test_next_export_removes_what_a_killed_one_left_but_not_a_living_one(tmp_path):
    with new_path(tmp_path / "slow") as slow:
        slow.write_text("whole")
        command("-c", KILLED_EXPORT, tmp_path / "killed", program=[sys.executable], status=-9)
        assert len(list(tmp_path.iterdir())) == 2
        with new_path(tmp_path / "next") as path:
            path.write_text("whole")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["next", "slow"]


def test_import_says_that_an_export_has_changed(whole, tmp_path):
    command("export", whole.folder, "--format", "sonata", "--out", tmp_path / "out")
    with h5py.File(tmp_path / "out/network/edges.h5", "r+") as file:
        file["edges/synapses/0/syn_weight"][:512] = 0
    result = command("import", tmp_path / "out", "--out", tmp_path / "back")
    assert "network/edges.h5 is not as it was exported" in result.stderr
