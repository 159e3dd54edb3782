"""Following memories over time: single weights, regular snapshots, and when a memory is lost."""

import numpy as np
import pytest

import pynn_net
from pynn_net import PynnNetError, analysis
from pynn_net.schema.claims import Claim
from pynn_net.sweeps.columns import summary_of
from tests.helpers import measure_claims, rest, run, training


def weights(block, value):
    return {"kind": "damage", "blocks": [block], "value": value}


@pytest.fixture(scope="module")
def scripted(tmp_path_factory):
    """Nothing learns. Memory 0 is wiped at 2 s, 1 and 2 merge at 3 s, and 3 only falters."""
    phases = [
        {"kind": "plasticity", "on": False},
        weights("memory 4->memory 4", 0.0),
        weights("memory 0->memory 0", 0.0),
        rest("1s"),
        weights("memory 0->memory 0", 0.9),
        weights("memory 3->memory 3", 0.0),
        rest("1s"),
        weights("memory 0->memory 0", 0.0),
        weights("memory 3->memory 3", 0.9),
        rest("1s"),
        weights("memory 1->memory 2", 1.0),
        weights("memory 2->memory 1", 1.0),
        rest("1500ms"),
    ]
    tables = {"memories": {"count": 5}, "weights": {"start": "modules"}, "phases": phases}
    return run(
        tables | {"record": {"snapshots_every": "1s"}}, tmp_path_factory.mktemp("life") / "run"
    )


def test_lifetime(scripted):
    assert scripted.snapshot_times.tolist() == [0, 1000, 2000, 3000, 4000, 4500]
    table = analysis.lifetime(scripted)
    np.testing.assert_array_equal(table["formed"], [1000, 0, 0, 0, np.nan])
    np.testing.assert_array_equal(table["last_held"], [1000, 2000, 2000, 4500, np.nan])
    np.testing.assert_array_equal(table["lost"], [2000, 3000, 3000, np.inf, np.nan])
    np.testing.assert_array_equal(table["lifetime"], [1000, 3000, 3000, np.inf, np.nan])
    assert table["outlasted"].tolist() == [False, False, False, True, False]


def test_lifetime_serves_claims_and_sweeps(scripted):
    bounds = [(0, {"max": 5}), (3, {"min": 4}), (3, {"max": 2}), (3, {"min": 9}), (3, {"max": 9})]
    claims = [Claim(text="", measure="lifetime", memory=x, **y) for x, y in bounds]
    assert measure_claims(scripted, claims) == [1, 4.5, 4.5, None, None]
    assert np.isnan(measure_claims(scripted, [Claim(text="", measure="lifetime", max=9)])[0])
    assert [analysis.measure(scripted, f"memories_lost(memory={x})") for x in (0, 3)] == [1, 0]
    assert analysis.measure(scripted, "shortest_lifetime(memory=1)") == 3
    assert np.isnan(analysis.measure(scripted, "lifetime(memory=3)"))
    row = summary_of([], {}, None, scripted)
    columns = ("memories outlasting", "memories lost", "shortest lifetime (s)")
    assert [row[each] for each in columns] == [1, 3, 1]


@pytest.mark.parametrize("threads", [1, 3])
def test_followed_synapses_have_the_weights_of_the_snapshots(tmp_path, threads):
    pairs = [[85, 2], [0, 1], [0, 99], [0, 1], [41, 40]]
    record = {"synapses": pairs, "synapses_every": "250ms", "snapshots_every": "500ms"}
    tables = {"phases": [training(2)], "rules": {"E->E": {"delay": {"uniform": ["1ms", "5ms"]}}}}
    stored = run(tables | {"record": record}, tmp_path / "run", threads=threads)
    pre, post = stored.synapses.pairs.T
    assert stored.synapses.times.tolist() == list(range(0, 2001, 250))
    np.testing.assert_array_equal(
        stored.synapses.values[::2], [x[post, pre] for x in stored.weights]
    )
    np.testing.assert_array_equal(stored.weights[-1], run(tables, tmp_path / "plain").weights[-1])
    assert len(pynn_net.plot(stored, "synapses").axes[0].lines) == len(pairs)


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        ({"synapses": [[3, 3]], "synapses_every": "1ms"}, "no synapse from neuron 3 to neuron 3"),
        ({"synapses": [[3, 100]], "synapses_every": "1ms"}, "neuron 100 is out of range"),
        ({"synapses": [[3, 4, 5]], "synapses_every": "1ms"}, r"record\.synapses\.0"),
        ({"synapses": [[3, 4]]}, "go together"),
        ({"snapshots_every": "1ms"}, "over 10000 snapshots"),
        ({"snapshots_every": "10.5ms"}, "off the time grid"),
    ],
)
def test_what_cannot_be_recorded_is_refused(tmp_path, record, cause):
    with pytest.raises(PynnNetError, match=cause):
        run({"phases": [rest("20s")], "record": record}, tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_fraction_is_silenced_and_the_same_released(tmp_path):
    def silent(fraction, seed):
        silence = {"kind": "silence", "neurons": "E", "fraction": fraction}
        drive = {"kind": "cue", "neurons": "all", "duration": "100ms"}
        tables = {"phases": [silence, drive, silence | {"on": False}, drive]}
        tables["model"] = {"g_hebb": 0, "g_anti": 0}  # so that every other neuron fires
        stored = run(tables, tmp_path / f"{fraction}-{seed}", seed=seed)
        first, second = (set(range(100)) - set(stored.spikes(x, x + 100)[1]) for x in (0, 100))
        assert not second and first == set(np.flatnonzero(analysis.living(stored, 0, 100) == 0))
        return first

    few, more, others = silent(0.1, 1), silent(0.25, 1), silent(0.25, 2)
    assert (len(few), len(more)) == (8, 20) and few < more != others and max(more) < 80
