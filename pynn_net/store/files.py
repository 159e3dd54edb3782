"""The HDF5 files of a run."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from pynn_net.store.manifest import damaged


@contextlib.contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except (OSError, KeyError, RuntimeError) as error:
        raise damaged(path, error if path.exists() else "it is missing") from None


def as_selection(ascending: np.ndarray) -> slice | np.ndarray:
    """A slice where one will do, which HDF5 and PyNN handle much faster."""
    is_run = len(ascending) and ascending[-1] - ascending[0] + 1 == len(ascending)
    return slice(int(ascending[0]), int(ascending[-1]) + 1) if is_run else ascending
