"""How an experiment names its equations, and where each value comes from."""

import math
import re
import shutil

import numpy as np
import pytest

from pynn_net import PynnNetError
from pynn_net.analysis import stdp_window
from pynn_net.equations.reading import Source, define
from pynn_net.experiment.reading import read_experiment
from tests import reference
from tests.helpers import (
    ROOT,
    edited,
    first_weights,
    library_model,
    neuron_values,
    rule_between,
    write_experiment,
)

FILES = {
    "adapting": edited("adapting_neuron"),
    "triplet": edited("triplet_synapse"),
    "namesakes": edited("triplet_synapse").replace("gain", "eta").replace("loss", "noise_std"),
    "unguarded": edited("triplet_synapse", (" [[w >= 0]]", "")),
    "units": edited(
        "adapting_neuron",
        (
            "    parameters:\n",
            "    parameters:\n        rest mV = -0.07 V\n        pace 1/s = 2 / (1 s)\n"
            "        long s = 2 s\n        twice ms = 2 * long\n        count integer = 3\n",
        ),
        ("eta real = 0", "eta real = 0.5"),
    ),
    "forgetful": edited("excitatory_synapse", ("forgetting real = 0.1", "forgetting real = 0.3")),
    "no_port": edited("adapting_neuron").replace("anti_spikes", "other_spikes"),
    "no_weight": re.sub(r"\bw\b", "x", edited("triplet_synapse")),
    "modulated": edited(
        "triplet_synapse", ("    input:\n", "    input:\n        dopamine <- spike\n")
    ),
    "mute": edited("triplet_synapse", ("        emit_spike(w)\n", "")),
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    for name, text in FILES.items():
        (folder / f"{name}.nestml").write_text(text)
    define(Source(text, name) for name, text in FILES.items())
    return lambda settings=None, **tables: read_experiment(
        write_experiment(folder / "a.toml", **tables), settings
    )


def test_blocks_get_their_rules(read):
    rules = {
        "E->E": {"nestml": "triplet.nestml", "gain": 0.02},
        "H->all": {"plastic": False},
        "A->I": {"width": "50ms"},
    }
    circuit = read({"rules.e->E.loss": 0.5, 'rules."E->I".a_plus': 4}, rules=rules).circuit
    blocks = circuit.bundles
    assert [(x.name, x.rule.definition.name[:4], x.rule.plastic) for x in blocks] == [
        ("E->E", "trip", True),
        ("E->I", "exci", True),
        ("H->all", "hebb", False),
        ("A->E", "anti", True),
        ("A->I", "anti", True),
    ]
    first = blocks[0].rule.values
    assert (first["gain"], first["loss"], first["tau_slow"], blocks[1].rule.values["a_plus"]) == (
        0.02,
        0.5,
        114,
        4,
    )
    assert [block.rule.values["width"] for block in blocks[2:]] == [100, 100, 50]


def test_nearest_key_wins(read):
    experiment = read(
        model={
            "preset": "as-printed",
            "learning_rate": 0.002,
            "hebb_width": "80ms",
            "v_floor": -12,
        },
        neuron={"nestml": "adapting.nestml", "noise_std": 0.1},
        rules={"E->E": {"learning_rate": 0.001, "window_base": 3}},
        memories={"count": 4},
    )
    neuron = neuron_values(experiment)
    rules = {(i, j): rule_between(experiment, "EHA"[i], "EHA"[j]) for i in range(3) for j in (0, 1)}
    assert [neuron[x] for x in ("noise_std", "v_floor", "noise_limit", "n_extra")] == [
        0.1,
        -12,
        math.inf,
        0,
    ]
    assert [rules[0, post].values["window_base"] for post in (0, 1)] == [3, math.e]
    assert [rules[pair].values["learning_rate"] for pair in ((0, 0), (0, 1), (2, 0))] == [
        0.001,
        0.002,
        0.002,
    ]
    assert [rules[pre, 0].values["width"] for pre in (1, 2)] == [80, 100]
    assert (rules[1, 1].values["forgetting"], neuron["tau_m"]) == (0.05, 20)


def test_key_of_the_neuron_leaves_a_rules_namesake_alone(read):
    rules = {"E->E": {"nestml": "namesakes.nestml"}}
    experiment = read(model={"eta": 0.5, "preset": "as-printed"}, rules=rules)
    values = rule_between(experiment, "E", "E").values
    assert (neuron_values(experiment)["eta"], values["eta"], values["noise_std"]) == (
        0.5,
        0.0065,
        0.0071,
    )


def test_edited_defaults_are_left_alone(read):
    experiment = read(
        neuron={"nestml": "units.nestml"},
        rules={"E->E": {"nestml": "forgetful.nestml"}},
        memories={"count": 4},
    )
    assert [rule_between(experiment, "E", post).values["forgetting"] for post in "EH"] == [
        0.3,
        0.05,
    ]
    np.testing.assert_allclose(experiment.lay_out().eta, read().lay_out().eta + 0.5)


def test_values_in_their_units(read):
    def values(**given):
        found = neuron_values(read(neuron={"nestml": "units.nestml", **given}))
        return [found[name] for name in ("rest", "pace", "long", "twice", "count")]

    assert values() == pytest.approx([-70, 0.002, 2000, 4000, 3])
    assert values(rest="-65 mV", pace="5/s", long="1min", count=4) == pytest.approx(
        [-65, 0.005, 60_000, 120_000, 4]
    )
    assert values(rest=-60, pace=10, twice="-3ms")[:4] == pytest.approx([-60, 0.01, 2000, -3])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"neuron.tau_slw": "1s"},
            "neuron.tau_slw: unknown key in .*units.nestml. Did you mean 'tau_slow'",
        ),
        ({"neuron.slow": 1}, "state variable, not a parameter"),
        ({"neuron.tau_slow": 500}, "neuron.tau_slow: '500' has no unit"),
        ({"model.tau_m": 20.0}, "model.tau_m: '20.0' has no unit"),
        (
            {"neuron.tau_slow": "0ms"},
            r"neuron.tau_slow: .*units.nestml, line 13 needs tau_slow > 0 ms",
        ),
        ({"neuron.rest": "1 pA"}, "is not in mV"),
        ({"neuron.count": 2.5}, "valid integer"),
        ({"neuron.jump": math.nan}, "finite"),
        ({"neuron.jump": True}, "valid number"),
        ({"neuron.input_while_held": 1}, "true or false"),
        ({"neuron.tau_exc": "0.5ms"}, "shorter than dt"),
        ({"model.jump": 1}, r"Set it under \[neuron\]"),
        ({"model.g_exc": 100, "neuron.g_exc": 6}, "model.g_exc: it would do nothing"),
        (
            {"model.a_plus": 5, "rules.E->all.nestml": "triplet.nestml"},
            "model.a_plus: it would do nothing",
        ),
        (
            {"rules.E->all.plastic": False, "rules.all->I.plastic": False},
            "overlaps rules.E->all, in E->H",
        ),
        ({"rules.E->E within.plastic": False}, "write PRE->POST"),
        ({"rules.all->E.a_plus": 1}, "unknown key in hebbian_inhibitory_synapse.nestml"),
        ({"rules.E->E.plastic": "no"}, "true or false"),
        ({"rules.E->E.nestml": "gone.nestml"}, "gone.nestml: no such file"),
        ({"rules.E->E.nestml": "adapting.nestml"}, "a rule needs the port `pre_spikes"),
        ({"rules.E->E.nestml": "no_weight.nestml"}, "keeps its weight in the state variable `w"),
        ({"rules.E->E.nestml": "modulated.nestml"}, "nothing feeds `dopamine`"),
        ({"rules.E->E.nestml": "mute.nestml"}, r"emit_spike\(w\)"),
        (
            {"rules.H->E.nestml": "triplet.nestml"},
            "line 22: it keeps w positive, but weights of H->E",
        ),
        ({"rules.A->E.nestml": "unguarded.nestml"}, "it keeps w positive, but weights of A->E"),
        (
            {"rules.E->E.nestml": ROOT / "models/hebbian_inhibitory_synapse.nestml"},
            "it keeps w negative",
        ),
        ({"rules.H->E.nestml": library_model("stdp_synapse")}, "it keeps w positive"),
        ({"neuron.nestml": "triplet.nestml"}, "it is a rule"),
        ({"neuron.nestml": "no_port.nestml"}, "`anti_spikes <- spike`"),
        ({"record.state.slw": [0]}, "Did you mean 'slow'"),
        ({"record.state.slow": [100]}, "Use 0 to 99"),
        ({"model.generator": "stok"}, "Did you mean 'stock'"),
        ({"rules.E->E.w_max": 0.5, "weights.start": "modules"}, "Use 0 to 0.5"),
    ],
)
def test_mistake_names_its_cause(read, settings, message):
    with pytest.raises(PynnNetError, match=message):
        read(settings, neuron={"nestml": "units.nestml"})


