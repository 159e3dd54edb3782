"""``setup``, ``reset`` and recording, and living beside PyNN's own back ends."""

import sys

import numpy as np
import pytest
from pyNN import errors

import pynn_net
from pynn_net import PynnNetError
from tests.helpers import command, quiet, signal, trains


def test_timestep_follows_the_first_neurons(sim):
    for name, dt, sent in (("QIF", 1.0, 3.0), ("IF_curr_exp", 0.1, 2.4)):
        sim.setup()
        source = sim.Population(1, sim.SpikeSourceArray(spike_times=[2.35]))
        source.record("spikes")
        synapse = sim.StaticSynapse(weight=0.1)
        cells = sim.Population(2, getattr(sim, name)())
        projection = sim.Projection(source, cells, sim.AllToAllConnector(), synapse)
        sim.run(5)
        assert (sim.get_time_step(), trains(source)) == (dt, [[sent]])
        assert projection.get("delay", "list")[0][2] == pytest.approx(dt)
    sim.setup()
    assert (sim.get_time_step(), sim.get_min_delay(), sim.get_max_delay()) == (1, 1, 10)
    with pytest.raises(ValueError, match=r"no timestep\. It is 1 ms"):
        sim.Population(1, sim.IF_curr_exp())
    with pytest.warns(UserWarning, match="no use for seed"):
        sim.setup(seed=3)


@pytest.mark.parametrize(("dt", "parameters"), [(4.0, {}), (1.0, {"tau_m": [20.0, 5.0]})])
def test_timestep_too_long_for_the_neuron_is_refused(sim, dt, parameters):
    sim.setup(timestep=dt)
    quiet(sim, 2, **parameters)
    with pytest.raises(ValueError, match=r"time step, dt, is \d ms.*tau"):
        sim.run(8)


@pytest.mark.parametrize("option", ["timestep", "threads", "rng_seed"])
def test_zero_in_setup_is_refused_by_name(nest_sim, option):
    with pytest.raises(ValueError, match=option):
        nest_sim.setup(**{option: 0})


def test_state_that_turns_infinite_stops_the_run(sim):
    quiet(sim, 2, eta=[0.0, np.inf])
    with pytest.raises(ValueError, match="v of neuron 1 turned non-finite by 5ms"):
        sim.run(5)


def test_more_threads_than_openmp_allows_are_refused(nest_sim, monkeypatch):
    monkeypatch.setenv("OMP_THREAD_LIMIT", "1")
    with pytest.raises(PynnNetError, match="OMP_THREAD_LIMIT is 1"):
        nest_sim.setup(threads=2)


def test_objects_from_before_setup_are_refused(sim):
    def network():
        cells, standard = quiet(sim, 2), sim.Population(2, sim.IF_curr_exp())
        ours = sim.Projection(cells, cells, sim.AllToAllConnector(), sim.ExcitatorySTDP())
        theirs = sim.Projection(standard, standard, sim.AllToAllConnector())
        (cells + standard).record("spikes")
        source = sim.DCSource()
        sim.run(1)
        return cells, standard, ours, theirs, source

    cells, standard, ours, theirs, source = network()
    view = cells[:1]
    sim.setup(timestep=1.0)
    new = quiet(sim, 2)
    attempts = [
        lambda: cells.get("eta"),
        lambda: view.set(eta=1.0),
        lambda: cells.initialize(v=0.0),
        lambda: cells[0].eta,
        lambda: standard.set(tau_m=3.0),
        lambda: ours.set(weight=0.1),
        lambda: ours.get("weight", "array"),
        lambda: theirs.get("weight", "list"),
        lambda: source.inject_into(new),
        lambda: sim.DCSource().inject_into(cells),
        lambda: sim.Projection(new + view, new, sim.AllToAllConnector()),
        cells.get_data,
        standard.get_spike_counts,
    ]
    for attempt in attempts:
        with pytest.raises(PynnNetError, match=r"from before the last setup\(\)"):
            attempt()


