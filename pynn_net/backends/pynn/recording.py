"""The PyNN recorder of our own cells. It holds arrays, and can hand them over as they come."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import neo
import numpy as np
import quantities
from pyNN import errors, recording

from pynn_net.schema.values import whole_steps
from pynn_net.system import ranks
from pynn_net.system.neo_trains import set_trains, spike_trains

Spikes = tuple[np.ndarray, np.ndarray]  # steps, cell indices
Samples = tuple[np.ndarray, np.ndarray]  # steps, and values as [step, recorded cell on this rank]

NO_INDICES = np.empty(0, np.int64)


class Recorder(recording.Recorder):
    """Records our cells.

    A back end supplies ``start_recording`` and ``take_spikes``, and for neurons ``plan_samples``
    and ``take_samples``.
    """

    sampling_interval: float
    _recording_start_time: Any

    def __init__(self, population: Any, file: Any = None) -> None:
        self._simulator = population._simulator
        super().__init__(population, file)
        self._wanted: dict[str, np.ndarray] = {}  # on any rank
        self._empty()

    @property
    def _state(self) -> Any:
        return self._simulator.state

    @property
    def _backend_cells(self) -> Any:
        return self.population.own.backend_cells

    def recorded_indices(self, name: str) -> np.ndarray:
        """The local cells from which a variable is recorded."""
        wanted = self._wanted.get(name, NO_INDICES)
        return wanted[self._backend_cells.is_local[wanted]]

    @property
    def sampled_names(self) -> list[str]:
        return [name for name in self._wanted if name != "spikes"]

    def record(
        self, variables: Any, ids: Any, sampling_interval: Any = None, locations: Any = None
    ) -> None:
        if locations is not None:
            raise NotImplementedError("These cells have no locations to record from.")
        names = [variables] if isinstance(variables, str) else list(variables)
        wanted = self._localize_variables(names, None)
        for variable in wanted:
            if not self.population.can_record(variable.name):
                raise errors.RecordingError(variable, self.population.celltype)
            self._backend_cells.check_recordable(variable.name)
        self._refuse_in_mid_run("Calling record()")
        if sampling_interval is not None and set(names) - {"spikes"}:
            self._set_interval(sampling_interval)
        indices = self._indices_of(list(ids))
        local = self.population.all_cells[indices[self._backend_cells.is_local[indices]]]
        for variable in wanted:
            earlier = self._wanted.get(variable.name, NO_INDICES)
            self._wanted[variable.name] = np.union1d(earlier, indices)
            self.recorded[variable] |= set(local)
        if self._state.running:
            self._backend_cells.start_recording(self._wanted)

    def _set_interval(self, interval: float) -> None:
        try:
            is_valid = whole_steps(interval, self._state.dt) > 0
        except ValueError:
            is_valid = False
        if not is_valid:
            raise ValueError(
                f"The sampling_interval, {interval:g} ms, must be a multiple of the time step, "
                f"{self._state.dt:g} ms."
            )
        if self.sampled_names and interval != self.sampling_interval:
            raise ValueError("A Population has one sampling_interval for all that it records.")
        self.sampling_interval = interval

    def _reset(self) -> None:
        self._refuse_in_mid_run("Changing what is recorded")
        self._wanted, self.sampling_interval = {}, self._state.dt
        self._empty()

    def _refuse_in_mid_run(self, what: str) -> None:
        if not self._backend_cells.records_from_any_time:
            self._state.check_can_grow(what, has_our_types=True)

    def _empty(self) -> None:
        self._spikes: Spikes = (NO_INDICES, NO_INDICES)
        self._samples: dict[str, list[Samples]] = defaultdict(list)

    def begin_segment(self) -> None:
        self._empty()
        self._backend_cells.start_recording(self._wanted)
        self._sample_from_now()

    def _sample_from_now(self) -> None:
        for name in self.sampled_names:
            self._samples[name] = self._samples[name] or [self._present(name)]
            self._backend_cells.plan_samples(self._steps(self.sampling_interval))

    def spikes(self, clear: bool) -> Spikes:
        """The local spikes up to now; with ``clear``, each is given only once."""
        news = (
            self._backend_cells.take_spikes() if self._state.running else (NO_INDICES, NO_INDICES)
        )
        steps, cells = map(np.concatenate, zip(self._spikes, news, strict=True))
        is_past = steps <= self._state.step  # stock neurons are a step ahead
        keep = ~is_past if clear else np.ones_like(is_past)
        self._spikes = steps[keep], cells[keep]
        return steps[is_past], cells[is_past]

    def samples(self, name: str, first_step: int, clear: bool, every: int = 1) -> np.ndarray:
        """A [time, recorded cell] array from ``first_step`` up to and including now."""
        now, blocks = self._state.step, self._samples[name]
        if self._state.running:
            blocks.append(self._backend_cells.take_samples(name))
        table = np.empty(((now - first_step) // every + 1, len(self.recorded_indices(name))))
        has_last = False
        for steps, values in blocks:
            rows, remainders = np.divmod(steps - first_step, every)
            wanted = (rows >= 0) & (remainders == 0)
            table[rows[wanted]] = values[wanted]
            has_last |= len(table) - 1 in rows[wanted]
        if len(table) and not has_last:  # before a run, or from a device that is a step behind
            table[-1] = self._present(name)[1]
        if clear:
            self._samples[name] = [(np.array([now]), table[-1:].copy())]
        return table

    def _present(self, name: str) -> Samples:
        values = self._backend_cells.read(name, self.recorded_indices(name))
        return np.array([self._state.step]), values[None]

    def get(
        self,
        variables: Any,
        gather: bool = False,
        filter_ids: Any = None,
        clear: bool = False,
        annotations: Any = None,
        locations: Any = None,
    ) -> neo.Block:
        wanted = variables if variables == "all" else self._localize_variables(variables, locations)
        for variable in () if wanted == "all" else wanted:
            if not self.population.can_record(variable.name):
                raise errors.RecordingError(variable, self.population.celltype)
        block = neo.Block(name=self.population.label, description=self.population.describe())
        block.annotate(**self.metadata | (annotations or {}))
        segments = [part_of(segment, wanted, filter_ids) for segment in self.cache]
        if self._state.running:
            segments.append(self._get_current_segment(filter_ids, wanted))
        for segment in segments:
            is_spread = gather and ranks.SIZE > 1 and not self._backend_cells.is_on_every_rank
            block.segments.append(gathered(segment) if is_spread else segment)
            block.rec_datetime = block.rec_datetime or segment.rec_datetime
        if clear:
            self.clear()
        return block

    def store_to_cache(self, annotations: Any = None) -> None:
        if self._state.t > float(self._recording_start_time):
            segment = self._get_current_segment()
            segment.annotate(**annotations or {})
            self.cache.store(segment)
        self._recording_start_time = 0.0 * quantities.ms
        self._empty()

    def _get_current_segment(
        self, filter_ids: Any = None, variables: Any = "all", clear: bool = False
    ) -> neo.Segment:
        """PyNN's, but for the spike trains, whose cost there grows with their number squared."""
        wanted = [each for each in self.recorded if variables == "all" or each in variables]
        signals = [each for each in wanted if each.name != "spikes"]
        segment = super()._get_current_segment(filter_ids, signals, clear)
        for spikes in {*wanted} - {*signals}:
            first, label = int(self.population.first_id), self.population.label
            times = self._get_spiketimes(sorted(self.filter_recorded(spikes, filter_ids)))
            cells = (
                (own, {"source_population": label, "channel_id": x, "source_index": x - first})
                for x, own in times.items()
            )
            set_trains(segment, spike_trains(cells, self._recording_start_time, self._state.t))
        return segment

    def _steps(self, ms: float) -> int:
        return round(ms / self._state.dt)

    def _indices_of(self, ids: Any) -> np.ndarray:
        return np.array(ids, np.int64) - int(self.population.first_id)

    def _get_spiketimes(self, ids: Any, clear: bool = False) -> dict[int, np.ndarray]:
        steps, cells = self.spikes(clear=False)
        order = np.lexsort((steps, cells))
        times, cells = np.round(steps[order] * self._state.dt, 9), cells[order]
        wanted = self._indices_of(ids)
        first, last = np.searchsorted(cells, wanted), np.searchsorted(cells, wanted, "right")
        return {int(cell): times[a:b] for cell, a, b in zip(ids, first, last, strict=True)}

    def _get_all_signals(self, variable: Any, ids: Any, clear: bool = False) -> tuple[Any, None]:
        first_step = self._steps(float(self._recording_start_time))
        table = self.samples(variable.name, first_step, False, self._steps(self.sampling_interval))
        columns = np.searchsorted(self.recorded_indices(variable.name), self._indices_of(ids))
        scale = self.population.celltype.definition.recordable[variable.name].scale
        return table[:, columns] / scale, None

    def _local_count(self, variable: Any, filter_ids: Any = None) -> dict[int, int]:
        ids = sorted(self.filter_recorded(variable, filter_ids))
        return {cell: len(times) for cell, times in self._get_spiketimes(ids).items()}

    def _clear_simulator(self) -> None:
        self.spikes(clear=True)
        if self._state.running:
            for name in self.sampled_names:
                self.samples(name, self._state.step, clear=True)
            self._sample_from_now()


