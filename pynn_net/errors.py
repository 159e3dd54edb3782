"""The errors that users see as one message, without a traceback."""

import difflib
import reprlib
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType


class PynnNetError(Exception):
    """Bad input, or a condition of the machine, that the user can put right."""


class Stopped(PynnNetError):
    """Work was stopped on request, at a point from which it can go on."""


class ModelFailure(PynnNetError, ValueError):
    """A model has run into values with which it cannot go on."""


MOST_NAMED = 8  # in one message
_BRIEF = reprlib.Repr()
_BRIEF.maxlevel, _BRIEF.maxlist, _BRIEF.maxdict = 2, 4, 2
_BRIEF.maxstring = _BRIEF.maxother = 60


def shown(value: object) -> str:
    """A user's value for a message: on one line, and with "..." for most of a long one."""
    return " ".join(_BRIEF.repr(value).split())


def wrong_kind(argument: str, given: object, wanted: str, advice: str = "") -> PynnNetError:
    """The error for an argument that is the wrong kind of object."""
    is_plain = isinstance(given, str | int | float | None)
    name = f"the module {given.__name__}" if isinstance(given, ModuleType) else ""
    found = shown(given) if is_plain else name or f"an object of the type {type(given).__name__}"
    return PynnNetError(f"{argument} should be {wanted}, not {found}. {advice}".strip())


def some_of(items: list[str]) -> str:
    """A list for a message: the first few items, and how many more there are."""
    others = len(items) - MOST_NAMED
    return ", ".join(items[:MOST_NAMED]) + (f", and {others} more" if others > 0 else "")


def in_words(items: list[str]) -> str:
    """Items joined as in a sentence: "E, H and A"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def suggest(wrong: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else all of them."""
    known = sorted(known)
    spelt = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(wrong.lower(), spelt, n=1)
    return (
        f"Did you mean '{spelt[nearest[0]]}'?" if nearest else f"Choose from: {', '.join(known)}."
    )


def not_installed(what: str, extra: str) -> PynnNetError:
    return PynnNetError(
        f"{what} is not installed. In the project's folder, run "
        f"`pip install '.[{extra}]'` with the pip that installed pynn-net."
    )


def damaged(path: Path, cause: object) -> PynnNetError:
    return PynnNetError(f"{path} is damaged ({cause}). Restore it from a copy, or run again.")
