"""Before a run: refuses settings that would do nothing, and warns of those that may surprise."""

import math
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
from scipy import stats

from pynn_net.description.experiment import Experiment
from pynn_net.description.idle_keys import idle_keys, is_spelt_out
from pynn_net.description.layout import Layout
from pynn_net.description.overrides import key_parts
from pynn_net.description.parameters import FORGETTING_TIMES_MEMORIES
from pynn_net.description.ranges import values_out_of_range
from pynn_net.equations.model import Equations
from pynn_net.errors import PynnNetError
from pynn_net.kinds import KINDS
from pynn_net.simulation.origin import first_network
from pynn_net.store.reader import load

_MOST_KEYS_NAMED = 8


def audit(experiment: Experiment, asked_for: Collection[str]) -> list[str]:
    """Returns the warnings. An idle key is refused if it was ``asked_for`` for this very run.

    One that only stands in a file gets a warning, since files outlast releases, and are shared
    between runs in which other keys count.
    """
    layout, _ = first_network(experiment)
    by_reason: dict[str, list[str]] = {}
    for key, reason in idle_keys(experiment, layout).items():
        if any(_overlap(key, other) for other in asked_for):
            raise PynnNetError(f"{key}: it would do nothing, since {reason}. Remove it.")
        by_reason.setdefault(reason, []).append(key)
    return [
        *(f"No effect, since {reason}: {_some_of(keys)}." for reason, keys in by_reason.items()),
        *_of_ranges(experiment),
        *_of_noise(experiment),
        *_of_frozen_values(experiment),
        *_of_the_source(experiment, layout),
    ]


def _some_of(items: list[str]) -> str:
    others = len(items) - _MOST_KEYS_NAMED
    return ", ".join(items[:_MOST_KEYS_NAMED]) + (f", and {others} more" if others > 0 else "")


def _of_ranges(experiment: Experiment) -> Iterator[str]:
    for key, problem in list(values_out_of_range(experiment).items())[:_MOST_KEYS_NAMED]:
        yield f"{key}: {problem} It is used as it is, though [model] would refuse it."


def _overlap(key: str, other: str) -> bool:
    """Whether one is the other, or a table that holds it."""
    a, b = ([part.lower().replace(" ", "") for part in key_parts(x)] for x in (key, other))
    return a[: len(b)] == b[: len(a)]


def _of_noise(experiment: Experiment) -> Iterator[str]:
    neuron = experiment.equations.neuron.definition
    default = neuron.values({}, experiment.model.dt)
    if not {"noise_std", "noise_limit"} <= default.keys():
        return
    for equations in experiment.all_equations:
        deviation, limit = (equations.neuron.values[x] for x in ("noise_std", "noise_limit"))
        if deviation > default["noise_std"] and limit == default["noise_limit"] < math.inf:
            real = stats.truncnorm.std(-limit / deviation, limit / deviation, scale=deviation)
            scaled = limit * deviation / (default["noise_std"] or math.nan)
            yield (
                f"noise_std is raised to {deviation:.3g}, but noise_limit stays at {limit:.3g}, "
                f"which cuts the noise to a deviation of {real:.3g}. To scale the noise, also set "
                f"noise_limit = {scaled:.3g}."
            )
            return


def _of_frozen_values(experiment: Experiment) -> Iterator[str]:
    """The file of a format-1 run spells out values that follow from keys which may be edited."""
    model, weights, count = experiment.model, experiment.weights, experiment.memories.count
    if not is_spelt_out(model):
        return
    usual = FORGETTING_TIMES_MEMORIES / count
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


def _of_the_source(experiment: Experiment, layout: Layout) -> Iterator[str]:
    if not experiment.weights.from_run:
        return
    source, time = load(experiment.weights.from_run), experiment.weights.from_time
    then = _by_key(source.experiment.equations_at(source.duration if time is None else time))
    now = _by_key(experiment.equations)
    for values, each in ((then, source.experiment), (now, experiment)):
        values["model.normalisation"] = each.model.normalisation
    keys = [key for key in then if key in now and then[key] != now[key]]
    if keys:
        named = _some_of([_difference(key, then[key], now[key]) for key in keys])
        yield f"The model is this experiment's, not that of {source.folder}: {named}."
    if experiment.memories.members is None and not np.array_equal(layout.memories, source.memories):
        yield (
            f"The memories are this experiment's {len(layout.memories)}, not the "
            f"{len(source.memories)} of {source.folder}. To keep those, set memories.count to that."
        )


def _by_key(equations: Equations) -> dict[str, Any]:
    parts = {"neuron": equations.neuron}
    for (pre, post), rule in equations.rules.items():
        parts[f"rules.{KINDS[pre].letter}->{KINDS[post].letter}"] = rule
    values: dict[str, Any] = {"model.dt": equations.dt}
    for table, part in parts.items():
        values[f"{table}.nestml"] = part.definition.behaviour
        values[f"{table}.plastic"] = getattr(part, "plastic", True)
        values |= {f"{table}.{name}": x for name, x in part.values.items() if name != "eta"}
    return values


def _difference(key: str, then: Any, now: Any) -> str:
    return f"{key} differs" if key.endswith(".nestml") else f"{key} was {then} and is {now}"
