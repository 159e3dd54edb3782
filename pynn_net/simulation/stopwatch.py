"""Where the wall time of a run goes."""

import contextlib
import time
from collections import defaultdict
from collections.abc import Iterator


class Stopwatch:
    """Each moment goes to one account, the innermost that is open."""

    def __init__(self) -> None:
        self._seconds: dict[str, float] = defaultdict(float)
        self._open: list[str] = []
        self._since = 0.0

    @contextlib.contextmanager
    def on(self, account: str) -> Iterator[None]:
        self._book()
        self._open.append(account)
        try:
            yield
        finally:
            self._book()
            self._open.pop()

    def take(self) -> dict[str, float]:
        """The seconds since the last call."""
        self._book()
        seconds = dict(self._seconds)
        self._seconds.clear()
        return seconds

    def _book(self) -> None:
        before, self._since = self._since, time.perf_counter()
        if self._open:
            self._seconds[self._open[-1]] += self._since - before
