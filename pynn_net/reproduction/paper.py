"""Runs the paper's experiments over their seeds, nulls and sweeps, and reports on their claims."""

from collections.abc import Sequence
from pathlib import Path

from pynn_net.errors import PynnNetError
from pynn_net.experiment.files import paper_experiments
from pynn_net.figures.style import styled
from pynn_net.reproduction.chapters import chapter_of, theory_chapter
from pynn_net.reproduction.plans import Plan, Wishes
from pynn_net.reproduction.published import import_published
from pynn_net.reproduction.report import report_chapters
from pynn_net.reproduction.results import RESULTS, Chapter, Results
from pynn_net.reproduction.shared_runs import run_trials
from pynn_net.store.writer import package_versions
from pynn_net.system.files import atomic_write


def reproduce(
    names: Sequence[str],
    out: Path,
    request: Wishes,
    published: Path | None = None,
    workers: int | None = None,
) -> list[Chapter]:
    """Write ``report.html`` and ``results.json`` on the named experiments, or the whole paper."""
    if published and not published.expanduser().is_dir():
        raise PynnNetError(
            f"--published: {published} is no folder. Name that of the authors' runs."
        )
    wanted = (Plan(name, out, request) for name in names or paper_experiments())
    plans = list({plan.experiment.name: plan for plan in wanted}.values())
    theirs = [
        import_published(published, plan.wanted.published, plan.folder / "published")
        if published and plan.wanted.published
        else None
        for plan in plans
    ]
    trials = [plan.trials(run) for plan, run in zip(plans, theirs, strict=True)]
    results = iter(run_trials([trial for each in trials for trial in each], workers))
    with styled():
        chapters = [
            chapter_of(plan, [next(results) for _ in own], run)
            for plan, own, run in zip(plans, trials, theirs, strict=True)
        ]
        if not names:
            chapters.append(theory_chapter(out))
    chapters.sort(key=lambda chapter: chapter.place)
    is_of_the_paper = any(chapter.paper_figure for chapter in chapters)
    title = "Bergoin et al. (2025), reproduced" if is_of_the_paper else "Claims, checked"
    title += " in brief" * request.quick
    versions = package_versions("PyNN", "nest-simulator", "nestml")
    report_chapters(out / "report.html", title, chapters, versions)
    stored = [
        chapter.model_copy(update={"figures": [path.relative_to(out) for path in chapter.figures]})
        for chapter in chapters
    ]
    with atomic_write(out / RESULTS) as file:
        file.write(Results(chapters=stored).model_dump_json(indent=1).encode())
    return chapters
