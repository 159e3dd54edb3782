from itertools import combinations

import numpy as np
import pytest

from pynn_net import PynnNetError
from pynn_net.analysis import bursts, detect_recalls, streams
from tests.helpers import made_up_run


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
        made_up_run(tmp_path / "run", 60_000, spikes, pieces=pieces, memories={"hubs": 8})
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
    assert len(detect_recalls(made_up_run(tmp_path / "run", 202_000, spikes)).time) == count


def test_stray_spike_does_not_join_two_recalls(tmp_path):
    spikes = burst(1000, range(30)) + burst(1150, [35]) + burst(1300, range(30))
    assert detect_recalls(made_up_run(tmp_path / "run", 5000, spikes)).time.tolist() == [1000, 1300]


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
    monkeypatch.setattr(streams, "_NEURON_MS_AT_ONCE", 0)
    monkeypatch.setattr(streams, "_SHORTEST_STRETCH", [130, 777, 20_000][seed % 3])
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
    found = detect_recalls(stored)
    assert found.per_minute > 30
    assert found.chance_per_minute == pytest.approx(found.per_minute, rel=0.12)


@pytest.mark.parametrize(
    ("network", "memories", "together"),
    [
        ((33, 33, 33), 33, [0, 33, 66]),
        ((80, 10, 10), 2, range(18)),
        ((800, 100, 100), 2, range(80)),
    ],
    ids=["a triple", "fifty", "a fifth of five hundred"],
)
def test_chance_threshold_finds_planted_recalls_at_any_size(tmp_path, network, memories, together):
    tables = {
        "network": dict(zip(("excitatory", "hebbian", "anti_hebbian"), network, strict=True)),
        "memories": {"count": memories},
    }
    noise = poisson(np.random.default_rng(1), 200_000, 0.2, sum(network))
    planted = np.arange(1, 31) * 6007
    spikes = noise | {spike for time in planted for spike in burst(time, together)}
    found = detect_recalls(
        made_up_run(tmp_path / "a", 200_000, spikes, **tables), threshold="chance"
    )
    is_planted = np.abs(found.time[:, None] - planted).min(axis=1) < 200
    assert np.count_nonzero(is_planted & (found.memory == 0)) == 30
    # Each memory has one chance in twenty of a false event, and memory 0 a twentieth of its 30.
    assert np.count_nonzero(~is_planted) <= 3 + memories / 10


def test_chance_threshold_is_seldom_met_by_independent_neurons(tmp_path):
    rng = np.random.default_rng(2)
    stored = made_up_run(
        tmp_path / "run",
        100_000,
        poisson(rng, 100_000, 1, 2000),
        network={"excitatory": 2000, "hebbian": 0, "anti_hebbian": 0},
        memories={"count": 200},
    )
    found = detect_recalls(stored, threshold="chance", shuffles=0)
    assert np.count_nonzero(found.counts(200)) <= 0.05 * 200 + 3 * (0.05 * 200) ** 0.5
    assert np.array_equal(np.isnan(found.thresholds), found.counts(200) == 0)


@pytest.mark.parametrize("size", [100, 2000])
def test_chance_threshold_tells_recalls_from_a_rhythm_of_the_whole_network(tmp_path, size):
    rng = np.random.default_rng(3)
    tables = {"network": {"excitatory": size, "hebbian": 0, "anti_hebbian": 0}}
    rhythm = poisson(rng, 100_000, 0.1, size) | {
        spike
        for time in range(500, 100_000, 1000)
        for spike in burst(time, rng.choice(size, size // 5, replace=False).tolist())
    }
    planted = np.arange(1, 10) * 10_000
    recalls = {spike for time in planted for spike in burst(time, range(size // 3))}
    without, among = (
        detect_recalls(made_up_run(tmp_path / name, 100_000, spikes, **tables), threshold="chance")
        for name, spikes in (("without", rhythm), ("among", rhythm | recalls))
    )
    assert len(without.time) <= 1  # of 100 beats, each of which stirs both memories
    assert set(planted) <= set(among.time[among.memory == 0])
    assert len(among.time) <= len(planted) + 1


def test_rises_of_a_sample_are_the_mean_over_every_sample():
    """Seven neurons enter in order: all of them once, and the first four twice more."""
    total = np.zeros(4)
    for sample in (samples := list(combinations(range(7), 3))):
        for count, neuron in enumerate(sample, 1):
            total[count] += 3 if neuron < 4 else 1
    of_everyone = np.array([0, 3, 3, 3, 3, 1, 1, 1.0])
    assert bursts._rises_of_a_sample(of_everyone, 3) == pytest.approx(total / len(samples))


def test_chance_threshold_of_a_memory_that_is_the_whole_network(tmp_path):
    spikes = poisson(np.random.default_rng(4), 20_000, 0.2) | set(burst(7000, range(60)))
    stored = made_up_run(tmp_path / "run", 20_000, spikes, memories={"count": 1})
    assert detect_recalls(stored, threshold="chance").time.tolist() == [7000]


def test_unknown_threshold_is_refused(tmp_path):
    with pytest.raises(PynnNetError, match='a share or "chance"'):
        detect_recalls(made_up_run(tmp_path / "run", 1000), threshold="auto")
