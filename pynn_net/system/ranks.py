"""The MPI ranks of this job. Without a launcher there is one, and MPI is never imported."""

import contextlib
import functools
import logging
import platform
import signal
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NoReturn, TypeVar

import numpy as np

from pynn_net.errors import PynnNetError
from pynn_net.system import launcher

T = TypeVar("T")

SIZE, RANK = launcher.size_and_rank()
IS_ROOT = RANK == 0


def work_alone() -> None:
    """Make this process, and any that it starts, act as if there were no MPI job."""
    global SIZE, RANK, IS_ROOT
    SIZE, RANK, IS_ROOT = 1, 0, True
    launcher.forget()


@functools.cache
def communicator() -> Any:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise PynnNetError(
            f"Running on {SIZE} ranks needs mpi4py and a NEST built with MPI ({error}). "
            "Run `make mpi`, and start .venv-mpi/bin/pynn-net instead."
        ) from None
    if MPI.COMM_WORLD.size != SIZE:
        raise PynnNetError(
            f"The launcher started {SIZE} ranks, but MPI sees {MPI.COMM_WORLD.size}. "
            "Use the launcher of the MPI library that NEST and mpi4py were built with, or the "
            "`srun --mpi=` that suits it."
        )
    return MPI.COMM_WORLD


def warn(message: str) -> None:
    """Log a warning on the first rank only. Every rank must have found the same."""
    if IS_ROOT:
        logging.getLogger("pynn_net").warning("%s", message)


class WarnOnce:
    """Logs each warning, on the first rank, the first time that it is given."""

    def __init__(self, known: Iterable[str] = ()) -> None:
        self._known = set(known)

    def __call__(self, message: str) -> None:
        if message not in self._known:
            self._known.add(message)
            warn(message)


warn_once = WarnOnce()  # in the whole life of the process


def on_root(function: Callable[[], T]) -> T:
    """Call ``function`` on the first rank alone, and give every rank its result."""
    if SIZE == 1:
        return function()
    return communicator().bcast(function() if IS_ROOT else None)


def gather(value: T) -> list[T]:
    """Every rank's value on the first rank, and an empty list on the others."""
    return [value] if SIZE == 1 else communicator().gather(value) or []


def share(value: T) -> list[T]:
    """Every rank's value, on every rank."""
    return [value] if SIZE == 1 else communicator().allgather(value)


@contextlib.contextmanager
def together() -> Iterator[None]:
    """An error in this block, on any rank, is raised on all, so that none is left waiting."""
    try:
        yield
    except Exception as error:
        share(error)
        raise
    errors: list[Exception | None] = share(None)
    for other in filter(None, errors):
        raise other


def join_columns(columns: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Gather a matrix of which each rank has some columns. Only the first rank gets it."""
    parts = gather((columns, values))
    joined = np.empty((len(values), sum(len(indices) for indices, _ in parts)))
    for indices, part in parts:
        joined[:, indices] = part
    return joined


def total(values: np.ndarray) -> np.ndarray:
    """The sum over ranks, on every rank."""
    if SIZE == 1:
        return values
    summed = np.empty_like(values)
    communicator().Allreduce(values, summed)
    return summed


def on_this_machine() -> int:
    """How many ranks share this machine's memory."""
    return share(platform.node()).count(platform.node())


def fail(message: str, status: int) -> NoReturn:
    """Print the message and end every rank, wherever the others are waiting."""
    if not IS_ROOT:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_DFL)
        # Most errors strike all ranks; the pause lets the first report, and the others just end.
        time.sleep(3)
    print(message, file=sys.stderr, flush=True)
    if SIZE > 1 and communicator.cache_info().currsize:
        communicator().Abort(status)
    sys.exit(status)
