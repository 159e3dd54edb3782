"""``[variables]``: values with a name, for which ``"$name"`` stands anywhere in an experiment."""

import re
from collections.abc import Mapping
from typing import Any

from pynn_net.errors import shown, suggest
from pynn_net.schema.blocks import NAME

_USE = re.compile(rf"\$({NAME})")
_PROSE = ("title", "text", "note", "reason", "published")  # in which a dollar sign is just that


def is_a_use(value: Any) -> bool:
    return isinstance(value, str) and bool(_USE.fullmatch(value))


def full_key(key: str, tables: Mapping[str, Any]) -> str:
    """A key of ``--set`` or ``--vary``, with ``variables.`` in front if it names a variable."""
    known = tables.get("variables")
    return f"variables.{key.strip()}" if isinstance(known, dict) and key.strip() in known else key


def fill_in(tables: dict[str, Any], set_keys: list[str], reserved: set[str]) -> None:
    """Put each variable's value in the places of its name.

    One among ``set_keys`` is refused if nothing uses it, and so is one with a ``reserved`` name.
    """
    if not isinstance(known := tables.get("variables", {}), dict):
        return  # which is reported with the rest
    for name in known:
        if not re.fullmatch(NAME, str(name)) or name in reserved:
            cause = "it is a key of every experiment" if name in reserved else "it is no plain name"
            raise ValueError(
                f"variables.{name}: {cause}. Choose another, of letters, digits and _."
            )
    used: set[str] = set()

    def filled(value: Any, key: str) -> Any:
        if isinstance(value, dict):
            return {x: y if x in _PROSE else filled(y, f"{key}.{x}") for x, y in value.items()}
        if isinstance(value, list) and not (value and isinstance(value[0], float)):
            return [filled(each, f"{key}.{index}") for index, each in enumerate(value)]
        if isinstance(value, list):  # as in a large matrix
            return [filled(x, key) if isinstance(x, str) else x for x in value]
        if not is_a_use(value):
            return value
        if (name := value[1:]) not in known:
            advice = suggest(name, known) if known else f"Give {name} a value under [variables]."
            raise ValueError(f"{key}: there is no variable {shown(name)}. {advice}")
        used.add(name)
        return known[name]

    for name in tables.keys() - {"variables", *_PROSE}:
        tables[name] = filled(tables[name], name)
    for key in set_keys:
        table, _, name = key.partition(".")
        if table == "variables" and name and name not in used:
            raise ValueError(
                f'{name}: it would do nothing, since no value is "${name}". The experiment.toml of '
                "a run has the values in their places."
            )
