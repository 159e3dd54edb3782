"""A build proves itself: the compiler, the files in the cache, the loader and the locks."""

import errno
import fcntl
import os
import shutil
import subprocess

import pytest
from filelock import FileLock

import pynn_net
from pynn_net import PynnNetError, cache, locations, locks
from pynn_net.backends.nest import build, toolchain
from pynn_net.backends.nest.compiler import Compiler
from pynn_net.equations.defaults import paper_definitions
from tests.helpers import assert_same_run, command, run_tables, write_experiment


def compiler_with(flags, tmp_path, monkeypatch):
    script = tmp_path / "cxx"
    script.write_text(f'#!/bin/sh\nexec g++ "$@" {flags}\n')
    script.chmod(0o755)
    monkeypatch.setenv("CXX", str(script))
    return Compiler.find()


@pytest.mark.parametrize(
    "flags",
    [
        "-ffast-math",
        pytest.param("-ffinite-math-only", marks=pytest.mark.slow),
        pytest.param("-fsingle-precision-constant", marks=pytest.mark.slow),
    ],
)
def test_compiler_that_computes_otherwise_is_refused_by_name(flags, tmp_path, monkeypatch):
    compiler = compiler_with(flags, tmp_path, monkeypatch)
    with pytest.raises(PynnNetError, match=r"cxx' \(g\+\+.* fails a check of known answers"):
        toolchain.examine(compiler, tmp_path / "passed")
    assert not (tmp_path / "passed").exists()


def test_flags_in_a_compiler_script_change_the_key(tmp_path, monkeypatch):
    usual = Compiler.find().key()
    assert compiler_with("-ffp-contract=fast", tmp_path, monkeypatch).key() != usual


def test_run_records_its_release_compiler_and_processor(two_memories):
    version = subprocess.check_output([Compiler.find().command[0], "--version"], text=True)
    assert two_memories.versions["pynn-net"] == pynn_net.__version__ != "1.0.0"
    assert two_memories.versions["compiler"] == version.splitlines()[0]
    assert two_memories.versions["march"].startswith(os.environ.get("PYNN_NET_MARCH", "native ("))


@pytest.mark.parametrize(
    "victim",
    [
        "model",
        pytest.param("core", marks=pytest.mark.slow),
        pytest.param("definitions", marks=pytest.mark.slow),
    ],
)
def test_damaged_file_in_the_cache_is_made_again(victim, tmp_path):
    expected = run_tables(tmp_path / "expected")
    libraries, usual, own = build.built(paper_definitions()), locations.cache_folder(), tmp_path
    certificate = toolchain.certificate_of(Compiler.find(), usual / "modules")
    for path in (libraries.core, certificate, *libraries.models.values()):
        shutil.copytree(path.parent, own / path.parent.relative_to(usual))
    # Other tests may be writing there.
    shutil.copytree(
        usual / "definitions", own / "definitions", ignore=shutil.ignore_patterns("*.part")
    )
    files = {
        "model": [libraries.models[paper_definitions()[0]]],
        "core": [libraries.core],
        "definitions": list((usual / "definitions").rglob("*.pickle")),
    }[victim]
    for path in filter(os.path.exists, (own / each.relative_to(usual) for each in files)):
        os.truncate(path, path.stat().st_size // 2)
        assert not cache.is_intact(path)
    experiment, environment = write_experiment(tmp_path / "e.toml"), {"PYNN_NET_CACHE": str(own)}
    command("run", experiment, "--no-figures", "--out", own / "run", env=os.environ | environment)
    assert_same_run(pynn_net.load(own / "run"), expected)


def test_loader_says_what_it_lacks(tmp_path):
    (tmp_path / "a.cpp").write_text("extern int nowhere; int f() { return nowhere; }")
    subprocess.run(["g++", "-shared", "-fPIC", "a.cpp", "-o", "a.so"], cwd=tmp_path, check=True)
    with pytest.raises(PynnNetError, match="undefined symbol: nowhere"):
        build.loaded(tmp_path / "a.so")


def test_lock_that_is_never_released_is_not_waited_for_for_ever(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(locks, "_SILENT_SECONDS", 0.01)
    monkeypatch.setattr(locks, "_PATIENT_SECONDS", 0.01)
    with FileLock(tmp_path / "lock"), locks.one_at_a_time(tmp_path / "lock") as is_alone:
        assert not is_alone
    assert f"{tmp_path / 'lock'} is still locked" in caplog.text


@pytest.fixture
def no_locks(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", refuse)


def test_cache_on_a_file_system_without_locks(no_locks, tmp_path, caplog):
    with locks.one_at_a_time(tmp_path / "lock") as is_alone:
        assert not is_alone
    assert f"The file system of {tmp_path} has no file locks" in caplog.text


def test_run_on_a_file_system_without_locks(two_memories, no_locks, tmp_path, caplog):
    stored = run_tables(tmp_path / "run")
    assert stored.finished and f"{stored.folder} has no file locks" in caplog.text
    (stored.folder / ".writing").write_text("left by a kill")
    with pytest.raises(PynnNetError, match=r"\.writing says that another process .* delete"):
        pynn_net.resume(stored.folder, rest="2s")