def test_first_weights_keep_within_each_rules_bound(read):
    experiment = read(rules={"E->I": {"w_max": 0.1}}, weights={"randomise": ["E->H"]})
    weights = first_weights(experiment)[:80]
    assert (
        np.nanmax(weights[:, :80]) > 0.5
        and 0.09 < weights[:, 80:90].max() <= 0.1 >= weights[:, 90:].max()
    )


def test_models_folder_is_known_by_file_or_by_model(read, tmp_path, monkeypatch):
    folder = shutil.copytree(ROOT / "models", tmp_path / "models")
    monkeypatch.setenv("PYNN_NET_MODELS", str(folder))
    (folder / "excitatory_synapse.nestml").unlink()
    with pytest.raises(PynnNetError, match=r"has no excitatory_synapse\.nestml"):
        read()
    (folder / "mine.nestml").write_text(FILES["forgetful"])
    assert rule_between(read(), "E", "E").values["forgetting"] == 0.3
    assert stdp_window(0, np.array(1e4)) == pytest.approx(-0.3)


def test_windows_come_from_the_rules(read):
    lags = np.linspace(-300, 300, 77)
    for kind in range(3):
        np.testing.assert_allclose(
            stdp_window(kind, lags), reference.window(kind, lags), atol=1e-13
        )
    printed = read(model={"preset": "as-printed", "dt": "0.5ms"}).model
    np.testing.assert_allclose(
        stdp_window(0, lags, printed), reference.window(0, lags, base=math.e), atol=1e-13
    )
    wider = read(model={"hebb_width": "200ms"}).model
    np.testing.assert_allclose(
        stdp_window(1, 2 * lags, wider), reference.window(1, lags), atol=1e-13
    )
    pair = read(rules={"E->E": {"nestml": str(library_model("stdp_synapse")), "Wmax": 1}}).model
    # The postsynaptic spike arrives 1 ms late.
    by_hand = [-0.005 * math.exp(-9 / 20), 0.005 * math.exp(-1 / 20), 0.005 * math.exp(-11 / 20)]
    np.testing.assert_allclose(stdp_window(0, np.array([-10, 0, 10]), pair), by_hand)
