"""What a sweep varies."""

from typing import Any, Self

from pydantic import Field, model_validator

from pynn_net.schema.values import Section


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
