"""Reading a stored run. Large data is read when it is asked for, and no simulator is imported."""

import bisect
import os
from collections.abc import Callable, Iterator
from functools import cached_property, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, Concatenate, NamedTuple, ParamSpec, TypeVar

import numpy as np

from pynn_net.circuit.layout import Layout
from pynn_net.circuit.synapse_lists import Synapses
from pynn_net.equations.definition import WEIGHT
from pynn_net.errors import PynnNetError, damaged, wrong_kind
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.rests import PhaseSpan, named_period
from pynn_net.experiment.timeline import NO_MEMORY, Span, spans_of
from pynn_net.schema.phases import PHASES, Present
from pynn_net.schema.protocol import plain_phases
from pynn_net.schema.tables import followed_in
from pynn_net.schema.values import format_duration
from pynn_net.store import manifest as names
from pynn_net.store import views
from pynn_net.store.checkpoint import Checkpoint
from pynn_net.store.data_files import DataFile, StoredFile
from pynn_net.store.migrations import UpgradedFile, WiringFromWeights
from pynn_net.store.opening import (
    experiment_table,
    manifest_and_passing_files,
    stored_experiment,
)
from pynn_net.store.projections import Snapshots, StoredProjection
from pynn_net.store.silences import Silences
from pynn_net.store.stimuli import Presentation, Stimuli, phases_around, presentations_in

if TYPE_CHECKING:
    from pandas import DataFrame

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class Trace(NamedTuple):
    """A state variable at every step, or at a captured script's sampling interval."""

    times: np.ndarray
    neurons: np.ndarray
    values: np.ndarray  # [time, neuron]


class FollowedSynapses(NamedTuple):
    """The weight, or another variable, of single synapses over time."""

    times: np.ndarray
    pairs: np.ndarray  # [synapse, pre or post]
    values: np.ndarray  # [time, synapse]


class BlockMeans(NamedTuple):
    """Mean weights over time, as ``record.block_means_every`` has recorded them."""

    times: np.ndarray
    blocks: dict[str, np.ndarray]  # mean magnitudes, by names like "A->E between"
    network: np.ndarray  # mean signed weight of all synapses
    memories: np.ndarray  # [time, memory]: mean signed weight inside each memory


