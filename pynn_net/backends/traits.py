"""What the runner needs to know about a back end, beyond the PyNN interface."""

from collections.abc import Callable
from dataclasses import dataclass

from pynn_net.equations.definition import Definition


@dataclass(frozen=True)
class SynapseKind:
    """What decides how much memory the synapses of one projection take."""

    rule: Definition | None  # None if they are static
    is_stock: bool  # their rule or their target comes from the stock generator
    has_full_rows: bool  # all to all with one delay, so that no target needs to be listed
    has_one_weight: bool


@dataclass(frozen=True)
class Traits:
    packages: tuple[str, ...]  # whose versions go into a stored run
    other_versions: Callable[[], dict[str, str]]  # and those of tools that are no Python package
    is_parallel: bool  # runs on threads and under MPI
    bytes_per_synapse: Callable[[SynapseKind], float]
    checkpoint_values: Callable[[Definition, bool], int]  # that a synapse keeps beside its weight
    base_bytes: float  # of a process with a tiny network
    seconds_per_run_call: float  # to aim for: long against the call's overhead, short for Ctrl-C
