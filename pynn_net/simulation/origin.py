"""What a run starts from."""

from functools import partial

import numpy as np

from pynn_net.description.experiment import Experiment
from pynn_net.description.layout import Layout, assign_memories, lay_out
from pynn_net.description.weights import FirstWeights, OutgoingWeights
from pynn_net.errors import PynnNetError
from pynn_net.kinds import KINDS
from pynn_net.store.reader import load


def first_network(experiment: Experiment) -> tuple[Layout, OutgoingWeights]:
    """The neurons and first weights: drawn from the seed, or those of an earlier run."""
    if experiment.weights.from_run is None:
        layout = lay_out(experiment)
        return layout, FirstWeights(experiment, layout)
    source = load(experiment.weights.from_run)
    if not source.manifest.has_weights:
        raise PynnNetError(f"weights.from_run: {source.folder} holds no weights. Name another run.")
    counts = tuple(np.bincount(source.kinds, minlength=len(KINDS)))
    if counts != experiment.network.counts:
        raise PynnNetError(
            "weights.from_run: {} has {} E, {} H and {} A neurons, "
            "but [network] has {}, {} and {}. "
            "Make them agree, with --neurons or --set network.excitatory=N and the like.".format(
                source.folder, *counts, *experiment.network.counts
            )
        )
    wanted, memories = experiment.memories, source.memories
    if (
        wanted.members is not None
        or wanted.hubs
        or wanted.coding_level
        or wanted.untrained
        or wanted.count != len(memories)
    ):
        assigned = assign_memories(wanted, source.kinds, experiment.seed)
        # The source's own memories serve if they are of the sizes asked for.
        if wanted.members is not None or assigned.sum(1).tolist() != memories.sum(1).tolist():
            memories = assigned
    layout = Layout(source.kinds, memories, source.eta)
    earlier = partial(source.weights.outgoing, source.snapshot_at(experiment.weights.from_time))
    return layout, FirstWeights(experiment, layout, earlier)
