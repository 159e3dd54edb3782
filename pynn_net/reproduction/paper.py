"""Runs the paper's experiments over their seeds and sweeps, and reports on their claims."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pynn_net.description.files import paper_experiments
from pynn_net.figures.style import styled
from pynn_net.reproduction.chapters import assess, chapter_of, theory_chapter
from pynn_net.reproduction.plans import plan_of
from pynn_net.reproduction.report import Chapter, write_report
from pynn_net.simulation.batch import run_batch
from pynn_net.store.writer import package_versions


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
        for name in names or paper_experiments()
        for plan in [plan_of(name, out, quick, dict(settings or {}), max_neurons)]
    }
    ordered = sorted(
        plans.values(), key=lambda plan: _paper_order(plan.experiment.reproduce.figure)
    )
    results = iter(run_batch([point for plan in ordered for point in plan.points], assess, workers))
    with styled():
        chapters = [chapter_of(plan, [next(results) for _ in plan.points], out) for plan in ordered]
        if not names:
            chapters.append(theory_chapter(out))
    title = "Bergoin et al. (2025), reproduced" + " in brief" * quick
    write_report(
        out / "report.html", title, chapters, package_versions("PyNN", "nest-simulator", "nestml")
    )
    return chapters


def _paper_order(figure: str) -> tuple[bool, str]:
    return figure.startswith("S"), figure
