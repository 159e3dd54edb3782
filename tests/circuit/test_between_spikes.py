"""Rules that integrate their target between spikes, and rules with a modulatory port."""

from types import SimpleNamespace

import numpy as np
import pytest

import pynn_net
from pynn_net import PynnNetError, api
from tests import direct_rules
from tests.helpers import (
    assert_same_run,
    library_model,
    read_all,
    rest,
    run,
    signal,
    training,
    trains,
)

VOLTAGE = direct_rules.path_of("voltage").read_text()
GROWTH = "w' = gain * x * tanh(30 * (level - threshold))"
OTHER_FORMS = {
    "depends on w.*in a handler": (GROWTH, "w' = gain * x * level * (high - w)"),
    "no product of traces and ports": (GROWTH, "w' = gain * tanh(x * level)"),
    "`x`, which does more than decay": ("x' = -x /", "x' = (1 - x) /"),
    "`x` has no linear equation of its own.*in the neuron": ("x' = -x /", "x' = (level - x) /"),
    "no product.*Bounds come last": (
        "        if w > high:",
        "        w = min(w, high) + 0.1\n        if w > high:",
    ),
}
ON_THREADS_AND_BRIAN2 = pytest.mark.parametrize(
    ("sim", "threads"),
    [("nest", 1), ("nest", 2), pytest.param("brian2", 1, marks=pytest.mark.slow)],
    indirect=["sim"],
)
NESTMLS_OWN = library_model("neuromodulated_stdp_synapse")


def edited(old, new):
    assert old in VOLTAGE
    return VOLTAGE.replace(old, new)


@pytest.fixture(scope="module", autouse=True)
def parsed():
    texts = [direct_rules.path_of(name).read_text() for name in direct_rules.RULES]
    read_all([*texts, NESTMLS_OWN.read_text(), *(edited(*each) for each in OTHER_FORMS.values())])


@ON_THREADS_AND_BRIAN2
@pytest.mark.parametrize("name", direct_rules.RULES)
def test_every_synapse_in_every_step_as_in_a_direct_calculation(sim, threads, name):
    """The targets' spikes and input are taken as they come. Reading must change nothing."""
    sim.setup(timestep=1.0, threads=threads)
    rng, direct, steps = np.random.default_rng(1), direct_rules.RULES[name], 400
    times = [np.flatnonzero(rng.random(steps) < 0.04) + 1.0 for _ in range(9)]
    sources = sim.Population(9, sim.SpikeSourceArray(spike_times=times))
    cells = sim.Population(11, sim.QIF(i_offset=np.linspace(0, 12, 11), g_exc=20.0))
    modulators = {"rewards": sources[:2] + cells[3:4], "punishments": cells[[1, 5, 6]]}
    reads = {"level": "s_exc"} if direct.reads else None
    rule = sim.nestml_synapse_type("Rule", direct_rules.path_of(name), reads=reads)
    listed = [
        (i, j, rng.uniform(0, 0.6), float(rng.choice([1, 1, 4])))
        for i, j in np.argwhere(rng.random((9, 11)) < 0.7)
    ]
    link = sim.Projection(
        sources,
        cells,
        sim.FromListConnector(listed),
        rule(),
        receptor_type="excitatory",
        modulated_by={port: modulators[port] for port in direct.ports},
    )
    cells.record(["s_exc", "spikes"])
    stride, found = 1 if "nest" in sim.__name__ else 100, {}
    for step in range(stride, steps + 1, stride):
        sim.run(stride)
        found[step] = link.get("weight", "list", with_address=False)
    levels, fired, weights = signal(cells, "s_exc").magnitude, trains(cells), []
    heard = {"rewards": [*times[:2], fired[3]], "punishments": [fired[x] for x in (1, 5, 6)]}
    for number, (pre, post, weight, delay) in enumerate(listed):
        own = direct(synapse := SimpleNamespace(weight=weight))
        for step in range(1, steps + 1):
            counts = {port: sum(step in each for each in heard[port]) for port in heard}
            own.step(
                levels[step, post], step - delay + 1 in times[pre], step in fired[post], counts
            )
            weights.append(synapse.weight)
            if step in found:
                assert found[step][number] == pytest.approx(synapse.weight, abs=1e-11)
    assert name == "gated" or min(map(weights.count, direct.limits)) > 100
    assert len(set(weights)) > 500


def rewarded(sim, pre, post, rewards, **values):
    """A target that fires when its own source does, whatever the synapse gives it."""
    sim.setup(timestep=0.1)
    sources = sim.Population(2, sim.SpikeSourceArray(spike_times=[pre, post]))
    dopamine = sim.Population(len(rewards), sim.SpikeSourceArray(spike_times=rewards))
    cell = sim.Population(1, sim.nestml_cell_type("Echo", ECHO)())
    sim.Projection(sources[1:], cell, sim.AllToAllConnector(), sim.StaticSynapse(weight=1000.0))
    rule = sim.nestml_synapse_type("Rewarded", NESTMLS_OWN)(weight=50.0, **values)
    link = sim.Projection(
        sources[:1], cell, sim.AllToAllConnector(), rule, modulated_by={"mod_spikes": dopamine}
    )
    cell.record("spikes")
    return link, cell


