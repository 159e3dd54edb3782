import codecs
import math
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pynn_net import PynnNetError
from pynn_net.experiment.paths import shipped_experiments
from pynn_net.experiment.reading import read_experiment
from pynn_net.experiment.validation import validate
from pynn_net.schema.values import (
    format_duration,
    index_ranges,
    neuron_indices,
    parse_duration,
    parse_value,
)

TEXT = 'title = "Raphaël\'s run"  # in µs\n\n[[phases]]\nkind = "rest"\nduration = "20s"\n'


@pytest.mark.parametrize("name", shipped_experiments())
def test_resolved_experiment_reads_back_the_same(name):
    experiment = read_experiment(name)
    assert experiment.title and (experiment.claims or experiment.sweep)
    assert (
        validate(tomllib.loads(experiment.to_toml()), name).model_dump() == experiment.model_dump()
    )


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n").encode(),
        *(
            TEXT.replace("20s", spelling).encode()
            for spelling in ("20 s", "20 sec", "20 SEC", "20000ms")
        ),
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    path = tmp_path / "mine.toml"
    path.write_text(TEXT, encoding="utf-8")
    clean = read_experiment(path)
    path.write_bytes(content)
    assert read_experiment(path) == clean


@pytest.mark.parametrize(
    ("key", "value", "cure"),
    [
        ("model.g_exx", 1, "Did you mean 'g_exc'"),
        ("Model", {}, "Did you mean 'model'"),
        ("phases.0.duraton", "1s", "Did you mean 'duration'"),
        ("claims.0.mesure", "cv", "Did you mean 'measure'"),
        ("phases.0.kind", "REST", "Did you mean 'rest'"),
        ("network.wiring", "randm", "Did you mean 'random'"),
        ("phases.0.duration", "5 mV", "unknown unit"),
        ("phases.0.duration", 5, "no unit"),
        ("phases.0.duration", "-5s", "negative"),
        ("phases.0.duration", "nan s", "not a duration"),
        ("phases.0.duration", "0.5ms", "multiple of dt"),
        ("phases.1.drive", "50ms", '"50Hz"'),
        ("phases.7.duration", "1s", "Use 0 to 2"),
        ("record.snapshots.0", "1.0005s", "multiple of dt"),
        ("record.voltage", [100], "Use 0 to 99"),
        ("record.voltage", [-1], "from 0 up"),
        ("model.g_exc", math.nan, "finite"),
        ("model.noise_limit", math.nan, "greater than 0"),
        ("model.v_floor", math.nan, "less than 0"),
        ("model.g_exc", "100", "valid number"),
        ("network.excitatory", 1.5, "valid integer"),
        ("network.excitatory", 10**9, "1000000"),
        ("memories.count", 81, "would be empty"),
        ("weights.randomise", ["E-E"], "not a block"),
        ("seed", -1, "greater than or equal to 0"),
        ("format", 2, "Upgrade"),
    ],
)
def test_bad_value_names_file_key_and_cure(key, value, cure):
    with pytest.raises(PynnNetError) as caught:
        read_experiment("two-memories", {key: value})
    message = str(caught.value)
    assert (
        message.startswith(f"two-memories.toml: {key}") and cure in message and "\n" not in message
    )


@pytest.mark.parametrize(
    ("settings", "cure"),
    [
        ({"memories.members": [[0], []]}, "memories.members.1: the memory is empty"),
        ({"model.dt": "5ms"}, "Lower dt"),
        ({"model.tau_m": "5ms"}, "Keep dt below"),
        ({"model.learning_rate": 1}, "Lower learning_rate"),
        ({"network.wiring": "random"}, "probability"),
        ({"phases.0.duration": "1000h"}, "Keep the run within"),
        ({"phases.0": {"kind": "cue", "duration": "1s", "memory": 2}}, "phases.0.memory"),
        ({"phases.0": {"duration": "1s"}}, "'kind' is missing"),
        ({"phases": [{"kind": "rest", "duration": "0s"}]}, "take no time"),
    ],
)
def test_bad_combination(settings, cure):
    with pytest.raises(PynnNetError, match=cure):
        read_experiment("two-memories", settings)


_JUNK = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["kind", "count", "x"]), inner)
    ),
    max_leaves=4,
)


@pytest.mark.parametrize(
    "key",
    [
        "network",
        "memories",
        "memories.members",
        "model",
        "model.g_exc",
        "model.tau_m",
        "neuron",
        "neuron.nestml",
        "neuron.tau_m",
        "rules",
        "rules.E->E",
        "rules.E->E.w_max",
        "record.state",
        "weights",
        "phases",
        "phases.1",
        "record.voltage",
        "sweep",
        "claims.0",
    ],
)
@given(value=_JUNK)
def test_any_value_is_accepted_or_explained(key, value):
    try:
        assert (
            read_experiment("two-memories", {key: value}, neurons=200, rest="1s").network.size
            == 200
        )
    except PynnNetError as error:
        assert str(error).startswith("two-memories.toml: ") or key == "neuron.nestml"


def test_unknown_name_and_broken_toml(tmp_path):
    with pytest.raises(PynnNetError, match="Did you mean 'two-memories'"):
        read_experiment("two-memorys")
    (tmp_path / "a.toml").write_text("duration = 20s")
    with pytest.raises(PynnNetError, match=r"a\.toml is not valid TOML.*line 1"):
        read_experiment(tmp_path / "a.toml")


def test_presets_and_forgetting():
    settings = {"model.preset": "as-printed", "model.v_floor": -12}
    circuit = read_experiment("four-memories", settings).circuit
    neuron, rule = circuit.populations["E"].values, circuit.projections["E->E"].rule.values
    assert (rule["window_base"], rule["runge_kutta"], neuron["v_floor"]) == (math.e, False, -12)
    assert rule["forgetting"] == 0.05
    assert read_experiment("minimal-inhibition").model.rules[0].values["forgetting"] == 0.1


@given(st.integers(20, 60_000))
def test_neurons_scales_each_kind_in_proportion(size):
    network = read_experiment("four-overlap", neurons=size).network
    assert network.size == size
    assert network.counts == pytest.approx([0.8 * size, 0.1 * size, 0.1 * size], abs=1)


@given(st.integers(0, 10**11))
def test_durations_round_trip(microseconds):
    assert parse_duration(format_duration(microseconds / 1000)) == microseconds / 1000


@given(st.sets(st.integers(0, 60)))
def test_neuron_lists_round_trip(indices):
    assert neuron_indices(index_ranges(neuron_indices(list(indices)))).tolist() == sorted(indices)


def test_values_from_a_shell():
    assert [parse_value(text) for text in ("20s", "1e-3", "true", "[1s, 2]")] == [
        "20s",
        0.001,
        True,
        ["1s", 2],
    ]
