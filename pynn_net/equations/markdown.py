"""Definitions as Markdown, in which a user's text stays text."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from pynn_net.equations.definition import Definition


def as_text(text: str) -> str:
    return re.sub(r"[\\`*\[\]<>|&~$]|\b_|_\b", r"\\\g<0>", " ".join(text.split()))


def fenced(text: str) -> str:
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    return f"{fence}nestml\n{text.rstrip()}\n{fence}"


def parameter_rows(definition: Definition, values: Mapping[str, Any]) -> Iterator[tuple[str, ...]]:
    """Name, value, unit, guard and meaning."""
    for name, each in definition.parameters.items():
        value = (
            str(values[name]).lower()
            if each.type == "boolean"
            else f"{values[name] / each.scale:.6g}"
        )
        guard = "`" + each.guard.text.replace("|", "\\|") + "`" if each.guard else ""
        yield f"`{name}`", value, as_text(each.unit), guard, as_text(each.comment)
