"""Runs the paper's experiments over their seeds, nulls and sweeps, and reports on their claims."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pynn_net.errors import PynnNetError
from pynn_net.experiment.paths import paper_experiments
from pynn_net.figures.style import styled
from pynn_net.reproduction.chapters import Outcome, assess, chapter_of, theory_chapter
from pynn_net.reproduction.plans import ReproductionPlan, Trial, TrialRole, Wishes, import_published
from pynn_net.reproduction.report import report_chapters
from pynn_net.reproduction.verdicts import RESULTS, Chapter, Results
from pynn_net.store.folder import holds_run
from pynn_net.store.run import Run
from pynn_net.store.writer import package_versions
from pynn_net.sweeps.batch import Job, run_batch
from pynn_net.sweeps.reuse import refuse_other_run, result_of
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
    wanted = (ReproductionPlan(name, out, request) for name in names or paper_experiments())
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


@dataclass(frozen=True)
class SharedRun(Job):
    trials: dict[int, Trial]  # by their place in the whole list


def run_trials(trials: Sequence[Trial], workers: int | None) -> list[Outcome | PynnNetError]:
    """Each trial's outcome, or the error that ended its run."""
    for trial in trials:
        refuse_other_run(trial.experiment, trial.folder)
    runs = shared_runs(trials)
    outcomes: dict[int, Outcome | PynnNetError] = {}
    for run, result in zip(runs, run_batch(runs, _assess_each, workers), strict=True):
        has_failed = isinstance(result, PynnNetError)
        outcomes |= dict.fromkeys(run.trials, result) if has_failed else result
    return [outcomes[place] for place in range(len(trials))]


def shared_runs(trials: Sequence[Trial]) -> list[SharedRun]:
    """One run for each set of trials that would give the same result."""
    # Only trials of one seed and size are compared, which saves nearly all comparisons.
    groups: dict[tuple[int, int], list[tuple[Any, dict[int, Trial]]]] = defaultdict(list)
    for place, trial in enumerate(trials):
        experiment, result = trial.experiment, result_of(trial.experiment)
        candidates = groups[experiment.seed, experiment.size]
        for other_result, members in candidates:
            if other_result == result:
                members[place] = trial
                break
        else:
            candidates.append((result, {place: trial}))
    return [_run_of(members) for candidates in groups.values() for _, members in candidates]


def _run_of(trials: dict[int, Trial]) -> SharedRun:
    host = max(trials.values(), key=_fitness_as_host)
    guests = {place: replace(trial, folder=host.folder) for place, trial in trials.items()}
    return SharedRun(host.experiment, host.folder, guests)


def _fitness_as_host(trial: Trial) -> tuple[bool, bool, bool]:
    """Ranks the trials by how well their titles and folders suit a run that they share."""
    return trial.role is not TrialRole.NULL, holds_run(trial.folder), not trial.experiment.sweep


def _assess_each(job: SharedRun, run: Run) -> dict[int, Outcome]:
    return {place: assess(trial, run) for place, trial in job.trials.items()}
