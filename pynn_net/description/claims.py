"""What an experiment says about the paper: claims to check, and how to reproduce it."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

from pynn_net.description.axes import Axis
from pynn_net.description.blocks import Block, parse_block
from pynn_net.description.values import Duration, Section
from pynn_net.errors import shown, suggest

OfWeights = Literal[
    "weight",
    "contrast",
    "largest_weight",
    "modular_margin",
    "modularity",
    "modules_found",
    "drifted",
    "dropped_out",
    "merged",
    "inhibitory_switched",
    "lifetime",
    "change_rate_skew",
]
OfRecalls = Literal[
    "recalls_per_minute",
    "recalls_above_chance",
    "fewest_recalls",
    "recall_balance",
    "recall_overlap",
    "recalls_with_hubs",
    "recalls_without_hubs",
    "recalls_of_hubs_alone",
]
Measure = Literal[
    OfWeights,
    OfRecalls,
    "rate",
    "rate_excitatory",
    "rate_inhibitory",
    "driven_rate",
    "fastest_memory_rate",
    "slowest_memory_rate",
    "other_memories_rate",
    "commonest_rate",
    "highest_rate",
    "cv",
    "order",
    "order_within",
    "lone_bins",
    "peak_spike_count",
    "activated_share",
    "activation_length",
    "fewest_activations",
    "stable",
    "completion",
    "completion_above_chance",
    "intrusion",
    "latency",
    "window",
]
_OF_A_SNAPSHOT = set(get_args(OfWeights)) - {"change_rate_skew"}
NEED_A_SNAPSHOT = {*_OF_A_SNAPSHOT, "stable"}
NEED_NO_SPIKES = {*_OF_A_SNAPSHOT, "window"}
_OF_A_BLOCK = ("weight", "contrast", "window")
_OF_THE_WHOLE_NETWORK = {
    *("modularity", "modules_found", "drifted", "dropped_out", "merged", "inhibitory_switched"),
    *("largest_weight", "window", "driven_rate", "order", "stable"),
    *("recalls_above_chance", "recall_balance", "recalls_of_hubs_alone"),
}

NULLS_IN_THE_RUN = ("start", "before the rest", "shuffled")
NO_PLASTICITY = "no plasticity"


class Where(Section):
    """Limits a claim to some runs of a sweep."""

    neurons: int | list[int] | None = None
    memories: int | list[int] | None = None
    within_capacity: bool | None = None
    noise: bool | None = None

    @field_validator("neurons", "memories", mode="wrap")
    @classmethod
    def _check_counts(cls, value: Any, read: Callable[[Any], Any]) -> Any:
        with contextlib.suppress(ValueError):
            if value != []:
                return read(value)
        raise ValueError(f"give a whole number, or a list of some, not {shown(value)}.")

    def admits(self, facts: Mapping[str, Any]) -> bool:
        wanted = self.model_dump(exclude_none=True)
        return all(facts[x] in (y if isinstance(y, list) else [y]) for x, y in wanted.items())


class Claim(Section):
    """Holds if the measure lies between ``min`` and ``max``. On its ``null`` it must not."""

    text: str
    measure: Measure
    of: Block | None = None
    memory: int | None = Field(default=None, ge=0)
    threshold: float | Literal["chance"] | None = None
    lag: float | None = None  # ms, post minus pre
    since: Duration | None = None
    at: Duration | None = None
    min: float | None = None
    max: float | None = None
    reason: str = ""
    null: str | None = None
    published: str = ""
    where: Where | None = None

    def holds_for(self, value: float) -> bool:
        """Never for NaN."""
        return (self.min is None or value >= self.min) and (self.max is None or value <= self.max)

    @property
    def memory_problem(self) -> str:
        is_idle = self.memory is not None and self.measure in _OF_THE_WHOLE_NETWORK
        return f'"{self.measure}" is about the whole network. Remove memory.' * is_idle

    @field_validator("threshold", mode="before")
    @classmethod
    def _check_threshold(cls, value: Any) -> Any:
        if value not in (None, "chance") and not (type(value) in (int, float) and 0 < value <= 1):
            raise ValueError(f'give a share above 0 and up to 1, or "chance", not {shown(value)}.')
        return value

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("a claim with no bound cannot fail. Give min, max or both.")
        if (self.measure in _OF_A_BLOCK) != (self.of is not None):
            raise ValueError(
                'the measures "weight", "contrast" and "window", alone, take a block in `of`.'
            )
        if (self.measure == "window") != (self.lag is not None):
            raise ValueError('the measure "window", alone, takes a `lag` in ms.')
        if self.since is not None and self.measure in NEED_NO_SPIKES:
            raise ValueError(f'"{self.measure}" is of one moment. Remove since.')
        if self.since is not None and self.at is not None and self.since >= self.at:
            raise ValueError("since must lie before at.")
        if self.measure == "contrast" and parse_block(str(self.of))[2]:
            raise ValueError('"contrast" is within less between. Name neither in `of`.')
        if self.threshold is not None and self.measure not in get_args(OfRecalls):
            raise ValueError(f'"{self.measure}" takes no threshold. Remove it.')
        if self.null in ("start", "before the rest") and self.measure not in _OF_A_SNAPSHOT:
            raise ValueError(f'the null "{self.null}" is for weights. Try "{NO_PLASTICITY}".')
        if self.null == "shuffled" and self.measure in (*NEED_NO_SPIKES, "change_rate_skew"):
            raise ValueError(f'the null "shuffled" is for spikes. Try "{NO_PLASTICITY}".')
        return self


class Published(Section):
    """Where the authors' run lies among their folders, and the options that import it."""

    folder: str
    kinds: str | None = None
    memories: str | None = None
    snapshot_times: str | None = None
    forgetting: float | None = None
    seeds: int | None = Field(default=None, ge=0, le=1000)


class Reproduce(Section):
    figure: str = ""
    seeds: int = Field(default=1, ge=1, le=1000)
    changes: dict[str, Any] = {}
    quick: dict[str, Any] = {}
    sweep: list[Axis] = []
    nulls: dict[str, dict[str, Any]] = {}
    null_seeds: int | None = Field(default=None, ge=1, le=1000)
    published: Published | None = None
    note: str = ""

    def problems_with(self, claims: Sequence[Claim]) -> Iterator[tuple[str, str]]:
        built_in = (*NULLS_IN_THE_RUN, NO_PLASTICITY)
        for name, settings in self.nulls.items():
            if name in built_in or not settings:
                yield f"reproduce.nulls.{name}", "give it a name of its own, and some settings."
        for index, claim in enumerate(claims):
            if claim.null not in (None, *built_in, *self.nulls):
                advice = suggest(str(claim.null), [*built_in, *self.nulls])
                yield f"claims.{index}.null", f"'{claim.null}' is not in reproduce.nulls. {advice}"
