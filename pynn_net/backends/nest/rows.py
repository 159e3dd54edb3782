"""Synapses onto tuned cells, which the core module keeps in a row for each source and delay."""

import math
from typing import Any

import numpy as np

from pynn_net.backends.nest.cells import SourceNodes
from pynn_net.backends.nest.core import Maker
from pynn_net.backends.nest.populations import node_ids
from pynn_net.backends.nest.state import state
from pynn_net.backends.pynn.synapse_store import PRESENT, Link, SynapseStore
from pynn_net.codegen.integrals import first_values, variables_of
from pynn_net.codegen.storage import storage_of
from pynn_net.equations.between_spikes import between_spikes
from pynn_net.equations.expressions import STEP
from pynn_net.equations.receptors import receptors
from pynn_net.equations.ties import stamps_of

# As in runtime/interfaces.h and runtime/core/projection_calls.h.
_VARIABLES = {"weight": -1, "delay": -2}
FIRST_OF_THE_ROW = -3
FIRST_PRESENT = 1 << 20

_STATIC = Maker(0)


def _next_number() -> int:
    state.tuned_projections += 1
    return state.tuned_projections - 1


def _are_neurons(cells: Any) -> bool:
    """Whether NEST carries their spikes, which it does not for our spike sources."""
    return not isinstance(cells.own and cells.own.backend_cells, SourceNodes)


class Rows(SynapseStore):
    """Static synapses in the core's rows. ``TunedSynapses`` adds a rule."""

    def __init__(self, link: Link, make: Maker = _STATIC, first_state: Any = ()) -> None:
        super().__init__(link.shape)
        self._is_static, self._sources, self._count = not make, node_ids(link.pre), 0
        self.number = _next_number()
        # Where each entry of our lists stands in the core's, if those are in another order.
        self._places: np.ndarray | None = None
        cells, targets = link.post.own, node_ids(link.post)
        where = cells.backend_cells.number, receptors(cells.neuron)[link.receptor_type].port
        reads = np.array([cells.backend_cells.number_of(x) for x in link.reads.values()], np.int32)
        first = np.array(first_state, float)
        sources = self._sources, len(self._sources), _are_neurons(link.pre)
        state.core.add_projection(
            make, *sources, *where, targets, len(targets), first, reads, len(reads)
        )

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
            # As in NEST, a script's change leaves sent spikes as they are.
            state.core.detach_spikes(self.number, state.step)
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
        state.core.resend_spikes(self.number, *spikes)

    def weight_sums(self, rows: np.ndarray, columns: np.ndarray, shape: Any) -> np.ndarray:
        sums = np.zeros(shape, np.int64)
        places = ((rows * shape[1]).astype(np.int32), columns.astype(np.int32))
        state.core.sum_weights(self.number, state.step, *places, sums)
        return sums

    def sums_by_target(self) -> np.ndarray:
        sums = np.zeros(self.shape[1])
        state.core.sum_by_target(self.number, state.step, sums)
        return sums

    @property
    def _all_rows(self) -> range:
        return range(self.shape[0])

    def _add_rows(
        self, pre: np.ndarray, post: np.ndarray, weights: np.ndarray, delays: Any, are_new: bool
    ) -> np.ndarray:
        """Hand synapses to the core, and return their delays in steps."""
        steps = np.rint(delays * (1 / state.dt)).astype(np.int32)
        synapses = pre, post, np.ascontiguousarray(weights, float), steps, len(pre)
        state.core.add_rows(self.number, self._sources, *synapses, state.link_delay, are_new)
        return steps

    def _change_delays(self, delays: np.ndarray) -> None:
        """Make the rows anew with other delays, while our lists keep their order."""
        if np.array_equal(delays, self.read("delay")):
            return
        pre, post = self.addresses()
        weights = self.read("weight")
        others = {name: self.read(name) for name in self.state_names(delays_differ=True)}
        order = np.argsort(pre, kind="stable")
        state.core.remove_rows(self.number)
        self._add_rows(pre[order], post[order], weights[order], delays[order], are_new=False)
        self._keep_order(pre, post, delays)
        for name, values in others.items():
            self.write(name, values)

    def _keep_order(self, pre: np.ndarray, post: np.ndarray, delays: np.ndarray) -> None:
        """Note where each synapse of these lists is in the core's, which sorts them by delay."""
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
        state.core.count_synapses(self.number, rows.start, rows.stop, count)
        return int(count[0])

    def _addresses(self, rows: range) -> tuple[np.ndarray, np.ndarray]:
        pre, post = np.empty((2, self._count_in(rows)), np.int32)
        state.core.list_synapses(self.number, rows.start, rows.stop, pre, post)
        return pre, post

    def _exchange(self, name: str, rows: range, values: np.ndarray, write: bool) -> np.ndarray:
        variable = self._variable_number(name)
        state.core.exchange_synapse_list(
            self.number, variable, state.step, rows.start, rows.stop, values, write
        )
        return values


