"""An experiment's phases as events on the step grid. An event at step k acts from step k + 1."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pynn_net.circuit.draws import Purpose, key_of, pair_uniforms, stream
from pynn_net.circuit.drives import as_drive
from pynn_net.circuit.layout import Layout
from pynn_net.circuit.neurons import parameter_values
from pynn_net.circuit.parts import Circuit, Input
from pynn_net.circuit.patterns import Patterns
from pynn_net.errors import shown, suggest
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.weight_changes import Lesion, NewWeight, WeightChange
from pynn_net.schema.phases import (
    Cue,
    Damage,
    Epochs,
    Phase,
    Plasticity,
    Present,
    Reseed,
    Set,
    Silence,
    Training,
)
from pynn_net.schema.protocol import with_phases_replaced
from pynn_net.schema.values import Strength, index_ranges, neuron_indices

NO_MEMORY = NO_ITEM = -1


@dataclass(frozen=True)
class Span:
    """One phase, with the steps at which it starts and stops."""

    index: int
    phase: Phase
    start: int
    stop: int
    seed: int  # from which the phase draws


@dataclass(frozen=True)
class Stimulus:
    start: int
    stop: int
    memory: int
    drive: np.ndarray  # of every neuron, in the unit in which its population holds it
    item: int = NO_ITEM  # the number of the pattern that a `present` phase shows


@dataclass(frozen=True, eq=False)
class Stimulation:
    """Every neuron's drive from now on, or the Hz that it adds to the Poisson input ``through``."""

    drive: np.ndarray
    through: str | None = None


@dataclass(frozen=True, eq=False)
class Silenced:
    """A mask of all the neurons whose spikes are withheld from now on."""

    is_silent: np.ndarray


Change = Stimulation | WeightChange | Plasticity | Reseed | Circuit | Silenced


@dataclass(frozen=True)
class Event:
    step: int
    phase: int  # its index
    change: Change


def spans(experiment: Experiment) -> Iterator[Span]:
    return spans_of(experiment.phases, experiment.model.dt, experiment.seed)


def spans_of(phases: Iterable[Phase], dt: float, seed: int) -> Iterator[Span]:
    start = 0
    for index, phase in enumerate(phases):
        stop = start + round(phase.length / dt)
        seed = phase.seed if isinstance(phase, Reseed) else seed
        yield Span(index, phase, start, stop, seed)
        start = stop


def stimuli(span: Span, experiment: Experiment, layout: Layout) -> Iterator[Stimulus]:
    phase = span.phase
    if isinstance(phase, Cue):
        is_cued = np.isin(np.arange(layout.size), cued_neurons(phase, layout))
        strengths = np.full(layout.size, float(phase.drive))
        drive = _Drives(span, experiment, layout).of(strengths, is_cued)
        memory = NO_MEMORY if phase.memory is None else phase.memory
        for start in range(span.start, span.stop, experiment.steps(phase.duration + phase.pause)):
            yield Stimulus(start, start + experiment.steps(phase.duration), memory, drive)
    if isinstance(phase, Training):
        yield from _epochs(span, phase, experiment, layout)
    if isinstance(phase, Present):
        yield from _presentations(span, phase, experiment, layout)


def _turns(
    span: Span, phase: Epochs, choices: Sequence[int], dt: float
) -> Iterator[tuple[int, int, int]]:
    """The first and the last step of each epoch's stimulus, and which of ``choices`` it is."""
    order = stream(span.seed, Purpose.ORDER, span.index)
    for epoch in range(phase.epochs):
        turn = order.integers(len(choices)) if phase.order == "random" else epoch % len(choices)
        start = span.start + epoch * round((phase.stimulus + phase.pause) / dt)
        yield start, start + round(phase.stimulus / dt), int(choices[int(turn)])


def _presentations(
    span: Span, phase: Present, experiment: Experiment, layout: Layout
) -> Iterator[Stimulus]:
    patterns, drives = patterns_in(phase, experiment), _Drives(span, experiment, layout)
    neurons, rng = layout.select(patterns.to), stream(span.seed, Purpose.CORRUPTION, span.index)
    items = shown_items(phase, len(patterns.shares))
    for start, stop, item in _turns(span, phase, items, experiment.model.dt):
        whole, chances, shares = (
            patterns.shares[item],
            rng.random(len(neurons)),
            np.zeros(layout.size),
        )
        shares[neurons] = np.where(whole > 0, whole * (chances < phase.keep), chances < phase.flip)
        yield Stimulus(start, stop, NO_MEMORY, drives.of(shares * patterns.drive, shares > 0), item)


