"""The tuned generator against NESTML's own, without noise; and the fall back from one to the other.

All stock models are built as one module, and kept.
"""

import logging
import typing

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pynn_net
from pynn_net import PynnNetError
from pynn_net.equations import expressions, statements
from pynn_net.equations.reading import Source, define
from tests import corpus, unit_corpus
from tests.backends.comparisons import (
    LIBRARY_RULES,
    assert_alike,
    expression_results,
    expression_values,
    learned,
    recorded,
    under_input,
)
from tests.helpers import (
    SHORT,
    assert_replays,
    assert_same_run,
    command,
    edited,
    library_model,
    mpirun,
    needs_mpi,
    run_tables,
    small_neuron,
    write_experiment,
)

UNIT_SEEDS = (1, 2, 3)
SOURCES = {
    "expressions": corpus.EXPRESSION_NEURON,
    "statements": corpus.STATEMENT_NEURON,
    "second_order": corpus.SECOND_ORDER_NEURON,
    "iaf_psc_exp_neuron": library_model("iaf_psc_exp_neuron").read_text(),
    "adapting": edited("adapting_neuron"),
    "saturating": corpus.SATURATING_NEURON,
    "mixed": corpus.MIXED_RULE,
    "triplet": edited("triplet_synapse"),
    "looping": edited(
        "triplet_synapse",
        (
            "        pre_trace += 1\n",
            "        n integer = 0\n"
            "        for n in 0 ... 2 step 1:\n            pre_trace += 0.5\n",
        ),
    ),
    "logistic": edited(
        "triplet_synapse",
        ("    equations:\n", "    equations:\n        w' = w * (w_max - w) / (400 ms)\n"),
    ),
    **{name: library_model(name).read_text() for name in LIBRARY_RULES},
    **{f"units_{seed}": unit_corpus.neuron(seed)[0] for seed in UNIT_SEEDS},
    **{f"units_rule_{seed}": unit_corpus.rule(seed) for seed in UNIT_SEEDS},
    "kernels": small_neuron(
        "tau s = 0.01 s; gain Hz = 100 Hz",
        "u V = 0 V; jump mV = 0 mV; y, z real = 0; slow real = 1",
        "kernel fast = exp(-t / (0.002 s)); kernel sudden = delta(t);"
        "kernel alpha = t / tau * exp(-t / tau); kernel slow' = -gain * slow;"
        "y' = gain * convolve(alpha, spikes); z' = gain * convolve(slow, spikes);"
        "u' = -u / tau + gain * convolve(fast, spikes) * (1 mV);"
        "jump' = -jump / tau + convolve(sudden, spikes) * (1 mV) / (1 ms)",
    ),
    "shunted": small_neuron(
        "tau ms = 10 ms; i_unit nA = 1 nA",
        "x real = 1",
        "kernel fast = exp(-t / (2 ms));"
        "x' = -x * (1 + shunt / i_unit) / tau + convolve(fast, spikes) / tau",
        "spikes <- spike; shunt pA <- continuous",
    ),
}


@pytest.fixture(scope="module")
def types():
    sim = pynn_net.get_simulator("nest")
    from pynn_net.backends.nest import build

    definitions = define(Source(text, name) for name, text in SOURCES.items())
    build.built(definitions, stock=definitions)
    return {
        name: (sim.nestml_synapse_type if each.is_rule else sim.nestml_cell_type)(name, each.source)
        for name, each in zip(SOURCES, definitions, strict=True)
    }


def simulator(generator, **options):
    sim = pynn_net.get_simulator("nest")
    sim.setup(**{"timestep": 1.0} | options, generator=generator)
    return sim


@pytest.mark.parametrize("dt", [1.0, 0.1])
@pytest.mark.slow
def test_expressions(types, dt):
    tuned, stock = (
        expression_results(simulator(generator, timestep=dt), types["expressions"])
        for generator in ("tuned", "stock")
    )
    assert_alike(tuned, stock, 1e-13)
    assert_alike(in_python(types["expressions"].definition, dt), stock)


def in_python(neuron, dt):
    """The corpus's expressions as Python works them out, for defaults, guards and windows."""
    known = neuron.constants(expression_values(), dt) | {expressions.STEP.value: 3}
    formulas = statements.outcome(neuron.update[:-1], {})
    return {
        text: np.broadcast_to(expressions.evaluate(formulas[f"r{n}"], known), 37)
        for n, text in enumerate(corpus.EXPRESSIONS)
    }


