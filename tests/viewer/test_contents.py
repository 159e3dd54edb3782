"""What the viewer draws, against planted spikes and hand calculations. No browser is needed."""

import numpy as np
import pytest

from pynn_net.viewer.contents import MOST_SINGLE_SPIKES, Contents
from tests.helpers import made_up_run, rest, run

ALL_ROWS = (-0.5, 99.5)


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    """E neuron 3 fires at 100 Hz, the other E neurons at 10 Hz, and H and A never."""
    spikes = [(t, x) for x in range(80) for t in range(1, 100_000, 10 if x == 3 else 100)]
    weights = np.arange(100)[:, None] / 100 + np.arange(100) / 10_000
    weights[:, 80:] *= -1
    folder = tmp_path_factory.mktemp("planted") / "run"
    return Contents(made_up_run(folder, 100_000, spikes, weights, pieces=10))


def test_density_when_wide_and_spikes_when_close(planted):
    wide = planted.activity((0, 100_000), ALL_ROWS)
    assert len(planted.run.spike_times) > MOST_SINGLE_SPIKES and not len(wide.spikes["time"])
    rates = wide.density["image"][0] ** 2
    np.testing.assert_allclose(rates[[2, 3, 80]], [[10] * 1000, [100] * 1000, [0] * 1000], 1e-6)
    np.testing.assert_allclose(wide.rates["rates"][0], (79 * 10 + 100) / 80)

    close = planted.activity((50_010, 50_011), ALL_ROWS)
    assert not close.density["image"] and list(close.spikes["time"]) == [50.011]
    assert close.spikes["name"] == ["neuron 3 (E, memory 0)"]
    one_row = planted.activity((0, 100_000), (3.6, 4.4))
    assert len(one_row.spikes["time"]) == 1000 and {*one_row.spikes["row"]} == {4}
    np.testing.assert_equal(one_row.rates["rates"], wide.rates["rates"])


def test_only_the_files_of_the_window_are_read(planted, monkeypatch):
    names, opens = [], planted.run.file
    monkeypatch.setattr(planted.run, "file", lambda name: names.append(name) or opens(name))
    planted.activity((52_000, 53_000), ALL_ROWS)
    assert set(names) == {"activity/0000060000.h5"}


def test_part_of_the_matrix(planted):
    columns, pre, post = planted.weights(1, (9.5, 12.4), (40, 41))
    np.testing.assert_allclose(columns["image"][0], planted.run.weights[1][40:42, 10:13], 1e-6)
    assert (columns["x"], columns["dw"], columns["y"], columns["dh"]) == ([9.5], [3], [39.5], [2])
    assert pre.names[0] == "neuron 10 (E, memory 0)" and post.names[1] == "neuron 41 (E, memory 1)"


def test_inputs_follow_the_phases_and_a_fast_sine_is_a_band(tmp_path):
    rain = {"kind": "poisson", "to": "E", "rate": "2Hz", "weight": 0.1, "receptor": "excitatory"}
    wave = {"kind": "sine", "to": [5], "frequency": "10Hz", "amplitude": 0}
    louder = {"with": {"inputs.wave.amplitude": 0.5, "inputs.rain.rate": "7Hz"}}
    cue = {"kind": "cue", "memory": 0, "duration": "10ms", "pause": "10ms", "through": "rain"}
    phases = [rest("50s"), rest("50s") | louder, cue]
    contents = Contents(run({"inputs": {"rain": rain, "wave": wave}, "phases": phases}, tmp_path))
    close = contents.input("wave", (49_900, 50_100))
    times = close["time"][::2]
    expected = 0.5 * np.sin(20 * np.pi * times) * (times >= 50)
    np.testing.assert_allclose(close["most"][::2], expected, atol=1e-9)
    wide = contents.input("wave", (0, 100_000))  # each bin is one whole cycle
    assert wide["most"][1000:].min() > 0.48 and wide["least"][1000:].max() < -0.48
    assert list(contents.input("rain", (0, 100_000))["most"][999:1001]) == [2, 7]
    cued = contents.input("rain", (100_000, 100_020))
    assert list(cued["most"][::2]) == [52] * 10 + [2] * 10 and {*cued["least"]} == {2}


def test_strip_of_very_many_stimuli_stays_small_and_keeps_each_memory(tmp_path):
    many = {"kind": "training", "epochs": 20_000, "stimulus": "1ms", "pause": "1ms"}
    contents = Contents(run({"network": {"excitatory": 8}, "phases": [many]}, tmp_path))
    wide, close = contents.stimuli((0, 40_000)), contents.stimuli((100.5, 110.5))
    assert len(wide["left"]) < 5000 and set(wide["name"]) == {"memory 0", "memory 1"}
    assert list(close["start"] * 1000) == pytest.approx(range(100, 111, 2))
