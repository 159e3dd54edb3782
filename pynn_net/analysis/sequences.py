"""Whether recalls follow one another in an order."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from pynn_net.analysis.recalls import detect_recalls
from pynn_net.analysis.spike_trains import as_activity
from pynn_net.errors import PynnNetError, shown

_ROUNDS_OF_FITTING = 1000


class Transitions(NamedTuple):
    """How recalls follow one another. Both arrays are [earlier memory, later memory]."""

    counts: np.ndarray
    p: np.ndarray


def transitions(
    run: Any, start: float = 0, stop: float | None = None, *, within: float
) -> Transitions:
    """Count which recall comes next after which, and say whether chance explains that.

    For example, if memory 1 is the next to be recalled after memory 0 in 50 cases, and never the
    other way round, ``counts[0, 1]`` is 50 and ``p[0, 1]`` is small.

    Args:
        run: A stored run, or :class:`SpikeTrains` with memories.
        start: In ms.
        stop: In ms.
        within: The next recall counts only if it comes within so many ms.

    Returns:
        ``counts``, and as ``p`` the chance of as many or more in a shuffled order. For two
        different memories the shuffle keeps how often each follows itself: one that seldom does
        would else seem to lead to every other. ``p`` is a binomial tail, which errs on the large
        side. Each entry is a test of its own, with no correction for their number.
    """
    if not (isinstance(within, Real) and within > 0):
        raise PynnNetError(f"within: give a time above 0, in ms, not {shown(within)}.")
    run = as_activity(run)
    found = detect_recalls(run, start, stop)
    times, memories = found.time[found.memory >= 0], found.memory[found.memory >= 0]
    order = np.argsort(times)
    gaps = np.diff(times[order])  # recalls at one moment have no order
    return transitions_in(memories[order], (gaps > 0) & (gaps <= within), len(run.memories))


def transitions_in(memories: np.ndarray, is_near: np.ndarray, size: int) -> Transitions:
    """Those of a sequence of so many memories. ``is_near`` says which neighbours count."""
    pairs = (memories[:-1] * size + memories[1:])[is_near]
    counts = np.bincount(pairs, minlength=size * size).reshape(size, size)
    visits = np.bincount(memories[np.diff(memories, prepend=-1) != 0], minlength=size)
    stays = (np.bincount(memories, minlength=size) / max(1, len(memories))) ** 2
    shares = np.where(np.eye(size), stays, _shares_of_changes(visits))
    trials = counts.sum() - counts.trace() * (1 - np.eye(size, dtype=int))
    return Transitions(counts, np.where(counts, special.bdtrc(counts - 1, trials, shares), 1))


def _shares_of_changes(visits: np.ndarray) -> np.ndarray:
    """The share of each change of memory, if the next does not depend on the last.

    Each is then a product of two factors, which are fitted so that each memory has its visits.
    """
    if np.count_nonzero(visits) < 2:
        return np.zeros((len(visits), len(visits)))
    factors = visits / visits.sum()
    for _ in range(_ROUNDS_OF_FITTING):
        factors = np.sqrt(factors * visits / (factors.sum() - factors))
    products = np.outer(factors, factors) * (1 - np.eye(len(visits)))
    return products / products.sum()
