"""Which runs the reproduction of one experiment takes, and how they fall short of the full ones."""

import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pynn_net.backends.interface import Backend
from pynn_net.errors import PynnNetError
from pynn_net.exchange.authors import ImportOptions, import_folder
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.reading import read_experiment
from pynn_net.reproduction.judging import is_about
from pynn_net.schema.claims import NO_PLASTICITY, NULLS_IN_THE_RUN, Claim, Published
from pynn_net.schema.protocol import PLASTIC
from pynn_net.schema.values import index_ranges
from pynn_net.simulation.preflight import Demands
from pynn_net.store.folder import safe_name
from pynn_net.store.run import Run, load
from pynn_net.sweeps.batch import Job
from pynn_net.sweeps.reuse import result_of
from pynn_net.sweeps.sweep import Point, folder_name, points
from pynn_net.system.machine import process_limit, total_memory

_QUICK_SEEDS = 2
_MEMORY_SHARE = 0.8
# The published start would undo a change to any of these.
_OF_THE_START = ("network", "memories", "weights", "model.eta", "neuron.eta")


class TrialRole(Enum):
    OURS = auto()
    NULL = auto()
    THEIR_START = auto()


@dataclass(frozen=True)
class Trial(Job):
    role: TrialRole
    claims: frozenset[int]  # those that it is evidence on


@dataclass(frozen=True)
class Wishes:
    quick: bool = False
    settings: Mapping[str, Any] = field(default_factory=dict)
    max_neurons: int | None = None


class ReproductionPlan:
    """The runs that one experiment takes: its seeds, its sweep, its nulls and their start."""

    def __init__(self, name: str, out: Path, request: Wishes) -> None:
        self._name, self._request = name, request
        own = {key: x for key, x in request.settings.items() if key.startswith("reproduce.")}
        self.wanted = wanted = read_experiment(name, own).reproduce
        self._in_full = wanted.changes | dict(request.settings)
        self._settings = wanted.changes | (wanted.quick if request.quick else {})
        self._settings |= request.settings
        self.experiment = read_experiment(name, self._settings)
        self.folder = out / safe_name(self.experiment.name)
        self.seeds = min(wanted.seeds, _QUICK_SEEDS) if request.quick else wanted.seeds

    @property
    def has_fewer_seeds(self) -> bool:
        return self.seeds < self.wanted.seeds

    @property
    def caveats(self) -> list[str]:
        request, size = self._request, self.experiment.size
        found = {
            f"Changed on request: {_listed(request.settings)}.": request.settings,
            f"Shortened: {_listed(self.wanted.quick)}.": self._settings != self._in_full,
            f"Shrunk from {size} to {self._neurons} neurons.": self._neurons,
        }
        return [text for text, applies in found.items() if applies]

    def voids(self, claim: Claim) -> bool:
        """Whether the runs differ from the full ones before the claim's time."""
        if self._neurons or self._settings == self._in_full:
            return bool(self._neurons)
        full, short = read_experiment(self._name, self._in_full), self.experiment
        if claim.at is None or short.steps(claim.at) > short.total_steps:
            return True
        return _before_the_last_rest(full) != _before_the_last_rest(short)

    def trials(self, published: Run | None) -> list[Trial]:
        by_folder: dict[Path, Trial] = {}
        for trial in (*self._own_trials(), *self._trials_from(published)):
            claims = trial.claims | by_folder.get(trial.folder, trial).claims
            by_folder[trial.folder] = replace(trial, claims=claims)
        return list(by_folder.values())

    def _own_trials(self) -> Iterator[Trial]:
        for point in self._points(self.seeds):
            claims = self._claims_about(point)
            yield Trial(point.experiment, point.folder, TrialRole.OURS, frozenset(claims))
            if point.experiment.seed > (self.wanted.null_seeds or self.seeds):
                continue
            for null in sorted({x.null or "" for x in claims.values()} - {"", *NULLS_IN_THE_RUN}):
                changes = self.wanted.nulls.get(null, {})
                # Points that differ only in what the null sets have one run of it between them.
                place = folder_name({x: y for x, y in point.settings.items() if x not in changes})
                experiment = self._describe(point.settings | changes)
                yield Trial(
                    _without_plasticity(experiment) if null == NO_PLASTICITY else experiment,
                    self.folder / f"null-{safe_name(null)}" / place,
                    TrialRole.NULL,
                    frozenset(index for index, claim in claims.items() if claim.null == null),
                )

    def _trials_from(self, published: Run | None) -> Iterator[Trial]:
        is_changed = any(key.startswith(_OF_THE_START) for key in self._request.settings)
        if published is None or self.wanted.published is None or self._neurons or is_changed:
            return
        seeds, start = self.wanted.published.seeds, settings_to_start_from(published)
        for point in self._points(self.seeds if seeds is None else min(seeds, self.seeds)):
            yield Trial(
                self._describe(point.settings | start),
                self.folder / "their-start" / point.folder.name,
                TrialRole.THEIR_START,
                frozenset(self._claims_about(point)),
            )

    def _claims_about(self, point: Point) -> dict[int, Claim]:
        claims = enumerate(self.experiment.claims)
        return {index: claim for index, claim in claims if is_about(claim, point.experiment)}

    def _points(self, seeds: int) -> list[Point]:
        axes = [*self.experiment.sweep, *self.wanted.sweep]
        free = [axis for axis in axes if self._request.settings.keys().isdisjoint(axis.keys)]
        return points(self._describe, free, range(1, seeds + 1), self.folder)

    def _describe(self, more: dict[str, Any]) -> Experiment:
        return read_experiment(self._name, self._settings | more, neurons=self._neurons)

    @cached_property
    def _neurons(self) -> int | None:
        """The size to shrink the network to, if that is asked for or it does not fit in memory."""
        whole = self.experiment.size
        size, traits = min(whole, self._request.max_neurons or whole), Backend("nest").traits
        while size > 1000:
            demands = Demands(read_experiment(self._name, self._settings, neurons=size), traits)
            if demands.memory_per_rank(1) <= _MEMORY_SHARE * min(total_memory(), process_limit()):
                break
            size = (size - 1) // 1000 * 1000
        return size if size < whole else None