def test_network_that_another_call_has_ended_is_refused(nest_sim):
    import nest
    import pyNN.nest

    for end in (nest.ResetKernel, pyNN.nest.setup):
        nest_sim.setup()
        cells = quiet(nest_sim)
        end()
        for attempt in (lambda cells=cells: cells.get("eta"), lambda: nest_sim.run(1)):
            with pytest.raises(PynnNetError, match=r"setup\(\) again"):
                attempt()


_UNPATCHED = """
import importlib, sys
pynn = importlib.import_module(f"pyNN.{sys.argv[1]}")

def parts():
    modules = [x for name, x in list(sys.modules.items()) if name.startswith("pyNN")]
    owners = modules + [x for each in modules for x in vars(each).values() if isinstance(x, type)]
    found = {(x, name): y for x in owners for name, y in vars(x).items() if callable(y)}
    return found | {"state": type(pynn.simulator.state)}

def spikes():
    pynn.setup()
    source = pynn.Population(1, pynn.SpikeSourceArray(spike_times=[2.35]))
    source.record("spikes")
    pynn.run(5.0)
    return source.get_data().segments[0].spiketrains[0].magnitude.tolist()

before, first = parts(), spikes()
import pynn_net
sim = pynn_net.get_simulator(sys.argv[1])
sim.setup()
sim.Population(1, sim.QIF())
sim.end()
after = parts()
assert all(after[key] is value for key, value in before.items())
assert spikes() == first, first
"""


@pytest.mark.parametrize("name", ["nest", pytest.param("brian2", marks=pytest.mark.slow)])
def test_pynns_own_back_end_is_left_as_it_was(name):
    command(
        "-c", _UNPATCHED, name, program=[sys.executable], env={"PATH": "/usr/bin:/bin"} | _cache()
    )


def _cache():
    return {"PYNN_NET_CACHE": str(pynn_net.locations.cache_folder())}


def test_reset_restores_state_and_weights_and_keeps_parameters(sim):
    cells = sim.Population(3, sim.QIF(noise_std=0.0, i_offset=[20.0, 30.0, 45.0]))
    learning = sim.Projection(cells, cells, sim.AllToAllConnector(), sim.ExcitatorySTDP(weight=0.5))
    static = sim.Projection(
        cells, cells, sim.AllToAllConnector(), sim.StaticSynapse(weight=0.1, delay=9.0)
    )
    cells[1].set_initial_value("v", 3.0)
    cells.record(["spikes", "v"])
    results = []
    for trial in range(3):
        sim.run(60)
        results.append(learning.get("weight", "array"))
        if trial == 1:
            cells[2:].set(i_offset=0.0)
            static.set(weight=0.2)
        sim.reset({"trial": trial})
        assert sim.get_current_time() == 0 and np.all(learning.get("weight", "array") == 0.5)
    assert np.all(results[0] == results[1]) and np.all(results[0] != 0.5)
    assert trains(cells, 0) == trains(cells, 1) != trains(cells, 2)
    assert (cells[2].i_offset, static.get("weight", "array")[0, 0]) == (0, 0.2)
    assert cells[1].get_initial_value("v") == 3
    view = cells[1:].get_data("v").segments
    assert [segment.annotations["trial"] for segment in view] == [0, 1, 2]
    for segment in view:
        assert segment.analogsignals[0].magnitude[0].tolist() == [3, -10] and not len(
            segment.spiketrains
        )


def test_no_spike_of_a_standard_cell_outlasts_a_reset(nest_sim):
    sim = nest_sim
    sim.setup(timestep=1.0, t_flush=5.0)
    restless = sim.Population(1, sim.IF_curr_exp(i_offset=100.0, tau_refrac=0.0))
    cell = quiet(sim)
    for synapse in (sim.StaticSynapse(weight=1e-3, delay=2.0), sim.ExcitatorySTDP(weight=1e-3)):
        sim.Projection(restless, cell, sim.OneToOneConnector(), synapse)
    cell.record("s_exc")
    for _ in range(2):
        sim.run(4)
        sim.reset()
    first, second = (signal(cell, "s_exc", number).magnitude[:, 0].tolist() for number in (0, 1))
    assert first == second and first[1] == 0 < first[2]


