"""The catalogue of measures, and how one is asked for.

The summary, sweeps, claims and the manual's table all come from it. It stands below the analysis
so that an experiment's claims can be checked; ``analysis/measures.py`` has a method for each name.
"""

import re
from dataclasses import dataclass
from enum import Enum
from typing import Any, Literal, Self

from pydantic import Field, ValidationError, field_validator, model_validator

from pynn_net.errors import PynnNetError, in_words, shown, suggest
from pynn_net.schema.blocks import SynapseBlock, parse_block
from pynn_net.schema.messages import problem_in_words
from pynn_net.schema.values import Duration, Section, format_duration, parse_value


class Need(Enum):
    """What a run must have for a measure. The value is for the manual."""

    WEIGHTS = "weights"  # a snapshot at the time in question
    REST = "rest"
    TRAINING = "training"
    CUES = "cues"
    MEANS = "`block_means_every`"
    RULE = "a rule"


@dataclass(frozen=True)
class Measure:
    """One entry of the catalogue."""

    name: str
    needs: tuple[Need, ...]
    unit: str
    meaning: str
    keys: tuple[str, ...] = ()  # which of `of`, `lag`, `memory` and `threshold` it takes
    heading: str = ""  # of its column, if that does not follow from the name and the unit
    if_nan: str = "there is nothing to measure"  # why it has no value, in a run that has its needs

    @property
    def column(self) -> str:
        """The heading in a table. ``{E}`` and ``{I}`` stand for the populations of each role."""
        unit = f" ({self.unit})" if self.unit in ("Hz", "ms", "s") else ""
        return self.heading or self.name.replace("_", " ") + unit

    @property
    def usual_column(self) -> str:
        """The heading for the paper's network."""
        return self.column.format(E="E", I="H and A")

    @property
    def needs_spikes(self) -> bool:
        return not {Need.REST, Need.TRAINING, Need.CUES}.isdisjoint(self.needs)


_WEIGHTS, _REST, _CUES = (Need.WEIGHTS,), (Need.REST,), (Need.CUES,)
_MEMORY, _OF_RECALLS = ("memory",), ("memory", "threshold")
_NO_SYNAPSES, _NO_NEURONS = "there are no such synapses", "no such neuron lives"
_ALL_DRIVEN = "every memory is driven or silenced"
_NOTHING_LEFT = "no cue leaves neurons, or time, to count"

