"""What QIF populations and their views do alike on every back end."""

from typing import Any

import numpy as np
from pyNN.errors import NonExistentParameterError
from pyNN.parameters import LazyArray, ParameterSpace, simplify
from pyNN.standardmodels.cells import SpikeSourceArray, SpikeSourcePoisson

from pynn_net.backends.types import QIF


def refuse_after_start(state: Any, what: str) -> None:
    if state.running:
        raise NotImplementedError(f"{what} after the first run() is not supported.")


def check_new_population(state: Any, cell_type: Any) -> None:
    refuse_after_start(state, "Adding a Population")
    if not isinstance(cell_type, QIF | SpikeSourceArray | SpikeSourcePoisson):
        raise NotImplementedError(
            f"{type(cell_type).__name__} is not supported. "
            "Use QIF, SpikeSourceArray or SpikeSourcePoisson."
        )


class QIFCells:
    """Goes in front of PyNN's Population or PopulationView, which still serve spike sources.

    A back end supplies ``read_local`` and ``write_local``.
    """

    celltype: Any
    size: int
    local_size: int
    initial_values: dict[str, Any]
    _mask_local: np.ndarray

    def read_local(self, name: str) -> np.ndarray:
        """A parameter or state variable of the cells on this rank."""
        raise NotImplementedError

    def write_local(self, name: str, values: np.ndarray) -> None:
        raise NotImplementedError

    def _get_parameters(self, *names: str) -> Any:
        if not isinstance(self.celltype, QIF):
            return super()._get_parameters(*names)  # type: ignore[misc]
        defaults = self.celltype.default_parameters
        values = {}
        for name in names:
            self._check_name(name, list(defaults))
            local = self.read_local(name).astype(type(defaults[name]))
            values[name] = simplify(local) if local.size else local
        return ParameterSpace(values, shape=(self.local_size,))

    def _set_parameters(self, parameter_space: Any) -> None:
        if not isinstance(self.celltype, QIF):
            return super()._set_parameters(parameter_space)  # type: ignore[misc]
        parameter_space.shape = (self.size,)
        for name, value in parameter_space.items():
            self._write_lazy(name, value)

    def initialize(self, **initial_values: Any) -> None:
        """Set state variables at once, also in mid-run and on a view."""
        if not isinstance(self.celltype, QIF):
            return super().initialize(**initial_values)  # type: ignore[misc]
        for name, value in initial_values.items():
            self._check_name(name, list(QIF.state_variables))
            values = self._write_lazy(name, LazyArray(value, shape=(self.size,), dtype=float))
            if not hasattr(self, "parent"):
                self.initial_values[name] = LazyArray(values)

    def _write_lazy(self, name: str, value: Any) -> np.ndarray:
        # Every rank draws for every cell, so that random values do not depend on the ranks.
        values = np.broadcast_to(np.asarray(value.evaluate(simplify=True), float), self.size)
        if np.isnan(values).any():
            raise ValueError(f"{name} must not be NaN.")
        self.write_local(name, values[self._mask_local])
        return values

    def _check_name(self, name: str, known: list[str]) -> None:
        if name not in known:
            raise NonExistentParameterError(name, "QIF", known)
