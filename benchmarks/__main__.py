"""Prints speed and memory against their targets, and ends with status 1 if one is missed."""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks import speed
from benchmarks.measuring import Table, release_files
from benchmarks.memory import memory

PARTS = (
    "release",
    "peers",
    "other-labs",
    "delays",
    "parallel",
    "access",
    "loop",
    "scaling",
    "wiring",
    "memory",
    "survey",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", choices=PARTS, action="append")
    arguments = parser.parse_args()
    repeats, parts = arguments.repeats, arguments.only or PARTS
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        if "peers" in parts:
            speed.check_same_models(scratch)
        width, bare_step_ns = speed.bare_step(scratch, repeats)
        print(f"The processor's vectors have {width} bits.\n")
        table = Table()
        work = {
            "release": lambda: speed.against_the_release(table, release_files(scratch), repeats),
            "peers": lambda: speed.against_peers(table, scratch, repeats, bare_step_ns),
            "other-labs": lambda: speed.other_labs(table, scratch, repeats),
            "delays": lambda: speed.with_delays(table, repeats),
            "parallel": lambda: speed.in_parallel(table, repeats),
            "access": lambda: speed.bulk_access(table, repeats),
            "loop": lambda: speed.closed_loop(table),
            "scaling": lambda: speed.scaling(table, repeats),
            "wiring": lambda: speed.wiring(table),
            "survey": lambda: speed.survey(table),
            "memory": lambda: memory(table, scratch),
        }
        for part in parts:
            work[part]()
    sys.exit(f"\nTargets missed: {table.misses}." if table.misses else 0)


if __name__ == "__main__":
    main()
