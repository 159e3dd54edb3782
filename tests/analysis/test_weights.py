import networkx as nx
import numpy as np
import pytest

from pynn_net import PynnNetError, analysis
from tests import reference
from tests.helpers import made_up_run


def test_block_means_and_distribution(tmp_path):
    nan = np.nan
    # E, E, H, A; the memories are {0, 2, 3} and {1}.
    weights = np.array(
        [
            [nan, 0.1, -0.5, -0.2],
            [0.3, nan, -0.7, nan],
            [0.9, 0.2, nan, -0.4],
            [0.7, 0.6, -0.1, nan],
        ]
    )
    stored = made_up_run(
        tmp_path / "run",
        10,
        weights=weights,
        network={"excitatory": 2, "hebbian": 1, "anti_hebbian": 1},
    )
    expected = {
        "E->all within": 0.8,
        "E->E between": 0.2,
        "H->all within": 0.3,
        "I->E": 1.4 / 3,
        "A->all between": nan,
    }
    np.testing.assert_allclose(
        list(analysis.block_means(stored, list(expected)).values()), list(expected.values())
    )
    edges, density = analysis.weight_distribution(stored, bins=2)
    assert edges.tolist() == [-1, 0, 1] and density == pytest.approx([5 / 11, 6 / 11])
    with pytest.raises(PynnNetError, match="block_means_every"):
        analysis.weight_change_rate(stored)


def test_apart_also_takes_neurons_of_no_memory(tmp_path):
    weights = np.array([[np.nan, 0.1, 0.5], [0.3, np.nan, 0.6], [0.7, 0.8, np.nan]])
    tables = {"network": {"excitatory": 3, "hebbian": 0, "anti_hebbian": 0}}
    tables |= {"memories": {"members": [[0], [1]]}}
    stored = made_up_run(tmp_path / "run", 10, weights=weights, **tables)
    means = analysis.block_means(stored, ["E->E between", "E->E apart"])
    assert list(means.values()) == pytest.approx([0.2, 0.5])


def test_change_rate_adds_up_to_the_change(two_memories):
    times, change = analysis.weight_change_rate(two_memories)
    total = np.nanmean(two_memories.weights[1] - two_memories.weights[0])
    assert change[times < 20_000, 0].mean() == pytest.approx(total / 20, abs=1e-9)


@pytest.mark.parametrize("size", [60, 600])
def test_modules_are_found_without_the_memories(tmp_path, size):
    rng = np.random.default_rng(0)
    hidden = rng.permutation(size) % 3
    weights = (hidden[:, None] == hidden) + rng.uniform(0, 0.1, (size, size))
    network = {"excitatory": size, "hebbian": 0, "anti_hebbian": 0}
    found = analysis.find_modules(
        made_up_run(tmp_path / "run", 10, weights=weights, network=network)
    )
    assert np.array_equal(found.labels[:, None] == found.labels, hidden[:, None] == hidden)
    graph = nx.from_numpy_array(weights, create_using=nx.DiGraph)
    assert found.modularity == pytest.approx(
        nx.community.modularity(graph, [np.flatnonzero(hidden == k) for k in range(3)])
    )


def test_modularity_grows_with_training(two_memories):
    assert analysis.find_modules(two_memories, 0).modularity < 0.1
    assert analysis.find_modules(two_memories).modularity == pytest.approx(0.5, abs=0.01)


def test_theory():
    assert (analysis.capacity(80, 10, 12), analysis.capacity(34, 33, 33)) == (10, 33)
    assert analysis.time_to_forget(2) == pytest.approx(22.47 / 2 * 1000)
    assert analysis.time_to_forget(10) == pytest.approx(58_175)
    lags = np.arange(-600.0, 600)
    for kind in range(3):
        np.testing.assert_allclose(
            analysis.stdp_window(kind, lags), reference.window(kind, lags), atol=1e-12
        )
