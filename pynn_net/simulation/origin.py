"""What a run starts from: its seed, or the weights of an earlier run."""

import functools
import hashlib
from typing import NamedTuple

import numpy as np

from pynn_net.description.experiment import Experiment, Weights, WeightSource
from pynn_net.description.layout import Layout, assign_memories, lay_out
from pynn_net.description.values import format_duration
from pynn_net.description.weights import FirstWeights, OutgoingWeights
from pynn_net.errors import PynnNetError
from pynn_net.kinds import KINDS
from pynn_net.store.manifest import Origin, weights_file
from pynn_net.store.reader import Run, load

_digests: dict[tuple[object, ...], str] = {}  # a sweep asks for the same one for every run


class Start(NamedTuple):
    layout: Layout
    weights: OutgoingWeights
    origin: Origin | None


def first_network(experiment: Experiment) -> Start:
    """The neurons and first weights: drawn from the seed, or those of an earlier run."""
    if experiment.weights.from_run is None:
        layout = lay_out(experiment)
        return Start(layout, FirstWeights(experiment, layout), None)
    source, snapshot = source_snapshot(experiment.weights)
    layout = _layout_from(source, experiment)
    earlier = functools.partial(source.weights.outgoing, snapshot)
    ancestors = source.manifest.origin.seeds if source.manifest.origin else []
    origin = Origin(
        folder=str(source.folder),
        time=source.snapshot_times[snapshot],
        sha256=_digest(source, snapshot),
        finished=source.finished,
        seeds=[] if source.manifest.backend == "imported" else [source.seed, *ancestors],
    )
    return Start(layout, FirstWeights(experiment, layout, earlier), origin)


def identity_of_source(weights: Weights) -> WeightSource:
    source, snapshot = source_snapshot(weights)
    time = format_duration(source.snapshot_times[snapshot])
    return WeightSource.model_validate({"time": time, "sha256": _digest(source, snapshot)})


def source_snapshot(weights: Weights) -> tuple[Run, int]:
    """The run to start from, and the index of its snapshot. Other weights than ``source`` names
    are refused."""
    source, known = load(str(weights.from_run)), weights.source
    if not source.manifest.has_weights:
        raise PynnNetError(f"weights.from_run: {source.folder} holds no weights. Name another run.")
    if known is None:
        return source, source.snapshot_at(weights.from_time)
    snapshot = int(np.abs(source.snapshot_times - known.time).argmin())
    if weights.from_time not in (None, known.time):
        raise PynnNetError(
            f"weights.from_time: [weights.source] has {format_duration(known.time)}. "
            "Remove that table to start from another time."
        )
    if _digest(source, snapshot) != known.sha256:
        raise PynnNetError(
            f"weights.source: {source.folder} no longer holds the weights of "
            f"{format_duration(known.time)} that this experiment started from. Restore that run, "
            "or give --from to start from it as it is now."
        )
    return source, snapshot


def _digest(run: Run, snapshot: int) -> str:
    """Of all that another run takes over. It goes by the numbers, and not by the files' bytes."""
    path = run.folder.resolve() / weights_file(round(run.snapshot_times[snapshot] / run.dt))
    key = (path, run.manifest.created, run.manifest.wall_seconds)
    if key not in _digests:
        digest = hashlib.sha256()
        for values in (run.kinds, run.memories, run.eta):
            digest.update(values.astype("<f8").tobytes())
        for _, weights in run.weights.in_pieces(snapshot):
            digest.update(np.where(np.isnan(weights), np.inf, weights).astype("<f8").tobytes())
        _digests[key] = digest.hexdigest()
    return _digests[key]


def _layout_from(source: Run, experiment: Experiment) -> Layout:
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
    return Layout(source.kinds, memories, source.eta)
