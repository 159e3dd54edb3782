"""The statements of a block, and what a block without loops comes to."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from pynn_net.equations.expressions import Expression, apply, substitute


@dataclass(frozen=True)
class Assign:
    target: Expression
    value: Expression
    line: int = field(default=0, repr=False, compare=False)


@dataclass(frozen=True)
class AssignAll:
    """Assignments to real variables by name. Every value is worked out before any is written."""

    values: dict[str, Expression]


@dataclass(frozen=True)
class Repeat:
    count: int
    body: "Block"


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


Statement = Assign | AssignAll | Repeat | If | While | Emit | Integrate
Block = tuple[Statement, ...]

DELIVERED = "@delivered"


def walk(block: Block) -> Iterator[Statement]:
    for statement in block:
        yield statement
        if isinstance(statement, If):
            yield from walk(statement.then + statement.otherwise)
        elif isinstance(statement, While | Repeat):
            yield from walk(statement.body)


def expressions_in(block: Block) -> Iterator[Expression]:
    """All values and conditions. Those of ``Integrate`` stand in the model's equations."""
    for statement in walk(block):
        if isinstance(statement, Assign):
            yield statement.value
        elif isinstance(statement, AssignAll):
            yield from statement.values.values()
        elif isinstance(statement, If | While):
            yield statement.condition


def with_integration(block: Block, new: Callable[[Integrate], Block]) -> Block:
    """The block with other statements in place of each ``Integrate``."""

    def replaced(statement: Statement) -> Block:
        if isinstance(statement, If):
            then = with_integration(statement.then, new)
            otherwise = with_integration(statement.otherwise, new)
            return (replace(statement, then=then, otherwise=otherwise),)
        if isinstance(statement, While):
            return (replace(statement, body=with_integration(statement.body, new)),)
        return new(statement) if isinstance(statement, Integrate) else (statement,)

    return tuple(each for statement in block for each in replaced(statement))


def outcome(
    block: Block, before: Mapping[str, Expression], held: str | None = None
) -> dict[str, Expression]:
    """The values in ``before``, updated by the assignments and branches of a block.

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
