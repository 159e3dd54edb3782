"""The experiment: every table of its file, and the checks that span tables."""

import bisect
import itertools
from collections.abc import Iterator
from typing import Any, Literal, Self, get_args

import numpy as np
import tomli_w
from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

from pynn_net.description.axes import Axis
from pynn_net.description.blocks import Block, pre_and_post_kinds
from pynn_net.description.changes import stages
from pynn_net.description.claims import Claim, Reproduce
from pynn_net.description.model_files import STORED_FOLDER, ModelFiles, stored_path
from pynn_net.description.parameters import AS_PRINTED, FileTable, Model, RuleTable
from pynn_net.description.phases import Cue, Damage, Phase, Silence, Training
from pynn_net.description.resolution import Setting
from pynn_net.description.values import (
    MAX_NEURONS,
    Count,
    Duration,
    Fraction,
    Neurons,
    NonNegative,
    PositiveDuration,
    Section,
    StoredPath,
    Text,
    format_duration,
    neuron_indices,
    whole_steps,
)
from pynn_net.equations import generators
from pynn_net.equations.defaults import DEFAULT_MODELS
from pynn_net.equations.model import Equations
from pynn_net.errors import suggest
from pynn_net.kinds import KIND_NAMES
from pynn_net.text import readable

MAX_STEPS = 2_000_000_000  # synapses hold spike times as 32-bit step counts
MAX_MEMORIES = 1000
MAX_SNAPSHOTS = 10_000
MAX_SEED = 2**32 - 2

FigureName = Literal["overview", "dynamics", "blocks", "recalls", "order", "voltage", "windows"]
FIGURE_NAMES = get_args(FigureName)


class Network(Section):
    excitatory: Count = 80
    hebbian: Count = 10
    anti_hebbian: Count = 10
    wiring: Literal["all-to-all", "random", "fixed-in-degree"] = "all-to-all"
    probability: Fraction | None = None
    in_degree: Count | None = None

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(getattr(self, name) for name in KIND_NAMES)

    @property
    def size(self) -> int:
        return sum(self.counts)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not 2 <= self.size <= MAX_NEURONS:
            raise ValueError(f"{self.size} neurons is outside the limits. Use 2 to {MAX_NEURONS}.")
        for key, wiring in (("probability", "random"), ("in_degree", "fixed-in-degree")):
            if (getattr(self, key) is not None) != (self.wiring == wiring):
                raise ValueError(
                    f'{key} and wiring = "{wiring}" go together. Give both or neither.'
                )
        if (self.in_degree or 0) >= self.size:
            raise ValueError(
                f"in_degree is too large. A neuron has at most {self.size - 1} inputs."
            )
        return self


class Memories(Section):
    count: int = Field(default=2, ge=1, le=MAX_MEMORIES)
    hubs: Count = 0
    untrained: Count = 0
    members: list[Neurons] | None = None
    coding_level: float | None = Field(default=None, gt=0, le=1)
    file: None = None  # reading an experiment turns it into members, which a run then holds

    @model_validator(mode="before")
    @classmethod
    def _count_members(cls, table: Any) -> Any:
        if isinstance(table, dict) and isinstance(table.get("members"), list):
            return {"count": len(table["members"])} | table
        return table

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.members is not None and (self.hubs or self.untrained):
            raise ValueError("members lists every memory in full. Leave out hubs and untrained.")
        if self.coding_level and (self.members is not None or self.hubs or self.untrained):
            raise ValueError("coding_level draws every memory. Leave out all else but count.")
        if self.members is not None and len(self.members) != self.count:
            raise ValueError(f"members has {len(self.members)} lists. Set count to match.")
        return self


class WeightSource(Section):
    """Which weights ``from_run`` stood for when the run began. A run writes this itself."""

    time: Duration
    sha256: str


class Weights(Section):
    start: Literal["random", "modules"] = "random"
    spread: NonNegative = 0.2
    strength: NonNegative = 1.0
    randomise: list[Block] = []
    from_run: StoredPath | None = None
    from_time: Duration | None = None
    source: WeightSource | None = None

    @model_validator(mode="before")
    @classmethod
    def _modules_are_clean(cls, table: Any) -> Any:
        is_modular = isinstance(table, dict) and table.get("start") == "modules"
        return {"spread": 0.0} | table if is_modular else table