def patterns_in(phase: Present, experiment: Experiment) -> Patterns:
    """The patterns that a phase shows. Raises ``ValueError`` if there are none of that name."""
    for name, patterns in experiment.patterns.items():
        if name.lower() == phase.stimuli.lower():
            return patterns
    known = experiment.patterns
    advice = suggest(phase.stimuli, known) if known else f"Add [stimuli.{phase.stimuli}]."
    raise ValueError(f"there are no stimuli {shown(phase.stimuli)}. {advice}")


def shown_items(phase: Present, count: int) -> Sequence[int]:
    """The numbers of the patterns that a phase takes in turn or draws from, of so many."""
    if isinstance(phase.order, list):
        return phase.order
    return [x for each in phase.items or () for x in neuron_indices([each])] or range(count)


def _epochs(
    span: Span, phase: Training, experiment: Experiment, layout: Layout
) -> Iterator[Stimulus]:
    drives = _Drives(span, experiment, layout)
    streams = [
        (neurons, stream(span.seed, Purpose.DRIVE, span.index, *key_of(cohort)))
        for cohort, neurons in layout.cohorts.items()
    ]
    for start, stop, memory in _turns(
        span, phase, shown_memories(phase, layout), experiment.model.dt
    ):
        chances, strengths = np.empty((2, layout.size))
        for neurons, rng in streams:
            chances[neurons] = rng.random(len(neurons))
            highest = phase.drive if phase.drive_max is None else phase.drive_max
            strengths[neurons] = rng.uniform(float(phase.drive), float(highest), len(neurons))
        is_left_out = layout.is_excitatory & (chances >= phase.probability)
        drive = drives.of(strengths, layout.memories[memory] & ~is_left_out)
        yield Stimulus(start, stop, memory, drive)


class _Drives:
    """Turns the strength of a phase's stimulus into what each population adds to its drive."""

    def __init__(self, span: Span, experiment: Experiment, layout: Layout) -> None:
        self._unit, self._layout = unit_of_drive(span.phase, experiment), layout
        self._populations = experiment.circuit_in(span.index).populations
        self._input = input_of(span.phase, experiment.circuit)
        first, dt = experiment.circuit.populations, experiment.model.dt
        self._tau_m = {
            name: parameter_values(each, first[name], layout, dt).get("tau_m")
            for name, each in self._populations.items()
        }

    def of(self, strengths: np.ndarray, is_driven: np.ndarray) -> np.ndarray:
        drive = np.zeros(self._layout.size)
        if self._input:
            reached = self._layout.select(self._input.to)
            drive[reached] = (strengths * is_driven)[reached]
            return drive
        for name, neurons in self._layout.neurons.items():
            if is_driven[neurons].any():
                own = as_drive(
                    strengths[neurons], self._unit, self._populations[name], self._tau_m[name]
                )
                drive[neurons] = own * is_driven[neurons]
        return drive


def input_of(phase: Any, circuit: Circuit) -> Input | None:
    """The input that a phase's ``through`` names, if there is one such."""
    wanted = (getattr(phase, "through", None) or "").lower()
    return next((each for name, each in circuit.inputs.items() if name.lower() == wanted), None)


def strengths_of(phase: Any, experiment: Experiment) -> list[Strength]:
    """The drive of a phase with stimuli, and any ``drive_max``."""
    if isinstance(phase, Present):
        return [patterns_in(phase, experiment).drive]
    return [x for x in (phase.drive, getattr(phase, "drive_max", None)) if x is not None]


def unit_of_drive(phase: Any, experiment: Experiment) -> str:
    """The unit of the drive in a phase with stimuli; "" for a plain number or for 0."""
    return next((each.unit for each in strengths_of(phase, experiment) if each), "")


def shown_memories(phase: Training, layout: Layout) -> list[int]:
    listed = phase.order if isinstance(phase.order, list) else phase.memories
    return listed or list(range(len(layout.memories)))


def cued_neurons(cue: Cue, layout: Layout) -> np.ndarray:
    if cue.memory is None:
        return layout.select(cue.neurons or [])
    members = np.flatnonzero(layout.memories[cue.memory] & layout.is_excitatory)
    return members[: max(1, round(cue.fraction * len(members)))]


