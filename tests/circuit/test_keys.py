"""``[populations]``, ``[projections]`` and ``[inputs]``: what they draw, refuse and warn of."""

import re

import numpy as np
import pytest
from scipy import stats

import pynn_net
from pynn_net import PynnNetError
from pynn_net.api import describe
from pynn_net.circuit.synapse_lists import Synapses
from pynn_net.simulation.preflight import Demands
from pynn_net.simulation.request import Request
from tests.helpers import edited, library_model, rest, run, training

LEAKY = {"size": 4, "nestml": str(library_model("iaf_psc_exp_neuron"))}
BASE = {
    "populations": {"X": {"size": 30, "space": "ring"}, "Y": {"size": 20, "role": "inhibitory"}},
    "projections": {"X->Y": {"receptor": "excitatory", "weight": 0.2}},
    "inputs": {
        "rain": {
            "kind": "poisson",
            "to": "X",
            "rate": "5Hz",
            "weight": 0.1,
            "receptor": "excitatory",
        }
    },
    "phases": [rest("100ms")],
}


def drawn(projection, key="X->X", seed=1, **population):
    populations = {"X": {"size": 400, **population}}
    table = {"receptor": "excitatory", "weight": 0.5} | projection
    experiment = describe(
        {"populations": populations, "projections": {key: table}, "phases": [rest("1s")]}, seed=seed
    )
    (each,), layout = experiment.circuit.projections.values(), experiment.lay_out()
    synapses = Synapses.joined(list(each.source.pieces(each, layout, seed)))
    assert np.all(np.diff(synapses.keys) > 0) and np.all(synapses.sources != synapses.targets)
    assert len(synapses.sources) == pytest.approx(
        each.source.expected_count(400, 400, 400), rel=0.06
    )
    return synapses, layout


def test_random_wiring_and_fixed_in_degree():
    synapses, _ = drawn({"wiring": "random", "probability": 0.1})
    for side in synapses[:2]:
        assert np.bincount(side).var() == pytest.approx(399 * 0.1 * 0.9, rel=0.2)
    synapses, _ = drawn({"wiring": "fixed-in-degree", "in_degree": 30})
    assert set(np.bincount(synapses.targets)) == {30}
    assert stats.chisquare(np.bincount(synapses.sources)).pvalue > 1e-3


@pytest.mark.parametrize("space", ["line", "ring", "sheet", "torus"])
def test_wiring_and_delay_by_distance(space):
    delay = {"base": "1ms", "per_distance": "20ms"}
    keys = {"wiring": "distance", "probability": 0.8, "width": 0.15, "delay": delay}
    synapses, layout = drawn(keys, space=space)
    apart = np.abs(layout.positions[:, None] - layout.positions)
    distance = np.sqrt(
        np.sum((np.minimum(apart, 1 - apart) if space in ("ring", "torus") else apart) ** 2, axis=2)
    )
    chances = 0.8 * np.exp(-(distance**2) / (2 * 0.15**2)) * (distance > 0)
    made = distance[synapses.sources, synapses.targets]
    edges = np.linspace(0, 0.6, 13) + 1e-6
    expected = np.histogram(distance, edges, weights=chances)[0]
    assert np.all(np.abs(np.histogram(made, edges)[0] - expected) <= 4 * np.sqrt(expected))
    assert np.abs(synapses.delays - (1 + 20 * made)).max() <= 0.5 + 1e-9


@pytest.mark.parametrize("size", [400, 1000])
def test_neurons_cover_a_sheet_evenly(size):
    tables = {"populations": {"X": {"size": size, "space": "sheet"}}, "phases": [rest("1s")]}
    counts = np.histogramdd(describe(tables).lay_out().positions, 4, [(0, 1)] * 2)[0]
    assert np.abs(counts - size / 16).max() < 3


