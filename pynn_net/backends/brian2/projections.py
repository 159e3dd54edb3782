"""Projections on Brian2."""

from typing import Any

import brian2
import numpy as np
import pyNN.brian2

from pynn_net.backends.brian2 import equations
from pynn_net.backends.brian2.equations import paper_model_of
from pynn_net.backends.brian2.state import simulator, state
from pynn_net.backends.own_projection import OwnProjection
from pynn_net.backends.populations import is_nestml, parts_of
from pynn_net.backends.projections import AnyProjection, StandardProjection
from pynn_net.backends.synapses import Link, Synapses
from pynn_net.equations.receptors import QIF_STEMS


class _Synapses(Synapses):
    def __init__(self, link: Link) -> None:
        super().__init__(link.shape)
        stem = QIF_STEMS[link.receptor_type]
        deliver = equations.DELIVERY.format(stem=stem)
        code = {"model": "w : 1", "on_pre": deliver}
        self._is_plastic = bool(link.rule)
        if rule := link.rule:
            model = paper_model_of(rule)
            sign = 1 if model == "excitatory_synapse" else -1
            parts = {"window": equations.WINDOWS[model], "sign": sign}
            shared = "\n".join(f"{name} : 1 (shared)" for name in sorted(rule.parameters))
            code = {
                "model": equations.RULE_STATE + shared,
                "on_pre": equations.LEARNING.format(side="pre", **parts) + deliver,
                "on_post": equations.LEARNING.format(side="post", **parts),
            }
        groups = link.pre.brian2_group, link.post.brian2_group
        self._object = brian2.Synapses(*groups, **state.naming("synapses"), namespace={}, **code)
        if self._is_plastic:
            self._object.post.order = -2  # before pre, so that a tie delivers the final weight
        self._in_groups = link.pre.indices_in_whole, link.post.indices_in_whole
        self._addresses = np.empty(0, np.int32), np.empty(0, np.int32)

    def add(self, pre: np.ndarray, post: np.ndarray, weights: np.ndarray, delays: Any) -> None:
        if not len(pre):
            return
        if not len(self._addresses[0]):
            state.pynn.network.add(self._object)
        earlier = {name: self.read(name) for name in ("weight", "delay")}
        self._addresses = np.append(self._addresses[0], pre), np.append(self._addresses[1], post)
        self._object.connect(i=self._in_groups[0][pre], j=self._in_groups[1][post])
        self.write("weight", np.append(earlier["weight"], weights))
        self.write("delay", np.append(earlier["delay"], delays))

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

    def set_rule(self, values: dict[str, Any], is_plastic: bool) -> None:
        for name, value in (values | {"is_plastic": is_plastic}).items():
            self._object.variables[name].set_value(value)


class _Own(OwnProjection):
    __doc__ = OwnProjection.__doc__
    _simulator = simulator

    def _check_pairs(self, pre: np.ndarray, post: np.ndarray) -> None:
        if not all(map(is_nestml, parts_of(self.post))):
            raise NotImplementedError(
                "On Brian2, an Assembly of NESTML and standard cells cannot be a target. "
                "Make a Projection for each part."
            )

    def _synapses_of(self, link: Link) -> Synapses:
        return _Synapses(link)


class _Standard(StandardProjection, pyNN.brian2.Projection):
    __doc__ = pyNN.brian2.Projection.__doc__


class Projection(AnyProjection):
    __doc__ = pyNN.brian2.Projection.__doc__
    _state, _own_class, _standard_class, _serves_standard_targets = state, _Own, _Standard, False
