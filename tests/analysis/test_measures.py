"""Measures of the catalogue, on made-up runs whose answer is known."""

import numpy as np
import pytest

from pynn_net import PynnNetError
from pynn_net.analysis import measure
from pynn_net.api import describe
from pynn_net.reproduction.judging import measure_nulls
from pynn_net.schema.catalogue import CATALOGUE
from pynn_net.schema.claims import Claim
from tests.helpers import made_up_run, measure_claims, rest, run

NEURONS = np.arange(100)
MEMORY = np.where(NEURONS < 80, NEURONS >= 40, NEURONS % 10 >= 5).astype(int)
SIGNS = np.where(NEURONS < 80, 1, -1)
MODULES = (MEMORY[:, None] == MEMORY) * 1.0 * SIGNS


def value(stored, name, **keys):
    return measure_claims(stored, [Claim(text="", measure=name, min=0, **keys)])[0]


def together(times, neurons):
    return [(time, neuron) for time in times for neuron in neurons]


def irregular(seed, count=100):
    return np.cumsum(np.random.default_rng(seed).geometric(0.1, count)) * 400 + 100


def test_contrast_and_the_weights_of_one_memory(tmp_path):
    weights = np.where(MEMORY[:, None] == MEMORY, 0.9 - 0.4 * MEMORY, 0.1) * SIGNS
    stored = made_up_run(tmp_path / "run", 1000, weights=weights)
    assert value(stored, "contrast", of="E->E") == pytest.approx(0.6)
    assert value(stored, "contrast", of="E->E", memory=1) == pytest.approx(0.4)
    assert value(stored, "weight", of="H->all within", memory=0) == pytest.approx(0.9)


def test_only_an_inhibitory_neuron_that_another_memory_holds_has_switched(tmp_path):
    weights = MODULES.copy()
    weights[[80, 81, 95], :80] = 1 - weights[[80, 81, 95], :80]
    weights[82, :80], weights[83, :80] = 0, 0.45 + 0.1 * MEMORY[:80]  # dropped out; undecided
    stored = made_up_run(tmp_path / "run", 1000, weights=weights)
    assert value(stored, "inhibitory_switched") == 3 / 20


def test_counts_of_recalls(tmp_path):
    spikes = together(range(1000, 5000, 1000), range(40)) + together([4050], range(40, 55))
    stored = made_up_run(tmp_path / "run", 30_000, spikes)
    assert value(stored, "recalls_per_minute", threshold=0.5) == 8
    assert value(stored, "recall_balance", threshold=0.5) == 0
    assert value(stored, "recalls_per_minute", memory=1, threshold=0.3) == 2
    assert value(stored, "recall_balance", threshold=0.3) == 0.25
    assert value(stored, "recall_overlap", memory=0, threshold=0.3) == 0.25
    assert value(stored, "recalls_per_minute", at="2.5s", threshold=0.5) == 48


def test_a_single_spike_is_no_memory_firing_alone(tmp_path):
    spikes = [(100, 0), (1000, 0), (1001, 1), (2000, 0), (2001, 50), (3000, 0), (3001, 0)]
    assert value(made_up_run(tmp_path / "run", 4500, spikes), "lone_bins") == 0.5


@pytest.mark.parametrize(
    ("lag", "weights", "recalls", "expected"),
    [
        (500, MODULES, 600, 1),
        (500, MODULES, 30, 1),
        (0, MODULES, 600, 0),
        (None, MODULES, 600, 0),
        (None, MODULES, 30, np.nan),
        (500, 0 * MODULES, 30, 0),
        (500, 0.002 * MODULES, 30, 0),
        (500, np.ones((100, 100)) * SIGNS, 30, 0),
    ],
    ids=[
        *("apart", "apart in a short rest", "together", "one is silent", "one is not yet seen"),
        *("no weights", "a trace", "merged"),
    ],
)
def test_stability(tmp_path, lag, weights, recalls, expected):
    times = irregular(0, recalls)
    spikes = together(times, range(40)) + (
        [] if lag is None else together(times + lag, range(40, 80))
    )
    stored = made_up_run(tmp_path / "run", int(times[-1]) + 1000, spikes, weights)
    np.testing.assert_equal(measure(stored, "stable"), expected)


