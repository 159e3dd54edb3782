"""Claims on real runs: their times, their nulls, and what the commands make of them."""

import re

import numpy as np
import pandas
import pytest

import pynn_net
from pynn_net import analysis
from pynn_net.api import describe
from pynn_net.experiment.paths import other_labs, paper_experiments
from pynn_net.experiment.reading import read_experiment
from pynn_net.reproduction.paper import shared_runs
from pynn_net.reproduction.plans import ReproductionPlan, TrialRole, Wishes
from pynn_net.reproduction.verdicts import Results, Status
from pynn_net.schema.catalogue import CATALOGUE
from tests.helpers import (
    PUBLISHED,
    command,
    made_up_run,
    measure_claims,
    needs_published,
    rest,
    run,
)

MODULAR = "The weights are modular"
LEARNING = [rest("1s"), {"kind": "training", "epochs": 20}, rest("4s")]


def held(stored, name):
    claims = read_experiment(name).claims
    values = zip(claims, measure_claims(stored, claims), strict=True)
    return {claim.text: claim.holds_for(value) for claim, value in values if value is not None}


def claim(**keys):
    return {"text": "It learns", "measure": "weight", "of": "E->E within", "min": 0.8} | keys


def results(folder):
    chapters = Results.model_validate_json((folder / "results.json").read_text()).chapters
    return {each.claim.text: each for chapter in chapters for each in chapter.verdicts}


@pytest.mark.parametrize("seed", range(1, 6))
def test_two_memories_over_five_seeds(tmp_path, seed):
    found = held(run("two-memories", tmp_path / "run", seed=seed), "two-memories")
    assert found[MODULAR] and found["Training drives the network at 20 Hz"]
    assert found["It rests at a low rate"]


@pytest.mark.parametrize(
    ("name", "outcome"),
    [("anti-hebbian-only", "One memory wins"), ("hebbian-only", "The memories are disconnected")],
)
def test_one_kind_of_inhibition_shows_its_own_outcome(tmp_path, two_memories, name, outcome):
    found = held(run(name, tmp_path / "run"), name)
    assert found[MODULAR] and found[outcome] and not held(two_memories, name)[outcome]


@pytest.mark.parametrize("name", [*paper_experiments(), *other_labs()])
def test_claim_has_a_reason_and_a_null_unless_it_only_states_a_value(name):
    values = {"rate", "rate_excitatory", "rate_inhibitory", "driven_rate", "commonest_rate", "cv"}
    values |= {"order", "recall_balance", "window", "untrained->untrained"}
    for each in read_experiment(name).claims:
        is_a_value = {each.of, each.measure} & values and None not in (each.min, each.max)
        assert each.reason and (each.null or is_a_value), each.text


def test_demo_fails_no_claim_and_says_which_need_a_longer_rest(two_memories, tmp_path):
    table = pynn_net.judge(two_memories).set_index("text")
    assert table["held"].dropna().tolist() == [True] * 4
    assert table["why_not_judged"]["Firing is irregular"] == "it needs a rest of 60s, and has 20s"
    in_full = pynn_net.judge(run("two-memories", tmp_path / "run", rest="60s"))
    assert in_full["held"].notna().all()


def test_shipped_counts_name_the_papers_threshold_and_their_length():
    of_a_count = {name for name, each in CATALOGUE.items() if "threshold" in each.keys}
    claims = [x for name in paper_experiments() for x in read_experiment(name).claims]
    counts = [x for x in claims if x.measure in of_a_count - {"fewest_recalls"}]
    assert len(counts) > 10 and all(x.threshold == 0.5 and x.needs_rest for x in counts)
    assert all(x.needs_rest for x in claims if x.measure == "cv")


def test_memory_that_is_not_seen_fails_no_claim_and_passes_on_no_null(tmp_path):
    keys = {"text": "", "min": 1, "null": "shuffled"}
    claims = [keys | {"measure": x} for x in ("recalled", "fewest_recalls")]
    claims += [each | {"memory": 0} for each in claims]
    spikes = [(time, neuron) for time in (5000, 15_000) for neuron in range(40)]
    table = pynn_net.judge(made_up_run(tmp_path / "run", 20_000, spikes, claims=claims))
    assert table["held"].tolist() == [pandas.NA, pandas.NA, True, True]
    assert table["null_held"][2:].tolist() == [False, False]
    assert table["why_not_judged"][0] == "the rest is too short to say"


def test_network_without_weights_is_not_stable(tmp_path):
    settings = {"weights.strength": 0, "model.learning_rate": 0}
    table = pynn_net.judge(run("capacity", tmp_path / "run", settings=settings, rest="100s"))
    assert table["held"].tolist() == [False, pandas.NA]  # whether they are recalled is yet to see


