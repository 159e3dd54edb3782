"""Layout, first weights and stimuli."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pynn_net.experiment.reading import read_experiment
from pynn_net.experiment.timeline import spans, stimuli
from tests.helpers import first_weights


def built(name, settings=None, neurons=None):
    experiment = read_experiment(name, settings, neurons=neurons)
    layout = experiment.lay_out()
    return layout, first_weights(experiment)


def drives(name):
    experiment = read_experiment(name)
    layout = experiment.lay_out()
    return layout, [
        each for span in spans(experiment) for each in stimuli(span, experiment, layout)
    ]


def test_draws_follow_the_specification():
    layout, weights = built("two-memories", neurons=1000)
    assert np.array_equal(np.isnan(weights), np.eye(1000))
    assert stats.kstest(layout.eta / (np.pi * 0.02) ** 2, stats.truncnorm(-4, 4).cdf).pvalue > 1e-3
    signed = weights * np.where(layout.kinds == 0, 1, -1)[:, None]
    assert stats.kstest(signed[~np.isnan(signed)] / 0.2, stats.truncnorm(0, 5).cdf).pvalue > 1e-3


def test_hubs_and_untrained():
    layout, _ = built("two-memories", {"memories.hubs": 8, "memories.untrained": 12})
    assert np.flatnonzero(layout.memories[0]).tolist() == [
        *range(30),
        *range(60, 68),
        *range(80, 85),
        *range(90, 95),
    ]
    assert layout.memories.sum(axis=0).tolist() == [1] * 60 + [2] * 8 + [0] * 12 + [1] * 20


def test_modules_with_one_block_randomised():
    layout, weights = built("damage-excitatory", {"weights.strength": 0.7})
    assert (weights[80, 0], weights[80, 40], weights[90, 0], weights[90, 40]) == (-0.7, 0, 0, -0.7)
    excitatory = weights[layout.kinds == 0]
    assert stats.kstest(excitatory[~np.isnan(excitatory)], "uniform").pvalue > 1e-3


@given(st.integers(0, 99), st.integers(0, 1000))
def test_fixed_in_degree_is_the_same_however_the_rules_divide_it(degree, seed):
    settings = {"network.wiring": "fixed-in-degree", "network.in_degree": degree, "seed": seed}
    _, weights = built("two-memories", settings)
    assert np.all(np.sum(~np.isnan(weights), axis=0) == degree)
    assert np.isnan(weights.diagonal()).all()
    np.testing.assert_array_equal(
        built("two-memories", settings | {"rules.all->H.plastic": False})[1], weights
    )


def test_random_wiring():
    _, weights = built("two-memories", {"network.wiring": "random", "network.probability": 0.3})
    assert np.mean(~np.isnan(weights)) == pytest.approx(0.297, abs=0.015)


def test_stimuli():
    _, alternating = drives("overlap")
    assert [(each.start, each.stop, each.memory) for each in alternating[:2]] == [
        (5000, 5800, 0),
        (6000, 6800, 1),
    ]
    assert alternating[0].drive.max() == pytest.approx(9.87, abs=0.001)

    layout, partial = drives("partial-stimuli")
    reached = np.array([each.drive[layout.memories[each.memory]] > 0 for each in partial])
    assert reached[:, :40].mean() == pytest.approx(0.5, abs=0.05) and reached[:, 40:].all()

    _, varying = drives("varying-stimuli")
    rates = np.concatenate([np.sqrt(each.drive[each.drive > 0]) / np.pi / 0.02 for each in varying])
    assert stats.kstest(rates, stats.uniform(50, 50).cdf).pvalue > 1e-3
