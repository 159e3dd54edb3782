"""Runs the shipped experiments over their seeds and sweeps, and reports on the paper's claims."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pynn_net.analysis import time_to_forget
from pynn_net.backends import get_simulator
from pynn_net.description.experiment import Experiment
from pynn_net.description.files import read_experiment, shipped_experiments
from pynn_net.description.parameters import Model
from pynn_net.errors import PynnNetError
from pynn_net.figures import save_figures, theory
from pynn_net.figures.style import save, styled
from pynn_net.reproduction.measures import STABILITY_CRITERION
from pynn_net.reproduction.report import Chapter, format_cost, write_report
from pynn_net.reproduction.verdicts import judge, measure_claims
from pynn_net.simulation.batch import Job, run_batch
from pynn_net.simulation.demands import Demands, total_memory
from pynn_net.simulation.sweep import Point, points
from pynn_net.store.folder import safe_name
from pynn_net.store.reader import Run
from pynn_net.store.writer import package_versions

_QUICK_SEEDS = 2
_MEMORY_SHARE = 0.8
_MOST_POINTS_DRAWN = 8


@dataclass(frozen=True)
class _Plan:
    experiment: Experiment
    points: list[Point]
    caveats: list[str]


@dataclass(frozen=True)
class _Outcome:
    values: list[float | None]
    figures: list[Path]
    cpu_seconds: float


def reproduce(
    names: Sequence[str],
    out: Path,
    quick: bool = False,
    settings: Mapping[str, Any] | None = None,
    max_neurons: int | None = None,
    workers: int | None = None,
) -> list[Chapter]:
    """Write ``out/report.html`` on the named experiments, or on the whole paper."""
    plans = {
        plan.experiment.name: plan
        for name in names or shipped_experiments()
        for plan in [_plan(name, out, quick, dict(settings or {}), max_neurons)]
    }
    ordered = sorted(
        plans.values(), key=lambda plan: _paper_order(plan.experiment.reproduce.figure)
    )
    results = iter(
        run_batch([point for plan in ordered for point in plan.points], _assess, workers)
    )
    with styled():
        chapters = [_chapter(plan, [next(results) for _ in plan.points], out) for plan in ordered]
        if not names:
            chapters.append(_theory_chapter(out))
    title = "Bergoin et al. (2025), reproduced" + " in brief" * quick
    write_report(
        out / "report.html", title, chapters, package_versions("PyNN", "nest-simulator", "nestml")
    )
    return chapters


def _paper_order(figure: str) -> tuple[bool, str]:
    return figure.startswith("S"), figure


def _plan(
    name: str, out: Path, quick: bool, settings: dict[str, Any], max_neurons: int | None
) -> _Plan:
    plan = read_experiment(name).reproduce
    seeds, caveats = plan.seeds, []
    if settings:
        caveats.append(f"Changed on request: {_listed(settings)}.")
    if quick and plan.quick:
        caveats.append(
            f"Shortened: {_listed(plan.quick)}. "
            "Claims on later times are left out, and others may fail."
        )
        settings = plan.quick | settings
    settings = plan.changes | settings
    if quick:
        seeds = min(seeds, _QUICK_SEEDS)
    experiment = read_experiment(name, settings)

    size = min(experiment.network.size, max_neurons or experiment.network.size)
    traits = get_simulator("nest").TRAITS
    while size > 1000:
        demands = Demands(read_experiment(name, settings, neurons=size), traits)
        if demands.memory_per_rank(1) <= _MEMORY_SHARE * total_memory():
            break
        size = (size - 1) // 1000 * 1000
    neurons = size if size < experiment.network.size else None
    if neurons:
        caveats.append(f"Shrunk from {experiment.network.size} to {neurons} neurons.")

    def describe(point: dict[str, Any]) -> Experiment:
        return read_experiment(name, settings | point, neurons=neurons)

    folder = out / safe_name(experiment.name)
    return _Plan(
        experiment, points(describe, experiment.sweep, range(1, seeds + 1), folder), caveats
    )


def _listed(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in settings.items())


def _assess(job: Job, run: Run) -> _Outcome:
    experiment = job.experiment
    is_drawn = experiment.seed == 1 and all(
        len(axis.values) < _MOST_POINTS_DRAWN for axis in experiment.sweep
    )
    figures = save_figures(run, experiment.record.figures) if is_drawn else []
    return _Outcome(measure_claims(run, experiment.claims), figures, run.manifest.cpu_seconds)


def _chapter(plan: _Plan, results: list[_Outcome | PynnNetError], out: Path) -> Chapter:
    experiment = plan.experiment
    done = [
        (point, each)
        for point, each in zip(plan.points, results, strict=True)
        if isinstance(each, _Outcome)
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


def _theory_chapter(out: Path) -> Chapter:
    figures = {"plasticity": theory.plasticity(Model()), "limits": theory.limits()}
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
