"""Means, distributions and rates of change of the weights."""

from collections.abc import Sequence

import numpy as np

from pynn_net.circuit.groups import groups_of, summary_blocks
from pynn_net.circuit.synapse_lists import Synapses
from pynn_net.errors import PynnNetError
from pynn_net.store.run import Run, needs_a_run


@needs_a_run
def block_means(
    run: Run, blocks: Sequence[str] | None = None, snapshot: int = -1
) -> dict[str, float]:
    """The mean magnitude of the weights in each block of synapses; NaN for an empty block.

    For example, ``block_means(run, ["E->E within"])`` is near 1 after training.

    Args:
        run: A stored run.
        blocks: Such as ``"A->E between"`` or ``"memory 0->memory 1"``. By default those from each
            population onto all, within memories and between them.
        snapshot: Its index.
    """
    return means_from(run, summary_blocks(run.layout) if blocks is None else blocks, snapshot, None)


def means_from(
    run: Run, blocks: Sequence[str], snapshot: int, memory: int | None
) -> dict[str, float]:
    """The mean magnitudes of blocks, of the synapses from one memory's neurons or from all."""
    groups, totals = groups_of(run.layout), {block: np.zeros(2) for block in blocks}
    for projection, synapses in run.living_synapses(snapshot):
        pre, post, sums, counts = summed_by_groups(synapses, groups.of_neuron)
        is_wanted = True if memory is None else groups.memories[memory, pre]
        for block, total in totals.items():
            inside = groups.holds(block, pre, post) & is_wanted
            total += projection.facts.sign * sums[inside].sum(), counts[inside].sum()
    return {x: float(total / count) if count else np.nan for x, (total, count) in totals.items()}


def summed_by_groups(synapses: Synapses, group_of: np.ndarray) -> tuple[np.ndarray, ...]:
    """Groups of sources and of targets, with the sum and the number of the weights between them.

    With many groups, each synapse is simply listed by itself.
    """
    count, pre, post = group_of.max() + 1, group_of[synapses.sources], group_of[synapses.targets]
    if count**2 > len(pre):
        return pre, post, synapses.weights, np.ones(len(pre))
    pairs = pre * count + post
    sums, counts = (np.bincount(pairs, each, count**2) for each in (synapses.weights, None))
    return *np.divmod(np.arange(count**2), count), sums, counts


@needs_a_run
def weight_distribution(
    run: Run, snapshot: int = -1, bins: int = 80
) -> tuple[np.ndarray, np.ndarray]:
    """Bin edges, and the probability density of the signed weights.

    The bins reach as far as the largest weight that a projection allows. Any beyond are in the
    outermost ones.
    """
    largest = run.experiment.circuit.largest_weight
    edges, counts = np.linspace(-largest, largest, bins + 1), np.zeros(bins)
    for _, synapses in run.living_synapses(snapshot):
        weights = synapses.weights.clip(-largest, largest)
        counts += np.histogram(weights, bins, (-largest, largest))[0]
    return edges, counts / (counts.sum() or np.nan) / np.diff(edges)


@needs_a_run
def weight_change_rate(run: Run) -> tuple[np.ndarray, np.ndarray]:
    """Times in ms, and K in 1/s as [time, group], for the network and then inside each memory.

    For example, a mean weight that rises by 0.01 in 100 ms has a K of 0.1.

    K(t) is the change of the mean signed weight from t to the next sample, over that time. It
    is NaN where a silence starts or ends, since the two means are then of different synapses.
    """
    means = run.block_means
    if means is None:
        raise PynnNetError(
            f"{run.folder} has no weight means over time. "
            "Run it with --set record.block_means_every=100ms."
        )
    change = np.diff(np.column_stack([means.network, means.memories]), axis=0)
    switches = run.silences.changes(-1, means.times[-1])
    change[np.searchsorted(means.times, switches, "right") - 1] = np.nan
    return means.times[:-1], change / np.diff(means.times)[:, None] * 1000
