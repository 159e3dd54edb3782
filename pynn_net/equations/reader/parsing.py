"""NESTML's own parser and checks, and ours for valid code that NESTML 9 would get wrong."""

import functools
import itertools
import math
import re
import tempfile
import traceback
from pathlib import Path

from pynestml.cocos.co_cos_manager import CoCosManager
from pynestml.frontend.pynestml_frontend import init_predefined
from pynestml.meta_model.ast_expression import ASTExpression
from pynestml.meta_model.ast_expression_node import ASTExpressionNode
from pynestml.meta_model.ast_node import ASTNode
from pynestml.utils.logger import Logger, LoggingLevel
from pynestml.utils.model_parser import ModelParser

from pynn_net.equations.reader import Mistake, Node, descendants, line_of
from pynn_net.equations.reading import without_comments

_LONGEST_CAUSE = 200
_HEADING = re.compile(
    r"\s*(parameters|internals|state|equations|input|output|update|function|onReceive|onCondition"
    r"|if|elif|else|while|for)\b"
)


def parse(text: str) -> Node:
    """The checked syntax tree of a file's one model."""
    code = without_comments(text)
    if len(headings := list(re.finditer(r"^[ \t]*model\s+[\w$]+[ \t]*:", code, re.M))) != 1:
        line = code.count("\n", 0, headings[1].start()) + 1 if headings else 0
        raise Mistake(line, "a file holds one model, which starts with `model NAME:`.")
    _predefine()
    Logger.init_logger(LoggingLevel.NO)
    Logger.set_current_node(None)
    try:
        with tempfile.NamedTemporaryFile("w", suffix=".nestml") as file:
            Path(file.name).write_text(code)
            unit = ModelParser.parse_file(file.name)
        if unit:
            CoCosManager.check_cocos(unit.get_model_list()[0])
    except RecursionError:
        raise
    except Exception as error:
        _raise_logged_error(code)
        cause = f"NESTML fails on this ({type(error).__name__}: {error})"
        raise Mistake(_node_at_fault(error), _sentence(cause)) from None
    _raise_logged_error(code)
    (tree,) = unit.get_model_list()
    _refuse_traps(tree)
    return tree


@functools.cache
def _predefine() -> None:
    init_predefined()


def _raise_logged_error(code: str) -> None:
    """NESTML logs what is wrong with a model, and raises nothing."""
    errors = [
        (position.get_start_line() if position else 0, str(message))
        for _, _, level, _, position, message in Logger.log.values()
        if level == LoggingLevel.ERROR
    ]
    if not errors:
        return
    # One unknown name also brings complaints about the type of all that holds it.
    line, cause = min(
        errors, key=lambda error: ("defined" not in error[1], not 0 < error[0] < 10**9, error[0])
    )
    if cause.startswith(("Error occurred during parsing", "Error occurred during lexing")):
        raise _syntax_error(code.splitlines(), _syntax_error_line(code) or line)
    raise Mistake(line if 0 < line < 10**9 else 0, _sentence(cause))


def _syntax_error(lines: list[str], line: int) -> Mistake:
    """The parser notices an open bracket or a missing colon only on a later line."""
    depths = list(itertools.accumulate(each.count("(") - each.count(")") for each in lines))
    if depths[-1] > 0:
        opened = 1 + max(number for number, depth in enumerate([0, *depths]) if depth <= 0)
        return Mistake(opened, "a bracket is not closed.")
    for number, text in enumerate(lines[:line], 1):
        if _HEADING.match(text) and depths[number - 1] == 0 and not text.endswith((":", "\\")):
            return Mistake(number, "the line must end in a colon.")
    shown = f"{lines[line - 1].strip():.80}"
    return Mistake(line, f"NESTML cannot read `{shown}`. Check its indentation and its words.")


def _syntax_error_line(code: str) -> int:
    """The first error's. NESTML keeps only the last, which follows from it."""
    from antlr4 import CommonTokenStream, InputStream
    from antlr4.error.ErrorListener import ErrorListener
    from pynestml.generated.PyNestMLLexer import PyNestMLLexer
    from pynestml.generated.PyNestMLParser import PyNestMLParser

    lines: list[int] = []
    listener = ErrorListener()
    listener.syntaxError = lambda _recognizer, _symbol, line, *_: lines.append(line)
    lexer = PyNestMLLexer(InputStream(code))
    parser = PyNestMLParser(CommonTokenStream(lexer))
    for each in (lexer, parser):
        each.removeErrorListeners()
        each.addErrorListener(listener)
    parser.nestMLCompilationUnit()
    return min(*lines, len(code.rstrip().splitlines())) if lines else 0


def _node_at_fault(error: Exception) -> Node:
    for frame, _ in reversed(list(traceback.walk_tb(error.__traceback__))):
        for value in frame.f_locals.values():
            if isinstance(value, ASTNode) and line_of(value):
                return value
    return None


def _sentence(cause: str) -> str:
    return " ".join(cause.split())[:_LONGEST_CAUSE].rstrip(".!") + "."


def _refuse_traps(tree: Node) -> None:
    # We work out defaults and first values for both generators, and ODE-toolbox gets no factors.
    safe = [*tree.get_parameters_blocks(), *tree.get_state_blocks(), *tree.get_equations()]
    unconverted = {id(node) for block in safe for node in descendants(block)}
    for node in descendants(tree):
        if not isinstance(node, ASTExpressionNode):
            continue
        factor = node.get_implicit_conversion_factor()
        if factor and not math.isclose(factor, 1) and id(node) not in unconverted:
            raise Mistake(
                node,
                f"`{str(node).strip()}` is in another unit than what it meets, and NESTML would "
                f"make it {factor:g} times its size. Use one unit, such as ms, mV or pA.",
            )
        unit = getattr(node.type, "astropy_unit", None)
        measures = {str(base.physical_type) for base in getattr(unit, "bases", ())}
        if {"frequency", "time"} <= measures:
            raise Mistake(node, "NESTML would take Hz for 1/ms here. Declare the rate in 1/s.")
        is_negation = isinstance(node, ASTExpression) and node.is_logical_not
        if is_negation and getattr(node.get_expression(), "binary_operator", None):
            inner = str(node.get_expression()).strip()
            raise Mistake(node, f"NESTML would negate only the left side. Write `not ({inner})`.")
