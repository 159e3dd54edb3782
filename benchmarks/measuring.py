"""Taking measurements in processes of their own, and setting them against targets."""

import json
import math
import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

ROOT = Path(__file__).parents[1]
MPI_PYTHON = ROOT / ".venv-mpi/bin/python"
RELEASE = "78033e6"

Result = dict[str, float]


def output_of(*words: Any, **options: Any) -> str:
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout


def measure(*arguments: Any, ranks: int = 0, module: str = "workloads") -> Result:
    """The result of a function of ``benchmarks.workloads``, or of another module."""
    python: list[Any] = [sys.executable]
    if ranks:
        python = [
            "mpirun",
            *["--allow-run-as-root"] * (os.geteuid() == 0),
            *("--bind-to", "none"),  # or two separate runs would share the first core
            "-np",
            ranks,
            MPI_PYTHON,
        ]
    lines = output_of(*python, "-m", f"benchmarks.{module}", *arguments, cwd=ROOT).splitlines()
    return json.loads(lines[-1])


def in_short_turns(checkouts: list[Path], *arguments: Any, turns: int = 60) -> list[float]:
    """The seconds of ``stretches.py`` in each checkout, all on one core and a moment apart.

    A shared machine's speed changes by a third within seconds, which would hide 5 %.
    """
    words = ["taskset", "-c", min(os.sched_getaffinity(0)), sys.executable]
    words += [Path(__file__).with_name("stretches.py"), *arguments]
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    processes = [
        subprocess.Popen(list(map(str, words)), env=os.environ | {"PYTHONPATH": str(x)}, **pipes)
        for x in checkouts
    ]

    def stretch(process: Any) -> float:
        print(file=process.stdin, flush=True)
        return float(process.stdout.readline())

    _, *rounds = ([stretch(each) for each in processes] for _ in range(turns + 1))
    for each in processes:
        each.communicate()
    return [sum(seconds) for seconds in zip(*rounds, strict=True)]


def release_files(scratch: Path) -> Path:
    """Its files, from the history of this clone."""
    output_of("git", "archive", "--output", scratch / "release.tar", RELEASE, cwd=ROOT)
    (scratch / "release").mkdir()
    output_of("tar", "-xf", scratch / "release.tar", "-C", scratch / "release")
    return scratch / "release"


def by_turns(repeats: int, *contenders: Callable[[], Result]) -> list[Result]:
    """Medians. Taking turns spreads the machine's drift evenly."""
    rounds = [[contender() for contender in contenders] for _ in range(repeats)]
    return [
        {key: median(each[key] for each in results) for key in results[0]}
        for results in zip(*rounds, strict=True)
    ]


class Table:
    def __init__(self) -> None:
        self.misses = 0
        print("| Work | Measured | Value | Target | |\n|---|---|---|---|---|")

    def add(
        self, work: str, measured: str, value: float, low: float = -math.inf, high: float = math.inf
    ) -> None:
        bounds = (("at least", low), ("at most", high))
        target = ", ".join(f"{words} {bound:g}" for words, bound in bounds if math.isfinite(bound))
        is_met = low <= value <= high
        self.misses += not is_met
        verdict = ("met" if is_met else "MISSED") if target else ""
        print(f"| {work} | {measured} | {value:.3g} | {target} | {verdict} |", flush=True)
