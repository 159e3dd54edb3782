"""The results of Bergoin et al. (2025) that need no simulation."""

import numpy as np

from pynn_net.circuit import paper
from pynn_net.equations.rule import window
from pynn_net.errors import PynnNetError
from pynn_net.schema.parameters import Model


def capacity(excitatory: int, hebbian: int, anti_hebbian: int) -> int:
    """How many memories a network can keep if each needs a neuron of every kind: min(E, H, A).

    For example, 80 E, 10 H and 10 A neurons can keep 10.
    """
    return min(excitatory, hebbian, anti_hebbian)


def time_to_forget(memories: int, rate_hz: float = 2.0) -> float:
    """The ms of uncorrelated firing that undo one recall at an excitatory synapse.

    A recall adds L(0) = a_plus - a_minus - f, and each uncorrelated update takes away f, so the
    time is L(0) / (f * rate). For example, it is about 11 s with two memories at 2 Hz.
    """
    forgetting = paper.FORGETTING_TIMES_MEMORIES / memories
    model = Model.model_validate({"forgetting": forgetting})
    return float(stdp_window(0, np.zeros(()), model)) / forgetting / rate_hz * 1000


def stdp_window(kind: int, lag: np.ndarray, model: Model | None = None) -> np.ndarray:
    """L(lag) for a presynaptic kind; lag is the postsynaptic time minus the presynaptic one, in ms.

    It is worked out from the NESTML of the kind's rule onto E neurons, by default the shipped one;
    ``run.experiment.model`` gives a run's. For a rule that has no inline ``window``, it is what one
    pair of spikes adds to a magnitude of half the largest.
    """
    model = model or Model()
    rule = model.rules[kind] if model.rules else paper.default_rule(kind, model)
    if rule is None:
        raise PynnNetError(f"Population {kind} has no rule onto the first population.")
    return window(rule, paper.SIGNS[kind], np.asarray(lag, float), model.dt)
