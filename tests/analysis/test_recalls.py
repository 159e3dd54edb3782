import itertools

import numpy as np
import pytest
from scipy import stats

from pynn_net import PynnNetError
from pynn_net.analysis import bursts, chance, detect_recalls, recalled, streams
from tests.helpers import made_up_run, rest
from tools.recall_calibration import SETTINGS, UNTRAINED, Planted, Setting, planted_score, untrained


def burst(time, neurons):
    return [(time, neuron) for neuron in neurons]


def poisson(rng, duration, rate, size=100):
    count = round(duration / 1000 * rate * size)
    times, neurons = rng.integers(1, duration, count), rng.integers(size, size=count)
    return set(zip(times.tolist(), neurons.tolist(), strict=True))


@pytest.mark.parametrize("pieces", [1, 9])
def test_each_field_of_an_event(tmp_path, pieces):
    """E neurons 0-35 and 36-71 are the memories' own, and 72-79 the hubs."""
    spikes = burst(1100, range(22)) + burst(1250, [*range(25), *range(72, 80)])
    too_few = burst(3100, range(21)) + burst(3150, range(21)) + burst(3100, range(80, 100))
    spikes += too_few + burst(5100, range(72)) + burst(7100, range(72, 78))
    found = detect_recalls(
        made_up_run(tmp_path / "run", 60_000, spikes, pieces=pieces, memories={"hubs": 8}),
        threshold=0.5,
    )
    assert found.memory.tolist() == [0, 0, 1, -1]
    assert found.start.tolist() == [1000, 5000, 5000, 7000]
    assert found.stop.tolist() == [1350, 5200, 5200, 7200]
    assert found.time.tolist() == [1250, 5100, 5100, 7100]
    np.testing.assert_allclose(found.share, [33 / 44, 36 / 44, 36 / 44, 0.75], rtol=1e-6)
    assert found.hub_share.tolist() == [1, 0, 0, 0.75]
    assert found.overlaps.tolist() == [False, True, True, False]
    assert (found.per_minute, found.chance_per_minute, found.counts(2).tolist()) == (3, 0, [2, 1])
    assert found.thresholds.tolist() == [0.5, 0.5]


@pytest.mark.parametrize(("spread", "count"), [(19, 200), (199, 200), (200, 0)])
def test_recall_is_found_wherever_it_falls_if_it_fits_the_window(tmp_path, spread, count):
    offsets = np.linspace(0, spread, 20).round().astype(int)
    spikes = [(1001 * i + at, n) for i in range(1, 201) for n, at in enumerate(offsets)]
    assert (
        len(detect_recalls(made_up_run(tmp_path / "run", 202_000, spikes), threshold=0.5).time)
        == count
    )


def test_stray_spike_does_not_join_two_recalls(tmp_path):
    spikes = burst(1000, range(30)) + burst(1150, [35]) + burst(1300, range(30))
    assert detect_recalls(
        made_up_run(tmp_path / "run", 5000, spikes), threshold=0.5
    ).time.tolist() == [1000, 1300]


def plain_recalls(spikes, members, needed):
    """Each event's most neurons, straight from the definition."""
    own = sorted(spike for spike in spikes if spike[1] in members)
    events, previous = [], set()
    for end in sorted({time for time, _ in own}):
        inside = {spike for spike in own if end - 200 < spike[0] <= end}
        if (count := len({neuron for _, neuron in inside})) >= needed:
            if previous and 2 * len(inside & previous) >= min(len(inside), len(previous)):
                events[-1] = max(events[-1], count)
            else:
                events.append(count)
            previous = inside
    return events


