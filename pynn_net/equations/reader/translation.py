"""A plain model's expressions and statements as ours, with the meaning of NESTML's C++.

That C++ is printed without added brackets, so C++'s precedence holds and not the parser's.
"""

import itertools
import math
from collections import ChainMap
from collections.abc import Callable
from functools import reduce

from pynestml.meta_model.ast_expression import ASTExpression
from pynestml.meta_model.ast_simple_expression import ASTSimpleExpression

from pynn_net.equations import expressions as ex
from pynn_net.equations.expressions import Expression, Type, apply, constant, converted, variable
from pynn_net.equations.reader import Mistake, Node, Unsupported, line_of
from pynn_net.equations.statements import (
    DELIVERED,
    Assign,
    Block,
    Emit,
    If,
    Integrate,
    Statement,
    While,
    outcome,
    walk,
)

Scope = ChainMap[str, Expression]

_PRECEDENCE = {"or": 0, "and": 1, **dict.fromkeys(ex.COMPARISONS, 2), "+": 3, "-": 3}
_PRECEDENCE |= {"*": 4, "/": 4, "%": 4}
_FUNCTIONS = {name: name for name in (*ex.LIBRARY_FUNCTIONS, "abs", "ceil", "floor", "min", "max")}
_FUNCTIONS |= {"ln": "log", "pow": "pow"}
DELTA = variable("@delta")  # the whole of a kernel that is `delta(t)`
_RESULT, _RETURNED = "@result", variable("@returned", "boolean")


def name_of(node: Node) -> str:
    """A variable's name as NEST knows it: ``z'`` is ``z__d``."""
    return node.get_complete_name().replace("'", "__d").replace("$", "__DOLLAR")


def type_of(data_type: Node) -> Type:
    if data_type.is_string or data_type.is_void:
        raise Mistake(data_type, "a value must be a number or a boolean.")
    return "integer" if data_type.is_integer else "boolean" if data_type.is_boolean else "real"


