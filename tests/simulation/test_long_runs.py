"""Stopping, killing and resuming real processes."""

import os
import random
import resource
import signal
import time

import numpy as np
import psutil
import pytest

import pynn_net
from tests.helpers import (
    COMMAND,
    assert_same_run,
    command,
    launch,
    mpirun,
    needs_mpi,
    peak_memory,
    rest,
    run,
    training,
    wait_for_checkpoint,
    write_experiment,
)

PHASES = [
    rest("2s"),
    training(20, probability=0.8, drive_max="60Hz"),
    {"kind": "plasticity", "on": False},
    {"kind": "damage", "blocks": ["A->all"], "fraction": 0.3},
    rest("8s"),
    {"kind": "plasticity", "on": True},
    rest("60s"),
]
RECORD = {"snapshots": ["10s", "22s", "50s"], "block_means_every": "700ms", "voltage": [3, 90]}
OFTEN = ("--checkpoint-every", "333ms", "--no-figures")


@pytest.fixture(scope="module")
def experiment(tmp_path_factory):
    return write_experiment(tmp_path_factory.mktemp("long") / "long.toml", PHASES, record=RECORD)


@pytest.fixture(scope="module")
def unbroken(experiment):
    return run(experiment, experiment.parent / "run")


def kill(process):
    for each in [*psutil.Process(process.pid).children(recursive=True), process]:
        each.kill()
    process.communicate()


def assert_is_a_beginning_of(folder, unbroken):
    part = pynn_net.load(folder)
    assert not part.finished and part.snapshot_times[-1] == part.duration
    np.testing.assert_array_equal(part.spike_times, unbroken.spikes(stop=part.duration)[0])
    assert np.isfinite(part.weights[-1]).sum() == 9900


@pytest.mark.slow
@pytest.mark.parametrize(
    "programs",
    [
        pytest.param([[COMMAND]] * 5, id="alone"),
        pytest.param(
            [mpirun(2), mpirun(3), [COMMAND], mpirun(2), mpirun(4)], id="mpi", marks=needs_mpi
        ),
    ],
)
def test_killed_at_random_moments(tmp_path, experiment, unbroken, programs):
    """Twice in training, once while plasticity is off, and once at rest."""
    rng, out = random.Random(1), tmp_path / "run"
    windows = [(2500, 9000), (12_000, 19_000), (22_000, 25_000), (35_000, 60_000)]
    arguments = ["run", experiment, "--out", out]
    for program, window in zip(programs, windows, strict=False):
        threads = rng.choice([1, 2]) if len(program) == 1 else 1
        process = launch(*arguments, *OFTEN, "--threads", threads, program=program)
        wait_for_checkpoint(out, rng.uniform(*window), process)
        time.sleep(rng.uniform(0, 0.03))
        kill(process)
        assert_is_a_beginning_of(out, unbroken)
        arguments = ["resume", out]
    command("resume", out, "--no-figures", program=programs[-1])
    assert_same_run(pynn_net.load(out), unbroken)
    assert len(list(out.glob("weights/*"))) == 5 and len(list(out.glob("checkpoints/*"))) == 1


def test_killed_before_the_first_checkpoint(tmp_path, experiment, unbroken, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(pynn_net.Stopped, match="pynn-net resume"):
        patch.setattr("pynn_net.simulation.network.Network", interrupt)
        run(experiment, tmp_path / "run")
    with pytest.raises(pynn_net.PynnNetError, match="no checkpoint yet"):
        pynn_net.load(tmp_path / "run")
    assert_same_run(pynn_net.resume(tmp_path / "run", figures=False), unbroken)


@pytest.mark.parametrize(
    ("number", "ranks"),
    [
        (signal.SIGINT, 1),
        pytest.param(signal.SIGTERM, 1, marks=pytest.mark.slow),
        pytest.param(signal.SIGTERM, 2, marks=needs_mpi),
    ],
)
def test_signal_stops_at_a_checkpoint(tmp_path, number, ranks):
    out = tmp_path / "my run"
    program = [COMMAND] if ranks == 1 else mpirun(ranks)
    process = launch("run", "two-memories", "--rest", "24h", "--out", out, program=program)
    wait_for_checkpoint(out, 0, process)
    assert "Another process is writing" in command("resume", out, status=1).stderr
    assert (
        "Another process is writing"
        in command("run", "overlap", "--out", out, "--force", status=1).stderr
    )
    # One rank hearing it is enough.
    os.kill(process.pid if ranks == 1 else psutil.Process(process.pid).children()[-1].pid, number)
    message = process.communicate(timeout=60)[1]
    assert process.returncode != 0 and "Traceback" not in message
    assert message.count(f"pynn-net resume '{out}'") == 1
    stored = pynn_net.load(out)
    assert not stored.finished and stored.duration > 0


def test_write_failure_keeps_the_last_checkpoint(tmp_path, experiment, unbroken):
    """A limit on file size fails a write just as a full disk does."""
    out = tmp_path / "run"
    process = launch("run", experiment, "--out", out, *OFTEN)
    wait_for_checkpoint(out, 3000, process)
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (40_000, 40_000))
    message = process.communicate(timeout=60)[1]
    assert process.returncode == 1 and "Traceback" not in message and "pynn-net resume" in message
    assert_is_a_beginning_of(out, unbroken)
    assert_same_run(pynn_net.resume(out, figures=False), unbroken)


def test_lengthening_equals_a_longer_run(tmp_path, experiment, unbroken):
    run(experiment, tmp_path / "run", rest="20s")
    with pytest.raises(pynn_net.PynnNetError, match="already 20s"):
        pynn_net.resume(tmp_path / "run", rest="10s")
    assert_same_run(
        pynn_net.resume(tmp_path / "run", rest="60s", threads=2, figures=False), unbroken
    )


@pytest.mark.parametrize("name", ["two-memories", "anti-hebbian-only"])
@pytest.mark.slow
def test_memory_is_flat_in_simulated_time(tmp_path, name):
    short, long = (
        peak_memory("run", name, "--rest", time, "--out", tmp_path / time, "--no-figures")
        for time in ("200s", "2400s")
    )
    assert long < 1.1 * short


@pytest.mark.slow
def test_dry_run_predicts_memory(tmp_path):
    arguments = (
        "run",
        "two-memories",
        "--neurons",
        3000,
        "--out",
        tmp_path / "run",
        "--no-figures",
    )
    arguments += ("--set", 'phases=[{kind="rest", duration="500ms"}]')
    lines = dict(
        (line[:16].strip(), line[17:])
        for line in command(*arguments, "--dry-run").stdout.splitlines()
    )
    assert lines["synapses"] == "8997000" and not (tmp_path / "run").exists()
    assert float(lines["memory per rank"].removesuffix(" MB")) * 1e6 == pytest.approx(
        peak_memory(*arguments), rel=0.25
    )


def test_run_that_cannot_fit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("pynn_net.simulation.preflight.free_memory", lambda: 3e9)
    with pytest.raises(pynn_net.PynnNetError, match=r"needs 3\.\d\d GB .* on 2 or more ranks"):
        run("large-network", tmp_path / "run")
    assert not (tmp_path / "run").exists()
