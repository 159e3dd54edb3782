"""The results of Bergoin et al. (2025) that need no simulation."""

import numpy as np

from pynn_net.description.blocks import A, E
from pynn_net.description.parameters import FORGETTING_TIMES_MEMORIES, Model


def capacity(excitatory: int, hebbian: int, anti_hebbian: int) -> int:
    """How many memories a network can keep, if each needs a neuron of every kind."""
    return min(excitatory, hebbian, anti_hebbian)


def time_to_forget(memories: int, rate_hz: float = 2.0) -> float:
    """The ms of uncorrelated firing that undo one recall at an excitatory synapse.

    A recall adds L(0) = a_plus - a_minus - f, and each uncorrelated update takes away f.
    """
    model = Model(forgetting=FORGETTING_TIMES_MEMORIES / memories)
    return float(stdp_window(E, np.zeros(()), model)) / model.forgetting / rate_hz * 1000


def stdp_window(kind: int, lag: np.ndarray, model: Model | None = None) -> np.ndarray:
    """L(lag) for a presynaptic kind; lag is the postsynaptic time minus the presynaptic one."""
    model = model or Model()
    if kind == E:
        slow = model.window_base ** -np.abs(
            lag / np.where(lag >= 0, model.tau_plus, model.tau_minus)
        )
        fast = slow**model.fast_factor
        plus, minus = np.where(lag >= 0, slow, fast), np.where(lag >= 0, fast, slow)
        return model.a_plus * plus - model.a_minus * minus - model.forgetting
    parameters = model.synapse_parameters(kind)
    square = (lag / parameters["width"]) ** 2
    hat = parameters["amplitude"] * (1 - square) * np.exp(-square / 2) - model.forgetting
    return -hat if kind == A else hat
