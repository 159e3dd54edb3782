"""The numbers that claims are made about, one method for each name in an experiment file."""

import functools

import numpy as np

from pynn_net import analysis
from pynn_net.analysis.members import changes
from pynn_net.analysis.streams import mean, median
from pynn_net.analysis.summary import cue_columns
from pynn_net.description.claims import Claim
from pynn_net.description.weights import STRENGTHENED_BY_TRAINING
from pynn_net.kinds import E
from pynn_net.store.reader import Run

STABILITY_CRITERION = (
    "Over the second half of the rest, the median CV is at least 0.5, no memory fires above "
    "5 Hz, and every memory is recalled more often on its own than together with another."
)
_ABOUT_WEIGHTS = (
    "weight",
    "modular_margin",
    "modularity",
    "modules_found",
    "drifted",
    "dropped_out",
    "merged",
)


class Measures:
    """Weights are those of the last snapshot, and activity that of the last rest, up to ``at``."""

    def __init__(self, run: Run, at: float | None) -> None:
        self._run, self._snapshot = run, run.snapshot_at(at)
        start, stop = analysis.last_rest(run)
        self._rest = start, stop if at is None else max(start, min(stop, at))
        self._until = np.inf if at is None else at
        self._memory: int | None = None
        self._block = ""

    def value(self, claim: Claim) -> float:
        """NaN if the run has nothing to measure."""
        if not self._run.manifest.has_spikes and claim.measure not in _ABOUT_WEIGHTS:
            return np.nan
        self._memory, self._block = claim.memory, claim.of or ""
        return float(getattr(self, claim.measure)())

    @functools.cached_property
    def _rates(self) -> np.ndarray:
        return analysis.neuron_rates(self._run, *self._rest)

    @functools.cached_property
    def _recalls(self) -> analysis.Recalls:
        return analysis.detect_recalls(self._run, *self._rest)

    @functools.cached_property
    def _order(self) -> np.ndarray:
        return analysis.order_parameter(self._run, *self._rest)[1]

    @functools.cached_property
    def _cues(self) -> dict[str, np.ndarray]:
        return cue_columns(self._run)

    @functools.cached_property
    def _members(self) -> dict[str, int]:
        return changes(self._run, self._snapshot)

    def _memory_rates(self, rates: np.ndarray) -> np.ndarray:
        return np.array([mean(rates[members]) for members in self._run.memories])

    def _recalls_where(self, chosen: np.ndarray) -> float:
        return float(chosen.sum()) if self._rest[1] > self._rest[0] else np.nan

    def _chosen(self) -> slice:
        return slice(None) if self._memory is None else slice(self._memory, self._memory + 1)

    def weight(self) -> float:
        return analysis.block_means(self._run, [self._block], self._snapshot)[self._block]

    def modular_margin(self) -> float:
        """By how much the worst block clears 0.9, if training strengthens it, or else 0.1."""
        margins = [
            value - 0.9 if block in STRENGTHENED_BY_TRAINING else 0.1 - value
            for block, value in analysis.block_means(self._run, snapshot=self._snapshot).items()
        ]
        return np.fmin.reduce(margins)

    def modularity(self) -> float:
        return analysis.find_modules(self._run, self._snapshot).modularity

    def modules_found(self) -> float:
        modules = analysis.find_modules(self._run, self._snapshot)
        # Louvain splits random weights too; 0.3 is the usual mark of real structure.
        return modules.labels.max() + 1 if modules.modularity > 0.3 else 0

    def rate(self) -> float:
        return mean(self._rates)

    def rate_excitatory(self) -> float:
        return mean(self._rates[self._run.kinds == E])

    def rate_inhibitory(self) -> float:
        return mean(self._rates[self._run.kinds != E])

    def driven_rate(self) -> float:
        return analysis.driven_rate(self._run)

    def fastest_memory_rate(self) -> float:
        return self._memory_rates(self._rates)[self._chosen()].max()

    def slowest_memory_rate(self) -> float:
        return self._memory_rates(self._rates)[self._chosen()].min()

    def other_memories_rate(self) -> float:
        return mean(self._rates[~self._run.memories[self._chosen()].any(axis=0)])

    def cv(self) -> float:
        return median(analysis.cv(self._run, *self._rest))

    def order(self) -> float:
        return mean(self._order[:, 0])

    def order_within(self) -> float:
        return mean(self._order[:, 1:][:, self._chosen()])

    def change_rate_skew(self) -> float:
        if self._run.block_means is None:
            return np.nan
        times, change = analysis.weight_change_rate(self._run)
        change = change[(times >= self._rest[0]) & (times < self._rest[1]), 1:]
        change = change - mean(change)
        return mean(change**3) / (mean(change**2) or np.nan) ** 1.5

    def recalls_per_minute(self) -> float:
        return self._recalls.per_minute

    def recalls_above_chance(self) -> float:
        return self._recalls.per_minute - self._recalls.chance_per_minute

    def fewest_recalls(self) -> float:
        return self._recalls.counts(len(self._run.memories))[self._chosen()].min()

    def recall_overlap(self) -> float:
        wanted = np.arange(len(self._run.memories))[self._chosen()]
        return mean(self._recalls.overlaps[np.isin(self._recalls.memory, wanted)].astype(float))

    def recalls_with_hubs(self) -> float:
        return self._recalls_where((self._recalls.memory >= 0) & (self._recalls.hub_share >= 0.5))

    def recalls_without_hubs(self) -> float:
        return self._recalls_where((self._recalls.memory >= 0) & (self._recalls.hub_share < 0.5))

    def recalls_of_hubs_alone(self) -> float:
        return self._recalls_where(self._recalls.memory < 0)

    def lone_bins(self) -> float:
        """Of the 150 ms bins with a spike, the share in which one memory fires them all."""
        shares = analysis.normalised_spike_count(self._run, 150, *self._rest)[1].max(axis=1)
        return mean(np.floor(shares))

    def peak_spike_count(self) -> float:
        """Spikes per neuron in the busiest 200 ms."""
        everyone = np.ones((1, len(self._run.kinds)), bool)
        rates = analysis.population_rates(self._run, everyone, 200, *self._rest)[1]
        return rates.max() * 0.2 if rates.size else np.nan

    def _of_cues(self, name: str) -> np.ndarray:
        is_wanted = (self._memory is None) | (self._cues["memory"] == self._memory)
        return self._cues[name][is_wanted & (self._cues["time"] < self._until)]

    def completion(self) -> float:
        return mean(self._of_cues("completion"))

    def completion_above_chance(self) -> float:
        return mean(self._of_cues("completion") - self._of_cues("chance"))

    def intrusion(self) -> float:
        return mean(self._of_cues("intrusion"))

    def latency(self) -> float:
        return median(self._of_cues("latency"))

    def drifted(self) -> float:
        return self._members["drifted"]

    def dropped_out(self) -> float:
        return self._members["dropped_out"]

    def merged(self) -> float:
        return self._members["merged"]

    def stable(self) -> float:
        """1 if ``STABILITY_CRITERION`` is met, else 0."""
        run, late = self._run, (sum(self._rest) / 2, self._rest[1])
        recalls = analysis.detect_recalls(run, *late, shuffles=0)
        of_memory = recalls.memory >= 0
        votes = np.where(recalls.overlaps[of_memory], -1, 1)
        return bool(
            median(analysis.cv(run, *late)) >= 0.5
            and self._memory_rates(analysis.neuron_rates(run, *late)).max() <= 5
            and np.bincount(recalls.memory[of_memory], votes, len(run.memories)).min() > 0
        )
