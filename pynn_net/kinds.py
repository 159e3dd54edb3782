"""The three kinds of neuron. A neuron's kind decides only its outgoing synapses."""

from typing import NamedTuple

import numpy as np


class Kind(NamedTuple):
    letter: str
    name: str  # its key under [network], and the receptor type that its spikes reach
    label: str
    sign: int  # of its weights
    stem: str  # of its port, its count of inputs and its keys under [model]
    rule: str  # the model of its shipped rule
    pynn_type: str  # that rule's name in PyNN scripts

    @property
    def port(self) -> str:
        return f"{self.stem}_spikes"

    @property
    def input_count(self) -> str:
        return f"n_{self.stem}"


KINDS = (
    Kind("E", "excitatory", "excitatory", 1, "exc", "excitatory_synapse", "ExcitatorySTDP"),
    Kind(
        *("H", "hebbian", "Hebbian inhibitory", -1, "hebb"),
        *("hebbian_inhibitory_synapse", "HebbianInhibitorySTDP"),
    ),
    Kind(
        *("A", "anti_hebbian", "anti-Hebbian inhibitory", -1, "anti"),
        *("anti_hebbian_inhibitory_synapse", "AntiHebbianInhibitorySTDP"),
    ),
)
# Arrays and stored runs name a kind by its place in KINDS.
E, H, A = KIND_NUMBERS = tuple(range(len(KINDS)))
KIND_LETTERS = tuple(kind.letter for kind in KINDS)
KIND_NAMES = tuple(kind.name for kind in KINDS)
KIND_SETS = {
    **{kind.letter: (number,) for number, kind in enumerate(KINDS)},
    "I": tuple(number for number, kind in enumerate(KINDS) if kind.sign < 0),
    "all": KIND_NUMBERS,
}


def signs(kinds: np.ndarray) -> np.ndarray:
    """The sign of the weights that leave each neuron."""
    return np.array([kind.sign for kind in KINDS], float)[kinds]
