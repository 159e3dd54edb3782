"""Ctrl-C and SIGTERM as one KeyboardInterrupt, raised where the program can take it."""

import signal
import sys
from types import FrameType
from typing import Any

_ALARM = getattr(signal, "SIGALRM", None)  # which Windows lacks, and so cannot try again later
_SIGNALS = (signal.SIGINT, signal.SIGTERM, *filter(None, [_ALARM]))
_RETRY_SECONDS = 0.02


class Interrupts:
    """Takes over SIGINT and SIGTERM for the rest of the command."""

    def __init__(self) -> None:
        self.has_come = False
        for number in _SIGNALS:
            signal.signal(number, self._interrupt)
        self._report_unraisable, sys.unraisablehook = sys.unraisablehook, self._unraisable

    def ignore(self) -> None:
        """Ignore all further signals, since the command is about to end."""
        for number in _SIGNALS:
            signal.signal(number, signal.SIG_IGN)

    def _interrupt(self, number: int, frame: FrameType | None) -> None:
        if self.has_come and number != _ALARM:  # let the first one tidy up
            return
        self.has_come = True
        if _ALARM and _is_importing(frame):  # where libraries swallow it, or are left broken
            signal.setitimer(signal.ITIMER_REAL, _RETRY_SECONDS)
        else:
            raise KeyboardInterrupt

    def _unraisable(self, event: Any) -> None:
        """Raise an interrupt again later if it struck a finaliser, where Python drops it."""
        if _ALARM and event.exc_type is KeyboardInterrupt:
            signal.setitimer(signal.ITIMER_REAL, _RETRY_SECONDS)
        else:
            self._report_unraisable(event)


def _is_importing(frame: FrameType | None) -> bool:
    while frame and not frame.f_code.co_filename.startswith("<frozen importlib"):
        frame = frame.f_back
    return frame is not None
