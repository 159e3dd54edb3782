"""The paper's three populations. A neuron's population decides only its outgoing synapses."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from pynn_net.circuit.layout import PopulationFacts
from pynn_net.circuit.synapse_lists import ProjectionFacts

Pair = tuple[str, str]  # a presynaptic and a postsynaptic population


class Outgoing(NamedTuple):
    """What the synapses from a population are."""

    label: str
    sign: int
    receptor: str
    rule: str  # the default file
    prefix: str  # of those keys of [model] that act on its rule alone


OUTGOING = {
    "E": Outgoing("excitatory", 1, "excitatory", "excitatory_synapse", "exc"),
    "H": Outgoing("Hebbian inhibitory", -1, "hebbian", "hebbian_inhibitory_synapse", "hebb"),
    "A": Outgoing(
        "anti-Hebbian inhibitory", -1, "anti_hebbian", "anti_hebbian_inhibitory_synapse", "anti"
    ),
}
# Of the paper's projections and populations. An empty name adds nothing to a random stream's key.
FAMILY = COHORT = ""
SIZE_KEYS = {"E": "network.excitatory", "H": "network.hebbian", "A": "network.anti_hebbian"}
NAMES = tuple(OUTGOING)
SIGNS = tuple(each.sign for each in OUTGOING.values())
PAIRS: list[Pair] = list(itertools.product(NAMES, NAMES))
_SETS = {**{name: (name,) for name in NAMES}, "I": ("H", "A"), "all": NAMES}


def population_facts(sizes: Sequence[int]) -> tuple[PopulationFacts, ...]:
    """The facts of E, H and A with these sizes. They share their random streams."""
    return tuple(
        PopulationFacts(
            name=name,
            size=int(size),
            role="excitatory" if each.sign > 0 else "inhibitory",
            label=f"{each.label} ({name})",
            holds_memories=True,
            cohort=COHORT,
        )
        for (name, each), size in zip(OUTGOING.items(), sizes, strict=True)
    )


def pairs_in(block: str) -> list[Pair]:
    """The pairs of populations that a name under ``[rules]``, such as ``E->I``, covers."""
    sets = {name.lower(): members for name, members in _SETS.items()}
    sides = [side.strip() for side in block.lower().split("->")]
    if len(sides) != 2 or not set(sides) <= sets.keys():
        raise ValueError(f"write PRE->POST, each one of {', '.join(_SETS)}.")
    return list(itertools.product(sets[sides[0]], sets[sides[1]]))


def projection_facts(name: str) -> ProjectionFacts:
    """The sides and the sign of some of the paper's synapses, from a name such as ``E->I``."""
    pre, _, post = name.partition("->")
    posts = _SETS.get(post) or tuple(post.split("+"))
    return ProjectionFacts(
        name=name, pre=(pre,), post=posts, sign=OUTGOING[pre].sign, family=FAMILY
    )
