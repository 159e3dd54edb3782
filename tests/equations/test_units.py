"""Units mean what physics says. ``test_generators.py`` has the same for the stock generator."""

import json
import re
import shutil

import numpy as np
import pytest

import pynn_net
from pynn_net import PynnNetError
from pynn_net.equations.expressions import clock, evaluate
from pynn_net.equations.reading import Source, define
from pynn_net.equations.statements import outcome
from tests import unit_corpus
from tests.helpers import (
    ROOT,
    library_model,
    neuron_values,
    read_all,
    small_neuron,
    trains,
)

SEEDS = [1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 8))]


@pytest.fixture
def fine_sim():
    sim = pynn_net.get_simulator("nest")
    sim.setup(timestep=0.1, generator="tuned")
    return sim


@pytest.mark.parametrize("seed", SEEDS)
def test_neuron_in_any_units(fine_sim, seed, caplog):
    text, sizes = unit_corpus.neuron(seed)
    unit_corpus.assert_neuron_is_right(fine_sim, fine_sim.nestml_cell_type("Any", text), sizes)
    assert not caplog.messages


@pytest.mark.parametrize("seed", SEEDS)
def test_rule_in_any_units(fine_sim, seed):
    rule_type = fine_sim.nestml_synapse_type("Any", unit_corpus.rule(seed))
    unit_corpus.assert_rule_is_right(fine_sim, rule_type)


def with_statement(statement):
    parameters = "tau ms = 4 ms; slow s = 2 s; rate Hz = 5 Hz; high V = 0.25 V; angle deg = 30 deg"
    state = "x real = 0; span s = 0 s; u mV = 0 mV; m real = 3"
    return small_neuron(parameters, state, update=statement)


def result_of(statement, is_stored=False):
    """Of x, after the statement."""
    (neuron,) = define([Source(with_statement(statement), "mine.nestml", is_stored)])
    values = neuron.values({}, 1.0)
    known = values | neuron.first_state(values, 1.0) | clock(1.0)
    return float(evaluate(outcome(neuron.update[:-1], {})["x"], known))


RIGHT = {
    "x = rate * timestep()": 0.005,
    "x = 3 mV / tau * slow / high": 6,  # the grammar would take tau for a unit
    "x = slow / 2 ms * m": 3000,  # and m for a metre
    "span = 0; u = 0 ms; x = high > 0 ? 1 : 2": 1,
    "span = 1 / rate; x = span / (1 ms)": 200,
    "x = sin(angle)": 0.5,
    "x = (4 um) ** 2 / (1 mm**2)": 16e-6,
    "x = pow(rate * tau, 2)": 4e-4,
    "x = not m < 1 ? 1 : 0": 1,  # NESTML would negate m alone
    "e real = 2; e += 1; x = e": 3,  # and take this for Euler's number
    "x = tau + 1": 5,
}
# A statement, the start of the message, and what x is once the message's remedy is in place.
REFUSED = {
    "span = 5; x = span / tau": ("`5` has no unit, but meets a value in s", "5", 1250),
    "x = high > 0.3 ? 1 : 2": ("`0.3` has no unit, but meets a value in V", "0.3", 2),
    "u = x + 2; x = u / high": ("`x + 2` has no unit, but meets a value in mV", "x + 2", 0.008),
    "x = (1 / slow + 2) * tau": ("`2` has no unit, but meets a value in 1 / s", "2", 0.01),
}
DOUBTFUL = {"x = high": 250, "x = floor(slow) / tau": 500, "x = (slow + m) / tau": 500.75}
MISMATCHED = ["u = high + tau", "u *= tau", "span = high"]


@pytest.fixture(scope="module", autouse=True)
def parsed_in_one_go():
    read_all(map(with_statement, [*RIGHT, *REFUSED, *DOUBTFUL, *MISMATCHED]))


@pytest.mark.parametrize("statement", RIGHT)
def test_statement_is_right(statement, caplog):
    assert result_of(statement) == pytest.approx(RIGHT[statement], rel=1e-12)
    assert not caplog.messages


