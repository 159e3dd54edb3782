"""Which memories each neuron belongs to, going by the weights, and how that changes."""

from typing import TYPE_CHECKING

import numpy as np

from pynn_net.analysis.streams import ratio
from pynn_net.kinds import E
from pynn_net.store.reader import Run

if TYPE_CHECKING:
    from pandas import DataFrame

THRESHOLD = 0.5


def membership(run: Run, threshold: float = THRESHOLD) -> "DataFrame":
    """How strongly each memory holds each neuron, at each snapshot.

    Args:
        run: A stored run.
        threshold: The bond from which a neuron is a member.

    Returns:
        A row for each ``time`` in ms, ``memory`` and ``neuron``, with:

        ``bond``
            The mean weight onto the neuron from the memory's core, over the largest weight; NaN
            without such a synapse, or while the neuron is silenced. The core is the living E
            neurons that were assigned to this memory alone, or all its living E neurons if those
            are fewer than two.
        ``member``
            Whether the bond reaches the threshold.
        ``assigned``
            Whether the experiment put the neuron in the memory.
    """
    import pandas

    values = np.array([bonds(run, snapshot) for snapshot in range(len(run.weights))])
    snapshot, memory, neuron = np.indices(values.shape).reshape(3, -1)
    return pandas.DataFrame(
        {
            "time": run.snapshot_times[snapshot],
            "memory": memory,
            "neuron": neuron,
            "bond": values.ravel(),
            "member": values.ravel() >= threshold,
            "assigned": run.memories[memory, neuron],
        }
    )


def membership_changes(run: Run, threshold: float = THRESHOLD) -> "DataFrame":
    """Counts of E neurons by how their :func:`membership` differs from their assignment.

    Returns:
        A row for each snapshot's ``time`` in ms, with:

        ``kept``
            Neurons that are a member of a memory that they were assigned to.
        ``drifted``
            Assigned neurons that are members only of other memories.
        ``dropped_out``
            Assigned neurons that are members of none. Before training, all are.
        ``recruited``
            Neurons without an assignment that are members of some memory.
        ``merged``
            Not neurons, but pairs of memories of which each holds most of the other's core.
    """
    import pandas

    rows = [changes(run, snapshot, threshold) for snapshot in range(len(run.weights))]
    return pandas.DataFrame(
        [{"time": t} | row for t, row in zip(run.snapshot_times, rows, strict=True)]
    )


def changes(run: Run, snapshot: int, threshold: float = THRESHOLD) -> dict[str, int]:
    strengths, cores = bonds(run, snapshot), _cores(run, snapshot)
    is_member = (strengths >= threshold) & (run.kinds == E)
    assigned = run.memories & (run.kinds == E)
    has_place, has_assignment = is_member.any(axis=0), assigned.any(axis=0)
    # A memory's only E neuron has no synapse to judge it by.
    is_known = has_assignment & ~(assigned & np.isnan(strengths)).any(axis=0)
    kept = (is_member & assigned).any(axis=0)
    holds = 2 * (is_member.astype(int) @ cores.T) > cores.sum(axis=1)
    counted = {
        "kept": kept,
        "drifted": is_known & has_place & ~kept,
        "dropped_out": is_known & ~has_place,
        "recruited": has_place & ~has_assignment,
        "merged": np.triu(holds & holds.T, 1),
    }
    return {name: int(each.sum()) for name, each in counted.items()}


def bonds(run: Run, snapshot: int) -> np.ndarray:
    """[memory, neuron]."""
    cores = _cores(run, snapshot).astype(float)
    sums, counts = np.zeros((2, *cores.shape))
    for pre, weights in run.weights.in_pieces(snapshot):
        if cores[:, pre].any():
            sums += cores[:, pre] @ np.nan_to_num(weights)
            counts += cores[:, pre] @ ~np.isnan(weights)
    counts *= run.living_at_snapshot(snapshot)
    equations = run.experiment.equations_at(run.snapshot_times[snapshot])
    return ratio(sums, counts) / equations.largest_weights[E, run.kinds]


def _cores(run: Run, snapshot: int) -> np.ndarray:
    excitatory = run.memories & (run.kinds == E) & run.living_at_snapshot(snapshot)
    exclusive = excitatory & (excitatory.sum(axis=0) == 1)
    return np.where(exclusive.sum(axis=1, keepdims=True) >= 2, exclusive, excitatory)
