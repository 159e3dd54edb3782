import csv
import shutil
import signal
from pathlib import Path

import pandas
import pytest

import pynn_net
from pynn_net.analysis.summary import summarise
from tests.helpers import (
    command,
    launch,
    rest,
    run,
    training,
    wait_for_checkpoint,
    write_experiment,
)

RELEASED_SWEEP = Path(__file__).with_name("sweep-1")


def table(folder):
    with (folder / "results.csv").open() as file:
        return list(csv.DictReader(file))


def test_sweep_tabulates_and_skips_finished_runs(tmp_path):
    path, out = write_experiment(tmp_path / "a.toml"), tmp_path / "out"
    arguments = (
        "sweep",
        path,
        "--out",
        out,
        "--vary",
        "model.g_exc=50,100",
        "--vary",
        'title="=1+1"',
    )
    command(*arguments, "--seeds", "2")
    written = {file: file.stat().st_mtime_ns for file in out.glob("*/run.json")}
    command(*arguments, "--seeds", "1-3")
    assert len(written) == 4 and all(
        file.stat().st_mtime_ns == time for file, time in written.items()
    )

    rows = table(out)
    assert [(row["model.g_exc"], row["seed"]) for row in rows] == [
        (g, s) for g in ("50", "100") for s in "123"
    ]
    assert rows[0]["title"] == "'=1+1"
    alone = summarise(run(path, tmp_path / "alone", seed=3, settings={"model.g_exc": 50}))
    assert float(rows[2]["E within"]) == alone["E within"]
    assert "'phases' differs" in command(*arguments, "--rest", "2s", status=1).stderr


def test_released_sweep_is_drawn_and_goes_on(tmp_path):
    """Every later release must pass this with the folder as 47d2776 wrote it."""
    folder = shutil.copytree(RELEASED_SWEEP, tmp_path / "sweep")
    assert pynn_net.plot(folder, "E within").axes
    experiment = {
        "network": {"excitatory": 6, "hebbian": 2, "anti_hebbian": 2},
        "phases": [training(2), rest("1s")],
    }
    found = pynn_net.sweep(experiment, folder, seeds=2, vary={"model.g_exc": [50]}, progress=False)
    assert found[["model.g_exc", "seed"]].values.tolist() == [[100, 1], [50, 1], [50, 2]]
    # A mean's last digit depends on the order in which its weights are added.
    released = pandas.read_csv(RELEASED_SWEEP / "results.csv")[::-1].reset_index(drop=True)
    now = pandas.read_csv(folder / "results.csv")[:2]
    pandas.testing.assert_frame_equal(now, released, rtol=1e-14, atol=0)
    for path in RELEASED_SWEEP.glob("*/run.json"):
        assert (folder / path.relative_to(RELEASED_SWEEP)).read_bytes() == path.read_bytes()


def test_bad_point_is_refused_before_any_run(tmp_path):
    result = command("sweep", "two-memories", "--vary", "model.dt=1ms,7ms", status=1, cwd=tmp_path)
    assert "dt" in result.stderr and not list(tmp_path.iterdir())


def test_failed_run_is_in_the_table(tmp_path):
    path = write_experiment(tmp_path / "a.toml", model={"v_floor": float("-inf")})
    command("sweep", path, "--vary", "model.g_hebb=400,1e300", "--out", tmp_path / "out", status=1)
    good, bad = table(tmp_path / "out")
    assert good["E within"] and not good["error"] and "non-finite" in bad["error"]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
@pytest.mark.slow
def test_interrupted_sweep_goes_on(tmp_path, number):
    arguments = (
        "sweep",
        "two-memories",
        "--seeds",
        3,
        "--rest",
        "600s",
        "--out",
        tmp_path,
        "--jobs",
        2,
    )
    process = launch(*arguments)
    wait_for_checkpoint(tmp_path / "seed=1", 0, process)
    process.send_signal(number)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    assert not pynn_net.load(tmp_path / "seed=1").finished
    command(*arguments)
    assert len(table(tmp_path)) == 3 and pynn_net.load(tmp_path / "seed=1").finished
