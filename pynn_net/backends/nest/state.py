"""NEST's side of the network: the kernel, the models loaded into it, and the core module."""

import contextlib
import ctypes
import os
import shutil
import warnings
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import nest
import numpy as np
import pyNN.nest
from pyNN import errors

from pynn_net.backends.nest import build
from pynn_net.backends.nest.cells import SourceNodes, StockCells, TunedCells
from pynn_net.backends.nest.compiler import Compiler
from pynn_net.backends.nest.core import Core, Maker
from pynn_net.backends.nest.stimuli import CoreStimuli
from pynn_net.backends.pynn.state import State, Timing
from pynn_net.equations import generators
from pynn_net.equations.definition import Definition
from pynn_net.equations.precision import Formulas
from pynn_net.errors import ModelFailure, PynnNetError
from pynn_net.schema.values import nearest_steps
from pynn_net.system import ranks

# A stock rule's target keeps each spike until all its synapses have seen it.
_STEPS_BETWEEN_CATCH_UPS = 50_000
_MOST_STEPS_BETWEEN_EXCHANGES = 100


class LoadedModel(NamedTuple):
    """A model in NEST: tuned, with ``make``, or from the stock generator, with ``stock_name``."""

    make: Maker | None
    stock_name: str | None
    formulas: Formulas