def silences(chosen: Iterable[Span], layout: Layout) -> np.ndarray:
    """Rows of step, neuron and whether it is silent after that step, in order."""
    rows = [
        (span.start, neuron, span.phase.on)
        for span in chosen
        if isinstance(span.phase, Silence)
        for neuron in _silenced(span.phase, layout, span.seed)
    ]
    return np.array(rows, np.int64).reshape(-1, 3)


def silent_after(step: int, chosen: Iterable[Span], layout: Layout) -> np.ndarray:
    """The neurons that are silenced once all phases that begin by this step have begun."""
    rows = silences((span for span in chosen if span.start <= step), layout)
    is_silent = {neuron: on for _, neuron, on in rows.tolist()}
    return np.array(sorted(neuron for neuron, on in is_silent.items() if on), int)


def learns_after(step: int, chosen: Iterable[Span]) -> bool:
    """Whether plasticity is on once all phases that begin by this step have begun."""
    switches = [x.phase.on for x in chosen if isinstance(x.phase, Plasticity) and x.start <= step]
    return switches[-1] if switches else True


def with_releases_listed(experiment: Experiment, layout: Layout, first_phase: int) -> Experiment:
    """Make each new phase that ends the silence of a ``fraction`` end it for silenced neurons.

    The fraction is drawn from the seed, and after another seed it would be other neurons.
    """
    listed: dict[int, Silence] = {}
    is_silent = np.zeros(layout.size, bool)
    for span in spans(experiment):
        if not isinstance(phase := span.phase, Silence):
            continue
        chosen = _silenced(phase, layout, span.seed)
        if not phase.on and phase.fraction < 1 and span.index >= first_phase:
            ranked = _ranked(layout.select(phase.neurons), layout, span.seed)
            silent = np.sort(ranked[is_silent[ranked]][: len(chosen)])
            if not np.isin(silent, chosen).all():
                listed[span.index] = Silence(neurons=index_ranges(chosen := silent), on=False)
        is_silent[chosen] = phase.on
    if not listed:
        return experiment
    written = (x for x in range(len(experiment.phases)) if ".with" not in experiment.phase_key(x))
    return experiment.with_protocol(
        with_phases_replaced(experiment.protocol, map(listed.get, written))
    )


def _ranked(neurons: np.ndarray, layout: Layout, seed: int) -> np.ndarray:
    identities = layout.identities[neurons]
    return neurons[np.argsort(pair_uniforms(stream(seed, Purpose.SILENCE), identities, identities))]


def _silenced(phase: Silence, layout: Layout, seed: int) -> np.ndarray:
    """The neurons of a silence phase. With one seed, the same fraction is the same neurons."""
    listed = layout.select(phase.neurons)
    if phase.fraction == 1:
        return listed
    return np.sort(_ranked(listed, layout, seed)[: round(phase.fraction * len(listed))])


def events(experiment: Experiment, layout: Layout, first_step: int = 0) -> Iterator[Event]:
    """Every change that the protocol makes to the network, in order.

    The stimuli of phases that are over by ``first_step`` are left out.
    """
    is_silent = np.zeros(layout.size, bool)
    for span in spans(experiment):
        if isinstance(span.phase, Silence):
            is_silent[_silenced(span.phase, layout, span.seed)] = span.phase.on
            yield Event(span.start, span.index, Silenced(is_silent.copy()))
        for change in _changes_at_once(span, experiment, layout):
            yield Event(span.start, span.index, change)
        for stimulus in stimuli(span, experiment, layout) if span.stop > first_step else ():
            through = given.name if (given := input_of(span.phase, experiment.circuit)) else None
            yield Event(stimulus.start, span.index, Stimulation(stimulus.drive, through))
            yield Event(stimulus.stop, span.index, Stimulation(np.zeros(layout.size)))


def _changes_at_once(span: Span, experiment: Experiment, layout: Layout) -> Iterator[Change]:
    if isinstance(span.phase, Damage):
        yield Lesion(span.phase, layout, (span.seed, Purpose.DAMAGE, span.index))
    if isinstance(span.phase, Plasticity | Reseed):
        yield span.phase
    if isinstance(span.phase, Set):
        yield experiment.circuit_in(span.index)
        for target, value in experiment.translation.changes[span.index]:
            if target.is_a_weight:
                yield NewWeight(target.part, value)
