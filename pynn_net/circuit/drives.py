"""Where a stimulus or an input reaches a population, and in which unit."""

from typing import Any

from pynn_net.circuit.parts import PopulationSpec
from pynn_net.equations.qif import drive_for
from pynn_net.equations.receptors import receptors
from pynn_net.errors import shown, suggest
from pynn_net.schema.parameters import converted


def as_drive(amounts: Any, unit: str, population: PopulationSpec, tau_m: Any = None) -> Any:
    """Convert amounts to the unit of a population's ``drive``. A rate needs the neurons' tau_m."""
    if population.drive is None:
        neuron = population.neuron
        advice = suggest("I_e", [*neuron.current_ports, *neuron.parameters])
        raise ValueError(
            f"{population.name} has nothing to add a drive to. Name a parameter or a continuous "
            f"port of {neuron.label} as populations.{population.name}.drive. {advice}"
        )
    parameter = population.neuron.parameters.get(population.drive)
    wanted, scale = (parameter.unit, parameter.scale) if parameter else ("pA", 1.0)
    if needs_qif_formula(unit, population):
        if tau_m is None:
            example = f'"500 {wanted}"' if wanted else "a plain number"
            raise ValueError(
                f"a rate cannot be turned into a drive of {population.name}. Give {example}."
            )
        return drive_for(amounts, tau_m)
    if unit == "Hz" and wanted in ("Bq", "1/s"):
        unit = wanted
    try:
        return amounts * (converted(1.0, unit, wanted) if unit else 1.0) * scale
    except ValueError:
        kind = f"in {wanted}" if wanted else "a plain number"
        raise ValueError(
            f"it is in {unit}, but the drive of {population.name} is {kind}."
        ) from None


def needs_qif_formula(unit: str, population: PopulationSpec) -> bool:
    """Whether a drive is given as a rate, for a population whose own drive is no rate."""
    parameter = population.neuron.parameters.get(str(population.drive))
    return unit == "Hz" and not (parameter and parameter.unit.endswith(("Hz", "Bq", "1/s")))


def receptor_of(population: PopulationSpec, wanted: str | None) -> str:
    """The name of the port that a projection or an input reaches."""
    known = list(receptors(population.neuron))
    if not known:
        raise ValueError(
            f"{population.name} takes no spikes: {population.neuron.label} has no port."
        )
    if wanted is None and len(known) > 1:
        raise ValueError(f"{population.name} has several. Choose from: {', '.join(known)}.")
    for name in sorted(known, key=lambda name: name != wanted):
        if wanted is None or name.lower() == wanted.lower():
            return name
    raise ValueError(
        f"{population.name} has no receptor {shown(wanted)}. {suggest(str(wanted), known)}"
    )
