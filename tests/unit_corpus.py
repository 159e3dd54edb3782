"""One neuron and one rule, written in units that are drawn from a seed, and what physics expects.

The sizes of the units are written out here, in SI, so that nothing rests on astropy or NESTML.
"""

import math
import random

UNITS = {
    "time": {"ms": 1e-3, "s": 1, "us": 1e-6, "pF/nS": 1e-3},
    "rate": {"Hz": 1, "kHz": 1e3, "1/s": 1, "ms**-1": 1e3, "Bq": 1},
    "voltage": {"mV": 1e-3, "V": 1, "uV": 1e-6, "nA*MOhm": 1e-3},
    "current": {"pA": 1e-12, "nA": 1e-9, "uA": 1e-6, "fC/ms": 1e-12},
    "capacitance": {"pF": 1e-12, "nF": 1e-9, "uF": 1e-6, "pC/mV": 1e-9},
    "conductance": {"nS": 1e-9, "uS": 1e-6, "1/MOhm": 1e-6},
    "charge": {"fC": 1e-15, "pC": 1e-12, "nC": 1e-9, "pA*ms": 1e-15},
    "concentration": {"mmol/l": 1, "umol/l": 1e-3, "mol/m**3": 1, "nmol/ml": 1e-3},
    "length": {"um": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1},
    "speed": {"m/s": 1, "mm/ms": 1, "um/ms": 1e-3, "cm*Hz": 1e-2},
    "slope": {"mV/ms": 1, "V/s": 1, "uV*kHz": 1e-3, "mV*Hz": 1e-3},
}
INJECTED_NA, WEIGHT = 0.5, 0.3


class Writer:
    def __init__(self, seed):
        self._pick = random.Random(seed).choice
        self.sizes = {}  # of each variable's unit

    def number(self, value, dimension):
        """An SI value, as a number with some unit."""
        unit, size = self._pick(list(UNITS[dimension].items()))
        return f"{value / size:.15g} {unit}"

    def unit(self, dimension):
        return self._pick(list(UNITS[dimension]))

    def declare(self, name, dimension, value):
        unit = self.unit(dimension)
        self.sizes[name] = UNITS[dimension][unit]
        text = value if isinstance(value, str) else self.number(value, dimension)
        return f"{name} {unit} = {text}"


def neuron(seed):
    """Its text, and the size in SI of each variable's unit."""
    writer = Writer(seed)
    n, declare, unit = writer.number, writer.declare, writer.unit
    text = f"""model in_any_units:
    parameters:
        {declare("tau", "time", 0.01)} [[tau > {n(0.001, "time")}]]
        {declare("rate", "rate", 5)}
        {declare("cap", "capacitance", 250e-12)}
        {declare("leak", "conductance", 25e-9)}
        {declare("rest", "concentration", 0.2)}
        {declare("half", "concentration", 0.5)}
        {declare("speed", "speed", 0.04)}
        {declare("twice", "rate", "2 * rate")}
        order real = 2
    internals:
        {declare("period", "time", "1 / twice")}
        period_steps integer = steps(1 / rate)
    state:
        x real = 0
        {declare("u", "voltage", 0)}
        {declare("level", "concentration", 1)}
        {declare("bend", "voltage", 0.002)}
        {declare("bend'", "slope", 0)}
        {declare("charge", "charge", "cap * " + n(0.004, "voltage"))}
        {declare("place", "length", 0)}
        {declare("kick", "voltage", 0)}
        {declare("lower", "time", 0)}
        {declare("chosen", "length", 0)}
        {declare("crossed", "time", 0)}
        decayed, bound, counted, halves real = 0
    equations:
        inline outward {unit("current")} = leak * u
        x' = -x / tau + rate
        u' = (drive - outward) / cap
        level' = (rest - level) / tau
        bend'' = -bend / tau ** 2 - 2 * bend' / tau
    input:
        spikes <- spike
        drive {unit("current")} <- continuous
    output:
        spike
    function travelled(span {unit("time")}) {unit("length")}:
        way {unit("length")} = speed * span
        return way
    onReceive(spikes):
        kick += spikes * {n(0.002, "time")} * {n(0.5, "voltage")}
    update:
        integrate_odes()
        charge += {n(3e-12, "current")} * timestep()
        place += travelled(timestep())
        lower = min(period, max(tau, {n(0.02, "time")}))
        chosen = rate > {n(4, "rate")} ? {n(0.003, "length")} : place
        decayed = exp(-rate * t)
        bound = rest ** order / (rest ** order + half ** order)
        counted = period_steps
        halves = {n(0.003, "voltage")} / tau * period / ({n(0.06, "voltage")})
    onCondition(crossed == 0 and place > {n(0.000202, "length")}):
        crossed = t
        emit_spike()
"""
    return text, writer.sizes


