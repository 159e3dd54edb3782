"""When ``SpikeSourceArray`` and ``SpikeSourcePoisson`` fire, in whole steps.

Every rank holds every source. A spike between two steps belongs to the later one.
"""

import copy
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from pyNN.errors import InvalidParameterValueError
from pyNN.parameters import ParameterSpace, Sequence
from pyNN.standardmodels.cells import SpikeSourceArray, SpikeSourcePoisson

from pynn_net.backends.pynn.cells import OwnCells, evaluated
from pynn_net.backends.pynn.drive_log import Pulse, turning_points
from pynn_net.backends.pynn.recording import Spikes
from pynn_net.circuit.counter_noise import key_for

_POISSON_STREAM = 1  # keeps these draws apart from those of noisy currents
_GAP = 500.0  # ms without a spike from any of a Population's lists, which ends a stimulus


def in_steps(ms: Any, dt: float) -> np.ndarray:
    """Times in ms as steps, rounded so that one on the grid is not just off it."""
    return np.round(np.asarray(ms) / dt, 6)


class _Sources(OwnCells):
    parameters: dict[str, np.ndarray]

    def __init__(self, state: Any, cell_type: Any, size: int, first: dict[str, Any]) -> None:
        super().__init__(state, cell_type, size, first)
        self.initialize(np.arange(size), first)
        space = copy.deepcopy(cell_type.parameter_space)
        space.shape = (size,)
        self.parameters = self._values(space, size)
        self.backend_cells = state.hold_sources(self)

    def _values(self, space: ParameterSpace, size: int) -> dict[str, np.ndarray]:
        raise NotImplementedError

    def get(self, name: str, local: np.ndarray) -> np.ndarray:
        return self.parameters[name][local]

    def set(self, indices: np.ndarray, space: ParameterSpace) -> None:
        for name, values in self._values(space, len(indices)).items():
            self.parameters[name][indices] = values


class ArraySources(_Sources):
    def __init__(self, state: Any, cell_type: Any, size: int, first: dict[str, Any]) -> None:
        super().__init__(state, cell_type, size, first)
        self._schedule: Spikes | None = None
        self._missed: dict[int, np.ndarray] = {}  # by cell: times that were past when they were set
        self._volleys: list[list[int]] = []  # the first and last step of each, so far

    def _values(self, space: ParameterSpace, size: int) -> dict[str, np.ndarray]:
        if "spike_times" not in space.keys():  # noqa: SIM118 (a ParameterSpace iterates over cells)
            return {}
        given, trains = space["spike_times"].evaluate(simplify=True), np.empty(size, object)
        for cell in range(size):
            train = given if isinstance(given, Sequence) else given[cell]
            trains[cell] = Sequence(_checked(np.array(getattr(train, "value", train), float)))
        return {"spike_times": trains}

    def set(self, indices: np.ndarray, space: ParameterSpace) -> None:
        before = self.parameters["spike_times"][indices]
        super().set(indices, space)
        self._schedule = None
        for cell, old in zip(indices.tolist(), before, strict=True) if self.state.step else ():
            times = self.parameters["spike_times"][cell].value
            sent = self._steps(np.setdiff1d(old.value, self._missed.pop(cell, [])))
            steps = self._steps(times)
            if len(missed := times[(steps <= self.state.step) & ~np.isin(steps, sent)]):
                self._missed[cell] = missed

    def check_ready(self) -> None:
        for cell, times in self._missed.items() if self.state.holds_our_types else ():
            raise InvalidParameterValueError(
                f"Source {cell} was given the spike time {times[0]:g} ms when it was past. Times "
                f"count from the start, and it is {self.state.t:g} ms: set later ones, or reset()."
            )

    def restart(self) -> None:
        self._missed.clear()

    def spikes(self, after: int, until: int) -> Spikes:
        """The spikes after one step and up to another."""
        if self._schedule is None:
            trains = [train.value for train in self.parameters["spike_times"]]
            steps = self._steps(np.concatenate(trains))
            cells = np.repeat(np.arange(self.size), list(map(len, trains)))
            order = np.argsort(steps, kind="stable")
            self._schedule = steps[order], cells[order]
        steps, cells = self._schedule
        wanted = slice(*np.searchsorted(steps, [after, until], "right"))
        return steps[wanted], cells[wanted]

    def note_steps(self, count: int) -> None:
        if not self.state.step:
            self._volleys = []
        steps, gap = self.spikes(self.state.step, self.state.step + count)[0], _GAP / self.state.dt
        for volley in (
            np.split(steps, np.flatnonzero(np.diff(steps) > gap) + 1) if len(steps) else ()
        ):
            goes_on = self._volleys and volley[0] - self._volleys[-1][1] <= gap
            self._volleys.append([self._volleys.pop()[0] if goes_on else volley[0], volley[-1]])

    def pulses(self) -> Iterator[Pulse]:
        """The volleys of spikes. One that lasts from start to end is background, and left out."""
        gap = _GAP / self.state.dt
        for first, last in self._volleys:
            if first > gap or self.state.step - last > gap:
                yield Pulse(first - 1, last, np.ones(self.size, bool))

    def _steps(self, times: np.ndarray) -> np.ndarray:
        return np.clip(np.ceil(in_steps(times, self.state.dt)), 1, 2**62).astype(np.int64)


def _checked(times: np.ndarray) -> np.ndarray:
    times = times.ravel()
    for time in times[~(times > 0)]:
        raise InvalidParameterValueError(f"spike_times must be later than 0 ms, not {time:g}.")
    if np.any(times[1:] < times[:-1]):
        raise InvalidParameterValueError("spike_times must be in increasing order.")
    return times


class PoissonSources(_Sources):
    """Sources that fire in the steps that end after ``start``, and within their duration."""

    def __init__(self, state: Any, cell_type: Any, size: int, first: dict[str, Any]) -> None:
        super().__init__(state, cell_type, size, first)
        number = sum(isinstance(each.own, PoissonSources) for each in state.populations)
        self.key = key_for(state.seed, _POISSON_STREAM, number)

    def set(self, indices: np.ndarray, space: ParameterSpace) -> None:
        super().set(indices, space)
        self.__dict__.pop("window", None)

    def _values(self, space: ParameterSpace, size: int) -> dict[str, np.ndarray]:
        values = {name: evaluated(value, size) for name, value in space.items()}
        for name, each in values.items():
            if not np.all(each >= 0) or (name == "rate" and np.isinf(each).any()):
                raise InvalidParameterValueError(f"{name} must be a number, and 0 or more.")
        return values

    @cached_property
    def window(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each cell's step before its first, its last step, and its mean spikes in a step."""
        start, dt = self.parameters["start"], self.state.dt
        after, until = np.floor(in_steps([start, start + self.parameters["duration"]], dt))
        return after, until, self.parameters["rate"] * dt / 1000

    def note_steps(self, count: int) -> None:
        opens, closes, mean = self.window
        for step in turning_points(self.state.step, count, np.concatenate([opens, closes])):
            self.drives.note(step, mean * ((step >= opens) & (step < closes)))


def source_class(cell_class: type) -> type[OwnCells] | None:
    if issubclass(cell_class, SpikeSourceArray):
        return ArraySources
    return PoissonSources if issubclass(cell_class, SpikeSourcePoisson) else None
