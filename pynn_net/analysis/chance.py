"""How many of a group's neurons fire in a window by chance, given what the other neurons do.

The group's *reference* is the other neurons of its populations. The model has three steps:

1. In each window, every neuron of the reference fires with some probability, its *level*. How often
   each level occurs is fitted to the counts in bins, as a mixture of binomials. Independent neurons
   have one level, and an oscillation or a burst of the whole network makes several.
2. The group fires at its own baseline, and rises with the level, at least as steeply.
3. Given the level, the group's neurons are independent, each with its own odds.

A count in the reference thus says which levels are likely, and so which counts in the group are.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from pynn_net.analysis.spike_trains import Activity
from pynn_net.analysis.streams import Firing
from pynn_net.store.stimuli import Intervals

# The reference has sections, by memory, so that one in which a recall is under way can be left out.
_SECTIONS = 8
_OWN, _IGNORED = _SECTIONS, _SECTIONS + 1
_STANDS_OUT_SD, _STANDS_OUT_FACTOR = 3.0, 2.0

_MOST_LEVELS = 400
_FITTING_ROUNDS = 150
_LOG_CHANCE_OF_A_RECALL = np.log(1e-3)  # a bin below it is no part of the baseline
_LOG_ODDS_OF_STAYING_BEHIND = np.log(10)
_MOST_NEURONS_WITH_OWN_ODDS = 500  # among more, their differences hardly change a sum


class Counts(NamedTuple):
    """How many neurons fire in some windows, one in each entry of the arrays."""

    own: np.ndarray  # neurons of the group that fire
    others: np.ndarray  # neurons of the reference that do
    out_of: np.ndarray  # the size of the reference, less the sections that are left out


class Reference:
    """The neurons against which a group is measured, while the living stay the same."""

    def __init__(self, run: Activity, members: np.ndarray, living: np.ndarray) -> None:
        """Choose the reference of a group. ``members`` and ``living`` are masks of neurons."""
        self.members = np.flatnonzero(members)
        by_memory = run.memories.argmax(axis=0) % (_SECTIONS - 1)
        sections = np.where(run.memories.any(axis=0), by_memory, _SECTIONS - 1)
        is_peer = peers(run, members, living)
        self._labels = np.where(members, _OWN, np.where(is_peer, sections, _IGNORED))
        self._sizes = np.bincount(sections[is_peer], minlength=_SECTIONS)
        self._present = np.flatnonzero(self._sizes)
        self._driven = [run.stimuli.driving(self._labels == each) for each in self._present]
        self.peers = np.flatnonzero(is_peer)

    def count(self, firing: Firing) -> Counts:
        """Count the firing neurons, less sections of the reference that are driven or stand out."""
        cells = firing.windows * (_IGNORED + 1) + self._labels[firing.neurons]
        table = np.bincount(cells, minlength=len(firing.ends) * (_IGNORED + 1))
        table = table.reshape(-1, _IGNORED + 1).T
        is_free = np.ones((len(self._present), len(firing.ends)), bool)
        for row, driven in zip(is_free, self._driven, strict=True):
            row &= ~firing.touches(driven)
        fired, sizes = table[self._present] * is_free, self._sizes[self._present, None] * is_free
        is_kept = ~_stands_out(fired, sizes) if len(fired) > 1 else is_free
        return Counts(table[_OWN], (fired * is_kept).sum(axis=0), (sizes * is_kept).sum(axis=0))


def peers(run: Activity, members: np.ndarray, living: np.ndarray) -> np.ndarray:
    """The other neurons of the members' populations or, if one has none, those of its role."""
    is_other, is_peer = living & ~members, np.zeros_like(members)
    for kind in np.unique(run.kinds[members]):
        is_kin = run.kinds == kind
        of_the_role = run.layout.is_excitatory == run.layout.is_excitatory[is_kin][0]
        is_peer |= is_other & (is_kin if (is_other & is_kin).any() else of_the_role)
    return is_peer


