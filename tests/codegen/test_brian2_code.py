"""The code that is generated for Brian2, against the tuned C++ on NEST."""

import numpy as np
import pytest
from scipy import stats

import pynn_net
from pynn_net import PynnNetError
from tests import corpus, unit_corpus
from tests.backends.comparisons import (
    LIBRARY_RULES,
    assert_alike,
    expression_results,
    learned,
    recorded,
    under_input,
)
from tests.helpers import edited, library_model, quiet, read_all, signal, small_neuron

pytestmark = pytest.mark.slow

NEURONS = {
    "statements": (corpus.STATEMENT_NEURON, {}, "drive", 0.65),
    "second_order": (corpus.SECOND_ORDER_NEURON, {}, "drive", 2),
    "iaf_psc_alpha": (library_model("iaf_psc_alpha_neuron").read_text(), {}, "I_e", 200),
    "aeif_cond_exp": (
        library_model("aeif_cond_exp_neuron").read_text(),
        {"solver": "rk4", "substeps": 5},
        "I_e",
        400,
    ),
}
RULES = {
    "mixed": corpus.MIXED_RULE,
    "with a function": corpus.RULE_WITH_A_FUNCTION,
    "triplet": edited("triplet_synapse"),
    **{name: library_model(name).read_text() for name in LIBRARY_RULES[-2:]},
}
DRAWING = small_neuron(
    "limit real = 0.5",
    "wide, narrow, positive real = 0",
    update="wide = random_normal(1.0, 2.0)\n"
    "        narrow = random_normal(0.0, 2.0)\n"
    "        while abs(narrow) > limit:\n            narrow = random_normal(0.0, 2.0)\n"
    "        positive = -1\n"
    "        while positive < 0:\n            positive = random_normal(0.0, 1.0)",
)
DOUBLING = small_neuron("", "count integer = 1", update="count *= 2")
COUNTING_RULE = edited(
    "triplet_synapse",
    ("    state:\n", "    state:\n        count integer = 1\n"),
    ("        pre_trace += 1\n", "        count *= 1000000\n"),
)
LOOPING = small_neuron(
    "", "x real = 0", update="n integer = 0\n        for n in 0 ... 2 step 1:\n            x += 1"
)


@pytest.fixture(scope="module", autouse=True)
def parsed():
    neurons = [text for text, *_ in NEURONS.values()]
    read_all([*neurons, *RULES.values(), DRAWING, DOUBLING, COUNTING_RULE, LOOPING])


def on_both(timestep, simulate):
    for name in ("nest", "brian2"):
        sim = pynn_net.get_simulator(name)
        sim.setup(timestep=timestep)
        yield simulate(sim)


@pytest.fixture
def brian2_sim(brian2_in_numpy):
    sim = pynn_net.get_simulator("brian2")
    sim.setup(timestep=1.0)
    return sim


@pytest.mark.parametrize(
    ("dt", "is_compiled"), [(1.0, False), pytest.param(0.1, True, marks=pytest.mark.long)]
)
def test_expressions(request, dt, is_compiled):
    if not is_compiled:
        request.getfixturevalue("brian2_in_numpy")

    def simulate(sim):
        return expression_results(sim, sim.nestml_cell_type("All", corpus.EXPRESSION_NEURON))

    assert_alike(*on_both(dt, simulate), 1e-13)


@pytest.mark.usefixtures("brian2_in_numpy")
@pytest.mark.parametrize("name", NEURONS)
def test_statements_and_equations(name):
    text, solver, parameter, scale = NEURONS[name]

    def simulate(sim):
        values = {parameter: np.linspace(0.2, 3, 11) * scale}
        cell_type = sim.nestml_cell_type("Cell", text, **solver)
        return under_input(sim, cell_type, values, scale**0.5, has_twins=False)

    on_nest, on_brian2 = on_both(0.5, simulate)
    assert len(on_nest["spikes"]) > 20
    assert_alike(on_nest, on_brian2, 1e-8)


