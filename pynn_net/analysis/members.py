"""Whether the weights hold each memory, which neurons are its members, and when it is lost."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from pynn_net.analysis.streams import mean, median, ratio
from pynn_net.analysis.weights import block_means
from pynn_net.circuit.groups import groups_of
from pynn_net.errors import PynnNetError
from pynn_net.store.run import Run, needs_a_run

if TYPE_CHECKING:
    from pandas import DataFrame

THRESHOLD = 0.5

# A memory stands out if its core reaches its own neurons so many times as strongly as the others.
_CONTRAST = 1.5
# Weights need not saturate. With this contrast, two thirds of the typical bond make a member.
_CLEAR_CONTRAST, _CLEAR_SD, _TYPICAL_BOND = 3.0, 4.0, 1.5 * THRESHOLD
# Below the mean weight at the start, kept within these shares of the largest, it is only a trace.
_TRACE = 0.02, 0.1


class Holding:
    """Which memories one snapshot of the weights holds. Every measure of memories asks this.

    Attributes:
        bonds: As [memory, neuron]; see :func:`membership`.
    """

    def __init__(self, run: Run, snapshot: int, threshold: float = THRESHOLD) -> None:
        self._run, self._threshold = run, threshold
        self._cores = _cores(run, snapshot)
        weights, largest = _weights_from(self._cores, run, snapshot)
        self.bonds = weights / largest
        is_known, is_excitatory = ~np.isnan(self.bonds), run.layout.is_excitatory
        # A memory's only E neuron has no synapse from its core, so its other neurons must tell.
        own = run.memories & is_known
        self._judged = own & (is_excitatory | ~(own & is_excitatory).any(axis=1, keepdims=True))
        self._stands_out = np.zeros(len(own), bool)
        for memory, (bonds, judged) in enumerate(zip(self.bonds, self._judged, strict=True)):
            outsiders = bonds[is_excitatory & ~run.memories[memory]]
            typical = median(bonds[judged])
            self._stands_out[memory] = not _CONTRAST * mean(outsiders) > typical
            is_weak = _is_clear(bonds[judged], outsiders) and typical < _TYPICAL_BOND
            if is_weak and self._is_no_trace(typical, mean(largest[memory])):
                bonds *= _TYPICAL_BOND / typical

    def _is_no_trace(self, bond: float, largest_weight: float) -> bool:
        lowest, highest = _TRACE
        if not lowest <= bond < highest:
            return bond >= highest
        return bond * largest_weight >= self._mean_at_the_start

    @cached_property
    def _mean_at_the_start(self) -> float:
        role = self._run.layout.role_name("excitatory")
        return block_means(self._run, [f"{role}->{role}"], 0)[f"{role}->{role}"]

    @cached_property
    def merged(self) -> np.ndarray:
        """Whether each of two memories binds most of the other's core, as [memory, memory]."""
        memories, cores = self._run.memories, self._cores.T.astype(np.float32)
        # What two memories were given in common is no sign that they have merged.
        foreign = (~memories).astype(np.float32) @ cores
        gained = ((self.bonds >= self._threshold) & ~memories).astype(np.float32) @ cores
        return (2 * gained > foreign) & (2 * gained > foreign).T

    @cached_property
    def members(self) -> np.ndarray:
        """The members, as [memory, neuron]. A memory that reaches all alike has none of its own."""
        is_distinct = self._stands_out | self.merged.any(axis=1)
        return (self.bonds >= self._threshold) & is_distinct[:, None]

    @cached_property
    def held(self) -> np.ndarray:
        """Whether most of each memory's neurons are its members, and it has not merged."""
        kept, size = (self.members & self._judged).sum(axis=1), self._judged.sum(axis=1)
        return (2 * kept > size) & ~self.merged.any(axis=1)

    @cached_property
    def changes(self) -> dict[str, int]:
        """The counts of :func:`membership_changes`."""
        is_excitatory = self._run.layout.is_excitatory
        is_member, assigned = self.members & is_excitatory, self._run.memories & is_excitatory
        has_place, has_assignment = is_member.any(axis=0), assigned.any(axis=0)
        is_known = has_assignment & ~(assigned & np.isnan(self.bonds)).any(axis=0)
        # A memory's only E neuron is kept as long as the memory is held.
        is_alone = self._cores & (self._cores.sum(axis=1) == 1)[:, None] & np.isnan(self.bonds)
        is_alone &= self._judged.any(axis=1, keepdims=True)
        kept = (is_member & assigned | is_alone & self.held[:, None]).any(axis=0)
        is_known |= is_alone.any(axis=0)
        counted = {
            "kept": kept,
            "drifted": is_known & has_place & ~kept,
            "dropped_out": is_known & ~has_place & ~kept,
            "recruited": has_place & ~has_assignment,
            "merged": np.triu(self.merged, 1),
        }
        return {name: int(each.sum()) for name, each in counted.items()}


