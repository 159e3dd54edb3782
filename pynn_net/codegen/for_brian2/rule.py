"""A rule for Brian2, where each synapse keeps all of its state.

As on NEST, a postsynaptic spike reaches the synapse one step late. The state that belongs to the
source stands at the step of its last spike, that of the target at the step in which its last spike
arrived, and the rest at the later of the two.
"""

from collections.abc import Mapping

from pynn_net.codegen.for_brian2.printing import numbered, statements
from pynn_net.codegen.storage import STEPS_ELAPSED, Kernel, kernels_of, storage_of
from pynn_net.equations import expressions as ex
from pynn_net.equations.definition import Definition
from pynn_net.equations.expressions import Expression, apply, constant, substitute, variable
from pynn_net.equations.integers import FAULT
from pynn_net.equations.statements import DELIVERED

SOURCE_STEP, TARGET_STEP = variable("@source_step"), variable("@target_step")
IS_PLASTIC = variable("@is_plastic", "boolean")

_OF_THE_SPIKE = "(t_in_timesteps + 1.0)"  # Brian2 dates a step by its start
_SENT = "sent"


class RuleCode:
    """A rule for Brian2, with ``names`` for a synapse's variables and ``shared_names`` for all."""

    def __init__(self, rule: Definition) -> None:
        self._rule, self._storage = rule, storage_of(rule)
        plastic, held = kernels_of(rule, True), kernels_of(rule, False)
        self._kernels = {event: self._either(plastic[event], held[event]) for event in plastic}
        self.checks_integers = any(FAULT in each for each in self._kernels.values())
        stamps = (SOURCE_STEP.value, TARGET_STEP.value) if rule.evolving else ()
        self.names = numbered("own", (*rule.state, *stamps, *[FAULT] * self.checks_integers))
        shared = (*rule.parameters, IS_PLASTIC.value, ex.TICS_PER_STEP.value)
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

    def on_pre(self, readings: Mapping[str, str]) -> tuple[str, str]:
        """The code for a presynaptic spike, and the name of the weight that it delivers."""
        handler = self._kernels["on_pre"] | self._kernels["source_on_pre"]
        change = self._at_spike(handler, ex.STEP, SOURCE_STEP, self._storage.target)
        return self._code(change, readings), _SENT

    def on_post(self, readings: Mapping[str, str]) -> str:
        handler = self._kernels["on_post"] | self._kernels["target_on_post"]
        arrival = apply("+", ex.STEP, constant(1))
        change = self._at_spike(handler, arrival, TARGET_STEP, self._storage.source)
        return self._code(change, readings)

    def _at_spike(
        self, handler: Kernel, arrival: Expression, stamp: Expression, other_side: tuple[str, ...]
    ) -> Kernel:
        present = self.evolved_to(arrival)
        change = {name: x for name, x in present.items() if name not in other_side}
        change |= {name: substitute(x, present) for name, x in handler.items()}
        if FAULT in change:
            change[FAULT] = apply("max", variable(FAULT), change[FAULT])
        return change | ({stamp.value: arrival} if self._rule.evolving else {})

    def _code(self, change: Kernel, readings: Mapping[str, str]) -> str:
        others = {ex.STEP.value: _OF_THE_SPIKE, DELIVERED: _SENT, **readings}
        return statements([change], self.names | self.shared_names | others)

    def _either(self, plastic: Kernel, held: Kernel) -> Kernel:
        unchanged = {name: each.symbol for name, each in self._rule.state.items()}
        unchanged[FAULT] = constant(0.0)
        return {
            name: apply("select", IS_PLASTIC, (unchanged | plastic)[name], (unchanged | held)[name])
            for name in plastic | held
        }
