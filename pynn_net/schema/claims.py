"""The tables of an experiment that judge it: its claims, its sweep and how to reproduce it."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from pynn_net.errors import shown, suggest
from pynn_net.schema.catalogue import Need, Query
from pynn_net.schema.values import PositiveDuration, Section

NULLS_IN_THE_RUN = ("start", "before the rest", "shuffled")
NO_PLASTICITY = "no plasticity"


class Axis(Section):
    """One axis of a sweep: keys that change together, and a row of values for each point."""

    keys: list[str] = Field(min_length=1)
    values: list[list[Any]] = Field(min_length=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if any(len(row) != len(self.keys) for row in self.values):
            raise ValueError(
                f"each row of values needs {len(self.keys)} entries, one for each key."
            )
        return self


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


class Claim(Query):
    """A statement that a measure lies between ``min`` and ``max``, but not on its ``null``."""

    text: str
    min: float | None = None
    max: float | None = None
    needs_rest: PositiveDuration | None = None  # the length that its bounds are meant for
    reason: str = ""
    null: str | None = None
    published: str = ""
    where: Where | None = None

    def holds_for(self, value: float) -> bool:
        """Whether a value lies within the bounds, which NaN never does."""
        return (self.min is None or value >= self.min) and (self.max is None or value <= self.max)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("a claim with no bound cannot fail. Give min, max or both.")
        if self.needs_rest is not None and (self.since is not None or self.phase):
            raise ValueError("the claim has its own stretch of time. Remove needs_rest.")
        if self.null in ("start", "before the rest") and self.entry.needs != (Need.WEIGHTS,):
            raise ValueError(f'the null "{self.null}" is for weights. Try "{NO_PLASTICITY}".')
        if self.null == "shuffled" and (
            not self.entry.needs_spikes or Need.MEANS in self.entry.needs
        ):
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
