"""Projections on Brian2."""

from typing import Any

import brian2
import numpy as np
from pyNN.brian2 import simulator

from pynn_net.backends.brian2 import equations
from pynn_net.backends.brian2.control import new_name, state
from pynn_net.backends.brian2.populations import group_indices
from pynn_net.backends.projections import BulkProjection, Synapses
from pynn_net.backends.types import INPUT_COUNTS, PlasticSynapse


class _Synapses:
    def __init__(self, projection: "Projection") -> None:
        rule, receptor = projection.synapse_type, projection.receptor_type
        deliver = equations.DELIVERY.format(kind=INPUT_COUNTS[receptor].removeprefix("n_"))
        code = {"model": "w : 1", "on_pre": deliver}
        self._is_plastic = isinstance(rule, PlasticSynapse)
        if self._is_plastic:
            if rule.nestml_model not in equations.WINDOWS:
                raise NotImplementedError(f"{type(rule).__name__} has no equations for Brian2.")
            parts = {
                "window": equations.WINDOWS[rule.nestml_model],
                "sign": 1 if receptor == "excitatory" else -1,
            }
            shared = sorted(rule.default_parameters.keys() - {"weight", "delay"})
            code = {
                "model": equations.RULE_STATE
                + "\n".join(f"{name} : 1 (shared)" for name in shared),
                "on_pre": equations.LEARNING.format(side="pre", **parts) + deliver,
                "on_post": equations.LEARNING.format(side="post", **parts),
            }
        groups = projection.pre.brian2_group, projection.post.brian2_group
        self._object = brian2.Synapses(*groups, name=new_name("synapses"), namespace={}, **code)
        if self._is_plastic:
            self._object.post.order = -2  # before pre, so that a tie delivers the final weight
        self._in_groups = group_indices(projection.pre), group_indices(projection.post)

    def add(self, pre: np.ndarray, post: np.ndarray, weights: np.ndarray, delays: Any) -> None:
        self._addresses = pre, post
        if len(pre):
            self._object.connect(i=self._in_groups[0][pre], j=self._in_groups[1][post])
            self.write("weight", weights)
            if not self._is_plastic:
                self.write("delay", delays)
            state.network.add(self._object)

    def addresses(self) -> tuple[np.ndarray, np.ndarray]:
        return self._addresses

    def read(self, name: str) -> np.ndarray:
        if not len(self._addresses[0]):
            return np.empty(0)
        if name == "delay":
            return np.round(self._object.delay_[:] * 1000 + state.dt, 9)
        return self._object.variables["w" if name == "weight" else name].get_value().copy()

    def write(self, name: str, values: np.ndarray) -> None:
        if not len(self._addresses[0]):
            return
        if name == "delay":
            # What a synapse adds in one step acts in the next, which is one step of the delay.
            self._object.delay = (values - state.dt) * brian2.ms
        else:
            self._object.variables["w" if name == "weight" else name].set_value(values)

    def set_shared(self, parameters: dict[str, Any]) -> None:
        for name, value in parameters.items():
            self._object.variables[name].set_value(value)


class Projection(BulkProjection):
    _simulator = simulator

    def _make_synapses(self) -> Synapses:
        return _Synapses(self)