@pytest.mark.parametrize("seed", range(6))
def test_against_the_definition_across_stretches(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(streams, "_LONGEST_STRETCH", [130, 777, 20_000][seed % 3])
    monkeypatch.setattr(bursts, "_WINDOWS_AT_ONCE", [7, 10_000][seed % 2])
    spikes = poisson(np.random.default_rng(seed), 10_000, 2)
    found = detect_recalls(made_up_run(tmp_path / "run", 10_000, spikes, pieces=3), threshold=0.4)
    for memory, members in enumerate((range(40), range(40, 80))):
        expected = plain_recalls(spikes, members, 16)
        assert len(expected) > 3
        assert (found.share[found.memory == memory] * 40).round().tolist() == expected


def test_busy_stretches_are_shorter_but_leave_room_to_shuffle(tmp_path, monkeypatch):
    spikes = poisson(np.random.default_rng(0), 300_000, 1)  # about 30,000
    stored = made_up_run(tmp_path / "run", 300_000, spikes)
    for most, parts in [(40_000, 1), (12_000, 3), (100, 5)]:
        monkeypatch.setattr(streams, "_SPIKES_AT_ONCE", most)
        ends = [end for _, end in streams.spans(stored, 0, 300_000)]
        assert ends == [300_000 * (i + 1) / parts for i in range(parts)]


def test_independent_firing_is_at_chance(tmp_path):
    stored = made_up_run(tmp_path / "run", 600_000, poisson(np.random.default_rng(0), 600_000, 2.5))
    found = detect_recalls(stored, threshold=0.5)
    assert found.per_minute > 30
    assert found.chance_per_minute == pytest.approx(found.per_minute, rel=0.12)
    assert len(detect_recalls(stored).time) == 0


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.slow if sum(setting.sizes) > 1000 else ())
        for name, setting in SETTINGS.items()
    ],
)
def test_planted_recalls_are_found_and_little_else(name):
    """The rows of the manual's table, with fewer seeds."""
    score = planted_score(SETTINGS[name], range(1, 2 if sum(SETTINGS[name].sizes) > 400 else 6))
    assert score.visible >= 40 and score.seen >= 0.9 * score.visible
    assert score.false < 0.05 * score.found


@pytest.mark.parametrize(
    "setting",
    [
        Setting((50, 50), recalls=0),
        Setting((10,) * 20, 1, 100, recalls=0),
        Setting((50, 50), recalls=0, oscillation=0.8),
        Setting((25,) * 4, recalls=0, bursts=100),
        Setting((50, 50), recalls=0, bursts=3),
    ],
    ids=["independent", "many memories", "an oscillation", "many bursts", "few bursts"],
)
def test_what_all_neurons_have_in_common_is_seldom_a_recall(setting):
    """One network in twenty may show some. Over 3 of 20 would then come once in sixty tries."""
    found = [detect_recalls(Planted(setting, seed).trains()) for seed in range(20)]
    assert sum(len(each.time) > 0 for each in found) <= 3


@pytest.mark.parametrize("name", list(UNTRAINED)[:3])
def test_untrained_network_recalls_nothing(tmp_path, name):
    stored = untrained(UNTRAINED[name], 1, tmp_path / "run", "120s")
    assert len(detect_recalls(stored).time) == 0
    if name != "2 memories in 100 neurons":  # which seldom has half of a memory fire
        assert detect_recalls(stored, threshold=0.5).per_minute > 20


def volleys(times, neurons):
    return {spike for time in times for spike in burst(time, neurons)}


def test_small_recalls_are_seen_beside_large_ones_and_at_the_same_moment(tmp_path):
    times = range(1000, 300_000, 6000)
    spikes = poisson(np.random.default_rng(1), 300_000, 0.1) | volleys(times, range(20))
    spikes |= volleys(range(4000, 300_000, 6000), range(20, 27)) | volleys(times, range(40, 47))
    found = detect_recalls(made_up_run(tmp_path / "run", 300_000, spikes, memories={"count": 4}))
    counts = found.counts(4)
    assert counts[[0, 3]].tolist() == [50, 0] and all(45 <= each <= 50 for each in counts[1:3])
    assert found.overlaps[found.memory == 2].all() and not found.overlaps[found.memory == 1].any()


def test_shared_neurons_belong_to_the_memory_that_explains_most(tmp_path):
    """Memory 1 shares 24 neurons with memory 0, and memory 2 lies inside it."""
    members = [["0-39"], ["16-55"], ["44-55"], ["60-79"]]
    spikes = poisson(np.random.default_rng(2), 200_000, 0.1)
    for first, neurons in enumerate((range(40), range(16, 56), range(44, 56)), 1):
        spikes |= volleys(range(1000 * first, 200_000, 5000 * first), neurons)
    found = detect_recalls(
        made_up_run(tmp_path / "run", 200_000, spikes, memories={"members": members})
    )
    assert found.counts(4).tolist() == [40, 20, 14, 0]


