"""What ``integrate_odes`` comes to in a neuron, as plain assignments.

Linear equations with fixed coefficients are solved exactly, and so are the convolutions with
kernels. The other variables take ``substeps`` steps of Euler's method, or of the classical
Runge-Kutta method of fourth order. Each stage of those sees the exact variables as they are at its
own time. A variable that the call does not name stands still.
"""

import dataclasses
import functools
import sys
from collections.abc import Callable, Mapping
from typing import Any

from pynn_net.equations import expressions as ex
from pynn_net.equations.definition import Definition, Solver
from pynn_net.equations.expressions import Expression, apply, constant, substitute, variable
from pynn_net.equations.statements import AssignAll, Block, If, Integrate, Repeat, with_integration
from pynn_net.errors import shown, suggest

MAX_SUBSTEPS = 10_000
BLOWN_UP = "@blown_up"  # from 1, the place among ``derivatives`` of the first that was not finite

Values = dict[str, Expression]
Slopes = Callable[[Values, Expression], Values]  # at these values, so far into the substep

_DONE = "@ms_done"  # of the step, by earlier substeps


def _euler(now: Values, slopes: Slopes, length: Expression) -> Values:
    return _moved(now, slopes(now, constant(0.0)), length)


def _rk4(now: Values, slopes: Slopes, length: Expression) -> Values:
    half = apply("*", constant(0.5), length)
    k1 = slopes(now, constant(0.0))
    k2 = slopes(_moved(now, k1, half), half)
    k3 = slopes(_moved(now, k2, half), half)
    k4 = slopes(_moved(now, k3, length), length)
    middle = {x: apply("*", constant(2.0), apply("+", k2[x], k3[x])) for x in now}
    total = {x: apply("+", apply("+", k1[x], k4[x]), middle[x]) for x in now}
    return _moved(now, total, apply("/", length, constant(6.0)))


def _moved(now: Values, slopes: Values, length: Expression) -> Values:
    return {name: apply("+", x, apply("*", length, slopes[name])) for name, x in now.items()}


METHODS = {"euler": _euler, "rk4": _rk4}


def with_solver(neuron: Definition, method: Any, substeps: Any) -> Definition:
    """A neuron with this solver, if one is named. Raises ``ValueError``."""
    if method is None:
        if substeps is not None:
            raise ValueError('substeps needs a solver. Add solver = "rk4" or "euler".')
        return neuron
    if not isinstance(method, str) or method.lower() not in METHODS:
        raise ValueError(f"there is no solver {shown(method)}. {suggest(str(method), METHODS)}")
    count = 1 if substeps is None else substeps
    if isinstance(count, bool) or not hasattr(count, "__index__") or not 1 <= count <= MAX_SUBSTEPS:
        raise ValueError(
            f"substeps should be a whole number from 1 to {MAX_SUBSTEPS}, not {shown(count)}."
        )
    return _with_solver(neuron, neuron.label, Solver(method.lower(), int(count)))


@functools.cache
def _with_solver(neuron: Definition, label: str, solver: Solver) -> Definition:
    """One shared object for each neuron and solver, since it caches what it works out."""
    return dataclasses.replace(neuron, label=label, solver=solver)


def solved(block: Block, neuron: Definition) -> Block:
    """The block without ``Integrate``. Its new local variables start with ``@``."""
    return with_integration(block, lambda call: _integration(call, neuron))


def _integration(call: Integrate, neuron: Definition) -> Block:
    exact = {x: _after(ex.RESOLUTION, x, neuron) for x in call.names if x in neuron.solution}
    names = [name for name in neuron.derivatives if name in call.names]
    if not names:
        return (AssignAll(exact),)
    assert neuron.solver
    method, substeps = METHODS[neuron.solver.method], neuron.solver.substeps
    length = apply("/", ex.RESOLUTION, constant(float(substeps)))
    # Copies of the exact variables go through the substeps, which so leave their result alone.
    carried = _exact_inputs(names, neuron) if substeps > 1 else []
    copies = {name: variable(f"@copy {name}") for name in carried}
    done = variable(_DONE) if substeps > 1 else constant(0.0)
    derivatives = {x: _without_fixed_divisors(neuron.derivatives[x], neuron) for x in names}

    def slopes(values: Values, offset: Expression) -> Values:
        moving = {x: _after(offset, x, neuron, copies) for x in (*exact, *neuron.convolutions)}
        time = apply("+", apply("-", ex.TIME, ex.RESOLUTION), apply("+", done, offset))
        return {x: _at(time, derivative, moving | values) for x, derivative in derivatives.items()}

    new = method({name: variable(name) for name in names}, slopes, length)
    if substeps == 1:
        return AssignAll(new | exact), _check_of(names, neuron)
    first = {copy.value: variable(name) for name, copy in copies.items()} | {_DONE: constant(0.0)}
    new |= {copy.value: _after(length, name, neuron, copies) for name, copy in copies.items()}
    substep = AssignAll(new | {_DONE: apply("+", done, length)}), _check_of(names, neuron)
    return AssignAll(first), Repeat(substeps, substep), AssignAll(exact)


def _after(
    ms: Expression, name: str, neuron: Definition, start: Mapping[str, Expression] | None = None
) -> Expression:
    """An exact variable so much later, from the state or from other values for it."""
    value = variable(name) if ms is constant(0.0) else neuron.solution[name]
    return substitute(value, {**(start or {}), ex.ELAPSED.value: ms})


def _at(time: Expression, derivative: Expression, values: Values) -> Expression:
    marked = ex.rewrite(derivative, lambda part: variable("@now") if part is ex.TIME else part)
    return substitute(marked, values | {"@now": time})


def _exact_inputs(names: list[str], neuron: Definition) -> list[str]:
    """The exact variables on which these depend, also through one another."""
    used = ex.names_in(*(neuron.derivatives[name] for name in names))
    for _ in neuron.solution:
        used |= ex.names_in(*(x for name, x in neuron.solution.items() if name in used))
    return [name for name in neuron.solution if name in used]


def _without_fixed_divisors(value: Expression, neuron: Definition) -> Expression:
    """An expression that multiplies by the inverse of each fixed divisor, which is faster."""
    fixed = {*neuron.parameters, *neuron.internals, ex.TICS_PER_STEP.value}

    def as_product(part: Expression) -> Expression:
        if part.operation != "/" or not ex.names_in(part.operands[1]) <= fixed:
            return part
        return apply("*", part.operands[0], apply("/", constant(1.0), part.operands[1]))

    return ex.rewrite(value, as_product)


def _check_of(names: list[str], neuron: Definition) -> If:
    """A statement that notes an infinite variable, before a threshold or a bound hides it."""

    def is_finite(value: Expression) -> Expression:
        return apply("<=", apply("abs", value), constant(sys.float_info.max))

    number = constant(0.0)
    for name in reversed(names):
        place = constant(list(neuron.derivatives).index(name) + 1.0)
        number = apply("select", is_finite(variable(name)), number, place)
    earlier = variable(BLOWN_UP)
    first = apply("select", apply("==", earlier, constant(0.0)), number, earlier)
    total = functools.reduce(lambda a, b: apply("+", a, b), map(variable, names))
    return If(apply("not", is_finite(total)), (AssignAll({BLOWN_UP: first}),))
