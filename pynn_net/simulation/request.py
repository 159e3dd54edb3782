"""What a command or a call asks to run: an experiment, or more phases, and changes to those."""

import contextlib
import dataclasses
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pynn_net.errors import PynnNetError, in_words, wrong_kind
from pynn_net.experiment.checks import consistency
from pynn_net.experiment.checks.audit import audit
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.paths import anchor_paths, find_experiment, path_keys
from pynn_net.experiment.reading import (
    Checks,
    ExperimentSource,
    read_experiment,
    read_table,
    with_snapshots_for_claims,
)
from pynn_net.experiment.timeline import with_releases_listed
from pynn_net.experiment.validation import validate
from pynn_net.schema import overrides, variables
from pynn_net.schema.model_files import StoredFiles
from pynn_net.schema.phases import PHASES, Set, Silence
from pynn_net.schema.protocol import plain_phases
from pynn_net.schema.tables import Tables, Weights, keys_of
from pynn_net.simulation.from_run import EarlierSnapshot
from pynn_net.simulation.preflight import refuse_without_exact_state
from pynn_net.simulation.start import first_network
from pynn_net.store.opening import experiment_table
from pynn_net.store.run import Run, as_folder, load
from pynn_net.system import ranks

Phases = ExperimentSource | Sequence[Mapping[str, Any]]

# Beside its phases, a fork can have these of its own. It takes all else from its parent.
_TABLES = ("name", "title", "claims", "sweep", "record", "variables", "stimuli")
_RECORD_KEYS = ("snapshots", "figures")
_NOT_INHERITED = ("claims", "sweep", "reproduce")  # which are about the parent's end


def read_phases(phases: Phases) -> dict[str, Any]:
    """The tables in a file or a dictionary, or a list of phases as such tables."""
    if isinstance(phases, str | os.PathLike):
        anchor_paths(tables := read_table(path := find_experiment(phases)), [path.parent])
        return tables
    if isinstance(phases, Mapping):
        return overrides.plain({"phases": [phases]} if "kind" in phases else phases)
    if not isinstance(phases, Sequence):
        raise wrong_kind("phases", phases, "a list of dictionaries, or a file with [[phases]]")
    return {"phases": overrides.plain(list(phases))}


@contextlib.contextmanager
def counting_phases_from(first: int) -> Iterator[None]:
    """Makes a message number the phases as the user's own list does."""
    try:
        yield
    except PynnNetError as error:
        raise PynnNetError(renumbered(str(error), first)) from None


def renumbered(message: str, first: int) -> str:
    def own(match: re.Match[str]) -> str:
        return f"phases.{int(match[1]) - first}" if int(match[1]) >= first else match[0]

    return re.sub(r"(?<![\w.])phases\.(\d+)", own, message)


def parent_of_forks(folder: Path) -> Run:
    """The run in that folder, if it can be forked."""
    run = load(folder)
    refuse_without_exact_state(folder, run.manifest, "forked")
    if not run.finished:
        raise PynnNetError(f"{run.unfinished_note} Finish it with `pynn-net resume`, then fork it.")
    return run


def has_added(run: Run, tables: dict[str, Any]) -> bool:
    """Whether these are the phases that a command was adding to the run when it was stopped."""
    if not run.manifest.before:
        return False
    try:
        own = _own_tables(tables, {}, run.experiment.variables)[0]
        phases = PHASES.validate_python(own["phases"])
    except (ValidationError, PynnNetError):
        return False
    earlier, last = run.experiment.protocol[: -len(phases)], run.experiment.protocol[-len(phases) :]
    return phases == last and len(plain_phases(earlier)) == len(run.manifest.before.phases)


def continued(
    parent: Run, tables: dict[str, Any], changes: dict[str, Any], is_in_place: bool
) -> Experiment:
    """A fork's whole experiment: the parent's, with the phases in ``tables`` after its last.

    A key in ``changes`` that is not about the new phases is set at the moment of the fork.
    """
    seed = overrides.plain(changes.pop("seed", None))
    table = experiment_table(parent.folder, parent.manifest)
    own, at_once = _own_tables(tables, changes, table.get("variables", {}))
    outside = [part[key] for part, key in path_keys({"stimuli": own.get("stimuli")})]
    if isinstance(own.get("stimuli"), dict):
        own["stimuli"] = table.get("stimuli", {}) | own["stimuli"]
    if seed is not None and seed != parent.spans[-1].seed:
        table["phases"].append({"kind": "reseed", "seed": seed})
    if at_once:
        table["phases"].append({"kind": "set", "settings": at_once})
    first = len(table["phases"])
    table["phases"] += own.pop("phases")
    for name in () if is_in_place else _NOT_INHERITED:
        table.pop(name, None)
    record, own_record = table.setdefault("record", {}), own.pop("record", {})
    earlier = record.get("snapshots", [])
    record |= own_record
    if isinstance(own_record.get("snapshots"), list):
        record["snapshots"] = earlier + own_record["snapshots"]
    with counting_phases_from(first):
        files = StoredFiles(parent.manifest.models, parent.folder, outside=outside)
        experiment = validate(table | own, "the new phases", files)
    try:
        if "claims" in own:
            consistency.check_claims(experiment)
            experiment = with_snapshots_for_claims(experiment)
        _check_snapshots(experiment, parent)
        for name in (
            x for x, y in parent.experiment.patterns.items() if y != experiment.patterns[x]
        ):
            raise ValueError(
                f"stimuli.{name}: the run has other stimuli of that name. Rename these."
            )
    except ValueError as error:
        raise PynnNetError(f"the new phases: {error}") from None
    return experiment


