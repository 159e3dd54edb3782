import numpy as np
import pytest

import pynn_net
from pynn_net import analysis
from pynn_net.analysis.summary import summarise
from pynn_net.exchange.authors import ImportOptions, import_folder
from pynn_net.figures import save_figures
from tests.helpers import PUBLISHED, command, needs_published, published_table, run

FILES = {
    "alpha": "0.001 -0.002 0.003 0.0 ",
    "inhibitory": "1 1 -1 -1 ",
    "adjacency": "0 1 1 1 \n1 0 1 1 \n1 1 0 1 \n1 0 1 0 \n",
    "spikes": "1 0.00200\n0 1.50000\n3 1.49999\n",
    "weights_matrices": "".join(
        f"0.0001 {w} -0.3 -0.4 \n0.5 0.0001 -0.6 -0.7 \n"
        "0.8 0.9 0.0001 -0.1 \n0.2 0.0001 -0.3 0.0001 \n\n"
        for w in (0.2, 0.7)
    ),
}


def write(folder, files=FILES, **options):
    folder.mkdir()
    for name, text in files.items():
        (folder / f"{name}.txt").write_text(text, **options)
    return folder


def imported(folder, out, **given):
    import_folder(folder, out, ImportOptions(**{"kinds": "AH"} | given), force=False)
    return pynn_net.load(out)


@pytest.mark.parametrize(
    "options", [{}, {"encoding": "utf-16", "newline": "\r\n"}, {"encoding": "utf-8-sig"}]
)
def test_plain_files(tmp_path, options):
    stored = imported(write(tmp_path / "in", **options), tmp_path / "out")
    assert stored.kinds.tolist() == [0, 0, 2, 1] and stored.eta.tolist() == [
        0.001,
        -0.002,
        0.003,
        0,
    ]
    assert (stored.spike_times.tolist(), stored.spike_neurons.tolist()) == (
        [2, 1500, 1500],
        [1, 0, 3],
    )
    assert stored.snapshot_times.tolist() == [0, 2000] and stored.weights[1][0, 1] == 0.7
    assert np.isnan(stored.weights[0][3, 1]) and np.isnan(stored.weights[0]).sum() == 5


@pytest.mark.parametrize("missing", FILES)
def test_a_missing_file_is_named_and_the_rest_imported(tmp_path, missing):
    folder = write(tmp_path / "in", {name: text for name, text in FILES.items() if name != missing})
    assert (
        f"There is no {missing}.txt"
        in command("import", folder, "--out", tmp_path / "out", "--kinds", "AH").stdout
    )
    stored = pynn_net.load(tmp_path / "out")
    assert stored.kinds.tolist() == [0, 0, 2, 1] and save_figures(stored)
    assert np.isnan(stored.weights[0]).sum() == (16 if missing == "weights_matrices" else 5)


