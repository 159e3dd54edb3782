"""Every measure of the catalogue, on a run that was made to have known answers, and on a null."""

import numpy as np
import pandas
import pytest

import pynn_net
from pynn_net import PynnNetError, analysis
from pynn_net.analysis.summary import column_of, summarise
from pynn_net.schema.catalogue import CATALOGUE, Query
from tests.helpers import SHORT, command, made_up_run, rest, run, training, write_experiment

NAN = np.nan
# Each memory has 16 E neurons of its own, 4 hubs, and 2 each of H and A. 36 to 39 are in none.
FIRST, SECOND = [*range(16), *range(32, 36)], list(range(16, 36))
TABLES = {
    "network": {"excitatory": 40, "hebbian": 4, "anti_hebbian": 4},
    "memories": {"members": [[*FIRST, 40, 41, 44, 45], [*SECOND, 42, 43, 46, 47]]},
    "phases": [
        training(1),
        {"kind": "cue", "memory": 0, "fraction": 0.25, "duration": "100ms", "pause": "900ms"},
        rest("1800s"),
    ],
}
END = 1_802_000
BEATS = 2000 + 6000 * np.arange(300)  # each starts 6 s of the rest, and a bin of every width


def volleys(times, neurons):
    return [(int(time), neuron) for time in times for neuron in neurons]


@pytest.fixture(scope="module")
def known(tmp_path_factory):
    """In every 6 s of rest: memory 0 with the hubs, memory 1 without, and the hubs alone.

    Memory 1 leaves out every second turn. A single H neuron fires too.
    """
    spikes = volleys(range(20, 801, 20), range(24))
    spikes += (
        volleys([1010], range(5)) + volleys([1040], range(5, 11)) + volleys([1050], range(16, 20))
    )
    spikes += volleys(BEATS + 1010, FIRST) + volleys(BEATS[::2] + 3010, range(16, 32))
    spikes += volleys(BEATS + 4010, range(32, 36)) + volleys(BEATS + 5010, [40])
    member = np.zeros((2, 48))
    for row, members in zip(member, TABLES["memories"]["members"], strict=True):
        row[members] = 1
    shares = member.T @ member > 0
    weights = np.where(shares, 0.95, 0.02)
    weights[:, 44:] = np.where(shares[:, 44:], 0.03, 0.99)
    weights[:, 40:] *= -1
    np.fill_diagonal(weights, NAN)
    return made_up_run(tmp_path_factory.mktemp("known") / "run", END, spikes, weights, **TABLES)


@pytest.fixture(scope="module")
def null(tmp_path_factory):
    """Independent neurons at 0.5 Hz, and weights drawn evenly from 0 to 0.3."""
    rng = np.random.default_rng(0)
    count = 48 * END // 2000
    spikes = set(
        zip(
            rng.integers(1, END, count).tolist(), rng.integers(48, size=count).tolist(), strict=True
        )
    )
    weights = rng.uniform(0, 0.3, (48, 48)) * np.where(np.arange(48) < 40, 1, -1)
    np.fill_diagonal(weights, NAN)
    return made_up_run(tmp_path_factory.mktemp("null") / "run", END, spikes, weights, **TABLES)


def about(value, error):
    return pytest.approx(value, abs=error)


