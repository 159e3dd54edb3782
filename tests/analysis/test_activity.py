import elephant.statistics
import numpy as np
import pytest
import quantities as pq

from pynn_net import analysis
from tests.helpers import made_up_run

PAIRS = {"network": {"excitatory": 4, "hebbian": 0, "anti_hebbian": 0}}  # memories 0, 1 and 2, 3


def periodic(neuron, period, offset=0, stop=10_000):
    return [(time, neuron) for time in range(offset or period, stop + 1, period)]


@pytest.fixture(params=[1, 7], ids=["whole", "in pieces"])
def clockwork(request, tmp_path):
    """The first memory's neurons fire together, and the second's in turn."""
    spikes = periodic(0, 100) + periodic(1, 100) + periodic(2, 200) + periodic(3, 200, 100)
    return made_up_run(tmp_path / "run", 10_000, spikes, pieces=request.param, **PAIRS)


def test_rates(clockwork):
    assert analysis.neuron_rates(clockwork).tolist() == [10, 10, 5, 5]
    assert analysis.neuron_rates(clockwork, 100, 200).tolist() == [10, 10, 10, 0]
    times, rates = analysis.population_rates(clockwork, clockwork.memories, 50, 0, 200)
    assert times.tolist() == [25, 75, 125, 175] and rates.tolist() == [[0, 0], [20, 10]] * 2


def test_normalised_spike_count(clockwork):
    shares = analysis.normalised_spike_count(clockwork, 50, 0, 100)[1]
    np.testing.assert_allclose(shares, [[np.nan, np.nan], [2 / 3, 1 / 3]])


def test_order_parameter(clockwork):
    times, order = analysis.order_parameter(clockwork)
    inner = order[(times >= 200) & (times < 9900)]
    np.testing.assert_allclose(inner, np.tile([0.5, 1, 0], (970, 1)), atol=1e-9)


@pytest.mark.parametrize("firing", [2, 60, 100])
def test_order_parameter_counts_the_silent(tmp_path, firing):
    spikes = [spike for neuron in range(firing) for spike in periodic(neuron, 500)]
    order = analysis.order_parameter(made_up_run(tmp_path / "run", 10_000, spikes))[1][:, 0]
    np.testing.assert_allclose([np.nanmin(order), np.nanmax(order)], firing / 100)


def test_cv(tmp_path):
    spikes = (
        [(time, 0) for time in (10, 20, 50, 60, 90)] + periodic(1, 10, stop=100) + [(5, 2), (9, 2)]
    )
    stored = made_up_run(tmp_path / "run", 100, spikes, pieces=4, **PAIRS)
    np.testing.assert_allclose(analysis.cv(stored), [0.5, 0, np.nan, np.nan], atol=1e-7)


def test_poisson_reference_nears_one_only_with_many_spikes(tmp_path):
    spikes = [
        spike for neuron in range(100) for spike in periodic(neuron, 10 if neuron < 50 else 2500)
    ]
    reference = analysis.poisson_cv(made_up_run(tmp_path / "run", 10_000, spikes))
    assert reference[:50].mean() == pytest.approx(1, abs=0.02) and reference[50:].mean() < 0.8


@pytest.mark.filterwarnings("ignore")
def test_against_elephant(two_memories):
    trains = list(two_memories.to_neo().segments[0].spiketrains)
    rates = [float(elephant.statistics.mean_firing_rate(train).rescale("Hz")) for train in trains]
    np.testing.assert_allclose(analysis.neuron_rates(two_memories), rates)
    variation = [
        elephant.statistics.cv(elephant.statistics.isi(train).magnitude) for train in trains
    ]
    np.testing.assert_allclose(analysis.cv(two_memories), variation)
    # Half a step off the grid, no spike is on an edge, where the conventions differ.
    histogram = elephant.statistics.time_histogram(
        trains, 50 * pq.ms, 0.5 * pq.ms, 59_000.5 * pq.ms, output="rate"
    )
    ours = analysis.population_rates(two_memories, np.ones((1, 100), bool), 50, 0.5, 59_000.5)[1]
    np.testing.assert_allclose(ours, histogram.rescale("Hz").magnitude)
