"""Before a run: refuses settings that would do nothing, and collects all warnings."""

import math
from collections.abc import Collection, Iterator

from pynn_net.circuit import paper
from pynn_net.circuit.layout import Layout
from pynn_net.circuit.paper import checks as paper_checks
from pynn_net.equations.definition import BOUNDS
from pynn_net.errors import MOST_NAMED, PynnNetError, some_of
from pynn_net.experiment.checks.ambiguities import refuse_ambiguities
from pynn_net.experiment.checks.idle_keys import given_parameters, idle_keys, replacing_phase
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.inheritance import Inheritance
from pynn_net.schema.overrides import key_parts, squeezed
from pynn_net.schema.phases import Epochs, Plasticity
from pynn_net.schema.values import format_duration


def audit(
    experiment: Experiment,
    layout: Layout,
    inheritance: Inheritance | None,
    asked_for: Collection[str],
    first_phase: int,
    tables: Collection[str] = (),
) -> list[str]:
    """Refuse settings that would do nothing or mislead, and return the warnings.

    The experiment is new from ``first_phase`` on.

    An idle key is refused if it was ``asked_for`` for this very run, or stands in one of the
    ``tables`` that a program has passed. One that only stands in a file gets a warning, since
    files are shared between runs in which other keys count.
    """
    refuse_ambiguities(experiment, layout, first_phase)
    for key in asked_for:
        if (index := replacing_phase(key, experiment)) is not None:
            raise PynnNetError(
                f"{key}: it would do nothing, since {experiment.phase_key(index)} sets it anew "
                "before any time has passed. Change it in the settings of that phase."
            )
    by_reason: dict[str, list[str]] = {}
    for key, reason in idle_keys(experiment, layout, inheritance).items():
        if _is_taken_over(key, experiment, inheritance):
            continue
        if any(_overlap(key, other) for other in (*asked_for, *tables)):
            raise PynnNetError(f"{key}: it would do nothing, since {reason}. Remove it.")
        by_reason.setdefault(reason, []).append(key)
    return [
        *(f"No effect, since {reason}: {some_of(keys)}." for reason, keys in by_reason.items()),
        *setting_warnings(experiment, layout),
        *(inheritance_warnings(experiment, inheritance) if inheritance else ()),
    ]


def inheritance_warnings(experiment: Experiment, inheritance: Inheritance) -> Iterator[str]:
    """Warnings about the run that an experiment starts from."""
    earlier, carried = inheritance.earlier, _phases_taken_over(experiment)
    if earlier.unfinished_note:
        yield f"{earlier.unfinished_note} The weights are those of {format_duration(earlier.time)}."
    if carried and isinstance(experiment.phases[carried - 1], Plasticity):
        later = (x for x in experiment.phases[carried:] if isinstance(x, Plasticity | Epochs))
        if isinstance(next(later, None), Epochs):
            yield (
                f"Plasticity was switched off in {earlier.folder}, and stays off. For the training "
                "to change any weight, switch it on with a plasticity phase."
            )


def _phases_taken_over(experiment: Experiment) -> int:
    return (experiment.weights.source and experiment.weights.source.phases) or 0


def _is_taken_over(key: str, experiment: Experiment, inheritance: Inheritance | None) -> bool:
    """Whether the key only says what the earlier run had too."""
    table, *rest = key_parts(key)
    if not inheritance or table == "weights":
        return False
    if table == "phases":
        return int(rest[0]) < _phases_taken_over(experiment)
    now, then = (x.as_table().get(table, {}) for x in (experiment, inheritance.earlier.experiment))
    if table == "rules" and rest[0] not in then:  # a part of an earlier block
        return len(rest) > 1 and any(x.get(rest[1]) == now[rest[0]][rest[1]] for x in then.values())
    for part in rest:
        now, then = (x.get(part) if isinstance(x, dict) else None for x in (now, then))
    return now is not None and now == then


def _overlap(key: str, other: str) -> bool:
    """Whether one dotted key is the other, or names a table that holds it."""
    a, b = (key_parts(squeezed(x)) for x in (key, other))
    return a[: len(b)] == b[: len(a)]


def setting_warnings(experiment: Experiment, layout: Layout) -> Iterator[str]:
    """Warnings of settings that act as they are written, but are unusual."""
    yield from list(dict.fromkeys(_of_ranges(experiment)))[:MOST_NAMED]
    yield from _of_short_files(experiment)
    yield from paper_checks.populations_left_out(experiment, experiment.circuit)


def _of_ranges(experiment: Experiment) -> Iterator[str]:
    """Values in other tables that ``[model]`` would refuse for the same parameter.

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
            if definition not in defaults and setting.startswith(table):
                continue  # a part with a file of its own has nothing to do with [model]
            value = getattr(owner, "rule", owner).values[name]
            if problem := paper.range_problem(name, value):
                if (
                    math.isinf(value)
                    and name not in BOUNDS
                    and not definition.parameters[name].is_time
                ):
                    raise PynnNetError(f"{key}: {problem}")
                yield f"{key}: {problem} It is used as it is, though [model] would refuse it."


def _of_short_files(experiment: Experiment) -> Iterator[str]:
    dt = experiment.model.dt
    for name, each in experiment.circuit.inputs.items():
        if each.kind == "file" and (last := each.values["file"].edges[-1]) < experiment.total_steps:
            end = format_duration(round(last * dt, 9))
            yield f"inputs.{name}.file ends at {end}. From then on its drive is 0."
