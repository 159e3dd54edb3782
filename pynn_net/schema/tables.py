"""All tables of an experiment file, each checked by itself."""

from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from pydantic import AfterValidator, BaseModel, Field, PrivateAttr, TypeAdapter, model_validator

from pynn_net.equations.definition import WEIGHT
from pynn_net.schema.blocks import SynapseBlock
from pynn_net.schema.circuit_tables import (
    InputTable,
    PopulationTable,
    ProjectionTable,
    StimuliTable,
)
from pynn_net.schema.claims import Axis, Claim, Reproduce
from pynn_net.schema.parameters import Model, NeuronTable, RuleTable
from pynn_net.schema.phases import Phase, WrittenPhase
from pynn_net.schema.protocol import MAX_PHASES, PlacedPhase, Temporary, written_out
from pynn_net.schema.values import (
    MAX_NEURONS,
    MAX_SEED,
    Count,
    Duration,
    Fraction,
    Neurons,
    NonNegative,
    PositiveDuration,
    Section,
    StoredPath,
    Text,
    neuron_indices,
)

MAX_POPULATIONS, MAX_PROJECTIONS, MAX_INPUTS = 100, 1000, 100
MAX_STEPS = 2_000_000_000  # synapses hold spike times as 32-bit step counts
MAX_MEMORIES = 1000
MAX_SNAPSHOTS = 10_000
MAX_FOLLOWED_SYNAPSES = 10_000

FigureName = Literal[
    "overview",
    "dynamics",
    "blocks",
    "recalls",
    "order",
    "voltage",
    "windows",
    "distance",
    "synapses",
]
FIGURE_NAMES = get_args(FigureName)


class NetworkTable(Section):
    """The paper's three populations, and how they are wired."""

    excitatory: Count = 80
    hebbian: Count = 10
    anti_hebbian: Count = 10
    wiring: Literal["all-to-all", "random", "fixed-in-degree"] = "all-to-all"
    probability: Fraction | None = None
    in_degree: Count | None = None

    @property
    def counts(self) -> tuple[int, ...]:
        return self.excitatory, self.hebbian, self.anti_hebbian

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
    populations: list[str] | None = Field(default=None, min_length=1)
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
        if self.members is not None and self.populations:
            raise ValueError("members lists every memory in full. Leave out populations.")
        if self.members is not None and len(self.members) != self.count:
            raise ValueError(f"members has {len(self.members)} lists. Set count to match.")
        return self


class WeightSource(Section):
    """Which weights ``from_run`` stood for when the run began. A run writes this itself."""

    time: Duration
    sha256: str
    phases: Count | None = None  # so many first ones restore what that run had set


class Weights(Section):
    start: Literal["random", "modules"] = "random"
    spread: NonNegative = 0.2
    strength: NonNegative = 1.0
    randomise: list[SynapseBlock] = []
    from_run: StoredPath | None = None
    from_time: Duration | None = None
    without: list[str] | None = None  # parts of that run's circuit
    source: WeightSource | None = None

    @model_validator(mode="before")
    @classmethod
    def _modules_are_clean(cls, table: Any) -> Any:
        is_modular = isinstance(table, dict) and table.get("start") == "modules"
        return {"spread": 0.0} | table if is_modular else table


SynapsePair = Annotated[list[Count], Field(min_length=2, max_length=2)]  # pre, post


_Pairs = Annotated[list[SynapsePair], Field(max_length=MAX_FOLLOWED_SYNAPSES)]
_PAIRS, _PAIRS_BY_NAME = TypeAdapter(_Pairs), TypeAdapter(dict[str, _Pairs])


def _checked_synapses(given: Any) -> Any:
    """The pairs whose weights are followed, or a table of pairs by a rule's variables."""
    if not isinstance(given, dict):
        return _PAIRS.validate_python(given, strict=True)
    return _PAIRS_BY_NAME.validate_python(given, strict=True)


def followed_in(synapses: Any) -> dict[str, list[list[int]]]:
    """``record.synapses`` as pairs for each variable, in the order in which a run stores them."""
    by_name = synapses if isinstance(synapses, dict) else {WEIGHT: synapses}
    return {name: by_name[name] for name in sorted(by_name) if by_name[name]}


