"""What an input or a current source gives its cells, as a function of seed, cell and step.

The NEST module makes these values itself, in ``codegen/runtime/core/inputs.h``. The methods here
give the same ones in NumPy. Neither depends on how a run is cut up, resumed or spread over ranks.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from pynn_net.circuit import counter_noise
from pynn_net.circuit.draws import Purpose, key_of
from pynn_net.circuit.drives import as_drive
from pynn_net.circuit.parts import Input, PopulationSpec
from pynn_net.circuit.values import DriveSeries

MOST_SPIKES_IN_A_STEP = 10_000  # on average, from one input to one neuron


@dataclass(frozen=True)
class PoissonSpikes:
    """Independent Poisson spikes for each cell, with this ``mean`` number in a step."""

    mean: float | np.ndarray  # one for all cells, or one for each
    weight: float
    key: int
    zero: int = 0  # the step from which the draws are numbered

    def counts(self, steps: np.ndarray, streams: np.ndarray) -> np.ndarray:
        """The number of spikes that are sent in each step, as [step, cell]."""
        draws = counter_noise.uniforms(self.key, steps - self.zero, streams)
        counts, means = np.empty(draws.shape, np.int64), np.broadcast_to(self.mean, len(streams))
        for mean in np.unique(means):
            at_most = special.pdtr(np.arange(int(mean + 9 * mean**0.5 + 12)), mean)
            counts[:, means == mean] = np.searchsorted(at_most, draws[:, means == mean], "right")
        return counts


@dataclass(frozen=True)
class Wave:
    """One term of a drive, which acts from the step ``start`` up to ``stop``.

    It is ``offset`` and a sine, plus either normal noise that is drawn anew ``every`` so many
    steps, or ``gain`` times a ``series``. The steps of all three count from ``zero``.
    """

    zero: float = 0
    start: float = -math.inf
    stop: float = math.inf
    offset: float = 0.0
    amplitude: float = 0.0
    radians_per_step: float = 0.0
    phase: float = 0.0  # in radians
    deviation: float = 0.0
    every: int = 1
    gain: float = 1.0
    key: int = 0
    series: DriveSeries | None = None

    def at(self, steps: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The values that hold from each step to the next, as [step, cell] or as one column.

        ``columns`` has each cell's stream of noise, or else its column of the series.
        """
        is_on = (steps >= self.start) & (steps < self.stop)
        ages = np.where(is_on, steps - self.zero, 0).astype(np.int64)
        sine = self.amplitude * np.sin(self.radians_per_step * ages + self.phase)
        values = (self.offset + sine)[:, None]
        if self.series:
            listed = self.series.at(ages)
            values = values + self.gain * (listed[:, columns] if listed.shape[1] > 1 else listed)
        if self.deviation:
            noise = counter_noise.normals(self.key, ages // self.every, columns)
            values = values + self.deviation * noise
        return values * is_on[:, None]


def spikes_of(
    given: Input, seed: int, dt: float, zero: int = 0, more: float | np.ndarray = 0.0
) -> PoissonSpikes:
    """The spikes of an experiment's Poisson input, whose time 0 is at the step ``zero``.

    ``more`` is added to its rate, in Hz.
    """
    values = given.values
    mean = values["sources"] * (values["rate"] + more) * dt / 1000
    return PoissonSpikes(mean, values["weight"], _key(given, seed), zero)


def wave_of(given: Input, onto: PopulationSpec, seed: int, dt: float, zero: int = 0) -> Wave:
    """What any other input adds to a population's drive, in the unit of that drive."""
    values = given.values

    def strength(name: str) -> float:
        return as_drive(float(values[name]), values[name].unit if values[name] else "", onto)

    if given.kind == "sine":
        return Wave(
            zero,
            amplitude=strength("amplitude"),
            radians_per_step=2 * math.pi * values["frequency"] * dt / 1000,
            phase=math.radians(values["phase"]),
        )
    if given.kind == "noise":
        return Wave(
            zero,
            offset=strength("mean"),
            deviation=strength("deviation"),
            every=round((values["every"] or dt) / dt),
            key=_key(given, seed),
        )
    return Wave(zero, gain=as_drive(values["gain"], "", onto), series=values["file"])


def _key(given: Input, seed: int) -> int:
    return counter_noise.key_for(seed, Purpose.INPUT, *key_of(given.name))
