"""Warnings for a run that starts from an earlier one, and takes only its weights and neurons."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pynn_net.circuit.layout import Layout
from pynn_net.circuit.parts import Circuit, Projection
from pynn_net.description.phases import Plasticity
from pynn_net.description.values import format_duration, index_ranges
from pynn_net.errors import some_of
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.inheritance import Inheritance
from pynn_net.experiment.timeline import silences, spans

_HARD_TO_SHOW = (".nestml", ".delay", ".normalise_every")


def differences(experiment: Experiment, inheritance: Inheritance) -> Iterator[str]:
    earlier, layout = inheritance.earlier, inheritance.layout
    if earlier.unfinished_note:
        yield f"{earlier.unfinished_note} The weights are those of {format_duration(earlier.time)}."
    if experiment.seed in earlier.seeds:
        whose = "" if experiment.seed == earlier.seeds[0] else "a run that led to "
        yield (
            f"The seed, {experiment.seed}, is that of {whose}{earlier.folder}, so the same noise "
            "and the same order of stimuli come again. Give another --seed for new ones."
        )
    yield from _of_switches(experiment, inheritance)
    yield from _of_parts(experiment, inheritance)
    yield from _of_values(experiment, inheritance)
    is_kept = inheritance.places >= 0
    then, now = earlier.layout.memories[:, is_kept], layout.memories[:, inheritance.places[is_kept]]
    if experiment.memories.members is None and not np.array_equal(then, now):
        yield (
            f"The memories are this experiment's {len(now)}, not the {len(then)} of "
            f"{earlier.folder}. To keep those, set memories.count to that."
        )


def _of_switches(experiment: Experiment, inheritance: Inheritance) -> Iterator[str]:
    earlier = inheritance.earlier
    step = earlier.experiment().steps(earlier.time)
    was_silent = inheritance.places[_silent_after(step, earlier.experiment(), earlier.layout)]
    revived = np.setdiff1d(was_silent, [-1, *_silent_after(0, experiment, inheritance.layout)])
    if len(revived):
        listed = some_of([str(each) for each in index_ranges(revived)])
        yield (
            f"Neurons that were silenced in {earlier.folder} fire again: {listed}. To keep them "
            "silent, start with a silence phase."
        )
    then, now = _learning_after(step, earlier.experiment()), _learning_after(0, experiment)
    if thawed := [name for name, learns in now.items() if learns and then.get(name) is False]:
        which = (
            "all" if len(thawed) == len(now) > 1 else some_of([x.partition(".")[2] for x in thawed])
        )
        yield (
            f"Synapses that were frozen in {earlier.folder} learn again: {which}. To keep them "
            "frozen, start with a plasticity phase, or give their rule plastic = false."
        )


def _silent_after(step: int, experiment: Experiment, layout: Layout) -> list[int]:
    rows = silences(spans(experiment), layout).tolist()
    latest = {neuron: on for at, neuron, on in rows if at <= step}
    return [neuron for neuron, on in latest.items() if on]


def _learning_after(step: int, experiment: Experiment) -> dict[str, bool]:
    is_on = True
    for span in spans(experiment):
        if isinstance(span.phase, Plasticity) and span.start <= step:
            is_on = span.phase.on
    projections = _projections_by_key(experiment.circuit_at(step * experiment.model.dt))
    return {key: is_on and each.rule.plastic for key, each in projections.items() if each.rule}


def _projections_by_key(circuit: Circuit) -> dict[str, Projection]:
    """The paper's go pair by pair, since two runs may join the pairs in different ways."""
    found: dict[str, Projection] = {}
    for each in circuit.projections.values():
        by_pair = [f"rules.{each.pre[0]}->{post}" for post in each.post]
        found |= dict.fromkeys([f"projections.{each.name}"] if each.family else by_pair, each)
    return found


def _of_parts(experiment: Experiment, inheritance: Inheritance) -> Iterator[str]:
    earlier, circuit = inheritance.earlier, experiment.circuit
    then, families = earlier.experiment().circuit, {x.family for x in circuit.projections.values()}
    dropped = [name for name in then.populations if name not in circuit.populations]
    dropped += [x.name for x in then.projections.values() if x.family not in families]
    dropped += [f"the input {name}" for name in then.inputs if name not in circuit.inputs]
    if dropped:
        yield f"This experiment lacks parts of {earlier.folder}: {some_of(dropped)}."
    namesakes = (x for x in circuit.projections.values() if x.family in earlier.families)
    if remade := [x.name for x in namesakes if not inheritance.takes_over(x)]:
        yield (
            f"These projections are made anew, since their wiring or weight is not that of "
            f"{earlier.folder}: {some_of(remade)}."
        )


def _of_values(experiment: Experiment, inheritance: Inheritance) -> Iterator[str]:
    earlier = inheritance.earlier
    then = _by_key(earlier.experiment().circuit_at(earlier.time), earlier.experiment())
    now = _by_key(experiment.circuit, experiment)
    keys = [key for key in then if key in now and then[key] != now[key]]
    if named := list(dict.fromkeys(_difference(key, then, now) for key in keys)):
        yield f"The model is this experiment's, not that of {earlier.folder}: {some_of(named)}."


def _by_key(circuit: Circuit, experiment: Experiment) -> dict[str, Any]:
    values: dict[str, Any] = {"model.dt": circuit.dt}
    for name, each in circuit.populations.items():
        own = {
            x: each.varied.get(x, y) for x, y in each.values.items() if x != "eta" or each.cohort
        }
        own["nestml"] = each.neuron.behaviour
        values |= {
            f"{'populations' if each.cohort else 'paper'}.{name}.{x}": y for x, y in own.items()
        }
    for key, projection in _projections_by_key(circuit).items():
        delay = projection.source.delay
        is_one_step = delay.longest == 1  # which follows dt
        own = {"delay": is_one_step or delay, "normalise_every": projection.normalise_every}
        if rule := projection.rule:
            own |= {"nestml": rule.definition.behaviour, "plastic": rule.plastic, **rule.values}
            own |= {"reads": rule.reads}
        values |= {f"{key}.{x}": y for x, y in own.items()}
    for name, given in circuit.inputs.items():
        values |= {f"inputs.{name}.{x}": y for x, y in given.values.items()}
    return values | {"model.normalisation": experiment.model.normalisation}


def _difference(key: str, then: dict[str, Any], now: dict[str, Any]) -> str:
    """One that all of the paper's populations share is named once, as a key of ``[neuron]``."""
    name, before, after = key, then[key], now[key]
    if key.startswith("paper."):
        ending = key.rpartition(".")[2]
        alike = [x for x in now if x.startswith("paper.") and x.endswith(f".{ending}")]
        is_shared = all((then.get(x), now[x]) == (before, after) for x in alike)
        name = f"neuron.{ending}" if is_shared else key.replace("paper", "populations", 1)
    return (
        f"{name} differs" if key.endswith(_HARD_TO_SHOW) else f"{name} was {before} and is {after}"
    )
