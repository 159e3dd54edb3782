"""Blocks of the weight matrix, named like ``E->I``, ``H->all`` or ``A->E between``."""

import re
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator

E, H, A = KINDS = (0, 1, 2)
KIND_LETTERS = ("E", "H", "A")
KIND_NAMES = ("excitatory", "hebbian", "anti_hebbian")

_KIND_SETS = {"e": (E,), "h": (H,), "a": (A,), "i": (H, A), "all": KINDS}
_SIDE = r"(all|[ehai]|hubs|untrained|trained)"
_BLOCK = re.compile(rf"\s*{_SIDE}\s*->\s*{_SIDE}(?:\s+(within|between))?\s*")

RECORDED_BLOCKS = tuple(
    f"{pre}->{post} {scope}"
    for pre in KIND_LETTERS
    for post in "EI"
    for scope in ("within", "between")
)


def signs(kinds: np.ndarray) -> np.ndarray:
    """The sign of the weights that leave each neuron."""
    return np.where(kinds == E, 1.0, -1.0)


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


def _parse(block: str) -> tuple[str, str, str | None]:
    match = _BLOCK.fullmatch(block.lower())
    if not match:
        raise ValueError(
            f"'{block}' is not a block. Write PRE->POST, each one of E, H, A, I, all, hubs, "
            'trained or untrained, and add within or between if you like: "E->I between".'
        )
    return match[1], match[2], match[3]


def _checked(block: str) -> str:
    _parse(block)
    return block


Block = Annotated[str, AfterValidator(_checked)]