def key_in_the_whole(key: str, experiment: Experiment, past: int, first: int) -> str:
    """The key of a fork's whole experiment that holds the value of one of its own keys.

    The parent has ``past`` phases as they are written, and ``first`` is the index of the first that
    the user has given. A key of a phase has its number.
    """
    (table, *rest), protocol = overrides.key_parts(key), experiment.protocol
    if table == "phases" and rest:
        index = first + int(rest[0]) % (len(protocol) - first)
        return ".".join([table, str(index), *rest[1:]])
    if table in ("seed", "phases", *_TABLES):
        return key
    has_set = first > past and isinstance(protocol[first - 1], Set)
    return f"phases.{first - 1 if has_set else len(protocol)}.settings.{key}"


def _own_tables(
    tables: dict[str, Any], changes: Mapping[str, Any], inherited: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """A fork's tables with the changes that are about them, and apart from those the others.

    They may use the ``inherited`` variables of the parent.
    """
    own, others = overrides.plain(tables), {}
    own.pop("format", None)
    if isinstance(own.setdefault("variables", {}), dict):
        own["variables"] = inherited | own["variables"]
    keys = [variables.full_key(key, own) for key in changes]
    try:
        for key, value in zip(keys, changes.values(), strict=True):
            if overrides.key_parts(key)[0] in ("phases", *_TABLES):
                overrides.set_key(own, key, value)
            else:
                others[key] = overrides.plain(value)
        anchor_paths(own, [Path()])
        variables.fill_in(own, keys, {*keys_of(Tables)})
    except ValueError as error:
        raise PynnNetError(f"the new phases: {error}") from None
    if not isinstance(own.get("phases"), list) or not own["phases"]:
        raise PynnNetError("There are no phases to add. Give a list of them, or [[phases]].")
    if not isinstance(record := own.get("record", {}), dict):
        raise wrong_kind("record", record, "a table")
    foreign = [name for name in own if name not in ("phases", *_TABLES)]
    foreign += [f"record.{key}" for key in record if key not in _RECORD_KEYS]
    if foreign:
        raise PynnNetError(
            f"A run that goes on keeps its network, its seed and what it records, so it cannot "
            f"take {in_words(foreign)}. Use a set phase or --seed, or start anew with --from."
        )
    return own, others


def _check_snapshots(experiment: Experiment, parent: Run) -> None:
    before = parent.experiment.snapshot_steps + parent.snapshot_steps
    for step in sorted(set(experiment.snapshot_steps) - set(before))[:1]:
        if step < parent.manifest.step:
            raise ValueError(
                f"{parent.folder} has no snapshot at {step * parent.dt:g}ms, which is past. Times "
                f"count from its start, and it has reached {parent.duration:g}ms."
            )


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
    _snapshots: dict[tuple[object, ...], EarlierSnapshot] = field(default_factory=dict)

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
        self.experiment = read_phases(self.experiment)

    def described(self, more: Mapping[str, Any] | None = None) -> Experiment:
        """The experiment, with ``more`` dotted keys changed too."""
        changes = self._changes(more or {})
        if self.parent:
            experiment = continued(self.parent, self.experiment, changes, self.is_in_place)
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
        if (key := (weights.from_run, weights.from_time)) not in self._snapshots:
            self._snapshots[key] = EarlierSnapshot(weights)
        return self._snapshots[key].fill_in(table, weights.without or ())

    def audited(self, more: Mapping[str, Any] | None = None) -> Experiment:
        """The experiment, after refusing keys that would do nothing and giving its warnings."""
        experiment = self.described(more)
        keys = [self.place_of(key, experiment) for key in self._changes(more or {})]
        with counting_phases_from(first := self._first_given_phase(experiment)):
            if self.parent:
                found = audit(experiment, self.parent.layout, None, keys, len(self.parent.spans))
                found = [each for each in found if each not in self._old_warnings]
            else:
                start = first_network(experiment)
                tables = self.experiment if isinstance(self.experiment, Mapping) else ()
                found = audit(experiment, start.layout, start.inheritance, keys, 0, tables)
        for warning in found:
            self._warn(renumbered(warning, first))
        return experiment

    def place_of(self, key: str, experiment: Experiment) -> str:
        """The key of the whole experiment that holds the value of one of this request's."""
        key = variables.full_key(key, {"variables": experiment.variables})
        if not self.parent and not key.startswith("phases"):
            return key
        first = self._first_given_phase(experiment)
        own = PHASES.dump_python(
            experiment.protocol[first:], include={"__all__": {"name", "phases"}}
        )
        with contextlib.suppress(ValueError):  # which leaves the key of a phase that is gone
            key = overrides.numbered_keys({"phases": own}, key)[0]
            past = len(self.parent.experiment.protocol) if self.parent else 0
            return key_in_the_whole(key, experiment, past, first)
        return key

    def _first_given_phase(self, experiment: Experiment) -> int:
        """The index of the user's first phase. Those before it come from the earlier run."""
        if self.parent:
            return len(experiment.protocol) - len(self.experiment["phases"])
        source = experiment.weights.source
        return (source and self._snapshots and source.phases) or 0

    @cached_property
    def _old_warnings(self) -> list[str]:
        assert self.parent
        with contextlib.suppress(PynnNetError):  # a stored run need not pass the audit
            return audit(
                self.parent.experiment, self.parent.layout, None, (), len(self.parent.spans)
            )
        return []

    def without(self, keys: Iterable[str]) -> "Request":
        """A copy of the request without these keys among its settings."""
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
