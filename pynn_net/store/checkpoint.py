"""A checkpoint: with the weights of its step, the whole state of a network."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import h5py
import numpy as np

from pynn_net.store.files import StoredFile

LAST_SPIKE = "last_spike_step"
SPIKES_AHEAD, RECENT_SPIKES = "spikes_ahead", "recent_spikes"
FIRST_SUMS = "first_sums"  # of a projection that is normalised


class LongList(NamedTuple):
    """A value for each synapse of a projection, which are too many to hold at once."""

    length: int
    pieces: Iterable[np.ndarray]


@dataclass
class NetworkState:
    """By the names of the datasets in the file."""

    arrays: dict[str, np.ndarray]
    lists: dict[str, LongList] = field(default_factory=dict)


def rule_key(projection: str, name: str) -> str:
    return f"rules/{projection}/{name}"


class Checkpoint:
    def __init__(self, stored: StoredFile) -> None:
        self._file = stored
        with stored.opened() as file:
            self._is_format_1 = file.attrs["format_version"] == 1

    def state(self) -> dict[str, np.ndarray]:
        """Each state variable of every neuron; NaN where a neuron has none of that name."""
        with self._file.opened() as file:
            group = file if self._is_format_1 else file["state"]
            return {name: each[:] for name, each in group.items() if name != LAST_SPIKE}

    def optional(self, name: str) -> np.ndarray | None:
        with self._file.opened() as file:
            return file[name][:] if name in file else None

    def sides(
        self, projection: str, names: Iterable[str], pre: np.ndarray, post: np.ndarray
    ) -> dict[str, np.ndarray]:
        """What a projection's rule keeps once for each source, and once for each target."""
        with self._file.opened() as file:
            if self._is_format_1:
                last = file[LAST_SPIKE][:]
                return {"source/pre_step": last[pre], "target/post_step": last[post]}
            return {name: file[rule_key(projection, name)][:] for name in names}

    def of_a_part(
        self, whole: str, part: str, has_target: np.ndarray, has_synapse: Callable[[], np.ndarray]
    ) -> dict[str, np.ndarray]:
        """The datasets of a projection's rule, for a part that has only some of its targets."""
        found = {}

        def take(name: str, entry: h5py.HLObject) -> None:
            if not isinstance(entry, h5py.Dataset):
                return
            values = entry[:]
            if name.startswith("synapse/"):
                values = (values[~np.isnan(values)] if values.ndim == 2 else values)[has_synapse()]
            elif not name.startswith("source"):
                values = values[has_target]
            found[rule_key(part, name)] = values

        with self._file.opened() as file:
            if (group := rule_key(whole, "")) in file:
                file[group].visititems(take)
        return found

    def of_synapses(
        self, projection: str, name: str, rows: slice, row_starts: np.ndarray
    ) -> np.ndarray:
        """What it keeps for each synapse of some sources, in the order of the weights."""
        with self._file.opened() as file:
            stored = file[rule_key(projection, f"synapse/{name}")]
            if stored.ndim == 2:  # format 2 has a matrix, with NaN where there is no synapse
                matrix = stored[rows]
                return matrix[~np.isnan(matrix)]
            return stored[row_starts[rows.start] : row_starts[rows.stop]]
