"""Warnings of settings that act as they are written, but are unusual."""

import math
from collections.abc import Iterator

from pynn_net.circuit import paper
from pynn_net.circuit.layout import Layout
from pynn_net.circuit.paper import checks as paper_checks
from pynn_net.equations.definition import BOUNDS
from pynn_net.errors import MOST_NAMED, PynnNetError
from pynn_net.experiment.checks.idle_keys import given_parameters
from pynn_net.experiment.experiment import Experiment
from pynn_net.schema.values import format_duration


def doubts(experiment: Experiment, layout: Layout) -> Iterator[str]:
    """Yields warnings. ``_of_ranges`` may also refuse a new run."""
    yield from list(dict.fromkeys(_of_ranges(experiment)))[:MOST_NAMED]
    yield from _of_short_files(experiment)
    yield from paper_checks.populations_left_out(experiment, experiment.circuit)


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
