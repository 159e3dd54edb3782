"""Claims measured on one run, and on the nulls that this run can supply itself."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from pynn_net.analysis.measures import Reading, Ruler, with_times
from pynn_net.analysis.periods import Unmeasurable, resting
from pynn_net.analysis.streams import rotated, spans, stretch_of
from pynn_net.experiment.experiment import Experiment
from pynn_net.reproduction.verdicts import Verdict
from pynn_net.schema.claims import NULLS_IN_THE_RUN, Claim
from pynn_net.schema.values import format_duration
from pynn_net.store.run import Run

if TYPE_CHECKING:
    from pandas import DataFrame

_COLUMNS = {
    **dict.fromkeys(("text", "check", "published"), "str"),
    **{"value": float, "held": "boolean"},
    **{"null": "str", "null_value": float, "null_held": "boolean"},
    "why_not_judged": "str",
}


class _Shuffled(Run):
    """A run with each neuron's spikes rotated in time within each phase.

    No spike is moved across one of the ``cuts``, which are times in ms.
    """

    def __init__(self, run: Run, cuts: Sequence[float]) -> None:
        vars(self).update(vars(run), _original=run, _cuts=cuts)
        vars(self).pop("_all_spikes", None)

    @functools.cached_property
    def _spans(self) -> list[tuple[float, float]]:
        run = vars(self)["_original"]
        edges = sorted({0.0, *(phase.stop for phase in run.phases), *vars(self)["_cuts"]})
        return [span for begin, end in itertools.pairwise(edges) for span in spans(run, begin, end)]

    def spike_chunks(self, start: float, stop: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        run = vars(self)["_original"]
        for begin, end in self._spans:
            if begin < stop and start < end:
                rng = np.random.default_rng([round(begin), 1, 1])
                moved = rotated(stretch_of(run, begin, end), len(run.kinds), rng)
                if len((inside := moved.between(start, stop)).times):
                    yield inside.times, inside.neurons


def is_about(claim: Claim, experiment: Experiment) -> bool:
    populations, count = experiment.circuit.populations.values(), experiment.memories.count
    facts = {
        "neurons": experiment.size,
        "memories": count,
        "within_capacity": all(count <= each.size for each in populations if each.holds_memories),
        "noise": any(each.values.get("noise_std") for each in populations),
    }
    return claim.where is None or claim.where.admits(facts)


def read_claims(run: Run, claims: Sequence[Claim]) -> list[Reading]:
    """Measure each claim. A run that is too short counts if what it has shown settles it."""
    ruler = Ruler(run)
    return [_lack_of_rest(run, x) or _settled(x, ruler.read(x)) for x in claims]


def _lack_of_rest(run: Run, claim: Claim) -> Reading | None:
    if claim.needs_rest is None:
        return None
    try:
        start, stop = resting(
            run, min(run.duration if claim.at is None else claim.at, run.duration)
        )
    except Unmeasurable:
        start = stop = 0.0
    if (length := round(stop - start, 6)) >= claim.needs_rest:
        return None
    needed, present = map(format_duration, (claim.needs_rest, length))
    return Reading(np.nan, f"it needs a rest of {needed}, and has {present}", is_lacking=True)


def _settled(claim: Claim, reading: Reading) -> Reading:
    if (seen := reading.at_least) is None:
        return reading
    is_settled = seen > claim.max if claim.max is not None else claim.holds_for(seen)
    return Reading(seen) if is_settled else reading


def value_of(reading: Reading) -> float | None:
    """The value to judge a claim by, or None if it is not judged. NaN fails."""
    return None if reading.is_lacking or reading.at_least is not None else reading.value


def value_on_a_null(reading: Reading) -> float | None:
    """The value to judge a null by, which is what has been seen if the run is too short."""
    return value_of(reading) if reading.at_least is None else reading.at_least


def measure_nulls(run: Run, claims: Sequence[Claim]) -> list[float | None]:
    """Each claim's value on its null, or None if that is not in the run."""

    @functools.cache
    def shuffled_at(at: float | None, since: float | None) -> Ruler:
        # Spikes stay inside a window of the claim's own, so that it keeps its rates.
        cuts = [] if since is None else [since, run.duration if at is None else at]
        return Ruler(_Shuffled(run, cuts))

    def value(claim: Claim) -> float | None:
        if claim.null not in NULLS_IN_THE_RUN:
            return None
        try:
            claim = with_times(claim, run)
            if claim.null == "shuffled":
                return value_on_a_null(shuffled_at(claim.at, claim.since).read(claim))
            until = run.duration if claim.at is None else claim.at
            time = 0.0 if claim.null == "start" else resting(run, until).start
        except Unmeasurable:
            return None
        return value_on_a_null(ruler.read(claim.model_copy(update={"at": time})))

    ruler = Ruler(run)
    return [value(claim) for claim in claims]


def verdicts_on(run: Run) -> list[Verdict]:
    claims = [claim for claim in run.experiment.claims if is_about(claim, run.experiment)]
    rows = zip(claims, read_claims(run, claims), measure_nulls(run, claims), strict=True)
    return [
        Verdict(claim=claim, why_not=reading.why_not)
        if value_of(reading) is None
        else Verdict(claim=claim, ours=[reading.value], null=[] if null is None else [null])
        for claim, reading, null in rows
    ]


def table_of(run: Run) -> "DataFrame":
    import pandas

    def cells(claim: Claim, values: list[float]) -> tuple[float, bool | None]:
        return (values[0], claim.holds_for(values[0])) if values else (np.nan, None)

    rows = [
        (
            *(claim.text, each.check, claim.published),
            *cells(claim, each.ours),
            *(claim.null or "", *cells(claim, each.null)),
            each.why_not,
        )
        for each in verdicts_on(run)
        for claim in [each.claim]
    ]
    return pandas.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