@pytest.mark.parametrize("dt", [1.0, 0.1])
def test_tuned_expressions_are_those_of_python_and_of_a_hand_calculation(dt):
    sim, values = simulator("tuned", timestep=dt), expression_values()
    kind = sim.nestml_cell_type("expressions", SOURCES["expressions"])
    results = expression_results(sim, kind)
    assert_alike(in_python(kind.definition, dt), results)
    by_hand = np.trunc(values["i"] / values["j"]), np.full(37, 3 if dt == 1 else 22)
    np.testing.assert_array_equal([results[x] for x in ("i / j", "steps(2.2 ms)")], by_hand)


def test_corpus_holds_all_that_the_tuned_generator_accepts():
    names = ("expressions", "statements", "second_order", "adapting", "mixed", "triplet", "kernels")
    compared = define(Source(SOURCES[name], name) for name in (*names, "iaf_psc_exp_neuron"))
    assert not any(each.tuned_objection for each in compared)
    blocks = [
        block for x in compared for block in (x.update, x.on_condition, *x.on_receive.values())
    ]
    found = [statement for block in blocks for statement in statements.walk(block)]
    of_solvers = {statements.Repeat}  # which the stock generator lacks
    assert set(map(type, found)) == set(typing.get_args(statements.Statement)) - of_solvers
    values = [
        x for each in found for x in vars(each).values() if isinstance(x, expressions.Expression)
    ]
    assert {part.operation for part in expressions.parts(values)} >= set(expressions.OPERATIONS)


@pytest.mark.parametrize(
    ("name", "parameter", "scale"),
    [("statements", "drive", 1), ("second_order", "drive", 2), ("iaf_psc_exp_neuron", "I_e", 200)],
)
@pytest.mark.slow
def test_statements_and_equations(types, name, parameter, scale):
    results = []
    for generator, threads in (("tuned", 2), ("stock", 1)):
        sim = simulator(generator, timestep=0.5, threads=threads)
        values = {parameter: np.linspace(0.2, 3, 11) * scale}
        results.append(under_input(sim, types[name], values, weight_scale=scale**0.5))
    assert len(results[0]["spikes"]) > 20
    assert_alike(*results)
    if name == "statements":
        tuned = results[0]
        assert np.any(np.diff(tuned["spikes"]) == 0) and tuned["arrivals"].max() > 5
        np.testing.assert_allclose(tuned["u"][0], np.linspace(0.1, 1.5, 11))


@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("name", ["mixed", "triplet", *LIBRARY_RULES])
@pytest.mark.slow
def test_rules(types, name, is_sparse):
    results = []
    for generator, threads in (("tuned", 1 + is_sparse), ("stock", 2 - is_sparse)):
        sim = simulator(generator, threads=threads)
        bound = {"Wmax": 1.0} if types[name].has_parameter("Wmax") else {}
        connector = sim.FixedProbabilityConnector(0.6, rng=sim.NumpyRNG(1)) if is_sparse else None
        results.append(learned(sim, types["adapting"], types[name](weight=0.3, **bound), connector))
    assert_alike(*results, tolerance=1e-10)
    assert (np.ptp(results[0]["1600 ms"]) > 0.01) == (name != "tsodyks_synapse")


@pytest.mark.slow
def test_function_in_a_rule_equals_its_formula(types):
    sim = simulator("stock")
    with_function = sim.nestml_synapse_type("Bump", corpus.RULE_WITH_A_FUNCTION)
    stock = learned(sim, types["adapting"], types["mixed"](weight=0.3))
    assert_alike(
        learned(simulator("tuned"), types["adapting"], with_function(weight=0.3)), stock, 1e-10
    )
    with pytest.raises(
        PynnNetError, match=r"Bump, line \d+: .* cannot compile a function in a rule"
    ):
        learned(simulator("stock"), types["adapting"], with_function())


