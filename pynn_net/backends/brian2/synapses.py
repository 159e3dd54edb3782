"""Static and plastic synapses onto NESTML neurons, as Brian2's ``SynapseStore``."""

import functools
from typing import Any

import brian2
import numpy as np

from pynn_net.backends.brian2.language import NAMESPACE, OnDemand, Variables, declarations
from pynn_net.backends.brian2.state import state
from pynn_net.backends.pynn.synapse_store import PRESENT, Link, SynapseStore
from pynn_net.codegen.for_brian2.printing import tics_per_step
from pynn_net.codegen.for_brian2.rule import IS_PLASTIC, SOURCE_STEP, TARGET_STEP, RuleCode
from pynn_net.codegen.kernels import MODULATOR
from pynn_net.codegen.storage import storage_of
from pynn_net.equations import integers
from pynn_net.equations.definition import WEIGHT
from pynn_net.equations.expressions import STEP, TICS_PER_STEP, evaluate

_code_of = functools.cache(RuleCode)


class StaticSynapses(SynapseStore):
    are_made_at_once = True

    def __init__(self, link: Link) -> None:
        super().__init__(link.shape)
        names, code = self._names_and_code(link)
        groups = link.pre.brian2_group, link.post.brian2_group
        self._object = brian2.Synapses(
            *groups, **state.naming("synapses"), namespace=NAMESPACE, **code
        )
        self._values = Variables(self._object, names)
        self._in_groups = link.pre.indices_in_whole, link.post.indices_in_whole
        self._addresses = np.empty(0, np.int32), np.empty(0, np.int32)

    def _names_and_code(self, link: Link) -> tuple[dict[str, str], dict[str, str]]:
        """Brian2's name for each variable, and its keywords with the model."""
        delivery = link.post.own.backend_cells.delivery(link.receptor_type, "w")
        return {WEIGHT: "w"}, {"model": "w : 1", "on_pre": delivery}

    def add(self, pre: np.ndarray, post: np.ndarray, weights: np.ndarray, delays: Any) -> None:
        if len(pre):
            state.pynn.network.add(self._object)
            self._addresses = pre, post
            self._object.connect(i=self._in_groups[0][pre], j=self._in_groups[1][post])
            self._start()
            self.write("weight", weights)
            self.write("delay", delays)

    def _start(self) -> None:
        """Give new synapses their first state."""

    def addresses(self) -> tuple[np.ndarray, np.ndarray]:
        return self._addresses

    def read(self, name: str) -> np.ndarray:
        if not len(self._addresses[0]):
            return np.empty(0)
        if name == "delay":
            return np.round(self._object.delay_[:] * 1000 + state.dt, 9)
        return self._present(WEIGHT if name == "weight" else name.removeprefix(PRESENT))

    def _present(self, name: str) -> np.ndarray:
        return self._values[name].copy()

    def write(self, name: str, values: np.ndarray) -> None:
        if not len(self._addresses[0]):
            return
        if name == "delay":
            # What a synapse adds in one step acts in the next, which is one step of the delay.
            self._object.delay = (values - state.dt) * brian2.ms
        else:
            self._values[WEIGHT if name == "weight" else name][:] = values


class PlasticSynapses(StaticSynapses):
    def __init__(self, link: Link) -> None:
        assert link.rule
        self._rule, self._code, self._first_values = link.rule, _code_of(link.rule), link.values
        self._evolved = self._code.evolved_to(STEP)
        super().__init__(link)
        self._values[TICS_PER_STEP.value][:] = tics_per_step(state.dt)
        if hasattr(self._object, "post") and storage_of(self._rule).takes_post_first:
            self._object.post.order = self._object.pre.order - 1
        if self._code.checks_integers:
            state.checks.append(self._check_integers)
        self._modulators = list(link.modulators.values())
        self._waiting = [0] * len(self._modulators)  # the spikes at each port

    def _names_and_code(self, link: Link) -> tuple[dict[str, str], dict[str, str]]:
        code, targets = self._code, link.post.own.backend_cells
        self._readings = readings = {x: targets.show(name) for x, name in link.reads.items()}
        on_pre, sent = code.on_pre(readings, targets.fires)
        keywords = {
            "model": declarations(code.names, code.shared_names),
            "on_pre": f"{on_pre}\n{targets.delivery(link.receptor_type, sent)}",
        }
        if self._rule.has_post_port and (on_post := code.on_post(readings)):
            keywords["on_post"] = on_post
        return code.names | code.shared_names, keywords

    def _start(self) -> None:
        self.restart(self._first_values)
        texts = self._code.in_each_step(self._readings), self._code.on_modulator(self._readings)
        if texts[0] or self._modulators:
            self._each_step, self._on_modulator = (
                OnDemand(self._object, text, f"{self._object.name}_piece_{number}")
                for number, text in enumerate(texts)
            )
            when = {"when": "before_synapses", "order": 1, "clock": self._object.clock}
            state.pynn.network.add(brian2.NetworkOperation(self._go_on, **when))

    def _go_on(self) -> None:
        """Take the synapses to this step, once the targets have shown what the rule reads."""
        self._each_step.run_now()
        for port, parts in enumerate(self._modulators):
            self._values[MODULATOR.value][:] = port
            for _ in range(self._waiting[port]):
                self._on_modulator.run_now()
            firing = (np.isin(x.brian2_group.spikes, x.indices_in_whole) for x in parts)
            self._waiting[port] = sum(map(np.count_nonzero, firing))

    def restart(self, values: dict[str, Any]) -> None:
        self._waiting = [0] * len(self._modulators)
        first = self._rule.first_state(values, state.dt)
        for name in self._code.names:
            self._values[name][:] = first.get(name, 0)

    def set_rule(self, values: dict[str, Any], is_plastic: bool) -> None:
        self._evolve()
        for name, value in (values | {IS_PLASTIC.value: is_plastic}).items():
            self._values[name][:] = value

    def write(self, name: str, values: np.ndarray) -> None:
        self._evolve()
        super().write(name, values)

    def _present(self, name: str) -> np.ndarray:
        if name not in self._evolved or not state.running:
            return super()._present(name)
        value = evaluate(self._evolved[name], {**self._values, STEP.value: state.step})
        return np.array(np.broadcast_to(value, len(self._addresses[0])))

    def _evolve(self) -> None:
        """Bring all state to the present, under the parameters that have held so far."""
        if not (self._evolved and state.running):
            return
        for name, values in {name: self._present(name) for name in self._evolved}.items():
            self._values[name][:] = values
        for stamp in (self._values[each.value] for each in (SOURCE_STEP, TARGET_STEP)):
            np.maximum(stamp, state.step, out=stamp)

    def _check_integers(self) -> None:
        if line := self._values[integers.FAULT].max(initial=0):
            state.fail(f"{integers.PROBLEM}, on line {line:.0f} of a rule")
