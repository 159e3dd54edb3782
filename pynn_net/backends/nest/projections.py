"""Projections on NEST: plastic ones through the module's bulk functions."""

from typing import Any

import nest
import numpy as np
from pyNN.nest import simulator

from pynn_net.backends.nest.control import state
from pynn_net.backends.nest.populations import node_ids
from pynn_net.backends.projections import BulkProjection, Synapses
from pynn_net.backends.types import QIF


class _OwnModel:
    """Each Projection gets a copy of its synapse model, to hold its parameters and its synapses."""

    def __init__(self, projection: "Projection", original: str) -> None:
        self._name = f"projection_{projection._nProj}"
        receptor = QIF.receptor_types.index(projection.receptor_type) + 1
        nest.CopyModel(original, self._name, {"receptor_type": receptor, "delay": state.dt})
        self._pre, self._post = node_ids(projection.pre), node_ids(projection.post)
        self._count = 0

    def _indices(self, sources: Any, targets: Any) -> tuple[np.ndarray, np.ndarray]:
        return (
            _by_node(self._pre, np.arange(len(self._pre)))[sources],
            _by_node(self._post, np.arange(len(self._post)))[targets],
        )

    def set_shared(self, parameters: dict[str, Any]) -> None:
        state.settle()
        try:
            nest.SetDefaults(self._name, parameters)
        except nest.NESTError as error:
            raise ValueError(str(error)) from None


def _by_node(ids: np.ndarray, values: np.ndarray) -> np.ndarray:
    table = np.zeros(ids.max(initial=0) + 1, np.int32)
    table[ids] = values
    return table


class _PlasticSynapses(_OwnModel):
    def __init__(self, projection: "Projection") -> None:
        super().__init__(projection, projection.synapse_type.nestml_model)
        self._model = nest.GetDefaults(self._name, "synapse_modelid")

    def add(self, pre: np.ndarray, post: np.ndarray, weights: np.ndarray, delays: Any) -> None:
        self._count = len(pre)
        weights = np.ascontiguousarray(weights, float)
        state.call("connect_many", self._model, self._pre[pre], self._post[post], weights, len(pre))

    def addresses(self) -> tuple[np.ndarray, np.ndarray]:
        sources, targets = np.empty((2, self._count), np.int32)
        state.call("read_addresses", self._model, sources, targets)
        return self._indices(sources, targets)

    def read(self, name: str) -> np.ndarray:
        return self._exchange(name, np.empty(self._count), write=False)

    def write(self, name: str, values: np.ndarray) -> None:
        self._exchange(name, np.ascontiguousarray(values, float), write=True)

    def _exchange(self, name: str, values: np.ndarray, write: bool) -> np.ndarray:
        assert len(values) == self._count
        state.settle()
        state.call(
            "exchange_synapse_values", self._model, {"weight": "w"}.get(name, name), values, write
        )
        return values

    def weight_sums(self, rows: np.ndarray, columns: np.ndarray, shape: Any) -> np.ndarray:
        sums = np.zeros(shape, np.int64)
        row_starts, columns = _by_node(self._pre, rows * shape[1]), _by_node(self._post, columns)
        state.settle()
        state.call("sum_weights", self._model, row_starts, columns, sums, sums.size)
        return sums


class _StaticSynapses(_OwnModel):
    def __init__(self, projection: "Projection") -> None:
        super().__init__(projection, "static_synapse")

    def add(self, pre: np.ndarray, post: np.ndarray, weights: np.ndarray, delays: Any) -> None:
        self._count = len(pre)
        # A rank with nothing to connect must still join in when NEST rebuilds its tables.
        state.call("connect_many", 0, pre[:0], post[:0], weights[:0], 0)
        if self._count:
            spec = {"synapse_model": self._name, "weight": weights, "delay": delays}
            sources, targets = self._pre[pre].astype(np.int64), self._post[post].astype(np.int64)
            nest.Connect(sources, targets, "one_to_one", spec)

    def addresses(self) -> tuple[np.ndarray, np.ndarray]:
        return self._indices(self.read("source").astype(int), self.read("target").astype(int))

    def read(self, name: str) -> np.ndarray:
        connections = nest.GetConnections(synapse_model=self._name)
        return np.atleast_1d(connections.get(name)) if self._count else np.empty(0)

    def write(self, name: str, values: np.ndarray) -> None:
        connections = nest.GetConnections(synapse_model=self._name)
        if self._count:
            connections.set([{name: float(value)} for value in values])


class Projection(BulkProjection):
    _simulator = simulator

    def _make_synapses(self) -> Synapses:
        return _PlasticSynapses(self) if self._is_plastic else _StaticSynapses(self)

    def weight_sums(self, rows: np.ndarray, columns: np.ndarray, shape: Any) -> np.ndarray:
        if isinstance(self._synapses, _PlasticSynapses):
            return self._synapses.weight_sums(rows, columns, shape)
        return super().weight_sums(rows, columns, shape)
