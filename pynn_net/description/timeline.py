"""An experiment's phases as events on the step grid. An event at step k acts from step k + 1."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pynn_net.description.draws import Purpose, stream
from pynn_net.description.experiment import Experiment
from pynn_net.description.layout import Layout
from pynn_net.description.parameters import drive_for
from pynn_net.description.phases import (
    Cue,
    Damage,
    Phase,
    Plasticity,
    Set,
    Silence,
    Training,
    kinds_named,
)
from pynn_net.description.values import neuron_indices
from pynn_net.description.weights import Harm
from pynn_net.equations.model import Equations
from pynn_net.kinds import E

NO_MEMORY = -1


@dataclass(frozen=True)
class Span:
    index: int
    phase: Phase
    start: int
    stop: int


@dataclass(frozen=True)
class Stimulus:
    start: int
    stop: int
    memory: int
    drive: np.ndarray


@dataclass(frozen=True)
class Event:
    step: int
    change: np.ndarray | Harm | Plasticity | Equations  # an array is every neuron's new drive


def spans(experiment: Experiment) -> Iterator[Span]:
    start = 0
    for index, phase in enumerate(experiment.phases):
        stop = start + experiment.steps(phase.length)
        yield Span(index, phase, start, stop)
        start = stop


def stimuli(span: Span, experiment: Experiment, layout: Layout) -> Iterator[Stimulus]:
    phase, tau_m = span.phase, experiment.equations_in(span.index).neuron.values["tau_m"]
    if isinstance(phase, Cue):
        drive = np.zeros(layout.size)
        drive[cued_neurons(phase, layout)] = drive_for(phase.drive, tau_m)
        memory = NO_MEMORY if phase.memory is None else phase.memory
        for start in range(span.start, span.stop, experiment.steps(phase.duration + phase.pause)):
            yield Stimulus(start, start + experiment.steps(phase.duration), memory, drive)
    if isinstance(phase, Training):
        order = stream(experiment.seed, Purpose.ORDER, span.index)
        rng = stream(experiment.seed, Purpose.DRIVE, span.index)
        shown = phase.order if isinstance(phase.order, list) else phase.memories
        shown = shown or list(range(len(layout.memories)))
        for epoch in range(phase.epochs):
            turn = order.integers(len(shown)) if phase.order == "random" else epoch % len(shown)
            memory = shown[turn]
            left_out = (layout.kinds == E) & (rng.random(layout.size) >= phase.probability)
            rates = rng.uniform(phase.drive, phase.drive_max or phase.drive, layout.size)
            drive = drive_for(rates, tau_m) * (layout.memories[memory] & ~left_out)
            start = span.start + epoch * experiment.steps(phase.stimulus + phase.pause)
            yield Stimulus(start, start + experiment.steps(phase.stimulus), memory, drive)


def cued_neurons(cue: Cue, layout: Layout) -> np.ndarray:
    if cue.memory is None:
        return neuron_indices(cue.neurons or [])
    members = np.flatnonzero(layout.memories[cue.memory] & (layout.kinds == E))
    return members[: max(1, round(cue.fraction * len(members)))]


def silenced_neurons(phase: Silence, layout: Layout) -> np.ndarray:
    kinds = [kind for entry in phase.neurons for kind in kinds_named(entry)]
    return np.union1d(neuron_indices(phase.listed), np.flatnonzero(np.isin(layout.kinds, kinds)))


def silences(experiment: Experiment, layout: Layout) -> np.ndarray:
    """Rows of step, neuron and whether it is silent after that step, in order.

    They are no events: a neuron sends its spike a step ahead, so it must know of them before.
    """
    rows = [
        (span.start, neuron, span.phase.on)
        for span in spans(experiment)
        if isinstance(span.phase, Silence)
        for neuron in silenced_neurons(span.phase, layout)
    ]
    return np.array(rows, np.int64).reshape(-1, 3)


def events(experiment: Experiment, layout: Layout) -> Iterator[Event]:
    """Every change that the protocol makes to the network, in order."""
    for span in spans(experiment):
        if isinstance(span.phase, Damage):
            yield Event(span.start, Harm.of(span.phase, experiment, layout, span.index))
        if isinstance(span.phase, Plasticity):
            yield Event(span.start, span.phase)
        if isinstance(span.phase, Set):
            yield Event(span.start, experiment.equations_in(span.index))
        for stimulus in stimuli(span, experiment, layout):
            yield Event(stimulus.start, stimulus.drive)
            yield Event(stimulus.stop, np.zeros(layout.size))
