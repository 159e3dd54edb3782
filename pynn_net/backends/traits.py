"""What the runner needs to know about a back end, beyond the PyNN interface."""

from collections.abc import Callable
from dataclasses import dataclass

from pynn_net.equations.definition import Definition


@dataclass(frozen=True)
class Traits:
    packages: tuple[str, ...]  # whose versions go into a stored run
    other_versions: Callable[[], dict[str, str]]  # and those of tools that are no Python package
    is_parallel: bool  # runs on threads and under MPI
    can_resume: bool  # its noise and state can be taken up again exactly
    # From its rule, or None if it is static, whether that is stock, and whether it can be kept
    # compactly: plastic synapses if they are all to all, and static ones if they have one weight.
    bytes_per_synapse: Callable[[Definition | None, bool, bool], float]
    checkpoint_values: Callable[[Definition, bool], int]  # that a synapse keeps beside its weight
    base_bytes: float  # of a process with a tiny network
    seconds_per_run_call: float  # to aim for: long against the call's overhead, short for Ctrl-C
