"""Expressions as a graph in which equal parts are one object. Numbers are in NEST's units."""

import hashlib
import math
import operator
import weakref
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal

import numpy as np

Type = Literal["real", "integer", "boolean"]

COMPARISONS = ("<", "<=", "==", "!=", ">=", ">")
# One number in, one out, under the name that both C and NESTML's documentation give them.
LIBRARY_FUNCTIONS = (
    *("exp", "expm1", "log", "log10", "sin", "cos", "tan", "sinh", "cosh", "tanh"),
    *("erf", "erfc", "round"),
)
OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in LIBRARY_FUNCTIONS[:10]},
    **{name: getattr(np, name) for name in ("abs", "ceil", "floor", "trunc", "fmod")},
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "pow": np.power},
    **{"<": operator.lt, "<=": operator.le, "==": operator.eq, "!=": operator.ne},
    **{">=": operator.ge, ">": operator.gt, "min": np.minimum, "max": np.maximum},
    **{"and": np.logical_and, "or": np.logical_or, "not": np.logical_not},
    "negate": np.negative,
    "select": np.where,
    "erf": np.vectorize(math.erf),
    "erfc": np.vectorize(math.erfc),
    "round": lambda x: np.trunc(x + np.copysign(np.nextafter(0.5, 0), x)),  # halves away from 0
}


class Expression:
    """An ``operation`` on ``operands``. A constant, a variable and a draw have a ``value``."""

    __slots__ = ("__weakref__", "key", "operands", "operation", "type", "value")
    _known: "weakref.WeakValueDictionary[str, Expression]" = weakref.WeakValueDictionary()

    operation: str
    operands: tuple["Expression", ...]
    type: Type
    value: Any
    key: str

    def __new__(
        cls, operation: str, operands: tuple["Expression", ...], type: Type, value: Any = None
    ) -> "Expression":
        key = hashlib.sha256(repr((operation, operands, type, value)).encode()).hexdigest()
        if (self := cls._known.get(key)) is None:
            self = cls._known[key] = super().__new__(cls)
            self.operation, self.operands, self.type, self.value = operation, operands, type, value
            self.key = key
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Expression, (self.operation, self.operands, self.type, self.value)

    def __repr__(self) -> str:
        return self.key


def constant(value: float) -> Expression:
    types: dict[type, Type] = {bool: "boolean", int: "integer"}
    return Expression("constant", (), types.get(type(value), "real"), value)


def variable(name: str, type: Type = "real") -> Expression:
    return Expression("variable", (), type, name)


TRUE, FALSE = constant(True), constant(False)


def apply(operation: str, *operands: Expression) -> Expression:
    """The operation, typed as in C++, with conditions that are known worked out."""
    if operation == "select" and (operands[0] in (TRUE, FALSE) or operands[1] is operands[2]):
        return operands[2] if operands[0] is FALSE else operands[1]
    if operation == "not" and operands[0] in (TRUE, FALSE):
        return constant(not operands[0].value)
    if operation in ("and", "or"):
        neutral = constant(operation == "and")
        for known, other in (operands, operands[::-1]):
            if known in (TRUE, FALSE):
                return other if known is neutral else known
    return Expression(operation, operands, _result_type(operation, operands))


def _result_type(operation: str, operands: tuple[Expression, ...]) -> Type:
    if operation in (*COMPARISONS, "and", "or", "not"):
        return "boolean"
    if operation == "trunc":
        return "integer"
    if operation == "select" and operands[1].type == operands[2].type:
        return operands[1].type
    keeps_integers = operation in ("+", "-", "*", "fmod", "negate", "abs", "min", "max")
    return "integer" if keeps_integers and all(x.type == "integer" for x in operands) else "real"


