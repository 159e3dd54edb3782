"""What this machine offers a run: memory, cores, and a platform that NEST supports."""

import contextlib
import ctypes
import math
import os
import platform
from collections.abc import Iterator
from pathlib import Path

import psutil

# With one of these set, OpenMP ties the thread that loads it to a single core.
BINDING_VARIABLES = ("OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY")

_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def what_is_supported() -> str:
    """A sentence on the platforms that can simulate, for a message about a missing package."""
    return (
        "Simulating on NEST is supported on x86-64 Linux, where pip installs all that it needs; "
        f"this is {platform.machine()} {platform.system()}. Stored runs can be loaded, analysed, "
        "drawn and exported as NWB anywhere."
    )


def core_count() -> int:
    """The number of cores that this process may use, within any quota of a container or job."""
    count = len(allowed_cores())
    for folder in _cgroup_folders("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with contextlib.suppress(OSError, ValueError):  # "max" is no quota, and so is -1
                quota, period = map(int, " ".join((folder / x).read_text() for x in names).split())
                count = min(count, math.ceil(quota / period)) if quota > 0 else count
    return count


def allowed_cores() -> set[int]:
    """The cores that this process could use before NEST's OpenMP library tied it to one."""
    if not _has_affinity():
        return set(range(os.cpu_count() or 1))
    cores, program = os.sched_getaffinity(0), ctypes.CDLL(None)
    if hasattr(program, "omp_get_num_places"):
        for place in range(program.omp_get_num_places()):
            numbers = (ctypes.c_int * program.omp_get_place_num_procs(place))()
            program.omp_get_place_proc_ids(place, numbers)
            cores.update(numbers)
    return cores


@contextlib.contextmanager
def on_all_cores() -> Iterator[None]:
    """Untie this thread from its core for a while, so that new processes may use all cores."""
    if not _has_affinity():
        yield
        return
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, allowed_cores())
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def _has_affinity() -> bool:
    """Whether the system can tie a process to some of the cores, as only Linux does."""
    return hasattr(os, "sched_getaffinity")


def free_memory() -> float:
    """The bytes that this process could grow to, if no other one grows."""
    return min(
        total_memory(), psutil.virtual_memory().available + psutil.Process().memory_info().rss
    )


def process_limit() -> float:
    """The memory that ``ulimit`` allows each process."""
    try:
        import resource
    except ImportError:  # on Windows
        return math.inf
    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min((limit for limit in limits if limit > 0), default=math.inf)


def total_memory() -> float:
    """The machine's memory, or the limit that a scheduler or a container sets."""
    limits = [psutil.virtual_memory().total]
    for folder in _cgroup_folders("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with contextlib.suppress(OSError, ValueError):
                limits.append(int((folder / name).read_text()))
    return min(limits)


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and those above it, in cgroup v1 or v2."""
    with contextlib.suppress(OSError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(group.lstrip("/"))
                yield from (_CGROUPS / controllers / each for each in (own, *own.parents))
