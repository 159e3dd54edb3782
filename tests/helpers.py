"""What many tests share."""

import contextlib
import importlib.metadata
import io
import itertools
import os
import subprocess
import sys
import sysconfig
import tarfile
import time
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import pynn_net
from pynn_net.circuit.neurons import first_state
from pynn_net.equations.reading import Source, define
from pynn_net.exchange.files import by_projection
from pynn_net.experiment.validation import validate
from pynn_net.reproduction.judging import read_claims, value_of
from pynn_net.simulation.start import first_network
from pynn_net.store.checkpoint import LongList
from pynn_net.store.writer import RunWriter
from tests import reference

ROOT = Path(__file__).parents[1]
COMMAND = str(Path(sys.executable).with_name("pynn-net"))
PUBLISHED = Path(os.environ.get("PYNN_NET_PUBLISHED", ROOT.parent / "shared/published"))

needs_published = pytest.mark.skipif(
    not PUBLISHED.is_dir() and "PYNN_NET_PUBLISHED" not in os.environ,
    reason="the authors' runs are not here; set PYNN_NET_PUBLISHED",
)


def needed_in_ci(is_there, reason):
    """Without it the test is skipped, unless it is told to fail instead, as it is in CI."""
    return pytest.mark.skipif(
        not is_there and not os.environ.get("PYNN_NET_REQUIRE_MPI"), reason=reason
    )


MPI_BIN = ROOT / ".venv-mpi/bin"
needs_mpi = needed_in_ci((MPI_BIN / "pynn-net").exists(), "run `make mpi` first")
MPI_ENVIRONMENT = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMP_WAIT_POLICY": "passive",  # tests share their cores, where busy waiting would crawl
}


def seeds(quick, slow, long):
    """From 1, with the last seed that each kind of test takes."""
    marks = [()] * quick + [pytest.mark.slow] * (slow - quick) + [pytest.mark.long] * (long - slow)
    return [pytest.param(seed, marks=mark) for seed, mark in enumerate(marks, 1)]


def mpirun(ranks, program=MPI_BIN / "pynn-net"):
    return "mpirun", "-np", ranks, program


def python_without_the_checkout(*more_paths):
    """A command and an environment that see the installed libraries, but not this package."""
    paths = [*map(str, more_paths), sysconfig.get_path("purelib")]
    return (sys.executable, "-S"), os.environ | {"PYTHONPATH": os.pathsep.join(paths)}


def peak_memory(*arguments):
    """The most bytes that the command held at once."""
    script = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    result = command(COMMAND, *arguments, program=(sys.executable, "-c", script))
    return 1024 * int(result.stdout.split()[-1])


def edited(model, *replacements):
    """The text of a shipped or example model, with (old, new) replacements."""
    (path,) = (
        x
        for folder in ("models", "experiments/examples")
        for x in (ROOT / folder).glob(f"{model}.nestml")
    )
    text = path.read_text()
    for old, new in replacements:
        assert old in text, old
        text = text.replace(old, new, 1)
    return text


def small_neuron(parameters, state, equations="", ports="", update="integrate_odes()"):
    """The text of a neuron that never fires. Semicolons separate the lines of a block."""
    blocks = {"parameters": parameters, "state": state, "equations": equations}
    blocks |= {"input": ports or "spikes <- spike", "output": "spike", "update": update}
    text = "model small:\n"
    for name, lines in blocks.items():
        if lines:
            text += f"    {name}:\n" + "".join(f"        {x.strip()}\n" for x in lines.split(";"))
    return text + "        if t < 0 ms:\n            emit_spike()\n"


def read_all(texts):
    """Has NESTML, which takes seconds to start, parse them in one go, mistakes and all."""
    with contextlib.suppress(pynn_net.PynnNetError):
        define(Source(text, "any", is_stored=True) for text in texts)


def library_model(name):
    """The path of a model that NESTML installs."""
    (file,) = (
        each for each in importlib.metadata.files("nestml") if each.match(f"models/*/{name}.nestml")
    )
    return Path(file.locate()).resolve()


def quiet(sim, size=1, **parameters):
    """Cells that sit exactly at their resting point, v = -1."""
    cell_type = sim.QIF(**{"eta": -1.0, "noise_std": 0.0} | parameters)
    return sim.Population(size, cell_type, initial_values={"v": -1.0})


def signal(cells, name="v", segment=0, **options):
    return cells.get_data(**options).segments[segment].filter(name=name)[0]


def trains(cells, segment=-1):
    return [train.magnitude.tolist() for train in cells.get_data().segments[segment].spiketrains]


def rest(duration):
    return {"kind": "rest", "duration": duration}


def training(epochs, **more):
    return {"kind": "training", "epochs": epochs, **more}


SHORT = [rest("1s"), training(3, order="alternating"), rest("1s")]


def write_experiment(path, phases=SHORT, **tables):
    path.write_text(tomli_w.dumps({"phases": phases, **tables}))
    return path


def run(experiment, out, **options):
    return pynn_net.run(experiment, out, figures=False, progress=False, **options)


def run_tables(out, phases=SHORT, options=None, **tables):
    path = write_experiment(out.with_name(f"{out.name}.toml"), phases, **tables)
    return run(path, out, **options or {})


