"""A circuit's run: stored by projection, started from, swept, measured, drawn and exported."""

import shutil
import tracemalloc

import h5py
import libsonata
import numpy as np
import nwbinspector
import pynwb
import pytest

import pynn_net
from pynn_net import PynnNetError, analysis
from pynn_net.analysis.summary import summarise
from pynn_net.exchange import nwb, sonata, sonata_import
from pynn_net.figures import draw, panels
from pynn_net.schema.tables import FIGURE_NAMES
from tests import random_circuits
from tests.circuit.test_random_circuits import described
from tests.helpers import assert_same_run, made_up_run, rest, run, training

pytestmark = pytest.mark.slow

PLASTIC = {"nestml": "excitatory_synapse", "receptor": "excitatory"}
VIP = {
    "network": {},
    "populations": {"VIP": {"size": 5, "role": "inhibitory", "eta": {"normal": [0.5, 0.1]}}},
    "projections": {
        "VIP->H": {"receptor": "anti_hebbian", "weight": {"uniform": [-1, 0]}, "counted": False},
        "E->VIP": PLASTIC | {"weight": 0.2, "wiring": "random", "probability": 0.5},
    },
    "phases": [training(2)],
}


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mixed")
    return run(described(random_circuits.tables(5), folder), folder / "run")


def assert_same_synapses(a, b, snapshots=(-1, -1)):
    for name in ("sources", "targets", "delays"):
        np.testing.assert_array_equal(getattr(a, name), getattr(b, name))
    np.testing.assert_array_equal(a.weights[snapshots[0]], b.weights[snapshots[1]])


def test_files_may_go_and_the_runs_copy_is_checked(tmp_path):
    weights = np.where(np.eye(3), 0.5, np.nan)[[0, 2, 1]]  # one neuron reaches only itself
    weights[1, 0] = 0.25
    np.save(tmp_path / "w.npy", weights)
    (tmp_path / "tau.csv").write_text("tau_m\n15\n20\n25\n")
    tables = {
        "populations": {"X": {"size": 3, "eta": 1.0, "tau_m": tmp_path / "tau.csv"}},
        "phases": [rest("1s")],
    }
    first = run(
        tables | {"projections": {"X->X": PLASTIC | {"weight": tmp_path / "w.npy"}}},
        tmp_path / "first",
    )
    for name in ("w.npy", "tau.csv"):
        (tmp_path / name).unlink()
    np.testing.assert_array_equal(first.weights[0], weights)
    assert first.parameters["tau_m"].tolist() == [15, 20, 25]
    assert_same_run(run(first.folder / "experiment.toml", tmp_path / "again"), first)
    path = min(first.folder.glob("arrays/*"))
    path.write_bytes(path.read_bytes()[:-1] + b"\1")
    with pytest.raises(PynnNetError, match=f"{path.name} is damaged"):
        pynn_net.resume(first.folder, rest="2s")


def test_parts_are_taken_over_by_name(tmp_path, caplog):
    trained = run({"phases": [training(2)]}, tmp_path / "trained")
    added = run(VIP, tmp_path / "added", from_run=trained, seed=2)
    np.testing.assert_array_equal(added.weights[0][:100, :100], trained.weights[-1])
    assert not caplog.messages

    moved = VIP | {"populations": {"W": {"size": 4}, **VIP["populations"]}}
    later = run(moved, tmp_path / "later", from_run=added, seed=3)
    kept = np.r_[:100, 104:109]
    np.testing.assert_array_equal(later.weights[0][np.ix_(kept, kept)], added.weights[-1])
    np.testing.assert_array_equal(later.eta[kept], added.eta)

    changes = {
        "projections.VIP->H.delay": "3ms",
        "projections.E->VIP.weight": 0.9,
        "populations.VIP.eta": {"normal": [2, 0.1]},
    }
    changed = run(VIP, tmp_path / "changed", from_run=added, seed=3, settings=changes)
    static = changed.projections["VIP->H"]
    np.testing.assert_array_equal(static.weights[0], added.projections["VIP->H"].weights[-1])
    assert set(static.delays) == {3} and changed.eta[100:].min() > 1.5
    assert set(changed.projections["E->VIP"].weights[0]) == {0.9}
    unnamed = run({"phases": [rest("1ms")]}, tmp_path / "unnamed", from_run=added, seed=3)
    np.testing.assert_array_equal(unnamed.weights[0], added.weights[-1])
    assert not caplog.messages
    with pytest.raises(PynnNetError, match="has 80 E, 10 H, 10 A and 5 VIP neurons, but"):
        run(VIP, tmp_path / "never", from_run=added, settings={"populations.VIP.size": 6})


