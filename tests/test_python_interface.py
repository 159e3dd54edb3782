"""A study from Python alone: dictionaries and arrays in, tables and Figures out."""

import copy
import inspect
import itertools
import sys

import neo
import numpy as np
import pandas
import pytest
import quantities as pq
from matplotlib.figure import Figure

import pynn_net
from pynn_net import PynnNetError, analysis
from tests.helpers import assert_same_run, command, rest, run, run_tables

CUE = {"kind": "cue", "duration": "50ms"}


def test_dictionary_with_numpy_values_is_the_same_as_the_file(tmp_path, two_memories):
    plain = {"seed": 3, "model": {"g_exc": 90.0}, "record": {"voltage": [1, 2]}}
    from_file = run_tables(
        tmp_path / "file", [CUE | {"neurons": ["0-9"]}], {"from_run": two_memories.folder}, **plain
    )
    tables = {
        "seed": np.int64(3),
        "model": {"g_exc": np.float32(90)},
        "record": {"voltage": np.arange(1, 3)},
        "phases": (CUE | {"neurons": np.arange(100) < 10, "duration": 0.05 * pq.s},),
    }
    before = copy.deepcopy(tables)
    assert_same_run(
        run(tables, tmp_path / "dict", from_run=two_memories, threads=np.int64(2)), from_file
    )
    np.testing.assert_equal(tables, before)


SCRIPT = """
import numpy as np, pynn_net
print("once")
short = {"phases": [{"kind": "rest", "duration": "1s"}]}
pynn_net.run(short, "threaded", threads=2, figures=False, progress=False)
vary = {"model.g_exc": np.array([50, 100])}
table = pynn_net.sweep(short, "swept", seeds=2, vary=vary, progress=False)
print(table.groupby("model.g_exc")["seed"].sum().to_dict())
"""


@pytest.mark.slow
def test_sweep_from_a_script_without_a_main_guard(tmp_path):
    (tmp_path / "study.py").write_text(SCRIPT)
    result = command("study.py", program=[sys.executable], cwd=tmp_path)
    assert (result.stdout, result.stderr) == ("once\n{50: 3, 100: 3}\n", "")


@pytest.fixture(scope="module")
def widened(tmp_path_factory):
    out, short = tmp_path_factory.mktemp("widened"), {"phases": [rest("1s")]}
    pynn_net.sweep(short, out, seeds=[1, 2], vary={"model.g_exc": [50, 100]})
    vary = {"model.g_exc": [100.0], "model.tau_m": ["20ms", "30ms"]}
    return out, pynn_net.sweep(short, out, seeds=2, vary=vary)


def test_widened_sweep_has_each_point_once_and_with_all_its_values(widened):
    out, table = widened
    assert table[["model.g_exc", "model.tau_m", "seed"]].values.tolist() == [
        [g, tau, seed] for g, tau in ((50, "20ms"), (100, "20ms"), (100, "30ms")) for seed in (1, 2)
    ]
    for _, row in table.iterrows():
        rate = analysis.neuron_rates(pynn_net.load(out / row["run"])).mean()
        assert row["resting rate (Hz)"] == rate
    with pytest.raises(PynnNetError, match="'phases' differs"):
        pynn_net.sweep({"phases": [rest("2s")]}, out, vary={"model.g_exc": [70]})


def test_plot_of_a_sweep_shows_each_seed_and_their_mean(widened):
    out, table = widened
    (axes,) = pynn_net.plot(table, "resting rate (Hz)").axes
    rates = table["resting rate (Hz)"].to_numpy()
    assert axes.get_xlabel() == "gain of excitatory input" and len(axes.lines) == 2
    np.testing.assert_allclose(
        axes.lines[0].get_xydata(), [[50, rates[:2].mean()], [100, rates[2:4].mean()]]
    )
    np.testing.assert_allclose(axes.collections[1].get_offsets()[:, 1], rates[:4])
    assert (
        pynn_net.plot(out, by="model.tau_m").axes[0].get_xlabel() == "membrane time constant (ms)"
    )
    assert command("plot", out, "--measure", "E within").stdout.endswith("sweep-E-within.png\n")
    assert "Did you mean" in command("plot", out, "--measure", "resting rate", status=1).stderr


