"""Expressions as C++ over lanes. Nothing of a file's own text reaches it, not even a name."""

import itertools
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import jinja2

from pynn_net.equations import expressions as ex
from pynn_net.equations.definition import Definition
from pynn_net.equations.expressions import Expression, names_in, parts

ALL_IN_USE = (
    "in_use"  # the mask that leaves out only the lanes without a neuron, which may be written
)
_OPERATORS = {name: name for name in (*"+-*/", *ex.COMPARISONS)} | {"and": "&&", "or": "||"}

COSTLY = {*ex.LIBRARY_FUNCTIONS, "pow"} - {"round"}
FUNCTIONS = {name: f"portable::{name}" for name in COSTLY}  # their names in the runtime


def render(template: str, **values: Any) -> str:
    source = Path(__file__).with_name(template).read_text(encoding="utf-8")
    options: dict[str, Any] = {"trim_blocks": True, "keep_trailing_newline": True}
    return jinja2.Template(source, undefined=jinja2.StrictUndefined, **options).render(values)


def fixed_parts(roots: Iterable[Expression], definition: Definition) -> list[Expression]:
    """The largest numbers in ``roots`` that follow from the parameters, and so need no redoing."""
    given = {*definition.parameters, ex.TICS_PER_STEP.value}

    def is_fixed(part: Expression) -> bool:
        is_drawn = any(each.operation == "normal" for each in parts([part]))
        is_number = part.type != "boolean" or not part.operands
        return is_number and not is_drawn and names_in(part) <= given

    found = parts(roots, stop=is_fixed)
    return [part for part in found if part.operation != "constant" and is_fixed(part)]


def read(place: str, type: ex.Type) -> str:
    """The C++ that reads a variable of some type. A boolean is kept as 0 or 1."""
    return f"( {place} != all< N >( 0 ) )" if type == "boolean" else place


def kept(value: Expression) -> Expression:
    return ex.converted(value, "real") if value.type == "boolean" else value


class Printer:
    """Prints expressions as C++. ``known`` has the code of variables and of finished parts."""

    def __init__(
        self, known: Mapping[Expression, str], functions: Mapping[str, str] = FUNCTIONS
    ) -> None:
        self.known = dict(known)
        self.tables: dict[Expression, tuple[Expression, str]] = {}  # argument, and a format
        self._functions, self._numbers = functions, itertools.count()

    def name(self, stem: str) -> str:
        return f"{stem}{next(self._numbers)}"

    def values(self, roots: list[Expression], mask: str = "") -> tuple[list[str], list[str]]:
        """Lines that work out each part once, and the names of the results."""
        lines: list[str] = []
        names: dict[Expression, str] = {}

        def work_out(root: Expression) -> str:
            for part in parts(
                [root], stop=lambda x: x in self.known or x in self.tables or x in names
            ):
                if part in names:
                    continue
                if part in self.tables:
                    argument, lookup = self.tables[part]
                    code = lookup.format(work_out(argument))
                else:
                    code = self.known.get(part) or self._code(part, names, mask)
                names[part] = self.name("x")
                lines.append(f"const auto {names[part]} = {code};")
            return names[root]

        return lines, [work_out(root) for root in roots]

    def assignments(self, changes: Mapping[str, Expression], mask: str = "") -> list[str]:
        """Lines that make all changes at once: no place is written before every value is known."""
        lines, results = self.values([kept(value) for value in changes.values()], mask)
        for place, result in zip(changes, results, strict=True):
            is_masked = mask not in ("", ALL_IN_USE)
            lines.append(
                f"{place} = {f'select( {mask}, {result}, {place} )' if is_masked else result};"
            )
        return lines

    def _code(self, part: Expression, names: Mapping[Expression, str], mask: str) -> str:
        operation, operands = part.operation, [names[operand] for operand in part.operands]
        if operation == "constant":
            number = float(part.value)
            literal = repr(number) if math.isfinite(number) else "INFINITY"
            return read(f"all< N >( {literal} )", part.type)
        if operation in _OPERATORS:
            return f" {_OPERATORS[operation]} ".join(operands)
        if operation in ("real", "not"):
            return "!" * (operation == "not") + operands[0]
        if operation == "normal":
            return f"noise->normal( {mask}, {', '.join(operands)} )"
        assert operands, f"{part.value} has no place"
        return f"{self._functions.get(operation, operation)}( {', '.join(operands)} )"
