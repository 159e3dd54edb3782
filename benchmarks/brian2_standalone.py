"""The same model in plain Brian2, compiled in its C++ standalone mode: the yardstick."""

import subprocess
from pathlib import Path
from typing import Any

import brian2 as b2
import numpy as np

from pynn_net.circuit.neurons import first_state
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.timeline import spans, stimuli

SLOT_MS = 200  # stimuli begin and end on this grid

NEURON_STATE = """
v : 1
s_E : 1
s_H : 1
s_A : 1
eta : 1 (constant)
share_E : 1 (constant)
share_H : 1 (constant)
share_A : 1 (constant)
spike_step : integer
release_step : integer
last_spike : integer
"""
# Synapses add to s after this has run, so s decays here, ready for the next step.
NEURON_STEP = """
k = t_in_timesteps + 1
free = int(k > release_step)
total = v * v + eta + g_exc * s_E - g_hebb * s_H - g_anti * s_A + drive(t, i)
v = clip(v + free * (h * total + sqrt(h) * noise(noise_std, noise_limit)), v_floor, inf)
crossed = int(v >= v_peak)
spike_step += crossed * (k + int(ceil(1 / (clip(v, v_peak, inf) * h))) - spike_step)
release_step += crossed * (k + int(ceil(2 / (clip(v, v_peak, inf) * h))) - release_step)
v += crossed * (v_reset - v)
free_next = int(k >= release_step)
s_E *= 1 - free_next * step_ms / tau_exc
s_H *= 1 - free_next * step_ms / tau_hebb
s_A *= 1 - free_next * step_ms / tau_anti
"""
HAT = "x = lag / {0}_width\nL = {1}({0}_amplitude * (1 - x * x) * exp(-x * x / 2) - forgetting)"
WINDOWS = {
    "E": """
after = int(lag >= 0)
x = log(window_base) * lag * ((1 - after) / tau_minus - after / tau_plus)
slow = exp(x)
fast = exp(fast_factor * x)
L = after * (a_plus * slow - a_minus * fast) + (1 - after) * (a_plus * fast - a_minus * slow) - forgetting
""",  # noqa: E501
    "H": HAT.format("hebb", ""),
    "A": HAT.format("anti", "-"),
}
LEARN = """
lag = (last_spike_post - last_spike_pre) * step_ms
{window}
room = steepness * (m + int(L >= 0) * (1 - 2 * m))
reach = steepness * learning_rate * abs(L)
k1 = tanh(room)
k2 = tanh(room - reach * k1 / 2)
k3 = tanh(room - reach * k2 / 2)
k4 = tanh(room - reach * k3)
m += {once} * learning_rate * L * (k1 + 2 * k2 + 2 * k3 + k4) / 6
"""
# The two examples. Traces are kept in the neurons, which is the fastest way to write them here.
ADAPTATION_STATE = "adaptation : 1"
ADAPTATION_STEP = """
adaptation = adaptation * adaptation_decay + jump * int(t_in_timesteps + 1 == spike_step)
"""
TRACE_STATE = "\n".join(f"{name} : 1" for name in ("before", "fast", "slow", "slow_until_now"))
TRACE_STEP = """
has_spiked = int(last_spike > 0 and last_spike == t_in_timesteps)
before = (before + has_spiked) * pre_decay
fast = fast * fast_decay + has_spiked
slow_until_now = slow * slow_decay
slow = slow_until_now + has_spiked
"""
TRIPLET_PRE = "m = clip(m - loss * fast_post, 0, inf)\n"
TRIPLET_POST = "m = clip(m + gain * before_pre * slow_until_now_post, -inf, 1)"
DELIVER = "s_{0}_post += m * share_{0}_post * int(t_in_timesteps + 1 >= release_step_post)"
NOISE = """
double noise(double deviation, double limit, int index) {
    double xi;
    do { xi = deviation * _randn(index); } while (fabs(xi) > limit);
    return xi;
}
"""


def _synapses(
    neurons: b2.NeuronGroup, exists: np.ndarray, magnitudes: np.ndarray, on_pre: str, on_post: str
) -> b2.Synapses:
    synapses = b2.Synapses(neurons, neurons, "m : 1", on_pre=on_pre, on_post=on_post)
    synapses.connect(i=np.nonzero(exists)[0], j=np.nonzero(exists)[1])
    synapses.m = magnitudes[exists]
    return synapses


