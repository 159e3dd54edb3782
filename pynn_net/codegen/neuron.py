"""The tuned C++ of a neuron. A branch runs as assignments under a mask of lanes."""

from collections.abc import Iterator
from typing import Any

from pynn_net.codegen.printing import (
    ALL_IN_USE,
    COSTLY,
    Printer,
    fixed_parts,
    kept,
    read,
    render,
)
from pynn_net.codegen.step import all_state, inline_formulas, step_of
from pynn_net.equations import expressions as ex
from pynn_net.equations.definition import Definition
from pynn_net.equations.expressions import Expression, substitute, variable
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
    expressions_in,
    walk,
)


def variable_numbers(neuron: Definition) -> dict[str, int]:
    """What the runtime calls each variable."""
    names = (*all_state(neuron), *sorted(neuron.parameters), *neuron.recordable_inlines)
    return {name: number for number, name in enumerate(names)}


def neuron_code(neuron: Definition) -> str:
    return _NeuronPrinter(neuron).code()


class _NeuronPrinter:
    def __init__(self, neuron: Definition) -> None:
        self._neuron = neuron
        self._keep_current, self._update, self._on_receive, self._on_condition = step_of(neuron)
        self._inlines = list(inline_formulas(neuron).values())
        everything = self._update + self._on_condition + sum(self._on_receive.values(), ())

        self._places = {name: f"state[ {i} ]" for i, name in enumerate(all_state(neuron))}
        assigned = _assigned_in(everything)
        self._locals = [x for x in assigned if x.value not in (*self._places, FAULT)]
        self._places |= {each.value: f"locals[ {i} ]" for i, each in enumerate(self._locals)}
        symbols = {name: variable(name) for name in self._places}
        symbols |= {x.value: x for x in (*self._locals, *(x.symbol for x in neuron.state.values()))}
        known = {x: read(self._places[name], x.type) for name, x in symbols.items()}

        roots = [*map(self._of_parameters, expressions_in(everything)), *self._inlines]
        self._constants = self._constants_in(roots)
        known |= {x: read(f"constants[ {i} ]", x.type) for i, x in enumerate(self._constants)}
        for number, port in enumerate(neuron.spike_ports):
            # NESTML hands an inhibitory port the magnitude of its weights.
            total = f"sums[ {number} ]"
            is_negated = port.qualifier == "inhibitory"
            known[variable(port.name)] = f"negate( {total} )" if is_negated else total
        self._printer = Printer(known | {ex.STEP: "step"})

    def code(self) -> str:
        neuron, ports = self._neuron, [port.name for port in self._neuron.spike_ports]
        read_anywhere = ex.names_in(*expressions_in(self._update + self._on_condition))
        for port, block in self._on_receive.items():
            read_anywhere |= ex.names_in(*expressions_in(block)) - {port}
        handlers = {ports.index(x): self._block(y, "active") for x, y in self._on_receive.items()}
        return render(
            "neuron.cpp.jinja2",
            state_count=len(all_state(neuron)),
            parameter_count=len(neuron.parameters),
            derived=list(map(self._derived, range(len(neuron.parameters), len(self._constants)))),
            inlines=[_returning(value, self._printer) for value in self._inlines],
            local_count=len(self._locals),
            port_count=len(ports),
            ports_read_anywhere=[i for i, port in enumerate(ports) if port in read_anywhere],
            draws_noise=neuron.draws_noise,
            runs_a_step_behind=neuron.runs_a_step_behind,
            keep_current=self._block(self._keep_current, ALL_IN_USE),
            update=self._block(self._update, ALL_IN_USE),
            handlers=handlers,
            on_condition=self._block(self._on_condition, ALL_IN_USE),
            currents=[self._places[name] for name in neuron.current_ports],
        )

    def _of_parameters(self, value: Expression) -> Expression:
        return substitute(value, self._neuron.internals_by_parameters)

    def _constants_in(self, roots: list[Expression]) -> list[Expression]:
        """The parameters, and then what follows from them, each after those that it needs.

        A costly part stands alone, so that a drive that changes in every step does not redo it.
        """
        parameters = [each.symbol for _, each in sorted(self._neuron.parameters.items())]
        fixed = fixed_parts(roots, self._neuron)
        derived = [x for x in ex.parts(fixed) if x in fixed or x.operation in COSTLY]
        return list(dict.fromkeys([*parameters, *derived]))

    def _derived(self, number: int) -> dict[str, Any]:
        earlier, value = self._constants[:number], self._constants[number]
        known = {x: read(f"constants[ {i} ]", x.type) for i, x in enumerate(earlier)}
        used = ex.parts([value], stop=known.__contains__)
        printer = Printer(known | {ex.TICS_PER_STEP: "tics_per_step"})
        inputs = [i for i, each in enumerate(earlier) if each in used]
        return {"inputs": inputs, "lines": _returning(value, printer)}

    def _block(self, block: Block, mask: str) -> list[str]:
        return [line for statement in block for line in self._statement(statement, mask)]

    def _statement(self, statement: Statement, mask: str) -> Iterator[str]:
        printer = self._printer
        if isinstance(statement, Emit):
            yield f"spikes = select( {mask}, spikes + all< N >( 1 ), spikes );"
        elif isinstance(statement, Assign) and statement.target.value == FAULT:
            yield f'stop_for_integer( {statement.value.value:.0f}, "the neuron" );'
        elif isinstance(statement, Assign):
            yield from self._assignments({statement.target.value: statement.value}, mask)
        elif isinstance(statement, AssignAll):
            yield from self._assignments(statement.values, mask)
        elif isinstance(statement, Repeat):
            yield f"for ( int32_t substep = 0; substep < {statement.count}; ++substep )"
            yield from _braces(self._block(statement.body, mask))
        elif isinstance(statement, If):
            lines, (holds,) = printer.values([self._of_parameters(statement.condition)], mask)
            yield from lines
            for test, block in ((holds, statement.then), (f"!{holds}", statement.otherwise)):
                if block:
                    lanes = printer.name("lanes")
                    yield f"if ( const auto {lanes} = {mask} && {test}; any( {lanes} ) )"
                    yield from _braces(self._block(block, lanes))
        elif isinstance(statement, While):
            lanes, passes = printer.name("lanes"), printer.name("passes")
            lines, (holds,) = printer.values([self._of_parameters(statement.condition)], lanes)
            lines.append(f"{lanes} = {lanes} && {holds};")
            body = self._block(statement.body, lanes)
            yield f"auto {lanes} = {mask};"
            # The first pass needs no test, which in a loop that redraws no processor could predict.
            yield from _braces(lines + body)
            yield f"for ( int32_t {passes} = 0;; count_pass( {passes} ) )"
            yield from _braces([*lines, f"if ( not any( {lanes} ) ) break;", *body])

    def _assignments(self, values: dict[str, Expression], mask: str) -> list[str]:
        changes = {self._places[name]: self._of_parameters(x) for name, x in values.items()}
        return self._printer.assignments(changes, mask)


def _assigned_in(block: Block) -> list[Expression]:
    found: list[Expression] = []
    for statement in walk(block):
        if isinstance(statement, Assign):
            found.append(statement.target)
        elif isinstance(statement, AssignAll):
            found += map(variable, statement.values)
    return list(dict.fromkeys(found))


def _returning(value: Expression, printer: Printer) -> list[str]:
    lines, (result,) = printer.values([kept(value)])
    return [*lines, f"return {result};"]


def _braces(lines: list[str]) -> list[str]:
    return ["{", *(f"  {line}" for line in lines), "}"]
