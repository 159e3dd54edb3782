"""The phases that a protocol is made of."""

import re
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, model_validator

from pynn_net.errors import shown, suggest
from pynn_net.schema.blocks import SynapseBlock
from pynn_net.schema.values import (
    MAX_SEED,
    Drive,
    Duration,
    Fraction,
    Neurons,
    NeuronsOrNames,
    NonNegative,
    PositiveDuration,
    Section,
    Strength,
)

_ORDERS = ("random", "alternating")
USUAL_DRIVE = Strength(50.0, "Hz")


class BasePhase(Section):
    @property
    def length(self) -> float:
        """The simulated time that the phase takes, in ms."""
        return getattr(self, "duration", 0.0)


def _flattened(table: Any, prefix: str = "") -> Any:
    """Turn tables within tables back into dotted keys, which TOML splits if they lack quotes."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for key, value in table.items():
        is_table = isinstance(value, dict)
        flat |= _flattened(value, f"{prefix}{key}.") if is_table else {f"{prefix}{key}": value}
    return flat


def _checked_name(name: str) -> str:
    if not re.fullmatch(r"[^\W\d_][\w -]{0,39}(?<! )", name):
        raise ValueError(
            "a name starts with a letter, and has up to 40 letters, digits, _, - and spaces."
        )
    return name


def _checked_settings(settings: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(plastic := settings.get("plastic", True), bool):
        raise ValueError(f"plastic should be true or false, not {shown(plastic)}.")
    return settings


_OwnSettings = Annotated[
    dict[str, Any], BeforeValidator(_flattened), AfterValidator(_checked_settings)
]


class Lasting(BasePhase):
    """A phase that takes time. The settings in its ``with`` hold for it alone."""

    name: Annotated[str, AfterValidator(_checked_name)] | None = None
    with_: _OwnSettings | None = Field(default=None, alias="with")


class Rest(Lasting):
    kind: Literal["rest"] = "rest"
    duration: Duration


def _checked_order(order: Any) -> Any:
    if isinstance(order, list):
        if not order or any(type(each) is not int or each < 0 for each in order):
            raise ValueError(f"a list here holds numbers, as [2, 0], not {shown(order)}.")
    elif order not in _ORDERS:
        raise ValueError(f"{shown(order)} is no choice or list. {suggest(str(order), _ORDERS)}")
    return order


class Epochs(Lasting):
    """Epochs in each of which some neurons are driven, and then left to pause."""

    epochs: int = Field(ge=0, le=1_000_000)
    order: Annotated[Any, AfterValidator(_checked_order)] = "random"
    stimulus: PositiveDuration = 800.0
    pause: Duration = 200.0
    through: str | None = None  # a Poisson input, whose rate the drive raises

    @property
    def length(self) -> float:
        return self.epochs * (self.stimulus + self.pause)


class Training(Epochs):
    """Each epoch drives one memory."""

    kind: Literal["training"] = "training"
    memories: list[Annotated[int, Field(ge=0)]] | None = Field(default=None, min_length=1)
    drive: Drive = USUAL_DRIVE
    drive_max: Drive | None = None
    probability: Fraction = 1.0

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


class Present(Epochs):
    """Each epoch shows one pattern of a table under ``[stimuli]``, whole or corrupted."""

    kind: Literal["present"] = "present"
    stimuli: str
    items: Annotated[Neurons, Field(min_length=1)] | None = None  # numbers and ranges of patterns
    keep: Fraction = 1.0  # the chance that a neuron of the pattern is driven
    flip: Fraction = 0.0  # and that any other is

    @model_validator(mode="after")
    def _check_items(self) -> Self:
        if self.items and isinstance(self.order, list):
            raise ValueError("a list as order already names the patterns. Leave out items.")
        return self


class Cue(Lasting):
    """A drive to the listed neurons, or to the first part of one memory's E neurons."""

    kind: Literal["cue"] = "cue"
    duration: PositiveDuration
    neurons: NeuronsOrNames | None = None
    memory: int | None = Field(default=None, ge=0)
    fraction: float = Field(default=1.0, gt=0, le=1)
    drive: Drive = USUAL_DRIVE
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


class Repetition(Lasting):
    """Its phases, so many times over. ``schema/protocol.py`` writes them out."""

    kind: Literal["repeat"] = "repeat"
    times: int = Field(ge=0, le=1_000_000)
    phases: list["WrittenPhase"] = Field(min_length=1)


Phase = Rest | Training | Present | Cue | Damage | Plasticity | Set | Silence | Reseed
WrittenPhase = Annotated[Phase | Repetition, Field(discriminator="kind")]
Repetition.model_rebuild()
PHASES = TypeAdapter(list[WrittenPhase])
KINDS = {each.model_fields["kind"].default: each for each in (*get_args(Phase), Repetition)}
