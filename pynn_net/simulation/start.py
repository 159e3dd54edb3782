"""What a run starts from: its seed, or the weights of an earlier run."""

import functools
import hashlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pynn_net.circuit.layout import Layout
from pynn_net.circuit.parts import ProjectionSpec
from pynn_net.circuit.synapse_lists import Pieces, ProjectionFacts, Synapses, even_pieces
from pynn_net.errors import PynnNetError
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.inheritance import EarlierRun, Inheritance
from pynn_net.experiment.weight_changes import Lesion
from pynn_net.schema.tables import Weights, WeightSource
from pynn_net.schema.values import format_duration
from pynn_net.store.manifest import Origin
from pynn_net.store.run import Run, load

_digests: dict[tuple[object, ...], str] = {}  # a sweep asks for the same one for every run


class Start(NamedTuple):
    """The neurons and synapses with which a run begins."""

    layout: Layout
    synapses: dict[ProjectionFacts, Pieces]  # for each projection that the run stores
    origin: Origin | None = None
    inheritance: Inheritance | None = None


def first_network(experiment: Experiment) -> Start:
    """The neurons and first synapses: drawn from the seed, or those of an earlier run."""
    earlier = _EarlierNetwork(experiment) if experiment.weights.from_run else None
    layout = earlier.inheritance.layout if earlier else experiment.lay_out()
    lesion = Lesion.at_the_start(experiment, layout) if experiment.weights.randomise else None

    def pieces(bundle: ProjectionSpec) -> Iterator[Synapses]:
        if earlier and earlier.inheritance.takes_over(bundle):
            found = earlier.pieces(bundle)
        else:
            found = bundle.source.pieces(bundle, layout, experiment.seed)
        return (x._replace(weights=lesion.new_weights(bundle, x)) if lesion else x for x in found)

    synapses: dict[ProjectionFacts, Pieces] = {
        each.facts: functools.partial(pieces, each) for each in experiment.circuit.bundles
    }
    return Start(layout, synapses, *((earlier.origin, earlier.inheritance) if earlier else ()))


class _EarlierNetwork:
    """The snapshot that an experiment names in ``weights.from_run``."""

    def __init__(self, experiment: Experiment) -> None:
        self._run, self._snapshot = run, snapshot = source_snapshot(experiment.weights)
        self._seed = experiment.seed
        self.origin = Origin(
            folder=str(run.folder),
            time=run.snapshot_times[snapshot],
            sha256=network_digest(run, snapshot),
            finished=run.finished,
            seeds=seeds_of(run),
        )
        note = None if run.finished else run.unfinished_note
        earlier = EarlierRun(run.folder, run.layout, run.experiment, self.origin.time, note)
        self.inheritance = Inheritance(experiment, earlier)

    def pieces(self, bundle: ProjectionSpec) -> Iterator[Synapses]:
        """The earlier synapses of a bundle, with the new run's numbers for their neurons."""
        layout, places = self.inheritance.layout, self.inheritance.places
        stored = [each for each in self._run.projections.values() if each.facts.overlaps(bundle)]
        pre, is_target = layout.neurons_of(bundle.pre), layout.mask_of(bundle.post)
        keeps_delays = self.inheritance.keeps_delays(bundle)
        for rows in even_pieces(len(pre), sum(map(len, stored)) / max(1, len(pre))):
            sources = np.flatnonzero(np.isin(places, pre[rows]))
            piece = Synapses.joined([each.outgoing(self._snapshot, sources) for each in stored])
            piece = piece._replace(sources=places[piece.sources], targets=places[piece.targets])
            piece = piece.chosen(is_target[piece.targets]).in_order()
            if not keeps_delays:
                steps = bundle.source.delay.steps_of(piece[:2], bundle.family, layout, self._seed)
                piece = Synapses.of(*piece[:3], steps)
            yield piece


def seeds_of(run: Run) -> list[int]:
    """The seeds that a run has drawn from, and those of the runs that it goes back to."""
    own = dict.fromkeys([run.seed, *(span.seed for span in run.spans)])
    ancestors = run.manifest.origin.seeds if run.manifest.origin else []
    return [*own, *ancestors] if run.manifest.was_simulated else []


def identity_of(source: Run, snapshot: int) -> WeightSource:
    time = format_duration(source.snapshot_times[snapshot])
    return WeightSource.model_validate({"time": time, "sha256": network_digest(source, snapshot)})


def source_snapshot(weights: Weights) -> tuple[Run, int]:
    """The run to start from, and the index of its snapshot, which must match ``source``."""
    source, known = load(str(weights.from_run)), weights.source
    if not source.manifest.has_weights:
        raise PynnNetError(f"weights.from_run: {source.folder} holds no weights. Name another run.")
    if known is None:
        return source, source.snapshot_at(weights.from_time)
    if weights.from_time not in (None, known.time):
        raise PynnNetError(
            f"weights.from_time: [weights.source] has {format_duration(known.time)}. "
            "Remove that table to start from another time."
        )
    for snapshot in np.flatnonzero(np.abs(source.snapshot_times - known.time) < source.dt / 2):
        if network_digest(source, snapshot) == known.sha256:
            return source, int(snapshot)
    raise PynnNetError(
        f"weights.source: {source.folder} no longer holds the weights of "
        f"{format_duration(known.time)} that this experiment started from. Restore that run, "
        "or give --from to start from it as it is now."
    )


def network_digest(run: Run, snapshot: int) -> str:
    """The SHA-256 of a run's neurons and synapses: of their numbers, not of the files' bytes."""
    path = run.folder.resolve() / run.manifest.weight_files[snapshot]
    key = (path, run.manifest.created, run.manifest.wall_seconds)
    if key not in _digests:
        digests = [hashlib.sha256() for _ in range(4)]  # so that where pieces end does not count
        for values in (run.kinds, run.memories, *(y for _, y in sorted(run.parameters.items()))):
            digests[0].update(np.nan_to_num(values.astype("<f8"), nan=np.inf).tobytes())
        for piece in (x for each in run.projections.values() for x in each.pieces(snapshot)):
            for digest, column in zip(
                digests[1:], (piece.keys, piece.weights, piece.delays), strict=True
            ):
                digest.update(column.astype("<f8").tobytes())
        _digests[key] = hashlib.sha256(b"".join(each.digest() for each in digests)).hexdigest()
    return _digests[key]
