"""From finished runs to the chapters of the report."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pynn_net.analysis import stability, time_to_forget
from pynn_net.analysis.measures import Reading
from pynn_net.errors import PynnNetError
from pynn_net.experiment.reading import read_experiment
from pynn_net.figures import rules, save_figures, theory
from pynn_net.figures.style import save
from pynn_net.reproduction.judging import (
    is_about,
    measure_nulls,
    read_claims,
    value_of,
    value_on_a_null,
)
from pynn_net.reproduction.plans import ReproductionPlan, Trial, TrialRole
from pynn_net.reproduction.verdicts import Chapter, Verdict, format_cost
from pynn_net.store.run import Run

_MOST_POINTS_DRAWN = 8
_DIGITS = 6


@dataclass(frozen=True)
class Outcome:
    trial: Trial
    readings: dict[int, Reading]  # by claim
    nulls: dict[int, float]  # of those that the run supplies itself
    figures: list[Path]
    cpu_seconds: float


def assess(trial: Trial, run: Run) -> Outcome:
    experiment, indices, is_ours = (
        trial.experiment,
        sorted(trial.claims),
        trial.role is TrialRole.OURS,
    )
    claims = [experiment.claims[index] for index in indices]
    is_small = all(len(axis.values) < _MOST_POINTS_DRAWN for axis in experiment.sweep)
    is_drawn = is_ours and is_small and experiment.seed == 1
    return Outcome(
        trial,
        dict(zip(indices, read_claims(run, claims), strict=True)),
        _known(indices, measure_nulls(run, claims)) if is_ours else {},
        save_figures(run, experiment.record.figures) if is_drawn else [],
        run.manifest.cpu_seconds,
    )


def _known(indices: list[int], values: list[float | None]) -> dict[int, float]:
    pairs = zip(indices, values, strict=True)
    return {index: _rounded(value) for index, value in pairs if value is not None}


def _rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")


def chapter_of(
    plan: ReproductionPlan, results: list[Outcome | PynnNetError], published: Run | None
) -> Chapter:
    experiment = plan.experiment
    done = [each for each in results if isinstance(each, Outcome)]
    ours = [each for each in done if each.trial.role is TrialRole.OURS]
    figures = [path for outcome in done for path in outcome.figures]
    notes = [experiment.reproduce.note] if experiment.reproduce.note else []
    if stable := [i for i, claim in enumerate(experiment.claims) if claim.measure == "stable"]:
        notes.append(f"The criterion of stability: {stability.CRITERION}")
        figures.append(_draw_stability(plan, ours, stable))
    seeds = "Seed 1" if plan.seeds == 1 else f"Seeds 1 to {plan.seeds}"
    if plan.has_fewer_seeds:
        seeds += f" of {plan.wanted.seeds}, too few to judge a claim that holds in none"
    seconds_by_run = {outcome.trial.folder: outcome.cpu_seconds for outcome in done}
    cost = format_cost(sum(seconds_by_run.values()))
    controls = f", and {len(done) - len(ours)} of nulls or from their start" * (done != ours)
    return Chapter(
        name=experiment.name,
        title=experiment.title,
        paper_figure=experiment.reproduce.figure,
        verdicts=list(_verdicts(plan, done, published)),
        figures=figures,
        seeds=plan.seeds,
        facts=f"{seeds}; {len(ours)} run{'s' * (len(ours) != 1)}{controls}; "
        f"{cost} of processor time.",
        notes=notes,
        caveats=plan.caveats,
        errors=[str(each) for each in results if isinstance(each, PynnNetError)],
    )


def _verdicts(
    plan: ReproductionPlan, done: list[Outcome], published: Run | None
) -> Iterator[Verdict]:
    claims, theirs = plan.experiment.claims, {}
    if published:
        about = [i for i, claim in enumerate(claims) if is_about(claim, published.experiment)]
        readings = read_claims(published, [claims[index] for index in about])
        theirs = _known(about, list(map(value_of, readings)))
    for index, claim in enumerate(claims):
        verdict = Verdict(claim=claim, published=theirs.get(index))
        for outcome in (each for each in done if index in each.readings):
            _add(verdict, outcome.trial.role, outcome.readings[index], outcome.nulls.get(index))
        may_hold_in_other_seeds = plan.has_fewer_seeds and not verdict.held(verdict.ours)
        verdict.is_void = plan.voids(claim) or may_hold_in_other_seeds
        yield verdict


def _add(verdict: Verdict, role: TrialRole, reading: Reading, own_null: float | None) -> None:
    """Enter one run's reading in a verdict."""
    if role is TrialRole.OURS and value_of(reading) is None:
        verdict.undecided += not reading.is_lacking
        verdict.why_not = reading.why_not
    elif role is TrialRole.OURS:
        verdict.ours.append(_rounded(reading.value))
        verdict.null += [] if own_null is None else [own_null]
    elif role is TrialRole.THEIR_START and not reading.is_lacking:
        verdict.their_start.append(_rounded(reading.value))
    elif role is TrialRole.NULL and (value := value_on_a_null(reading)) is not None:
        verdict.null.append(_rounded(value))


def _draw_stability(plan: ReproductionPlan, outcomes: list[Outcome], claims: list[int]) -> Path:
    by_point = defaultdict(list)
    for outcome in outcomes:
        experiment = outcome.trial.experiment
        point = sum(experiment.network.counts[1:]), experiment.memories.count
        values = [value_of(outcome.readings[x]) for x in claims if x in outcome.readings]
        for value in (each for each in values[:1] if each is not None):
            by_point[point].append(bool(value))
    figure = theory.stability(by_point, plan.experiment.network.size)
    return save(figure, plan.folder / "figures/stability")


def theory_chapter(out: Path) -> Chapter:
    paper_circuit = read_experiment({"phases": [{"kind": "rest", "duration": "1s"}]}).circuit
    figures = {"plasticity": rules.plasticity(paper_circuit), "limits": theory.limits()}
    two, ten = (time_to_forget(memories) / 1000 for memories in (2, 10))
    return Chapter(
        name="theory",
        title="Results that need no simulation",
        paper_figure="4C, 7",
        figures=[save(figure, out / "figures" / name) for name, figure in figures.items()],
        notes=[
            f"Forgetting one recall takes {two:.1f} s with 2 memories and {ten:.1f} s with 10 "
            "(published: 11 s and 58 s), at the 2 Hz that the paper assumes. "
            "At the 0.5 Hz that the network really has, it takes four times as long."
        ],
    )
