"""PyNN's four current sources. Our cells get exact values from here; others get PyNN's device.

The current of step k is the one that flows from time k * dt to the next step.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pyNN.errors import InvalidParameterValueError
from pyNN.parameters import ParameterSpace, Sequence
from pyNN.standardmodels import StandardCurrentSource, electrodes

from pynn_net.backends.pynn.cells import NestmlCells
from pynn_net.backends.pynn.drive_log import DriveLog, turning_points
from pynn_net.backends.pynn.neurons import Drive, WaveInput
from pynn_net.circuit.counter_noise import key_for
from pynn_net.circuit.inputs import Wave
from pynn_net.circuit.values import DriveSeries
from pynn_net.schema.values import nearest_steps, whole_steps

_NOISE_STREAM = 2  # keeps these draws apart from those of Poisson sources
_PA_PER_NA = 1000.0
_RECORDED_AT_ONCE = 1_000_000  # values, over all targets
_NEVER = 2**62  # a step


def injected_currents(state: Any) -> dict[NestmlCells, Drive]:
    """The current that all sources inject, for each of our Populations that gets one."""
    waves: dict[NestmlCells, list[WaveInput]] = {}
    for source in state.current_sources:
        for cells, wave in source.injections():
            waves.setdefault(cells, []).append(wave)
    return {x: Drive(None, np.zeros(x.size), own, is_injected=True) for x, own in waves.items()}


class CurrentSource(StandardCurrentSource):
    """A current into cells. A back end sets ``_state``, and ``_standard`` to PyNN's class."""

    _state: Any
    _standard: Any

    def __init__(self, **parameters: Any) -> None:
        self._state.check_alive()
        self._generation, self._number = self._state.generation, len(self._state.current_sources)
        self._device: Any = None
        self._targets: list[tuple[NestmlCells, np.ndarray]] = []
        self._standard_targets: list[list[Any]] = []
        self._history: list[np.ndarray] | None = None
        self._given: dict[str, Any] = {}
        self.drives = DriveLog()  # with one entry for all its targets
        super().__init__()
        self.set_parameters(**parameters)
        self._state.current_sources.append(self)

    def _wave(self, scale: float, **values: Any) -> Wave:
        """The current in nA, times ``scale``."""
        raise NotImplementedError

    def _strength(self, step: int, wave: Wave) -> float:
        """One number that says how strong the current is, whatever it does from step to step."""
        size = abs(wave.offset) + abs(wave.amplitude) + wave.deviation
        return size * (wave.start <= step < wave.stop)

    def _check(self, **values: Any) -> None:
        for name, value in values.items():
            if np.any(np.isnan(value) if name == "stop" else ~np.isfinite(value)):
                raise InvalidParameterValueError(f"{name} must be a finite number.")

    def set_parameters(self, copy: bool = True, **parameters: Any) -> None:
        self._check_current()
        space = ParameterSpace(parameters, self.get_schema(), (1,), type(self))
        given = {name: _plain(x) for name, x in space.evaluate(simplify=True).as_dict().items()}
        self._check(**self._values(given))
        if self._device is not None:
            self._device.set_parameters(**self._for_device(given))
        self._given |= given

    def get_parameters(self) -> ParameterSpace:
        self._check_current()
        if self._state.holds_standard_cells and not self._state.holds_our_types:
            return self._standard_device().get_parameters()
        return ParameterSpace(self._values())

    def inject_into(self, cells: Any) -> None:
        """Inject the current into a Population, a view, an Assembly or a list of cells."""
        self._check_current()
        ours: dict[NestmlCells, list[int]] = {}
        others = []
        for cell in getattr(cells, "all_cells", cells):
            own = getattr(cell.parent, "own", None)
            if not cell.celltype.injectable:
                raise TypeError("A current cannot be injected into a spike source.")
            if own and len(own.neuron.current_ports) != 1:
                raise TypeError(f"To take a current, {own.neuron.label} needs one continuous port.")
            if own:
                ours.setdefault(own, []).append(cell - cell.parent.first_id)
            else:
                others.append(cell)
        if any(len(set(indices)) < len(indices) for indices in ours.values()):
            raise ValueError("A cell stands twice among those to inject into.")
        if others:
            self._standard_device().inject_into(others)
            self._standard_targets.append(others)
            self._state.note_new_wiring()
        self._targets += [(own, np.array(indices)) for own, indices in ours.items()]

    def record(self) -> None:
        """Record the current in nA. Noise is recorded as its mean over the cells."""
        self._check_current()
        if self._history is None:
            self._history, self._first_recorded = [], self._state.step
            if self._device is not None:
                self._device.record()

    def _get_data(self) -> tuple[np.ndarray, np.ndarray]:
        self._check_current()
        if self._history is None:
            raise ValueError("This current was not recorded. Call its record() before run().")
        if self._device is not None and not self._targets:
            times, currents = self._device._get_data()
            return np.maximum(0, times - self._state.device_time_offset), currents
        steps = np.arange(self._first_recorded, self._state.step + 1)
        return steps * self._state.dt, np.concatenate([*self._history, self._mean(steps[-1:])])

    def injections(self) -> Iterator[tuple[NestmlCells, WaveInput]]:
        """Our Populations that get this current, each with the wave in pA for its cells."""
        if not self._targets:
            return
        wave, first = self._wave(_PA_PER_NA, **self._values()), 0
        for cells, indices in self._targets:
            yield cells, WaveInput(wave, indices, first + np.arange(len(indices)))
            first += len(indices)

    def targets(self) -> Iterator[tuple[Any, np.ndarray]]:
        """Whole Populations, each with the indices of some cells that get this current."""
        wholes = {id(each.own): each for each in self._state.populations}
        yield from ((wholes[id(own)], indices) for own, indices in self._targets)
        for cell in (cell for cells in self._standard_targets for cell in cells):
            yield cell.parent, np.array([cell.parent.id_to_index(cell)])

    def note_steps(self, count: int) -> None:
        values = self._values()
        times = np.hstack([values.get(name, []) for name in ("start", "stop", "times")])
        is_injected = bool(self._targets or self._standard_targets)
        wave = self._wave(1.0, **values)
        for step in turning_points(self._state.step, count, self._nearest_step(times)):
            self.drives.note(step, np.array([self._strength(step, wave) * is_injected]))
        if self._history is not None:
            self._history.append(self._mean(self._state.step + np.arange(count)))

    def restart(self) -> None:
        if self._history is not None:
            self._history, self._first_recorded = [], 0
        for cells in self._standard_targets:
            self._standard_device().inject_into(cells)

    def retire_device(self) -> None:
        if self._device is not None:
            self._state.retire_device(self._device)
            self._device = None

    def _mean(self, steps: np.ndarray) -> np.ndarray:
        wave = self._wave(1.0, **self._values())
        streams = np.arange(max(1, sum(len(indices) for _, indices in self._targets)))
        pieces = np.array_split(steps, len(steps) * len(streams) // _RECORDED_AT_ONCE + 1)
        return np.concatenate([wave.at(each, streams).mean(axis=1) for each in pieces])

    def _values(self, changes: dict[str, Any] | None = None) -> dict[str, Any]:
        values = self.default_parameters | self._given | (changes or {})
        return {name: _plain(value) for name, value in values.items()}

    def _standard_device(self) -> Any:
        if self._device is None:
            self._device = self._standard(**self._for_device(self._values()))
            if self._history is not None:
                self._device.record()
        return self._device

    def _for_device(self, values: dict[str, Any]) -> dict[str, Any]:
        offset = self._state.device_time_offset
        return {
            name: x + offset * (name in ("start", "stop", "times")) for name, x in values.items()
        }

    def _nearest_step(self, ms: Any) -> np.ndarray:
        return nearest_steps(ms, self._state.dt)

    def _between(self, start: float, stop: float, **shape: Any) -> Wave:
        """A wave that acts between two times in ms, and whose steps count from the first."""
        first, end = map(float, self._nearest_step([start, stop]))
        return Wave(first, first, end, **shape)

    def _check_current(self) -> None:
        self._state.check_current(self._generation, "current source")


def _plain(value: Any) -> Any:
    if isinstance(value, Sequence):
        return np.array(value.value, float)
    return value if isinstance(value, np.ndarray) and value.ndim else float(value)


class DCSource(CurrentSource, electrodes.DCSource):
    __doc__ = electrodes.DCSource.__doc__

    def _wave(self, scale: float, **values: Any) -> Wave:
        return self._between(values["start"], values["stop"], offset=scale * values["amplitude"])


class ACSource(CurrentSource, electrodes.ACSource):
    __doc__ = electrodes.ACSource.__doc__

    def _wave(self, scale: float, **values: Any) -> Wave:
        return self._between(
            values["start"],
            values["stop"],
            offset=scale * values["offset"],
            amplitude=scale * values["amplitude"],
            radians_per_step=2 * np.pi * values["frequency"] * self._state.dt / 1000,
            phase=np.radians(values["phase"]),
        )


class StepCurrentSource(CurrentSource, electrodes.StepCurrentSource):
    __doc__ = electrodes.StepCurrentSource.__doc__

    def _check(self, **values: Any) -> None:
        super()._check(**values)
        if np.any(values["times"] < 0) or np.any(np.diff(values["times"]) <= 0):
            raise ValueError("The times of a step current must be 0 or later, and must increase.")

    def _wave(self, scale: float, **values: Any) -> Wave:
        if len(values["times"]) != len(values["amplitudes"]):
            raise ValueError("A step current needs as many amplitudes as times.")
        starts = np.minimum(self._nearest_step(values["times"]), _NEVER).astype(np.int64)
        series = DriveSeries(
            np.append(0.0, values["amplitudes"])[:, None], np.r_[0, starts, _NEVER]
        )
        return Wave(gain=scale, series=series)

    def _strength(self, step: int, wave: Wave) -> float:
        return wave.at(np.array([step]), np.zeros(1, int)).item()


class NoisyCurrentSource(CurrentSource, electrodes.NoisyCurrentSource):
    """Normal noise of its own for each cell, drawn anew every ``dt`` ms: by default, each step."""

    def _values(self, changes: dict[str, Any] | None = None) -> dict[str, Any]:
        default = {} if "dt" in self._given else {"dt": self._state.dt}
        return super()._values(default | (changes or {}))

    def _check(self, **values: Any) -> None:
        super()._check(**values)
        if values["stdev"] < 0 or values["dt"] <= 0:
            raise InvalidParameterValueError("A noisy current needs stdev >= 0 and dt > 0.")

    def _wave(self, scale: float, **values: Any) -> Wave:
        try:
            every = max(1, whole_steps(values["dt"], self._state.dt))
        except ValueError:
            raise InvalidParameterValueError(
                f"The dt of a NoisyCurrentSource, {values['dt']:g} ms, must be a multiple of the "
                f"time step, {self._state.dt:g} ms."
            ) from None
        return self._between(
            values["start"],
            values["stop"],
            offset=scale * values["mean"],
            deviation=scale * values["stdev"],
            every=every,
            key=key_for(self._state.seed, _NOISE_STREAM, self._number, self._state.segment_counter),
        )


def current_sources(state: Any, pynn: Any) -> list[type]:
    """A back end's four classes of current source, in the order of the alphabet."""
    return [
        type(each.__name__, (each,), {"_state": state, "_standard": getattr(pynn, each.__name__)})
        for each in (ACSource, DCSource, NoisyCurrentSource, StepCurrentSource)
    ]
