"""A user's own neuron and rules: they run as written, and the run keeps them."""

import json
import shutil
import tomllib

import numpy as np
import pytest

import pynn_net
from pynn_net import PynnNetError
from pynn_net.store.manifest import checksum_of_keys
from tests import corpus, reference
from tests.helpers import (
    COMMAND,
    ROOT,
    SHORT,
    assert_same_run,
    command,
    edited,
    first_voltages,
    mpirun,
    needs_mpi,
    rest,
    rule_between,
    run,
    run_tables,
    training,
    write_experiment,
)

pytestmark = pytest.mark.slow

# Its state moves in every update, the kernel's first included, and it reads the clock.
RESTLESS = edited(
    "adapting_neuron",
    ("        slow real = 0", "        seen ms = 0 ms\n        slow real = jump"),
    ("        started = true\n", "        started = true\n        seen = 0.5 * seen + t\n"),
)
PHASES = [
    training(2),
    {"kind": "damage", "blocks": ["E->all"], "fraction": 0.2},
    {"kind": "plasticity", "on": False},
    training(1),
    {"kind": "plasticity", "on": True},
    {"kind": "cue", "memory": 0, "duration": "333ms"},
]


def busy_experiment(folder, last_rest):
    """State of every sort, on full rows and, beside a rule of the paper, from one kind."""
    (folder / "restless.nestml").write_text(RESTLESS)
    (folder / "mixed.nestml").write_text(corpus.MIXED_RULE.replace("feed += 0.1", "feed += 0.02"))
    return write_experiment(
        folder / "busy.toml",
        [*PHASES, rest(last_rest)],
        neuron={"nestml": "restless.nestml", "i_offset": 2.0},
        rules={"E->E": {"nestml": "mixed.nestml", "gain": 0.001}, "H->I": {"plastic": False}},
        record={
            "state": {"slow": [0, 99], "seen": [1], "v": [2]},
            "voltage": [5],
            "block_means_every": "250ms",
            "snapshots": ["3334ms", "3335ms", "3340ms"],
        },
    )


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("busy")
    return run(busy_experiment(folder, "2s"), folder / "run")


def test_resumes_and_runs_again_after_the_files_are_gone(tmp_path, unbroken):
    out = run(busy_experiment(tmp_path, "1ms"), tmp_path / "run", threads=2).folder
    assert {3335, 3336, 3341} & set(unbroken.spike_times), "no spike was under way at a checkpoint"
    (tmp_path / "restless.nestml").unlink()
    (tmp_path / "mixed.nestml").write_text("no longer NESTML")
    for length, threads in (("2ms", 1), ("7ms", 3), ("2s", 1)):
        resumed = pynn_net.resume(out, rest=length, threads=threads, figures=False, progress=False)
    assert_same_run(resumed, unbroken)
    moved = out.rename(tmp_path / "moved")
    assert_same_run(run(moved / "experiment.toml", tmp_path / "again"), unbroken)


def test_full_disk_in_a_large_checkpoint_keeps_the_last(tmp_path):
    """The weights fit under this limit on file size, and the synapses' other state does not."""
    out = run(busy_experiment(tmp_path, "1ms"), tmp_path / "run").folder
    limited = ("prlimit", "--fsize=150000", COMMAND)
    result = command("resume", out, "--rest", "2s", "--no-figures", program=limited, status=1)
    assert "File too large" in result.stderr and pynn_net.load(out).duration >= 3334
    assert pynn_net.resume(out, figures=False).finished


@needs_mpi
def test_resumes_on_other_ranks(tmp_path, unbroken):
    out = tmp_path / "run"
    command(
        "run", busy_experiment(tmp_path, "1ms"), "--out", out, "--no-figures", program=mpirun(2)
    )
    command("resume", out, "--rest", "2s", "--no-figures", program=mpirun(3))
    assert_same_run(pynn_net.load(out), unbroken)


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=needs_mpi)])
@pytest.mark.parametrize("name", ["triplet-rule", "adapting-neuron"])
def test_examples_hold_their_claims_through_a_resume(tmp_path, name, ranks):

    whole, out = run(name, tmp_path / "whole"), tmp_path / "parts"
    program = {"program": mpirun(ranks)} if ranks > 1 else {}
    command("run", name, "--rest", "0s", "--out", out, "--no-figures", **program)
    command("resume", out, "--rest", "20s", "--no-figures", **program)
    assert_same_run(whole, pynn_net.load(out))
    assert set(pynn_net.judge(whole)["held"]) == {True}
    assert whole.manifest.generator == "tuned"


