"""Whether a network keeps its memories: the criterion behind Fig. 4B of Bergoin et al. (2025)."""

import itertools

import numpy as np

from pynn_net.analysis.activity import Rates, cv, living
from pynn_net.analysis.coincidences import Answer, evidence
from pynn_net.analysis.members import Holding
from pynn_net.analysis.recalls import Recalls, detect_recalls
from pynn_net.analysis.streams import median
from pynn_net.store.run import Run

CRITERION = (
    "At the end the weights hold each memory. Over the second half of the rest, the median CV is "
    "at least 0.5, no memory fires above 5 Hz, every memory is recalled, and none mostly together "
    "with one other."
)
_LEAST_CV, _HIGHEST_RATE = 0.5, 5.0
_SPIKES_FOR_A_CV = 10  # of the average neuron; with fewer, a CV comes out too low
_TOGETHER = 100  # ms
_RECALLS_FOR_MOSTLY = 5


def stability(run: Run, holding: Holding, start: float, stop: float) -> Answer:
    """Judge by ``CRITERION``, with these weights and a rest from ``start`` to ``stop`` in ms."""
    late = (start + stop) / 2, stop
    rates, counted = Rates(run, *late), living_memories(run, *late)
    if not len(counted) or not holding.held[counted].all():
        return Answer.NO
    if any(rates.of(members) > _HIGHEST_RATE for members in run.memories[counted]):
        return Answer.NO
    answers = set()
    if not median(cv(run, *late)) >= _LEAST_CV:
        spikes = rates.of() * (late[1] - late[0]) / 1000
        answers.add(Answer.NO if spikes >= _SPIKES_FOR_A_CV else Answer.TOO_SHORT)
    recalls = detect_recalls(run, *late)
    answers |= {row.recalled for row in evidence(run, *late, recalls) if row.memory in counted}
    if Answer.NO in answers or _has_an_inseparable_pair(recalls, counted):
        return Answer.NO
    return Answer.TOO_SHORT if Answer.TOO_SHORT in answers else Answer.YES


def living_memories(run: Run, start: float, stop: float) -> np.ndarray:
    """The numbers of the memories, less any whose E neurons are all silenced throughout."""
    excitatory = run.memories & run.layout.is_excitatory
    has_life = (excitatory & (living(run, start, stop) > 0)).any(axis=1)
    return np.flatnonzero(has_life | ~excitatory.any(axis=1))


def _has_an_inseparable_pair(recalls: Recalls, memories: np.ndarray) -> bool:
    """Whether half of some memory's recalls, or more, come with those of one other."""
    times = [np.sort(recalls.time[recalls.memory == each]) for each in memories]
    for own, other in itertools.permutations(times, 2):
        near = np.searchsorted(other, own + _TOGETHER) - np.searchsorted(other, own - _TOGETHER)
        if np.count_nonzero(near) >= max(len(own) / 2, _RECALLS_FOR_MOSTLY):
            return True
    return False
