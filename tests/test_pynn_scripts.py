"""The plain PyNN scripts in experiments/."""

import sys

import numpy as np
import pytest

from tests import reference
from tests.helpers import (
    MPI_BIN,
    ROOT,
    command,
    mpirun,
    needs_mpi,
)

SIMULATORS = ["nest", pytest.param("brian2", marks=pytest.mark.slow)]


def script(name, *arguments, program=(sys.executable,), **options):
    return command(ROOT / "experiments" / name, *arguments, program=program, **options).stdout


@pytest.mark.parametrize("simulator", SIMULATORS)
def test_pairing_script_measures_the_windows(tmp_path, simulator):
    lines = script("stdp_windows.py", simulator, "--plot-figure", cwd=tmp_path).splitlines()
    lags, *windows = np.loadtxt(lines[1:]).T
    assert lags.min() < -250 and lags.max() > 250
    for kind, measured in enumerate(windows):
        np.testing.assert_allclose(measured, reference.window(kind, lags), atol=1e-5)
    assert (tmp_path / f"stdp_windows_{simulator}.png").exists()


@pytest.mark.parametrize("simulator", SIMULATORS)
def test_figure_1d_script_learns_modules(tmp_path, simulator):
    *blocks, rest = script("two_memories.py", simulator, "--plot-figure", cwd=tmp_path).splitlines()
    means = [[float(word.strip(",")) for word in line.split()[2::2]] for line in blocks]
    np.testing.assert_allclose(means, [[1, 0], [1, 0], [0, 1]], atol=0.1)
    assert 0.3 < float(rest.split()[1]) < 0.65


@needs_mpi
def test_figure_1d_script_under_mpirun(tmp_path):
    on_ranks = script(
        "two_memories.py",
        "nest",
        "--plot-figure",
        program=mpirun(2, MPI_BIN / "python"),
        cwd=tmp_path,
    )
    assert on_ranks == script("two_memories.py", "nest")
