import numpy as np
import pytest

import pynn_net
from tests import random_networks
from tests.helpers import MPI_BIN, ROOT, command, mpirun, needs_mpi, seeds


@pytest.mark.parametrize("seed", range(30))
def test_nest_follows_the_reference_on_any_threads(nest_sim, seed):
    one, *others = (random_networks.check(nest_sim, seed, threads) for threads in (1, 2, 3))
    assert others == [one, one]


@pytest.mark.parametrize("sim", [pytest.param("brian2", marks=pytest.mark.slow)], indirect=True)
@pytest.mark.parametrize("seed", [0, *seeds(quick=0, slow=3, long=9)])
def test_brian2_follows_the_reference_and_nest(sim, seed):
    on_nest = random_networks.check(pynn_net.get_simulator("nest"), seed)
    for ours, theirs in zip(random_networks.check(sim, seed), on_nest, strict=True):
        assert ours[0] == theirs[0]
        np.testing.assert_allclose(np.concatenate(ours[1]), np.concatenate(theirs[1]), atol=1e-9)


@needs_mpi
@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_follow_the_reference(nest_sim, ranks):
    numbers, program = range(12), mpirun(ranks, MPI_BIN / "python")
    result = command("-m", "tests.random_networks", *numbers, program=program, cwd=ROOT)
    alone = [random_networks.check(nest_sim, seed) for seed in numbers]
    assert result.stdout.strip() == random_networks.digest(alone)
