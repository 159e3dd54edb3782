"""A neuron's spike ports, by the names under which projections and scripts ask for them."""

from typing import NamedTuple

import numpy as np

from pynn_net.equations.definition import Definition

# The shipped neuron has a port STEM_spikes for each, and counts its synapses in n_STEM.
QIF_STEMS = {"excitatory": "exc", "hebbian": "hebb", "anti_hebbian": "anti"}


class Receptor(NamedTuple):
    port: int  # its place among the spike ports
    sign: int  # that its weights must have; 0 for either
    input_count: str | None  # the parameter to which the number of its synapses is added


def receptors(neuron: Definition) -> dict[str, Receptor]:
    """A neuron's spike ports, each by its qualifier, its usual receptor or its own name."""
    found = {}
    for place, port in enumerate(neuron.spike_ports):
        usual = next((x for x, stem in QIF_STEMS.items() if port.name == f"{stem}_spikes"), None)
        count = f"n_{QIF_STEMS[usual]}" if usual else None
        name = port.qualifier or usual
        sign = 0 if name is None else 1 if name == "excitatory" else -1
        found[name or port.name] = Receptor(
            place, sign, count if count in neuron.parameters else None
        )
    return found


class InputCount:
    """The number of synapses by which each of some neurons divides the input to a receptor."""

    def __init__(self, size: int) -> None:
        self._always, self._if_alone = np.zeros((2, size), np.int64)
        self._learns = np.zeros(size, bool)

    def add(self, counts: np.ndarray, are_plastic: bool, counted: bool | None) -> np.ndarray:
        """Take in so many more synapses onto each neuron. Returns how its number changes.

        With ``counted`` None, static synapses count only in a neuron that has no plastic ones.
        """
        before = self._total
        self._learns |= are_plastic & (counts > 0)
        if counted is None and not are_plastic:
            self._if_alone += counts
        elif counted is not False:
            self._always += counts
        return self._total - before

    @property
    def _total(self) -> np.ndarray:
        return self._always + self._if_alone * ~self._learns