class Translator:
    """Turns NESTML's nodes into expressions. A ``scope`` has the values of the known names."""

    def __init__(self, functions: list[Node], is_rule: bool) -> None:
        self._functions = {function.get_name(): function for function in functions}
        self._is_rule = is_rule
        self._numbers = itertools.count()
        self._callers: list[str] = []
        self.globals: Scope = ChainMap({"e": constant(math.e), "pi": constant(math.pi)})
        self.integrated: tuple[str, ...] = ()
        self.may_deliver = False
        self.knows_timestep = not is_rule  # NESTML gives a rule the time since its last spike
        self.convolve: Callable[[str, str], Expression]  # of a kernel's name and a port's

    def expression(self, node: Node, scope: Scope) -> Expression:
        if not isinstance(node, ASTExpression):
            return self._atom(node, scope)
        if node.is_ternary_operator():
            condition = self.condition(node.get_condition(), scope)
            choices = [self.expression(x, scope) for x in (node.get_if_true(), node.get_if_not())]
            if choices[0].type != choices[1].type:
                choices = [converted(choice, "real") for choice in choices]
            return apply("select", condition, *choices)
        if _only_changes_the_unit(node):
            return self.expression(node.get_lhs(), scope)
        if node.is_compound_expression():
            is_power = _operator(node) == "**"
            return (
                self._power(node, scope) if is_power else _by_precedence(self._chain(node, scope))
            )
        if node.is_logical_not:
            return apply("not", self.condition(node.get_expression(), scope))
        inner = self.expression(node.get_expression(), scope)
        sign = str(node.get_unary_operator() or "+").strip()
        if sign == "~":
            raise Unsupported(node, "the operator ~")
        return apply("negate", _number(inner)) if sign == "-" else inner

    def condition(self, node: Node, scope: Scope) -> Expression:
        return converted(self.expression(node, scope), "boolean")

    def _chain(self, node: Node, scope: Scope) -> list[Node]:
        """Values, and between them the nodes of their operators, as they stand in the text."""
        if isinstance(node, ASTExpression) and node.is_ternary_operator():
            raise Unsupported(node, "?: without brackets inside another expression")
        is_binary = isinstance(node, ASTExpression) and node.is_compound_expression()
        if not is_binary or _operator(node) == "**":
            return [self.expression(node, scope)]
        if _operator(node) not in _PRECEDENCE:
            raise Unsupported(node, f"the operator {_operator(node)}")
        left, right = self._chain(node.get_lhs(), scope), self._chain(node.get_rhs(), scope)
        if _operator(node) == "/" and _literal(node.get_rhs()) is not None:
            right = [converted(right[0], "real")]
        return [*left, node, *right]

    def _power(self, node: Node, scope: Scope) -> Expression:
        base = _number(self.expression(node.get_lhs(), scope))
        exponent = _literal(node.get_rhs())
        if exponent not in range(5):
            return apply("pow", base, _number(self.expression(node.get_rhs(), scope)))
        if any(part.operation == "normal" for part in ex.parts([base])):
            raise Unsupported(node, "a power of a random number")  # stock draws for each factor
        factors = [base] * int(exponent or 0) or [constant(1.0)]
        return reduce(lambda product, factor: apply("*", product, factor), factors)

    def _atom(self, node: Node, scope: Scope) -> Expression:
        if node.is_function_call():
            return self._call(node.get_function_call(), scope)
        if node.is_boolean_true or node.is_boolean_false:
            return constant(bool(node.is_boolean_true))
        if node.is_inf_literal:
            return constant(math.inf)
        if node.is_numeric_literal():
            if isinstance(number := node.get_numeric_literal(), int) and number > 2**53:
                raise Mistake(node, "an integer is above 2**53. Write it with a decimal point.")
            return constant(number)
        name = name_of(node.get_variable())
        if name not in scope:
            raise Unsupported(node, f"`{name}` at this place")
        return scope[name]

    def _call(self, call: Node, scope: Scope) -> Expression:
        name = call.get_name()
        if name == "resolution" or (name == "timestep" and self.knows_timestep):
            return ex.RESOLUTION
        is_draw = name == "random_normal" and not self._is_rule and not self._callers
        if not is_draw and name not in (*self._functions, *_FUNCTIONS, "steps", "clip"):
            if name == "convolve":
                return self.convolve(*(name_of(each.get_variable()) for each in call.get_args()))
            if name == "delta" and str(call.get_args()[0]).strip() == "t":
                return DELTA
            raise Unsupported(call, f"{name}()" + " in a rule" * self._is_rule)
        arguments = [self.expression(argument, scope) for argument in call.get_args()]
        if name in self._functions:
            return self._inlined(self._functions[name], arguments)
        arguments = [_number(argument) for argument in arguments]
        if is_draw:  # numbered, so that two draws are never taken for one
            return Expression("normal", tuple(arguments), "real", next(self._numbers))
        if name == "steps":
            return ex.in_steps(*arguments)
        if name == "clip":
            return apply("min", arguments[2], apply("max", arguments[1], arguments[0]))
        return apply(_FUNCTIONS[name], *arguments)

    def _inlined(self, function: Node, arguments: list[Expression]) -> Expression:
        if function.get_name() in self._callers:
            raise Unsupported(function, "a function that calls itself")
        if not function.has_return_type():
            raise Unsupported(function, "a function without a result")
        result = variable(_RESULT, type_of(function.get_return_type()))
        scope = self.globals.new_child({_RESULT: result})
        known = {_RESULT: converted(constant(0), result.type), _RETURNED.value: ex.FALSE}
        for parameter, argument in zip(function.get_parameters(), arguments, strict=True):
            local = self._declare(parameter.get_name(), parameter.get_data_type(), scope)
            known[local.value] = converted(argument, local.type)
        self._callers.append(function.get_name())
        try:
            body = self.block(function, scope)
        finally:
            self._callers.pop()
        for each in walk(body):
            is_local = isinstance(each, Assign) and each.target.value.startswith("@")
            if not is_local and not isinstance(each, If):
                raise Unsupported(function, "a function with a loop or an effect")
        return outcome(body, known)[_RESULT]

    def _declare(self, name: str, data_type: Node, scope: Scope) -> Expression:
        scope[name] = variable(f"@local{next(self._numbers)}", type_of(data_type))
        return scope[name]

    def block(self, owner: Node, scope: Scope) -> Block:
        scope = scope.new_child()
        nodes = owner.get_stmts_body().get_stmts()
        return tuple(statement for node in nodes for statement in self._statements(node, scope))

    def _statements(self, node: Node, scope: Scope) -> list[Statement]:
        if not node.is_small_stmt():
            return [self._compound(node.compound_stmt, scope)]
        node = node.small_stmt
        if node.is_assignment():
            return [self._assignment(node.get_assignment(), scope)]
        if node.is_function_call():
            return [self._command(node.get_function_call(), scope)]
        if node.is_return_stmt():
            if _RESULT not in scope or not node.get_return_stmt().has_expression():
                raise Unsupported(node, "return without a value")
            value = self.expression(node.get_return_stmt().get_expression(), scope)
            result = Assign(scope[_RESULT], converted(value, scope[_RESULT].type))
            return [If(apply("not", _RETURNED), (result, Assign(_RETURNED, ex.TRUE)))]
        declaration, statements = node.get_declaration(), []
        if not declaration.has_expression():
            raise Mistake(node, "a local variable needs a first value. Add `= 0`.")
        for each in declaration.get_variables():
            value = self.expression(declaration.get_expression(), scope)
            local = self._declare(name_of(each), declaration.get_data_type(), scope)
            statements.append(Assign(local, converted(value, local.type), line_of(node)))
        return list(statements)

    def _compound(self, node: Node, scope: Scope) -> Statement:
        if node.is_for_stmt():
            raise Unsupported(node, "a for loop")
        if node.is_while_stmt():
            if self._is_rule:
                raise Unsupported(node, "a while loop in a rule")
            loop = node.get_while_stmt()
            condition = self.condition(loop.get_condition(), scope)
            return While(condition, self.block(loop, scope), line_of(loop))
        branch = node.get_if_stmt()
        rest = self.block(branch.get_else_clause(), scope) if branch.has_else_clause() else ()
        for clause in reversed([branch.get_if_clause(), *branch.get_elif_clauses()]):
            condition = self.condition(clause.get_condition(), scope)
            rest = (If(condition, self.block(clause, scope), rest, line_of(clause)),)
        return rest[0]

    def _assignment(self, node: Node, scope: Scope) -> Assign:
        target = scope.get(name_of(node.get_variable()))
        if target is None or target.operation != "variable":
            raise Unsupported(node, f"an assignment to `{name_of(node.get_variable())}`")
        if node.is_compound_integer_quotient:
            raise Unsupported(node, "the operator //=")
        value = self.expression(node.get_expression(), scope)
        flags = [getattr(node, f"is_compound_{x}") for x in ("sum", "minus", "product", "quotient")]
        for operator in itertools.compress("+-*/", flags):
            value = _arithmetic(operator, target, value, node)
        return Assign(target, converted(value, target.type), line_of(node))

    def _command(self, call: Node, scope: Scope) -> Statement:
        name, arguments = call.get_name(), call.get_args()
        if name == "integrate_odes":
            names = tuple(str(argument).strip() for argument in arguments)
            if not set(names) <= set(self.integrated):
                raise Unsupported(call, "integrate_odes() of a variable that has no equation")
            derivatives = (x for x in self.integrated if "__d" in x)  # go with their variable
            names += tuple(x for x in derivatives if x.partition("__d")[0] in names)
            return Integrate(names or self.integrated)
        if name != "emit_spike":
            raise Unsupported(call, f"{name}() as a statement")
        if not self._is_rule:
            return Emit()
        if not self.may_deliver:
            raise Mistake(call, "in a rule, only onReceive(pre_spikes) may emit a spike.")
        weight = self.expression(arguments[0], scope) if arguments else constant(1.0)
        return Assign(variable(DELIVERED), converted(weight, "real"), line_of(call))


