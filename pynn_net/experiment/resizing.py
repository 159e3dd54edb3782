"""``--neurons``: the same experiment with another number of neurons."""

from collections.abc import Collection
from typing import Any

import numpy as np

from pynn_net.experiment.checks.consistency import lists_of_neurons
from pynn_net.experiment.experiment import Experiment
from pynn_net.schema.overrides import set_key
from pynn_net.schema.values import MAX_NEURONS, index_ranges, is_listed, neuron_indices


def resize(table: dict[str, Any], tables: Experiment, size: int, set_keys: Collection[str]) -> None:
    """Scale each population, the hubs, the untrained and each in-degree to so many neurons.

    Neurons that are listed under one of the ``set_keys`` have their new numbers already.
    """
    if not 2 <= size <= MAX_NEURONS:
        raise ValueError(f"--neurons: {size} is outside the limits. Use 2 to {MAX_NEURONS}.")
    if tables.memories.members is not None and size != tables.size:
        raise ValueError(
            "--neurons cannot scale memories.members or a file. Edit [network] instead."
        )
    sizes = {x.keys.of_values["size"]: x.size for x in tables.circuit.populations.values()}
    scale = size / tables.size
    exact = np.array(list(sizes.values())) * scale
    counts = np.floor(exact).astype(int)
    counts[np.argsort(counts - exact, kind="stable")[: size - counts.sum()]] += 1
    for key, count in zip(sizes, counts, strict=True):
        set_key(table, key, count)
    if size != tables.size:
        _renumber(table, tables, counts, set_keys)
    set_key(table, "memories.hubs", round(tables.memories.hubs * scale))
    set_key(table, "memories.untrained", round(tables.memories.untrained * scale))
    if (in_degree := tables.network.in_degree) is not None:
        set_key(table, "network.in_degree", min(counts[:3].sum() - 1, round(in_degree * scale)))
    for name, projection in tables.projections.items():
        if projection.in_degree is not None:
            table["projections"][name]["in_degree"] = round(projection.in_degree * scale)


def _renumber(
    table: dict[str, Any], tables: Experiment, sizes: np.ndarray, set_keys: Collection[str]
) -> None:
    """Give listed neurons their new numbers, or refuse.

    A population that is listed whole stays whole, and a recorded neuron keeps its place within its
    population.
    """
    populations = tables.circuit.populations.values()
    old_sizes = np.array([each.size for each in populations])
    kinds = np.repeat(np.arange(len(sizes)), old_sizes)
    ranks = np.arange(len(kinds)) - np.append(0, np.cumsum(old_sizes))[kinds]
    for key, entries in lists_of_neurons(tables).items():
        numbers = neuron_indices(list(filter(is_listed, entries)))
        if not len(numbers) or any(f"{key}.".startswith(f"{each}.") for each in set_keys):
            continue
        if key.startswith("record.synapses"):  # a pair, whose order counts
            numbers = np.array(entries)
        counts = np.bincount(kinds[numbers], minlength=len(sizes))
        new = ranks[numbers] + np.append(0, np.cumsum(sizes))[kinds[numbers]]
        if key.startswith("record") and np.all(ranks[numbers] < sizes[kinds[numbers]]):
            set_key(table, key, new if key.startswith("record.synapses") else index_ranges(new))
        elif not key.startswith("record") and np.all((counts == 0) | (counts == old_sizes)):
            whole = np.flatnonzero(np.repeat(counts > 0, sizes))
            set_key(table, key, [*(x for x in entries if not is_listed(x)), *index_ranges(whole)])
        else:
            raise ValueError(
                f"{key}: --neurons cannot tell which neurons these numbers are to be. Name them, "
                'as in "E of memory 0", or give their new numbers with --set.'
            )
