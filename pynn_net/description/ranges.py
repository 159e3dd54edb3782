"""The range that a value must keep under ``[model]``, applied to the other tables too.

Files with such values have run before, so one that is only unusual gets a warning.
"""

import math
from collections.abc import Iterator

from pynn_net.description.changes import targets_of
from pynn_net.description.experiment import Experiment
from pynn_net.description.limits import range_problem
from pynn_net.description.phases import Set
from pynn_net.equations.definition import BOUNDS
from pynn_net.errors import PynnNetError


def values_out_of_range(experiment: Experiment) -> dict[str, str]:
    """The problem of each, by key. An infinite value that means nothing is refused."""
    setting, found = experiment.model.setting, {}
    defaults = {
        (each.parameter.name, owner)
        for each in setting.model_keys.values()
        for owner in each.owners
    }
    for whole_key, key, phase_index in given_parameters(experiment):
        equations = experiment.equations_in(phase_index)
        for pair, name in targets_of(key, equations, setting):
            part = equations.rules[pair] if pair else equations.neuron
            if (name, pair and pair[0]) not in defaults:
                continue
            if problem := range_problem(name, value := part.values[name]):
                if math.isinf(value) and not (
                    name in BOUNDS or part.definition.parameters[name].is_time
                ):
                    raise PynnNetError(f"{whole_key}: {problem}")
                found[whole_key] = problem
    return found


def given_parameters(experiment: Experiment) -> Iterator[tuple[str, str, int]]:
    """Each key under ``[neuron]``, ``[rules]`` or in a phase: in full, as a phase would write it,
    and with the index of its phase, or -1."""
    tables = {"neuron": experiment.neuron}
    tables |= {f"rules.{block}": table for block, table in experiment.rules.items()}
    for prefix, table in tables.items():
        yield from ((f"{prefix}.{name}", f"{prefix}.{name}", -1) for name in table.given)
    for index, phase in enumerate(experiment.phases):
        for key in phase.settings if isinstance(phase, Set) else ():
            yield f"phases.{index}.settings.{key}", key, index
