"""The lines of a file that NESTML 9.0.1, used as it comes, computes otherwise than we do."""

import re
from collections.abc import Iterator

from pynn_net.equations import expressions as ex
from pynn_net.equations.definition import Definition, Remark
from pynn_net.equations.reading import without_comments
from pynn_net.equations.statements import Assign, walk

_DIGITS_THAT_IT_KEEPS = 9
_DECIMAL = re.compile(r"(?<![\w.])\d*\.\d+")
_CURRENT_PORT = re.compile(r"\s*(\w+)\s+(?!pA\b|real\b)(\S.*?)\s*<-\s*continuous")
_ARGUMENT_E = re.compile(r"\s*function\s.*[(,]\s*e\s")


def differences(definition: Definition) -> list[Remark]:
    return sorted({*_of_units(definition), *_of_equations(definition), *_of_the_text(definition)})


def _of_units(definition: Definition) -> Iterator[Remark]:
    lines = definition.source.split("\n")
    for line, text in definition.unit_conversions:
        if not _CURRENT_PORT.match(lines[line - 1]):  # which gets a remark of its own
            yield Remark(line, f"{text} needs a factor between two units, which it may leave out")
    for each in (definition.parameters | definition.state).values():
        if each.scale != 1:
            held = f"the export's values of it are {each.scale:g} times those in {each.unit}"
            yield Remark(each.line, f"it may convert {each.name} once too often, and {held}")


def _of_equations(definition: Definition) -> Iterator[Remark]:
    if remark := definition.stock_objection:
        yield Remark(remark.line, f"it does not compile {remark.text}")
    if remark := definition.need_of_solver:
        if definition.has_varying_coefficients:
            yield Remark(remark.line, "it may take coefficients that change for fixed ones")
        if definition.is_rule:
            yield Remark(remark.line, "it solves this with the rule's default parameters")
        if solver := definition.solver:
            yield Remark(remark.line, f"it takes an adaptive solver, and not {solver.method}")
    blocks = (definition.update, definition.on_condition, *definition.on_receive.values())
    values = [(x.line, x.value) for y in blocks for x in walk(y) if isinstance(x, Assign)]
    declared = definition.parameters | definition.internals | definition.state
    for line, value in values + [(each.line, each.start) for each in declared.values()]:
        if any(map(_overflows, ex.parts([value]))):
            yield Remark(line, "a product of whole numbers overflows in its 32 bits")


def _overflows(part: ex.Expression) -> bool:
    is_of_literals = part.operation == "*" and part.type == "integer" and not ex.names_in(part)
    return is_of_literals and abs(ex.evaluate(part, {})) >= 2**31


def _of_the_text(definition: Definition) -> Iterator[Remark]:
    settable = {each.line for each in definition.parameters.values()}  # the export has the values
    for line, code in enumerate(without_comments(definition.source).split("\n"), 1):
        if not definition.is_rule and (port := _CURRENT_PORT.match(code)):
            yield Remark(line, f"it hands {port[1]} a number of pA, and takes that for {port[2]}")
        if _ARGUMENT_E.match(code):
            yield Remark(line, "it takes the argument e for Euler's number")
        for number in () if line in settable else _DECIMAL.findall(code):
            if len(number.replace(".", "").strip("0")) > _DIGITS_THAT_IT_KEEPS:
                yield Remark(line, f"it cuts {number} to {_DIGITS_THAT_IT_KEEPS} digits")
