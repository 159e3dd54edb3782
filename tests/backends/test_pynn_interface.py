"""The cell and synapse types as a PyNN user meets them, on every back end."""

import math

import numpy as np
import pytest
from pyNN import errors

from pynn_net import PynnNetError
from tests import reference
from tests.helpers import edited, library_model, quiet, signal


def test_get_and_set_on_populations_and_views(sim):
    uniform = sim.RandomDistribution("uniform", (0, 1), rng=sim.NumpyRNG(3))
    cells = sim.Population(6, sim.QIF(eta=uniform, tau_m=lambda i: 10.0 + i))
    np.testing.assert_allclose(cells.get("eta"), np.random.RandomState(3).uniform(0, 1, 6))
    cells[1::2].set(tau_m=[1.0, 2.0, 3.0])
    cells[4:][[0]].set(tau_m=4.0)
    assert cells.get("tau_m").tolist() == [10, 1, 12, 2, 4, 3]
    assert cells[2:4].get("g_hebb") == 400
    assert cells[3].tau_m == 2
    with pytest.raises(errors.NonExistentParameterError):
        cells.get("tau")


def test_drive_gives_its_rate(sim):
    cells = sim.Population(2, sim.QIF(noise_std=0.0, i_offset=sim.drive_for(np.array([5, 20]))))
    cells.record("spikes")
    sim.run(2000)
    for train, rate in zip(cells.get_data().segments[0].spiketrains, (5, 20), strict=True):
        assert 1000 / np.diff(train.magnitude).mean() == pytest.approx(rate, rel=0.03)
    assert list(cells.get_spike_counts().values()) == pytest.approx([10, 40], abs=1)
    assert sim.get_current_time() == 2000


@pytest.mark.parametrize("source", ["dc", "step", "set"])
def test_current_acts_in_the_step_after_its_start(sim, source):
    cells = quiet(sim, 2)
    cells.record("v")
    if source == "dc":
        sim.DCSource(amplitude=2.0, start=5.0, stop=6.0).inject_into(cells[1:])
    if source == "step":
        cells[1:].inject(sim.StepCurrentSource(times=[5.0, 6.0], amplitudes=[2.0, 0.0]))
    for drive, duration in ((0.0, 5), (2.0, 1), (0.0, 1)):
        cells[1:].set(i_offset=drive * (source == "set"))
        sim.run(duration)
    v = signal(cells).magnitude
    assert v[:, 0].tolist() == [-1] * 8
    np.testing.assert_allclose(v[:, 1], [-1] * 6 + [-0.9, -0.9 + 0.05 * (0.81 - 1)])


@pytest.mark.parametrize("delay", [1.0, 4.0])
def test_static_synapse_from_a_spike_source(sim, delay):
    source, cell = sim.Population(1, sim.SpikeSourceArray(spike_times=[10.0])), quiet(sim)
    synapse = sim.StaticSynapse(weight=-0.01, delay=delay)
    projection = sim.Projection(
        source, cell, sim.OneToOneConnector(), synapse, receptor_type="hebbian"
    )
    cell.record(["v", "s_hebb"])
    source.record("spikes")
    sim.run(20)
    first = int(10 + delay)
    np.testing.assert_allclose(
        signal(cell, "s_hebb").magnitude[first - 1 : first + 2, 0], [0, -0.005, -0.004]
    )
    assert signal(cell).magnitude[first, 0] == pytest.approx(-1 - 0.05 * 400 * 0.005)
    assert source.get_data().segments[0].spiketrains[0].magnitude.tolist() == [10]
    assert projection.get(["weight", "delay"], "list") == [(0, 0, -0.01, delay)]
    projection.set(weight=-0.02)
    assert projection.get("weight", "array").tolist() == [[-0.02]]


