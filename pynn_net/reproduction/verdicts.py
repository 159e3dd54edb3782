"""Claims judged on one run, and summed up over several."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pynn_net.analysis import capacity
from pynn_net.analysis.summary import format_number
from pynn_net.description.claims import Claim
from pynn_net.description.values import format_duration
from pynn_net.reproduction.measures import Measures
from pynn_net.store.reader import Run


def measure_claims(run: Run, claims: Sequence[Claim]) -> list[float | None]:
    """Each claim's value, or None if it is about another run or a time that has no snapshot."""
    measures_at = functools.cache(functools.partial(Measures, run))
    return [
        measures_at(claim.at).value(claim) if _applies(claim, run) else None for claim in claims
    ]


def _applies(claim: Claim, run: Run) -> bool:
    facts = {
        "neurons": len(run.kinds),
        "memories": len(run.memories),
        "within_capacity": len(run.memories) <= capacity(*run.experiment.network.counts),
    }
    wanted = claim.where.model_dump(exclude_none=True) if claim.where else {}
    has_time = claim.at is None or claim.at in run.snapshot_times
    return has_time and all(facts[key] == value for key, value in wanted.items())


@dataclass(frozen=True)
class Verdict:
    claim: Claim
    values: list[float]  # one for each run that the claim applies to; NaN fails

    @property
    def held(self) -> int:
        low = -np.inf if self.claim.min is None else self.claim.min
        high = np.inf if self.claim.max is None else self.claim.max
        return sum(low <= value <= high for value in self.values)

    @property
    def status(self) -> str:
        if not self.values:
            return "not judged"
        return "holds" if self.held == len(self.values) else "partly" if self.held else "fails"

    @property
    def tally(self) -> str:
        return f"{self.held} of {len(self.values)}" if self.values else ""

    @property
    def ours(self) -> str:
        """The median, and the range over runs."""
        known = [value for value in self.values if not np.isnan(value)]
        if not known:
            return "nothing to measure" if self.values else ""
        low, middle, high = map(format_number, np.percentile(known, [0, 50, 100]))
        return middle if low == high else f"{middle} ({low} to {high})"

    @property
    def check(self) -> str:
        claim = self.claim
        subject = claim.of or claim.measure.replace("_", " ")
        if claim.memory is not None:
            subject += f" (memory {claim.memory})"
        if claim.at is not None:
            subject += f" at {format_duration(claim.at)}"
        if claim.min is None or claim.max is None:
            return (
                f"{subject} ≤ {claim.max:g}" if claim.min is None else f"{subject} ≥ {claim.min:g}"
            )
        return f"{subject} = {claim.min:g}" + f" to {claim.max:g}" * (claim.min != claim.max)


def judge(claims: Sequence[Claim], runs: Sequence[Sequence[float | None]]) -> list[Verdict]:
    """``runs`` holds the result of ``measure_claims`` for each run."""
    return [
        Verdict(claim, [value for values in runs if (value := values[index]) is not None])
        for index, claim in enumerate(claims)
    ]