class Record(Section):
    snapshots: list[Duration] = Field(default=[], max_length=MAX_SNAPSHOTS)
    snapshots_every: PositiveDuration | None = None
    synapses: Annotated[Any, AfterValidator(_checked_synapses)] = []
    synapses_every: PositiveDuration | None = None
    block_means_every: PositiveDuration | None = None
    voltage: Neurons = []
    state: dict[str, Neurons] = {}
    figures: list[FigureName] = ["overview"]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.followed) != bool(self.synapses_every):
            raise ValueError("synapses and synapses_every go together. Give both or neither.")
        return self

    @property
    def followed(self) -> dict[str, list[list[int]]]:
        """The [pre, post] pairs from which each variable of the synapses is recorded."""
        return followed_in(self.synapses)

    def key_of_pair(self, variable: str, index: int) -> str:
        table = f"{variable}." if isinstance(self.synapses, dict) else ""
        return f"record.synapses.{table}{index}"

    @property
    def traces(self) -> dict[str, np.ndarray]:
        """The neurons from which each state variable is recorded."""
        lists = self.state | {"v": self.voltage + self.state.get("v", [])}
        return {name: neuron_indices(neurons) for name, neurons in lists.items() if neurons}


class Tables(Section):
    format: Literal[1] = 1
    name: Text
    title: Text = ""
    seed: int = Field(default=1, ge=0, le=MAX_SEED)
    variables: dict[str, Any] = {}  # whose values already stand in their places
    network: NetworkTable = NetworkTable()
    memories: Memories = Memories()
    model: Model = Model()
    neuron: NeuronTable = NeuronTable()
    rules: dict[str, RuleTable] = {}
    populations: dict[str, PopulationTable] = Field(default={}, max_length=MAX_POPULATIONS)
    projections: dict[str, ProjectionTable] = Field(default={}, max_length=MAX_PROJECTIONS)
    inputs: dict[str, InputTable] = Field(default={}, max_length=MAX_INPUTS)
    stimuli: dict[str, StimuliTable] = Field(default={}, max_length=MAX_INPUTS)
    weights: Weights = Weights()
    protocol: list[WrittenPhase] = Field(alias="phases", min_length=1, max_length=MAX_PHASES)
    record: Record = Record()
    sweep: list[Axis] = []
    reproduce: Reproduce = Reproduce()
    claims: list[Claim] = []

    _placed: list[PlacedPhase] = PrivateAttr()
    _phases: list[Phase] = PrivateAttr()

    def model_post_init(self, context: Any) -> None:
        self._placed = written_out(self.protocol)
        self._phases = [each.phase for each in self._placed]

    @property
    def phases(self) -> list[Phase]:
        """The protocol's plain phases, with each ``repeat`` and ``with`` written out."""
        return self._phases

    def phase_key(self, index: int) -> str:
        """The key under which the user has written one of ``phases``, for a message."""
        return self._placed[index].key

    def settings_key(self, index: int) -> str:
        """The same for the settings of a ``set`` phase, or of a ``with``."""
        return self.phase_key(index) + ".settings" * (not isinstance(self.phases[index], Temporary))

    def distinct_phases(self, first: int = 0) -> list[tuple[int, Phase]]:
        """Each of ``phases`` from ``first`` on that is no repetition, with its index."""
        indices = {self._placed[x].key: x for x in reversed(range(first, len(self._placed)))}
        return [(index, self.phases[index]) for index in sorted(indices.values())]

    @property
    def has_paper_network(self) -> bool:
        """Whether there are E, H and A: always, unless ``[populations]`` stands alone."""
        declares = any(table.size for table in self.populations.values())
        return "network" in self.model_fields_set or not declares

    @property
    def size(self) -> int:
        """The number of neurons."""
        declared = sum(table.size or 0 for table in self.populations.values())
        return declared + (self.network.size if self.has_paper_network else 0)

    def steps(self, ms: float) -> int:
        return round(ms / self.model.dt)


def keys_of(table: type[BaseModel]) -> list[str]:
    """The keys that a table has in a file."""
    return [field.alias or name for name, field in table.model_fields.items()]
