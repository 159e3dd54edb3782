"""The cells of a Population that we simulate, and not PyNN. Indices are those of the whole."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pyNN.errors import NonExistentParameterError
from pyNN.parameters import LazyArray, ParameterSpace
from pyNN.random import NativeRNG

from pynn_net.backends.pynn.drive_log import DriveLog, Pulse
from pynn_net.backends.pynn.neurons import Drive, SpikeInput
from pynn_net.equations import qif
from pynn_net.equations.definition import Variable
from pynn_net.equations.receptors import InputCount
from pynn_net.equations.solvers import BLOWN_UP
from pynn_net.errors import ModelFailure
from pynn_net.schema.values import format_duration

Values = dict[str, np.ndarray]  # by name, with an entry for each cell


class OwnCells:
    """Cells that we simulate. Every rank makes the same calls, with values for every cell."""

    backend_cells: Any  # the back end's side: `ids`, `is_local`, and the means to record

    def __init__(self, state: Any, cell_type: Any, size: int, first: dict[str, Any]) -> None:
        """All is checked before the simulator hears of it, so that a refusal leaves no trace."""
        self.state, self.type, self.size = state, cell_type, size
        self.initial: Values = {}
        self.drives = DriveLog()

    def note_steps(self, count: int) -> None:
        """Log the stimuli of the next so many steps, which the back end has made."""

    def pulses(self) -> Iterator[Pulse]:
        """When the cells were stimulated or, if they are sources, were a stimulus."""
        return self.drives.pulses(self.state.step)

    def get(self, name: str, local: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def set(self, indices: np.ndarray, space: ParameterSpace) -> None:
        raise NotImplementedError

    def initialize(self, indices: np.ndarray, values: dict[str, Any]) -> None:
        for name in values:
            self.check_name(name, [])

    def check_ready(self) -> None:
        """Refuse, before a run, what a later call could still have put right."""

    def check_outcome(self) -> None:
        """Refuse what a run has led to."""

    def restart(self) -> None:
        """Go back to the initial state, for ``reset``."""

    def check_name(self, name: str, known: list[str]) -> None:
        if name not in known:
            raise NonExistentParameterError(name, type(self.type).__name__, known)


def refuse_native_rng(user: Any) -> None:
    if isinstance(getattr(user, "rng", None), NativeRNG):
        raise NotImplementedError("NativeRNG is not supported with our types. Use NumpyRNG.")


def evaluated(value: LazyArray, size: int) -> np.ndarray:
    refuse_native_rng(value.base_value)
    return np.array(np.broadcast_to(np.asarray(value.evaluate(simplify=True), float), size))


class NestmlCells(OwnCells):
    def __init__(self, state: Any, cell_type: Any, size: int, first: dict[str, Any]) -> None:
        super().__init__(state, cell_type, size, first)
        self.neuron = neuron = cell_type.definition
        space = cell_type.native_parameters
        space.shape = (size,)
        # A default that the file works out from other parameters follows the ones given.
        given = {
            name: self._as_stored(neuron.parameters[name], value, size)
            for name, value in space.items()
            if name in cell_type.given or not _is_default(value, cell_type, name)
        }
        values = neuron.values(given, state.dt)
        self.parameters = {name: np.full(size, value, float) for name, value in values.items()}
        self._check(self.parameters)
        self._formulas = state.formulas(neuron)
        self._check_precision(self.parameters)
        first = self._state_values(cell_type.default_initial_values | first, size)
        first = neuron.first_state(self.parameters | first, state.dt)
        self.initial = {name: np.full(size, value, float) for name, value in first.items()}
        self._input_counts: dict[str, InputCount] = {}
        self._limit_follows = "noise_limit" in neuron.parameters.keys() - given.keys()
        self.is_stimulated = np.zeros(size, bool)  # by a protocol, through any parameter or port
        self.spike_inputs: list[SpikeInput] = []  # of an experiment, as is the next
        self.drive: Drive | None = None
        self.backend_cells = state.hold_neurons(neuron, size)
        self._write(np.arange(size), self.parameters)

    def get(self, name: str, local: np.ndarray) -> np.ndarray:
        return self.backend_cells.read(name, local).astype(type(self.type.default_parameters[name]))

    def set(self, indices: np.ndarray, space: ParameterSpace) -> None:
        variables = self.neuron.parameters
        changes = {
            name: self._as_stored(variables[name], x, len(indices)) for name, x in space.items()
        }
        if self._limit_follows and changes.keys() & {"noise_std", "noise_limit"} == {"noise_std"}:
            own = {name: x[indices] for name, x in self.parameters.items()}
            changes["noise_limit"] = qif.limit_for_noise(self.neuron, own, changes["noise_std"])
        for names, check in (
            (self.neuron.constrained, self._check),
            (self._formulas.parameters, self._check_precision),
        ):
            if not names.isdisjoint(changes):
                check({name: x[indices] for name, x in self.parameters.items()} | changes)
        for name, values in changes.items():
            self.parameters[name][indices] = values
        self._write(indices, changes)

    def note_steps(self, count: int) -> None:
        offset = self.parameters.get(qif.DRIVE, 0.0)
        self.drives.note(self.state.step, np.where(self.is_stimulated, np.inf, offset))

    def count_inputs(
        self, counter: str, counts: np.ndarray, are_plastic: bool, counted: bool | None
    ) -> None:
        """Add new synapses to each cell's number of inputs. Only this rank's need be right."""
        count = self._input_counts.setdefault(counter, InputCount(self.size))
        change = count.add(counts, are_plastic, counted)
        self.parameters[counter] += change
        self._write(changed := np.flatnonzero(change), {counter: self.parameters[counter][changed]})

    def initialize(self, indices: np.ndarray, values: dict[str, Any]) -> None:
        changes = self._state_values(values, len(indices))
        for name, each in changes.items():
            self.initial[name][indices] = each
        self._write(indices, changes)

    def check_ready(self) -> None:
        for problem in qif.timestep_problems(self.neuron, self.parameters, self.state.dt):
            raise ValueError(f"The time step, dt, is {self.state.dt:g} ms. {problem}")
        if self._has_no_floor and not self.backend_cells.watches_v:
            raise ModelFailure(
                "Without a floor, inhibition can throw v past zero, and NESTML's stock generator "
                "would not notice. Set v_floor."
            )

    def check_outcome(self) -> None:
        local = np.flatnonzero(self.backend_cells.is_local)
        if self._has_no_floor:
            self._check_lowest_v(local)
        if self.neuron.solver and self.neuron.derivatives:
            places = self.backend_cells.read(BLOWN_UP, local).astype(int)
            for cell, place in zip(local[places > 0], places[places > 0], strict=True):
                raise ModelFailure(
                    f"The run stopped: the solution for {list(self.neuron.derivatives)[place - 1]} "
                    f"blew up in neuron {cell}, by {self._now}. Raise substeps, lower dt, or look "
                    f"for a division by zero in {self.neuron.label}."
                )
        if self.backend_cells.is_known_to_be_finite():
            return
        for name, first in self.initial.items():  # a variable may start as infinite on purpose
            is_broken = ~np.isfinite(self.backend_cells.read(name, local)) & np.isfinite(
                first[local]
            )
            for cell in local[is_broken]:
                raise ModelFailure(
                    f"The run stopped: {name} of neuron {cell} turned non-finite by {self._now}. "
                    f"Look for an extreme value or a division by zero in {self.neuron.label}, "
                    "or lower dt."
                )

    def _check_lowest_v(self, local: np.ndarray) -> None:
        lowest = self.backend_cells.take_lowest_v(local)
        for place in np.flatnonzero(lowest <= -self.parameters["tau_m"][local] / self.state.dt):
            raise ModelFailure(
                f"The run stopped: v fell to {lowest[place]:.3g} in neuron {local[place]}, by "
                f"{self._now}. From below -tau_m / dt, one step throws v past zero, so that "
                "inhibition would make spikes. Set v_floor, or lower dt."
            )

    @property
    def _has_no_floor(self) -> bool:
        return qif.steps_v(self.neuron) and bool(np.isinf(self.parameters["v_floor"]).any())

    @property
    def _now(self) -> str:
        return format_duration((self.state.first_step + self.state.step) * self.state.dt)

    def restart(self) -> None:
        self.backend_cells.restart()
        self._write(np.arange(self.size), self.parameters | self.initial)

    def _state_values(self, given: dict[str, Any], size: int) -> Values:
        values = {}
        for name, value in given.items():
            self.check_name(name, list(self.neuron.state))
            lazy = LazyArray(value, shape=(size,), dtype=float)
            values[name] = self._as_stored(self.neuron.state[name], lazy, size)
        return values

    def _write(self, indices: np.ndarray, values: Values) -> None:
        is_local = self.backend_cells.is_local[indices]
        for name, each in values.items():
            self.backend_cells.write(name, indices[is_local], each[is_local])

    def _check(self, values: Values) -> None:
        if problem := self.neuron.problem_with(values, self.state.dt):
            raise ValueError(problem)

    def _check_precision(self, values: Values) -> None:
        if problem := self._formulas.problem_with(values, self.state.dt):
            raise ModelFailure(problem)

    def _as_stored(self, variable: Variable, value: LazyArray, size: int) -> np.ndarray:
        held = variable.held(values := evaluated(value, size))
        if variable.name in self.type.file_defaults and np.any(held != values):
            raise ValueError(f"{variable.name} must be of the type {variable.type}.")
        return held


def _is_default(value: Any, cell_type: Any, name: str) -> bool:
    return value.is_homogeneous and value.evaluate(simplify=True) == cell_type.file_defaults[name]
