import json
import re
import sys
import tomllib
import unittest.mock
from pathlib import Path

import h5py
import libsonata
import neo
import numpy as np
import nwbinspector
import pynwb
import pytest

import pynn_net
from pynn_net.analysis import detect_recalls
from pynn_net.equations.defaults import DEFAULT_MODELS
from pynn_net.exchange.nestml_differences import differences
from tests.corpus import NEGATIVE_TRIPLET
from tests.helpers import (
    command,
    edited,
    first_voltages,
    made_up_run,
    python_without_the_checkout,
    rest,
    rule_between,
    run,
    run_tables,
    small_neuron,
)

SAMPLES = Path(__file__).parent


@pytest.fixture(scope="module")
def hubs(tmp_path_factory):
    settings = {
        "memories.untrained": 2,
        "network.wiring": "random",
        "network.probability": 0.9,
        "model.g_exc": 101,
    }
    return run("overlap", tmp_path_factory.mktemp("hubs") / "run", settings=settings)


def exported(stored, out, *options):
    command("export", stored.folder, "--out", out, "--format", *options)
    return out


def test_libsonata_reads_everything_back(tmp_path, hubs):
    folder = exported(hubs, tmp_path / "out", "sonata", "--snapshot", "20s")
    circuit = libsonata.CircuitConfig.from_file(folder / "circuit_config.json")
    nodes, edges = circuit.node_population("cells"), circuit.edge_population("synapses")
    assert list(nodes.get_attribute("kind", nodes.select_all())) == [
        "EHA"[kind] for kind in hubs.kinds
    ]
    np.testing.assert_array_equal(nodes.get_dynamics_attribute("eta", nodes.select_all()), hubs.eta)
    assert nodes.get_attribute("memory", libsonata.Selection([0, 40, 75, 79])).tolist() == [
        0,
        1,
        0,
        -1,
    ]

    weights, everything = np.full((100, 100), np.nan), edges.select_all()
    weights[edges.target_nodes(everything), edges.source_nodes(everything)] = edges.get_attribute(
        "syn_weight", everything
    )
    np.testing.assert_array_equal(weights, hubs.weights[1])
    assert (
        edges.source_nodes(edges.afferent_edges([7])).tolist()
        == np.flatnonzero(~np.isnan(weights[7])).tolist()
    )
    assert (
        edges.target_nodes(edges.efferent_edges([7])).tolist()
        == np.flatnonzero(~np.isnan(weights[:, 7])).tolist()
    )

    node_sets = libsonata.NodeSets.from_file(circuit.node_sets_path)
    assert (
        node_sets.materialize("memory_1", nodes).flatten().tolist()
        == np.flatnonzero(hubs.memories[1]).tolist()
    )
    neurons, times = np.array(libsonata.SpikeReader(folder / "spikes.h5")["cells"].get()).T
    np.testing.assert_array_equal([times, neurons], [hubs.spike_times, hubs.spike_neurons])
    assert (
        "| `g_exc` | 101 |" in (folder / "README.md").read_text()
        and len(list(folder.glob("models/*.nestml"))) == 4
    )
    assert (
        "never overwrites"
        in command("export", hubs.folder, "--format", "sonata", "--out", folder, status=1).stderr
    )


def test_bmtk_reads_it_from_any_folder(tmp_path, hubs):
    from bmtk.utils import sonata
    from bmtk.utils.sonata.config import SonataConfig

    folder = exported(hubs, tmp_path / "out", "sonata").rename(tmp_path / "moved")
    config = SonataConfig.from_json(str(folder / "circuit_config.json"))
    (nodes,), (edges,) = config["networks"]["nodes"], config["networks"]["edges"]
    network = sonata.File(
        data_files=[nodes["nodes_file"], edges["edges_file"]],
        data_type_files=[nodes["node_types_file"], edges["edge_types_file"]],
    )
    assert network.nodes["cells"].get_node_id(85)["kind"] == b"H"
    assert config["node_sets"]["E"]["node_id"] == list(range(80))
    weights, synapses = hubs.weights[-1], network.edges["synapses"]
    onto = [(x.source_node_id, x["syn_weight"], x["receptor_type"]) for x in synapses.get_target(7)]
    sources = np.flatnonzero(~np.isnan(weights[7]))
    assert onto == [(pre, weights[7, pre], hubs.kinds[pre] + 1) for pre in sources]
    assert len(list(synapses.get_source(7))) == np.sum(~np.isnan(weights[:, 7]))


