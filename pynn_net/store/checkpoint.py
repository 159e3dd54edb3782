"""A checkpoint: with the weights of its step, the whole state of a network."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pynn_net.store.files import StoredFile

LAST_SPIKE = "last_spike_step"


class Matrix(NamedTuple):
    """A [pre, post] matrix that is too large to hold at once."""

    shape: tuple[int, int]
    pieces: Iterable[np.ndarray]


@dataclass
class NetworkState:
    """By the names of the datasets in the file."""

    arrays: dict[str, np.ndarray]
    matrices: dict[str, Matrix] = field(default_factory=dict)


def rule_key(block: str, name: str) -> str:
    return f"rules/{block}/{name}"


class Checkpoint:
    def __init__(self, stored: StoredFile) -> None:
        self._file = stored
        with stored.opened() as file:
            self._is_format_1 = file.attrs["format_version"] == 1

    def cells(self) -> dict[str, np.ndarray]:
        with self._file.opened() as file:
            if self._is_format_1:
                return {
                    f"state/{name}": each[:] for name, each in file.items() if name != LAST_SPIKE
                }
            arrays = {f"state/{name}": each[:] for name, each in file["state"].items()}
            return arrays | (
                {"spikes_ahead": file["spikes_ahead"][:]} if "spikes_ahead" in file else {}
            )

    def sides(
        self, block: str, names: Iterable[str], pre: np.ndarray, post: np.ndarray
    ) -> dict[str, np.ndarray]:
        """What a block's rule keeps once for each source, and once for each target."""
        with self._file.opened() as file:
            if self._is_format_1:
                last = file[LAST_SPIKE][:]
                return {"source/pre_step": last[pre], "target/post_step": last[post]}
            return {name: file[rule_key(block, name)][:] for name in names}

    def rows(self, block: str, name: str, first: int, end: int) -> np.ndarray:
        with self._file.opened() as file:
            return file[rule_key(block, f"synapse/{name}")][first:end]
