"""The phases that a protocol is made of."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pynn_net.description.blocks import Block
from pynn_net.description.values import (
    Duration,
    Fraction,
    Neurons,
    NonNegative,
    PositiveDuration,
    Rate,
    Section,
)


class BasePhase(Section):
    @property
    def length(self) -> float:
        """The simulated time that the phase takes, in ms."""
        return getattr(self, "duration", 0.0)


class Rest(BasePhase):
    kind: Literal["rest"] = "rest"
    duration: Duration


class Training(BasePhase):
    """Epochs in each of which one memory is driven, and then left to pause."""

    kind: Literal["training"] = "training"
    epochs: int = Field(ge=0, le=1_000_000)
    order: Literal["random", "alternating"] = "random"
    stimulus: PositiveDuration = 800.0
    pause: Duration = 200.0
    drive: Rate = 50.0
    drive_max: Rate | None = None
    probability: Fraction = 1.0

    @property
    def length(self) -> float:
        return self.epochs * (self.stimulus + self.pause)

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.drive_max is not None and self.drive_max < self.drive:
            raise ValueError("drive_max is below drive. Raise it, or leave it out.")
        return self


class Cue(BasePhase):
    """A drive to the listed neurons, or to the first part of one memory's E neurons."""

    kind: Literal["cue"] = "cue"
    duration: PositiveDuration
    neurons: Neurons | None = None
    memory: int | None = Field(default=None, ge=0)
    fraction: float = Field(default=1.0, gt=0, le=1)
    drive: Rate = 50.0

    @model_validator(mode="after")
    def _check_target(self) -> Self:
        if bool(self.neurons) == (self.memory is not None):
            raise ValueError("a cue needs either some neurons or a memory. Give one of the two.")
        if self.neurons and self.fraction != 1:
            raise ValueError("fraction goes with memory. Leave it out, or list fewer neurons.")
        return self


class Damage(BasePhase):
    """At once, give synapses of the blocks the magnitude ``value``, or else a uniform one."""

    kind: Literal["damage"] = "damage"
    blocks: list[Block] = Field(min_length=1)
    fraction: Fraction = 1.0
    value: NonNegative | None = None


class Plasticity(BasePhase):
    kind: Literal["plasticity"] = "plasticity"
    on: bool


Phase = Annotated[Rest | Training | Cue | Damage | Plasticity, Field(discriminator="kind")]
