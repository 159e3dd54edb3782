"""Synapses that are NEST's own connections: static ones, and rules from the stock generator."""

from typing import Any

import nest
import numpy as np

from pynn_net.backends.nest.cells import nest_names
from pynn_net.backends.nest.control import state
from pynn_net.backends.nest.populations import node_ids
from pynn_net.backends.populations import whole_of
from pynn_net.backends.synapses import Synapses
from pynn_net.equations.definition import WEIGHT
from pynn_net.errors import ModelFailure


class StaticSynapses(Synapses):
    """Each Projection gets a copy of its synapse model, by which its connections are found."""

    def __init__(self, projection: Any, original: str = "static_synapse") -> None:
        super().__init__(projection.shape)
        self._model = f"projection_{projection._nProj}"
        receptor = whole_of(projection.post).held.receptor(projection.receptor.port)
        nest.CopyModel(original, self._model, {"receptor_type": receptor, "delay": state.dt})
        self._pre, self._post = node_ids(projection.pre), node_ids(projection.post)
        self._count = 0

    def add(self, pre: np.ndarray, post: np.ndarray, weights: np.ndarray, delays: Any) -> None:
        self._count += len(pre)
        values = (np.array(np.broadcast_to(each, len(pre)), float) for each in (weights, delays))
        state.call("connect_many", self._model, self._pre[pre], self._post[post], *values, len(pre))

    def addresses(self) -> tuple[np.ndarray, np.ndarray]:
        sources, targets = np.empty((2, self._count), np.int32)
        state.call("list_connections", self._model, sources, targets)
        return _places(sources, self._pre), _places(targets, self._post)

    def read(self, name: str) -> np.ndarray:
        values = np.empty(self._count)
        state.call("read_connections", self._model, name, values)
        return values

    def write(self, name: str, values: Any, type: str = "real") -> None:
        values = np.array(np.broadcast_to(values, self._count), float)
        state.call("write_connections", self._model, name, type, values)


class StockSynapses(StaticSynapses):
    def __init__(self, projection: Any, model: str) -> None:
        super().__init__(projection, model)
        self._rule = projection.synapse_type.definition
        self._variables = self._rule.parameters | self._rule.state
        self._names = nest_names(model, self._variables)
        self._values: dict[str, Any] | None = None
        state.stock_synapses.append(self)

    def catch_up(self, evolves: bool = False) -> None:
        state.call("catch_up_connections", self._model, state.step, evolves)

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
            super().write("__is_plastic", is_plastic, "boolean")
        self._values = dict(values)

    def read(self, name: str) -> np.ndarray:
        assert name == "weight"
        self.catch_up()
        if not np.isfinite(weights := super().read("__present_weight")).all():
            raise ModelFailure(f"By {state.t:g} ms, a weight of {self._rule.label} is not finite.")
        return weights

    def write(self, name: str, values: Any, type: str = "real") -> None:
        name = WEIGHT if name == "weight" else name
        self.catch_up(evolves=True)
        super().write(self._names[name], values, self._variables[name].type)


def _places(wanted: np.ndarray, ids: np.ndarray) -> np.ndarray:
    order = np.argsort(ids).astype(np.int32)
    return order[np.searchsorted(ids, wanted, sorter=order)]
