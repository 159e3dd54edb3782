"""A script's network as a stored run, against what the script itself reads through PyNN."""

import errno
import inspect
import os
import sys

import numpy as np
import pytest

import pynn_net
from pynn_net import PynnNetError, analysis
from pynn_net.exchange import nwb, sonata, sonata_import
from pynn_net.figures import draw
from tests import random_circuits
from tests.circuit.test_random_circuits import described
from tests.helpers import (
    MPI_BIN,
    ROOT,
    assert_same_run,
    command,
    mpirun,
    needs_mpi,
    rest,
    run,
    signal,
    trains,
)


def script(sim):
    """Two views of one Population, with own values, delays and two synapses on some pairs."""
    cells = sim.Population(12, sim.QIF(noise_std=0.0, eta=np.linspace(1, 9, 12), tau_m=25.0))
    cells.initialize(v=np.linspace(-9, 5, 12))
    excitatory, inhibitory = (
        sim.PopulationView(cells, x, label=y)
        for x, y in ((slice(9), "E"), (slice(9, 12), "basket cells"))
    )
    rule = sim.ExcitatorySTDP(weight=0.2, delay=2.0, learning_rate=0.002)
    pairs = [(0, 1, -0.1, 1.0), (2, 1, -0.3, 4.0), (0, 1, -0.2, 3.0), (1, 7, -0.4, 1.0)]
    links = [
        sim.Projection(
            excitatory, cells, sim.AllToAllConnector(allow_self_connections=False), rule
        ),
        sim.Projection(
            inhibitory, excitatory, sim.FromListConnector(pairs), receptor_type="hebbian"
        ),
    ]
    cells.record("spikes")
    cells[2:4].record("v")
    sim.run(400.0)
    return cells, [excitatory, inhibitory], links


def spike_lists(stored):
    return [
        stored.spike_times[stored.spike_neurons == x].tolist() for x in range(len(stored.kinds))
    ]


def test_run_holds_what_the_script_has_and_its_equations(sim, tmp_path):
    cells, views, links = script(sim)
    stored = pynn_net.capture(tmp_path / "run", views, links, memories=[range(4), cells[4:9]])
    assert spike_lists(stored) == trains(cells) and stored.duration == 400
    np.testing.assert_array_equal(stored.voltage.values, signal(cells).magnitude)
    assert stored.voltage.neurons.tolist() == [2, 3]
    np.testing.assert_array_equal(stored.weights[-1][:, :9].T, links[0].get("weight", "array"))
    np.testing.assert_allclose(stored.weights[-1][:9, 9:].T, links[1].get("weight", "array"))
    assert np.nanmax(np.abs(stored.weights[0][:, :9] - 0.2)) == 0
    assert stored.memories.sum(axis=1).tolist() == [4, 5]
    roles = {each.name: each.role for each in stored.layout.populations}
    assert roles == {"E": "excitatory", "basket_cells": "inhibitory"}
    again = run(
        stored.folder / "experiment.toml", tmp_path / "again", from_run=stored, from_time="0s"
    )
    assert spike_lists(again) == spike_lists(stored)
    np.testing.assert_allclose(again.weights[-1], stored.weights[-1], atol=1e-9)


def test_every_measure_figure_and_export_works(nest_sim, tmp_path):
    _, views, links = script(nest_sim)
    stored = pynn_net.capture(tmp_path / "run", views, links, memories=[range(4), range(4, 9)])
    for name in analysis.__all__:
        function = getattr(analysis, name)
        if name == "weight_change_rate":
            with pytest.raises(PynnNetError, match="no weight means over time"):
                function(stored)
        elif name == "population_rates":
            function(stored, stored.memories, 100)
        elif name == "transitions":
            function(stored, within=100)
        elif name == "measure":
            assert function(stored, "rest_to") == 0.4
        elif name.islower() and name not in ("capacity", "stdp_window", "time_to_forget"):
            function(stored)
    assert len(dict(draw(stored, pynn_net.figures.FIGURES))) == 7
    assert len(stored.to_neo().segments[0].analogsignals) == 1
    nwb.export(stored, tmp_path / "run.nwb")
    sonata.export(stored, tmp_path / "sonata", -1)
    sonata_import.import_folder(tmp_path / "sonata", tmp_path / "back", force=False)
    np.testing.assert_array_equal(pynn_net.load(tmp_path / "back").weights[-1], stored.weights[-1])
    for going_on in (stored.checkpoint, lambda: pynn_net.resume(stored, phases=[rest("1s")])):
        with pytest.raises(PynnNetError, match="captured"):
            going_on()


