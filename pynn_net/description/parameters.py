"""The tables of an experiment that choose its equations and set their parameters.

Their other keys are parameters of the NESTML files, which alone know names and defaults.
"""

import math
from typing import TYPE_CHECKING, Annotated, Any, Literal, Protocol, Self

from pydantic import ConfigDict, Field, PrivateAttr, model_validator

from pynn_net.description.values import NonNegative, PositiveDuration, Section
from pynn_net.equations.definition import Definition
from pynn_net.equations.generators import Generator
from pynn_net.equations.qif import drive_for
from pynn_net.equations.rule import Rule

AS_PRINTED: dict[str, Any] = {
    "window_base": math.e,
    "runge_kutta": False,
    "input_while_held": True,
    "noise_std": math.sqrt(drive_for(4)),
    "noise_limit": math.inf,
    "normalisation": "kind-size",
    "v_floor": -math.inf,
}
FOR_ANY_CIRCUIT = (
    "dt",
    "generator",
    "folder",
)  # of the keys of [model]  # keys of [model] that need no [network]


class WithParameters(Section):
    model_config = ConfigDict(extra="allow")

    @property
    def given(self) -> dict[str, Any]:
        return self.model_extra or {}


class FileTable(WithParameters):
    """A file's parameter goes before a key of the same name, which release 1.0.0 did not have."""

    nestml: str | None = None

    def key(self, name: str, definition: Definition) -> Any:
        """The value of one of this table's own keys, if the file leaves it that name."""
        return None if name in definition.parameters else getattr(self, name)

    def parameters_for(self, definition: Definition) -> dict[str, Any]:
        namesakes = {x: getattr(self, x) for x in self.model_fields_set & {*definition.parameters}}
        return self.given | namesakes


class NeuronTable(FileTable):
    solver: Any = None
    substeps: Any = None


class RuleTable(FileTable):
    plastic: bool = True
    delay: Any = None
    reads: Any = None
    normalise_every: Any = None


class ModelContext(Protocol):
    """The rest of an experiment, which decides what the keys of its ``[model]`` come to."""

    def value_of(self, key: str, model: "Model") -> Any:
        """Raises ``AttributeError`` if no file in use has such a parameter."""

    def rule_from(self, population: int, model: "Model") -> Rule:
        """That of the synapses from one of the paper's populations onto the first."""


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

    _context: ModelContext | None = PrivateAttr(default=None)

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

    @property
    def spells_out_every_value(self) -> bool:
        """As the file of a format-1 run does, which thereby asks for none of them."""
        return self.given.keys() >= AS_PRINTED.keys() - Model.model_fields.keys()

    def within(self, context: ModelContext) -> Self:
        """A copy that knows the rest of its experiment."""
        copy = self.model_copy()
        copy._context = context
        return copy

    @property
    def context(self) -> ModelContext | None:
        return self._context

    # Programs read `run.experiment.model.g_exc`. Hidden from mypy, which must know every name.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if not name.startswith(("_", "model_")) and self._context:
                return self._context.value_of(name, self)
            return super().__getattr__(name)
