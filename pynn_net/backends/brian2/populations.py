"""Populations, their views and Assemblies on Brian2."""

from typing import Any

import pyNN.brian2

from pynn_net.backends.brian2.state import simulator
from pynn_net.backends.pynn.populations import AssemblyMixin, PopulationMixin, ViewMixin


class Assembly(AssemblyMixin, pyNN.brian2.Assembly):
    __doc__ = pyNN.brian2.Assembly.__doc__


class _OnBrian2:
    _own_simulator, _assembly_class = simulator, Assembly

    def _get_view(self, selector: Any, label: str | None = None) -> "PopulationView":
        return PopulationView(self, selector, label)


class PopulationView(_OnBrian2, ViewMixin, pyNN.brian2.PopulationView):
    __doc__ = pyNN.brian2.PopulationView.__doc__


class Population(_OnBrian2, PopulationMixin, pyNN.brian2.Population):
    __doc__ = pyNN.brian2.Population.__doc__

    def expose_to_pynn(self) -> None:
        self.brian2_group = self.own.backend_cells.group
