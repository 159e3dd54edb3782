"""What the runner needs to know about a back end, beyond the PyNN interface."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Traits:
    packages: tuple[str, ...]  # whose versions go into a stored run
    is_parallel: bool  # runs on threads and under MPI
    can_resume: bool  # its noise and state can be taken up again exactly
    bytes_per_synapse: float
    base_bytes: float  # of a process with a tiny network
    seconds_per_run_call: float  # to aim for: long against the call's overhead, short for Ctrl-C