# On the known run, and roughly what Poisson's law gives on the null. There a neuron fires in
# 200 ms with the chance 0.095, and R of N independent phases is sqrt(pi / 4N).
ANSWERS = {
    "weight(of=E->all within)": (0.95, about(0.15, 0.01)),
    "contrast(of=E->E)": (0.93, about(0, 0.02)),
    "largest_weight": (0.99, about(0.3, 0.001)),
    "modular_margin": (0.05, about(-0.75, 0.03)),
    "modularity": (about(0.30, 0.01), 0),
    "modules_found": (2, 0),
    "memories_held": (2, 0),
    "drifted": (0, 0),
    "dropped_out": (0, 36),
    "merged": (0, 0),
    "inhibitory_switched": (0, 0),
    "memories_outlasting": (2, 0),
    "memories_lost": (0, 0),
    "shortest_lifetime": (NAN, NAN),
    "lifetime": (NAN, NAN),
    "window(of=H->all, lag=100)": (-0.1, -0.1),
    "driven_rate": (20, about(0.5, 0.3)),
    "rest_from": (2, 2),
    "rest_to": (1802, 1802),
    "rate": (33 / 48 / 6, about(0.5, 0.01)),
    "rate_excitatory": (32 / 40 / 6, about(0.5, 0.01)),
    "rate_inhibitory": (1 / 8 / 6, about(0.5, 0.02)),
    "fastest_memory_rate": (25 / 24 / 6, about(0.5, 0.01)),
    "slowest_memory_rate": (16 / 24 / 6, about(0.5, 0.01)),
    "other_memories_rate(memory=0)": (8 / 24 / 6, about(0.5, 0.01)),
    "commonest_rate": (4 / 24 * 20, 1 / 24 * 20),
    "highest_rate": (20 / 24 * 20, about(6.5 / 24 * 20, 1.3)),
    "peak_spike_count": (20 / 48, about(0.33, 0.07)),
    "cv": (0, about(1, 0.02)),
    "order": (about(0.38, 0.1), about((np.pi / 4 / 48) ** 0.5, 0.01)),
    "order_within(memory=1)": (about(0.67, 0.03), about((np.pi / 4 / 24) ** 0.5, 0.01)),
    "change_rate_skew": (NAN, NAN),
    "recalls_per_minute": (15, 0),
    "recalls_by_chance": (about(0, 0.01), 0),
    "recalls_above_chance": (about(15, 0.01), 0),
    "recalled": (1, 0),
    "memories_recalled": (2, 0),
    "fewest_recalls": (150, 0),
    "recall_balance": (0.5, NAN),
    "recall_overlap": (0, NAN),
    "recalls_with_hubs": (300, 0),
    "recalls_without_hubs": (150, 0),
    "recalls_of_hubs_alone": (300, 0),
    "lone_bins": (1, about(0.198, 0.01)),
    "activated_share": (2.5 / 120, about(0.51, 0.05)),
    "activation_length": (50, about(68, 5)),
    "fewest_activations": (150, about(6300, 700)),
    "stable": (0, 0),  # the known run fires like a clock
    "completion": (6 / 15, about(0.095, 0.15)),
    "completion_by_chance": (about(19 / 15 / 30, 0.001), about(0.095, 0.005)),
    "completion_above_chance": (about(0.4 - 19 / 15 / 30, 0.001), about(0, 0.15)),
    "intrusion": (4 / 16, about(0.095, 0.15)),
    "latency": (40, about(100, 100)),
}


def test_each_measure_has_its_answers_and_a_column_of_its_own():
    assert [Query.parse(text).measure for text in ANSWERS] == list(CATALOGUE)
    assert len({each.column for each in CATALOGUE.values()}) == len(CATALOGUE)


@pytest.mark.parametrize("text", ANSWERS)
def test_measure_on_known_data_and_on_a_null(known, null, text):
    for stored, expected in zip((known, null), ANSWERS[text], strict=True):
        is_plain = isinstance(expected, int | float)
        expected = pytest.approx(expected, nan_ok=True, abs=1e-9) if is_plain else expected
        assert analysis.measure(stored, text) == expected


@pytest.mark.parametrize(("changes", "skew"), [([0, 0, 0, 4], 2 / 3**0.5), ([-1, 1, 1, -1], 0)])
def test_skew_of_the_weight_changes(two_memories, changes, skew):
    """Over the 20 s of rest, the mean weight inside each memory changes by these in turn."""
    stored = pynn_net.load(two_memories.folder)
    means = np.cumsum([0, *changes * 15])[:, None] * np.ones(2)
    stored.block_means = stored.block_means._replace(memories=means)
    assert analysis.measure(stored, "change_rate_skew") == pytest.approx(skew)


