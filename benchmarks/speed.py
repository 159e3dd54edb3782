"""This product, Brian2, the last release and the bare arithmetic, by turns."""

import functools
import shutil
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import pynn_net
from benchmarks import brian2_other_labs
from benchmarks.brian2_standalone import Standalone
from benchmarks.measuring import (
    MPI_PYTHON,
    RELEASE,
    ROOT,
    Result,
    Table,
    by_turns,
    in_short_turns,
    measure,
    output_of,
)
from benchmarks.workloads import options
from pynn_net.api import describe
from pynn_net.circuit.paper import default_rule
from pynn_net.schema.parameters import Model

EXAMPLES = ("triplet-rule", "adapting-neuron")

Spikes = tuple[np.ndarray, np.ndarray]  # times and neurons


def check_same_models(scratch: Path) -> None:
    phases = [{"kind": "rest", "duration": "1s"}, {"kind": "training", "epochs": 3}]
    settings = {"model.noise_std": 0.0, "phases": phases}
    for name in ("two-memories", *EXAMPLES):
        ours = pynn_net.run(name, scratch / name, settings=settings, figures=False, progress=False)
        theirs = Standalone(ours.experiment, scratch / f"{name}-brian2").spikes
        np.testing.assert_array_equal(theirs, (ours.spike_times, ours.spike_neurons))
    print("Without noise, Brian2 standalone fires our spikes, also in the two examples.")


def bare_step(scratch: Path, repeats: int) -> tuple[int, float]:
    """The processor's vector width in bits, and the ns of one excitatory weight update."""
    pynn_net.get_simulator("nest")
    from pynn_net.backends.nest import build
    from pynn_net.backends.nest.compiler import Compiler

    rule = default_rule(0, Model())
    source = build.built([rule.definition]).models[rule.definition].with_suffix(".cpp")
    command = [word for word in Compiler.find().command if word != "-shared"]
    program, main = scratch / "bare_step", Path(__file__).with_name("bare_step.cpp")
    output_of(*command, "-O3", f'-DRULE_SOURCE="{source}"', main, "-o", program)
    runs = [output_of(program, *map(float, rule.values.values())).split() for _ in range(repeats)]
    return int(runs[0][0]), float(np.median([float(ns) for _, ns in runs]))


def against_the_release(table: Table, release: Path, repeats: int) -> None:
    for work, neurons, ms, target in (
        ("rest", 100, 20_000, 1.05),
        ("rest", 1000, 4000, 1.05),
        ("training", 1000, 200, 1.05),
        ("inputs", 10_000, 20, 0.2),
    ):
        ours, released = in_short_turns([ROOT, release], work, neurons, ms)
        text = f"{ours:.2f} s against {released:.2f} s"
        table.add(f"{work}, N = {neurons}, over {RELEASE}", text, ours / released, high=target)
    demos = [functools.partial(_demo, each, release.parent / "demo") for each in (ROOT, release)]
    by_turns(1, *demos)  # which fills the caches
    ours, released = (each["seconds"] for each in by_turns(repeats, *demos))
    text = f"{ours:.2f} s against {released:.2f} s"
    table.add(f"the demo's whole command, over {RELEASE}", text, ours / released, high=0.6)


def _demo(checkout: Path, out: Path) -> Result:
    shutil.rmtree(out, ignore_errors=True)
    words = ("-m", "pynn_net", "run", "two-memories", "--no-figures", "--out", out)
    started = time.perf_counter()
    output_of(sys.executable, *words, cwd=checkout)
    return {"seconds": time.perf_counter() - started}


