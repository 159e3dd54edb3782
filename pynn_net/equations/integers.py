"""Python and the tuned generator hold integers as doubles, which count exactly only up to 2**53.

This finds where a model may pass that, or divide an integer by zero, so that the run can stop.
"""

import dataclasses
import functools
import math
from collections.abc import Mapping

from pynn_net.equations import expressions as ex
from pynn_net.equations.definition import Definition
from pynn_net.equations.expressions import Expression, apply, constant, substitute, variable
from pynn_net.equations.statements import Assign, Block, If, Statement, While, walk

FAULT = "@fault"  # gets the line on which an integer went wrong
LIMIT = 2.0**53
PROBLEM = "an integer reaches 2**53, or is divided by zero"  # as in runtime/tuned/faults.h

_BOUNDS_OF_THE_CLOCK = {ex.STEP.value: 2.0**31, ex.TICS_PER_STEP.value: 2.0**21}

Bounds = Mapping[str, float]  # on the size of some integer variables


def goes_wrong(root: Expression, bounds: Bounds = _BOUNDS_OF_THE_CLOCK) -> Expression:
    """The condition under which a used part of an expression passes 2**53 or divides by 0."""
    sizes: dict[Expression, float] = {}
    wrong: dict[Expression, Expression] = {}
    for part in ex.parts([root]):
        sizes[part] = size = _size(part, [sizes[each] for each in part.operands], bounds)
        causes = [wrong[each] for each in part.operands]
        if part.operation == "select":
            causes[1:] = [apply("select", part.operands[0], *causes[1:])]
        elif part.operation in ("and", "or"):
            is_needed = (
                part.operands[0] if part.operation == "and" else apply("not", part.operands[0])
            )
            causes[1] = apply("and", is_needed, causes[1])
        elif part.type == "integer" and part.operation in ("+", "-", "*") and size >= LIMIT:
            causes.append(apply(">=", apply("abs", part), constant(LIMIT)))
        elif divisor := _integer_divisor(part):
            causes.append(apply("==", divisor, constant(0)))
        wrong[part] = functools.reduce(lambda a, b: apply("or", a, b), causes, ex.FALSE)
    return wrong[root]


def with_checks(block: Block, definition: Definition) -> Block:
    """A block in which a statement that sets ``FAULT`` comes before any that may go wrong."""
    bounds, internals = _bounds_of(definition), definition.internals_by_parameters

    def check(value: Expression, line: int) -> Block:
        condition = goes_wrong(substitute(value, internals), bounds)
        # A random number in it would be drawn a second time.
        if condition is ex.FALSE or any(x.operation == "normal" for x in ex.parts([condition])):
            return ()
        return (If(condition, (Assign(variable(FAULT), constant(float(line))),)),)

    def checked(statement: Statement) -> Block:
        if isinstance(statement, Assign):
            return (*check(statement.value, statement.line), statement)
        if isinstance(statement, If):
            sides = {"then": each(statement.then), "otherwise": each(statement.otherwise)}
            before = check(statement.condition, statement.line)
            return (*before, dataclasses.replace(statement, **sides))  # type: ignore[arg-type]
        if isinstance(statement, While):
            before = check(statement.condition, statement.line)
            return (*before, dataclasses.replace(statement, body=each(statement.body) + before))
        return (statement,)

    def each(statements: Block) -> Block:
        return tuple(new for statement in statements for new in checked(statement))

    return each(block)


def _bounds_of(definition: Definition) -> Bounds:
    """Bounds on the clock, and on variables that only ever get the present step."""
    blocks = (definition.update, definition.on_condition, *definition.on_receive.values())
    assignments = [x for block in blocks for x in walk(block) if isinstance(x, Assign)]
    stamps = {x.target.value for x in assignments if x.value is ex.STEP}
    stamps -= {x.target.value for x in assignments if x.value is not ex.STEP}
    stamps -= {name for name, x in definition.state.items() if x.start is not constant(0)}
    return _BOUNDS_OF_THE_CLOCK | dict.fromkeys(stamps, _BOUNDS_OF_THE_CLOCK[ex.STEP.value])


def _size(part: Expression, operands: list[float], bounds: Bounds) -> float:
    """A bound on an integer's absolute value."""
    if part.operation == "constant":
        return abs(part.value)
    if part.operation == "variable":
        return bounds.get(part.value, LIMIT)
    if part.type != "integer" or part.operation == "trunc":
        return LIMIT
    if part.operation in ("+", "-", "*"):
        return math.prod(operands) if part.operation == "*" else sum(operands)
    return max(operands[1:] if part.operation in ("select", "fmod") else operands)


def _integer_divisor(part: Expression) -> Expression | None:
    """The divisor in a division or remainder of two integers, unless it cannot be zero."""
    division = part.operands[0] if part.operation == "trunc" else part
    if (part.operation, division.operation) not in (("trunc", "/"), ("fmod", "fmod")):
        return None
    divisor = division.operands[1]
    is_safe = divisor is ex.TICS_PER_STEP or (divisor.operation == "constant" and divisor.value)
    return None if is_safe or any(x.type != "integer" for x in division.operands) else divisor
