"""The exact solution of linear differential equations, from ODE-toolbox."""

import logging
from collections.abc import Mapping
from functools import partial, reduce
from typing import Any, NamedTuple

from pynn_net.equations import expressions as ex
from pynn_net.equations.expressions import Expression, apply, constant, names_in

Equations = Mapping[str, Expression]  # the derivative of each variable

_STEP_SYMBOL = "__h"
_FUNCTIONS_OF_TIME = {name: name for name in ("exp", "sin", "cos", "sinh", "cosh")} | {"pow": "Pow"}
# Time constants within 1 % of each other are moved by multiples of 2 %. The weights are Lagrange's,
# for the value at 0 of a polynomial through -3 to 3; that of 1 is what the others leave.
_NEAR, _SHIFT = 0.01, 0.02
_INTERPOLATION = {-1: 0.75, 2: -0.3, -2: -0.3, 3: 0.05, -3: 0.05}


class Solution(NamedTuple):
    values: dict[str, Expression]  # of each variable after ``ELAPSED``
    propagators: tuple[Expression, ...]


class NoExactSolution(Exception):
    """Equations cannot be solved exactly. The message names their kind."""


def coefficients(derivative: Expression, unknowns: set[str]) -> list[Expression] | None:
    """The factors that the unknowns are multiplied by; None if it is not linear in them."""
    varying = [bool(names_in(operand) & unknowns) for operand in derivative.operands]
    if not any(varying):
        return []
    is_scaled = (derivative.operation, sum(varying)) == ("*", 1) or (
        derivative.operation == "/" and not varying[1]
    )
    if not is_scaled and derivative.operation not in ("+", "-", "negate", "real"):
        return None
    found = []
    for operand, is_varying in zip(derivative.operands, varying, strict=True):
        inner = coefficients(operand, unknowns) if is_varying else [operand] * is_scaled
        if inner is None:
            return None
        found += inner
    return found


def solve(equations: Equations) -> Solution:
    """Solve linear equations exactly. ODE-toolbox sees only names and numbers that we make."""
    import odetoolbox
    import sympy

    symbols = {ex.variable(name): f"x{number}" for number, name in enumerate(equations)}
    unknowns = dict(zip(equations, symbols.values(), strict=True))
    dynamics = [
        {"expression": f"{unknowns[name]}' = {_text(derivative, symbols)}", "initial_value": "0"}
        for name, derivative in equations.items()
    ]
    problem = {
        "dynamics": dynamics,
        "parameters": {name: "1" for name in symbols.values() if name.startswith("p")},
        "options": {"output_timestep_symbol": _STEP_SYMBOL},
    }
    try:
        (solver,) = odetoolbox.analysis(
            problem,
            disable_stiffness_check=True,
            disable_singularity_detection=True,
            log_level=logging.ERROR,
        )
        propagators, updates = solver["propagators"], solver["update_expressions"]
    except (Exception, SystemExit):
        raise NoExactSolution("equations that ODE-toolbox does not solve exactly") from None
    known = {name: value for value, name in symbols.items()} | {_STEP_SYMBOL: ex.ELAPSED}
    known |= {name: _propagator(sympy.sympify(text), known) for name, text in propagators.items()}
    values = {
        name: _from_sympy(sympy.sympify(updates[symbol]), known)
        for name, symbol in unknowns.items()
    }
    return Solution(values, tuple(known[name] for name in propagators))


