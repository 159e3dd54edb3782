"""Spike sources and current sources act at the times that they are given."""

import numpy as np
import pytest
from pyNN.errors import InvalidParameterValueError

from tests.helpers import quiet, signal, trains


def drives(cells, segment=0):
    """The drive in each step, worked back from the v of quiet cells."""
    v = signal(cells, segment=segment).magnitude
    return (v[1:] - v[:-1]) / 0.05 - v[:-1] ** 2 + 1


def test_spike_times_are_sent_from_the_first_step_and_move_up_to_the_grid(sim):
    source = sim.Population(1, sim.SpikeSourceArray(spike_times=[0.2, 2.0, 10.4, 20.75]))
    cell = quiet(sim)
    sim.Projection(source, cell, sim.OneToOneConnector(), sim.StaticSynapse(weight=0.002))
    source.record("spikes")
    cell.record("s_exc")
    sim.run(30)
    source.set(spike_times=[2.0, 31.0, 32.0])
    sim.run(10)
    assert trains(source) == [[1, 2, 11, 21, 31, 32]]
    s = signal(cell, "s_exc").magnitude[:, 0]
    assert np.flatnonzero(s[1:] - s[:-1] / 2 > 1e-9).tolist() == [1, 2, 11, 21, 31, 32]


def test_spike_time_that_is_past_is_refused_until_it_is_mended(sim):
    source, _ = sim.Population(1, sim.SpikeSourceArray(spike_times=[5.0])), quiet(sim)
    source.record("spikes")
    sim.run(50)
    source.set(spike_times=[5.0, 50.0, 60.0])
    with pytest.raises(InvalidParameterValueError, match="time 50 ms when it was past"):
        sim.run(20)
    source[0].spike_times = [5.0, 60.0]
    sim.run(20)
    source.set(spike_times=[7.0])
    sim.reset()
    sim.run(20)
    assert (trains(source, 0), trains(source, 1)) == ([[5, 60]], [[7]])


@pytest.mark.parametrize("times", [[0.0], [-1.0], [3.0, 2.0], [np.nan]])
def test_impossible_spike_times_are_refused(nest_sim, times):
    with pytest.raises(InvalidParameterValueError, match="spike_times must be"):
        nest_sim.Population(1, nest_sim.SpikeSourceArray(spike_times=times))


def test_poisson_window_and_a_change_of_rate(sim):
    windowed = sim.Population(300, sim.SpikeSourcePoisson(rate=200.0, start=20.0, duration=30.0))
    switched = sim.Population(300, sim.SpikeSourcePoisson(rate=200.0))
    (windowed + switched).record("spikes")
    for rate in (0.0, 200.0, 0.0):
        sim.run(20)
        switched.set(rate=rate)
    sim.run(20)
    times = np.concatenate(trains(windowed))
    assert set(times) == set(range(21, 51)) and abs(len(times) - 1800) < 4 * 1800**0.5
    assert set(np.concatenate(trains(switched))) == {*range(1, 21), *range(41, 61)}


def test_random_stimuli_depend_on_the_seed_alone(nest_sim):
    def activity(seed, threads, pieces):
        sim = nest_sim
        sim.setup(rng_seed=seed, threads=threads)
        sources, cells = sim.Population(7, sim.SpikeSourcePoisson(rate=80.0)), quiet(sim, 5)
        sim.Projection(sources, cells, sim.AllToAllConnector(), sim.ExcitatorySTDP(weight=0.01))
        sim.NoisyCurrentSource(stdev=0.1, dt=3.0).inject_into(cells)
        sources.record("spikes")
        cells.record("v")
        for _ in range(pieces):
            sim.run(400 / pieces)
        return trains(sources), signal(cells).magnitude.tolist()

    first = activity(1, 1, 1)
    assert activity(1, 3, 1) == first == activity(1, 2, 400)
    assert all(a != b for a, b in zip(first, activity(2, 1, 1), strict=True))


