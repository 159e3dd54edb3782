"""NESTML's parser and ODE-toolbox, run as a program of their own by ``equations.reading``."""

from typing import Any

Node = Any  # NESTML's syntax tree has no type annotations


class Mistake(Exception):
    """A fault that keeps every generator from running a file."""

    def __init__(self, where: Node, text: str) -> None:
        super().__init__(text)
        self.line = line_of(where)


class Unsupported(Mistake):
    """Valid NESTML that only the stock generator runs."""


def line_of(where: Node) -> int:
    """The line of a node, or 0 if it has none."""
    while where is not None and not isinstance(where, int):
        position = where.get_source_position()
        if position and not position.is_added_source_position():
            return position.get_start_line()
        where = getattr(where, "parent_", None)
    return where or 0


def descendants(node: Node) -> list[Node]:
    return [node, *(each for child in node.get_children() for each in descendants(child))]
