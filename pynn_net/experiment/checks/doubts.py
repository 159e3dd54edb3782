"""Warnings of settings that can be run, but may not do what their author expects."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy import stats

from pynn_net.circuit import paper
from pynn_net.circuit.declared import projection_name
from pynn_net.circuit.drives import as_drive, needs_qif_formula
from pynn_net.circuit.layout import Layout
from pynn_net.description.phases import Cue, Training
from pynn_net.description.values import format_duration
from pynn_net.equations import qif
from pynn_net.equations.definition import BOUNDS
from pynn_net.equations.receptors import receptors
from pynn_net.errors import MOST_NAMED, PynnNetError, in_words, some_of
from pynn_net.experiment.checks.idle_keys import given_parameters
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.timeline import cued_neurons, shown_memories, unit_of_drive


def doubts(experiment: Experiment, layout: Layout) -> Iterator[str]:
    """Yields warnings. ``_of_ranges`` and ``_of_drives`` may also refuse a new run."""
    yield from list(dict.fromkeys(_of_ranges(experiment)))[:MOST_NAMED]
    yield from list(_of_drives(experiment, layout))[:MOST_NAMED]
    yield from itertools.islice(_of_noise(experiment), 1)
    yield from _of_dilution(experiment)
    yield from _of_short_files(experiment)
    if experiment.has_paper_network:
        yield from _of_frozen_values(experiment)
        yield from _of_populations_left_out(experiment)


def _of_ranges(experiment: Experiment) -> Iterator[str]:
    """What ``[model]`` demands of a default file's parameter, in the other tables.

    A value that is only unusual gets a warning, and an infinite one that means nothing is refused.
    """
    defaults = experiment.translation.reader.defaults.values()
    known = {(each.is_rule, name) for each in defaults for name in each.parameters}
    for key, setting, phase in given_parameters(experiment):
        circuit = experiment.circuit_in(phase)
        for (table, part, name), definition in experiment.translation.targets(setting):
            if not definition or (definition.is_rule, name) not in known:
                continue
            owner = getattr(circuit, table)[part]
            if (
                getattr(owner, "cohort", "") or getattr(owner, "family", "")
            ) and definition not in defaults:
                continue  # a declared part with a file of its own has nothing to do with [model]
            value = getattr(owner, "rule", owner).values[name]
            if problem := paper.range_problem(name, value):
                if (
                    math.isinf(value)
                    and name not in BOUNDS
                    and not definition.parameters[name].is_time
                ):
                    raise PynnNetError(f"{key}: {problem}")
                yield f"{key}: {problem} It is used as it is, though [model] would refuse it."


def _of_drives(experiment: Experiment, layout: Layout) -> Iterator[str]:
    """A stimulus that a population cannot take is refused."""
    seen: set[tuple[int, str]] = set()
    for index, phase in enumerate(experiment.phases):
        if isinstance(phase, Cue):
            driven = cued_neurons(phase, layout)
        elif isinstance(phase, Training) and phase.epochs:
            driven = np.flatnonzero(layout.memories[shown_memories(phase, layout)].any(axis=0))
        else:
            continue
        unit, unlike_qif = unit_of_drive(phase), []
        for kind in sorted({x for x in layout.kinds[driven].tolist() if (x, unit) not in seen}):
            seen.add((kind, unit))
            population = experiment.circuit.populations[layout.populations[kind].name]
            try:
                as_drive(1.0, unit, population, population.values.get("tau_m"))
            except ValueError as error:
                raise PynnNetError(f"phases.{index}.drive: {error}") from None
            if needs_qif_formula(unit, population) and not qif.is_qif(
                population.neuron, str(population.drive)
            ):
                unlike_qif.append(population)
        if unlike_qif:
            yield (
                f"phases.{index}.drive is a rate, and is turned into a drive by a formula that "
                f"holds only for a QIF neuron. {unlike_qif[0].neuron.label} is none, so "
                f"{in_words([each.name for each in unlike_qif])} will fire at another rate. Give "
                'the drive itself, as a number or like "500 pA".'
            )


def _of_noise(experiment: Experiment) -> Iterator[str]:
    for name, first in experiment.circuit.populations.items():
        default = first.neuron.values({}, experiment.model.dt)
        if not {"noise_std", "noise_limit"} <= default.keys():
            continue
        for circuit in experiment.all_circuits:
            deviation, limit = (
                circuit.populations[name].values[x] for x in ("noise_std", "noise_limit")
            )
            if deviation > default["noise_std"] and limit == default["noise_limit"] < math.inf:
                real = stats.truncnorm.std(-limit / deviation, limit / deviation, scale=deviation)
                scaled = limit * deviation / (default["noise_std"] or math.nan)
                yield (
                    f"noise_std is raised to {deviation:.3g}, but noise_limit stays at "
                    f"{limit:.3g}, which cuts the noise to a deviation of {real:.3g}. To scale the "
                    f"noise, also set noise_limit = {scaled:.3g}."
                )


def _of_dilution(experiment: Experiment) -> Iterator[str]:
    circuit = experiment.circuit
    learning = {
        pair
        for x in circuit.projections.values()
        if x.rule and circuit.sizes_of(x)[0]
        for pair in x.receptors.items()
    }
    for key, table in experiment.projections.items():
        projection = circuit.projections[projection_name(key, circuit.populations)[0]]
        diluted = [
            name
            for name, receptor in projection.receptors.items()
            if (name, receptor) in learning
            and receptors(circuit.populations[name].neuron)[receptor].input_count
        ]
        if diluted and table.counted is None and not projection.rule:
            yield (
                f"The static synapses of {projection.name} count among the inputs by which "
                f"{in_words(diluted)} neurons divide, and so weaken the plastic ones. Set "
                "counted = false, or true if that is what you want."
            )


def _of_short_files(experiment: Experiment) -> Iterator[str]:
    dt = experiment.model.dt
    for name, each in experiment.circuit.inputs.items():
        if each.kind == "file" and (last := each.values["file"].edges[-1]) < experiment.total_steps:
            end = format_duration(round(last * dt, 9))
            yield f"inputs.{name}.file ends at {end}. From then on its drive is 0."


def _of_frozen_values(experiment: Experiment) -> Iterator[str]:
    """The file of a format-1 run spells out values that follow from keys which may be edited."""
    model, weights, count = experiment.model, experiment.weights, experiment.memories.count
    if not model.spells_out_every_value:
        return
    usual = paper.FORGETTING_TIMES_MEMORIES / count
    if not math.isclose(forgetting := model.given.get("forgetting", usual), usual):
        yield (
            f"model.forgetting is {forgetting:g}, where {count} memories would give {usual:g}. "
            "Remove it if it is left from another count."
        )
    if weights.spread == (0.2 if weights.start == "modules" else 0) and not weights.from_run:
        yield (
            f"weights.spread is {weights.spread:g}, which is not the default of this "
            "weights.start. Remove it if it is left from the other."
        )


def _of_populations_left_out(experiment: Experiment) -> Iterator[str]:
    """``[model]`` and ``[neuron]`` look as if they were about all neurons."""
    given = {x: f"model.{x}" for x in experiment.model.given} | {
        x: f"neuron.{x}" for x in experiment.neuron.given
    }
    first = experiment.circuit.populations[paper.NAMES[0]]
    for name, each in experiment.circuit.populations.items():
        missed = [
            key
            for x, key in given.items()
            if x in each.derived and first.values.get(x) != each.values[x]
        ]
        if each.cohort and each.neuron == first.neuron and missed:
            yield (
                f"These keys act on the paper's populations, but not on {name}: {some_of(missed)}. "
                f"Repeat them under [populations.{name}] if they should."
            )
