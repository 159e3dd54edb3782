import pytest

import pynn_net
from tests.helpers import (
    COMMAND,
    MPI_BIN,
    SHORT,
    assert_same_run,
    command,
    mpirun,
    needs_mpi,
    run,
    write_experiment,
)

pytestmark = needs_mpi


@pytest.mark.parametrize(
    ("ranks", "threads", "network"),
    [
        (2, 2, {}),
        (
            3,
            1,
            {
                "excitatory": 37,
                "hebbian": 2,
                "anti_hebbian": 1,
                "wiring": "random",
                "probability": 0.6,
            },
        ),
        (4, 1, {"excitatory": 2, "hebbian": 1, "anti_hebbian": 0}),
    ],
)
def test_ranks_change_nothing(tmp_path, ranks, threads, network):
    phases = [*SHORT, {"kind": "damage", "blocks": ["E->all"]}, SHORT[0]]
    record = {"snapshots": ["2s"], "block_means_every": "500ms", "voltage": [0, 1]}
    path = write_experiment(tmp_path / "a.toml", phases, network=network, record=record)
    result = command("run", path, "--threads", threads, program=mpirun(ranks), cwd=tmp_path)
    assert result.stdout.count("Stored in") == 1
    assert_same_run(pynn_net.load(tmp_path / "runs/a"), run(path, tmp_path / "alone"))


def test_nest_without_mpi_is_refused(tmp_path):
    result = command("run", "two-memories", program=mpirun(2, COMMAND), status=1, cwd=tmp_path)
    assert result.stderr.count("make mpi") == 1 and not list(tmp_path.iterdir())


def test_error_on_the_first_rank_ends_all(tmp_path):
    (tmp_path / "notes.txt").touch()
    result = command("run", "two-memories", "--out", tmp_path, program=mpirun(3), status=1)
    assert result.stderr.count("holds files that are not a run") == 1


def test_error_on_another_rank_ends_all(tmp_path):
    """The second rank alone is told of a file that is not there."""
    program = (*mpirun(1), "run", "two-memories", ":", "-np", 1, MPI_BIN / "pynn-net")
    result = command("run", "gone.toml", program=program, status=1, cwd=tmp_path)
    assert "gone.toml: no such file" in result.stderr


def test_failure_in_mid_run_ends_all(tmp_path):
    cue = {"kind": "cue", "neurons": [0], "duration": "10h"}
    network = {"excitatory": 1, "hebbian": 1, "anti_hebbian": 0}
    model = {"g_hebb": 1e300, "v_floor": float("-inf")}
    path = write_experiment(
        tmp_path / "a.toml", [cue], network=network, model=model, memories={"count": 1}
    )
    result = command("run", path, program=mpirun(2), status=1, cwd=tmp_path)
    assert "in neuron 0, by" in result.stderr  # NEST puts it on the second rank


SCRIPT = """
import pynn_net
sim = pynn_net.get_simulator("nest")
sim.setup()
source = sim.Population(1, sim.SpikeSourceArray(spike_times=[5.0]))
cell = sim.Population(1, sim.QIF(eta=-1.0))
static = sim.Projection(source, cell, sim.AllToAllConnector(), sim.StaticSynapse(weight=2.0))
plastic = sim.Projection(source, cell, sim.AllToAllConnector(), sim.ExcitatorySTDP(weight=0.5))
cell.record(["spikes", "v"])
sim.run(50)
plastic.set(learning_rate=0.0)
found = [each.get("weight", "array").item() for each in (static, plastic)]
segment = cell.get_data().segments[0]
if sim.rank() == 0:
    print(found, segment.spiketrains[0], segment.analogsignals[0].sum())
"""


def test_pynn_script_with_ranks_that_have_no_cell():
    python = MPI_BIN / "python"
    alone = command("-c", SCRIPT, program=[python]).stdout
    assert command("-c", SCRIPT, program=mpirun(3, python)).stdout == alone and "[2.0, 0.5" in alone