def test_values_follow_their_distributions():
    keys = {"weight": {"normal": [0.1, 0.2]}, "delay": {"uniform": ["1ms", "9ms"]}}
    synapses, layout = drawn(keys, tau_m={"normal": ["30ms", "2ms"]}, eta={"uniform": [-1, 2]})
    assert stats.kstest(synapses.weights, stats.truncnorm(-0.5, np.inf, 0.1, 0.2).cdf).pvalue > 1e-3
    shares = np.bincount(synapses.delays)[1:] / len(synapses.delays)
    np.testing.assert_allclose(shares, np.array([1, 2, 2, 2, 2, 2, 2, 2, 1]) / 16, atol=0.004)
    assert abs(np.corrcoef(synapses.weights, synapses.delays)[0, 1]) < 0.01
    assert stats.kstest(layout.values["tau_m"], stats.norm(30, 2).cdf).pvalue > 1e-3
    assert stats.kstest(layout.eta, stats.uniform(-1, 3).cdf).pvalue > 1e-3
    assert not np.array_equal(drawn(keys, seed=2)[0].weights, synapses.weights)


def test_noise_input_is_held_for_its_interval(tmp_path):
    still = {"size": 50, "eta": -1.0, "noise_std": 0.0, "initial": {"v": -1.0}}
    noise = {"kind": "noise", "to": "X", "mean": -0.2, "deviation": 0.1, "every": "4ms"}
    tables = {
        "populations": {"X": still},
        "inputs": {"hum": noise},
        "record": {"voltage": ["0-49"]},
    }
    v = run(tables | {"phases": [rest("400ms")]}, tmp_path).voltage.values
    drives = (np.diff(v, axis=0) * 20 - v[:-1] ** 2 + 1).reshape(100, 4, 50)
    assert np.ptp(drives, axis=1).max() < 1e-12
    assert stats.kstest(drives[:, 0].ravel(), stats.norm(-0.2, 0.1).cdf).pvalue > 1e-3


def test_adding_a_population_or_an_input_moves_no_other_draw(tmp_path):
    neurons = {"eta": {"normal": [0.1, 0.05]}, "initial": {"v": {"uniform": [-10, 10]}}}
    wiring = {"wiring": "random", "probability": 0.5, "weight": {"uniform": [0, 1]}}
    settings = {f"populations.{name}.{x}": y for name in "XY" for x, y in neurons.items()}
    settings |= {f"projections.X->Y.{x}": y for x, y in wiring.items()}
    phases = [
        training(2, drive_max="80Hz", probability=0.7),
        {"kind": "damage", "blocks": ["X->Y"], "fraction": 0.5},
        rest("1s"),
    ]
    plain = BASE | {"phases": phases, "memories": {"coding_level": 0.4}}
    more = plain | {
        "network": {},
        "populations": {"W": {"size": 7, **neurons}, **BASE["populations"]},
        "inputs": {"hum": {"kind": "noise", "to": "W", "deviation": 1}, **BASE["inputs"]},
        "memories": {"coding_level": 0.4, "populations": ["all"]},
    }
    a, b = (run(x, tmp_path / name, settings=settings) for name, x in (("a", plain), ("b", more)))
    assert b.populations["X"][0] == 107 and len(a.spike_times) > 500
    np.testing.assert_array_equal(b.spike_times[b.spike_neurons >= 107], a.spike_times)
    np.testing.assert_array_equal(b.weights[-1][107:, 107:], a.weights[-1])


def test_amended_population_and_two_projections_between_one_pair(tmp_path):
    static = {"receptor": "excitatory", "weight": 0.25, "counted": False}
    tables = {
        "populations": {"H": {"tau_m": "12ms"}},
        "phases": [rest("10ms")],
        "neuron": {"tau_m": "25ms"},
    }
    stored = run(
        tables
        | {"projections": {"E->all fast": static, "e -> ALL slow": static | {"delay": "5ms"}}},
        tmp_path,
    )
    assert [x.values["tau_m"] for x in stored.experiment.circuit.populations.values()] == [
        25,
        12,
        25,
    ]
    assert list(stored.projections) == ["E->all", "H->all", "A->all", "E->all fast", "E->all slow"]
    own = stored.projections["E->all"]
    np.testing.assert_allclose(stored.weights[0][own.targets, own.sources], own.weights[0] + 0.5)
    assert set(stored.projections["E->all slow"].delays) == {5}