class Peer:
    """One experiment, compiled once and run any number of times."""

    def __init__(self, experiment: Experiment, folder: Path) -> None:
        b2.device.reinit()
        b2.set_device("cpp_standalone", build_on_run=False)
        b2.defaultclock.dt = experiment.model.dt * b2.ms
        b2.seed(experiment.seed)
        self._folder, self._dt, self._steps = folder, experiment.model.dt, experiment.total_steps

    def _build(self, groups: list[Any], others: list[Any], constants: dict[str, Any]) -> None:
        """``groups`` are those of the neurons, in our order."""
        monitors = [b2.SpikeMonitor(group) for group in groups]
        network = b2.Network(*groups, *monitors, *others)
        network.run(self._steps * self._dt * b2.ms, namespace=constants)
        b2.device.build(str(self._folder), run=True, with_output=False)
        firsts = np.cumsum([0, *map(len, groups)])
        steps = np.concatenate([np.rint(each.t / b2.ms / self._dt + 1) for each in monitors])
        neurons = np.concatenate([each.i[:] + x for each, x in zip(monitors, firsts, strict=False)])
        order = np.lexsort((neurons, steps))
        self.spikes = np.round(steps[order] * self._dt, 9), neurons[order]

    def seconds(self) -> float:
        """Run again; the time is Brian2's own, for its main loop alone."""
        subprocess.run(["./main"], cwd=self._folder, check=True, capture_output=True)
        return float((self._folder / "results/last_run_info.txt").read_text().split()[0])


class Standalone(Peer):
    """The paper's network, or one of the two examples that change a model in it."""

    def __init__(self, experiment: Experiment, folder: Path) -> None:
        super().__init__(experiment, folder)
        model, layout = experiment.model, experiment.lay_out()
        magnitudes = np.full((layout.size, layout.size), np.nan)
        for projection in experiment.circuit.projections.values():
            for piece in projection.source.pieces(projection, layout, experiment.seed):
                magnitudes[piece.sources, piece.targets] = np.abs(piece.weights)

        state, step = NEURON_STATE, NEURON_STEP
        neuron = experiment.circuit.populations["E"].values
        rule, hebbian, anti_hebbian = (each.values for each in model.rules)
        projections = experiment.circuit.projections.values()
        onto_h = next(x.rule.values for x in projections if "E" in x.pre and "H" in x.post)
        constants = hebbian | onto_h | neuron
        for prefix, values in (("hebb", hebbian), ("anti", anti_hebbian)):
            constants |= {f"{prefix}_{name}": values[name] for name in ("amplitude", "width")}
        if "jump" in neuron:
            state += ADAPTATION_STATE
            step = ADAPTATION_STEP + step.replace("v * v + eta", "v * v - adaptation + eta")
            constants["jump"] = neuron["jump"]
            constants["adaptation_decay"] = np.exp(-model.dt / neuron["tau_slow"])
        if has_triplets := "tau_fast" in rule:
            state, step = state + TRACE_STATE, TRACE_STEP + step
            constants |= {name: rule[name] for name in ("gain", "loss")}
            for name in ("pre", "fast", "slow"):
                constants[f"{name}_decay"] = np.exp(-model.dt / rule[f"tau_{name}"])

        neurons = b2.NeuronGroup(
            layout.size,
            state,
            threshold="t_in_timesteps + 1 == spike_step",
            reset="last_spike = spike_step",
            name="neurons",
        )
        neurons.resetter["spike"].when = "after_thresholds"
        neurons.run_regularly(step, when="groups")
        populations = experiment.circuit.populations.values()
        neurons.v = np.concatenate(
            [first_state(x, layout, experiment.seed)["v"] for x in populations]
        )
        neurons.eta = layout.eta
        synapses = []
        for kind, letter in enumerate("EHA"):
            exists = ~np.isnan(magnitudes) & (layout.kinds == kind)[:, None]
            setattr(neurons, f"share_{letter}", 1 / (exists.sum(axis=0) + 1))
            if has_triplets and letter == "E":
                among = exists & (layout.kinds == kind)
                triplets = _synapses(
                    neurons, among, magnitudes, TRIPLET_PRE + DELIVER.format(letter), TRIPLET_POST
                )
                triplets.post.delay, triplets.post.order = model.dt * b2.ms, -2
                synapses.append(triplets)
                exists &= ~among
            on_pre = LEARN.format(window=WINDOWS[letter], once=1) + DELIVER.format(letter)
            on_post = LEARN.format(window=WINDOWS[letter], once="int(lag != 0)")
            synapses.append(_synapses(neurons, exists, magnitudes, on_pre, on_post))

        slot = experiment.steps(SLOT_MS)
        drive = np.zeros((experiment.total_steps // slot + 1, layout.size))
        for span in spans(experiment):
            for stimulus in stimuli(span, experiment, layout):
                drive[stimulus.start // slot : stimulus.stop // slot] = stimulus.drive
        noise = b2.Function(
            None, arg_units=[1, 1], return_unit=1, stateless=False, auto_vectorise=True
        )
        noise.implementations.add_implementation(
            "cpp", NOISE, name="noise", dependencies={"_randn": b2.DEFAULT_FUNCTIONS["randn"]}
        )
        constants = {name: value for name, value in constants.items() if name != "eta"}
        constants |= {"step_ms": model.dt, "h": model.dt / neuron["tau_m"], "noise": noise}
        constants["drive"] = b2.TimedArray(drive, SLOT_MS * b2.ms)
        self._build([neurons], synapses, constants)
