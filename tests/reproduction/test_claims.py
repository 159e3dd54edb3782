import re
import typing

import numpy as np
import pytest

from pynn_net.description.claims import Measure
from pynn_net.description.files import read_experiment, shipped_experiments
from pynn_net.reproduction.measures import Measures
from pynn_net.reproduction.verdicts import Verdict, judge, measure_claims
from tests.helpers import command, made_up_run, run


def verdicts(stored, name):
    claims = read_experiment(name).claims
    return {
        each.claim.text: each.status for each in judge(claims, [measure_claims(stored, claims)])
    }


def test_every_measure_exists():
    assert all(callable(getattr(Measures, name)) for name in typing.get_args(Measure))


@pytest.mark.parametrize("seed", range(1, 6))
def test_two_memories_over_five_seeds(tmp_path, seed):
    found = verdicts(run("two-memories", tmp_path / "run", seed=seed), "two-memories")
    for claim in (
        "The weights are modular",
        "Training drives the network at 20 Hz",
        "It rests at a low rate",
    ):
        assert found[claim] == "holds"


@pytest.mark.parametrize("name", ["anti-hebbian-only", "hebbian-only"])
def test_one_kind_of_inhibition_shows_its_own_outcome_only(tmp_path, two_memories, name):
    stored = run(name, tmp_path / "run", rest="60s")
    assert set(verdicts(stored, name).values()) == {"holds"}
    assert "fails" in verdicts(two_memories, name).values()
    if name == "anti-hebbian-only":
        found = verdicts(stored, "two-memories")
        assert found["It rests at a low rate"] == found["Firing is irregular"] == "fails"


def test_claims_fail_without_plasticity(tmp_path):
    found = verdicts(
        run("two-memories", tmp_path / "run", settings={"model.learning_rate": 0}), "two-memories"
    )
    for claim in (
        "The weights are modular",
        "Two modules can be found from the weights alone",
        "Memories are recalled at rest",
    ):
        assert found[claim] == "fails"


@pytest.fixture(scope="module")
def controls(tmp_path_factory):
    """No claim should describe all of these: synchronous, unlearned, runaway, healthy and more."""
    folder, tables = (
        tmp_path_factory.mktemp("controls"),
        {"memories.hubs": 8, "memories.untrained": 8},
    )
    tables["record.block_means_every"] = "100ms"
    variants = [
        {"model.learning_rate": 0, "weights.spread": 0.0},
        {
            "model.learning_rate": 0,
            "weights.randomise": ["all->all"],
            "model.g_hebb": 0,
            "model.g_anti": 0,
        },
        {"network.hebbian": 0},
        {"model.forgetting": -2.0, "phases.1.epochs": 0, "model.eta_mean": 0.1},
        {"model.a_plus": -5.0, "weights.start": "modules", "phases.1.epochs": 0},
        {},
    ]
    in_step = [(time, neuron) for time in range(100, 5000, 100) for neuron in range(100)]
    return [made_up_run(folder / "in-step", 5000, in_step)] + [
        run("two-memories", folder / str(i), settings=tables | each)
        for i, each in enumerate(variants)
    ]


@pytest.mark.parametrize("name", shipped_experiments())
def test_every_claim_can_fail(controls, name):
    claims = [
        claim.model_copy(update={"at": None, "where": None})
        for claim in read_experiment(name).claims
    ]
    for verdict in judge(claims, [measure_claims(stored, claims) for stored in controls]):
        measured = Verdict(
            verdict.claim, [value for value in verdict.values if not np.isnan(value)]
        )
        assert measured.status in ("fails", "partly"), verdict.claim.text


def test_stability_needs_each_memory_recalled_on_its_own(tmp_path):
    times = np.cumsum(np.random.default_rng(0).geometric(0.1, 100)) * 400 + 100
    claims = read_experiment("capacity").claims[:1]
    for name, offset, expected in (("apart", 200, 1), ("together", 0, 0)):
        spikes = [
            (time + offset * (neuron >= 40), neuron) for time in times for neuron in range(80)
        ]
        assert measure_claims(
            made_up_run(tmp_path / name, int(times[-1]) + 1000, spikes), claims
        ) == [expected]


def test_report_keeps_the_users_text_as_text(tmp_path):
    stored = made_up_run(tmp_path / "run", 1000, title="<script>alert(1)</script>")
    command("report", stored.folder)
    page = (stored.folder / "report.html").read_text()
    assert "<script>" not in page and "&lt;script&gt;" in page


@pytest.mark.slow
def test_reproduce_reports_and_marks_what_it_shortened(tmp_path):
    arguments = ("reproduce", "overlap", "consolidation", "--quick", "--out", tmp_path)
    assert "2 not judged" in command(*arguments).stdout
    page = (tmp_path / "report.html").read_text()
    assert (
        "Shortened: phases.0.duration = 400s" in page
        and "2 of 2" in page
        and "Seeds 1 to 2" in page
    )
    assert len(re.findall('src="data:image/png', page)) == 4 and not re.search(
        r'(src|href)="(?!data:|#)', page
    )
    command(*arguments)
    assert (tmp_path / "report.html").read_text() == page