def _is_clear(own: np.ndarray, outsiders: np.ndarray) -> bool:
    """Whether a memory's own bonds are far above the others, and not by the luck of a few."""
    outsiders = outsiders[~np.isnan(outsiders)]
    if not len(own) or not len(outsiders):
        return False
    by_luck = outsiders.mean() + _CLEAR_SD * outsiders.std() / np.sqrt(len(own))
    return median(own) > max(_CLEAR_CONTRAST * median(outsiders), by_luck)


@needs_a_run
def membership(run: Run, threshold: float = THRESHOLD) -> "DataFrame":
    """Measure how strongly each memory holds each neuron, at each snapshot.

    For example, if a memory's core reaches a neuron with a mean weight of 0.9, and the largest
    weight is 1, the bond is 0.9, and the neuron is a member.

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
            stands out clearly, far below the largest weight but as more than a trace, its bonds
            are scaled up, so that the median of its own is 0.75.
        ``member``
            Whether the bond reaches the threshold, in a memory whose median bond is 1.5 times its
            mean bond to other E neurons, or that has merged with another.
        ``assigned``
            Whether the experiment put the neuron in the memory.
    """
    import pandas

    snapshots = [Holding(run, snapshot, threshold) for snapshot in range(len(run.weights))]
    values = np.array([each.bonds for each in snapshots])
    snapshot, memory, neuron = np.indices(values.shape).reshape(3, -1)
    return pandas.DataFrame(
        {
            "time": run.snapshot_times[snapshot],
            "memory": memory,
            "neuron": neuron,
            "bond": values.ravel(),
            "member": np.ravel([each.members for each in snapshots]),
            "assigned": run.memories[memory, neuron],
        }
    )


@needs_a_run
def membership_changes(run: Run, threshold: float = THRESHOLD) -> "DataFrame":
    """Count the E neurons by how their :func:`membership` differs from their assignment.

    For example, a neuron of memory 0 that only memory 1 holds at the end has drifted.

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

    rows = [Holding(run, snapshot, threshold).changes for snapshot in range(len(run.weights))]
    return pandas.DataFrame(
        [{"time": t} | row for t, row in zip(run.snapshot_times, rows, strict=True)]
    )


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
    pieces = run.living_synapses(snapshot)
    for projection, synapses in (
        (x, z) for y, z in pieces for x in circuit.bundles_within(y.facts)
    ):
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


@needs_a_run
def lifetime(run: Run, threshold: float = THRESHOLD) -> "DataFrame":
    """Find when each memory was formed and lost, or that it outlasted the run.

    For example, if snapshots 10 s apart hold a memory from 20 s to 50 s, it is lost at 60 s, and
    its lifetime is 40 s.

    A snapshot *holds* a memory if most of its living excitatory neurons are its members
    (see :func:`membership`), and it has not merged with another. Times are only as fine as the
    snapshots; see ``record.snapshots_every``.

    Args:
        run: A stored run.
        threshold: The bond from which a neuron is a member.

    Returns:
        A row for each ``memory``, with times in ms. They are NaN if no snapshot holds it.

        ``formed``, ``last_held``
            The first and the last snapshot that hold it.
        ``lost``
            The snapshot after the last of those; infinite if it outlasted the run.
        ``lifetime``
            ``lost`` less ``formed``, and so infinite too in that case.
        ``outlasted``
            Whether the run's last snapshot holds it.
    """
    import pandas

    if not run.manifest.has_weights:
        raise PynnNetError(f"{run.folder} holds no weights, by which to follow its memories.")
    formed, last_held, lost = life_spans(run, len(run.weights) - 1, threshold)
    columns = {"formed": formed, "last_held": last_held, "lost": lost, "lifetime": lost - formed}
    return pandas.DataFrame(
        {"memory": np.arange(len(formed)), **columns, "outlasted": np.isinf(lost)}
    )


def life_spans(run: Run, last_snapshot: int, threshold: float = THRESHOLD) -> np.ndarray:
    """Rows of the ms formed, last held and lost, as if the run had ended at this snapshot."""
    held = np.array([Holding(run, index, threshold).held for index in range(last_snapshot + 1)])
    times = np.append(run.snapshot_times[: last_snapshot + 1], np.inf)
    first, last = held.argmax(axis=0), last_snapshot - held[::-1].argmax(axis=0)
    return np.where(held.any(axis=0), times[[first, last, last + 1]], np.nan)
