"""In a tie, a spike of the paper's rules carries the finished weight, however they are spelt."""

import numpy as np
import pytest

from pynn_net.equations.generators import choose
from pynn_net.equations.reading import Source, define
from tests.helpers import edited, read_all, run, training

STATE = "        w_before real"
EQUATIONS = "    equations:\n"
UPDATE = (
    "    onReceive(pre_spikes):",
    "    update:\n        integrate_odes()\n    onReceive(pre_spikes):",
)
FIRST_IN_STEP = "if steps(t) > max(pre_step, post_step):"
X = (STATE, "        x real = 1\n" + STATE)
SPELLINGS = {
    "a factor": [X, ("emit_spike(w)", "emit_spike(w * x)")],
    "a factor with an equation": [
        *(X, UPDATE, (EQUATIONS, EQUATIONS + "        x' = (1 - x) / (50 ms)\n")),
        ("emit_spike(w)", "sent real = w * x\n        emit_spike(sent)"),
    ],
    "a trace that both sides use": [
        *(X, UPDATE, (EQUATIONS, EQUATIONS + "        x' = -x / (50 ms)\n")),
        ("emit_spike(w)", "x += 1\n        emit_spike(w)"),
        ("post_step = steps(t)", "post_step = steps(t)\n        x *= 0.5"),
    ],
    "one stamp": [
        (STATE, "        last ms = 0 ms\n" + STATE),
        *[(FIRST_IN_STEP, "if t - last > 0 ms:\n            last = t")] * 2,
    ],
    "a modulatory port": [
        *(X, ("    output:", "        rewards <- spike\n    output:")),
        (
            "    onReceive(pre_spikes):",
            "    onReceive(rewards):\n        x = 1\n    onReceive(pre_spikes):",
        ),
        ("inline change real = ", "inline change real = x * "),
    ],
}
TABLES = {"model": {"input_while_held": True, "noise_std": 0.0}, "phases": [training(1)]}


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    read_all(edited("excitatory_synapse", *each) for each in SPELLINGS.values())
    return run(TABLES, tmp_path_factory.mktemp("plain") / "run")


def with_text(folder, text, **options):
    (folder / "rule.nestml").write_text(text)
    rule = {"nestml": str(folder / "rule.nestml"), "forgetting": 0.1}
    rule |= {"modulated_by": {"rewards": "H"}} if "rewards" in text else {}
    return run(TABLES | {"rules": {"E->all": rule}}, folder / "run", **options)


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_edit_that_changes_nothing_gives_the_same_bits(tmp_path, plain, spelling):
    stored = with_text(tmp_path, edited("excitatory_synapse", *SPELLINGS[spelling]), threads=2)
    assert np.unique(plain.spike_times, return_counts=True)[1].max() > 5
    np.testing.assert_array_equal(stored.spike_times, plain.spike_times)
    np.testing.assert_array_equal(stored.weights[-1], plain.weights[-1])


@pytest.mark.slow
@pytest.mark.usefixtures("brian2_in_numpy")
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_same_on_brian2(tmp_path, plain, spelling):
    text = edited("excitatory_synapse", *SPELLINGS[spelling])
    stored = with_text(tmp_path, text, backend="brian2")
    np.testing.assert_allclose(stored.weights[-1], plain.weights[-1], atol=1e-9)


def test_spike_that_is_sent_before_the_update_can_be_told_apart(tmp_path, plain):
    early = [
        ("        emit_spike(w)\n", ""),
        (FIRST_IN_STEP, f"emit_spike(w)\n        {FIRST_IN_STEP}"),
    ]
    stored = with_text(tmp_path, edited("excitatory_synapse", *early))
    assert np.nanmax(np.abs(stored.weights[-1] - plain.weights[-1])) > 0.01


def test_shipped_depression_is_the_papers_rule_if_nothing_is_spent(tmp_path, plain):
    rules = {"E->all": {"nestml": "depressing_synapse", "use": 0, "forgetting": 0.1}}
    stored = run(TABLES | {"rules": rules}, tmp_path / "run")
    np.testing.assert_array_equal(stored.weights[-1], plain.weights[-1])


def test_stock_generator_says_that_it_loses_this():
    texts = edited("qif_neuron"), edited("excitatory_synapse"), edited("triplet_synapse")
    neuron, *rules = define(Source(text, "file") for text in texts)
    assert ["In a tie" in choose("stock", neuron, [each]).note for each in rules] == [True, False]
