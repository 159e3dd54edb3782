"""Brian2's side of the network. Its step at time t is the model's step that ends at t + dt."""

import contextlib
import itertools
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NoReturn

import brian2
import pyNN.brian2

from pynn_net.backends.brian2.groups import ArrayGroup, PoissonGroup
from pynn_net.backends.brian2.language import exact_arithmetic
from pynn_net.backends.brian2.neurons import Brian2Neurons
from pynn_net.backends.pynn.currents import injected_currents
from pynn_net.backends.pynn.spike_sources import ArraySources
from pynn_net.backends.pynn.state import State
from pynn_net.equations.definition import Definition
from pynn_net.equations.generators import NAME_A_SOLVER
from pynn_net.errors import ModelFailure, PynnNetError


def refuse_unless_tuned(definition: Definition) -> None:
    """Refuse a model that the tuned generator cannot take, as Brian2's code comes from it."""
    if objection := definition.tuned_objection:
        has = f"{definition.at(objection.line)} has {objection.text}"
        if definition.unsupported or definition.is_rule:
            raise PynnNetError(f"{has}, which the brian2 back end does not support. Use nest.")
        raise PynnNetError(f"{has}, which needs a solver on the brian2 back end. {NAME_A_SOLVER}.")


class Brian2State(State):
    def _start_simulator(self) -> None:
        brian2.BrianLogger.log_level_error()
        self._call_pynns_setup(pyNN.brian2.setup, max_delay=self.timing.max_delay)
        brian2.seed(self.seed)
        self._numbers = itertools.count()
        self.checks: list[Callable[[], None]] = []  # to make after each run
        # Brian2 caches compiled code by its text, so names must be the same from run to run.
        self.pynn.network.clock._name = "clock"

    def naming(self, stem: str) -> dict[str, Any]:
        """The name and the clock of a new Brian2 object."""
        return {"name": f"{stem}_{next(self._numbers)}", "clock": self.pynn.network.clock}

    def _change_timestep(self, dt: float) -> None:
        self.dt = self.pynn.dt = dt

    def _fix_delays(self) -> None:
        self.pynn.min_delay = self.min_delay

    def hold_neurons(self, neuron: Definition, size: int) -> Brian2Neurons:
        refuse_unless_tuned(neuron)
        return Brian2Neurons(self, neuron, size)

    def hold_sources(self, sources: Any) -> ArrayGroup | PoissonGroup:
        return (ArrayGroup if isinstance(sources, ArraySources) else PoissonGroup)(self, sources)

    def _advance(self, steps: int) -> None:
        currents = injected_currents(self)
        for own in (population.own for population in self.populations):
            own.backend_cells.prepare(steps)
            if isinstance(own.backend_cells, Brian2Neurons):
                drives = filter(None, (own.drive, currents.get(own)))
                own.backend_cells.set_inputs(own.spike_inputs, drives)
        with exact_arithmetic() if self.holds_our_types else contextlib.nullcontext():
            self.pynn.run(steps * self.dt)
        self.count(steps)
        for check in self.checks:
            check()

    def fail(self, cause: str) -> NoReturn:
        raise ModelFailure(f"By {self.pynn.t:g} ms, {cause}.")

    def _rewind(self) -> None:
        self.pynn.reset()


state = Brian2State(pyNN.brian2.simulator.state)
simulator = SimpleNamespace(state=state, name=pyNN.brian2.simulator.name)
