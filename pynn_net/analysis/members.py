"""Which memories each neuron belongs to, going by the weights, and how that changes."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from pynn_net.analysis.streams import median, ratio
from pynn_net.circuit.groups import groups_of
from pynn_net.store.reader import Run, needs_a_run

if TYPE_CHECKING:
    from pandas import DataFrame

THRESHOLD = 0.5

# A memory stands out if its weights are so many times those from its core to other neurons.
_STANDS_OUT = 3.0
# In such a memory, two thirds of the typical bond are always enough to be a member.
_BOND_OF_A_TYPICAL_MEMBER = 1.5 * THRESHOLD


@needs_a_run
def membership(run: Run, threshold: float = THRESHOLD) -> "DataFrame":
    """How strongly each memory holds each neuron, at each snapshot.

    Args:
        run: A stored run.
        threshold: The bond from which a neuron is a member.

    Returns:
        A row for each ``time`` in ms, ``memory`` and ``neuron``, with:

        ``bond``
            The mean weight onto the neuron from the memory's core, over the largest weight; NaN
            without such a synapse, or while the neuron is silenced. The core is the living
            excitatory neurons that were assigned to this memory alone, or all of them if those are
            fewer than two. A synapse that another memory accounts for does not count. If a memory
            stands out clearly but far below the largest weight, its bonds are scaled up, so that
            the median of its core is 0.75.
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


@needs_a_run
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
    is_member = (strengths >= threshold) & run.layout.is_excitatory
    assigned = run.memories & run.layout.is_excitatory
    has_place, has_assignment = is_member.any(axis=0), assigned.any(axis=0)
    # A memory's only E neuron has no synapse to judge it by.
    is_known = has_assignment & ~(assigned & np.isnan(strengths)).any(axis=0)
    kept = (is_member & assigned).any(axis=0)
    # What two memories were given in common is no sign that they have merged.
    foreign = cores.sum(axis=1) - run.memories.astype(np.float32) @ cores.T.astype(np.float32)
    gained = (is_member & ~run.memories).astype(np.float32) @ cores.T.astype(np.float32)
    holds = 2 * gained > foreign
    counted = {
        "kept": kept,
        "drifted": is_known & has_place & ~kept,
        "dropped_out": is_known & ~has_place,
        "recruited": has_place & ~has_assignment,
        "merged": np.triu(holds & holds.T, 1),
    }
    return {name: int(each.sum()) for name, each in counted.items()}


def bonds(run: Run, snapshot: int) -> np.ndarray:
    """As [memory, neuron]; see :func:`membership`."""
    cores = _cores(run, snapshot)
    weights, largest = _weights_from(cores, run, snapshot)
    bonds = weights / largest
    is_outsider = run.layout.is_excitatory & ~run.memories
    for own, core, outsiders in zip(bonds, cores, is_outsider, strict=True):
        typical, background = median(own[core]), median(own[outsiders])
        if _STANDS_OUT * background < typical < _BOND_OF_A_TYPICAL_MEMBER and typical > 0:
            own *= _BOND_OF_A_TYPICAL_MEMBER / typical
    return bonds


def _weights_from(cores: np.ndarray, run: Run, snapshot: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean weight onto each neuron from each core, and the largest that it could be.

    Static synapses count only where none learn, since they would hide what was learnt.
    """
    circuit, groups = run.experiment.circuit_at(run.snapshot_times[snapshot]), groups_of(run.layout)
    is_in_core, size = cores.sum(axis=0) > 0, len(run.kinds)
    of_cores = [
        x for x in circuit.projections.values() if is_in_core[run.layout.mask_of(x.pre)].any()
    ]
    learning = {name for x in of_cores if x.rule for name in x.post}
    sums, counts, largest = np.zeros((3, *cores.shape))
    for stored, synapses in run.living_synapses(snapshot):
        projection = circuit.projections[stored.name]
        counts_there = run.layout.mask_of(
            [x for x in projection.post if projection.rule or x not in learning]
        )
        sources, targets, weights, _ = synapses.chosen(
            is_in_core[synapses.sources] & counts_there[synapses.targets]
        )
        is_explained = groups.share_a_memory(groups.of_neuron[sources], groups.of_neuron[targets])
        # A synapse inside some memory tells only about the neurons that were assigned to it.
        for chosen, tells_about in ((~is_explained, True), (is_explained, run.memories)):
            if chosen.any():
                pairs = sources[chosen], targets[chosen]
                total = cores @ sparse.coo_array((weights[chosen], pairs), (size, size))
                count = cores @ sparse.coo_array((np.ones(chosen.sum()), pairs), (size, size))
                sums += total * tells_about
                counts += count * tells_about
                largest += count * tells_about * projection.largest_weight
    return ratio(sums, counts), ratio(largest, counts)


def _cores(run: Run, snapshot: int) -> np.ndarray:
    excitatory = run.memories & run.layout.is_excitatory & run.living_at_snapshot(snapshot)
    exclusive = excitatory & (excitatory.sum(axis=0) == 1)
    return np.where(exclusive.sum(axis=1, keepdims=True) >= 2, exclusive, excitatory)
