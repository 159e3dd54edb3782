"""The unit in which a state variable is handed to Neo."""

import functools
import keyword
import math
import re

import quantities

from pynn_net.equations.definition import Variable


def neo_unit(variable: Variable) -> str:
    """The declared unit. If Neo's library of units lacks it, as it does fC, it is added."""
    return _known(variable.unit, variable.unit_in_si) if variable.unit else "dimensionless"


@functools.cache
def _known(unit: str, in_si: str) -> str:
    meaning = quantities.CompoundUnit(in_si).simplified
    name = re.sub(r"\W+", "_", unit.removeprefix("1").replace("/", "_per_").replace("-", "minus"))
    for label in (unit, name.strip("_"), f"nestml_{name}"):
        try:
            ratio = (quantities.Quantity(1, label) / meaning).simplified
            if not ratio.dimensionality and math.isclose(ratio.item(), 1):
                return label
        except (LookupError, SyntaxError, TypeError):
            if label.isidentifier() and not keyword.iskeyword(label):
                quantities.UnitQuantity(label, meaning, symbol=label)
                return label
    raise AssertionError(unit)
