"""``python generate.py MODELS OUT``: write a folder of NESTML models as one C++ header.

NESTML parses and checks the models, and the template beside this file prints them. This
is a program of its own because NESTML keeps global state and takes seconds to import.
"""

import re
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
from pynestml.cocos.co_cos_manager import CoCosManager
from pynestml.codegeneration.nest_unit_converter import NESTUnitConverter
from pynestml.frontend.pynestml_frontend import configure_front_end, get_parsed_models
from pynestml.meta_model.ast_expression import ASTExpression
from pynestml.symbols.predefined_units import PredefinedUnits
from pynestml.symbols.symbol import SymbolKind
from pynestml.utils.logger import Logger

Node = Any  # NESTML's syntax tree has no type annotations

TYPES = {"integer": "int32_t", "boolean": "bool"}
SAME_IN_CPP = "abs ceil cos cosh erf erfc exp expm1 floor log10 pow round sin sinh tan tanh"
FUNCTIONS = {name: name for name in SAME_IN_CPP.split()} | {
    "ln": "log",
    "max": "larger",
    "min": "smaller",
}
OPERATORS_AS_CALLS = {"and": "both", "or": "either", "**": "pow"}


class UnsupportedError(Exception):
    """The model is valid NESTML, but uses something that this generator does not print."""


@dataclass
class Variable:
    name: str
    type: str
    value: str
    formula: str = ""


@dataclass
class Table:
    name: str
    argument: str
    body: str


def cpp_type(data_type: Node) -> str:
    return TYPES.get(str(data_type).strip(), "double")


def declared_type(variable: Node) -> str | None:
    symbol = variable.get_scope().resolve_to_symbol(variable.get_name(), SymbolKind.VARIABLE)
    return symbol and symbol.get_type_symbol().print_nestml_type()


def stored_as(variable: Node, value: str) -> str:
    """Lanes hold booleans and integers as doubles."""
    return f"choose( {value}, 1, 0 )" if declared_type(variable) == "boolean" else value


def names_in(expression: Node) -> set[str]:
    # NESTML's own get_variables() overlooks the arguments of some calls.
    return set(re.findall(r"\w+", str(expression)))


