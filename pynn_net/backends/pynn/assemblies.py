"""What goes in front of PyNN's Assembly."""

from typing import Any

import numpy as np
from pyNN import common


class MendedAssembly(common.Assembly):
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
        """In a fixed order, since PyNN guesses a Projection's receptor type from it."""
        shared = super().receptor_types
        return [name for name in self.populations[0].receptor_types if name in shared]

    @property
    def position_generator(self) -> Any:
        positions = self.positions.T
        return lambda index: positions[index]

    def set(self, **parameters: Any) -> None:
        """As in PyNN. An array may have an entry for each cell of the Assembly."""
        for part, values in self._by_part(parameters):
            part.set(**values)

    def initialize(self, **initial_values: Any) -> None:
        """As in PyNN. An array may have an entry for each cell of the Assembly."""
        for part, values in self._by_part(initial_values):
            part.initialize(**values)

    def get_data(
        self,
        variables: Any = "all",
        gather: bool = True,
        clear: bool = False,
        annotations: Any = None,
    ) -> Any:
        """As in PyNN."""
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
