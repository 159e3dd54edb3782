import math

import numpy as np
import pytest
from scipy import stats

import pynn_net

NEURONS, STEPS = 200, 2000


def draws(sim, std, limit):
    """xi as [step, neuron], solved from the neuron's equation."""
    cells = sim.Population(
        NEURONS, sim.QIF(eta=-9.0, noise_std=std, noise_limit=limit), initial_values={"v": -3.0}
    )
    cells.record("v")
    sim.run(STEPS)
    v = cells.get_data().segments[0].analogsignals[0].magnitude
    return (v[1:] - v[:-1] - 0.05 * (v[:-1] ** 2 - 9)) / math.sqrt(0.05)


@pytest.mark.parametrize("limit", [0.3, 25 / 16, math.inf])
def test_distribution(sim, limit):
    xi = draws(sim, 0.06, 0.06 * limit).ravel() / 0.06
    expected = stats.truncnorm(-limit, limit)
    assert stats.kstest(xi, expected.cdf).pvalue > 1e-3
    assert xi.std() == pytest.approx(expected.std(), rel=0.005)
    assert min(limit, 4) * 0.999 < np.abs(xi).max() <= limit + 1e-9


def test_independent_across_neurons_steps_and_seeds(nest_sim):
    xi = draws(nest_sim, 0.06, 0.1)
    pynn_net.get_simulator("nest").setup(rng_seed=43)
    pairs = [(xi, draws(nest_sim, 0.06, 0.1)), (xi[1:, 1:], xi[:-1, :-1])]
    for shift in (1, 2, 8, 32):
        pairs += [(xi[shift:], xi[:-shift]), (xi[:, shift:], xi[:, :-shift])]
    for a, b in pairs:
        for power in (1, 2):
            assert abs(np.corrcoef(a.ravel() ** power, b.ravel() ** power)[0, 1]) < 4.5 / math.sqrt(
                a.size
            )
    between_neurons = np.corrcoef(xi.T)[np.triu_indices(NEURONS, 1)] * math.sqrt(STEPS)
    assert stats.kstest(between_neurons, "norm").pvalue > 1e-3