def test_each_trial_has_new_noise(sim):
    cells, sources = (
        sim.Population(2, sim.QIF()),
        sim.Population(2, sim.SpikeSourcePoisson(rate=300.0)),
    )
    cells.record("v")
    sources.record("spikes")
    for _ in range(2):
        sim.run(30)
        sim.reset()
    assert np.all(signal(cells, segment=0).magnitude[1:] != signal(cells, segment=1).magnitude[1:])
    assert trains(sources, 0) != trains(sources, 1)


def test_network_can_grow_after_a_reset(sim):
    first = quiet(sim, i_offset=30.0)
    first.record("spikes")
    sim.run(30)
    sim.reset()
    second = quiet(sim)
    sim.Projection(
        first, second, sim.OneToOneConnector(), sim.ExcitatorySTDP(weight=0.5, learning_rate=0.0)
    )
    second.record("s_exc")
    sim.run(30)
    spike = round(trains(first, 1)[0][0])
    assert trains(first, 0) == trains(first, 1)
    assert signal(second, "s_exc", -1).magnitude[spike : spike + 2, 0].tolist() == [0, 0.25]


def test_data_after_a_clear_survive_a_reset(sim):
    cells = quiet(sim, 2, i_offset=50.0)
    cells.record("spikes")
    sim.run(20)
    both = (cells[:1] + cells[1:]).get_data(clear=True).segments[0].spiketrains
    assert len(both[0]) == len(both[1]) > 0
    sim.run(20)
    sim.reset()
    assert 20 < trains(cells)[0][0] <= 40


def test_refused_calls_spoil_no_later_data(sim):
    def voltages(blunders):
        sim.setup(timestep=1.0)
        for attempt in (
            lambda: sim.Population(2, sim.QIF(), initial_values={"u": 1.0}),
        ) * blunders:
            with pytest.raises(errors.NonExistentParameterError):
                attempt()
        cells = sim.Population(2, sim.QIF())
        cells[:1].record("v")
        for _ in range(blunders):
            with pytest.raises(errors.RecordingError):
                cells.record(["s_exc", "w"])
            with pytest.raises(ValueError, match=r"sampling_interval, 2\.5 ms"):
                cells.record("v", sampling_interval=2.5)
            with pytest.raises(ValueError, match="tau_m > 0"):
                cells.set(eta=3.0, tau_m=-1.0)
        sim.run(5)
        for _ in range(blunders):
            with pytest.raises(NotImplementedError):
                cells.record("v")
            with pytest.raises(ValueError, match="off the time grid"):
                sim.run(0.5)
        sim.run(5)
        sim.reset()
        return [each.magnitude.tolist() for each in cells.get_data().segments[0].analogsignals]

    assert voltages(1) == voltages(0)


def test_procedural_calls(sim, tmp_path):
    import neo

    source, cell = (
        sim.create(sim.SpikeSourceArray(spike_times=[2.0])),
        sim.create(sim.QIF(noise_std=0.0)),
    )
    sim.connect(source[0], cell[0], weight=0.5, delay=2.0)
    sim.record("s_exc", cell[0], path := str(tmp_path / "s.pkl"))
    sim.run_for(4)
    sim.end()
    assert neo.io.PickleIO(path).read_block().segments[0].analogsignals[0].magnitude[-1] == 0.25


def test_seeds_act_under_their_older_names(sim):
    def train(**options):
        sim.setup(timestep=1.0, **options)
        source = sim.Population(1, sim.SpikeSourcePoisson(rate=100.0))
        source.record("spikes")
        sim.run(200.0)
        return tuple(trains(source)[0])

    assert (
        train(grng_seed=7) == train(rng_seeds=[7]) == train(rng_seeds_seed=7) == train(rng_seed=7)
    )
    options = ({}, {"grng_seed": 7}, *({"grng_seed": 7, "rng_seeds": [8, x]} for x in (9, 10)))
    assert len({train(**each) for each in options}) == 4


def test_negative_indices_count_from_the_end_of_an_assembly(sim):
    both = quiet(sim, 3) + quiet(sim, 3)
    both[-1].set_parameters(i_offset=1.0)
    both[[-6, -2]].set(i_offset=2.0)
    assert both.get("i_offset", simplify=False).tolist() == [2, 0, 0, 0, 2, 1]
    with pytest.raises(IndexError):
        both[-7]