def _stands_out(fired: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Whether each section, as [section, window], has far more than its share of the firing."""
    all_fired, everyone = fired.sum(axis=0), np.maximum(sizes.sum(axis=0), 1)
    share = all_fired / everyone
    spread = np.sqrt(sizes * share * (1 - share) * (1 - sizes / everyone))
    return (fired - 1 - sizes * share > _STANDS_OUT_SD * spread) & (
        fired * (everyone - sizes) > _STANDS_OUT_FACTOR * (all_fired - fired) * sizes
    )


class Chance:
    """The model of one group, fitted to one stretch of time."""

    def __init__(self, reference: Reference, bins: Firing, driven: Intervals) -> None:
        """Fit the model to some bins, less those at the times when the group is ``driven``."""
        self._size, self._bin_counts = len(reference.members), reference.count(bins)
        is_free = ~bins.touches(driven)
        counts, times_seen, _ = _distinct(Counts(*(x[is_free] for x in self._bin_counts)))
        self._levels = _levels(len(reference.peers))
        spikes = np.bincount(bins.neurons[is_free[bins.windows]], minlength=bins.size)
        self._odds = _Odds(spikes[reference.members])
        # Recalls are no part of chance, so the fit is made again without the bins that hold one:
        # of this group, which would raise its baseline, or of another, which is no common level.
        self._log_prior = _fit_mixture(counts, times_seen, self._levels)
        likely = self._log_posterior(counts)
        self._follow_the_levels(counts.own, likely, times_seen)
        common = times_seen * ~self._has_stayed_behind(counts.own, likely)
        self._log_prior = _fit_mixture(counts, common, self._levels)
        likely = self._log_posterior(counts)
        for _ in range(2):
            is_usual = self._log_rate(counts.own, likely) > _LOG_CHANCE_OF_A_RECALL
            self._follow_the_levels(counts.own, likely, common * is_usual)

    def log_rate(self, counts: Counts) -> np.ndarray:
        """For each window, the log of the chance events with such a count in one window's time."""
        distinct, _, places = _distinct(counts)
        return self._log_rate(distinct.own, self._log_posterior(distinct))[places]

    def log_rate_of_a_part(self, counts: Counts, sizes: np.ndarray) -> np.ndarray:
        """Like ``log_rate``, if ``counts.own`` is out of only so many of the group's neurons."""
        fired, size = counts.own[:, None], sizes[:, None]
        log_chances = _log_binomial(size, fired) + _log_likelihood(fired, size, self._shares)
        log_rates = _log_rate_of_reaching(fired, log_chances, size, self._shares)
        return _log_sum(self._log_posterior(counts) + log_rates)

    def surprise(self, fired: np.ndarray) -> np.ndarray:
        """Minus the log of the chance of each count at the mean level, to compare groups by."""
        mean_share = np.exp(self._log_prior) @ self._shares
        return -self._odds.log_chances(fired, np.array([mean_share]))[:, 0]

    def usual_range(self, deviations: float) -> np.ndarray:
        """For each bin, the expected count plus so many standard deviations."""
        distinct, _, places = _distinct(self._bin_counts._replace(own=0 * self._bin_counts.own))
        likely, means = np.exp(self._log_posterior(distinct)), self._size * self._shares
        mean = likely @ means
        variance = likely @ (means * (1 - self._shares) + means**2) - mean**2
        return (mean + deviations * np.sqrt(np.maximum(variance, 0)))[places]

    def _log_posterior(self, counts: Counts) -> np.ndarray:
        """How likely each level is, as [window, level]. The methods below call it ``likely``."""
        distinct, _, places = _distinct(counts._replace(own=0 * counts.own))
        fits = _log_likelihood(distinct.others[:, None], distinct.out_of[:, None], self._levels)
        return special.log_softmax(fits + self._log_prior, axis=1)[places]

    def _log_rate(self, fired: np.ndarray, likely: np.ndarray) -> np.ndarray:
        values, places = np.unique(fired, return_inverse=True)
        log_chances = self._odds.log_chances(values, self._shares)
        log_rates = _log_rate_of_reaching(values[:, None], log_chances, self._size, self._shares)
        return _log_sum(likely + log_rates[places])

    def _has_stayed_behind(self, fired: np.ndarray, likely: np.ndarray) -> np.ndarray:
        """Whether the group's baseline fits its count far better than a rise with the others."""
        log_chances = self._odds.log_chances(fired, self._shares)
        return log_chances[:, 0] - _log_sum(likely + log_chances) > _LOG_ODDS_OF_STAYING_BEHIND

    def _follow_the_levels(
        self, fired: np.ndarray, likely: np.ndarray, weights: np.ndarray
    ) -> None:
        """Fit the share of the group that fires at each level, to bins with these weights."""
        posterior = np.exp(likely)
        level = posterior @ self._levels
        quiet = weights * (level <= weights @ level / max(weights.sum(), 1) + 1e-12)
        # Two spikes are added, since a group that was not seen to fire still may.
        baseline = (quiet @ fired + 2) / (quiet.sum() * self._size + 4)
        rises = np.maximum(self._levels - quiet @ level / max(quiet.sum(), 1), 0)
        rises -= quiet @ posterior @ rises / max(quiet.sum(), 1)  # which the baseline holds
        rise, noise = posterior @ rises, baseline / self._size
        # Least squares, drawn towards a slope of 1 where the level hardly varies.
        together = weights @ (rise * (fired / self._size - baseline))
        slope = max((together + noise) / (weights @ rise**2 + noise), 1)
        self._shares = np.clip(baseline + slope * rises, baseline / 2, 1 - 0.5 / self._size)


def _log_rate_of_reaching(
    fired: np.ndarray, log_chances: np.ndarray, size: np.ndarray | int, shares: np.ndarray
) -> np.ndarray:
    """The log of the number of events that reach each count in one window's time.

    A sliding window reaches a high count k about (k - mean) P(k) times in its own length, in
    separate events (Alm, 1983). A count within a standard deviation is always reached.
    """
    excess = fired - size * shares
    is_high = excess > np.sqrt(size * shares * (1 - shares))
    return np.where(is_high, log_chances + np.log(np.where(is_high, excess, 1)), 0)


class _Odds:
    """Independent neurons whose odds of firing keep their ratios, as all rise or fall together."""

    _SHIFTS = np.linspace(-24, 12, 73)  # of the log odds

    def __init__(self, spikes: np.ndarray) -> None:
        """Take the odds from ``spikes``, the number of bins in which each neuron fires."""
        self._size = size = len(spikes)
        self._log_odds, self._log_ways = np.zeros(1), _log_binomial(size, np.arange(size + 1))
        if size <= _MOST_NEURONS_WITH_OWN_ODDS:
            self._log_odds = np.log((spikes + 2) / (spikes.mean() + 2))
            # For each k, the sum over all sets of k neurons of the product of their odds.
            self._log_ways = ways = np.r_[0, np.full(size, -np.inf)]
            for log_odds in self._log_odds:
                ways[1:] = np.logaddexp(ways[1:], ways[:-1] + log_odds)
        shares = special.expit(self._SHIFTS[:, None] + self._log_odds).mean(axis=1)
        self._logit_of_shifts = special.logit(shares)

    def log_chances(self, fired: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """The log chance of each count, as [count, share], if that share fires on average."""
        shifts = np.interp(special.logit(shares), self._logit_of_shifts, self._SHIFTS)
        log_total = self._size * np.logaddexp(0, shifts[:, None] + self._log_odds).mean(axis=1)
        return self._log_ways[fired, None] + fired[:, None] * shifts - log_total


def _distinct(counts: Counts) -> tuple[Counts, np.ndarray, np.ndarray]:
    """The different rows, how often each occurs, and each window's place among them."""
    keys = np.ravel_multi_index(counts, [each.max(initial=0) + 1 for each in counts])
    _, firsts, places, times_seen = np.unique(keys, True, True, True)
    return Counts(*(each[firsts] for each in counts)), times_seen, places


def _levels(size: int) -> np.ndarray:
    """Probabilities of firing, closer together than a count among so many neurons can tell."""
    count = min(1 + round(10 * size**0.5), _MOST_LEVELS)
    return np.sin((np.arange(count) + 0.5) / count * np.pi / 2) ** 2


def _fit_mixture(counts: Counts, times_seen: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The log of the share of the time at each level, by expectation-maximisation.

    One more bin is spread over all levels, so that a burst that no bin has shown is still possible.
    """
    counts, _, places = _distinct(counts._replace(own=0 * counts.own))
    weights = np.bincount(places, times_seen, len(counts.own)) * (counts.out_of > 0)
    fits = _log_likelihood(counts.others[:, None], counts.out_of[:, None], levels)
    fits, shares = special.softmax(fits, axis=1), np.full(len(levels), 1 / len(levels))
    for _ in range(_FITTING_ROUNDS):
        shares = shares * ((weights / (fits @ shares)) @ fits) + 1e-9
    return np.log((shares + 1 / len(levels)) / (shares.sum() + 1))


def _log_sum(logs: np.ndarray) -> np.ndarray:
    """The log of the sum of each row's exponentials; SciPy's takes far longer on small arrays."""
    largest = logs.max(axis=1)
    return largest + np.log(np.exp(logs - largest[:, None]).sum(axis=1))


def _log_likelihood(fired: np.ndarray, size: np.ndarray, chance: np.ndarray) -> np.ndarray:
    return fired * np.log(chance) + (size - fired) * np.log1p(-chance)


def _log_binomial(size: np.ndarray | int, chosen: np.ndarray) -> np.ndarray:
    return -np.log1p(size) - special.betaln(chosen + 1, size - chosen + 1)
