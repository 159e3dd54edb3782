"""Reading the HDF5 files of a run, each after a check that it is as it was written."""

import contextlib
import errno
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Protocol

import h5py
import numpy as np

from pynn_net.errors import PynnNetError, damaged
from pynn_net.store.manifest import MANIFEST
from pynn_net.system.files import checksum
from pynn_net.system.hdf5 import read_hdf5


class DataFile(Protocol):
    """Anything that opens as the datasets of one of a run's files."""

    def opened(self) -> contextlib.AbstractContextManager[Any]: ...


class StoredFile:
    """One HDF5 file of a run. Its ``checksum`` is None if the run lists none for it.

    A file that is ``pinned`` is held open, and can still be read once a later checkpoint has
    replaced it.
    """

    def __init__(self, path: Path, checksum: str | None, pinned: bool = False) -> None:
        self.path, self._checksum, self._is_checked = path, checksum, checksum is None
        self._held = path.open("rb") if pinned else None
        if self._held:
            weakref.finalize(self, self._held.close)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return StoredFile, (self.path, self._checksum, self._held is not None)

    @contextlib.contextmanager
    def opened(self) -> Iterator[h5py.File]:
        try:
            self.check()
            with read_hdf5(self._held or self.path) as file:
                yield file
        except (OSError, KeyError, RuntimeError) as error:
            if getattr(error, "errno", None) not in (None, errno.ENOENT, errno.EINVAL):
                raise  # such as a full disk, which says nothing about this file
            if self.path.exists():
                raise damaged(self.path, error) from None
            raise PynnNetError(
                f"{self.path} has gone since the run was loaded. If the run has gone on, load it "
                "again."
            ) from None

    def check(self) -> None:
        """Refuse the file if it is not as it was written."""
        if self._is_checked:
            return
        if checksum(self._held or self.path) != self._checksum:
            if self._has_been_replaced():
                raise PynnNetError(f"{self.path} has changed, as the run went on. Load it again.")
            raise damaged(self.path, "it does not have the checksum that run.json has for it")
        self._is_checked = True

    def _has_been_replaced(self) -> bool:
        folder = next((x for x in self.path.parents[:2] if (x / MANIFEST).is_file()), None)
        return bool(folder and str(self._checksum).encode() not in (folder / MANIFEST).read_bytes())


def as_selection(ascending: np.ndarray) -> slice | np.ndarray:
    """Ascending indices as a slice if they have no gap, which HDF5 and PyNN handle faster."""
    is_run = len(ascending) and ascending[-1] - ascending[0] + 1 == len(ascending)
    return slice(int(ascending[0]), int(ascending[-1]) + 1) if is_run else ascending
