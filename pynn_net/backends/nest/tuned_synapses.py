"""The synapses of a tuned rule, which the core module keeps in rows."""

import math
from typing import Any

import numpy as np

from pynn_net.backends.nest.core import Maker
from pynn_net.backends.nest.populations import node_ids
from pynn_net.backends.nest.state import state
from pynn_net.backends.synapses import Link, Synapses
from pynn_net.codegen.storage import storage_of
from pynn_net.equations.expressions import STEP
from pynn_net.equations.receptors import receptors

_PRESENT_WEIGHT = -1  # as in runtime/interfaces.h


class TunedSynapses(Synapses):
    def __init__(self, link: Link, make: Maker) -> None:
        super().__init__(link.shape)
        assert link.rule
        self._rule = link.rule
        self._storage = storage = storage_of(self._rule)
        self._sources, self._count = node_ids(link.pre), 0
        self._number, state.tuned_projections = state.tuned_projections, state.tuned_projections + 1
        # Each side's state is followed by the step at which it stands.
        self._side_keys = {
            side: [*(f"{side}/{name}" for name in names), f"{side}_step"]
            for side, names in (("source", storage.source), ("target", storage.target))
        }
        cells, targets = link.post.own, node_ids(link.post)
        where = cells.held.number, receptors(cells.neuron)[link.receptor_type].port
        first = self._first_state(link.values)
        state.core.add_projection(make, *where, targets, len(targets), first)

    def _first_state(self, values: dict[str, Any]) -> np.ndarray:
        first, storage = self._rule.first_state(values, state.dt), self._storage
        names = (*storage.own, *storage.source, "", *storage.target, "")
        return np.array([first[name] if name else state.first_step for name in names], float)

    def restart(self, values: dict[str, Any]) -> None:
        state.core.restart_synapses(self._number, self._first_state(values))

    def set_rule(self, values: dict[str, Any], is_plastic: bool) -> None:
        self._evolve()
        state.core.set_rule(self._number, np.array(list(values.values()), float), is_plastic)

    def add(self, pre: np.ndarray, post: np.ndarray, weights: np.ndarray, delays: Any) -> None:
        self._count += len(pre)
        weights = np.ascontiguousarray(weights, float)
        state.core.add_rows(self._number, self._sources, pre, post, weights, len(pre))

    def addresses(self) -> tuple[np.ndarray, np.ndarray]:
        return self._addresses(range(self.shape[0]))

    def read(self, name: str) -> np.ndarray:
        return self._exchange(name, range(self.shape[0]), np.empty(self._count), write=False)

    def write(self, name: str, values: np.ndarray) -> None:
        if name in (*self._storage.source, *self._storage.target):
            self._evolve()
            self._write_side(name, values)
        elif name not in self._storage.within_step:  # whose value is never read
            self.write_rows(name, range(self.shape[0]), values)

    def catch_up(self) -> None:
        state.core.catch_up_rows(self._number)

    def read_rows(self, name: str, rows: range) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        pre, post = self._addresses(rows)
        return pre, post, self._exchange(name, rows, np.empty(len(pre)), write=False)

    def write_rows(self, name: str, rows: range, values: np.ndarray) -> None:
        assert len(values) == self._count_in(rows)
        if rows.start == 0:  # once is enough, since rows are written in order
            self._evolve()
        self._exchange(name, rows, np.ascontiguousarray(values, float), write=True)

    def weight_sums(self, rows: np.ndarray, columns: np.ndarray, shape: Any) -> np.ndarray:
        sums = np.zeros(shape, np.int64)
        places = ((rows * shape[1]).astype(np.int32), columns.astype(np.int32))
        state.core.sum_weights(self._number, state.step, *places, sums)
        return sums

    @property
    def state_names(self) -> tuple[str, ...]:
        return self._storage.beyond_the_weight

    def side_state(self) -> dict[str, np.ndarray]:
        """NaN for a neuron that has no place on this rank."""
        return {key: self._read_side(key) for keys in self._side_keys.values() for key in keys}

    def restore_side_state(self, side_state: dict[str, np.ndarray]) -> None:
        for key, values in side_state.items():
            self._exchange_side(key, np.array(values, float), write=True)

    def _evolve(self) -> None:
        if state.running and self._rule.evolving:
            state.core.evolve_synapses(self._number, state.step)

    def _own(self, name: str) -> int:
        return _PRESENT_WEIGHT if name == "weight" else self._storage.kept.index(name)

    def _count_in(self, rows: range) -> int:
        count = np.zeros(1, np.int64)
        state.core.count_synapses(self._number, rows.start, rows.stop, count)
        return int(count[0])

    def _addresses(self, rows: range) -> tuple[np.ndarray, np.ndarray]:
        pre, post = np.empty((2, self._count_in(rows)), np.int32)
        state.core.list_synapses(self._number, rows.start, rows.stop, pre, post)
        return pre, post

    def _exchange(self, name: str, rows: range, values: np.ndarray, write: bool) -> np.ndarray:
        state.core.exchange_synapse_list(
            self._number, self._own(name), state.step, rows.start, rows.stop, values, write
        )
        return values

    def _read_side(self, key: str) -> np.ndarray:
        values = np.full(self.shape[key.startswith("target")], np.nan)
        self._exchange_side(key, values, write=False)
        return values

    def _exchange_side(self, key: str, values: np.ndarray, write: bool) -> None:
        side = "source" if key.startswith("source") else "target"
        if values.shape != (self.shape[side == "target"],):
            raise ValueError(f"{key} has the wrong length")
        number = self._side_keys[side].index(key)
        state.core.exchange_side_values(self._number, side == "source", number, values, write)

    def _write_side(self, name: str, values: np.ndarray) -> None:
        side = "source" if name in self._storage.source else "target"
        neurons, by_neuron = self.addresses()[side == "target"], self._read_side(f"{side}/{name}")
        by_neuron[neurons] = values
        if not np.array_equal(by_neuron[neurons], values):
            raise NotImplementedError(
                f"{name} is kept once for each {side}, and must be one for each."
            )
        self._exchange_side(f"{side}/{name}", by_neuron, write=True)
        if self._storage.within_step and name in self._storage.stamps and len(values):
            steps = values.max() / (1 if self._storage.stamps[name] is STEP else state.dt)
            state.core.refuse_spikes_until(self._number, math.floor(max(steps, 0)))
