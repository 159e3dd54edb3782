"""Variables, repeats, names and ``with``, against the same phases written out by hand."""

import numpy as np
import pytest

import pynn_net
from pynn_net import PynnNetError, analysis, api
from tests.helpers import assert_same_run, command, rest, run, training, trains, write_experiment

KEY = "inputs.slow.amplitude"
TABLES = {
    "network": {"excitatory": 16, "hebbian": 2, "anti_hebbian": 2},
    "inputs": {"slow": {"kind": "sine", "to": "E", "frequency": "5Hz", "amplitude": 0}},
}
DAY = training(2, stimulus="100ms", pause="50ms")


def setting(value, key=KEY):
    return {"kind": "set", "settings": {key: value}}


def plasticity(on):
    return {"kind": "plasticity", "on": on}


def repeat(times, *phases, **more):
    return {"kind": "repeat", "times": times, "phases": list(phases), **more}


def night(depth):
    return rest("200ms") | {"name": "night", "with": {KEY: depth}}


def by_hand(depth, days, before=0):
    return [DAY, setting(depth), rest("200ms"), setting(before)] * days


def go(out, phases, **more):
    return run(TABLES | {"phases": phases} | more, out)


def assert_same_result(a, b):
    assert len(a.spike_times)
    np.testing.assert_equal((a.spikes(), a.weights[-1]), (b.spikes(), b.weights[-1]))


def random_protocol(rng, depth, plastic, levels=2):
    """Some phases, and the same without ``repeat`` and ``with``, inside a scope of these values."""
    short, long = [], []
    for _ in range(rng.integers(1, 3)):
        own = {KEY: float(rng.choice([0.5, 1, 2]))} if rng.random() < 0.5 else {}
        own |= {"plastic": bool(rng.integers(2))} if rng.random() < 0.4 else {}
        if levels and rng.random() < 0.6:
            inner = random_protocol(
                rng, own.get(KEY, depth), own.get("plastic", plastic), levels - 1
            )
            phase, plain = repeat(times := int(rng.integers(1, 3)), *inner[0]), inner[1] * times
        else:
            plain = [phase := [DAY, rest("100ms")][rng.integers(2)]]
        if "plastic" in own:
            plain = [plasticity(own["plastic"]), *plain, plasticity(plastic)]
        short.append(phase | ({"with": own} if own else {}))
        long += [setting(own[KEY]), *plain, setting(depth)] if KEY in own else plain
    return short, long


@pytest.mark.parametrize("seed", range(6))
def test_random_protocol_is_its_phases_written_out(tmp_path, seed):
    short, long = random_protocol(np.random.default_rng(seed), 0, True)
    a, b = (go(tmp_path / name, [*each, DAY]) for name, each in (("a", short), ("b", long)))
    assert_same_run(a, b)
    assert [(x.kind, x.start) for x in a.phases] == [(x.kind, x.start) for x in b.phases]


def test_with_returns_to_what_was_set_before_it(tmp_path):
    short = go(tmp_path / "a", [setting(0.3), repeat(2, DAY, night(2)), rest("300ms")])
    long = go(tmp_path / "b", [setting(0.3), *by_hand(2, 2, before=0.3), rest("300ms")])
    assert_same_result(short, long)
    to_zero = go(tmp_path / "c", [setting(0.3), *by_hand(2, 2), rest("300ms")])
    assert len(to_zero.spike_times) != len(long.spike_times)


def test_with_gives_each_neuron_its_own_value_back(tmp_path):
    """A silent network hears nothing, so only eta decides its spikes."""
    tables = {"model": {"eta_std": 0.5, "eta_limit": 2, "noise_std": 0}}
    tables["model"] |= {"g_exc": 0, "g_hebb": 0, "g_anti": 0}
    stored = go(
        tmp_path / "a", [rest("100ms") | {"with": {"neuron.eta": -1}}, rest("3s")], **tables
    )
    expected = np.sqrt(np.maximum(stored.eta, 0)) / (np.pi * 0.02) * 3
    counts = np.bincount(stored.spikes(100)[1], minlength=20)
    assert expected.max() > 20 and np.abs(counts - expected).max() < 3


@pytest.fixture(scope="module")
def sleeper(tmp_path_factory):
    path = tmp_path_factory.mktemp("sleeper") / "a.toml"
    phases = [repeat("$days", DAY, night("$depth"))]
    return write_experiment(path, phases, variables={"depth": 1, "days": 3}, **TABLES)


def test_variable_in_a_sweep_over_a_range(sleeper, tmp_path):
    command("sweep", sleeper, "--vary", "depth=0:2:3", "--jobs", 1, "--out", tmp_path / "s")
    names = sorted(each.name for each in (tmp_path / "s").glob("depth*"))
    assert names == [f"depth={x}_seed=1" for x in (0, 1, 2)]
    assert_same_result(
        pynn_net.load(tmp_path / "s" / names[2]), go(tmp_path / "b", by_hand(2, 3)[:-1])
    )


