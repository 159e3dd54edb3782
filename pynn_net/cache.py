"""Files in the cache, each with its checksum beside it, so that a damaged one is made again."""

import contextlib
import hashlib
import uuid
from collections.abc import Iterator
from pathlib import Path

PARTIAL_SUFFIX = ".part"


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def is_intact(path: Path) -> bool:
    try:
        return _checksum_file(path).read_bytes() == checksum(path).encode()
    except OSError:
        return False


@contextlib.contextmanager
def entering(path: Path) -> Iterator[Path]:
    """A scratch path, whose file takes the place of ``path`` if all goes well."""
    partial = path.with_name(f"{uuid.uuid4().hex}{PARTIAL_SUFFIX}")
    try:
        yield partial
        _checksum_file(path).write_text(checksum(partial))
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _checksum_file(path: Path) -> Path:
    return path.with_name(f"{path.name}.sha256")