def against_peers(table: Table, scratch: Path, repeats: int, bare_step_ns: float) -> None:
    for work, neurons, seconds, over_brian2 in (
        ("rest", 100, 400, 0.15),
        ("rest", 1000, 60, 0.13),
        ("training", 1000, 3, 0.06),
        ("triplet-rule", 1000, 3, 0.5),
        ("adapting-neuron", 1000, 3, np.inf),
    ):
        title = f"{work}{', training' * (work in EXAMPLES)}, N = {neurons}"
        job = ("product", work, neurons, seconds)
        standalone = Standalone(describe(**options(*job[1:])), scratch / f"{work}{neurons}")
        contenders = {
            "ours": lambda job=job: measure(*job),
            "Brian2": lambda peer=standalone: {"seconds": peer.seconds()},
        }
        results = dict(zip(contenders, by_turns(repeats, *contenders.values()), strict=True))
        times = {name: 1000 * each["seconds"] / seconds for name, each in results.items()}
        spikes = results["ours"]["spikes"], len(standalone.spikes[0])
        text = ", ".join(f"{name} {ms:.1f}" for name, ms in times.items())
        text += " ms/s (at {:.2f} and {:.2f} Hz)".format(*(x / neurons / seconds for x in spikes))
        table.add(f"{title}, over Brian2", text, times["ours"] / times["Brian2"], high=over_brian2)
        if work == "training":
            cost = _ns_per_update(results["ours"], neurons)
            text = f"{cost:.1f} ns an update, against {bare_step_ns:.1f} ns"
            table.add(f"{title}, over the bare weight step", text, cost / bare_step_ns)


def _ns_per_update(result: dict[str, float], neurons: int) -> float:
    return 1e9 * result["seconds"] / result["spikes"] / (2 * (neurons - 1))


def other_labs(table: Table, scratch: Path, repeats: int) -> None:
    labs = brian2_other_labs
    for title, work, neurons, seconds, network, target in (
        ("Brunel with STDP", "brunel", 10_000, 1, labs.Brunel, 0.4),
        ("Vogels", "vogels", 10_000, 10, labs.Vogels, 0.5),
        ("Yang and La Camera, untrained", "untrained", 1000, 20, labs.YangLaCamera, 0.27),
        ("Yang and La Camera, learning", "learning", 1000, 20, labs.YangLaCamera, 0.27),
        ("Litwin-Kumar and Doiron", "assemblies", 5000, 12, labs.LitwinKumarDoiron, 0.4),
        ("`aeif_cond_exp`, N = 4000", "adex", 4000, 4, labs.AdEx, 0.22),
    ):
        given = options(work, neurons, seconds)
        run = pynn_net.run(out=scratch / work, figures=False, progress=False, **given)
        peer = network(run.experiment, scratch / f"{work}-brian2")
        agreement = _agreement((run.spike_times, run.spike_neurons), peer, neurons, seconds)
        ours, theirs = by_turns(
            repeats,
            lambda job=(work, neurons, seconds): measure("product", *job),
            lambda peer=peer: {"seconds": peer.seconds()},
        )
        times = [1000 * each["seconds"] / seconds for each in (ours, theirs)]
        text = "ours {:.1f}, Brian2 {:.1f} ms/s; ".format(*times) + agreement
        table.add(f"{title}, over Brian2", text, times[0] / times[1], high=target)


def _agreement(ours: Spikes, peer: Any, neurons: int, seconds: int) -> str:
    """These networks are chaotic, so the two must fire the same spikes at first, and then agree in
    their rate. That is taken from the last fifth: Vogels' network jumps from 6 to 10 Hz within
    its first seconds, at a moment that the smallest change moves."""
    theirs = peer.spikes
    count = min(len(ours[0]), len(theirs[0]))
    are_same = (ours[0][:count] == theirs[0][:count]) & (ours[1][:count] == theirs[1][:count])
    same = int(np.cumprod(are_same).sum())
    rates = [len(times) / neurons / seconds for times, _ in (ours, theirs)]
    late = [5 * np.sum(times > 800 * seconds) / neurons / seconds for times, _ in (ours, theirs)]
    text = "the first {} spikes are the same; {:.2f} and {:.2f} Hz".format(same, *rates)
    if same < 100 * peer.HAS_OUR_INPUT or abs(late[0] / late[1] - 1) > 0.1:
        sys.exit(f"Brian2 does not run the same model: {text}, and at the end {late} Hz.")
    return text


