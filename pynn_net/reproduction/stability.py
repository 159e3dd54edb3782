"""Whether a network keeps its memories: the criterion behind Fig. 4B."""

import numpy as np

from pynn_net import analysis
from pynn_net.analysis.activity import Rates
from pynn_net.analysis.members import THRESHOLD, bonds
from pynn_net.analysis.streams import mean, median
from pynn_net.store.reader import Run

CRITERION = (
    "At the end each memory is a module of the weights. Over the second half of the rest, the "
    "median CV is at least 0.5, no memory fires above 5 Hz, every memory is recalled above its "
    "chance level, and none mostly together with one other."
)
_TOGETHER = 100  # ms


def is_stable(run: Run, snapshot: int, start: float, stop: float) -> bool:
    late = (start + stop) / 2, stop
    rates, counted = Rates(run, *late), living_memories(run, *late)
    return (
        len(counted) > 0
        and all(
            mean(bond[members]) >= THRESHOLD and not mean(bond[~members]) >= THRESHOLD
            for bond, members in zip(
                bonds(run, snapshot)[counted], run.memories[counted], strict=True
            )
        )
        and median(analysis.cv(run, *late)) >= 0.5
        and all(rates.of(members) <= 5 for members in run.memories[counted])
        and _are_recalled_apart(run, *late)
    )


def living_memories(run: Run, start: float, stop: float) -> np.ndarray:
    """The numbers of the memories, less any whose E neurons are all silenced throughout."""
    excitatory = run.memories & run.layout.is_excitatory
    has_life = (excitatory & (analysis.living(run, start, stop) > 0)).any(axis=1)
    return np.flatnonzero(has_life | ~excitatory.any(axis=1))


def _are_recalled_apart(run: Run, start: float, stop: float) -> bool:
    recalls = analysis.detect_recalls(run, start, stop, threshold="chance", shuffles=0)
    times = [np.sort(recalls.time[recalls.memory == x]) for x in living_memories(run, start, stop)]
    return all(map(len, times)) and all(
        _share_together(own, other) < 0.5 for own in times for other in times if other is not own
    )


def _share_together(own: np.ndarray, other: np.ndarray) -> float:
    near = np.searchsorted(other, own + _TOGETHER) - np.searchsorted(other, own - _TOGETHER)
    return float(np.mean(near > 0))