def test_poisson_source_through_a_plastic_synapse(sim):
    sources = sim.Population(20, sim.SpikeSourcePoisson(rate=50.0))
    cell = sim.Population(1, sim.QIF(noise_std=0.0))
    projection = sim.Projection(
        sources, cell, sim.AllToAllConnector(), sim.ExcitatorySTDP(weight=0.5)
    )
    for population in (sources, cell):
        population.record("spikes")
    sim.run(1000)
    trains = [*sources.get_data().segments[0].spiketrains, *cell.get_data().segments[0].spiketrains]
    assert 850 < sum(map(len, trains[:20])) < 1150 and len(trains[20]) > 5
    times = np.concatenate([train.magnitude for train in trains])
    neurons = np.repeat(np.arange(21), list(map(len, trains)))
    (weights,) = reference.replay(np.full((21, 21), 0.5), np.zeros(21, int), times, neurons, [1000])
    np.testing.assert_allclose(
        projection.get("weight", "array")[:, 0], weights[20, :20], atol=1e-12
    )


def test_clearing_loses_nothing_and_repeats_nothing(sim):
    cells = sim.Population(3, sim.QIF(noise_std=0.0, i_offset=50.0))
    twin = sim.Population(3, sim.QIF(noise_std=0.0, i_offset=50.0))
    for population in (cells, twin):
        population.record("spikes")
        population[1:].record("v", sampling_interval=2.0)
    spikes, samples = [], []
    for _ in range(12):
        sim.run(4)
        segment = cells.get_data(clear=True).segments[0]
        spikes += segment.spiketrains[0].magnitude.tolist()
        samples.append(segment.analogsignals[0].magnitude[1:])
    assert len(spikes) > 3
    assert spikes == twin.get_data().segments[0].spiketrains[0].magnitude.tolist()
    np.testing.assert_array_equal(np.vstack(samples), signal(twin).magnitude[1:])


def test_initialize_in_mid_run_touches_only_what_it_names(sim):
    cells = quiet(sim, 2, eta=0.0)
    cells.record("v")
    sim.run(1)
    cells[:1].initialize(v=2.0)
    sim.run(1)
    np.testing.assert_allclose(signal(cells).magnitude[-1], [2.2, -0.95 + 0.05 * 0.95**2])


def test_connectors_on_offset_views(sim):
    cells, rng = quiet(sim, 12), sim.NumpyRNG(1)
    pre, post = cells[3:9], cells[5:]

    def weights(connector, weight=-0.3):
        rule = sim.HebbianInhibitorySTDP(weight=weight)
        return sim.Projection(pre, post, connector, rule).get("weight", "array")

    matrix = -np.arange(42).reshape(6, 7) / 50
    expected = np.where(np.arange(3, 9)[:, None] == np.arange(5, 12), np.nan, matrix)
    np.testing.assert_array_equal(
        weights(sim.AllToAllConnector(allow_self_connections=False), matrix), expected
    )
    assert cells.get("n_hebb").tolist() == [0] * 5 + [5] * 4 + [6] * 3
    assert np.all(np.sum(weights(sim.FixedNumberPreConnector(2, rng=rng)) < 0, axis=0) == 2)
    assert 8 < np.sum(weights(sim.FixedProbabilityConnector(0.5, rng=rng)) < 0) < 34
    assert np.isnan(weights(sim.FixedProbabilityConnector(0.0))).all()
    listed = weights(sim.FromListConnector([(0, 1, -0.1), (0, 1, -0.2), (5, 0, -0.4)], ["weight"]))
    assert (listed[0, 1], listed[5, 0], np.sum(listed < 0)) == pytest.approx((-0.3, -0.4, 2))


def test_projection_set(sim):
    cells = quiet(sim, 3)
    projection = sim.Projection(cells[:2], cells[1:], sim.AllToAllConnector(), sim.ExcitatorySTDP())
    sim.run(5)
    projection.set(weight=[0.1, 0.2, 0.3, 0.4], learning_rate=0.001)
    assert projection.get("weight", "list") == [(0, 0, 0.1), (0, 1, 0.2), (1, 0, 0.3), (1, 1, 0.4)]
    assert projection.get("learning_rate", "list", with_address=False) == [0.001] * 4
    assert [connection.weight for connection in projection] == [0.1, 0.2, 0.3, 0.4]
    assert len(projection) == projection.size() == 4
    projection.set(weight=sim.RandomDistribution("uniform", (0.5, 0.6)))
    assert np.all(projection.get("weight", "array") >= 0.5)


