"""Reading HDF5 without locks, and writing it so that a full disk is an ordinary ``OSError``.

The HDF5 library does not recover from a write that fails: it crashes when the file is closed.
So it is told that every write has worked, and the first failure is raised afterwards.
"""

import contextlib
import io
import os
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import h5py


class _ForgivingFile(io.RawIOBase):
    """A file that reports every write as done, and keeps the first ``failure``."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor, self._position = descriptor, 0
        self.failure: OSError | None = None

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        starts = {os.SEEK_CUR: self._position, os.SEEK_END: os.fstat(self._descriptor).st_size}
        self._position = starts.get(whence, 0) + offset
        return self._position

    def readinto(self, buffer: Any) -> int:
        count = os.preadv(self._descriptor, [buffer], self._position)
        self._position += count
        return count

    def write(self, data: Any) -> int:
        view, written = memoryview(data), 0
        with self._remembering_failure():
            while written < len(view) and not self.failure:
                written += os.pwrite(self._descriptor, view[written:], self._position + written)
        self._position += len(view)
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        size = self._position if size is None else size
        with self._remembering_failure():
            os.ftruncate(self._descriptor, size)
        return size

    @contextlib.contextmanager
    def _remembering_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure or error


@contextlib.contextmanager
def new_hdf5(empty_file: IO[bytes]) -> Iterator[h5py.File]:
    """Write a new HDF5 file into an empty file that is open for reading and writing."""
    forgiving = _ForgivingFile(empty_file.fileno())
    try:
        with h5py.File(forgiving, "w") as file:
            yield file
    finally:
        if forgiving.failure:  # which is also the cause of any later error
            raise forgiving.failure


@contextlib.contextmanager
def read_hdf5(source: Path | IO[bytes]) -> Iterator[h5py.File]:
    """Open a file for reading.

    Given a path, HDF5 would lock the file. That fails on some file systems, and without the lock
    it refuses a file that the user has open with one.
    """
    opened = source.open("rb") if isinstance(source, Path) else contextlib.nullcontext(source)
    with opened as raw, h5py.File(raw, "r") as file:
        yield file
