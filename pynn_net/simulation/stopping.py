"""Stopping at the next safe point on Ctrl-C or SIGTERM, and saying what was kept."""

import contextlib
import errno
import shlex
import signal
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

from pynn_net.errors import PynnNetError, Stopped
from pynn_net.schema.values import format_duration
from pynn_net.store.manifest import Manifest
from pynn_net.store.opening import read_manifest

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextlib.contextmanager
def stop_requests() -> Iterator[Callable[[], bool]]:
    """Catch SIGINT and SIGTERM. Yields a function that says whether one has come."""
    received: list[int] = []
    previous = {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            previous[number] = signal.signal(number, lambda which, _: received.append(which))
    try:
        yield lambda: bool(received)
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


@contextlib.contextmanager
def if_stopped(outcome: str | Callable[[], str]) -> Iterator[None]:
    """Turns an interrupt into ``Stopped``, and adds the outcome to its message."""
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        if not isinstance(error, Stopped) and not _is_from_interrupt(error):
            raise
        first = str(error) if isinstance(error, Stopped) else ""
        last = outcome if isinstance(outcome, str) else outcome()
        raise Stopped(f"{first or 'Stopped.'} {last}") from None


def _is_from_interrupt(error: BaseException | None) -> bool:
    while error and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None


def explaining_stops(folder: Path, is_new: bool = False) -> contextlib.AbstractContextManager[None]:
    """Make an interrupt say what the folder holds. With ``is_new``, its run is to be replaced."""
    return if_stopped(_outcome_in(folder, is_new))


@contextlib.contextmanager
def explaining_failed_writes(folder: Path, is_new: bool = False) -> Iterator[None]:
    """Make a full disk, or the like, an error that says what the folder holds."""
    outcome = _outcome_in(folder, is_new)
    try:
        yield
    except OSError as error:
        advice = " Make room." if error.errno in _NO_ROOM else ""
        raise PynnNetError(
            f"Writing to {folder} failed: {error.strerror or error}.{advice} {outcome()}"
        ) from None


def _outcome_in(folder: Path, is_new: bool) -> Callable[[], str]:
    earlier = _manifest(folder)

    def outcome() -> str:
        if earlier and (now := _manifest(folder)):
            is_unchanged = now.model_copy(update={"checksums": earlier.checksums}) == earlier
            if is_unchanged and is_new:
                return f"The earlier run in {folder} is unchanged."
            if is_unchanged and earlier.finished:
                return f"Nothing was added to {folder}. To add it, repeat the command."
        return what_is_kept(folder)

    return outcome


def as_word(folder: Path) -> str:
    """A folder as it must be typed into a shell."""
    return shlex.quote(str(folder.absolute() if str(folder).startswith("-") else folder))


def what_is_kept(folder: Path) -> str:
    """A message that says what the folder holds now, and how to go on."""
    if not (manifest := _manifest(folder)):
        return "Nothing was stored."
    path = as_word(folder)
    if manifest.finished:
        return f"The run is complete. To draw its figures:\n  pynn-net plot {path}"
    if not manifest.was_simulated:
        what = "import" if manifest.backend == "imported" else "capture"
        return f"The {what} into {folder} is not complete. Repeat it with --force."
    if manifest.checkpoint is None and manifest.forked_at:
        return f"The fork into {folder} has not begun. Repeat it with --force."
    if manifest.checkpoint is None:
        return f"There is no checkpoint yet. To start again:\n  pynn-net resume {path}"
    kept = f"{folder} holds the run up to {format_duration(manifest.step * manifest.dt)}"
    if manifest.lack_of_exact_state:
        return f"{kept}, but it cannot be resumed."
    return f"{kept}. To go on from that checkpoint:\n  pynn-net resume {path}"


def _manifest(folder: Path) -> Manifest | None:
    try:
        return read_manifest(folder)
    except (PynnNetError, OSError):
        return None
