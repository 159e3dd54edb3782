"""A model written anew without units, line for line. Both generators compile that text.

NESTML 9 converts some units twice and others not at all. In the plain text every variable is a
``real``, every number is in the unit in which it is held, and every conversion is spelt out.
Where NESTML itself gives or demands a unit, as of ``t`` and of a derivative, a factor such as
``(1 ms)`` takes it away or supplies it, and changes no number.
"""

import itertools
import re
from collections import ChainMap
from typing import NamedTuple

from pynn_net.equations.definition import PRE_PORT, Remark
from pynn_net.equations.reader import Node, units
from pynn_net.equations.reader.syntax import (
    Grammar,
    Syntax,
    children,
    declarations,
    find,
    has_local_names,
    names_known_in,
)
from pynn_net.equations.reader.unit_check import PLAIN, Scope, UnitCheck
from pynn_net.equations.reader.units import Quantity, factor_between

_CONSTANTS = {"t": units.MILLISECONDS.with_code("(t / (1 ms))"), "e": Quantity("e")}
_CONSTANTS |= {"pi": Quantity("pi")}


class Declared(NamedTuple):
    """What the plain text no longer says of a variable."""

    unit: str
    unit_in_si: str
    scale: float
    is_time: bool
    guard: str


class PlainModel:
    """A model's ``code`` without units, and what was ``declared`` of each variable."""

    def __init__(self, syntax: Syntax) -> None:
        """Rewrite a model whose ``syntax`` has been through ``with_closed_literals``."""
        self._syntax = syntax
        self._new_texts: list[tuple[Node, str]] = []
        self.declared: dict[str, Declared] = {}
        functions = {
            each.NAME().getText(): (
                [_quantity(argument.dataType()) for argument in each.parameter()],
                _quantity(each.returnType),
            )
            for each in find(syntax.root, Grammar.FunctionContext)
        }
        kernels = find(syntax.root, Grammar.KernelContext)
        self._kernels = {variable.name.text for each in kernels for variable in each.variable()}
        self._integers = {
            name
            for name, node in declarations(syntax.root)
            if isinstance(node, Grammar.DeclarationContext) and node.dataType().isInt
        }
        self._is_rule = PRE_PORT in dict(declarations(syntax.root))
        self.check = UnitCheck(syntax, functions)
        scope = ChainMap(dict(_CONSTANTS))
        for block in (each for each in syntax.blocks if not has_local_names(each)):
            for name, node in sorted(declarations(block), key=lambda each: len(each[0])):
                self._declare(name, node, scope)
        self._rewrite(syntax.root, scope, result=PLAIN)
        self.code = syntax.text_with(None, self._new_texts)

    def _declare(self, name: str, node: Node, scope: Scope) -> None:
        if isinstance(node, Grammar.KernelContext):
            scope.setdefault(name, Quantity(name))
            return
        if isinstance(node, Grammar.SpikeInputPortContext):
            scope[name] = units.PER_SECOND.with_code(f"({name} / (1000 s**-1))")
            return
        value = _quantity(node.dataType()).with_code(name)
        if name.endswith("'") and name[:-1] in scope:  # the solver takes it for the change per ms
            held = scope[name[:-1]].per_ms(1).held
            if factor_between(value.held, held):
                value = Quantity(name, held, value.written)
        if order := self._order_in_kernel(node):
            value = value.with_code(f"({name} * (1 ms**{order}))")
        self.declared[name] = self._declared(node, value)
        # A rule's port gets a variable of its target, which is held like any other.
        is_injected = isinstance(node, Grammar.ContinuousInputPortContext) and not self._is_rule
        scope[name] = self._port(name, node, value) if is_injected else value

    def _port(self, name: str, node: Node, value: Quantity) -> Quantity:
        """The value of a neuron's continuous port, to which NEST hands a number of pA."""
        line, scale = node.start.line, units.scale_of(value.written)
        if factor_between(value.written, units.PICOAMPS.held):
            if scale != 1:
                self.check.conversions.append(Remark(line, name))
            return Quantity(name, units.PICOAMPS.held, value.written)
        if value.has_unit:
            problem = f"`{name}` is no current, so each injected pA counts as 1 {value.written}."
            self.check.doubts.append(Remark(line, f"{problem} Declare it in pA, and convert it."))
        return value if scale == 1 else value.with_code(f"({scale!r} * {name})")

    def _declared(self, node: Node, value: Quantity) -> Declared:
        unit, written = node.dataType() and node.dataType().unit, value.written
        is_held_as_usual = factor_between(Quantity.written_in(written).held, value.held) == 1
        scale = units.scale_of(written) if is_held_as_usual else factor_between(written, value.held)
        return Declared(
            unit=unit.getText() if unit else "",
            unit_in_si=units.in_si(written),
            scale=scale or 1.0,
            is_time=bool(factor_between(written, units.MILLISECONDS.held)),
            guard=self._syntax.shown(guard) if (guard := getattr(node, "invariant", None)) else "",
        )

    def _rewrite(self, node: Node, scope: Scope, result: Quantity) -> None:
        """Rewrite all below a node. ``result`` has the unit that the enclosing function returns."""
        if isinstance(node, Grammar.StmtsBodyContext | Grammar.FunctionContext):
            scope = scope.new_child()
        if isinstance(node, Grammar.FunctionContext):
            result = _quantity(node.returnType)
        for child in children(node):
            if isinstance(child, Grammar.ExpressionContext):
                self._new_texts.append((child, self._expression(child, node, scope, result)))
            elif isinstance(child, Grammar.AssignmentContext):
                self._new_texts.append((child, self._assignment(child, scope)))
            elif isinstance(child, Grammar.FunctionCallContext):
                self._new_texts.append((child, self.check.call(child, scope).code))
            elif isinstance(child, Grammar.DataTypeContext) and child.unit:
                order = self._order_in_kernel(node)
                self._new_texts.append((child, f"ms**-{order}" if order else "real"))
            elif isinstance(child, Grammar.ParameterContext):
                name = self._declare_local(child.NAME().getText(), child, scope)
                kind = "real" if child.dataType().unit else child.dataType().getText()
                self._new_texts.append((child, f"{name} {kind}"))
            elif not isinstance(child, Grammar.VariableContext):
                self._rewrite(child, scope, result)
        if isinstance(node, Grammar.DeclarationContext) and len(scope.maps) > 1:
            for variable in (each for each in node.variable() if not each.vectorParameter):
                name = self._declare_local(variable.getText(), node, scope)
                self._new_texts.append((variable, name))

    def _assignment(self, node: Node, scope: Scope) -> str:
        name, sign = node.lhs_variable.getText(), node.getChild(1).getText()
        target = scope.get(name, PLAIN)
        if name in _CONSTANTS and target is not _CONSTANTS[name]:
            name = target.code
        if sign not in ("=", "+=", "-="):
            if target.has_unit:
                self.check.refuse_unit_of_factor(node.expression(), scope)
            target = PLAIN
        code = self.check.fitted(node.expression(), scope, target)
        if name in self._integers and sign in ("+=", "-=", "*=", "/="):
            # Only an operator that is spelt out is checked for overflow by the stock generator.
            sign, code = "=", f"{name} {sign[0]} ({code})"
        continued = "\\\n" * (self._syntax.text(node).count("\n") - code.count("\n"))
        return f"{name} {sign} {continued}{code}"

    def _declare_local(self, name: str, node: Node, scope: Scope) -> str:
        """Declare a local, and return its name, which is new for ``e``, ``pi`` and ``t``."""
        names = (name + "_x" * count for count in itertools.count(1))
        new = next(x for x in names if x not in self._syntax.code) if name in _CONSTANTS else name
        scope[name] = _quantity(node.dataType()).with_code(new)
        return new

    def _expression(self, node: Node, owner: Node, scope: Scope, result: Quantity) -> str:
        """The code of an expression, in the unit of whatever its owner puts it into."""
        target, order = PLAIN, 0
        if isinstance(owner, Grammar.DeclarationContext) and node is owner.rhs:
            is_global = len(scope.maps) == 1
            name = owner.variable(0).getText()
            target = scope[name] if is_global else _quantity(owner.dataType())
            order = self._order_in_kernel(owner)
        elif isinstance(owner, Grammar.InlineExpressionContext):
            target = _quantity(owner.dataType())
        elif isinstance(owner, Grammar.OdeEquationContext | Grammar.KernelContext):
            variable = children(owner)[children(owner).index(node) - 1]
            order = len(variable.DIFFERENTIAL_ORDER())
            target = scope.get(variable.name.text, PLAIN).per_ms(order)
        elif isinstance(owner, Grammar.ForStmtContext):
            target = scope.get(owner.var.text, PLAIN)
        elif isinstance(owner, Grammar.ReturnStmtContext):
            target = result
        code = self.check.fitted(node, scope, target)
        return f"({code}) / (1 ms**{order})" if order else code

    def _order_in_kernel(self, node: Node) -> int:
        """The order of a declared derivative of a kernel, whose unit NESTML demands; else 0."""
        if not isinstance(node, Grammar.DeclarationContext):
            return 0
        variable = node.variable(0)
        return len(variable.DIFFERENTIAL_ORDER()) if variable.name.text in self._kernels else 0