def _propagator(term: Any, known: Mapping[str, Expression]) -> Expression:
    """A propagator that also holds where its formula divides by zero, as for equal time constants.

    The propagator itself is smooth there. So near such a place it is interpolated from its values
    at parameters on both sides, which are far enough away. Elsewhere it is the formula, to the bit.
    """
    import sympy

    divisors = (each.base for each in term.atoms(sympy.Pow) if each.exp.is_negative)
    sums = {x for each in divisors for x, _ in sympy.factor_list(each)[1] if x.is_Add}
    sums = {x for x in sums if x.is_polynomial() and min(x.as_coefficients_dict().values()) < 0}
    if not sums:
        return _from_sympy(term, known)
    shifts: dict[str, Expression] = {}  # the share by which each parameter is moved, or 0
    for each in sorted(sums, key=str):
        size = reduce(partial(apply, "+"), (apply("abs", _from_sympy(x, known)) for x in each.args))
        limit = apply("*", constant(_NEAR / 2), size)
        is_near = apply("<", apply("abs", _from_sympy(each, known)), limit)
        names = sorted(symbol.name for symbol in each.free_symbols)
        name = next((x for x in names if x not in shifts), names[0])
        share = constant(_SHIFT * (len(shifts) + 1))
        shifts[name] = apply("select", is_near, share, shifts.get(name, constant(0.0)))

    def moved(times: int) -> Expression:
        factors = {x: apply("*", constant(float(times)), y) for x, y in shifts.items()}
        values = {x: apply("*", known[x], apply("+", constant(1.0), y)) for x, y in factors.items()}
        return _from_sympy(term, {**known, **values})

    first = moved(1)
    changes = (
        apply("*", constant(weight), apply("-", moved(times), first))
        for times, weight in _INTERPOLATION.items()
    )
    return apply("+", first, reduce(partial(apply, "+"), changes))


def kernel_as_equation(
    kernel: Expression, time: Expression
) -> tuple[list[Expression], list[Expression]]:
    """The linear equation of order n that a function of time solves.

    Returns the factors of the function and its derivatives in the n-th one, and their values at 0.
    """
    import sympy
    from odetoolbox.shapes import Shape

    symbols = {time: "t"}
    try:
        shape = Shape.from_function("kernel", _text(kernel, symbols, time.value))
    except (Exception, SystemExit):
        raise NoExactSolution("a kernel that solves no simple differential equation") from None
    known = {name: value for value, name in symbols.items()}
    starts = [shape.initial_values["kernel" + "'" * order] for order in range(shape.order)]
    factors = [_from_sympy(sympy.sympify(term), known) for term in shape.derivative_factors]
    return factors, [_from_sympy(sympy.sympify(term), known) for term in starts]


def _text(value: Expression, symbols: dict[Expression, str], time: str = "") -> str:
    """An expression as text for SymPy. A function is one unknown, unless it is of ``time``."""
    if value.operation == "real":
        return _text(value.operands[0], symbols, time)
    if value.operation == "constant" and abs(value.value) < 1e15:
        numerator, denominator = float(value.value).as_integer_ratio()
        if denominator <= 1024:  # exact, so that repeated eigenvalues are seen to be equal
            return f"({numerator}/{denominator})"
    if value.operation == "negate":
        return f"(-{_text(value.operands[0], symbols, time)})"
    if value.operation in ("+", "-", "*", "/"):
        left, right = (_text(operand, symbols, time) for operand in value.operands)
        return f"({left} {value.operation} {right})"
    if value.operands and time in names_in(value):
        arguments = ", ".join(_text(operand, symbols, time) for operand in value.operands)
        return f"{_FUNCTIONS_OF_TIME[value.operation]}({arguments})"
    return symbols.setdefault(value, f"p{len(symbols)}")


def _from_sympy(term: Any, known: Mapping[str, Expression]) -> Expression:
    if term.is_Symbol:
        return known[term.name]
    if term.is_Number or term.is_NumberSymbol:
        return constant(float(term))
    operands = [_from_sympy(argument, known) for argument in term.args]
    if term.is_Add or term.is_Mul:
        return reduce(lambda a, b: apply("+" if term.is_Add else "*", a, b), operands)
    if term.is_Pow and term.exp.is_Integer and 0 < abs(term.exp) <= 4:
        power = reduce(lambda a, b: apply("*", a, b), operands[:1] * abs(int(term.exp)))
        return power if term.exp > 0 else apply("/", constant(1.0), power)
    if term.is_Pow and term.exp.is_Integer:
        return apply("pow", *operands)
    if term.func.__name__ == "exp":
        return apply("exp", *operands)
    raise NoExactSolution("equations whose solution may oscillate")
