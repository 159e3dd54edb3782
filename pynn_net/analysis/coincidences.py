"""Whether a memory is recalled at all: a test over a whole span, which may be too short to say."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import special

from pynn_net.analysis.chance import peers
from pynn_net.analysis.recalls import WIDTH, Recalls, detect_recalls
from pynn_net.analysis.spike_trains import Activity, as_activity
from pynn_net.analysis.streams import Firing, stretches, window

if TYPE_CHECKING:
    from pandas import DataFrame

_LEVEL = 0.01  # of significance
_LEAST_RATIO = 1.5  # of coincidences over those by chance, that counts as recalls
_RAREST = 5.0  # minutes from one recall to the next, in the least active memory that must be seen
_MINUTES_FOR_NO = 3 * _RAREST  # if three are expected, none come in only 5 % of spans
_PLENTY = 100  # coincidences by chance; more time would not change their ratio much
_RANDOM_SETS = 999
_HALVINGS = 4  # of a long span, towards each of its ends
_RECALLS_IN_A_PART = 2  # one alone would too often be false, in one of so many parts
_MOST_MEMBERS, _MOST_PEERS = 30, 270  # a larger memory is judged by a sample


class Answer(StrEnum):
    YES = "yes"
    NO = "no"
    TOO_SHORT = "too short"


class Evidence(NamedTuple):
    """One row of :func:`recalled`."""

    memory: int
    recalled: Answer
    recalls: int
    coincidences: float = np.nan
    chance: float = np.nan
    p: float = np.nan


def recalled(run: Any, start: float = 0, stop: float | None = None) -> "DataFrame":
    """Say for each memory whether it is recalled at all: "yes", "no", or "too short" to say.

    It is if :func:`detect_recalls` finds a recall of it. In a memory of a few neurons, no single
    event may be beyond chance. So it also is if pairs of its neurons fire in the same 200 ms at
    least 1.5 times as often as by chance, and more so than in 99 % of random sets of neurons from
    the same populations. "No" takes 15 minutes without a stimulus, and enough spikes to rule out
    that ratio.

    A memory may fade or form during a long span, and the rest of the time would then hide it. So
    the first and the last half, quarter, eighth and sixteenth are tested too, as far as they last
    15 minutes. A part must have two recalls, or reach the 1 % divided by the number of parts.

    Args:
        run: A stored run, or :class:`SpikeTrains` with memories.
        start: In ms.
        stop: In ms.

    Returns:
        A row for each ``memory``, with the answer in ``recalled`` and the count of its ``recalls``.
        If that is 0, it also has the pairs' ``coincidences``, those expected by ``chance``, and the
        ``p`` of the test. If only a part of the span shows the memory, these are of that part.
    """
    import pandas

    run = as_activity(run)
    start, stop = window(run, start, stop)
    rows = evidence(run, start, stop, detect_recalls(run, start, stop))
    return pandas.DataFrame([row._replace(recalled=row.recalled.value) for row in rows])  # type: ignore[arg-type]


def evidence(run: Activity, start: float, stop: float, recalls: Recalls) -> list[Evidence]:
    """The rows of :func:`recalled`, given the default detector's recalls of that span."""
    rows = _in_one_span(run, start, stop, recalls, range(len(run.memories)))
    lengths = [(stop - start) / 2**halvings for halvings in range(1, _HALVINGS + 1)]
    lengths = [each for each in lengths if each / 60_000 >= _MINUTES_FOR_NO]
    parts = [part for x in lengths for part in ((start, start + x), (stop - x, stop))]
    for begin, end in parts:
        if not (unseen := [row.memory for row in rows if row.recalled is not Answer.YES]):
            break
        for row in _in_one_span(run, begin, end, detect_recalls(run, begin, end), unseen):
            is_clear = row.recalls >= _RECALLS_IN_A_PART or row.p <= _LEVEL / len(parts)
            if row.recalled is Answer.YES and is_clear:
                rows[row.memory] = row
    return rows


