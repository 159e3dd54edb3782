"""Which synapses lie in a block, such as ``E->I between`` or ``memory 0->memory 1``."""

from functools import cached_property, lru_cache

import numpy as np

from pynn_net.circuit.layout import Layout
from pynn_net.schema.blocks import parse_block

_MOST_GROUPS_TABULATED = 2000
_SCOPES = (" within", " between")


class Groups:
    """The neurons in groups of one population and one set of memories, which blocks never split."""

    def __init__(self, layout: Layout) -> None:
        traits = np.vstack([layout.kinds, np.packbits(layout.memories, axis=0)])
        _, self._firsts, of_neuron = np.unique(traits, True, True, axis=1)
        self._layout, self.of_neuron = layout, of_neuron.ravel()
        self.memories = layout.memories[:, self._firsts]  # as [memory, group]

    def __len__(self) -> int:
        return len(self._firsts)

    def holds(self, block: str, pre: np.ndarray, post: np.ndarray) -> np.ndarray:
        """Whether the block has the synapses from each of some groups to each of some others."""
        sources, targets, scope = parse_block(block)
        is_source, is_target = (self._layout.side(x)[self._firsts] for x in (sources, targets))
        chosen = is_source[pre] & is_target[post]
        if scope == "within":
            return chosen & self.share_a_memory(pre, post)
        if scope == "apart":
            return chosen & ~self.share_a_memory(pre, post)
        if scope == "between":
            is_trained = self.memories.sum(axis=0) > 0
            return chosen & is_trained[pre] & is_trained[post] & ~self.share_a_memory(pre, post)
        return chosen

    def pairs(self, block: str) -> np.ndarray:
        """Whether the block has the synapses between any two groups, as [pre, post]."""
        groups = np.arange(len(self))
        return self.holds(block, groups[:, None], groups)

    def has_pairs(self, block: str) -> bool:
        groups = np.arange(len(self))
        parts = np.array_split(groups, 1 + len(self) ** 2 // _MOST_GROUPS_TABULATED**2)
        return any(self.holds(block, part[:, None], groups).any() for part in parts)

    def share_a_memory(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        if len(self) <= _MOST_GROUPS_TABULATED:
            return self._sharing[first, second]
        shared = np.zeros(np.broadcast_shapes(first.shape, second.shape), bool)
        for eight_memories in np.packbits(self.memories, axis=0):
            shared |= (eight_memories[first] & eight_memories[second]) > 0
        return shared

    @cached_property
    def _sharing(self) -> np.ndarray:
        membership = self.memories.astype(np.float32)
        return membership.T @ membership > 0


@lru_cache(4)
def groups_of(layout: Layout) -> Groups:
    return Groups(layout)


def summary_blocks(layout: Layout) -> list[str]:
    """The blocks from each population onto all neurons, within memories and between them."""
    return _blocks_onto(["all"], layout)


def recorded_blocks(layout: Layout) -> list[str]:
    """The blocks from each population onto each role, within memories and between them."""
    return _blocks_onto([layout.role_name("excitatory"), layout.role_name("inhibitory")], layout)


def _blocks_onto(targets: list[str], layout: Layout) -> list[str]:
    return [
        f"{population.name}->{target}{scope}"
        for population in layout.populations
        for target in targets
        for scope in (_SCOPES if population.holds_memories else ("",))
    ]
