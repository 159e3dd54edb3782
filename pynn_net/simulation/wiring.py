"""The synapses of one rule from one kind: a PyNN Projection, handled a few sources at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pynn_net import ranks
from pynn_net.backends.projections import RowsConnector
from pynn_net.backends.types import synapse_type
from pynn_net.description.weights import Harm, OutgoingWeights
from pynn_net.equations.model import Rule, RuleBlock
from pynn_net.errors import ModelFailure
from pynn_net.kinds import KINDS
from pynn_net.simulation.pieces import pieces
from pynn_net.store.checkpoint import Checkpoint, Matrix, NetworkState, rule_key
from pynn_net.store.files import as_selection

# Of the largest weight. A step of finite length may overshoot a soft bound at 0.
_SIGN_TOLERANCE = 0.05


class Wiring:
    """Matrices are [some of ``pre``, ``post``]. All ranks make the same calls."""

    def __init__(
        self, sim: Any, cells: Any, block: RuleBlock, kinds: np.ndarray, weights: OutgoingWeights
    ) -> None:
        self.block, self._size, rule = block, len(kinds), block.rule
        self.pre, self.post = (
            np.flatnonzero(kinds == block.pre),
            np.flatnonzero(np.isin(kinds, block.posts)),
        )
        self.columns = as_selection(self.post)
        rows = (weights(self.pre[first:end])[:, self.columns] for first, end in self.pieces())
        self._projection = sim.Projection(
            cells[as_selection(self.pre)],
            cells if len(self.post) == self._size else cells[self.columns],
            RowsConnector(rows),
            synapse_type(rule.definition.name, rule.definition)(**rule.values),
            receptor_type=KINDS[block.pre].name,
        )
        self._synapses = self._projection._synapses
        self._local = np.flatnonzero(self._projection.post._mask_local)
        self.set_plasticity(True)

    def pieces(self) -> Iterator[tuple[int, int]]:
        return pieces(len(self.pre), self._size)

    def set_plasticity(self, on: bool) -> None:
        self._is_switched_on = on
        self._projection._set_learning(on and self.block.rule.plastic)

    def set_rule(self, rule: Rule) -> None:
        before, self.block = self.block.rule.values, self.block._replace(rule=rule)
        if changes := {name: x for name, x in rule.values.items() if x != before[name]}:
            self._projection.set(**changes)
        self.set_plasticity(self._is_switched_on)

    def catch_up(self) -> None:
        self._synapses.catch_up()

    def damage(self, harm: Harm) -> None:
        for first, end in self.pieces():
            weights = np.full((end - first, self._size), np.nan)
            weights[:, self.columns] = self._synapses.read_rows("weight", first, end)
            after = harm(self.pre[first:end], weights)
            self._synapses.write_rows("weight", first, after[:, self.columns])

    def weights(self, first: int, end: int) -> np.ndarray:
        """Whole on the first rank, and empty on the others."""
        weights, rule = self._synapses.read_rows("weight", first, end), self.block.rule
        if not rule.is_default and rule.plastic:
            wrong = weights[weights * self.block.sign < -_SIGN_TOLERANCE * rule.largest_weight]
            if len(wrong):
                side = "above" if self.block.sign > 0 else "below"
                raise ModelFailure(
                    f"{rule.definition.label} has taken a weight of {self.block.name} to "
                    f"{wrong[0]:.3g}, but those must stay {side} 0. Give the rule that bound."
                )
        return self._joined(weights)

    def weight_sums(self, group_of: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
        return self._synapses.weight_sums(group_of[self.pre], group_of[self.post], shape)

    def synapse_counts(self, group_of: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
        counts = np.zeros(shape[0] * shape[1], np.int64)
        for first, end in self.pieces():
            pairs = group_of[self.pre[first:end], None] * shape[1] + group_of[self.post]
            exists = ~np.isnan(self._synapses.read_rows("weight", first, end))
            counts += np.bincount(pairs[exists], minlength=len(counts))
        return counts.reshape(shape)

    def add_state_to(self, state: NetworkState) -> None:
        for name, values in self._synapses.side_state().items():
            if parts := ranks.gather(values):  # ranks that hold the same source agree on it
                state.arrays[rule_key(self.block.name, name)] = np.fmax.reduce(parts)
        for name in self._synapses.matrix_state:
            matrix = Matrix((len(self.pre), len(self.post)), self._rows_of(name))
            state.matrices[rule_key(self.block.name, f"synapse/{name}")] = matrix

    def take_up(self, checkpoint: Checkpoint) -> None:
        name, synapses = self.block.name, self._synapses
        synapses.take_up(checkpoint.sides(name, synapses.side_keys, self.pre, self.post))
        for variable in synapses.matrix_state:
            for first, end in self.pieces():
                synapses.write_rows(variable, first, checkpoint.rows(name, variable, first, end))

    def _rows_of(self, name: str) -> Iterator[np.ndarray]:
        return (self._joined(self._synapses.read_rows(name, *piece)) for piece in self.pieces())

    def _joined(self, rows: np.ndarray) -> np.ndarray:
        return rows if ranks.SIZE == 1 else ranks.join_columns(self._local, rows[:, self._local])