# fmt: off
_MEASURES = (
    Measure("weight", _WEIGHTS, "weight", "the mean magnitude in the block `of`",
            ("of", "memory"), if_nan=_NO_SYNAPSES),
    Measure("contrast", _WEIGHTS, "weight", "that within memories, less that between them",
            ("of", "memory"), if_nan=_NO_SYNAPSES),
    Measure("largest_weight", _WEIGHTS, "weight", "the largest magnitude of any synapse",
            if_nan=_NO_SYNAPSES),
    Measure("modular_margin", _WEIGHTS, "weight",
            "at least 0 if E and H are above 0.9 within and below 0.1 between, and A the reverse",
            _MEMORY, if_nan=_NO_SYNAPSES),
    Measure("modularity", _WEIGHTS, "", "Q of the modules", if_nan=_NO_SYNAPSES),
    Measure("modules_found", _WEIGHTS, "count", "modules that shuffled weights do not explain"),
    Measure("memories_held", _WEIGHTS, "count", "memories that the weights hold", _MEMORY),
    Measure("drifted", _WEIGHTS, "count", "E neurons that are members only of other memories"),
    Measure("dropped_out", _WEIGHTS, "count", "E neurons of a memory that are members of none"),
    Measure("merged", _WEIGHTS, "count", "pairs of memories that have merged"),
    Measure("inhibitory_switched", _WEIGHTS, "share",
            "inhibitory neurons whose bond to a memory that is not theirs exceeds any other by 0.5",
            if_nan=_NO_NEURONS),
    Measure("memories_outlasting", _WEIGHTS, "count", "memories that have not been lost", _MEMORY),
    Measure("memories_lost", _WEIGHTS, "count", "those that were held, and no longer are", _MEMORY),
    Measure("shortest_lifetime", _WEIGHTS, "s", "of the lost ones", _MEMORY,
            if_nan="no memory is lost"),
    Measure("lifetime", _WEIGHTS, "s",
            "the shortest of all; too short to say while that memory is still held", _MEMORY,
            if_nan="a memory was never held"),
    Measure("window", (Need.RULE,), "",
            "the STDP window of the projection `of`, at a `lag` in ms, post less pre",
            ("of", "lag")),
    Measure("driven_rate", (Need.TRAINING,), "Hz", "the mean rate in the last 10 s of training",
            if_nan=_NO_NEURONS),
    Measure("rest_from", _REST, "s", "when the rest that is measured begins"),
    Measure("rest_to", _REST, "s", "when it ends"),
    Measure("rate", _REST, "Hz", "the mean rate", _MEMORY, "resting rate (Hz)", _NO_NEURONS),
    Measure("rate_excitatory", _REST, "Hz", "that of the excitatory neurons", _MEMORY,
            "resting rate of {E} (Hz)", _NO_NEURONS),
    Measure("rate_inhibitory", _REST, "Hz", "that of the inhibitory ones", _MEMORY,
            "resting rate of {I} (Hz)", _NO_NEURONS),
    Measure("fastest_memory_rate", _REST, "Hz", "the highest of the memories' mean rates", _MEMORY,
            if_nan=_NO_NEURONS),
    Measure("slowest_memory_rate", _REST, "Hz", "the lowest", _MEMORY, if_nan=_NO_NEURONS),
    Measure("other_memories_rate", _REST, "Hz", "the rate of the neurons outside the `memory`",
            _MEMORY, if_nan=_NO_NEURONS),
    Measure("commonest_rate", _REST, "Hz",
            "of a memory's mean rates in the 50 ms bins in which it fires", _MEMORY),
    Measure("highest_rate", _REST, "Hz", "the highest of those", _MEMORY),
    Measure("peak_spike_count", _REST, "", "spikes per neuron in the busiest 200 ms", _MEMORY),
    Measure("cv", _REST, "", "the median of the neurons' CVs", _MEMORY, "median CV",
            "no neuron fires three times"),
    Measure("order", _REST, "", "the mean of Kuramoto's R; it needs two spikes of most neurons"),
    Measure("order_within", _REST, "", "the same inside memories", _MEMORY),
    Measure("change_rate_skew", (Need.REST, Need.MEANS), "", "the skewness of K inside memories",
            _MEMORY, if_nan="the weights do not change"),
    Measure("recalls_per_minute", _REST, "1/min", "summed over the memories", _OF_RECALLS,
            if_nan=_ALL_DRIVEN),
    Measure("recalls_by_chance", _REST, "1/min", "how many of those chance may account for",
            ("threshold",), "recalls per minute by chance", _ALL_DRIVEN),
    Measure("recalls_above_chance", _REST, "1/min", "the difference of the two", ("threshold",),
            if_nan=_ALL_DRIVEN),
    Measure("recalled", _REST, "0 or 1", "whether every memory is recalled at all", _MEMORY,
            if_nan=_NO_NEURONS),
    Measure("memories_recalled", _REST, "count", "memories that are seen to be recalled", _MEMORY),
    Measure("fewest_recalls", _REST, "count",
            "those of the least recalled memory; by default 0 only if it is not recalled at all",
            _OF_RECALLS, if_nan=_NO_NEURONS),
    Measure("recall_balance", _REST, "share", "its rate of recalls over the most recalled one's",
            ("threshold",), if_nan="there is no recall"),
    Measure("recall_overlap", _REST, "share", "recalls that overlap another memory's", _OF_RECALLS,
            if_nan="there is no recall"),
    Measure("recalls_with_hubs", _REST, "count", "recalls with half of the hubs or more",
            _OF_RECALLS),
    Measure("recalls_without_hubs", _REST, "count", "those with fewer", _OF_RECALLS),
    Measure("recalls_of_hubs_alone", _REST, "count", "events of the hubs without a memory",
            ("threshold",)),
    Measure("lone_bins", _REST, "share",
            "of the 150 ms bins in which several neurons fire, those of one memory alone", _MEMORY),
    Measure("activated_share", _REST, "share",
            "the time in *activations*: rows of 50 ms bins in which one memory has most E spikes",
            _MEMORY),
    Measure("activation_length", _REST, "ms", "their mean length", _MEMORY,
            if_nan="there is no activation"),
    Measure("fewest_activations", _REST, "count", "those of the least activated memory", _MEMORY,
            if_nan=_NO_NEURONS),
    Measure("stable", (Need.WEIGHTS, Need.REST), "0 or 1", "whether it keeps all its memories"),
    Measure("completion", _CUES, "share", "the mean over the cues", _MEMORY, if_nan=_NOTHING_LEFT),
    Measure("completion_by_chance", _CUES, "share", "the same without a cue", _MEMORY,
            if_nan=_NOTHING_LEFT),
    Measure("completion_above_chance", _CUES, "share", "the difference of the two", _MEMORY,
            if_nan=_NOTHING_LEFT),
    Measure("intrusion", _CUES, "share", "the mean over the cues", _MEMORY, if_nan=_NOTHING_LEFT),
    Measure("latency", _CUES, "ms", "the median over the cues", _MEMORY,
            if_nan="no cue brings back a neuron"),
)
# fmt: on
CATALOGUE = {each.name: each for each in _MEASURES}

# A run's summary has the mean weights of its main blocks, and then these.
SUMMARY = (
    *("driven_rate", "rate", "rate_excitatory", "rate_inhibitory", "cv"),
    *("recalls_per_minute", "recalls_by_chance"),
    *("completion", "completion_by_chance", "intrusion", "latency"),
    *("drifted", "dropped_out", "merged", "memories_held", "rest_from", "rest_to"),
)
# A sweep adds these for a run that has snapshots between its first and its last.
OF_THE_HISTORY = ("memories_outlasting", "memories_lost", "shortest_lifetime")

