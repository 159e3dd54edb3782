"""What each back end's NESTML cells have in common, and the inputs that it must give them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pynn_net.circuit.inputs import PoissonSpikes, Wave
from pynn_net.codegen.step import LOWEST_V, all_state
from pynn_net.equations.definition import Definition


class SpikeInput(NamedTuple):
    """Poisson spikes onto one receptor of some cells, each of which has a random stream."""

    spikes: PoissonSpikes
    indices: np.ndarray
    streams: np.ndarray
    receptor_type: str


class WaveInput(NamedTuple):
    """A wave for some cells, with the ``columns`` that ``Wave.at`` takes."""

    wave: Wave
    indices: np.ndarray
    columns: np.ndarray


class Drive(NamedTuple):
    """A parameter of a whole Population, or its current in pA: steady values, plus some waves."""

    parameter: str | None  # None for the current
    steady: np.ndarray
    waves: Sequence[WaveInput]
    is_injected: bool = False  # by PyNN's current sources, and not by an experiment

    def at(self, steps: np.ndarray) -> np.ndarray:
        """The values that hold from each of these steps to the next, as [step, cell]."""
        table = np.tile(self.steady, (len(steps), 1))
        for wave, indices, columns in self.waves:
            table[:, indices] += wave.at(steps, columns)
        return table


class BackendNeurons:
    """The cells of one Population. A back end supplies the methods that are not implemented."""

    records_from_any_time = False
    watches_v = True
    is_local: np.ndarray

    def __init__(self, state: Any, neuron: Definition) -> None:
        self._state, self._neuron = state, neuron

    def read(self, name: str, indices: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def write(self, name: str, indices: np.ndarray, values: np.ndarray) -> None:
        raise NotImplementedError

    def check_recordable(self, name: str) -> None:
        pass

    def is_known_to_be_finite(self) -> bool:
        """A quick look at all state on this rank, which saves reading each variable."""
        return False

    def take_lowest_v(self, indices: np.ndarray) -> np.ndarray:
        """The lowest v from which each cell has made a step since the last call, or else 0."""
        lowest = self.read(LOWEST_V, indices)
        self.write(LOWEST_V, indices, np.zeros(len(indices)))
        return lowest

    def restart(self) -> None:
        local = np.flatnonzero(self.is_local)
        for name in set(all_state(self._neuron)) - self._neuron.state.keys():
            self.write(name, local, np.zeros(len(local)))
