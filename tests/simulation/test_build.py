"""An experiment as a live PyNN network, against the stored run of the same experiment."""

import numpy as np
import pytest

import pynn_net
from pynn_net import PynnNetError
from pynn_net.simulation.network import Network
from tests import random_circuits
from tests.circuit.test_random_circuits import described
from tests.helpers import ROOT, command, rest, run, signal, training, trains

SMALL = {"network": {"excitatory": 12, "hebbian": 3, "anti_hebbian": 3}}


def recorded(network):
    for cells in network.populations.values():
        cells.record("spikes")
    return network


def assert_fires_as(network, stored):
    expected = [
        stored.spike_times[stored.spike_neurons == x].tolist() for x in range(len(stored.kinds))
    ]
    assert [x for cells in network.populations.values() for x in trains(cells)] == expected
    assert len(stored.spike_times) > 20


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_untouched_it_fires_the_stored_spikes(nest_sim, tmp_path, seed):
    tables = random_circuits.tables(seed, has_noise=True)
    tables["phases"][3:3] = [
        {"kind": "damage", "blocks": ["all->all"], "fraction": 0.3},
        {"kind": "silence", "neurons": "P0", "fraction": 0.5},
        {"kind": "reseed", "seed": 7},
    ]
    stored = run(file := described(tables, tmp_path), tmp_path / "run")
    network = recorded(pynn_net.build(file, nest_sim, threads=seed))
    network.perform()
    assert_fires_as(network, stored)
    np.testing.assert_array_equal(network.memories, stored.memories)
    count = sum(map(len, stored.projections.values()))
    assert sum(map(len, network.projections.values())) == count


def test_several_calls_come_to_one_experiment(sim, tmp_path):
    phases = [
        training(4, stimulus="60ms", pause="0ms"),
        {"kind": "set", "settings": {"model.g_exc": 150, "rules.E->all.a_plus": 4}},
        {"kind": "damage", "blocks": ["E->E"]},
        training(3, stimulus="60ms", pause="9ms"),
    ]
    tables = SMALL | {"model": {"noise_std": 0.0}}
    stored = run(tables | {"phases": phases}, tmp_path / "run", seed=4)
    network = recorded(pynn_net.build(tables, sim, seed=4))
    for phase in phases:
        network.perform([phase])
    assert_fires_as(network, stored)
    weights = network.projections["E->all"].get("weight", "array")
    np.testing.assert_allclose(weights.T, stored.weights[-1][:, :12], atol=1e-9)


def test_script_adds_cells_sources_and_drives_of_its_own(nest_sim):
    sim = nest_sim
    network = pynn_net.build(SMALL | {"model": {"g_exc": 0, "g_hebb": 0, "g_anti": 0}}, sim)
    reader = sim.Population(1, sim.IF_curr_exp())
    synapse = sim.StaticSynapse(weight=2.0, delay=30.0)
    sim.Projection(network.cells("E of memory 0"), reader, sim.AllToAllConnector(), synapse)
    sim.DCSource(amplitude=sim.drive_for(20)).inject_into(network.populations["H"])
    network.populations["A"].set(i_offset=sim.drive_for(30))
    reader.record("v")
    recorded(network)
    sim.run(100.0)
    network.perform([{"kind": "cue", "memory": 0, "duration": "400ms"}, rest("500ms")])
    rates = {
        x: np.mean([len(y) for y in trains(cells)]) for x, cells in network.populations.items()
    }
    assert rates["H"] == pytest.approx(20, abs=1.5) and rates["A"] == pytest.approx(30, abs=1.5)
    assert rates["E"] == pytest.approx(50 * 0.4 / 2, abs=1.5) and sim.get_current_time() == 1000
    first = min(time for train in trains(network.cells(network.memories[0]))[:6] for time in train)
    assert np.flatnonzero(signal(reader).magnitude[:, 0] > -65)[0] == first + 31


def test_scripts_drive_is_added_to_the_experiments_inputs(nest_sim):
    def spikes(in_script, in_file):
        inputs = {"steady": {"kind": "sine", "to": "E", "amplitude": 1.0, "frequency": "5Hz"}}
        tables = SMALL | {"inputs": inputs, "neuron": {"i_offset": in_file}}
        network = recorded(pynn_net.build(tables, nest_sim))
        if in_script:
            network.cells("all").set(i_offset=in_script)
        nest_sim.run(300.0)
        return trains(network.populations["E"])

    assert spikes(4.0, 0.0) == spikes(0.0, 4.0) != spikes(0.0, 0.0)


def test_interrupted_stimulus_ends(nest_sim, monkeypatch):
    def interrupt_in_the_cue(self, step):
        if step:
            raise KeyboardInterrupt

    network = pynn_net.build(SMALL, nest_sim)
    monkeypatch.setattr(Network, "run_until", interrupt_in_the_cue)
    with pytest.raises(KeyboardInterrupt):
        network.perform([{"kind": "cue", "memory": 0, "duration": "400ms"}])
    assert not np.any(network.populations["E"].get("i_offset"))


@pytest.mark.slow
@pytest.mark.parametrize("export", ["fresh", "sonata-1", "sonata-2"])
def test_export_becomes_a_live_network(nest_sim, tmp_path, two_memories, export):
    folder = ROOT / "tests/exchange" / export
    if export == "fresh":
        command(
            "export", two_memories.folder, "--format", "sonata", "--out", folder := tmp_path / "x"
        )
    command("import", folder, "--out", tmp_path / "imported")
    phases = [training(1)]
    stored = run(
        folder / "experiment.toml",
        tmp_path / "run",
        from_run=tmp_path / "imported",
        settings={"phases": phases, "claims": [], "record": {}},
    )
    network = recorded(pynn_net.build(folder / "experiment.toml", nest_sim, from_run=folder))
    network.perform(phases)
    assert_fires_as(network, stored)


def test_mistakes_are_named(nest_sim):
    import pyNN.nest

    for wrong in ("nest", pyNN.nest):
        with pytest.raises(PynnNetError, match=r"sim should be the result of pynn_net\.get_sim"):
            pynn_net.build(SMALL, wrong)
    network = pynn_net.build(SMALL, nest_sim)
    network.perform([rest("5ms")])
    for phases, cause in (
        (None, "no phases to perform"),
        ([rest("1ms"), {"kind": "cue"}], r"phases\.1\.duration"),
        ([{"kind": "set", "settings": {"rules.E->E.a_plus": 1}}], "a part of E->all"),
    ):
        with pytest.raises(PynnNetError, match=cause):
            network.perform(phases)
    with pytest.raises(PynnNetError, match="'X' is no population"):
        network.cells("X")
    assert nest_sim.get_current_time() == 5
    nest_sim.setup()
    with pytest.raises(PynnNetError, match="from before the last setup"):
        network.perform([rest("1ms")])
