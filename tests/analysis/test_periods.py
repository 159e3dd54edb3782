"""Each number describes one stretch of a run, and the summary says which."""

import numpy as np
import pytest

import pynn_net
from pynn_net import analysis
from pynn_net.analysis.summary import summarise, summary_table
from tests.helpers import ROOT, made_up_run, rest, run, training

CUE = {"kind": "cue", "memory": 0, "fraction": 0.25, "duration": "100ms", "pause": "900ms"}
DAMAGE = {"kind": "damage", "blocks": ["E->E"]}
SET = {"kind": "set", "settings": {"model.g_exc": 90}}
QUIET = {"figures": False, "progress": False}


@pytest.mark.parametrize(
    ("phases", "seconds"),
    [
        ([rest("3s"), rest("900ms"), rest("100ms")], (0, 4)),
        ([rest("3s"), {"kind": "reseed", "seed": 2}, training(0), rest("0s"), rest("1s")], (0, 4)),
        ([rest("3s"), SET, rest("1s")], (3, 4)),
        ([rest("2s"), CUE, rest("1s")], (3, 4)),
        ([training(1), rest("2s"), CUE, SET], (1, 3)),
        ([rest("3s"), training(1)], (4, 4)),
        ([rest("3s"), DAMAGE, CUE], (4, 4)),
    ],
)
def test_which_rest_is_the_runs(tmp_path, phases, seconds):
    stored = made_up_run(tmp_path / "run", 4000, [(2500, 0)], phases=phases)
    assert analysis.last_rest(stored) == tuple(1000 * each for each in seconds)
    start, stop = seconds
    rate = (start < 2.5 < stop) / 100 / (stop - start or np.nan)
    assert summarise(stored)["resting rate (Hz)"] == pytest.approx(rate, nan_ok=True)


def test_summary_says_what_it_describes_and_why_the_rest_is_missing(tmp_path):
    phases = [rest("2s"), CUE, training(6), training(6)]
    stored = made_up_run(tmp_path / "run", 15_000, [(5500, 0)], phases=phases)
    text = " ".join(summary_table([stored]).split())
    assert "weights at 15s" in text and "training from 5s to 15s driven rate (Hz) 0.001" in text
    assert "since there is no rest after the last training: resting rate (Hz)," in text
    assert "since there is no cue after the last training: completion," in text


def test_cues_before_the_last_training_are_not_averaged_in(tmp_path):
    spikes = [(2050, neuron) for neuron in range(25)]
    stored = made_up_run(tmp_path / "run", 3000, spikes, phases=[CUE, training(1), CUE])
    assert analysis.completion(stored)["completion"].tolist() == [0, 0.5]
    assert summarise(stored)["completion"] == 0.5
    assert analysis.measure(stored, "completion(at=1s)") == 0
    assert analysis.measure(stored, "completion(since=0s)") == 0.25


def test_fork_is_summarised_by_its_own_phases(tmp_path):
    parent = run({"phases": [training(3), CUE, rest("2s")]}, tmp_path / "parent")
    child = pynn_net.fork(parent, tmp_path / "child", phases=[rest("1s")], **QUIET)
    summary = summarise(child)
    assert child.forked_at == 6000 and analysis.last_rest(child) == (6000, 7000)
    assert summary["resting rate (Hz)"] == pytest.approx(len(child.spikes(6000)[0]) / 100)
    assert np.isnan([summary["completion"], summary["driven rate (Hz)"]]).all()
    assert "since the fork has no cue of its own" in summary_table([child])
    assert analysis.measure(child, "completion(at=6s)") == summarise(parent)["completion"]

    longer = pynn_net.resume(child, phases=[rest("1s"), CUE], **QUIET)
    assert analysis.last_rest(longer) == (6000, 8000)
    grandchild = pynn_net.fork(longer, tmp_path / "grandchild", phases=[CUE], **QUIET)
    assert summarise(grandchild)["completion"] == analysis.completion(grandchild)["completion"][2]


def test_released_fork_knows_where_it_begins():
    stored = pynn_net.load(ROOT / "tests/store/fork-3")
    assert stored.forked_at == 1205 and np.isnan(analysis.driven_rate(stored))


def test_cue_ends_where_the_next_begins_and_its_tail_is_no_intrusion(tmp_path):
    """Neurons 0 to 9 are cued for 100 ms, and then at once 40 to 49."""
    first, second = (CUE | {"memory": x, "pause": "0ms"} for x in (0, 1))
    spikes = [(1050, x) for x in range(13)] + [(1150, x) for x in range(40, 56)]
    spikes += [(1103, x) for x in range(10)] + [(1150, 20), (150, 10), (250, 10)]
    phases = [rest("1s"), first, second, rest("300ms")]
    table = analysis.completion(made_up_run(tmp_path / "run", 1500, spikes, phases=phases))
    assert table["completion"].tolist() == [3 / 30, 6 / 30]
    assert table["intrusion"].tolist() == [0, 1 / 30]
    assert table["chance"][0] == pytest.approx(2 / 12 / 30)  # in windows of 100 ms as well
