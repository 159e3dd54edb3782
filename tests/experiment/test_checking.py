"""Checking an experiment: the same in every table, in plain words, and in linear time."""

import re
import sys

import numpy as np
import pytest

from pynn_net import PynnNetError
from pynn_net.experiment.experiment import Experiment
from pynn_net.schema.circuit_tables import StimuliTable
from pynn_net.schema.phases import KINDS
from pynn_net.schema.tables import keys_of
from pynn_net.schema.values import Section
from pynn_net.simulation.request import Request
from tests.helpers import SHORT, rest


def audited(phases=SHORT, **tables):
    return Request({"phases": phases, **tables}).audited()


def ways_to_set(table, name, value):
    """Each as the key that a message must name, and the experiment's tables."""
    own = {"neuron": {name: value}} if table == "neuron" else {"rules": {"E->E": {name: value}}}
    phase = {"kind": "set", "settings": {f"{table}.{name}": value}}
    return {
        f"{table}.{name}": own,
        f"phases.0.settings.{table}.{name}": {"phases": [phase, *SHORT]},
    }


@pytest.mark.parametrize(
    ("table", "name", "value"),
    [("neuron", "g_exc", -5.0), ("neuron", "v_reset", 1.0), ("rules.E->E", "w_max", 5.0)],
)
def test_value_out_of_range_gets_the_same_sentence_everywhere(table, name, value, caplog):
    with pytest.raises(PynnNetError, match=f"model.{name}: it should be") as refusal:
        audited(model={name: value})
    sentence = str(refusal.value).rpartition(f"model.{name}: ")[2]
    for key, tables in ways_to_set(table, name, value).items():
        caplog.clear()
        audited(**tables)  # as it has run before, it still does
        assert f"{key}: {sentence}" in caplog.text


@pytest.mark.parametrize(("table", "name"), [("neuron", "g_hebb"), ("rules.E->E", "steepness")])
def test_infinite_value_is_refused_everywhere(table, name):
    ways = ways_to_set(table, name, np.inf) | {f"model.{name}": {"model": {name: np.inf}}}
    for key, tables in ways.items():
        with pytest.raises(PynnNetError, match=re.escape(f"{key}: it should be a finite number")):
            audited(**tables)


def every_key():
    """As the settings that reach it, but for the last value."""
    for name, field in Experiment.model_fields.items():
        yield {}, field.alias or name
        if isinstance(field.default, Section):
            yield from (({}, f"{name}.{key}") for key in type(field.default).model_fields)
    for kind, phase in KINDS.items():
        yield from (({"phases.0": {"kind": kind}}, f"phases.0.{key}") for key in keys_of(phase))
    for key in StimuliTable.model_fields:
        yield {"stimuli.x": {"file": [[1] * 80], "to": "E"}}, f"stimuli.x.{key}"
    yield {}, "variables.x"
    yield from (({}, key) for key in ("model.g_exc", "model.tau_m", "rules.E->E.w_max"))


PYDANTIC = re.compile(
    r"Input should|after validation|Extra inputs|Field required|valid (dictionary|list|string)"
    r"|instance of|should be None|\[key\]|\.(int|str):|function-"
)


@pytest.mark.parametrize(
    "value",
    [np.ones((40, 100)), np.arange(9000.0), [], {1: 2}, [[None]], "x" * 5000, object()],
    ids=["matrix", "vector", "empty", "table", "nested", "long text", "object"],
)
def test_message_is_short_and_in_our_own_words(value):
    messages = []
    for before, key in every_key():
        try:
            Request({"phases": SHORT}, settings=before | {key: value}).described()
        except PynnNetError as error:
            messages.append(str(error))
        except OSError as error:
            assert "too long" in error.strerror  # for a path
    assert len(messages) > 50
    assert not [x[:400] for x in messages if len(x) > 400 or PYDANTIC.search(x) or "\n" in x]


def calls_to_check(phases):
    """Counted, since time would depend on the machine."""
    count = 0

    def note(*_):
        nonlocal count
        count += 1

    sys.setprofile(note)
    try:
        audited(phases)
    finally:
        sys.setprofile(None)
    return count


@pytest.mark.parametrize(
    "phase",
    [
        lambda i: {"kind": "set", "settings": {"model.learning_rate": 0.001 + i * 1e-6}},
        lambda i: {"kind": "set", "settings": {"neuron.noise_limit": 0.1 + i * 1e-6}},
        lambda i: {"kind": "silence", "neurons": [i % 100]},
        lambda i: {"kind": "damage", "blocks": ["E->E"]},
    ],
)
def test_checking_is_linear_in_the_phases(phase):
    def phases(count):  # with values of their own, which no cache has seen
        return [*(phase(count + i) for i in range(count)), rest("1ms")]

    audited(phases(1))
    few, more, many = (calls_to_check(phases(count)) for count in (50, 100, 200))
    assert many - more < 2.05 * (more - few)
