import numpy as np
import pytest

import pynn_net
from pynn_net.analysis.summary import summarise
from tests.helpers import (
    COMMAND,
    assert_replays,
    command,
    mpirun,
    needs_mpi,
    run,
    run_tables,
)


@pytest.mark.slow
def test_same_spikes_as_nest_without_noise(tmp_path):
    tables = {"model": {"noise_std": 0.0}, "record": {"block_means_every": "1s"}}
    tables["record"]["state"] = {name: [0, 90] for name in ("next_exc", "steps_to_release")}
    tables["rules"] = {"E->I": {"a_plus": 6}, "H->E": {"plastic": False}}
    on_nest = run_tables(tmp_path / "nest", **tables)
    on_brian2 = run_tables(tmp_path / "brian2", options={"backend": "brian2"}, **tables)
    np.testing.assert_array_equal(on_nest.spike_times, on_brian2.spike_times)
    np.testing.assert_array_equal(on_nest.spike_neurons, on_brian2.spike_neurons)
    for name, trace in on_nest.state.items():
        np.testing.assert_allclose(trace.values, on_brian2.state[name].values, atol=1e-9)
    np.testing.assert_allclose(
        on_nest.block_means.memories, on_brian2.block_means.memories, atol=1e-8
    )


@pytest.mark.long
def test_with_noise_it_is_within_the_spread_of_nest_seeds(tmp_path):
    """The weights have heavy tails across seeds, so it takes many seeds to know their spread."""
    summaries = [
        summarise(run("two-memories", tmp_path / str(seed), seed=seed)) for seed in range(1, 31)
    ]
    stored = run("two-memories", tmp_path / "brian2", backend="brian2")
    assert_replays(stored)
    for name, value in summarise(stored).items():
        if "within" in name or "between" in name or "rate" in name:
            values = [summary[name] for summary in summaries]
            assert abs(value - np.mean(values)) < 3 * np.std(values, ddof=1), name
    with pytest.raises(pynn_net.PynnNetError, match="cannot be resumed"):
        pynn_net.resume(stored.folder, rest="30s")


@pytest.mark.parametrize("option", [{"threads": 2}, {"checkpoint_every": "1s"}])
def test_what_it_cannot_do_is_refused_up_front(tmp_path, option):
    with pytest.raises(pynn_net.PynnNetError, match="--backend nest"):
        run("two-memories", tmp_path / "run", backend="brian2", **option)
    assert not (tmp_path / "run").exists()


@needs_mpi
def test_mpi_is_refused(tmp_path):
    result = command(
        "run",
        "two-memories",
        "--backend",
        "brian2",
        program=mpirun(2, COMMAND),
        status=1,
        cwd=tmp_path,
    )
    assert result.stderr.count("without MPI") == 1
