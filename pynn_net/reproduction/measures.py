"""The numbers that claims are made about, one method for each name in an experiment file."""

import functools

import numpy as np

from pynn_net import analysis
from pynn_net.analysis.activations import BIN, Activations, activations
from pynn_net.analysis.activity import Rates
from pynn_net.analysis.lifetimes import life_spans
from pynn_net.analysis.members import THRESHOLD, bonds, changes
from pynn_net.analysis.streams import binned, mean, median, whole_bins
from pynn_net.analysis.summary import cue_columns
from pynn_net.analysis.weights import means_from
from pynn_net.circuit import paper
from pynn_net.description.claims import NEED_A_SNAPSHOT, NEED_NO_SPIKES, Claim
from pynn_net.equations.pairing import window
from pynn_net.reproduction.stability import is_stable, living_memories
from pynn_net.store.reader import Run

_DRIVEN_SPAN = 10_000


class Measures:
    """Weights are those at ``at``, or at the end.

    Activity is that from ``since`` until then, or else that of the last rest before it.
    """

    def __init__(self, run: Run, at: float | None, since: float | None = None) -> None:
        self._run, self._until, self._since = run, run.duration if at is None else at, since
        self.rest = self._last("rest")
        self._recalls_by = functools.cache(functools.partial(analysis.detect_recalls, run))

    def value(self, claim: Claim) -> float | None:
        """None if the run lacks the time or the record for it; NaN if there is none to be had."""
        run, name = self._run, claim.measure
        has_snapshot = np.any(np.abs(run.snapshot_times - self._until) < run.dt / 2)
        if (
            self._until > run.duration
            or (self._since is not None and self._since >= self._until)
            or claim.memory_problem
            or (name not in NEED_NO_SPIKES and not run.manifest.has_spikes)
            or (name in NEED_A_SNAPSHOT and not (has_snapshot and run.manifest.has_weights))
            or (name == "change_rate_skew" and run.block_means is None)
        ):
            return None
        self._claim = claim
        value = getattr(self, name)()
        return None if value is None else float(value)

    def _last(self, kind: str) -> tuple[float, float]:
        if self._since is not None:
            return self._since, self._until
        spans = [(x.start, min(x.stop, self._until)) for x in self._run.phases if x.kind == kind]
        return max((span for span in spans if span[0] < span[1]), default=(0.0, 0.0))

    @property
    def _snapshot(self) -> int:
        return self._run.snapshot_at(self._until)

    @property
    def _chosen(self) -> np.ndarray:
        """The numbers of the claim's memories."""
        memory = self._claim.memory
        return np.arange(len(self._run.memories)) if memory is None else np.array([memory])

    @property
    def _neurons(self) -> np.ndarray:
        """A mask of those that the claim is about."""
        memory = self._claim.memory
        return np.ones(len(self._run.kinds), bool) if memory is None else self._run.memories[memory]

    @functools.cached_property
    def _rates(self) -> Rates:
        return Rates(self._run, *self.rest)

    @property
    def _recalls(self) -> analysis.Recalls:
        shuffles = 3 * (self._claim.measure == "recalls_above_chance")
        threshold = self._claim.threshold or 0.5
        return self._recalls_by(*self.rest, threshold=threshold, shuffles=shuffles)

    @functools.cached_property
    def _order(self) -> np.ndarray:
        return analysis.order_parameter(self._run, *self.rest)[1]

    @functools.cached_property
    def _cues(self) -> dict[str, np.ndarray]:
        return cue_columns(self._run)

    @functools.cached_property
    def _members(self) -> dict[str, int]:
        return changes(self._run, self._snapshot)

    def _means(self, *blocks: str) -> list[float]:
        return list(means_from(self._run, blocks, self._snapshot, self._claim.memory).values())

    def weight(self) -> float:
        return self._means(str(self._claim.of))[0]

    def contrast(self) -> float:
        within, between = self._means(f"{self._claim.of} within", f"{self._claim.of} between")
        return within - between

    def largest_weight(self) -> float:
        pieces = self._run.living_synapses(self._snapshot)
        sizes = [np.abs(synapses.weights).max(initial=0) for _, synapses in pieces]
        return max(sizes, default=np.nan)

    def window(self) -> float:
        circuit = self._run.experiment.circuit_at(self._until)
        projection = circuit.projections[str(self._claim.of)]
        assert projection.rule
        return float(
            window(projection.rule, projection.sign, np.array(self._claim.lag), circuit.dt)
        )

    def modular_margin(self) -> float:
        """By how much the worst block clears 0.9, if training strengthens it, or else 0.1."""
        blocks = [f"{pre}->all {scope}" for pre in paper.NAMES for scope in ("within", "between")]
        margins = [
            value - 0.9 if block in paper.STRENGTHENED_BY_TRAINING else 0.1 - value
            for block, value in zip(blocks, self._means(*blocks), strict=True)
        ]
        return np.fmin.reduce(margins)

    def modularity(self) -> float:
        return analysis.find_modules(self._run, self._snapshot).modularity

    def modules_found(self) -> float:
        modules = analysis.find_modules(self._run, self._snapshot)
        # Louvain splits random weights too; 0.3 is the usual mark of real structure.
        return modules.labels.max() + 1 if modules.modularity > 0.3 else 0

    def drifted(self) -> float:
        return self._members["drifted"]

    def dropped_out(self) -> float:
        return self._members["dropped_out"]

    def merged(self) -> float:
        return self._members["merged"]

    def inhibitory_switched(self) -> float:
        """The share of them that one memory, not their own, holds far more than any other does."""
        run = self._run
        is_living = run.living_at_snapshot(self._snapshot)
        neurons = np.flatnonzero(~run.layout.is_excitatory & run.memories.any(axis=0) & is_living)
        strengths = np.nan_to_num(bonds(run, self._snapshot))[:, neurons]
        second, best = np.sort(np.vstack([strengths, np.zeros(len(neurons))]), axis=0)[-2:]
        is_own = run.memories[strengths.argmax(axis=0), neurons]
        return mean(1.0 * ((best - second >= THRESHOLD) & ~is_own))

    def lifetime(self) -> float | None:
        """The shortest, in s. If that memory still lives, its age so far, if that settles it."""
        formed, _, lost = life_spans(self._run, self._snapshot)[:, self._chosen]
        ages, claim = (np.minimum(lost, self._until) - formed) / 1000, self._claim
        age = ages.min()
        if np.isnan(age) or np.isfinite(lost[ages == age]).any():
            return age
        is_settled = age > claim.max if claim.max is not None else age >= (claim.min or 0)
        return age if is_settled else None

    def change_rate_skew(self) -> float:
        times, change = analysis.weight_change_rate(self._run)
        change = change[(times >= self.rest[0]) & (times < self.rest[1])][:, 1 + self._chosen]
        change = change - mean(change)
        return mean(change**3) / (mean(change**2) or np.nan) ** 1.5

    def rate(self) -> float:
        return self._rates.of(self._neurons)

    def rate_excitatory(self) -> float:
        return self._rates.of(self._neurons & self._run.layout.is_excitatory)

    def rate_inhibitory(self) -> float:
        return self._rates.of(self._neurons & ~self._run.layout.is_excitatory)

    def driven_rate(self) -> float:
        start, stop = self._last("training")
        if self._since is None:
            start = max(start, stop - _DRIVEN_SPAN)
        return Rates(self._run, start, stop).of()

    def _memory_rates(self) -> np.ndarray:
        return np.array([self._rates.of(x) for x in self._run.memories[self._chosen]])

    def fastest_memory_rate(self) -> float:
        return np.fmax.reduce(self._memory_rates())

    def slowest_memory_rate(self) -> float:
        return np.fmin.reduce(self._memory_rates())

    def other_memories_rate(self) -> float:
        return self._rates.of(~self._run.memories[self._chosen].any(axis=0))

    def _rates_in_bins(self) -> np.ndarray:
        """Of all chosen memories, in the bins in which they fire at all."""
        memories = self._run.memories[self._chosen]
        rates = analysis.population_rates(self._run, memories, 50, *self.rest)[1]
        return rates[rates > 0]

    def commonest_rate(self) -> float:
        rates, counts = np.unique(self._rates_in_bins(), return_counts=True)
        return rates[counts.argmax()] if len(rates) else np.nan

    def highest_rate(self) -> float:
        return max(self._rates_in_bins(), default=np.nan)

    def cv(self) -> float:
        return median(analysis.cv(self._run, *self.rest)[self._neurons])

    def order(self) -> float:
        return mean(self._order[:, 0])

    def order_within(self) -> float:
        return mean(self._order[:, 1 + self._chosen])

    def _count(self, is_counted: np.ndarray) -> float:
        return float(is_counted.sum()) if self.rest[1] > self.rest[0] else np.nan

    def _is_chosen(self) -> np.ndarray:
        return np.isin(self._recalls.memory, self._chosen)

    def recalls_per_minute(self) -> float:
        return self._count(self._is_chosen()) * 60_000 / (self.rest[1] - self.rest[0] or np.nan)

    def recalls_above_chance(self) -> float:
        return self._recalls.per_minute - self._recalls.chance_per_minute

    def _fewest_of(self, memory_of_events: np.ndarray) -> float:
        memories = np.intersect1d(self._chosen, living_memories(self._run, *self.rest))
        return min((self._count(memory_of_events == x) for x in memories), default=np.nan)

    def fewest_recalls(self) -> float:
        return self._fewest_of(self._recalls.memory)

    def recall_balance(self) -> float:
        counts = self._recalls.counts(len(self._run.memories))
        counts = counts[living_memories(self._run, *self.rest)]
        return counts.min() / counts.max() if counts.any() else np.nan

    def recall_overlap(self) -> float:
        return mean(1.0 * self._recalls.overlaps[self._is_chosen()])

    def recalls_with_hubs(self) -> float:
        return self._count(self._is_chosen() & (self._recalls.hub_share >= 0.5))

    def recalls_without_hubs(self) -> float:
        return self._count(self._is_chosen() & (self._recalls.hub_share < 0.5))

    def recalls_of_hubs_alone(self) -> float:
        return self._count(self._recalls.memory < 0)

    def lone_bins(self) -> float:
        """Of the 150 ms bins in which several neurons fire, the share that one memory has alone."""
        members, lone = self._run.memories[self._chosen].T.astype(np.int32), [np.empty(0)]
        for counts in binned(self._run, 150, *self.rest):
            firing = counts.sign().sum(axis=1)
            lone.append(((counts.sign() @ members).max(axis=1) == firing)[firing > 1])
        return mean(np.concatenate(lone))

    def peak_spike_count(self) -> float:
        """Spikes per neuron in the busiest 200 ms."""
        rates = analysis.population_rates(self._run, self._neurons[None], 200, *self.rest)[1]
        return np.fmax.reduce(rates, axis=None) * 0.2 if rates.size else np.nan

    @functools.cached_property
    def _activations(self) -> Activations:
        return activations(self._run, *self.rest)

    def _activation_lengths(self) -> np.ndarray:
        return self._activations.length[np.isin(self._activations.memory, self._chosen)]

    def activated_share(self) -> float:
        return self._activation_lengths().sum() / (whole_bins(BIN, *self.rest) * BIN or np.nan)

    def activation_length(self) -> float:
        return mean(self._activation_lengths())

    def fewest_activations(self) -> float:
        return self._fewest_of(self._activations.memory)

    def stable(self) -> float:
        return is_stable(self._run, self._snapshot, *self.rest)

    def _of_cues(self, name: str) -> np.ndarray:
        is_wanted = (self._claim.memory is None) | (self._cues["memory"] == self._claim.memory)
        is_in_time = (self._cues["time"] >= (self._since or 0)) & (self._cues["time"] < self._until)
        return self._cues[name][is_wanted & is_in_time]

    def completion(self) -> float:
        return mean(self._of_cues("completion"))

    def completion_above_chance(self) -> float:
        return mean(self._of_cues("completion") - self._of_cues("chance"))

    def intrusion(self) -> float:
        return mean(self._of_cues("intrusion"))

    def latency(self) -> float:
        return median(self._of_cues("latency"))