class TunedSynapses(Rows):
    """Rows with a tuned rule, and the state that the rule keeps for their neurons."""

    normalises_itself = True

    def __init__(self, link: Link, make: Maker) -> None:
        assert link.rule
        self._rule, self._between = link.rule, between_spikes(link.rule)
        self._storage, self._variables = storage_of(link.rule), variables_of(link.rule)
        _, source, target, shared = self._variables
        # Each side's state is followed by the step at which it stands. A checkpoint has the shared
        # state for each target, and lacks what the core has only room for.
        lasting = target if self._between.terms else self._storage.target
        self._side_keys = {
            "source": [*(f"source/{name}" for name in source), "source_step"],
            "target": [f"target/{name}" * (name in lasting) for name in target],
        }
        self._side_keys["target"] += ["target_step", *(f"target/{name}" for name in shared)]
        self._row_keys = [f"of_the_row/{key}" for key in self._side_keys["source"]]
        super().__init__(link, make, self._first_state(link.values))
        for port, cells in ((i, x) for i, y in enumerate(link.modulators.values()) for x in y):
            state.admit_modulators()
            ids, _ = node_ids(cells), _next_number()
            sources = ids, len(ids), _are_neurons(cells)
            state.core.add_modulator(self.number, port, *sources, state.link_delay)

    def _first_state(self, values: dict[str, Any]) -> np.ndarray:
        first = self._rule.first_state(values, state.dt) | first_values(self._rule)
        own, source, target, shared = self._variables
        names = (*own, *source, "", *target, "", *shared)
        return np.array([first.get(name, 0) if name else state.first_step for name in names], float)

    def restart(self, values: dict[str, Any]) -> None:
        state.core.restart_synapses(self.number, self._first_state(values))

    def set_rule(self, values: dict[str, Any], is_plastic: bool) -> None:
        self._evolve()
        state.core.set_rule(self.number, np.array(list(values.values()), float), is_plastic)

    def write(self, name: str, values: np.ndarray) -> None:
        if name in (*self._storage.source, *self._storage.target, *self._storage.shared):
            self._evolve()
            self._write_side(name, values)
        elif name not in self._storage.within_step:  # whose value is never read
            super().write(name, values)

    def write_rows(self, name: str, rows: range, values: np.ndarray) -> None:
        if rows.start == 0:  # once is enough, since rows are written in order
            self._evolve()
        super().write_rows(name, rows, values)

    def catch_up(self) -> None:
        state.core.catch_up_rows(self.number)

    def state_names(self, delays_differ: bool) -> tuple[str, ...]:
        return (*self._storage.beyond_the_weight, *(self._row_keys if delays_differ else ()))

    def side_state(self, delays_differ: bool) -> dict[str, np.ndarray]:
        """The rule's state for each source and target; NaN for a neuron not on this rank."""
        keys = ([] if delays_differ else self._side_keys["source"]) + self._side_keys["target"]
        return {key: self._read_side(key) for key in keys if key}

    def restore_side_state(self, side_state: dict[str, np.ndarray]) -> None:
        for key, values in side_state.items():
            self._exchange_side(key, np.array(values, float), write=True)

    def _evolve(self) -> None:
        if (state.running or state.is_restored) and (self._between.flows or self._between.terms):
            state.core.evolve_synapses(self.number, state.step)

    def _variable_number(self, name: str) -> int:
        if name.startswith(PRESENT):
            return FIRST_PRESENT + sum(self._variables, ()).index(name.removeprefix(PRESENT))
        if name in self._row_keys:
            return FIRST_OF_THE_ROW - self._row_keys.index(name)
        if name in self._storage.kept:
            return self._storage.kept.index(name)
        return super()._variable_number(name)

    def _read_side(self, key: str) -> np.ndarray:
        values = np.full(self.shape[key.startswith("target")], np.nan)
        self._exchange_side(key, values, write=False)
        return values

    def _exchange_side(self, key: str, values: np.ndarray, write: bool) -> None:
        side = "source" if key.startswith("source") else "target"
        if values.shape != (self.shape[side == "target"],):
            raise ValueError(f"{key} has the wrong length")
        number = self._side_keys[side].index(key)
        state.core.exchange_side_values(self.number, side == "source", number, values, write)

    def _write_side(self, name: str, values: np.ndarray) -> None:
        side = "source" if name in self._storage.source else "target"
        neurons, by_neuron = self.addresses()[side == "target"], self._read_side(f"{side}/{name}")
        by_neuron[neurons] = values
        if name in self._storage.shared and len(values):
            if np.ptp(values):
                raise NotImplementedError(f"{name} must be the same throughout a Projection.")
            by_neuron[:] = values[0]
        if not np.array_equal(by_neuron[neurons], values):
            raise NotImplementedError(
                f"{name} is kept once for each {side}, and must be one for each."
            )
        self._exchange_side(f"{side}/{name}", by_neuron, write=True)
        if self._storage.within_step and (stamp := stamps_of(self._rule).get(name)) and len(values):
            steps = values.max() / (1 if stamp is STEP else state.dt)
            state.core.refuse_spikes_until(self.number, math.floor(max(steps, 0)))
