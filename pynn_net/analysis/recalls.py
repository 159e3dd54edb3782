"""Finds spontaneous recalls: moments at which enough of a memory's neurons fire together."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np

from pynn_net.analysis.bursts import BurstFinder, joined
from pynn_net.analysis.spike_trains import Activity, as_activity
from pynn_net.analysis.standing_out import Search, above_chance
from pynn_net.analysis.streams import Stretch, ratio, rotated, stretches, window
from pynn_net.errors import PynnNetError, shown
from pynn_net.store.stimuli import Intervals

HUBS_ALONE = -1
WIDTH = 200.0  # ms
_MS_PER_MINUTE = 60_000


@dataclass(frozen=True)
class Recalls:
    """The recalls in a span of time, one in each entry of the arrays, in order of time.

    Attributes:
        start: In ms: half a window before the middle spike of the event's first window.
        stop: In ms: half a window after that of its last.
        time: The middle spike of its fullest window, in ms.
        memory: The one recalled, or -1 for the hubs alone.
        share: Of the memory's neurons that count, those that fire in that window.
        hub_share: The same of the hubs; NaN in a network without hubs.
        overlaps: Whether another memory is recalled within half a window.
        per_minute: One number: each memory's recalls over its ``minutes``, summed over the
            memories. NaN if none has any time.
        chance_per_minute: How many of those are expected by chance.
        thresholds: For each memory, the share of its neurons that makes a recall. By default that
            depends on the moment, and this is the share in its smallest recall, or NaN.
        minutes: For each memory, the time in which it could be recalled: it is not driven, and
            not all of its neurons are silenced.
    """

    start: np.ndarray
    stop: np.ndarray
    time: np.ndarray
    memory: np.ndarray
    share: np.ndarray
    hub_share: np.ndarray
    overlaps: np.ndarray
    per_minute: float
    chance_per_minute: float
    thresholds: np.ndarray
    minutes: np.ndarray

    def counts(self, memories: int) -> np.ndarray:
        """How often each of so many memories is recalled."""
        return np.bincount(self.memory[self.memory >= 0], minlength=memories)


class _SteadySpan(NamedTuple):
    """A part of the span in which the same neurons live."""

    start: float
    stop: float
    living: np.ndarray
    groups: np.ndarray  # masks of the neurons that count: of each memory, and then of the hubs
    hubs: np.ndarray


def detect_recalls(
    run: Any,
    start: float = 0,
    stop: float | None = None,
    width: float = WIDTH,
    threshold: float | Literal["chance"] = "chance",
    shuffles: int = 3,
    seed: int = 0,
) -> Recalls:
    """Find each moment at which more of a memory's neurons fire than chance explains.

    For example, 22 of a memory's 40 neurons within 200 ms are a recall if about 4 usually fire.

    Chance allows for each neuron's rate, and for what the rest of the network does at that moment,
    so an oscillation or a burst of the whole network is no recall. A memory has no recalls while a
    stimulus drives any of its neurons, or in the 200 ms after. Hubs that fire together while no
    memory is recalled are an event of their own. Silenced neurons do not count.

    Args:
        run: A stored run, or :class:`SpikeTrains` with memories.
        start: In ms.
        stop: In ms.
        width: Of the window that slides over the spikes, in ms.
        threshold: A share makes it a plain criterion instead: so many of a memory's E neurons
            must fire in the window. That for the paper's counts is 0.5.
        shuffles: With a share as threshold, so many shuffles give the chance level. Each rotates
            every neuron's spikes in time, which keeps its rate and takes away all synchrony.
        seed: Of the shuffles.
    """
    run = as_activity(run)
    if not len(run.memories):
        raise PynnNetError("Recalls need memories. Give SpikeTrains(trains, memories=...).")
    if not (isinstance(width, Real) and 0 < width < np.inf):
        raise PynnNetError(f"width: give a time above 0, in ms, not {shown(width)}.")
    if threshold != "chance" and not (isinstance(threshold, Real) and 0 < threshold <= 1):
        raise PynnNetError(
            f'threshold: give a share above 0 and up to 1, or "chance", not {shown(threshold)}.'
        )
    start, stop = window(run, start, stop)
    parts = [
        _part(run, *piece, only_excitatory=threshold != "chance")
        for piece in run.silences.pieces(start, max(start, stop))
    ]
    driven = [run.stimuli.driving(each) for each in (*run.memories, _hubs(run))]
    free_time = np.zeros(len(driven))
    for part in parts:
        outside = [each.time_outside(part.start, part.stop) for each in driven]
        free_time += np.round(outside, 6) * part.groups.any(axis=1)
    minutes = free_time[:-1] / _MS_PER_MINUTE

    if threshold == "chance":
        bursts, false = _above_chance(run, parts, driven, width, free_time)
        by_chance = _per_minute(false[:-1], minutes)
    else:
        needed = [_needed(each, threshold) for each in parts]
        bursts = [
            _reaching(count, stretches(run, part.start, part.stop), part, driven, width)
            for part, count in zip(parts, needed, strict=True)
        ]
        by_chance = _rate_in_shuffles(run, parts, needed, width, shuffles, seed)

    columns = [_events(part, own, width) for part, own in zip(parts, bursts, strict=True)]
    events = {name: np.concatenate([each[name] for each in columns]) for name in columns[0]}
    is_recall, thresholds = events["memory"] != HUBS_ALONE, np.full(len(minutes), np.nan)
    if threshold == "chance":
        np.fmin.at(thresholds, events["memory"][is_recall], events["share"][is_recall])
    else:
        longest = int(np.argmax([each.stop - each.start for each in parts]))
        thresholds = ratio(needed[longest], parts[longest].groups.sum(axis=1))[:-1]
    counts = np.bincount(events["memory"][is_recall], minlength=len(minutes))
    return Recalls(
        **events,
        per_minute=_per_minute(counts, minutes),
        chance_per_minute=by_chance,
        thresholds=thresholds,
        minutes=minutes,
    )


def _per_minute(counts: np.ndarray, minutes: np.ndarray) -> float:
    has_time = minutes > 0
    return float(np.sum(counts[has_time] / minutes[has_time])) if has_time.any() else np.nan


def _hubs(run: Activity) -> np.ndarray:
    return (run.memories & run.layout.is_excitatory).sum(axis=0) > 1


def _part(
    run: Activity, start: float, stop: float, living: np.ndarray, only_excitatory: bool
) -> _SteadySpan:
    hubs, is_excitatory = _hubs(run) & living, run.layout.is_excitatory
    if only_excitatory:
        groups = np.vstack([run.memories & living & is_excitatory, hubs])
    else:
        # Where most neurons are in several memories, they are the network and no group in it.
        are_few = 2 * hubs.sum() <= np.sum(run.memories.any(axis=0) & living & is_excitatory)
        groups = np.vstack([run.memories & living, hubs & are_few])
    return _SteadySpan(start, stop, living, groups, hubs)


def _above_chance(
    run: Activity,
    parts: list[_SteadySpan],
    driven: list[Intervals],
    width: float,
    free_time: np.ndarray,
) -> tuple[list[list[np.ndarray]], np.ndarray]:
    """The bursts by part and group, and how many of each group's are expected to be false."""
    bursts = [
        Search(run, x.groups, x.living, driven, width).candidates(x.start, x.stop, x.hubs)
        for x in parts
    ]
    false = np.zeros(len(driven))
    for group, time in enumerate(free_time):
        log_rates = np.concatenate([each[group]["log_rate"] for each in bursts])
        bar, false[group] = above_chance(log_rates, time / width, len(run.memories))
        for each in bursts:
            each[group] = each[group][each[group]["log_rate"] <= bar]
    return bursts, false


