"""First weights and damage, made for a few presynaptic neurons at a time.

Arrays here are signed, [pre, post], and NaN where there is no synapse. Each presynaptic
neuron has its own random stream, so any slice can be made without the rest of the matrix.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pynn_net.description.draws import Purpose, stream, truncated_normal
from pynn_net.description.experiment import Experiment
from pynn_net.description.layout import Layout
from pynn_net.description.phases import Damage
from pynn_net.kinds import KIND_NUMBERS, signs

OutgoingWeights = Callable[[np.ndarray], np.ndarray]

STRENGTHENED_BY_TRAINING = ["E->all within", "H->all within", "A->all between"]


class FirstWeights:
    """Gives the outgoing weights of any neurons: drawn anew, or taken from an earlier run."""

    def __init__(
        self, experiment: Experiment, layout: Layout, earlier: OutgoingWeights | None = None
    ) -> None:
        self._experiment, self._layout, self._earlier = experiment, layout, earlier

    def __call__(self, pre: np.ndarray) -> np.ndarray:
        weights = self._earlier(pre) if self._earlier else self._drawn(pre)
        if blocks := self._experiment.weights.randomise:
            return Harm.of(Damage(blocks=blocks), self._experiment, self._layout)(pre, weights)
        return weights

    def _drawn(self, pre: np.ndarray) -> np.ndarray:
        experiment, layout = self._experiment, self._layout
        settings = experiment.weights
        weights = np.empty((len(pre), layout.size))
        for row, neuron in zip(weights, pre, strict=True):
            uniform = stream(experiment.seed, Purpose.WEIGHTS, neuron).random(layout.size)
            largest = experiment.equations.largest_weights[layout.kinds[neuron]]
            for kind, targets in self._by_kind:
                drawn = truncated_normal(uniform[targets], settings.spread, largest[kind])
                row[targets] = np.abs(drawn)
        if settings.start == "modules":
            weights[layout.groups.synapses(STRENGTHENED_BY_TRAINING, pre)] = settings.strength
        for row, neuron in zip(weights, pre, strict=True):
            row[~self._targets(neuron)] = np.nan
        weights *= signs(layout.kinds[pre])[:, None]
        return weights

    @cached_property
    def _by_kind(self) -> list[tuple[int, np.ndarray]]:
        return [(kind, np.flatnonzero(self._layout.kinds == kind)) for kind in KIND_NUMBERS]

    def _targets(self, neuron: int) -> np.ndarray:
        network = self._experiment.network
        if network.in_degree is not None:
            return (self._source_bits[:, neuron // 8] >> (7 - neuron % 8) & 1).astype(bool)
        targets = np.arange(network.size) != neuron
        if network.probability is not None:
            draws = stream(self._experiment.seed, Purpose.WIRING, neuron).random(network.size)
            targets &= draws < network.probability
        return targets

    @cached_property
    def _source_bits(self) -> np.ndarray:
        """A fixed in-degree is drawn target by target, so it is kept, at one bit a pair."""
        network = self._experiment.network
        bits = np.empty((network.size, (network.size + 7) // 8), np.uint8)
        for post in range(network.size):
            rng = stream(self._experiment.seed, Purpose.WIRING, post)
            others = rng.choice(network.size - 1, network.in_degree or 0, replace=False)
            is_source = np.zeros(network.size, bool)
            is_source[others + (others >= post)] = True
            bits[post] = np.packbits(is_source)
        return bits


@dataclass(frozen=True)
class Harm:
    """What a damage phase, or randomising at the start, does to outgoing weights."""

    damage: Damage
    layout: Layout
    largest_weights: np.ndarray
    seed: int
    place: tuple[Purpose, int]

    @classmethod
    def of(
        cls, damage: Damage, experiment: Experiment, layout: Layout, phase_index: int | None = None
    ) -> Self:
        place = (Purpose.RANDOMISE, 0) if phase_index is None else (Purpose.DAMAGE, phase_index)
        equations = experiment.equations_in(-1 if phase_index is None else phase_index)
        return cls(damage, layout, equations.largest_weights, experiment.seed, place)

    def __call__(self, pre: np.ndarray, weights: np.ndarray) -> np.ndarray:
        damage, kinds = self.damage, self.layout.kinds
        in_blocks = self.layout.groups.synapses(damage.blocks, pre) & ~np.isnan(weights)
        result = weights.copy()
        for row, candidates, neuron in zip(result, in_blocks, pre, strict=True):
            chance, uniform = stream(self.seed, *self.place, neuron).random((2, len(kinds)))
            hit = candidates & (chance < damage.fraction)
            drawn = uniform[hit] * self.largest_weights[kinds[neuron], kinds[hit]]
            row[hit] = signs(kinds[neuron]) * (drawn if damage.value is None else damage.value)
        return result
