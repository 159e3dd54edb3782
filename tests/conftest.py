import pytest
from hypothesis import settings

import pynn_net

pytest.register_assert_rewrite("tests.helpers")

from tests.helpers import run  # noqa: E402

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
