"""Do local stimuli make a map on a ring, and does it last? Runs ring-map.toml and two controls."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas
from study_helpers import runs_of, save_with_figure

import pynn_net
from pynn_net import analysis

STIMULI: dict[str, dict[str, Any]] = {
    "local": {},
    "scattered": {"memories": {"count": 10, "coding_level": 0.2}},  # as large, but anywhere
    "none": {"phases.0": {"kind": "rest", "duration": "200s"}},
}
NEAR, FAR = 0.1, 0.2  # of the ring's length; no stimulus spans more than FAR
SAMPLE, BIN = 100_000, 100  # ms


def over_time(run: pynn_net.Run) -> Iterator[dict[str, float]]:
    """For each snapshot: the E to E weights, and how far E neurons fire together at rest."""
    neurons = run.populations["E"]
    places = run.positions[neurons, 0]
    apart = np.abs(places[:, None] - places)
    apart = np.minimum(apart, 1 - apart)
    near, far = (apart > 0) & (apart < NEAR), apart > FAR
    rest_start, _ = analysis.last_rest(run)
    for time, all_weights in zip(run.snapshot_times, run.weights, strict=True):
        weights = all_weights[np.ix_(neurons, neurons)]
        row = {
            "time (min)": time / 60_000,
            "weight between near neurons": np.nanmean(weights[near]),
            "weight between far neurons": np.nanmean(weights[far]),
        }
        if time >= rest_start:
            together = correlations(run, neurons, max(rest_start, time - SAMPLE))
            row["correlation, near less far"] = np.nanmean(together[near]) - np.nanmean(
                together[far]
            )
        yield row


def correlations(run: pynn_net.Run, neurons: np.ndarray, start: float) -> np.ndarray:
    """Of the spike counts of each pair of neurons; NaN for a neuron that does not fire."""
    each_alone = np.eye(len(run.kinds), dtype=bool)[neurons]
    _, rates = analysis.population_rates(run, each_alone, BIN, start, start + SAMPLE)
    with np.errstate(invalid="ignore"):
        return np.corrcoef(rates.T)


def study(out: Path, seeds: int, settings: dict[str, Any]) -> pandas.DataFrame:
    rows = []
    for stimuli, changes in STIMULI.items():
        for run in runs_of("ring-map", out / stimuli, seeds=seeds, settings=settings | changes):
            for row in over_time(run):
                rows.append({"time (min)": None, "stimuli": stimuli, "seed": run.seed} | row)
    table = pandas.DataFrame(rows)
    save_with_figure(table, out / "over-time.csv", out / "ring-map.png")
    return table


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--out", type=Path, default=Path("runs/ring-map"))
    arguments = parser.parse_args()
    results = study(arguments.out, arguments.seeds, {})
    print(results.drop(columns="seed").groupby(["stimuli", "time (min)"]).mean().to_string())
