"""Measures the detector of recalls on planted data and on untrained networks.

`python -m tools.recall_calibration` writes the table of docs/analysis.md, in some minutes. The
tests run some of its rows.
"""

import argparse
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import neo
import numpy as np

import pynn_net
from pynn_net import analysis

PAGE = Path(__file__).parents[1] / "docs/analysis.md"
WIDTH = 200.0  # ms, of the detector's window
_SPREAD = 40.0  # ms over which a planted recall or burst is spread
_SEEDS = range(1, 11)
_SPANS_OF_CHANCE = 20


@dataclass(frozen=True)
class Setting:
    """Poisson neurons with log-normal rates, and recalls of each memory in turn."""

    sizes: tuple[int, ...]
    rate: float = 0.4  # Hz
    seconds: float = 300
    recalls: int = 50  # of each memory that has some
    recalled: int | None = None  # how many of the memories do; by default all
    share: float | None = None  # of a memory's neurons; by default from none to all, evenly
    shared: int = 0  # neurons that each memory has in common with the next
    random_among: int = 0  # so many neurons, from which the memories are drawn at random
    oscillation: float = 0  # Hz; the rates then swing between about 0.05 and 3 times their mean
    bursts: int = 0  # in each of which up to half of all neurons fire

    def memories(self, rng: np.random.Generator) -> list[np.ndarray]:
        if self.random_among:
            return [rng.choice(self.random_among, size, replace=False) for size in self.sizes]
        firsts = np.cumsum([0, *self.sizes[:-1]]) - self.shared * np.arange(len(self.sizes))
        return [first + np.arange(size) for first, size in zip(firsts, self.sizes, strict=True)]


SETTINGS = {
    "33 memories of 3 neurons, at 0.1 Hz": Setting((3,) * 33, 0.1, 2000, 40, share=1),
    "10 of 10": Setting((10,) * 10, 0.2, 600),
    "2 of 50": Setting((50, 50)),
    "2 of 50, at 2 Hz": Setting((50, 50), 2),
    "2 of 50, recalled by a quarter": Setting((50, 50), share=0.25),
    "2 of 50, recalled 10 times each": Setting((50, 50), recalls=10),
    "2 of 50, recalled 250 times each": Setting((50, 50), recalls=250),
    "5 of 400, at 0.1 Hz, recalled by a twentieth": Setting((400,) * 5, 0.1, share=0.05),
    "2 of 4000, at 0.1 Hz, recalled by a fiftieth": Setting((4000,) * 2, 0.1, 120, 20, share=0.02),
    "3, 10, 40 and 400 in one network": Setting((3, 10, 40, 400), 0.1),
    "2 of 40 that share 24, one recalled": Setting((40, 40), shared=24, recalled=1),
    "20 of 40, at random among 200": Setting((40,) * 20, 0.2, 600, 20, random_among=200),
    "2 of 50, under an oscillation of 0.8 Hz": Setting((50, 50), oscillation=0.8),
    "5 of 400, under one of 0.1 Hz": Setting((400,) * 5, 0.1, oscillation=0.1),
    "4 of 25, among 100 bursts of all": Setting((25,) * 4, bursts=100),
}

_SINE = {"kind": "sine", "to": "E", "frequency": "0.8Hz", "amplitude": 0.02}
UNTRAINED = {
    "2 memories in 100 neurons": {},
    "the same, under an oscillation": {"inputs": {"slow": _SINE}},
    "33 in 100": {
        "network": {"excitatory": 34, "hebbian": 33, "anti_hebbian": 33},
        "memories": {"count": 33},
    },
    "10 in 1000": {
        "network": {"excitatory": 800, "hebbian": 100, "anti_hebbian": 100},
        "memories": {"count": 10},
    },
}


class Score(NamedTuple):
    visible: int  # planted recalls with a count that chance reaches less than once in the span
    seen: int  # those of them that are found
    found: int  # all events
    false: int  # those of them at which their memory has no planted recall