@pytest.mark.usefixtures("brian2_in_numpy")
@pytest.mark.parametrize("name", RULES)
def test_rules(name):
    def simulate(sim):
        rule = sim.nestml_synapse_type("Rule", RULES[name])
        synapse = rule(weight=0.3, **{"Wmax": 1.0} if rule.has_parameter("Wmax") else {})
        connector = sim.FixedProbabilityConnector(0.6, rng=sim.NumpyRNG(1))
        return learned(sim, sim.QIF, synapse, connector, has_twins=False)

    on_nest, on_brian2 = on_both(1.0, simulate)
    assert len(on_nest["spikes"]) > 500
    assert_alike(on_nest, on_brian2, 1e-10)


@pytest.mark.usefixtures("brian2_in_numpy")
def test_changes_in_mid_run_and_a_reset_reach_a_neuron_in_the_same_step():
    def simulate(sim):
        leaky = sim.nestml_cell_type("Leaky", NEURONS["iaf_psc_alpha"][0])
        cells = sim.Population(2, leaky()), quiet(sim, 2)
        source = sim.DCSource(amplitude=0.1)
        for each, name in zip(cells, ("V_m", "v"), strict=True):
            each.record(name)
            source.inject_into(each)
        for _ in range(2):
            sim.run(5)
            source.amplitude += 0.1
            sim.run(5)
            cells[0].set(I_e=50.0), cells[1].initialize(v=-3.0)
            sim.run(5)
            last = {name: signal(x, name, -1) for x, name in zip(cells, ("V_m", "v"), strict=True)}
            sim.reset()
        return {name: each.magnitude for name, each in last.items()}

    assert_alike(*on_both(1.0, simulate))


def test_models_in_any_units(brian2_sim):
    text, sizes = unit_corpus.neuron(1)
    brian2_sim.setup(timestep=0.1)
    unit_corpus.assert_neuron_is_right(brian2_sim, brian2_sim.nestml_cell_type("A", text), sizes)


def test_draws_have_their_distributions(brian2_sim):
    cells = brian2_sim.Population(200, brian2_sim.nestml_cell_type("Drawing", DRAWING)())
    expected = {
        "wide": stats.norm(1, 2),
        "narrow": stats.truncnorm(-0.25, 0.25, 0, 2),
        "positive": stats.halfnorm(),
    }
    cells.record(list(expected))
    brian2_sim.run(50)
    found = {name: recorded(cells)[name][1:].ravel() for name in expected}
    for name, distribution in expected.items():
        assert stats.kstest(found[name], distribution.cdf).pvalue > 0.001, name
    assert np.abs(np.corrcoef(list(found.values())) - np.eye(3)).max() < 0.04


def test_integer_that_runs_over_stops_the_run(brian2_sim):
    sim = brian2_sim
    sim.Population(1, sim.nestml_cell_type("Doubling", DOUBLING)())
    with pytest.raises(PynnNetError, match=r"By 5\d ms, an integer .* line \d+ of the neuron"):
        sim.run(60)
    sim.setup(timestep=1.0)
    source = sim.Population(1, sim.SpikeSourceArray(spike_times=[1.0, 2.0, 3.0]))
    rule = sim.nestml_synapse_type("Counting", COUNTING_RULE)()
    sim.Projection(source, quiet(sim), sim.AllToAllConnector(), rule, receptor_type="excitatory")
    sim.run(2)
    with pytest.raises(PynnNetError, match=r"an integer .* line \d+ of a rule"):
        sim.run(2)


def test_what_the_tuned_generator_lacks_is_refused_by_name(brian2_sim):
    with pytest.raises(PynnNetError, match=r"Looping, line \d+ has a for loop, which the brian2"):
        brian2_sim.Population(1, brian2_sim.nestml_cell_type("Looping", LOOPING)())
    with pytest.raises(PynnNetError, match=r"line \d+ has a non-linear .* needs a solver"):
        brian2_sim.Population(1, brian2_sim.nestml_cell_type("A", NEURONS["aeif_cond_exp"][0])())
