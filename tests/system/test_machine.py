"""How many cores a batch of runs may use."""

import os
import sys

import pytest

from pynn_net.system import machine
from tests.helpers import command


@pytest.mark.parametrize(
    ("own", "files", "expected"),
    [
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 3),
        ("0::/", {"cpu.max": "max 100000"}, 8),
        ("0::/", {"cpu.max": "1600000 100000"}, 8),
        (
            "4:memory:/\n3:cpu,cpuacct:/job",
            {f"cpu,cpuacct/job/cpu.cfs_{name}_us": "1000" for name in ("quota", "period")},
            1,
        ),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 8),
    ],
)
def test_quota_of_a_cgroup_counts(tmp_path, monkeypatch, own, files, expected):
    for name, text in (files | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "allowed_cores", lambda: set(range(8)))
    assert machine.core_count() == expected


BATCH = """
import os, pathlib, pynn_net.api, cores_of_worker
from pynn_net.sweeps.batch import Job, run_batch
experiment = pynn_net.api.describe({"phases": [{"kind": "rest", "duration": "10ms"}]})
jobs = [Job(experiment, pathlib.Path(name)) for name in "ab"]
print("cores:", run_batch(jobs, cores_of_worker.count, progress=False))
"""


def test_workers_are_not_tied_to_one_core_by_openmp(tmp_path):
    worker = "import os\ndef count(job, run): return len(os.sched_getaffinity(0))"
    (tmp_path / "cores_of_worker.py").write_text(worker)
    environment = os.environ | {"OMP_PROC_BIND": "TRUE", "PYTHONPATH": str(tmp_path)}
    result = command("-c", BATCH, program=[sys.executable], env=environment, cwd=tmp_path)
    assert f"cores: {[len(os.sched_getaffinity(0))] * 2}" in result.stdout
