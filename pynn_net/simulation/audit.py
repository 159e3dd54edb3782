"""Before a run: refuses settings that would do nothing, and warns of those that may surprise."""

import math
from collections.abc import Collection, Iterator

from scipy import stats

from pynn_net.description.experiment import Experiment
from pynn_net.description.idle_keys import idle_keys, is_spelt_out
from pynn_net.description.overrides import key_parts
from pynn_net.description.parameters import FORGETTING_TIMES_MEMORIES
from pynn_net.description.ranges import values_out_of_range
from pynn_net.errors import MOST_NAMED, PynnNetError, some_of
from pynn_net.simulation.origin import first_network
from pynn_net.simulation.succession import differences_from_source


def audit(experiment: Experiment, asked_for: Collection[str]) -> list[str]:
    """Returns the warnings. An idle key is refused if it was ``asked_for`` for this very run.

    One that only stands in a file gets a warning, since files outlast releases, and are shared
    between runs in which other keys count.
    """
    layout, _, origin = first_network(experiment)
    by_reason: dict[str, list[str]] = {}
    for key, reason in idle_keys(experiment, layout).items():
        if any(_overlap(key, other) for other in asked_for):
            raise PynnNetError(f"{key}: it would do nothing, since {reason}. Remove it.")
        by_reason.setdefault(reason, []).append(key)
    return [
        *(f"No effect, since {reason}: {some_of(keys)}." for reason, keys in by_reason.items()),
        *_of_ranges(experiment),
        *_of_noise(experiment),
        *_of_frozen_values(experiment),
        *(differences_from_source(experiment, layout, origin) if origin else ()),
    ]


def _of_ranges(experiment: Experiment) -> Iterator[str]:
    for key, problem in list(values_out_of_range(experiment).items())[:MOST_NAMED]:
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
