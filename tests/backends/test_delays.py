"""Delays in PyNN scripts. The random networks and circuits hold them against the reference."""

import numpy as np
import pytest
from pyNN import errors

import pynn_net
from tests.corpus import MIXED_RULE
from tests.helpers import edited, quiet, signal, trains

TIMES = np.cumsum(np.random.default_rng(1).integers(1, 30, 60)).astype(float)


def simulator(**options):
    sim = pynn_net.get_simulator("nest")
    sim.setup(**{"timestep": 1.0} | options)
    return sim


def after_learning(rule, shifts, delays):
    """One synapse for each cell; without ``shifts``, all from one source."""
    sim = simulator()
    times = [TIMES + shift for shift in shifts] if shifts else [TIMES]
    sources = sim.Population(len(times), sim.SpikeSourceArray(spike_times=times))
    cells = sim.Population(3, sim.QIF(noise_std=0.0, i_offset=sim.drive_for(30)))
    rows = [(i if shifts else 0, i, 0.3, delay) for i, delay in enumerate(delays)]
    synapse = sim.nestml_synapse_type("Rule", rule)()
    link = sim.Projection(
        sources, cells, sim.FromListConnector(rows), synapse, receptor_type="excitatory"
    )
    cells.record("spikes")
    sim.run(700.0)  # while some spikes are on their way
    return trains(cells), link.get("weight", "list", with_address=False)


@pytest.mark.parametrize(
    "rule",
    [edited("excitatory_synapse"), edited("triplet_synapse"), MIXED_RULE],
    ids=["paper", "triplet", "mixed"],
)
def test_delayed_synapse_is_one_whose_source_spiked_later(rule):
    delayed = after_learning(rule, None, [2.0, 7.0, 45.0])
    assert delayed == after_learning(rule, [1, 6, 44], [1.0] * 3)
    assert len(set(delayed[1])) == 3


def arrivals(cells):
    """The ms at which each cell's input jumps up, and by how much."""
    inputs = signal(cells, "s_exc").magnitude
    jumps = inputs[1:] - 0.5 * inputs[:-1]
    return [[(x + 1, round(each[x], 9)) for x in np.flatnonzero(each > 1e-9)] for each in jumps.T]


def wired(sim, times, delays):
    source = sim.Population(1, sim.SpikeSourceArray(spike_times=times))
    cells = quiet(sim, len(delays), g_exc=0.0)
    cells.record("s_exc")
    synapse = sim.StaticSynapse(weight=0.5, delay=np.array([delays]))
    return cells, sim.Projection(source, cells, sim.AllToAllConnector(), synapse, counted=False)


@pytest.mark.parametrize("min_delay", ["auto", 3.0])
def test_long_delay_needs_no_max_delay(min_delay):
    sim = simulator(min_delay=min_delay)
    cells, _ = wired(sim, [5.0], [3.0, 25.0, 3000.0])
    for duration in (1, 4, 2, 3100):
        sim.run(duration)
    assert arrivals(cells) == [[(8, 0.5)], [(30, 0.5)], [(3005, 0.5)]]
    assert sim.get_max_delay() == 3000


def test_ranks_exchange_spikes_once_in_min_delay():
    sim = simulator(timestep=0.1, min_delay=1.5)
    cells = quiet(sim, 2)
    link = sim.Projection(cells, cells, sim.AllToAllConnector(), sim.ExcitatorySTDP())
    sim.run(5.0)
    import nest

    assert nest.min_delay == sim.get_min_delay() == link.get("delay", "array")[0, 1] == 1.5


def test_delay_outside_the_range_that_was_named_is_refused():
    for delay, cause in ((1.0, "min_delay, 2 ms"), (9.0, "max_delay, 8 ms")):
        with pytest.raises(errors.ConnectionError, match=cause):
            wired(simulator(min_delay=2.0, max_delay=8.0), [5.0], [delay])


def test_spike_on_its_way_keeps_the_static_weight_and_delay_that_it_left_with():
    sim = simulator()
    cells, link = wired(sim, [5.0, 20.0], [10.0, 30.0])
    sim.run(8.0)
    link.set(weight=0.25, delay=np.array([[4.0, 2.0]]))
    sim.run(50.0)
    assert arrivals(cells) == [[(15, 0.5), (24, 0.25)], [(22, 0.25), (35, 0.5)]]


def test_reset_leaves_no_spike_on_its_way():
    sim = simulator(min_delay=4.0)
    cells, _ = wired(sim, [5.0, 9.0], [20.0])
    sim.run(10.0)
    sim.reset()
    cells.get_data(clear=True)
    sim.run(60.0)
    assert arrivals(cells) == [[(25, 0.5), (29, 0.5)]]


def test_standard_cells_beside_ours_with_a_min_delay():
    def spikes(min_delay):
        sim = simulator(min_delay=min_delay)
        ours = sim.Population(2, sim.QIF(noise_std=0.0, i_offset=[sim.drive_for(40), -0.1]))
        theirs = sim.Population(1, sim.IF_curr_exp())
        there, back = (sim.StaticSynapse(weight=x, delay=y) for x, y in ((5.0, 3.0), (0.9, 14.0)))
        sim.Projection(ours[:1], theirs, sim.AllToAllConnector(), there)
        sim.Projection(theirs, ours[1:], sim.AllToAllConnector(), back)
        (ours + theirs).record("spikes")
        sim.run(200.0)
        return trains(ours) + trains(theirs)

    assert spikes(3.0) == spikes("auto") and all(spikes(3.0))