def part_of(segment: neo.Segment, variables: Any, ids: Any) -> neo.Segment:
    """A copy of a Segment with some variables and cells; ``"all"`` and None stand for all."""

    def has(name: str) -> bool:
        return variables == "all" or any(each.name == name for each in variables)

    wanted = None if ids is None else set(map(int, ids))
    trains = [
        train.duplicate_with_new_data(train.magnitude.copy())
        for train in segment.spiketrains
        if has("spikes") and (wanted is None or train.annotations["channel_id"] in wanted)
    ]
    signals = [_joined_signals([each], wanted) for each in segment.analogsignals if has(each.name)]
    return _like(segment, trains, signals)


def gathered(segment: neo.Segment) -> neo.Segment:
    """A Segment with the cells of all ranks in order, on the first. Others keep their own."""
    parts = ranks.gather(segment) or [segment]
    trains = [train for part in parts for train in part.spiketrains]
    signals = [signal for part in parts for signal in part.analogsignals]
    names = sorted({signal.name for signal in signals})
    return _like(
        segment,
        sorted(trains, key=lambda train: train.annotations["channel_id"]),
        [_joined_signals([each for each in signals if each.name == name], None) for name in names],
    )


def _joined_signals(
    signals: list[neo.AnalogSignal], wanted: set[int] | None
) -> neo.AnalogSignal | None:
    ids = np.concatenate([each.annotations["channel_ids"] for each in signals])
    indices = np.concatenate([each.array_annotations["channel_index"] for each in signals])
    columns = [column for column in np.argsort(ids) if wanted is None or ids[column] in wanted]
    if not columns:
        return None
    first = signals[0]
    return neo.AnalogSignal(
        np.hstack([each.magnitude for each in signals])[:, columns],
        units=first.units,
        t_start=first.t_start,
        sampling_period=first.sampling_period,
        name=first.name,
        array_annotations={"channel_index": indices[columns]},
        **first.annotations | {"channel_ids": ids[columns]},
    )


def _like(segment: neo.Segment, trains: list[Any], signals: Iterable[Any]) -> neo.Segment:
    new = neo.Segment(segment.name, segment.description, rec_datetime=segment.rec_datetime)
    new.annotate(**segment.annotations)
    set_trains(new, trains)
    new.analogsignals.extend([signal for signal in signals if signal is not None])
    return new
