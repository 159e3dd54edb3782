"""One self-contained HTML page of figures, claims and verdicts."""

import base64
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import jinja2

from pynn_net.analysis.summary import summary_table
from pynn_net.figures import draw
from pynn_net.figures.style import as_png
from pynn_net.reproduction.verdicts import Verdict, judge, measure_claims
from pynn_net.store.manifest import atomic_file
from pynn_net.store.reader import Run


@dataclass
class Chapter:
    name: str
    title: str
    paper_figure: str
    verdicts: list[Verdict]
    images: list[bytes]
    facts: str = ""
    notes: list[str] = field(default_factory=list)
    caveats: list[str] = field(default_factory=list)  # how the runs fall short of the full ones
    errors: list[str] = field(default_factory=list)
    table: str = ""

    @property
    def score(self) -> str:
        counts = Counter(verdict.status for verdict in self.verdicts)
        words = {
            "holds": "held",
            "partly": "held in some runs",
            "fails": "failed",
            "not judged": "not judged",
        }
        return ", ".join(
            f"{counts[status]} {word}" for status, word in words.items() if counts[status]
        )


def format_cost(seconds: float) -> str:
    return f"{seconds / 60:.1f} min" if seconds >= 120 else f"{seconds:.1f} s"


def write_report(path: Path, title: str, chapters: list[Chapter], versions: dict[str, str]) -> Path:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters["base64"] = lambda image: base64.b64encode(image).decode()
    source = Path(__file__).with_name("report.html.jinja2").read_text(encoding="utf-8")
    page = environment.from_string(source).render(title=title, chapters=chapters, versions=versions)
    with atomic_file(path) as file:
        file.write(page.encode())
    return path


def report_run(run: Run) -> Path:
    """Write ``report.html`` into the run's folder."""
    experiment = run.experiment
    chapter = Chapter(
        experiment.name,
        experiment.title,
        experiment.reproduce.figure,
        judge(experiment.claims, [measure_claims(run, experiment.claims)]),
        [as_png(figure) for _, figure in draw(run)],
        facts=f"Seed {run.seed}; {len(run.kinds)} neurons; {run.duration / 1000:g} s simulated "
        f"in {format_cost(run.manifest.wall_seconds)}.",
        notes=[note for note in (experiment.reproduce.note, *run.manifest.notes) if note],
        caveats=[] if run.finished else ["This run is unfinished."],
        table=summary_table([run]),
    )
    return write_report(run.folder / "report.html", "Report on one run", [chapter], run.versions)
