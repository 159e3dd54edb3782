"""The statements of a block, and what a block without loops comes to."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from pynn_net.equations.expressions import Expression, apply, substitute


@dataclass(frozen=True)
class Assign:
    target: Expression
    value: Expression
    line: int = field(default=0, repr=False, compare=False)


@dataclass(frozen=True)
class If:
    condition: Expression
    then: "Block"
    otherwise: "Block" = ()
    line: int = field(default=0, repr=False, compare=False)


@dataclass(frozen=True)
class While:
    condition: Expression
    body: "Block"
    line: int = field(default=0, repr=False, compare=False)


@dataclass(frozen=True)
class Emit:
    """A neuron's spike. What a rule emits is an assignment to ``DELIVERED``."""


@dataclass(frozen=True)
class Integrate:
    names: tuple[str, ...]


Statement = Assign | If | While | Emit | Integrate
Block = tuple[Statement, ...]

DELIVERED = "@delivered"


def walk(block: Block) -> Iterator[Statement]:
    for statement in block:
        yield statement
        if isinstance(statement, If):
            yield from walk(statement.then + statement.otherwise)
        elif isinstance(statement, While):
            yield from walk(statement.body)


def outcome(
    block: Block, before: Mapping[str, Expression], held: str | None = None
) -> dict[str, Expression]:
    """``before``, with the value of each variable that assignments and branches change.

    Assignments to ``held`` are passed over.
    """
    values = dict(before)
    targets = {each.target.value: each.target for each in walk(block) if isinstance(each, Assign)}
    for statement in block:
        if isinstance(statement, Assign):
            if statement.target.value != held:
                values[statement.target.value] = substitute(statement.value, values)
            continue
        assert isinstance(statement, If)
        condition = substitute(statement.condition, values)
        yes, no = (outcome(each, values, held) for each in (statement.then, statement.otherwise))
        for name in yes | no:
            choices = (side.get(name) or targets[name] for side in (yes, no))
            values[name] = apply("select", condition, *choices)
    return values
