"""The errors that users see as one message, without a traceback."""

import difflib
from collections.abc import Iterable


class PynnNetError(Exception):
    """Bad input, or a condition of the machine, that the user can put right."""


class Stopped(PynnNetError):
    """Work was stopped on request, at a point from which it can go on."""


class ModelFailure(PynnNetError, ValueError):
    """A model has run into values with which it cannot go on."""


def suggest(wrong: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else all of them."""
    known = sorted(known)
    nearest = difflib.get_close_matches(wrong.lower(), known, n=1)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {', '.join(known)}."