class NestState(State):
    """The network on NEST. With our neurons, the kernel runs one step ahead of ``t``.

    That last step only delivers spikes; see ``runtime/core/driver.h``. So at ``t`` tuned neurons
    have made exactly the steps up to ``t``, and synapses have had the spikes up to then.
    """

    core: Core
    generator: generators.Generator
    announced: set[Definition]  # as coming from the stock generator

    def set_up_nest(self, timing: Timing, options: dict[str, Any], steps: tuple[int, int]) -> None:
        """Start anew with PyNN's ``options``, at these first ``steps`` of clock and noise."""
        self._options, (self.first_step, self._first_noise_step) = options, steps
        self.spikes_are_on_the_grid = "spike_precision" not in options
        self.set_up(timing, seed=0)

    def _start_simulator(self) -> None:
        core = ranks.on_root(lambda: build.built().core)
        self._call_pynns_setup(pyNN.nest.setup, max_delay=self.max_delay, **self._options)
        # PyNN makes a folder for recorders' files, which it never uses and only end() removes.
        while self.pynn.tempdirs:
            shutil.rmtree(self.pynn.tempdirs.pop(), ignore_errors=True)
        # NEST logs every resize of its spike buffer in memory, without end, if it may shrink.
        nest.set(data_path=os.curdir, spike_buffer_shrink_limit=0.0)
        # So that a second round is the last; see empty_target_buffers in the core.
        nest.growth_factor_buffer_target_data = ranks.SIZE + 1.0
        self.core = Core(build.loaded(core), lambda: self.first_step * self.dt + self.t)
        self.seed = nest.rng_seed
        nest.Install(str(core.with_suffix("")))
        self._check_threads()
        nest.Create("pynn_net_driver")
        self.noise_streams = self.tuned_populations = self.tuned_projections = 0
        self._longest_connection = self._room_for_delays = 1  # in steps
        self._has_modulators = False
        self.stock_synapses: list[Any] = []
        self.tables_in_use: list[Any] = []  # to which the core holds pointers
        self.note_new_wiring()
        self._loaded: dict[tuple[Definition, bool], LoadedModel] = {}
        self._set_origin()

    def _check_threads(self) -> None:
        is_right = np.zeros(1, bool)
        self.core.has_the_threads_of_nest(is_right)
        if not is_right:
            compiler = Compiler.find()
            raise PynnNetError(
                f"The compiler {compiler.name} gives the models other threads than NEST has, "
                f"since it links another OpenMP library. Take -fopenmp out of {compiler.variable}."
            )

    def _set_origin(self) -> None:
        kernel_step = np.zeros(1, np.int64)
        noise_step = self._first_noise_step + self.earlier_steps
        self.core.set_origin(self.first_step, noise_step, self.seed, kernel_step)
        self.kernel_step = int(kernel_step[0])
        self.device_time_offset = round(self.kernel_step * self.dt, 9)

    def check_alive(self) -> None:
        super().check_alive()
        has_driver = np.zeros(1, bool)
        self.core.has_driver(has_driver)
        if not has_driver:
            raise PynnNetError("NEST's kernel was reset. Call this simulator's setup() again.")

    def _change_timestep(self, dt: float) -> None:
        """Restart the kernel with another step, unless that would lose nodes that are not ours."""
        if self._has_only_our_nodes:
            self.dt = dt
            self._start_simulator()
            for population in self.populations:
                population.own.backend_cells.make_nodes()
                population.expose_to_pynn()

    def _fix_delays(self) -> None:
        if not self.spikes_are_on_the_grid:
            raise NotImplementedError('With NESTML cells, spike_precision must be "on_grid".')
        if self.timing.min_delay == "auto" or self._has_run:
            self._set_delay_range(1)

    @property
    def _has_run(self) -> bool:
        """Whether the kernel has run, after which its range of delays is fixed."""
        return self.running or self.kernel_step > 0

    @property
    def _has_only_our_nodes(self) -> bool:
        return nest.network_size == 1 + sum(population.size for population in self.populations)

    def _set_delay_range(self, steps_between_exchanges: int) -> None:
        longest = int(nearest_steps(max(self.max_delay, self.pynn.max_delay), self.dt))
        self._room_for_delays = max(longest, *ranks.share(self._longest_connection))
        try:
            self.core.set_delay_range(steps_between_exchanges, self._room_for_delays)
        except ModelFailure:
            raise NotImplementedError(
                "NEST has run without NESTML cells, and has fixed its delays. To add them now, "
                "give setup() a min_delay of one time step."
            ) from None

    def _settle_exchanges(self) -> None:
        """Let ranks exchange spikes once in ``min_delay``, unless NEST updates some nodes.

        Those would be that far ahead of ours, whose spikes could then not reach them in time. Nor
        can a modulatory port wait.
        """
        has_stock = any(is_stock for _, is_stock in self._loaded)
        steps = min(round(self.min_delay / self.dt), _MOST_STEPS_BETWEEN_EXCHANGES)
        can_wait = self._has_only_our_nodes and not has_stock and not self._has_modulators
        self._set_delay_range(steps if can_wait else 1)

    def admit_modulators(self) -> None:
        if self._has_run and self.min_delay > self.dt and not self._has_modulators:
            raise NotImplementedError(
                "With a min_delay above one step, modulated_by must come before the first run()."
            )
        self._has_modulators = True

    @property
    def link_delay(self) -> np.ndarray:
        """A delay that NEST accepts, for connections whose true delays stand elsewhere."""
        return np.array([self.min_delay])

    def need_room_for_delay(self, steps: int) -> None:
        """Note the delay of a connection whose spikes wait in NEST's own buffers."""
        self._longest_connection = max(self._longest_connection, steps)

    def check_room_for_delay(self, steps: int) -> None:
        if self._has_run and steps > self._room_for_delays:
            raise errors.ConnectionError(
                f"NEST has run, and has room for delays up to {self._room_for_delays * self.dt:g} "
                "ms onto these cells. Give setup() a max_delay."
            )

    def admit_standard_types(self) -> None:
        if self.holds_our_types and self._has_run and self.min_delay > self.dt:
            raise NotImplementedError(
                "With NESTML cells and a min_delay above one time step, standard cells and "
                "synapses must be added before the first run()."
            )

    def get_max_delay(self) -> float:
        ours = super().get_max_delay()
        return ours if self.holds_our_types else max(ours, self.pynn.max_delay)

    def note_new_wiring(self) -> None:
        self.wiring_has_changed = True
        self.core.empty_target_buffers()

    def hold_neurons(self, neuron: Definition, size: int) -> Any:
        make, stock_name, _ = self.load(neuron)
        if stock_name:
            return StockCells(self, neuron, stock_name, size)
        assert make
        return TunedCells(self, self.core, neuron, make, size)

    def hold_sources(self, sources: Any) -> SourceNodes:
        return SourceNodes(self, sources.size)

    def formulas(self, neuron: Definition, rule: Definition | None = None) -> Formulas:
        return self.load(neuron, rule).formulas

    def is_stock(self, neuron: Definition, rule: Definition) -> bool:
        return rule in generators.choose(self.generator, neuron, [rule]).stock

    def load(self, neuron: Definition, rule: Definition | None = None) -> LoadedModel:
        """Load a neuron, or else a rule as it must be built to reach that neuron."""
        definition = rule or neuron
        choice = generators.choose(self.generator, neuron, [rule] if rule else [])
        is_stock = definition in choice.stock
        _refuse_reset(is_stock and self.kernel_step > 0)
        if is_stock and not self.announced & {definition, neuron}:
            ranks.warn(choice.note)
            self.announced |= choice.stock
        if (definition, is_stock) not in self._loaded:
            path = ranks.on_root(lambda: build.built([definition], choice.stock).models[definition])
            self._loaded[definition, is_stock] = _load(path, definition, is_stock)
        return self._loaded[definition, is_stock]

    def _advance(self, steps: int) -> None:
        if self.holds_our_types and not self._has_run:
            self._settle_exchanges()
        try:
            stimuli = CoreStimuli(self, self.core, steps)
            self._run_kernel(steps)
        except (nest.NESTError, ArithmeticError) as error:  # the latter from stock models
            raise ModelFailure(f"NEST stopped: {error}") from None
        finally:
            self.core.withdraw_stimuli()
        stimuli.collect_recorded_spikes()
        self.count(steps)
        self.core.report_failure()
        if self.step % _STEPS_BETWEEN_CATCH_UPS == 0:
            for synapses in self.stock_synapses:
                synapses.catch_up()

    def _run_kernel(self, steps: int) -> None:
        own = (x.size for x in self.populations if not isinstance(x.own.backend_cells, StockCells))
        self.core.run_if_alone(self.step + steps, sum(own), is_alone := np.zeros(1, bool))
        if not self.running:
            self.core.empty_target_buffers()
            if self.holds_our_types:  # PyNN itself would run ahead by the kernel's min_delay
                self.pynn.running, steps = True, steps + 1
        if not is_alone:
            self.pynn.run(round(steps * self.dt, 9))

    def _check_reset(self) -> None:
        _refuse_reset(any(is_stock for _, is_stock in self._loaded))
        if self.holds_standard_cells and self.step and "t_flush" not in self._options:
            raise ValueError(
                "NEST cannot reset standard cells, only run them until their input has died away. "
                "Give setup() that time as t_flush, in ms."
            )

    def _rewind(self) -> None:
        self.core.pause_driver()
        with warnings.catch_warnings():
            if not self.holds_standard_cells:  # ours need only the last spikes taken in
                warnings.filterwarnings("ignore", "Full reset functionality")
            self.pynn.t_flush = self._options.get("t_flush", self.pynn.min_delay)
            self.pynn.reset()
        self.pynn.t_flush = self._options.get("t_flush", -1)
        self._set_origin()

    @contextlib.contextmanager
    def with_our_precision(self) -> Iterator[None]:
        """Put PyNN's spikes on the grid for a while. It would keep that past the next ``setup``."""
        before = self.pynn.spike_precision
        self.pynn.spike_precision = "on_grid" if self.spikes_are_on_the_grid else before
        try:
            yield
        finally:
            self.pynn.spike_precision = before

    def retire_device(self, device: Any) -> None:
        super().retire_device(device)
        device._device.set(start=0.0, stop=0.0)

    def _call_pynns_setup(self, setup: Any, **options: Any) -> None:
        super()._call_pynns_setup(setup, **{"t_flush": -1} | options)


def _refuse_reset(meets_stock_model: bool) -> None:
    if meets_stock_model:
        raise NotImplementedError(
            "reset() is not supported with models from NESTML's stock generator. "
            "Call setup(), and build the network again."
        )


def _load(path: Path, definition: Definition, is_stock: bool) -> LoadedModel:
    library = build.loaded(path)
    if not is_stock:
        make = Maker(ctypes.cast(library.make, ctypes.c_void_p).value or 0)
        return LoadedModel(make, None, Formulas.of_tuned(definition))
    name = build.stock_name(path, definition)
    if name not in (*nest.node_models, *nest.synapse_models):
        getattr(library, f"install_{name}")()
    return LoadedModel(None, name, build.stock_formulas(path, definition))


state = NestState(pyNN.nest.simulator.state)
simulator = SimpleNamespace(state=state, name=pyNN.nest.simulator.name)
