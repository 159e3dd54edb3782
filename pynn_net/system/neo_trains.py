"""Gives a Neo Segment its spike trains. Neo's ``append`` would compare each with all before it."""

from collections.abc import Iterable
from typing import Any

import neo
import numpy as np
import quantities
from neo.core.spiketrainlist import SpikeTrainList


def spike_trains(
    cells: Iterable[tuple[np.ndarray, dict[str, Any]]], start: float, stop: float
) -> list[neo.SpikeTrain]:
    """A train for each cell's times and annotations, all in ms."""
    ms = quantities.ms  # which is much faster than its name
    span = {"t_start": float(start) * ms, "t_stop": float(stop) * ms}
    return [neo.SpikeTrain(times * ms, **span, **annotations) for times, annotations in cells]


def set_trains(segment: neo.Segment, trains: list[neo.SpikeTrain]) -> None:
    for train in trains:
        train.segment = segment
    segment.spiketrains = SpikeTrainList(trains, parent=segment)
