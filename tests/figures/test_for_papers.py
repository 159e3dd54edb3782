"""What makes a figure fit for a paper: words, one unit of time, densities, and the movie."""

import re

import numpy as np
import pytest
from PIL import Image

import pynn_net
from pynn_net import PynnNetError, api, figures
from pynn_net.analysis.rasters import counts_in_cells, even_edges
from pynn_net.figures.words import key_in_words, measure_in_words
from pynn_net.schema.catalogue import Query
from tests.helpers import command, made_up_run, rest, run, training


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("model.g_exc", "gain of excitatory input"),
        ("rules.E->E.delay", "E to E: delay"),
        ("phases.0.epochs", "training: epochs"),
        ("phases.1.duration", "night: duration"),
        ("inputs.slow_wave.amplitude", "slow wave: amplitude"),
    ],
)
def test_keys_become_words(key, words):
    experiment = api.describe({"phases": [training(1), rest("1s") | {"name": "night"}]})
    assert key_in_words(key, experiment) == words


def test_measures_become_words():
    for heading in ("rate (Hz) (phase=day)", "resting rate (Hz) (memory=1)", "H within (memory=0)"):
        assert Query.parse(heading).column == heading
    assert measure_in_words("median CV (memory=0, phase=x)") == "median CV,\nmemory 0, phase x"
    assert measure_in_words("A->E between") == "mean weight from A to E,\nbetween memories"


@pytest.mark.parametrize("seed", range(5))
def test_counts_in_cells_are_a_histogram(seed):
    rng = np.random.default_rng(seed)
    steps, neurons = np.sort(rng.integers(1, 5000, 3000)), rng.integers(0, 20, 3000)
    times, bands = np.round(steps * 0.1, 9), rng.permutation(np.arange(20) % 5 - 1)
    edges = even_edges(*np.sort(rng.uniform(0, 500, 2)), 30, 0.1)
    chunks = zip(*(np.array_split(each, 7) for each in (times, neurons)), strict=True)
    expected = np.histogram2d(bands[neurons], times - 0.05, [np.arange(5) - 0.5, edges])[0]
    np.testing.assert_array_equal(counts_in_cells(chunks, edges, bands), expected)


def test_crowded_raster_becomes_a_density_and_a_close_one_keeps_its_dots(tmp_path):
    spikes = [(t, neuron) for neuron in range(100) for t in range(5, 60_000, 20 if neuron else 100)]
    stored = made_up_run(tmp_path / "run", 60_000, spikes)
    wide, close = (
        next(x for x in pynn_net.plot(stored, stop=stop).axes if "sorted" in x.get_ylabel())
        for stop in (60_000, 1000)
    )
    rates = wide.images[0].get_array().mean(axis=1)
    assert not wide.lines and list(rates[:2]) == pytest.approx([10, 50])
    assert not close.images and sum(len(x.get_xdata()) for x in close.lines) == 99 * 50 + 10


@pytest.fixture(scope="module")
def long_run(tmp_path_factory):
    phases = [training(10) | {"name": "school"}, rest("2.5h")]
    record = {"snapshots_every": "30min", "block_means_every": "1min"}
    tables = {"network": {"excitatory": 16, "hebbian": 2, "anti_hebbian": 2}, "record": record}
    return run(tables | {"phases": phases}, tmp_path_factory.mktemp("long") / "run")


def test_each_figure_has_one_unit_of_time(long_run):
    for name, figure in figures.draw(long_run, ["overview", "blocks", "recalls", "order"]):
        labels = " ".join(f"{x.get_xlabel()} {x.get_title()};" for x in figure.axes)
        units = {a or b for a, b in re.findall(r"time \((\w+)\)|\d (s|h|min);", labels)}
        assert len(units) == 1, (name, labels)


def test_chosen_snapshots(long_run):
    figure = pynn_net.plot(long_run, snapshots=["school", "1h"])
    assert [x.get_title() for x in figure.axes if x.get_xlabel() == "presynaptic"] == [
        "10 s",
        "3600 s",
    ]
    np.testing.assert_equal(
        figure.axes[0].images[0].get_array().filled(np.nan), long_run.weights[1]
    )
    with pytest.raises(PynnNetError, match=r"no snapshot at 7s\. Choose from: 0s, 10s, 1800s"):
        pynn_net.plot(long_run, snapshots="7s")


def test_movie_has_a_frame_for_each_snapshot_and_goes_with_its_run(long_run):
    command("plot", long_run.folder, "--movie")
    command("plot", long_run.folder, "--movie", "--figure", "overview", "--snapshots", "0s,1h")
    with Image.open(long_run.folder / "figures/weights.gif") as movie:
        assert movie.n_frames == len(long_run.weights) == 8
    assert len(list((long_run.folder / "figures").iterdir())) == 4
    run({"phases": [rest("1s")]}, long_run.folder, force=True)
    assert not list(long_run.folder.glob("figures/*"))