@pytest.mark.slow
def test_own_types_from_a_path_or_a_text(nest_sim):
    sim, text = (
        nest_sim,
        edited(
            "adapting_neuron",
            ("        slow real = 0", ""),
            ("        s_exc real = 0", "        slow real = 2 * jump + v\n        s_exc real = 0"),
        ),
    )
    cell_type = sim.nestml_cell_type("Tiring", text)
    rule = sim.nestml_synapse_type("Pairs", library_model("stdp_synapse"))
    assert "tau_slow = 500.0 ms: decay of the adaptation" in cell_type.__doc__
    cells = sim.Population(2, cell_type(jump=[0.5, 1.0]), initial_values={"v": -1.0})
    assert cells.initial_values["slow"].evaluate().tolist() == [0, 1]
    projection = sim.Projection(cells, cells, sim.AllToAllConnector(), rule(**{"lambda": 0.5}))
    assert projection.get(["weight", "lambda"], "list")[0] == (0, 0, 1, 0.5)
    with pytest.raises(errors.ConnectionError, match="needs w >= 0"):
        sim.Projection(cells, cells, sim.AllToAllConnector(), rule(weight=-0.1))
    with pytest.raises(errors.NonExistentParameterError):
        projection.initialize(trace=1)
    with pytest.raises(NotImplementedError, match="once for each source"):
        projection.initialize(pre_trace=[1, 2])
    with pytest.raises(ValueError, match=r"Tiring, line \d+ needs tau_slow > 0"):
        cells[1:].set(tau_slow=0.0)
    with pytest.raises(PynnNetError, match="it is a rule"):
        sim.nestml_cell_type("Wrong", library_model("stdp_synapse"))


def test_subclass_keeps_its_own_defaults(nest_sim):
    class Slow(nest_sim.QIF):
        default_parameters = nest_sim.QIF.default_parameters | {"tau_m": 30.0}

    assert nest_sim.Population(2, Slow()).get("tau_m") == 30


def test_cell_from_nestmls_library_is_sampled_on_time(nest_sim):
    """It does not run a step behind, as the QIF neuron does."""
    cell_type = nest_sim.nestml_cell_type("Leaky", library_model("iaf_psc_exp_neuron"))
    cell = nest_sim.Population(1, cell_type(I_e=250.0, E_L=-65.0, V_th=0.0))
    cell.record("V_m")
    nest_sim.run(7)
    first = signal(cell, "V_m", clear=True)
    nest_sim.run(13)
    trace = np.append(first.magnitude, signal(cell, "V_m").magnitude[1:])
    np.testing.assert_allclose(trace, -55 - 10 * np.exp(-np.arange(21) / 10))
    assert str(first.dimensionality) == "mV"


def test_weights_and_names_are_checked(sim):
    cells, everyone = quiet(sim, 3), sim.AllToAllConnector()
    for rule in (
        sim.ExcitatorySTDP(weight=1.5),
        sim.HebbianInhibitorySTDP(weight=0.2),
        sim.ExcitatorySTDP(weight=math.nan),
    ):
        with pytest.raises(errors.ConnectionError, match="must lie in"):
            sim.Projection(cells, cells, everyone, rule)
    with pytest.raises(errors.NonExistentParameterError):
        sim.ExcitatorySTDP(rate=1)


def test_alternating_and_noisy_currents(sim):
    cells = quiet(sim, 2)
    sim.ACSource(amplitude=0.2, frequency=50.0, start=10.0, stop=2000.0).inject_into(cells[:1])
    sim.NoisyCurrentSource(mean=0.1, stdev=0.2, dt=1.0, start=10.0, stop=2000.0).inject_into(
        cells[1:]
    )
    cells.record("v")
    sim.run(1010)
    v = signal(cells).magnitude
    wave, noise = ((v[1:] - v[:-1]) / 0.05 - v[:-1] ** 2 + 1)[10:].T
    np.testing.assert_allclose(wave, 0.2 * np.sin(2 * np.pi * np.arange(1000) / 20), atol=1e-9)
    assert (noise.mean(), noise.std()) == pytest.approx((0.1, 0.2), abs=0.025)