def _in_one_span(
    run: Activity, start: float, stop: float, recalls: Recalls, memories: Sequence[int]
) -> list[Evidence]:
    """The evidence on these memories, from the span as a whole."""
    counts, rng = recalls.counts(len(run.memories)).tolist(), np.random.default_rng(0)
    living = run.silences.living_share(start, stop) > 0
    unseen = {x: _Coincidences.of(run, x, living, rng) for x in memories if not counts[x]}
    driven, bins_seen = run.stimuli.driving(run.memories.sum(axis=0) > 0), 0
    for spikes in stretches(run, start, stop) if unseen else ():
        bins = Firing.in_bins(spikes, WIDTH, len(run.kinds))
        fired = bins.matrix[np.flatnonzero(~bins.touches(driven))].astype(float).tocsc()
        bins_seen += fired.shape[0]
        for pairs in unseen.values():
            pairs.add(fired[:, pairs.neurons])
    minutes = np.minimum(recalls.minutes, (bins_seen + 1) * WIDTH / 60_000)
    return [
        unseen[memory].test(run, minutes[memory], rng)
        if memory in unseen
        else Evidence(memory, Answer.YES, counts[memory])
        for memory in memories
    ]


@dataclass
class _Coincidences:
    """The bins in which both of a pair fire, among some of a memory's neurons and their peers."""

    memory: int
    neurons: np.ndarray
    observed: np.ndarray  # as [neuron, neuron], like the next
    expected: np.ndarray  # if they were independent

    @classmethod
    def of(
        cls, run: Activity, memory: int, living: np.ndarray, rng: np.random.Generator
    ) -> "_Coincidences":
        members = run.memories[memory] & living
        own, others = (
            rng.permutation(np.flatnonzero(x)) for x in (members, peers(run, members, living))
        )
        neurons = np.concatenate([own[:_MOST_MEMBERS], others[:_MOST_PEERS]])
        return cls(memory, neurons, *np.zeros((2, len(neurons), len(neurons))))

    def add(self, fired: Any) -> None:
        """Count the pairs in ``fired``, a sparse [bin, neuron] matrix of ones."""
        together = (fired.T @ fired).toarray()
        self.observed += together
        self.expected += np.outer(together.diagonal(), together.diagonal()) / max(fired.shape[0], 1)

    def test(self, run: Activity, minutes: float, rng: np.random.Generator) -> Evidence:
        memberships = run.memories[:, self.neurons].astype(float)
        own, others = memberships[self.memory], np.delete(memberships, self.memory, axis=0)
        # Two neurons of another memory coincide in its recalls, which say nothing about this one.
        counts = np.triu(others.T @ others == 0, 1)
        is_unrelated = counts & (np.outer(own, own) == 0)
        in_common = self.observed[is_unrelated].sum() / (
            self.expected[is_unrelated].sum() or np.inf
        )

        sets = np.tile(own, (1 + _RANDOM_SETS, 1))
        for kind in np.unique(kinds := run.kinds[self.neurons]):
            sets[1:, kinds == kind] = rng.permuted(sets[1:, kinds == kind], axis=1)
        observed, chance = (
            ((sets @ (each * counts)) * sets).sum(axis=1)
            for each in (self.observed, self.expected * max(in_common, 1))
        )
        excess = np.round((observed - chance) / np.sqrt(chance + 1), 9)
        among_sets = (1 + np.sum(excess[1:] > excess[0])) / (1 + _RANDOM_SETS)
        p = max(among_sets, special.gammainc(observed[0], chance[0]) if observed[0] else 1.0)
        answer = _answer(observed[0], chance[0], p, minutes)
        return Evidence(self.memory, answer, 0, observed[0], chance[0], p)


def _answer(observed: float, chance: float, p: float, minutes: float) -> Answer:
    if p <= _LEVEL and observed >= _LEAST_RATIO * chance:
        return Answer.YES
    most = special.gammaincinv(observed + 1, 0.95)  # Poisson's upper bound
    is_settled = most < max(_LEAST_RATIO * chance, minutes / _RAREST) or chance >= _PLENTY
    return Answer.NO if minutes >= _MINUTES_FOR_NO and is_settled else Answer.TOO_SHORT
