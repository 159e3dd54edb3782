"""An experiment: its tables, and the circuit that they describe in each of its phases."""

import bisect
import dataclasses
import itertools
from typing import Any, NamedTuple

import tomli_w
from pydantic import PrivateAttr

from pynn_net.circuit.expansion import Translation
from pynn_net.circuit.layout import Layout
from pynn_net.circuit.neurons import lay_out
from pynn_net.circuit.parts import Circuit
from pynn_net.circuit.patterns import Patterns
from pynn_net.equations import generators, plain_data
from pynn_net.schema.model_files import STORED_FOLDER, ModelFiles, stored_path
from pynn_net.schema.numbers.formats import as_stored
from pynn_net.schema.parameters import AS_PRINTED
from pynn_net.schema.phases import Reseed, Set, WrittenPhase
from pynn_net.schema.protocol import Undo
from pynn_net.schema.tables import Tables, Weights
from pynn_net.system.text import readable


class PortableFiles(NamedTuple):
    """The files that run an experiment anywhere, with models and arrays by their paths."""

    toml: str
    models: dict[str, str]
    arrays: dict[str, bytes]


class Experiment(Tables):
    """An experiment's tables with their circuit. ``validation.validate`` makes one."""

    _translation: Translation = PrivateAttr()
    _stages: dict[int, Circuit] = PrivateAttr()  # after each `set` phase, and at -1 the first
    _stage_indices: list[int] = PrivateAttr()
    _phase_ends: list[int] = PrivateAttr()  # in steps

    def model_post_init(self, context: Any) -> None:
        super().model_post_init(context)
        self._phase_ends = list(itertools.accumulate(self.steps(x.length) for x in self.phases))

    def __eq__(self, other: object) -> bool:
        """Whether the tables are equal, and also the files that they name."""
        if not isinstance(other, Experiment):
            return NotImplemented
        ours, theirs = ((x.__dict__, x._stages, x.patterns) for x in (self, other))
        return ours == theirs

    def resolve(self, files: ModelFiles) -> None:
        """Read the files that the tables name, and work out the circuit."""
        self._translation = translation = Translation(self, files)
        self.__dict__["model"] = self.model.with_rules(translation.circuit.rules_onto_first)
        self._stages = stages = {-1: (latest := translation.circuit)}
        before: dict[int, Circuit] = {}
        for index, changes in translation.changes.items():
            before[index] = latest
            if isinstance(phase := self.phases[index], Undo):  # a `set` in a `repeat` outlasts it
                latest, inside = before[phase.of], range(phase.of, index)
                lasting = (x for x in inside if type(self.phases[x]) is Set)
                changes = [each for x in lasting for each in translation.changes[x]]
            stages[index] = latest = latest.changed(changes)
        self._stage_indices = list(stages)

    def with_protocol(self, protocol: list[WrittenPhase]) -> "Experiment":
        """A copy with another protocol, which has the same ``set`` phases in the same places."""
        copy = self.model_copy(update={"protocol": protocol})
        Tables.model_post_init(copy, None)
        return copy

    @property
    def patterns(self) -> dict[str, Patterns]:
        """The tables of ``[stimuli]``, by their names."""
        return self._translation.stimuli

    @property
    def translation(self) -> Translation:
        """The expansion of the tables into the circuit, which knows what each key sets."""
        return self._translation

    @property
    def circuit(self) -> Circuit:
        """The populations, projections and inputs, with their values at time 0."""
        return self._stages[-1]

    def circuit_in(self, phase_index: int) -> Circuit:
        """The circuit with all that a phase, and any before it, has set."""
        indices = self._stage_indices
        return self._stages[indices[bisect.bisect_right(indices, phase_index) - 1]]

    def circuit_at(self, ms: float | None) -> Circuit:
        """The circuit with all that has been set up to and including a time, or else the end."""
        if ms is None:
            return self.all_circuits[-1]
        return self.circuit_in(bisect.bisect_right(self._phase_ends, self.steps(ms)) - 1)

    @property
    def all_circuits(self) -> list[Circuit]:
        return list(self._stages.values())

    def lay_out(self) -> Layout:
        """The neurons that the seed gives, without regard to any earlier run."""
        return lay_out(self.circuit, self.memories, self.seed)

    @property
    def generators(self) -> generators.Choice:
        return generators.choose_for_all(self.model.generator, self.circuit.rules_by_neuron())

    @property
    def total_steps(self) -> int:
        return self._phase_ends[-1]

    @property
    def snapshot_steps(self) -> list[int]:
        """The steps at which all weights are kept, in order. The last phase of a name has one."""
        end, every = self.total_steps, self.steps(self.record.snapshots_every or 0)
        steps = {0, end, *map(self.steps, self.record.snapshots), *range(0, end, every or end)}
        names = (getattr(phase, "name", None) for phase in self.phases)
        steps |= {y for x, y in dict(zip(names, self._phase_ends, strict=True)).items() if x}
        return sorted(step for step in steps if step <= end)

    @property
    def seeds(self) -> list[int]:
        """The experiment's own seed, and then that of each ``reseed`` phase."""
        return [self.seed, *(each.seed for each in self.phases if isinstance(each, Reseed))]

    def to_toml(self) -> str:
        """The text of a file that runs it again, while the files that it names are unchanged."""
        return tomli_w.dumps(self.as_table())

    def with_its_files(self) -> PortableFiles:
        """The experiment together with every NESTML file and table of numbers that it names."""
        reader, table = self._translation.reader, self.as_table()
        texts = {stored_path(name): each.source for name, each in reader.defaults.items()}
        table["model"]["folder"] = STORED_FOLDER
        parts = (table.get(name, {}).values() for name in ("rules", "populations", "projections"))
        for part in (table["neuron"], *itertools.chain(*parts)):
            if "nestml" in part:
                definition = reader.named[part["nestml"]]
                stem = definition.name.replace("$", "").lower()[:80]
                stems = itertools.chain([stem], (f"{stem}-{n}" for n in itertools.count(2)))
                part["nestml"] = next(
                    path
                    for path in map(stored_path, stems)
                    if texts.setdefault(path, definition.source) == definition.source
                )
        arrays = {}
        for (*parents, key), numbers in reader.tables.items():
            path, arrays[path] = as_stored(numbers)
            part = table
            for name in parents:
                part = part[name]
            part[key] = path
        for name, each in self.patterns.items():
            if each.labels != list(range(len(each.labels))) or "labels" in table["stimuli"][name]:
                table["stimuli"][name]["labels"] = each.labels
        return PortableFiles(readable(tomli_w.dumps(table)), texts, arrays)

    def parsed_models(self) -> bytes:
        """The experiment's NESTML files as JSON, from which they can be read without NESTML."""
        reader = self._translation.reader
        models = dict.fromkeys((*reader.defaults.values(), *reader.named.values()))
        return plain_data.to_json([dataclasses.replace(each, label="") for each in models])

    def as_table(self) -> dict[str, Any]:
        """The tables as plain data, less values that should go on following from other keys."""
        optional = ("variables", "populations", "projections", "inputs", "stimuli")
        unused = {name for name in optional if not getattr(self, name)}
        unused |= set() if self.has_paper_network else {"network"}
        table = self.model_dump(exclude_none=True, exclude=unused, by_alias=True)
        if self.weights.spread == Weights.model_validate({"start": self.weights.start}).spread:
            del table["weights"]["spread"]
        if (self.model.preset == "as-printed") == (
            self.model.normalisation == AS_PRINTED["normalisation"]
        ):
            del table["model"]["normalisation"]
        return table