def test_phase_sets_any_part_and_a_resume_keeps_it(tmp_path):
    settings = {"populations.Y.eta": 2.0, "projections.X->Y.weight": 0.7, "inputs.rain.rate": "0Hz"}
    phases = [
        rest("1s"),
        {"kind": "set", "settings": settings},
        rest("1s"),
        {"kind": "damage", "blocks": ["X->Y"], "value": 0.1},
        rest("1ms"),
    ]
    first = run(BASE | {"phases": phases, "record": {"snapshots": ["1500ms"]}}, tmp_path)
    stored = pynn_net.resume(first.folder, rest="2s", figures=False, progress=False)
    assert [set(x) for x in stored.projections["X->Y"].weights] == [{0.2}, {0.7}, {0.1}, {0.1}]
    before, after = (
        pynn_net.analysis.neuron_rates(stored, *x)[30:].mean() for x in ((0, 1000), (2000, 4000))
    )
    assert before < after / 2 and after == pytest.approx(np.sqrt(2) / np.pi / 0.02, rel=0.06)


@pytest.mark.parametrize(
    ("drive", "strength"), [("I_e", "500 pA"), ("I_stim", "0.5 nA"), ("I_e", 500)]
)
def test_current_as_the_drive_of_a_library_neuron(tmp_path, drive, strength):
    cue = {"kind": "cue", "neurons": [0], "duration": "100ms", "drive": strength}
    tables = {
        "model": {"dt": "0.1ms"},
        "populations": {"L": LEAKY | {"drive": drive}},
        "phases": [rest("5ms"), cue],
    }
    stored = run(tables, tmp_path)
    assert set(stored.spike_neurons) == {0}
    assert stored.spike_times[0] == pytest.approx(5 + np.ceil(100 * np.log(20 / 5)) / 10)


def test_scaling_reaches_declared_populations():
    in_degree = {"projections.X->Y.wiring": "fixed-in-degree", "projections.X->Y.in_degree": 3}
    experiment = describe(BASE, settings=in_degree, neurons=500)
    assert [x.size for x in experiment.circuit.populations.values()] == [300, 200]
    assert experiment.projections["X->Y"].in_degree == 30


