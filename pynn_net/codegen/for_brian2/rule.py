"""A rule for Brian2, where each synapse keeps all of its state.

As on NEST, a postsynaptic spike reaches the synapse one step late. The state that belongs to the
source stands at the step of its last spike, that of the target at the step in which its last spike
arrived, and the rest at the later of the two. What a rule integrates between spikes is added to
every synapse in every step, which is slow, but shares no trick with the tuned generator.
"""

from collections.abc import Mapping

from pynn_net.codegen.for_brian2.printing import numbered, statements
from pynn_net.codegen.kernels import MODULATOR, TARGET_FIRES, Kernel, in_parameters, kernels_of
from pynn_net.codegen.storage import storage_of
from pynn_net.equations import expressions as ex
from pynn_net.equations.between_spikes import between_spikes
from pynn_net.equations.definition import WEIGHT, Definition
from pynn_net.equations.expressions import (
    STEPS_ELAPSED,
    Expression,
    apply,
    constant,
    substitute,
    variable,
)
from pynn_net.equations.integers import FAULT
from pynn_net.equations.statements import DELIVERED

SOURCE_STEP, TARGET_STEP = variable("@source_step"), variable("@target_step")
IS_PLASTIC = variable("@is_plastic", "boolean")

_OF_THE_SPIKE = "(t_in_timesteps + 1.0)"  # Brian2 dates a step by its start
_SENT = "sent"
_LAST_STEP = apply("-", ex.STEP, constant(1))
_WAITS = variable(
    "@post_spike_waits", "boolean"
)  # for the integral of the step in which it arrives


class RuleCode:
    """A rule for Brian2, with ``names`` for a synapse's variables and ``shared_names`` for all."""

    def __init__(self, rule: Definition) -> None:
        self._rule, self._storage = rule, storage_of(rule)
        plastic, held = kernels_of(rule, True), kernels_of(rule, False)
        self._kernels = {event: self._either(plastic[event], held[event]) for event in plastic}
        self.checks_integers = any(FAULT in each for each in self._kernels.values())
        self._between = between = between_spikes(rule)
        stamps = (SOURCE_STEP.value, TARGET_STEP.value) if between.flows else ()
        self._at_post = {x: variable(f"@{x} at post") for x in rule.readings if between.terms}
        late = [each.value for each in (_WAITS, *self._at_post.values()) if between.terms]
        self.names = numbered("own", (*rule.state, *stamps, *late, *[FAULT] * self.checks_integers))
        shared = (*rule.parameters, IS_PLASTIC.value, ex.TICS_PER_STEP.value, MODULATOR.value)
        self.shared_names = numbered("common", shared)

    def evolved_to(self, step: Expression) -> Kernel:
        """The state that has equations, at that step."""
        latest = apply("max", SOURCE_STEP, TARGET_STEP)
        stamps = {"evolve_own": latest, "evolve_source": SOURCE_STEP, "evolve_target": TARGET_STEP}
        evolved: Kernel = {}
        for event, stamp in stamps.items():
            elapsed = {STEPS_ELAPSED.value: apply("max", constant(0.0), apply("-", step, stamp))}
            evolved |= {name: substitute(x, elapsed) for name, x in self._kernels[event].items()}
        return evolved

    def on_pre(self, readings: Mapping[str, str], target_fires: str) -> tuple[str, str]:
        """The code for a presynaptic spike, and the name of the weight that it delivers."""
        handler = self._kernels["on_pre"] | self._kernels["source_on_pre"]
        change = self._at_spike(handler, ex.STEP, [SOURCE_STEP], self._storage.target)
        return self._code([change], {**readings, TARGET_FIRES.value: target_fires}), _SENT

    def on_post(self, readings: Mapping[str, str]) -> str:
        noted = {_WAITS.value: ex.TRUE} | {x.value: variable(y) for y, x in self._at_post.items()}
        return self._code([noted if self._between.terms else self._at_post_spike()], readings)

    def in_each_step(self, readings: Mapping[str, str]) -> str:
        """The code that takes a synapse to a step, before its spikes. Most rules need none."""
        between, changes = self._between, [dict(self._kernels["step_shared"])]
        if between.terms:
            weight = between.bounded(variable(WEIGHT))
            for traces, _, signal in between.terms:
                weight = apply("+", weight, apply("*", traces, signal))
            weight = in_parameters(between.bounded(weight), self._rule)
            weight = substitute(weight, self.evolved_to(_LAST_STEP))
            changes[0][WEIGHT] = apply("select", IS_PLASTIC, weight, variable(WEIGHT))
            then = {ex.STEP.value: _LAST_STEP, **self._at_post}
            late = {
                name: apply("select", _WAITS, substitute(value, then), self._symbol(name))
                for name, value in self._at_post_spike().items()
            }
            changes.append(late | {_WAITS.value: ex.FALSE})
        return self._code(changes, readings)

    def on_modulator(self, readings: Mapping[str, str]) -> str:
        """The code for a spike of the last step, at the port with the number ``MODULATOR``."""
        handler = self._kernels["on_modulator"] | self._kernels["shared_on_modulator"]
        handler = {name: substitute(x, {ex.STEP.value: _LAST_STEP}) for name, x in handler.items()}
        return self._code(
            [self._at_spike(handler, ex.STEP, [SOURCE_STEP, TARGET_STEP], ())], readings
        )

    def _at_post_spike(self) -> Kernel:
        handler = self._kernels["on_post"] | self._kernels["target_on_post"]
        arrival = apply("+", ex.STEP, constant(1))
        return self._at_spike(handler, arrival, [TARGET_STEP], self._storage.source)

    def _at_spike(
        self,
        handler: Kernel,
        arrival: Expression,
        stamps: list[Expression],
        other_side: tuple[str, ...],
    ) -> Kernel:
        present = self.evolved_to(arrival)
        change = {name: x for name, x in present.items() if name not in other_side}
        change |= {name: substitute(x, present) for name, x in handler.items()}
        if FAULT in change:
            change[FAULT] = apply("max", variable(FAULT), change[FAULT])
        return change | {each.value: arrival for each in stamps if self._between.flows}

    def _symbol(self, name: str) -> Expression:
        return self._rule.state[name].symbol if name in self._rule.state else variable(name)

    def _code(self, changes: list[Kernel], readings: Mapping[str, str]) -> str:
        others = {ex.STEP.value: _OF_THE_SPIKE, DELIVERED: _SENT, **readings}
        return statements(changes, self.names | self.shared_names | others)

    def _either(self, plastic: Kernel, held: Kernel) -> Kernel:
        unchanged = {name: each.symbol for name, each in self._rule.state.items()}
        unchanged[FAULT] = constant(0.0)
        return {
            name: apply("select", IS_PLASTIC, (unchanged | plastic)[name], (unchanged | held)[name])
            for name in plastic | held
        }
