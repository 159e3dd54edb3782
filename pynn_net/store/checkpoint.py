"""A checkpoint: with the weights of its step, the whole state of a network."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pynn_net.store.data_files import DataFile

RECENT_SPIKES = "recent_spikes"
FIRST_SUMS = "first_sums"  # of a projection that is normalised


class LongList(NamedTuple):
    """A value for each synapse of a projection, which are too many to hold at once."""

    length: int
    pieces: Iterable[np.ndarray]


@dataclass
class NetworkState:
    """What goes into a checkpoint, by the names of the datasets in its file."""

    arrays: dict[str, np.ndarray]
    lists: dict[str, LongList] = field(default_factory=dict)


def pending_key(port: str | None) -> str:
    """The name for the input that waits at a spike port, or without one for unsent spikes."""
    return f"arrived/{port}" if port else "spikes_ahead"


def rule_key(projection: str, name: str) -> str:
    return f"rules/{projection}/{name}"


def key_onto(population: str, name: str) -> str:
    """The name for state of the sources that holds only for the synapses onto one population."""
    return f"onto {population}/{name}"


class Checkpoint:
    """Reads the state of the neurons and the rules from a stored checkpoint."""

    def __init__(self, stored: DataFile) -> None:
        self._file = stored

    def state(self) -> dict[str, np.ndarray]:
        """The neurons' state variables by name, with NaN for a neuron that has none such."""
        with self._file.opened() as file:
            return {name: each[:] for name, each in file["state"].items()}

    def optional(self, name: str) -> np.ndarray | None:
        with self._file.opened() as file:
            return file[name][:] if name in file else None

    def sides(self, projection: str, names: Iterable[str], onto: str) -> dict[str, np.ndarray]:
        """What a rule keeps once for each source or target, as it holds ``onto`` a population."""
        with self._file.opened() as file:
            found = {}
            for name in names:
                own, shared = (rule_key(projection, x) for x in (key_onto(onto, name), name))
                found[name] = file[own if own in file else shared][:]
            return found

    def of_synapses(self, projection: str, name: str, synapses: slice) -> np.ndarray:
        """What a rule keeps for each synapse of some sources, in the order of the weights."""
        with self._file.opened() as file:
            return file[rule_key(projection, f"synapse/{name}")][synapses]
