"""Works out the measures of the catalogue in ``schema/catalogue.py``, on a stored run."""

import functools
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pynn_net.analysis import activity, periods
from pynn_net.analysis.activity import BIN, Activations, activations
from pynn_net.analysis.coincidences import Answer, Evidence, evidence
from pynn_net.analysis.cues import COLUMNS, cue_rows
from pynn_net.analysis.members import THRESHOLD, Holding, life_spans
from pynn_net.analysis.modules import Modules, find_modules
from pynn_net.analysis.periods import Period, Unmeasurable
from pynn_net.analysis.recalls import Recalls, detect_recalls
from pynn_net.analysis.stability import living_memories, stability
from pynn_net.analysis.streams import binned, mean, median, ratio, whole_bins
from pynn_net.analysis.weights import means_from, weight_change_rate
from pynn_net.circuit import paper
from pynn_net.circuit.groups import summary_blocks
from pynn_net.equations.rule import window
from pynn_net.errors import PynnNetError, shown, wrong_kind
from pynn_net.experiment.checks.consistency import check_query
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.rests import named_period
from pynn_net.schema.catalogue import Need, Query
from pynn_net.schema.values import format_duration
from pynn_net.store.run import Run, needs_a_run

_PERIODS = {
    Need.REST: periods.resting,
    Need.TRAINING: periods.end_of_training,
    Need.CUES: periods.cued,
}
QueryOrClaim = TypeVar("QueryOrClaim", bound=Query)

_SHUFFLES = 3
_REST_IS_TOO_SHORT = "the rest is too short to say"


class Reading(NamedTuple):
    """The outcome of one measure on one run."""

    value: float
    why_not: str = ""  # a clause that says why the value is NaN
    is_lacking: bool = False  # the run does not have what the measure needs
    at_least: float | None = None  # what has been seen so far, if the run is too short to say


class _TooShort(Exception):
    def __init__(self, at_least: float, why: str = _REST_IS_TOO_SHORT) -> None:
        self.reading = Reading(np.nan, why, at_least=float(at_least))


@needs_a_run
def measure(run: Run, name: str) -> float:
    """Any measure of the catalogue in ``docs/analysis.md``, in the unit that it has there.

    Args:
        run: A stored run.
        name: As ``"stable"``, or with keys as ``"cv(memory=0, since=30s)"``.

    Returns:
        Its value, or NaN if the run lacks what it needs or is too short to say.
    """
    (query,) = queries_for(run.experiment, [name])
    return Ruler(run).read(query).value


def queries_for(experiment: Experiment, texts: Any) -> list[Query]:
    """Measures as a user has written them, refused if no run of the experiment can have them."""
    queries = []
    for text in texts:
        if not isinstance(text, str):
            raise wrong_kind("A measure", text, 'a name such as "stable"')
        queries.append(query := Query.parse(text))
        try:
            check_query(query, experiment)
        except ValueError as error:
            raise PynnNetError(f"The measure {shown(text)}: {error}") from None
    return queries


def with_times(query: QueryOrClaim, run: Run) -> QueryOrClaim:
    """A query about a named phase as one about its times. Raises ``Unmeasurable``."""
    if not query.phase:
        return query
    try:
        start, stop = named_period(run.manifest.phases, query.phase)
    except ValueError:
        raise Unmeasurable(f"there is no phase {shown(query.phase)}") from None
    since = start if query.entry.needs_spikes else None
    return query.model_copy(update={"phase": None, "since": since, "at": stop})


