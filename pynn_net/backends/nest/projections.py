"""Projections on NEST."""

from functools import cached_property
from typing import Any

import numpy as np
import pyNN.nest

from pynn_net.backends.nest.cells import TunedCells
from pynn_net.backends.nest.connections import StaticConnections, StockSynapses
from pynn_net.backends.nest.populations import node_ids
from pynn_net.backends.nest.rows import Rows, TunedSynapses
from pynn_net.backends.nest.state import simulator, state
from pynn_net.backends.pynn.own_projection import OwnProjection
from pynn_net.backends.pynn.populations import is_nestml, parts_of
from pynn_net.backends.pynn.projections import AnyProjection, StandardProjection
from pynn_net.backends.pynn.synapse_store import Link, SynapseStore


class _OwnOnNest(OwnProjection):
    __doc__ = OwnProjection.__doc__
    _simulator = simulator

    @property
    def _has_stock_rule(self) -> bool:
        neurons = {part.own.neuron for part in parts_of(self.post)} if self._rule else ()
        return any(state.is_stock(neuron, self._rule) for neuron in neurons)

    def _checked_delays(self, delays: np.ndarray) -> np.ndarray:
        delays = super()._checked_delays(delays)
        if self._has_stock_rule and (np.any(delays != state.dt) or state.min_delay != state.dt):
            raise NotImplementedError(
                f"{self._rule.label}: with NESTML's stock generator, a plastic synapse has a delay "
                "of one time step, since NEST would take a longer one as dendritic."
            )
        if not self._rule and not _fit_in_rows(parts_of(self.pre), parts_of(self.post)):
            state.check_room_for_delay(round(delays.max(initial=0) / state.dt))
        return delays

    def _check_pairs(self, pre: np.ndarray, post: np.ndarray) -> None:
        keys = pre.astype(np.int64) * self.post.size + post if self._has_stock_rule else []
        if len(np.unique(keys)) < len(keys):
            raise NotImplementedError(
                "With a rule from NESTML's stock generator, a Projection can have only one "
                "synapse for each pair of cells."
            )

    def _synapses_of(self, link: Link) -> SynapseStore:
        if not link.rule:
            return Rows(link) if _fit_in_rows([link.pre], [link.post]) else StaticConnections(link)
        make, stock_name, _ = state.load(link.post.own.neuron, link.rule)
        return TunedSynapses(link, make) if make else StockSynapses(link, str(stock_name))


def _fit_in_rows(sources: list[Any], targets: list[Any]) -> bool:
    """Whether static synapses can be the core's rows: from neurons, and onto tuned cells."""
    are_neurons = np.zeros((len(sources), 1), bool)
    for answer, part in zip(are_neurons, sources, strict=True):
        state.core.has_proxies(int(part.all_cells[0]), answer)
    are_tuned = (
        is_nestml(each) and isinstance(each.own.backend_cells, TunedCells) for each in targets
    )
    return bool(are_neurons.all()) and all(are_tuned)


class _StandardOnNest(StandardProjection, pyNN.nest.Projection):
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
    _state, _own_class, _standard_class, _serves_standard_targets = (
        state,
        _OwnOnNest,
        _StandardOnNest,
        True,
    )
