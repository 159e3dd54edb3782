"""The HDF5 files of a run."""

import contextlib
import weakref
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from pynn_net.errors import PynnNetError
from pynn_net.store.manifest import damaged


class PinnedFile:
    """Held open, so that it can still be read once a later checkpoint has replaced it."""

    def __init__(self, path: Path) -> None:
        self.path, self.file = path, path.open("rb")
        weakref.finalize(self, self.file.close)

    def __reduce__(self) -> tuple[type, tuple[Path]]:
        return PinnedFile, (self.path,)


StoredFile = Path | PinnedFile


@contextlib.contextmanager
def opened(stored: StoredFile) -> Iterator[h5py.File]:
    path, source = (stored, stored) if isinstance(stored, Path) else (stored.path, stored.file)
    try:
        with h5py.File(source, "r", locking=False) as file:
            yield file
    except (OSError, KeyError, RuntimeError) as error:
        if path.exists():
            raise damaged(path, error) from None
        raise PynnNetError(
            f"{path} has gone since the run was loaded. If the run has gone on, load it again."
        ) from None


def as_selection(ascending: np.ndarray) -> slice | np.ndarray:
    """A slice where one will do, which HDF5 and PyNN handle much faster."""
    is_run = len(ascending) and ascending[-1] - ascending[0] + 1 == len(ascending)
    return slice(int(ascending[0]), int(ascending[-1]) + 1) if is_run else ascending
