"""From NESTML text to a ``Definition``, through a cache, since NESTML takes seconds to start.

Where NESTML cannot be run, a stored run is opened with the parse that it keeps. No network is
ever built from that.
"""

import contextlib
import dataclasses
import functools
import hashlib
import importlib.metadata
import json
import re
import subprocess
import tempfile
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from pynn_net import locations
from pynn_net.equations import plain_data
from pynn_net.equations.definition import Definition, Remark
from pynn_net.equations.older_syntax import without_docstrings
from pynn_net.equations.plain_data import Parsed
from pynn_net.errors import PynnNetError
from pynn_net.system import cache, machine, processes
from pynn_net.system.locks import one_at_a_time
from pynn_net.system.text import read_text, with_plain_line_ends

MAX_SOURCE_LETTERS = 200_000
_NOT_CODE = re.compile(r"[^\w \t\n$'()\[\]:,.=<>+*/%!?&|^~@;\\-]|/\*|\*/", re.ASCII)

_TOOLS = ("nestml", "odetoolbox", "sympy", "astropy")

_results: dict[str, Parsed] = {}


class _NoParser(PynnNetError):
    def __str__(self) -> str:
        return f"NESTML could not be run: {self.args[0].rstrip('.')}."


class Source(NamedTuple):
    text: str
    label: str
    is_stored: bool = False  # a run holds it, and must open even if it could no longer be run
    parsed_in: Path | None = None  # that run's file of parsed models

    @classmethod
    def of_file(cls, path: Path, label: str | None = None) -> "Source":
        if not path.is_file():
            cause = "it is a folder" if path.is_dir() else "no such file"
            raise PynnNetError(f"{path}: {cause}. Name a .nestml file.")
        return cls(read_text(path), label or str(path))


def without_comments(text: str) -> str:
    """The code alone, on the same lines."""
    return "".join(line.partition("#")[0].rstrip(" \t") + "\n" for line in text.split("\n"))


def define(sources: Iterable[Source]) -> list[Definition]:
    """Parse NESTML texts. The first mistake is raised, with its file, line and cause."""
    sources = [each._replace(text=with_plain_line_ends(each.text)) for each in sources]
    unread = [each for each in sources if each.text not in _results]
    for source in unread:
        _refuse_what_is_not_code(source)
    try:
        _fetch(list(dict.fromkeys(each.text for each in unread)))
    except _NoParser as cause:
        return [_labelled(x) if x.text in _results else _as_stored(x, cause) for x in sources]
    return [_labelled(source) for source in sources]


def refuse_stored_parses(definitions: Iterable[Definition]) -> None:
    """Make sure that NESTML itself has parsed these models, as a build needs."""
    _fetch([each.source for each in definitions if each.source not in _results])


@functools.cache
def _labelled(source: Source) -> Definition:
    result = _results[source.text]
    if isinstance(result, Remark):
        place = f", line {result.line}" if result.line else ""
        raise PynnNetError(f"{source.label}{place}: {result.text}")
    definition = dataclasses.replace(result, label=source.label)
    if not source.is_stored:
        definition.check_units()
        for doubt in definition.unit_doubts:
            raise PynnNetError(f"{definition.at(doubt.line)}: {doubt.text}")
    return definition


def _refuse_what_is_not_code(source: Source) -> None:
    """Refuse all but names, numbers and operators, so that nothing else reaches a compiler."""
    if len(source.text) > MAX_SOURCE_LETTERS:
        raise PynnNetError(f"{source.label} has over {MAX_SOURCE_LETTERS} letters. Shorten it.")
    code = without_comments(without_docstrings(source.text))
    if not (found := _NOT_CODE.search(code)):
        return
    line = code.count("\n", 0, found.start()) + 1
    if found[0] == '"':
        cause = "text in quotes is not supported. Start a comment with #; record in place of print."
    else:
        name = unicodedata.name(found[0][0], "a control character").lower()
        named = f"{found[0]!a}" + f" ({name})" * (not found[0].isascii())
        cause = f"{named} is not NESTML. Remove it, or start a comment with #."
    raise PynnNetError(f"{source.label}, line {line}: {cause}")


def _fetch(texts: list[str]) -> None:
    folder = locations.cache_folder() / "definitions"
    paths = {text: folder / _cache_name(text) for text in texts}
    if _load_cached(paths):
        return
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # without a cache it is only slower
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(one_at_a_time(folder / "lock"))
        _load_cached(paths)
        missing = [text for text in texts if text not in _results]
        for text, result in zip(missing, _parse(missing), strict=True):
            _results[text] = result
            with contextlib.suppress(OSError), cache.new_entry(paths[text]) as partial:
                partial.write_bytes(plain_data.to_json([result]))


def _load_cached(paths: dict[str, Path]) -> bool:
    for text, path in paths.items():
        if cache.is_intact(path):
            (_results[text],) = plain_data.from_json(path.read_bytes())
    return all(text in _results for text in paths)


def _cache_name(text: str) -> str:
    return hashlib.sha256((_reader_version() + text).encode()).hexdigest()[:32] + ".json"


@functools.cache
def _reader_version() -> str:
    here = Path(__file__).parent
    names = ("expressions", "statements", "definition", "older_syntax", "plain_data")
    files = [here / f"{name}.py" for name in names]
    code = b"".join(path.read_bytes() for path in [*files, *sorted(here.glob("reader/*.py"))])
    try:
        versions = [importlib.metadata.version(name) for name in _TOOLS]
    except importlib.metadata.PackageNotFoundError as error:
        raise _NoParser(f"{error.name} is not installed. {machine.what_is_supported()}") from None
    return f"{hashlib.sha256(code).hexdigest()} {versions}"


def _parse(texts: list[str]) -> tuple[Parsed, ...]:
    if not texts:
        return ()
    with tempfile.TemporaryDirectory() as scratch:
        exchange = Path(scratch, "models.json")
        exchange.write_text(json.dumps(texts))
        done = processes.run_module("pynn_net.equations.reader", exchange, folder=Path(scratch))
        if done.returncode:
            raise _NoParser(_last_line(done))
        return plain_data.from_json(exchange.read_bytes())


def _last_line(done: subprocess.CompletedProcess[str]) -> str:
    return (done.stdout.strip().splitlines() or [f"it ended with status {done.returncode}."])[-1]


def _as_stored(source: Source, cause: _NoParser) -> Definition:
    """What the run that holds this text has kept of its parse."""
    if not source.parsed_in:
        raise cause
    try:
        models = plain_data.from_json(source.parsed_in.read_bytes())
    except FileNotFoundError:
        raise PynnNetError(
            f"{source.parsed_in.parent} has no {source.parsed_in.name}, which runs have from "
            "release 1.1 on, and so needs NESTML. That could not be run: "
            f"{cause.args[0].partition('. ')[0].rstrip('.')}."
        ) from None
    except plain_data.LaterFormat as error:
        raise PynnNetError(f"{source.parsed_in}: {error}. Upgrade pynn-net.") from None
    except ValueError as error:
        problem = str(error)
    else:
        for each in models:
            if isinstance(each, Definition) and each.source == source.text:
                return dataclasses.replace(each, label=source.label)
        problem = f"it lacks {source.label}"
    raise PynnNetError(
        f"{source.parsed_in} is damaged ({problem}). Restore it from a copy, or install NESTML."
    )
