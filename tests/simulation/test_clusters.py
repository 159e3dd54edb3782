"""Under Slurm's variables, memory limits and signals, and beside a run that is being written."""

import os
import pickle
import signal
import sys
import time

import numpy as np
import pytest

import pynn_net
from pynn_net.store.opening import read_manifest
from pynn_net.system import launcher
from tests.helpers import (
    MPI_BIN,
    command,
    launch,
    mpirun,
    needs_mpi,
    rest,
    run,
    wait_for_checkpoint,
    write_experiment,
)

TASK = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "2"}
PMIX_TASK = TASK | {"PMIX_RANK": "2"}
SHELL = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0", "SLURM_PTY_PORT": "40000"}


@pytest.fixture
def short(tmp_path):
    return write_experiment(tmp_path / "short.toml", [rest("1s")])


@pytest.mark.parametrize(
    ("variables", "has_terminal", "expected"),
    [
        (TASK, False, (1, 0)),
        (PMIX_TASK, False, (4, 2)),
        (TASK | {"PMI_SIZE": "4", "PMI_RANK": "2"}, False, (4, 2)),
        (SHELL | {"PMIX_RANK": "0"}, True, (1, 0)),
        (SHELL | {"PMIX_RANK": "0"}, False, (4, 0)),  # srun, typed into that shell
        (SHELL | {"OMPI_COMM_WORLD_SIZE": "3", "OMPI_COMM_WORLD_RANK": "1"}, True, (3, 1)),
    ],
)
def test_only_an_mpi_launch_makes_ranks(monkeypatch, variables, has_terminal, expected):
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.setattr(launcher, "_has_terminal", lambda: has_terminal)
    monkeypatch.setattr(os, "getsid", lambda _: -1)
    assert launcher.size_and_rank() == expected


@pytest.mark.slow
def test_each_task_does_its_own_work(tmp_path, short):
    def as_task(variables, *words, status=0):
        return command(*words, env=os.environ | variables, cwd=tmp_path, status=status)

    as_task(SHELL, "run", short, "--no-figures")
    as_task(TASK, "run", short, "--no-figures", "--out", "own")
    as_task(PMIX_TASK, "export", "own", "--format", "sonata", "--out", "net")
    as_task(PMIX_TASK, "sweep", short, "--seeds", 2, "--out", "swept")
    for made in ("runs/short/run.json", "net/circuit_config.json", "swept/results.csv"):
        assert (tmp_path / made).exists()
    assert "give each its own --out" in as_task(TASK, "run", short, status=1).stderr
    assert "srun --mpi=none" in as_task(PMIX_TASK, "run", short, status=1).stderr


@needs_mpi
def test_ranks_that_ask_for_different_runs_are_stopped(tmp_path, short):
    program = (*mpirun(1), "run", short, "--seed", 2, ":", "-np", 1, MPI_BIN / "pynn-net")
    result = command("run", short, program=program, status=1, cwd=tmp_path)
    assert "given different experiments" in result.stderr and not (tmp_path / "runs").exists()


def test_limit_of_a_process_is_compared_with_the_need_of_one_rank(tmp_path, short, monkeypatch):
    monkeypatch.setattr("pynn_net.system.ranks.on_this_machine", lambda: 8)
    monkeypatch.setattr("pynn_net.simulation.preflight.free_memory", lambda: 1e11)
    monkeypatch.setattr("resource.getrlimit", lambda _: (500_000_000, -1))
    assert run(short, tmp_path / "fits").finished
    with pytest.raises(pynn_net.PynnNetError, match="in each process, and ulimit allows 500 MB"):
        run(short, tmp_path / "large", neurons=10_000)


@pytest.mark.slow
def test_run_that_is_being_written_loads_as_of_a_checkpoint(tmp_path):
    out = tmp_path / "run"
    process = launch(
        "run", "two-memories", "--rest", "24h", "--checkpoint-every", "20ms", "--out", out
    )
    try:
        wait_for_checkpoint(out, 20, process)
        early = pynn_net.load(out)
        expected = early.weights[-1], early.checkpoint()
        durations = set()
        while len(durations) < 60:
            stored = pynn_net.load(out)
            assert stored.weights[-1].shape == (100, 100) and len(stored.checkpoint()["v"]) == 100
            durations.add(stored.duration)
            assert process.poll() is None
    finally:
        process.kill()
        process.communicate()
    assert not (out / f"weights/{early.manifest.step:010d}.h5").exists()
    np.testing.assert_equal((early.weights[-1], early.checkpoint()), expected)
    latest = pynn_net.load(out)
    np.testing.assert_equal(pickle.loads(pickle.dumps(latest)).weights[-1], latest.weights[-1])


def stopped_after(seconds, number, *words):
    """The message, or None if the command was done by then."""
    process = launch(*words)
    while not catches_sigterm(process.pid):  # Python itself is still starting
        time.sleep(0.001)
    time.sleep(seconds)
    if process.poll() is None:
        os.killpg(process.pid, number)
    message = process.communicate(timeout=120)[1]
    assert "Traceback" not in message and process.returncode in (0, 130), message
    return message if process.returncode else None


def catches_sigterm(pid):
    with open(f"/proc/{pid}/status") as status:
        mask = next(line for line in status if line.startswith("SigCgt"))
    return int(mask.split()[1], 16) >> (signal.SIGTERM - 1) & 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "number", [signal.SIGINT, pytest.param(signal.SIGTERM, marks=pytest.mark.long)]
)
def test_signal_at_any_moment_says_what_was_kept(tmp_path, two_memories, number):
    started = time.monotonic()
    command("run", "two-memories", "--out", tmp_path / "whole")
    for attempt, seconds in enumerate(np.linspace(0, time.monotonic() - started, 12, False)):
        out = tmp_path / f"run{attempt}"
        message = stopped_after(seconds, number, "run", "two-memories", "--out", out)
        if not (out / "run.json").exists():
            assert "Nothing was stored" in message
        elif read_manifest(out).finished:
            assert message is None or "The run is complete" in message
        else:
            assert f"pynn-net resume {out}" in message
            resumed = pynn_net.resume(out, figures=False, progress=False)
            np.testing.assert_array_equal(resumed.spike_times, two_memories.spike_times)


@pytest.mark.slow
@pytest.mark.parametrize(
    "number", [signal.SIGINT, pytest.param(signal.SIGTERM, marks=pytest.mark.long)]
)
def test_signal_at_any_moment_of_a_sweep(tmp_path, number):
    words = "sweep", "two-memories", "--rest", "24h", "--seeds", 3, "--out", tmp_path / "sweep"
    for seconds in (0, 1.5, 2.5, 3.5, 4.5, 6, 9):
        message = stopped_after(seconds, number, *words)
        assert "Repeat the same command" in message or "Nothing was stored" in message


def test_stop_before_a_replacement_says_that_the_earlier_run_is_there(tmp_path, short, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    earlier = run(short, tmp_path / "run")
    monkeypatch.setattr("pynn_net.simulation.tasks.first_network", interrupt)
    with pytest.raises(pynn_net.Stopped, match=r"earlier run in .* is unchanged"):
        run(short, tmp_path / "run", force=True, seed=5)
    assert pynn_net.load(tmp_path / "run").seed == earlier.seed


def test_command_takes_over_signals_before_it_imports_a_library():
    code = "import sys, pynn_net.cli; print({'numpy', 'pydantic'} & set(sys.modules))"
    assert command("-c", code, program=[sys.executable]).stdout == "set()\n"