def _before_the_last_rest(experiment: Experiment) -> dict[str, Any]:
    *earlier, last = experiment.phases
    phases = earlier if last.kind == "rest" else experiment.phases
    return result_of(experiment) | {"phases": phases, "record": None}


def _without_plasticity(experiment: Experiment) -> Experiment:
    table = tomllib.loads(experiment.to_toml())
    phases = [{"kind": "plasticity", "on": False}, *_without_switches(table["phases"])]
    return read_experiment(table | {"phases": phases})


def _without_switches(phases: list[dict[str, Any]]) -> list[dict[str, Any]]:
    for phase in phases:
        phase.get("with", {}).pop(PLASTIC, None)
        if phase["kind"] == "repeat":
            phase["phases"] = _without_switches(phase["phases"]) or [
                {"kind": "rest", "duration": 0}
            ]
    return [phase for phase in phases if phase["kind"] != "plasticity"]


def _listed(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in settings.items())


def import_published(root: Path, published: Published, out: Path) -> Run:
    if not (folder := root.expanduser() / published.folder).is_dir():
        raise PynnNetError(
            f"--published: there is no {folder}. Name the folder that holds {published.folder}."
        )
    given = ImportOptions(**published.model_dump(exclude={"folder", "seeds"}))
    import_folder(folder, out, given, force=True)
    return load(out)


def settings_to_start_from(run: Run) -> dict[str, Any]:
    """Settings that start from a published run's neurons, memories and first weights."""
    sizes = {"excitatory", "hebbian", "anti_hebbian"}
    return {
        "network": run.experiment.network.model_dump(include=sizes),
        "memories": {"members": [index_ranges(np.flatnonzero(row)) for row in run.memories]},
        "weights": {"from_run": str(run.folder.resolve()), "from_time": "0s"},
    }