def test_sweep_over_keys_of_a_circuit(tmp_path):
    np.save(path := tmp_path / "eta.npy", np.full(5, 0.5))
    options = {"settings": {"populations.VIP.eta": path}, "jobs": 1, "progress": False}
    pynn_net.sweep(VIP, tmp_path / "sweep", vary={"projections.VIP->H.weight": [-0.1]}, **options)
    table = pynn_net.sweep(
        VIP, tmp_path / "sweep", vary={"projections.VIP->H.weight": [-0.9]}, **options
    )
    assert table["VIP->all"].tolist() == pytest.approx([0.1, 0.9])
    np.save(path, np.full(5, 0.6))
    with pytest.raises(PynnNetError, match="differs from what is asked for now"):
        pynn_net.sweep(
            VIP, tmp_path / "sweep", vary={"projections.VIP->H.weight": [-0.5]}, **options
        )


def test_recorded_means_are_those_of_the_snapshot(mixed):
    recorded = {name: course[-1] for name, course in mixed.block_means.blocks.items()}
    assert np.isfinite(list(recorded.values())).sum() > 4
    assert recorded == pytest.approx(
        analysis.block_means(mixed, list(recorded)), nan_ok=True, abs=1e-8
    )


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_every_figure_and_the_neo_block(mixed):
    names = [name for name in FIGURE_NAMES if name != "synapses"]  # of which it follows none
    assert [name for name, _ in draw(mixed, FIGURE_NAMES)] == names
    trains = analysis.SpikeTrains(mixed.to_neo())
    np.testing.assert_array_equal(trains.layout.is_excitatory, mixed.layout.is_excitatory)


def test_sonata_has_positions_and_delays_and_comes_back(mixed, tmp_path):
    sonata.export(mixed, tmp_path / "out", -1)
    config = libsonata.CircuitConfig.from_file(tmp_path / "out/circuit_config.json")
    nodes, edges = config.node_population("cells"), config.edge_population("synapses")
    np.testing.assert_array_equal(
        nodes.get_attribute("x", nodes.select_all()), mixed.positions[:, 0]
    )
    ends = edges.source_nodes(edges.select_all()), edges.target_nodes(edges.select_all())
    exported = zip(
        *ends,
        *(edges.get_attribute(x, edges.select_all()) for x in ("delay", "syn_weight")),
        strict=True,
    )
    stored = (
        y
        for x in mixed.projections.values()
        for y in zip(x.sources, x.targets, x.delays, x.weights[-1], strict=True)
    )
    assert sorted(exported) == sorted(stored)

    sonata_import.import_folder(tmp_path / "out", tmp_path / "back", force=False)
    shutil.rmtree(tmp_path / "out")
    back = pynn_net.load(tmp_path / "back")
    np.testing.assert_equal((back.parameters, back.positions), (mixed.parameters, mixed.positions))
    onward = run(back.folder / "experiment.toml", tmp_path / "onward", from_run=back)
    for name, projection in mixed.projections.items():
        assert_same_synapses(onward.projections[name], projection, snapshots=(0, -1))


def test_nwb_has_positions_and_delays(mixed, tmp_path):
    nwb.export(mixed, tmp_path / "run.nwb")
    with pynwb.NWBHDF5IO(tmp_path / "run.nwb") as reader:
        file = reader.read()
        np.testing.assert_array_equal(file.units["x"][:], mixed.positions[:, 0])
        for number, projection in enumerate(mixed.projections.values()):
            table = file.processing["misc"][f"projection_{number}"]
            np.testing.assert_array_equal(table["target"][:], projection.targets)
            np.testing.assert_allclose(table["delay"][:] * 1000, projection.delays)
            np.testing.assert_array_equal(table["weights"][:, -1], projection.weights[-1])
    serious = [
        x.check_function_name
        for x in nwbinspector.inspect_nwbfile(tmp_path / "run.nwb")
        if x.importance.value > 1
    ]
    assert serious == ["check_subject_age"]  # there is no animal


def test_nothing_builds_the_whole_matrix_of_a_sparse_network(tmp_path):
    size, wiring = 12_000, {"wiring": "fixed-in-degree", "in_degree": 5, "weight": 0.1}
    tables = {
        "populations": {"X": {"size": size, "space": "ring"}},
        "projections": {"X->X": PLASTIC | wiring},
    }
    stored = run(
        tables | {"phases": [rest("20ms")], "memories": {"count": 20, "coding_level": 0.3}},
        tmp_path / "run",
    )
    with h5py.File(max(stored.folder.glob("weights/*"))) as file:
        assert file["X->X"].shape == (5 * size,)
    tracemalloc.start()
    summarise(stored)
    analysis.weight_distribution(stored), analysis.membership_changes(stored)
    assert len(list(draw(stored, ["overview", "blocks", "distance"]))) == 3
    sonata.export(stored, tmp_path / "sonata", -1), nwb.export(stored, tmp_path / "run.nwb")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < size**2  # in bytes