def test_pynns_reader_stops_only_at_the_neuron(tmp_path, hubs, nest_sim, monkeypatch):
    from pyNN.serialization import sonata

    monkeypatch.chdir(exported(hubs, tmp_path / "out", "sonata").rename(tmp_path / "moved"))
    with pytest.raises(Exception, match="qif_neuron") as refusal:
        sonata.import_from_sonata("circuit_config.json", nest_sim)
    (reader,) = (x.locals for x in refusal.traceback if x.name == "import_from_sonata")
    (cells,), (synapses,) = reader["sonata_node_populations"], reader["sonata_edge_populations"]
    np.testing.assert_array_equal(cells.node_groups[0].parameters["eta"], hubs.eta)
    assert len(synapses.edge_groups[0].source_ids) == np.sum(~np.isnan(hubs.weights[-1]))


def test_readme_says_where_nestml_would_differ(tmp_path, hubs):
    assert (
        "hold nothing that NESTML"
        in (exported(hubs, tmp_path / "a", "sonata") / "README.md").read_text()
    )
    lines = {
        "tau s = 0.01 s": "1000 times those in s",
        "x' = -x / tau + rate": "rate needs a factor",
        "extra nA <- continuous": "takes that for nA",
        "x += 0.12345678901": "to 9 digits",
        "n = 100000 * 100000": "overflows",
    }
    tau, equation, port, *update = lines
    text = small_neuron(
        f"{tau}; rate Hz = 5 Hz",
        "x real = 0; n integer = 0",
        equation,
        f"spikes <- spike; {port}",
        ";".join([*update, "integrate_odes()"]),
    )
    (tmp_path / "odd.nestml").write_text(text)
    tables = {"populations": {"X": {"size": 2, "nestml": str(tmp_path / "odd.nestml")}}}
    experiment = pynn_net.api.describe(tables | {"phases": [rest("1ms")]})
    found = differences(experiment.circuit.populations["X"].neuron)
    assert [text.splitlines()[line - 1].strip() for line, _ in found] == list(lines)
    assert all(x in remark.text for x, remark in zip(lines.values(), found, strict=True))


def test_neo_reads_the_nwb_export(tmp_path, hubs):
    (block,) = neo.io.NWBIO(str(exported(hubs, tmp_path / "a.nwb", "nwb")), "r").read_all_blocks()
    (segment,) = block.segments
    assert len(segment.spiketrains) == 100 and len(segment.epochs[0]) == len(hubs.phases)
    for neuron, train in enumerate(segment.spiketrains):
        expected = hubs.spike_times[hubs.spike_neurons == neuron]
        np.testing.assert_allclose(train.rescale("ms").magnitude, expected)
        assert train.t_stop.rescale("ms") == hubs.duration


def test_bluepysnap_validates_and_reads_it(tmp_path, hubs):
    from bluepysnap import Circuit, circuit_validation

    path = str(exported(hubs, tmp_path / "out", "sonata") / "circuit_config.json")
    # Its schema would have the delay in single precision.
    assert not circuit_validation.validate(path, skip_slow=False, ignore_datatype_errors=True)
    cells, synapses = Circuit(path).nodes["cells"], Circuit(path).edges["synapses"]
    exists = ~np.isnan(hubs.weights[-1])
    np.testing.assert_array_equal(cells.get(properties="@dynamics:eta"), hubs.eta)
    np.testing.assert_array_equal(
        cells.get(properties="@dynamics:n_exc"), exists[:, :80].sum(axis=1)
    )
    onto = synapses.afferent_edges(7, ["syn_weight", "delay"])
    assert onto.values.tolist() == [[weight, 1] for weight in hubs.weights[-1][7, exists[7]]]


