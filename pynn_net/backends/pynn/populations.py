"""Classes that go in front of PyNN's Population, view and Assembly, and add our own cells."""

from functools import cached_property
from typing import Any

import numpy as np
from pyNN import common
from pyNN.common.populations import BasePopulation
from pyNN.parameters import LazyArray, ParameterSpace, simplify

from pynn_net.backends.pynn.cells import NestmlCells, OwnCells
from pynn_net.backends.pynn.recording import Recorder
from pynn_net.backends.pynn.spike_sources import source_class
from pynn_net.backends.pynn.types import NestmlCell
from pynn_net.system import ranks


def whole_of(cells: Any) -> Any:
    """The Population that a view is part of, or the Population itself."""
    return getattr(cells, "grandparent", cells)


def parts_of(cells: Any) -> list[Any]:
    """The Populations and views of an Assembly, or a list of just the one that is given."""
    return getattr(cells, "populations", [cells])


def is_nestml(cells: Any) -> bool:
    return isinstance(cells.celltype, NestmlCell)


class CellsMixin(BasePopulation):
    """What our Populations and views share. A back end sets ``_own_simulator``."""

    _own_simulator: Any

    @property
    def own(self) -> Any:
        """The ``OwnCells`` of the whole Population, or None if PyNN simulates it."""
        self.check_current()
        return whole_of(self)._own

    def check_current(self) -> None:
        self._own_simulator.state.check_current(whole_of(self)._generation, "Population")

    @property
    def recorder(self) -> Any:
        self.check_current()
        return self._recorder

    @recorder.setter
    def recorder(self, recorder: Any) -> None:
        self._recorder = recorder

    @cached_property
    def indices_in_whole(self) -> np.ndarray:
        return self.all_cells.astype(np.int32) - int(whole_of(self).all_cells[0])

    @property
    def local_indices(self) -> np.ndarray:
        return self.indices_in_whole[self._mask_local]

    def read_local(self, name: str) -> np.ndarray:
        """A parameter or state variable of the NESTML cells on this rank."""
        return self.own.backend_cells.read(name, self.local_indices)

    def get(self, parameter_names: Any, gather: bool = False, simplify: bool = True) -> Any:
        """Read parameters, as in PyNN. With our types, a gathered result reaches every rank."""
        if not self.own:
            return super().get(parameter_names, gather, simplify)
        if isinstance(parameter_names, str):
            return self._own_values(parameter_names, gather, simplify)
        return [self._own_values(name, gather, simplify) for name in parameter_names]

    def _own_values(self, name: str, gather: bool, as_one: bool) -> Any:
        self.own.check_name(name, self.celltype.get_parameter_names())
        values = self.own.get(name, self.local_indices)
        if gather and is_nestml(self):
            parts = ranks.share((np.flatnonzero(self._mask_local), values))
            places, values = map(np.concatenate, zip(*parts, strict=True))
            values = values[np.argsort(places)]
        return simplify(values) if as_one and len(values) else values

    def set(self, **parameters: Any) -> None:
        """Set parameters, as in PyNN, with times in ms."""
        if not self.own:
            return super().set(**parameters)
        schema, kind = self.celltype.get_schema(), type(self.celltype)
        self.own.set(self.indices_in_whole, ParameterSpace(parameters, schema, (self.size,), kind))

    def initialize(self, **initial_values: Any) -> None:
        """Set state variables at once, also in mid-run and on a view; ``reset`` returns to them."""
        if not self.own:
            return super().initialize(**initial_values)
        self.own.initialize(self.indices_in_whole, initial_values)
        whole_of(self).initial_values |= {x: LazyArray(y) for x, y in self.own.initial.items()}

    def _get_cell_initial_value(self, id: Any, variable: str) -> Any:
        if not self.own:
            return super()._get_cell_initial_value(id, variable)
        self.own.check_name(variable, list(self.own.initial))
        return self.own.initial[variable][self.id_to_index(id)]

    def _set_cell_initial_value(self, id: Any, variable: str, value: Any) -> None:
        if not self.own:
            return super()._set_cell_initial_value(id, variable, value)
        id.as_view().initialize(**{variable: value})


class ViewMixin(CellsMixin, common.PopulationView):
    @property
    def initial_values(self) -> dict[str, LazyArray]:
        if not self.own:
            raise NotImplementedError("A view of standard cells has no initial_values.")
        return {name: LazyArray(x[self.indices_in_whole]) for name, x in self.own.initial.items()}


