import os
import re

import pytest

import pynn_net
from pynn_net.cli import main
from pynn_net.experiment.paths import shipped_experiments
from tests.helpers import command, edited, run, write_experiment


def test_run_prints_a_summary_and_nothing_from_libraries(tmp_path, two_memories):
    result = command("run", "two-memories", "--rest", "5s", "--seed", 3, cwd=tmp_path)
    assert (
        result.stdout.startswith("weights at") and "Stored in runs/two-memories\n" in result.stdout
    )
    assert all(
        re.search(r"of 45 s simulated, .* left$", line)
        for line in result.stderr.splitlines()
        if line
    )
    assert (tmp_path / "runs/two-memories/figures/overview.pdf").exists()
    assert (
        "runs/two-memories-2"
        in command("run", "two-memories", "--rest", "1s", "--no-figures", cwd=tmp_path).stdout
    )
    table = command("compare", "runs/two-memories", two_memories.folder, cwd=tmp_path).stdout
    assert re.search(r"driven rate \(Hz\) +20\.\d +20\.\d", table)


def test_list_and_new(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    main(["list"])
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == list(
        shipped_experiments()
    )
    main(["new", "overlap"])
    assert (tmp_path / "overlap.toml").read_bytes() == shipped_experiments()["overlap"].read_bytes()
    with pytest.raises(SystemExit):
        main(["new", "two-memories", "overlap.toml"])
    assert "hubs" in (tmp_path / "overlap.toml").read_text()


def test_new_copies_models(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    main(["new", "QIF_neuron", "mine.nestml"])
    assert (tmp_path / "mine.nestml").read_text() == edited("qif_neuron")
    main(["new", "triplet-rule", "study/mine.toml"])
    assert (tmp_path / "study/triplet_synapse.nestml").read_text() == edited("triplet_synapse")
    (tmp_path / "study/triplet_synapse.nestml").write_text("edited")
    with pytest.raises(SystemExit):
        main(["new", "triplet-rule", "study/other.toml"])
    assert sorted(path.read_text()[:6] for path in tmp_path.glob("study/*")) == ["# Fig.", "edited"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run two-memorys", "Did you mean 'two-memories'"),
        ("run two-memories --rest 5", "--rest: '5' has no unit"),
        ("run two-memories --neurons 1000001", "Use 2 to 1000000"),
        ("run two-memories --threads 0", "--threads"),
        ("run two-memories --set model.g_exc", "KEY=VALUE"),
        ("run two-memories --set model.g_exc=nan", "model.g_exc"),
        ("run two-memories --checkpoint-every 0s", "--checkpoint-every"),
        ("run two-memories --backend neuron", "no back end"),
        ("run two-memories --from nowhere", "no such folder"),
        ("run two-memories --out /dev/null/run", "/dev/null"),
        ("new qif_nueron", "Did you mean 'qif_neuron'"),
        ("new qif_neuron mine.toml", "ends in .nestml"),
        ("plot nowhere", "no such folder"),
        ("resume .", "not a stored run"),
        ("sweep two-memories --seeds 5-1", "--seeds"),
        ("reproduce capacity --published nowhere", "--published: nowhere is no folder"),
        ("reproduce overlap --published .", "there is no Fig6"),
        ("reproduce overlab", "Did you mean 'overlap'"),
        ("import . --out run", "has no alpha.txt"),
    ],
)
def test_bad_input_gets_one_message(tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit) as caught:
        main(arguments.split())
    (line,) = capsys.readouterr().err.splitlines()
    assert caught.value.code == 1 and message in line and not list(tmp_path.iterdir())


def test_folder_whose_name_is_not_utf_8(tmp_path):
    (folder := tmp_path / os.fsdecode(b"caf\xe9")).mkdir()
    experiment = write_experiment(folder / os.fsdecode(b"\xe9t\xe9.toml"))
    strict = {"env": os.environ | {"PYTHONIOENCODING": "utf-8:strict"}, "errors": "surrogateescape"}
    first = command("run", experiment, "--out", folder / "first", **strict)
    assert f"Stored in {folder / 'first'}" in first.stdout
    assert pynn_net.load(folder / "first").experiment.name == "?t?"
    with pytest.raises(pynn_net.PynnNetError, match="is not UTF-8"):
        run(experiment, folder / "child", from_run=folder / "first", seed=2)
