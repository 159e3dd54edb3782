"""The tuned C++ of a neuron. A branch runs as assignments under a mask of lanes."""

import dataclasses
from collections.abc import Iterator

from pynn_net.codegen.printing import (
    ALL_IN_USE,
    Printer,
    fixed_parts,
    read,
    render,
)
from pynn_net.equations import expressions as ex
from pynn_net.equations import qif
from pynn_net.equations.definition import Definition
from pynn_net.equations.expressions import Expression, substitute, variable
from pynn_net.equations.integers import FAULT, with_checks
from pynn_net.equations.statements import Assign, Block, Emit, If, Integrate, While, walk

LOWEST_V = "@lowest_v"  # kept for a QIF neuron, whose step goes wrong if v is very low


def variable_numbers(neuron: Definition) -> dict[str, int]:
    """What the runtime calls each variable. The current is state too: it acts a step later."""
    names = (*neuron.state, *_hidden_state(neuron), *sorted(neuron.parameters))
    return {name: number for number, name in enumerate(names)}


def _hidden_state(neuron: Definition) -> tuple[str, ...]:
    return (*neuron.current_ports, LOWEST_V) if qif.steps_v(neuron) else neuron.current_ports


def _watch_of_v(neuron: Definition) -> Block:
    if not qif.steps_v(neuron):
        return ()
    lowest = variable(LOWEST_V)
    return (Assign(lowest, ex.apply("min", lowest, neuron.state["v"].symbol)),)


def neuron_code(neuron: Definition) -> str:
    return _NeuronPrinter(neuron).code()


class _NeuronPrinter:
    def __init__(self, neuron: Definition) -> None:
        self._neuron = neuron = dataclasses.replace(
            neuron,
            update=_watch_of_v(neuron) + with_checks(neuron.update, neuron),
            on_condition=with_checks(neuron.on_condition, neuron),
            on_receive={port: with_checks(x, neuron) for port, x in neuron.on_receive.items()},
        )
        self._internals = neuron.internals_by_parameters | {ex.ELAPSED.value: ex.RESOLUTION}
        self._places = {name: f"values[ {i} ]" for name, i in variable_numbers(neuron).items()}
        everything = neuron.update + neuron.on_condition + sum(neuron.on_receive.values(), ())
        targets = [each.target for each in walk(everything) if isinstance(each, Assign)]
        self._locals = [x for x in dict.fromkeys(targets) if x.value not in (*self._places, FAULT)]
        symbols = [each.symbol for each in (neuron.state | neuron.parameters).values()]
        symbols += map(variable, _hidden_state(neuron))
        self._count = len(self._places)
        self._places |= {each.value: f"locals[ {i} ]" for i, each in enumerate(self._locals)}
        known = {x: read(self._places[x.value], x.type) for x in (*symbols, *self._locals)}
        self._calibrator = Printer(known | {ex.TICS_PER_STEP: "tics_per_step"})

        roots = [value for statement in walk(everything) for value in self._values_in(statement)]
        fixed = [part for part in fixed_parts(roots, neuron) if part not in known]
        self._fixed = {f"values[ {self._count + i} ]": part for i, part in enumerate(fixed)}
        known |= {part: place for place, part in self._fixed.items()} | {ex.STEP: "step"}
        for port in neuron.spike_ports:
            # NESTML hands an inhibitory port the magnitude of its weights.
            known[variable(port.name)] = (
                "negate( sum )" if port.qualifier == "inhibitory" else "sum"
            )
        self._printer = Printer(known)

    def code(self) -> str:
        neuron = self._neuron
        ports, used = [port.name for port in neuron.spike_ports], ex.names_in(*self._fixed.values())
        return render(
            "neuron.cpp.jinja2",
            calibrated_from=[x for name, x in variable_numbers(neuron).items() if name in used],
            variable_count=self._count + len(self._fixed),
            local_count=len(self._locals),
            port_count=len(ports),
            draws_noise=neuron.draws_noise,
            calibrate=self._calibrator.assignments(self._fixed),
            update=self._block(neuron.update, ALL_IN_USE),
            handlers={
                ports.index(x): self._block(y, "active") for x, y in neuron.on_receive.items()
            },
            on_condition=self._block(neuron.on_condition, ALL_IN_USE),
            currents=[self._places[name] for name in neuron.current_ports],
        )

    def _values_in(self, statement: object) -> list[Expression]:
        values = []
        if isinstance(statement, Assign):
            values = [statement.value]
        elif isinstance(statement, If | While):
            values = [statement.condition]
        elif isinstance(statement, Integrate):
            values = [self._neuron.solution[name] for name in statement.names]
        return [substitute(value, self._internals) for value in values]

    def _block(self, block: Block, mask: str) -> list[str]:
        return [line for statement in block for line in self._statement(statement, mask)]

    def _statement(self, statement: object, mask: str) -> Iterator[str]:
        printer, values = self._printer, self._values_in(statement)
        if isinstance(statement, Emit):
            yield f"spikes = select( {mask}, spikes + all< N >( 1 ), spikes );"
        elif isinstance(statement, Assign) and statement.target.value == FAULT:
            yield f'stop_for_integer( {statement.value.value:.0f}, "the neuron" );'
        elif isinstance(statement, Assign | Integrate):
            names = [statement.target.value] if isinstance(statement, Assign) else statement.names
            places = [self._places[name] for name in names]
            yield from printer.assignments(dict(zip(places, values, strict=True)), mask)
        elif isinstance(statement, If):
            lines, (condition,) = printer.values(values, mask)
            yield from lines
            for test, block in (
                (condition, statement.then),
                (f"!{condition}", statement.otherwise),
            ):
                if block:
                    lanes = printer.name("lanes")
                    yield f"if ( const auto {lanes} = {mask} && {test}; any( {lanes} ) )"
                    yield from _braces(self._block(block, lanes))
        elif isinstance(statement, While):
            lanes, passes = printer.name("lanes"), printer.name("passes")
            lines, (condition,) = printer.values(values, lanes)
            lines.append(f"{lanes} = {lanes} && {condition};")
            body = self._block(statement.body, lanes)
            yield f"auto {lanes} = {mask};"
            # The first pass needs no test, which in a loop that redraws no processor could predict.
            yield from _braces(lines + body)
            yield f"for ( int32_t {passes} = 0;; count_pass( {passes} ) )"
            yield from _braces([*lines, f"if ( not any( {lanes} ) ) break;", *body])


def _braces(lines: list[str]) -> list[str]:
    return ["{", *(f"  {line}" for line in lines), "}"]
