"""Synapses that are each a NEST connection: stock rules, and static ones that fit in no row."""

from typing import Any

import nest
import numpy as np

from pynn_net.backends.nest.cells import nest_names
from pynn_net.backends.nest.populations import node_ids
from pynn_net.backends.nest.state import state
from pynn_net.backends.pynn.populations import is_nestml
from pynn_net.backends.pynn.synapse_store import Link, SynapseStore
from pynn_net.equations.definition import WEIGHT
from pynn_net.equations.receptors import receptors
from pynn_net.errors import ModelFailure

_PYNN_TO_NEST_UNITS = 1000.0  # nA to pA, and uS to nS


def _receptor(link: Link) -> tuple[int, float]:
    """NEST's number for a link's receptor, and the factor from our weights to NEST's."""
    kind, name = link.post.celltype, link.receptor_type
    if is_nestml(link.post):
        return link.post.own.backend_cells.receptor(receptors(kind.definition)[name].port), 1.0
    sign = -1 if name == "inhibitory" and kind.conductance_based else 1
    number = 0 if kind.standard_receptor_type else kind.get_receptor_type(name)
    return number, sign * _PYNN_TO_NEST_UNITS * getattr(kind, "receptor_scale", 1)


class StaticConnections(SynapseStore):
    """Static synapses as NEST connections that read these arrays; see ``core/static_link.h``."""

    are_made_at_once = True

    def __init__(self, link: Link) -> None:
        super().__init__(link.shape)
        self._link = link

    def add(self, pre: np.ndarray, post: np.ndarray, weights: np.ndarray, delays: Any) -> None:
        self._addresses = pre, post
        self._weights, self._steps = np.array(weights, float), np.empty(len(pre), np.int32)
        self.write("delay", delays)
        state.tables_in_use.append(self)
        receptor, factor = _receptor(self._link)
        pairs = node_ids(self._link.pre)[pre], node_ids(self._link.post)[post], len(pre)
        values = self._weights, self._steps, np.array([factor], float)
        state.core.connect_static(*pairs, *values, receptor, state.link_delay)

    def addresses(self) -> tuple[np.ndarray, np.ndarray]:
        return self._addresses

    def read(self, name: str) -> np.ndarray:
        return self._weights.copy() if name == "weight" else np.round(self._steps * state.dt, 9)

    def write(self, name: str, values: np.ndarray) -> None:
        if name == "weight":
            self._weights[:] = values
        else:
            self._steps[:] = np.rint(values / state.dt)
            state.need_room_for_delay(int(self._steps.max(initial=1)))


class StockSynapses(SynapseStore):
    """Synapses with a stock rule. A copy of its model tells their connections from others."""

    def __init__(self, link: Link, model: str) -> None:
        super().__init__(link.shape)
        assert link.rule
        self._rule, self._model = link.rule, f"stock_projection_{len(state.stock_synapses)}"
        try:
            nest.CopyModel(
                model, self._model, {"receptor_type": _receptor(link)[0], "delay": state.dt}
            )
        except nest.NESTError:
            raise NotImplementedError(
                f"NEST has no room for more than {len(state.stock_synapses)} Projections with "
                "rules from NESTML's stock generator. Join some of them."
            ) from None
        self._pre, self._post, self._count = node_ids(link.pre), node_ids(link.post), 0
        self._variables = self._rule.parameters | self._rule.state
        self._names = nest_names(model, self._variables)
        self._values: dict[str, Any] | None = None
        state.stock_synapses.append(self)

    def add(self, pre: np.ndarray, post: np.ndarray, weights: np.ndarray, delays: Any) -> None:
        self._count += len(pre)
        pairs = self._pre[pre], self._post[post], len(pre)
        state.core.connect_stock(self._model, *pairs, np.array(weights, float))

    def addresses(self) -> tuple[np.ndarray, np.ndarray]:
        sources, targets = np.empty((2, self._count), np.int32)
        state.core.list_connections(self._model, sources, targets)
        return _places(sources, self._pre), _places(targets, self._post)

    def catch_up(self, evolves: bool = False) -> None:
        state.core.catch_up_connections(self._model, state.step, evolves)

    def set_rule(self, values: dict[str, Any], is_plastic: bool) -> None:
        if self._values is None:
            first = values | self._rule.first_state(values, state.dt)
            nest.SetDefaults(self._model, {self._names[name]: x for name, x in first.items()})
        else:
            self.catch_up(evolves=True)
            changed = {x: value for x, value in values.items() if value != self._values[x]}
            # All at once, since a guard may tie two of them together.
            settings = {self._names[name]: value for name, value in changed.items()}
            if changed and len(connections := nest.GetConnections(synapse_model=self._model)):
                connections.set(settings)
            self._write("__is_plastic", is_plastic, "boolean")
        self._values = dict(values)

    def read(self, name: str) -> np.ndarray:
        if name == "delay":
            return np.full(self._count, state.dt)
        if name != "weight":
            raise NotImplementedError("Of a rule from the stock generator, only w can be read.")
        self.catch_up()
        weights = np.empty(self._count)
        state.core.read_connections(self._model, "__present_weight", weights)
        if not np.isfinite(weights).all():
            raise ModelFailure(f"By {state.t:g} ms, a weight of {self._rule.label} is not finite.")
        return weights

    def write(self, name: str, values: np.ndarray) -> None:
        if name == "delay":  # which can only be one step
            return
        name = WEIGHT if name == "weight" else name
        self.catch_up(evolves=True)
        self._write(self._names[name], values, self._variables[name].type)

    def _write(self, key: str, values: Any, type: str) -> None:
        values = np.array(np.broadcast_to(values, self._count), float)
        state.core.write_connections(self._model, key, type, values)


def _places(wanted: np.ndarray, ids: np.ndarray) -> np.ndarray:
    order = np.argsort(ids).astype(np.int32)
    return order[np.searchsorted(ids, wanted, sorter=order)]
