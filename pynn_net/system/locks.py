"""File locks. The operating system drops one when its process ends, however that happens."""

import contextlib
import errno
import logging
from collections.abc import Iterator
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from pynn_net.errors import PynnNetError
from pynn_net.system.ranks import warn_once

_SILENT_SECONDS, _PATIENT_SECONDS = 120, 900  # a build by the stock generator takes minutes
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, 524)  # the last is that of Cray's DVS


class NoLocks(PynnNetError):
    """The file system has no locks, as Lustre without its ``flock`` option."""


def take_lock(path: Path, seconds: float = 0) -> BaseFileLock | None:
    """Lock a file, for the caller to release. None if it stays locked for so many seconds."""
    # By default filelock would go over to a marker file, and wait for ever on one that is left.
    lock = FileLock(path, timeout=seconds, fallback_to_soft=False)
    try:
        lock.acquire()
    except Timeout:
        return None
    except OSError as error:
        if error.errno in _NO_LOCKS:
            raise NoLocks(f"The file system of {path.parent} has no file locks.") from None
        raise
    return lock


@contextlib.contextmanager
def one_at_a_time(path: Path) -> Iterator[bool]:
    """Let one process at a time work on a part of the cache. Yields whether this has the lock.

    Files enter the cache whole, in one rename. So without the lock the work is still safe, and
    it is done anyway where there are no locks, or after a long wait.
    """
    log, lock = logging.getLogger("pynn_net"), None
    try:
        if not (lock := take_lock(path, _SILENT_SECONDS)):
            log.warning("Waiting for the process that holds %s.", path)
            if not (lock := take_lock(path, _PATIENT_SECONDS)):
                log.warning("%s is still locked. This process does the work by itself.", path)
    except NoLocks as problem:
        warn_once(f"{problem} Processes that start together may each build the models.")
    try:
        yield lock is not None
    finally:
        if lock:
            lock.release()
