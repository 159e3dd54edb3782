"""The paper's model beside that of Yang and La Camera: cues, recalls, lifetime and damage.

Each has 800 E and 200 inhibitory neurons, is shown ten stimuli 300 times in all, and rests for
30 minutes. Forks of that run are then cued, damaged, or left alone.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas
from study_helpers import runs_of, save_with_figure

import pynn_net
from pynn_net import analysis

Phase = dict[str, Any]
Row = dict[str, Any]


class Model(NamedTuple):
    experiment: str
    settings: dict[str, Any]
    drive: str | float  # of its training, which the cues use too


MODELS = {
    "Bergoin": Model(
        "ten-memories",
        {
            "phases.1.epochs": 300,
            "phases.2.duration": "30min",
            "record.snapshots": ["305s", "905s", "1505s"],
        },
        "50Hz",
    ),
    "Yang": Model("yang-la-camera", {}, 0.5),
}
CUE_SIZES = (0.1, 0.25, 0.5)
HALF_OF_E_TO_E_TO_ZERO = {"kind": "damage", "blocks": ["E->E"], "fraction": 0.5, "value": 0}
SAMPLE = 300_000  # ms of rest before a snapshot, in which recalls are counted


def forked(run: pynn_net.Run, name: str, phases: list[Phase], **tables: Any) -> pynn_net.Run:
    out = run.folder.parent.parent / f"{name}-{run.seed}"
    (fork,) = runs_of({"phases": phases, **tables}, out, fork=run.folder)
    return fork


def cues(model: Model) -> list[Phase]:
    """Each size of cue to each memory, while nothing learns."""
    cue = {"kind": "cue", "duration": "100ms", "pause": "2s", "drive": model.drive}
    return [
        {"kind": "plasticity", "on": False},
        {"kind": "rest", "duration": "2s"},
        *(cue | {"memory": x, "fraction": size} for size in CUE_SIZES for x in range(10)),
    ]


def completion(run: pynn_net.Run, label: str) -> Iterator[Row]:
    table = analysis.completion(run).rename(columns={"chance": "completion by chance"})
    measures = table[["completion", "intrusion", "completion by chance"]]
    for size, means in measures.groupby(np.repeat(CUE_SIZES, 10)).mean().iterrows():
        yield {"share that is cued": size, "network": label, "seed": run.seed, **means}


def course(run: pynn_net.Run, label: str, trained_at: float, since: float) -> Iterator[Row]:
    """A row for each snapshot from `since` on. Weights are shares of those after training."""

    def within(time: float) -> float:
        return analysis.block_means(run, ["E->E within"], run.snapshot_at(time))["E->E within"]

    lives = analysis.lifetime(run)
    for time in run.snapshot_times[run.snapshot_times >= since]:
        row = {
            "rest (min)": (time - trained_at) / 60_000,
            "network": label,
            "seed": run.seed,
            "weight within memories": within(time) / within(trained_at),
            "memories held": ((lives["formed"] <= time) & (time <= lives["last_held"])).sum(),
        }
        if time > since:
            start = max(since, time - SAMPLE)
            recalls = analysis.detect_recalls(run, start, time)
            shares = recalls.share[recalls.memory >= 0]
            row["recalls per minute"] = recalls.per_minute
            row["share of a memory in a recall"] = shares.mean() if len(shares) else np.nan
        yield row


def study(models: dict[str, Model], out: Path, seeds: int, later: int) -> list[pandas.DataFrame]:
    """`later` is the time in s for which the forks rest, with damage and without."""
    cued: list[Row] = []
    courses: list[Row] = []
    for name, model in models.items():
        options = {"seeds": seeds, "settings": model.settings | {"phases": cues(model)}}
        for run in runs_of(model.experiment, out / name / "untrained", **options):
            cued += completion(run, f"{name}, untrained")
        options = {"seeds": seeds, "settings": model.settings}
        for run in runs_of(model.experiment, out / name / "trained", **options):
            cued += completion(forked(run, "cued", cues(model)), name)
            trained_at, end = analysis.last_rest(run)
            rest = {"kind": "rest", "duration": f"{later}s"}
            record = {"snapshots": [f"{end / 1000 + later / 2}s"]}
            intact = forked(run, "intact", [rest], record=record)
            damaged = forked(run, "damaged", [HALF_OF_E_TO_E_TO_ZERO, rest], record=record)
            courses += course(intact, name, trained_at, since=trained_at)
            courses += course(damaged, f"{name}, damaged", trained_at, since=end)
    tables = {"cues": pandas.DataFrame(cued), "rest": pandas.DataFrame(courses)}
    for name, table in tables.items():
        save_with_figure(table, out / f"{name}.csv", out / f"{name}.png")
    return list(tables.values())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--out", type=Path, default=Path("runs/two-models"))
    arguments = parser.parse_args()
    for results in study(MODELS, arguments.out, arguments.seeds, later=600):
        keys = ["network", results.columns[0]]
        print(results.drop(columns="seed").groupby(keys).mean().to_string())