@pytest.mark.parametrize("network", [{}, {"wiring": "random", "probability": 0.5}])
def test_triplet_rule_equals_a_replay(tmp_path, network):
    rules = {"E->E": {"nestml": str(ROOT / "experiments/examples/triplet_synapse.nestml")}}
    stored = run_tables(tmp_path / "run", rules=rules, network=network)
    spikes = stored.spike_times, stored.spike_neurons
    expected = reference.replay(stored.weights[0], stored.kinds, *spikes, [5000])[0]
    expected[:80, :80] = reference.replay_triplets(stored.weights[0], *spikes)[:80, :80]
    assert np.nanmax((expected - stored.weights[0])[:80, :80]) > 0.3
    np.testing.assert_allclose(stored.weights[-1], expected, rtol=0, atol=1e-9)


def test_adapting_neuron_equals_the_reference(tmp_path):
    neuron = {
        "nestml": str(ROOT / "experiments/examples/adapting_neuron.nestml"),
        "tau_slow": "0.3s",
    }
    phases = [{"kind": "cue", "neurons": ["0-49"], "duration": "700ms"}, rest("300ms")]
    record = {"state": {"slow": [3]}}
    stored = run_tables(
        tmp_path / "run", phases, neuron=neuron, model={"noise_std": 0.0}, record=record
    )
    start = stored.weights[0], stored.kinds, stored.eta, first_voltages(stored.experiment)
    drive = (np.arange(100) < 50) * (50 * np.pi * 0.02) ** 2
    times, neurons, *_ = reference.simulate(
        *start, lambda t: drive * (t <= 700), 1000, jump=0.1, tau_slow=300
    )
    np.testing.assert_array_equal([stored.spike_times, stored.spike_neurons], [times, neurons])
    own = times[neurons == 3]
    expected = [np.sum(0.1 * np.exp((own[own <= t] - t) / 300)) for t in range(1001)]
    np.testing.assert_allclose(stored.state["slow"].values[:, 0], expected, atol=1e-12)
    assert len(own) > 10 and stored.to_neo().segments[0].analogsignals[0].name == "slow"


def test_block_that_does_not_learn_stays_so(tmp_path):
    on = {"kind": "plasticity", "on": True}
    stored = run_tables(tmp_path / "run", [on, *SHORT], rules={"all->H": {"plastic": False}})
    changed = np.nanmax(np.abs(stored.weights[-1] - stored.weights[0]), axis=1) > 0
    np.testing.assert_array_equal(changed, stored.kinds != 1)


def test_edited_default_is_used_and_kept(tmp_path, monkeypatch):
    wanted = run_tables(tmp_path / "wanted", [*SHORT[:2], rest("3s")], model={"g_exc": 50})
    folder = shutil.copytree(ROOT / "models", tmp_path / "models")
    (folder / "qif_neuron.nestml").write_text(
        edited("qif_neuron", ("g_exc real = 100", "g_exc real = 50"))
    )
    with monkeypatch.context() as patch:
        patch.setenv("PYNN_NET_MODELS", str(folder))
        assert pynn_net.get_simulator("nest").QIF.default_parameters["g_exc"] == 50
        stored = run_tables(
            tmp_path / "run", [*SHORT[:2], rest("0s")], record={"snapshots": ["7s"]}
        )
    resumed = pynn_net.resume(stored.folder, rest="3s", figures=False)
    np.testing.assert_array_equal(resumed.spike_times, wanted.spike_times)
    command("export", stored.folder, "--format", "sonata", "--out", tmp_path / "export")
    assert "g_exc real = 50" in (tmp_path / "export/models/qif_neuron.nestml").read_text()


def test_sweep_varies_own_parameters_and_notices_an_edited_file(tmp_path):
    command("new", "triplet-rule", cwd=tmp_path)
    words = ["sweep", "triplet-rule.toml", "--vary", "rules.E->E.gain=0,0.01", "--out", "sweep"]
    words += ["--set", "phases.1.epochs=3", "--rest", "1s"]
    command(*words, cwd=tmp_path)
    runs = [pynn_net.load(folder) for folder in (tmp_path / "sweep").glob("rules*")]
    rises = {
        rule_between(each.experiment, "E", "E").values["gain"]: np.nanmax(
            (each.weights[-1] - each.weights[0])[:80, :80]
        )
        > 0
        for each in runs
    }
    assert rises == {0: False, 0.01: True}
    model = tmp_path / "triplet_synapse.nestml"
    model.write_text("# only a comment\n" + model.read_text())
    command(*words, cwd=tmp_path)
    model.write_text(model.read_text().replace("fast_trace += 1", "fast_trace = 1"))
    assert "'equations or parameters' differs" in command(*words, cwd=tmp_path, status=1).stderr