def _only_changes_the_unit(node: Node) -> bool:
    """Whether a node only multiplies or divides by a unit, as ``t / (1 ms)`` does."""
    factor = node.get_rhs()
    literal = factor.get_expression() if isinstance(factor, ASTExpression) else None
    return isinstance(literal, ASTSimpleExpression) and literal.is_numeric_literal_with_unit()


def _operator(node: Node) -> str:
    return str(node.get_binary_operator()).strip().replace("<>", "!=")


def _literal(node: Node) -> float | None:
    is_literal = not isinstance(node, ASTExpression) and node.is_numeric_literal()
    return node.get_numeric_literal() if is_literal else None


def _number(value: Expression) -> Expression:
    return converted(value, "integer") if value.type == "boolean" else value


def _by_precedence(chain: list[Node]) -> Expression:
    if len(chain) == 1:
        return chain[0]
    levels = {place: _PRECEDENCE[_operator(chain[place])] for place in range(1, len(chain), 2)}
    place = min(reversed(levels), key=levels.__getitem__)
    node, operator = chain[place], _operator(chain[place])
    if operator in ex.COMPARISONS and list(levels.values()).count(levels[place]) > 1:
        raise Unsupported(node, "two comparisons in a row")
    left, right = _by_precedence(chain[:place]), _by_precedence(chain[place + 1 :])
    if operator in ("and", "or"):
        return apply(operator, converted(left, "boolean"), converted(right, "boolean"))
    return _arithmetic(operator, left, right, node)


def _arithmetic(operator: str, left: Expression, right: Expression, node: Node) -> Expression:
    left, right = _number(left), _number(right)
    are_integers = left.type == right.type == "integer"
    if operator == "%":
        if not are_integers:
            raise Unsupported(node, "% of real numbers")
        return apply("fmod", left, right)
    result = apply(operator, left, right)
    return apply("trunc", result) if operator == "/" and are_integers else result
