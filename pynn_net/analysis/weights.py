"""Means, distributions and rates of change of the weights."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pynn_net.description.blocks import mean_over
from pynn_net.errors import PynnNetError
from pynn_net.kinds import KIND_LETTERS, signs
from pynn_net.store.reader import Run

KIND_BLOCKS = tuple(
    f"{pre}->all {scope}" for pre in KIND_LETTERS for scope in ("within", "between")
)


def block_means(
    run: Run, blocks: Sequence[str] = KIND_BLOCKS, snapshot: int = -1
) -> dict[str, float]:
    """Mean weight magnitudes of blocks such as ``"A->E between"``; NaN for an empty block."""
    return means_from(run, blocks, snapshot, None)


def means_from(
    run: Run, blocks: Sequence[str], snapshot: int, memory: int | None
) -> dict[str, float]:
    """The same, of the synapses from one memory's neurons, or from all."""
    groups = run.layout.groups
    neurons, is_living = np.arange(len(run.kinds)), run.living_at_snapshot(snapshot)
    in_group = sparse.csr_array((is_living.astype(float), (neurons, groups.of_neuron)))
    sums, counts = np.zeros((2, len(groups), len(groups)))
    for pre, weights in run.weights.in_pieces(snapshot):
        exists = ~np.isnan(weights)
        sums += in_group[pre].T @ np.where(exists, weights, 0) @ in_group
        counts += in_group[pre].T @ exists @ in_group
    sums *= signs(groups.kinds)[:, None]
    sources = True if memory is None else groups.memories[memory][:, None]
    return {block: mean_over(groups.pairs(block) & sources, sums, counts) for block in blocks}


def weight_distribution(
    run: Run, snapshot: int = -1, bins: int = 80
) -> tuple[np.ndarray, np.ndarray]:
    """Bin edges, and the probability density of the signed weights."""
    largest = run.experiment.equations.largest_weights.max()
    edges, counts = np.linspace(-largest, largest, bins + 1), np.zeros(bins)
    is_living = run.living_at_snapshot(snapshot)
    for pre, weights in run.weights.in_pieces(snapshot):
        existing = weights[~np.isnan(weights) & np.outer(is_living[pre], is_living)].clip(
            -largest, largest
        )
        counts += np.histogram(existing, bins, (-largest, largest))[0]
    return edges, counts / (counts.sum() or np.nan) / np.diff(edges)


def weight_change_rate(run: Run) -> tuple[np.ndarray, np.ndarray]:
    """Times in ms, and K in 1/s as [time, group], for the network and then inside each memory.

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