class Model:
    """One NESTML model as C++ snippets. Variables get a trailing underscore."""

    def __init__(self, tree: Node) -> None:
        self.name: str = tree.get_name()
        self.ports = [port.get_symbol_name() for port in tree.get_spike_input_ports()]
        self.is_rule = "post_spikes" in self.ports
        self._refuse_unsupported(tree)
        self._mask = ""
        self._inlines = {
            inline.get_variable_name(): inline
            for block in tree.get_equations_blocks()
            for inline in block.get_inline_expressions()
        }
        self._state_names = {symbol.get_symbol_name() for symbol in tree.get_state_symbols()}

        self.state = self._variables(tree.get_state_blocks())
        self.parameters = self._variables(tree.get_parameters_blocks())
        self.internals = [
            Variable(internal.name, internal.type, "0", formula=internal.value)
            for internal in self._variables(tree.get_internals_blocks())
        ]
        self.guards = [
            (self.expression(guard), " ".join(str(guard).split()))
            for guard in tree.get_parameter_invariants()
        ]
        self.tables = self._find_tables()
        lanes = "" if self.is_rule else "active"
        self.handlers = {port: "" for port in self.ports} | {
            block.get_port_name(): self._body(block, lanes)
            for block in tree.get_on_receive_blocks()
        }
        self.update = "\n".join(self._body(block, lanes) for block in tree.get_update_blocks())
        self.current_port = (tree.get_continuous_input_port_names() or ["no_current"])[0]

    def _refuse_unsupported(self, tree: Node) -> None:
        found = {
            "differential equations or kernels": tree.get_equations() or tree.get_all_kernels(),
            "functions": tree.get_functions(),
            "onCondition blocks": tree.get_on_condition_blocks(),
            "vectors": tree.get_vector_symbols(),
            "an update block in a synapse": self.is_rule and tree.get_update_blocks(),
            "more than one continuous port": tree.get_continuous_input_ports()[1:],
        }
        for feature, uses in found.items():
            if uses:
                raise UnsupportedError(f"{self.name} uses {feature}")

    def _variables(self, blocks: list[Node]) -> list[Variable]:
        return [
            Variable(
                variable.get_name(),
                cpp_type(declaration.get_data_type()),
                self.expression(declaration.get_expression()),
            )
            for block in blocks
            for declaration in block.get_declarations()
            for variable in declaration.get_variables()
        ]

    def _find_tables(self) -> list[Table]:
        """Tabulate each inline with an exp or a power whose only variable is an integer inline."""
        tables = []
        for argument, index in self._inlines.items():
            if not self.is_rule or cpp_type(index.get_data_type()) != "int32_t":
                continue
            varying = (self._state_names | set(self._inlines) | {"t"}) - {argument}
            lines = []
            for name, inline in self._inlines.items():
                if name != argument and not names_in(inline.get_expression()) & varying:
                    varying.remove(name)
                    lines.append(define(name, self.expression(inline.get_expression())))
                    if re.search(r"\b(exp|pow)\(", lines[-1]):
                        tables.append(
                            Table(name, argument, "\n".join([*lines, f"return {name}_;"]))
                        )
        return tables

    def _with_inlines(self, statement: str, expression: Node) -> str:
        """Evaluate each inline once, just before a statement that needs it."""
        needed, lines = names_in(expression), [statement]
        tables = {table.name: table for table in self.tables}
        for name, inline in reversed(self._inlines.items()):
            if name not in needed:
                continue
            if name in tables:
                argument = tables[name].argument
                needed.add(argument)
                direct = f"[ this ]( int32_t n ) {{ return {name}_at( n ); }}"
                value = f"{name}_table.at( {argument}_, {direct} )"
            else:
                needed |= names_in(inline.get_expression())
                value = self.expression(inline.get_expression())
            lines.insert(0, define(name, value))
        return statement if len(lines) == 1 else braces("\n".join(lines))

    def _body(self, block: Node, mask: str) -> str:
        """Code runs on many instances at once, so a branch is assignments under a mask."""
        outer, self._mask = self._mask, mask
        code = "\n".join(self._statement(each) for each in block.get_stmts_body().get_stmts())
        self._mask = outer
        return code

    def _statement(self, node: Node) -> str:
        if node.is_small_stmt():
            return self._simple_statement(node.small_stmt)
        compound = node.compound_stmt
        if compound.is_for_stmt():
            raise UnsupportedError(f"{self.name} uses a for loop")
        if compound.is_while_stmt():
            keyword, clauses = "while", [compound.get_while_stmt()]
        else:
            branch = compound.get_if_stmt()
            keyword, clauses = "if", [branch.get_if_clause(), *branch.get_elif_clauses()]
        conditions = [self._without_inlines(clause.get_condition()) for clause in clauses]
        if keyword == "if" and branch.has_else_clause():
            clauses.append(branch.get_else_clause())
            conditions.append("true")

        taken, left = f"{self._mask}_in", f"{self._mask}_left"
        lines = [f"Mask {taken}, {left}( {self._mask or 'true'} );"]
        for condition, clause in zip(conditions, clauses, strict=True):
            lines.append(f"{keyword} ( any_of( {taken} = both( {left}, {condition} ) ) )")
            rest = f"{left} = {taken};" if keyword == "while" else f"{left} &= !{taken};"
            lines.append(braces(f"{rest}\n{self._body(clause, taken)}"))
        return braces("\n".join(lines))

    def _without_inlines(self, expression: Node) -> str:
        if names_in(expression) & set(self._inlines):
            raise UnsupportedError(f"{self.name} uses an inline outside an assignment")
        return self.expression(expression)

    def _simple_statement(self, node: Node) -> str:
        if node.is_declaration():
            declaration = node.get_declaration()
            value = self._without_inlines(declaration.get_expression())
            value = stored_as(declaration.get_variables()[0], value)
            names = (f"{each.get_name()}_ = {value}" for each in declaration.get_variables())
            return f"Lanes {', '.join(names)};"
        if node.is_function_call():
            return self._call(node.get_function_call()) + ";"
        assignment = node.get_assignment()
        operator = (
            "+" * assignment.is_compound_sum
            + "-" * assignment.is_compound_minus
            + "*" * assignment.is_compound_product
            + "/" * assignment.is_compound_quotient
        )
        variable, value = assignment.get_variable(), assignment.get_expression()
        target = f"{variable.get_name()}_"
        if self._mask:
            target = f"where( {self._mask}, {target} )"
        line = f"{target} {operator}= {stored_as(variable, self.expression(value))};"
        return self._with_inlines(line, value)

    def expression(self, node: Node) -> str:
        """C++ for an expression in NEST's units, which makes every unit a plain factor."""
        if not isinstance(node, ASTExpression):
            return self._atom(node)
        if node.is_compound_expression():
            left, right = self.expression(node.get_lhs()), self.expression(node.get_rhs())
            operator = str(node.get_binary_operator()).strip()
            if operator in OPERATORS_AS_CALLS:
                return f"{OPERATORS_AS_CALLS[operator]}( {left}, {right} )"
            if operator == "/":
                right = f"real( {right} )"
            return f"( {left} {operator.replace('<>', '!=')} {right} )"
        if node.is_ternary_operator():
            parts = (node.get_condition(), node.get_if_true(), node.get_if_not())
            return "choose( {}, {}, {} )".format(*map(self.expression, parts))
        prefix = "!" if node.is_logical_not else str(node.get_unary_operator() or "").strip()
        inner = self.expression(node.get_expression())
        return f"( {prefix}{inner} )" if prefix else inner

    def _atom(self, node: Node) -> str:
        if node.is_function_call():
            return self._call(node.get_function_call())
        if node.is_boolean_true or node.is_boolean_false:
            return "true" if node.is_boolean_true else "false"
        if node.is_inf_literal:
            return "INFINITY"
        if not node.is_numeric_literal():
            return self._name(node.get_variable())
        number = repr(node.get_numeric_literal())
        if node.is_numeric_literal_with_unit():
            return f"( {number} * {self._unit(str(node.unitType).strip())} )"
        return number

    def _unit(self, name: str) -> str:
        if not PredefinedUnits.is_unit(name):
            raise UnsupportedError(f"{self.name} uses the compound unit {name} in a number")
        return repr(float(NESTUnitConverter.get_factor(PredefinedUnits.get_unit(name).unit)))

    def _name(self, variable: Node) -> str:
        name = variable.get_name()
        if name == "t":
            if not self.is_rule:
                raise UnsupportedError(f"{self.name} uses the time t")
            return "( step * resolution )"
        if name in ("e", "pi"):
            return f"M_{name.upper()}"
        if declared_type(variable) is None:
            return self._unit(name)
        return f"( {name}_ != 0 )" if declared_type(variable) == "boolean" else f"{name}_"

    def _call(self, call: Node) -> str:
        name = call.get_name()
        arguments = ", ".join(self.expression(argument) for argument in call.get_args())
        if name == "resolution":
            return "resolution"
        if name == "steps":
            is_now = str(call.get_args()[0]).strip() == "t"
            return "step" if is_now else f"round( {arguments} / resolution )"
        if name == "random_normal" and not self.is_rule:
            return f"noise.normal( {self._mask}, {arguments} )"
        if name == "emit_spike":
            if self.is_rule and self._mask:
                raise UnsupportedError(f"{self.name} emits a spike only under a condition")
            return f"emit_spike( {arguments if self.is_rule else self._mask} )"
        if name not in FUNCTIONS:
            raise UnsupportedError(f"{self.name} calls {name}()")
        return f"{FUNCTIONS[name]}( {arguments} )"


