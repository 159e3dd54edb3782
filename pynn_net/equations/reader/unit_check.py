"""Works out the unit of every expression, and writes the expression anew without units."""

import contextlib
import dataclasses
import enum
import math
import operator
from collections import ChainMap
from collections.abc import Sequence

from pynn_net.equations.definition import Remark
from pynn_net.equations.reader import Mistake, Node, units
from pynn_net.equations.reader.syntax import Syntax
from pynn_net.equations.reader.units import MILLISECONDS, NO_UNIT, Quantity, factor_between

Scope = ChainMap[str, Quantity]
Signature = tuple[list[Quantity], Quantity]  # a function's arguments, and its result

PLAIN = Quantity()

_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_KEEP_THEIR_UNIT = ("abs", "min", "max", "clip", "random_normal", "random_uniform")
_ROUNDING = ("ceil", "floor", "round")


class Place(enum.Enum):
    """Where two values meet. NESTML allows less at each of these than at the one before."""

    COMPARISON = enum.auto()  # any two dimensions
    SUM = enum.auto()  # a plain number, and a value with a unit
    ASSIGNMENT = enum.auto()  # a value with a unit may only go into a plain variable


class UnitCheck:
    """Works out units, and only collects the faults, so that any stored run still opens."""

    def __init__(self, syntax: Syntax, functions: dict[str, Signature]) -> None:
        self._syntax, self._functions = syntax, functions
        self._bases_of_powers: list[Quantity] = []
        self.refusals: list[Remark] = []
        self.doubts: list[Remark] = []
        self.conversions: list[Remark] = []

    def fitted(self, node: Node, scope: Scope, target: Quantity) -> str:
        """The code of an expression, converted to the unit in which the target is held."""
        return self._converted(node, self.measure(node, scope), target)

    def refuse_unit_of_factor(self, node: Node, scope: Scope) -> None:
        """Note a factor with a unit in ``x *= factor`` or ``x /= factor``, where x has a unit."""
        if (value := self.measure(node, scope)).has_unit:
            problem = f"a factor in {value.written} would change the unit of the variable."
            remedy = f"Divide it by `{units.in_nestml(value.written)}`."
            self.refusals.append(Remark(node.start.line, f"{problem} {remedy}"))

    def measure(self, node: Node, scope: Scope) -> Quantity:
        if simple := node.simpleExpression():
            return self._simple(simple, scope)
        parts = node.expression()
        values = [self.measure(part, scope) for part in parts]
        if node.condition:
            result, codes = self._in_one_unit(parts[1:], values[1:], place=Place.COMPARISON)
            return result.with_code(self._with(node, parts, [values[0].code, *codes]))
        if node.powOp:
            return self._power(node, parts, values)
        if node.timesOp or node.divOp:
            return self._product(node, values)
        if node.plusOp or node.minusOp or node.moduloOp or node.comparisonOperator():
            place = Place.COMPARISON if node.comparisonOperator() else Place.SUM
            result, codes = self._in_one_unit(parts, values, place)
            result = PLAIN if node.comparisonOperator() else result
            return dataclasses.replace(
                result, code=self._with(node, parts, codes), number=_number(node, values)
            )
        codes = [value.code for value in values]
        if node.logicalNot and len(node.term.expression()) > 1:
            codes = [f"({codes[0]})"]  # NESTML would negate the left side alone
        result = values[0] if node.leftParentheses or node.unaryOperator() else PLAIN
        if result.number and node.unaryOperator() and node.unaryOperator().unaryMinus:
            result = dataclasses.replace(result, number=-result.number)
        return result.with_code(self._with(node, parts, codes))

    def _with(self, node: Node, parts: Sequence[Node], codes: Sequence[str]) -> str:
        return self._syntax.text_with(node, zip(parts, codes, strict=True))

    def _simple(self, node: Node, scope: Scope) -> Quantity:
        text = self._syntax.text(node)
        if node.functionCall():
            return self.call(node.functionCall(), scope)
        if node.variable():
            return scope.get(node.getText()) or Quantity(text)
        if node.isInf:
            return Quantity(text, number=math.inf)
        if not (digits := node.UNSIGNED_INTEGER() or node.FLOAT()):
            return Quantity(text)
        number = float(digits.getText())
        if not node.unitType():
            return Quantity(text, number=number)
        unit = units.unit_of(node.unitType())
        number *= units.scale_of(unit)
        return self._simplified(node, Quantity.written_in(unit, repr(number), number))

    def _product(self, node: Node, values: list[Quantity]) -> Quantity:
        left, right = values
        power = 1 if node.timesOp else -1
        product = Quantity(
            code=self._with(node, node.expression(), [left.code, right.code]),
            held=left.held * right.held**power,
            written=left.written * right.written**power,
            number=_number(node, values),
            is_unsure=left.is_unsure or right.is_unsure,
        )
        return self._simplified(node, product)

    def _simplified(self, node: Node, value: Quantity) -> Quantity:
        """A value whose units cancel, as in Hz times ms, with what is left of them in its code."""
        if (factor := factor_between(value.held, NO_UNIT)) is None:
            return value
        number = None if value.number is None else value.number * factor
        return Quantity(self._scaled(node, value.code, factor), number=number)

    def _power(self, node: Node, parts: list[Node], values: list[Quantity]) -> Quantity:
        base, exponent = values
        codes = [base.code, self._converted(parts[1], exponent, PLAIN)]
        if not base.has_unit:
            return Quantity(self._with(node, parts, codes))
        if exponent.number is not None:
            held, written = base.held**exponent.number, base.written**exponent.number
            return Quantity(self._with(node, parts, codes), held, written, None, base.is_unsure)
        # As in a Hill function. Such powers cancel if all their bases are held in one unit.
        self._bases_of_powers.append(base)
        first = next(x for x in self._bases_of_powers if factor_between(base.held, x.held))
        codes[0] = self._converted(parts[0], base, first)
        held = units.unknown_power(first.held, parts[1].getText())
        return Quantity(self._with(node, parts, codes), held, held, is_unsure=True)

    def call(self, node: Node, scope: Scope) -> Quantity:
        name, parts = node.calleeName.text, node.expression()
        if name in ("resolution", "timestep"):
            return MILLISECONDS.with_code(f"({self._syntax.text(node)} / (1 ms))")
        is_delayed_variable = name in scope and name not in self._functions
        if name in ("convolve", "delta", "integrate_odes") or is_delayed_variable:
            return scope.get(name, PLAIN).with_code(self._syntax.text(node))
        values = [self.measure(part, scope) for part in parts]
        if name == "pow" and len(parts) == 2:
            return dataclasses.replace(self._power(node, parts, values), is_unsure=True)
        if name in (*_KEEP_THEIR_UNIT, *_ROUNDING) and parts:
            result, codes = self._in_one_unit(parts, values, Place.SUM)
            if name in _ROUNDING:
                self._converted(parts[0], values[0], PLAIN)  # what it comes to depends on the unit
        elif name == "emit_spike":
            result, codes = PLAIN, [value.code for value in values]
        else:
            wanted, result = self._signature(name, values)
            codes = [self._converted(*each) for each in zip(parts, values, wanted, strict=True)]
        if name == "steps":
            codes = [f"({code}) * (1 ms)" for code in codes]
        return result.with_code(self._with(node, parts, codes))

    def _signature(self, name: str, values: list[Quantity]) -> Signature:
        """A function's units, for as many arguments as are given. NESTML checks their number."""
        wanted, result = self._functions.get(name, ([], PLAIN))
        if name == "steps":
            wanted = [MILLISECONDS]
        if name in ("sin", "cos", "tan"):
            wanted = [units.RADIANS for x in values if factor_between(x.held, units.RADIANS.held)]
        return [*wanted, *[PLAIN] * len(values)][: len(values)], result

    def _in_one_unit(
        self, parts: Sequence[Node], values: Sequence[Quantity], place: Place
    ) -> tuple[Quantity, list[str]]:
        """The unit of values that are added or compared, and their codes in that unit."""
        with_unit = [value for value in values if value.has_unit]
        first = min(with_unit, key=lambda value: value.suits_any_unit, default=PLAIN)
        others = (x.written for x in with_unit if factor_between(x.written, first.held) != 1)
        is_unsure = any(value.is_unsure for value in with_unit)
        common = Quantity("", first.held, next(others, first.written), None, is_unsure)
        return common, [
            self._converted(part, value, common, place)
            for part, value in zip(parts, values, strict=True)
        ]

    def _converted(
        self, node: Node, value: Quantity, target: Quantity, place: Place = Place.ASSIGNMENT
    ) -> str:
        if value.suits_any_unit:
            return value.code
        if (factor := factor_between(value.held, target.held)) is not None:
            return self._scaled(node, value.code, factor)
        line, shown = node.start.line, f"{self._syntax.shown(node):.80}"
        if not target.has_unit:
            if not value.is_held_as_written:
                self._doubt(line, f"`{shown}` loses its unit", value, "Divide")
        elif value.has_unit:
            is_let_pass = place is Place.COMPARISON or value.is_unsure or target.is_unsure
            problem = f"`{shown}` is in {value.written}, but meets a value in {target.written}."
            found = self.doubts if is_let_pass else self.refusals
            found.append(Remark(line, f"{problem} Give both the same dimension."))
        elif place is Place.ASSIGNMENT or (value.number and not target.is_held_as_written):
            problem = f"`{shown}` has no unit, but meets a value in {target.written}."
            remedy = f"Write `({shown}) * {units.in_nestml(target.written)}`."
            self.refusals.append(Remark(line, f"{problem} {remedy}"))
        elif not target.is_held_as_written:
            self._doubt(line, f"`{shown}` has no unit, but meets one", target, "Multiply")
        return value.code

    def _doubt(self, line: int, what: str, value: Quantity, verb: str) -> None:
        size = factor_between(value.written, value.held) or math.nan
        problem = f"{what}, and 1 {value.written} then counts as {size:g}."
        remedy = f"{verb} it by `{units.in_nestml(value.written)}` if you mean {value.written}."
        self.doubts.append(Remark(line, f"{problem} {remedy}"))

    def _scaled(self, node: Node, code: str, factor: float) -> str:
        if factor == 1:
            return code
        if not 0 < factor < math.inf:
            raise Mistake(node.start.line, "its units are too far apart to be converted.")
        self.conversions.append(Remark(node.start.line, self._syntax.shown(node)))
        return f"({factor!r} * ({code}))"


def _number(node: Node, values: list[Quantity]) -> float | None:
    """What an operation comes to, if both of its sides are plain numbers."""
    numbers = [value.number for value in values]
    with contextlib.suppress(KeyError, TypeError, ZeroDivisionError):
        return _ARITHMETIC[node.getChild(1).getText()](*numbers)
    return None