@pytest.mark.parametrize(
    ("files", "given", "message"),
    [
        ({"alpha": "0.1 0.2"}, {}, "disagree"),
        ({"alpha": "0,1 0,2 0,3 0,4"}, {}, "alpha.txt cannot be read"),
        ({"spikes": "9 0.1"}, {}, "neuron from 0 to 3"),
        ({"weights_matrices": "0 1 1 1\n"}, {}, "ends after 1 rows"),
        ({}, {"kinds": "5A"}, "--kinds"),
        ({}, {"kinds": None}, "--kinds: the weights do not show whether neuron 2 is H or A"),
        ({}, {"memories": "0-9"}, "out of range"),
        ({}, {"snapshot_times": "0s,1s"}, "--snapshot-times"),
        ({}, {"training_end": "1.5s"}, "--training-end: give whole seconds, from 0s to 2s"),
        ({}, {"training_end": "9s"}, "--training-end"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, files, given, message):
    with pytest.raises(pynn_net.PynnNetError, match=message):
        imported(write(tmp_path / "in", FILES | files), tmp_path / "out", **given)
    assert not (tmp_path / "out").exists()


@needs_published
def test_published_figure_1d_gives_the_published_measures(tmp_path):
    options = ("--kinds", "5A,10H,5A", "--snapshot-times", "0s,13.333s,40s,100s")
    command("import", PUBLISHED / "Fig1/D", "--out", tmp_path / "run", *options)
    stored = pynn_net.load(tmp_path / "run")
    off_diagonal = ~np.eye(100, dtype=bool)
    last = published_table("Fig1/D", "weights_matrices")[-100:]
    np.testing.assert_allclose(stored.weights[-1][off_diagonal], last[off_diagonal], atol=1e-4)
    summary = summarise(stored)
    assert summary["resting rate of E (Hz)"] == pytest.approx(0.50, abs=0.01)
    assert summary["median CV"] == pytest.approx(0.85, abs=0.01)
    # Fixed bins of 200 ms find 41, and lose about one in ten at their edges.
    plain = analysis.measure(stored, "recalls_per_minute(threshold=0.5)")
    assert plain == pytest.approx(41 / 0.9, abs=2)
    # The default finds each of those, and none in the training, whose stimuli are not on record.
    large, found = (analysis.detect_recalls(stored, threshold=x) for x in (0.5, "chance"))
    assert found.time.min() > 40_000
    for time, memory in zip(large.time, large.memory, strict=True):
        assert np.any((found.memory == memory) & (found.start <= time) & (time <= found.stop))
    order = np.nanmean(analysis.order_parameter(stored, 40_000)[1], axis=0)
    assert [order[0], order[1:].mean()] == pytest.approx([0.25, 0.37], abs=0.02)


@needs_published
@pytest.mark.parametrize(
    ("folder", "name", "given"),
    [
        ("Fig2", "consolidation", {"kinds": "5A,10H,5A"}),
        ("FigS4/A", "minimal-inhibition", {"memories": "4"}),
    ],
)
@pytest.mark.slow
def test_from_the_published_start_we_get_the_published_activity(tmp_path, folder, name, given):
    theirs = imported(PUBLISHED / folder, tmp_path / "theirs", **given)
    ours = run(
        name,
        tmp_path / "ours",
        from_run=theirs.folder,
        from_time="0s",
        settings={"record.block_means_every": "100s"},
    )
    expected, got = summarise(theirs), summarise(ours)
    for measure, tolerance in (
        ("resting rate of E (Hz)", 0.1),
        ("resting rate of H and A (Hz)", 0.1),
        ("recalls per minute", 0.2),
    ):
        assert got[measure] == pytest.approx(expected[measure], rel=tolerance)


def epochs(seconds, spikes_each, through=800):
    times = (s + ms / 1000 for s in seconds for ms in np.linspace(10, through, spikes_each))
    return "".join(f"0 {time:.3f}\n" for time in times)


@pytest.mark.parametrize(
    ("spikes", "given", "rest"),
    [
        (epochs(range(2, 6), 40) + epochs(range(6, 9), 20), None, 9),
        (epochs(range(2, 6), 40) + epochs(range(6, 20), 28, through=995), None, 6),
        (epochs(range(2, 6), 40) + epochs([17], 20), None, 6),
        (epochs(range(20), 3), None, 0),
        (epochs(range(2, 6), 40), "11s", 11),
        (epochs(range(2, 6), 40), "0s", 0),
    ],
    ids=["weak epochs", "runaway", "late burst", "none", "given", "given as none"],
)
def test_end_of_training(tmp_path, spikes, given, rest):
    folder = write(tmp_path / "in", FILES | {"spikes": spikes})
    stored = imported(folder, tmp_path / "out", snapshot_times="0s,20s", training_end=given)
    assert analysis.last_rest(stored) == (rest * 1000, 20_000)


@needs_published
@pytest.mark.parametrize(
    ("folder", "end"),
    {"Fig1/B": 40, "Fig1/C": 40, "Fig4": 180, "Fig6": 40, "FigS2": 40, "FigS7": 900}.items(),
)
def test_published_training_ends_at_its_third_snapshot(tmp_path, folder, end):
    assert analysis.last_rest(imported(PUBLISHED / folder, tmp_path / "run"))[0] == end * 1000


@needs_published
@pytest.mark.parametrize(
    ("folder", "kinds"),
    [("Fig1/C", "H"), ("Fig1/D", "5A,10H,5A"), ("Fig4", "AH"), ("Fig6", "5A,10H,5A")],
)
def test_kinds_from_the_weights_are_those_that_a_replay_has_found(tmp_path, folder, kinds):
    told, given = (imported(PUBLISHED / folder, tmp_path / str(x), kinds=x) for x in (None, kinds))
    np.testing.assert_array_equal(told.kinds, given.kinds)
