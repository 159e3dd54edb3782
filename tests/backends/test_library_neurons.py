"""The neurons of NESTML's library on the tuned path, against SciPy and against NEST's own."""

import re

import numpy as np
import pytest

import pynn_net
from pynn_net import PynnNetError
from pynn_net.equations.receptors import receptors
from tests import nestml_reference
from tests.helpers import ROOT, library_model, read_all, signal, trains

pytestmark = pytest.mark.long

FILES = {
    path.stem.removesuffix("_neuron"): path
    for path in sorted(library_model("iaf_psc_exp_neuron").parent.glob("*.nestml"))
}
PAGE = (ROOT / "docs/own-models.md").read_text().partition("## NESTML's library")[2]
REFUSED = re.findall(
    r"`(\w+)`", "".join(re.findall(r"^\| (`.*?) \|", PAGE.split("\n## ")[0], re.M))
)

DT, STEPS = 0.1, 400
# A constant current that makes each fire, and the weight of its input.
STIMULI = {
    "aeif_cond": (1200, 8),
    "aeif_psc": (1200, 200),
    "hh_cond": (400, 4),
    "hh_moto": (3000, 200),
    "hh_psc": (1000, 200),
    "hill": (40, 2),
    "iaf_chxk": (2500, 8),
    "iaf_cond": (700, 8),
    "iaf_psc_delta": (700, 2),
    "iaf_psc": (700, 200),
    "izhikevich_psc": (2000, 200),
    "izhikevich": (12, 2),
    "mat2": (900, 200),
    "terub": (12, 0.2),
    "traub_psc": (300, 100),
    "traub_cond": (300, 8),
    "wb_cond": (200, 4),
}
TWINS = (
    *("aeif_cond_alpha", "aeif_cond_exp", "aeif_psc_alpha", "aeif_psc_exp", "hh_psc_alpha"),
    *("iaf_cond_alpha", "iaf_cond_exp", "iaf_cond_exp_sfa_rr", "iaf_chxk_2008"),
    *("iaf_psc_alpha", "iaf_psc_delta", "iaf_psc_exp", "mat2_psc_exp"),
)
WITHOUT_SCIPY = ("iaf_psc_delta", "ignore_and_fire")  # one has a delta kernel, the other no voltage


@pytest.fixture(scope="module", autouse=True)
def parsed():
    read_all(path.read_text() for path in FILES.values())


def cell_of(name, **parameters):
    sim = pynn_net.get_simulator("nest")
    sim.setup(timestep=DT, generator="tuned")
    cell_type = sim.nestml_cell_type(name, FILES[name], solver="rk4", substeps=200)
    # A timer that ends between two steps, so that no rounding error decides when.
    timers = {x: 1.95 for x in ("refr_T", "t_spike") if x in cell_type.default_parameters}
    cell = sim.Population(1, cell_type(**parameters, **timers))
    return sim, cell, timers


def stimulated(name, current):
    """Its voltage after each step, its spikes, what reached each port, and the values given."""
    (weight,) = [y for x, (_, y) in STIMULI.items() if name.startswith(x)][:1]
    sim, cell, timers = cell_of(name, I_e=current)
    neuron, arrivals = cell.celltype.definition, {}
    for number, (receptor, facts) in enumerate(receptors(neuron).items()):
        steps = np.array([30, 42, 200, 290]) + 25 * number
        source = sim.Population(1, sim.SpikeSourceArray(spike_times=(steps - 5) * DT))
        synapse = sim.StaticSynapse(weight=weight * (facts.sign or 1), delay=5 * DT)
        sim.Projection(source, cell, sim.AllToAllConnector(), synapse, receptor_type=receptor)
        port = neuron.spike_ports[facts.port].name
        arrivals[port] = dict.fromkeys(steps.tolist(), weight)
    cell.record(["V_m", "spikes"])
    sim.run(STEPS * DT)
    spike_steps = [round(time / DT) for time in trains(cell)[0]]
    return signal(cell, "V_m").magnitude[1:, 0], spike_steps, arrivals, timers


def test_at_least_25_run_tuned():
    assert len(FILES) == 30 and set(REFUSED) <= FILES.keys() and len(FILES) - len(REFUSED) >= 25


@pytest.mark.parametrize("name", REFUSED)
def test_others_are_refused_with_their_line(name):
    with pytest.raises(PynnNetError, match=r"line \d+"):
        cell_of(name)


@pytest.mark.parametrize("name", [x for x in FILES if x not in (*REFUSED, *WITHOUT_SCIPY)])
def test_against_scipy(name):
    current = next(y for x, (y, _) in STIMULI.items() if name.startswith(x))
    voltage, spike_steps, arrivals, timers = stimulated(name, current)
    text = FILES[name].read_text()
    reference = nestml_reference.Neuron(text, DT, arrivals, I_e=current, **timers)
    expected = reference.run(STEPS, "V_m")
    assert spike_steps == reference.spike_steps
    # This file counts r_tot down past the 0 that it waits for, and so can never fire.
    assert spike_steps or name == "iaf_psc_exp_htum"
    # An adaptive exponential neuron races to infinity within its last substep.
    np.testing.assert_allclose(voltage, expected, atol=1e-2 if "aeif_cond" in name else 1e-4)


@pytest.mark.parametrize("name", TWINS)
def test_response_to_spikes_against_nests_own(name):
    """Below threshold, since NEST's models fire and reset in ways of their own."""
    voltage, spike_steps, arrivals, _ = stimulated(name, current=50.0)
    import nest

    nest.ResetKernel()
    nest.resolution = DT
    twin = nest.Create(name, params={"I_e": 50.0})
    for port, weights in arrivals.items():
        times = [round((step - 1) * DT, 9) for step in weights]
        weight = next(iter(weights.values())) * (-1 if port.startswith("inh") else 1)
        source = nest.Create("spike_generator", params={"spike_times": times})
        nest.Connect(source, twin, syn_spec={"weight": weight, "delay": DT})
    meter = nest.Create("multimeter", params={"record_from": ["V_m"], "interval": DT})
    nest.Connect(meter, twin, syn_spec={"delay": DT})
    nest.Simulate((STEPS + 1) * DT)
    assert not spike_steps and np.ptp(voltage) > 1
    np.testing.assert_allclose(voltage, meter.events["V_m"][:STEPS], atol=1e-3)


def test_ignore_and_fire_keeps_its_rate():
    sim, cell, _ = cell_of("ignore_and_fire", firing_rate=40.0)
    cell.record("spikes")
    sim.run(500.0)
    np.testing.assert_allclose(np.diff(trains(cell)[0]), [25.0] * 19)
