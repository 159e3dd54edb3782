"""The circuit: what its populations, projections and inputs are, before anything is drawn."""

import dataclasses
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple, Protocol, Self

import numpy as np

from pynn_net.circuit.layout import Layout, PopulationFacts
from pynn_net.circuit.space import Delay, Space
from pynn_net.circuit.synapse_lists import ProjectionFacts, Synapses
from pynn_net.circuit.values import Scatter, Value, Varied
from pynn_net.equations import qif
from pynn_net.equations.definition import WEIGHT, Definition
from pynn_net.equations.rule import Rule


class Keys(NamedTuple):
    """Where a part of a circuit stands in its experiment, so that a message can name the key."""

    table: str  # that describes the part, as "projections.E->I" or "rules.E->all"
    address: str  # under which a `set` phase reaches this part and no other
    of_values: Mapping[str, str]  # the key that has set each value, by the value's name

    def blamed_for(self, problem: str) -> str:
        """The key of the first value that a message names, or else the whole table."""
        named = (word for word in re.findall(r"\w+", problem) if word in self.of_values)
        return self.of_values.get(next(named, ""), self.table)


@dataclass(frozen=True, kw_only=True)
class PopulationSpec(PopulationFacts):
    """A population before anything is drawn. Its values are in ms, mV, pA, nS and pF."""

    neuron: Definition
    values: dict[str, Any]  # one number for each parameter; a typical one if it varies
    varied: dict[str, Varied | Scatter] = field(default_factory=dict)
    derived: frozenset[str] = frozenset()  # the parameters that the file works out by itself
    initial: dict[str, Value] = field(default_factory=dict)  # state that is not as in the file
    drive: str | None = None  # the parameter or continuous port to which stimuli are added
    space: Space | None = None
    keys: Keys = field(compare=False)

    @property
    def facts(self) -> PopulationFacts:
        return PopulationFacts(
            **{x.name: getattr(self, x.name) for x in dataclasses.fields(PopulationFacts)}
        )

    def with_value(self, name: str, value: Any) -> Self:
        varied = {x: y for x, y in self.varied.items() if x != name or isinstance(y, Scatter)}
        new = {name: value}
        if name == "noise_std" and "noise_limit" in self.derived:
            new["noise_limit"] = float(qif.limit_for_noise(self.neuron, self.values, value))
        return dataclasses.replace(self, values=self.values | new, varied=varied)


class SynapseSource(Protocol):
    """Says which synapses a projection has, and their first weights and delays."""

    @property
    def has_one_weight(self) -> bool: ...

    @property
    def is_all_to_all(self) -> bool: ...

    @property
    def delay(self) -> Delay: ...

    @property
    def recipe(self) -> object:
        """A value that is equal for two sources if a run may take over the other's synapses."""

    def expected_count(self, sources: int, targets: int, in_both: int) -> float:
        """The mean number of synapses between so many neurons, ``in_both`` on both sides."""

    def pieces(self, projection: "ProjectionSpec", layout: Layout, seed: int) -> Iterator[Synapses]:
        """All the synapses, from a few sources at a time. There is at least one piece."""

    def chances(
        self,
        synapses: Synapses,
        projection: "ProjectionSpec",
        layout: Layout,
        place: tuple[int, ...],
    ) -> np.ndarray:
        """Two draws for each synapse, for damage. ``place`` starts with the seed."""


@dataclass(frozen=True, kw_only=True)
class ProjectionSpec(ProjectionFacts):
    """A projection before its synapses are drawn."""

    receptors: dict[str, str]  # that it reaches, in each of its target populations
    keeps_sign: bool  # its receptors take weights of one sign only
    rule: Rule | None  # None if it is static
    source: SynapseSource
    # What it adds to the number of inputs, in a neuron that keeps one: its synapses onto that
    # neuron, its synapses unless plastic ones reach the same receptor, or the size of its
    # presynaptic side.
    counts: Literal["synapses", "synapses if alone", "sources"] | None
    static_scale: float = 1.0  # stands for the largest magnitude, where no rule has one
    normalise_every: float | None = None  # in ms
    normalise_by: str = "scaling"
    keys: Keys = field(compare=False)

    @property
    def facts(self) -> ProjectionFacts:
        return ProjectionFacts(
            **{x.name: getattr(self, x.name) for x in dataclasses.fields(ProjectionFacts)}
        )

    @property
    def counted(self) -> bool | None:
        """Whether the synapses count among their target's inputs; None for only if alone."""
        return None if self.counts == "synapses if alone" else self.counts == "synapses"

    @property
    def largest_weight(self) -> float:
        return self.rule.largest_weight if self.rule else self.static_scale

    def has_variable(self, name: str) -> bool:
        """Whether its synapses have this state variable. Static ones have their weight."""
        return name == WEIGHT or bool(self.rule and name in self.rule.definition.state)

    def with_value(self, name: str, value: Any) -> Self:
        if name == "weight":  # which belongs to the synapses, once they are made
            return self
        assert self.rule
        new = {name: value} if name == "plastic" else {"values": self.rule.values | {name: value}}
        return dataclasses.replace(self, rule=dataclasses.replace(self.rule, **new))


@dataclass(frozen=True)
class Input:
    name: str
    kind: str
    to: tuple[int | str, ...]
    values: dict[str, Any]  # its other keys

    def with_value(self, name: str, value: Any) -> Self:
        return dataclasses.replace(self, values=self.values | {name: value})


TableName = Literal["populations", "projections", "inputs"]