def test_measure_is_known_by_its_name_and_by_its_column(two_memories):
    summary = summarise(two_memories)
    for text in ("cv", "median CV", " Median cv ", "rate", "resting rate (Hz)", "dropped out"):
        column = column_of(Query.parse(text), two_memories)
        assert analysis.measure(two_memories, text) == summary[column]
    query = Query.parse("resting rate (Hz) (memory=1, since=45s)")
    assert (query.measure, query.memory, query.since) == ("rate", 1, 45_000)
    assert Query.parse(query.column) == query


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("stabel", "Did you mean 'stable'"),
        ("weight", "take a block in `of`"),
        ("weight(of=X->E)", "of: 'X' is no population"),
        ("cv(memory=2)", "memory 2 is out of range"),
        ("cv(memroy=1)", "Did you mean 'memory'"),
        ("cv(memory=1, memory=0)", "Give it once"),
        ("stable(memory=1)", "about the whole network"),
        ("cv(since=30)", "since: .*unit"),
        ("cv(", "is no measure"),
        ("", "is no measure"),
        (len, "should be a name"),
    ],
)
def test_measure_that_cannot_be_had_is_refused(two_memories, text, message):
    with pytest.raises(PynnNetError, match=message):
        analysis.measure(two_memories, text)


@pytest.mark.parametrize(
    ("times", "firing", "expected"),
    [
        ([1000, 4000], 30, NAN),  # were the others to count as 0, no synchrony could exceed 0.3
        ([1000, 4000], 70, 0.7),
        (range(100, 5000, 100), 30, 0.3),  # by now the others are known to be silent
    ],
)
def test_order_is_not_judged_while_most_neurons_have_no_phase(tmp_path, times, firing, expected):
    stored = made_up_run(tmp_path / "run", 5000, volleys(times, range(firing)))
    assert analysis.measure(stored, "order") == pytest.approx(expected, nan_ok=True)
    over_time = analysis.order_parameter(stored)[1][:, 0]
    assert np.fmax.reduce(over_time) == pytest.approx(expected, nan_ok=True)


def test_any_measure_in_a_sweep_and_later_for_its_finished_runs(tmp_path):
    options = {"seeds": 2, "jobs": 1, "progress": False}
    first = pynn_net.sweep({"phases": SHORT}, tmp_path, measures=["largest_weight"], **options)
    more = {"A to A": "weight(of=A->A)", "spikes": lambda each: len(each.spike_times)}
    table = pynn_net.sweep({"phases": SHORT}, tmp_path, measures=more, **options | {"seeds": [1]})
    for _, row in table.iterrows():
        weights = pynn_net.load(tmp_path / row["run"]).weights[-1]
        assert row["largest weight"] == np.nanmax(np.abs(weights))
        assert row["A to A"] == pytest.approx(-np.nanmean(weights[90:, 90:]))
    assert (
        len(table) == 2 and first[["rest from (s)", "rest to (s)"]].values.tolist() == [[4, 5]] * 2
    )
    assert pynn_net.plot(table, "largest_weight").axes[0].get_ylabel() == "largest weight"
    with pytest.raises(PynnNetError, match="needs a snapshot at 2s"):
        pynn_net.sweep({"phases": SHORT}, tmp_path / "new", measures=["merged(at=2s)"], **options)
    assert not (tmp_path / "new").exists()


@pytest.mark.slow
def test_commands_take_a_measure(tmp_path):
    path, out = write_experiment(tmp_path / "a.toml"), tmp_path / "run"
    refused = command("run", path, "--out", out, "--measure", "stabel", status=1)
    assert "Did you mean 'stable'" in refused.stderr and not out.exists()
    printed = command("run", path, "--out", out, "--no-figures", "--measure", "recalled").stdout
    assert "since the rest is too short to say: recalled" in printed
    printed = command("compare", out, out, "--measure", "largest_weight").stdout
    (row,) = (
        line.split()[2:] for line in printed.splitlines() if line.startswith("largest weight")
    )
    assert row == [f"{np.nanmax(np.abs(run(path, tmp_path / 'again').weights[-1])):.3f}"] * 2
    command(
        "sweep", "two-memories", "--rest", "60s", "--measure", "stable", "--out", tmp_path / "s"
    )
    assert pandas.read_csv(tmp_path / "s/results.csv")["stable"].tolist() == [1]