@pytest.mark.parametrize("seed", [1, 2])
def test_built_network_comes_back_as_the_stored_run(nest_sim, tmp_path, seed):
    stored = run(file := described(random_circuits.tables(seed), tmp_path), tmp_path / "run")
    network = pynn_net.build(file, nest_sim)
    for cells in network.populations.values():
        cells.record("spikes")
    network.perform()
    captured = pynn_net.capture(
        tmp_path / "captured", network.populations, network.projections, memories=network.memories
    )
    assert spike_lists(captured) == spike_lists(stored)
    for snapshot in (0, -1):
        np.testing.assert_allclose(captured.weights[snapshot], stored.weights[snapshot], atol=1e-15)
    np.testing.assert_array_equal(captured.memories, stored.memories)


def test_pynns_own_cells_are_kept_without_equations(sim, tmp_path):
    source = sim.Population(2, sim.SpikeSourceArray(spike_times=[[5.0, 9.0], [7.0]]), label="in")
    cells = sim.Population(2, sim.QIF(i_offset=9.0), label="all")
    readers = sim.Population(2, sim.IF_cond_exp(i_offset=2.0), label="readers")
    one_to_one = sim.OneToOneConnector()
    links = [
        sim.Projection(source, cells, one_to_one, sim.ExcitatorySTDP(weight=0.3)),
        sim.Projection(
            cells,
            readers,
            one_to_one,
            sim.StaticSynapse(weight=0.01, delay=2.0),
            receptor_type="inhibitory",
        ),
    ]
    (source + cells + readers).record("spikes")
    cells.record("s_exc", sampling_interval=2.0)
    readers.record("v", sampling_interval=3.0)
    sim.run(120.0)
    stored = pynn_net.capture(tmp_path / "run", source + cells + readers, links)
    assert list(stored.populations) == ["in", "cells_all", "readers"]
    expected = trains(source) + trains(cells) + trains(readers)
    assert list(map(len, spike_lists(stored))) == list(map(len, expected)) and all(expected)
    assert stored.weights[-1][4, 2] == pytest.approx(-0.01)
    assert stored.state["s_exc"].times[:3].tolist() == [0, 6, 12]
    np.testing.assert_array_equal(stored.voltage.values[:20], signal(readers).magnitude[:40:2])
    nwb.export(stored, tmp_path / "run.nwb")
    for attempt in (
        lambda: sonata.export(stored, tmp_path / "sonata", -1),
        lambda: run(stored.folder / "experiment.toml", tmp_path / "again"),
    ):
        with pytest.raises(PynnNetError, match="lacks the equations of in and readers"):
            attempt()


def test_cells_that_recorded_nothing_give_a_run_without_spikes(sim, tmp_path):
    cells = sim.Population(2, sim.IF_curr_exp())
    link = sim.Projection(cells, cells, sim.OneToOneConnector(), sim.StaticSynapse(weight=0.5))
    sim.run(5.0)
    stored = pynn_net.capture(tmp_path / "run", cells, link)
    np.testing.assert_equal(stored.weights[-1], [[0.5, np.nan], [np.nan, 0.5]])
    with pytest.raises(PynnNetError, match="spikes"):
        analysis.neuron_rates(stored)
    nwb.export(stored, tmp_path / "run.nwb")
    assert [name for name, _ in draw(stored)] == ["overview"]
    assert (
        "since no spikes were recorded: driven rate"
        in command("compare", stored.folder, stored.folder).stdout
    )


def test_first_weights_are_those_of_time_0(nest_sim, tmp_path):
    _, views, links = script(nest_sim)
    for link, weight in zip(links, (0.9, -0.9), strict=True):
        link.set(weight=weight)
    nest_sim.run(1.0)
    first, last = pynn_net.capture(tmp_path / "run", views, links).weights
    assert (first[1, 0], first[7, 10], last[7, 10]) == (0.2, -0.4, -0.9)