def test_layout_is_what_nests_sonata_network_asks_for(tmp_path, hubs, nest_sim, monkeypatch):
    """The wheel cannot read the edges, but its own code can make the nodes and the edge types."""
    import nest
    from nest.lib import hl_api_sonata

    folder = exported(hubs, tmp_path / "out", "sonata")
    run_config = {"manifest": {}, "target_simulator": "NEST", "run": {"dt": hubs.dt}}
    (tmp_path / "run.json").write_text(json.dumps(run_config))
    made = unittest.mock.MagicMock()
    monkeypatch.setattr(hl_api_sonata, "have_hdf5", True)
    monkeypatch.setattr(hl_api_sonata, "Create", made)
    monkeypatch.setattr(hl_api_sonata, "GetDefaults", lambda _: {"synapse_model": ""})
    nest.ResetKernel()
    network = hl_api_sonata.SonataNetwork(folder / "circuit_config.json", tmp_path / "run.json")
    network.Create()
    made.assert_called_once_with("qif_neuron", n=100)
    assert made.return_value[0].set.call_args.args[0]["g_exc"] == 101
    (edges,) = network._create_graph_specs()["edges"]
    types = [
        (x["synapse_model"], x["receptor_type"], x["w_max"]) for x in edges["syn_specs"].values()
    ]
    assert types == [(rule, number, 1) for number, rule in enumerate(DEFAULT_MODELS[1:], 1)]
    with h5py.File(edges["edges_file"]) as file:
        groups = [
            name for name, each in file["edges/synapses"].items() if isinstance(each, h5py.Group)
        ]
        assert groups == ["0", "indices"] and "dynamics_params" not in file["edges/synapses/0"]


def test_sonata_comes_back_and_can_be_started_from(tmp_path, hubs):
    command("import", exported(hubs, tmp_path / "out", "sonata"), "--out", tmp_path / "back")
    back = pynn_net.load(tmp_path / "back")
    for name in ("spike_times", "spike_neurons", "kinds", "memories", "eta", "stimulus_times"):
        np.testing.assert_array_equal(getattr(back, name), getattr(hubs, name))
    onward = run_tables(
        tmp_path / "onward", options={"from_run": back.folder}, model={"preset": "as-printed"}
    )
    np.testing.assert_array_equal(onward.weights[0], hubs.weights[-1])

    again = exported(onward, tmp_path / "again", "sonata")
    assert "from_run" not in tomllib.loads((again / "experiment.toml").read_text())["weights"]
    first, *_ = json.loads((again / "parameters.json").read_text())["populations"]
    assert first["parameters"]["v_floor"] == "-inf"


@pytest.mark.parametrize(("snapshot", "is_recalled"), [("60s", True), ("0s", False)])
def test_rebuilt_without_this_package_it_recalls_what_it_learned(
    tmp_path, two_memories, stock_build, snapshot, is_recalled
):
    folder = exported(two_memories, tmp_path / "out", "sonata", "--snapshot", snapshot)
    (folder / "build").symlink_to(stock_build)
    python, environment = python_without_the_checkout()
    options = {"program": python, "env": environment, "cwd": tmp_path}
    assert (
        command(
            "-c", "import importlib.util as u; print(u.find_spec('pynn_net'))", **options
        ).stdout
        == "None\n"
    )
    counts = re.findall(
        r"memory_\d: (\d+) recalls", command(folder / "rebuild.py", **options).stdout
    )
    assert [int(count) >= 5 for count in counts] == [is_recalled] * 2


@pytest.mark.slow
@pytest.mark.parametrize("is_linear", [True, False])
def test_export_with_own_models_is_rebuilt_and_comes_back(tmp_path, is_linear):
    decay = "-slow / tau_slow" if is_linear else "-slow * (1 + slow) / tau_slow"
    (tmp_path / "a.nestml").write_text(edited("adapting_neuron", ("-slow / tau_slow", decay)))
    (tmp_path / "b.nestml").write_text(edited("triplet_synapse"))
    rules = {
        "E->E": {"nestml": "b.nestml"},
        "E->I": {"plastic": False},
        "I->all": {"plastic": False},
    }
    tables = {"neuron": {"nestml": "a.nestml", "i_offset": 2.0}, "model": {"noise_std": 0.0}}
    if not is_linear:  # which spares the stock build of the paper's rules
        rules = {"E->all": {"nestml": "b.nestml"}, "I->all": {"nestml": "c.nestml"}}
        (tmp_path / "c.nestml").write_text(NEGATIVE_TRIPLET)
    stored = run_tables(tmp_path / "run", [rest("1s")], rules=rules, **tables)
    folder = exported(stored, tmp_path / "out", "sonata", "--snapshot", "0s")
    for path in tmp_path.glob("*.nestml"):
        path.unlink()
    np.save(folder / "v.npy", first_voltages(stored.experiment))
    python, environment = python_without_the_checkout(folder)
    output = command("-c", REBUILT_SPIKES, program=python, env=environment, cwd=folder).stdout
    assert len(stored.spike_times) > 200
    assert json.loads(output.splitlines()[-1]) == stored.spike_times.tolist()
    command("import", folder, "--out", tmp_path / "back")
    assert pynn_net.load(tmp_path / "back").experiment.circuit == stored.experiment.circuit


