"""What populations of NESTML cells, and their views, do alike on every back end."""

from functools import cached_property
from typing import Any

import numpy as np
from pyNN.errors import NonExistentParameterError
from pyNN.parameters import LazyArray, ParameterSpace, simplify
from pyNN.standardmodels.cells import SpikeSourceArray, SpikeSourcePoisson

from pynn_net.backends.types import NestmlCell
from pynn_net.equations.definition import Variable

Values = dict[str, np.ndarray]  # by name, with an entry for each cell


def refuse_after_start(state: Any, what: str) -> None:
    if state.running:
        raise NotImplementedError(f"{what} after the first run() is not supported.")


def check_new_population(state: Any, cell_type: Any) -> None:
    refuse_after_start(state, "Adding a Population")
    if not isinstance(cell_type, NestmlCell | SpikeSourceArray | SpikeSourcePoisson):
        raise NotImplementedError(
            f"{type(cell_type).__name__} is not supported. "
            "Use QIF, a nestml_cell_type, SpikeSourceArray or SpikeSourcePoisson."
        )


def whole_of(cells: Any) -> Any:
    """The Population that a view is part of, or the Population itself."""
    return getattr(cells, "grandparent", cells)


class NestmlCells:
    """Goes in front of PyNN's Population or PopulationView, which still serve spike sources.

    A back end supplies ``read_local`` and ``write_local``.
    """

    celltype: Any
    size: int
    local_size: int
    all_cells: np.ndarray
    initial_values: dict[str, Any]
    _mask_local: np.ndarray
    _simulator: Any
    _parameters: Values  # of a whole Population, on every rank, so that all refuse alike

    def read_local(self, name: str) -> np.ndarray:
        """A parameter or state variable of the cells on this rank."""
        raise NotImplementedError

    def write_local(self, name: str, values: np.ndarray) -> None:
        raise NotImplementedError

    @cached_property
    def indices_in_whole(self) -> np.ndarray:
        return self.all_cells.astype(np.int32) - int(whole_of(self).all_cells[0])

    def _first_parameters(self) -> Values:
        """A default that the file works out from other parameters follows the ones given."""
        space = self.celltype.native_parameters
        space.shape = (self.size,)
        neuron = self.celltype.definition
        given = {
            name: self._evaluated(neuron.parameters[name], value)
            for name, value in space.items()
            if name in self.celltype.given or not _is_default(value, self.celltype, name)
        }
        values = neuron.values(given, self._simulator.state.dt)
        self._parameters = {
            name: np.full(self.size, value, float) for name, value in values.items()
        }
        self._check_parameters(self._parameters)
        return self._parameters

    def _get_parameters(self, *names: str) -> Any:
        if not isinstance(self.celltype, NestmlCell):
            return super()._get_parameters(*names)  # type: ignore[misc]
        defaults = self.celltype.default_parameters
        values = {}
        for name in names:
            self._check_name(name, list(defaults))
            local = self.read_local(name).astype(type(defaults[name]))
            values[name] = simplify(local) if local.size else local
        return ParameterSpace(values, shape=(self.local_size,))

    def _set_parameters(self, parameter_space: Any) -> None:
        if not isinstance(self.celltype, NestmlCell):
            return super()._set_parameters(parameter_space)  # type: ignore[misc]
        parameter_space.shape = (self.size,)
        neuron, whole, indices = self.celltype.definition, whole_of(self), self.indices_in_whole
        changes = {x: self._evaluated(neuron.parameters[x], y) for x, y in parameter_space.items()}
        if not neuron.constrained.isdisjoint(changes):
            self._check_parameters({x: y[indices] for x, y in whole._parameters.items()} | changes)
        for name, values in changes.items():
            whole._parameters[name][indices] = values
        self._write_parameters(changes)

    def _write_parameters(self, values: Values) -> None:
        for name, each in values.items():
            self.write_local(name, each[self._mask_local])

    def _check_parameters(self, values: Values) -> None:
        if problem := self.celltype.definition.problem_with(values, self._simulator.state.dt):
            raise ValueError(problem)

    def initialize(self, **initial_values: Any) -> None:
        """Set state variables at once, also in mid-run and on a view."""
        if not isinstance(self.celltype, NestmlCell):
            return super().initialize(**initial_values)  # type: ignore[misc]
        neuron, is_whole = self.celltype.definition, whole_of(self) is self
        values = {}
        for name, value in initial_values.items():
            self._check_name(name, list(neuron.state))
            lazy = LazyArray(value, shape=(self.size,), dtype=float)
            values[name] = self._evaluated(neuron.state[name], lazy)
        if is_whole and not self.initial_values:
            values = neuron.first_state(self._parameters | values, self._simulator.state.dt)
        for name, value in values.items():
            each = np.full(self.size, value, float)
            self.write_local(name, each[self._mask_local])
            if is_whole:
                self.initial_values[name] = LazyArray(each)

    def _evaluated(self, variable: Variable, value: Any) -> np.ndarray:
        # Every rank draws for every cell, so that random values do not depend on the ranks.
        values = np.broadcast_to(np.asarray(value.evaluate(simplify=True), float), self.size)
        held = variable.held(values)
        if variable.name in self.celltype.file_defaults and np.any(held != values):
            raise ValueError(f"{variable.name} must be of the type {variable.type}.")
        return held

    def _check_name(self, name: str, known: list[str]) -> None:
        if name not in known:
            raise NonExistentParameterError(name, type(self.celltype).__name__, known)


def _is_default(value: Any, cell_type: Any, name: str) -> bool:
    return value.is_homogeneous and value.evaluate(simplify=True) == cell_type.file_defaults[name]
