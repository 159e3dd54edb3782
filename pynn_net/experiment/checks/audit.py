"""Before a run: refuses settings that would do nothing, and collects all warnings."""

from collections.abc import Collection

from pynn_net.circuit.layout import Layout
from pynn_net.description.overrides import key_parts
from pynn_net.errors import PynnNetError, some_of
from pynn_net.experiment.checks.doubts import doubts
from pynn_net.experiment.checks.idle_keys import idle_keys
from pynn_net.experiment.checks.succession import differences
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.inheritance import Inheritance


def audit(
    experiment: Experiment,
    layout: Layout,
    inheritance: Inheritance | None,
    asked_for: Collection[str],
) -> list[str]:
    """Returns the warnings. An idle key is refused if it was ``asked_for`` for this very run.

    One that only stands in a file gets a warning, since files outlast releases, and are shared
    between runs in which other keys count.
    """
    by_reason: dict[str, list[str]] = {}
    for key, reason in idle_keys(experiment, layout, inheritance).items():
        if any(_overlap(key, other) for other in asked_for):
            raise PynnNetError(f"{key}: it would do nothing, since {reason}. Remove it.")
        by_reason.setdefault(reason, []).append(key)
    return [
        *(f"No effect, since {reason}: {some_of(keys)}." for reason, keys in by_reason.items()),
        *doubts(experiment, layout),
        *(differences(experiment, inheritance) if inheritance else ()),
    ]


def _overlap(key: str, other: str) -> bool:
    """Whether one is the other, or a table that holds it."""
    a, b = ([part.lower().replace(" ", "") for part in key_parts(x)] for x in (key, other))
    return a[: len(b)] == b[: len(a)]