def define(name: str, value: str) -> str:
    return f"const auto {name}_ = {value};"


def braces(code: str) -> str:
    return "{\n" + "".join(f"  {line}\n" for line in code.splitlines()) + "}"


def parse(folder: Path, scratch: Path) -> list[Node]:
    configure_front_end(str(folder), "none", str(scratch), module_name="tunedmodule")
    trees = get_parsed_models()
    for tree in trees:
        CoCosManager.check_cocos(tree)
    # NESTML logs what is wrong with a model, and raises nothing.
    if len(trees) < len(list(folder.glob("*.nestml"))) or any(map(Logger.has_errors, trees)):
        sys.exit("NESTML found errors in the models.")
    return sorted(trees, key=lambda tree: tree.get_name())


def main(folder: Path, header: Path) -> None:
    try:
        models = [Model(tree) for tree in parse(folder, header.parent)]
    except UnsupportedError as error:
        sys.exit(f"{error}, which the tuned build does not support.")
    (neuron,) = (model for model in models if not model.is_rule)
    source = Path(__file__).with_name("models.h.jinja2").read_text()
    template = jinja2.Template(source, trim_blocks=True, undefined=jinja2.StrictUndefined)
    rules = [model for model in models if model.is_rule]
    header.write_text(template.render(neuron=neuron, rules=rules))


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
