"""What release 1.0.0 gave as ``run.experiment.equations``, for the programs that read it."""

from typing import Any, NamedTuple, Self

from pynn_net.circuit.paper.populations import NAMES
from pynn_net.circuit.parts import Circuit, Projection
from pynn_net.equations.definition import Definition
from pynn_net.equations.rule import Rule


class Neuron(NamedTuple):
    definition: Definition
    values: dict[str, Any]


class Equations(NamedTuple):
    neuron: Neuron  # that of E
    rules: dict[tuple[int, int], Rule]  # by the numbers of the two populations
    blocks: list[Projection]
    dt: float

    @classmethod
    def of(cls, circuit: Circuit) -> Self:
        first = next(iter(circuit.populations.values()))
        blocks = [each for each in circuit.projections.values() if not each.family]
        rules = {
            (NAMES.index(each.pre[0]), NAMES.index(post)): each.rule
            for each in blocks
            for post in each.post
            if each.rule
        }
        return cls(Neuron(first.neuron, first.values), rules, blocks, circuit.dt)
