"""Stores a script's network, and what it has recorded, as a run."""

import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pynn_net.analysis.spike_trains import memory_matrix
from pynn_net.backends.pynn import inspection
from pynn_net.backends.pynn.inspection import CellSelection, ProjectionState, WholePopulation
from pynn_net.circuit.neurons import lay_out
from pynn_net.circuit.synapse_lists import Synapses
from pynn_net.equations.receptors import InputCount, receptors
from pynn_net.errors import PynnNetError, in_words, wrong_kind
from pynn_net.exchange.captured_tables import Describer, Table, population_name
from pynn_net.exchange.files import store_import
from pynn_net.experiment.timeline import NO_MEMORY
from pynn_net.experiment.validation import validate
from pynn_net.schema.model_files import StoredFiles
from pynn_net.schema.tables import MAX_POPULATIONS
from pynn_net.schema.values import format_duration, index_ranges, nearest_steps
from pynn_net.store.writer import trace_datasets
from pynn_net.system import ranks

_NOTE = (
    "Captured from a script. Its parameters are those of its end, and its experiment.toml lacks "
    "the script's stimuli."
)


class _CapturedSynapses(NamedTuple):
    """Synapses of one Projection, no two of which connect the same pair."""

    state: ProjectionState
    first: Synapses
    last: Synapses
    receptor: str


def capture(out: Path, populations: Any, projections: Any, memories: Any, force: bool) -> None:
    """Store a script's network as a run; see :func:`pynn_net.capture`."""
    cells = _CapturedCells(populations)
    states = [
        inspection.projection_state(each, f"projections[{key!r}]")
        for key, each in _entries(projections, "projections")
    ]
    members = None if memories is None else cells.members_of(memories)
    with ranks.together():
        if ranks.IS_ROOT:
            _Capture(cells, states).store(out, members, force)


def _entries(given: Any, argument: str) -> list[tuple[Any, Any]]:
    """The keys and objects in a dictionary or a list, or of one single object."""
    if isinstance(given, Mapping):
        return list(given.items())
    if isinstance(given, list | tuple):
        return list(enumerate(given))
    if given is None or isinstance(given, str | Path):
        raise wrong_kind(argument, given, "a list or a dictionary of PyNN objects")
    return [(0, given)]


class _CapturedCells:
    """The captured neurons, numbered through the Populations in the order of their naming."""

    def __init__(self, populations: Any) -> None:
        self.parts: dict[str, CellSelection] = {}
        for key, each in _entries(populations, "populations"):
            for part in inspection.parts(each, f"populations[{key!r}]"):
                name = population_name(key if isinstance(key, str) else part.label, self.parts)
                self.parts[name] = part._replace(indices=np.sort(part.indices))
        if not self.parts:
            raise PynnNetError("populations: there are none. Give at least one.")
        if len(self.parts) > MAX_POPULATIONS:
            raise PynnNetError(
                f"populations: there are {len(self.parts)}, and a run has at most "
                f"{MAX_POPULATIONS}."
            )
        self.clock = inspection.clock_of(next(iter(self.parts.values())))
        if not self.clock.step:
            raise PynnNetError("The simulator is at time 0. Capture after run, and before reset.")
        wholes = {id(part.whole): part.whole for part in self.parts.values()}
        self.wholes = {key: inspection.whole_population(each) for key, each in wholes.items()}
        kinds = {key: np.full(each.size, -1, np.int8) for key, each in wholes.items()}
        for kind, (name, part) in enumerate(self.parts.items()):
            if np.any(kinds[id(part.whole)][part.indices] >= 0):
                raise PynnNetError(f"populations: some cells of {name} are given twice.")
            kinds[id(part.whole)][part.indices] = kind
        self._numbers, first = {}, 0
        for key, own in kinds.items():
            self._numbers[key] = np.where(own >= 0, first + np.cumsum(own >= 0) - 1, -1)
            first += int(np.count_nonzero(own >= 0))
        self.kinds = np.concatenate([own[own >= 0] for own in kinds.values()])

    def whole_of(self, part: CellSelection) -> WholePopulation:
        return self.wholes[id(part.whole)]

    def numbers_of(self, parts: Iterable[CellSelection], owner: str) -> np.ndarray:
        numbers = []
        for part in parts:
            own = self._numbers.get(id(part.whole), np.full(part.whole.size, -1))[part.indices]
            if np.any(own < 0):
                raise PynnNetError(
                    f"{owner} has cells of {part.whole.label} that are not among the populations. "
                    "Add them, or leave it out."
                )
            numbers.append(own)
        return np.concatenate(numbers).astype(np.int32)

    def mask_of(self, parts: Iterable[CellSelection]) -> np.ndarray:
        """A mask of the captured neurons among these cells."""
        mask = np.zeros(len(self.kinds), bool)
        for part in (each for each in parts if id(each.whole) in self._numbers):
            numbers = self._numbers[id(part.whole)][part.indices]
            mask[numbers[numbers >= 0]] = True
        return mask

    def members_of(self, memories: Any) -> list[list[int | str]]:
        if not hasattr(memories, "__len__") or isinstance(memories, str) or not len(memories):
            raise wrong_kind("memories", memories, "a list with the neurons of each memory")
        listed = [
            self.numbers_of(inspection.parts(each, "memories"), f"Memory {number}")
            if hasattr(each, "all_cells")
            else each
            for number, each in enumerate(memories)
        ]
        return [index_ranges(np.flatnonzero(x)) for x in memory_matrix(listed, len(self.kinds))]


