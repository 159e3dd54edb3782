"""Writing a file so that it is either whole or not there, and the checksum of a file."""

import contextlib
import hashlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO, BinaryIO

PARTIAL_SUFFIX = ".part"  # of a file that is still being written


def checksum(source: Path | IO[bytes]) -> str:
    """The SHA-256 of a whole file, which may be open already."""
    with source.open("rb") if isinstance(source, Path) else contextlib.nullcontext(source) as file:
        file.seek(0)
        return hashlib.file_digest(file, "sha256").hexdigest()  # type: ignore[call-overload]


@contextlib.contextmanager
def atomic_path(path: Path, is_shared: bool = False) -> Iterator[Path]:
    """Give a scratch path, whose file replaces ``path`` once it is whole and on the disk.

    With ``is_shared``, other processes may be writing the same file at the same time.
    """
    scratch = path.with_name((uuid.uuid4().hex if is_shared else path.name) + PARTIAL_SUFFIX)
    try:
        path.parent.mkdir(exist_ok=True)
        yield scratch
        _flush(scratch, os.O_RDWR)
        scratch.replace(path)
        with contextlib.suppress(OSError):  # not every system can flush a folder
            _flush(path.parent, os.O_RDONLY)
    finally:
        scratch.unlink(missing_ok=True)


@contextlib.contextmanager
def atomic_write(path: Path, is_shared: bool = False) -> Iterator[BinaryIO]:
    """Give an open file, which replaces ``path`` once it is whole and on the disk."""
    with atomic_path(path, is_shared) as scratch, scratch.open("w+b") as file:
        yield file


def _flush(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
