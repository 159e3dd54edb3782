"""One self-contained HTML page of figures, claims and verdicts."""

import base64
from collections.abc import Mapping, Sequence
from pathlib import Path

import jinja2

from pynn_net.analysis.summary import summary_table
from pynn_net.figures import draw
from pynn_net.figures.style import as_png
from pynn_net.reproduction.judging import verdicts_on
from pynn_net.reproduction.verdicts import Chapter, Status, format_cost, tally
from pynn_net.schema.catalogue import Query
from pynn_net.store.run import Run
from pynn_net.system.files import atomic_write
from pynn_net.system.text import readable

_OF_ONE_RUN = {Status.REPRODUCED: "holds", Status.NOT_REPRODUCED: "fails"}


def report_chapters(
    path: Path, title: str, chapters: list[Chapter], versions: Mapping[str, str]
) -> Path:
    images = [[figure.read_bytes() for figure in chapter.figures] for chapter in chapters]
    return _write(path, title=title, chapters=chapters, images=images, versions=versions)


def report_run(run: Run, more: Sequence[Query] = ()) -> Path:
    """Write ``report.html`` into the run's folder."""
    experiment = run.experiment
    chapter = Chapter(
        name=experiment.name,
        title=experiment.title,
        paper_figure=experiment.reproduce.figure,
        verdicts=verdicts_on(run),
        facts=f"Seed {run.seed}; {len(run.kinds)} neurons; {run.duration / 1000:g} s simulated "
        f"in {format_cost(run.manifest.wall_seconds)}.",
        notes=[note for note in (experiment.reproduce.note, *run.manifest.notes) if note],
        caveats=[] if run.finished else ["This run is unfinished."],
    )
    return _write(
        run.folder / "report.html",
        title="Report on one run",
        chapters=[chapter],
        images=[[as_png(figure) for _, figure in draw(run)]],
        versions=run.versions,
        words=_OF_ONE_RUN,
        summary=summary_table([run], more),
    )


def _write(path: Path, **content: object) -> Path:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters["base64"] = lambda image: base64.b64encode(image).decode()
    source = Path(__file__).with_name("report.html.jinja2").read_text(encoding="utf-8")
    template = environment.from_string(source, {"tally": tally, "words": {}, "summary": ""})
    with atomic_write(path) as file:
        file.write(readable(template.render(content)).encode())
    return path
