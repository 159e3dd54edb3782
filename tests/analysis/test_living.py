"""Measures count the living: with some neurons silenced, they are those of a network without."""

import numpy as np
import pytest

from pynn_net import analysis
from pynn_net.analysis.measures import Ruler
from pynn_net.analysis.summary import summarise, summary_table
from pynn_net.backends.pynn.synapse_store import WEIGHT_SUM_UNIT
from pynn_net.figures import draw
from pynn_net.schema.catalogue import CATALOGUE, Query
from pynn_net.schema.tables import FIGURE_NAMES
from tests.helpers import made_up_run, rest, run_tables, training

MEMBERS = [[*range(20), 40, 41, 44, 45], [*range(20, 40), 42, 43, 46, 47]]
DEAD = [*range(11, 20), 38, 39, 41, 47]  # with them, no recall of memory 0 would reach a half
ALIVE = np.setdiff1d(np.arange(48), DEAD)
DURATION = 60_000


def silence(neurons, on=True):
    return {"kind": "silence", "neurons": neurons, "on": on}


def network(excitatory, hebbian, anti_hebbian):
    return {"excitatory": excitatory, "hebbian": hebbian, "anti_hebbian": anti_hebbian}


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """A run in which DEAD are silenced, and one that never had them."""
    rng, folder = np.random.default_rng(1), tmp_path_factory.mktemp("living")
    spikes = {(int(rng.integers(1, DURATION)), int(x)) for x in rng.choice(ALIVE, 900)}
    for time in range(1500, DURATION, 1500):
        members = np.intersect1d(MEMBERS[time // 1500 % 2], ALIVE)
        chosen = rng.permutation(members)[: len(members) * 3 // 4]
        spikes |= {(time + int(rng.integers(60)), int(neuron)) for neuron in chosen}
    is_second = np.isin(np.arange(48), MEMBERS[1])
    weights = rng.uniform(0, 0.2, (48, 48)) + 0.7 * (is_second[:, None] == is_second)
    weights[DEAD] = weights[:, DEAD] = 0.01  # as they fade without spikes
    weights[:, 40:] *= -1
    np.fill_diagonal(weights, np.nan)
    number = {int(neuron): index for index, neuron in enumerate(ALIVE)}
    cue = {"kind": "cue", "neurons": ["0-3"], "duration": "100ms", "repeats": 3, "pause": "1400ms"}
    phases = [rest("3s"), cue, rest(f"{DURATION - 7500}ms")]
    silenced = made_up_run(
        *(folder / "silenced", DURATION, spikes, weights),
        network=network(40, 4, 4),
        memories={"members": MEMBERS},
        phases=[silence(DEAD), *phases],
    )
    smaller = made_up_run(
        *(folder / "smaller", DURATION, [(time, number[x]) for time, x in spikes]),
        weights[np.ix_(ALIVE, ALIVE)],
        network=network(29, 3, 3),
        memories={"members": [[number[x] for x in each if x in number] for each in MEMBERS]},
        phases=phases,
    )
    return silenced, smaller


@pytest.mark.parametrize("name", sorted(CATALOGUE.keys() - {"change_rate_skew"}))
def test_every_measure_of_a_claim(pair, name):
    block = {"of": "E->all"} if name in ("weight", "contrast") else {}
    block |= {"of": "E->all", "lag": 5.0} if name == "window" else {}
    silenced, smaller = (Ruler(run).read(Query(measure=name, **block)).value for run in pair)
    np.testing.assert_allclose(silenced, smaller, atol=1e-12, rtol=0)
    without_a_value = ("driven_rate", "other_memories_rate", "lifetime", "shortest_lifetime")
    assert np.isnan(smaller) == (name in without_a_value)


def test_summary_and_distributions(pair):
    silenced, smaller = map(summarise, pair)
    assert smaller["recalls per minute"] > 30
    assert silenced == pytest.approx(smaller, nan_ok=True)
    for measure in (
        analysis.weight_distribution,
        analysis.order_parameter,
        lambda run: analysis.population_rates(run, run.memories),
    ):
        np.testing.assert_allclose(*(measure(run)[1] for run in pair))
    thresholds = (analysis.detect_recalls(run).thresholds for run in pair)
    np.testing.assert_array_equal(*thresholds)


def test_counts_print_as_whole_numbers(pair):
    lines = [line.split() for line in summary_table([pair[1]]).splitlines()]
    assert ["drifted", "0"] in lines and ["merged", "0"] in lines


def test_silence_in_part_of_the_window(tmp_path):
    """Both neurons fire at 10 Hz, evenly, whenever they can."""
    times = range(100, 10_001, 100)
    spikes = [(t, 0) for t in times] + [(t, 1) for t in times if not 2000 < t <= 6000]
    phases = [rest("2s"), silence([1]), rest("4s"), silence([1], on=False), rest("4s")]
    tables = {"network": network(2, 0, 0), "memories": {"count": 1}, "phases": phases}
    stored = made_up_run(tmp_path / "run", 10_000, spikes, **tables)
    for run in (stored, stored.to_neo()):
        assert analysis.living(run).tolist() == [1, 0.6]
        assert analysis.neuron_rates(run).tolist() == [10, 10]
        np.testing.assert_array_equal(analysis.neuron_rates(run, 3000, 5000), [10, np.nan])
        assert analysis.cv(run).tolist() == [0, 0]
        rates = analysis.population_rates(run, np.array([[True, True], [False, True]]), 1500)[1]
        np.testing.assert_allclose(rates.T, [[10] * 6, [10, 10, np.nan, np.nan, 10, 10]])
        order = analysis.order_parameter(run, every=50)[1][:, 0]
        np.testing.assert_allclose(np.delete(order, [0, 1, 120, 121]), 1)
        recalls = analysis.detect_recalls(run, width=50, threshold=1.0, shuffles=0)
        assert recalls.per_minute == pytest.approx(600)


@pytest.fixture(scope="module")
def lesioned(tmp_path_factory):
    phases = [training(4), silence(["30-39", "H"]), rest("2s"), silence(["all"]), rest("1s")]
    record = {"block_means_every": "1s", "snapshots": ["4s", "6s"]}
    return run_tables(tmp_path_factory.mktemp("lesion") / "run", phases, record=record)


def test_recorded_means_are_of_the_living_too(lesioned):
    recorded = lesioned.block_means
    for snapshot, row in ((1, 4), (2, 6)):
        means = analysis.block_means(lesioned, list(recorded.blocks), snapshot)
        expected = pytest.approx(means, abs=WEIGHT_SUM_UNIT, nan_ok=True)
        assert {x: y[row] for x, y in recorded.blocks.items()} == expected
    among_living = lesioned.weights[2][:30, :30], lesioned.weights[2][40:80, 40:80]
    expected = np.nanmean(np.concatenate([each.ravel() for each in among_living]))
    assert recorded.blocks["E->E within"][6] == pytest.approx(expected)
    is_unknown = np.isnan(analysis.weight_change_rate(lesioned)[1][:, 0])
    assert np.flatnonzero(is_unknown).tolist() == [4, 6]


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_figures_of_a_network_with_none_left(lesioned):
    assert len(list(draw(lesioned, FIGURE_NAMES))) >= 4