class Ruler:
    """Measures one run, and keeps what several measures have in common."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self._in_window = functools.cache(functools.partial(_Measures, run))

    def read(self, query: Query) -> Reading:
        try:
            query = with_times(query, self.run)
            value = self._in_window(query.at, query.since).value(query)
        except Unmeasurable as lack:
            return Reading(np.nan, str(lack), is_lacking=True)
        except _TooShort as short:
            return short.reading
        return Reading(value, query.entry.if_nan if np.isnan(value) else "")

    def describe(self, need: Need) -> str:
        """The time that measures with this need speak of, in words. Raises ``Unmeasurable``."""
        if need is Need.WEIGHTS:
            return format_duration(self.run.duration)
        return str(self._in_window(None, None).period(need))


class _Measures:
    """A method for each name in the catalogue, about the run up to ``at``, or to its end.

    Weights are those of that moment. Activity is that from ``since``, or else that of the last
    rest, training or cues.
    """

    def __init__(self, run: Run, at: float | None, since: float | None) -> None:
        self._run, self._until, self._since = run, run.duration if at is None else at, since
        self._recalls_by = functools.cache(self._detect_recalls)

    def value(self, query: Query) -> float:
        if self._until > self._run.duration:
            raise Unmeasurable(f"the run ends before {format_duration(self._until)}")
        if query.memory_problem:  # in a claim of a stored run
            raise Unmeasurable("the measure takes no memory")
        for need in query.entry.needs:
            self._check(need)
        self._query = query
        value = getattr(self, query.measure)()
        return int(value) if isinstance(value, int | np.integer) else float(value)

    def _check(self, need: Need) -> None:
        run = self._run
        if need in _PERIODS:
            if not run.manifest.has_spikes:
                raise Unmeasurable("no spikes were recorded")
            self.period(need)
        if need is Need.MEANS and run.block_means is None:
            raise Unmeasurable("record.block_means_every was not set")
        if need is Need.WEIGHTS and not run.manifest.has_weights:
            raise Unmeasurable("no weights were recorded")
        if need is Need.WEIGHTS and np.all(np.abs(run.snapshot_times - self._until) >= run.dt / 2):
            raise Unmeasurable(f"there is no snapshot at {format_duration(self._until)}")

    def period(self, need: Need) -> Period:
        if self._since is None:
            return _PERIODS[need](self._run, self._until)
        if self._since >= self._until:
            raise Unmeasurable(f"the run does not go past {format_duration(self._since)}")
        return Period(self._since, self._until)

    @functools.cached_property
    def _rest(self) -> Period:
        return self.period(Need.REST)

    @property
    def _snapshot(self) -> int:
        return self._run.snapshot_at(self._until)

    @property
    def _chosen(self) -> np.ndarray:
        """The numbers of the memories that the query is about."""
        memory = self._query.memory
        return np.arange(len(self._run.memories)) if memory is None else np.array([memory])

    @property
    def _neurons(self) -> np.ndarray:
        """A mask of the neurons that the query is about."""
        memory = self._query.memory
        return np.ones(len(self._run.kinds), bool) if memory is None else self._run.memories[memory]

    @functools.cached_property
    def _rates(self) -> activity.Rates:
        return activity.Rates(self._run, *self._rest)

    def _detect_recalls(self, threshold: Any, shuffles: int) -> Recalls:
        return detect_recalls(self._run, *self._rest, threshold=threshold, shuffles=shuffles)

    def _recalls(self, with_chance: bool = False) -> Recalls:
        threshold = self._query.threshold or "chance"
        return self._recalls_by(threshold, _SHUFFLES * (with_chance and threshold != "chance"))

    @functools.cached_property
    def _evidence(self) -> list[Evidence]:
        return evidence(self._run, *self._rest, self._recalls_by("chance", 0))

    @functools.cached_property
    def _order(self) -> np.ndarray:
        return activity.order_parameter(self._run, *self._rest)[1]

    @functools.cached_property
    def _cues(self) -> dict[str, np.ndarray]:
        table = np.array(cue_rows(self._run, *self.period(Need.CUES)), float)
        return dict(zip(COLUMNS, table.reshape(-1, len(COLUMNS)).T, strict=True))

    @functools.cached_property
    def _holding(self) -> Holding:
        return Holding(self._run, self._snapshot)

    @functools.cached_property
    def _modules(self) -> Modules:
        return find_modules(self._run, self._snapshot)

    @functools.cached_property
    def _life_spans(self) -> np.ndarray:
        return life_spans(self._run, self._snapshot)

    @functools.cached_property
    def _summary_means(self) -> dict[str, float]:
        """The mean weights of the summary's blocks, from one reading of the weights."""
        return means_from(self._run, summary_blocks(self._run.layout), self._snapshot, None)

    def _means(self, *blocks: str) -> list[float]:
        if self._query.memory is None and set(blocks) <= set(summary_blocks(self._run.layout)):
            return [self._summary_means[block] for block in blocks]
        return list(means_from(self._run, blocks, self._snapshot, self._query.memory).values())

    def weight(self) -> float:
        return self._means(str(self._query.of))[0]

    def contrast(self) -> float:
        within, between = self._means(f"{self._query.of} within", f"{self._query.of} between")
        return within - between

    def largest_weight(self) -> float:
        pieces = self._run.living_synapses(self._snapshot)
        sizes = [np.abs(synapses.weights).max(initial=0) for _, synapses in pieces]
        return max(sizes, default=np.nan)

    def window(self) -> float:
        circuit = self._run.experiment.circuit_at(self._until)
        projection = (circuit.projections | circuit.bundled.projections)[str(self._query.of)]
        assert projection.rule
        return float(
            window(projection.rule, projection.sign, np.array(self._query.lag), circuit.dt)
        )

    def modular_margin(self) -> float:
        """The least margin by which a block is above 0.9, if trained, or else below 0.1."""
        blocks = [f"{pre}->all {scope}" for pre in paper.NAMES for scope in ("within", "between")]
        margins = [
            value - 0.9 if block in paper.STRENGTHENED_BY_TRAINING else 0.1 - value
            for block, value in zip(blocks, self._means(*blocks), strict=True)
        ]
        return np.fmin.reduce(margins)

    def modularity(self) -> float:
        return self._modules.modularity

    def modules_found(self) -> float:
        return self._modules.labels.max() + 1

    def memories_held(self) -> float:
        return self._holding.held[self._chosen].sum()

    def drifted(self) -> float:
        return self._holding.changes["drifted"]

    def dropped_out(self) -> float:
        return self._holding.changes["dropped_out"]

    def merged(self) -> float:
        return self._holding.changes["merged"]

    def inhibitory_switched(self) -> float:
        """The share of inhibitory neurons that a foreign memory holds far more than any other."""
        run = self._run
        is_living = run.living_at_snapshot(self._snapshot)
        neurons = np.flatnonzero(~run.layout.is_excitatory & run.memories.any(axis=0) & is_living)
        strengths = np.nan_to_num(self._holding.bonds)[:, neurons]
        second, best = np.sort(np.vstack([strengths, np.zeros(len(neurons))]), axis=0)[-2:]
        is_own = run.memories[strengths.argmax(axis=0), neurons]
        return mean(1.0 * ((best - second >= THRESHOLD) & ~is_own))

    def memories_outlasting(self) -> float:
        return np.isinf(self._life_spans[-1, self._chosen]).sum()

    def memories_lost(self) -> float:
        return np.isfinite(self._life_spans[-1, self._chosen]).sum()

    def shortest_lifetime(self) -> float:
        formed, _, lost = self._life_spans[:, self._chosen]
        return min((lost - formed)[np.isfinite(lost)] / 1000, default=np.nan)

    def lifetime(self) -> float:
        formed, _, lost = self._life_spans[:, self._chosen]
        ages = (np.minimum(lost, self._until) - formed) / 1000
        if not np.isnan(age := ages.min()) and np.isinf(lost[ages == age]).all():
            raise _TooShort(age, "the youngest memory is still held")
        return age

    def change_rate_skew(self) -> float:
        times, change = weight_change_rate(self._run)
        change = change[(times >= self._rest[0]) & (times < self._rest[1])][:, 1 + self._chosen]
        change = change - mean(change)
        return mean(change**3) / (mean(change**2) or np.nan) ** 1.5

    def rest_from(self) -> float:
        return self._rest.start / 1000

    def rest_to(self) -> float:
        return self._rest.stop / 1000

    def rate(self) -> float:
        return self._rates.of(self._neurons)

    def rate_excitatory(self) -> float:
        return self._rates.of(self._neurons & self._run.layout.is_excitatory)

    def rate_inhibitory(self) -> float:
        return self._rates.of(self._neurons & ~self._run.layout.is_excitatory)

    def driven_rate(self) -> float:
        return activity.Rates(self._run, *self.period(Need.TRAINING)).of()

    def _memory_rates(self) -> np.ndarray:
        return np.array([self._rates.of(x) for x in self._run.memories[self._chosen]])

    def fastest_memory_rate(self) -> float:
        return np.fmax.reduce(self._memory_rates())

    def slowest_memory_rate(self) -> float:
        return np.fmin.reduce(self._memory_rates())

    def other_memories_rate(self) -> float:
        return self._rates.of(~self._run.memories[self._chosen].any(axis=0))

    def _rates_in_bins(self) -> np.ndarray:
        """The rates of the chosen memories in 50 ms bins, where they fire at all."""
        memories = self._run.memories[self._chosen]
        rates = activity.population_rates(self._run, memories, 50, *self._rest)[1]
        return rates[rates > 0]

    def commonest_rate(self) -> float:
        rates, counts = np.unique(self._rates_in_bins(), return_counts=True)
        return rates[counts.argmax()] if len(rates) else np.nan

    def highest_rate(self) -> float:
        return max(self._rates_in_bins(), default=np.nan)

    def cv(self) -> float:
        return median(activity.cv(self._run, *self._rest)[self._neurons])

    def order(self) -> float:
        return self._mean_order(0)

    def order_within(self) -> float:
        return self._mean_order(1 + self._chosen)

    def _mean_order(self, groups: int | np.ndarray) -> float:
        if np.isnan(order := mean(self._order[:, groups])):
            raise _TooShort(0, "most neurons fire less than twice, and so have no phase")
        return order

    def _is_chosen(self) -> np.ndarray:
        return np.isin(self._recalls().memory, self._chosen)

    @property
    def _living(self) -> np.ndarray:
        """The numbers of the chosen memories that are not silenced throughout."""
        return np.intersect1d(self._chosen, living_memories(self._run, *self._rest))

    def _recall_rates(self) -> np.ndarray:
        """The recalls per minute of each chosen memory that has any time for a recall."""
        recalls = self._recalls()
        rates = ratio(recalls.counts(len(recalls.minutes)), recalls.minutes)[self._living]
        return rates[~np.isnan(rates)]

    def recalls_per_minute(self) -> float:
        return rates.sum() if len(rates := self._recall_rates()) else np.nan

    def recalls_by_chance(self) -> float:
        return self._recalls(with_chance=True).chance_per_minute

    def recalls_above_chance(self) -> float:
        return self._recalls(with_chance=True).per_minute - self.recalls_by_chance()

    def _answers(self) -> list[Answer]:
        return [self._evidence[memory].recalled for memory in self._living]

    def recalled(self) -> float:
        if Answer.TOO_SHORT in (answers := self._answers()) and Answer.NO not in answers:
            raise _TooShort(0)
        return int(Answer.NO not in answers) if answers else np.nan

    def memories_recalled(self) -> float:
        if Answer.TOO_SHORT in (answers := self._answers()):
            raise _TooShort(answers.count(Answer.YES))
        return answers.count(Answer.YES)

    def _fewest_of(self, memory_of_events: np.ndarray) -> float:
        return min((np.sum(memory_of_events == x) for x in self._living), default=np.nan)

    def fewest_recalls(self) -> float:
        fewest = self._fewest_of(self._recalls().memory)
        is_default = self._query.threshold in (None, "chance")
        if fewest == 0 and is_default and Answer.NO not in self._answers():
            raise _TooShort(0)
        return fewest

    def recall_balance(self) -> float:
        return rates.min() / rates.max() if (rates := self._recall_rates()).any() else np.nan

    def recall_overlap(self) -> float:
        return mean(1.0 * self._recalls().overlaps[self._is_chosen()])

    def recalls_with_hubs(self) -> float:
        return np.sum(self._is_chosen() & (self._recalls().hub_share >= 0.5))

    def recalls_without_hubs(self) -> float:
        return np.sum(self._is_chosen() & (self._recalls().hub_share < 0.5))

    def recalls_of_hubs_alone(self) -> float:
        return int(np.count_nonzero(self._recalls().memory < 0))

    def lone_bins(self) -> float:
        """The share of the 150 ms bins with several firing neurons that one memory has alone."""
        members, lone = self._run.memories[self._chosen].T.astype(np.int32), [np.empty(0)]
        for counts in binned(self._run, 150, *self._rest):
            firing = counts.sign().sum(axis=1)
            lone.append(((counts.sign() @ members).max(axis=1) == firing)[firing > 1])
        return mean(np.concatenate(lone))

    def peak_spike_count(self) -> float:
        """Spikes per neuron in the busiest 200 ms."""
        rates = activity.population_rates(self._run, self._neurons[None], 200, *self._rest)[1]
        return np.fmax.reduce(rates, axis=None) * 0.2 if rates.size else np.nan

    @functools.cached_property
    def _activations(self) -> Activations:
        return activations(self._run, *self._rest)

    def _activation_lengths(self) -> np.ndarray:
        return self._activations.length[np.isin(self._activations.memory, self._chosen)]

    def activated_share(self) -> float:
        return self._activation_lengths().sum() / (whole_bins(BIN, *self._rest) * BIN or np.nan)

    def activation_length(self) -> float:
        return mean(self._activation_lengths())

    def fewest_activations(self) -> float:
        return self._fewest_of(self._activations.memory)

    def stable(self) -> float:
        if (answer := stability(self._run, self._holding, *self._rest)) is Answer.TOO_SHORT:
            raise _TooShort(0)
        return int(answer is Answer.YES)

    def _of_cues(self, name: str) -> np.ndarray:
        memory = self._query.memory
        return self._cues[name][(memory is None) | (self._cues["memory"] == memory)]

    def completion(self) -> float:
        return mean(self._of_cues("completion"))

    def completion_by_chance(self) -> float:
        return mean(self._of_cues("chance"))

    def completion_above_chance(self) -> float:
        return mean(self._of_cues("completion") - self._of_cues("chance"))

    def intrusion(self) -> float:
        return mean(self._of_cues("intrusion"))

    def latency(self) -> float:
        return median(self._of_cues("latency"))
