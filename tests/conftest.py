import hashlib
import os

import pytest
from filelock import FileLock
from hypothesis import settings

import pynn_net
from pynn_net import locations

pytest.register_assert_rewrite("tests.helpers")

from tests.helpers import MPI_ENVIRONMENT, command, needs_mpi, python_without_the_checkout, run  # noqa: E402

os.environ.update(MPI_ENVIRONMENT)
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Whatever needs NEST with MPI or the stock build is slow, and so is whatever is long."""
    for item in items:
        needs_a_build = needs_mpi.mark in item.iter_markers() or "stock_build" in item.fixturenames
        if needs_a_build or item.get_closest_marker("long"):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def two_memories(tmp_path_factory):
    settings = {"record.block_means_every": "1s", "record.voltage": [0, 85]}
    return run("two-memories", tmp_path_factory.mktemp("shared") / "run", settings=settings)


@pytest.fixture(params=["nest", pytest.param("brian2", marks=pytest.mark.slow)])
def sim(request):
    simulator = pynn_net.get_simulator(request.param)
    simulator.setup(timestep=1.0)
    if request.param == "brian2":
        request.getfixturevalue("brian2_in_numpy")
    return simulator


@pytest.fixture
def brian2_in_numpy():
    """Compiling each tiny network would take a minute."""
    from brian2 import prefs

    prefs.codegen.target = "numpy"
    yield
    prefs.codegen.target = "auto"


@pytest.fixture
def nest_sim():
    simulator = pynn_net.get_simulator("nest")
    simulator.setup(timestep=1.0)
    return simulator


@pytest.fixture(scope="session")
def stock_build(two_memories, tmp_path_factory):
    """The ``build`` folder of an export of the shipped models, kept since it takes minutes."""
    export = tmp_path_factory.mktemp("stock") / "export"
    command("export", two_memories.folder, "--format", "sonata", "--out", export)
    sources = sorted(path for name in ("*.py", "*.h", "*.nestml") for path in export.rglob(name))
    key = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:20]
    build = locations.cache_folder() / "stock" / key
    build.mkdir(parents=True, exist_ok=True)
    (export / "build").symlink_to(build)
    python, environment = python_without_the_checkout()
    with FileLock(build / "lock"):
        command(export / "rebuild.py", 1, program=python, env=environment, cwd=export)
    return build
