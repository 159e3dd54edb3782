"""Rows of synapses with a tuned rule, and the state that the rule keeps for their neurons."""

import math
from typing import Any

import numpy as np

from pynn_net.backends.nest.core import Maker
from pynn_net.backends.nest.rows import FIRST_OF_THE_ROW, Rows
from pynn_net.backends.nest.state import state
from pynn_net.backends.pynn.synapse_store import Link
from pynn_net.codegen.storage import storage_of
from pynn_net.equations.expressions import STEP


class TunedSynapses(Rows):
    def __init__(self, link: Link, make: Maker) -> None:
        assert link.rule
        self._rule = link.rule
        self._storage = storage = storage_of(self._rule)
        # Each side's state is followed by the step at which it stands. Between the two, the core
        # has room for what the rule reads of its target, which need not be kept.
        reads = [""] * len(link.reads)
        self._side_keys = {
            "source": [*(f"source/{name}" for name in storage.source), "source_step"],
            "target": [*(f"target/{name}" for name in storage.target), *reads, "target_step"],
        }
        self._row_keys = [f"of_the_row/{key}" for key in self._side_keys["source"]]
        super().__init__(link, make, self._first_state(link.values))

    def _first_state(self, values: dict[str, Any]) -> np.ndarray:
        first, storage = self._rule.first_state(values, state.dt), self._storage
        names = (*storage.own, *storage.source, "", *storage.target, *self._rule.readings, "")
        return np.array([first.get(name, 0) if name else state.first_step for name in names], float)

    def restart(self, values: dict[str, Any]) -> None:
        state.core.restart_synapses(self._number, self._first_state(values))

    def set_rule(self, values: dict[str, Any], is_plastic: bool) -> None:
        self._evolve()
        state.core.set_rule(self._number, np.array(list(values.values()), float), is_plastic)

    def write(self, name: str, values: np.ndarray) -> None:
        if name in (*self._storage.source, *self._storage.target):
            self._evolve()
            self._write_side(name, values)
        elif name not in self._storage.within_step:  # whose value is never read
            super().write(name, values)

    def write_rows(self, name: str, rows: range, values: np.ndarray) -> None:
        if rows.start == 0:  # once is enough, since rows are written in order
            self._evolve()
        super().write_rows(name, rows, values)

    def scale_by_target(self, factors: np.ndarray, bound: float) -> None:
        self._evolve()
        super().scale_by_target(factors, bound)

    def catch_up(self) -> None:
        state.core.catch_up_rows(self._number)

    def state_names(self, delays_differ: bool) -> tuple[str, ...]:
        return (*self._storage.beyond_the_weight, *(self._row_keys if delays_differ else ()))

    def side_state(self, delays_differ: bool) -> dict[str, np.ndarray]:
        """NaN for a neuron that has no place on this rank."""
        keys = ([] if delays_differ else self._side_keys["source"]) + self._side_keys["target"]
        return {key: self._read_side(key) for key in keys if key}

    def restore_side_state(self, side_state: dict[str, np.ndarray]) -> None:
        for key, values in side_state.items():
            self._exchange_side(key, np.array(values, float), write=True)

    def _evolve(self) -> None:
        if (state.running or state.is_restored) and self._rule.evolving:
            state.core.evolve_synapses(self._number, state.step)

    def _variable_number(self, name: str) -> int:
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
