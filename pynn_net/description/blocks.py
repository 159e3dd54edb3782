"""Blocks of the weight matrix, named like ``E->I``, ``H->all`` or ``A->E between``."""

import itertools
import re
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator

from pynn_net.errors import shown
from pynn_net.kinds import KIND_LETTERS, KIND_SETS, E

_KIND_SETS = {name.lower(): kinds for name, kinds in KIND_SETS.items()}
_SIDE = f"({'|'.join(_KIND_SETS)}|hubs|untrained|trained)"
_BLOCK = re.compile(rf"\s*{_SIDE}\s*->\s*{_SIDE}(?:\s+(within|between))?\s*")

RECORDED_BLOCKS = tuple(
    f"{pre}->{post} {scope}"
    for pre in KIND_LETTERS
    for post in "EI"
    for scope in ("within", "between")
)


@dataclass(frozen=True)
class Groups:
    """Neurons of the same kind and memories form a group, so a block is a set of group pairs."""

    of_neuron: np.ndarray
    kinds: np.ndarray
    memories: np.ndarray  # memory by group

    @classmethod
    def of(cls, kinds: np.ndarray, memories: np.ndarray) -> Self:
        traits, of_neuron = np.unique(np.vstack([kinds, memories]), axis=1, return_inverse=True)
        return cls(of_neuron.ravel(), traits[0], traits[1:].astype(bool))

    def __len__(self) -> int:
        return len(self.kinds)

    def pairs(self, block: str) -> np.ndarray:
        """Which [pre, post] pairs of groups are in the block."""
        pre, post, scope = _parse(block)
        chosen = np.outer(self._side(pre), self._side(post))
        if scope is None:
            return chosen
        membership = self.memories.astype(np.float32)
        share_a_memory = membership.T @ membership > 0
        trained = self.memories.any(axis=0)
        between = ~share_a_memory & np.outer(trained, trained)
        return chosen & (share_a_memory if scope == "within" else between)

    def synapses(self, blocks: list[str], pre: np.ndarray) -> np.ndarray:
        """Which [pre, post] pairs of neurons are in any of the blocks."""
        chosen = np.zeros((len(self), len(self)), bool)
        for block in blocks:
            chosen |= self.pairs(block)
        return chosen[self.of_neuron[pre]][:, self.of_neuron]

    def _side(self, name: str) -> np.ndarray:
        if name in _KIND_SETS:
            return np.isin(self.kinds, _KIND_SETS[name])
        count = self.memories.sum(axis=0)
        role = {"hubs": count > 1, "untrained": count == 0, "trained": count > 0}[name]
        return role & (self.kinds == E)


def mean_over(pairs: np.ndarray, sums: np.ndarray, counts: np.ndarray) -> float:
    """The mean weight of the chosen group pairs; NaN if they have no synapse."""
    count = counts[pairs].sum()
    return float(sums[pairs].sum() / count) if count else np.nan


def kind_pairs(block: str) -> list[tuple[int, int]]:
    """The presynaptic and postsynaptic kinds of a block that is made of whole kinds."""
    sides = [side.strip() for side in block.lower().split("->")]
    if len(sides) != 2 or not set(sides) <= _KIND_SETS.keys():
        raise ValueError(f"write PRE->POST, each one of {', '.join(KIND_SETS)}.")
    return list(itertools.product(_KIND_SETS[sides[0]], _KIND_SETS[sides[1]]))


def pre_and_post_kinds(block: str) -> list[tuple[int, ...]]:
    """The kinds that each side of any block can hold."""
    return [_KIND_SETS.get(side, (E,)) for side in _parse(block)[:2]]


def _parse(block: str) -> tuple[str, str, str | None]:
    match = _BLOCK.fullmatch(block.lower())
    if not match:
        raise ValueError(
            f"{shown(block)} is not a block. Write PRE->POST, each one of E, H, A, I, all, hubs, "
            'trained or untrained, and add within or between if you like: "E->I between".'
        )
    return match[1], match[2], match[3]


def _checked(block: str) -> str:
    _parse(block)
    return block


Block = Annotated[str, AfterValidator(_checked)]