def converted(value: Expression, type: Type) -> Expression:
    """What a variable of this type holds once the value is assigned to it."""
    if value.type == type:
        return value
    if type == "boolean":
        return apply("!=", value, constant(0))
    if value.type == "boolean":
        return converted(apply("select", value, constant(1), constant(0)), type)
    if type == "integer":
        return apply("trunc", value)
    if value.operation == "constant":
        return constant(float(value.value))
    return Expression("real", (value,), "real")


# Names that no model can declare. NEST counts time in tics of a microsecond.
STEP, TICS_PER_STEP = variable("@step", "integer"), variable("@tics_per_step", "integer")
ELAPSED = variable("@elapsed")  # the ms over which differential equations are solved
STEPS_ELAPSED = variable("@steps_elapsed", "integer")  # the same in steps
TICS_PER_MS = 1000


def in_ms(steps: Expression) -> Expression:
    return apply("*", constant(1 / TICS_PER_MS), apply("*", steps, TICS_PER_STEP))


def in_steps(ms: Expression) -> Expression:
    """A time as steps, rounded as in NEST: to the nearest tic, and then up to a whole step."""
    if ms is TIME:
        return STEP
    tics = apply("trunc", apply("+", apply("*", ms, constant(TICS_PER_MS)), constant(0.5)))
    almost_a_step = apply("-", TICS_PER_STEP, constant(1))
    return apply("trunc", apply("/", apply("+", tics, almost_a_step), TICS_PER_STEP))


TIME, RESOLUTION = in_ms(STEP), apply("*", constant(1 / TICS_PER_MS), TICS_PER_STEP)


def clock(dt: float) -> dict[str, float]:
    """The values that ``evaluate`` needs for a time step of ``dt`` ms."""
    return {TICS_PER_STEP.value: round(dt * TICS_PER_MS)}


def parts(
    roots: Iterable[Expression], stop: Callable[[Expression], bool] = lambda part: False
) -> list[Expression]:
    """The parts of expressions, each once and after its operands, but none below a ``stop``."""
    found: dict[Expression, None] = {}
    waiting = [(root, False) for root in reversed(list(roots))]
    while waiting:
        part, is_ready = waiting.pop()
        if is_ready or (part not in found and stop(part)):
            found[part] = None
        elif part not in found:
            waiting += [(part, True), *((operand, False) for operand in reversed(part.operands))]
    return list(found)


def names_in(*roots: Expression) -> set[str]:
    return {part.value for part in parts(roots) if part.operation == "variable"}


def rewrite(root: Expression, change: Callable[[Expression], Expression]) -> Expression:
    """Apply ``change`` to every part, from the leaves up."""
    new: dict[Expression, Expression] = {}
    for part in parts([root]):
        operands = tuple(new[operand] for operand in part.operands)
        if operands == part.operands:
            new[part] = change(part)
        elif part.operation in ("real", "normal"):
            new[part] = change(Expression(part.operation, operands, part.type, part.value))
        else:
            new[part] = change(apply(part.operation, *operands))
    return new[root]


def substitute(root: Expression, values: Mapping[str, Expression]) -> Expression:
    return rewrite(
        root, lambda part: values.get(part.value, part) if part.operation == "variable" else part
    )


def evaluate(root: Expression, values: Mapping[str, Any]) -> Any:
    """An expression's value, for variables that are numbers or arrays."""
    return evaluate_parts(root, values)[root]


def evaluate_parts(root: Expression, values: Mapping[str, Any]) -> dict[Expression, Any]:
    """The value of each part of an expression, after those of its operands."""
    results: dict[Expression, Any] = {}
    with np.errstate(all="ignore"):
        for part in parts([root]):
            operands = [results[operand] for operand in part.operands]
            if part.operation in ("constant", "variable"):
                value = part.value if part.operation == "constant" else values[part.value]
                results[part] = np.asarray(value, bool if part.type == "boolean" else float)
            elif part.operation == "real":
                results[part] = operands[0]
            else:
                results[part] = OPERATIONS[part.operation](*operands)
    return results