class Planted:
    """One draw of a setting."""

    def __init__(self, setting: Setting, seed: int) -> None:
        self._setting, self._rng = setting, np.random.default_rng(seed)
        self.memories = setting.memories(self._rng)
        self._size = max(setting.random_among, 1 + max(map(max, self.memories)))
        self._rates = setting.rate * self._rng.lognormal(-0.08, 0.4, self._size)
        self._end = setting.seconds * 1000
        recalled = setting.recalled if setting.recalled is not None else len(self.memories)
        count = setting.recalls * recalled
        self.times = (
            (np.arange(count) + self._rng.uniform(0.4, 0.6, count)) * self._end / max(count, 1)
        )
        self.memory_of = self._rng.permutation(count) % max(recalled, 1)
        shares = self._rng.random(count) if setting.share is None else [setting.share] * count
        recalls = [
            self._volley(time, self.memories[memory], share)
            for time, memory, share in zip(self.times, self.memory_of, shares, strict=True)
        ]
        self._spikes = np.hstack([self._background(np.arange(self._size)), *recalls])

    def trains(self) -> analysis.SpikeTrains:
        times, neurons = self._spikes[:, np.lexsort(self._spikes)]
        cuts = np.searchsorted(neurons, np.arange(1, self._size))
        trains = [neo.SpikeTrain(x, self._end, "ms") for x in np.split(times, cuts)]
        return analysis.SpikeTrains(trains, memories=self.memories)

    def score(self) -> Score:
        found, total = analysis.detect_recalls(self.trains()), np.zeros(4, int)
        for number, members in enumerate(self.memories):
            planted, events = self.times[self.memory_of == number], found.memory == number
            is_near = np.abs(found.time[events, None] - planted) < WIDTH
            ends, counts = _counts(self._spikes[:, np.isin(self._spikes[1], members)])
            reached = [counts[(ends >= x) & (ends < x + WIDTH)].max(initial=0) for x in planted]
            is_visible = np.array(reached) >= self._beyond_chance(members)
            is_seen = is_visible & is_near.any(axis=0)
            false = np.sum(~is_near.any(axis=1))
            total += is_visible.sum(), is_seen.sum(), events.sum(), false
        return Score(*total)

    def _beyond_chance(self, members: np.ndarray) -> int:
        """The least count that the background, drawn anew, reaches less than once in a span."""
        peaks = []
        for _ in range(_SPANS_OF_CHANCE):
            ends, counts = _counts(self._background(members))
            best = np.zeros(int(self._end / WIDTH) + 3, int)
            np.maximum.at(best, (ends // WIDTH).astype(int) + 1, counts)
            peaks += best[1:-1][(best[1:-1] > best[:-2]) & (best[1:-1] >= best[2:])].tolist()
        return sorted(peaks)[-_SPANS_OF_CHANCE] + 1

    def _background(self, neurons: np.ndarray) -> np.ndarray:
        """Rows of times and neurons."""
        setting, rng = self._setting, self._rng
        highest = np.exp(2) / np.i0(2) if setting.oscillation else 1
        owners = np.repeat(neurons, rng.poisson(highest * self._rates[neurons] * setting.seconds))
        times = rng.uniform(0, self._end, len(owners))
        swing = np.cos(2 * np.pi * setting.oscillation * times / 1000)
        spikes = np.array([times, owners])[:, rng.random(len(times)) < np.exp(2 * swing - 2)]
        moments = rng.uniform(0, self._end - _SPREAD, setting.bursts)
        return np.hstack([spikes, *(self._volley(x, neurons, rng.random() / 2) for x in moments)])

    def _volley(self, time: float, neurons: np.ndarray, share: float) -> np.ndarray:
        chosen = neurons[self._rng.random(len(neurons)) < share]
        return np.array([time + self._rng.uniform(0, _SPREAD, len(chosen)), chosen])


def _counts(spikes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The time of each spike, and how many neurons have fired in the window that it ends."""
    times, neurons = spikes[:, np.lexsort(spikes)]
    is_gap = (np.diff(neurons) != 0) | (np.diff(times) >= WIDTH)
    enter, leave = np.sort(times[np.r_[True, is_gap]]), np.sort(times[np.r_[is_gap, True]])
    ends = np.sort(times)
    return ends, np.searchsorted(enter, ends, "right") - np.searchsorted(
        leave, ends - WIDTH, "right"
    )


def planted_score(setting: Setting, seeds: range) -> Score:
    return Score(*np.sum([Planted(setting, seed).score() for seed in seeds], axis=0))


def untrained(tables: dict[str, Any], seed: int, folder: Path, duration: str) -> pynn_net.Run:
    phases = [{"kind": "plasticity", "on": False}, {"kind": "rest", "duration": duration}]
    experiment = {"network": {}, "phases": phases} | tables
    return pynn_net.run(experiment, folder, seed=seed, figures=False, progress=False)


def tables() -> str:
    lines = [
        "| Planted memories | Recalls beyond chance | Found | False events |",
        "|---|---|---|---|",
    ]
    for name, setting in SETTINGS.items():
        visible, seen, found, false = planted_score(setting, _SEEDS)
        lines.append(
            f"| {name} | {visible} | {100 * seen / visible:.1f} % | {100 * false / found:.1f} % |"
        )
    lines += [
        "",
        '| Untrained network | Events in an hour | With `threshold=0.5` | Memories with "yes" |',
    ]
    lines.append("|---|---|---|---|")
    for name, changes in UNTRAINED.items():
        with tempfile.TemporaryDirectory() as folder:
            runs = [untrained(changes, x, Path(folder, str(x)), "6min") for x in _SEEDS]
            default, plain = (
                sum(len(analysis.detect_recalls(run, threshold=x, shuffles=0).time) for run in runs)
                for x in ("chance", 0.5)
            )
            answers = np.concatenate([analysis.recalled(run)["recalled"] for run in runs])
        called = f"{np.sum(answers == 'yes')} of {len(answers)}"
        lines.append(f"| {name} | {default} | {plain} | {called} |")
    return "\n".join(lines)


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    generated = re.compile(r"(?<=<!-- calibration -->).*?(?=<!-- end -->)", re.S)
    text = generated.sub(f"\n\n{tables()}\n\n", PAGE.read_text(encoding="utf-8"))
    PAGE.write_text(text, encoding="utf-8")