@pytest.mark.slow
def test_only_the_rule_falls_back(types, caplog):
    tuned = learned(simulator("auto"), types["adapting"], types["triplet"](weight=0.3))
    assert not caplog.messages
    mixed = learned(simulator("auto", threads=2), types["adapting"], types["looping"](weight=0.3))
    assert_alike(tuned, mixed, 1e-10)
    (message,) = caplog.messages
    assert (
        "looping, line 42 has a for loop" in message and "Lost: speed and exact resume." in message
    )
    with pytest.raises(PynnNetError, match="looping, line 42 has a for loop, which the tuned"):
        learned(simulator("tuned"), types["adapting"], types["looping"]())


@pytest.mark.slow
def test_stock_weight_is_present_while_its_source_is_silent(types):
    sim = simulator("auto", threads=2)
    sources = sim.Population(30, sim.SpikeSourceArray(spike_times=[5.0, 50.0]))
    cells = sim.Population(40, sim.QIF(eta=-1.0, noise_std=0.0, g_exc=0.0))
    first = np.random.default_rng(1).uniform(0.1, 0.9, (30, 40))
    rule = types["logistic"](weight=first, w_max=2.0)
    projection = sim.Projection(sources, cells, sim.AllToAllConnector(), rule)
    for time in (100, 450, 1000):
        sim.run_until(time)
        expected = 2 / (1 + (2 / first - 1) * np.exp(-2 * time / 400))
        np.testing.assert_allclose(projection.get("weight", "array"), expected, rtol=1e-5)


@pytest.mark.slow
def test_coefficient_that_changes_is_not_frozen(caplog):
    sim = simulator("auto")
    text = edited(
        "adapting_neuron",
        ("-slow / tau_slow", "-slow * pace / tau_slow"),
        ("        slow real = 0", "        pace real = 0\n        slow real = 1"),
        (
            "        started = true\n",
            "        started = true\n        pace = t > 100.5 ms ? 2 : 0\n",
        ),
    )
    cell = sim.Population(1, sim.nestml_cell_type("Paced", text)(eta=-1.0))
    cell.record("slow")
    sim.run(300)
    assert recorded(cell)["slow"][-1, 0] == pytest.approx(np.exp(-2 * 200 / 500), rel=1e-5)
    assert "coefficients change" in caplog.text


@pytest.mark.parametrize("seed", UNIT_SEEDS)
@pytest.mark.slow
def test_stock_models_in_any_units(types, seed):
    sizes = unit_corpus.neuron(seed)[1]
    sim = simulator("stock", timestep=0.1)
    unit_corpus.assert_neuron_is_right(sim, types[f"units_{seed}"], sizes)
    sim = simulator("stock", timestep=0.1)
    unit_corpus.assert_rule_is_right(sim, types[f"units_rule_{seed}"])


@pytest.mark.slow
def test_kernels_in_other_units(types):
    sim = simulator("auto", timestep=0.1)
    cell = sim.Population(1, types["kernels"]())
    source = sim.Population(1, sim.SpikeSourceArray(spike_times=[0.9]))
    sim.Projection(source, cell, sim.AllToAllConnector(), sim.StaticSynapse(weight=3.0, delay=0.1))
    cell.record(["u", "jump", "y", "z"])
    sim.run(6.0)
    values = recorded(cell)
    millivolts = 3 * 0.1 * (np.exp(-5 / 10) - np.exp(-5 / 2)) / (1 / 2 - 1 / 10)
    assert values["u"][-1, 0] == pytest.approx(millivolts / 1000, rel=1e-9)
    assert values["y"][-1, 0] == pytest.approx(3 * (1 - 1.5 * np.exp(-0.5)), rel=1e-9)
    assert values["z"][-1, 0] == pytest.approx(3 * (1 - np.exp(-0.5)), rel=1e-9)
    assert values["jump"][-1, 0] == pytest.approx(3 * np.exp(-5 / 10), rel=1e-9)


@pytest.mark.slow
def test_coefficient_that_changes_beside_a_kernel_is_not_frozen(types):
    sim = simulator("auto", timestep=0.1)
    cell = sim.Population(1, types["shunted"]())
    sim.DCSource(amplitude=4.0, start=1.0).inject_into(cell)
    cell.record("x")
    sim.run(10.0)
    assert recorded(cell)["x"][-1, 0] == pytest.approx(np.exp(-1 / 10 - 5 * 9 / 10), rel=1e-4)