class Run:
    """A stored run, as :func:`load` opens it.

    Attributes:
        folder: Where it is stored.
        finished: Whether it has reached its end.
        duration: The ms that it has reached.
        forked_at: The ms at which a fork's own phases begin, and 0 for any other run.
        dt: The time step in ms.
        seed: What decided every random draw.
        versions: Those of Python and the packages that made it.
        populations: The neurons of each population, by its name.
        kinds: The place of each neuron's population among those: 0 for E, 1 for H and 2 for A.
        positions: As [neuron, coordinate], with NaN for a neuron without one; None if all are.
        memories: Booleans, as [memory, neuron].
        eta: Each neuron's excitability, without a unit; NaN if it has none.
        parameters: Those that differ within a population, by name, with a value for each neuron.
        phases: Each with its ``kind``, its ``name`` or None, and its ``start`` and ``stop`` in ms.
        stimulus_times: The ms of each stimulus, as [stimulus, start or stop].
        stimulus_memories: The memory of each stimulus, or -1 for a pattern or listed neurons.
        snapshot_times: The ms of each matrix of weights. The first is 0, and the last the end.
            A time comes twice if phases that were added then have changed the weights at once.
        weights: ``weights[i]`` is signed, [post, pre], and NaN where there is no synapse.
            ``weights.outgoing(i, pre)`` reads only some presynaptic neurons, as [pre, post].
        projections: By name, each with the ``sources``, ``targets``, ``delays`` and
            ``weights[i]`` of its synapses. They take room by the synapses, not by the pairs.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        manifest, self._files = manifest_and_passing_files(folder)
        self.manifest, self._table = manifest, experiment_table(folder, manifest)
        with self.file(names.NETWORK).opened() as file:
            values = {name: each[:] for name, each in file.get("values", {}).items()}
            values |= {"eta": file["eta"][:]}
            self.layout = Layout(
                tuple(manifest.populations),
                file["kinds"][:],
                file["memories"][:],
                values,
                file["positions"][:] if "positions" in file else None,
            )
            epochs, self._voltage_neurons = file["stimuli"][:], file["voltage_neurons"][:]
            self._state_neurons = {x: each[:] for x, each in file.get("state_neurons", {}).items()}
        self.populations = self.layout.neurons
        if any(len(self.populations[each.name]) != each.size for each in manifest.populations):
            raise damaged(folder / names.NETWORK, "its neurons are not those of run.json")
        self.kinds, self.memories, self.eta = (
            self.layout.kinds,
            self.layout.memories,
            self.layout.eta,
        )
        self.positions, self.parameters = self.layout.positions, self.layout.values
        self.finished, self.seed, self.versions = (
            manifest.finished,
            manifest.seed,
            manifest.versions,
        )
        self.dt: float = manifest.dt
        self.duration = float(self._ms(manifest.step))
        self.forked_at = manifest.forked_at or 0.0
        self.phases: list[PhaseSpan] = [
            phase.model_copy(update={"stop": min(phase.stop, self.duration)})
            for phase in manifest.phases
            if phase.start < self.duration or manifest.finished
        ]
        epochs = epochs[epochs[:, 0] < manifest.step]
        self.stimulus_times = self._ms(np.minimum(epochs[:, :2], manifest.step))
        self.stimulus_memories = epochs[:, 2]
        if manifest.backend == "captured":  # whose experiment is one long rest
            self.phases = phases_around(self.stimulus_times, self.duration)
        self.snapshot_steps = steps = manifest.snapshot_steps
        self.snapshot_times = self._ms(np.array(steps))
        self._wiring: DataFile = self.file(names.WIRING)
        if names.WIRING not in manifest.files():
            first = self.file(manifest.weight_files[0])
            self._wiring = WiringFromWeights(first, self.layout, manifest.projections)
        snapshots = list(map(self._upgraded, manifest.weight_files, steps))
        self.projections = {
            each.name: StoredProjection(each, self.layout, self.dt, self._wiring, snapshots)
            for each in manifest.projections
        }
        self.weights = Snapshots(
            list(self.projections.values()), range(len(steps)), len(self.kinds)
        )

    def __repr__(self) -> str:
        length = format_duration(self.duration)
        status = "" if self.finished else ", unfinished"
        return f"<Run {self.folder}: {len(self.eta)} neurons, {length}{status}>"

    def _repr_html_(self) -> str:
        """The short table that a notebook shows."""
        return views.as_html(self, self._table)

    @property
    def unfinished_note(self) -> str:
        """A sentence on how far an unfinished run has come, for a warning.

        :meta private:
        """
        reached, end = map(format_duration, (self.duration, self.manifest.phases[-1].stop))
        return f"{self.folder} is not finished: it has reached {reached} of {end}."

    @cached_property
    def experiment(self) -> Experiment:
        """The experiment that the run was asked to do, with its equations."""
        return stored_experiment(self.folder, self.manifest)

    @cached_property
    def silences(self) -> Silences:
        """When each neuron was silenced.

        :meta private:
        """
        return Silences.of_spans(self.spans, self.layout, self.dt)

    @cached_property
    def stimuli(self) -> Stimuli:
        """When each neuron was driven.

        :meta private:
        """
        times, memory_of = self.stimulus_times, self.stimulus_memories
        if self.manifest.backend == "captured":
            return Stimuli.of_memories(times, memory_of, self.memories)
        if len(times):
            return Stimuli.of_spans(
                times, memory_of, self.spans, self.layout, self.dt, self.presentations
            )
        # An import may know only its phases.
        driven = [(x.start, x.stop) for x in self.phases if x.kind in ("training", "cue")]
        times, memory_of = np.reshape(driven, (-1, 2)), np.full(len(driven), NO_MEMORY)
        return Stimuli.of_memories(times, memory_of, self.memories)

    @cached_property
    def presentations(self) -> dict[int, Presentation]:
        """What ``present`` phases have shown, by the place of each among ``stimulus_times``.

        :meta private:
        """
        chosen = [x for x in self.spans if isinstance(x.phase, Present)]
        return (
            presentations_in(chosen, self.stimulus_times, self.experiment, self.layout)
            if chosen
            else {}
        )

    @property
    def stimulus_labels(self) -> list[str]:
        """For each stimulus its pattern's label, or ``"memory 0"`` and so on; else empty."""
        shown = {place: str(each.label) for place, each in self.presentations.items()}
        memories = enumerate(self.stimulus_memories.tolist())
        return [shown.get(place, f"memory {x}" * (x >= 0)) for place, x in memories]

    def period_of(self, name: str) -> tuple[float, float]:
        """The start and stop in ms of the last phase with this name; ``"NAME.0"`` is the first."""
        try:
            return named_period(self.phases, str(name))
        except ValueError as error:
            raise PynnNetError(f"phase: {error}") from None

    @cached_property
    def spans(self) -> list[Span]:
        """The experiment's phases in steps, for which no NESTML need be read.

        :meta private:
        """
        phases = plain_phases(PHASES.validate_python(self._table["phases"]))
        return list(spans_of(phases, self.dt, self.seed))

    @property
    def spike_times(self) -> np.ndarray:
        """The ms of all spikes, by time and then by neuron."""
        return self._all_spikes[0]

    @property
    def spike_neurons(self) -> np.ndarray:
        """The neuron of each spike in ``spike_times``."""
        return self._all_spikes[1]

    @cached_property
    def _all_spikes(self) -> tuple[np.ndarray, np.ndarray]:
        return self.spikes()

    def spikes(self, start: float = -1, stop: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
        """Times and neurons of the spikes with ``start < time <= stop``, all in ms."""
        nothing = (np.empty(0), np.empty(0, np.int64))
        times, neurons = zip(nothing, *self.spike_chunks(start, stop), strict=True)
        return np.concatenate(times), np.concatenate(neurons)

    def spike_chunks(self, start: float, stop: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The spikes of :meth:`spikes`, a few megabytes at a time. Times are in ms."""
        for steps, neurons in self._segments(("spike_steps", "spike_neurons"), start, stop):
            # By bisection, so that only the wanted steps of a long segment are turned into ms.
            first, last = (bisect.bisect_right(steps, x, key=self._ms) for x in (start, stop))
            if first < last:
                yield self._ms(steps[first:last]), neurons[first:last].astype(np.int64)

    @cached_property
    def voltage(self) -> Trace | None:
        """The recorded v, with ``times`` in ms, ``neurons``, and ``values`` as [time, neuron]."""
        series = self._series("voltage_steps", "voltage")
        return Trace(series[0], self._voltage_neurons, series[1]) if series else None

    @cached_property
    def state(self) -> dict[str, Trace]:
        """The recorded state variables by name, each like ``voltage``, in ms, mV, pA, nS and pF."""
        traces = {"v": self.voltage} if self.voltage else {}
        for name, neurons in self._state_neurons.items():
            if series := self._series("state_steps", f"state/{name}"):
                traces[name] = Trace(series[0], neurons, series[1])
        return traces

    @cached_property
    def block_means(self) -> BlockMeans | None:
        """Recorded mean weights, with ``times`` in ms, ``blocks``, ``network`` and ``memories``."""
        if not (series := self._series("mean_steps", "means")):
            return None
        times, means = series
        count = len(self.manifest.mean_blocks)
        blocks = dict(zip(self.manifest.mean_blocks, means[:, :count].T, strict=True))
        return BlockMeans(times, blocks, means[:, count], means[:, count + 1 :])

    @property
    def synapses(self) -> FollowedSynapses | None:
        """Single weights: ``times`` in ms, [pre, post] ``pairs``, ``values`` as [time, pair]."""
        return self.synapse_state.get(WEIGHT)

    @cached_property
    def synapse_state(self) -> dict[str, FollowedSynapses]:
        """All variables that were followed in single synapses, by name, each like ``synapses``."""
        if not (series := self._series("synapse_steps", "synapses")):
            return {}
        followed = followed_in(self._table["record"]["synapses"])
        ends = np.cumsum([len(pairs) for pairs in followed.values()])
        tables = zip(followed.items(), np.split(series[1], ends[:-1], axis=1), strict=True)
        return {name: FollowedSynapses(series[0], np.array(x), y) for (name, x), y in tables}

    def snapshot_at(self, time: float | None) -> int:
        """The index of the last snapshot at this time in ms; ``None`` stands for the end."""
        if time is None:
            return len(self.weights) - 1
        if not len(matches := np.flatnonzero(np.abs(self.snapshot_times - time) < self.dt / 2)):
            taken = ", ".join(map(format_duration, self.snapshot_times[:30]))
            raise PynnNetError(
                f"{self.folder} has no snapshot at {format_duration(time)}. Choose from: {taken}."
            )
        return int(matches[-1])

    def living_synapses(self, index: int) -> Iterator[tuple[StoredProjection, Synapses]]:
        """The synapses of a snapshot between neurons that are not silenced, piece by piece.

        :meta private:
        """
        lives = self.living_at_snapshot(index)
        for projection in self.projections.values():
            for piece in projection.pieces(index):
                if not lives.all():
                    piece = piece.chosen(lives[piece.sources] & lives[piece.targets])
                yield projection, piece

    def living_at_snapshot(self, index: int) -> np.ndarray:
        """A mask of the neurons that are not silenced at the time of a snapshot.

        :meta private:
        """
        return self.silences.living_at(self.snapshot_times[index])

    def checkpoint(self) -> dict[str, np.ndarray]:
        """Each neuron's state variables at the end, by name; NaN for a neuron without one."""
        return self.last_checkpoint().state()

    def last_checkpoint(self) -> Checkpoint:
        """The file from which ``resume`` goes on.

        :meta private:
        """
        if self.manifest.checkpoint is None:
            raise PynnNetError(f"{self.folder} was {self.manifest.backend}, and keeps no state.")
        return Checkpoint(self._upgraded(self.manifest.checkpoint_file, self.manifest.step))

    def to_neo(self) -> Any:
        """A Neo Block, in ms: a spike train for each neuron, phases, stimuli and recorded state."""
        return views.as_neo(self)

    def to_pandas(self, start: float = -1, stop: float = np.inf) -> "DataFrame":
        """A row for each spike of :meth:`spikes`, with its ``time`` in ms and its ``neuron``.

        ``population`` is that neuron's, and ``memories`` is a tuple of those that it belongs to.
        """
        return views.as_data_frame(self, start, stop)

    def file(self, name: str) -> StoredFile:
        """One of the run's HDF5 files, by its path within the folder.

        :meta private:
        """
        if name not in self._files:
            self._files[name] = StoredFile(self.folder / name, self.manifest.checksums.get(name))
        return self._files[name]

    def _upgraded(self, name: str, step: int) -> UpgradedFile:
        projections = self.manifest.projections
        return UpgradedFile(self.file(name), step, self.layout, projections, self._wiring)

    def _ms(self, steps: Any) -> Any:
        """One step, or an array of them, as times in ms."""
        return np.round(steps * self.dt, 9)

    def _series(self, steps_name: str, name: str) -> tuple[np.ndarray, np.ndarray] | None:
        if not (parts := list(self._segments((steps_name, name), -1, np.inf))):
            return None
        steps, values = map(np.concatenate, zip(*parts, strict=True))
        return self._ms(steps), values

    def _segments(self, datasets: tuple[str, ...], start: float, stop: float) -> Iterator[Any]:
        previous, ends = -np.inf, self._ms(np.array(self.manifest.segments))
        for end, name in zip(ends, self.manifest.segment_files, strict=True):
            if end > start and previous < stop:
                with (stored := self.file(name)).opened() as file:
                    arrays = [file[each][:] for each in datasets if datasets[0] in file]
                if arrays:
                    times = self._ms(arrays[0][:: max(1, len(arrays[0]) - 1)])  # first and last
                    is_inside = (times > previous) & (times < end)
                    if not np.all(is_inside | (times == end)):
                        raise damaged(stored.path, "its times are not those that run.json lists")
                    yield arrays
            previous = float(end)


def load(folder: str | Path) -> Run:
    """Open the run stored in a folder, whether finished or not.

    A run that is being written is given as of its last checkpoint.
    """
    return Run(as_folder("folder", folder))


def as_folder(argument: str, given: object) -> Path:
    """The path that an argument stands for, which may be a path or a run."""
    if isinstance(given, Run):
        return given.folder
    if not isinstance(given, str | os.PathLike):
        raise wrong_kind(argument, given, "the path of a folder")
    return Path(given).expanduser()


def needs_a_run(
    function: Callable[Concatenate[Run, _Arguments], _Result],
) -> Callable[Concatenate[Run, _Arguments], _Result]:
    """Make a public function refuse a first argument that is no stored run."""

    @wraps(function)
    def checked(run: Run, *more: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        if not isinstance(run, Run):
            advice = "pynn_net.load opens a folder, and pynn_net.capture stores a script's network."
            raise wrong_kind(f"{function.__name__}: run", run, "a stored run", advice)
        return function(run, *more, **keywords)

    return checked  # type: ignore[return-value]
