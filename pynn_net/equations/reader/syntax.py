"""NESTML's grammar alone: a file as a tree whose nodes know their place in the text."""

import itertools
import re
from collections.abc import Iterable, Iterator

from antlr4 import CommonTokenStream, InputStream, ParserRuleContext
from antlr4.error.ErrorListener import ErrorListener
from pynestml.generated.PyNestMLLexer import PyNestMLLexer
from pynestml.generated.PyNestMLParser import PyNestMLParser as Grammar

from pynn_net.equations.reader import Mistake, Node

_HEADING = re.compile(
    r"\s*(parameters|internals|state|equations|input|output|update|function|onReceive|onCondition"
    r"|if|elif|else|while|for)\b"
)


class Syntax:
    """The tree of a file's one model. ``code`` has no comments."""

    def __init__(self, code: str) -> None:
        headings = list(re.finditer(r"^[ \t]*model\s+[\w$]+[ \t]*:", code, re.M))
        if len(headings) != 1:
            line = code.count("\n", 0, headings[1].start()) + 1 if headings else 0
            raise Mistake(line, "a file holds one model, which starts with `model NAME:`.")
        lines_with_errors: list[int] = []
        listener = ErrorListener()
        listener.syntaxError = lambda _parser, _symbol, line, *_: lines_with_errors.append(line)
        lexer = PyNestMLLexer(InputStream(code))
        parser = Grammar(CommonTokenStream(lexer))
        for each in (lexer, parser):
            each.removeErrorListeners()
            each.addErrorListener(listener)
        self.code, self.root = code, parser.nestMLCompilationUnit()
        if lines_with_errors:
            lines = code.rstrip().splitlines()
            raise _syntax_error(lines, min(*lines_with_errors, len(lines)))
        self.blocks: list[Node] = children(self.root.model(0).modelBody())

    def text(self, node: Node) -> str:
        """A node's text, as the file has it."""
        return self.code[node.start.start : node.stop.stop + 1]

    def shown(self, node: Node) -> str:
        """A node's text on one line, for a message."""
        return " ".join(self.text(node).replace("\\", " ").split())

    def text_with(self, node: Node | None, new_texts: Iterable[tuple[Node, str]]) -> str:
        """The text of a node, or of the whole file, in which some nodes have a new text."""
        edits = [(part.start.start, part.stop.stop + 1, text) for part, text in new_texts]
        start, end = (node.start.start, node.stop.stop + 1) if node else (0, len(self.code))
        pieces = []
        for edit_start, edit_end, text in sorted(edits):
            pieces += [self.code[start:edit_start], text]
            start = edit_end
        return "".join(pieces) + self.code[start:end]


def children(node: Node) -> list[Node]:
    return [child for child in node.getChildren() if isinstance(child, ParserRuleContext)]


def find(node: Node, *kinds: type) -> Iterator[Node]:
    """The nodes of these kinds in a tree, from the top down."""
    if isinstance(node, kinds):
        yield node
    for child in children(node):
        yield from find(child, *kinds)


def declarations(block: Node) -> Iterator[tuple[str, Node]]:
    """The names that a block declares, each with the node that does so."""
    for node in find(block, Grammar.DeclarationContext):
        yield from ((variable.getText(), node) for variable in node.variable())
    for node in find(block, Grammar.KernelContext):
        yield from ((variable.name.text, node) for variable in node.variable())
    for node in find(
        block,
        Grammar.InlineExpressionContext,
        Grammar.ParameterContext,
        Grammar.SpikeInputPortContext,
        Grammar.ContinuousInputPortContext,
    ):
        yield node.NAME().getText(), node


def has_local_names(block: Node) -> bool:
    """Whether what the block declares is known only inside it."""
    return not isinstance(
        block,
        Grammar.BlockWithVariablesContext
        | Grammar.EquationsBlockContext
        | Grammar.InputBlockContext,
    )


def names_known_in(block: Node, syntax: Syntax) -> set[str]:
    blocks = [each for each in syntax.blocks if each is block or not has_local_names(each)]
    return {"t", "e", "pi"} | {name for each in blocks for name, _ in declarations(each)}


def _syntax_error(lines: list[str], line: int) -> Mistake:
    """The mistake behind a syntax error, which may lie on an earlier line than the parser says."""
    depths = list(itertools.accumulate(each.count("(") - each.count(")") for each in lines))
    if depths[-1] > 0:
        opened = 1 + max(number for number, depth in enumerate([0, *depths]) if depth <= 0)
        return Mistake(opened, "a bracket is not closed.")
    for number, text in enumerate(lines[:line], 1):
        if _HEADING.match(text) and depths[number - 1] == 0 and not text.endswith((":", "\\")):
            return Mistake(number, "the line must end in a colon.")
    shown = f"{lines[line - 1].strip():.80}"
    return Mistake(line, f"NESTML cannot read `{shown}`. Check its indentation and its words.")