def test_hubs_that_fire_alone_are_no_recall_of_their_memories(tmp_path):
    spikes = poisson(np.random.default_rng(3), 100_000, 0.2)
    spikes |= volleys(range(1000, 100_000, 5000), range(72, 80))
    spikes |= volleys(range(3000, 100_000, 10_000), [*range(20), *range(72, 80)])
    found = detect_recalls(made_up_run(tmp_path / "run", 100_000, spikes, memories={"hubs": 8}))
    assert np.bincount(found.memory + 1, minlength=3).tolist() == [20, 10, 0]
    assert found.hub_share.min() == 1


def test_memory_that_is_the_whole_network(tmp_path):
    spikes = poisson(np.random.default_rng(4), 20_000, 0.2) | set(burst(7000, range(60)))
    stored = made_up_run(tmp_path / "run", 20_000, spikes, memories={"count": 1})
    assert detect_recalls(stored).time.tolist() == [7000]


@pytest.mark.parametrize("pieces", [1, 7])
def test_recall_at_the_end_of_a_stretch_is_found_once(tmp_path, monkeypatch, pieces):
    monkeypatch.setattr(streams, "_LONGEST_STRETCH", 20_000)
    spread = [(20_000 * i + n - 15, n) for i in range(1, 6) for n in range(30)]
    spikes = poisson(np.random.default_rng(5), 120_000, 0.2) | set(spread)
    found = detect_recalls(made_up_run(tmp_path / "run", 120_000, spikes, pieces=pieces))
    assert np.round(found.time / 20_000, 2).tolist() == [1, 2, 3, 4, 5]


@pytest.mark.parametrize("threshold", ["chance", 0.5])
def test_driven_time_holds_no_recall_and_counts_in_no_rate(tmp_path, threshold):
    """Memory 0 is driven for 9.8 s of 60, and both fire in that time and outside it."""
    cue = {"kind": "cue", "neurons": ["0-9"], "duration": "9800ms"}
    spikes = volleys(range(20_020, 29_800, 20), range(10)) | volleys([25_000, 29_900], range(40))
    spikes |= volleys([5000, 45_000], range(40)) | volleys([23_000, 35_000, 55_000], range(40, 80))
    # Neurons 80 to 119 show that a recall is no burst of all, while memory 0 cannot.
    tables = {"network": {"excitatory": 120}, "memories": {"members": [["0-39"], ["40-79"]]}}
    tables["phases"] = [rest("20s"), cue, rest("30200ms")]
    stored = made_up_run(tmp_path / "run", 60_000, spikes, **tables)
    found = detect_recalls(stored, threshold=threshold)
    assert found.time.tolist() == [5000, 23_000, 35_000, 45_000, 55_000]
    assert found.minutes.tolist() == [50 / 60, 1] and found.per_minute == pytest.approx(2.4 + 3)
    assert found.chance_per_minute < 0.1
    in_the_cue = detect_recalls(stored, 21_000, 29_000, threshold=threshold)
    assert in_the_cue.per_minute == pytest.approx(7.5) and in_the_cue.minutes[0] == 0


def test_neo_block_keeps_its_stimuli_out_of_the_recalls(two_memories):
    of_the_run, of_the_block = (detect_recalls(x) for x in (two_memories, two_memories.to_neo()))
    assert len(of_the_run.time) > 5 and np.array_equal(of_the_run.time, of_the_block.time)
    for (start, stop), memory in zip(
        two_memories.stimulus_times, two_memories.stimulus_memories, strict=True
    ):
        own = of_the_run.time[of_the_run.memory == memory]
        assert not np.any((own > start) & (own <= stop + 200))


