"""Setting up and running NEST, and calling the module's bulk functions."""

import ctypes
from typing import Any

import nest
import numpy as np
from pyNN import common
from pyNN.nest import simulator

from pynn_net import ranks
from pynn_net.backends.control import check_setup
from pynn_net.backends.nest.build import built_module
from pynn_net.description.values import whole_steps

# A synapse counts its target's unseen spikes in 16 bits, and a neuron spikes at most every
# other step. These two keep the count in range, and the memory flat.
_MOST_STEPS_AT_ONCE = 50_000
_LONGEST_HISTORY = 2048


class State(type(simulator.state)):  # type: ignore[misc]
    """PyNN's state, less its habit of fetching the whole kernel status for each value.

    As in PyNN, the kernel runs one step ahead of ``t``. The QIF neuron runs one step behind
    the kernel, so at ``t`` it has made exactly the steps up to ``t``, and the synapses have
    been handed exactly the spikes up to ``t``.
    """

    dt = min_delay = 1.0
    step = 0

    @property
    def t(self) -> float:
        return round(self.step * self.dt, 9)

    def start(self, timestep: float, max_delay: float, threads: int, seed: int) -> None:
        module = ranks.on_root(built_module)
        nest.ResetKernel()
        nest.verbosity = nest.VerbosityLevel.ERROR
        nest.set(resolution=timestep, local_num_threads=threads, rng_seed=seed)
        # NEST logs every resize of its spike buffer in memory, without end, if it may shrink.
        nest.set(min_delay=timestep, max_delay=max_delay, spike_buffer_shrink_limit=0.0)
        nest.Install(str(module.with_suffix("")))
        self._library = ctypes.CDLL(str(module))
        self.dt = self.min_delay = timestep
        self.step = self._settled_step = self.segment_counter = self.qif_count = 0
        self.running, self._spike_precision = False, "on_grid"
        self.populations: list[Any] = []
        self.current_sources: list[Any] = []
        self.recorders: set[Any] = set()

    def run_until(self, time: float) -> None:
        last_step = whole_steps(time, self.dt)
        while self.step < last_step:
            steps = min(last_step - self.step, _MOST_STEPS_AT_ONCE)
            if not self.running:
                self._finish_network()
            nest.Simulate(round((steps + (not self.running)) * self.dt, 9))
            self.running = True
            self.step += steps
            longest = np.zeros(1, np.int64)
            self.call("measure_longest_history", longest)
            if longest[0] > _LONGEST_HISTORY:
                self.settle()

    def _finish_network(self) -> None:
        for population in self.populations:
            if population._deferred_parrot_connections:
                population._connect_parrot_neurons()
            population.recorder.connect_devices()

    def settle(self) -> None:
        """Bring every plastic weight up to date. This never changes a later result."""
        if self._settled_step != self.step:
            self.call("settle", self.step)
            self._settled_step = self.step

    def call(self, name: str, *arguments: Any) -> None:
        """Call a function of ``runtime/module.cpp``; arrays must be of the type it declares."""
        function = getattr(self._library, name)
        function.restype = ctypes.c_char_p
        if message := function(*map(_as_c, arguments)):
            raise ValueError(message.decode())


def _as_c(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        assert argument.flags.c_contiguous
        return ctypes.c_void_p(argument.ctypes.data)
    return argument.encode() if isinstance(argument, str) else ctypes.c_int64(argument)


# PyNN's modules hold on to this one object, so it is changed in place.
state: Any = simulator.state
state.__class__ = State


def setup(
    timestep: float = 1.0,
    min_delay: Any = "auto",
    *,
    max_delay: Any = "auto",
    threads: int = 1,
    rng_seed: int = 42,
    first_step: int = 0,
) -> int:
    """Start a new simulation. With ``first_step``, its noise goes on from that step."""
    state.start(float(timestep), check_setup(timestep, min_delay, max_delay), threads, rng_seed)
    state.first_step = first_step
    return ranks.RANK


run, run_until = common.build_run(simulator)
