"""The tables that declare a circuit: ``[populations]``, ``[projections]``, and their inputs.

A key of the type ``Any`` holds a value: a number, a quantity, a distribution, a list or a file.
What it may be depends on the NESTML files, so ``circuit/declared.py`` checks it.
"""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from pynn_net.schema.parameters import ModelTable
from pynn_net.schema.phases import USUAL_DRIVE
from pynn_net.schema.values import (
    Count,
    Drive,
    Fraction,
    NeuronsOrNames,
    PositiveDuration,
    Rate,
    Section,
    Strength,
)
from pynn_net.system.text import readable

Role = Literal["excitatory", "inhibitory"]


class PopulationTable(ModelTable):
    size: Annotated[Count, Field(ge=1)] | None = None  # none for one of the paper's
    role: Role | None = None
    initial: dict[str, Any] | None = None
    drive: str | None = None
    space: Literal["line", "ring", "sheet", "torus"] | None = None
    positions: Any = None
    solver: str | None = None
    substeps: int | None = None


class ProjectionTable(ModelTable):
    plastic: bool | None = None
    receptor: str | None = None
    wiring: Literal["all-to-all", "random", "fixed-in-degree", "distance"] | None = None
    probability: Fraction | None = None
    in_degree: Count | None = None
    width: Any = None
    weight: Any = None
    delay: Any = None
    counted: bool | None = None
    reads: dict[str, str] | None = None
    modulated_by: dict[str, NeuronsOrNames] | None = None
    normalise_every: Any = None
    normalise_by: Any = None

    @property
    def given(self) -> dict[str, Any]:
        """The rule's parameters, which include ``width`` unless that belongs to the wiring."""
        is_of_the_rule = self.width is not None and self.wiring != "distance"
        return ({"width": self.width} if is_of_the_rule else {}) | super().given


class BaseInput(Section):
    to: Annotated[NeuronsOrNames, Field(min_length=1)]


class PoissonInput(BaseInput):
    """Spikes from sources that each neuron has for itself."""

    kind: Literal["poisson"] = "poisson"
    sources: int = Field(default=1, ge=0, le=1_000_000)
    rate: Rate
    weight: float
    receptor: str | None = None


class SineInput(BaseInput):
    kind: Literal["sine"] = "sine"
    amplitude: Drive
    frequency: Rate
    phase: float = 0.0  # in degrees, at time 0


class NoiseInput(BaseInput):
    """A normal drive, drawn for each neuron by itself."""

    kind: Literal["noise"] = "noise"
    mean: Drive = Strength(0.0)
    deviation: Drive
    every: PositiveDuration | None = None  # by default each step


class FileInput(BaseInput):
    """A drive from a matrix, with a row for each interval and a column for each neuron."""

    kind: Literal["file"] = "file"
    file: Any
    every: PositiveDuration | None = None
    gain: float = 1.0


InputTable = Annotated[
    PoissonInput | SineInput | NoiseInput | FileInput, Field(discriminator="kind")
]


def _checked_labels(labels: Any) -> Any:
    is_a_list = isinstance(labels, list) and {*map(type, labels)} in ({int}, {str})
    if not (is_a_list or isinstance(labels, str)):
        raise ValueError("it should be a file, or a list of whole numbers or else of texts.")
    return list(map(readable, labels)) if is_a_list and isinstance(labels[0], str) else labels


class StimuliTable(Section):
    """Patterns from data, with a row for each pattern and a column for each neuron of ``to``."""

    file: Any
    labels: Annotated[Any, AfterValidator(_checked_labels)] = None  # a list, or a file
    to: Annotated[NeuronsOrNames, Field(min_length=1)]
    drive: Drive = USUAL_DRIVE  # that of a value of 1