def test_independent_spikes_are_no_memories_firing_alone(tmp_path):
    rng = np.random.default_rng(0)
    spikes = zip(rng.integers(1, 100_000, 1260), rng.integers(99, size=1260), strict=True)
    network = {"excitatory": 33, "hebbian": 33, "anti_hebbian": 33}
    stored = made_up_run(tmp_path / "run", 100_000, spikes, network=network, memories={"count": 33})
    (bound,) = (x.min for x in read_experiment("max-capacity").claims if x.measure == "lone_bins")
    assert analysis.measure(stored, "lone_bins") < bound


def test_judge_and_the_snapshots_that_claims_ask_for(tmp_path):
    claims = [
        claim(at="3s", null="start"),
        claim(null="before the rest"),
        claim(at="1h"),
        claim(where={"neurons": 7}),
        claim(where={"memories": [1, 3]}),
    ]
    stored = run({"phases": LEARNING, "claims": claims}, tmp_path / "run")
    assert stored.snapshot_times.tolist() == [0, 3000, 21_000, 25_000]
    means = [analysis.block_means(stored, ["E->E within"], i)["E->E within"] for i in range(4)]
    table = pynn_net.judge(stored.folder)
    np.testing.assert_array_equal(table["value"], [means[1], means[3], np.nan])
    np.testing.assert_array_equal(table["null_value"], [means[0], means[2], np.nan])
    assert table["held"][:2].tolist() == [False, True] and table["held"].isna()[2]
    assert table["null_held"][:2].tolist() == [False, True]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"null": "strat"}, "claims.0.null.*Did you mean 'start'"),
        ({"null": "shuffled"}, "is for spikes"),
        ({"null": "start", "measure": "cv", "of": None}, "is for weights"),
        ({"threshold": 0.3}, "takes no threshold"),
        ({"threshold": 30}, "claims.0.threshold: give a share"),
        ({"measure": "contrast"}, "Name neither"),
        ({"at": "0.5ms"}, "claims.0.at"),
        ({"since": "1s"}, "is of one moment"),
        ({"measure": "cv", "of": None, "since": "2s", "at": "2s"}, "since must lie before at"),
        ({"measure": "wieght"}, "claims.0.measure.*Did you mean 'weight'"),
        ({"measure": "cv", "of": None, "since": "2s", "needs_rest": "2s"}, "Remove needs_rest"),
        ({"lag": 5}, "alone, takes a `lag`"),
        (
            {"measure": "window", "lag": 5, "of": "E->hubs"},
            "claims.0.of.*no projection with a rule",
        ),
        ({"where": {"memories": []}}, "claims.0.where.memories: give a whole number"),
        ({"where": {"neurons": "many"}}, "claims.0.where.neurons: give a whole number"),
    ],
)
def test_claim_that_cannot_mean_what_it_says_is_refused(keys, message):
    with pytest.raises(pynn_net.PynnNetError, match=message):
        describe({"phases": LEARNING, "claims": [claim(**keys)]})


@pytest.mark.parametrize(
    ("name", "asked", "judged"),
    [
        ("consolidation", Wishes(quick=True), 2),
        ("consolidation", Wishes(settings={"model.g_exc": 90}), 14),
        ("ten-memories", Wishes(quick=True), 0),
        ("sparse-network", Wishes(max_neurons=500), 0),
        ("overlap", Wishes(quick=True), 7),
    ],
)
def test_shortening_voids_the_claims_that_it_touches(tmp_path, name, asked, judged):
    plan = ReproductionPlan(name, tmp_path, asked)
    assert sum(not plan.voids(each) for each in plan.experiment.claims) == judged


def test_points_of_a_sweep_share_their_null(tmp_path):
    trials = ReproductionPlan("capacity", tmp_path, Wishes(settings={"reproduce.seeds": 1})).trials(
        None
    )
    nulls = [trial.experiment for trial in trials if "null-a" in trial.folder.parent.name]
    assert sum(trial.role is TrialRole.OURS for trial in trials) == 72
    assert [each.memories.count for each in nulls] == [4, 6, 10, 15, 20, 25, 33]
    assert {each.network.counts for each in nulls} == {(34, 33, 33)}


def test_size_scaling_shares_the_runs_of_ten_memories_and_no_others(tmp_path):
    one_seed = Wishes(settings={"reproduce.seeds": 1})
    plans = [
        ReproductionPlan(name, tmp_path, one_seed) for name in ("size-scaling", "ten-memories")
    ]
    runs = shared_runs([trial for plan in plans for trial in plan.trials(None)])
    shared = {
        (
            each.folder.relative_to(tmp_path).parts[0],
            each.experiment.size,
            each.experiment.circuit.populations["E"].values["g_exc"],
        )
        for each in runs
        if len(each.trials) > 1
    }
    # The third is the null "small", which is also the sweep's first point.
    assert shared == {
        ("ten-memories", 1000, 100),
        ("ten-memories", 1000, 0),
        ("size-scaling", 200, 100),
    }


