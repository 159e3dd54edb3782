"""Moments at which many neurons of a group fire, found by a window that slides over its spikes."""

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from pynn_net.analysis.streams import Stretch
from pynn_net.store.stimuli import Intervals

_TICKS_PER_MS = 1_000_000  # whole numbers, so that a spike at a window's edge is not left to luck
_WINDOWS_AT_ONCE = 30_000  # in a runaway every spike ends a window, at some 300 bytes

# One window, or several in a row. Spikes are numbered through the group's whole train.
BURST = np.dtype(
    [
        ("opening", np.int64, 2),  # the spikes of the first window, as a slice
        ("closing", np.int64, 2),  # and of the last
        ("first", float),  # the time of the first window's middle spike
        ("last", float),
        ("time", float),  # the same of the fullest window
        ("centre", float),  # halfway between that window's first and last spikes
        ("neurons", np.int64),  # that fire in it
        ("marked", np.int64),  # those of them that are marked
        ("log_rate", float),  # of such a count by chance, if the caller works that out
    ]
)

Needed = Callable[[int, np.ndarray], np.ndarray | float]  # of a group, and the ends of windows


class BurstFinder:
    """Finds bursts in one stretch of spikes after another, also those across two stretches.

    Args:
        groups: Masks of neurons, as [group, neuron].
        width: Of the window, in ms.
        marked: A mask of neurons that are counted a second time.
        driven: For each group, the times that no burst of it may touch.
    """

    def __init__(
        self, groups: np.ndarray, width: float, marked: np.ndarray, driven: Sequence[Intervals]
    ) -> None:
        self._groups, self._width, self._marked, self._driven = groups, width, marked, driven
        self._times, self._neurons = np.empty(0), np.empty(0, np.int64)
        self._earlier = np.zeros(len(groups), np.int64)  # each group's spikes before those

    def bursts_in(self, stretch: Stretch, needed: Needed) -> list[np.ndarray]:
        """For each group, the bursts in which at least the needed number of its neurons fire.

        One that goes on into the next stretch is cut in two, which :func:`joined` mends.
        """
        pieces = [list(self._bursts(piece, needed)) for piece in _in_pieces(stretch)]
        return [joined(parts) for parts in zip(*pieces, strict=True)]

    def _bursts(self, piece: Stretch, needed: Needed) -> Iterator[np.ndarray]:
        reach, carried = round(self._width * _TICKS_PER_MS), len(self._times)
        all_times = np.concatenate([self._times, piece.times])
        neurons = np.concatenate([self._neurons, piece.neurons])
        ticks = np.rint(all_times * _TICKS_PER_MS).astype(np.int64)
        enters, leaves = _first_and_last_in_a_window(ticks, neurons, reach)
        kept = np.searchsorted(all_times, piece.stop - self._width, "left")
        self._times, self._neurons = all_times[kept:], neurons[kept:]
        for group, members in enumerate(self._groups):
            own = np.flatnonzero(members[neurons])
            times, own_ticks = all_times[own], ticks[own]
            begins = np.searchsorted(own_ticks, own_ticks - reach, "right")
            firing = _firing(enters[own], leaves[own], begins)
            is_whole = np.diff(times, append=np.inf) > 0  # spikes of one moment come together
            ends = np.flatnonzero((firing >= needed(group, times)) & is_whole & (own >= carried))
            ends = ends[~self._driven[group].touch(times[begins[ends]], times[ends])]
            windows = np.column_stack([begins[ends], ends + 1])
            firsts, lasts, fullest = _runs(windows, windows, firing[ends])
            bursts = np.zeros(len(firsts), BURST)
            for span, middle, at in (("opening", "first", firsts), ("closing", "last", lasts)):
                bursts[span] = self._earlier[group] + windows[at]
                bursts[middle] = times[(begins[ends[at]] + ends[at]) // 2]
            best = ends[fullest]
            bursts["time"] = times[(begins[best] + best) // 2]
            bursts["centre"] = (times[begins[best]] + times[best]) / 2
            bursts["neurons"] = firing[best]
            if (is_marked := self._marked[neurons[own]]).any():
                marked = _firing(enters[own] & is_marked, leaves[own] & is_marked, begins)
                bursts["marked"] = marked[best]
            self._earlier[group] += np.searchsorted(own, kept)
            yield bursts


def joined(parts: Sequence[np.ndarray]) -> np.ndarray:
    """One group's bursts from stretches in a row, with any that was cut made whole again."""
    bursts = np.concatenate([np.empty(0, BURST), *parts])
    firsts, lasts, fullest = _runs(bursts["opening"], bursts["closing"], bursts["neurons"])
    whole = bursts[fullest]
    for name in ("opening", "first"):
        whole[name] = bursts[name][firsts]
    for name in ("closing", "last"):
        whole[name] = bursts[name][lasts]
    return whole


def _runs(opening: np.ndarray, closing: np.ndarray, neurons: np.ndarray) -> tuple[np.ndarray, ...]:
    """The first, the last and the fullest of each run of bursts or windows that is one burst.

    Neighbouring windows are one burst if they share half of the smaller one's spikes.
    """
    if not len(neurons):
        return (np.empty(0, int),) * 3
    before, after = closing[:-1], opening[1:]
    smaller = np.minimum(before[:, 1] - before[:, 0], after[:, 1] - after[:, 0])
    is_new = np.r_[True, 2 * (before[:, 1] - after[:, 0]) < smaller]
    firsts, lasts = np.flatnonzero(is_new), np.flatnonzero(np.roll(is_new, -1))
    most = np.repeat(np.maximum.reduceat(neurons, firsts), lasts + 1 - firsts)
    fullest = np.flatnonzero(neurons == most)
    return firsts, lasts, fullest[np.searchsorted(fullest, firsts)]


def _first_and_last_in_a_window(
    ticks: np.ndarray, neurons: np.ndarray, reach: int
) -> tuple[np.ndarray, np.ndarray]:
    """Whether each spike is its neuron's first within ``reach``, and whether it is its last."""
    order = np.argsort(neurons.astype(np.min_scalar_type(neurons.max(initial=0))), kind="stable")
    is_gap = (np.diff(neurons[order]) != 0) | (np.diff(ticks[order]) >= reach)
    enters, leaves = np.ones((2, len(order)), bool)
    enters[order[1:]] = leaves[order[:-1]] = is_gap
    return enters, leaves


def _firing(enters: np.ndarray, leaves: np.ndarray, begins: np.ndarray) -> np.ndarray:
    """How many neurons fire in the window that ends with each spike, and opens at ``begins``."""
    return np.cumsum(enters) - np.concatenate([[0], np.cumsum(leaves)])[begins]


def _in_pieces(stretch: Stretch) -> Iterator[Stretch]:
    """Cut a stretch into shorter ones, in which the spikes of one moment stay together."""
    start, stop, times, neurons = stretch
    edges = [start, *times[_WINDOWS_AT_ONCE::_WINDOWS_AT_ONCE], stop]
    cuts = np.searchsorted(times, edges[1:-1], "right")
    spikes = zip(np.split(times, cuts), np.split(neurons, cuts), strict=True)
    return (Stretch(*x, *y) for x, y in zip(itertools.pairwise(edges), spikes, strict=True))
