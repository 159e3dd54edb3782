"""Cued recall and membership, on made-up runs whose answers can be counted by hand."""

import numpy as np
import pytest

from pynn_net import analysis
from pynn_net.analysis.summary import summarise
from pynn_net.schema.claims import Claim
from tests.helpers import made_up_run, measure_claims, rest, training

CUE = {"kind": "cue", "memory": 0, "fraction": 0.25, "duration": "100ms"}


@pytest.fixture
def cued(tmp_path):
    """Memory 0 has the E neurons 0 to 39, of which 0 to 9 are cued, and memory 1 has 40 to 79."""
    listed = {"kind": "cue", "neurons": ["38-59"], "duration": "100ms"}
    phases = [rest("1s"), training(1), rest("1s"), CUE, rest("1s"), listed, rest("100ms"), CUE]
    everyone = [(time, neuron) for time in (500, 1500, 3290) for neuron in range(100)]
    first_cue = [(3010 + neuron, neuron) for neuron in range(25)] + [(3150, 10), (3150, 85)]
    outside = [(3000, 30), (3201, 31)]
    others = [(3200, neuron) for neuron in range(40, 44)]
    by_chance = [(2500, neuron) for neuron in range(10, 16)]
    spikes = everyone + first_cue + outside + others + by_chance + [(4150, 60), (4160, 0)]
    return made_up_run(tmp_path / "run", 4400, spikes, phases=phases)


def test_completion(cued):
    first, second, cut_off = analysis.completion(cued).to_dict("records")
    # The rest before the cue has 5 windows, and that after it 4 which are clear of the cue.
    # In those, neurons 10 to 15 fire once, and 30 does at 3000 ms.
    assert first == pytest.approx(
        {"time": 3000, "phase": 3, "memory": 0, "cued": 0.25, "completion": 15 / 30}
        | {"intrusion": 4 / 40, "latency": 27, "chance": 7 / 30 / 9, "item": -1}
    )
    assert [second[key] for key in ("memory", "cued", "completion", "intrusion", "latency")] == (
        pytest.approx([1, 0.5, 1 / 20, 1 / 38, 50])
    )
    assert np.isnan([cut_off["completion"], cut_off["intrusion"]]).all()
    assert analysis.completion(cued, window=25)["completion"][0] == pytest.approx(6 / 30)


def test_completion_serves_claims_and_sweeps(cued):
    claims = [
        Claim(text="", measure="completion", min=0),
        Claim(text="", measure="completion", memory=1, min=0),
        Claim(text="", measure="intrusion", memory=0, min=0),
    ]
    assert measure_claims(cued, claims) == pytest.approx([0.275, 0.05, 0.1])
    assert summarise(cued)["completion"] == pytest.approx(0.275)


def test_run_without_a_cue_has_an_empty_table(two_memories):
    assert analysis.completion(two_memories).shape == (0, 9)


def test_membership(tmp_path):
    """Four memories of 19 E neurons, and 4 E neurons in none."""
    group = np.append(np.repeat(range(4), 19), [-1] * 24)
    group[0], group[1:3], group[76] = 1, -2, 0  # one drifts, two drop out, and one is recruited
    group[group == 3] = 2
    weights = 0.9 * ((group[:, None] == group) & (group >= 0))
    np.fill_diagonal(weights, np.nan)
    stored = made_up_run(
        tmp_path / "run", 100, weights=weights, memories={"count": 4, "untrained": 4}
    )
    assert analysis.membership_changes(stored).iloc[-1].to_dict() == {
        **{"time": 100, "kept": 73, "drifted": 1, "dropped_out": 2, "recruited": 1, "merged": 1}
    }
    table = analysis.membership(stored).query("time == 100").set_index(["neuron", "memory"])
    assert table.loc[0, "member"].tolist() == [False, True, False, False]
    assert table.loc[0, "assigned"].tolist() == [True, False, False, False]
    assert table.loc[(5, 0), "bond"] == pytest.approx(0.9 * 15 / 18)
    claims = [Claim(text="", measure=x, min=0) for x in ("drifted", "dropped_out", "merged")]
    assert measure_claims(stored, claims) == [1, 2, 1]


def test_training_makes_members(two_memories):
    assert analysis.membership_changes(two_memories)["kept"].tolist()[::3] == [0, 80]