P, X = "projections.X->Y", "populations.X"
MISTAKES = [
    ({f"{X}.tau": "3ms"}, f"{X}.tau: unknown key in qif_neuron.nestml. Did you mean 'tau_m'?"),
    ({f"{X}.tau_m": 20}, f"{X}.tau_m: '20' has no unit"),
    (
        {f"{X}.tau_m": {"normal": ["20ms", "30ms"]}},
        "needs tau_m > 0 ms. Some neurons' values break that",
    ),
    ({f"{X}.eta": {"gamma": [1, 2]}}, "is no distribution"),
    ({f"{X}.eta": {"uniform": [2, 1]}}, "low is above high"),
    ({f"{X}.eta": [1.0, 2.0]}, "it is 2 by 1, but needs a row for each of the 30"),
    ({f"{X}.eta": "gone.csv"}, "gone.csv: no such file"),
    ({f"{X}.input_while_held": {"uniform": [True, True]}}, "only a real can be drawn"),
    (
        {f"{X}.initial.V": 1},
        f"{X}.initial.V: qif_neuron.nestml has no such state variable. Did you mean 'v'?",
    ),
    ({f"{X}.drive": "I_e"}, "has no such parameter or port"),
    ({f"{X}.positions": [1.5] * 30}, "on a ring, coordinates go from 0"),
    ({"populations.all.size": 3}, "stands for a set of neurons"),
    ({"populations.x.size": 3}, "there is a population X already"),
    ({"populations.a b.size": 3}, "a name starts with a letter"),
    ({"populations.H.tau_m": "3ms"}, "To amend the paper's, add [network]"),
    ({"network.hebbian": 5, "populations.H.size": 3}, "Set it under [network]"),
    ({f"{X}.size": 10**6}, "1000020 neurons in all is outside the limits"),
    ({"model.g_exc": 50}, "model.g_exc: it is about the paper's network"),
    ({"weights.start": "modules"}, "weights.start: it is about the paper's network"),
    ({"projections.X->Z.weight": 1}, "'Z' is no population"),
    ({"projections.X-Y.weight": 1}, 'write "PRE->POST"'),
    (
        {"projections.X->X.weight": 1},
        "X has several. Choose from: excitatory, hebbian, anti_hebbian",
    ),
    ({f"{P}.receptor": "inhibitory"}, "Y has no receptor 'inhibitory'"),
    ({f"{P}.weight": -0.2}, "The receptor takes weights of that sign only"),
    ({f"{P}.weight": "2 nS"}, "without a unit"),
    (
        {f"{P}.weight": np.ones((30, 20))},
        "needs 20 by 30: a row for each target and a column for each source. Transpose it.",
    ),
    ({f"{P}.weight": np.ones((20, 30)), f"{P}.wiring": "all-to-all"}, "is the wiring too"),
    ({f"{P}.nestml": "excitatory_synapse", f"{P}.weight": 2}, "Use 0 to 1"),
    ({f"{P}.nestml": "hebbian_inhibitory_synapse"}, "needs w"),
    ({f"{P}.normalise_every": "20ms"}, "no such key. Name a rule as nestml"),
    ({f"{P}.learning_rate": 0.1}, "a static projection has no such key"),
    ({f"{P}.probability": 0.5}, 'probability needs wiring = "random" or "distance"'),
    ({f"{P}.wiring": "fixed-in-degree", f"{P}.in_degree": 31}, "at most 30 such inputs"),
    ({f"{P}.wiring": "distance", f"{P}.probability": 1, f"{P}.width": 0.1}, "Give Y a space"),
    ({f"{P}.delay": "1.5ms"}, "off the time grid"),
    ({f"{P}.delay": "0.2ms"}, "less than a step"),
    ({f"{P}.delay": "20s"}, "it may pass 10s, the limit"),
    (
        {f"{P}.delay": np.where(np.eye(20, 30), np.nan, 2)},
        "to 10s for the synapse from neuron 0 to neuron 30",
    ),
    ({"inputs.rain.kind": "poison"}, "is not a kind of input. Did you mean 'poisson'?"),
    ({"inputs.rain.rates": "1Hz"}, "inputs.rain.rates: unknown key. Did you mean 'rate'?"),
    ({"inputs.rain.to": "Z"}, "inputs.rain.to: 'Z' is no population"),
    ({"inputs.rain.weight": -1}, "takes positive weights"),
    (
        {"inputs.s": {"kind": "sine", "to": "X", "amplitude": "3 pA", "frequency": "1Hz"}},
        "it is in pA, but the drive of X is a plain number",
    ),
    (
        {"inputs.s": {"kind": "sine", "to": "X", "amplitude": 1, "frequency": "600Hz"}},
        "below 500Hz",
    ),
    (
        {"inputs.f": {"kind": "file", "to": "X", "file": np.ones((5, 7))}},
        "one for each of the 30 neurons",
    ),
    (
        {"phases.0": {"kind": "cue", "neurons": ["X of memory 2"], "duration": "1s"}},
        "memory 2 is out of range",
    ),
    ({"populations.L": LEAKY, "phases.0": training(1)}, "L has nothing to add a drive to"),
    (
        {
            "populations.L": LEAKY | {"drive": "I_e"},
            "memories.populations": ["L"],
            "phases.0": training(1, drive="2 mV"),
        },
        "it is in mV, but the drive of L is in pA",
    ),
    ({"populations.L": LEAKY, "record.voltage": [52]}, "has no such state variable"),
    ({"populations.Y.g_hebb": 3}, "nothing reaches the hebbian receptor of Y"),
    ({"weights.randomise": ["Y->X"]}, "no projection lies in the block"),
    *(
        ({"phases": [{"kind": "set", "settings": {key: value}}, rest("1s")]}, words)
        for key, value, words in [
            (f"{P}.weight", -1, "that sign only"),
            (f"{P}.delay", "2ms", "has no such parameter"),
            ("inputs.rain.rate", 5, "has no unit"),
            ("inputs.wind.rate", "5Hz", "declares no input 'wind'"),
            ("model.g_exc", 5, "which this circuit lacks"),
            (f"{X}.tau_m", "5ms", "dt is too long for tau_m"),
        ]
    ),
]


