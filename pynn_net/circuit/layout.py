"""The neurons of one run: their populations, memories, positions and own values."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pynn_net.circuit.draws import key_of
from pynn_net.errors import shown, suggest
from pynn_net.schema.blocks import Side, parse_side
from pynn_net.schema.circuit_tables import Role
from pynn_net.schema.values import is_listed, neuron_indices

_ROLES = {"e": "excitatory", "i": "inhibitory"}
_BY_MEMORIES = ("hubs", "trained", "untrained")  # sets of excitatory neurons
RESERVED_NAMES = ("all", *_ROLES.values(), *_BY_MEMORIES, "within", "between", "of")


@dataclass(frozen=True, kw_only=True)
class PopulationFacts:
    """What a stored run knows of a population without reading any NESTML."""

    name: str
    size: int
    role: Role
    label: str  # for the legend of a figure
    holds_memories: bool
    # The populations of one cohort share their random streams, along all their neurons. Any other
    # has streams of its own, so that adding a population moves no draw.
    cohort: str
    dimensions: int = 0  # of its positions
    wraps: bool = False  # they lie on a ring or a torus


def populations_named(name: str, populations: Iterable[PopulationFacts]) -> list[str]:
    """The populations that a name such as ``I`` covers. A population's name beats a role's."""
    known, wanted = {each.name: each for each in populations}, name.lower()
    if "+" in name:
        for part in set(wanted.split("+")) & set(_BY_MEMORIES):
            raise ValueError(f"only whole populations can be joined by +, and not {part}.")
        joined = {x for part in name.split("+") for x in populations_named(part, known.values())}
        return [each for each in known if each in joined]
    if own := [each for each in known if each.lower() == wanted]:
        return own
    role = "excitatory" if wanted in _BY_MEMORIES else _ROLES.get(wanted, wanted)
    if wanted != "all" and role not in _ROLES.values():
        advice = suggest(name, dict.fromkeys([*known, "E", "I", "all", *_BY_MEMORIES]))
        raise ValueError(f"{shown(name)} is no population or set of neurons. {advice}")
    return [each.name for each in known.values() if wanted == "all" or each.role == role]


@dataclass(frozen=True, eq=False)
class Layout:
    """The neurons of one run, with what the seed has decided about them."""

    populations: tuple[PopulationFacts, ...]
    kinds: np.ndarray  # each neuron's place among those
    memories: np.ndarray  # as [memory, neuron]
    # The parameters that differ within a population, and eta; NaN for the other neurons.
    values: dict[str, np.ndarray] = field(default_factory=dict)
    positions: np.ndarray | None = None  # as [neuron, coordinate]; NaN for a neuron without one

    @property
    def size(self) -> int:
        return len(self.kinds)

    @property
    def eta(self) -> np.ndarray:
        return self.values.get("eta", np.full(self.size, np.nan))

    @cached_property
    def neurons(self) -> dict[str, np.ndarray]:
        """The neurons of each population, in ascending order."""
        return {
            each.name: np.flatnonzero(self.kinds == number).astype(np.int32)
            for number, each in enumerate(self.populations)
        }

    @cached_property
    def is_excitatory(self) -> np.ndarray:
        return np.array([each.role == "excitatory" for each in self.populations])[self.kinds]

    def population(self, name: str) -> PopulationFacts:
        return next(each for each in self.populations if each.name == name)

    def mask_of(self, names: Sequence[str]) -> np.ndarray:
        """Whether each neuron is in one of these populations."""
        return np.array([each.name in names for each in self.populations])[self.kinds]

    def neurons_of(self, names: Sequence[str]) -> np.ndarray:
        return np.flatnonzero(self.mask_of(names)).astype(np.int32)

    def side(self, side: Side) -> np.ndarray:
        """Whether each neuron is in a named set."""
        chosen = self.mask_of(populations_named(side.name, self.populations))
        if side.name.lower() in _BY_MEMORIES:
            count = self.memories.sum(axis=0)
            sets = {"hubs": count > 1, "trained": count > 0, "untrained": count == 0}
            chosen &= sets[side.name.lower()]
        if side.memory is None:
            return chosen
        if side.memory >= len(self.memories):
            last = len(self.memories) - 1
            raise ValueError(f"memory {side.memory} is out of range. Use 0 to {last}.")
        return chosen & self.memories[side.memory]

    def select(self, entries: Sequence[int | str]) -> np.ndarray:
        """The neurons of a list of indices, ranges and names, in ascending order."""
        chosen = neuron_indices(list(filter(is_listed, entries)))
        for name in (str(each) for each in entries if not is_listed(each)):
            chosen = np.union1d(chosen, np.flatnonzero(self.side(parse_side(name))))
        return chosen

    def role_name(self, role: Role) -> str:
        """The shortest name for all neurons of a role, to write in a block."""
        letter, of_role = role[0].upper(), populations_named(role, self.populations)
        return letter if populations_named(letter, self.populations) == of_role else role

    @cached_property
    def cohorts(self) -> dict[str, np.ndarray]:
        """The neurons of each cohort: of populations that share their random streams."""
        names: dict[str, list[str]] = {}
        for each in self.populations:
            names.setdefault(each.cohort, []).append(each.name)
        return {cohort: self.neurons_of(members) for cohort, members in names.items()}

    @cached_property
    def identities(self) -> np.ndarray:
        """A 32-bit number for each neuron, which stays the same if populations are added.

        Its upper half comes from the cohort's name, and its lower half counts from 1 within it.
        A large cohort counts on into the upper halves that follow.
        """
        identities, taken = np.empty(self.size, np.int64), set[int]()
        for cohort in sorted(self.cohorts):
            upper = sum(key % 0xFFFF + 1 for key in key_of(cohort))
            neurons = self.cohorts[cohort]
            halves = np.arange((len(neurons) >> 16) + 1)
            while taken.intersection(upper + halves) or upper + halves[-1] > 0xFFFF:
                upper = upper % 0xFFFF + 1
            taken.update(upper + halves)
            identities[neurons] = (upper << 16) + 1 + np.arange(len(neurons))
        return identities
