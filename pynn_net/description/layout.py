"""The neurons of a network: their kinds, memories, excitabilities and first voltages."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pynn_net.description.blocks import Groups
from pynn_net.description.draws import Purpose, stream, truncated_normal
from pynn_net.description.experiment import Experiment, Memories
from pynn_net.description.values import neuron_indices
from pynn_net.kinds import KIND_NUMBERS, E


@dataclass(frozen=True)
class Layout:
    kinds: np.ndarray
    memories: np.ndarray  # memory by neuron
    eta: np.ndarray

    @property
    def size(self) -> int:
        return len(self.kinds)

    @cached_property
    def groups(self) -> Groups:
        return Groups.of(self.kinds, self.memories)


def lay_out(experiment: Experiment) -> Layout:
    """E neurons come first, then H, then A."""
    model = experiment.model
    kinds = np.repeat(np.array(KIND_NUMBERS, np.int8), experiment.network.counts)
    uniform = stream(experiment.seed, Purpose.ETA).random(len(kinds))
    spread = truncated_normal(uniform, model.eta_std, model.eta_limit)
    mean = experiment.equations.neuron.values["eta"] + model.eta_mean
    eta = mean + (np.abs(spread) if model.eta_positive else spread)
    return Layout(kinds, assign_memories(experiment.memories, kinds, experiment.seed), eta)


def assign_memories(memories: Memories, kinds: np.ndarray, seed: int) -> np.ndarray:
    """Equal shares of each kind, in order; the last E neurons are the hubs, then the untrained.

    With a coding level, each memory is that share of each kind, drawn without regard to the others.
    """
    membership = np.zeros((memories.count, len(kinds)), bool)
    if memories.members is not None:
        for row, members in zip(membership, memories.members, strict=True):
            row[neuron_indices(members)] = True
        return membership
    for kind in KIND_NUMBERS:
        neurons = np.flatnonzero(kinds == kind)
        if memories.coding_level:
            size = max(1, round(memories.coding_level * len(neurons)))
            for number, row in enumerate(membership):
                row[stream(seed, Purpose.MEMORIES, number, kind).permutation(neurons)[:size]] = True
            continue
        if kind == E:
            trained = len(neurons) - memories.untrained
            neurons, hubs, _ = np.split(neurons, [trained - memories.hubs, trained])
            membership[:, hubs] = True
        for row, share in zip(membership, np.array_split(neurons, memories.count), strict=True):
            row[share] = True
    return membership


def first_voltages(experiment: Experiment) -> np.ndarray:
    neuron, rng = experiment.equations.neuron.values, stream(experiment.seed, Purpose.VOLTAGE)
    return rng.uniform(neuron["v_reset"], neuron["v_peak"], experiment.network.size)
