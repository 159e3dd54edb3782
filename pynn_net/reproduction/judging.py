"""Claims measured on one run, and on the nulls that this run can supply itself."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from pynn_net.analysis.streams import shuffled, spans
from pynn_net.description.claims import Claim
from pynn_net.experiment.experiment import Experiment
from pynn_net.reproduction.measures import Measures
from pynn_net.reproduction.verdicts import Verdict
from pynn_net.store.reader import Run

if TYPE_CHECKING:
    from pandas import DataFrame

_COLUMNS = {
    **dict.fromkeys(("text", "check", "published"), "str"),
    **{"value": float, "held": "boolean"},
    **{"null": "str", "null_value": float, "null_held": "boolean"},
}


class _Shuffled(Run):
    """The same run, with each neuron's spikes rotated in time within each phase.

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
                for _, _, times, neurons in shuffled(run, begin, end, [round(begin), 1, 1]):
                    if (inside := (times > start) & (times <= stop)).any():
                        yield times[inside], neurons[inside]


def is_about(claim: Claim, experiment: Experiment) -> bool:
    populations, count = experiment.circuit.populations.values(), experiment.memories.count
    facts = {
        "neurons": experiment.size,
        "memories": count,
        "within_capacity": all(count <= each.size for each in populations if each.holds_memories),
        "noise": any(each.values.get("noise_std") for each in populations),
    }
    return claim.where is None or claim.where.admits(facts)


def measure_claims(run: Run, claims: Sequence[Claim]) -> list[float | None]:
    """Each claim's value, or None if the run lacks the time or the record for it."""
    measures_at = functools.cache(functools.partial(Measures, run))
    return [measures_at(claim.at, claim.since).value(claim) for claim in claims]


def measure_nulls(run: Run, claims: Sequence[Claim]) -> list[float | None]:
    """The same on each claim's null, or None if that is not in the run."""

    @functools.cache
    def shuffled_at(at: float | None, since: float | None) -> Measures:
        # Spikes stay inside a window of the claim's own, so that it keeps its rates.
        cuts = [] if since is None else [since, run.duration if at is None else at]
        return Measures(_Shuffled(run, cuts), at, since)

    def value(claim: Claim) -> float | None:
        match claim.null:
            case "start":
                return Measures(run, 0).value(claim)
            case "before the rest":
                return Measures(run, Measures(run, claim.at).rest[0]).value(claim)
            case "shuffled":
                return shuffled_at(claim.at, claim.since).value(claim)
        return None

    return [value(claim) for claim in claims]


def verdicts_on(run: Run) -> list[Verdict]:
    claims = [claim for claim in run.experiment.claims if is_about(claim, run.experiment)]
    rows = zip(claims, measure_claims(run, claims), measure_nulls(run, claims), strict=True)
    return [
        Verdict(
            claim=claim,
            ours=[] if value is None else [value],
            null=[] if value is None or null is None else [null],
        )
        for claim, value, null in rows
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
        )
        for each in verdicts_on(run)
        for claim in [each.claim]
    ]
    return pandas.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