@pytest.mark.parametrize("size", [3, 9])
def test_counts_of_neurons_with_their_own_odds_against_scipy(size):
    spikes = np.random.default_rng(size).integers(200, size=size)
    odds = (spikes + 2) / 300
    chances = odds / (1 + odds)
    got = chance._Odds(spikes).log_chances(np.arange(size + 1), np.array([chances.mean()]))
    expected = stats.poisson_binom(chances).pmf(np.arange(size + 1))
    np.testing.assert_allclose(np.exp(got[:, 0]), expected, rtol=0.02)


@pytest.mark.parametrize(
    "keys", [{"threshold": "auto"}, {"threshold": 50}, {"width": 0}, {"width": "200ms"}]
)
def test_bad_option_is_refused(tmp_path, keys):
    with pytest.raises(PynnNetError, match=f"{next(iter(keys))}: give a"):
        detect_recalls(made_up_run(tmp_path / "run", 1000), **keys)


def answers(folder, seconds, spikes, **tables):
    return recalled(made_up_run(folder, seconds * 1000, spikes, **tables))["recalled"].tolist()


def test_not_seen_is_not_absent(tmp_path):
    """Memory 0 is recalled every 10 minutes, and memory 1 never."""
    spikes = poisson(np.random.default_rng(6), 1_000_000, 0.2) | volleys([600_000], range(30))
    early = {spike for spike in spikes if spike[0] <= 500_000}
    assert answers(tmp_path / "short", 500, early) == ["too short", "too short"]
    assert answers(tmp_path / "long", 1000, spikes) == ["yes", "no"]
    assert answers(tmp_path / "silent", 1000, []) == ["no", "no"]
    assert answers(tmp_path / "briefly silent", 100, []) == ["too short", "too short"]


def test_coincidences_show_a_memory_of_which_no_single_recall_is_beyond_chance(tmp_path):
    """Ten of 33 triples have a pair fire together every 20 s, which chance has every 80 s."""
    rng = np.random.default_rng(7)
    spikes = poisson(rng, 4_000_000, 0.15, 99)
    for memory, time in itertools.product(range(10), range(1000, 3_990_000, 20_000)):
        pair = memory + 33 * rng.choice(3, 2, replace=False)
        spikes |= set(burst(time + 700 * memory, pair.tolist()))
    network = {"excitatory": 33, "hebbian": 33, "anti_hebbian": 33}
    stored = made_up_run(
        tmp_path / "run", 4_000_000, spikes, network=network, memories={"count": 33}
    )
    table = recalled(stored)
    assert np.all(table["recalled"][:10] == "yes") and np.sum(table["recalls"][:10] == 0) >= 5
    assert np.sum(table["recalled"][10:] == "yes") <= 1 and np.sum(table["recalled"] == "no") > 10
    # Three pairs, in 20,000 bins in each of which a neuron fires with the chance 0.03.
    assert table["chance"][10:].mean() == pytest.approx(3 * 20_000 * 0.0296**2, rel=0.08)


@pytest.mark.parametrize("first", [0, 12_400_000], ids=["fades", "forms"])
def test_memory_is_recalled_even_if_only_at_one_end_of_a_long_rest(tmp_path, first):
    """Five of ten triples fire together 12 times in 2000 s; chance does as often in the 4 h."""
    spikes = poisson(np.random.default_rng(8), 14_400_000, 0.2, 30)
    for memory, time in itertools.product(
        range(5), range(first + 1000, first + 1_900_000, 160_000)
    ):
        spikes |= set(burst(time + 700 * memory, [memory, memory + 10, memory + 20]))
    network = {"excitatory": 10, "hebbian": 10, "anti_hebbian": 10}
    stored = made_up_run(
        tmp_path / "run", 14_400_000, spikes, network=network, memories={"count": 10}
    )
    assert recalled(stored)["recalled"].tolist() == ["yes"] * 5 + ["no"] * 5


def test_shared_neurons_and_a_common_rhythm_are_no_evidence_of_recalls():
    setting = Setting((40, 40), 0.2, 1000, shared=24, recalled=1, share=1, oscillation=0.8)
    assert recalled(Planted(setting, 1).trains())["recalled"].tolist() == ["yes", "no"]
