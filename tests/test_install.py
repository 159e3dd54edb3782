"""The package as others install it: with the models and experiments inside."""

import shutil
import sys

import pytest

from tests.helpers import ROOT, command, python_without_the_checkout


@pytest.mark.parametrize("source", ["wheel", pytest.param("git", marks=pytest.mark.slow)])
def test_runs_outside_the_checkout(tmp_path, source):
    copy, site = tmp_path / "copy", tmp_path / "site"
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "runs", "__pycache__"))
    if source == "wheel":
        command("-m", "build", "--outdir", tmp_path / "dist", copy, program=[sys.executable])
        (requirement,) = tmp_path.glob("dist/*.whl")
    else:
        git = ("git", "-C", copy, "-c", "user.name=test", "-c", "user.email=test@example.org")
        for step in (["init"], ["add", "."], ["commit", "--message", "test"]):
            command(*step, program=git)
        requirement = f"git+{copy.as_uri()}"
    command(
        "-m", "pip", "install", "--no-deps", "--target", site, requirement, program=[sys.executable]
    )
    shutil.rmtree(copy)
    python, environment = python_without_the_checkout(site)
    result = command(
        site / "bin/pynn-net", "run", "two-memories", program=python, env=environment, cwd=tmp_path
    )
    assert "Figure: runs/two-memories/figures/overview.png" in result.stdout
