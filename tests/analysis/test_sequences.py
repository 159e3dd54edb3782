"""Transitions between recalls, on planted orders."""

import neo
import numpy as np
import pytest

from pynn_net import PynnNetError, analysis
from pynn_net.analysis.sequences import transitions_in

MEMORIES = [range(first, first + 30) for first in (0, 30, 60)]


def recalling(order, rng):
    """Sparse Poisson trains, in which a memory fires once every second."""
    end = 1000.0 * (len(order) + 1)
    times = [list(rng.uniform(0, end, rng.poisson(end / 10_000))) for _ in range(90)]
    for second, memory in enumerate(order, 1):
        for neuron in MEMORIES[memory]:
            times[neuron].append(1000 * second + rng.uniform(0, 20))
    trains = [neo.SpikeTrain(np.sort(each), units="ms", t_stop=end) for each in times]
    return analysis.SpikeTrains(trains, memories=MEMORIES)


def test_a_replayed_order_is_found():
    trains = recalling([0, 2, 1] * 30, np.random.default_rng(0))
    found = analysis.transitions(trains, within=1500)
    np.testing.assert_array_equal(found.counts, [[0, 0, 30], [29, 0, 0], [0, 30, 0]])
    np.testing.assert_array_equal(found.p < 0.01, found.counts > 0)
    assert not analysis.transitions(trains, within=500).counts.any()
    with pytest.raises(PynnNetError, match="within: give a time"):
        analysis.transitions(trains, within="1s")


@pytest.mark.parametrize("repeats", [(1, 1, 1, 1), (1, 5, 1, 3), None])
@pytest.mark.parametrize(
    "chances", [(0.25, 0.25, 0.25, 0.25), (0.7, 0.2, 0.1, 0), (0.8, 0.2, 0, 0)]
)
def test_no_order_is_found_where_there_is_none(chances, repeats):
    """Memories come unevenly often, and follow themselves by chance, more often, or never."""
    rng, ps = np.random.default_rng(0), []
    for _ in range(200):
        drawn = rng.choice(4, 400, p=chances)
        order = drawn.repeat(np.take(repeats, drawn)) if repeats else drawn[1:][np.diff(drawn) != 0]
        ps.append(transitions_in(order, rng.random(len(order) - 1) < 0.5, 4).p)
    assert np.mean(np.array(ps) <= 0.05, axis=0)[~np.eye(4, dtype=bool)].max() <= 0.05


def test_p_by_hand_where_one_of_two_memories_leads():
    found = transitions_in(np.array([0, 1] * 6), np.arange(11) % 2 == 0, 2)
    np.testing.assert_allclose(found.p, [[1, 0.5**6], [1, 1]])
    for order in ([], [1], [1, 1]):
        found = transitions_in(np.array(order, int), np.ones(len(order[1:]), bool), 2)
        assert (found.p == 1).all() and found.counts.sum() == len(order[1:])
