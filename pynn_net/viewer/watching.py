"""The run that a viewer shows, kept up to date while it is written, and its recalls."""

import contextlib
import threading
from pathlib import Path

from pynn_net.analysis import Recalls, detect_recalls
from pynn_net.analysis.rasters import shows_memories
from pynn_net.errors import PynnNetError
from pynn_net.experiment.rests import rests
from pynn_net.store.manifest import MANIFEST
from pynn_net.store.run import Run, load


class WatchedRun:
    """A run as of its last checkpoint. All pages of one viewer share it.

    Recalls take seconds to find, so a thread finds them rest by rest, while the pages answer.
    """

    def __init__(self, folder: Path) -> None:
        self.run = load(folder)
        self._stamp: int | None = None  # when run.json was written
        self._found: dict[tuple[str, float, float], Recalls | None] = {}
        self._search = threading.Thread()

    def refresh(self) -> None:
        """Take up what has been written since, and look for any recalls that are still missing."""
        # Between two writings the folder may be no run, and then the last one stays.
        with contextlib.suppress(OSError, PynnNetError):
            if (stamp := (self.run.folder / MANIFEST).stat().st_mtime_ns) != self._stamp:
                latest, self._stamp = load(self.run.folder), stamp
                self.run = self.run if latest.manifest == self.run.manifest else latest
        if self.is_searching and not self._search.is_alive():
            self._search = threading.Thread(target=self._find, args=[self.run], daemon=True)
            self._search.start()

    @property
    def is_searching(self) -> bool:
        return any(rest not in self._found for rest in _rests_of(self.run))

    @property
    def recalls(self) -> list[Recalls]:
        """Those of each rest. Until they are known for a rest that has grown, its earlier ones."""
        wanted = {rest[:2]: rest[2] for rest in _rests_of(self.run)}
        known = {x[:2]: y for x, y in [*self._found.items()] if y and x[2] <= wanted.get(x[:2], 0)}
        return list(known.values())

    def _find(self, run: Run) -> None:
        for rest in (each for each in _rests_of(run) if each not in self._found):
            try:
                found = detect_recalls(run, *rest[1:])
            except PynnNetError:  # a damaged file, which the raster reports
                found = None
            self._found = {x: y for x, y in self._found.items() if x[:2] != rest[:2]} | {
                rest: found
            }


def can_have_recalls(run: Run) -> bool:
    return run.manifest.has_spikes and len(run.memories) > 0 and shows_memories(run)


def _rests_of(run: Run) -> list[tuple[str, float, float]]:
    """Each rest's start and stop, after a text that tells the run from any that replaces it."""
    has_any = can_have_recalls(run)
    return [(run.manifest.created, *each) for each in rests(run.phases) if has_any]
