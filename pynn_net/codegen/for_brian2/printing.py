"""Expressions as Brian2's statements. Nothing of a file's own text reaches them, not even a name.

All variables are plain floats, in the units of a ``Definition``, and a boolean is kept as 0 or 1.
"""

import collections
import itertools
import math
from collections.abc import Iterable, Mapping

from pynn_net.equations import expressions as ex
from pynn_net.equations.expressions import Expression

# What Brian2 lacks, or would raise an error for in a branch that is not taken, as C in a, b and c.
FUNCTIONS = {
    **{name: f"{name}(a)" for name in (*ex.LIBRARY_FUNCTIONS, "ceil", "floor", "trunc")},
    "abs": "fabs(a)",
    "/": "a / b",
    "pow": "pow(a, b)",
    "fmod": "fmod(a, b)",
    "min": "b < a ? b : a",
    "max": "a < b ? b : a",
    "select": "a ? b : c",
}
_DEEPEST = 20  # brackets, well within what Python's parser takes


def function_name(operation: str) -> str:
    return "nestml_" + operation.replace("/", "divide")


def numbered(stem: str, names: Iterable[str]) -> dict[str, str]:
    """A numbered name in Brian2 for each of our variables."""
    return {name: f"{stem}{number}" for number, name in enumerate(dict.fromkeys(names))}


def tics_per_step(dt: float) -> float:
    """The microseconds in a step, which on Brian2, unlike NEST, need not be whole."""
    tics = dt * ex.TICS_PER_MS
    return float(round(tics)) if math.isclose(tics, round(tics)) else tics


def statements(changes: Iterable[Mapping[str, Expression]], names: Mapping[str, str]) -> str:
    """Brian2's code for changes in a row. Each works out all its values before it writes any."""
    lines: list[str] = []
    temporaries = (f"part{number}" for number in itertools.count())
    for change in changes:
        values = [ex.converted(value, "real") for value in change.values()]
        parts = ex.parts(values)
        uses = collections.Counter(operand for part in parts for operand in part.operands)
        codes: dict[Expression, str] = {}
        depths: dict[Expression, int] = {}
        for part in parts:
            codes[part] = _code(part, [codes[each] for each in part.operands], names)
            depths[part] = 1 + max((depths[each] for each in part.operands), default=0)
            is_worth_a_name = part.operands and (uses[part] > 1 or depths[part] > _DEEPEST)
            if is_worth_a_name or part in values:
                lines.append(f"{(temporary := next(temporaries))} = {codes[part]}")
                codes[part], depths[part] = temporary, 0
        lines += [f"{names[name]} = {codes[x]}" for name, x in zip(change, values, strict=True)]
    return "\n".join(lines)


def _code(part: Expression, operands: list[str], names: Mapping[str, str]) -> str:
    operation = part.operation
    if operation == "constant":
        return repr(part.value) if part.type == "boolean" else f"({float(part.value)!r})"
    if operation == "variable":
        return f"({names[part.value]} != 0)" if part.type == "boolean" else names[part.value]
    if operation == "real":
        return operands[0]
    if operation in ("not", "negate"):
        return f"({'not ' if operation == 'not' else '-'}{operands[0]})"
    if operation == "select" and part.type == "boolean":
        return "(({0} and {1}) or (not {0} and {2}))".format(*operands)
    if operation in FUNCTIONS:
        return f"{function_name(operation)}({', '.join(operands)})"
    return f"({operands[0]} {operation} {operands[1]})"
