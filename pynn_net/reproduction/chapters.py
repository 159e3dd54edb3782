"""From finished runs to the chapters of the report."""

from dataclasses import dataclass
from pathlib import Path

from pynn_net.analysis import time_to_forget
from pynn_net.description.parameters import Model
from pynn_net.errors import PynnNetError
from pynn_net.figures import rules, save_figures, theory
from pynn_net.figures.style import save
from pynn_net.reproduction.measures import STABILITY_CRITERION
from pynn_net.reproduction.plans import Plan
from pynn_net.reproduction.report import Chapter, format_cost
from pynn_net.reproduction.verdicts import judge, measure_claims
from pynn_net.simulation.batch import Job
from pynn_net.store.reader import Run

_MOST_POINTS_DRAWN = 8


@dataclass(frozen=True)
class Outcome:
    values: list[float | None]
    figures: list[Path]
    cpu_seconds: float


def assess(job: Job, run: Run) -> Outcome:
    experiment = job.experiment
    is_drawn = experiment.seed == 1 and all(
        len(axis.values) < _MOST_POINTS_DRAWN for axis in experiment.sweep
    )
    figures = save_figures(run, experiment.record.figures) if is_drawn else []
    return Outcome(measure_claims(run, experiment.claims), figures, run.manifest.cpu_seconds)


def chapter_of(plan: Plan, results: list[Outcome | PynnNetError], out: Path) -> Chapter:
    experiment = plan.experiment
    done = [
        (point, each)
        for point, each in zip(plan.points, results, strict=True)
        if isinstance(each, Outcome)
    ]
    failures = [str(each) for each in results if isinstance(each, PynnNetError)]
    figures = [path for _, outcome in done for path in outcome.figures]
    notes = [experiment.reproduce.note] if experiment.reproduce.note else []
    if stable := [
        index for index, claim in enumerate(experiment.claims) if claim.measure == "stable"
    ]:
        notes.append(f"The criterion of stability: {STABILITY_CRITERION}")
        marks = [
            (
                sum(point.experiment.network.counts[1:]),
                point.experiment.memories.count,
                any(outcome.values[index] for index in stable),
            )
            for point, outcome in done
        ]
        figures.append(
            save(theory.stability(marks, experiment.network.size), out / "figures/stability")
        )
    last_seed = max(point.experiment.seed for point in plan.points)
    seeds = "Seed 1" if last_seed == 1 else f"Seeds 1 to {last_seed}, with figures of the first"
    if last_seed < experiment.reproduce.seeds:
        seeds += f" (the full reproduction has {experiment.reproduce.seeds} seeds)"
    cost = format_cost(sum(outcome.cpu_seconds for _, outcome in done))
    return Chapter(
        experiment.name,
        experiment.title,
        experiment.reproduce.figure,
        judge(experiment.claims, [outcome.values for _, outcome in done]),
        [path.read_bytes() for path in figures],
        facts=f"{seeds}; {len(done)} run{'s' * (len(done) != 1)}; {cost} of processor time.",
        notes=notes,
        caveats=plan.caveats,
        errors=failures,
    )


def theory_chapter(out: Path) -> Chapter:
    figures = {"plasticity": rules.plasticity(Model().equations), "limits": theory.limits()}
    two, ten = (time_to_forget(memories) / 1000 for memories in (2, 10))
    return Chapter(
        "theory",
        "Results that need no simulation",
        "4C, 7",
        [],
        [save(figure, out / "figures" / name).read_bytes() for name, figure in figures.items()],
        notes=[
            f"Forgetting one recall takes {two:.1f} s with 2 memories and {ten:.1f} s with 10 "
            "(published: 11 s and 58 s), at the 2 Hz that the paper assumes. "
            "At the 0.5 Hz that the network really has, it takes four times as long."
        ],
    )
