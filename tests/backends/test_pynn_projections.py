"""Projections and connectors, beyond what the random networks try."""

import codecs
from types import SimpleNamespace

import numpy as np
import pytest
from pyNN import errors

import pynn_net
from tests.helpers import quiet, signal, trains


def pairs(projection):
    return [(int(i), int(j)) for i, j, _ in projection.get("weight", "list")]


@pytest.mark.parametrize("rule", ["StaticSynapse", "ExcitatorySTDP"])
def test_several_synapses_of_one_pair_keep_their_order(sim, rule):
    weights = np.random.default_rng(1).uniform(0.1, 0.9, 300)
    rows = [(i % 3, 0, weight) for i, weight in enumerate(weights)]
    connector = sim.FromListConnector(rows, ["weight"])
    projection = sim.Projection(quiet(sim, 3), quiet(sim, 2), connector, getattr(sim, rule)())
    clone = sim.Projection(projection.pre, projection.post, sim.CloneConnector(projection))
    assert pairs(clone) == pairs(projection)
    sim.run(3)
    by_pair = weights.reshape(100, 3).T
    assert projection.get("weight", "list", with_address=False) == by_pair.ravel().tolist()
    projection.set(weight=(by_pair := by_pair / 2).ravel())
    expected = {"first": by_pair[:, 0], "last": by_pair[:, -1], "sum": by_pair.sum(axis=1)}
    for name, column in (
        expected | {"min": by_pair.min(axis=1), "max": by_pair.max(axis=1)}
    ).items():
        np.testing.assert_allclose(
            projection.get("weight", "array", multiple_synapses=name)[:, 0], column
        )
    with pytest.raises(ValueError, match="3 values, for 300 synapses"):
        projection.set(weight=[0.1, 0.2, 0.3])


@pytest.mark.parametrize("cell_type", ["QIF", "IF_curr_exp"])
def test_no_connector_makes_a_forbidden_self_connection(nest_sim, cell_type):
    sim, options = nest_sim, {"allow_self_connections": False, "rng": nest_sim.NumpyRNG(2)}
    cells = sim.Population(6, getattr(sim, cell_type)())
    others = {(i, j) for i in range(4) for j in range(4) if i != j + 2}
    for connector, count in (
        (sim.AllToAllConnector(False), 14),
        (sim.FixedProbabilityConnector(1.0, **options), 14),
        (sim.DistanceDependentProbabilityConnector("d < 99", **options), 14),
        (sim.FixedNumberPreConnector(4, **options), 16),
        (sim.FixedNumberPostConnector(40, with_replacement=True, **options), 160),
        (sim.FixedTotalNumberConnector(14, with_replacement=False, **options), 14),
    ):
        made = pairs(sim.Projection(cells[:4], cells[2:], connector, sim.StaticSynapse(weight=0.1)))
        assert (set(made), len(made)) == (others, count), connector
    for connector in (
        sim.FixedNumberPreConnector(1, **options),
        sim.FixedTotalNumberConnector(1, **options),
    ):
        with pytest.raises(errors.ConnectionError, match=r"no partner|only 0 pairs"):
            sim.Projection(cells[:1], cells[:1], connector)


@pytest.mark.parametrize("row", [(-1, 0), (0, 3), (0.5, 0), (3, 0)])
def test_listed_index_outside_the_cells_is_refused(nest_sim, row):
    cells = quiet(nest_sim, 3)
    with pytest.raises(errors.ConnectionError, match="out of range"):
        nest_sim.Projection(cells, cells, nest_sim.FromListConnector([row]))


def test_distances_count_in_lists_and_assemblies(sim):
    a, b = quiet(sim, 3), quiet(sim, 2)
    b.positions = np.array([[10.0, 20.0], [0, 0], [0, 0]])
    by_distance = sim.StaticSynapse(weight=lambda d: d / 100)
    listed = sim.Projection(a, b, sim.FromListConnector([(2, 0), (1, 1)]), by_distance)
    assert listed.get("weight", "list") == [(1, 1, 0.19), (2, 0, 0.08)]
    joined = sim.Projection(b + a, b, sim.AllToAllConnector(), by_distance)
    assert joined.receptor_type == "excitatory"
    np.testing.assert_allclose(joined.get("weight", "array")[:, 0], [0, 0.1, 0.1, 0.09, 0.08])


