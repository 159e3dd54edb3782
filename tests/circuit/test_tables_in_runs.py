"""What a run makes of the tables that it names, and how it keeps them."""

import numpy as np
import pandas
import pytest
from scipy import sparse

import pynn_net
from pynn_net import PynnNetError
from pynn_net.api import describe
from pynn_net.circuit.inputs import wave_of
from tests.helpers import assert_same_run, first_weights, rest, run

QUIET = {"figures": False, "progress": False}


def linked(size, **keys):
    projection = {"receptor": "excitatory", **keys}
    tables = {"populations": {"P": {"size": size}}, "projections": {"P->P": projection}}
    return tables | {"phases": [rest("20ms")]}


def driven(path, text, **keys):
    path.write_text(text)
    inputs = {"x": {"kind": "file", "to": "P", "file": path, **keys}}
    cells = {"P": {"size": 2, "noise_std": 0, "eta": -1, "initial": {"v": -1}}}
    return {"populations": cells, "inputs": inputs, "phases": [rest("300ms")]}


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ("time,drive\n2,5\n4,7\n", {}, [0, 0, 5, 5, 7, 7, 0, 0]),
        ("time (s),drive\n0.002,5\n0.004,7\n", {"every": "2ms"}, [0, 0, 5, 5, 7, 7, 0, 0]),
        ("t,drive\n0,5\n1,7\n5,0\n", {}, [5, 7, 7, 7, 7, 0, 0, 0]),
        ("t,drive\n0,1\n1.5,2\n3,3\n4.5,4\n", {}, [1, 1, 2, 3, 3, 4, 0, 0]),
        ("5\n7\n", {"every": "3ms"}, [5, 5, 5, 7, 7, 7, 0, 0]),
    ],
)
def test_drive_follows_the_times_of_its_file(tmp_path, text, keys, expected):
    circuit = describe(driven(tmp_path / "d.csv", text, **keys)).circuit
    wave = wave_of(circuit.inputs["x"], circuit.populations["P"], seed=1, dt=1.0)
    assert wave.at(np.arange(8), np.arange(2))[:, 0].tolist() == expected


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("time,drive\n0,5\n10,7\n", {"every": "5ms"}, "10ms apart, but every is 5ms"),
        ("time,drive\n0,5\n0.01,7\n", {}, "fall into one step.*time \\(s\\)"),
        ("time,drive\n0,5\n10,7\n50,2\n", {}, "when the last drive ends"),
    ],
)
def test_times_that_cannot_be_followed_are_refused(tmp_path, text, keys, message):
    with pytest.raises(PynnNetError, match=message):
        describe(driven(tmp_path / "d.csv", text, **keys))


def test_run_keeps_the_times_of_its_drive(tmp_path):
    first = run(driven(tmp_path / "d.csv", "time,drive\n100,50\n200,0\n"), tmp_path / "first")
    (tmp_path / "d.csv").unlink()
    assert first.spike_times.min() > 100 and first.spike_times.max() < 230
    assert_same_run(first, run(first.folder / "experiment.toml", tmp_path / "again"))


@pytest.mark.parametrize(("rule", "count"), [({}, 1), ({"nestml": "excitatory_synapse"}, 3)])
def test_zero_is_a_synapse_only_if_it_can_learn(rule, count):
    weights = first_weights(describe(linked(2, weight=[[0, 0.5], [np.nan, 0]], **rule)))
    assert np.isfinite(weights).sum() == count and weights[1, 0] == 0.5


def test_delays_count_only_where_there_is_a_synapse(tmp_path):
    delays = [[0, 4, np.inf], [0.2, 0, 9], [6, -1, 0]]
    weights = [[0, 0.1, 0], [0, 0, 0.1], [0.1, 0, 0]]
    links = run(linked(3, weight=weights, delay=delays), tmp_path / "run").projections["P->P"]
    assert list(zip(links.sources, links.targets, links.delays, strict=True)) == [
        (0, 2, 6),
        (1, 0, 4),
        (2, 1, 9),
    ]
    with pytest.raises(PynnNetError, match="1ms to 10s for the synapse from neuron 0 to neuron 1"):
        describe(linked(3, weight=0.1, delay=delays))


def test_rows_of_a_data_frame_go_in_the_order_of_its_columns():
    frame = pandas.DataFrame([[0.5, 0], [0, 0.25]], index=["b", "a"], columns=["a", "b"])
    weights = first_weights(describe(linked(2, weight=frame)))
    np.testing.assert_array_equal(weights, [[np.nan, 0.5], [0.25, np.nan]])


def test_sparse_matrix_is_kept_as_its_synapses_and_shared_by_forks(tmp_path):
    targets = np.arange(size := 20_000)
    ring = sparse.coo_array((np.full(size, 0.1), (targets, (targets + 1) % size)))
    sparse.save_npz(tmp_path / "w.npz", ring)
    parent = run(linked(size, weight=tmp_path / "w.npz"), tmp_path / "run")
    links = parent.projections["P->P"]
    assert len(links) == size and np.array_equal(links.sources, (links.targets + 1) % size)
    fork = pynn_net.fork(parent, tmp_path / "fork", phases=[rest("1ms")], **QUIET)
    (kept,), (shared,) = (list(each.folder.glob("arrays/*")) for each in (parent, fork))
    assert kept.samefile(shared) and kept.stat().st_size < 20 * size
    assert (sparse.load_npz(kept) != ring).nnz == 0
