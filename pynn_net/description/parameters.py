"""The model's parameters and presets. ``models/`` says what each does in the equations."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from pynn_net.description.values import NonNegative, Positive, PositiveDuration, Section

FORGETTING_TIMES_MEMORIES = 0.2

Limit = Annotated[float, Field(gt=0, allow_inf_nan=True)]


def drive_for(rate_hz: Any, tau_m: float = 20.0) -> Any:
    """The constant drive that makes a lone neuron fire at this rate."""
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

_NEURON_KEYS = (
    *("tau_m", "tau_exc", "tau_hebb", "tau_anti", "g_exc", "g_hebb", "g_anti"),
    *("v_peak", "v_reset", "v_floor", "noise_std", "noise_limit", "input_while_held"),
)
_LEARNING_KEYS = ("forgetting", "learning_rate", "steepness", "w_max", "runge_kutta")
_EXCITATORY_KEYS = ("a_plus", "a_minus", "tau_plus", "tau_minus", "fast_factor", "window_base")


class Model(Section):
    preset: Literal["default", "as-printed"] = "default"
    dt: PositiveDuration = 1.0

    tau_m: PositiveDuration = 20.0
    tau_exc: PositiveDuration = 2.0
    tau_hebb: PositiveDuration = 5.0
    tau_anti: PositiveDuration = 5.0
    g_exc: NonNegative = 100.0
    g_hebb: NonNegative = 400.0
    g_anti: NonNegative = 200.0
    normalisation: Literal["inputs", "kind-size"] = "inputs"
    input_while_held: bool = False
    v_peak: Positive = 10.0
    v_reset: float = Field(default=-10.0, lt=0)
    v_floor: float = Field(default=-10.0, lt=0, allow_inf_nan=True)
    noise_std: NonNegative = drive_for(4)
    noise_limit: Limit = drive_for(5)
    eta_mean: float = 0.0
    eta_std: NonNegative = drive_for(1)
    eta_limit: Limit = drive_for(2)
    eta_positive: bool = False

    forgetting: float = 0.1
    learning_rate: NonNegative = 0.005
    steepness: Positive = 100.0
    w_max: float = Field(default=1.0, gt=0, le=4)
    runge_kutta: bool = True
    a_plus: float = 5.296
    a_minus: float = 2.949
    tau_plus: PositiveDuration = 20.0
    tau_minus: PositiveDuration = 50.0
    fast_factor: Positive = 4.0
    window_base: float = Field(default=2.0, gt=1)
    hebb_amplitude: float = 3.0
    hebb_width: PositiveDuration = 100.0
    anti_amplitude: float = 3.0
    anti_width: PositiveDuration = 100.0

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, table: Any) -> Any:
        if isinstance(table, dict) and table.get("preset") == "as-printed":
            return AS_PRINTED | table
        return table

    @model_validator(mode="after")
    def _refuse_wrong_dynamics(self) -> Self:
        if self.dt < 0.001 or abs(self.dt * 1000 - round(self.dt * 1000)) > 1e-6:
            raise ValueError("dt must be a multiple of 0.001ms.")
        for name in ("tau_exc", "tau_hebb", "tau_anti"):
            if getattr(self, name) < self.dt:
                raise ValueError(
                    f"{name} is shorter than dt, so the input would change sign as it decays. "
                    f"Lower dt or raise {name}."
                )
        lowest = self.v_reset if math.isinf(self.v_floor) else min(self.v_reset, self.v_floor)
        widest = max(self.v_peak, -lowest)
        if self.dt / self.tau_m * widest >= 1:
            raise ValueError(
                f"dt is too long for tau_m: one step would carry v from -{widest:g} past 0. "
                f"Keep dt below tau_m / {widest:g}."
            )
        if self.v_floor > self.v_reset:
            raise ValueError("v_floor is above v_reset. Lower it to v_reset or less.")
        heights = (abs(self.a_plus) + abs(self.a_minus), self.hebb_amplitude, self.anti_amplitude)
        if self.learning_rate * (max(map(abs, heights)) + abs(self.forgetting)) > self.w_max:
            raise ValueError("one update could cross the whole weight range. Lower learning_rate.")
        if self.noise_limit < 0.01 * self.noise_std:
            raise ValueError("noise_limit would reject nearly every draw. Lower noise_std instead.")
        return self

    def neuron_parameters(self) -> dict[str, Any]:
        return self._pick(_NEURON_KEYS)

    def synapse_parameters(self, kind: int) -> dict[str, Any]:
        """The parameters of the synapses that leave a neuron of this kind."""
        window = (
            self._pick(_EXCITATORY_KEYS),
            {"amplitude": self.hebb_amplitude, "width": self.hebb_width},
            {"amplitude": self.anti_amplitude, "width": self.anti_width},
        )[kind]
        return window | self._pick(_LEARNING_KEYS)

    def _pick(self, keys: tuple[str, ...]) -> dict[str, Any]:
        return {key: getattr(self, key) for key in keys}