@pytest.mark.parametrize(("lag", "expected"), [(0, 0), (500, 1)])
def test_two_of_four_memories_that_fire_together_are_not_stable(tmp_path, lag, expected):
    memory = np.where(NEURONS < 80, NEURONS // 20, -NEURONS)
    lags = (0, lag, 1000, 1500)
    times = 5 * irregular(2, 40)
    spikes = [
        x for i, y in enumerate(lags) for x in together(times + y, range(20 * i, 20 * i + 20))
    ]
    weights = (memory[:, None] == memory) * 1.0
    stored = made_up_run(
        tmp_path / "run", int(times[-1]) + 2000, spikes, weights, memories={"count": 4}
    )
    assert measure(stored, "recalled") == 1 and measure(stored, "stable") == expected


def test_shuffling_keeps_rates_and_takes_away_recalls(tmp_path):
    times = irregular(1, 600)
    stored = made_up_run(tmp_path / "run", int(times[-1]), together(times, range(40)), pieces=5)
    claims = [
        Claim(text="", measure=name, min=0, null="shuffled") for name in ("rate", "fewest_recalls")
    ]
    claims[1] = claims[1].model_copy(update={"memory": 0})
    rate = 600 * 0.4 / times[-1] * 1000
    assert measure_claims(stored, claims) == pytest.approx([rate, 600])
    assert measure_nulls(stored, claims) == pytest.approx([rate, 0])


def test_since_gives_a_claim_its_own_window(tmp_path):
    spikes = together([1000, 2000, 3000], range(40)) + together([1500, 9000], range(40, 80))
    stored = made_up_run(tmp_path / "run", 10_000, spikes)
    assert value(stored, "fewest_recalls") == 2
    assert value(stored, "fewest_recalls", since="5s", threshold=0.5) == 0
    assert value(stored, "rate_excitatory", since="1.2s", at="2.2s") == 1
    assert value(stored, "rate", since="10s") is None
    late = Claim(text="", measure="rate_excitatory", since="8s", min=0, null="shuffled")
    assert measure_nulls(stored, [late]) == [0.25]


def test_rates_of_the_memories_in_short_bins(tmp_path):
    spikes = together([100, 600, 900], [0, 1]) + together([300], range(40, 70)) + [(400, 2)]
    stored = made_up_run(tmp_path / "run", 1000, spikes)
    # One spike among 50 neurons in 50 ms is 0.4 Hz.
    assert value(stored, "commonest_rate") == 0.8 and value(stored, "highest_rate") == 12
    assert value(stored, "highest_rate", memory=0) == 0.8
    assert value(stored, "commonest_rate", memory=1) == 12


def test_activations(tmp_path):
    first = [*together([110, 160, 210], [0, 1]), (160, 40), *together([160], range(85, 90))]
    second, tie = [(260, 40), (810, 41)], [(510, 0), (510, 40)]
    stored = made_up_run(tmp_path / "run", 1000, first + second + tie)
    assert value(stored, "activated_share") == 5 / 20
    assert value(stored, "activation_length") == pytest.approx((150 + 50 + 50) / 3)
    assert value(stored, "activation_length", memory=1) == 50
    assert value(stored, "fewest_activations") == 1


def test_window_and_largest_weight(tmp_path):
    weights = 0.5 * MODULES
    weights[3, 95] = -0.75
    stored = made_up_run(tmp_path / "run", 1000, weights=weights)
    assert value(stored, "largest_weight") == 0.75
    by_hand = 5.296 / 2 - 2.949 / 16 - 0.1
    assert value(stored, "window", of="E->all", lag=20) == pytest.approx(by_hand)
    assert value(stored, "window", of="A->all", lag=-100) == pytest.approx(0.1)


@pytest.fixture(scope="module")
def lively(tmp_path_factory):
    cue = {"kind": "cue", "duration": "100ms", "pause": "1s"}
    cues = [cue | {"memory": 0, "fraction": 0.1}, cue | {"memory": 1, "fraction": 0.2}]
    experiment = {
        "memories": {"members": [["0-49", "80-84", "90-94"], ["42-79", "85-89", "95-99"]]},
        "phases": [{"kind": "training", "epochs": 35}, *cues, rest("300s")],
        "record": {"block_means_every": "1s"},
    }
    return run(experiment, tmp_path_factory.mktemp("lively") / "run")


# These are alike for both of its memories; test_lifetimes.py and the tests above tell them apart.
ALIKE = ("lifetime", "shortest_lifetime", "memories_lost", "commonest_rate", "recalled")


@pytest.mark.parametrize("name", [x for x in CATALOGUE if x not in ALIKE])
def test_memory_acts_or_is_refused(lively, name):
    keys = {"of": "E->E"} if name in ("weight", "contrast") else {}
    keys |= {"of": "E->all", "lag": 5} if name == "window" else {}
    keys |= {"threshold": 0.2} if name == "recall_overlap" else {}
    assert np.isfinite(value(lively, name, **keys)) or name == "other_memories_rate"
    claim = {"text": "", "measure": name, "min": 0, "memory": 1, **keys}
    try:
        describe({"phases": [rest("1s")], "claims": [claim]})
    except PynnNetError as error:
        assert "claims.0.memory" in str(error)
        assert value(lively, name, memory=1, **keys) is None
    else:
        values = [value(lively, name, memory=each, **keys) for each in (None, 0, 1)]
        assert np.nanmin(values) < np.nanmax(values)