@pytest.mark.parametrize(
    ("table", "replacement", "message"),
    [
        (
            "rules",
            ("max(0.0, w - loss * fast_trace)", "w - loss * fast_trace"),
            "must stay above 0",
        ),
        (
            "rules",
            ("min(w_max, w + gain * pre_trace * slow_trace)", "w + ln(1.5 - slow_trace)"),
            "not finite",
        ),
        (
            "neuron",
            ("slow += jump", "while slow < 1:\n                    slow += 0"),
            "does not end",
        ),
    ],
)
def test_model_that_runs_wild_is_stopped(tmp_path, table, replacement, message):
    model = "adapting_neuron" if table == "neuron" else "triplet_synapse"
    (tmp_path / "wild.nestml").write_text(edited(model, replacement))
    tables = {"neuron": {"nestml": "wild.nestml"}}
    if table == "rules":
        tables = {"rules": {"E->E": {"nestml": "wild.nestml", "loss": 0.1}}}
    with pytest.raises(PynnNetError, match=message):
        run_tables(tmp_path / "run", **tables)


def test_brian2_has_no_choice_of_generator(tmp_path):
    with pytest.raises(PynnNetError, match="generator"):
        run(
            "two-memories",
            tmp_path / "run",
            backend="brian2",
            settings={"model.generator": "stock"},
        )
    assert not (tmp_path / "run").exists()


MARK = "MARK_OF_THE_SENDER"
HOSTILE = (
    edited(
        "triplet_synapse",
        ("# weight", f'# */ }} #error {MARK} /* " \\'),
        ("# of a post, pre pair", f"# | <script>{MARK}</script> ``` {{{{ 7 * 7 }}}}"),
    )
    .replace("pre_trace", MARK)
    .replace("model triplet_synapse", f"model {MARK}$x")
)


def test_nothing_of_a_file_reaches_the_compiler(tmp_path):
    pynn_net.get_simulator("nest")
    from pynn_net.codegen.rule import rule_code
    from pynn_net.codegen.standalone.stock_generator import bare_code

    name = "$(touch hit); -o x.nestml"
    (tmp_path / name).write_text(HOSTILE)
    stored = run_tables(tmp_path / "run", rules={"E->E": {"nestml": name}})
    rule = rule_between(stored.experiment, "E", "E").definition
    assert MARK not in rule_code(rule) and "#" not in bare_code(rule.source, "any")
    assert f"models/{MARK.lower()}x.nestml" in stored.manifest.models and not list(
        tmp_path.rglob("hit")
    )
    command("export", stored.folder, "--format", "sonata", "--out", tmp_path / "export")
    prose, _, code = (tmp_path / "export/README.md").read_text().partition("## Equations")
    assert "<script>" not in prose and "7 \\* 7" in prose and "````nestml" in code


@pytest.mark.parametrize("is_absolute", [True, False])
def test_stored_run_can_name_no_file_of_the_reader(tmp_path, unbroken, is_absolute):
    (outside := tmp_path / "outside.nestml").write_text("mine")
    path = str(outside) if is_absolute else "../../outside.nestml"
    folder = shutil.copytree(unbroken.folder, tmp_path / "a/run")
    manifest = json.loads((folder / "run.json").read_text())

    def forge():  # as whoever sent it could
        signed = manifest | {"checksum": checksum_of_keys(manifest)}
        (folder / "run.json").write_text(json.dumps(signed))

    manifest["experiment"] = manifest["experiment"].replace("models/mixed.nestml", path)
    forge()
    with pytest.raises(PynnNetError, match="lacks the model"):
        pynn_net.resume(folder, rest="3s")
    manifest["models"][path] = manifest["models"].pop("models/mixed.nestml")
    forge()
    pynn_net.resume(folder, rest="2001ms", figures=False)
    assert outside.read_text() == "mine"
    assert (
        tomllib.loads((folder / "experiment.toml").read_text())["rules"]["E->E"]["nestml"]
        == "models/mixed.nestml"
    )
