"""A setting acts, or is refused."""

import hashlib
import tomllib
from pathlib import Path

import pytest

from pynn_net import PynnNetError, api
from pynn_net.circuit.paper import Parameters
from pynn_net.experiment.paths import shipped_experiments
from pynn_net.schema import circuit_tables, phases
from pynn_net.schema import tables as sections
from pynn_net.schema.parameters import Model, NeuronTable, RuleTable
from pynn_net.schema.tables import keys_of
from tests.corpus import SATURATING_NEURON
from tests.helpers import (
    ROOT,
    command,
    edited,
    neuron_values,
    rest,
    rule_between,
    run,
    training,
    write_experiment,
)

PATTERNS = {"pairs": [[1, 0], [0, 1]]}
BASE = {
    "network": {"excitatory": 12, "hebbian": 3, "anti_hebbian": 3},
    "phases": [
        rest("20ms"),
        training(4, stimulus="60ms", pause="20ms"),
        {"kind": "damage", "blocks": ["E->E"]},
        {"kind": "plasticity", "on": True},
        {"kind": "set", "settings": {"model.n_extra": 2}},
        {"kind": "silence", "neurons": [5]},
        {"kind": "cue", "memory": 0, "duration": "60ms", "pause": "20ms"},
        {"kind": "reseed", "seed": 5},
        {"kind": "present", "stimuli": "pairs", "epochs": 4, "stimulus": "60ms", "pause": "20ms"},
        {"kind": "repeat", "times": 2, "phases": [rest("10ms")]},
        rest("10ms"),
    ],
    "stimuli": {x: {"file": y, "to": [0, 1]} for x, y in PATTERNS.items()},
    "record": {"voltage": [0]},
}
FOLLOWED = {"record.synapses": [[0, 1]], "record.synapses_every": "10ms"}
MODULES = {"weights.start": "modules"}
LISTED = {"phases.6": {"kind": "cue", "neurons": [1], "duration": "60ms"}}

X = {"populations.X": {"size": 6, "eta": 5.0, "space": "ring"}}
STATIC = X | {"projections.X->E": {"receptor": "excitatory", "weight": 0.3}}
COUNTED = STATIC | {"projections.X->E.counted": True}
PLASTIC = STATIC | {"projections.X->E.nestml": "excitatory_synapse"}
UNEQUAL = {"projections.X->E.weight": {"uniform": [0.1, 0.5]}}  # equal ones scale as they subtract
NEAR = STATIC | {"populations.E.space": "ring"}
NEAR |= {
    f"projections.X->E.{x}": y
    for x, y in {"wiring": "distance", "probability": 0.9, "width": 0.2}.items()
}
SOLVED = {"populations.X": {"size": 6, "nestml": "vogels_neuron", "solver": "euler"}}
SOLVED |= {"record.state": {"V_m": [18]}}
OWN_NEURON = {"neuron.nestml": "nonlinear.nestml", "neuron.solver": "euler"}
READING = {"nestml": "yang_la_camera_synapse", "reads": {"excess": "v"}}
REWARDED = {"nestml": "rewarded_synapse", "modulated_by": {"rewards": "E"}}
INPUTS = {
    "poisson": {"rate": "50Hz", "weight": 0.2, "receptor": "excitatory"},
    "sine": {"amplitude": 1, "frequency": "8Hz"},
    "noise": {"deviation": 1},
    "file": {"file": [0.5, 1.0] * 300},
}
RAIN = {"kind": "poisson", "to": "E", **INPUTS["poisson"]}
OTHER_INPUTS = {
    "poisson": {"sources": 3, "rate": "90Hz", "weight": 0.4},
    "sine": {"amplitude": 2, "frequency": "9Hz", "phase": 90},
    "noise": {"mean": 1, "deviation": 2, "every": "5ms"},
    "file": {"file": [0.7] * 600, "every": "2ms", "gain": 2},
}

