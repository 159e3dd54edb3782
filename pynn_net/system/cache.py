"""Files in the cache, each with its checksum beside it, so that a damaged one is made again."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from pynn_net.system.files import atomic_path, checksum


def is_intact(path: Path) -> bool:
    try:
        return _checksum_file(path).read_bytes() == checksum(path).encode()
    except OSError:
        return False


@contextlib.contextmanager
def new_entry(path: Path) -> Iterator[Path]:
    """Give a scratch path, whose file enters the cache as ``path`` if all goes well."""
    with atomic_path(path, is_shared=True) as scratch:
        yield scratch
        _checksum_file(path).write_text(checksum(scratch))


def _checksum_file(path: Path) -> Path:
    return path.with_name(f"{path.name}.sha256")
