"""This product, Brian2, the first release and the floors, by turns."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import pynn_net
from benchmarks.brian2_standalone import Standalone
from benchmarks.measuring import MPI_PYTHON, Table, by_turns, measure, output_of
from benchmarks.workloads import options
from pynn_net.api import describe
from pynn_net.circuit.paper import Parameters
from pynn_net.description.parameters import Model

EXAMPLES = ("triplet-rule", "adapting-neuron")


def check_same_models(scratch: Path) -> None:
    phases = [{"kind": "rest", "duration": "1s"}, {"kind": "training", "epochs": 3}]
    settings = {"model.noise_std": 0.0, "phases": phases}
    for name in ("two-memories", *EXAMPLES):
        ours = pynn_net.run(name, scratch / name, settings=settings, figures=False, progress=False)
        theirs = Standalone(ours.experiment, scratch / f"{name}-brian2").spikes()
        np.testing.assert_array_equal(theirs, (ours.spike_times, ours.spike_neurons))
    print("Without noise, Brian2 standalone fires our spikes, also in the two examples.")


def bare_step(scratch: Path, repeats: int) -> tuple[int, float]:
    """The processor's vector width in bits, and the ns of one excitatory weight update."""
    pynn_net.get_simulator("nest")
    from pynn_net.backends.nest import build
    from pynn_net.backends.nest.compiler import Compiler

    rule = Parameters.of_the_default_files().rule_from(0, Model())
    source = build.built([rule.definition]).models[rule.definition].with_suffix(".cpp")
    command = [word for word in Compiler.find().command if word != "-shared"]
    program, main = scratch / "bare_step", Path(__file__).with_name("bare_step.cpp")
    output_of(*command, "-O3", f'-DRULE_SOURCE="{source}"', main, "-o", program)
    runs = [output_of(program, *map(float, rule.values.values())).split() for _ in range(repeats)]
    return int(runs[0][0]), float(np.median([float(time) for _, time in runs]))


def against_peers(
    table: Table, scratch: Path, release: Path, repeats: int, bare_step_ns: float
) -> None:
    for work, neurons, seconds, over_brian2, over_release in (
        ("rest", 100, 400, 0.4, np.inf),
        ("rest", 1000, 60, 0.3, np.inf),
        ("training", 1000, 3, 0.125, 0.5),
        ("triplet-rule", 1000, 3, 0.5, None),
        ("adapting-neuron", 1000, 3, np.inf, None),
    ):
        title = f"{work}{', training' * (work in EXAMPLES)}, N = {neurons}"
        job = ("product", work, neurons, seconds)
        standalone = Standalone(describe(**options(*job[1:])), scratch / f"{work}{neurons}")
        contenders = {
            "ours": lambda job=job: measure(*job),
            "Brian2": lambda peer=standalone: {"seconds": peer.seconds()},
        }
        if over_release:
            contenders["2b94e4e"] = lambda job=job: measure(*job, checkout=release)
        if work == "rest":
            contenders["NEST's floor"] = lambda job=job: measure("floor", *job[2:])
        results = dict(zip(contenders, by_turns(repeats, *contenders.values()), strict=True))
        times = {name: 1000 * each["seconds"] / seconds for name, each in results.items()}
        spikes = results["ours"]["spikes"], len(standalone.spikes()[0])
        text = ", ".join(f"{name} {time:.1f}" for name, time in times.items())
        text += " ms/s (at {:.2f} and {:.2f} Hz)".format(*(x / neurons / seconds for x in spikes))
        table.add(f"{title}, over Brian2", text, times["ours"] / times["Brian2"], high=over_brian2)
        if over_release:
            table.add(
                f"{title}, over 2b94e4e", "", times["ours"] / times["2b94e4e"], high=over_release
            )
        if work == "training":
            cost = _ns_per_update(results["ours"], neurons)
            text = f"{cost:.1f} ns an update, against {bare_step_ns:.1f} ns"
            table.add(f"{title}, over the bare weight step", text, cost / bare_step_ns)


def _ns_per_update(result: dict[str, float], neurons: int) -> float:
    return 1e9 * result["seconds"] / result["spikes"] / (2 * (neurons - 1))


def in_parallel(table: Table, repeats: int) -> None:
    work = ("product", "training", 1000, 12)
    pairs = {"two threads": (lambda: measure(*work), lambda: measure(*work, 2))}
    if MPI_PYTHON.exists():
        pairs["two ranks"] = (lambda: measure(*work, ranks=1), lambda: measure(*work, ranks=2))
    else:
        print("| two ranks | not measured: run `make mpi` first | | | |")
    for name, contenders in pairs.items():
        one, two = (each["seconds"] for each in by_turns(repeats, *contenders))
        text = f"{one:.2f} s against {two:.2f} s"
        table.add(f"{name}, training, N = 1000, speed-up", text, one / two, low=1.7)

    def side_by_side() -> dict[str, float]:
        with ThreadPoolExecutor(2) as pool:
            return max(pool.map(lambda _: measure(*work), range(2)), key=lambda x: x["seconds"])

    one, both = (x["seconds"] for x in by_turns(repeats, lambda: measure(*work), side_by_side))
    text = f"{one:.2f} s for one, {both:.2f} s for both"
    table.add("two separate runs at once, the most that this machine allows", text, 2 * one / both)


def bulk_access(table: Table, repeats: int) -> None:
    (ours,) = by_turns(repeats, lambda: measure("million_synapses", "ours"))
    stock = measure("million_synapses", "stock")  # once: it takes minutes
    for call in ("connect", "snapshot"):
        text = f"ours {ours[call]:.3f} s, stock PyNN {stock[call]:.1f} s"
        table.add(f"{call}, a million synapses, speed-up", text, stock[call] / ours[call], low=20)
    work = ("product", "rest", 1000, 100, 1)
    plain, recorded = by_turns(repeats, lambda: measure(*work), lambda: measure(*work, "10s"))
    table.add(
        "block means every 10 s, rest, N = 1000, % of the run",
        f"{recorded['seconds']:.2f} s with them, {plain['seconds']:.2f} s without",
        100 * recorded["means"] / recorded["seconds"],
        high=10,
    )


def scaling(table: Table, repeats: int) -> None:
    (small,) = by_turns(repeats, lambda: measure("product", "training", 500, 2))
    costs = (
        _ns_per_update(measure("product", "training", 5000, 2), 5000),
        _ns_per_update(small, 500),
    )
    text = "{:.1f} ns against {:.1f} ns".format(*costs)
    table.add("time per update, N = 5000 over 500", text, costs[0] / costs[1], high=2)
