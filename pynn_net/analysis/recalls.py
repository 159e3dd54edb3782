"""Finds spontaneous recalls: moments at which enough of a memory's neurons fire together."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

import numpy as np

from pynn_net.analysis.bursts import find_bursts, needed_to_beat_chance
from pynn_net.analysis.spike_trains import Activity, as_activity
from pynn_net.analysis.streams import ratio, shuffled, stretches, window
from pynn_net.errors import PynnNetError

HUBS_ALONE = -1


@dataclass(frozen=True)
class Recalls:
    """One entry of each array is one event, in order of time.

    Attributes:
        start: In ms: half a window before the middle spike of the event's first window.
        stop: In ms: half a window after that of its last.
        time: The middle spike of its fullest window, in ms.
        memory: The one recalled, or -1 for the hubs alone.
        share: Of the memory's neurons that count, those that fire in that window.
        hub_share: The same of the hubs; NaN in a network without hubs.
        overlaps: Whether another memory is recalled within half a window.
        per_minute: One number: the recalls of memories in a minute, without the hubs alone.
        chance_per_minute: The same in shuffled spikes.
        thresholds: For each memory, the share of its neurons that makes a recall; NaN if none does.
            If silences change it, it is that of the longest part of the window.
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
    thresholds: np.ndarray | None = None

    def counts(self, memories: int) -> np.ndarray:
        """How often each of so many memories is recalled."""
        return np.bincount(self.memory[self.memory >= 0], minlength=memories)


def detect_recalls(
    run: Any,
    start: float = 0,
    stop: float | None = None,
    width: float = 200,
    threshold: float | Literal["chance"] = 0.5,
    shuffles: int = 3,
    seed: int = 0,
) -> Recalls:
    """Find each recall, wherever it falls, with a sliding window.

    Hubs that reach the threshold while no memory does are an event of their own. Shares are of
    the neurons that are not silenced, so the search starts anew wherever those change.

    Args:
        run: A stored run, or :class:`SpikeTrains` with memories.
        start: In ms.
        stop: In ms.
        width: Of the window, in ms.
        threshold: The share of a memory's E neurons that must fire in it. Or ``"chance"``, which
            suits memories of any size: then all its neurons count, and the threshold is the lowest
            that independent neurons, and a random sample of the network, would reach at most a
            twentieth as often.
        shuffles: How many go into the chance level. Each rotates every neuron's spikes in time,
            which keeps its rate and its bursts, and takes away its timing relative to the others.
        seed: Of the shuffles.
    """
    run = as_activity(run)
    if not len(run.memories):
        raise PynnNetError("Recalls need memories. Give SpikeTrains(trains, memories=...).")
    if not (width > 0 and (threshold == "chance" or isinstance(threshold, Real))):
        raise PynnNetError('Recalls need a width above 0, and a share or "chance" as threshold.')
    start, stop = window(run, start, stop)
    pieces = list(run.silences.pieces(start, stop))
    found = [
        _recalls_among(run, begin, end, living, width, threshold, shuffles, seed)
        for begin, end, living in pieces
    ]
    return _in_a_row(found, np.array([end - begin for begin, end, _ in pieces]))


def _in_a_row(parts: list[Recalls], lengths: np.ndarray) -> Recalls:
    if len(parts) == 1:
        return parts[0]
    joined: dict[str, Any] = {"thresholds": parts[lengths.argmax()].thresholds}
    for name in ("start", "stop", "time", "memory", "share", "hub_share", "overlaps"):
        joined[name] = np.concatenate([getattr(part, name) for part in parts])
    for name in ("per_minute", "chance_per_minute"):
        joined[name] = float(np.average([getattr(part, name) for part in parts], weights=lengths))
    return Recalls(**joined)


def _recalls_among(
    run: Activity,
    start: float,
    stop: float,
    living: np.ndarray,
    width: float,
    threshold: float | Literal["chance"],
    shuffles: int,
    seed: int,
) -> Recalls:
    memories = run.memories & living
    hubs = (memories & run.layout.is_excitatory).sum(axis=0) > 1
    groups = np.vstack([memories & (run.layout.is_excitatory | (threshold == "chance")), hubs])
    sizes = groups.sum(axis=1)
    if threshold == "chance":
        needed = needed_to_beat_chance(stretches(run, start, stop), groups, width, living)
    else:
        needed = np.maximum(np.ceil(threshold * sizes - 1e-9), 1)

    *recalled, of_hubs = find_bursts(stretches(run, start, stop), groups, needed, width, hubs)
    by_chance = sum(
        len(bursts)
        for turn in range(shuffles)
        for spikes in [shuffled(run, start, stop, (seed, turn))]
        for bursts in find_bursts(spikes, groups[:-1], needed, width, np.zeros_like(hubs))
    )
    everyone = np.concatenate(recalled)
    alone = of_hubs[_near(of_hubs, everyone, width) == 0]
    overlaps = [_near(own, everyone, width / 2) > _near(own, own, width / 2) for own in recalled]
    events = np.concatenate([everyone, alone])
    memory = np.repeat([*range(len(recalled)), HUBS_ALONE], [*map(len, recalled), len(alone)])
    order = np.argsort(events["first"], kind="stable")
    events, memory = events[order], memory[order]
    minutes = (stop - start) / 60_000 if stop > start else np.nan
    return Recalls(
        start=np.maximum(events["first"] - width / 2, start),
        stop=np.minimum(events["last"] + width / 2, stop),
        time=events["time"],
        memory=memory,
        share=events["neurons"] / sizes[memory],
        hub_share=ratio(events["marked"], hubs.sum()),
        overlaps=np.concatenate([*overlaps, np.zeros(len(alone), bool)])[order],
        per_minute=len(everyone) / minutes,
        chance_per_minute=by_chance / (shuffles or np.nan) / minutes,
        thresholds=ratio(np.where(needed <= sizes, needed, np.nan), sizes)[:-1],
    )


def _near(bursts: np.ndarray, others: np.ndarray, reach: float) -> np.ndarray:
    """How many of the others come closer to each burst than that many ms."""
    begun = np.searchsorted(np.sort(others["first"]), bursts["last"] + reach, "left")
    return begun - np.searchsorted(np.sort(others["last"]), bursts["first"] - reach, "right")
