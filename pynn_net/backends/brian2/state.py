"""Brian2's side of the network. Its step at time t is the model's step that ends at t + dt."""

import itertools
from types import SimpleNamespace
from typing import Any

import brian2
import numpy as np
import pyNN.brian2

from pynn_net.backends.brian2.groups import ArrayGroup, NeuronGroup, PoissonGroup
from pynn_net.backends.currents import injections
from pynn_net.backends.spike_sources import ArraySources
from pynn_net.backends.state import State
from pynn_net.equations.definition import Definition


class Brian2State(State):
    def _start_simulator(self) -> None:
        brian2.BrianLogger.log_level_error()
        self._call_pynns_setup(pyNN.brian2.setup, max_delay=self.timing.max_delay)
        brian2.seed(self.seed)
        self._numbers = itertools.count()
        # Brian2 caches compiled code by its text, so names must be the same from run to run.
        self.pynn.network.clock._name = "clock"

    def naming(self, stem: str) -> dict[str, Any]:
        """The name and the clock of a new Brian2 object."""
        return {"name": f"{stem}_{next(self._numbers)}", "clock": self.pynn.network.clock}

    def _change_timestep(self, dt: float) -> None:
        self.dt = self.pynn.dt = dt

    def _fix_delays(self) -> None:
        self.pynn.min_delay = self.min_delay

    def hold_neurons(self, neuron: Definition, size: int) -> NeuronGroup:
        return NeuronGroup(self, neuron, size)

    def hold_sources(self, sources: Any) -> ArrayGroup | PoissonGroup:
        return (ArrayGroup if isinstance(sources, ArraySources) else PoissonGroup)(self, sources)

    def _advance(self, steps: int) -> None:
        for population in self.populations:
            population.own.held.prepare(steps)
        for cells, indices, currents in injections(self, self.step, steps):
            cells.held.inject(indices, currents)
        for feed in self.feeds:
            feed.cells.held.feed(feed, self.step + np.arange(steps))
        self.pynn.run(steps * self.dt)
        self.count(steps)

    def _rewind(self) -> None:
        self.pynn.reset()


state = Brian2State(pyNN.brian2.simulator.state)
simulator = SimpleNamespace(state=state, name=pyNN.brian2.simulator.name)