ECHO = """model echo:
    input:
        spikes <- spike
    output:
        spike
    update:
        if spikes * (1 s) > 500:
            emit_spike()
"""


def test_nestmls_dopamine_rule_against_a_hand_calculation(sim):
    """One pair and one reward. The target's spike and the reward each come a step late."""
    link, cell = rewarded(sim, [10.0], [19.9], [[100.0]])
    for _ in range(2):
        sim.run(300.0)
        assert trains(cell) == [[20.0]]
        c = np.exp(-10.1 / 20) * np.exp(-80 / 1000)
        gain = c / 200 * -np.expm1(-199.9 * (1 / 1000 + 1 / 200)) / (1 / 1000 + 1 / 200)
        ((w, c_now, n_now),) = link.get(["w", "c", "n"], "list", with_address=False)
        wanted = gain, c * np.exp(-199.9 / 1000), np.exp(-199.9 / 200) / 200
        assert (w - 50, c_now, n_now) == pytest.approx(wanted, rel=1e-10)
        sim.reset()


@pytest.mark.parametrize("baseline", [0.0, 0.02])
def test_nestmls_dopamine_rule_against_the_one_built_into_nest(nest_sim, baseline):
    import nest

    rng = np.random.default_rng(2)
    pre, post, *rewards = (np.sort(rng.choice(9000, 40, replace=False)) * 0.3 + 5 for _ in range(4))
    pre, post, rewards = pre.round(1), post.round(1), np.round(rewards, 1)
    values = {"b": baseline, "A_plus": 0.2, "A_minus": 0.3}  # only NEST's has bounds
    link, cell = rewarded(nest_sim, pre, post, list(rewards), **values)
    nest_sim.run(3000.0)
    ours, post = link.get("weight", "array")[0, 0], np.array(trains(cell)[0])

    nest.ResetKernel()
    nest.resolution = 0.1
    parrots = nest.Create("parrot_neuron", 4)
    for parrot, times in zip(parrots, (pre, post, *rewards), strict=True):
        generator = nest.Create("spike_generator", {"spike_times": np.round(times - 0.1, 1)})
        nest.Connect(generator, parrot, syn_spec={"delay": 0.1})
    nest.Connect(
        parrots[2:], transmitter := nest.Create("volume_transmitter"), syn_spec={"delay": 0.1}
    )
    nest.SetDefaults("stdp_dopamine_synapse", {"volume_transmitter": transmitter, **values})
    synapse = {"synapse_model": "stdp_dopamine_synapse", "weight": 50.0, "delay": 0.1}
    nest.Connect(parrots[0], parrots[1], syn_spec=synapse | {"receptor_type": 1})
    nest.Simulate(3000.0)
    assert abs(ours - 50) > 1
    assert ours == pytest.approx(nest.GetConnections(parrots[0], parrots[1]).weight, rel=1e-9)


def with_rule(name, **keys):
    direct = direct_rules.RULES[name]
    table = {"nestml": str(direct_rules.path_of(name))}
    table |= {"reads": {"level": "s_exc"}} if direct.reads else {}
    table |= {"modulated_by": dict.fromkeys(direct.ports, "H")} if direct.ports else {}
    return {"rules": {"E->all": table | keys}}


@pytest.mark.parametrize("name", direct_rules.RULES)
def test_forks_switches_and_damage_are_exact_on_other_threads(tmp_path, name):
    first = [training(1, stimulus="203ms", pause="0ms")]
    later = [
        training(1, stimulus="50ms", pause="0ms"),
        {"kind": "plasticity", "on": False},
        training(1, stimulus="50ms", pause="0ms"),
        {"kind": "plasticity", "on": True},
        {"kind": "damage", "blocks": ["E->E"], "fraction": 0.2},
        training(2, stimulus="90ms", pause="0ms"),
    ]
    tables = with_rule(name) | {"record": {"snapshots": ["203ms", "254ms", "302ms"]}}
    whole = run(tables | {"phases": first + later}, tmp_path / "whole")
    tables["record"] = {}
    cut = run(tables | {"phases": first}, tmp_path / "cut", threads=2)
    options = {"figures": False, "progress": False, "threads": 3}
    fork = pynn_net.fork(cut, tmp_path / "fork", phases=later, **options)
    np.testing.assert_array_equal(fork.spike_times, whole.spike_times)
    np.testing.assert_array_equal(fork.weights[-1], whole.weights[-1])
    np.testing.assert_array_equal(whole.weights[2][:, :80], whole.weights[3][:, :80])
    assert np.nanmax(np.abs(whole.weights[1] - whole.weights[2])[:, :80]) > 0.001