def test_currents_from_the_first_step_and_changed_in_mid_run(sim):
    cells = quiet(sim, 3)
    steady, stepped = (
        sim.DCSource(amplitude=0.1),
        sim.StepCurrentSource(times=[0.0, 1.2], amplitudes=[0.2, 0.3]),
    )
    steady.inject_into(cells[:2])
    cells[1].inject(stepped)
    steady.record()
    cells.record("v")
    sim.run(3)
    steady.amplitude = 0.5
    stepped.set_parameters(times=[4.0], amplitudes=[0.25])
    sim.ACSource(amplitude=0.0, offset=0.4, stop=5.0).inject_into([cells[2]])
    sim.run(3)
    expected = [[0.1] * 3 + [0.5] * 3, [0.3, 0.4, 0.4, 0.5, 0.75, 0.75], [0, 0, 0, 0.4, 0.4, 0]]
    np.testing.assert_allclose(drives(cells).T, expected, atol=1e-12)
    assert steady.get_data().magnitude[:, 0].tolist() == [0.1] * 3 + [0.5] * 4
    assert stepped.times[0] == 4


def test_noisy_current_is_each_cells_own_and_holds_for_its_dt(sim):
    cells = quiet(sim, 3)
    by_default, slow = (
        sim.NoisyCurrentSource(stdev=0.1),
        sim.NoisyCurrentSource(stdev=0.1, dt=4.0, start=2.0),
    )
    by_default.inject_into(cells[:2])
    slow.inject_into(cells[2:])
    slow.record()
    cells.record("v")
    sim.run(402)
    a, b, held = drives(cells).T
    assert abs(np.corrcoef(a, b)[0, 1]) < 0.2 and abs(np.corrcoef(a[1:], a[:-1])[0, 1]) < 0.2
    assert a.std() == pytest.approx(0.1, rel=0.15)
    np.testing.assert_allclose(held, np.append([0, 0], np.repeat(held[2::4], 4)), atol=1e-12)
    np.testing.assert_allclose(slow.get_data().magnitude[:-1, 0], held, atol=1e-12)
    slow.dt = 2.5
    with pytest.raises(InvalidParameterValueError, match="multiple of the time step"):
        sim.run(1)


def test_currents_start_again_after_a_reset_in_both_kinds_of_cell(sim):
    sim.setup(timestep=1.0, t_flush=200.0)
    ours, standard = quiet(sim), sim.Population(1, sim.IF_curr_exp())
    for source in (
        sim.DCSource(amplitude=0.2, start=5.0, stop=30.0),
        sim.StepCurrentSource(times=[7.0, 9.0], amplitudes=[0.3, 0.1]),
        sim.ACSource(amplitude=0.1, start=6.0, frequency=70.0),
    ):
        source.inject_into(ours + standard)
    (ours + standard).record("v")
    for _ in range(2):
        sim.run(20)
        sim.reset()
    for cells in (ours, standard):
        first, second = (signal(cells, segment=number).magnitude for number in (0, 1))
        assert first[5] == first[0] != first[6]
        np.testing.assert_allclose(second, first, atol=1e-9)


@pytest.mark.parametrize("start", [1.05, 1.15, 1.25, 1.35])
def test_pulse_that_starts_halfway_between_steps_goes_to_the_later(nest_sim, start):
    nest_sim.setup(timestep=0.1)
    source = nest_sim.DCSource(amplitude=1.0, start=start, stop=start + 0.1)
    source.inject_into(quiet(nest_sim))
    source.record()
    nest_sim.run(5.0)
    assert np.flatnonzero(source.get_data().magnitude).tolist() == [round(start * 10 + 0.5)]


@pytest.mark.parametrize("threads", [1, 3])
def test_recorder_of_nest_hears_each_spike_of_our_sources_once(nest_sim, threads):
    import nest

    nest_sim.setup(timestep=1.0, threads=threads)
    quiet(nest_sim)
    sources = nest_sim.Population(4, nest_sim.SpikeSourcePoisson(rate=300.0))
    sources.record("spikes")
    nest.Connect(sources.node_collection, recorder := nest.Create("spike_recorder"))
    nest_sim.run(100.0)
    heard = recorder.events
    ids = sources.node_collection.tolist()
    assert [
        sorted(np.array(heard["times"])[np.array(heard["senders"]) == x]) for x in ids
    ] == trains(sources)