def test_stored_file_runs_again_and_set_finds_a_phase_by_name(sleeper, tmp_path):
    first = run(sleeper, tmp_path / "a", settings={"phases.night.duration": "50ms", "days": 2})
    assert [(x.start, x.stop) for x in first.phases if x.name] == [(300, 350), (650, 700)]
    assert_same_run(first, run(first.folder / "experiment.toml", tmp_path / "b"))


def test_resume_fork_and_build_go_on_as_one_run(sleeper, tmp_path, nest_sim):
    whole = run(sleeper, tmp_path / "whole")
    parent = run(sleeper, tmp_path / "parent", settings={"days": 1})
    more, quiet = [repeat(2, DAY, night("$depth"))], {"figures": False, "progress": False}
    assert_same_result(pynn_net.fork(parent, tmp_path / "fork", phases=more, **quiet), whole)
    assert_same_result(pynn_net.resume(parent, phases=more, **quiet), whole)

    network = pynn_net.build(sleeper, nest_sim, settings={"days": 1})
    (cells := network.cells("E")).record("spikes")
    network.perform()
    network.perform(more)
    np.testing.assert_allclose(trains(cells)[3], whole.spike_times[whole.spike_neurons == 3])


def test_measures_and_figures_take_a_phase_by_name(sleeper, tmp_path):
    stored = run(sleeper, tmp_path / "a")
    for name, start in (("night", 1300), ("NIGHT.0", 300), ("night.1", 800)):
        by_hand = len(stored.spikes(start, start + 200)[0]) / 20 / 0.2
        assert analysis.measure(stored, f"rate(phase={name})") == pytest.approx(by_hand)
    assert pynn_net.plot(stored, phase="night.1").axes[-2].get_xlim() == pytest.approx((0.8, 1))
    within = analysis.measure(stored, "E->E within (memory=0, phase=night)")
    assert within == pytest.approx(np.nanmean(stored.weights[-1][:8, :8]))
    with pytest.raises(PynnNetError, match="Did you mean 'night'"):
        analysis.measure(stored, "rate(phase=nihgt)")


@pytest.mark.parametrize(
    ("phases", "tables", "message"),
    [
        (
            [repeat(2, DAY, rest("$long"))],
            {},
            r"phases\.0\.phases\.1\.duration: there is no variable",
        ),
        (
            [DAY, repeat(9, repeat(2, rest("0.5ms")))],
            {},
            r"phases\.1\.phases\.0\.phases\.0\.duration",
        ),
        ([repeat(2, DAY, DAY | {"memories": [7]})], {}, r"phases\.0\.phases\.1\.memories"),
        ([repeat(2, DAY | {"with": {"model.g_ecx": 1}})], {}, r"phases\.0\.phases\.0\.with.*g_exc"),
        ([night(1), DAY | {"with": {"plastic": "no"}}], {}, r"phases\.1\.with: plastic should be"),
        ([repeat(1000, repeat(1000, DAY))], {}, "they come to 1000000 phases"),
        ([DAY | {"name": "<b>"}], {}, r"phases\.0\.name: a name starts"),
        ([setting(1) | {"name": "x"}], {}, r"phases\.0\.name"),
        ([DAY], {"variables": {"seed": 3}}, r"variables\.seed: it is a key"),
    ],
)
def test_message_points_to_what_was_written(phases, tables, message):
    with pytest.raises(PynnNetError, match=message):
        api.Request(TABLES | {"phases": phases} | tables).audited()


def test_variable_that_nothing_uses_cannot_be_set():
    experiment = {"phases": [DAY], "variables": {"spare": 1}, "title": "$spare"}
    assert api.describe(experiment).title == "$spare"
    with pytest.raises(PynnNetError, match="spare: it would do nothing"):
        api.describe(experiment, settings={"spare": 2})


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0:800:5", [0, 200, 400, 600, 800]),
        ("0:0.3:4,1", [0, 0.1, 0.2, 0.3, 1]),
        ("10:20:11", list(range(10, 21))),
        ("-1:1:3", [-1, 0, 1]),
        ("0:2s:3", ["0s", "1s", "2s"]),
    ],
)
def test_range_of_values(text, values):
    from pynn_net.cli.commands import _values

    assert [(x, type(x)) for x in _values(text)] == [(x, type(x)) for x in values]


@pytest.mark.parametrize("text", ["0:5", "0:5:1", "1s:2min:3", "0:1:0.1"])
def test_range_that_is_unclear_is_refused(tmp_path, text):
    result = command(
        "sweep", "two-memories", "--vary", f"model.g_exc={text}", status=1, cwd=tmp_path
    )
    assert "FIRST:LAST:COUNT" in result.stderr and not list(tmp_path.iterdir())
