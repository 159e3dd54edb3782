"""The peak memory of whole commands, and what ``--dry-run`` says of it."""

import shutil
import sys
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.measuring import Table, output_of

_COMMAND = Path(sys.executable).with_name("pynn-net")
_PEAK_OF_CHILD = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)
_BRIEFLY = 'phases=[{kind="training", epochs=1, stimulus="200ms", pause="0ms"}]'
_A_TENTH = ("--set", "network.wiring=random", "--set", "network.probability=0.1")


class Footprint(NamedTuple):
    synapses: int
    predicted: float
    measured: float


def footprint(scratch: Path, *arguments: Any) -> Footprint:
    words = (_COMMAND, "run", *arguments, "--out", scratch / "memory")
    plan = {line[:16].strip(): line[17:] for line in output_of(*words, "--dry-run").splitlines()}
    number, unit = plan["memory per rank"].split()
    peak = 1024 * int(output_of(sys.executable, "-c", _PEAK_OF_CHILD, *words).split()[-1])
    shutil.rmtree(scratch / "memory")
    return Footprint(int(plan["synapses"]), float(number) * {"MB": 1e6, "GB": 1e9}[unit], peak)


def _chances(probability: float) -> tuple[str, str]:
    return "--set", f"projections.E->all.probability={probability}"


def memory(table: Table, scratch: Path) -> None:
    found = []
    for title, sizes, wiring, target in (
        ("all to all", (3000, 6000), (), 12),
        ("a tenth of the connections", (10_000, 20_000), _A_TENTH, 16),
    ):
        options = ("--set", _BRIEFLY, *wiring, "--no-figures")
        small, large = (footprint(scratch, "two-memories", "--neurons", x, *options) for x in sizes)
        text = "{:.0f} and {:.0f} MB".format(*(each.measured / 1e6 for each in (small, large)))
        text += " at N = {} and {}".format(*sizes)
        slope = (large.measured - small.measured) / (large.synapses - small.synapses)
        table.add(f"bytes for each further synapse, {title}", text, slope, high=target)
        found += [small, large]
    options = ("--set", "phases.0.duration=0s", "--rest", "1ms", "--no-figures")
    small, large = (
        footprint(scratch, "vogels", "--neurons", 20_000, *_chances(x), *options)
        for x in (0.02, 0.1)
    )
    text = "{:.0f} and {:.0f} MB".format(*(each.measured / 1e6 for each in (small, large)))
    slope = (large.measured - small.measured) / (large.synapses - small.synapses)
    table.add(
        "bytes for each further static synapse",
        f"{text}, in `vogels` at N = 20,000",
        slope,
        high=16,
    )
    found += [small, large]
    found.append(footprint(scratch, "large-network", "--set", "phases.1.epochs=2", "--threads", 2))
    title = "`large-network`, cut to two epochs, peak GB"
    table.add(title, "with figures, on two threads", found[-1].measured / 1e9, high=6)
    errors = [100 * (each.predicted / each.measured - 1) for each in found]
    text = ", ".join(f"{error:+.0f}" for error in errors) + " % for those seven"
    table.add("`--dry-run`, largest error in %", text, max(map(abs, errors)), high=15)