_HEADING_OF_A_WEIGHT = re.compile(r"(\w+) (within|between|apart)|.+->.+")
_NAME_AND_KEYS = re.compile(r"(.*?)\s*(?:\((\s*\w+\s*=.*)\))?", re.S)


class Query(Section):
    """A measure, with what it is to be taken of."""

    measure: str
    of: SynapseBlock | None = None
    memory: int | None = Field(default=None, ge=0)
    threshold: float | Literal["chance"] | None = None
    lag: float | None = None  # ms, post minus pre
    since: Duration | None = None
    at: Duration | None = None
    phase: str | None = None  # the name of one, whose start and end stand for since and at

    @property
    def entry(self) -> Measure:
        return CATALOGUE[self.measure]

    @property
    def memory_problem(self) -> str:
        is_idle = self.memory is not None and "memory" not in self.entry.keys
        return f'"{self.measure}" is about the whole network. Remove memory.' * is_idle

    @property
    def column(self) -> str:
        """The heading in a table, as "E within" or "median CV (memory=0)"."""
        keys = {name: getattr(self, name) for name in Query.model_fields if name != "measure"}
        keys |= {x: format_duration(keys[x]) for x in ("since", "at") if keys[x] is not None}
        is_a_weight = self.measure == "weight"
        heading = keys.pop("of").replace("->all ", " ") if is_a_weight else self.entry.column
        if self.since is not None or self.phase:  # which need be no rest
            heading = heading.removeprefix("resting ")
        given = ", ".join(f"{name}={value}" for name, value in keys.items() if value is not None)
        return f"{heading} ({given})" if given else heading

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read a measure's name or heading, with any keys, as in ``cv(memory=0, since=30s)``."""
        match = _NAME_AND_KEYS.fullmatch(text.strip())
        assert match
        spelt = match[1].lower()
        spellings = (spelt, f"resting {spelt}")
        names = (
            x.name
            for x in _MEASURES
            if spelt == x.name.replace("_", " ") or x.usual_column.lower() in spellings
        )
        table: dict[str, Any] = {"measure": next(names, spelt)}
        if table["measure"] not in CATALOGUE and (
            block := _HEADING_OF_A_WEIGHT.fullmatch(match[1])
        ):
            table = {
                "measure": "weight",
                "of": f"{block[1]}->all {block[2]}" if block[1] else block[0],
            }
        for assignment in match[2].split(",") if match[2] else ():
            key, _, value = (part.strip() for part in assignment.partition("="))
            if key not in (known := cls.model_fields.keys() - table.keys()):
                advice = "Give it once." if key in table else suggest(key, known)
                raise PynnNetError(f"The measure {shown(text)} cannot take '{key}'. {advice}")
            table[key] = value.strip("\"'") if key == "phase" else parse_value(value)
        try:
            return cls.model_validate(table)
        except ValidationError as failure:
            error = failure.errors()[0]
            key = "".join(f"{each}: " for each in error["loc"][:1] if each != "measure")
            raise PynnNetError(
                f"The measure {shown(text)}: {key}{problem_in_words(error)}"
            ) from None

    @field_validator("measure")
    @classmethod
    def _check_name(cls, name: str) -> str:
        if name not in CATALOGUE:
            raise ValueError(f"{shown(name)} is no measure. {suggest(name, CATALOGUE)}")
        return name

    @field_validator("threshold", mode="before")
    @classmethod
    def _check_threshold(cls, value: Any) -> Any:
        if value not in (None, "chance") and not (type(value) in (int, float) and 0 < value <= 1):
            raise ValueError(f'give a share above 0 and up to 1, or "chance", not {shown(value)}.')
        return value

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        for key, what in (("of", "a block in `of`"), ("lag", "a `lag` in ms")):
            if (key in self.entry.keys) != (getattr(self, key) is not None):
                first, *others = names = [f'"{x.name}"' for x in _MEASURES if key in x.keys]
                who = f"s {in_words(names)}, alone, take" if others else f" {first}, alone, takes"
                raise ValueError(f"the measure{who} {what}.")
        if self.threshold is not None and "threshold" not in self.entry.keys:
            raise ValueError(f'"{self.measure}" takes no threshold. Remove it.')
        if self.since is not None and not self.entry.needs_spikes:
            raise ValueError(f'"{self.measure}" is of one moment. Remove since.')
        if self.phase is not None and (self.since is not None or self.at is not None):
            raise ValueError("phase gives both since and at. Remove those.")
        if self.since is not None and self.at is not None and self.since >= self.at:
            raise ValueError("since must lie before at.")
        if self.measure == "contrast" and parse_block(str(self.of))[2]:
            raise ValueError('"contrast" is within less between. Name neither in `of`.')
        return self
