"""What stimuli and inputs give the neurons that they reach, step by step.

Every value follows from the seed, the names and the step, and so is the same however a run is cut
into stretches, resumed, or spread over threads and ranks.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from pynn_net.circuit.draws import Purpose, key_of
from pynn_net.circuit.parts import Input, PopulationSpec
from pynn_net.equations.qif import drive_for
from pynn_net.equations.receptors import receptors
from pynn_net.errors import shown, suggest
from pynn_net.schema.parameters import converted

MOST_SPIKES_IN_A_STEP = 10_000  # on average, from one input to one neuron
_ROWS_PER_STREAM = 64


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


class InputValues:
    """What one input gives the neurons of one population, as tables of [step, neuron].

    ``columns`` has the places of those neurons among all that the input reaches.
    """

    def __init__(
        self, name: str, population: PopulationSpec, columns: np.ndarray, seed: int, dt: float
    ) -> None:
        self._population, self._columns, self._dt = population, columns, dt
        self._key = (Purpose.INPUT, *key_of(name), *key_of(population.name))
        self.set_seed(seed)

    def set_seed(self, seed: int) -> None:
        self._place = (seed, *self._key)
        self._draws = functools.lru_cache(2)(self._new_draws)

    def spike_weights(self, now: Input, steps: np.ndarray) -> np.ndarray:
        """The sum of the weights that are sent in each step, or NaN where no source fires."""
        chances = _cumulated_chances(now.values["sources"] * now.values["rate"] * self._dt / 1000)
        counts = np.searchsorted(chances, self._rows(steps, np.random.Generator.random), "right")
        return np.append(np.nan, np.arange(1, len(chances) + 1) * now.values["weight"])[counts]

    def drives(self, now: Input, steps: np.ndarray) -> np.ndarray:
        """The drive that holds from each of these steps to the next."""
        values = now.values
        if now.kind == "sine":
            angles = 2 * np.pi * values["frequency"] * self._dt / 1000 * steps[:, None]
            wave = np.sin(angles + np.radians(values["phase"]))
            return self._strength(values["amplitude"]) * wave
        if now.kind == "noise":
            rows = steps // round((values["every"] or self._dt) / self._dt)
            draws = self._rows(rows, np.random.Generator.standard_normal)
            return self._strength(values["mean"]) + self._strength(values["deviation"]) * draws
        listed = values["file"].at(steps)
        own = listed[:, self._columns] if listed.shape[1] > 1 else listed
        return as_drive(values["gain"] * own, "", self._population)

    def _strength(self, strength: Any) -> float:
        return as_drive(float(strength), strength.unit if strength else "", self._population)

    def _rows(self, rows: np.ndarray, draw: Callable[..., np.ndarray]) -> np.ndarray:
        """The draws for these ascending rows, of which each stream supplies a few."""
        first, last = rows[[0, -1]] // _ROWS_PER_STREAM
        blocks = [self._draws(block, draw) for block in range(first, last + 1)]
        return np.concatenate(blocks)[rows - first * _ROWS_PER_STREAM]

    def _new_draws(self, block: int, draw: Callable[..., np.ndarray]) -> np.ndarray:
        rng = np.random.default_rng([*self._place, block])
        return draw(rng, (_ROWS_PER_STREAM, len(self._columns)))


@functools.lru_cache(256)
def _cumulated_chances(mean: float) -> np.ndarray:
    """The chances of at most 0, 1, 2, ... events of a Poisson process with this mean."""
    return special.pdtr(np.arange(int(mean + 9 * mean**0.5 + 12)), mean)
