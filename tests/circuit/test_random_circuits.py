"""Random circuits against the plain reference, and through threads, ranks and a resume."""

import numpy as np
import pytest

import pynn_net
from tests import random_circuits
from tests.corpus import MIXED_RULE
from tests.helpers import assert_same_run, command, mpirun, needs_mpi, rest, run, seeds

SEEDS = seeds(quick=6, slow=12, long=30)


def described(tables, folder):
    """As a file, where a key without effect is no error."""
    files = pynn_net.api.describe(tables).with_its_files()
    texts = {"experiment.toml": files.toml, **files.models}
    for name, content in ({x: y.encode() for x, y in texts.items()} | files.arrays).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder / "experiment.toml"


@pytest.mark.parametrize("seed", SEEDS)
def test_against_the_reference(tmp_path, seed):
    tables = random_circuits.tables(seed)
    stored = run(described(tables, tmp_path), tmp_path / "run")
    spikes, weights = random_circuits.by_the_reference(stored, tables)
    assert len(spikes) > len(stored.kinds)
    assert list(zip(stored.spike_times, stored.spike_neurons, strict=True)) == spikes
    for name, expected in weights.items():
        np.testing.assert_allclose(stored.projections[name].weights[-1], expected, atol=1e-9)


def cut_and_whole(seed, folder):
    """Noisy, with damage and a silence, and cut at a step that the seed chooses."""
    tables = random_circuits.tables(seed, has_noise=True)
    if seed % 2:  # a rule whose synapses keep more than their weight
        tables["projections"]["all->all traces"] = {
            "nestml": str(folder / "rule.nestml"),
            "receptor": "excitatory",
            "weight": 0.2,
            "delay": {"uniform": ["5ms", "12ms"]} if seed % 4 == 1 else "6ms",
        }
        (folder / "rule.nestml").write_text(MIXED_RULE)
    tables["phases"][3:3] = [
        {"kind": "damage", "blocks": ["all->all"], "fraction": 0.3},
        {"kind": "silence", "neurons": [1]},
    ]
    cut = int(np.random.default_rng(seed).integers(1, 150))
    tables["record"]["snapshots"] = [f"{random_circuits.SET_AT + cut}ms"]
    whole = run(described(tables, folder / "whole"), folder / "whole/run")
    tables["phases"][-1] = rest(f"{cut}ms")
    return described(tables, folder / "cut"), whole


@pytest.mark.parametrize("seed", SEEDS)
def test_on_other_threads_and_through_a_resume(tmp_path, seed):
    experiment, whole = cut_and_whole(seed, tmp_path)
    first = run(experiment, tmp_path / "run", threads=3, checkpoint_every="70ms")
    longer = pynn_net.resume(first.folder, rest="200ms", threads=2, figures=False, progress=False)
    assert_same_run(longer, whole)


@needs_mpi
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_on_ranks_and_through_a_resume(tmp_path, seed):
    experiment, whole = cut_and_whole(seed, tmp_path)
    command("run", experiment, "--out", tmp_path / "run", "--no-figures", program=mpirun(3))
    command(
        "resume",
        tmp_path / "run",
        "--rest",
        "200ms",
        "--threads",
        2,
        "--no-figures",
        program=mpirun(2),
    )
    assert_same_run(pynn_net.load(tmp_path / "run"), whole)