@pytest.mark.parametrize("sizes", [(3, 4), (1, 1)])
@pytest.mark.parametrize("names", ["all", "weight"])
def test_saved_projection_loads_again(sim, tmp_path, sizes, names):
    pre, post = (quiet(sim, size) for size in sizes)
    weights = -np.random.default_rng(0).random(sizes)
    rule = sim.HebbianInhibitorySTDP(weight=weights, learning_rate=0.001, runge_kutta=False)
    sim.Projection(pre, post, sim.AllToAllConnector(), rule).save(names, path := tmp_path / "w.txt")
    text = path.read_text()
    for raw in (
        text.encode(),
        codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(),
        text.encode("utf-16"),
    ):
        path.write_bytes(raw)
        again = sim.Projection(
            pre, post, sim.FromFileConnector(str(path)), sim.HebbianInhibitorySTDP()
        )
        np.testing.assert_array_equal(again.get("weight", "array"), weights)
        values = again.get(["learning_rate", "runge_kutta"], "list", with_address=False)[0]
        assert values == ((0.001, False) if names == "all" else (0.005, True))


@pytest.mark.parametrize("rule", ["StaticSynapse", "ExcitatorySTDP"])
@pytest.mark.parametrize(("count", "weight"), [(70, 30_000.0), (9000, 63.0)])
def test_huge_input_is_summed_rightly(nest_sim, rule, count, weight):
    sim = nest_sim
    source, cell = sim.Population(count, sim.SpikeSourceArray(spike_times=[2.0])), quiet(sim)
    more = {"w_max": 32_000.0, "learning_rate": 0.0} if rule != "StaticSynapse" else {}
    sim.Projection(source, cell, sim.AllToAllConnector(), getattr(sim, rule)(weight=weight, **more))
    cell.record("s_exc")
    sim.run(3)
    assert signal(cell, "s_exc").magnitude[-1, 0] == pytest.approx(count * weight / (count + 1))


@pytest.mark.slow
def test_a_thousand_projections(nest_sim):
    sim = nest_sim
    source, cell = sim.Population(1, sim.SpikeSourceArray(spike_times=[2.0])), quiet(sim)
    for number in range(1200):
        rule = sim.ExcitatorySTDP(weight=0.25, learning_rate=0.0)
        sim.Projection(
            source,
            cell,
            sim.OneToOneConnector(),
            rule if number % 2 else sim.StaticSynapse(weight=0.5),
        )
    cell.record("s_exc")
    sim.run(3)
    assert signal(cell, "s_exc").magnitude[-1, 0] == pytest.approx(450 / 601)  # 600 are counted


def test_refused_projection_or_change_leaves_no_trace(sim):
    cells = quiet(sim, 2)
    projection = sim.Projection(
        cells, cells, sim.OneToOneConnector(), sim.ExcitatorySTDP(weight=0.5)
    )
    with pytest.raises(errors.ConnectionError):
        sim.Projection(
            cells, cells, sim.AllToAllConnector(), sim.StaticSynapse(weight=0.1, delay=0.2)
        )
    for changes in ({"learning_rate": 0.002, "weight": 2.0}, {"weight": 0.1, "delay": -3.0}):
        with pytest.raises((errors.ConnectionError, NotImplementedError)):
            projection.set(**changes)
    assert projection.get(["weight", "learning_rate"], "list")[0] == (0, 0, 0.5, 0.005)
    assert cells.get("n_exc") == 1