def _quantity(data_type: Node) -> Quantity:
    has_unit = data_type and data_type.unit
    return Quantity.written_in(units.unit_of(data_type.unit)) if has_unit else PLAIN


def with_closed_literals(syntax: Syntax) -> Syntax:
    """Put brackets around ``3 mV`` in ``3 mV / tau``, or the grammar takes tau for a unit."""
    new_texts = []
    for block in syntax.blocks:
        variables = names_known_in(block, syntax)
        for literal in find(block, Grammar.SimpleExpressionContext):
            if literal.unitType():
                text = syntax.text(literal)
                end = len(text) - len(unit := syntax.text(literal.unitType()))
                end += _length_of_unit(unit, variables)
                if text[end:]:
                    new_texts.append((literal, f"({text[:end].rstrip()}) {text[end:]}"))
    if not new_texts:
        return syntax
    return with_closed_literals(Syntax(syntax.text_with(None, new_texts)))


def _length_of_unit(text: str, variables: set[str]) -> int:
    """The length of a unit: up to the first later factor that is a number or a variable."""
    signs = [
        sign.start()
        for sign in re.finditer(r"(?<!\*)\*(?!\*)|/", text)
        if text.count("(", 0, sign.start()) == text.count(")", 0, sign.start())
    ]
    for start, end in itertools.pairwise([*signs, len(text)]):
        names = re.findall(r"[A-Za-z_$][\w$]*", text[start:end])
        is_first = text[:start].strip() == "1"  # as in 5 1/s
        if not is_first and not (names and all(map(units.is_unit, set(names)))):
            return start
        if not is_first and variables.intersection(names):
            return start
    return len(text)
