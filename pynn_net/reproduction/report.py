"""One self-contained HTML page of figures, claims and verdicts."""

import base64
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2

from pynn_net.analysis.summary import summary_table
from pynn_net.figures import draw, of_comparisons, of_sweep
from pynn_net.figures.style import as_png
from pynn_net.reproduction.judging import verdicts_on
from pynn_net.reproduction.verdicts import Chapter, Status, format_cost, tally
from pynn_net.schema.catalogue import Query
from pynn_net.store.run import Run, load
from pynn_net.sweeps.choosing import first_run, independent_keys, runs_of
from pynn_net.sweeps.comparison import as_text
from pynn_net.sweeps.table import ERROR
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


def report_sweep(table: Any, columns: list[str], comparisons: list[Any]) -> Path:
    """Write ``report.html`` into a sweep's folder: means, comparisons and claims by condition."""
    keys, run = independent_keys(table, []), first_run(table)
    conditions = table.groupby(keys or (lambda _: "all"), sort=False, dropna=False)
    means = conditions[columns].agg(["mean", "std", "count"])
    texts = [means.to_string(float_format="{:.4g}".format, na_rep="-"), *map(as_text, comparisons)]
    texts += [text for name, rows in conditions if (text := _claims_held(keys, name, rows))]
    figures = [of_sweep(table, columns, [])] if len(keys) <= 2 else []
    figures += [of_comparisons(comparisons)] if comparisons else []
    errors = table[ERROR].dropna() if ERROR in table else ()
    chapter = Chapter(
        name=Path(table.attrs["folder"]).resolve().name,
        title=run.experiment.title if run else "",
        paper_figure="",
        facts=f"{len(table)} runs, with {table['seed'].nunique()} seeds.",
        errors=list(map(str, errors)),
    )
    return _write(
        Path(table.attrs["folder"], "report.html"),
        title="Report on a sweep",
        chapters=[chapter],
        images=[list(map(as_png, figures))],
        versions=run.versions if run else {},
        summary="\n\n".join(texts),
    )


def _claims_held(keys: list[str], values: Any, rows: Any) -> str:
    """In how many runs of one condition each claim holds, of those in which it can be judged."""
    outcomes: dict[str, list[bool]] = {}
    for run in (load(each) for each in runs_of(rows) if each):
        for each in verdicts_on(run):
            outcomes.setdefault(each.claim.text, []).extend(map(each.claim.holds_for, each.ours))
    condition = ", ".join(f"{x} = {y}" for x, y in zip(keys, values, strict=False))
    lines = [f"  {sum(held)} of {len(held)}: {text}" for text, held in outcomes.items()]
    return "\n".join(
        [f"Runs in which each claim holds{f', with {condition}' * bool(keys)}", *lines]
    ) * bool(lines)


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
