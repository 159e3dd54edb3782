"""Setting up and running NEST, loading models into it, and calling the core module."""

import ctypes
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import nest
import numpy as np
from pyNN import common
from pyNN.nest import simulator

from pynn_net import ranks
from pynn_net.backends.control import check_setup
from pynn_net.backends.nest import build
from pynn_net.description.values import whole_steps
from pynn_net.equations import generators
from pynn_net.equations.definition import Definition
from pynn_net.errors import ModelFailure

# A stock rule's target keeps each spike until all its synapses have seen it.
_MOST_STEPS_BETWEEN_CATCH_UPS = 50_000


class LoadedModel(NamedTuple):
    """One of the two is set."""

    make: Any  # the function with which the core makes a tuned model's instances
    stock_name: str | None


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
        core = ranks.on_root(lambda: build.built().core)
        nest.ResetKernel()
        nest.verbosity = nest.VerbosityLevel.ERROR
        nest.set(resolution=timestep, local_num_threads=threads, rng_seed=seed)
        # NEST logs every resize of its spike buffer in memory, without end, if it may shrink.
        nest.set(min_delay=timestep, max_delay=max_delay, spike_buffer_shrink_limit=0.0)
        nest.Install(str(core.with_suffix("")))
        self._core = ctypes.CDLL(str(core))
        self.dt = self.min_delay = timestep
        self.step = self.segment_counter = self.noise_streams = 0
        self.tuned_populations = self.tuned_projections = 0
        self.running, self._spike_precision = False, "on_grid"
        self.populations: list[Any] = []
        self.current_sources: list[Any] = []
        self.recorders: set[Any] = set()
        self.stock_synapses: list[Any] = []
        self.announced: set[Definition] = set()  # as coming from the stock generator
        self._loaded: dict[tuple[Definition, bool], LoadedModel] = {}

    def load(self, neuron: Definition, rule: Definition | None = None) -> LoadedModel:
        """The neuron, or else the rule as it must be built to reach that neuron."""
        definition = rule or neuron
        choice = generators.choose(self.generator, neuron, [rule] if rule else [])
        is_stock = definition in choice.stock
        if is_stock and not self.announced & {definition, neuron}:
            self.announce(choice)
        if (definition, is_stock) not in self._loaded:
            path = ranks.on_root(lambda: build.built([definition], choice.stock).models[definition])
            self._loaded[definition, is_stock] = _load(path, definition, is_stock)
        return self._loaded[definition, is_stock]

    def announce(self, choice: generators.Choice) -> None:
        if choice.stock and ranks.IS_ROOT:
            logging.getLogger("pynn_net").warning("%s", choice.note)
        self.announced |= choice.stock

    def run_until(self, time: float) -> None:
        last_step = whole_steps(time, self.dt)
        while self.step < last_step:
            until_catch_up = (
                _MOST_STEPS_BETWEEN_CATCH_UPS - self.step % _MOST_STEPS_BETWEEN_CATCH_UPS
            )
            steps = min(last_step - self.step, until_catch_up)
            if not self.running:
                self._finish_network()
            try:
                nest.Simulate(round((steps + (not self.running)) * self.dt, 9))
            except nest.NESTError as error:
                raise ModelFailure(f"NEST stopped: {error}") from None
            self.running = True
            self.step += steps
            self.call("report_failure")
            if steps == until_catch_up:
                for synapses in self.stock_synapses:
                    synapses.catch_up()

    def _finish_network(self) -> None:
        for population in self.populations:
            if population._deferred_parrot_connections:
                population._connect_parrot_neurons()
            population.recorder.connect_devices()

    def call(self, name: str, *arguments: Any) -> None:
        """Call a function of ``runtime/core``; arrays must be of the type it declares."""
        function = getattr(self._core, name)
        function.restype = ctypes.c_char_p
        if message := function(*map(_as_c, arguments)):
            raise ModelFailure(f"By {self.first_ms + self.t:g} ms, {message.decode()}.")


def _load(path: Path, definition: Definition, is_stock: bool) -> LoadedModel:
    library = ctypes.CDLL(str(path))
    if not is_stock:
        return LoadedModel(ctypes.cast(library.make, ctypes.c_void_p), None)
    name = build.stock_name(path, definition)
    if name not in (*nest.node_models, *nest.synapse_models):
        getattr(library, f"install_{name}")()
    return LoadedModel(None, name)


def _as_c(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        assert argument.flags.c_contiguous
        return ctypes.c_void_p(argument.ctypes.data)
    if isinstance(argument, ctypes.c_void_p):
        return argument
    return argument.encode() if isinstance(argument, str) else ctypes.c_int64(argument)


# PyNN's modules hold on to this one object, so it is changed in place.
state: Any = simulator.state
state.__class__ = State


def prepare(
    neuron: Definition, rules: Sequence[Definition], generator: generators.Generator
) -> None:
    """Build all that a network will need, side by side."""
    stock = generators.choose(generator, neuron, rules).stock
    ranks.on_root(lambda: build.built([neuron, *rules], stock).core)


def setup(
    timestep: float = 1.0,
    min_delay: Any = "auto",
    *,
    max_delay: Any = "auto",
    threads: int = 1,
    rng_seed: int = 42,
    first_step: int = 0,
    generator: str = "auto",
    _resumes: bool = False,
    _announced: frozenset[Definition] = frozenset(),
) -> int:
    """Start a new simulation. With ``first_step``, its noise goes on from that step.

    ``generator`` is ``"tuned"``, NESTML's own ``"stock"``, or ``"auto"`` for stock where needed.
    """
    checked = generators.checked_generator(generator)
    state.start(float(timestep), check_setup(timestep, min_delay, max_delay), threads, rng_seed)
    state.generator, state.announced = checked, set(_announced)
    state.first_ms = first_step * _resumes * state.dt
    state.call("set_origin", first_step * _resumes, first_step, rng_seed)
    return ranks.RANK


run, run_until = common.build_run(simulator)
