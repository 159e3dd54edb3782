"""Kernels, non-linear equations and recordable inlines in the tuned generator, worked by hand."""

import numpy as np
import pytest

import pynn_net
from pynn_net import PynnNetError, api
from pynn_net.equations import generators
from pynn_net.equations.reading import Source, define
from tests.corpus import SATURATING_NEURON
from tests.helpers import (
    assert_same_run,
    command,
    edited,
    read_all,
    rest,
    run,
    signal,
    small_neuron,
    write_experiment,
)

pytestmark = pytest.mark.slow

# x is logistic, y decays at a rate that itself decays, and z follows the time.
CURVED = small_neuron(
    "tau ms = 4 ms; top real = 1",
    "x real = 0.1; rate, y real = 1; z real = 0",
    "x' = x * (1 - x / top) / tau; rate' = -rate / tau; y' = -rate * y / tau;"
    "z' = cos(t / tau) / tau; recordable inline room real = top - x + t / tau",
)
KERNELS = small_neuron(
    "tau ms = 4 ms",
    "jump, charge real = 0; slow real = 2",
    "kernel fast = exp(-t / (2 ms)); kernel alpha = t / tau * exp(-t / tau);"
    "kernel slow' = -slow / (3 * tau); kernel sudden = delta(t);"
    "recordable inline of_fast real = convolve(fast, spikes);"
    "recordable inline of_alpha real = convolve(alpha, spikes);"
    "recordable inline of_slow real = convolve(slow, spikes);"
    "charge' = of_fast / (1 ms); jump' = -jump / tau + convolve(sudden, spikes) / (1 ms)",
)


@pytest.fixture(scope="module", autouse=True)
def parsed():
    read_all([CURVED, KERNELS, SATURATING_NEURON])


def cells_of(text, dt, values=None, **solver):
    sim = pynn_net.get_simulator("nest")
    sim.setup(timestep=dt, generator="tuned")
    cells = sim.Population(1, sim.nestml_cell_type("Small", text, **solver)(**values or {}))
    cells.record(cells.celltype.recordable)
    return sim, cells


def errors_after_8_ms(dt, **solver):
    sim, cells = cells_of(CURVED, dt, **solver)
    sim.run(8.0)
    last = {name: signal(cells, name).magnitude[-1, 0] for name in ("x", "y", "z", "rate", "room")}
    assert last["rate"] == pytest.approx(np.exp(-2), rel=1e-14)  # which is still solved exactly
    assert last["room"] == pytest.approx(3 - last["x"], rel=1e-14)
    exact = {"x": 1 / (1 + 9 * np.exp(-2)), "y": np.exp(np.exp(-2) - 1), "z": np.sin(2)}
    return np.array([last[name] - value for name, value in exact.items()])


@pytest.mark.parametrize(("solver", "order"), [("euler", 1), ("rk4", 4)])
def test_error_falls_with_the_order_of_the_method(solver, order):
    coarse, fine = (errors_after_8_ms(dt, solver=solver) for dt in (0.2, 0.1))
    np.testing.assert_allclose(np.log2(coarse / fine), order, atol=0.1)


def test_substeps_are_shorter_steps():
    in_substeps = errors_after_8_ms(1.0, solver="RK4", substeps=4)
    np.testing.assert_allclose(in_substeps, errors_after_8_ms(0.25, solver="rk4"), atol=1e-14)


def test_kernels_are_exact():
    sim, cells = cells_of(KERNELS, 0.5)
    source = sim.Population(1, sim.SpikeSourceArray(spike_times=[1.0, 4.5]))
    synapse = sim.StaticSynapse(weight=0.3, delay=2.0)
    sim.Projection(source, cells, sim.AllToAllConnector(), synapse, receptor_type="spikes")
    sim.run(20.0)
    since = np.arange(41)[:, None] * 0.5 - [3.0, 6.5]
    by_hand = {
        "of_fast": np.exp(-since / 2),
        "of_alpha": since / 4 * np.exp(-since / 4),
        "of_slow": 2 * np.exp(-since / 12),
        "charge": 2 * (1 - np.exp(-since / 2)),
        "jump": np.exp(-since / 4),
    }
    for name, each in by_hand.items():
        expected = 0.3 * np.sum(each * (since >= 0), axis=1)
        np.testing.assert_allclose(signal(cells, name).magnitude[:, 0], expected, atol=1e-12)