# A key, another value for it, and what else that needs.
CHANGES = [
    ("seed", 2, {}),
    *((f"network.{kind}", 4, {}) for kind in ("excitatory", "hebbian", "anti_hebbian")),
    ("network.wiring", "random", None),
    ("network.probability", 0.4, {"network.wiring": "random", "network.probability": 0.8}),
    ("network.in_degree", 4, {"network.wiring": "fixed-in-degree", "network.in_degree": 8}),
    *((f"memories.{key}", 3, {}) for key in ("count", "hubs", "untrained")),
    ("memories.members", [[0], [1]], {}),
    ("memories.coding_level", 0.5, {}),
    ("memories.file", [[1] * 18], {}),
    ("memories.populations", ["E", "X"], X),
    ("populations.X.size", 7, X),
    ("populations.X.role", "inhibitory", STATIC | {"phases.5.neurons": ["I"]}),
    ("populations.X.nestml", "adapting_neuron", X),
    ("populations.X.parameters", {"tau_m": "30ms"}, X),
    ("populations.X.initial", {"v": 3}, X),
    (
        "populations.X.drive",
        "injected",
        X | {"phases.6": {"kind": "cue", "neurons": "X", "duration": "60ms", "drive": 9}},
    ),
    (
        "populations.X.space",
        "line",
        X
        | {
            "projections.X->X": {
                "receptor": "excitatory",
                "weight": 0.3,
                "delay": {"per_distance": "20ms"},
            }
        },
    ),
    ("populations.X.positions", [0.1, 0.1, 0.2, 0.2, 0.3, 0.3], NEAR),
    ("projections.X->E.nestml", "excitatory_synapse", STATIC),
    ("projections.X->E.parameters", {"a_plus": 9}, PLASTIC),
    ("projections.X->E.plastic", False, PLASTIC),
    ("projections.X->E.receptor", "hebbian", COUNTED | {"projections.X->E.weight": 0}),
    ("projections.X->E.wiring", "random", STATIC),
    ("projections.X->E.probability", 0.4, NEAR),
    ("projections.X->E.width", 0.05, NEAR),
    (
        "projections.X->E.in_degree",
        2,
        STATIC | {"projections.X->E.wiring": "fixed-in-degree", "projections.X->E.in_degree": 3},
    ),
    ("projections.X->E.weight", 0.6, STATIC),
    ("projections.X->E.delay", "4ms", STATIC),
    ("projections.X->E.counted", True, STATIC),
    ("projections.X->E.normalise_every", "20ms", PLASTIC),
    (
        "projections.X->E.normalise_by",
        "subtracting",
        PLASTIC | UNEQUAL | {"projections.X->E.normalise_every": "20ms"},
    ),
    (
        "projections.X->E.modulated_by",
        {"rewards": "H"},
        STATIC | {f"projections.X->E.{x}": y for x, y in REWARDED.items()},
    ),
    (
        "projections.X->E.reads",
        {"excess": "s_exc"},
        STATIC | {f"projections.X->E.{x}": y for x, y in READING.items()},
    ),
    ("populations.X.solver", "rk4", SOLVED),
    ("populations.X.substeps", 3, SOLVED),
    ("neuron.solver", "rk4", OWN_NEURON),
    ("neuron.parameters", {"tau_m": "30ms"}, {}),
    ("rules.E->E.parameters", {"a_plus": 9}, {}),
    ("neuron.substeps", 3, OWN_NEURON),
    ("rules.E->E.delay", "4ms", {}),
    ("rules.E->E.normalise_every", "20ms", {}),
    ("rules.E->E.normalise_by", "subtracting", {"rules.E->E.normalise_every": "20ms"}),
    ("rules.E->E.modulated_by", {"rewards": "H"}, {"rules.E->E": REWARDED}),
    ("rules.E->E.reads", {"excess": "s_exc"}, {"rules.E->E": READING}),
    *(
        (
            f"inputs.{kind}.{key}",
            value,
            {f"inputs.{kind}": {"kind": kind, "to": "E", **INPUTS[kind]}},
        )
        for kind, others in OTHER_INPUTS.items()
        for key, value in (others | {"to": [0, 1]}).items()
    ),
    (
        "inputs.poisson.receptor",
        "hebbian",
        {
            "inputs.poisson": {
                "kind": "poisson",
                "to": "E",
                **INPUTS["poisson"],
                "weight": -0.2,
                "receptor": "anti_hebbian",
            }
        },
    ),
    ("model.preset", "as-printed", {}),
    ("model.dt", "0.5ms", {}),
    ("model.normalisation", "kind-size", {}),
    *((f"model.eta_{key}", 0.002, {}) for key in ("mean", "std", "limit")),
    ("model.eta_positive", True, {}),
    ("model.i_unit", 500, None),
    ("neuron.nestml", ROOT / "experiments/examples/adapting_neuron.nestml", {}),
    ("rules.E->E.nestml", ROOT / "experiments/examples/triplet_synapse.nestml", {}),
    ("rules.E->E.plastic", False, {}),
    ("weights.start", "modules", {}),
    ("weights.spread", 0.1, {}),
    ("weights.strength", 0.5, MODULES),
    ("weights.randomise", ["H->E"], {}),
    ("weights.from_time", "0s", None),
    ("phases.0.duration", "30ms", {}),
    ("phases.1.epochs", 3, {}),
    ("phases.1.order", [1, 1, 1, 0], {}),
    ("phases.1.memories", [1], {}),
    *((f"phases.1.{key}", "30ms", {}) for key in ("stimulus", "pause")),
    *((f"phases.1.{key}", "80Hz", {}) for key in ("drive", "drive_max")),
    ("phases.1.probability", 0.5, {}),
    ("phases.2.blocks", ["A->E"], {}),
    *((f"phases.2.{key}", 0.5, {}) for key in ("fraction", "value")),
    ("phases.3.on", False, {}),
    ("phases.4.settings.model.n_extra", 3, {}),
    ("phases.5.neurons", [4], {}),
    ("phases.5.on", False, {}),
    *((f"phases.6.{key}", "30ms", {}) for key in ("duration", "pause")),
    ("phases.6.memory", 1, {}),
    ("phases.6.neurons", [2], LISTED),
    ("phases.6.fraction", 0.5, {}),
    ("phases.6.drive", "80Hz", {}),
    ("phases.6.repeats", 2, {}),
    *((f"phases.{i}.through", "rain", {"inputs.rain": RAIN}) for i in (1, 6, 8)),
    *((f"phases.{i}.with", {"model.g_exc": 10}, {}) for i in (0, 1, 6, 8, 9)),
    ("phases.8.stimuli", "other", {"stimuli.other": {"file": [[1]], "to": [3]}}),
    ("phases.8.epochs", 3, {}),
    ("phases.8.order", [1, 1, 1, 1], {}),
    ("phases.8.items", [1], {}),
    *((f"phases.8.{key}", "30ms", {}) for key in ("stimulus", "pause")),
    *((f"phases.8.{key}", 0.5, {}) for key in ("keep", "flip")),
    ("phases.9.times", 3, {}),
    ("phases.9.phases", [rest("20ms")], {}),
    ("stimuli.pairs.file", [[1, 1]], {}),
    ("stimuli.pairs.to", [2, 3], {}),
    ("stimuli.pairs.drive", "80Hz", {}),
    ("variables", {"x": 9}, {"variables": {"x": 1}, "model.g_exc": "$x"}),
    ("record.snapshots", ["50ms"], {}),
    ("record.snapshots_every", "100ms", {}),
    ("record.synapses", [[2, 1]], FOLLOWED),
    ("record.synapses_every", "20ms", FOLLOWED),
    ("phases.5.fraction", 0.5, {"phases.5.neurons": ["E"]}),
    ("phases.7.seed", 6, {}),
    ("record.block_means_every", "50ms", {}),
    ("record.voltage", [1], {}),
    ("record.state", {"s_exc": [0]}, {}),
]
# These name, draw, judge or repeat a run, or say where it comes from, and have tests of their own.
ELSEWHERE = {
    *("format", "name", "title", "sweep", "reproduce", "claims", "record.figures"),
    *("model.generator", "model.folder", "weights.from_run", "weights.source"),
    *("weights.without", "stimuli.pairs.labels", *(f"phases.{i}.name" for i in (0, 1, 6, 8, 9))),
}


