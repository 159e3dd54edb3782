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
_BRIEFLY_THROUGH_AN_INPUT = _BRIEFLY.replace("}", ', drive="8kHz", through="onto_E"}')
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


def _chance(projection: str, probability: float) -> list[Any]:
    return ["--set", f"projections.{projection}.probability={probability}"]


def memory(table: Table, scratch: Path) -> None:
    found = []
    paper = ("two-memories", "--set", _BRIEFLY, "--neurons")
    vogels = ("vogels", "--set", "phases.0.duration=0s", "--rest", "1ms", "--neurons", 20_000)
    assemblies = ("litwin-kumar-doiron", "--set", _BRIEFLY_THROUGH_AN_INPUT, "--neurons", 10_000)
    for title, words, smaller, larger, target in (
        ("synapse, all to all", paper, [3000], [6000], 12),
        ("synapse, a tenth of all", paper, [10_000, *_A_TENTH], [20_000, *_A_TENTH], 16),
        ("static synapse", vogels, _chance("E->all", 0.02), _chance("E->all", 0.1), 16),
        ("synapse with Clopath's rule", assemblies, _chance("E->E", 0.1), _chance("E->E", 0.4), 16),
    ):
        small, large = (footprint(scratch, *words, *x, "--no-figures") for x in (smaller, larger))
        text = "{:.0f} and {:.0f} MB".format(*(each.measured / 1e6 for each in (small, large)))
        slope = (large.measured - small.measured) / (large.synapses - small.synapses)
        table.add(f"bytes for each further {title}", f"{text}, in `{words[0]}`", slope, high=target)
        found += [small, large]
    found.append(footprint(scratch, "large-network", "--set", "phases.1.epochs=2", "--threads", 2))
    title = "`large-network`, cut to two epochs, peak GB"
    table.add(title, "with figures, on two threads", found[-1].measured / 1e9, high=6)
    errors = [100 * (each.predicted / each.measured - 1) for each in found]
    text = ", ".join(f"{error:+.0f}" for error in errors) + " % for those nine"
    table.add("`--dry-run`, largest error in %", text, max(map(abs, errors)), high=15)
