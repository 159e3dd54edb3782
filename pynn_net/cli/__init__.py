"""The ``pynn-net`` command: ``arguments`` says what can be typed, and ``commands`` does it."""

import signal
import sys
import traceback

from pynn_net import ranks
from pynn_net.cli.arguments import build_parser
from pynn_net.errors import PynnNetError, Stopped

STOPPED, FAILED = 130, 1


def main(argv: list[str] | None = None) -> None:
    arguments = build_parser().parse_args(argv)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if ranks.IS_ROOT or arguments.command in ("run", "resume"):
            arguments.action(arguments)
    except (Stopped, KeyboardInterrupt) as stop:
        ranks.fail(str(stop) or "Stopped.", STOPPED)
    except PynnNetError as error:
        ranks.fail(f"pynn-net: {error}", FAILED)
    except BrokenPipeError:
        sys.exit(FAILED)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        ranks.fail(f"pynn-net: {place}{error.strerror or error}.", FAILED)
    except MemoryError:
        ranks.fail("pynn-net: Out of memory. See what a run needs with --dry-run.", FAILED)
    except Exception:
        # A fault of ours. It too must end the other ranks.
        ranks.fail(traceback.format_exc(), FAILED)
