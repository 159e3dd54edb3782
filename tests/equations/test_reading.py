import codecs
import hashlib
import os
import re
import sys

import numpy as np
import pytest

from pynn_net import PynnNetError
from pynn_net.equations.reading import Source, define
from pynn_net.experiment.reading import read_experiment
from tests.helpers import (
    command,
    edited,
    library_model,
    read_all,
    rule_between,
    write_experiment,
)

RULE = "triplet_synapse"
STEP = "pre_trace += 1"
# What is put in place of what, and the cause that the message must name on that line.
MISTAKES = [
    (STEP, "pre_trace += amount", "amount"),
    (STEP, "pre_trace += (1", "bracket is not closed"),
    (STEP, "pre_trace + = 1", "cannot read"),
    ("        pre_trace += 1", "          pre_trace += 1", "indentation"),
    (STEP, "pre_trace += sqrt(2)", "sqrt"),
    (STEP, "pre_trace += exp(1, 2)", "arguments"),
    (STEP, "gain = 1", "not allowed"),
    (STEP, "later ms = 1 mV", "same dimension"),
    (STEP, "pre_trace += 2 gain", "`gain` is not a unit"),
    (STEP, "later real", "needs a first value"),
    (STEP, 'println("spike")', "text in quotes"),
    (STEP, "pre_trace +=\N{NO-BREAK SPACE}1", "no-break space"),
    (STEP, "pre_trace \N{MINUS SIGN}= 1", "minus sign"),
    (STEP, "```", "'`' is not NESTML"),
    ("onReceive(pre_spikes):", "onReceive(pre_spikes)", "end in a colon"),
    ("pre_trace real = 0", "pre_trace real = random_uniform(0, 1)", "random_uniform"),
    ("pre_trace real = 0", "a__b, pre_trace real = 0", "reserves"),
    ("pre_trace real = 0", "many [3] real = 0\n        pre_trace real = 0", "vectors"),
    ("    update:", "    onCondition(w > 1):\n        w = 1\n    update:", "onCondition"),
    ("        fast_trace += 1", "        emit_spike(w)", "only onReceive"),
]
OBJECTIONS = [
    ("-pre_trace / tau_pre", "-pre_trace * fast_trace / tau_pre", "a non-linear differential"),
    ("-pre_trace / tau_pre", "-pre_trace * w / tau_pre", "coefficients change"),
    (STEP, "pre_trace += random_uniform(0, 1)", r"random_uniform\(\)"),
    (STEP, "pre_trace += random_normal(0, 1)", r"random_normal\(\) in a rule"),
    (STEP, "pre_trace //= 2", "the operator //="),
    (STEP, "pre_trace += 1 << 2", "the operator <<"),
    (STEP, "while pre_trace < 1:\n            pre_trace += 1", "a while loop in a rule"),
    ("        emit_spike(w)", "        emit_spike(w * 1 ** ~1)", "the operator ~"),
    ("    update:", "    update:\n        w *= 0.9", "more than integrate_odes"),
]


def line_of(old):
    text = edited(RULE)
    return text.count("\n", 0, text.index(old, text.index("\nmodel"))) + 1


@pytest.fixture(scope="module", autouse=True)
def parsed_in_one_go():
    texts = [edited(RULE, case[:2]) for case in MISTAKES + OBJECTIONS]
    read_all(text for text in texts if text.isascii() and not re.search('"|```', text))


@pytest.mark.parametrize(("old", "new", "cause"), MISTAKES)
def test_mistake_gets_file_line_and_cause(old, new, cause):
    with pytest.raises(
        PynnNetError, match=rf"^mine\.nestml, line {line_of(old)}: .*{cause}"
    ) as caught:
        define([Source(edited(RULE, (old, new)), "mine.nestml")])
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(("old", "new", "named"), OBJECTIONS)
def test_what_the_tuned_generator_lacks_is_named(old, new, named):
    (rule,) = define([Source(edited(RULE, (old, new)), "mine.nestml")])
    assert rule.tuned_objection.line == line_of(old) and re.search(named, rule.tuned_objection.text)


@pytest.mark.parametrize("text", ["", "# nothing\n", edited(RULE) * 2])
def test_file_holds_one_model(text):
    with pytest.raises(PynnNetError, match="holds one model"):
        define([Source(text, "mine.nestml")])


def test_definition_has_what_the_file_says():
    (rule,) = define([Source(text := edited(RULE), "mine.nestml")])
    tau = rule.parameters["tau_fast"]
    assert (tau.unit, tau.guard.text, tau.comment) == (
        "ms",
        "tau_fast > 0 ms",
        "decay of the fast postsynaptic trace",
    )
    assert rule.values({"gain": 1}, dt=1.0)["tau_fast"] == 33.7
    assert list(rule.state) == ["w", "pre_trace", "fast_trace", "slow_trace"]
    assert [port.name for port in rule.spike_ports] == ["pre_spikes", "post_spikes"]
    assert rule.digest == hashlib.sha256(text.encode()).hexdigest()


TEXT = edited(RULE, ("# weight", "# Gewicht, in \N{MICRO SIGN}S"))


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    (tmp_path / "Mine.NESTML").write_bytes(content)
    path = write_experiment(tmp_path / "a.toml", rules={"e -> e": {"nestml": ".\\Mine.NESTML"}})
    assert rule_between(read_experiment(path), "E", "E").definition.source == TEXT


@pytest.mark.slow
def test_layout_does_not_change_what_a_file_means():
    texts = [
        TEXT,
        TEXT.rstrip(),
        TEXT.replace("    ", "\t"),
        TEXT.replace("\n", "  \n"),
        "\n\n" + TEXT,
    ]
    assert len({each.behaviour for each in define(Source(text, "a") for text in texts)}) == 1


def test_cached_parse_starts_no_nestml(tmp_path):
    read_experiment("triplet-rule")
    script = (
        "import sys, pynn_net.system.processes; pynn_net.system.processes.run = None\n"
        "from pynn_net.experiment.reading import read_experiment\n"
        "cells = read_experiment('triplet-rule').circuit.populations['E']\n"
        "print(cells.values['g_exc'], 'pynestml' in sys.modules)"
    )
    assert command("-c", script, program=[sys.executable]).stdout == "100.0 False\n"
    (tmp_path / "file").touch()
    assert (
        "two-memories"
        in command("list", env=os.environ | {"PYNN_NET_CACHE": str(tmp_path / "file")}).stdout
    )


def test_solution_equals_the_matrix_exponential():
    from scipy.linalg import expm

    from pynn_net.equations.expressions import ELAPSED, evaluate

    (neuron,) = define([Source.of_file(library_model("iaf_psc_exp_neuron"))])
    values = neuron.values({"I_e": 120.0, "tau_syn_inh": 3.0}, dt=1.0)
    state = {"V_m": -60.0, "I_syn_exc": 50.0, "I_syn_inh": 20.0}
    matrix = np.array(
        [
            [-1 / 10, 1 / 250, -1 / 250, -70 / 10 + 150 / 250],
            [0, -1 / 2, 0, 0],
            [0, 0, -1 / 3, 0],
            [0] * 4,
        ]
    )
    known = values | state | {"I_stim": 30.0, ELAPSED.value: 4.5}
    found = [evaluate(neuron.solution[name], known) for name in state]
    np.testing.assert_allclose(found, (expm(4.5 * matrix) @ [*state.values(), 1])[:3], rtol=1e-12)
    assert neuron.problem_with(values | {"tau_syn_exc": 10.0}, dt=1.0) is None
    assert "tau_m" in neuron.problem_with(values | {"tau_m": 0.0}, dt=1.0)
