"""Moments at which many neurons of a group fire, found by a window that slides over its spikes."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from pynn_net.analysis.streams import Stretch

_TICKS_PER_MS = 1_000_000  # whole numbers, so that a spike at a window's edge is not left to luck
_MOST_BY_CHANCE = 0.05
_WINDOWS_AT_ONCE = 30_000  # in a runaway every spike ends a window, at some 300 bytes

# One window, or several in a row. Spikes are numbered through the group's whole train.
BURST = np.dtype(
    [
        ("opening", np.int64, 2),  # the spikes of the first window, as a slice
        ("closing", np.int64, 2),  # and of the last
        ("first", float),  # the time of the first window's middle spike
        ("last", float),
        ("time", float),  # the same of the fullest window
        ("neurons", np.int64),  # that fire in the fullest window
        ("marked", np.int64),  # those of them that are marked
    ]
)


class _Train(NamedTuple):
    """A group's spikes in one stretch, after those that a window carries over from the last."""

    times: np.ndarray
    neurons: np.ndarray
    carried: int
    earlier: int  # how many spikes came before these
    begins: np.ndarray  # for the window that ends with each spike, its first spike
    enters: np.ndarray  # whether the neuron was in no window just before this spike
    gap_after: np.ndarray  # the ms to its next spike, up to one window
    leaves: np.ndarray

    def firing(self, counted: np.ndarray | bool = True) -> np.ndarray:
        """How many neurons fire in the window that ends with each spike."""
        left = np.concatenate([[0], np.cumsum(self.leaves & counted)])
        return np.cumsum(self.enters & counted) - left[self.begins]


