"""Stopping at the next safe point on Ctrl-C or SIGTERM, and saying what was kept."""

import contextlib
import shlex
import signal
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

from pynn_net.description.values import format_duration
from pynn_net.errors import PynnNetError, Stopped
from pynn_net.store.manifest import Manifest, read_manifest


@contextlib.contextmanager
def stop_requests() -> Iterator[Callable[[], bool]]:
    """While active, the signals only make the yielded function return True."""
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
    """With ``is_new``, any run that the folder holds now is one to be replaced."""
    earlier = _manifest(folder) if is_new else None
    return if_stopped(
        lambda: (
            f"The earlier run in {folder} is unchanged."
            if earlier and _manifest(folder) == earlier
            else what_is_kept(folder)
        )
    )


def what_is_kept(folder: Path) -> str:
    """Going by what is on the disk."""
    if not (manifest := _manifest(folder)):
        return "Nothing was stored."
    path = shlex.quote(str(folder.absolute() if str(folder).startswith("-") else folder))
    if manifest.finished:
        return f"The run is complete. To draw its figures:\n  pynn-net plot {path}"
    if not manifest.was_simulated:
        what = "import" if manifest.backend == "imported" else "capture"
        return f"The {what} into {folder} is not complete. Repeat it with --force."
    if manifest.checkpoint is None:
        return f"There is no checkpoint yet. To start again:\n  pynn-net resume {path}"
    kept = f"{folder} holds the run up to {format_duration(manifest.step * manifest.dt)}"
    if manifest.backend != "nest" or manifest.generator == "stock":
        return f"{kept}, but it cannot be resumed."
    return f"{kept}. To go on from that checkpoint:\n  pynn-net resume {path}"


def _manifest(folder: Path) -> Manifest | None:
    try:
        return read_manifest(folder)
    except (PynnNetError, OSError):
        return None