def with_weights(folder, weights, members, spikes=(), **projection):
    """A made-up run of one population, with [post, pre] weights."""
    np.fill_diagonal(weights, np.nan)
    parts = {
        "populations": {"X": {"size": len(weights)}},
        "projections": {"X->X": PLASTIC | projection},
    }
    return made_up_run(folder, 1000, spikes, weights, memories={"members": members}, **parts)


def test_block_between_single_memories(tmp_path):
    weights = np.kron([[0.1, 0.2], [0.3, 0.4]], np.ones((5, 5)))
    stored = with_weights(tmp_path / "run", weights, [["0-4"], ["5-9"]])
    blocks = ["memory 0->memory 1", "X of memory 1 -> E of Memory 0", "memory 1->all"]
    assert list(analysis.block_means(stored, blocks).values()) == pytest.approx([0.3, 0.2, 2.6 / 9])


@pytest.mark.parametrize("strength", [0.05, 0.45, 1.0])
def test_modules_need_not_saturate(tmp_path, strength):
    rng, is_second = np.random.default_rng(1), np.arange(40) >= 20
    weights = (
        strength * rng.uniform(0.8, 1, (40, 40)) * np.where(is_second[:, None] == is_second, 1, 0.1)
    )
    weights[7] = weights[30]  # it has drifted
    weights[8] *= 0.1
    stored = with_weights(tmp_path / "run", weights, [["0-19"], ["20-39"]])
    counts = analysis.membership_changes(stored).iloc[-1]
    assert counts[["kept", "drifted", "dropped_out", "merged"]].tolist() == [38, 1, 1, 0]
    untrained = with_weights(
        tmp_path / "untrained", 0.4 * strength * rng.random((40, 40)), [["0-19"], ["20-39"]]
    )
    assert analysis.membership_changes(untrained)["kept"].iloc[-1] == 0


def test_overlapping_bumps_have_not_merged_and_their_recalls_are_shaded(tmp_path):
    bumps = np.array([np.roll(np.arange(100) < 30, 10 * number) for number in range(10)])
    weights = (bumps.T.astype(int) @ bumps > 0).astype(float)
    spikes = [(500, neuron) for neuron in np.flatnonzero(bumps[9])]
    members = [np.flatnonzero(each).tolist() for each in bumps]
    stored = with_weights(tmp_path / "run", weights, members, spikes)
    counts = analysis.membership_changes(stored).iloc[-1]
    assert counts[["kept", "drifted", "dropped_out", "merged"]].tolist() == [100, 0, 0, 0]
    axes = pynn_net.plot(stored).axes[-2]
    shaded = {tuple(np.unique(y.vertices[:, 1])) for x in axes.collections for y in x.get_paths()}
    assert shaded >= {(-0.5, 19.5), (89.5, 99.5)}

    joined = bumps[0] | bumps[5]
    weights[np.ix_(joined, joined)] = 1
    assert (
        analysis.membership_changes(with_weights(tmp_path / "joined", weights, members))[
            "merged"
        ].iloc[-1]
        >= 1
    )


def test_each_population_is_one_strip_of_the_overview(two_memories):
    in_order = two_memories.kinds[np.argsort(panels.display_rows(two_memories))]
    assert np.all(np.diff(in_order) >= 0)


def test_modules_of_a_large_sparse_network(tmp_path):
    rng, module = np.random.default_rng(1), np.arange(1200) // 400
    weights = np.where(module[:, None] == module, 1.0, 0.02)
    weights[rng.random(weights.shape) > 0.03] = np.nan
    found = analysis.find_modules(with_weights(tmp_path / "run", weights, [["0-399"]]))
    assert np.array_equal(found.labels, module) and found.modularity == pytest.approx(
        0.63, abs=0.01
    )


@pytest.mark.parametrize("name", ["fourth-cell-type", "two-areas", "ring", "short-term-depression"])
def test_examples_run_without_a_warning_and_hold_their_claims(tmp_path, caplog, name):
    stored = run(name, tmp_path)
    verdicts = pynn_net.judge(stored)
    assert not caplog.messages and len(verdicts)
    assert verdicts["held"].all() and not verdicts["null_held"].any()
    if name == "fourth-cell-type":
        before, during = (
            analysis.neuron_rates(stored, x, x + 5000)[:80].mean() for x in (45_000, 50_000)
        )
        assert during > 5 * before