def _needed(part: _SteadySpan, share: float) -> np.ndarray:
    return np.maximum(np.ceil(share * part.groups.sum(axis=1) - 1e-9), 1)


def _reaching(
    needed: np.ndarray,
    spikes: Iterable[Stretch],
    part: _SteadySpan,
    driven: Sequence[Intervals],
    width: float,
) -> list[np.ndarray]:
    """For each group, the bursts in which the needed number of its neurons fire."""
    finder = BurstFinder(part.groups, width, part.hubs, driven)
    found = [finder.bursts_in(each, lambda group, _: needed[group]) for each in spikes]
    return [joined([each[group] for each in found]) for group in range(len(needed))]


def _rate_in_shuffles(
    run: Activity,
    parts: list[_SteadySpan],
    needed: list[np.ndarray],
    width: float,
    shuffles: int,
    seed: int,
) -> float:
    """Recalls per minute. The time of all stimuli is cut out, lest their spikes be spread."""
    driven, size = run.stimuli.driving(run.memories.sum(axis=0) > 0), len(run.kinds)
    never = [Intervals(np.empty(0), np.empty(0))] * len(needed[0])
    counts, time = 0, 0.0
    for turn in range(shuffles):
        for part, count in zip(parts, needed, strict=True):
            rng = np.random.default_rng([seed, turn])
            free = (_without(driven, x, part.start) for x in stretches(run, part.start, part.stop))
            spikes = (rotated(each, size, rng) for each in free if each.stop > each.start)
            counts += sum(map(len, _reaching(count, spikes, part, never, width)[:-1]))
            time += round(float(driven.time_outside(part.start, part.stop)), 6)
    return counts * _MS_PER_MINUTE / (time or np.nan)


def _without(driven: Intervals, stretch: Stretch, origin: float) -> Stretch:
    """The stretch on a clock that starts at ``origin``, and stands still in the driven times."""
    is_free = ~driven.touch(stretch.times, stretch.times)
    start, stop = driven.time_outside(origin, np.array([stretch.start, stretch.stop]))
    times = driven.time_outside(origin, stretch.times[is_free])
    return Stretch(start, stop, times, stretch.neurons[is_free])


def _events(part: _SteadySpan, bursts: list[np.ndarray], width: float) -> dict[str, Any]:
    """The arrays of :class:`Recalls`, from the bursts of each memory and then of the hubs."""
    *recalled, of_hubs = bursts
    everyone = np.concatenate(recalled)
    alone = of_hubs[_near(of_hubs, everyone, width) == 0]
    neighbours = np.concatenate([_near(own, own, width / 2) for own in recalled])
    overlaps = _near(everyone, everyone, width / 2) > neighbours
    events = np.concatenate([everyone, alone])
    memory = np.repeat([*range(len(recalled)), HUBS_ALONE], [*map(len, recalled), len(alone)])
    order = np.argsort(events["first"], kind="stable")
    events, memory = events[order], memory[order]
    return {
        "start": np.maximum(events["first"] - width / 2, part.start),
        "stop": np.minimum(events["last"] + width / 2, part.stop),
        "time": events["time"],
        "memory": memory,
        "share": events["neurons"] / part.groups.sum(axis=1)[memory],
        "hub_share": ratio(events["marked"], part.hubs.sum()),
        "overlaps": np.concatenate([overlaps, np.zeros(len(alone), bool)])[order],
    }


def _near(bursts: np.ndarray, others: np.ndarray, reach: float) -> np.ndarray:
    """How many of the other bursts come within ``reach`` ms of each of these."""
    begun = np.searchsorted(np.sort(others["first"]), bursts["last"] + reach, "left")
    return begun - np.searchsorted(np.sort(others["last"]), bursts["first"] - reach, "right")