def test_report_keeps_the_users_text_as_text(tmp_path):
    text = "<script>alert(1)</script>"
    stored = made_up_run(tmp_path / "run", 1000, title=text, claims=[claim(text=text, reason=text)])
    command("report", stored.folder)
    page = (stored.folder / "report.html").read_text()
    assert "<script>" not in page and page.count("&lt;script&gt;") == 3
    assert '"verdict NOT_REPRODUCED">1 fails' in page


@pytest.mark.slow
def test_reproduce_runs_the_nulls(tmp_path):
    claims = [
        claim(null="no plasticity"),
        claim(text="It needs noise", null="quiet"),
        claim(text="It forgets", min=None, max=0.1, null="start"),
    ]
    reproduce = {"seeds": 2, "null_seeds": 1, "nulls": {"quiet": {"model.noise_std": 0}}}
    experiment = describe({"phases": LEARNING, "claims": claims, "reproduce": reproduce})
    (tmp_path / "mine.toml").write_text(experiment.to_toml())
    printed = command("reproduce", tmp_path / "mine.toml", "--out", tmp_path).stdout
    assert "1 reproduced; 1 not reproduced; 1 not informative" in printed
    learns = results(tmp_path)["It learns"]
    assert len(learns.ours) == 2 and learns.null == pytest.approx([0.16], abs=0.01)


@pytest.mark.slow
def test_two_experiments_with_one_run_judge_their_own_claims_on_it(tmp_path):
    own_claims = {"first": claim(), "second": claim(text="It forgets", min=None, max=0.1)}
    for name, each in own_claims.items():
        experiment = describe({"name": name, "phases": LEARNING, "claims": [each]})
        (tmp_path / f"{name}.toml").write_text(experiment.to_toml())
    out = tmp_path / "out"
    command("reproduce", tmp_path / "first.toml", tmp_path / "second.toml", "--out", out)
    assert [path.parent.parent.name for path in out.rglob("run.json")] == ["first"]
    learns, forgets = results(out)["It learns"], results(out)["It forgets"]
    assert learns.ours == forgets.ours
    assert (learns.status, forgets.status) == (Status.REPRODUCED, Status.NOT_REPRODUCED)


@pytest.mark.slow
def test_quick_reproduction_fails_no_claim_for_want_of_seeds(tmp_path):
    claims = [claim(), claim(text="It starts weak", min=None, max=0.2)]
    experiment = describe({"phases": [rest("1s")], "claims": claims, "reproduce": {"seeds": 3}})
    (tmp_path / "mine.toml").write_text(experiment.to_toml())
    arguments = ("reproduce", tmp_path / "mine.toml", "--out", tmp_path)
    assert "1 reproduced; 1 not judged" in command(*arguments, "--quick").stdout
    assert "Seeds 1 to 2 of 3, too few" in (tmp_path / "report.html").read_text()
    assert "1 reproduced; 1 not reproduced" in command(*arguments).stdout


@pytest.mark.slow
def test_quick_reproduction_marks_what_it_shortened(tmp_path):
    arguments = ("reproduce", "overlap", "consolidation", "--quick", "--out", tmp_path)
    assert "12 not judged" in command(*arguments).stdout
    page = (tmp_path / "report.html").read_text()
    assert "Shortened: phases.0.duration = 400s" in page and "Seeds 1 to 2" in page
    assert '"verdict NOT_JUDGED">12 not judged' in page and "2 of 2 (34 to 100 %)" in page
    assert len(re.findall('src="data:image/png', page)) == 4
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    command(*arguments)
    assert (tmp_path / "report.html").read_text() == page


@pytest.mark.slow
@needs_published
def test_published_runs_are_measured_and_started_from(tmp_path):
    names = ("hebbian-only", "damage-excitatory")
    options = ("--quick", "--set", "reproduce.seeds=1", "--published", PUBLISHED)
    command("reproduce", *names, *options, "--out", tmp_path)
    found = results(tmp_path)
    assert found["It rests at a low rate"].published == pytest.approx(0.38, abs=0.005)
    assert found["It rests at about 1 Hz"].status is Status.CONTRADICTED
    assert found["Links between them fade"].published == pytest.approx(0.08, abs=0.005)
    for name in names:
        theirs = pynn_net.load(tmp_path / name / "published")
        ours = pynn_net.load(tmp_path / name / "their-start/seed=1")
        np.testing.assert_array_equal(ours.eta, theirs.eta)
        np.testing.assert_array_equal(ours.memories, theirs.memories)
        np.testing.assert_array_equal(ours.weights[0], theirs.weights[0])
