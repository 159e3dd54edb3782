"""Whether a model's formulas can be trusted, in double precision, at the values that it is given.

The exact solution of two coupled equations divides by the difference of their time constants.
As those approach each other, it subtracts numbers that are ever more alike, until only their
rounding errors are left. So a bound on that error is carried through each formula.
"""

import ast
import contextlib
import keyword
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from pynn_net.equations import expressions as ex
from pynn_net.equations import integers
from pynn_net.equations.definition import Definition
from pynn_net.equations.expressions import Expression, apply, constant, evaluate, substitute
from pynn_net.system.ranks import warn_once

# Of a step's change. These are bounds: the true error is some ten times smaller.
_REFUSED_FROM, _WARNED_OF_FROM = 1e-3, 1e-6
_NEGLIGIBLE_DRIFT = 1e-9  # in a step without input, whose terms may rightly cancel
_ROUNDING = np.finfo(float).eps / 2
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "pow"}


@dataclass(frozen=True)
class Formulas:
    """The solution of a model's linear equations, as one of the two generators computes it."""

    definition: Definition
    propagators: tuple[Expression, ...]  # the factors by which the state is multiplied in a step
    updates: tuple[Expression, ...]  # the state after a step

    @classmethod
    def of_tuned(cls, definition: Definition) -> Self:
        return cls(definition, definition.propagators, tuple(definition.solution.values()))

    @classmethod
    def of_stock(cls, definition: Definition, solver: Mapping[str, Mapping[str, str]]) -> Self:
        """The formulas of the stock generator, from what ODE-toolbox gave NESTML as ``solver``."""
        known = {"__h": ex.ELAPSED, "e": constant(np.e), "E": constant(np.e)}
        for name, each in (definition.parameters | definition.internals).items():
            known |= {f"{name}_": each.symbol, name: each.symbol}  # NESTML renames C++ keywords
        propagators = _parsed(solver.get("propagators", {}), known)
        updates = _parsed(solver.get("update_expressions", {}), known | propagators)
        return cls(definition, tuple(propagators.values()), tuple(updates.values()))

    @cached_property
    def parameters(self) -> set[str]:
        """The parameters on which the result of ``problem_with`` depends."""
        return self._parameters_in((*self.propagators, *self.updates, *self._integer_faults))

    def problem_with(self, values: Mapping[str, Any], dt: float) -> str | None:
        """Why the model cannot be trusted. It warns of errors that are only noticeable."""
        definition = self.definition
        known = definition.constants(values, dt) | definition.first_state(values, dt)
        for condition, line in self._integer_faults.items():
            if np.any(evaluate(condition, known)):
                return f"{definition.at(line)}: {integers.PROBLEM}."
        known |= dict.fromkeys((*definition.state, *definition.hidden_state), 0.0)
        errors = {each: _relative_error(each, known, dt, 0) for each in self.propagators}
        errors |= {
            each: _relative_error(each, known, dt, _NEGLIGIBLE_DRIFT) for each in self.updates
        }
        for limit in (_REFUSED_FROM, _WARNED_OF_FROM):
            for formula in (each for each in errors if errors[each].max() > limit):
                problem = self._described(formula, errors[formula], values)
                if limit == _REFUSED_FROM:
                    return problem
                warn_once(problem)
                break
        return None

    @cached_property
    def _integer_faults(self) -> dict[Expression, int]:
        """The conditions under which an integer default or first value fails, with their lines."""
        internals = self.definition.internals_by_parameters
        found = {
            integers.goes_wrong(substitute(each.start, internals)): each.line
            for each in (self.definition.parameters | self.definition.state).values()
        }
        return {condition: line for condition, line in found.items() if condition is not ex.FALSE}

    def _parameters_in(self, formulas: Iterable[Expression]) -> set[str]:
        internals = self.definition.internals_by_parameters
        names = ex.names_in(*(substitute(each, internals) for each in formulas))
        return names & self.definition.parameters.keys()

    def _described(self, formula: Expression, errors: np.ndarray, values: Mapping[str, Any]) -> str:
        names, worst = sorted(self._parameters_in([formula])), errors.argmax()
        times = [name for name in names if self.definition.parameters[name].is_time]
        shown = [
            f"{name} = {float(np.broadcast_to(values[name], errors.shape)[worst])!r}"
            for name in times or names
        ]
        size = "outweigh" if errors.max() >= 1 else f"reach {errors.max():.0e} of"
        return (
            f"In the exact solution of {self.definition.label}, rounding errors may {size} the "
            f"change in a step, at {' and '.join(shown) or 'these values'}. Keep time constants "
            "that are coupled 1 % apart, or use one parameter for both; and none should be huge."
        )


def _relative_error(formula: Expression, known: dict[str, Any], dt: float, floor: float) -> Any:
    """A formula's rounding error in each cell, over its larger value at a step or half a step."""
    value, error = _with_error(formula, known | {ex.ELAPSED.value: dt})
    scale = np.fmax(np.abs(value), np.abs(evaluate(formula, known | {ex.ELAPSED.value: dt / 2})))
    with np.errstate(all="ignore"):
        relative = np.where(error <= floor, 0, error / scale)
    return np.atleast_1d(np.where(np.isfinite(value), np.nan_to_num(relative), np.inf))


def _with_error(root: Expression, known: Mapping[str, Any]) -> tuple[Any, Any]:
    """The value, and to first order a bound on how far rounding has moved it."""
    values, errors = ex.evaluate_parts(root, known), dict[Expression, Any]()
    for part, value in values.items():
        x, y, *_ = [np.abs(values[each], dtype=float) for each in part.operands] + [0, 0]
        dx, dy, *_ = [errors[each] for each in part.operands] + [0, 0]
        size = np.abs(value, dtype=float)
        with np.errstate(all="ignore"):
            passed_on = {
                **dict.fromkeys(("+", "-", "negate", "real"), dx + dy),
                "*": dx * y + dy * x,
                "/": np.divide(dx + dy * size, y),
                "exp": dx * size,
                "pow": np.divide(dx * y * size, x),
            }.get(part.operation, 0)
            errors[part] = np.nan_to_num(passed_on + _ROUNDING * size) if part.operands else 0
    return values[root], errors[root]


def _parsed(texts: Mapping[str, str], known: Mapping[str, Expression]) -> dict[str, Expression]:
    """ODE-toolbox's formulas as expressions, with unknown names as 0. Odd ones are left out."""

    def expression(node: ast.expr) -> Expression:
        match node:
            case ast.Constant(value=int() | float() as number):
                return constant(float(number))
            case ast.Name(id=name):
                return known.get(name.removesuffix("_is_a_name"), constant(0.0))
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return apply("negate", expression(operand))
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
                return apply(_OPERATORS[type(operator)], expression(left), expression(right))
            case ast.Call(func=ast.Name(id=name), args=[argument]) if name in ex.LIBRARY_FUNCTIONS:
                return apply(name, expression(argument))
        raise SyntaxError

    found = {}
    for name, text in texts.items():
        with contextlib.suppress(SyntaxError):
            code = re.sub(rf"\b({'|'.join(keyword.kwlist)})\b", r"\1_is_a_name", text)
            found[name] = expression(ast.parse(code, mode="eval").body)
    return found
