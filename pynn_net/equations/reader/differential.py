"""A model's differential equations and kernels, as one system of first order.

The convolution of a kernel with a port is a few more variables. They follow the linear equation
that the kernel solves, and a spike adds its weight times the kernel's values at time 0. A delta
kernel needs none: its spikes make the variable jump in whose equation it stands.
"""

from functools import reduce
from typing import NamedTuple

from pynn_net.equations import expressions as ex
from pynn_net.equations.definition import Remark, Variable
from pynn_net.equations.expressions import Expression, apply, constant, substitute, variable
from pynn_net.equations.reader import Node, Unsupported, line_of
from pynn_net.equations.reader.propagators import (
    NoExactSolution,
    Solution,
    coefficients,
    kernel_as_equation,
    solve,
)
from pynn_net.equations.reader.translation import DELTA, Scope, Translator, name_of
from pynn_net.equations.statements import Assign, AssignAll, Block, Integrate

PULSES = variable("@pulses")  # stands for spikes in an equation, other than through a kernel

Values = dict[str, Expression]

_KERNEL_TIME = variable("@kernel_time")
_ZERO = constant(0.0)


class _KernelEquations(NamedTuple):
    equations: Values
    at_zero: Values


class System:
    """A model's equations and kernels, collected while ``translator`` reads them."""

    def __init__(self, tree: Node, translator: Translator, declared: dict[str, Variable]) -> None:
        self._tree, self._translator, self._declared = tree, translator, declared
        self._kernel_nodes = {
            name_of(each).partition("__d")[0]: node
            for node in tree.get_all_kernels()
            for each in node.get_variables()
        }
        self.state = {
            name: each
            for name, each in declared.items()
            if name.partition("__d")[0] not in self._kernel_nodes
        }
        self.equations: Values = {}  # the derivative of each variable
        self.convolutions: Values = {}  # likewise
        self.unsupported: list[Remark] = []
        self.needs_of_solver: list[Remark] = []
        self.has_varying_coefficients = False
        self._increments: Values = {}  # of the convolutions
        self._jumps: Values = {}  # of the other variables
        self._delta_ports: dict[Expression, str] = {}  # by what stands for each in an equation
        self._lines: dict[str, int] = {}
        translator.convolve = self._convolve

    def has_pulses(self, value: Expression) -> bool:
        """Whether an expression holds spikes, which are no number at any one time."""
        return any(part is PULSES or part in self._delta_ports for part in ex.parts([value]))

    def read_equations(self, scope: Scope) -> None:
        for node in self._tree.get_equations():
            name = name_of(node.get_lhs()).removesuffix("__d")
            self.equations |= _lower_orders(name) | {name: _ZERO}
            self._lines[name] = line_of(node)
            try:
                self.equations[name] = self._translator.expression(node.get_rhs(), scope)
            except Unsupported as objection:
                self.unsupported.append(Remark(objection.line, str(objection)))
                self.has_varying_coefficients = True  # for all we know; that solver is always right

    def split(self, varying: set[str], wants_solution: bool) -> tuple[Solution, Values]:
        """The exact solution of what has one, and the derivatives of the rest."""
        inexact = {name for name in self._lines if not self._is_linear(name, varying)}
        for name in self._lines:
            self._take_out_jumps(name, varying)
        if self.unsupported or not wants_solution:
            return Solution({}, ()), {}
        every = self.equations | self.convolutions
        for _ in every:
            inexact |= {name for name, x in every.items() if ex.names_in(x) & inexact}
        linear = {name: x for name, x in every.items() if name not in inexact}
        try:
            solution = solve(linear) if linear else Solution({}, ())
        except NoExactSolution as failure:
            first = Remark(min(self._lines.values(), default=0), str(failure))
            (self.unsupported if self.convolutions else self.needs_of_solver).append(first)
            return Solution({}, ()), self.equations
        return solution, {name: x for name, x in every.items() if name in inexact}

    def with_jumps(self, call: Integrate) -> Block:
        """A call of ``integrate_odes``, and then the jumps of its variables by delta kernels."""
        jumping = (variable(name) for name in call.names if name in self._jumps)
        return call, *(Assign(x, apply("+", x, self._jumps[x.value])) for x in jumping)

    def steps_of_convolutions(self, solution: Solution) -> tuple[Block, Block]:
        """What NESTML does before ``update``, and between ``onReceive`` and ``onCondition``."""
        later = {x: variable(f"@later {x}") for x in self.convolutions if x in solution.values}
        if not later:
            return (), ()
        spiked = {
            name: apply("+", x, self._increments[name]) if name in self._increments else x
            for name, x in later.items()
        }
        step = {ex.ELAPSED.value: ex.RESOLUTION}
        decayed = {x.value: substitute(solution.values[name], step) for name, x in later.items()}
        return (AssignAll(decayed),), (AssignAll(spiked),)

    def _is_linear(self, name: str, varying: set[str]) -> bool:
        """Whether a variable's equation is linear with fixed coefficients. If not, note why."""
        derivative, line = self.equations[name], self._lines[name]
        pulses = (each.value for each in (PULSES, *self._delta_ports))
        factors = coefficients(derivative, {*self.equations, *self.convolutions, *pulses})
        parts = ex.parts([derivative])
        is_real = self._translator.globals[name].type == "real"
        if PULSES in parts:
            self.unsupported.append(Remark(line, "a spike port in a differential equation"))
        elif {part.operation for part in parts} & {"normal", "trunc"} or not is_real:
            what = "integers or random numbers in a differential equation"
            self.unsupported.append(Remark(line, what))
        if factors is None:
            self.needs_of_solver.append(Remark(line, "a non-linear differential equation"))
        elif ex.names_in(*factors) & varying or ex.STEP in parts:
            # NESTML would work out its propagators once, as if nothing in them could change.
            self.has_varying_coefficients = True
            what = "a differential equation whose coefficients change"
            self.needs_of_solver.append(Remark(line, what))
        else:
            return True
        return False

    def _take_out_jumps(self, name: str, varying: set[str]) -> None:
        derivative, changing = self.equations[name], {*varying, *self.convolutions, ex.STEP.value}
        for pulses in (each for each in self._delta_ports if each in ex.parts([derivative])):
            factor = _factor_of(pulses, derivative)
            if factor is None or self.has_pulses(factor) or ex.names_in(factor) & changing:
                what = "a delta kernel with a factor that changes"
                return self.unsupported.append(Remark(self._lines[name], what))
            jump = apply("*", factor, variable(self._delta_ports[pulses]))
            self._jumps[name] = apply("+", self._jumps[name], jump) if name in self._jumps else jump
            self.equations[name] = substitute(self.equations[name], {pulses.value: _ZERO})

    def _convolve(self, name: str, port: str) -> Expression:
        node = self._kernel_nodes[name.partition("__d")[0]]
        if (wanted := _convolution_name(name, port)) in self.convolutions:
            return variable(wanted)
        try:
            kernel = self._kernel(node)
        except (Unsupported, NoExactSolution) as objection:
            self.unsupported.append(Remark(line_of(node), str(objection)))
            return PULSES
        if kernel is None:
            self._delta_ports[variable(f"@{wanted}")] = port
            return variable(f"@{wanted}")
        renamed = {x: variable(_convolution_name(x, port)) for x in kernel.equations}
        for old, new in renamed.items():
            self.convolutions[new.value] = substitute(kernel.equations[old], renamed)
            if (first := kernel.at_zero[old]).operation != "constant" or first.value:
                self._increments[new.value] = apply("*", variable(port), first)
        return variable(wanted)

    def _kernel(self, node: Node) -> _KernelEquations | None:
        """A kernel as linear equations with their values at 0; None for a delta kernel."""
        scope = self._translator.globals.new_child({"t": _KERNEL_TIME})
        given = {
            name_of(each): self._translator.expression(value, scope)
            for each, value in zip(node.get_variables(), node.get_expressions(), strict=True)
        }
        if list(given.values()) == [DELTA]:
            return None
        if all(name.endswith("__d") for name in given):
            equations: Values = {}
            for name, value in given.items():
                equations |= _lower_orders(name[:-3]) | {name[:-3]: value}
            kernel = _KernelEquations(
                equations, {name: self._declared[name].start for name in equations}
            )
        elif len(given) == 1:
            kernel = _of_function(*next(iter(given.items())))
        else:
            raise Unsupported(node, "several functions in one kernel")
        changing, own = {*self._declared, DELTA.value, _KERNEL_TIME.value}, set(kernel.equations)
        used = ex.names_in(*kernel.at_zero.values()) | ex.names_in(*kernel.equations.values()) - own
        if used & changing or any(coefficients(x, own) is None for x in kernel.equations.values()):
            raise Unsupported(node, "a kernel that is not linear, or that depends on the state")
        return kernel