class PopulationMixin(CellsMixin, common.Population):
    _own: OwnCells | None = None

    def __init__(
        self,
        size: Any,
        cellclass: Any,
        cellparams: Any = None,
        structure: Any = None,
        initial_values: Any = None,
        label: str | None = None,
    ) -> None:
        state = self._own_simulator.state
        cell_class = cellclass if isinstance(cellclass, type) else type(cellclass)
        are_ours = issubclass(cell_class, NestmlCell)
        state.check_can_grow("Adding a Population", are_ours)
        self._generation = state.generation
        sources = source_class(cell_class) if state.spikes_are_on_the_grid else None
        if not sources:
            state.admit_neurons(are_ours)
        self._own_class = NestmlCells if are_ours else sources
        self._first_values = dict(initial_values or {})
        arguments = size, cellclass, cellparams, structure, self._first_values, label
        if not self._own_class:
            super().__init__(*arguments)
            state.holds_standard_cells = True
            return
        self._simulator, self._recorder_class = self._own_simulator, Recorder
        try:
            common.Population.__init__(self, *arguments)
        except Exception:
            state.recorders.discard(self.__dict__.get("_recorder"))
            raise
        state.populations.append(self)
        state.holds_our_types |= are_ours

    def _create_cells(self) -> None:
        if not self._own_class:
            with self._own_simulator.state.with_our_precision():
                return super()._create_cells()
        if self.size < 1:
            raise ValueError(f"A Population needs at least one cell, not {self.size}.")
        state = self._simulator.state
        self._own = self._own_class(state, self.celltype, int(self.size), self._first_values)
        self._first_values |= self._own.initial  # which PyNN sets next, and must not draw again
        self._mask_local = self._own.backend_cells.is_local
        self.all_cells = np.array(
            [_ID(number) for number in self._own.backend_cells.ids.tolist()], object
        )
        for cell in self.all_cells:
            cell.parent = self
        self.expose_to_pynn()

    def expose_to_pynn(self) -> None:
        """Set what PyNN's own Projection looks for in its source."""
        raise NotImplementedError


class _ID(int, common.IDMixin):
    """One of our cells. Every rank can set its parameters, as it can those of a view."""

    def set_parameters(self, **parameters: Any) -> None:
        self.as_view().set(**parameters)


class AssemblyMixin(common.Assembly):
    def _insert(self, element: Any) -> None:
        # PyNN would take a view of an earlier network for one that overlaps, and leave it out.
        getattr(element, "check_current", lambda: None)()
        super()._insert(element)

    def __getitem__(self, index: Any) -> Any:
        # PyNN would count a negative index from the end of the first Population.
        return super().__getitem__(
            np.arange(self.size)[list(index) if type(index) is tuple else index]
        )

    @property
    def receptor_types(self) -> list[str]:
        """The shared receptor types, in a fixed order, from which PyNN guesses a default."""
        shared = super().receptor_types
        return [name for name in self.populations[0].receptor_types if name in shared]

    @property
    def position_generator(self) -> Any:
        positions = self.positions.T
        return lambda index: positions[index]

    def set(self, **parameters: Any) -> None:
        """Set parameters, as in PyNN. An array may have an entry for each cell of the Assembly."""
        for part, values in self._by_part(parameters):
            part.set(**values)

    def initialize(self, **initial_values: Any) -> None:
        """Set first values, as in PyNN. An array may have an entry for each cell."""
        for part, values in self._by_part(initial_values):
            part.initialize(**values)

    def get_data(
        self,
        variables: Any = "all",
        gather: bool = True,
        clear: bool = False,
        annotations: Any = None,
    ) -> Any:
        """Return the recorded data as a Neo Block, as in PyNN."""
        # Views of one Population share its recorder, which must not be cleared between them.
        recorders = {part.recorder for part in self.populations}
        clears_later = clear and len(recorders) < len(self.populations)
        block = super().get_data(variables, gather, clear and not clears_later, annotations)
        for recorder in recorders if clears_later else ():
            recorder.clear()
        return block

    def _by_part(self, values: dict[str, Any]) -> list[tuple[Any, dict[str, Any]]]:
        def share(name: str, value: Any, end: int, size: int) -> Any:
            is_by_cell = isinstance(value, list) or (isinstance(value, np.ndarray) and value.ndim)
            if name == "spike_times":  # where a list of numbers is one train for all
                is_by_cell = is_by_cell and not all(map(np.isscalar, value))
            return value[end - size : end] if is_by_cell and len(value) == self.size else value

        ends = np.cumsum([part.size for part in self.populations])
        return [
            (part, {name: share(name, value, end, part.size) for name, value in values.items()})
            for part, end in zip(self.populations, ends, strict=True)
        ]
