"""What an experiment says about the paper: claims to check, and how to reproduce it."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from pynn_net.description.blocks import Block
from pynn_net.description.values import Duration, Section

Measure = Literal[
    "weight",
    "modular_margin",
    "modularity",
    "modules_found",
    "rate",
    "rate_excitatory",
    "rate_inhibitory",
    "driven_rate",
    "fastest_memory_rate",
    "slowest_memory_rate",
    "other_memories_rate",
    "cv",
    "order",
    "order_within",
    "change_rate_skew",
    "recalls_per_minute",
    "recalls_above_chance",
    "fewest_recalls",
    "recall_overlap",
    "recalls_with_hubs",
    "recalls_without_hubs",
    "recalls_of_hubs_alone",
    "lone_bins",
    "peak_spike_count",
    "stable",
    "completion",
    "completion_above_chance",
    "intrusion",
    "latency",
    "drifted",
    "dropped_out",
    "merged",
]


class Where(Section):
    """Limits a claim to some runs of a sweep."""

    neurons: int | None = None
    memories: int | None = None
    within_capacity: bool | None = None


class Claim(Section):
    """Holds if the measure lies between ``min`` and ``max``."""

    text: str
    measure: Measure
    of: Block | None = None
    memory: int | None = Field(default=None, ge=0)
    at: Duration | None = None
    min: float | None = None
    max: float | None = None
    published: str = ""
    where: Where | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("a claim with no bound cannot fail. Give min, max or both.")
        if (self.measure == "weight") != (self.of is not None):
            raise ValueError('the measure "weight", and no other, takes a block in `of`.')
        return self


class Reproduce(Section):
    figure: str = ""
    seeds: int = Field(default=1, ge=1, le=1000)
    changes: dict[str, Any] = {}
    quick: dict[str, Any] = {}
    note: str = ""