def test_solution_that_blows_up_stops_the_run_with_its_name():
    sim, _ = cells_of(CURVED, 0.1, {"top": -0.1}, solver="rk4")
    with pytest.raises(PynnNetError, match=r"solution for x blew up in neuron 0.* substeps"):
        sim.run(50.0)


def test_without_a_solver_the_note_says_how_to_get_the_fast_path():
    (neuron,) = define([Source(CURVED, "curved")])
    choice = generators.choose("auto", neuron)
    assert choice.stock == {neuron} and 'solver = "rk4" or "euler" for the fast' in choice.note
    with pytest.raises(PynnNetError, match=r"line \d+ has a non-linear .* needs a solver"):
        generators.choose("tuned", neuron)


@pytest.fixture
def saturating(tmp_path):
    (path := tmp_path / "saturating.nestml").write_text(SATURATING_NEURON)
    return {"nestml": str(path), "solver": "euler"}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"solver": "rk45"}, "no solver 'rk45'.*rk4"),
        ({"solver": 4}, "no solver 4"),
        ({"substeps": 0}, "substeps should be a whole number from 1"),
        ({"substeps": 2.5}, "substeps should be a whole number from 1"),
        ({"solver": None, "substeps": 2}, "substeps needs a solver"),
    ],
)
def test_wrong_solver_is_refused(saturating, change, cause):
    neuron = {x: y for x, y in (saturating | change).items() if y is not None}
    with pytest.raises(PynnNetError, match=f"neuron: .*{cause}"):
        api.describe({"neuron": neuron, "phases": [rest("1ms")]})


def test_solver_that_would_do_nothing_is_refused(saturating, tmp_path):
    with pytest.raises(PynnNetError, match=r"neuron\.solver.* solved exactly"):
        run({"phases": [rest("1ms")]}, tmp_path / "run", settings={"neuron.solver": "rk4"})
    tables = {"neuron": saturating, "model": {"generator": "stock"}, "phases": [rest("1ms")]}
    with pytest.raises(PynnNetError, match="only the tuned generator can take a solver"):
        run(tables, tmp_path / "run")


def test_parameter_may_be_called_substeps(tmp_path):
    text = edited(
        "qif_neuron", ("    parameters:\n", "    parameters:\n        substeps real = 1\n")
    )
    (path := tmp_path / "own.nestml").write_text(text)
    neuron = {"nestml": str(path), "parameters": {"substeps": 2.5}}
    cells = api.describe({"neuron": neuron, "phases": [rest("1ms")]}).circuit.populations["E"]
    assert cells.values["substeps"] == 2.5 and cells.neuron.solver is None


def test_kernels_and_inlines_through_a_resume_and_an_export(tmp_path):
    (tmp_path / "kernels.nestml").write_text(KERNELS)
    tables = {
        "network": {"excitatory": 12, "hebbian": 3, "anti_hebbian": 3},
        "model": {"eta_mean": 3.0},
        "populations": {"K": {"size": 3, "nestml": "kernels.nestml"}},
        "projections": {"E->K": {"weight": 0.1, "delay": {"uniform": ["1ms", "20ms"]}}},
        "record": {"state": {"of_alpha": [18, 20], "charge": [19]}, "snapshots": ["137ms"]},
    }
    whole = run(write_experiment(tmp_path / "e.toml", [rest("300ms")], **tables), tmp_path / "a")
    run(tmp_path / "e.toml", tmp_path / "b", rest="137ms", threads=2)
    resumed = pynn_net.resume(tmp_path / "b", rest="300ms", figures=False, progress=False)
    assert_same_run(resumed, whole)
    assert whole.state["of_alpha"].values[137].all()
    command("export", whole.folder, "--format", "nwb", "--out", tmp_path / "a.nwb")