def find_bursts(
    stretches: Iterable[Stretch],
    groups: np.ndarray,
    needed: np.ndarray,
    width: float,
    marked: np.ndarray,
) -> list[np.ndarray]:
    """For each group, as [group, neuron], the bursts in which ``needed`` of its neurons fire."""
    found = [[np.empty(0, BURST)] for _ in groups]
    for group, train, _ in _trains(_in_pieces(stretches), groups, width):
        firing = train.firing()
        is_whole = np.diff(train.times, append=np.inf) > 0  # spikes of one moment come together
        ends = np.flatnonzero((firing >= needed[group]) & is_whole)
        ends = ends[ends >= train.carried]
        begins = train.begins[ends]
        windows = np.empty(len(ends), BURST)
        windows["opening"] = windows["closing"] = train.earlier + np.c_[begins, ends + 1]
        windows["first"] = windows["last"] = windows["time"] = train.times[(begins + ends) // 2]
        windows["neurons"] = firing[ends]
        windows["marked"] = train.firing(marked[train.neurons])[ends] if marked.any() else 0
        found[group].append(_joined(windows))
    return [_joined(np.concatenate(parts)) for parts in found]


def needed_to_beat_chance(
    stretches: Iterable[Stretch], groups: np.ndarray, width: float, living: np.ndarray
) -> np.ndarray:
    """For each group, the fewest neurons that seldom fire together by chance; inf if none do.

    That is the lowest count above the mean, and of two or more, that is reached twenty times as
    often as by independent neurons with the same rates, and as by a random sample of the living.
    """
    sizes, everyone = groups.sum(axis=1), living.sum()
    observed, expected = np.zeros((2, len(groups), sizes.max(initial=0) + 1))
    of_everyone, lowest = np.zeros(everyone + 1), np.full(len(groups), 2)
    for group, train, length in _trains(stretches, np.vstack([groups, living]), width):
        new = slice(train.carried, None)
        neurons, enters = train.neurons[new], train.enters[new]
        tally = observed[group] if group < len(groups) else of_everyone
        tally += np.bincount(train.firing()[new][enters], minlength=len(tally))
        if group == len(groups):
            continue
        entries = np.bincount(neurons, enters)
        shares = np.minimum(np.bincount(neurons, train.gap_after[new]) / length, 1)
        rises = _rises_if_independent(entries[shares > 0], shares[shares > 0])
        expected[group, : len(rises)] += rises
        lowest[group] = max(lowest[group], int(shares.sum()) + 1)
    # A rhythm of the whole network beats independent neurons too, with nothing learned.
    for size in set(sizes) - {everyone}:
        alike = sizes == size, slice(size + 1)
        expected[alike] = np.maximum(expected[alike], _rises_of_a_sample(of_everyone, size))
    counts = np.arange(observed.shape[1])
    suits = (observed > 0) & (expected <= _MOST_BY_CHANCE * observed) & (counts >= lowest[:, None])
    return np.where(suits.any(axis=1), suits.argmax(axis=1), np.inf)


def _rises_of_a_sample(of_everyone: np.ndarray, size: int) -> np.ndarray:
    """How often the count of so many neurons, drawn at random, rises to k with the network's.

    It does when the neuron that enters is one of them and k - 1 are in, which is hypergeometric.
    """
    chances, rises = np.zeros((2, size + 1))
    chances[0], still_out = 1, np.arange(size, 0, -1)
    for firing, count in enumerate(np.trim_zeros(of_everyone[1:], "b")):
        enters = chances[:-1] * (still_out / (len(of_everyone) - 1 - firing))
        rises[1:] += count * enters
        chances[:-1] -= enters
        chances[1:] += enters
    return rises


def _rises_if_independent(entries: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """How often the count rises to k, if each neuron enters so often and stays for that share.

    It does when a neuron enters while k - 1 others are in, whose number is Poisson-binomial.
    """
    chances, rises = np.zeros((2, len(shares) + 1))
    chances[0] = 1
    for count, share in zip(entries, shares, strict=True):
        rises[1:] = rises[1:] * (1 - share) + rises[:-1] * share + count * chances[:-1]
        chances = chances * (1 - share) + np.roll(chances, 1) * share
    return rises


def _in_pieces(stretches: Iterable[Stretch]) -> Iterator[Stretch]:
    """The same spikes in shorter stretches. Those of one moment stay together."""
    for start, stop, times, neurons in stretches:
        edges = [start, *times[_WINDOWS_AT_ONCE::_WINDOWS_AT_ONCE], stop]
        cuts = np.searchsorted(times, edges[1:-1], "right")
        pieces = zip(edges, edges[1:], np.split(times, cuts), np.split(neurons, cuts), strict=False)
        yield from map(Stretch._make, pieces)


def _trains(
    stretches: Iterable[Stretch], groups: np.ndarray, width: float
) -> Iterator[tuple[int, _Train, float]]:
    """Each group's number and train, and the stretch's length, for one stretch after another."""
    reach = round(width * _TICKS_PER_MS)
    times, neurons = np.empty(0), np.empty(0, np.int64)
    earlier = np.zeros(len(groups), np.int64)
    for stretch in stretches:
        carried = len(times)
        times, neurons = np.r_[times, stretch.times], np.r_[neurons, stretch.neurons]
        ticks = np.rint(times * _TICKS_PER_MS).astype(np.int64)
        order = np.argsort(neurons.astype(np.min_scalar_type(groups.shape[1])), kind="stable")
        gaps = np.where(np.diff(neurons[order]) == 0, np.diff(ticks[order]), reach)
        before, after = np.full((2, len(order)), reach)
        before[order[1:]] = after[order[:-1]] = np.minimum(gaps, reach)
        kept = np.searchsorted(times, stretch.stop - width, "left")
        for group, members in enumerate(groups):
            if not len(own := np.flatnonzero(members[neurons])):
                continue
            yield (
                group,
                _Train(
                    times[own],
                    neurons[own],
                    int(np.searchsorted(own, carried)),
                    int(earlier[group]),
                    np.searchsorted(ticks[own], ticks[own] - reach, "right"),
                    before[own] == reach,
                    after[own] / _TICKS_PER_MS,
                    after[own] == reach,
                ),
                stretch.stop - stretch.start,
            )
            earlier[group] += np.searchsorted(own, kept)
        times, neurons = times[kept:], neurons[kept:]


def _joined(bursts: np.ndarray) -> np.ndarray:
    """Neighbouring windows are one burst if they share half of the smaller one's spikes."""
    if not len(bursts):
        return bursts
    before, after = bursts["closing"][:-1], bursts["opening"][1:]
    smaller = np.minimum(np.diff(before), np.diff(after)).ravel()
    is_new = np.r_[True, 2 * (before[:, 1] - after[:, 0]) < smaller]
    firsts, lasts = np.flatnonzero(is_new), np.flatnonzero(np.roll(is_new, -1))
    joined = bursts[np.lexsort((-bursts["neurons"], np.cumsum(is_new)))[firsts]]
    for name in ("opening", "first"):
        joined[name] = bursts[name][firsts]
    for name in ("closing", "last"):
        joined[name] = bursts[name][lasts]
    return joined
