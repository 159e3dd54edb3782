"""From a file's text to NESTML's own checked tree of it, by way of the text without units."""

import functools
import re
import tempfile
import traceback
from pathlib import Path

from pynestml.cocos.co_cos_manager import CoCosManager
from pynestml.frontend.pynestml_frontend import init_predefined
from pynestml.meta_model.ast_node import ASTNode
from pynestml.utils.logger import Logger, LoggingLevel
from pynestml.utils.model_parser import ModelParser

from pynn_net.equations import older_syntax
from pynn_net.equations.reader import Mistake, Node, line_of
from pynn_net.equations.reader.plain import PlainModel, with_closed_literals
from pynn_net.equations.reader.syntax import Grammar, Syntax, find, names_known_in
from pynn_net.equations.reading import without_comments

_LONGEST_CAUSE = 200
# NESTML knows thousands of units. Any other name that is not declared is more likely a slip.
_USUAL_UNIT = re.compile(r"s|[fpnumkMG](s|V|A|S|F|C|Hz|Ohm|mol|l|L|m)|Hz|Ohm|mol|Bq|cm")


def parse(text: str) -> tuple[Node, PlainModel]:
    """NESTML's tree of a model without units, on the file's own lines, and that plain model."""
    _predefine()
    plain = PlainModel(_in_todays_syntax(text))
    Logger.init_logger(LoggingLevel.NO)
    Logger.set_current_node(None)
    try:
        with tempfile.NamedTemporaryFile("w", suffix=".nestml") as file:
            Path(file.name).write_text(plain.code)
            unit = ModelParser.parse_file(file.name)
        if unit:
            CoCosManager.check_cocos(unit.get_model_list()[0])
    except RecursionError:
        raise
    except Exception as error:
        _raise_logged_error()
        cause = f"NESTML fails on this ({type(error).__name__}: {error})"
        raise Mistake(_node_at_fault(error), _sentence(cause)) from None
    _raise_logged_error()
    (tree,) = unit.get_model_list()
    return tree, plain


def _in_todays_syntax(text: str) -> Syntax:
    """Refuses a file that was written for an older NESTML, with all that is to be changed."""
    old_code = without_comments(older_syntax.without_docstrings(text))
    new_code = older_syntax.updated(old_code)
    try:
        syntax = with_closed_literals(Syntax(new_code))
        if bare := _units_without_a_number(syntax):
            new_code = syntax.text_with(None, [(x, f"(1 {x.getText()})") for x in bare])
            lines = {each.start.line for each in bare}
            both = zip(
                new_code.split("\n"), older_syntax.updated(old_code).split("\n"), strict=True
            )
            new_code = "\n".join(pair[line not in lines] for line, pair in enumerate(both, 1))
    except Mistake:
        if not older_syntax.advice(text, old_code, new_code):
            raise
    if changes := older_syntax.advice(text, old_code, new_code):
        listed = "".join(f"\n  line {line}: {change}" for line, change in changes)
        problem = "this is the syntax of NESTML 8 or earlier. For NESTML 9, make these changes:"
        raise Mistake(changes[0][0], problem + listed)
    return syntax


def _units_without_a_number(syntax: Syntax) -> list[Node]:
    found = []
    for block in syntax.blocks:
        variables = names_known_in(block, syntax)
        for node in find(block, Grammar.SimpleExpressionContext):
            name = node.getText()
            if node.variable() and name not in variables and _USUAL_UNIT.fullmatch(name):
                found.append(node)
    return found


@functools.cache
def _predefine() -> None:
    init_predefined()


def _raise_logged_error() -> None:
    """Raise the first error that NESTML has logged, since it raises none itself."""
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
    raise Mistake(line if 0 < line < 10**9 else 0, _sentence(cause))


def _node_at_fault(error: Exception) -> Node:
    for frame, _ in reversed(list(traceback.walk_tb(error.__traceback__))):
        for value in frame.f_locals.values():
            if isinstance(value, ASTNode) and line_of(value):
                return value
    return None


def _sentence(cause: str) -> str:
    return " ".join(cause.split())[:_LONGEST_CAUSE].rstrip(".!") + "."
