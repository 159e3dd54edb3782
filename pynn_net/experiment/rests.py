"""A protocol's phases in ms, and which of them make up "the rest" that measures speak of."""

from collections.abc import Iterable

from pydantic import BaseModel

from pynn_net.errors import shown, suggest
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.timeline import spans
from pynn_net.schema.phases import Plasticity, Present

# After one of these the weights are others, so what came before describes another network.
_REWRITE_THE_WEIGHTS = ("training", "damage", "stimulus")  # the last is a script's
# One of these that takes no time leaves the network as it is.
_CHANGE_NOTHING_AT_ONCE = ("rest", "training", "present", "reseed")


class PhaseSpan(BaseModel):
    """One phase of a run; times are in ms."""

    kind: str
    start: float
    stop: float
    name: str | None = None
    # A `present` phase is a training while synapses learn, and a cue if it leaves neurons out.
    counts_as: list[str] = []

    def is_a(self, *kinds: str) -> bool:
        return not {self.kind, *self.counts_as}.isdisjoint(kinds)


def timed_phases(experiment: Experiment) -> list[PhaseSpan]:
    dt, learns, timed = experiment.model.dt, True, []
    for span in spans(experiment):
        phase, start, stop = span.phase, round(span.start * dt, 9), round(span.stop * dt, 9)
        learns = phase.on if isinstance(phase, Plasticity) else learns
        roles = ["training"] * learns + ["cue"] * (phase.keep < 1) if type(phase) is Present else []
        name = getattr(phase, "name", None)
        timed.append(PhaseSpan(kind=phase.kind, start=start, stop=stop, name=name, counts_as=roles))
    return timed


def named_period(phases: Iterable[PhaseSpan], wanted: str) -> tuple[float, float]:
    """The start and stop of the last phase of a name, or with ``NAME.0`` of the first, and so on.

    Phases of one name with no time between them are one. Raises ``ValueError`` if there is none.
    """
    name, _, number = wanted.strip().partition(".")
    named = [each for each in phases if each.name and each.start < each.stop]
    found: list[tuple[float, float]] = []
    for phase in (each for each in named if str(each.name).lower() == name.lower()):
        goes_on = bool(found) and found[-1][1] == phase.start
        found.append((found.pop()[0] if goes_on else phase.start, phase.stop))
    if not found:
        known = dict.fromkeys(str(each.name) for each in named)
        advice = suggest(name, known) if known else "Give one a name."
        raise ValueError(f"no phase has the name {shown(name)}. {advice}")
    try:
        return found[int(number or -1)]
    except (ValueError, IndexError):
        raise ValueError(
            f"{shown(wanted)} is out of range. Use {name}.0 to {name}.{len(found) - 1}."
        ) from None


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
        if phase.is_a(*_REWRITE_THE_WEIGHTS)
        and phase.start < until
        and (phase.kind == "damage" or phase.start < phase.stop)
    ]
    return changes[-1] if changes else None
