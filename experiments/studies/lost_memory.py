"""Does a memory die in Fig. 3C for lack of A neurons of its own?

Each run of damage-all-but-ee that loses a memory is forked after its first hour. One fork gives
every memory its A neurons back, and a control does the same with the H neurons. These runs were
picked for their bad end, so a second control changes nothing but the noise.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas
from study_helpers import runs_of, save_with_figure

import pynn_net
from pynn_net import analysis

EXPERIMENT = "damage-all-but-ee"
# The blocks that are 1 in perfect modules, and those that are 0.
REPAIRS = {
    "A restored": [["E->A within", "A->E between"], ["E->A between", "A->E within"]],
    "H restored": [["E->H within", "H->E within"], ["E->H between", "H->E between"]],
}
HOUR = 3_600_000  # ms
NEW_SEEDS_FROM = 1000


def forks_of(whole: pynn_net.Run, at: float, out: Path) -> dict[str, pynn_net.Run]:
    """The same run with each repair at a time in ms, and with new noise from then on."""
    # A fork goes on from the end of a run, so the beginning is run again.
    shortened = {"phases.0.duration": f"{at}ms", "record.snapshots": [], "claims": []}
    (parent,) = runs_of(EXPERIMENT, out / "before", seeds=[whole.seed], settings=shortened)
    rest = {"kind": "rest", "duration": f"{whole.duration - at}ms"}
    record = {"snapshots": [f"{time}ms" for time in whole.snapshot_times[:-1] if time > at]}
    repairs = {
        "phases": [
            {"kind": "damage", "blocks": ["E->E"], "value": 1},  # the sweep replaces both blocks
            {"kind": "damage", "blocks": ["E->E"], "value": 0},
            rest,
        ],
        "record": record,
        "sweep": [{"keys": ["phases.0.blocks", "phases.1.blocks"], "values": [*REPAIRS.values()]}],
    }
    repaired = runs_of(repairs, out / "forks", fork=parent.folder)
    (with_new_noise,) = runs_of(
        {"phases": [rest], "record": record},
        out / "new-noise",
        fork=parent.folder,
        seeds=[NEW_SEEDS_FROM + whole.seed],
    )
    return dict(zip(REPAIRS, repaired, strict=True)) | {"new noise": with_new_noise}


def course(run: pynn_net.Run, network: str, seed: int) -> Iterator[dict[str, Any]]:
    """For each snapshot: the E to E weights within the weaker memory and the stronger one."""
    blocks = [f"E of memory {memory}->E of memory {memory}" for memory in (0, 1)]
    for snapshot, time in enumerate(run.snapshot_times):
        weaker, stronger = sorted(analysis.block_means(run, blocks, snapshot).values())
        yield {
            "time (h)": time / HOUR,
            "network": network,
            "seed": seed,
            "E to E in the weaker memory": weaker,
            "E to E in the stronger memory": stronger,
        }


def study(out: Path, seeds: int) -> pandas.DataFrame:
    rows: list[dict[str, Any]] = []
    for whole in runs_of(EXPERIMENT, out / "untouched", seeds=seeds):
        if analysis.lifetime(whole)["outlasted"].all():
            continue
        forks = forks_of(whole, HOUR, out / f"seed={whole.seed}")
        for network, run in ({"untouched": whole} | forks).items():
            rows += course(run, network, whole.seed)
    table = pandas.DataFrame(rows)
    if rows:
        save_with_figure(table, out / "over-time.csv", out / "lost-memory.png")
    return table


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--out", type=Path, default=Path("runs/lost-memory"))
    arguments = parser.parse_args()
    results = study(arguments.out, arguments.seeds)
    if results.empty:  # which is a result, and no error
        print("No run has lost a memory. Try more --seeds.")
    else:
        print(results[results["time (h)"] == 24].to_string(index=False))
