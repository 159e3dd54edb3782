"""A neuron's step for Brian2, whose language has neither branches nor loops.

A branch becomes assignments under a mask. A loop cuts the step into pieces, which the back end
runs again and again.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

from pynn_net.codegen.for_brian2.printing import numbered, statements
from pynn_net.codegen.step import all_state, step_of
from pynn_net.equations import expressions as ex
from pynn_net.equations.definition import Definition
from pynn_net.equations.expressions import Expression, apply, constant, substitute, variable
from pynn_net.equations.integers import FAULT
from pynn_net.equations.statements import (
    Assign,
    AssignAll,
    Block,
    Emit,
    If,
    Repeat,
    Statement,
    While,
    walk,
)

FIRED, SILENT, CURRENT = "@fired", "@silent", "@current"

NewValues = dict[str, Expression]  # new values, by name


class Draw(NamedTuple):
    """A variable that needs fresh normal numbers of mean 0, within ``+-limit``."""

    name: str
    deviation: Expression = constant(1.0)
    limit: Expression = constant(math.inf)


class Piece(NamedTuple):
    code: str
    draws: list[Draw]


class Loop(NamedTuple):
    times: int | str  # or the variable that is 1 for the cells that need another pass
    body: "Program"


Program = list[Piece | Loop]


def total_at(port: int) -> str:
    """The variable to which synapses add their weights."""
    return f"@total {port}"


def arrivals_at(port: int) -> str:
    """The variable in which synapses count their spikes, since a weight of 0 arrives too."""
    return f"@arrivals {port}"


def shown(name: str) -> str:
    """The variable in which rules find a value that they read."""
    return f"@shown {name}"


class NeuronCode:
    """A neuron for Brian2: ``names`` for its variables, and a ``program`` for one update."""

    def __init__(self, neuron: Definition) -> None:
        self._neuron, self._draws = neuron, dict[str, Draw]()
        self._masks = (variable(f"@mask {number}", "boolean") for number in itertools.count())
        self._known = dict(neuron.internals_by_parameters)
        for number, port in enumerate(neuron.spike_ports):
            # NESTML hands an inhibitory port the magnitude of its weights.
            total = variable(total_at(number))
            is_negated = port.qualifier == "inhibitory"
            self._known[port.name] = apply("negate", total) if is_negated else total
        flat = self._flat(self._whole_step(), ex.TRUE)
        assigned = [name for each in _changes_in(flat) for name in each]
        given = (*all_state(neuron), *neuron.parameters, FAULT, SILENT, *self._draws)
        self.names = numbered("cell", (*given, *assigned, *map(shown, neuron.recordable)))
        self.shared_names = numbered("shared", (ex.STEP.value, ex.TICS_PER_STEP.value))
        self.program = self._program(flat)

    def _whole_step(self) -> Block:
        """One step: its current, and then in NESTML's order update, onReceive and onCondition."""
        neuron, step, zero = self._neuron, step_of(self._neuron), constant(0.0)
        ports = [port.name for port in neuron.spike_ports]
        handlers = (
            If(apply("!=", variable(arrivals_at(ports.index(port))), zero), block)
            for port, block in step.on_receive.items()
        )
        inputs = [name(port) for port in range(len(ports)) for name in (total_at, arrivals_at)]
        currents = dict.fromkeys(neuron.current_ports, variable(CURRENT))
        first = AssignAll(currents | {FIRED: zero}), *step.keep_current
        last = AssignAll(dict.fromkeys((*inputs, CURRENT), zero))
        return *first, *step.update, *handlers, *step.on_condition, last

    def _flat(self, block: Block, mask: Expression) -> Block:
        """A block without branches: only ``AssignAll``, ``Repeat``, and ``While`` on a variable."""
        block = self._without_redrawing(block)
        return tuple(new for each in block for new in self._flattened(each, mask))

    def _flattened(self, statement: Statement, mask: Expression) -> Iterator[Statement]:
        if isinstance(statement, Emit):
            yield self._masked({FIRED: apply("+", variable(FIRED), constant(1.0))}, mask)
        elif isinstance(statement, Assign):
            yield self._masked({statement.target.value: statement.value}, mask)
        elif isinstance(statement, AssignAll):
            yield self._masked(statement.values, mask)
        elif isinstance(statement, Repeat):
            yield Repeat(statement.count, self._flat(statement.body, mask))
        elif isinstance(statement, If):
            holds, yes = self._plain(statement.condition), next(self._masks)
            yield AssignAll({yes.value: apply("and", mask, holds)})
            yield from self._flat(statement.then, yes)
            yield from self._flat(statement.otherwise, apply("and", mask, apply("not", yes)))
        elif isinstance(statement, While):
            holds, again = self._plain(statement.condition), next(self._masks)
            yield AssignAll({again.value: apply("and", mask, holds)})
            test = AssignAll({again.value: apply("and", again, holds)})
            yield While(again, (*self._flat(statement.body, again), test))

    def _masked(self, change: NewValues, mask: Expression) -> AssignAll:
        numbers = {name: ex.converted(self._plain(x), "real") for name, x in change.items()}
        return AssignAll({x: apply("select", mask, new, variable(x)) for x, new in numbers.items()})

    def _plain(self, value: Expression) -> Expression:
        """An expression in terms of the variables that Brian2's group holds."""

        def drawn(part: Expression) -> Expression:
            if part.operation != "normal":
                return part
            (mean, deviation), name = part.operands, f"@draw {part.value}"
            self._draws[name] = Draw(name)
            return apply("+", mean, apply("*", deviation, variable(name)))

        return ex.rewrite(substitute(value, self._known), drawn)

    def _without_redrawing(self, block: Block) -> Block:
        """A block in which noise that is redrawn until it is within a limit takes one draw."""
        statements = list(block)
        for place in reversed(range(len(block) - 1)):
            first, loop = block[place : place + 2]
            if isinstance(first, Assign) and (draw := self._limited_draw(first, loop)):
                self._draws[draw.name] = draw
                statements[place : place + 2] = [Assign(first.target, variable(draw.name))]
        return tuple(statements)

    def _limited_draw(self, first: Assign, loop: Statement) -> Draw | None:
        """The draw for ``x = random_normal(0, s)``, repeated ``while abs(x) > limit``."""
        if not isinstance(loop, While) or len(loop.body) != 1 or loop.condition.operation != ">":
            return None
        (again,), (size, limit) = loop.body, loop.condition.operands
        is_redrawn = (
            isinstance(again, Assign)
            and again.target is first.target
            and size is apply("abs", first.target)
            and again.value.operation == first.value.operation == "normal"
            and again.value.operands == first.value.operands
        )
        if not is_redrawn or first.value.operands[0] not in (constant(0.0), constant(0)):
            return None
        values = [substitute(each, self._known) for each in (first.value.operands[1], limit)]
        is_drawn = any(part.operation == "normal" for part in ex.parts(values))
        is_fixed = ex.names_in(*values) <= self._neuron.parameters.keys() and not is_drawn
        return Draw(f"@draw {first.value.value}", *values) if is_fixed else None

    def _program(self, flat: Block) -> Program:
        program: Program = []
        for is_straight, group in itertools.groupby(flat, lambda x: isinstance(x, AssignAll)):
            if is_straight:
                changes = list(_changes_in(tuple(group)))
                used = ex.names_in(*(value for each in changes for value in each.values()))
                draws = [draw for name, draw in self._draws.items() if name in used]
                program.append(Piece(statements(changes, self.names | self.shared_names), draws))
                continue
            for loop in group:
                assert isinstance(loop, Repeat | While)
                times = loop.count if isinstance(loop, Repeat) else loop.condition.value
                program.append(Loop(times, self._program(loop.body)))
        return program


def _changes_in(flat: Block) -> Iterator[NewValues]:
    return (each.values for each in walk(flat) if isinstance(each, AssignAll))
