"""Whether the weights hold a memory has one answer for every measure; and what modules are."""

import numpy as np
import pytest

from pynn_net import analysis
from pynn_net.analysis import modules
from pynn_net.analysis.summary import summarise
from tests.helpers import made_up_run, rest, run, training

MEMORY = np.arange(80) // 20
SAME = MEMORY[:, None] == MEMORY
NEXT = MEMORY[:, None] == (MEMORY + 1) % 4  # as [post, pre]


def with_weights(folder, weights, memories=4):
    weights = np.array(weights, float)
    np.fill_diagonal(weights, np.nan)
    network = {"excitatory": len(weights), "hebbian": 0, "anti_hebbian": 0}
    return made_up_run(folder, 10, weights=weights, network=network, memories={"count": memories})


def held_by_each_measure(stored):
    outlasted = analysis.lifetime(stored)["outlasted"].sum()
    return {
        outlasted,
        summarise(stored)["memories held"],
        analysis.measure(stored, "memories_outlasting"),
    }


@pytest.mark.parametrize(
    ("weights", "held", "kept", "merged"),
    [
        (0.9 * SAME, 4, 80, 0),
        (0.3 * SAME + 0.02, 4, 80, 0),
        (1.0 * (SAME | NEXT), 4, 80, 0),
        (0.002 * SAME, 0, 0, 0),
        (0.015 * SAME, 0, 0, 0),
        (0.1 * SAME + 0.2, 0, 0, 0),
        (np.ones((80, 80)), 0, 80, 6),
        (SAME | (MEMORY == 0), 3, 60, 0),
        (SAME | np.outer(MEMORY < 2, MEMORY < 2), 2, 80, 1),
    ],
    ids=[
        *("strong", "weak but clear", "a chain", "a trace", "another trace", "little contrast"),
        *("all saturated", "one reaches all", "two merged"),
    ],
)
def test_measures_agree_on_what_is_held(tmp_path, weights, held, kept, merged):
    stored = with_weights(tmp_path / "run", weights)
    assert held_by_each_measure(stored) == {held}
    assert analysis.membership_changes(stored).iloc[-1][["kept", "merged"]].tolist() == [
        kept,
        merged,
    ]
    assert (analysis.measure(stored, "stable") == 0) == (held < 4)


def test_what_has_faded_below_the_weights_at_the_start_is_a_trace(tmp_path):
    def faded(value):
        return [{"kind": "damage", "blocks": ["E->all within"], "value": value}, rest("1s")]

    phases = [{"kind": "plasticity", "on": False}, rest("1s"), *faded(0.15), *faded(0.05)]
    tables = {"phases": phases, "weights": {"start": "modules"}, "record": {"snapshots": ["1s"]}}
    assert analysis.lifetime(run(tables, tmp_path / "run"))["last_held"].tolist() == [1000, 1000]


def test_learned_chain_is_held(tmp_path):
    chain = training(400, order=[0, 1, 2, 3], stimulus="200ms", pause="0ms")
    network = {"excitatory": 120, "hebbian": 16, "anti_hebbian": 16}
    tables = {"phases": [chain, rest("10s")], "network": network, "memories": {"count": 4}}
    stored = run(tables, tmp_path / "run")
    forward, back = analysis.block_means(
        stored, ["E of memory 0->E of memory 1", "E of memory 1->E of memory 0"]
    ).values()
    assert forward > 0.5 > back and held_by_each_measure(stored) == {4}
    assert analysis.membership_changes(stored).iloc[-1][["kept", "merged"]].tolist() == [120, 0]


@pytest.mark.parametrize(("start", "held"), [("modules", 33), ("random", 0)])
def test_memory_with_one_excitatory_neuron_is_judged_by_its_others(tmp_path, start, held):
    network = {"excitatory": 33, "hebbian": 33, "anti_hebbian": 33}
    tables = {"network": network, "memories": {"count": 33}, "weights": {"start": start}}
    stored = run(tables | {"phases": [rest("1ms")]}, tmp_path / "run")
    assert held_by_each_measure(stored) == {held}
    assert analysis.membership_changes(stored)["kept"].iloc[-1] == held


@pytest.mark.parametrize(
    ("size", "density"), [(12, 1), (80, 1), (80, 0.05), (80, 0.02), (600, 0.01)]
)
def test_random_network_has_no_modules(tmp_path, size, density):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        weights = np.abs(rng.normal(0, 0.2, (size, size)))
        weights[rng.random(weights.shape) > density] = np.nan
        found = analysis.find_modules(with_weights(tmp_path / str(seed), weights))
        assert found.modularity == 0 and np.all(found.labels == -1)


def test_modules_in_the_wiring_alone_are_found(tmp_path):
    is_wired = SAME & (np.random.default_rng(0).random((80, 80)) < 0.4)
    found = analysis.find_modules(with_weights(tmp_path / "run", np.where(is_wired, 0.5, np.nan)))
    assert np.array_equal(found.labels, MEMORY)


def test_large_network_loses_no_module(tmp_path, monkeypatch):
    """Of 100 modules, a sample of 400 neurons would miss some. A twentieth of all is clustered."""
    monkeypatch.setattr(modules, "_MOST_SYNAPSES_CLUSTERED", 50_000)
    module = np.r_[np.repeat(np.arange(99), 6), np.full(406, 99)]
    weights = (module[:, None] == module) + np.random.default_rng(1).uniform(0, 0.01, (1000, 1000))
    assert np.array_equal(
        analysis.find_modules(with_weights(tmp_path / "run", weights)).labels, module
    )
