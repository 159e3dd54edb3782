"""Stimuli from data: what they drive, how they are read, and who knows of them."""

import runpy
import shutil

import numpy as np
import pandas
import pytest
from sklearn.linear_model import LogisticRegression

import pynn_net
from pynn_net import PynnNetError, analysis, api
from pynn_net.analysis.summary import summarise
from tests.helpers import ROOT, assert_same_run, command, rest, run, write_experiment

EXAMPLES = ROOT / "experiments/examples"
UNCOUPLED = {"g_exc": 0, "g_hebb": 0, "g_anti": 0, "eta_std": 0, "eta_mean": -0.001, "noise_std": 0}
RAMP = np.r_[np.linspace(0.2, 1, 40), np.zeros(40)]


def present(epochs, **more):
    return {"kind": "present", "stimuli": "ramps", "epochs": epochs, "order": "alternating", **more}


def shown(out, *phases, **keys):
    table = {"file": [RAMP.tolist(), RAMP[::-1].tolist()], "to": "E", "labels": ["up", "down"]}
    return run({"model": UNCOUPLED, "stimuli": {"ramps": table | keys}, "phases": phases}, out)


def test_value_is_a_share_of_the_rate(tmp_path):
    found = analysis.responses(shown(tmp_path, rest("1s"), present(3, stimulus="2s"), drive="30Hz"))
    assert list(found.labels) == ["up", "down", "up"] and list(found.items) == [0, 1, 0]
    assert list(found.times) == [1000, 3200, 5400] and not found.counts[:, 80:].any()
    assert np.abs(found.counts[:, :80] - 60 * np.array([RAMP, RAMP[::-1], RAMP])).max() < 3


def test_corrupted_cues_are_drawn_anew_with_their_chances(tmp_path):
    cues = present(100, items=[0], keep=0.4, flip=0.1, stimulus="300ms", pause="2s")
    stored = shown(tmp_path, rest("2s"), cues | {"with": {"plastic": False}})
    fired = analysis.responses(stored).counts[:, :80] > 1
    # Each mean is of 4000 draws, and may be off by four standard errors.
    assert fired[:, :40].mean() == pytest.approx(0.4, abs=0.031)
    assert fired[:, 40:].mean() == pytest.approx(0.1, abs=0.019)
    assert len(np.unique(fired, axis=0)) == 100
    table = analysis.completion(stored)
    np.testing.assert_allclose(table["cued"], fired[:, :40] @ RAMP[:40] / RAMP.sum())
    assert table["completion"].max() == table["intrusion"].max() == 0


def test_responses_of_a_phase_and_in_a_window(tmp_path):
    stored = shown(tmp_path, present(2, name="a"), present(3, name="b"), present(1, name="a"))
    assert list(analysis.responses(stored, "a").times) == [0, 1000, 5000]
    assert list(analysis.responses(stored, "a.0").times) == [0, 1000]
    early = analysis.responses(stored, "b", window=150)
    by_hand = [np.bincount(stored.spikes(x, x + 150)[1], minlength=100) for x in (2000, 3000, 4000)]
    np.testing.assert_array_equal(early.counts, by_hand)


def test_responses_to_a_training_are_labelled_by_memory(two_memories):
    found = analysis.responses(two_memories)
    np.testing.assert_array_equal(found.labels, two_memories.stimulus_memories)
    louder = found.counts[:, 40:80].sum(axis=1) > found.counts[:, :40].sum(axis=1)
    np.testing.assert_array_equal(louder, found.labels)


def test_recalls_tables_and_exports_know_patterns_as_stimuli(tmp_path):
    import pynwb

    stored = shown(tmp_path / "run", rest("5s"), present(4, name="lesson", stimulus="150ms"))
    assert len(stored.spike_times) > 500 and not len(analysis.detect_recalls(stored).time)
    assert not {"memories held", "E within"} & summarise(stored).keys()
    stimuli, phases = stored.to_neo().segments[0].epochs
    assert list(stimuli.array_annotations["shown"]) == ["up", "down"] * 2
    assert list(phases.labels) == ["rest", "lesson"] and list(phases.durations) == [5000, 1400]
    command("export", stored.folder, "--format", "nwb", "--out", tmp_path / "a.nwb")
    with pynwb.NWBHDF5IO(tmp_path / "a.nwb") as file:
        table = file.read().intervals["stimuli"].to_dataframe()
    assert list(table["label"]) == ["up", "down"] * 2 and list(table["item"]) == [0, 1] * 2


