"""Neo Segments, cut down to some cells and joined over ranks. The originals stay as they are."""

from collections.abc import Iterable
from typing import Any

import neo
import numpy as np

from pynn_net.system import ranks


def part_of(segment: neo.Segment, variables: Any, ids: Any) -> neo.Segment:
    """``variables`` may be ``"all"``, and ``ids`` None for every cell."""

    def has(name: str) -> bool:
        return variables == "all" or any(each.name == name for each in variables)

    wanted = None if ids is None else set(map(int, ids))
    trains = [
        train.duplicate_with_new_data(train.magnitude.copy())
        for train in segment.spiketrains
        if has("spikes") and (wanted is None or train.annotations["channel_id"] in wanted)
    ]
    signals = [_joined([each], wanted) for each in segment.analogsignals if has(each.name)]
    return _like(segment, trains, signals)


def gathered(segment: neo.Segment) -> neo.Segment:
    """On the first rank, with the cells of all ranks in order. The others keep their own."""
    parts = ranks.gather(segment) or [segment]
    trains = [train for part in parts for train in part.spiketrains]
    signals = [signal for part in parts for signal in part.analogsignals]
    names = sorted({signal.name for signal in signals})
    return _like(
        segment,
        sorted(trains, key=lambda train: train.annotations["channel_id"]),
        [_joined([each for each in signals if each.name == name], None) for name in names],
    )


def _joined(signals: list[neo.AnalogSignal], wanted: set[int] | None) -> neo.AnalogSignal | None:
    ids = np.concatenate([each.annotations["channel_ids"] for each in signals])
    indices = np.concatenate([each.array_annotations["channel_index"] for each in signals])
    columns = [column for column in np.argsort(ids) if wanted is None or ids[column] in wanted]
    if not columns:
        return None
    first = signals[0]
    return neo.AnalogSignal(
        np.hstack([each.magnitude for each in signals])[:, columns],
        units=first.units,
        t_start=first.t_start,
        sampling_period=first.sampling_period,
        name=first.name,
        array_annotations={"channel_index": indices[columns]},
        **first.annotations | {"channel_ids": ids[columns]},
    )


def _like(segment: neo.Segment, trains: Iterable[Any], signals: Iterable[Any]) -> neo.Segment:
    new = neo.Segment(segment.name, segment.description, rec_datetime=segment.rec_datetime)
    new.annotate(**segment.annotations)
    for train in trains:
        train.segment = None
        new.spiketrains.append(train)
    new.analogsignals.extend([signal for signal in signals if signal is not None])
    return new
