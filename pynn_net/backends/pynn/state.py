"""The network since the last ``setup``, on any back end: its clock, and what of it is ours.

PyNN's own state goes on serving its standard cells, and is changed only through PyNN's calls.
"""

import contextlib
import warnings
from typing import Any, NamedTuple

import numpy as np
from pyNN.common.control import DEFAULT_TIMESTEP

from pynn_net.backends.pynn.normalisation import Normalisation
from pynn_net.equations.definition import Definition
from pynn_net.equations.precision import Formulas
from pynn_net.errors import PynnNetError
from pynn_net.schema.values import nearest_steps, whole_steps
from pynn_net.system import ranks

_OUR_TIMESTEP = 1.0
_DEFAULT_MAX_DELAY = 10.0
_DEFAULT_SEED = 42
_MOST_STEPS_AT_ONCE = 50_000


class Timing(NamedTuple):
    """The step and the range of delays that ``setup`` was given, in ms."""

    timestep: float | None
    min_delay: Any
    max_delay: Any


class State:
    """The network since ``setup``. A back end supplies the methods that are not implemented."""

    spikes_are_on_the_grid = True
    first_step = 0  # of the models' clock, which a resumed run takes up
    device_time_offset = 0.0  # the ms on the simulator's own clock at which `t` was 0

    def __init__(self, pynn: Any) -> None:
        self.pynn = pynn
        self.generation: object = None  # is a new object after each setup
        self.step, self.dt = 0, _OUR_TIMESTEP

    def __getattr__(self, name: str) -> Any:
        return getattr(self.pynn, name)

    def _start_simulator(self) -> None:
        """Call PyNN's ``setup``."""
        raise NotImplementedError

    def _change_timestep(self, dt: float) -> None:
        """Take another time step, while there are no cells but spike sources."""
        raise NotImplementedError

    def _fix_delays(self) -> None:
        """Make ready for the first of our neurons."""
        raise NotImplementedError

    def _advance(self, steps: int) -> None:
        raise NotImplementedError

    def _rewind(self) -> None:
        """Call PyNN's ``reset``, and leave no spike on its way."""
        raise NotImplementedError

    def _check_reset(self) -> None:
        """Refuse a ``reset`` that cannot be done, before anything has changed."""

    def set_up(self, timing: Timing, seed: int) -> None:
        if timing.timestep is not None and not timing.timestep > 0:
            raise ValueError(f"The timestep must be above 0, not {timing.timestep}.")
        self.generation, self.timing, self.seed = None, timing, seed
        self.dt = float(timing.timestep or DEFAULT_TIMESTEP)
        suits_our_step = timing.min_delay == "auto" or timing.min_delay % _OUR_TIMESTEP == 0
        self._step_is_open = self._step_goes_by_cells = timing.timestep is None and suits_our_step
        self.longest_delay = 0.0  # of our synapses
        self.step = self.earlier_steps = 0
        self.is_restored = False  # from a checkpoint, so that changes act as they do in mid-run
        self.populations: list[Any] = []  # of our own cells
        self.projections: list[Any] = []
        self.current_sources: list[Any] = []
        self.normalisations: list[Normalisation] = []
        self.recorders: set[Any] = set()
        self.holds_our_types = self.holds_standard_cells = False
        self.pynn.write_on_end.clear()
        self._start_simulator()
        self.generation = object()

    def _call_pynns_setup(self, setup: Any, **options: Any) -> None:
        setup(self.dt, self.timing.min_delay, **options)
        self._pynn_recorders = self.pynn.recorders  # which each of its calls replaces

    @property
    def t(self) -> float:
        return round(self.step * self.dt, 9)

    @property
    def min_delay(self) -> float:
        """The shortest delay of our synapses in ms, on the nearest step."""
        given = self.timing.min_delay
        steps = 1 if given == "auto" else max(1, int(nearest_steps(given, self.dt)))
        return round(steps * self.dt, 9)

    @property
    def max_delay(self) -> float:
        """The longest delay in ms. It limits our synapses only if ``setup`` was given it."""
        given = self.timing.max_delay
        return max(_DEFAULT_MAX_DELAY, self.min_delay) if given == "auto" else float(given)

    def check_alive(self) -> None:
        if self.generation is None:
            raise PynnNetError("There is no network yet. Call this simulator's setup() first.")
        if self.pynn.recorders is not self._pynn_recorders:
            raise PynnNetError(
                "PyNN's own setup() has replaced the network. Call this simulator's setup() again."
            )

    def check_current(self, generation: object, what: str) -> None:
        if generation is not self.generation:
            raise PynnNetError(
                f"This {what} is from before the last setup(), which ended its network. "
                "Make it anew, and fetch its data before calling setup()."
            )
        self.check_alive()

    def check_can_grow(self, what: str, has_our_types: bool) -> None:
        self.check_alive()
        if self.running and (has_our_types or self.holds_our_types):
            raise NotImplementedError(
                f"{what} after the first run() is not supported in a network with NESTML cells. "
                "Call reset() first."
            )

    def settle_step(self, for_our_types: bool) -> None:
        """Fix the time step. If ``setup`` got none, the first neurons choose ours or PyNN's."""
        if self._step_is_open and for_our_types:
            self._change_timestep(_OUR_TIMESTEP)
        self._step_is_open = False

    def admit_neurons(self, are_ours: bool) -> None:
        self.settle_step(are_ours)
        usual = _OUR_TIMESTEP if are_ours else DEFAULT_TIMESTEP
        if self._step_goes_by_cells and self.dt != usual:
            raise ValueError(
                f"setup() was given no timestep. It is {self.dt:g} ms by now, while these cells "
                f"would have {usual:g} ms by default. Give setup() the timestep that you want."
            )
        if are_ours and not self.holds_our_types:
            self._fix_delays()
        if not are_ours:
            self.admit_standard_types()

    def admit_standard_types(self) -> None:
        """Refuse PyNN's standard cells and synapses if it is too late to add them."""

    def run_until(self, time: float) -> None:
        self.check_alive()
        self.settle_step(for_our_types=False)
        last_step = whole_steps(time, self.dt)
        if last_step <= self.step:
            return
        for population in self.populations:
            population.own.check_ready()
        if not self.running:
            for each in (*self.recorders, *self.projections, *self.normalisations):
                each.begin_segment()
        while self.step < last_step:
            to_round_step = _MOST_STEPS_AT_ONCE - self.step % _MOST_STEPS_AT_ONCE
            self._advance_and_normalise(min(last_step - self.step, to_round_step))
        with ranks.together():
            for population in self.populations:
                population.own.check_outcome()

    def _advance_and_normalise(self, most_steps: int) -> None:
        now = self.first_step + self.step
        ours = (x for x in self.normalisations if x.is_on and not x.is_left_to_the_back_end)
        waits = {each: each.every - now % each.every for each in ours}
        self._advance(steps := min([most_steps, *waits.values()]))
        for normalisation in (each for each in waits if waits[each] == steps):
            with ranks.together():
                normalisation.apply(self.dt)

    def count(self, steps: int) -> None:
        """Note that the back end has made so many steps."""
        for source in self.current_sources:
            source.note_steps(steps)
        for population in self.populations:
            population.own.note_steps(steps)
        self.step += steps

    def reset(self, annotations: dict[str, Any] | None = None) -> None:
        """Go back to time 0 and the initial values, weights included, and begin a new Segment.

        Parameters, the wiring and what is recorded stay as they are. Noise is drawn afresh.
        """
        self.check_alive()
        self._check_reset()
        for projection in self.projections:
            projection.check_reset()
        for recorder in (*self.recorders, *self.pynn.recorders):
            recorder.store_to_cache(annotations or {})
        self.earlier_steps, self.step = self.earlier_steps + self.step, 0
        for source in self.current_sources:
            source.retire_device()
        self._rewind()
        own = [population.own for population in self.populations]
        for each in (*own, *self.projections, *self.current_sources, *self.normalisations):
            each.restart()

    def formulas(self, neuron: Definition, rule: Definition | None = None) -> Formulas:
        """The formulas by which a neuron's equations are solved, or a rule's onto that neuron."""
        return Formulas.of_tuned(rule or neuron)

    def note_new_wiring(self) -> None:
        """Tell a back end that keeps tables of its connections that those have changed."""

    def with_our_precision(self) -> contextlib.AbstractContextManager[None]:
        """A context for a call of PyNN's that depends on whether spikes are on the grid."""
        return contextlib.nullcontext()

    def retire_device(self, device: Any) -> None:
        """Drop one of PyNN's current sources, which would go on wrongly after a reset."""
        self.pynn.current_sources.remove(device)

    def get_time_step(self) -> float:
        """The time step in ms."""
        self.check_alive()
        self.settle_step(for_our_types=True)
        return self.dt

    def get_min_delay(self) -> float:
        """The shortest delay of a synapse in ms."""
        self.get_time_step()
        return self.min_delay if self.holds_our_types else self.pynn.min_delay

    def get_max_delay(self) -> float:
        """The longest delay of a synapse in ms."""
        self.check_alive()
        return max(self.max_delay, self.longest_delay)

    def get_current_time(self) -> float:
        """The ms since ``setup`` or the last ``reset``."""
        return self.t


def warn_of_unknown(keywords: Any, known: tuple[str, ...]) -> None:
    """Warn of keywords that ``setup`` has no use for. They may be for another simulator."""
    for name in sorted(set(keywords) - set(known)):
        warnings.warn(f"setup() has no use for {name} on this back end.", stacklevel=3)


def seed_among(rng_seed: int | None, keywords: dict[str, Any]) -> int:
    """The seed of ``setup``. Its names in older versions of PyNN are taken out of ``keywords``."""
    older = [keywords.pop(name, None) for name in ("grng_seed", "rng_seeds", "rng_seeds_seed")]
    seeds = [int(x) for each in (rng_seed, *older) if each is not None for x in np.ravel(each)]
    if len(set(seeds)) > 1:  # as with one for each thread, all of which must count
        return int(np.random.SeedSequence(seeds).generate_state(1)[0]) or 1
    return seeds[0] if seeds else _DEFAULT_SEED
