"""The tables of an experiment that choose its equations and set their parameters.

Their other keys are parameters of the NESTML files, which alone know names and defaults.
"""

import math
import re
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, PrivateAttr, model_validator

from pynn_net.equations.definition import Variable
from pynn_net.equations.generators import Generator
from pynn_net.equations.qif import drive_for
from pynn_net.equations.rule import Rule
from pynn_net.errors import shown
from pynn_net.schema.values import (
    WITH_UNIT,
    NeuronsOrNames,
    NonNegative,
    PositiveDuration,
    Section,
    parse_duration,
)

AS_PRINTED: dict[str, Any] = {
    "window_base": math.e,
    "runge_kutta": False,
    "input_while_held": True,
    "noise_std": math.sqrt(drive_for(4)),
    "noise_limit": math.inf,
    "normalisation": "kind-size",
    "v_floor": -math.inf,
}
FOR_ANY_CIRCUIT = ("dt", "generator", "folder")  # the keys of [model] that need no [network]
_PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "": 0, "k": 3, "M": 6}
_SIMPLE_UNIT = re.compile(rf"([{''.join(_PREFIXES)}]?)(V|A|S|F|C|Hz|Ohm|mol)")


class WithParameters(Section):
    model_config = ConfigDict(extra="allow")

    @property
    def given(self) -> dict[str, Any]:
        return self.model_extra or {}


class ModelTable(WithParameters):
    """A table that names a NESTML file. Each key that it does not define is a parameter there."""

    nestml: str | None = None
    parameters: dict[str, Any] | None = None  # for one that has the name of a key

    @property
    def given(self) -> dict[str, Any]:
        return (self.model_extra or {}) | (self.parameters or {})


class NeuronTable(ModelTable):
    solver: Any = None
    substeps: Any = None


class RuleTable(ModelTable):
    plastic: bool = True
    delay: Any = None
    reads: Any = None
    modulated_by: dict[str, NeuronsOrNames] | None = None
    normalise_every: Any = None
    normalise_by: Any = None


class Model(WithParameters):
    """The time step, the generator, and the parameters of the paper's network."""

    preset: Literal["default", "as-printed"] = "default"
    dt: PositiveDuration = 1.0
    generator: Generator = "auto"
    folder: str | None = None
    normalisation: Literal["inputs", "kind-size"] = "inputs"
    eta_mean: float = 0.0
    eta_std: NonNegative = drive_for(1)
    eta_limit: Annotated[float, Field(gt=0, allow_inf_nan=True)] = drive_for(2)
    eta_positive: bool = False

    _rules: list[Rule | None] = PrivateAttr(default=[])

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, table: Any) -> Any:
        if isinstance(table, dict) and table.get("preset") == "as-printed":
            return {"normalisation": AS_PRINTED["normalisation"]} | table
        return table

    @model_validator(mode="after")
    def _check_step(self) -> Self:
        if self.dt < 0.001 or abs(self.dt * 1000 - round(self.dt * 1000)) > 1e-6:
            raise ValueError("dt must be a multiple of 0.001ms.")
        return self

    def with_rules(self, rules: list[Rule | None]) -> Self:
        """A copy that knows its experiment's rules, for ``analysis.stdp_window``."""
        copy = self.model_copy()
        copy._rules = rules
        return copy

    @property
    def rules(self) -> list[Rule | None]:
        """Each population's rule onto the first population; none outside an experiment."""
        return self._rules


def converted(number: float, unit: str, wanted: str) -> float:
    """Convert a quantity to the ``wanted`` unit, which may have another prefix, as nA for pA."""
    if unit.replace(" ", "") in (wanted, wanted.removeprefix("1")):
        return number
    given, other = _SIMPLE_UNIT.fullmatch(unit), _SIMPLE_UNIT.fullmatch(wanted)
    if not (given and other and given[2] == other[2]):
        needed = f"not in {wanted}, the unit that it has" if wanted else "no plain number"
        raise ValueError(f"{shown(f'{number:g} {unit}')} is {needed}.")
    return float(f"{number * 10.0 ** (_PREFIXES[given[1]] - _PREFIXES[other[1]]):.15g}")


def parse_parameter(parameter: Variable, given: Any) -> Any:
    """A parameter's value in NEST's units. Only a time must be given with its unit."""
    if parameter.type == "boolean":
        if not isinstance(given, bool):
            raise ValueError(f"it should be true or false, not {shown(given)}.")
        return given
    if parameter.is_time and given not in (math.inf, -math.inf):
        text = str(given).strip()
        return -parse_duration(text[1:]) if text.startswith("-") else parse_duration(text)
    if isinstance(given, str) and parameter.unit and (match := WITH_UNIT.fullmatch(given)):
        given = converted(float(match[1]), match[2], parameter.unit)
    if parameter.type == "integer":
        if type(given) is not int or abs(given) > 2**53:
            raise ValueError(f"it should be a valid integer, not {shown(given)}.")
        return given
    if (
        isinstance(given, bool)
        or not isinstance(given, int | float)
        or 1e308 < abs(given) < math.inf
    ):
        raise ValueError(f"it should be a valid number, not {shown(given)}.")
    return given * parameter.scale
