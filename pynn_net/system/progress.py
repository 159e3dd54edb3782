"""Progress bars that suit where they are shown: a terminal, a notebook or a log file."""

import sys
from typing import Any

from tqdm import tqdm

_LIVE_SECONDS, _LOG_SECONDS = 0.2, 30.0  # between updates; a log file needs few lines


def progress_bar(show: bool, **options: Any) -> tqdm:
    """A bar on stderr or, in a notebook, which would show that in red, on stdout."""
    in_notebook = _is_in_a_notebook()
    seconds = _LIVE_SECONDS if in_notebook or sys.stderr.isatty() else _LOG_SECONDS
    place = {"file": sys.stdout, "ncols": 80} if in_notebook else {}
    return tqdm(mininterval=seconds, maxinterval=10 * seconds, disable=not show, **place, **options)


def _is_in_a_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return bool(ipython and hasattr(ipython.get_ipython(), "kernel"))
