"""What a phase does to weights from outside: damage, and setting a projection's weight."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pynn_net.circuit.draws import Purpose
from pynn_net.circuit.groups import groups_of
from pynn_net.circuit.layout import Layout, populations_named
from pynn_net.circuit.parts import ProjectionSpec
from pynn_net.circuit.synapse_lists import Synapses
from pynn_net.experiment.experiment import Experiment
from pynn_net.schema.blocks import parse_block
from pynn_net.schema.phases import Damage


class WeightChange:
    def concerns(self, projection: ProjectionSpec) -> bool:
        return True

    def new_weights(self, projection: ProjectionSpec, synapses: Synapses) -> np.ndarray:
        """The weights after the change, of any of a projection's synapses in any order."""
        raise NotImplementedError


@dataclass(frozen=True)
class Lesion(WeightChange):
    """A ``damage`` phase, or ``weights.randomise`` at the start."""

    damage: Damage
    layout: Layout
    place: tuple[int, ...]  # of its random streams

    @classmethod
    def at_the_start(cls, experiment: Experiment, layout: Layout) -> Self:
        damage = Damage(blocks=experiment.weights.randomise)
        return cls(damage, layout, (experiment.seed, Purpose.RANDOMISE, 0))

    def concerns(self, projection: ProjectionSpec) -> bool:
        for pre, post, _ in map(parse_block, self.damage.blocks):
            sources, targets = (
                populations_named(x.name, self.layout.populations) for x in (pre, post)
            )
            if {*sources} & {*projection.pre} and {*targets} & {*projection.post}:
                return True
        return False

    def new_weights(self, projection: ProjectionSpec, synapses: Synapses) -> np.ndarray:
        damage, groups = self.damage, groups_of(self.layout)
        pairs = groups.of_neuron[synapses.sources], groups.of_neuron[synapses.targets]
        in_blocks = np.any([groups.holds(block, *pairs) for block in damage.blocks], axis=0)
        chosen = synapses.chosen(in_blocks)
        chance, uniform = projection.source.chances(chosen, projection, self.layout, self.place)
        magnitudes = uniform * projection.largest_weight if damage.value is None else damage.value
        weights = np.array(synapses.weights)
        weights[in_blocks] = np.where(
            chance < damage.fraction, projection.sign * magnitudes, chosen.weights
        )
        return weights


@dataclass(frozen=True)
class NewWeight(WeightChange):
    """One weight for all synapses of a projection, from a ``set`` phase."""

    projection: str
    weight: float

    def concerns(self, projection: ProjectionSpec) -> bool:
        return projection.name == self.projection

    def new_weights(self, projection: ProjectionSpec, synapses: Synapses) -> np.ndarray:
        return np.full(len(synapses.weights), self.weight)
