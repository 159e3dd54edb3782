"""What a run starts from: its seed, or the weights of an earlier run."""

import functools
import hashlib
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pynn_net.circuit.layout import Layout
from pynn_net.circuit.parts import Projection
from pynn_net.circuit.synapses import Synapses, even_pieces
from pynn_net.description.tables import Weights, WeightSource
from pynn_net.description.values import format_duration
from pynn_net.errors import PynnNetError
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.inheritance import EarlierRun, Inheritance
from pynn_net.experiment.weight_changes import Lesion
from pynn_net.store.manifest import Origin
from pynn_net.store.reader import Run, load

_digests: dict[tuple[object, ...], str] = {}  # a sweep asks for the same one for every run


class Start(NamedTuple):
    layout: Layout
    synapses: Callable[[Projection], Iterator[Synapses]]
    origin: Origin | None = None
    inheritance: Inheritance | None = None


def first_network(experiment: Experiment) -> Start:
    """The neurons and first synapses: drawn from the seed, or those of an earlier run."""
    if experiment.weights.from_run is None:
        layout = experiment.lay_out()
        start = Start(layout, lambda each: each.source.pieces(each, layout, experiment.seed))
    else:
        start = _from_earlier_run(experiment)
    if not experiment.weights.randomise:
        return start
    lesion, before = Lesion.at_the_start(experiment, start.layout), start.synapses

    def randomised(projection: Projection) -> Iterator[Synapses]:
        return (x._replace(weights=lesion.new_weights(projection, x)) for x in before(projection))

    return start._replace(synapses=randomised)


def _from_earlier_run(experiment: Experiment) -> Start:
    source, snapshot = source_snapshot(experiment.weights)
    origin = Origin(
        folder=str(source.folder),
        time=source.snapshot_times[snapshot],
        sha256=network_digest(source, snapshot),
        finished=source.finished,
        seeds=seeds_of(source),
    )
    earlier = EarlierRun(
        folder=source.folder,
        layout=source.layout,
        families=frozenset(each.family for each in source.manifest.projections),
        experiment=lambda: source.experiment,
        time=origin.time,
        unfinished_note=None if source.finished else source.unfinished_note,
    )
    inheritance = Inheritance(experiment, earlier)
    synapses = functools.partial(_inherited, source, snapshot, inheritance, experiment)
    return Start(inheritance.layout, synapses, origin, inheritance)


def _inherited(
    source: Run,
    snapshot: int,
    inheritance: Inheritance,
    experiment: Experiment,
    projection: Projection,
) -> Iterator[Synapses]:
    layout, places, seed = inheritance.layout, inheritance.places, experiment.seed
    if not inheritance.takes_over(projection):
        yield from projection.source.pieces(projection, layout, seed)
        return
    family = [
        each for each in source.projections.values() if each.facts.family == projection.family
    ]
    pre, is_target = layout.neurons_of(projection.pre), layout.mask_of(projection.post)
    delay, keeps_delays = projection.source.delay, inheritance.keeps_delays(projection)
    row_length = len(family[0]) / max(1, len(pre)) if projection.family else source.layout.size
    for rows in even_pieces(len(pre), row_length):
        sources = np.flatnonzero(np.isin(places, pre[rows]))
        piece = Synapses.joined([each.outgoing(snapshot, sources) for each in family])
        piece = piece._replace(sources=places[piece.sources], targets=places[piece.targets])
        piece = piece.chosen(is_target[piece.targets]).in_order()
        if not keeps_delays:
            steps = delay.steps_of(piece[:2], projection.family, layout, seed)
            piece = Synapses.of(*piece[:3], steps)
        yield piece


def seeds_of(run: Run) -> list[int]:
    """Those that a run has drawn from, and those of the runs that it goes back to."""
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