# In SI units, after 10 ms in steps of 0.1 ms, with a current from 1 ms on and one spike.
NEURON_AFTER_10_MS = {
    "x": 0.05 * (1 - math.exp(-1)),
    "u": INJECTED_NA * 1e-9 / 25e-9 * (1 - math.exp(-0.9)),
    "level": 0.2 + 0.8 * math.exp(-1),
    "bend": 0.002 * 2 * math.exp(-1),
    "charge": 1e-12 + 3e-14,
    "place": 0.0004,
    "kick": WEIGHT * 0.001,
    "lower": 0.02,
    "chosen": 0.003,
    "crossed": 0.0051,
    "decayed": math.exp(-0.05),
    "bound": 0.04 / 0.29,
    "counted": 2000,
    "halves": 0.5,
}


def rule(seed):
    writer = Writer(seed)
    n, declare = writer.number, writer.declare
    return f"""model in_any_units_synapse:
    parameters:
        {declare("tau", "time", 0.02)}
        {declare("gain", "time", 0.001)}
        {declare("drift", "rate", 2)}
    state:
        w real = 0
        {declare("activity", "rate", 0)}
        {declare("last", "time", 0)}
    equations:
        activity' = -activity / tau
    input:
        pre_spikes <- spike
    output:
        spike
    onReceive(pre_spikes):
        w += gain * activity + drift * (t - last)
        activity += {n(50, "rate")}
        last = t
        emit_spike(w)
    update:
        integrate_odes()
"""


RULE_SPIKES_MS = [2.0, 7.0]
RULE_CHANGE = 0.001 * 50 * math.exp(-5 / 20) + 2 * 0.007


def assert_neuron_is_right(sim, cell_type, sizes):
    cell = sim.Population(1, cell_type())
    source = sim.Population(1, sim.SpikeSourceArray(spike_times=[3.0]))
    sim.Projection(source, cell, sim.AllToAllConnector(), sim.StaticSynapse(weight=WEIGHT))
    sim.DCSource(amplitude=INJECTED_NA, start=1.0).inject_into(cell)
    cell.record(list(NEURON_AFTER_10_MS))
    sim.run(10.0)
    for signal in cell.get_data().segments[0].analogsignals:
        expected = NEURON_AFTER_10_MS[signal.name]
        in_its_unit, in_si = signal.magnitude[-1, 0], signal[-1, 0].simplified.magnitude
        assert math.isclose(in_its_unit * sizes.get(signal.name, 1), expected, rel_tol=1e-9), (
            signal.name
        )
        assert math.isclose(in_si, expected, rel_tol=1e-9), signal.name


def assert_rule_is_right(sim, rule_type):
    source = sim.Population(1, sim.SpikeSourceArray(spike_times=RULE_SPIKES_MS))
    cell = sim.Population(1, sim.QIF())
    link = sim.Projection(source, cell, sim.AllToAllConnector(), rule_type(weight=0.1))
    sim.run(10.0)
    assert math.isclose(link.get("weight", format="array").item(), 0.1 + RULE_CHANGE, rel_tol=1e-9)
