import csv
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pandas
import pytest

import pynn_net
from pynn_net.analysis.summary import summarise
from tests.helpers import (
    assert_same_run,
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


@pytest.mark.slow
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
    same = [column for column in released if "recalls" not in column]
    pandas.testing.assert_frame_equal(now[same], released[same], rtol=1e-14, atol=0)
    # The row that was not asked for again has today's measures too.
    measured = summarise(pynn_net.load(folder / now["run"][0]))
    assert now["recalls per minute"][0] == measured["recalls per minute"]
    assert now["recalls per minute"][0] != released["recalls per minute"][0]
    for path in RELEASED_SWEEP.glob("*/run.json"):
        assert (folder / path.relative_to(RELEASED_SWEEP)).read_bytes() == path.read_bytes()


def test_released_sweep_gets_its_missing_shard(tmp_path):
    """78033e6 ran the first of two shards. Every later release must pass this with that folder."""
    sample = RELEASED_SWEEP.with_name("sweep-1-sharded")
    folder = shutil.copytree(sample, tmp_path / "sweep")
    experiment = {
        "name": "sharded",
        "network": {"excitatory": 6, "hebbian": 2, "anti_hebbian": 2},
        "phases": [training(2), rest("1s")],
    }
    vary = {"model.g_exc": [50, 100]}
    found = pynn_net.sweep(experiment, folder, vary=vary, shard="1/2", progress=False)
    assert "error" not in found and found["E within"].notna().all()
    assert found["rest to (s)"].tolist() == [3, 3]
    assert found["E within"][0] == 0.5311331181825624
    (path,) = sample.glob("*/run.json")
    assert (folder / path.relative_to(sample)).read_bytes() == path.read_bytes()


def test_bad_point_is_refused_before_any_run(tmp_path):
    result = command("sweep", "two-memories", "--vary", "model.dt=1ms,7ms", status=1, cwd=tmp_path)
    assert "dt" in result.stderr and not list(tmp_path.iterdir())


def test_failed_run_is_in_the_table(tmp_path):
    path = write_experiment(tmp_path / "a.toml", model={"v_floor": float("-inf")})
    command("sweep", path, "--vary", "model.g_hebb=400,1e300", "--out", tmp_path / "out", status=1)
    good, bad = table(tmp_path / "out")
    assert good["E within"] and not good["error"] and "Set v_floor" in bad["error"]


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


TINY = {"network": {"excitatory": 6, "hebbian": 2, "anti_hebbian": 2}, "phases": [training(2)]}


def swept(folder, experiment=TINY, **options):
    return pynn_net.sweep(experiment, folder, progress=False, jobs=1, **options)


@pytest.mark.slow
def test_own_measures_are_added_to_a_finished_sweep_and_kept(tmp_path):
    swept(tmp_path, vary={"model.g_exc": [50, 100]})
    before = {path: path.read_bytes() for path in tmp_path.glob("*/run.json")}
    measures = {
        "=spikes": lambda run: len(run.spike_times),
        "first": lambda run: run.spike_times[0],
    }
    found = swept(tmp_path, vary={"model.g_exc": [100]}, measures=measures)
    stored = [pynn_net.load(tmp_path / name) for name in found["run"]]
    assert found["=spikes"].tolist() == [len(each.spike_times) for each in stored]
    assert len(stored) == 2 and "'=spikes" in (tmp_path / "results.csv").read_text()
    with pytest.raises(pynn_net.PynnNetError, match=r"'odd' failed: ZeroDivisionError"):
        swept(tmp_path, vary={"model.g_exc": [50, 100]}, measures={"odd": lambda run: 1 / 0})
    mended = swept(tmp_path, vary={"model.g_exc": [100]}, measures={"odd": lambda run: 1})
    assert mended["odd"].tolist() == [1, 1]
    built_in = next(iter(summarise(stored[0])))
    with pytest.raises(pynn_net.PynnNetError, match=r"2 of the runs .* name of a built-in one"):
        swept(tmp_path, vary={"model.g_exc": [100]}, measures={built_in: lambda run: -1})
    again = swept(tmp_path, vary={"model.g_exc": [50, 100]})
    pandas.testing.assert_frame_equal(again.drop(columns="odd"), found)
    assert before == {path: path.read_bytes() for path in before}
    for wrong, cause in (({"seed": len}, "cannot name a column"), ({"x": 3}, "a function")):
        with pytest.raises(pynn_net.PynnNetError, match=cause):
            swept(tmp_path, measures=wrong)


def test_every_point_can_be_a_fork(tmp_path):
    parent = pynn_net.run(TINY, tmp_path / "parent", figures=False, progress=False)
    later, folder = [training(1), rest("1s")], tmp_path / "sweep"
    swept(folder, later, fork=parent, vary={"model.g_exc": [50], "phases.0.epochs": [2]}, seeds=2)
    found = swept(folder, later, fork=parent, vary={"model.g_exc": [70]}, seeds=[2])
    keys = ["model.g_exc", "phases.0.epochs", "seed"]
    assert found[keys].values.tolist() == [[50, 2, 1], [50, 2, 2], [70, 1, 2]]
    for name, gain, epochs, seed in found[["run", *keys]].values:
        phases = [{"kind": "set", "settings": {"model.g_exc": gain}}, training(epochs), rest("1s")]
        alone = pynn_net.fork(
            parent, tmp_path / name, phases=phases, seed=seed, figures=False, progress=False
        )
        assert_same_run(pynn_net.load(folder / name), alone)
    other = pynn_net.run(TINY, tmp_path / "other", seed=2, figures=False, progress=False)
    with pytest.raises(pynn_net.PynnNetError, match="differs from what is asked for now"):
        swept(folder, later, fork=other, vary={"model.g_exc": [70]}, seeds=[2])


@pytest.mark.slow
def test_killed_tasks_of_an_array_end_with_the_table_of_one_process(tmp_path):
    file = write_experiment(tmp_path / "e.toml", [rest("150s")])
    words = ("sweep", file, "--seeds", 3, "--vary", "model.g_exc=50,100", "--jobs", 1, "--out")
    command(*words, tmp_path / "alone")
    tasks = [launch(*words, tmp_path / "shared", "--shard", f"{task}/3") for task in range(3)]
    wait_for_checkpoint(tmp_path / "shared/model.g_exc=100_seed=2", 0, tasks[1])
    os.killpg(tasks[1].pid, signal.SIGKILL)
    assert [task.wait() for task in tasks] == [0, -signal.SIGKILL, 0]
    errors = pandas.read_csv(tmp_path / "shared/results.csv")["error"].fillna("")
    assert ["shard 1/3" in each for each in errors] == [False, True, False] * 2
    command(*words, tmp_path / "shared", "--shard", "1/3")
    tables = [(tmp_path / name / "results.csv").read_text() for name in ("alone", "shared")]
    assert tables[0] == tables[1]


def test_shards_with_and_without_points(tmp_path):
    for shard in ("2/3", (1, 3)):
        found = swept(tmp_path, seeds=2, shard=shard)
        assert found["error"][0] == "Not run yet: it belongs to shard 0/3."
    assert "error" not in swept(tmp_path, seeds=2, shard="0/3")
    with pytest.raises(pynn_net.PynnNetError, match="K from 0 to N - 1"):
        swept(tmp_path, shard="3/3")


def test_heat_map_has_the_mean_of_each_cell():
    rows = [
        (f"r{x}{y}{s}", x, y, s, x + s) for x in (20, 10) for y in ("1s", "5ms") for s in (1, 3)
    ]
    table = pandas.DataFrame(rows[:-2], columns=["run", "a", "b", "seed", "rate"])
    axes = pynn_net.plot(table, "rate", heat_map=True).axes[0]
    np.testing.assert_array_equal(axes.images[0].get_array().filled(-1), [[-1, 22], [12, 22]])
    assert [each.get_text() for each in axes.get_yticklabels()] == ["0.005", "1"]
    with pytest.raises(pynn_net.PynnNetError, match="needs two keys"):
        pynn_net.plot(table[table["a"] == 20], "rate", heat_map=True)
