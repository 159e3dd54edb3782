"""One parameter's value, from how an experiment file writes it."""

import math
import re
from typing import Any

from pynn_net.equations.definition import Variable
from pynn_net.errors import shown
from pynn_net.schema.values import WITH_UNIT, parse_duration

_PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "": 0, "k": 3, "M": 6}
_SIMPLE_UNIT = re.compile(rf"([{''.join(_PREFIXES)}]?)(V|A|S|F|C|Hz|Ohm|mol)")


def converted(number: float, unit: str, wanted: str) -> float:
    """The same quantity in the ``wanted`` unit, which may have another prefix, as nA for pA."""
    if unit.replace(" ", "") in (wanted, wanted.removeprefix("1")):
        return number
    given, other = _SIMPLE_UNIT.fullmatch(unit), _SIMPLE_UNIT.fullmatch(wanted)
    if not (given and other and given[2] == other[2]):
        needed = f"not in {wanted}, the unit that it has" if wanted else "no plain number"
        raise ValueError(f"{shown(f'{number:g} {unit}')} is {needed}.")
    return float(f"{number * 10.0 ** (_PREFIXES[given[1]] - _PREFIXES[other[1]]):.15g}")


def parse_parameter(parameter: Variable, given: Any) -> Any:
    """In NEST's units. A time needs its unit; any other unit is the file's, and may be left out."""
    if parameter.type == "boolean":
        if not isinstance(given, bool):
            raise ValueError(f"it should be true or false, not {shown(given)}.")
        return given
    if parameter.is_time and given not in (math.inf, -math.inf):
        text = str(given).strip()
        return -parse_duration(text[1:]) if text.startswith("-") else parse_duration(text)
    if isinstance(given, str) and parameter.unit and (match := WITH_UNIT.fullmatch(given)):
        given = converted(float(match[1]), match[2], parameter.unit)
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