def with_delays(table: Table, repeats: int) -> None:
    jobs = [("product", work, 1000, 6) for work in ("delays", "training")]
    delayed, plain = by_turns(repeats, *(lambda job=job: measure(*job) for job in jobs))
    text = "{:.2f} s against {:.2f} s".format(delayed["seconds"], plain["seconds"])
    share = delayed["spikes"] / plain["spikes"]  # delays lower the driven rate
    text += f", with {share:.2f} of the spikes"
    title = "training, N = 1000, with delays of 1 to 8 ms, over none"
    table.add(title, text, delayed["seconds"] / plain["seconds"], high=2)
    table.add("the same for each spike", "", delayed["seconds"] / plain["seconds"] / share, high=2)


def in_parallel(table: Table, repeats: int) -> None:
    """Against two separate runs at once, since a machine's cores may slow each other down."""
    for title, work in (
        ("training, N = 1000", ("product", "training", 1000, 12)),
        ("Vogels", ("product", "vogels", 10_000, 20)),
    ):
        _on_two_cores(table, repeats, f"two threads, {title}", work, 0)
        if MPI_PYTHON.exists():
            _on_two_cores(table, repeats, f"two ranks, {title}", work, 1)
        else:
            print("| two ranks | not measured: run `make mpi` first | | | |")


def _on_two_cores(
    table: Table, repeats: int, title: str, work: tuple[Any, ...], ranks: int
) -> None:
    def side_by_side() -> Result:
        with ThreadPoolExecutor(2) as pool:
            both = pool.map(lambda _: measure(*work, ranks=ranks), range(2))
            return max(both, key=lambda x: x["seconds"])

    def shared_out() -> Result:
        return measure(*work, ranks=2) if ranks else measure(*work, 2)

    contenders = (lambda: measure(*work, ranks=ranks), shared_out, side_by_side)
    one, two, both = (each["seconds"] for each in by_turns(repeats, *contenders))
    text = f"speed-up {one / two:.2f}, and {2 * one / both:.2f} for two separate runs"
    table.add(f"{title}, over separate runs", text, both / (2 * two), low=0.85)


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


def closed_loop(table: Table) -> None:
    result = measure("closed_loop", 200)
    text = "{:.0f} ms at first, {:.0f} ms after 200".format(*(1000 * x for x in result.values()))
    table.add("a round of a closed loop, N = 100, in s", text, result["late"])


def scaling(table: Table, repeats: int) -> None:
    (small,) = by_turns(repeats, lambda: measure("product", "training", 500, 2))
    costs = (
        _ns_per_update(measure("product", "training", 5000, 2), 5000),
        _ns_per_update(small, 500),
    )
    text = "{:.1f} ns against {:.1f} ns".format(*costs)
    table.add("time per update, N = 5000 over 500", text, costs[0] / costs[1], high=2)


def wiring(table: Table) -> None:
    for name in ("FixedProbability", "FixedNumberPre", "FixedNumberPost", "FixedTotalNumber"):
        result = measure("sparse_wiring", name)
        text = "{synapses} in {seconds:.2f} s".format(**result)
        pace = result["synapses"] / result["seconds"] / 1e6
        table.add(f"`{name}Connector`, millions of synapses a second", text, pace, low=1)
    result = measure("microcircuit")
    text = f"{result['synapses']} synapses"
    table.add("building the microcircuit, in s", text, result["seconds"], high=300)
    table.add("the same, peak GB", "", result["bytes"] / 1e9, high=6)


def survey(table: Table) -> None:
    """A job that is ten times as large may take fifteen times as long, or else half a second."""
    usual = measure(1000, 10, module="survey")
    for what, size in (("cells", (10_000, 10)), ("time", (1000, 100))):
        for name, seconds in measure(*size, module="survey").items():
            text = f"{seconds:.3f} s against {usual[name]:.3f} s"
            limit = 15 if seconds > 0.5 else np.inf
            table.add(f"`{name}`, at ten times the {what}", text, seconds / usual[name], high=limit)
