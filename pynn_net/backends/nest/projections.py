"""Projections on NEST."""

from pyNN.nest import simulator

from pynn_net.backends.nest.connections import StaticSynapses, StockSynapses
from pynn_net.backends.nest.control import state
from pynn_net.backends.nest.tuned_synapses import TunedSynapses
from pynn_net.backends.projections import BulkProjection
from pynn_net.backends.synapses import Synapses


class Projection(BulkProjection):
    _simulator = simulator

    def _make_synapses(self) -> Synapses:
        if not self._is_plastic:
            return StaticSynapses(self)
        make, stock_name = state.load(self.post.celltype.definition, self.synapse_type.definition)
        return StockSynapses(self, stock_name) if stock_name else TunedSynapses(self, make)
