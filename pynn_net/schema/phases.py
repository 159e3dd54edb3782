"""The phases that a protocol is made of."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, model_validator

from pynn_net.errors import shown, suggest
from pynn_net.schema.blocks import SynapseBlock
from pynn_net.schema.values import (
    MAX_SEED,
    Drive,
    Duration,
    Fraction,
    NeuronsOrNames,
    NonNegative,
    PositiveDuration,
    Section,
    Strength,
)

_ORDERS = ("random", "alternating")
_USUAL_DRIVE = Strength(50.0, "Hz")


class BasePhase(Section):
    @property
    def length(self) -> float:
        """The simulated time that the phase takes, in ms."""
        return getattr(self, "duration", 0.0)


class Rest(BasePhase):
    kind: Literal["rest"] = "rest"
    duration: Duration


def _checked_order(order: Any) -> Any:
    if isinstance(order, list):
        if not order or any(type(each) is not int or each < 0 for each in order):
            raise ValueError(f"a list here holds memories' numbers, as [2, 0], not {shown(order)}.")
    elif order not in _ORDERS:
        raise ValueError(f"{shown(order)} is no choice or list. {suggest(str(order), _ORDERS)}")
    return order


class Training(BasePhase):
    """Epochs in each of which one memory is driven, and then left to pause."""

    kind: Literal["training"] = "training"
    epochs: int = Field(ge=0, le=1_000_000)
    order: Annotated[Any, AfterValidator(_checked_order)] = "random"
    memories: list[Annotated[int, Field(ge=0)]] | None = Field(default=None, min_length=1)
    stimulus: PositiveDuration = 800.0
    pause: Duration = 200.0
    drive: Drive = _USUAL_DRIVE
    drive_max: Drive | None = None
    probability: Fraction = 1.0
    through: str | None = None  # a Poisson input, whose rate the drive raises

    @property
    def length(self) -> float:
        return self.epochs * (self.stimulus + self.pause)

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.drive and self.drive_max and self.drive_max.unit != self.drive.unit:
            raise ValueError("drive_max has another unit than drive. Give both in the same.")
        if self.drive_max is not None and self.drive_max < self.drive:
            raise ValueError("drive_max is below drive. Raise it, or leave it out.")
        if self.memories and isinstance(self.order, list):
            raise ValueError("a list as order already names the memories. Leave out memories.")
        if self.memories and len(set(self.memories)) < len(self.memories):
            raise ValueError("memories has one twice. To show one more often, list them in order.")
        return self


class Cue(BasePhase):
    """A drive to the listed neurons, or to the first part of one memory's E neurons."""

    kind: Literal["cue"] = "cue"
    duration: PositiveDuration
    neurons: NeuronsOrNames | None = None
    memory: int | None = Field(default=None, ge=0)
    fraction: float = Field(default=1.0, gt=0, le=1)
    drive: Drive = _USUAL_DRIVE
    repeats: int = Field(default=1, ge=1, le=1_000_000)
    pause: Duration = 0.0
    through: str | None = None

    @property
    def length(self) -> float:
        return self.repeats * (self.duration + self.pause)

    @model_validator(mode="after")
    def _check_target(self) -> Self:
        if bool(self.neurons) == (self.memory is not None):
            raise ValueError("a cue needs either some neurons or a memory. Give one of the two.")
        if self.neurons and self.fraction != 1:
            raise ValueError("fraction goes with memory. Leave it out, or list fewer neurons.")
        if self.repeats > 1 and not self.pause:
            raise ValueError("without a pause, repeats are one long cue. Give a pause.")
        return self


class Damage(BasePhase):
    """Gives synapses of the blocks the magnitude ``value`` at once, or else a uniform draw."""

    kind: Literal["damage"] = "damage"
    blocks: list[SynapseBlock] = Field(min_length=1)
    fraction: Fraction = 1.0
    value: NonNegative | None = None


class Plasticity(BasePhase):
    kind: Literal["plasticity"] = "plasticity"
    on: bool


def _flattened(table: Any, prefix: str = "") -> Any:
    """Turn tables within tables back into dotted keys, which TOML splits if they lack quotes."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for key, value in table.items():
        is_table = isinstance(value, dict)
        flat |= _flattened(value, f"{prefix}{key}.") if is_table else {f"{prefix}{key}": value}
    return flat


class Set(BasePhase):
    """Gives parameters of neurons, rules or inputs new values, from now on."""

    kind: Literal["set"] = "set"
    settings: Annotated[dict[str, Any], BeforeValidator(_flattened), Field(min_length=1)]


class Silence(BasePhase):
    """Withholds the spikes of some neurons from now on, or lets them through again."""

    kind: Literal["silence"] = "silence"
    neurons: Annotated[NeuronsOrNames, Field(min_length=1)]
    fraction: Fraction = 1.0  # of those, drawn at random
    on: bool = True


class Reseed(BasePhase):
    """Makes the noise, and all that phases and inputs draw, follow another seed from now on."""

    kind: Literal["reseed"] = "reseed"
    seed: int = Field(ge=0, le=MAX_SEED)


Phase = Annotated[
    Rest | Training | Cue | Damage | Plasticity | Set | Silence | Reseed,
    Field(discriminator="kind"),
]
PHASES = TypeAdapter(list[Phase])
