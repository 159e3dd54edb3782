"""A seed keeps giving its spikes and weights. The digests are those of release 1.0.0: never
make them anew."""

import hashlib
import json
import os
from pathlib import Path

import numpy as np
import pytest

import pynn_net
from tests.helpers import command, mpirun, needs_mpi, run

RELEASED = json.loads(Path(__file__).with_name("released_results.json").read_text())


def digest(*arrays):
    # Adding 0 turns -0 into 0, and NaN has more than one pattern of bits.
    plain = (np.ascontiguousarray(np.nan_to_num(each, nan=9) + 0.0) for each in arrays)
    return hashlib.sha256(b"".join(each.tobytes() for each in plain)).hexdigest()[:16]


def digests(stored):
    return {
        "spikes": digest(stored.spike_times, stored.spike_neurons),
        "weights": digest(stored.weights[-1]),
    }


@pytest.mark.parametrize("name", RELEASED)
def test_seed_gives_what_it_gave(tmp_path, name):
    case = RELEASED[name]
    assert digests(run(case["experiment"], tmp_path / "run", **case["options"])) == case["digests"]


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=needs_mpi)])
def test_also_on_an_old_processor_and_through_a_resume(tmp_path, ranks):
    options = {"env": os.environ | {"PYNN_NET_MARCH": "x86-64-v2"}}
    options |= {"program": mpirun(ranks)} if ranks > 1 else {}
    command("run", "two-memories", "--rest", "3s", "--out", tmp_path, "--no-figures", **options)
    command("resume", tmp_path, "--rest", "20s", "--threads", 2, "--no-figures", **options)
    assert digests(pynn_net.load(tmp_path)) == RELEASED["two-memories"]["digests"]