def _of_function(name: str, function: Expression) -> _KernelEquations:
    factors, at_zero = kernel_as_equation(function, _KERNEL_TIME)
    names = [name + "__d" * order for order in range(len(factors))]
    terms = [apply("*", factor, variable(x)) for factor, x in zip(factors, names, strict=True)]
    equations = _lower_orders(names[-1]) | {names[-1]: reduce(lambda a, b: apply("+", a, b), terms)}
    return _KernelEquations(equations, dict(zip(names, at_zero, strict=True)))


def _convolution_name(name: str, port: str) -> str:
    """The stock generator's name for a convolution. No model can declare one with ``__``."""
    stem, mark, orders = name.partition("__d")
    return f"{stem}__X__{port}{mark}{orders}"


def _lower_orders(name: str) -> Values:
    """The equations that say that ``x__d`` is the derivative of ``x``, and so on down."""
    equations = {}
    while name.endswith("__d"):
        equations[name[:-3]] = variable(name)
        name = name[:-3]
    return equations


def _factor_of(symbol: Expression, value: Expression) -> Expression | None:
    """The factor by which a symbol is multiplied in a value; None if that is not linear in it."""
    if coefficients(value, {symbol.value}) is None:
        return None
    factors = {symbol: constant(1.0)}
    for part in ex.parts([value]):
        if not (inner := [factors[each] for each in part.operands if each in factors]):
            continue
        if part.operation in ("+", "-"):
            factors[part] = apply(part.operation, *(factors.get(x, _ZERO) for x in part.operands))
        elif part.operation == "real":
            factors[part] = inner[0]
        else:
            factors[part] = apply(part.operation, *(factors.get(x, x) for x in part.operands))
    return factors[value]
