"""One parameter's value, from how an experiment file writes it."""

import math
import re
from typing import Any

from pynn_net.description.values import parse_duration
from pynn_net.equations.definition import Variable
from pynn_net.errors import shown

_WITH_UNIT = re.compile(r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*(\S.*?)\s*")


def parse_parameter(parameter: Variable, given: Any) -> Any:
    """In NEST's units. A time needs its unit; any other unit is the file's, and may be left out."""
    if parameter.type == "boolean":
        if not isinstance(given, bool):
            raise ValueError(f"it should be true or false, not {shown(given)}.")
        return given
    if parameter.is_time and given not in (math.inf, -math.inf):
        text = str(given).strip()
        return -parse_duration(text[1:]) if text.startswith("-") else parse_duration(text)
    if isinstance(given, str) and parameter.unit and (match := _WITH_UNIT.fullmatch(given)):
        if match[2].replace(" ", "") not in (parameter.unit, parameter.unit.removeprefix("1")):
            raise ValueError(f"{shown(given)} is not in {parameter.unit}, the unit that it has.")
        given = float(match[1])
    if parameter.type == "integer":
        if type(given) is not int or abs(given) > 2**53:
            raise ValueError(f"it should be a valid integer, not {shown(given)}.")
        return given
    if (
        isinstance(given, bool)
        or not isinstance(given, int | float)
        or 1e308 < abs(given) < math.inf
    ):
        raise ValueError(f"it should be a valid number, not {shown(given)}.")
    return given * parameter.scale
