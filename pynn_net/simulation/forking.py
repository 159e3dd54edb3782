"""What a fork asks for: the experiment of a stored run, with more phases after its last."""

import contextlib
import dataclasses
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from pynn_net import ranks
from pynn_net.description import overrides
from pynn_net.description.phases import Set
from pynn_net.errors import PynnNetError, in_words, wrong_kind
from pynn_net.experiment.checks import consistency
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.files import (
    Source,
    find_experiment,
    read_table,
    validate,
    with_snapshots_for_claims,
)
from pynn_net.store.manifest import experiment_table, model_files
from pynn_net.store.reader import Run

Phases = Source | Sequence[Mapping[str, Any]]

# Beside its phases, a fork can have these of its own. It takes all else from its parent.
_TABLES = ("name", "title", "claims", "sweep", "record")
_RECORD_KEYS = ("snapshots", "figures")
_NOT_INHERITED = ("claims", "sweep", "reproduce")  # which are about the parent's end


def read_phases(phases: Phases) -> dict[str, Any]:
    """The tables in a file or a dictionary, or a list of phases as such tables."""
    if isinstance(phases, str | os.PathLike):
        return read_table(find_experiment(phases))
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
        raise PynnNetError(_renumbered(str(error), first)) from None


def _renumbered(message: str, first: int) -> str:
    def own(match: re.Match[str]) -> str:
        return f"phases.{int(match[1]) - first}" if int(match[1]) >= first else match[0]

    return re.sub(r"phases\.(\d+)", own, message)


@dataclass
class ForkRequest:
    """It serves a sweep as ``Request`` does.

    A key in ``settings`` that is not about the new phases is set at the moment of the fork.
    """

    parent: Run
    tables: dict[str, Any]  # from ``read_phases``
    seed: int | None = None
    settings: Mapping[str, Any] | None = None
    is_in_place: bool = False
    _warned: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        if not isinstance(self.settings, Mapping | None):
            raise wrong_kind("settings", self.settings, "a dictionary of dotted keys and values")

    def described(self, more: Mapping[str, Any] | None = None) -> Experiment:
        return self._described(more or {})[0]

    with_its_source = described  # the parent's experiment has said where that came from

    def audited(self, more: Mapping[str, Any] | None = None) -> Experiment:
        """The same, but it refuses settings that would do nothing, and gives new warnings once."""
        from pynn_net.experiment.checks.audit import audit  # SciPy's statistics load slowly

        experiment, first = self._described(more or {})
        keys = [*(self.settings or {}), *(more or {})]
        asked_for = [self._key_in_the_whole(key, first, experiment) for key in keys]
        with counting_phases_from(first):
            warnings = audit(experiment, self.parent.layout, None, asked_for)
        for warning in warnings:
            if warning not in self._warned and warning not in self._old_warnings:
                ranks.warn(_renumbered(warning, first))
            self._warned.add(warning)
        return experiment

    def without(self, keys: Iterable[str]) -> "ForkRequest":
        settings = {key: x for key, x in (self.settings or {}).items() if key not in keys}
        return dataclasses.replace(self, settings=settings)

    def place_of(self, key: str, experiment: Experiment) -> str:
        """The key of a fork's whole experiment that holds the value of one of this request's."""
        first = len(experiment.phases) - len(self.tables["phases"])
        return self._key_in_the_whole(key, first, experiment)

    @cached_property
    def _old_warnings(self) -> list[str]:
        from pynn_net.experiment.checks.audit import audit

        with contextlib.suppress(PynnNetError):  # a released run may break a newer rule
            return audit(self.parent.experiment, self.parent.layout, None, ())
        return []

    def _key_in_the_whole(self, key: str, first: int, experiment: Experiment) -> str:
        table, *rest = overrides.key_parts(key)
        if table == "phases" and rest:
            index = first + int(rest[0]) % len(self.tables["phases"])
            return ".".join([table, str(index), *rest[1:]])
        if table in ("seed", "phases", *_TABLES):
            return key
        has_set = first > len(self.parent.spans) and isinstance(experiment.phases[first - 1], Set)
        return f"phases.{first - 1 if has_set else len(experiment.phases)}.settings.{key}"

    def _described(self, more: Mapping[str, Any]) -> tuple[Experiment, int]:
        """Also returns the index of the first of the given phases."""
        for key in more.keys() & (self.settings or {}).keys():
            raise PynnNetError(f"{key}: it is given twice, and one would do nothing. Keep one.")
        changes = {**(self.settings or {}), **more}
        seed = overrides.plain(changes.pop("seed", self.seed))
        own, at_once = self._own_tables(changes)
        table = experiment_table(self.parent.folder, self.parent.manifest)
        if seed is not None and seed != self.parent.spans[-1].seed:
            table["phases"].append({"kind": "reseed", "seed": seed})
        if at_once:
            table["phases"].append({"kind": "set", "settings": at_once})
        first = len(table["phases"])
        table["phases"] += own.pop("phases")
        for name in () if self.is_in_place else _NOT_INHERITED:
            table.pop(name, None)
        record, own_record = table.setdefault("record", {}), own.pop("record", {})
        earlier = record.get("snapshots", [])
        record |= own_record
        if isinstance(own_record.get("snapshots"), list):
            record["snapshots"] = earlier + own_record["snapshots"]
        with counting_phases_from(first):
            files = model_files(self.parent.folder, self.parent.manifest)
            experiment = validate(table | own, "the new phases", files)
        try:
            if "claims" in own:
                consistency.check_claims(experiment)
                experiment = with_snapshots_for_claims(experiment)
            self._check_snapshots(experiment)
        except ValueError as error:
            raise PynnNetError(f"the new phases: {error}") from None
        return experiment, first

    def _own_tables(self, changes: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """With the changes that are about them, and then the other changes."""
        own, others = overrides.plain(self.tables), {}
        own.pop("format", None)
        for key, value in changes.items():
            if overrides.key_parts(key)[0] not in ("phases", *_TABLES):
                others[key] = overrides.plain(value)
                continue
            try:
                overrides.set_key(own, key, value)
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

    def _check_snapshots(self, experiment: Experiment) -> None:
        before = self.parent.experiment.snapshot_steps + self.parent.snapshot_steps
        for step in sorted(set(experiment.snapshot_steps) - set(before))[:1]:
            if step < self.parent.manifest.step:
                raise ValueError(
                    f"{self.parent.folder} has no snapshot at {step * self.parent.dt:g}ms, which "
                    f"is past. Times count from its start, and it has reached "
                    f"{self.parent.duration:g}ms."
                )