def test_ticks_of_a_sweep_over_short_times_stay_apart():
    measures = dict.fromkeys("abc", (0.990, 0.995))
    table = pandas.DataFrame({"model.dt": ["1ms", "0.1ms"], "seed": 1, **measures})
    figure = pynn_net.plot(table, ["a", "b", "c"])
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in figure.axes[0].get_xticklabels()]
    assert all(right.x0 - left.x1 > left.height / 2 for left, right in itertools.pairwise(boxes))


def test_plot_of_a_run_is_a_figure(two_memories):
    assert isinstance(pynn_net.plot(two_memories), Figure)
    assert len(pynn_net.plot(two_memories.folder, "blocks").axes) == 3
    with pytest.raises(PynnNetError, match="Did you mean 'blocks'"):
        pynn_net.plot(two_memories, "block")


def test_measures_of_neo_trains_are_those_of_the_run(two_memories):
    block, groups = two_memories.to_neo(), two_memories.memories
    in_seconds = [train.rescale("s") for train in block.segments[0].spiketrains]
    measures = [
        *(analysis.neuron_rates, analysis.cv, analysis.poisson_cv),
        *(analysis.order_parameter, analysis.normalised_spike_count),
        lambda source, **window: analysis.population_rates(source, groups, **window),
        lambda source, **window: analysis.detect_recalls(source, **window).time,
    ]
    for measure in measures:
        for source in (block, in_seconds):
            ours, theirs = (measure(each, start=40_000) for each in (two_memories, source))
            for pair in zip(ours, theirs, strict=True):
                np.testing.assert_allclose(*pair, rtol=1e-9)


def test_bare_trains_with_their_own_span():
    trains = [neo.SpikeTrain(x, units="s", t_start=2, t_stop=4) for x in ([2, 3.1], [3.11], [])]
    assert analysis.neuron_rates(trains).tolist() == [1, 0.5, 0]
    with pytest.raises(PynnNetError, match="need memories"):
        analysis.detect_recalls(trains)
    named = analysis.SpikeTrains(trains, memories=[[0, 1], [2]])
    assert analysis.detect_recalls(named, threshold=1).time.tolist() == [3100]


def test_every_public_name_has_a_docstring_that_gives_its_unit_of_time():
    names = [getattr(module, name) for module in (pynn_net, analysis) for name in module.__all__]
    members = [
        x
        for each in names
        if inspect.isclass(each)
        for name, x in vars(each).items()
        if name[0] != "_"
    ]
    functions = [getattr(x, "fget", getattr(x, "func", x)) for x in members]
    for each in (*names, *filter(inspect.isfunction, functions)):
        assert each.__doc__, each
        if inspect.isfunction(each) and {"start", "width", "window", "time", "lag"} & {
            *inspect.signature(each).parameters
        }:
            assert " ms" in each.__doc__, each


def test_wrong_kind_of_object_is_named(nest_sim, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cells = nest_sim.Population(2, nest_sim.QIF())
    others = {"fork": ["out"], "build": [nest_sim], "capture": [cells], "population_rates": [[], 1]}
    others |= {"compare": ["rate"]}
    named = {"fork": {"phases": [rest("1s")]}, "transitions": {"within": 100}}
    plain = ("capacity", "time_to_forget", "stdp_window")
    for module in (pynn_net, analysis):
        for name in (each for each in module.__all__ if each.islower() and each not in plain):
            keywords = named.get(name, {})
            for wrong in (cells, neo.Block(), 3.5, None):
                with pytest.raises(PynnNetError, match=r"should be|needs a stored run|Block has"):
                    getattr(module, name)(wrong, *others.get(name, ()), **keywords)
    assert not list(tmp_path.iterdir())
