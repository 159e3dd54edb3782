"""How much memory and how many cores this process may use."""

import contextlib
import math
import os
import resource
from pathlib import Path

import psutil


def core_count() -> int:
    return len(os.sched_getaffinity(0))


def free_memory() -> float:
    """What this process, and any that it shares the machine with, could grow to."""
    return min(
        total_memory(), psutil.virtual_memory().available + psutil.Process().memory_info().rss
    )


def process_limit() -> float:
    """The memory that ``ulimit`` allows each process."""
    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min((limit for limit in limits if limit > 0), default=math.inf)


def total_memory() -> float:
    """The machine's memory, or the limit that a scheduler or a container sets."""
    limits = [psutil.virtual_memory().total]
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, group = line.split(":", 2)
            name = "memory.limit_in_bytes" if controller == "memory" else "memory.max"
            own = Path("/sys/fs/cgroup", controller, group.lstrip("/"))
            for folder in (own, *own.parents):
                with contextlib.suppress(OSError, ValueError):
                    limits.append(int((folder / name).read_text()))
    return min(limits)
