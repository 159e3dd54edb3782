"""The model of one network: its neuron, and the rule between each two kinds, with their values."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pynn_net.equations.definition import BOUNDS, Definition
from pynn_net.kinds import KIND_LETTERS, KIND_NUMBERS, KIND_SETS, KINDS


@dataclass(frozen=True)
class Part:
    """A definition, and a value for each of its parameters."""

    definition: Definition
    values: dict[str, Any]

    def listed(self, files: Mapping[str, str], dt: float) -> dict[str, Any]:
        """As JSON can hold it. ``files`` has NESTML texts by path, this one among them."""
        definition = self.definition
        groups = {"parameters": self.values, "first_state": definition.first_state(self.values, dt)}
        return {
            "model": definition.name,
            "file": next(path for path, text in files.items() if text == definition.source),
            "sha256": definition.digest,
            **{
                group: {name: x if math.isfinite(x) else str(x) for name, x in values.items()}
                for group, values in groups.items()
            },
        }


@dataclass(frozen=True)
class Rule(Part):
    plastic: bool = True
    is_default: bool = True  # it is the file that its presynaptic kind has unless told otherwise
    # What later phases set. Synapses that will differ then cannot share a block now.
    changes: tuple[tuple[int, str, Any], ...] = ()

    @property
    def largest_weight(self) -> float:
        bounds = (abs(self.values[name]) for name in BOUNDS if name in self.values)
        return next((bound for bound in bounds if math.isfinite(bound)), 1.0)


class RuleBlock(NamedTuple):
    """The synapses from one kind that share a rule."""

    pre: int
    posts: tuple[int, ...]
    rule: Rule

    @property
    def name(self) -> str:
        sets = {kinds: name for name, kinds in KIND_SETS.items()}
        letters = "+".join(KIND_LETTERS[post] for post in self.posts)
        return f"{KIND_LETTERS[self.pre]}->{sets.get(self.posts, letters)}"

    @property
    def sign(self) -> int:
        return KINDS[self.pre].sign


@dataclass(frozen=True)
class Equations:
    neuron: Part
    rules: dict[tuple[int, int], Rule]  # by presynaptic and postsynaptic kind
    dt: float

    @cached_property
    def blocks(self) -> list[RuleBlock]:
        found = []
        for (pre, post), rule in self.rules.items():
            posts = tuple(other for other in KIND_NUMBERS if self.rules[pre, other] == rule)
            if post == posts[0]:
                found.append(RuleBlock(pre, posts, rule))
        return found

    @property
    def rule_definitions(self) -> list[Definition]:
        return list(dict.fromkeys(rule.definition for rule in self.rules.values()))

    @cached_property
    def largest_weights(self) -> np.ndarray:
        """The bound on magnitudes, by presynaptic and postsynaptic kind."""
        return np.array(
            [
                [self.rules[pre, post].largest_weight for post in KIND_NUMBERS]
                for pre in KIND_NUMBERS
            ]
        )

    def listed(self, files: Mapping[str, str]) -> dict[str, Any]:
        rules = [
            {"block": each.name, "plastic": each.rule.plastic, **each.rule.listed(files, self.dt)}
            for each in self.blocks
        ]
        return {"neuron": self.neuron.listed(files, self.dt), "rules": rules}

    @property
    def fingerprint(self) -> list[Any]:
        """Equal for two models that compute the same."""
        parts = [self.neuron, *self.rules.values()]
        learning = [rule.plastic for rule in self.rules.values()]
        return [*((part.definition.behaviour, part.values) for part in parts), learning]


def distinct_parts(stages: Iterable[Equations]) -> list[Part]:
    """Each neuron and rule once for each set of values that it has in any of the stages."""
    parts = (part for each in stages for part in (each.neuron, *each.rules.values()))
    return list({(part.definition, *part.values.values()): part for part in parts}.values())
