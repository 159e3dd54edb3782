"""The results of a reproduction, as they are stored beside its report."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from pynn_net.reproduction.verdicts import Status, Verdict

RESULTS = "results.json"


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
        """Of the verdicts' cells, those that are not all empty."""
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