@pytest.mark.parametrize("statement", REFUSED)
def test_refusal_has_a_remedy_that_works(statement):
    problem, culprit, expected = REFUSED[statement]
    with pytest.raises(
        PynnNetError, match=rf"^mine.nestml, line 18: {re.escape(problem)}"
    ) as error:
        result_of(statement)
    remedy = re.search("Write `(.*)`", str(error.value))[1]
    assert result_of(statement.replace(culprit, remedy, 1)) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("statement", MISMATCHED)
def test_dimensions_that_differ_are_refused(statement):
    with pytest.raises(PynnNetError, match=r"line 18: .*(same dimension|change the unit)"):
        result_of(statement)


@pytest.mark.parametrize("statement", DOUBTFUL)
def test_unit_that_is_dropped_is_refused_but_in_a_stored_run(statement):
    with pytest.raises(PynnNetError, match=r"line 18: .* 1 (V|s) then counts as 1000"):
        result_of(statement)
    assert result_of(statement, is_stored=True) == DOUBTFUL[statement]


def test_library_neuron_with_a_rate_in_becquerel(fine_sim):
    cell_type = fine_sim.nestml_cell_type("Regular", library_model("ignore_and_fire_neuron"))
    cell = fine_sim.Population(1, cell_type(firing_rate=20.0))
    cell.record("spikes")
    fine_sim.run(200.0)
    np.testing.assert_allclose(np.diff(trains(cell)[0]), [50, 50, 50])


def released_run_with(tmp_path, old, new):
    """As if 47d2776 had stored a run with this change to its neuron."""
    folder = shutil.copytree(ROOT / "tests/store/format-2", tmp_path / "run")
    manifest = json.loads((folder / "run.json").read_text())
    text = manifest["models"]["models/adapting_neuron.nestml"]
    assert old in text
    manifest["models"]["models/adapting_neuron.nestml"] = text.replace(old, new)
    (folder / "run.json").write_text(json.dumps(manifest))
    return folder


def test_stored_run_opens_though_its_model_is_now_refused(tmp_path):
    folder = released_run_with(tmp_path, "if v >= v_peak:", "if v >= v_peak and (1 s) > 5:")
    assert neuron_values(pynn_net.load(folder).experiment)["tau_slow"] == 200
    with pytest.raises(PynnNetError, match=r"line \d+: `5` has no unit"):
        pynn_net.resume(folder, rest="3s")


@pytest.mark.slow
def test_resume_is_refused_if_the_release_had_a_unit_wrong(tmp_path):
    folder = released_run_with(tmp_path, "-slow / tau_slow", "-slow / tau_slow + 5 Hz")
    with pytest.raises(pynn_net.PynnNetError, match=r"line \d+: version 1.0.0 took `5 Hz` in a"):
        pynn_net.resume(folder, rest="1s", figures=False, progress=False)


OLD_RULE = '''"""
A rule as NESTML 7 and 8 wrote them.
"""
synapse old:
    parameters:
        d ms = 1 ms
    state:
        w real = 1
        trace real = 0
    equations:
        trace' = -trace / ms
    input:
        pre_spikes real <- spike
    output:
        spike(weight real, delay ms)
    onReceive(pre_spikes):
        trace += 3 mV / d * ms / (2 * mV)  # a comment
        deliver_spike(max(w, 0.0), d)
'''


def test_older_syntax_gets_every_change_at_once():
    with pytest.raises(PynnNetError, match=r"old.nestml, line 1: .*NESTML 8 or earlier") as error:
        define([Source(OLD_RULE, "old.nestml")])
    changes = dict(re.findall(r"\n  line (\d+): ((?:start|write).*)", str(error.value)))
    assert list(changes) == ["1", "4", "11", "13", "15", "17", "18"]
    lines = ["#", "#", "#", *OLD_RULE.split("\n")[3:]]
    for line, change in list(changes.items())[1:]:
        indent = re.match(" *", lines[int(line) - 1])[0]
        lines[int(line) - 1] = indent + re.fullmatch("write `(.*)`", change)[1]
    ((block, content),) = re.findall("18: .* block `(.*)` that holds `(.*)`", str(error.value))
    lines += [f"    {block}", f"        {content}"]
    (rule,) = define([Source("\n".join(lines), "new.nestml")])
    after = outcome(rule.on_receive["pre_spikes"], {})["trace"]
    assert evaluate(after, {"trace": 0, "d": 1}) == 1.5
