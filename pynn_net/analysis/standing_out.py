"""The bursts in which more of a group's neurons fire than chance explains."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse, special

from pynn_net.analysis.bursts import BurstFinder, joined
from pynn_net.analysis.chance import Chance, Counts, Reference
from pynn_net.analysis.spike_trains import Activity
from pynn_net.analysis.streams import Firing, Stretch, ranges, spans, stretch_of
from pynn_net.store.stimuli import Intervals

_CANDIDATE_SD = 3.0  # above the expected count, from which a burst is looked at
_FOUND_FOR_EACH_FALSE = 5
_ANY_FALSE = 0.05  # the chance that a network without recalls shows one
# The hubs are a part of memories, so a burst is theirs only if that fits so many times better.
_LOG_HANDICAP_OF_THE_HUBS = np.log(100)


class Search:
    """Finds and scores the bursts of the memories and the hubs, while the living stay the same.

    Args:
        run: A stored run, or spike trains.
        groups: Masks of living neurons, as [group, neuron]. The last is the hubs.
        living: A mask of all living neurons.
        driven: For each group, the times at which it is driven.
        width: Of the window, in ms.
    """

    def __init__(
        self,
        run: Activity,
        groups: np.ndarray,
        living: np.ndarray,
        driven: Sequence[Intervals],
        width: float,
    ) -> None:
        self._run, self._groups, self._driven, self._width = run, groups, driven, width
        self._references = {
            group: Reference(run, members, living)
            for group, members in enumerate(groups)
            if members.sum() >= 2
        }
        self._members = sparse.csr_array(groups.astype(np.int32))
        self._share_neurons = (self._members @ self._members.T).toarray() > 0
        np.fill_diagonal(self._share_neurons, False)

    def candidates(self, start: float, stop: float, marked: np.ndarray) -> list[np.ndarray]:
        """Each group's bursts with their ``log_rate``, many of which are there by chance."""
        finder, found = BurstFinder(self._groups, self._width, marked, self._driven), []
        for begin, end in spans(self._run, start, stop):
            margins = max(begin - 2 * self._width, start), min(end + self._width, stop)
            found.append(self._in_one_stretch(finder, stretch_of(self._run, *margins), begin, end))
        return [joined([each[group] for each in found]) for group in range(len(self._groups))]

    def _in_one_stretch(
        self, finder: BurstFinder, around: Stretch, begin: float, end: float
    ) -> list[np.ndarray]:
        width, size, spikes = self._width, len(self._run.kinds), around.between(begin, end)
        bins = Firing.in_bins(spikes, width, size)
        chances = {
            group: Chance(reference, bins, self._driven[group])
            for group, reference in self._references.items()
            if len(bins.ends)
        }

        def needed(group: int, ends: np.ndarray) -> np.ndarray | float:
            if group not in chances:
                return np.inf
            usual = np.maximum(chances[group].usual_range(_CANDIDATE_SD), 2)
            later = ((ends - begin) // width).astype(int)  # a window lies across two bins
            return np.minimum(usual.take(later - 1, mode="clip"), usual.take(later, mode="clip"))

        bursts, windows = finder.bursts_in(spikes, needed), {}
        for group, chance in chances.items():
            firing = Firing(around, bursts[group]["centre"] + width / 2, width, size)
            windows[group] = firing, (counts := self._references[group].count(firing))
            bursts[group]["log_rate"] = chance.log_rate(counts)
        if chances and self._share_neurons.any():
            rivals = self._stronger_rivals(bursts, chances)
            for group, chance in chances.items():
                self._score_without(rivals[group], group, bursts[group], chance, *windows[group])
        return bursts

    def _stronger_rivals(
        self, bursts: list[np.ndarray], chances: dict[int, Chance]
    ) -> list[sparse.csr_array]:
        """Which overlapping groups have a stronger burst near each one, as [burst, group]."""
        every = np.concatenate(bursts)
        group = np.repeat(np.arange(len(bursts)), list(map(len, bursts)))
        surprise = np.concatenate([x.surprise(bursts[i]["neurons"]) for i, x in chances.items()])
        surprise -= _LOG_HANDICAP_OF_THE_HUBS * (group == len(bursts) - 1)
        rank = np.argsort(np.argsort(-surprise, kind="stable"))
        order = np.argsort(every["time"])
        reach = every["time"] - self._width, every["time"] + self._width
        firsts, lasts = np.searchsorted(every["time"][order], reach)
        own, other = np.repeat(np.arange(len(every)), lasts - firsts), order[ranges(firsts, lasts)]
        is_rival = self._share_neurons[group[own], group[other]] & (rank[other] < rank[own])
        entries = np.ones(is_rival.sum(), np.int32), (own[is_rival], group[other[is_rival]])
        rivals = sparse.csr_array(entries, (len(every), len(bursts)))
        return [rivals[np.flatnonzero(group == each)] for each in range(len(bursts))]

    def _score_without(
        self,
        rivals: sparse.csr_array,
        group: int,
        bursts: np.ndarray,
        chance: Chance,
        firing: Firing,
        counts: Counts,
    ) -> None:
        """Score each burst that has rivals anew, by its neurons outside of those groups."""
        rows, members = np.flatnonzero(np.diff(rivals.indptr)), self._references[group].members
        shared = (rivals[rows] @ self._members[:, members]).astype(bool)
        explained = firing.matrix[rows][:, members].multiply(shared).sum(axis=1)
        rest = Counts(counts.own[rows] - explained, counts.others[rows], counts.out_of[rows])
        log_rates = chance.log_rate_of_a_part(rest, len(members) - shared.sum(axis=1))
        log_rates[rest.own < 2] = 0
        bursts["log_rate"][rows] = np.maximum(bursts["log_rate"][rows], log_rates)


def above_chance(log_rates: np.ndarray, windows: float, memories: int) -> tuple[float, float]:
    """The highest log rate that makes a recall, and how many events chance gives at most.

    The bar is lowered only as long as each false event that it may let in comes with five events in
    all. That is the support line of Soloff, Xiang and Fithian (2024), which bounds the chance that
    even the weakest recall is false. Events that are not beyond doubt one by one must be so
    together, by Poisson's distribution, in a test that allows for the number of memories.

    Args:
        log_rates: Those of one group's candidates.
        windows: The length of the span, in windows.
        memories: How many the network has.
    """
    if not len(log_rates):
        return -np.inf, 0.0
    log_rates = np.sort(log_rates)
    found, false = np.arange(1, len(log_rates) + 1), windows * np.exp(log_rates)
    gains = found - _FOUND_FOR_EACH_FALSE * false
    doubtful = np.cumsum(false > _ANY_FALSE / memories)
    gains[(doubtful > 0) & (special.gammainc(doubtful, false) > _ANY_FALSE / memories)] = 0
    best = gains.argmax()
    return (log_rates[best], false[best]) if gains[best] > 0 else (-np.inf, 0.0)
