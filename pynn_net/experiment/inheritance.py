"""What a run takes over from an earlier one, which may have had another circuit.

Populations and projections are matched by name. Whatever has no match is drawn from the seed.
"""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from pynn_net.circuit.layout import Layout
from pynn_net.circuit.neurons import lay_out
from pynn_net.circuit.parts import ProjectionSpec
from pynn_net.circuit.values import Scatter
from pynn_net.errors import PynnNetError, in_words
from pynn_net.experiment.experiment import Experiment


@dataclass(frozen=True)
class EarlierRun:
    folder: Path
    layout: Layout
    experiment: Experiment
    time: float  # of its snapshot, in ms
    unfinished_note: str | None


class Inheritance:
    """Matches a new experiment with the earlier run that it starts from."""

    def __init__(self, experiment: Experiment, earlier: EarlierRun) -> None:
        self._experiment, self.earlier = experiment, earlier
        self.earlier_circuit = earlier.experiment.circuit
        then = {each.name: each.size for each in earlier.layout.populations}
        now = {name: each.size for name, each in experiment.circuit.populations.items()}
        self.shared = [name for name in now if name in then]
        if not self.shared or any(then[name] != now[name] for name in self.shared):
            has, wants = (in_words([f"{y} {x}" for x, y in each.items()]) for each in (then, now))
            raise PynnNetError(
                f"weights.from_run: {earlier.folder} has {has} neurons, but this experiment has "
                f"{wants}. Leave the sizes out, to take those of that run."
            )
        self._drawn = lay_out(
            experiment.circuit, experiment.memories, experiment.seed, self._kinds()
        )
        # Where each earlier neuron is now, or -1.
        self.places = np.full(earlier.layout.size, -1, np.int32)
        for name in self.shared:
            self.places[earlier.layout.neurons[name]] = self._drawn.neurons[name]

    def _kinds(self) -> np.ndarray:
        """Each neuron's population, in the earlier run's order, which in an import may be mixed."""
        populations = list(self._experiment.circuit.populations.values())
        earlier = self.earlier.layout
        kinds = np.repeat(np.arange(len(populations), dtype=np.int8), [x.size for x in populations])
        pairs = zip(populations, earlier.populations, strict=False)
        same = np.cumprod([now.name == then.name for now, then in pairs]).sum()
        kept = earlier.kinds[earlier.kinds < same]
        kinds[: len(kept)] = kept
        return kinds

    @cached_property
    def layout(self) -> Layout:
        values = {name: each.copy() for name, each in self._drawn.values.items()}
        for name in self.shared:
            then, now = self.earlier.layout.neurons[name], self._drawn.neurons[name]
            for parameter, value in self._experiment.circuit.populations[name].varied.items():
                earlier = self.earlier.layout.values.get(parameter)
                if earlier is None or np.isnan(earlier[then]).any():
                    continue
                if isinstance(value, Scatter) or value == self._was_varied(name, parameter):
                    values[parameter][now] = earlier[then]
        return dataclasses.replace(self._drawn, memories=self._memories(), values=values)

    def _was_varied(self, population: str, parameter: str) -> object:
        return self.earlier_circuit.populations[population].varied.get(parameter)

    def _memories(self) -> np.ndarray:
        """The earlier memories if they fit the wanted count and sizes, or else new ones."""
        wanted = self._experiment.memories
        drawn = self._drawn.memories
        earlier = self.earlier.layout.memories
        if wanted.members is not None or wanted.count != len(earlier):
            return drawn
        kept = drawn.copy()
        kept[:, self.places[self.places >= 0]] = earlier[:, self.places >= 0]
        asks_for_sizes = (
            wanted.hubs or wanted.coding_level or wanted.untrained or wanted.populations
        )
        return drawn if asks_for_sizes and np.any(kept.sum(axis=1) != drawn.sum(axis=1)) else kept

    def takes_over(self, bundle: ProjectionSpec) -> bool:
        """Whether a bundle keeps its earlier synapses, which it does unless it asks for others."""
        earlier = self.earlier_circuit.parts_of(bundle)
        pre = tuple(dict.fromkeys(name for each in earlier for name in each.pre))
        post = tuple(name for each in earlier for name in each.post)
        has_same_recipe = all(each.source.recipe == bundle.source.recipe for each in earlier)
        return (pre, post) == (bundle.pre, bundle.post) and has_same_recipe

    def keeps_delays(self, bundle: ProjectionSpec) -> bool:
        """Whether the synapses that are taken over keep their delays, or get new ones."""
        earlier = self.earlier_circuit.parts_of(bundle)
        return all(each.source.delay == bundle.source.delay for each in earlier)