@pytest.mark.parametrize(("settings", "words"), MISTAKES, ids=[words[:40] for _, words in MISTAKES])
def test_mistake_names_its_cause(tmp_path, settings, words):
    with pytest.raises(PynnNetError, match=re.escape(words)):
        run(BASE, tmp_path / "run", settings=settings)
    assert not (tmp_path / "run").exists()


def warnings_of(caplog, tables, **settings):
    caplog.clear()
    Request({"phases": [training(1)]} | tables, settings=settings).audited()
    return caplog.messages


def test_rate_as_the_drive_of_another_neuron_is_refused(caplog, tmp_path):
    (tmp_path / "leaky.nestml").write_text(edited("qif_neuron", ("v * v + eta", "-v + eta")))
    leaky = {"neuron": {"nestml": tmp_path / "leaky.nestml"}}
    with pytest.raises(PynnNetError, match=r"leaky\.nestml of E is none"):
        warnings_of(caplog, leaky)
    assert not warnings_of(caplog, leaky, **{"phases.0.drive": 12.0})
    assert not warnings_of(caplog, {"neuron": {"nestml": "adapting_neuron"}})


def test_other_doubts(caplog):
    (warning,) = warnings_of(
        caplog, {"network": {}, "populations": {"X": {"size": 5}}, "model": {"tau_m": "30ms"}}
    )
    assert "but not on X: model.tau_m" in warning
    (warning,) = warnings_of(
        caplog, {"inputs": {"f": {"kind": "file", "to": "E", "file": [1.0] * 10, "every": "20ms"}}}
    )
    assert warning.startswith("inputs.f.file ends at 200ms")


def test_neurons_beyond_16_bits_are_wired_stored_and_given_their_own_noise(tmp_path):
    links = {"receptor": "excitatory", "weight": 0.1, "wiring": "fixed-in-degree", "in_degree": 1}
    tables = {
        "populations": {"A": {"size": 66_000}, "B": {"size": 30}},
        "projections": {"A->B": links | {"in_degree": 2000}, "B->B": links},
        "phases": [rest("1ms")],
    }
    stored = run(tables, tmp_path)
    assert len(np.unique(stored.layout.identities)) == 66_030
    wide, narrow = stored.projections["A->B"], stored.projections["B->B"]
    assert np.all(np.diff(wide.sources) >= 0) and wide.sources.max() > 2**16
    assert np.bincount(wide.targets - 66_000).tolist() == [2000] * 30
    assert sorted(narrow.targets) == list(range(66_000, 66_030))


def test_memory_of_a_run_counts_its_inputs_and_matrices(tmp_path):
    def memory(**tables):
        experiment = describe(
            {"populations": {"A": {"size": 500}}, "phases": [rest("1ms")], **tables}
        )
        return Demands(experiment, pynn_net.get_simulator("nest").TRAITS).memory_per_rank(1)

    def weights(weight):
        return memory(projections={"A->A": {"receptor": "excitatory", "weight": weight}})

    noise = {f"x{i}": {"kind": "noise", "to": "A", "deviation": 0.1} for i in range(10)}
    assert memory(inputs=noise) - memory() >= 10 * 500 * 16  # an index and a stream for each
    np.save(tmp_path / "w.npy", np.full((500, 500), 0.1))
    assert weights(str(tmp_path / "w.npy")) - weights({"uniform": [0, 1]}) >= 500**2 * 16
