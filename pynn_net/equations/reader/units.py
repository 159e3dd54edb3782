"""Physical units: the one in which a value is written, and the one in which it is held.

A simulation holds times in ms, potentials in mV, currents in pA, conductances in nS,
capacitances in pF, resistances in GOhm, and products of them likewise. Any other unit, such as
Hz or mmol, is held as it is written. So two values of one dimension may be held in different
units, and need a factor where they meet.
"""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Any, Self

import astropy.units
from pynestml.codegeneration.nest_unit_converter import NESTUnitConverter
from pynestml.symbols.predefined_units import PredefinedUnits

from pynn_net.equations.reader import Mistake, Node

Unit = Any  # astropy has no type annotations

NO_UNIT = astropy.units.dimensionless_unscaled
_SI_BASES = ("m", "kg", "s", "A", "K", "mol", "cd", "rad")


def is_unit(name: str) -> bool:
    return PredefinedUnits.is_unit(name)


def unit_of(node: Node) -> Unit:
    """The unit that a node of the syntax tree spells, such as ``mV/ms**2``."""
    if node.unit:
        if not is_unit(name := node.unit.text):
            raise Mistake(node.start.line, f"`{name}` is not a unit or a type.")
        return PredefinedUnits.get_unit(name).get_unit()
    if node.compoundUnit:
        return unit_of(node.compoundUnit)
    if node.powOp:
        numerator, _, denominator = node.exponent.getText().strip("+-()").partition("/")
        sign = -1 if node.exponent.getText().startswith("-") else 1
        return unit_of(node.base) ** (sign * float(numerator) / float(denominator or 1))
    if node.unitlessLiteral:
        if node.unitlessLiteral.text != "1":
            raise Mistake(node.start.line, "the only number in a unit is the 1 of `1/ms`.")
        return unit_of(node.right) ** -1
    left, right = unit_of(node.left), unit_of(node.right)
    return left * right if node.timesOp else left / right


def scale_of(unit: Unit) -> float:
    """The number that is held for one of this unit: 1000 for a second, and 1 for a hertz."""
    factor = NESTUnitConverter.get_factor(unit)
    return float(getattr(factor, "scale", factor))


def factor_between(old: Unit, new: Unit) -> float | None:
    """What turns a number in one unit into one in the other; None for different dimensions."""
    try:
        factor = float(old.to(new))
    except astropy.units.UnitsError:
        return None
    rounded = float(f"{factor:.12g}")  # astropy's powers of ten are a little off
    return rounded if math.isclose(factor, rounded, rel_tol=1e-14) else factor


def in_si(unit: Unit) -> str:
    """A unit as a product of a number and SI base units, which any library of units can read."""
    parts = unit.decompose()
    powers = zip(map(str, parts.bases), parts.powers, strict=True)
    factors = [f"{base}**{float(power):g}" for base, power in powers if base in _SI_BASES]
    return "*".join([f"{parts.scale:.15g}", *factors])


def in_nestml(unit: Unit) -> str:
    """Code for one of this unit, which no variable's name can be mistaken in."""
    powers = zip(unit.bases, unit.powers, strict=True)
    factors = [f"(1 {base}{'' if power == 1 else f'**{power}'})" for base, power in powers]
    return factors[0] if len(factors) == 1 else f"({' * '.join(factors)})"


@functools.cache
def unknown_power(base: Unit, exponent: str) -> Unit:
    """A unit of its own for ``base ** exponent``, where the exponent is not a fixed number."""
    return astropy.units.def_unit(f"({base})**({exponent})")


@dataclass(frozen=True)
class Quantity:
    """An expression without units, and the unit in which its result is to be read."""

    code: str = ""
    held: Unit = NO_UNIT
    written: Unit = NO_UNIT  # as it follows from the units that the file names
    number: float | None = None  # the result, if the expression holds only numbers
    is_unsure: bool = False  # NESTML itself may take it for another dimension

    @classmethod
    def written_in(cls, unit: Unit, code: str = "", number: float | None = None) -> Self:
        return cls(code, astropy.units.Unit(unit / scale_of(unit)), unit, number)

    @property
    def has_unit(self) -> bool:
        return factor_between(self.held, NO_UNIT) is None

    @property
    def is_held_as_written(self) -> bool:
        return factor_between(self.written, self.held) == 1

    @property
    def suits_any_unit(self) -> bool:
        return self.number in (0, math.inf, -math.inf)

    def with_code(self, code: str) -> Self:
        return dataclasses.replace(self, code=code)

    def per_ms(self, order: int) -> "Quantity":
        """The unit of this quantity's derivative of some order."""
        time = astropy.units.ms**order
        return Quantity(self.code, self.held / time, self.written / time)


MILLISECONDS = Quantity.written_in(astropy.units.ms)
RADIANS = Quantity.written_in(astropy.units.rad)
PICOAMPS = Quantity.written_in(astropy.units.pA)
PER_SECOND = Quantity.written_in(astropy.units.s**-1)
