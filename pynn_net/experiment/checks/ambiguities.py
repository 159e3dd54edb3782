"""Refuses settings that could be run, but would not do what they say.

A stored run that has such a setting still opens and goes on, so these checks are only for what
is new: a whole experiment, or the phases that are added to a run.
"""

import math

import numpy as np

from pynn_net.circuit.drives import as_drive, needs_qif_formula
from pynn_net.circuit.inputs import MOST_SPIKES_IN_A_STEP, spikes_of
from pynn_net.circuit.layout import Layout
from pynn_net.circuit.paper import checks as paper_checks
from pynn_net.circuit.paper.checks import Problems
from pynn_net.equations import qif
from pynn_net.errors import PynnNetError, shown, suggest
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.timeline import (
    cued_neurons,
    input_of,
    patterns_in,
    shown_memories,
    strengths_of,
    unit_of_drive,
)
from pynn_net.schema.phases import Cue, Present, Training


def refuse_ambiguities(experiment: Experiment, layout: Layout, first_phase: int = 0) -> None:
    """Refuse the first misleading setting. The experiment is new from ``first_phase`` on."""
    checks = [_of_drives(experiment, layout, first_phase), _of_noise(experiment, first_phase)]
    if not first_phase:
        defaults = list(experiment.translation.reader.defaults.values())
        checks.append(paper_checks.ambiguous_keys(experiment, experiment.circuit, defaults))
    for key, problem in (each for check in checks for each in check):
        raise PynnNetError(f"{key}: {problem}")


def _of_drives(experiment: Experiment, layout: Layout, first_phase: int) -> Problems:
    seen: set[tuple[int, str]] = set()
    for index, phase in experiment.distinct_phases(first_phase):
        if isinstance(phase, Cue):
            driven = cued_neurons(phase, layout)
        elif isinstance(phase, Training) and phase.epochs:
            driven = np.flatnonzero(layout.memories[shown_memories(phase, layout)].any(axis=0))
        elif isinstance(phase, Present) and phase.epochs:
            driven = layout.select(patterns_in(phase, experiment).to)
        else:
            continue
        if phase.through is not None:
            yield from _of_raised_rates(index, phase, driven, experiment, layout)
            continue
        key, unit = _drive_key(index, experiment), unit_of_drive(phase, experiment)
        for kind in sorted({x for x in layout.kinds[driven].tolist() if (x, unit) not in seen}):
            seen.add((kind, unit))
            population = experiment.circuit.populations[layout.populations[kind].name]
            try:
                as_drive(1.0, unit, population, population.values.get("tau_m"))
            except ValueError as error:
                yield key, str(error)
            neuron, drive = population.neuron, str(population.drive)
            if needs_qif_formula(unit, population) and not qif.is_qif(neuron, drive):
                problem = (
                    f"a rate can be turned into a drive only for a QIF neuron, and {neuron.label} "
                    f"of {population.name} is none. Give the drive itself, as a number or like "
                    '"500 pA".'
                )
                yield key, problem


def _drive_key(index: int, experiment: Experiment) -> str:
    if isinstance(phase := experiment.phases[index], Present):
        return f"stimuli.{phase.stimuli}.drive"
    return f"{experiment.phase_key(index)}.drive"


def _of_raised_rates(
    index: int,
    phase: Cue | Training | Present,
    driven: np.ndarray,
    experiment: Experiment,
    layout: Layout,
) -> Problems:
    """A stimulus that cannot go ``through`` the input that it names."""
    key, circuit = experiment.phase_key(index), experiment.circuit_in(index)
    if not (given := input_of(phase, circuit)) or given.kind != "poisson":
        known = [name for name, each in circuit.inputs.items() if each.kind == "poisson"]
        advice = suggest(str(phase.through), known) if known else "Declare one under [inputs]."
        yield f"{key}.through", f"there is no Poisson input {shown(phase.through)}. {advice}"
        return
    strongest, drive = max(strengths_of(phase, experiment)), _drive_key(index, experiment)
    if strongest and strongest.unit != "Hz":
        yield drive, f'it raises the rate of {given.name}, so write it like "8kHz".'
    if spikes_of(given, 0, circuit.dt, more=strongest).mean > MOST_SPIKES_IN_A_STEP:
        yield drive, f"it would bring over {MOST_SPIKES_IN_A_STEP} spikes in a step."
    is_reached = np.isin(np.arange(layout.size), layout.select(given.to))
    if isinstance(phase, Training):
        trained = shown_memories(phase, layout)
        missed = [f"any of memory {x}" for x in trained if not is_reached[layout.memories[x]].any()]
    else:
        missed = [f"neuron {x}" for x in driven[~is_reached[driven]][:1]]
    for each in missed:
        yield (
            f"{key}.through",
            f"{given.name} does not reach {each}. Add to inputs.{given.name}.to.",
        )


def _of_noise(experiment: Experiment, first_phase: int) -> Problems:
    """A raised ``noise_std`` that a file's fixed ``noise_limit`` would cut off."""
    changes = experiment.translation.changes
    stages = [-1] * (not first_phase) + [index for index in changes if index >= first_phase]
    limited = {x.part for each in changes.values() for x, _ in each if x.name == "noise_limit"}
    for name, first in experiment.circuit.populations.items():
        if "noise_limit" not in first.derived or "noise_std" not in first.values or name in limited:
            continue
        default = first.neuron.values({}, experiment.model.dt)
        for index in stages:
            values = experiment.circuit_in(index).populations[name].values
            is_raised = values["noise_std"] > default["noise_std"] > 0
            if is_raised and values["noise_limit"] == default["noise_limit"] < math.inf:
                scaled = default["noise_limit"] * values["noise_std"] / default["noise_std"]
                problem = (
                    f"{first.neuron.label} would cut this noise off at its noise_limit. Set that "
                    f"too: {scaled:.3g} keeps the shape of the noise."
                )
                yield experiment.settings_key(index) if index >= 0 else "noise_std", problem
