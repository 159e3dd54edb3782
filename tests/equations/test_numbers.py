"""Numbers that cannot be trusted stop the run, or are warned of, on either generator."""

import math

import numpy as np
import pytest

import pynn_net
from pynn_net import PynnNetError
from pynn_net.equations.reading import Source, define
from tests.helpers import edited, library_model, quiet, signal, small_neuron

GENERATORS = ["tuned", pytest.param("stock", marks=pytest.mark.slow)]
SOURCES = {
    "library": library_model("iaf_psc_exp_neuron").read_text(),
    "integers": small_neuron(
        "a integer = 3; b integer = 5; divisor integer = 2",
        "x real = 0; count integer = 0",
        update="count += 1; x = (a * b * count + 12345) % 1000 + count / divisor",
    ),
    "integer_rule": edited(
        "triplet_synapse",
        ("    state:\n", "    state:\n        power integer = 1\n"),
        ("        pre_trace += 1\n", "        pre_trace += 1\n        power *= 1000000\n"),
    ),
    "ports": small_neuron(
        "",
        "ups, downs real = 0",
        ports="up <- excitatory spike; down <- inhibitory spike",
        update="ups += 0",
    )
    + "    onReceive(up):\n        ups += 1\n    onReceive(down):\n        downs += 1\n",
}


@pytest.fixture(scope="module", params=GENERATORS)
def make(request):
    """Sets the simulator up, and gives it with one of those models. All are built in one go."""
    sim = pynn_net.get_simulator("nest")
    from pynn_net.backends.nest import build

    definitions = define(Source(text, name) for name, text in SOURCES.items())
    build.built(definitions, stock=definitions if request.param == "stock" else ())

    def simulator_and_type(name):
        sim.setup(timestep=0.1, generator=request.param)
        new_type = sim.nestml_synapse_type if "rule" in name else sim.nestml_cell_type
        return sim, new_type(name, SOURCES[name])

    return simulator_and_type


def psp(make, tau_syn):
    """In mV, for an input of 100 pA into a membrane of 10 ms and 250 pF."""
    sim, cell_type = make("library")
    cell = sim.Population(1, cell_type(tau_syn_exc=tau_syn, E_L=0.0, V_th=1e3))
    source = sim.Population(1, sim.SpikeSourceArray(spike_times=[1.0]))
    sim.Projection(source, cell, sim.AllToAllConnector(), sim.StaticSynapse(weight=100.0))
    cell.record("V_m")
    sim.run(30.0)
    return signal(cell, "V_m").magnitude.max()


def exact_psp(tau_syn):
    """In a form that is stable as the two time constants meet."""
    t, gap = np.arange(1, 290) / 10, (tau_syn - 10) / (10 * tau_syn)
    return (100 / 250 * np.exp(-t / 10) * (np.expm1(gap * t) / gap if gap else t)).max()


def is_stock(make):
    return make("library")[0].Projection._state.generator == "stock"


def test_close_time_constants_are_right_warned_of_or_refused(make, caplog):
    outcomes = {}
    for exponent in range(1, 17):
        tau_syn = 10 * (1 + 10.0**-exponent)
        caplog.clear()
        try:
            error = abs(psp(make, tau_syn) / exact_psp(tau_syn) - 1)
        except (PynnNetError, ValueError) as refusal:
            assert "tau_m" in str(refusal) and "tau_syn_exc" in str(refusal)
            outcomes[exponent] = "refused"
        else:
            outcomes[exponent] = "warned" if "rounding errors" in caplog.text else "silent"
            assert error < {"warned": 1e-3, "silent": 1e-6}[outcomes[exponent]]
    assert outcomes[2] == "silent"  # which is what the message advises
    if is_stock(make):
        assert outcomes[15] == outcomes[16] == "refused"
    else:
        assert set(outcomes.values()) == {"silent"}


@pytest.mark.parametrize("make", GENERATORS[1:], indirect=True)
def test_time_constant_that_is_set_later_is_checked_too(make):
    sim, cell_type = make("library")
    cells = sim.Population(3, cell_type())
    with pytest.raises(PynnNetError, match=r"tau_m = 10.0 and tau_syn_exc = 10.000000000000002"):
        cells.set(tau_syn_exc=np.array([2, math.nextafter(10, 11), 3]))


def last_x(make, **parameters):
    sim, cell_type = make("integers")
    cell = sim.Population(1, cell_type(**parameters))
    cell.record("x")
    sim.run(1.0)
    return signal(cell, "x").magnitude[-1, 0]


def test_large_integers_are_exact(make):
    a, b = 123456789, 1103515
    assert last_x(make, a=a, b=b, divisor=3) == (a * b * 10 + 12345) % 1000 + 10 // 3


def test_integer_past_a_double_is_exact_or_stops_the_run(make):
    """The stock generator has 64 bits for it."""
    a, b = 123456789, 1103515245
    try:
        assert last_x(make, a=a, b=b) == (a * b * 10 + 12345) % 1000 + 5
    except PynnNetError as error:
        assert "an integer reaches 2**53, or is divided by zero, on line 15" in str(error)


@pytest.mark.parametrize("values", [{"a": 2**40, "b": 2**40}, {"divisor": 0}])
def test_integer_that_goes_wrong_stops_the_run(make, values):
    with pytest.raises(PynnNetError, match=r"an integer (reaches|is divided by zero)"):
        last_x(make, **values)


def test_integer_of_a_rule_that_goes_wrong_stops_the_run(make):
    sim, rule = make("integer_rule")
    source = sim.Population(1, sim.SpikeSourceArray(spike_times=[1.0, 2.0, 7.0, 8.0]))
    sim.Projection(source, sim.Population(1, sim.QIF()), sim.AllToAllConnector(), rule(weight=0.1))
    sim.run(5.0)
    with pytest.raises(PynnNetError, match="an integer reaches"):
        sim.run(5.0)


def test_weight_of_zero_arrives_at_the_port_that_it_was_sent_to(make):
    sim, cell_type = make("ports")
    cell = sim.Population(1, cell_type())
    source = sim.Population(1, sim.SpikeSourceArray(spike_times=[1.0]))
    synapse = sim.StaticSynapse(weight=0.0)
    sim.Projection(source, cell, sim.AllToAllConnector(), synapse, receptor_type="inhibitory")
    cell.record(["ups", "downs"])
    sim.run(3.0)
    assert [signal(cell, name).magnitude[-1, 0] for name in ("ups", "downs")] == [0, 1]


@pytest.mark.parametrize(("v", "v_floor"), [(-19.9, -math.inf), (-10, -10)])
def test_v_from_which_no_step_overshoots_is_let_pass(nest_sim, v, v_floor):
    cells = quiet(nest_sim, 3, eta=0.0, v_floor=v_floor)
    cells[1:2].initialize(v=v)
    cells.record("v")
    nest_sim.run(50.0)
    assert signal(cells).magnitude[1, 1] < 0


def test_v_from_which_a_step_overshoots_stops_the_run(nest_sim):
    quiet(nest_sim, 3, eta=0.0, v_floor=-math.inf)[1:2].initialize(v=-20.1)
    with pytest.raises(PynnNetError, match=r"v fell to -20\.1 in neuron 1, by 50ms"):
        nest_sim.run(50.0)
