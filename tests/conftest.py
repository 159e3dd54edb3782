import hashlib
import os

import pytest
from filelock import FileLock
from hypothesis import settings

import pynn_net
from pynn_net import locations

pytest.register_assert_rewrite("tests.helpers")

from tests.helpers import MPI_ENVIRONMENT, ROOT, command, python_without_the_checkout, run  # noqa: E402

os.environ.update(MPI_ENVIRONMENT)
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def two_memories(tmp_path_factory):
    settings = {"record.block_means_every": "1s", "record.voltage": [0, 85]}
    return run("two-memories", tmp_path_factory.mktemp("shared") / "run", settings=settings)


@pytest.fixture(params=["nest", "brian2"])
def sim(request):
    simulator = pynn_net.get_simulator(request.param)
    simulator.setup(timestep=1.0)
    return simulator


@pytest.fixture
def nest_sim():
    simulator = pynn_net.get_simulator("nest")
    simulator.setup(timestep=1.0)
    return simulator


@pytest.fixture(scope="session")
def stock_build():
    """A folder with the models built by NESTML's stock templates, kept since that takes minutes."""
    script = ROOT / "pynn_net/backends/nest/standalone/rebuild.py"
    sources = [script, *sorted(ROOT.glob("models/*.nestml"))]
    key = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:20]
    folder = locations.cache_folder() / "stock" / key
    folder.mkdir(parents=True, exist_ok=True)
    python, environment = python_without_the_checkout(script.parent)
    code = "import sys, pathlib, rebuild; rebuild.compile_models(*map(pathlib.Path, sys.argv[1:]))"
    with FileLock(folder / "lock"):
        command(
            "-c",
            code,
            ROOT / "models",
            folder / "build",
            program=python,
            env=environment,
            cwd=folder,
        )
    return folder / "build"
