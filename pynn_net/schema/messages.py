"""What pydantic finds wrong with a value, said in plain words."""

from typing import Any

from pynn_net.errors import shown

_SHOULD_BE = {
    "bool": "true or false",
    "int": "a valid integer",
    "float": "a valid number",
    "finite": "a finite number",
    "string": "text in quotes",
    "list": "a list in square brackets",
    "dict": "a table",
    "model": "a table",
}
_BOUNDS = {
    "gt": "greater than",
    "ge": "greater than or equal to",
    "lt": "less than",
    "le": "less than or equal to",
}


def problem_in_words(error: Any) -> str:
    """A sentence for one entry of pydantic's ``ValidationError.errors()``."""
    kind, given, details = error["type"], error["input"], error.get("ctx", {})
    if kind == "value_error":
        return str(details["error"])
    if kind == "missing":
        return "this key is missing. Add it."
    if kind == "too_short":
        return "it is empty. Give at least one entry."
    if kind == "too_long":
        return f"it has {len(given)} entries. Keep it within {details['max_length']}."
    if kind == "string_unicode":
        return f"{shown(given)} has bytes that are not UTF-8. Spell it without them."
    for name in _BOUNDS.keys() & details.keys():
        return f"it should be {_BOUNDS[name]} {details[name]:.15g}, not {shown(given)}."
    if wanted := _SHOULD_BE.get(kind.split("_")[0]):
        return f"it should be {wanted}, not {shown(given)}."
    return f"it cannot be {shown(given)}."