@pytest.mark.parametrize(
    ("cell_type", "receptor", "weight", "name"),
    [
        ("IF_cond_exp", "excitatory", 0.05, "gsyn_exc"),
        ("IF_cond_exp", "inhibitory", 0.05, "gsyn_inh"),
        ("IF_curr_exp", "inhibitory", -0.5, "v"),
        ("Izhikevich", "excitatory", 2.0, "v"),
    ],
)
def test_standard_cell_hears_qif_cells_as_pynn_would_have_it(
    nest_sim, cell_type, receptor, weight, name
):
    def response(sim, source):
        reader = sim.Population(1, getattr(sim, cell_type)())
        synapse = sim.StaticSynapse(weight=weight, delay=3.0)
        projection = sim.Projection(
            source, reader, sim.AllToAllConnector(), synapse, receptor_type=receptor
        )
        source.record("spikes")
        reader.record(name)
        sim.run(100)
        return SimpleNamespace(
            times=trains(source), trace=signal(reader, name).magnitude, projection=projection
        )

    import pyNN.nest

    ours = response(nest_sim, quiet(nest_sim, i_offset=20.0))
    assert ours.projection.get("weight", "array") == weight
    pyNN.nest.setup(timestep=1.0, min_delay=1.0, spike_precision="on_grid")
    theirs = response(
        pyNN.nest, pyNN.nest.Population(1, pyNN.nest.SpikeSourceArray(spike_times=ours.times[0]))
    )
    assert len(ours.times[0]) > 3 and np.ptp(ours.trace) > 0.01
    np.testing.assert_allclose(ours.trace, theirs.trace, rtol=1e-12)


def test_qif_cell_hears_a_standard_cell(sim):
    standard, cell = sim.Population(1, sim.IF_curr_exp(i_offset=3.0)), quiet(sim)
    sim.Projection(
        standard, cell, sim.OneToOneConnector(), sim.StaticSynapse(weight=0.002, delay=2.0)
    )
    standard.record("spikes")
    cell.record("s_exc")
    sim.run(12)
    # PyNN's Brian2 back end dates a spike by the start of its step, and NEST by the end.
    sent = round(trains(standard)[0][0]) + ("brian2" in sim.__name__)
    assert signal(cell, "s_exc").magnitude[sent + 1 : sent + 3, 0].tolist() == pytest.approx(
        [0, 0.001]
    )


def test_assembly_in_any_order_reaches_standard_cells(nest_sim):
    sim = nest_sim
    early, late = (sim.Population(1, sim.SpikeSourceArray(spike_times=[t])) for t in (3.0, 9.0))
    readers = sim.Population(2, sim.IF_cond_exp())
    sim.Projection(late + early, readers, sim.OneToOneConnector(), sim.StaticSynapse(weight=0.01))
    readers.record("gsyn_exc")
    sim.run(12)
    assert signal(readers, "gsyn_exc").magnitude.argmax(axis=0).tolist() == [10, 4]


@pytest.mark.parametrize("dt", [1.0, 0.1, 0.25, 0.3])
def test_delay_halfway_between_steps_goes_up(dt):
    sim = pynn_net.get_simulator("nest")
    delays = np.round((np.arange(30) + 0.5) * dt, 9)
    sim.setup(timestep=dt, max_delay=round(30 * dt, 9))
    cells = sim.Population(30, sim.QIF())
    rows = [(0, post, 0.1, delay) for post, delay in enumerate(delays)]
    link = sim.Projection(cells, cells, sim.FromListConnector(rows), sim.StaticSynapse())
    ours = link.get("delay", "array")[0]
    np.testing.assert_allclose(ours, (np.arange(30) + 1) * dt, atol=1e-9)


@pytest.mark.parametrize("is_static_first", [False, True])
@pytest.mark.parametrize(
    ("counted", "inputs"), [(None, [1, 1000]), (True, [1001, 1000]), (False, [1, 0])]
)
def test_static_synapses_count_by_default_where_none_learns(sim, counted, inputs, is_static_first):
    cells, sources = quiet(sim, 2), sim.Population(1000, sim.SpikeSourcePoisson(rate=0.0))
    everyone = sim.AllToAllConnector()
    makers = [
        lambda: sim.Projection(quiet(sim), cells[:1], everyone, sim.ExcitatorySTDP(weight=0.5)),
        lambda: sim.Projection(
            sources, cells, everyone, receptor_type="excitatory", counted=counted
        ),
    ]
    for make in makers[:: -1 if is_static_first else 1]:
        make()
    assert cells.get("n_exc").tolist() == inputs
