"""Reads and hides the environment variables that mpirun and Slurm set for this process."""

import contextlib
import os
from collections.abc import Iterator

from pynn_net.errors import PynnNetError

_PREFIXES = (
    "OMPI_COMM_",
    "OMPI_MCA_ess",
    "OMPI_MCA_orte",
    "OMPI_MCA_pmix",
    "PMI_",
    "PMIX_",
    "SLURM_",
)
# (size, rank) as set by Open MPI's mpirun; by MPICH, Intel MPI and `srun --mpi=pmi2`; and by
# `srun --mpi=pmix`. Slurm sets its own variables for every task, with or without MPI.
_MPI_VARIABLES = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "PMIX_RANK"),
    ("SLURM_STEP_NUM_TASKS", "PMI_RANK"),
)


def size_and_rank() -> tuple[int, int]:
    """The number of MPI ranks in this job, and this process's rank; 1 and 0 without MPI."""
    for size, rank in _MPI_VARIABLES:
        if size in os.environ and rank in os.environ and not is_in_shell_of_srun():
            return int(os.environ[size]), int(os.environ[rank])
    return 1, 0


def is_in_shell_of_srun() -> bool:
    """Whether this was typed into ``srun --pty bash``, and so only looks like a Slurm task."""
    if "SLURM_PTY_PORT" not in os.environ or os.environ.get("SLURM_PROCID") != "0":
        return False
    if "OMPI_COMM_WORLD_SIZE" in os.environ or "MPI_LOCALNRANKS" in os.environ:  # mpirun came after
        return False
    return _has_terminal() and os.getsid(0) != os.getpid()


def _has_terminal() -> bool:
    """Whether this process has a terminal, which no task that ``srun`` starts has."""
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY | os.O_NONBLOCK))
    except OSError:
        return False
    return True


def tasks_without_mpi() -> int:
    """How many copies of this command Slurm has started, that know nothing of each other."""
    if size_and_rank()[0] > 1 or "SLURM_PTY_PORT" in os.environ:
        return 1
    return int(os.environ.get("SLURM_STEP_NUM_TASKS", 1))


def check_thread_limit(threads: int) -> None:
    """Refuse more threads than OMP_THREAD_LIMIT allows: NEST would leave cells out, or crash."""
    limit = os.environ.get("OMP_THREAD_LIMIT", "").strip()
    if limit.isdecimal() and 0 < int(limit) < threads:
        raise PynnNetError(
            f"OMP_THREAD_LIMIT is {limit}, so there cannot be {threads} threads. "
            "Ask for fewer threads, or raise the limit."
        )


def plain_environment() -> dict[str, str]:
    """The environment without MPI's and Slurm's variables."""
    return {name: value for name, value in os.environ.items() if not name.startswith(_PREFIXES)}


def forget() -> dict[str, str]:
    """Remove MPI's and Slurm's variables from the environment, and return them."""
    return {name: os.environ.pop(name) for name in os.environ.keys() - plain_environment().keys()}


@contextlib.contextmanager
def hidden() -> Iterator[None]:
    """Hide MPI's and Slurm's variables for a while, so that MPI starts with one process."""
    removed = forget()
    try:
        yield
    finally:
        os.environ.update(removed)