def test_following_a_rules_state_changes_nothing(tmp_path):
    tables = with_rule("two_ports") | {"phases": [training(1, stimulus="300ms", pause="0ms")]}
    pairs = [[0, 1], [41, 40], [3, 85]]
    record = {"synapses": {"w": pairs, "c": pairs[::-1], "n": pairs[:1]}, "synapses_every": "1ms"}
    followed = run(tables | {"record": record}, tmp_path / "followed", threads=2)
    plain = run(tables, tmp_path / "plain")
    np.testing.assert_array_equal(followed.weights[-1], plain.weights[-1])
    assert list(followed.synapse_state) == ["c", "n", "w"]
    spikes = {*zip(plain.spike_times, plain.spike_neurons, strict=True)}
    for column, (pre, post) in enumerate(pairs):
        own = direct_rules.TwoPorts(synapse := SimpleNamespace(weight=plain.weights[0][post, pre]))
        for step in range(1, 301):
            counts = dict.fromkeys(own.ports, sum((step, x) in spikes for x in range(80, 90)))
            own.step(0, (step, pre) in spikes, (step, post) in spikes, counts)
            columns = {"w": column, "c": 2 - column, "n": 0}
            found = [followed.synapse_state[x].values[step, y] for x, y in columns.items()]
            assert found == pytest.approx([synapse.weight, *map(own.state.get, "cn")], abs=1e-11)
    assert np.ptp(followed.synapse_state["c"].values) > 1
    assert_same_run(followed, run(tables | {"record": record}, tmp_path / "again"))


def test_only_the_rewarded_memory_is_learned(tmp_path):
    stored = run("reward", tmp_path / "run")
    rewards = stored.spike_times[stored.spike_neurons == 100]
    assert pynn_net.judge(stored)["held"].all()
    assert np.all(np.abs(rewards % 20_000 - 2000) < 150)
    unrelated = stored.experiment.reproduce.nulls["unrelated rewards"]
    assert not pynn_net.judge(run("reward", tmp_path / "null", settings=unrelated))["held"].any()


@pytest.mark.parametrize("cause", OTHER_FORMS)
def test_other_forms_are_refused_with_the_nearest_that_works(nest_sim, cause):
    with pytest.raises(PynnNetError, match=f"between spikes, .*{cause}"):
        nest_sim.nestml_synapse_type("Other", edited(*OTHER_FORMS[cause]), reads={"level": "v"})


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (
            {"rules.E->all.modulated_by": {}},
            r"nothing feeds `rewards`.*modulated_by = \{ rewards =",
        ),
        ({"rules.E->all.modulated_by": {"reward": "H"}}, "no modulatory port 'reward'.*rewards"),
        ({"rules.E->all.modulated_by": {"rewards": "VTA"}}, r"modulated_by\.rewards: .*VTA"),
        ({"rules.E->all.modulated_by": {"rewards": [100]}}, "neuron 100 is out of range"),
        ({"rules.E->all.modulated_by": {"rewards": "hubs"}}, "there are no such neurons"),
        ({"record.synapses": {"m": [[0, 1]]}}, r"record\.synapses\.m: no rule has such"),
        ({"record.synapses": {"n": [[85, 1]]}}, "no synapse with n from neuron 85"),
        ({"record.synapses": {"w_before": [[85, 1]]}}, "only within a step.*Read w"),
        ({"record.synapses": {"n": [0, 1]}}, r"record\.synapses"),
        ({"model.generator": "stock"}, "only the tuned generator can feed a modulatory port"),
    ],
)
def test_what_cannot_be_fed_or_followed_is_refused(tmp_path, settings, cause):
    record = {"synapses": [[0, 1]], "synapses_every": "1ms"}
    tables = with_rule("gated") | {"phases": [rest("1ms")], "record": record}
    with pytest.raises(PynnNetError, match=cause):
        run(tables, tmp_path / "run", settings=settings)


def test_script_is_told_how_to_feed_a_port(nest_sim):
    cells = nest_sim.Population(2, nest_sim.QIF())
    parts = cells, cells, nest_sim.AllToAllConnector()
    rule = nest_sim.nestml_synapse_type("Gated", direct_rules.path_of("gated"))()
    with pytest.raises(PynnNetError, match=r'add modulated_by=\{"rewards": cells\}'):
        nest_sim.Projection(*parts, rule)
    with pytest.raises(PynnNetError, match="a Population, a view or an Assembly"):
        nest_sim.Projection(*parts, rule, modulated_by={"rewards": [0, 1]})
    with pytest.raises(ValueError, match="needs a plastic synapse type"):
        nest_sim.Projection(*parts, modulated_by={"rewards": cells})


def test_captured_script_keeps_its_modulators(nest_sim, tmp_path):
    cells = nest_sim.Population(4, nest_sim.QIF(i_offset=5.0), label="cells")
    rule = nest_sim.nestml_synapse_type("Gated", direct_rules.path_of("gated"))()
    keys = {"normalise_every": 5.0, "normalise_by": "subtracting"}
    link = nest_sim.Projection(
        cells,
        cells,
        nest_sim.AllToAllConnector(),
        rule,
        modulated_by={"rewards": cells[1:3]},
        **keys,
    )
    cells.record("spikes")
    nest_sim.run(100.0)
    stored = pynn_net.capture(tmp_path / "run", [cells], [link])
    (projection,) = api.describe(stored.folder / "experiment.toml").circuit.bundles
    assert projection.rule.modulated_by == {"rewards": ("1-2",)}
    assert (projection.normalise_every, projection.normalise_by) == tuple(keys.values())
