"""Warnings for a run that starts from an earlier one, and takes only its weights and neurons."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pynn_net.description.experiment import Experiment
from pynn_net.description.layout import Layout
from pynn_net.description.phases import Plasticity
from pynn_net.description.timeline import silences, spans
from pynn_net.description.values import format_duration, index_ranges
from pynn_net.equations.model import Equations
from pynn_net.errors import some_of
from pynn_net.kinds import KINDS
from pynn_net.store.manifest import Origin
from pynn_net.store.reader import Run, load


def differences_from_source(
    experiment: Experiment, layout: Layout, origin: Origin
) -> Iterator[str]:
    source = load(origin.folder)
    if not source.finished:
        yield f"{source.unfinished_note} The weights are those of {format_duration(origin.time)}."
    if experiment.seed in origin.seeds:
        whose = "" if experiment.seed == source.seed else "a run that led to "
        yield (
            f"The seed, {experiment.seed}, is that of {whose}{source.folder}, so the same noise "
            "and the same order of stimuli come again. Give another --seed for new ones."
        )
    yield from _of_switches(experiment, layout, source, source.experiment.steps(origin.time))
    yield from _of_the_model(experiment, source, origin.time)
    if experiment.memories.members is None and not np.array_equal(layout.memories, source.memories):
        yield (
            f"The memories are this experiment's {len(layout.memories)}, not the "
            f"{len(source.memories)} of {source.folder}. To keep those, set memories.count to that."
        )


def _of_switches(experiment: Experiment, layout: Layout, source: Run, step: int) -> Iterator[str]:
    was_silent = _silent_after(step, source.experiment, source.layout)
    if revived := sorted(was_silent - _silent_after(0, experiment, layout)):
        listed = some_of([str(each) for each in index_ranges(np.array(revived))])
        yield (
            f"Neurons that were silenced in {source.folder} fire again: {listed}. To keep them "
            "silent, start with a silence phase."
        )
    if thawed := sorted(_frozen_after(step, source.experiment) - _frozen_after(0, experiment)):
        which = "all" if len(thawed) == len(experiment.equations.rules) else ", ".join(thawed)
        yield (
            f"Synapses that were frozen in {source.folder} learn again: {which}. To keep them "
            "frozen, start with a plasticity phase, or give their rule plastic = false."
        )


def _silent_after(step: int, experiment: Experiment, layout: Layout) -> set[int]:
    latest = {neuron: on for at, neuron, on in silences(experiment, layout).tolist() if at <= step}
    return {neuron for neuron, on in latest.items() if on}


def _frozen_after(step: int, experiment: Experiment) -> set[str]:
    """The names of the pairs of kinds whose synapses do not learn."""
    is_on = True
    for span in spans(experiment):
        if isinstance(span.phase, Plasticity) and span.start <= step:
            is_on = span.phase.on
    rules = experiment.equations_at(step * experiment.model.dt).rules
    return {_name(pair) for pair, rule in rules.items() if not (is_on and rule.plastic)}


def _of_the_model(experiment: Experiment, source: Run, time: float) -> Iterator[str]:
    then, now = _by_key(source.experiment.equations_at(time)), _by_key(experiment.equations)
    for values, each in ((then, source.experiment), (now, experiment)):
        values["model.normalisation"] = each.model.normalisation
    if keys := [key for key in then if key in now and then[key] != now[key]]:
        named = some_of([_difference(key, then[key], now[key]) for key in keys])
        yield f"The model is this experiment's, not that of {source.folder}: {named}."


def _name(pair: tuple[int, int]) -> str:
    return "->".join(KINDS[kind].letter for kind in pair)


def _by_key(equations: Equations) -> dict[str, Any]:
    parts = {"neuron": equations.neuron}
    for pair, rule in equations.rules.items():
        parts[f"rules.{_name(pair)}"] = rule
    values: dict[str, Any] = {"model.dt": equations.dt}
    for table, part in parts.items():
        values[f"{table}.nestml"] = part.definition.behaviour
        values[f"{table}.plastic"] = getattr(part, "plastic", True)
        values |= {f"{table}.{name}": x for name, x in part.values.items() if name != "eta"}
    return values


def _difference(key: str, then: Any, now: Any) -> str:
    return f"{key} differs" if key.endswith(".nestml") else f"{key} was {then} and is {now}"
