"""The pairs that we draw for PyNN's connectors, against the distributions that define them."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats

DRAWN = {
    "probability": lambda sim, n, **more: sim.FixedProbabilityConnector(10 / n, **more),
    "pre": lambda sim, n, **more: sim.FixedNumberPreConnector(10, **more),
    "post": lambda sim, n, **more: sim.FixedNumberPostConnector(10, **more),
    "total": lambda sim, n, **more: sim.FixedTotalNumberConnector(10 * n, **more),
}


def counts(sim, pre, post, connector):
    """The number of synapses of each [pre, post] pair."""
    synapses = sim.Projection(pre, post, connector, sim.StaticSynapse(weight=1.0))
    return np.nan_to_num(synapses.get("weight", "array"))


@pytest.mark.parametrize(
    ("name", "with_replacement"),
    [("probability", False), *((x, y) for x in ("pre", "post", "total") for y in (False, True))],
)
def test_every_allowed_pair_is_as_likely_as_any_other(nest_sim, name, with_replacement):
    cells, rng = nest_sim.Population(30, nest_sim.QIF()), nest_sim.NumpyRNG(1)
    more = {} if name == "probability" else {"with_replacement": with_replacement}
    connector = DRAWN[name](nest_sim, 30, allow_self_connections=False, rng=rng, **more)
    drawn = np.array([counts(nest_sim, cells, cells, connector) for _ in range(100)])
    axes = {"pre": 1, "post": 2, "total": (1, 2)}
    if name in axes:
        assert set(drawn.sum(axes[name]).ravel()) == {300 if name == "total" else 10}
    assert (drawn.max() > 1) == with_replacement and not drawn.trace(axis1=1, axis2=2).any()
    chance = 1 / 3 if name == "probability" else 10 / 29
    variance = 100 * chance * (1 if with_replacement else 1 - chance)
    scores = (drawn.sum(0)[~np.eye(30, dtype=bool)] - 100 * chance) / variance**0.5
    assert abs(scores.mean()) < 0.15 and scores.std() == pytest.approx(1, abs=0.1)


def test_degrees_by_probability_are_binomial_over_several_pieces(nest_sim):
    cells = nest_sim.Population(2500, nest_sim.QIF())
    connector = nest_sim.FixedProbabilityConnector(0.4, rng=nest_sim.NumpyRNG(2))
    drawn = counts(nest_sim, cells, cells, connector)
    for degrees in (drawn.sum(0), drawn.sum(1)):
        assert stats.kstest(degrees, stats.norm(1000, 600**0.5).cdf).statistic < 0.04


@pytest.mark.parametrize(("chance", "expected"), [(0.0, 0), (1e-30, 0), (1.0, 12), (7.0, 12)])
def test_extreme_probabilities(nest_sim, chance, expected):
    pre, post = (nest_sim.Population(size, nest_sim.QIF()) for size in (3, 4))
    assert counts(nest_sim, pre, post, nest_sim.FixedProbabilityConnector(chance)).sum() == expected


def test_more_partners_than_cells_come_evenly(nest_sim):
    cells = nest_sim.Population(4, nest_sim.QIF())
    drawn = counts(nest_sim, cells, cells, nest_sim.FixedNumberPreConnector(9))
    assert np.sort(drawn, axis=0).T.tolist() == [[2, 2, 2, 3]] * 4


@pytest.mark.parametrize("name", DRAWN)
def test_a_seed_wires_standard_cells_as_it_does_ours(nest_sim, name):
    def wiring(cell_type):
        cells = nest_sim.Population(20, cell_type)
        return counts(nest_sim, cells, cells, DRAWN[name](nest_sim, 20, rng=nest_sim.NumpyRNG(3)))

    np.testing.assert_allclose(wiring(nest_sim.QIF()), wiring(nest_sim.IF_curr_exp()))


def test_set_draws_and_measures_only_for_the_synapses(nest_sim):
    sim, size = nest_sim, 70_000  # which 16 bits cannot number
    cells = sim.Population(size, sim.QIF())
    pre = np.array([69_999, 3, 65_540, 3])
    listed = [(i, j, 0.1, 1.0) for i, j in zip(pre, (5, 69_000, 65_530, 4), strict=True)]
    synapses = sim.Projection(cells, cells, sim.FromListConnector(listed))
    tracemalloc.start()
    synapses.set(weight="d / 100000")
    by_distance = [(3, 4, 1e-5), (3, 69_000, 0.68997), (65_540, 65_530, 1e-4), (69_999, 5, 0.69994)]
    np.testing.assert_allclose(synapses.get("weight", "list"), by_distance)
    synapses.set(weight=sim.RandomDistribution("uniform", (0, 1), rng=sim.NumpyRNG(4)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    drawn = np.random.RandomState(4).uniform(size=4).tolist()
    assert synapses.get("weight", "list", with_address=False) == drawn and peak < 20e6
