"""The package as others install it: with all that it can use, and without any simulator."""

import glob
import importlib.metadata
import os
import re
import shutil
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

import pynn_net
from tests.helpers import ROOT, command, python_without_the_checkout, run
from tests.simulation.test_released_results import RELEASED, digests

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
ONLY_TO_SIMULATE = {
    *("nest-simulator", "nestml", "PyNN", "odetoolbox"),
    *("antlr4-python3-runtime", "astropy", "boost-headers", "sympy"),
}
WITHOUT_LINUX = """
import os, signal, sys
import filelock, psutil  # which choose their calls by the platform
sys.modules["resource"] = None
del os.sched_getaffinity, os.sched_setaffinity
del signal.SIGALRM, signal.setitimer, signal.pthread_sigmask
"""
EVERY_FIGURE_AND_MEASURE = """
import sys, pynn_net
from pynn_net import analysis
from pynn_net.schema.tables import FIGURE_NAMES
run = pynn_net.load(sys.argv[1])
for name in FIGURE_NAMES:
    try:
        pynn_net.plot(run, name)
    except pynn_net.PynnNetError as error:
        assert name in ("distance", "synapses"), error  # for which it has no data
analysis.lifetime(run), analysis.detect_recalls(run), run.to_neo()
print(analysis.stdp_window(0, 5.0, run.experiment.model), pynn_net.judge(run).value.tolist())
"""


def copy_of_the_checkout(folder):
    return shutil.copytree(ROOT, folder, ignore=shutil.ignore_patterns(".*", "runs", "__pycache__"))


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    copy = copy_of_the_checkout(tmp_path_factory.mktemp("wheel") / "copy")
    command("-m", "build", "--outdir", copy.parent, copy, program=[sys.executable])
    shutil.rmtree(copy)
    return next(copy.parent.glob("*.whl"))


def newest_python():
    """Of those that the project allows, on the PATH or under pyenv."""
    pyenv = os.environ.get("PYENV_ROOT", os.path.expanduser("~/.pyenv"))
    found = {sys.version_info.minor: sys.executable}
    for folder in (*os.get_exec_path(), *glob.glob(f"{pyenv}/versions/*/bin")):
        for path in Path(folder).glob("python3.*") if "shims" not in folder else ():
            if minor := re.fullmatch(r"python3\.(\d+)", path.name):
                found.setdefault(int(minor[1]), str(path))
    return found[max(x for x in found if f"3.{x}" in SpecifierSet(PROJECT["requires-python"]))]


def new_environment(folder, *installations):
    command("-m", "venv", folder, program=[newest_python()])
    for arguments in installations:
        command("install", "--no-compile", *arguments, program=[folder / "bin/pip"])
    return folder / "bin"


def test_module_is_the_command():
    said = command("-m", "pynn_net", "--version", program=[sys.executable]).stdout
    assert pynn_net.__version__ in said and pynn_net.__version__ == importlib.metadata.version(
        "pynn-net"
    )


def test_nest_is_asked_for_only_where_it_has_a_wheel():
    (nest,) = (x for x in map(Requirement, PROJECT["dependencies"]) if x.name == "nest-simulator")
    platforms = [("linux", "x86_64"), ("linux", "aarch64"), ("win32", "AMD64"), ("darwin", "arm64")]
    asked = [nest.marker.evaluate({"sys_platform": x, "platform_machine": y}) for x, y in platforms]
    assert asked == [True, False, False, False]


@pytest.mark.slow
def test_wheel_gives_the_released_spikes_on_the_newest_python(tmp_path, wheel):
    programs = new_environment(tmp_path / "venv", [wheel])
    assert list(programs.parent.glob("lib/*/site-packages/pynn_net/py.typed"))
    result = command("run", "two-memories", program=[programs / "pynn-net"], cwd=tmp_path)
    assert "Figure: runs/two-memories/figures/overview.png" in result.stdout
    stored = pynn_net.load(tmp_path / "runs/two-memories")
    assert digests(stored) == RELEASED["two-memories"]["digests"]


@pytest.mark.slow
def test_runs_when_installed_from_git(tmp_path):
    copy, site = copy_of_the_checkout(tmp_path / "copy"), tmp_path / "site"
    git = ("git", "-C", copy, "-c", "user.name=test", "-c", "user.email=test@example.org")
    for step in (["init"], ["add", "."], ["commit", "--message", "test"]):
        command(*step, program=git)
    install = "install", "--no-deps", "--target", site, f"git+{copy.as_uri()}"
    command("-m", "pip", *install, program=[sys.executable])
    shutil.rmtree(copy)
    python, environment = python_without_the_checkout(site)
    result = command(
        site / "bin/pynn-net", "run", "two-memories", program=python, env=environment, cwd=tmp_path
    )
    assert "Figure: runs/two-memories/figures/overview.png" in result.stdout


@pytest.mark.slow
def test_run_opens_without_a_simulator_a_compiler_or_linux(tmp_path, wheel):
    needed = [x for x in PROJECT["dependencies"] if Requirement(x).name not in ONLY_TO_SIMULATE]
    needed += PROJECT["optional-dependencies"]["nwb"]
    programs = new_environment(tmp_path / "venv", needed, ["--no-deps", wheel])
    (site,) = programs.parent.glob("lib/*/site-packages")
    (site / "sitecustomize.py").write_text(WITHOUT_LINUX)
    bare = {"PATH": "", "PYNN_NET_CACHE": str(tmp_path / "cache"), "HOME": str(tmp_path)}

    def there(*arguments, **options):
        return command(*arguments, program=[programs / "python"], env=bare, cwd=tmp_path, **options)

    settings = {"record.voltage": [0], "record.block_means_every": "1s"}
    folder = run("triplet-rule", tmp_path / "run", settings=settings).folder
    here = command("-c", EVERY_FIGURE_AND_MEASURE, folder, program=[sys.executable])
    assert there("-c", EVERY_FIGURE_AND_MEASURE, folder).stdout == here.stdout
    there("-m", "pynn_net", "report", folder)
    there("-m", "pynn_net", "compare", folder, folder)
    there("-m", "pynn_net", "export", folder, "--format", "nwb", "--out", "run.nwb")
    assert (folder / "report.html").exists() and (tmp_path / "run.nwb").exists()
    for refused in (["run", "two-memories"], ["resume", folder, "--rest", "30s"]):
        message = there("-m", "pynn_net", *refused, status=1).stderr
        assert "supported on x86-64 Linux" in message and "Traceback" not in message
    (folder / "parsed_models.json").write_text("{}")
    message = there("-m", "pynn_net", "report", folder, status=1).stderr
    assert "parsed_models.json is damaged" in message