def test_run_keeps_its_patterns_when_the_files_have_gone(tmp_path):
    np.save(tmp_path / "a.npy", np.random.default_rng(0).random((3, 8, 10)))  # as images
    (tmp_path / "a.csv").write_text("7\n2\n7\n")
    tables = {"stimuli": {"ramps": {"file": "a.npy", "labels": "a.csv", "to": "E"}}}
    path = write_experiment(tmp_path / "a.toml", [present(1), present(3, keep=0.5)], **tables)
    whole = run(path, tmp_path / "whole")
    part = run(path, tmp_path / "part", settings={"phases": [present(1)]})
    for name in ("a.npy", "a.csv"):
        (tmp_path / name).unlink()
    went_on = pynn_net.resume(part, phases=[present(3, keep=0.5)], figures=False, progress=False)
    np.testing.assert_equal(went_on.spikes(), whole.spikes())
    assert list(analysis.responses(went_on).labels) == [7, 7, 2, 7]
    assert_same_run(whole, run(whole.folder / "experiment.toml", tmp_path / "again"))
    cued = run({"phases": [present(2)]}, tmp_path / "cued", from_run=whole)
    assert list(analysis.responses(cued).labels) == [7, 2]


@pytest.mark.parametrize(
    ("content", "labels"),
    [
        (b"cat\ndog\ncat", None),
        (b"\xef\xbb\xbfclass\r\ncat\r\ndog\r\ncat\r\n\r\n", None),
        (b"cat, dog, cat\n", None),
        (b"item;label;\n1.0;cat;\n2.0;dog;\n3.0;cat;\n", None),
        (b",0\n0,cat\n1,dog\n2,cat\n", None),  # by pandas
        (b'"","x"\n"1","cat"\n"2","dog"\n"3","cat"\n', None),  # by R
        ("cat\t\r\ndog\t\r\ncat\t\r\n".encode("utf-16"), None),
        (b"1.000e+00\n0.000e+00\n1.000e+00\n", [1, 0, 1]),  # by numpy.savetxt
        (b'"a, b"\nc\nNA\n', ["a, b", "c", "NA"]),
    ],
)
def test_labels_as_people_save_them(tmp_path, content, labels):
    (path := tmp_path / "labels.csv").write_bytes(content)
    table = {"file": [[1], [0.5], [0]], "to": [0], "labels": str(path)}
    experiment = api.describe({"stimuli": {"ramps": table}, "phases": [present(1)]})
    assert experiment.patterns["ramps"].labels == (labels or ["cat", "dog", "cat"])


@pytest.mark.parametrize(
    ("keys", "phase", "message"),
    [
        (
            {"file": [[0, 255]]},
            {},
            r"stimuli\.ramps\.file.*Divide the table by its largest value, 255",
        ),
        ({"file": [[0, 1, 1]]}, {}, r"stimuli\.ramps\.file.*each of the 2 neurons"),
        ({"labels": ["a", "b"]}, {}, r"stimuli\.ramps\.labels: there are 2, for 1 patterns"),
        ({}, {"stimuli": "ramp"}, r"phases\.0\.stimuli.*Did you mean 'ramps'"),
        ({}, {"items": [1]}, r"phases\.0\.items"),
        ({"drive": "3pA"}, {}, "it is in pA"),
    ],
)
def test_mistakes_are_named(keys, phase, message):
    table = {"file": [[0, 1]], "to": [0, 1]} | keys
    with pytest.raises(PynnNetError, match=message):
        api.Request({"stimuli": {"ramps": table}, "phases": [present(1, **phase)]}).audited()


def test_missing_label_among_numbers_is_refused(tmp_path):
    (path := tmp_path / "labels.csv").write_text("3\nNaN\n1\n")
    table = {"file": [[1], [0.5], [0]], "to": [0], "labels": str(path)}
    with pytest.raises(PynnNetError, match="has NaN for pattern 1"):
        api.describe({"stimuli": {"ramps": table}, "phases": [present(1)]})


def test_shipped_pictures_are_what_the_script_draws(tmp_path):
    runpy.run_path(shutil.copy(EXAMPLES / "draw_images.py", tmp_path), run_name="__main__")
    for name in ("images.csv", "image-lessons.csv"):
        assert (tmp_path / name).read_text() == (EXAMPLES / name).read_text()


def test_images_are_completed_and_can_be_read_out(tmp_path):
    stored = run("images", tmp_path)
    assert list(pynn_net.judge(stored)["held"]) == [True, True]
    taught, cued = analysis.responses(stored), analysis.responses(stored, "test")
    is_a_lesson = taught.times < 60_000
    model = LogisticRegression().fit(taught.counts[is_a_lesson] > 20, taught.labels[is_a_lesson])
    assert set(cued.labels) == {"ring", "cross", "frame"}
    assert model.score(cued.counts > 0, cued.labels) == 1


def test_spikes_as_a_table(tmp_path):
    stored = run({"phases": [rest("30s")], "memories": {"hubs": 4, "untrained": 6}}, tmp_path)
    table = stored.to_pandas(1000, 25_000)
    np.testing.assert_equal((table["time"], table["neuron"]), stored.spikes(1000, 25_000))
    assert isinstance(table, pandas.DataFrame) and {*table["memories"]} == {(), (0,), (1,), (0, 1)}
    for row in table.itertuples():
        assert row.neuron in stored.populations[row.population]
        assert row.memories == tuple(np.flatnonzero(stored.memories[:, row.neuron]))
