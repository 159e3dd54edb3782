"""What a claim's values over many runs come to, and ``results.json``, which stores that."""

from collections import Counter
from collections.abc import Iterable, Sequence
from enum import StrEnum
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel
from scipy import stats

from pynn_net.analysis.summary import format_number
from pynn_net.schema.claims import Claim
from pynn_net.schema.values import format_duration

# Shuffled spikes meet a threshold now and then, so a null may hold this often against the runs.
_MOST_ON_THE_NULL = 0.1
RESULTS = "results.json"


class Status(StrEnum):
    REPRODUCED = "reproduced"
    MOSTLY = "in most runs"
    SELDOM = "in few runs"  # in half of them at most, or only from the authors' start
    CONTRADICTED = "contradicted, also by the published data"
    NOT_REPRODUCED = "not reproduced"
    NOT_INFORMATIVE = "not informative"
    NOT_JUDGED = "not judged"


class Verdict(BaseModel, ser_json_inf_nan="strings"):
    """A claim, with a value from each run. NaN, for a run with nothing to measure, fails."""

    claim: Claim
    ours: list[float] = []
    null: list[float] = []
    their_start: list[float] = []  # our runs from the authors' eta and first weights
    published: float | None = None  # measured on the authors' run
    is_void: bool = False  # the runs were too short, too small or too few for it
    undecided: int = 0  # further runs of ours, which were too short to say
    why_not: str = ""  # a clause that says why a run was not judged

    def held(self, values: Sequence[float]) -> int:
        return sum(map(self.claim.holds_for, values))

    @property
    def status(self) -> Status:
        if self.is_void or not self.ours:
            return Status.NOT_JUDGED
        evidence = self.ours if self.held(self.ours) else self.their_start
        if self.undecided and not self.held(evidence):
            return Status.NOT_JUDGED
        if not self.held(evidence):
            is_shared = self.published is not None and not self.held([self.published])
            return Status.CONTRADICTED if is_shared else Status.NOT_REPRODUCED
        if self.null and (
            np.isnan(self.null).all()
            or self.held(self.null) * len(evidence)
            > _MOST_ON_THE_NULL * self.held(evidence) * len(self.null)
        ):
            return Status.NOT_INFORMATIVE
        # An undecided run may hold or fail, so a verdict must be true either way.
        held, runs = self.held(self.ours), len(self.ours) + self.undecided
        if 2 * held > runs:
            return Status.REPRODUCED if held == runs else Status.MOSTLY
        return Status.SELDOM if 2 * (held + self.undecided) <= runs else Status.NOT_JUDGED

    @property
    def odds(self) -> str:
        """In how many of our runs the claim holds, with Wilson's 95 % interval."""
        if self.undecided and not self.is_void:
            runs = len(self.ours) + self.undecided
            return f"{self.held(self.ours)} of {runs}, and {self.undecided} too short to say"
        if self.status is Status.NOT_JUDGED:
            return ""
        test = stats.binomtest(self.held(self.ours), len(self.ours))
        low, high = test.proportion_ci(method="wilson")
        return f"{test.k} of {test.n} ({100 * low:.0f} to {100 * high:.0f} %)"

    @property
    def check(self) -> str:
        claim = self.claim
        subject = claim.measure.replace("_", " ")
        if claim.of:
            subject = claim.of if claim.measure == "weight" else f"{claim.of} {subject}"
        details = [
            f"memory {claim.memory}" * (claim.memory is not None),
            f"phase {claim.phase}" * (claim.phase is not None),
            f"threshold {claim.threshold}" * (claim.threshold is not None),
            "" if claim.lag is None else f"lag {claim.lag:g} ms",
        ]
        if any(details):
            subject += f" ({', '.join(filter(None, details))})"
        if claim.since is not None:
            subject += f" from {format_duration(claim.since)}"
        if claim.at is not None:
            subject += f" {'at' if claim.since is None else 'to'} {format_duration(claim.at)}"
        if claim.min is None or claim.max is None:
            return (
                f"{subject} ≤ {claim.max:g}" if claim.min is None else f"{subject} ≥ {claim.min:g}"
            )
        return f"{subject} = {claim.min:g}" + f" to {claim.max:g}" * (claim.min != claim.max)

    @property
    def cells(self) -> dict[str, str]:
        """The verdict's row of a table, by heading."""
        claim = self.claim
        return {
            "Claim": claim.text,
            "Check": self.check + f" ({claim.reason})" * bool(claim.reason),
            "Published": self._published_cell(),
            "Ours": _spread(self.ours) or self.why_not,
            "From their start": self._with_tally(self.their_start),
            "Null": f"{claim.null}: {self._with_tally(self.null) or 'not run'}" * bool(claim.null),
        }

    def _with_tally(self, values: list[float]) -> str:
        return f"{_spread(values)}; holds in {self.held(values)} of {len(values)}" * bool(values)

    def _published_cell(self) -> str:
        if self.published is None:
            return self.claim.published
        cell = _spread([self.published]) + ", which fails" * (not self.held([self.published]))
        if np.isnan(self.published) or len(set(self.ours)) < 2:
            return cell
        below = sum(value < self.published for value in self.ours)
        return f"{cell}; above {below} of our {len(self.ours)}"


def _spread(values: list[float]) -> str:
    """The median, and the range."""
    if not (known := [value for value in values if not np.isnan(value)]):
        return "nothing to measure" * bool(values)
    points = np.percentile(known, [0, 50, 100])
    are_counts = all(value == round(value) for value in known)
    are_tiny = max(map(abs, known)) < 0.01
    low, middle, high = (
        f"{x:g}" if are_counts else f"{x:.4f}" if are_tiny else format_number(x) for x in points
    )
    return middle if low == high else f"{middle} ({low} to {high})"


class Chapter(BaseModel):
    """The results of one experiment."""

    name: str
    title: str
    paper_figure: str
    seeds: int = 0
    facts: str = ""
    verdicts: list[Verdict] = []
    figures: list[Path] = []
    notes: list[str] = []
    caveats: list[str] = []  # how the runs fall short of the full ones
    errors: list[str] = []

    @property
    def place(self) -> tuple[bool, bool, str]:
        """Sorts chapters as the paper has them, with any that has no claims last."""
        return not self.verdicts, self.paper_figure.startswith("S"), self.paper_figure

    @property
    def score(self) -> str:
        return "; ".join(f"{count} {status}" for status, count in tally([self]).items())

    @property
    def headings(self) -> list[str]:
        """The headings of the columns that are not empty in every verdict."""
        rows = [verdict.cells for verdict in self.verdicts]
        return [name for name in (rows[0] if rows else ()) if any(row[name] for row in rows)]


class Results(BaseModel):
    format: Literal[1] = 1
    chapters: list[Chapter]


def tally(chapters: Iterable[Chapter]) -> dict[Status, int]:
    counts = Counter(verdict.status for chapter in chapters for verdict in chapter.verdicts)
    return {status: counts[status] for status in Status if counts[status]}


def format_cost(seconds: float) -> str:
    return f"{seconds / 60:.1f} min" if seconds >= 120 else f"{seconds:.1f} s"
