import numpy as np
import pytest

from pynn_net.analysis import detect_recalls
from tests.helpers import made_up_run


def burst(time, neurons):
    return [(time, neuron) for neuron in neurons]


@pytest.mark.parametrize("pieces", [1, 9])
def test_each_field_of_an_event(tmp_path, pieces):
    """E neurons 0-35 and 36-71 are the memories' own, and 72-79 the hubs."""
    spikes = burst(1100, range(22)) + burst(1300, [*range(25), *range(72, 80)])
    spikes += (
        burst(3100, range(21)) + burst(3150, range(21)) + burst(3100, range(80, 100))
    )  # too few E
    spikes += burst(5100, range(72)) + burst(7100, range(72, 78))
    found = detect_recalls(
        made_up_run(tmp_path / "run", 60_000, spikes, pieces=pieces, memories={"hubs": 8})
    )
    assert found.memory.tolist() == [0, 0, 1, -1]
    assert (found.start.tolist(), found.stop.tolist()) == (
        [1000, 5000, 5000, 7000],
        [1400, 5200, 5200, 7200],
    )
    assert found.time.tolist() == [1300, 5100, 5100, 7100]
    np.testing.assert_allclose(found.share, [33 / 44, 36 / 44, 36 / 44, 0.75], rtol=1e-6)
    assert found.hub_share.tolist() == [1, 0, 0, 0.75]
    assert found.overlaps.tolist() == [False, True, True, False]
    assert (found.per_minute, found.chance_per_minute, found.counts(2).tolist()) == (3, 0, [2, 1])


def test_event_across_the_stretches_of_a_long_run_is_one(tmp_path):
    spikes = burst(3_999_900, range(40)) + burst(4_000_100, range(40))
    assert len(detect_recalls(made_up_run(tmp_path / "run", 5_000_000, spikes)).time) == 1


def test_independent_firing_is_at_chance(tmp_path):
    rng = np.random.default_rng(0)
    spikes = set(
        zip(
            rng.integers(1, 600_000, 150_000).tolist(),
            rng.integers(100, size=150_000).tolist(),
            strict=True,
        )
    )
    found = detect_recalls(made_up_run(tmp_path / "run", 600_000, spikes))
    assert found.per_minute > 30 and found.chance_per_minute == pytest.approx(
        found.per_minute, rel=0.12
    )
