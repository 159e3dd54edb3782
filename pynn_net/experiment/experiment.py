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
from pynn_net.equations import generators, plain_data
from pynn_net.schema.model_files import STORED_FOLDER, ModelFiles, stored_path
from pynn_net.schema.numbers.formats import as_stored
from pynn_net.schema.parameters import AS_PRINTED
from pynn_net.schema.phases import Reseed
from pynn_net.schema.tables import Tables, Weights
from pynn_net.system.text import readable


class PortableFiles(NamedTuple):
    """All that runs an experiment again anywhere. The last two are by their paths in the first."""

    toml: str
    models: dict[str, str]
    arrays: dict[str, bytes]


class Experiment(Tables):
    """Made by ``experiment.files.validate``, which calls ``resolve`` between its checks."""

    _translation: Translation = PrivateAttr()
    _stages: dict[int, Circuit] = PrivateAttr()  # after each `set` phase, and at -1 the first
    _stage_indices: list[int] = PrivateAttr()
    _phase_ends: list[int] = PrivateAttr()  # in steps

    def model_post_init(self, context: Any) -> None:
        self._phase_ends = list(itertools.accumulate(self.steps(x.length) for x in self.phases))

    def __eq__(self, other: object) -> bool:
        """Two are equal if their tables are, and the files that those name."""
        if not isinstance(other, Experiment):
            return NotImplemented
        return (self.__dict__, self._stages) == (other.__dict__, other._stages)

    def resolve(self, files: ModelFiles) -> None:
        """Read the files that the tables name, and work out the circuit."""
        self._translation = translation = Translation(self, files)
        self.__dict__["model"] = self.model.with_rules(translation.circuit.rules_onto_first)
        self._stages = stages = {-1: (latest := translation.circuit)}
        for index, changes in translation.changes.items():
            stages[index] = latest = latest.changed(changes)
        self._stage_indices = list(stages)

    @property
    def translation(self) -> Translation:
        """Knows which key sets what."""
        return self._translation

    @property
    def circuit(self) -> Circuit:
        """The populations, projections and inputs, with their values at time 0."""
        return self._stages[-1]

    def circuit_in(self, phase_index: int) -> Circuit:
        """With what that phase, and any before it, has set."""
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
        """Those at which all weights are kept, in order."""
        end, every = self.total_steps, self.steps(self.record.snapshots_every or 0)
        steps = {0, end, *map(self.steps, self.record.snapshots), *range(0, end, every or end)}
        return sorted(step for step in steps if step <= end)

    @property
    def seeds(self) -> list[int]:
        """Its own, and then that of each ``reseed`` phase."""
        return [self.seed, *(each.seed for each in self.phases if isinstance(each, Reseed))]

    def to_toml(self) -> str:
        """A file that runs it again, as long as the files that it names stay as they are."""
        return tomli_w.dumps(self.as_table())

    def with_its_files(self) -> PortableFiles:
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
        return PortableFiles(readable(tomli_w.dumps(table)), texts, arrays)

    def parsed_models(self) -> bytes:
        """Those of ``with_its_files``, as JSON from which they can be read without NESTML."""
        reader = self._translation.reader
        models = dict.fromkeys((*reader.defaults.values(), *reader.named.values()))
        return plain_data.to_json([dataclasses.replace(each, label="") for each in models])

    def as_table(self) -> dict[str, Any]:
        """Less what follows from other keys, so that it still follows when those are edited."""
        unused = {
            name for name in ("populations", "projections", "inputs") if not getattr(self, name)
        }
        unused |= set() if self.has_paper_network else {"network"}
        table = self.model_dump(exclude_none=True, exclude=unused)
        if self.weights.spread == Weights.model_validate({"start": self.weights.start}).spread:
            del table["weights"]["spread"]
        if (self.model.preset == "as-printed") == (
            self.model.normalisation == AS_PRINTED["normalisation"]
        ):
            del table["model"]["normalisation"]
        return table