def test_mistakes_are_named_and_nothing_is_written(nest_sim, tmp_path):
    silent = nest_sim.Population(3, nest_sim.QIF(), label="silent")
    with pytest.raises(PynnNetError, match="at time 0"):
        pynn_net.capture(tmp_path / "run", [silent])
    cells, views, links = script(nest_sim)
    for given, cause in (
        (([cells, silent], links), "not recorded from all cells of silent"),
        ((views[:1], links), "has cells of .* that are not among the populations"),
        (([cells, views[0]], []), "given twice"),
        ((links, []), r"populations\[0\] should be a Population"),
        (([cells], [cells]), r"projections\[0\] should be a Projection"),
        (([], []), "there are none"),
        (([cells[:1]] * 101, []), "there are 101, and a run has at most 100"),
    ):
        with pytest.raises(PynnNetError, match=cause):
            pynn_net.capture(tmp_path / "run", *given)
    for memories, cause in (([[1, 12]], "out of range"), ([1, 2], "a list of neurons for each")):
        with pytest.raises(PynnNetError, match=cause):
            pynn_net.capture(tmp_path / "run", cells, memories=memories)
    cells.get_data(clear=True)
    nest_sim.run(10.0)
    with pytest.raises(PynnNetError, match="start at 400 ms"):
        pynn_net.capture(tmp_path / "run", cells)
    assert not (tmp_path / "run").exists()


ON_RANKS = f"""
import sys, numpy as np, pynn_net
{inspect.getsource(script)}
sim = pynn_net.get_simulator("nest")
sim.setup(timestep=1.0)
assert pynn_net.capture(sys.argv[1], *script(sim)[1:]).duration == 400
network = pynn_net.build("two-memories", sim, neurons=20)
network.cells("all").record("spikes")
network.perform([dict(kind="training", epochs=1)])
pynn_net.capture(sys.argv[1] + "-built", network.populations, network.projections)
"""


@needs_mpi
def test_on_ranks(tmp_path):
    command("-c", ON_RANKS, tmp_path / "one", program=[sys.executable], cwd=ROOT)
    command("-c", ON_RANKS, tmp_path / "three", program=mpirun(3, MPI_BIN / "python"), cwd=ROOT)
    for ending in ("", "-built"):
        one, three = (pynn_net.load(tmp_path / f"{x}{ending}") for x in ("one", "three"))
        assert_same_run(one, three)
        assert one.experiment.circuit == three.experiment.circuit


def pulse_of_current(sim, cells):
    sim.DCSource(amplitude=5.0, start=300.0, stop=700.0).inject_into(cells[:3])
    sim.run(2000.0)


def steps_on_a_bias(sim, cells):
    times, amplitudes = [0.0, 300.0, 700.0], [0.01, 5.0, 0.01]
    sim.StepCurrentSource(times=times, amplitudes=amplitudes).inject_into(cells[:3])
    sim.NoisyCurrentSource(mean=0.0, stdev=0.01).inject_into(cells)
    sim.ACSource(amplitude=0.01, frequency=3.0).inject_into(cells)
    sim.run(2000.0)


def source_that_is_turned_up(sim, cells):
    source = sim.DCSource(amplitude=0.0)
    source.inject_into(cells[:3])
    for amplitude, duration in ((0.0, 300.0), (5.0, 400.0), (0.0, 1300.0)):
        source.amplitude = amplitude
        sim.run(duration)


def offset_that_is_set(sim, cells):
    for offset, duration in ((0.01, 300.0), (5.0, 400.0), (0.01, 1300.0)):
        cells[:3].set(i_offset=offset)
        sim.run(duration)


def from_sources(sim, cells, *types):
    for cell_type in types:
        sim.Projection(sim.Population(2, cell_type), cells, sim.AllToAllConnector())
    sim.run(2000.0)


def poisson_pulse_on_a_background(sim, cells):
    pulse = sim.SpikeSourcePoisson(rate=50.0, start=300.0, duration=400.0)
    from_sources(sim, cells, pulse, sim.SpikeSourcePoisson(rate=5.0))


def listed_spikes_on_a_background(sim, cells):
    lists = [301.0, 500.0, 700.0], np.arange(100.0, 2000.0, 100.0)
    from_sources(sim, cells, *(sim.SpikeSourceArray(spike_times=each) for each in lists))


