"""The tables of an experiment that choose its equations and set their parameters.

Their other keys are parameters of the NESTML files, which alone know names and defaults.
"""

import math
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, PrivateAttr, model_validator

from pynn_net.description.values import NonNegative, PositiveDuration, Section
from pynn_net.equations.generators import Generator

if TYPE_CHECKING:
    from pynn_net.description.resolution import Setting
    from pynn_net.equations.model import Equations

FORGETTING_TIMES_MEMORIES = 0.2
PAPER_TAU_M = 20.0  # the paper states its noise and eta as rates of a neuron with this tau_m


def drive_for(rate_hz: Any, tau_m: float = PAPER_TAU_M) -> Any:
    """The constant drive that makes a lone QIF neuron fire at this rate; ``tau_m`` is in ms."""
    return (rate_hz * math.pi * tau_m / 1000) ** 2


AS_PRINTED: dict[str, Any] = {
    "window_base": math.e,
    "runge_kutta": False,
    "input_while_held": True,
    "noise_std": math.sqrt(drive_for(4)),
    "noise_limit": math.inf,
    "normalisation": "kind-size",
    "v_floor": -math.inf,
}


class WithParameters(Section):
    model_config = ConfigDict(extra="allow")

    @property
    def given(self) -> dict[str, Any]:
        return self.model_extra or {}


class FileTable(WithParameters):
    nestml: str | None = None


class RuleTable(FileTable):
    plastic: bool = True


class Model(WithParameters):
    """A parameter is also an attribute, with the value that it has in the run."""

    preset: Literal["default", "as-printed"] = "default"
    dt: PositiveDuration = 1.0
    generator: Generator = "auto"
    folder: str | None = None
    normalisation: Literal["inputs", "kind-size"] = "inputs"
    eta_mean: float = 0.0
    eta_std: NonNegative = drive_for(1)
    eta_limit: Annotated[float, Field(gt=0, allow_inf_nan=True)] = drive_for(2)
    eta_positive: bool = False

    _setting: "Setting | None" = PrivateAttr(default=None)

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

    def within(self, setting: "Setting") -> Self:
        """A copy that knows the rest of its experiment."""
        copy = self.model_copy()
        copy._setting = setting
        return copy

    @property
    def setting(self) -> "Setting":
        from pynn_net.description.resolution import Setting

        return self._setting or Setting.alone(self)

    @property
    def equations(self) -> "Equations":
        return self.setting.resolve(self)

    def __getattr__(self, name: str) -> Any:
        if not name.startswith(("_", "model_")) and name in (setting := self.setting).model_keys:
            return setting.value_of(name, self)
        return super().__getattr__(name)  # type: ignore[misc]