REBUILT_SPIKES = """
import pathlib, nest, numpy as np, rebuild
cells = rebuild.build_network(pathlib.Path.cwd())
cells.set(v=np.load("v.npy").tolist())
recorder = nest.Create("spike_recorder")
nest.Connect(cells, recorder)
nest.Simulate(1000.0)
print(np.sort(recorder.events["times"]).tolist())
"""


@pytest.mark.parametrize(
    ("layout", "rule"), [(1, "excitatory_synapse"), (2, "mixed"), (3, "triplet_synapse")]
)
def test_each_layout_still_imports(tmp_path, layout, rule):
    """Every later release must pass this with the samples as they are."""
    original = pynn_net.load(SAMPLES.parent / f"store/format-{layout}")
    command("import", SAMPLES / f"sonata-{layout}", "--out", tmp_path / "back")
    back = pynn_net.load(tmp_path / "back")
    np.testing.assert_array_equal(back.spike_times, original.spike_times)
    np.testing.assert_array_equal(back.weights[-1], original.weights[-1])
    assert rule_between(back.experiment, "E", "E").definition.name == rule
    with pynwb.NWBHDF5IO(SAMPLES / f"nwb-{layout}.nwb") as reader:
        file = reader.read()
        assert json.loads(file.notes)["format_version"] == layout
        assert len(file.units.spike_times) == len(original.spike_times)


def test_nwb(tmp_path, hubs):
    path = exported(hubs, tmp_path / "run.nwb", "nwb")
    assert pynwb.validate(path=path) == []
    critical = nwbinspector.inspect_nwbfile(path, importance_threshold="CRITICAL")
    assert {message.check_function_name for message in critical} <= {"check_subject_age"}
    with pynwb.NWBHDF5IO(path) as reader:
        file = reader.read()
        np.testing.assert_allclose(
            file.units["spike_times"][85] * 1000, hubs.spike_times[hubs.spike_neurons == 85]
        )
        assert (
            file.units["kind"][85],
            list(file.units["memory"][75]),
            list(file.units["memory"][79]),
        ) == ("H", [0, 1], [])
        assert list(file.intervals["stimuli"]["memory"][:3]) == [0, 1, 0]
        recalls = detect_recalls(hubs, 40_000)
        np.testing.assert_allclose(
            file.intervals["recalls"]["start_time"][-len(recalls.start) :], recalls.start / 1000
        )
        snapshots = file.processing["misc"]["weight_snapshots"]
        assert list(snapshots["time"][:]) == [0, 20, 40, 60]
        np.testing.assert_array_equal(snapshots["weights"][2], hubs.weights[2])
        assert (
            json.loads(file.notes)["seed"] == 1
            and tomllib.loads(file.protocol)["model"]["g_exc"] == 101
        )


def test_run_without_spikes_or_synapses_exports(tmp_path):
    stored = made_up_run(tmp_path / "run", 1000, weights=np.full((100, 100), np.nan))
    assert pynwb.validate(path=exported(stored, tmp_path / "a.nwb", "nwb")) == []
    command("import", exported(stored, tmp_path / "a", "sonata"), "--out", tmp_path / "back")
    assert np.isnan(pynn_net.load(tmp_path / "back").weights[-1]).all()


def test_rebuild_refuses_what_it_would_compute_otherwise(tmp_path):
    settings = {"rules.E->all.delay": "3ms", "rules.H->all.normalise_every": "20ms"}
    short = {"phases": [rest("50ms")], "claims": [], "record": {}}
    stored = run("two-memories", tmp_path / "run", neurons=20, settings=settings | short)
    command("export", stored.folder, "--format", "sonata", "--out", folder := tmp_path / "x")
    refusal = command(program=(sys.executable, folder / "rebuild.py"), status=1).stderr
    for text in (refusal, (folder / "README.md").read_text()):
        assert "learns with axonal delays" in text and "normalised every 20 ms" in text
    assert not (folder / "build").exists()