class Record(Section):
    snapshots: list[Duration] = Field(default=[], max_length=MAX_SNAPSHOTS)
    block_means_every: PositiveDuration | None = None
    voltage: Neurons = []
    state: dict[str, Neurons] = {}
    figures: list[FigureName] = ["overview"]

    @property
    def traces(self) -> dict[str, np.ndarray]:
        """The neurons from which each state variable is recorded."""
        lists = self.state | {"v": self.voltage + self.state.get("v", [])}
        return {name: neuron_indices(neurons) for name, neurons in lists.items() if neurons}


class Experiment(Section):
    format: Literal[1] = 1
    name: Text
    title: Text = ""
    seed: int = Field(default=1, ge=0, le=MAX_SEED)
    network: Network = Network()
    memories: Memories = Memories()
    model: Model = Model()
    neuron: FileTable = FileTable()
    rules: dict[str, RuleTable] = {}
    weights: Weights = Weights()
    phases: list[Phase] = Field(min_length=1, max_length=100_000)
    record: Record = Record()
    sweep: list[Axis] = []
    reproduce: Reproduce = Reproduce()
    claims: list[Claim] = []

    _stages: dict[int, Equations] = PrivateAttr()
    _stage_indices: list[int] = PrivateAttr()
    _phase_ends: list[int] = PrivateAttr()  # in steps

    @property
    def equations(self) -> Equations:
        """Those of the start."""
        return self._stages[-1]

    def equations_in(self, phase_index: int) -> Equations:
        """With what that phase, and any before it, has set."""
        indices = self._stage_indices
        return self._stages[indices[bisect.bisect_right(indices, phase_index) - 1]]

    def equations_at(self, ms: float) -> Equations:
        """With all that has been set up to and including that time."""
        return self.equations_in(bisect.bisect_right(self._phase_ends, self.steps(ms)) - 1)

    @property
    def all_equations(self) -> list[Equations]:
        return list(self._stages.values())

    @property
    def generators(self) -> generators.Choice:
        neuron, rules = self.equations.neuron.definition, self.equations.rule_definitions
        return generators.choose(self.model.generator, neuron, rules)

    @property
    def total_steps(self) -> int:
        return self._phase_ends[-1]

    def steps(self, ms: float) -> int:
        return round(ms / self.model.dt)

    def to_toml(self) -> str:
        """A file that runs it again, as long as its NESTML files stay as they are."""
        return tomli_w.dumps(self._table())

    def _table(self) -> dict[str, Any]:
        """Less what follows from other keys, so that it still follows when those are edited."""
        table = self.model_dump(exclude_none=True)
        if self.weights.spread == Weights.model_validate({"start": self.weights.start}).spread:
            del table["weights"]["spread"]
        if (self.model.preset == "as-printed") == (
            self.model.normalisation == AS_PRINTED["normalisation"]
        ):
            del table["model"]["normalisation"]
        return table

    def with_its_files(self) -> tuple[str, dict[str, str]]:
        """A file that runs it again anywhere, and the NESTML texts to put beside it, by path."""
        setting, table = self.model.setting, self._table()
        texts = {
            stored_path(name): definition.source
            for name, definition in zip(DEFAULT_MODELS, setting.defaults, strict=True)
        }
        table["model"]["folder"] = STORED_FOLDER
        for part in (table["neuron"], *table["rules"].values()):
            if "nestml" in part:
                definition = setting.named[part["nestml"]]
                stem = definition.name.replace("$", "").lower()[:80]
                stems = itertools.chain([stem], (f"{stem}-{n}" for n in itertools.count(2)))
                part["nestml"] = next(
                    path
                    for path in map(stored_path, stems)
                    if texts.setdefault(path, definition.source) == definition.source
                )
        return readable(tomli_w.dumps(table)), texts

    @model_validator(mode="after")
    def _resolve_and_check(self, info: ValidationInfo) -> Self:
        self._phase_ends = list(itertools.accumulate(self.steps(x.length) for x in self.phases))
        _refuse(itertools.chain(self._time_problems(), self._neuron_problems()))
        _refuse(self.reproduce.problems_with(self.claims))
        files = info.context or ModelFiles()
        setting = Setting.read(files, self.model, self.neuron, self.rules, self.memories.count)
        self.__dict__["model"] = self.model.within(setting)
        first = self.model.equations
        _refuse(setting.problems(self.model, first))
        self._stages = stages(first, setting, self.phases)
        self._stage_indices = list(self._stages)
        _refuse(itertools.chain(self._weight_problems(), self._record_problems()))
        return self

    def _time_problems(self) -> Iterator[tuple[str, str]]:
        times = {f"record.snapshots.{i}": time for i, time in enumerate(self.record.snapshots)}
        times["record.block_means_every"] = self.record.block_means_every or 0.0
        for i, phase in enumerate(self.phases):
            for key in ("duration", "stimulus", "pause"):
                times[f"phases.{i}.{key}"] = getattr(phase, key, 0.0)
        for key, time in times.items():
            try:
                whole_steps(time, self.model.dt)
            except ValueError as error:
                yield key, str(error)
        if self.total_steps == 0:
            yield "phases", "they take no time. Add a rest, training or a cue."
        if self.total_steps > MAX_STEPS:
            limit = format_duration(MAX_STEPS * self.model.dt)
            yield "phases", f"they last over {MAX_STEPS} steps. Keep the run within {limit}."

    def _neuron_problems(self) -> Iterator[tuple[str, str]]:
        network, memories = self.network, self.memories
        lists = {"record.voltage": self.record.voltage}
        lists |= {f"record.state.{name}": neurons for name, neurons in self.record.state.items()}
        for i, members in enumerate(memories.members or []):
            lists[f"memories.members.{i}"] = members
            if not members:
                yield f"memories.members.{i}", "the memory is empty. List at least one neuron."
        numbered = {f"claims.{i}.memory": claim.memory for i, claim in enumerate(self.claims)}
        for i, phase in enumerate(self.phases):
            if isinstance(phase, Cue):
                lists[f"phases.{i}.neurons"] = phase.neurons or []
                numbered[f"phases.{i}.memory"] = phase.memory
            if isinstance(phase, Silence):
                lists[f"phases.{i}.neurons"] = phase.listed
            if isinstance(phase, Training):
                numbered[f"phases.{i}.memories"] = max(phase.memories or [0])
                numbered[f"phases.{i}.order"] = max(phase.order) if type(phase.order) is list else 0
        for key, entries in lists.items():
            if (last := neuron_indices(entries).max(initial=0)) >= network.size:
                yield key, f"neuron {last} is out of range. Use 0 to {network.size - 1}."
        for key, memory in numbered.items():
            if memory is not None and memory >= memories.count:
                yield key, f"memory {memory} is out of range. Use 0 to {memories.count - 1}."

        shared_out = network.excitatory - memories.hubs - memories.untrained
        if shared_out < 0:
            yield "memories", "hubs and untrained exceed network.excitatory. Lower them."
        most = max(shared_out, network.hebbian, network.anti_hebbian)
        if memories.members is None and not memories.coding_level and memories.count > most:
            yield "memories.count", f"a memory would be empty. Use at most {most}, or more neurons."

    def _record_problems(self) -> Iterator[tuple[str, str]]:
        neuron = self.equations.neuron.definition
        for name in self.record.state.keys() - neuron.state.keys():
            advice = suggest(name, neuron.state)
            yield f"record.state.{name}", f"{neuron.label} has no such state variable. {advice}"

    def _weight_problems(self) -> Iterator[tuple[str, str]]:
        strength = self.weights.strength * (self.weights.start == "modules")
        magnitudes = {"weights.strength": (strength, ["all->all"], self.equations)}
        for i, phase in enumerate(self.phases):
            if isinstance(phase, Damage):
                magnitudes[f"phases.{i}.value"] = (
                    phase.value or 0.0,
                    phase.blocks,
                    self.equations_in(i),
                )
        for key, (magnitude, blocks, equations) in magnitudes.items():
            bounds = (equations.largest_weights[np.ix_(*pre_and_post_kinds(x))] for x in blocks)
            if magnitude > (largest := min(each.min() for each in bounds)):
                yield key, f"it is above the largest weight. Use 0 to {largest:g}."
        if self.weights.from_time is not None and self.weights.from_run is None:
            yield "weights.from_time", "it needs a run to take weights from. Add --from DIR."
        if self.weights.source and self.weights.from_run is None:
            yield "weights.source", "it means nothing without weights.from_run. Remove it."


def _refuse(problems: Iterator[tuple[str, str]]) -> None:
    for key, problem in problems:
        raise ValueError(f"{key}: {problem}")
