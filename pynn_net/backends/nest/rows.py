"""Synapses onto tuned cells, which the core module keeps in a row for each source and delay."""

from typing import Any

import numpy as np

from pynn_net.backends.nest.core import Maker
from pynn_net.backends.nest.populations import node_ids
from pynn_net.backends.nest.state import state
from pynn_net.backends.pynn.synapse_store import Link, Synapses
from pynn_net.equations.receptors import receptors

# As in runtime/core/projection_calls.h.
_VARIABLES = {"weight": -1, "delay": -2}
FIRST_OF_THE_ROW = -3

_STATIC = Maker(0)


class Rows(Synapses):
    """By themselves they are static; ``TunedSynapses`` adds a rule."""

    def __init__(self, link: Link, make: Maker = _STATIC, first_state: Any = ()) -> None:
        super().__init__(link.shape)
        self._is_static, self._sources, self._count = not make, node_ids(link.pre), 0
        self._number, state.tuned_projections = state.tuned_projections, state.tuned_projections + 1
        # Where each entry of our lists stands in the core's, if those are in another order.
        self._places: np.ndarray | None = None
        cells, targets = link.post.own, node_ids(link.post)
        where = cells.held.number, receptors(cells.neuron)[link.receptor_type].port
        reads = np.array([cells.held.number_of(x) for x in link.reads.values()], np.int32)
        first = np.array(first_state, float)
        state.core.add_projection(make, *where, targets, len(targets), first, reads, len(reads))

    def add(self, pre: np.ndarray, post: np.ndarray, weights: np.ndarray, delays: Any) -> None:
        self._count += len(pre)
        steps = self._add_rows(pre, post, weights, delays, are_new=True)
        # The core sorts by delay, and so might reorder the synapses of one pair.
        if len(pre) and np.ptp(steps) and np.any((np.diff(pre) == 0) & (np.diff(post) <= 0)):
            self._keep_order(pre, post, steps)

    def addresses(self) -> tuple[np.ndarray, np.ndarray]:
        pre, post = self._addresses(self._all_rows)
        return self._in_our_order(pre), self._in_our_order(post)

    def read(self, name: str) -> np.ndarray:
        values = self._exchange(name, self._all_rows, np.empty(self._count), write=False)
        return self._in_our_order(np.round(values * state.dt, 9) if name == "delay" else values)

    def write(self, name: str, values: np.ndarray) -> None:
        if self._is_static and state.running and state.min_delay == state.dt:
            # As in NEST and in release 1.0.0, a script's change leaves sent spikes as they are.
            state.core.detach_spikes(self._number, state.step)
        if name == "delay":
            return self._change_delays(values)
        if self._places is not None:
            values = values[np.argsort(self._places)]
        self.write_rows(name, self._all_rows, values)

    def read_rows(self, name: str, rows: range) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        pre, post = self._addresses(rows)
        values = self._exchange(name, rows, np.empty(len(pre)), write=False)
        return pre, post, values * state.dt if name == "delay" else values

    def write_rows(self, name: str, rows: range, values: np.ndarray) -> None:
        assert len(values) == self._count_in(rows)
        self._exchange(name, rows, np.ascontiguousarray(values, float), write=True)

    def resend_spikes(self, pre: np.ndarray, steps: np.ndarray) -> None:
        spikes = pre.astype(np.int32), steps.astype(np.int64), len(pre)
        state.core.resend_spikes(self._number, *spikes)

    def weight_sums(self, rows: np.ndarray, columns: np.ndarray, shape: Any) -> np.ndarray:
        sums = np.zeros(shape, np.int64)
        places = ((rows * shape[1]).astype(np.int32), columns.astype(np.int32))
        state.core.sum_weights(self._number, state.step, *places, sums)
        return sums

    def sums_by_target(self, below: float) -> np.ndarray:
        sums = np.zeros(self.shape[1])
        state.core.sum_by_target(self._number, state.step, np.array([below], float), sums)
        return sums

    def scale_by_target(self, factors: np.ndarray, bound: float) -> None:
        limit, own = np.array([bound], float), np.ascontiguousarray(factors)
        state.core.scale_by_target(self._number, state.step, limit, own)

    @property
    def _all_rows(self) -> range:
        return range(self.shape[0])

    def _add_rows(
        self, pre: np.ndarray, post: np.ndarray, weights: np.ndarray, delays: Any, are_new: bool
    ) -> np.ndarray:
        """Returns the delays in steps."""
        steps = np.rint(delays * (1 / state.dt)).astype(np.int32)
        synapses = pre, post, np.ascontiguousarray(weights, float), steps, len(pre)
        state.core.add_rows(self._number, self._sources, *synapses, state.link_delay, are_new)
        return steps

    def _change_delays(self, delays: np.ndarray) -> None:
        """The rows are made anew, and our lists keep their order."""
        if np.array_equal(delays, self.read("delay")):
            return
        pre, post = self.addresses()
        weights = self.read("weight")
        others = {name: self.read(name) for name in self.state_names(delays_differ=True)}
        order = np.argsort(pre, kind="stable")
        state.core.remove_rows(self._number)
        self._add_rows(pre[order], post[order], weights[order], delays[order], are_new=False)
        self._keep_order(pre, post, delays)
        for name, values in others.items():
            self.write(name, values)

    def _keep_order(self, pre: np.ndarray, post: np.ndarray, delays: np.ndarray) -> None:
        """That of these lists. The core keeps the order of synapses that are alike in all three."""
        self._places = None
        in_the_core = np.lexsort((self.read("delay"), *self.addresses()))
        self._places = np.empty_like(in_the_core)
        self._places[np.lexsort((delays, pre, post))] = in_the_core

    def _in_our_order(self, values: np.ndarray) -> np.ndarray:
        return values if self._places is None else values[self._places]

    def _variable_number(self, name: str) -> int:
        return _VARIABLES[name]

    def _count_in(self, rows: range) -> int:
        count = np.zeros(1, np.int64)
        state.core.count_synapses(self._number, rows.start, rows.stop, count)
        return int(count[0])

    def _addresses(self, rows: range) -> tuple[np.ndarray, np.ndarray]:
        pre, post = np.empty((2, self._count_in(rows)), np.int32)
        state.core.list_synapses(self._number, rows.start, rows.stop, pre, post)
        return pre, post

    def _exchange(self, name: str, rows: range, values: np.ndarray, write: bool) -> np.ndarray:
        variable = self._variable_number(name)
        state.core.exchange_synapse_list(
            self._number, variable, state.step, rows.start, rows.stop, values, write
        )
        return values
