"""The stretches of a run that its measures describe: its rest, its training and its cues.

Each is the last of its kind up to some time, and a fork's are among its own phases.
"""

from typing import NamedTuple

from pynn_net.experiment.rests import last_change_of_weights, rests
from pynn_net.schema.values import format_duration
from pynn_net.store.run import Run, needs_a_run

_DRIVEN_SPAN = 10_000  # ms


class Unmeasurable(Exception):
    """The run lacks what a measure needs. The message is a clause that says what."""


class Period(NamedTuple):
    """The times with ``start < time <= stop``, in ms."""

    start: float
    stop: float

    def __str__(self) -> str:
        return " to ".join(format_duration(round(each, 9)) for each in self)


@needs_a_run
def last_rest(run: Run) -> tuple[float, float]:
    """Start and stop in ms of the run's rest; an empty window if it has none.

    That is its last one, with any that lead straight into it. A rest before the last training or
    damage does not count, and nor does what a fork has from its parent.
    """
    try:
        start, stop = resting(run, run.duration)
    except Unmeasurable:
        return run.duration, run.duration
    return start, stop


def resting(run: Run, until: float) -> Period:
    """The period that :func:`last_rest` would give if the run had ended at ``until``."""
    last = max((each for each in rests(run.phases) if each[0] < until), default=(0.0, 0.0))
    return _of_the_present_network(run, Period(last[0], min(last[1], until)), until, "rest")


def cued(run: Run, until: float) -> Period:
    """The period from the first to the last phase of cues since the last training or damage."""
    change = last_change_of_weights(run.phases, until)
    first = max(_own_start(run, until), change.stop if change else 0)
    cues = [x for x in run.phases if x.is_a("cue") and x.start < until]
    own = [x for x in cues if x.start >= first] or cues
    period = Period(own[0].start, min(own[-1].stop, until)) if own else Period(0, 0)
    return _of_the_present_network(run, period, until, "cue")


def end_of_training(run: Run, until: float) -> Period:
    """The last 10 s of the last training. Trainings with nothing between them are one."""
    start = stop = 0.0
    for phase in run.phases:
        if phase.is_a("training") and phase.start < min(phase.stop, until):
            start, stop = start if phase.start == stop else phase.start, min(phase.stop, until)
    return _own_part(run, Period(max(start, stop - _DRIVEN_SPAN), stop), until, "training")


def _of_the_present_network(run: Run, period: Period, until: float, kind: str) -> Period:
    period = _own_part(run, period, until, kind)
    if (change := last_change_of_weights(run.phases, until)) and period.stop <= change.start:
        raise Unmeasurable(f"there is no {kind} after the last {change.kind}")
    return period


def _own_part(run: Run, period: Period, until: float, kind: str) -> Period:
    if period.start >= period.stop:
        raise Unmeasurable(f"there is no {kind}")
    if period.stop <= (start := _own_start(run, until)):
        raise Unmeasurable(f"the fork has no {kind} of its own")
    return Period(max(period.start, start), period.stop)


def _own_start(run: Run, until: float) -> float:
    """The ms from which a fork's own phases count; 0 for a question about an earlier time."""
    return run.forked_at if run.forked_at < until else 0.0
