"""What a command or a call asks to run: an experiment, and its changes to that."""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pynn_net import ranks
from pynn_net.description.tables import WeightSource
from pynn_net.errors import PynnNetError, wrong_kind
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.files import Source, read_experiment
from pynn_net.simulation.origin import first_network, identity_of_source
from pynn_net.store.reader import Run, as_folder


@dataclass
class Request:
    """An experiment, and what a command or a call changes in it."""

    experiment: Source
    seed: int | None = None
    neurons: int | None = None
    rest: str | None = None
    settings: Mapping[str, Any] | None = None
    from_run: str | Path | Run | None = None
    from_time: str | None = None
    _warned: set[str] = field(default_factory=set)
    # Looked up once, so that all runs of a sweep start from the same weights.
    _sources: dict[tuple[object, ...], WeightSource] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.settings, Mapping | None):
            raise wrong_kind("settings", self.settings, "a dictionary of dotted keys and values")

    def described(self, more: Mapping[str, Any] | None = None) -> Experiment:
        changes = self._changes(more or {})
        return read_experiment(self.experiment, changes, neurons=self.neurons, rest=self.rest)

    def with_its_source(self, more: Mapping[str, Any] | None = None) -> Experiment:
        """The same, but it says which weights ``weights.from_run`` stands for now."""
        experiment = self.described(more)
        weights = experiment.weights
        if weights.from_run is None or weights.source:
            return experiment
        if (key := (weights.from_run, weights.from_time)) not in self._sources:
            self._sources[key] = identity_of_source(weights)
        weights = weights.model_copy(update={"source": self._sources[key]})
        return experiment.model_copy(update={"weights": weights})

    def audited(self, more: Mapping[str, Any] | None = None) -> Experiment:
        """The same, but it refuses keys that would do nothing, and gives each warning once."""
        from pynn_net.experiment.checks.audit import audit  # SciPy's statistics load slowly

        experiment = self.with_its_source(more)
        tables = self.experiment if isinstance(self.experiment, Mapping) else ()
        start, asked_for = first_network(experiment), [*self._changes(more or {}), *tables]
        for warning in audit(experiment, start.layout, start.inheritance, asked_for):
            if warning not in self._warned:
                ranks.warn(warning)
            self._warned.add(warning)
        return experiment

    def without(self, keys: Iterable[str]) -> "Request":
        """A copy in which none of these is among the settings."""
        settings = {key: x for key, x in (self.settings or {}).items() if key not in keys}
        return dataclasses.replace(self, settings=settings)

    @property
    def _source_folder(self) -> str:
        return str(as_folder("from_run", self.from_run).resolve())

    def _changes(self, more: Mapping[str, Any]) -> dict[str, Any]:
        source = None if self.from_run is None else self._source_folder
        given = {"seed": self.seed, "weights.from_run": source, "weights.from_time": self.from_time}
        changes: dict[str, Any] = {}
        for each in (self.settings or {}, {x: y for x, y in given.items() if y is not None}, more):
            for key in each.keys() & changes.keys():
                raise PynnNetError(f"{key}: it is given twice, and one would do nothing. Keep one.")
            changes |= each
        return changes
