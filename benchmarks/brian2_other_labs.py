"""Networks of other labs in plain Brian2, on the wiring and from the first state of our run."""

from pathlib import Path
from typing import Any

import brian2 as b2
import numpy as np

from benchmarks.brian2_standalone import Peer
from pynn_net.circuit.neurons import first_state
from pynn_net.circuit.synapse_lists import Synapses
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.timeline import spans, stimuli

# In ms, mV, nS, pA and pF throughout.
VOGELS = """
dV/dt = (10 * (-60 - V) - g_E * V + g_I * (-80 - V) + 200) / (200 * ms) : 1 (unless refractory)
g_E : 1
g_I : 1
trace : 1
"""
VOGELS_DECAY = (
    "g_E *= exp(-dt / (5 * ms)); g_I *= exp(-dt / (10 * ms)); trace *= exp(-dt / (20 * ms))"
)
VOGELS_SYNAPSE = "w : 1\ndpre_trace/dt = -pre_trace / (20 * ms) : 1 (event-driven)"
VOGELS_PRE = "pre_trace += 1; w = clip(w + 0.003 * (trace_post - 0.12), 0, 300); g_I_post += w"
VOGELS_POST = "w = clip(w + 0.003 * pre_trace, 0, 300)"

YANG_STATE = "V : 1\ns_E : 1\ns_I : 1\n"
YANG_STEP = """
x = exp(V - 20)
V += 0.1 * ((x - V) / {tau} + s_E - s_I + {drive})
s_E *= 1 - 0.1 / 3
s_I *= 1 - 0.1 / 2
"""
YANG_THRESHOLD = """
c = c * (1 - 0.1 / 1000) + 0.001 * int(V >= 25)
u += (x - u) * 0.1 / 50
theta += tanh(5 * (u + 50 * c - theta)) * 0.1 / 500
"""
YANG_PRE = """
d = u_post - theta_post
w = clip(w + d * (int(d > 0) * 0.005 * exp(-0.1 * w * w) + int(d <= 0) * 0.015), 0, inf)
s_E_post += w / 3
"""
YANG_SLOT_MS = 500

ADEX = """
V_bounded = clip(V, -inf, 0) : 1
I_own = 30 * (-70.6 - V_bounded) + 60 * exp((V_bounded + 50.4) / 2) - w + I_e : 1
dV/dt = (I_own - g_E * V_bounded - g_I * (V_bounded + 85)) / (281 * ms) : 1 (unless refractory)
dw/dt = (4 * (V_bounded + 70.6) - w) / (144 * ms) : 1
dg_E/dt = -g_E / (tau_E * ms) : 1
dg_I/dt = -g_I / (tau_I * ms) : 1
"""

# Traces are kept in the neurons, and the rule's exponents of 1 are written out.
BRUNEL_STEP = """
V = V * exp(-0.1 / 20) + int(not_refractory) * (0.1 * poisson(2.0) + arrived)
V += int(not not_refractory) * (10 - V)
arrived = 0
trace *= exp(-0.1 / 20)
"""
BRUNEL_PRE = "w = clip(w - 2.02e-9 * w * trace_post, 0, inf); arrived_post += w"
BRUNEL_POST = "w = clip(w + 1e-9 * (0.3 - w) * trace_pre, -inf, 0.3)"

# The peer does not visit its synapses in every step either: x is a source's trace over its decay
# since the last normalisation, and a weight is w + x_pre * growth_post. Unlike us, it clips only
# once after subtracting.
LKD_STATE = "V : 1\nrise_E : 1\ndecay_E : 1\nrise_I : 1\ndecay_I : 1\ny : 1\ngot_E : 1\ngot_I : 1\n"
LKD_STATE_OF_E = ("T", "a", "u", "v", "x", "growth", "total", "wanted", "count")
LKD_INPUT = """
got_E += {weight} * poisson({mean})
rise_E = (rise_E + got_E) * exp(-0.1 / 1)
decay_E = (decay_E + got_E) * exp(-0.1 / 6)
rise_I = (rise_I + got_I) * exp(-0.1 / 0.5)
decay_I = (decay_I + got_I) * exp(-0.1 / 2)
got_E = 0
got_I = 0
y *= exp(-0.1 / 20)
S = (rise_E - decay_E) / 5 * V + (decay_I - rise_I) / 1.5 * (-75 - V)
"""
LKD_I = "V += int(not_refractory) * 0.1 * ((-62 - V) / 20 + S / 300)"
LKD_DECAY = "exp(-(t_in_timesteps % 200 + 1) * 0.1 / 15)"
LKD_E = f"""
T += 0.1 * (-52 - T) / 30
a += 0.1 * (4 * (V + 70) - a) / 150
u += 0.1 * (V - u) / 10
v += 0.1 * (V - v) / 7
V += int(not_refractory) * 0.1 * ((-70 - V + 2 * exp((V - T) / 2)) / 20 + (S - a) / 300)
signal = int(V <= 20) * clip(V + 49, 0, inf) * clip(v + 70, 0, inf)
growth += 0.1 * 0.0014 / 15 * {LKD_DECAY} * signal
"""
LKD_PRE = f"""
now = clip(w + x_pre * growth_post, 0, 21.4)
got_E_post += now
now = clip(now - 0.0008 * clip(u_post + 70, 0, inf), 1.78, inf)
w = now - (x_pre + 1 / {LKD_DECAY}) * growth_post
"""
LKD_SUM = "w = clip(w + x_pre * growth_post, 0, 21.4); total_post += w"
LKD_SUBTRACT = "w = clip(w - (total_post - wanted_post) / count_post, 1.78, 21.4)"
LKD_INHIBITION = {
    "model": "w : 1",
    "on_pre": "got_I_post += w; w = clip(w + y_post - 0.12, 48.7, 243)",
    "on_post": "w = clip(w + y_pre, 48.7, 243)",
}