def outcome(folder, settings):
    stored = run(BASE, folder, settings=settings, force=True)
    arrays = [stored.spike_times, *stored.weights, *(x.values for x in stored.state.values())]
    arrays += [stored.block_means.times] if stored.block_means else []
    arrays += [stored.synapses.values] if stored.synapses else []
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()


def other_value(parameter, value):
    if parameter.type == "boolean":
        return not value
    if parameter.is_time:
        return f"{value * 1.25}ms"
    return value * 0.9 or 0.5


def test_every_key_is_tried():
    tables = {"network": sections.NetworkTable, "memories": sections.Memories, "model": Model}
    tables |= {"neuron": NeuronTable, "rules.E->E": RuleTable}
    tables |= {"weights": sections.Weights, "record": sections.Record}
    kinds = dict(phases.KINDS)
    tables |= {
        f"phases.{i}": kinds.pop(phase["kind"]) for i, phase in enumerate(BASE["phases"][:-1])
    }
    tables |= {"stimuli.pairs": circuit_tables.StimuliTable}
    tables |= {"populations.X": circuit_tables.PopulationTable}
    tables |= {"projections.X->E": circuit_tables.ProjectionTable}
    for each in circuit_tables.BaseInput.__subclasses__():
        tables[f"inputs.{each.model_fields['kind'].default}"] = each
    keys = {
        f"{table}.{key}" for table, each in tables.items() for key in keys_of(each) if key != "kind"
    }
    keys |= {*keys_of(sections.Tables)} - {table.split(".")[0] for table in tables}
    tried = {key.replace(".model.n_extra", "") for key, *_ in CHANGES}
    assert not kinds and keys == tried - {"model.i_unit"} | ELSEWHERE


