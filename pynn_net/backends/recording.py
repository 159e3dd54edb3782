"""A PyNN recorder that holds its data as arrays, and can hand them over as they come."""

from collections import defaultdict
from typing import Any

import numpy as np
from pyNN import recording

from pynn_net.backends.populations import refuse_after_start

Spikes = tuple[np.ndarray, np.ndarray]  # steps, cell indices
Samples = tuple[np.ndarray, np.ndarray, np.ndarray]  # steps, cell indices, values

_NO_INDICES = np.empty(0, np.int64)


class BufferedRecorder(recording.Recorder):
    """A back end supplies ``_fetch_spikes`` and ``_fetch_samples``, which empty its devices."""

    _spikes: Spikes

    def __init__(self, population: Any, file: Any = None) -> None:
        super().__init__(population, file)
        self._reset()

    def _fetch_spikes(self) -> Spikes:
        raise NotImplementedError

    def _fetch_samples(self) -> dict[str, Samples]:
        raise NotImplementedError

    def recorded_indices(self, name: str) -> np.ndarray:
        """The local cells from which a variable is recorded."""
        return self._indices.get(name, _NO_INDICES)

    @property
    def sampled_names(self) -> list[str]:
        return [name for name in self._indices if name != "spikes"]

    def spikes(self, clear: bool) -> Spikes:
        """The local spikes up to now; with ``clear``, each is given only once."""
        steps, cells = map(np.concatenate, zip(self._spikes, self._fetch_spikes(), strict=True))
        is_past = steps <= self._now
        keep = ~is_past if clear else np.ones_like(is_past)
        self._spikes = steps[keep], cells[keep]
        return steps[is_past], cells[is_past]

    def samples(self, name: str, first_step: int, clear: bool, every: int = 1) -> np.ndarray:
        """A [time, recorded cell] array from ``first_step`` up to and including now."""
        for fetched_name, fetched in self._fetch_samples().items():
            self._samples[fetched_name].append(fetched)
        recorded = self.recorded_indices(name)
        table = np.full(((self._now - first_step) // every + 1, len(recorded)), np.nan)
        # Devices report a step only once the next has run, so the present is read directly.
        latest = [] if self._is_ahead else [self._present(name)]
        for steps, cells, values in [*self._samples[name], *latest]:
            row, remainder = np.divmod(steps - first_step, every)
            wanted = (row >= 0) & (remainder == 0) & (steps <= self._now)
            table[row[wanted], np.searchsorted(recorded, cells[wanted])] = values[wanted]
        if clear:
            self._samples[name] = [
                (steps[kept], cells[kept], values[kept])
                for steps, cells, values in self._samples[name]
                if (kept := steps >= self._now).any()
            ]
        return table

    @property
    def _is_ahead(self) -> bool:
        """Whether the cells' state is already that of the next step."""
        return False

    def _present(self, name: str) -> Samples:
        recorded, local = self.recorded_indices(name), np.flatnonzero(self.population._mask_local)
        values = self.population.read_local(name)[np.searchsorted(local, recorded)]
        return np.full(len(recorded), self._now), recorded, values

    @property
    def _now(self) -> int:
        return self._steps(self._simulator.state.t)

    def _steps(self, ms: float) -> int:
        return round(ms / self._simulator.state.dt)

    def _record(self, variable: Any, new_ids: Any, sampling_interval: float | None = None) -> None:
        refuse_after_start(self._simulator.state, "Calling record()")
        if variable.name != "spikes" and sampling_interval is not None:
            self.sampling_interval = sampling_interval
        self._indices[variable.name] = self._indices_of(sorted(self.recorded[variable]))

    def _indices_of(self, ids: Any) -> np.ndarray:
        return np.array(ids, np.int64) - int(self.population.first_id)

    def _get_spiketimes(self, ids: Any, clear: bool = False) -> dict[int, np.ndarray]:
        steps, cells = self.spikes(clear=False)
        order = np.lexsort((steps, cells))
        times, cells = steps[order] * self._simulator.state.dt, cells[order]
        times = np.minimum(times, self._simulator.state.t)
        wanted = self._indices_of(ids)
        first, last = np.searchsorted(cells, wanted), np.searchsorted(cells, wanted, "right")
        return {int(cell): times[a:b] for cell, a, b in zip(ids, first, last, strict=True)}

    def _get_all_signals(self, variable: Any, ids: Any, clear: bool = False) -> tuple[Any, None]:
        first_step = self._steps(float(self._recording_start_time))
        table = self.samples(variable.name, first_step, False, self._steps(self.sampling_interval))
        columns = np.searchsorted(self.recorded_indices(variable.name), self._indices_of(ids))
        scale = self.population.celltype.definition.state[variable.name].scale
        return table[:, columns] / scale, None

    def _local_count(self, variable: Any, filter_ids: Any = None) -> dict[int, int]:
        ids = sorted(self.filter_recorded(variable, filter_ids))
        return {cell: len(times) for cell, times in self._get_spiketimes(ids).items()}

    def _clear_simulator(self) -> None:
        self.spikes(clear=True)
        for name in self.sampled_names:
            self.samples(name, self._now, clear=True)

    def _reset(self) -> None:
        refuse_after_start(self._simulator.state, "Changing what is recorded")
        self._indices: dict[str, np.ndarray] = {}
        self._spikes = (_NO_INDICES, _NO_INDICES)
        self._samples: dict[str, list[Samples]] = defaultdict(list)
