"""The kinds of value in an experiment file: durations, rates and lists of neurons."""

import re
import tomllib
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer

from pynn_net.errors import shown
from pynn_net.system.text import readable

MAX_NEURONS = 1_000_000
MAX_SEED = 2**32 - 2
WITH_UNIT = re.compile(r"\s*([+-]?(?>\d+\.?\d*|\.\d+)(?>[eE][+-]?\d+)?+)\s*([^\s.,+-].*?)\s*")

_MILLISECONDS = {
    spelling: factor
    for factor, spellings in {
        1: "ms msec msecs millisecond milliseconds",
        1000: "s sec secs second seconds",
        60_000: "min mins minute minutes",
        3_600_000: "h hr hrs hour hours",
    }.items()
    for spelling in spellings.split()
}
_HERTZ = {"hz": 1, "khz": 1000}
_QUANTITY = re.compile(r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*([a-z]*)\s*")


class Section(BaseModel):
    """A table of an experiment file: no unknown keys, no NaN, no text in place of a number."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


def _quantity(text: Any, units: dict[str, int], what: str, example: str) -> float:
    text = str(text) if isinstance(text, int | float) else text
    match = _QUANTITY.fullmatch(str(text).lower())
    if not match:
        raise ValueError(f"{shown(text)} is not a {what}. Write it like {example}.")
    number, unit = float(match[1]), match[2]
    if number < 0:
        raise ValueError(f"{shown(text)} is negative. Give a {what} of zero or more.")
    if unit not in units and (unit or number):
        problem = f"an unknown unit, '{unit}'" if unit else "no unit"
        raise ValueError(f"{shown(text)} has {problem}. Write a {what} like {example}.")
    if number > 1e15:
        raise ValueError(f"{shown(text)} is too large. Write a {what} like {example}.")
    return round(number * units.get(unit, 1), 9)


def parse_duration(text: Any) -> float:
    """Milliseconds, from text such as ``500ms``, ``20 s`` or ``4h``."""
    return _quantity(text, _MILLISECONDS, "duration", '"500ms", "20s", "10min" or "4h"')


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself, so that ``20s`` needs no quotes in a shell."""
    text = text.strip()
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        is_list = text.startswith("[") and text.endswith("]")
        return [parse_value(part) for part in text[1:-1].split(",")] if is_list else text


def format_duration(ms: float) -> str:
    """The shortest exact spelling in h, s or ms."""
    if ms and ms % 3_600_000 == 0:
        return f"{ms / 3_600_000:.15g}h"
    return f"{ms / 1000:.15g}s" if ms % 1000 == 0 else f"{ms:.15g}ms"


def whole_steps(ms: float, dt: float) -> int:
    steps = round(ms / dt)
    if abs(steps - ms / dt) > 1e-6:
        raise ValueError(
            f"{format_duration(ms)} is off the time grid. "
            f"Use a multiple of dt, which is {format_duration(dt)}."
        )
    return steps


def nearest_steps(ms: Any, dt: float) -> Any:
    """Times in ms as whole numbers of steps. One that is halfway goes to the later step."""
    return np.floor(np.round(np.divide(ms, dt), 6) + 0.5)


def neuron_indices(entries: list[int | str]) -> np.ndarray:
    """The distinct indices in a list of numbers and inclusive ranges such as ``"0-39"``."""
    ranges = [np.empty(0, int)]
    for entry in entries:
        entry = str(entry) if isinstance(entry, int | float) else entry
        match = re.fullmatch(r"\s*(\d+)\s*(?:-\s*(\d+)\s*)?", str(entry))
        if not match or int(match[2] or match[1]) < int(match[1]):
            raise ValueError(f'{shown(entry)} is not an index from 0 up, or a range like "0-39".')
        first, last = int(match[1]), int(match[2] or match[1])
        if last >= MAX_NEURONS:
            raise ValueError(f"neuron {last} is out of range. Use an index inside the network.")
        ranges.append(np.arange(first, last + 1))
    return np.unique(np.concatenate(ranges))


def index_ranges(indices: np.ndarray) -> list[int | str]:
    """Ascending indices as a short list of numbers and ranges, such as ``[3, "5-9"]``."""
    runs = np.split(indices, np.flatnonzero(np.diff(indices) != 1) + 1)
    return [int(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs if len(run)]


def is_listed(entry: Any) -> bool:
    """Whether an entry of a list of neurons is an index or a range, and not a name."""
    return not (isinstance(entry, str) and entry.strip()[:1].isalpha())


def _checked_neurons_or_names(entries: Any) -> Any:
    entries = [entries] if isinstance(entries, str) else entries
    if isinstance(entries, list):
        neuron_indices(list(filter(is_listed, entries)))
    return entries


class Strength(float):
    """How strong a drive is: a rate in Hz, a quantity such as 500 pA, or a plain number."""

    unit: str

    def __new__(cls, number: float, unit: str = "") -> "Strength":
        strength = super().__new__(cls, number)
        strength.unit = unit
        return strength

    @property
    def written(self) -> str | float:
        if self.unit == "Hz":
            return f"{self:.15g}Hz"
        return f"{float(self)!r} {self.unit}" if self.unit else float(self)


def parse_strength(given: Any) -> Strength:
    if type(given) in (int, float) and abs(given) < 1e15:
        return Strength(given)
    match = WITH_UNIT.fullmatch(given) if isinstance(given, str) else None
    if (
        match
        and match[2] not in _MILLISECONDS
        and match[2].lower() not in _HERTZ
        and abs(float(match[1])) < 1e15
    ):
        return Strength(float(match[1]), match[2].replace(" ", ""))
    return Strength(_quantity(given, _HERTZ, "drive", '"50Hz", "500 pA" or 0.5'), "Hz")


def _checked_path(path: str) -> str:
    if readable(path) != path:
        raise ValueError(f"the path {readable(path)} is not UTF-8. Rename that folder.")
    return path


def _checked_neurons(entries: Any) -> Any:
    if isinstance(entries, list):
        neuron_indices(entries)
    return entries


Duration = Annotated[float, BeforeValidator(parse_duration), PlainSerializer(format_duration)]
PositiveDuration = Annotated[Duration, Field(gt=0)]
Rate = Annotated[
    float,
    BeforeValidator(lambda text: _quantity(text, _HERTZ, "rate", '"50Hz"')),
    PlainSerializer(lambda hz: f"{hz:.15g}Hz"),
]
Text = Annotated[str, AfterValidator(readable)]
StoredPath = Annotated[str, AfterValidator(_checked_path)]
Drive = Annotated[Any, AfterValidator(parse_strength), PlainSerializer(lambda x: x.written)]
Neurons = Annotated[list[int | str], BeforeValidator(_checked_neurons)]
NeuronsOrNames = Annotated[list[int | str], BeforeValidator(_checked_neurons_or_names)]
Count = Annotated[int, Field(ge=0, le=MAX_NEURONS)]
Fraction = Annotated[float, Field(ge=0, le=1)]
NonNegative = Annotated[float, Field(ge=0)]