@pytest.mark.slow
@pytest.mark.parametrize(("key", "value", "needs"), CHANGES, ids=[key for key, *_ in CHANGES])
def test_key_acts_or_is_refused(tmp_path, monkeypatch, key, value, needs):
    monkeypatch.chdir(tmp_path)
    Path("nonlinear.nestml").write_text(SATURATING_NEURON)
    tmp_path /= "run"
    if needs is None or key.endswith("wiring"):
        with pytest.raises(PynnNetError, match=key.split(".")[-1]):
            outcome(tmp_path, (needs or {}) | {key: value})
    else:
        assert outcome(tmp_path, needs | {key: value}) != outcome(tmp_path, needs)


@pytest.mark.slow
def test_every_parameter_acts(tmp_path):
    experiment, plain = api.describe(BASE), outcome(tmp_path, {})
    for key, (parameter, owners) in Parameters.of_the_default_files().model_keys.items():
        is_of_a_rule = owners[0] in "EHA"
        rule = rule_between(experiment, owners[0], "E") if is_of_a_rule else None
        values = rule.values if rule else neuron_values(experiment)
        value = other_value(parameter, values[parameter.name])
        if key not in ("i_unit", "v_floor"):
            assert outcome(tmp_path, {f"model.{key}": value}) != plain, key
    strong = {"model.g_hebb": 40_000}
    assert outcome(tmp_path, strong | {"model.v_floor": -12}) != outcome(tmp_path, strong)


NO_H = {"network.hebbian": 0}
NEVER = {"phases": [{"kind": "plasticity", "on": False}, rest("1s")]}


