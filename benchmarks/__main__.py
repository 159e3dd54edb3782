"""Runs this product, Brian2 and NEST's floor by turns, and prints medians, ratios and targets."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

import pynn_net
from benchmarks.brian2_standalone import Standalone
from benchmarks.workloads import experiment
from pynn_net.description.files import read_experiment

MPI_PYTHON = Path(__file__).parents[1] / ".venv-mpi/bin/python"


def measure(*arguments: Any, ranks: int = 0) -> dict[str, float]:
    python = [sys.executable]
    if ranks:
        python = [
            "mpirun",
            *["--allow-run-as-root"] * (os.geteuid() == 0),
            "-np",
            str(ranks),
            str(MPI_PYTHON),
        ]
    words = [*python, "-m", "benchmarks.workloads", *map(str, arguments)]
    result = subprocess.run(words, capture_output=True, text=True)
    if result.returncode:
        sys.exit(result.stderr)
    return json.loads(result.stdout.splitlines()[-1])


def by_turns(repeats: int, *contenders: Callable[[], dict[str, float]]) -> list[dict[str, float]]:
    """Medians. Taking turns spreads the machine's drift evenly."""
    rounds = [[contender() for contender in contenders] for _ in range(repeats)]
    return [
        {key: median(each[key] for each in results) for key in results[0]}
        for results in zip(*rounds, strict=True)
    ]


def report(work: str, measured: str, value: float, low: float = 0, high: float = np.inf) -> None:
    target = f"at least {low:g}" if low else f"at most {high:g}"
    verdict = "met" if low <= value <= high else "MISSED"
    print(f"| {work} | {measured} | {value:.3g} | {target} | {verdict} |", flush=True)


def check_same_model(scratch: Path) -> None:
    phases = [{"kind": "rest", "duration": "1s"}, {"kind": "training", "epochs": 3}]
    settings = {"model.noise_std": 0.0, "phases": phases}
    ours = pynn_net.run(
        "two-memories", scratch / "ours", settings=settings, figures=False, progress=False
    )
    theirs = Standalone(read_experiment("two-memories", settings), scratch / "same").spikes()
    np.testing.assert_array_equal(theirs, (ours.spike_times, ours.spike_neurons))
    print(f"Without noise, Brian2 standalone fires the same {len(ours.spike_times)} spikes.\n")


def against_brian2(
    scratch: Path, repeats: int, work: str, neurons: int, seconds: int, target: float
) -> None:
    standalone = Standalone(experiment(work, neurons, seconds), scratch / f"{work}{neurons}")
    ours, brian2, floor = by_turns(
        repeats,
        lambda: measure("product", work, neurons, seconds),
        lambda: {"seconds": standalone.seconds()},
        lambda: measure("floor", neurons, seconds),
    )
    times = (1000 * each["seconds"] / seconds for each in (ours, brian2, floor))
    rates = (count / neurons / seconds for count in (ours["spikes"], len(standalone.spikes()[0])))
    text = "ours {:.1f}, Brian2 {:.1f}, floor {:.1f} ms/s (at {:.2f} and {:.2f} Hz)".format(
        *times, *rates
    )
    report(
        f"{work}, N = {neurons}, over Brian2",
        text,
        ours["seconds"] / brian2["seconds"],
        high=target,
    )


def in_parallel(repeats: int) -> None:
    work = ("product", "training", 1000, 6)
    pairs = {"two threads": (lambda: measure(*work), lambda: measure(*work, 2))}
    if MPI_PYTHON.exists():
        pairs["two ranks"] = (lambda: measure(*work, ranks=1), lambda: measure(*work, ranks=2))
    else:
        print("| two ranks | not measured: run `make mpi` first | | | |")
    for name, contenders in pairs.items():
        one, two = (each["seconds"] for each in by_turns(repeats, *contenders))
        report(
            f"{name}, training, N = 1000, speed-up",
            f"{one:.2f} s against {two:.2f} s",
            one / two,
            low=1.6,
        )


def bulk_access(repeats: int) -> None:
    (ours,) = by_turns(repeats, lambda: measure("million_synapses", "ours"))
    stock = measure("million_synapses", "stock")  # once: it takes minutes
    for call in ("connect", "snapshot"):
        text = f"ours {ours[call]:.3f} s, stock PyNN {stock[call]:.1f} s"
        report(f"{call}, a million synapses, speed-up", text, stock[call] / ours[call], low=20)
    work = ("product", "rest", 1000, 100, 1)
    plain, recorded = by_turns(repeats, lambda: measure(*work), lambda: measure(*work, "10s"))
    text = f"{recorded['seconds']:.2f} s with them, {plain['seconds']:.2f} s without"
    report(
        "block means every 10 s, rest, N = 1000, % of the run",
        text,
        100 * recorded["means"] / recorded["seconds"],
        high=10,
    )


def scaling(repeats: int) -> None:
    sizes = (500, 5000)
    (small,) = by_turns(repeats, lambda: measure("product", "training", sizes[0], 2))
    large = measure("product", "training", sizes[1], 2)
    report(
        "peak memory, N = 5000, bytes a synapse",
        f"{large['bytes'] / 1e6:.0f} MB",
        large["bytes"] / (5000 * 4999),
        high=100,
    )
    costs = [
        1e9 * each["seconds"] / each["spikes"] / (2 * (size - 1))
        for each, size in zip((small, large), sizes, strict=True)
    ]
    report(
        "time per spike and synapse, N = 5000 over 500",
        "{1:.1f} ns against {0:.1f} ns".format(*costs),
        costs[1] / costs[0],
        high=2,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    repeats = parser.parse_args().repeats
    with tempfile.TemporaryDirectory() as name:
        check_same_model(Path(name))
        print("| Work | Measured | Value | Target | |\n|---|---|---|---|---|")
        against_brian2(Path(name), repeats, "rest", 100, 400, 0.7)
        against_brian2(Path(name), repeats, "rest", 1000, 60, 0.5)
        against_brian2(Path(name), repeats, "training", 1000, 3, 0.5)
    in_parallel(repeats)
    bulk_access(repeats)
    scaling(repeats)


if __name__ == "__main__":
    main()