class Target(NamedTuple):
    """A parameter of one part of a circuit."""

    table: TableName
    part: str
    name: str

    @property
    def is_a_weight(self) -> bool:
        return (self.table, self.name) == ("projections", "weight")


@dataclass(frozen=True)
class Circuit:
    """Populations, projections and inputs. Neurons are numbered through the populations."""

    dt: float
    populations: dict[str, PopulationSpec]
    projections: dict[str, ProjectionSpec]
    inputs: dict[str, Input]

    @property
    def size(self) -> int:
        return sum(population.size for population in self.populations.values())

    def changed(self, changes: Iterable[tuple[Target, Any]]) -> Self:
        tables: dict[str, Any] = {}
        for (table, part, name), value in changes:
            parts = tables.setdefault(table, dict(getattr(self, table)))
            parts[part] = parts[part].with_value(name, value)
        return dataclasses.replace(self, **tables)

    @cached_property
    def bundles(self) -> list[ProjectionSpec]:
        """The projections as users know them and a run stores them, such as ``E->all``.

        Projections of one family that have the same sources, and differ only in their targets,
        are joined into one bundle.
        """
        return [each for family in self._families.values() for each in self._joined(family, ())]

    @property
    def bundled(self) -> Self:
        """A copy of the circuit with its bundles in place of its projections."""
        return dataclasses.replace(self, projections={each.name: each for each in self.bundles})

    def parts_of(self, bundle: ProjectionFacts) -> list[ProjectionSpec]:
        """The projections that make up a bundle, which may be that of another circuit."""
        return [each for each in self._families.get(bundle.family, ()) if each.overlaps(bundle)]

    def bundles_within(
        self, whole: ProjectionFacts, later: Sequence["Circuit"] = ()
    ) -> list[ProjectionSpec]:
        """Cut a bundle into the fewest pieces whose rule the ``later`` circuits treat alike."""
        return self._joined(self.parts_of(whole), later)

    @cached_property
    def _families(self) -> dict[str, list[ProjectionSpec]]:
        families: dict[str, list[ProjectionSpec]] = {}
        for each in self.projections.values():
            families.setdefault(each.family, []).append(each)
        return families

    def _joined(
        self, parts: list[ProjectionSpec], later: Sequence["Circuit"]
    ) -> list[ProjectionSpec]:
        if len(parts) == 1:
            return parts
        traits = [
            (x.pre, x.source, x.normalise_every, x.normalise_by, self._history(x, later))
            for x in parts
        ]
        groups: dict[int, list[ProjectionSpec]] = {}
        for part, own in zip(parts, traits, strict=True):
            groups.setdefault(traits.index(own), []).append(part)
        return list(map(self._bundle_of, groups.values()))

    def _history(self, part: ProjectionSpec, later: Sequence["Circuit"]) -> list[object]:
        """A projection's first rule, and then the rule wherever a phase has set a value of it."""
        rules = [circuit.projections[part.name].rule for circuit in (self, *later)]
        return [part.rule, *(new is not old and new for old, new in itertools.pairwise(rules))]

    def _bundle_of(self, parts: list[ProjectionSpec]) -> ProjectionSpec:
        first, post = parts[0], [name for each in parts for name in each.post]
        reached = [x for y in self._families[first.family] if y.pre == first.pre for x in y.post]
        inhibitory = [x for x in reached if self.populations[x].role == "inhibitory"]
        side = "all" if post == reached else "I" if post == inhibitory else "+".join(post)
        name = f"{'+'.join(first.pre)}->{side}"
        return dataclasses.replace(
            first,
            name=first.name if name in self.projections else name,
            post=tuple(post),
            receptors={x: y for each in parts for x, y in each.receptors.items()},
        )

    @property
    def rules_onto_first(self) -> list[Rule | None]:
        """Each population's rule in its first projection onto the first population."""
        first = next(iter(self.populations))
        onto = [each for each in self.projections.values() if first in each.post]
        return [next((x.rule for x in onto if name in x.pre), None) for name in self.populations]

    def rules_by_neuron(self) -> dict[Definition, list[Definition]]:
        """Each neuron's file, with those of the rules that reach it."""
        found: dict[Definition, list[Definition]] = {
            x.neuron: [] for x in self.populations.values()
        }
        for projection in self.projections.values():
            for name in projection.post if projection.rule else ():
                rules = found[self.populations[name].neuron]
                if projection.rule and projection.rule.definition not in rules:
                    rules.append(projection.rule.definition)
        return found

    @property
    def definitions(self) -> list[Definition]:
        """The circuit's NESTML files, each once: the neurons, and then the rules."""
        by_neuron = self.rules_by_neuron()
        return list(dict.fromkeys([*by_neuron, *(x for each in by_neuron.values() for x in each)]))

    def sizes_of(self, projection: ProjectionSpec) -> tuple[int, int, int]:
        """The numbers of a projection's sources, its targets, and the neurons that are both."""
        sides = projection.pre, projection.post, set(projection.pre) & set(projection.post)
        sources, targets, both = (sum(self.populations[x].size for x in side) for side in sides)
        return sources, targets, both

    @property
    def largest_weight(self) -> float:
        return max((each.largest_weight for each in self.projections.values()), default=1.0)

    @property
    def shortest_delay(self) -> int:
        """The shortest delay of any synapse, in steps."""
        return min((each.source.delay.shortest for each in self.projections.values()), default=1)

    @property
    def longest_delay(self) -> int:
        return max((each.source.delay.longest for each in self.projections.values()), default=1)