class _Network(Peer):
    HAS_OUR_INPUT = True  # or else draws its own, and so fires other spikes
    STEPS_EARLY = 0  # 1 if the neuron takes its spikes before it integrates, and not after

    def __init__(self, experiment: Experiment, folder: Path) -> None:
        super().__init__(experiment, folder)
        self._experiment, self._layout = experiment, experiment.lay_out()
        self._objects: list[Any] = []

    def _first(self, name: str, *populations: str) -> np.ndarray:
        circuit, seed = self._experiment.circuit, self._experiment.seed
        states = (first_state(circuit.populations[x], self._layout, seed) for x in populations)
        return np.concatenate([each[name] for each in states])

    def _drives(self, slot_ms: float, neurons: int) -> Any:
        """The stimuli of the first neurons, as a table with a row for each slot of time."""
        experiment, slot = self._experiment, self._experiment.steps(slot_ms)
        table = np.zeros((experiment.total_steps // slot + 1, neurons))
        for span in spans(experiment):
            for stimulus in stimuli(span, experiment, self._layout):
                table[stimulus.start // slot : stimulus.stop // slot] = stimulus.drive[:neurons]
        return b2.TimedArray(table, slot_ms * b2.ms)

    def _connect(self, name: str, pre: Any, post: Any, firsts: tuple[int, int], **code: Any) -> Any:
        """``firsts`` has our numbers of the two groups' first neurons."""
        projection, dt = self._experiment.circuit.projections[name], self._experiment.model.dt
        pieces = projection.source.pieces(projection, self._layout, self._experiment.seed)
        ours = Synapses.joined(list(pieces))
        delay = (projection.source.delay.longest - self.STEPS_EARLY) * dt * b2.ms
        synapses = b2.Synapses(pre, post, delay={"pre": delay}, **code)
        synapses.connect(i=ours.sources - firsts[0], j=ours.targets - firsts[1])
        if "model" in code:
            synapses.w = np.abs(ours.weights)
        self._objects.append(synapses)
        return synapses


class Vogels(_Network):
    def __init__(self, experiment: Experiment, folder: Path) -> None:
        super().__init__(experiment, folder)
        spiking = {
            "threshold": "V > -50",
            "reset": "V = -60; trace += 1",
            "refractory": 5.1 * b2.ms,
        }
        cells = b2.NeuronGroup(self._layout.size, VOGELS, method="euler", **spiking)
        cells.run_regularly(VOGELS_DECAY, when="groups", order=1)
        cells.V = self._first("V_m", "E", "I")
        first = experiment.circuit.populations["E"].size
        excitatory, inhibitory = cells[:first], cells[first:]
        self._connect("E->all", excitatory, cells, (0, 0), on_pre="g_E_post += 3")
        self._connect("I->I", inhibitory, inhibitory, (first, first), on_pre="g_I_post += 30")
        rule = {"model": VOGELS_SYNAPSE, "on_pre": VOGELS_PRE, "on_post": VOGELS_POST}
        self._connect("I->E", inhibitory, excitatory, (first, 0), **rule)
        self._build([cells], self._objects, {})


class YangLaCamera(_Network):
    STEPS_EARLY = 1

    def __init__(self, experiment: Experiment, folder: Path) -> None:
        super().__init__(experiment, folder)
        first, others = (each.size for each in experiment.circuit.populations.values())
        spiking = {"threshold": "V >= 25", "reset": "V = 0"}
        e = b2.NeuronGroup(first, YANG_STATE + "u : 1\nc : 1\ntheta : 1", **spiking)
        i = b2.NeuronGroup(others, YANG_STATE, **spiking)
        e.V, i.V = self._first("V", "E"), self._first("V", "I")

        stimulus = self._drives(YANG_SLOT_MS, first)
        drive = "1.5 + stimulus(t, i)" if stimulus.values.any() else "1.5"
        e.run_regularly(YANG_STEP.format(tau=15, drive=drive) + YANG_THRESHOLD, when="groups")
        i.run_regularly(YANG_STEP.format(tau=10, drive=2.19), when="groups")

        learns = experiment.phases[0].kind != "plasticity"
        onto_itself = {"model": "w : 1", "on_pre": YANG_PRE if learns else "s_E_post += w / 3"}
        self._connect("E->E", e, e, (0, 0), **onto_itself)
        self._connect("E->I", e, i, (0, first), on_pre="s_E_post += 0.54 / 3")
        self._connect("I->E", i, e, (first, 0), on_pre="s_I_post += 0.34 / 2")
        self._connect("I->I", i, i, (first, first), on_pre="s_I_post += 0.46 / 2")
        self._build([e, i], self._objects, {"stimulus": stimulus})


class AdEx(_Network):
    def __init__(self, experiment: Experiment, folder: Path) -> None:
        super().__init__(experiment, folder)
        spiking = {"threshold": "V >= 0", "reset": "V = -60; w += 80.5", "refractory": 2.1 * b2.ms}
        cells = b2.NeuronGroup(self._layout.size, ADEX, method="rk4", **spiking)
        cells.V = self._first("V_m", "E", "I")
        excitatory = experiment.circuit.populations["E"]
        first, values = excitatory.size, excitatory.values
        self._connect("E->all", cells[:first], cells, (0, 0), on_pre="g_E_post += 6")
        self._connect("I->all", cells[first:], cells, (first, 0), on_pre="g_I_post += 67")
        constants = {"I_e": values["I_e"], "tau_E": values["tau_syn_exc"]}
        self._build([cells], self._objects, constants | {"tau_I": values["tau_syn_inh"]})


class Brunel(_Network):
    HAS_OUR_INPUT, STEPS_EARLY = False, 1

    def __init__(self, experiment: Experiment, folder: Path) -> None:
        super().__init__(experiment, folder)
        spiking = {"threshold": "V >= 20", "reset": "V = 10; trace += 1", "refractory": 2.1 * b2.ms}
        cells = b2.NeuronGroup(self._layout.size, "V : 1\narrived : 1\ntrace : 1", **spiking)
        cells.run_regularly(BRUNEL_STEP, when="groups", order=1)
        first = experiment.circuit.populations["E"].size
        excitatory, inhibitory = cells[:first], cells[first:]
        rule = {"model": "w : 1", "on_pre": BRUNEL_PRE, "on_post": BRUNEL_POST}
        self._connect("E->E", excitatory, excitatory, (0, 0), **rule)
        self._connect("E->I", excitatory, inhibitory, (0, first), on_pre="arrived_post += 0.1")
        self._connect("I->all", inhibitory, cells, (first, 0), on_pre="arrived_post -= 0.5")
        self._build([cells], self._objects, {})


class LitwinKumarDoiron(_Network):
    HAS_OUR_INPUT, STEPS_EARLY = False, 1

    def __init__(self, experiment: Experiment, folder: Path) -> None:
        super().__init__(experiment, folder)
        first, others = (each.size for each in experiment.circuit.populations.values())
        state = LKD_STATE + "".join(f"{name} : 1\n" for name in LKD_STATE_OF_E)
        reset, held = f"V = -60; y += 1; T = -42; a += 0.805; x += 1 / {LKD_DECAY}", 1.1 * b2.ms
        e = b2.NeuronGroup(first, state, threshold="V > 20", reset=reset, refractory=held)
        spiking = {"threshold": "V > -52", "reset": "V = -60; y += 1", "refractory": held}
        i = b2.NeuronGroup(others, LKD_STATE, **spiking)
        e.V, i.V, e.T, e.a = self._first("V_m", "E"), self._first("V_m", "I"), -52, 40
        mean = "0.45 + stimulus(t, i) * 1e-4"
        e.run_regularly(LKD_INPUT.format(weight=1.78, mean=mean) + LKD_E, when="groups", order=1)
        i.run_regularly(LKD_INPUT.format(weight=1.27, mean=0.225) + LKD_I, when="groups", order=1)

        learning = self._connect("E->E", e, e, (0, 0), model="w : 1", on_pre=LKD_PRE)
        e.count = np.bincount(learning.j[:], minlength=first)
        e.wanted = "2.86 * count"
        for order, (owner, code) in enumerate(
            [
                (learning, LKD_SUM),
                (learning, LKD_SUBTRACT),
                (e, "x *= exp(-20 / 15); growth = 0; total = 0"),
            ]
        ):
            owner.run_regularly(code, dt=20 * b2.ms, when="start", order=order)
        self._connect("I->E", i, e, (first, 0), **LKD_INHIBITION)
        self._connect("E->I", e, i, (0, first), on_pre="got_E_post += 1.27")
        self._connect("I->I", i, i, (first, first), on_pre="got_I_post += 16.2")
        self._build([e, i], self._objects, {"stimulus": self._drives(1000, first)})