def test_rebuild_refuses_a_drive_that_it_would_lack(tmp_path):
    wave = {"kind": "sine", "to": "E", "frequency": "5Hz", "amplitude": 0.1}
    stored = run_tables(tmp_path / "run", [rest("10ms")], inputs={"theta": wave})
    folder = exported(stored, tmp_path / "out", "sonata")
    assert (
        "input theta" in command(program=(sys.executable, folder / "rebuild.py"), status=1).stderr
    )


def test_rebuilt_network_has_the_inputs_and_lesions_of_the_run(tmp_path, stock_build):
    background = {"kind": "poisson", "to": "E", "receptor": "excitatory"}
    inputs = {"background": background | {"sources": 10, "rate": "100Hz", "weight": 0.2}}
    phases = [{"kind": "silence", "neurons": ["H", "0-9"]}, rest("2s")]
    stored = run_tables(tmp_path / "run", phases, inputs=inputs, model={"learning_rate": 0.0})
    folder = exported(stored, tmp_path / "out", "sonata")
    (folder / "build").symlink_to(stock_build)
    printed = command(folder / "rebuild.py", 2, program=(sys.executable,)).stdout
    rate = float(re.search(r"80 neurons, 2 s of rest: ([\d.]+) Hz", printed)[1])
    assert rate > 5 and rate == pytest.approx(len(stored.spike_times) / 80 / 2, rel=0.1)


def test_rules_are_exported_frozen_while_plasticity_is_off(tmp_path):
    phases = [rest("10ms"), {"kind": "plasticity", "on": False}, rest("10ms")]
    stored = run_tables(tmp_path / "run", phases)
    for time, learns in (("0s", True), ("20ms", False)):
        folder = exported(stored, tmp_path / time, "sonata", "--snapshot", time)
        parameters = json.loads((folder / "parameters.json").read_text())
        assert {rule["plastic"] for rule in parameters["rules"]} == {learns}
        assert not parameters["beyond_stock_generator"]


def test_import_follows_the_indices_and_units_that_another_tool_has_written(tmp_path, hubs):
    folder = exported(hubs, tmp_path / "out", "sonata")
    with h5py.File(folder / "network/edges.h5", "r+") as file:
        edges = file["edges/synapses"]
        order = np.argsort(edges["target_node_id"][:], kind="stable")
        for name in ("source_node_id", "target_node_id", "edge_type_id", "edge_group_index"):
            edges[name][:] = edges[name][:][order]
    with h5py.File(folder / "network/nodes.h5", "r+") as file:
        for name in ("node_id", "node_type_id", "node_group_index"):
            file[f"nodes/cells/{name}"][:] = file[f"nodes/cells/{name}"][:][::-1]
    with h5py.File(folder / "spikes.h5", "r+") as file:
        times = file["spikes/cells/timestamps"]
        times[:], times.attrs["units"] = times[:] / 1000, "s"
    command("import", folder, "--out", tmp_path / "back")
    back = pynn_net.load(tmp_path / "back")
    np.testing.assert_array_equal(back.weights[-1], hubs.weights[-1])
    for name in ("spike_times", "kinds", "eta"):
        np.testing.assert_array_equal(getattr(back, name), getattr(hubs, name))


def test_nwb_tells_when_a_neuron_was_silenced(tmp_path):
    silence, release = ({"kind": "silence", "neurons": [0, 1], "on": x} for x in (True, False))
    phases = [rest("100ms"), silence, rest("200ms"), release | {"neurons": [1]}, rest("200ms")]
    path = exported(run_tables(tmp_path / "run", phases), tmp_path / "run.nwb", "nwb")
    with pynwb.NWBHDF5IO(path) as io:
        file = io.read()
        observed = [file.units["obs_intervals"][unit].tolist() for unit in range(3)]
        assert observed == [[[0, 0.1]], [[0, 0.1], [0.3, 0.5]], [[0, 0.5]]]
        rows = file.intervals["silences"].to_dataframe().to_numpy().tolist()
        assert rows == [[0.1, 0.5, 0], [0.1, 0.3, 1]]