def command(*arguments, status=0, program=(COMMAND,), **options):
    result = subprocess.run(
        [*map(str, program), *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=900,
        **options,
    )
    assert "Traceback" not in result.stderr, result.stderr
    assert result.returncode == status, result.stdout + result.stderr
    return result


def launch(*arguments, program=(COMMAND,)):
    words = [*map(str, program), *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(words, text=True, start_new_session=True, **pipes)


def wait_for_checkpoint(folder, time_ms, process):
    """Returns once the run's last checkpoint is at or past this time."""
    deadline = time.monotonic() + 300
    while time.monotonic() < deadline:
        try:
            if pynn_net.load(folder).duration >= time_ms:
                return
        except pynn_net.PynnNetError:
            pass
        assert process.poll() is None, process.communicate()
        time.sleep(0.005)
    pytest.fail(f"{folder} never reached {time_ms} ms")


def first_voltages(experiment):
    layout, populations = experiment.lay_out(), experiment.circuit.populations.values()
    return np.concatenate([first_state(each, layout, experiment.seed)["v"] for each in populations])


def first_weights(experiment):
    """As [pre, post], with NaN where there is no synapse."""
    start = first_network(experiment)
    matrix = np.full((start.layout.size, start.layout.size), np.nan)
    for pieces in start.synapses.values():
        for piece in pieces():
            matrix[piece.sources, piece.targets] = piece.weights
    return matrix


def assert_same_run(a, b):
    assert len(a.spike_times)
    np.testing.assert_array_equal(a.spike_times, b.spike_times)
    np.testing.assert_array_equal(a.spike_neurons, b.spike_neurons)
    np.testing.assert_equal(a.state, b.state)
    np.testing.assert_equal(weights_over_time(a), weights_over_time(b))


def assert_goes_on_as(continued, unbroken):
    """For a released sample, whose past has the rounding of the C library's exp and pow."""
    assert len(continued.spike_times)
    np.testing.assert_equal(continued.spikes(), unbroken.spikes())
    ours, theirs = ([*_numbers_in([x.state, weights_over_time(x)])] for x in (continued, unbroken))
    assert len(ours) == len(theirs) > 2
    for got, wanted in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(got, wanted, rtol=0, atol=1e-12)


def _numbers_in(nested):
    for each in nested.items() if isinstance(nested, dict) else nested:
        if isinstance(each, dict | list | tuple):
            yield from _numbers_in(each)
        elif not isinstance(each, str):
            yield each


def weights_over_time(stored):
    """All that a run has of its weights. Of two samples at one time, it takes the later."""
    series = [dict(zip(stored.snapshot_times, stored.weights, strict=True))]
    if means := stored.block_means:
        columns = np.column_stack([*means.blocks.values(), means.network, means.memories])
        series += [list(means.blocks), dict(zip(means.times, columns, strict=True))]
    if synapses := stored.synapses:
        series += [synapses.pairs, dict(zip(synapses.times, synapses.values, strict=True))]
    return series


def assert_replays(stored, **changes):
    spikes = stored.spike_times, stored.spike_neurons
    expected = reference.replay(
        stored.weights[0], stored.kinds, *spikes, stored.snapshot_times, **changes
    )
    assert np.nanmax(np.abs(expected[-1] - expected[0])) > 1e-3
    for got, wanted in zip(stored.weights, expected, strict=True):
        np.testing.assert_allclose(got, wanted, rtol=0, atol=1e-9)


def published_table(folder, name):
    with tarfile.open(PUBLISHED / folder / f"{name}.txt.xz") as archive:
        (member,) = (each for each in archive if not Path(each.name).name.startswith("._"))
        return np.loadtxt(io.BytesIO(archive.extractfile(member).read()))


def measure_claims(stored, claims):
    """Each claim's value, or None if it is not judged."""
    return [value_of(each) for each in read_claims(stored, claims)]


def made_up_run(folder, duration, spikes=(), weights=None, pieces=1, **tables):
    """A stored run with the given (time, neuron) spikes and [post, pre] weights."""
    experiment = validate({"name": "made-up", "phases": [rest(f"{duration}ms")], **tables}, "test")
    layout = experiment.lay_out()
    folder.mkdir()
    writer = RunWriter.begin(folder, experiment, layout, "imported", versions={})
    times, neurons = np.array(sorted(spikes), np.int32).reshape(-1, 2).T
    edges = np.linspace(0, duration, pieces + 1).astype(int)
    for begin, end in itertools.pairwise(edges):
        inside = (times > begin) & (times <= end)
        writer.add(spike_steps=times[inside], spike_neurons=neurons[inside])
        writer.spill(int(end), always=True)
    matrix = np.zeros((layout.size, layout.size)) if weights is None else weights
    synapses = by_projection(matrix.T, experiment, layout)
    writer.write_wiring(layout, {name: [each] for name, each in synapses.items()})
    for step in (0, duration):
        lists = {name: LongList(len(x.weights), [x.weights]) for name, x in synapses.items()}
        writer.write_weights(step, lists, is_snapshot=True)
    writer.commit(duration, None, finished=True)
    return pynn_net.load(folder)


def neuron_values(experiment):
    """The parameters of the first population."""
    return next(iter(experiment.circuit.populations.values())).values


def rule_between(experiment, pre, post):
    projections = experiment.circuit.projections.values()
    return next(x.rule for x in projections if pre in x.pre and post in x.post)
