"""A protocol's phases in ms, and which of them make up "the rest" that measures speak of."""

from collections.abc import Iterable

from pydantic import BaseModel

from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.timeline import spans

# After one of these the weights are others, so what came before describes another network.
_REWRITE_THE_WEIGHTS = ("training", "damage", "stimulus")  # the last is a script's
# One of these that takes no time leaves the network as it is.
_CHANGE_NOTHING_AT_ONCE = ("rest", "training", "reseed")


class PhaseSpan(BaseModel):
    """One phase of a run; times are in ms."""

    kind: str
    start: float
    stop: float


def timed_phases(experiment: Experiment) -> list[PhaseSpan]:
    dt = experiment.model.dt
    return [
        PhaseSpan(kind=x.phase.kind, start=round(x.start * dt, 9), stop=round(x.stop * dt, 9))
        for x in spans(experiment)
    ]


def rests(phases: Iterable[PhaseSpan]) -> list[tuple[float, float]]:
    """The start and stop of each rest. Rests with nothing between them are one."""
    found: list[tuple[float, float]] = []
    goes_on = False
    for phase in phases:
        if phase.kind in _CHANGE_NOTHING_AT_ONCE and phase.start == phase.stop:
            continue
        if phase.kind == "rest":
            found.append((found.pop()[0] if goes_on else phase.start, phase.stop))
        goes_on = phase.kind == "rest"
    return found


def last_change_of_weights(phases: Iterable[PhaseSpan], until: float) -> PhaseSpan | None:
    """The last training, damage or stimulus of a script that begins before that time."""
    changes = [
        phase
        for phase in phases
        if phase.kind in _REWRITE_THE_WEIGHTS
        and phase.start < until
        and (phase.kind == "damage" or phase.start < phase.stop)
    ]
    return changes[-1] if changes else None