@pytest.mark.parametrize(
    ("key", "value", "beside"),
    [
        ("weights.strength", 0.3, {}),
        ("model.eta_limit", 0.1, {"model.eta_std": 0}),
        ("model.noise_limit", 0.2, {"model.noise_std": 0}),
        ("model.g_hebb", 10, NO_H),
        ("model.hebb_width", "9ms", NO_H),
        ("rules.H->all.plastic", False, NO_H),
        ("model.learning_rate", 0.001, NEVER),
        ("model.a_plus", 5, {"rules.E->all.plastic": False}),
        ("memories.hubs", 2, {"memories.count": 1}),
        ("weights.randomise", ["hubs->all"], {}),
        ("phases.2.blocks", ["E->untrained"], {}),
        ("phases.5.neurons", ["H"], NO_H),
        ("phases.4.settings", {"model.i_unit": 3}, {}),
        ("phases", [rest("1s"), {"kind": "silence", "neurons": [0]}], {}),
    ],
)
def test_idle_key_is_refused_when_asked_for_and_named_in_a_file(
    tmp_path, caplog, key, value, beside
):
    path = write_experiment(tmp_path / "a.toml", **BASE)
    with pytest.raises(PynnNetError, match="would do nothing"):
        api.Request(path, settings=beside | {key: value}).audited()
    path.write_text(api.describe(path, settings=beside | {key: value}).to_toml())
    api.Request(path).audited()
    assert "No effect" in caplog.text and key.removesuffix(".plastic") in caplog.text


def test_parameter_that_a_file_never_reads_is_refused(tmp_path):
    (tmp_path / "n.nestml").write_text(
        edited("qif_neuron", ("        eta real", "        spare real = 1\n        eta real"))
    )
    with pytest.raises(PynnNetError, match=r"neuron\.spare: it would do nothing"):
        api.Request(
            BASE, settings={"neuron.nestml": tmp_path / "n.nestml", "neuron.spare": 2}
        ).audited()


@pytest.mark.parametrize(
    "settings",
    [
        {"model.eta_mean": 0.05},
        {"neuron.eta": 0.05},
        {"weights.spread": 0.1},
        {"network.wiring": "random", "network.probability": 0.5},
    ],
)
def test_key_that_an_earlier_run_overrides_is_refused(two_memories, settings):
    with pytest.raises(PynnNetError, match=f"{next(iter(settings))}: it would do nothing"):
        api.Request("two-memories", settings=settings, from_run=two_memories).audited()


def test_values_that_follow_from_others_still_do_in_a_stored_file(tmp_path, caplog):
    text = (run(BASE, tmp_path / "run").folder / "experiment.toml").read_text()
    for old, new in (
        ("count = 2", "count = 3"),
        ('start = "random"', 'start = "modules"'),
        ('"default"', '"as-printed"'),
    ):
        text = text.replace(old, new)
    (path := tmp_path / "run/edited.toml").write_text(text)
    edited_one = api.Request(path).audited()
    assert edited_one.model.rules[0].values["forgetting"] == pytest.approx(0.2 / 3)
    assert not caplog.text
    assert (edited_one.weights.spread, edited_one.model.normalisation) == (0, "kind-size")

    table = tomllib.loads((ROOT / "tests/store/format-1/experiment.toml").read_text())
    table["model"] |= {"preset": "as-printed"}
    api.Request(write_experiment(tmp_path / "old.toml", **table)).audited()
    assert "[model] has a value of its own for all that it would set: model.preset" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        ("--set", "weights.strength=0.3"),
        ("--from", "gone"),
        ("--threads", 0),
        ("--checkpoint-every", "0.5ms"),
        ("--out", ROOT / "tests"),
        ("--seed", 2, "--set", "seed=3"),
        ("--rest", "1s", "--set", "phases.2.duration=2s"),
        ("--backend", "brian2", "--threads", 2),
    ],
)
def test_dry_run_refuses_what_the_run_does(tmp_path, words):
    dry, real = (
        command("run", "two-memories", *words, *more, status=1, cwd=tmp_path)
        for more in (["--dry-run"], [])
    )
    assert dry.stderr == real.stderr and not list(tmp_path.iterdir())


@pytest.mark.slow
def test_no_shipped_experiment_draws_a_warning(caplog):
    for name in shipped_experiments():
        api.Request(name).audited()
    assert not caplog.text
