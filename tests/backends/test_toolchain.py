"""A build proves itself: the compiler, the files in the cache, the loader and the locks."""

import errno
import fcntl
import os
import shutil
import subprocess
import sys

import pytest
from filelock import FileLock

import pynn_net
from pynn_net import PynnNetError, locations
from pynn_net.backends.nest import build, installation
from pynn_net.backends.nest.compiler import (
    TUNED_FLAGS,
    Compiler,
    certificate_of,
    examine,
    thread_flags,
)
from pynn_net.codegen import RUNTIME
from pynn_net.codegen.neuron import neuron_code
from pynn_net.codegen.rule import rule_code
from pynn_net.equations.defaults import paper_definitions
from pynn_net.system import cache, locks
from tests.helpers import ROOT, assert_same_run, command, needed_in_ci, run_tables, write_experiment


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
        examine(compiler, tmp_path / "passed")
    assert not (tmp_path / "passed").exists()


needs_clang = needed_in_ci(shutil.which("clang++-19"), "install clang-19 and libc++-19-dev")

ON_THREADS = """
import pathlib, re, sys
from tests.simulation.test_released_results import RELEASED, SECOND, digests, run_of_case
from tests.simulation.test_released_results import script_with_sources_and_delays

for number, name in enumerate(["two-memories", "own rule"]):
    case = RELEASED[name] | {"options": RELEASED[name]["options"] | {"threads": 2}}
    stored = run_of_case(case, pathlib.Path(sys.argv[1], str(number)))
    assert digests(stored) == case["digests"] and "clang" in stored.versions["compiler"]
assert script_with_sources_and_delays(threads=2) == SECOND["script"]
print(*set(re.findall(r"/lib[gi]?omp[^/]*$", pathlib.Path("/proc/self/maps").read_text(), re.M)))
"""


@pytest.mark.slow
@needs_clang
def test_clang_gives_the_released_bits_on_threads_with_one_openmp_library(tmp_path):
    environment = os.environ | {"CXX": "clang++-19"}
    done = command("-c", ON_THREADS, tmp_path, program=[sys.executable], env=environment, cwd=ROOT)
    (library,) = done.stdout.split()
    assert library.startswith("/libgomp")


@pytest.mark.slow
@needs_clang
def test_clang_compiles_the_models_with_its_own_standard_library(tmp_path, monkeypatch):
    """As on macOS. NEST's wheel for Linux has the other library, and cannot load the result."""
    monkeypatch.setenv("CXX", "clang++-19")
    monkeypatch.setattr(installation, "standard_library", lambda: "libc++")
    compiler = Compiler.find()
    assert "-stdlib=libc++" in compiler.command
    examine(compiler, tmp_path / "passed")
    neuron, rule, *_ = paper_definitions()
    for code in (neuron_code(neuron), rule_code(rule)):
        (tmp_path / "model.cpp").write_text(code)
        arguments = [*TUNED_FLAGS, "model.cpp", "-o", "model.so"]
        assert not compiler.compile(arguments, tmp_path, tmp_path / "log")
    core = [*thread_flags(), "-fsyntax-only", RUNTIME / "core/module.cpp"]
    assert not compiler.compile(core, tmp_path, tmp_path / "log")


def test_flags_in_a_compiler_script_change_the_key(tmp_path, monkeypatch):
    usual = Compiler.find().key()
    assert compiler_with("-ffp-contract=fast", tmp_path, monkeypatch).key() != usual


def test_run_records_its_release_compiler_and_processor(two_memories):
    version = subprocess.check_output([Compiler.find().command[0], "--version"], text=True)
    assert two_memories.versions["pynn-net"] == pynn_net.__version__ != "1.0.0"
    assert two_memories.versions["compiler"] == version.splitlines()[0]
    assert two_memories.versions["march"].startswith(os.environ.get("PYNN_NET_MARCH", "native ("))


@pytest.mark.slow
@pytest.mark.parametrize(
    "victim", ["model", *(pytest.param(x, marks=pytest.mark.long) for x in ("core", "definitions"))]
)
def test_damaged_file_in_the_cache_is_made_again(victim, tmp_path):
    expected = run_tables(tmp_path / "expected")
    libraries, usual, own = build.built(paper_definitions()), locations.cache_folder(), tmp_path
    certificate = certificate_of(Compiler.find(), usual / "modules")
    for path in (libraries.core, certificate, *libraries.models.values()):
        shutil.copytree(path.parent, own / path.parent.relative_to(usual))
    # Other tests may be writing there.
    shutil.copytree(
        usual / "definitions", own / "definitions", ignore=shutil.ignore_patterns("*.part")
    )
    files = {
        "model": [libraries.models[paper_definitions()[0]]],
        "core": [libraries.core],
        "definitions": list((usual / "definitions").rglob("*.json")),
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
