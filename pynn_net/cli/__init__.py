"""The ``pynn-net`` command. ``arguments`` says what can be typed, and which function does it."""

import atexit
import gc
import io
import sys

from pynn_net.cli.interrupts import Interrupts
from pynn_net.errors import PynnNetError, Stopped

STOPPED, FAILED = 130, 1
_OBJECTS_BETWEEN_COLLECTIONS = 100_000
# A command that has stored something raises Stopped, which says what.
_NOTHING_STORED = "Stopped. Nothing was stored or changed."


def main(argv: list[str] | None = None) -> None:
    interrupts = Interrupts()
    # Looking for cycles among the libraries' objects, as they load and at exit, takes 0.2 s.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        # A folder's name is printed with the bytes that it has, even if they are not UTF-8.
        if isinstance(stream, io.TextIOWrapper) and stream.encoding.lower() == "utf-8":
            stream.reconfigure(errors="surrogateescape")
    try:
        try:
            _act(argv)
        finally:
            interrupts.ignore()
    except BrokenPipeError:
        sys.exit(FAILED)
    except (Exception, KeyboardInterrupt) as error:
        from pynn_net.system import ranks

        if isinstance(error, Stopped):
            ranks.fail(str(error), STOPPED)
        # A library may have turned the interrupt into an error of its own.
        if interrupts.has_come or isinstance(error, KeyboardInterrupt):
            ranks.fail(_NOTHING_STORED, STOPPED)
        ranks.fail(_message(error), FAILED)


def _act(argv: list[str] | None) -> None:
    from pynn_net.cli.arguments import build_parser
    from pynn_net.system import ranks

    arguments = build_parser().parse_args(argv)
    if arguments.command not in ("run", "resume", "fork"):
        ranks.work_alone()
    arguments.action(arguments)


def _message(error: BaseException) -> str:
    import traceback

    if isinstance(error, PynnNetError):
        return f"pynn-net: {error}"
    if isinstance(error, OSError):
        place = f"{error.filename}: " if error.filename else ""
        return f"pynn-net: {place}{error.strerror or error}."
    if isinstance(error, MemoryError):
        return "pynn-net: Out of memory. See what a run needs with --dry-run."
    return traceback.format_exc()  # a fault of ours