@pytest.mark.parametrize(
    ("stimulate", "memory"),
    [
        (pulse_of_current, 0),
        (steps_on_a_bias, 0),
        (source_that_is_turned_up, 0),
        (offset_that_is_set, 0),
        (poisson_pulse_on_a_background, -1),
        (listed_spikes_on_a_background, -1),
    ],
)
def test_stimuli_of_a_script_are_no_rest(sim, tmp_path, stimulate, memory):
    cells = sim.Population(6, sim.QIF(eta=-0.1, noise_std=0.0), label="E")
    cells.record("spikes")
    stimulate(sim, cells)
    stored = pynn_net.capture(tmp_path / "run", [cells], memories=[range(3), range(3, 6)])
    assert stored.stimulus_times.tolist() == [[300, 700]]
    assert stored.stimulus_memories.tolist() == [memory]
    assert [x.kind for x in stored.phases] == ["rest", "stimulus", "rest"]
    assert analysis.last_rest(stored) == (900, 2000)
    assert len(analysis.detect_recalls(stored, 200, threshold=0.5).time) == 0


def test_source_that_comes_in_mid_run_is_a_stimulus(nest_sim, tmp_path):
    cells = nest_sim.Population(6, nest_sim.QIF(), label="E")
    cells.record("spikes")
    nest_sim.run(300.0)
    nest_sim.DCSource(amplitude=5.0).inject_into(cells)
    nest_sim.run(400.0)
    stored = pynn_net.capture(tmp_path / "run", [cells])
    assert stored.stimulus_times.tolist() == [[300, 700]]
    assert np.isnan(analysis.measure(stored, "rate"))


def test_performed_phases_are_stimuli_of_a_capture_too(nest_sim, tmp_path):
    phases = [{"kind": "training", "epochs": 3, "order": "alternating"}, rest("1s")]
    network = pynn_net.build({"phases": phases}, nest_sim)
    network.cells("all").record("spikes")
    network.perform()
    stored = pynn_net.capture(tmp_path / "captured", network.populations, memories=network.memories)
    direct = run({"phases": phases}, tmp_path / "direct")
    np.testing.assert_array_equal(stored.stimulus_times, direct.stimulus_times)
    np.testing.assert_array_equal(stored.stimulus_memories, direct.stimulus_memories)
    assert analysis.last_rest(stored) == analysis.last_rest(direct)


def test_experiment_of_a_capture_has_its_very_synapses(nest_sim, tmp_path):
    sim = nest_sim
    cells = sim.Population(6, sim.QIF(), label="E")
    rows = [(i, (i + 2) % 6, 0.1 * i, 1.0 + i % 2) for i in range(6)]
    links = [
        sim.Projection(cells, cells, sim.FromListConnector(rows), kind, receptor_type="excitatory")
        for kind in (sim.ExcitatorySTDP(), sim.StaticSynapse())
    ]
    sim.run(10.0)
    captured = pynn_net.capture(tmp_path / "captured", [cells], links)
    again = run(captured.folder / "experiment.toml", tmp_path / "again")
    for name, each in again.projections.items():
        got = zip(each.sources, each.targets, each.weights[0], each.delays, strict=True)
        assert list(got) == rows and name in captured.projections


def test_weights_onto_pynns_cells_keep_their_signs(nest_sim, tmp_path):
    sim = nest_sim
    cells = sim.Population(4, sim.IF_curr_exp())
    rows = [(0, 1, 0.5, 1.0), (1, 2, -0.5, 1.0), (2, 3, 0.25, 1.0)]
    link = sim.Projection(cells, cells, sim.FromListConnector(rows), receptor_type="excitatory")
    sim.run(10.0)
    weights = pynn_net.capture(tmp_path, [cells], [link]).weights[-1]
    assert [weights[post, pre] for pre, post, *_ in rows] == [0.5, -0.5, 0.25]


def test_capture_onto_a_full_disk_says_so(nest_sim, tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    cells = nest_sim.Population(2, nest_sim.QIF())
    nest_sim.run(10.0)
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(PynnNetError, match=r"No space left on device\. Make room"):
        pynn_net.capture(tmp_path, [cells])
