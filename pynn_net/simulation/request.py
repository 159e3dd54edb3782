"""What a command or a call asks to run: an experiment, and its changes to that."""

import contextlib
import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pynn_net.errors import PynnNetError, wrong_kind
from pynn_net.experiment.checks.audit import audit
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.files import Checks, read_experiment, validate
from pynn_net.experiment.timeline import with_releases_listed
from pynn_net.schema.phases import Silence
from pynn_net.schema.tables import Weights
from pynn_net.simulation import forking
from pynn_net.simulation.origin import first_network
from pynn_net.simulation.succession import Succession
from pynn_net.store.run import Run, as_folder
from pynn_net.system import ranks


@dataclass
class Request:
    """An experiment, and what a command or a call changes in it.

    With a ``parent`` the experiment has only phases, which follow those of that run: in a fork,
    or with ``is_in_place`` in the run's own folder.
    """

    experiment: Any
    seed: int | None = None
    neurons: int | None = None
    rest: str | None = None
    settings: Mapping[str, Any] | None = None
    from_run: str | Path | Run | None = None
    from_time: str | None = None
    parent: Run | None = None
    is_in_place: bool = False
    _warn: ranks.WarnOnce = field(default_factory=ranks.WarnOnce)
    # Looked up once, so that all runs of a sweep start from the same weights.
    _successions: dict[tuple[object, ...], Succession] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.settings, Mapping | None):
            raise wrong_kind("settings", self.settings, "a dictionary of dotted keys and values")
        if not self.parent:
            return
        if any(x is not None for x in (self.neurons, self.rest, self.from_run, self.from_time)):
            raise PynnNetError(
                "A fork has its parent's network. Leave out --neurons, --from and --from-time, and "
                "write a rest as one of the phases."
            )
        self.experiment = forking.read_phases(self.experiment)

    def described(self, more: Mapping[str, Any] | None = None) -> Experiment:
        """The experiment, with ``more`` dotted keys changed too."""
        changes = self._changes(more or {})
        if self.parent:
            experiment = forking.continued(self.parent, self.experiment, changes, self.is_in_place)
            return with_releases_listed(experiment, self.parent.layout, len(self.parent.spans))
        experiment = read_experiment(
            self.experiment, changes, neurons=self.neurons, rest=self.rest, complete=self._complete
        )
        if not any(isinstance(phase, Silence) for phase in experiment.phases):
            return experiment
        return with_releases_listed(experiment, first_network(experiment).layout, 0)

    def _complete(self, table: dict[str, Any]) -> Checks:
        """Fill in what the experiment takes over from the run in ``weights.from_run``."""
        try:
            weights = Weights.model_validate(table.get("weights", {}))
        except ValidationError:  # which is reported with the rest
            return Checks(validate)
        if weights.from_run is None or weights.source:
            return Checks(validate)
        if (key := (weights.from_run, weights.from_time)) not in self._successions:
            self._successions[key] = Succession(weights)
        return self._successions[key].fill_in(table, weights.without or ())

    def audited(self, more: Mapping[str, Any] | None = None) -> Experiment:
        """The same, but it refuses keys that would do nothing, and gives each warning once."""
        experiment = self.described(more)
        keys = [self.place_of(key, experiment) for key in self._changes(more or {})]
        with forking.counting_phases_from(first := self._first_given_phase(experiment)):
            if self.parent:
                found = audit(experiment, self.parent.layout, None, keys, len(self.parent.spans))
                found = [each for each in found if each not in self._old_warnings]
            else:
                start = first_network(experiment)
                tables = self.experiment if isinstance(self.experiment, Mapping) else ()
                found = audit(experiment, start.layout, start.inheritance, keys, 0, tables)
        for warning in found:
            self._warn(forking.renumbered(warning, first))
        return experiment

    def place_of(self, key: str, experiment: Experiment) -> str:
        """The key of the whole experiment that holds the value of one of this request's."""
        if not self.parent and not key.startswith("phases"):
            return key
        past = len(self.parent.spans) if self.parent else 0
        return forking.key_in_the_whole(key, experiment, past, self._first_given_phase(experiment))

    def _first_given_phase(self, experiment: Experiment) -> int:
        """The phases before it come from the earlier run, or from the settings of a fork."""
        if self.parent:
            return len(experiment.phases) - len(self.experiment["phases"])
        source = experiment.weights.source
        return (source and self._successions and source.phases) or 0

    @cached_property
    def _old_warnings(self) -> list[str]:
        assert self.parent
        with contextlib.suppress(PynnNetError):  # a released run may break a newer rule
            return audit(
                self.parent.experiment, self.parent.layout, None, (), len(self.parent.spans)
            )
        return []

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
