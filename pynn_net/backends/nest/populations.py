"""Populations, their views and Assemblies on NEST."""

from typing import Any

import numpy as np
import pyNN.nest

from pynn_net.backends.nest.state import simulator
from pynn_net.backends.pynn.populations import AssemblyMixin, PopulationMixin, ViewMixin


def node_ids(cells: Any) -> np.ndarray:
    return cells.all_cells.astype(np.int32)


class Assembly(AssemblyMixin, pyNN.nest.Assembly):
    __doc__ = pyNN.nest.Assembly.__doc__


class _OnNest:
    _own_simulator, _assembly_class = simulator, Assembly

    def _get_view(self, selector: Any, label: str | None = None) -> "PopulationView":
        return PopulationView(self, selector, label)


class PopulationView(_OnNest, ViewMixin, pyNN.nest.PopulationView):
    __doc__ = pyNN.nest.PopulationView.__doc__


class Population(_OnNest, PopulationMixin, pyNN.nest.Population):
    __doc__ = pyNN.nest.Population.__doc__

    def expose_to_pynn(self) -> None:
        self.node_collection = self.own.backend_cells.nodes