def own_files(tmp_path, neuron=None, rule=None):
    tables = {}
    for key, name in (("neuron", neuron), ("rules", rule)):
        if name:
            (tmp_path / f"{name}.nestml").write_text(SOURCES[name])
            table = {"nestml": f"{name}.nestml"}
            tables[key] = table if key == "neuron" else {"E->all": table}
    return tables


@pytest.mark.slow
def test_run_with_a_stock_rule_says_so_and_is_exact(types, tmp_path, caplog):
    record = {"snapshots": ["2500ms"], "block_means_every": "1s"}
    phases = [
        *SHORT,
        {"kind": "damage", "blocks": ["E->I"]},
        {"kind": "plasticity", "on": False},
        *SHORT[1:],
    ]
    stock = run_tables(
        tmp_path / "stock", phases, record=record, **own_files(tmp_path, rule="looping")
    )
    assert caplog.messages == stock.manifest.notes and stock.manifest.generator == "stock"
    tuned = run_tables(
        tmp_path / "tuned", phases, record=record, **own_files(tmp_path, rule="triplet")
    )
    np.testing.assert_array_equal(stock.spike_times, tuned.spike_times)
    np.testing.assert_allclose(list(stock.weights), list(tuned.weights), rtol=0, atol=1e-10)
    np.testing.assert_allclose(stock.block_means.memories, tuned.block_means.memories, atol=1e-9)
    options = {"threads": 2}
    assert_same_run(
        stock,
        run_tables(
            tmp_path / "two", phases, options, record=record, **own_files(tmp_path, rule="looping")
        ),
    )
    with pytest.raises(PynnNetError, match=r"cannot be resumed: .*stock generator.*--from"):
        pynn_net.resume(stock.folder, rest="5s")


@pytest.mark.long
@needs_mpi
def test_stock_models_on_two_ranks(tmp_path):
    tables = own_files(tmp_path, "saturating", "triplet")
    tables["rules"] |= {"I->all": {"nestml": "negative.nestml"}}
    (tmp_path / "negative.nestml").write_text(corpus.NEGATIVE_TRIPLET)
    record = {"state": {"slow": [0, 1]}, "block_means_every": "1s"}
    path = write_experiment(tmp_path / "a.toml", model={"noise_std": 0.0}, record=record, **tables)
    runs = []
    for ranks in (1, 2):
        result = command(
            "run", path, "--out", tmp_path / str(ranks), "--no-figures", program=mpirun(ranks)
        )
        assert result.stderr.count("Lost: speed, exact resume, and one result on any threads") == 1
        runs.append(pynn_net.load(tmp_path / str(ranks)))
    np.testing.assert_array_equal(runs[0].spike_times, runs[1].spike_times)
    np.testing.assert_allclose(runs[0].weights[-1], runs[1].weights[-1], atol=1e-12)
    np.testing.assert_allclose(runs[0].state["slow"].values, runs[1].state["slow"].values)


@pytest.mark.slow
def test_non_linear_neuron_follows_its_equation(types, caplog):
    sim = simulator("auto")
    cell = sim.Population(1, types["saturating"](eta=-1.0), initial_values={"slow": 3.0})
    with pytest.raises(PynnNetError, match="cannot record started"):
        cell.record("started")
    cell.record("slow")
    sim.run(400)
    exact = solve_ivp(
        lambda _, y: -y * (1 + y) / 500, (0, 400), [3.0], t_eval=np.arange(401), rtol=1e-10
    )
    np.testing.assert_allclose(recorded(cell)["slow"][:, 0], exact.y[0], rtol=1e-5)
    (record,) = caplog.records
    assert (
        record.levelno == logging.WARNING and "a non-linear differential equation" in record.message
    )


@pytest.mark.slow
def test_shipped_models(tmp_path):
    tables = {"record": {"snapshots": ["1234ms", "3s"], "voltage": [0, 85]}}
    tuned, stock = (
        run_tables(tmp_path / name, model={"noise_std": 0.0, "generator": name}, **tables)
        for name in ("tuned", "stock")
    )
    np.testing.assert_array_equal(tuned.spike_times, stock.spike_times)
    np.testing.assert_array_equal(tuned.spike_neurons, stock.spike_neurons)
    np.testing.assert_allclose(tuned.voltage.values, stock.voltage.values, atol=1e-7)
    assert_replays(stock)
    assert_replays(
        run_tables(tmp_path / "noisy", model={"generator": "stock"}, options={"threads": 2})
    )
