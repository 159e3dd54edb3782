"""Projections on NEST."""

from functools import cached_property
from typing import Any

import numpy as np
import pyNN.nest

from pynn_net.backends.nest.connections import StaticSynapses, StockSynapses
from pynn_net.backends.nest.populations import node_ids
from pynn_net.backends.nest.state import simulator, state
from pynn_net.backends.nest.tuned_synapses import TunedSynapses
from pynn_net.backends.own_projection import OwnProjection
from pynn_net.backends.populations import parts_of
from pynn_net.backends.projections import AnyProjection, StandardProjection
from pynn_net.backends.synapses import Link, Synapses


class _Own(OwnProjection):
    __doc__ = OwnProjection.__doc__
    _simulator = simulator

    def _check_pairs(self, pre: np.ndarray, post: np.ndarray) -> None:
        neurons = {part.own.neuron for part in parts_of(self.post)} if self._rule else ()
        is_stock = any(state.is_stock(neuron, self._rule) for neuron in neurons)
        if is_stock and len(np.unique(pre.astype(np.int64) * self.post.size + post)) < len(pre):
            raise NotImplementedError(
                "With a rule from NESTML's stock generator, a Projection can have only one "
                "synapse for each pair of cells."
            )

    def _synapses_of(self, link: Link) -> Synapses:
        if not link.rule:
            return StaticSynapses(link)
        make, stock_name, _ = state.load(link.post.own.neuron, link.rule)
        return TunedSynapses(link, make) if make else StockSynapses(link, str(stock_name))


class _Standard(StandardProjection, pyNN.nest.Projection):
    __doc__ = pyNN.nest.Projection.__doc__

    def _convergent_connect(self, sources: np.ndarray, *more: Any, **parameters: Any) -> None:
        # PyNN indexes NEST's collection of an Assembly, which is in another order: that of the IDs.
        super()._convergent_connect(self._places_among_ids[sources], *more, **parameters)

    def __len__(self) -> int:
        return len(self.nest_connections)  # PyNN's own count fails on an Assembly

    @cached_property
    def _places_among_ids(self) -> np.ndarray:
        return np.argsort(np.argsort(node_ids(self.pre)))


class Projection(AnyProjection):
    __doc__ = pyNN.nest.Projection.__doc__
    _state, _own_class, _standard_class, _serves_standard_targets = state, _Own, _Standard, True