class _Capture:
    def __init__(self, cells: _CapturedCells, states: list[ProjectionState]) -> None:
        self._cells, self._names, self._dt = cells, list(cells.parts), cells.clock.dt
        self._links = [link for state in states for link in self._links_of(state)]
        self._numbers = {x: cells.numbers_of([part], x) for x, part in cells.parts.items()}
        self._notes = [_NOTE]
        for name, part in cells.parts.items():
            if not (whole := cells.whole_of(part)).neuron:
                self._notes.append(f"{name} is of PyNN's {whole.type_name}, and has no equations.")
        for state in (each for each in states if each.foreign_rule):
            self._warn(
                f"The first weights of {state.label}, a {state.foreign_rule}, are not known. Its "
                "last ones stand for both start and end."
            )

    def store(self, out: Path, members: list[list[int | str]] | None, force: bool) -> None:
        cells, describer, end = self._cells, Describer(self._dt), self._cells.clock.step
        traces = self._traces()
        table: Table = {
            "name": out.resolve().name,
            "model": {"dt": format_duration(self._dt), "generator": cells.clock.generator},
            "populations": {name: self._population(name, describer) for name in self._names},
            "projections": self._projections(describer),
            "phases": [{"kind": "rest", "duration": format_duration(round(end * self._dt, 9))}],
            "record": {"state": {x: index_ranges(neurons) for x, (neurons, _) in traces.items()}},
            **({"memories": {"members": members}} if members else {}),
        }
        files = StoredFiles(describer.texts, out, describer.arrays)
        experiment = validate(table, "the captured network", files)
        layout = lay_out(experiment.circuit, experiment.memories, experiment.seed, cells.kinds)
        links = dict(zip(experiment.circuit.projections, self._links, strict=True))
        snapshots = [
            (0, {name: link.first for name, link in links.items()}),
            (end, {name: link.last for name, link in links.items()}),
        ]
        spikes = self._spikes()
        steps = np.arange(0, end + 1, self._sampling_steps)
        store_import(
            out,
            force,
            experiment,
            layout,
            spikes or (np.empty(0), np.empty(0)),
            snapshots,
            stimuli=self._stimuli(layout.memories),
            backend="captured",
            series=trace_datasets(steps, {name: values for name, (_, values) in traces.items()}),
            notes=self._notes,
            has_spikes=spikes is not None,
        )

    def _stimuli(self, memories: np.ndarray) -> np.ndarray:
        """Rows of start, stop and memory, which is -1 unless one memory has all the driven."""
        cells, rows = self._cells, set()
        for start, stop, parts in inspection.stimuli_of(next(iter(cells.parts.values()))):
            is_driven = np.ones(len(cells.kinds), bool) if parts is None else cells.mask_of(parts)
            if is_driven.any():
                has_all = memories[:, is_driven].all(axis=1)
                rows.add((start, stop, has_all.argmax() if has_all.any() else NO_MEMORY))
        return np.array(sorted(rows), np.int64).reshape(-1, 3)

    def _warn(self, note: str) -> None:
        self._notes.append(note)
        ranks.warn(note)

    def _links_of(self, state: ProjectionState) -> Iterator[_CapturedSynapses]:
        """A Projection's synapses, split so that no part connects a pair twice, as runs need."""
        pre, post = (
            self._cells.numbers_of(side, f"The Projection {state.label}")
            for side in (state.pre, state.post)
        )
        receptor, first, last = state.receptor, state.first_weights, state.weights
        if not (has_equations := all(self._cells.whole_of(part).neuron for part in state.post)):
            if "inh" in receptor and not np.any(last < 0):  # a conductance has no sign
                first, last = -first, -last
            receptor = "inhibitory" if "inh" in receptor else "excitatory"
        delays = np.maximum(1, nearest_steps(state.delays, self._dt)).astype(np.int32)
        every = Synapses.of(pre[state.sources], post[state.targets], last, delays)
        order = np.argsort(every.keys, kind="stable")
        parts = {receptor: order}
        if not has_equations:  # such a cell's stand-in takes each sign at a receptor of its own
            is_negative = np.where(last, last < 0, receptor == "inhibitory")[order]
            parts = {"excitatory": order[~is_negative], "inhibitory": order[is_negative]}
        for receptor, left in parts.items():
            while len(left):
                is_new = np.diff(every.keys[left], prepend=-1) > 0
                own, left = left[is_new], left[~is_new]
                synapses = every.chosen(own)
                yield _CapturedSynapses(
                    state, synapses._replace(weights=first[own]), synapses, receptor
                )

    def _population(self, name: str, describer: Describer) -> Table:
        """A population's table. Its role is inhibitory if all its synapses are."""
        part, numbers = self._cells.parts[name], self._numbers[name]
        whole, signs = self._cells.whole_of(part), set()
        counted: dict[str, np.ndarray] = {}
        input_counts: dict[str, InputCount] = {}
        for link in self._links:
            weights = link.last.weights[np.isin(link.last.sources, numbers)]
            if len(weights):
                signs.add(self._sign_of(link) or np.sign(weights.sum()))
            receptor = receptors(whole.neuron).get(link.receptor) if whole.neuron else None
            if receptor and (counter := receptor.input_count):
                counts = np.bincount(link.last.targets, minlength=len(self._cells.kinds))[numbers]
                count = input_counts.setdefault(counter, InputCount(len(numbers)))
                more = count.add(counts, bool(link.state.rule), link.state.counted)
                counted[counter] = counted.get(counter, 0) + more
        role = "inhibitory" if signs - {0} == {-1} else "excitatory"
        return {"role": role} | describer.population(whole, part.indices, counted)

    def _sign_of(self, link: _CapturedSynapses) -> int:
        neuron = self._cells.whole_of(link.state.post[0]).neuron
        if neuron and link.receptor in receptors(neuron):
            return receptors(neuron)[link.receptor].sign
        return -1 if link.receptor == "inhibitory" else 1

    def _projections(self, describer: Describer) -> dict[str, Table]:
        tables: dict[str, Table] = {}
        for link in self._links:
            sides = [
                np.unique(self._cells.kinds[x]) for x in (link.last.sources, link.last.targets)
            ]
            stem = "->".join("+".join(self._names[kind] for kind in side) for side in sides)
            names = (stem, *(f"{stem} {number}" for number in range(2, len(tables) + 2)))
            pre, post = (np.flatnonzero(np.isin(self._cells.kinds, side)) for side in sides)
            tables[next(name for name in names if name not in tables)] = {
                "receptor": link.receptor,
                **describer.projection(link.state, link.first, pre, post),
                **self._modulators(link.state),
            }
        return tables

    def _modulators(self, state: ProjectionState) -> Table:
        owner = f"modulated_by of the Projection {state.label}"
        numbers = {x: self._cells.numbers_of(y, owner) for x, y in state.modulators.items()}
        listed = {port: index_ranges(np.unique(each)) for port, each in numbers.items()}
        return {"modulated_by": listed} if listed else {}

    def _spikes(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The steps and neurons of all spikes; None if the script has recorded none."""
        trains: dict[int, np.ndarray] = {}
        lacking = []
        for name, part in self._cells.parts.items():
            recorded = self._cells.whole_of(part).spikes
            pairs = zip(self._numbers[name].tolist(), part.indices.tolist(), strict=True)
            own = {number: recorded[index] for number, index in pairs if index in recorded}
            lacking += [name] if len(own) < len(part.indices) else []
            trains |= own
        if not trains:
            return None
        if lacking:
            raise PynnNetError(
                f"Spikes were not recorded from all cells of {in_words(lacking)}, which would pass "
                'for silent. Call record("spikes") on them, or leave them out of the populations.'
            )
        times = np.concatenate(list(trains.values()))
        steps = np.maximum(1, np.ceil(np.round(times / self._dt, 6)))
        neurons = np.repeat(list(trains), list(map(len, trains.values())))
        is_past = steps <= self._cells.clock.step
        return steps[is_past], neurons[is_past]

    @property
    def _sampling_steps(self) -> int:
        """The one interval at which a run keeps all recorded state."""
        wholes = self._cells.wholes.values()
        return math.lcm(*(signal.every for each in wholes for signal in each.signals.values()))

    def _traces(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Each variable's neurons in ascending order, and their values as [time, neuron]."""
        every = self._sampling_steps
        columns: dict[str, dict[int, np.ndarray]] = {}
        count = self._cells.clock.step // every + 1
        for name, part in self._cells.parts.items():
            whole = self._cells.whole_of(part)
            for variable, signal in whole.signals.items():
                if not whole.neuron and variable != "v":
                    self._warn(
                        f"{variable} of {name} is left out: of PyNN's types, only v is kept."
                    )
                    continue
                values = np.full((count, len(signal.indices)), np.nan)
                samples = signal.values[:: every // signal.every][:count]
                values[: len(samples)] = samples
                numbers = dict(zip(part.indices.tolist(), self._numbers[name], strict=True))
                for index, column in zip(signal.indices.tolist(), values.T, strict=True):
                    if index in numbers:
                        columns.setdefault(variable, {})[int(numbers[index])] = column
        return {
            variable: (np.array(sorted(own)), np.column_stack([own[x] for x in sorted(own)]))
            for variable, own in columns.items()
        }
