"""Makes an experiment that starts from an earlier run continue the network that was trained.

All that it takes over is written into its own tables, so the new run needs the earlier one only
for its first weights.
"""

import contextlib
import copy
import os
from collections.abc import Collection, Iterator
from functools import partial
from typing import Any

import numpy as np

from pynn_net.circuit.declared import projection_name
from pynn_net.circuit.paper.merging import Table
from pynn_net.circuit.paper.parameters import UnusedKey
from pynn_net.circuit.parts import Circuit, Target
from pynn_net.equations.reading import Source, define
from pynn_net.errors import PynnNetError, suggest
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.merging import fill_in
from pynn_net.experiment.paths import path_keys
from pynn_net.experiment.reading import Checks
from pynn_net.experiment.timeline import learns_after, silent_after
from pynn_net.experiment.validation import validate
from pynn_net.schema.model_files import STORED_FOLDER, ModelFiles, StoredFiles
from pynn_net.schema.numbers.labels import NumberTable, WantedShape
from pynn_net.schema.phases import Set
from pynn_net.schema.tables import Weights
from pynn_net.schema.values import MAX_SEED, index_ranges
from pynn_net.simulation.start import first_network, identity_of, seeds_of, source_snapshot
from pynn_net.store.opening import experiment_table
from pynn_net.store.run import Run

_SEED_STEP = 1_000_000  # far from the seeds of any sweep
_PARTS = ("populations", "projections", "inputs", "stimuli")


class _FilesOfBoth(ModelFiles):
    """The files that the user names, and those that the earlier run holds."""

    def __init__(self, earlier: Run) -> None:
        self._stored = StoredFiles(earlier.manifest.models, earlier.folder)
        self.prefix = f"{earlier.folder}::"  # of the paths within that run

    def _is_stored(self, path: str) -> bool:
        return path.startswith(self.prefix)

    def named(self, path: str, folder: str | None) -> Source:
        if self._is_stored(path):
            return self._stored.named(path.removeprefix(self.prefix), None)
        return super().named(path, folder)

    def defaults(self, folder: str | None) -> list[Source]:
        is_stored = self._is_stored(folder or "")
        return self._stored.defaults(None) if is_stored else super().defaults(folder)

    def table(self, path: str, wanted: WantedShape) -> NumberTable:
        if self._is_stored(path):
            return self._stored.table(path.removeprefix(self.prefix), wanted)
        return super().table(path, wanted)


class EarlierSnapshot:
    """One snapshot of an earlier run, from which any number of experiments may start."""

    def __init__(self, weights: Weights) -> None:
        self._run, snapshot = source_snapshot(weights)
        self._step = self._run.snapshot_steps[snapshot]
        self._source = identity_of(self._run, snapshot)
        self._files = _FilesOfBoth(self._run)

    def fill_in(self, table: Table, without: Collection[str]) -> Checks:
        """Add the earlier circuit, model and memories. Returns how to check the tables then."""
        own, earlier = copy.deepcopy(table), experiment_table(self._run.folder, self._run.manifest)
        self._leave_out(earlier, without)
        for name in ("weights", "variables"):
            earlier.pop(name, None)
        earlier["model"]["folder"] = STORED_FOLDER
        for part, key in path_keys(earlier):
            part[key] = self._files.prefix + part[key]
        if os.environ.get("PYNN_NET_MODELS") or self._has_todays_default_files():
            del earlier["model"]["folder"]
        fill_in(table, earlier, lambda x: define([self._files.named(x, None)])[0].parameters)
        return Checks(partial(self._validated, own), partial(self._completed, own))

    def _has_todays_default_files(self) -> bool:
        then, dt = self._run.experiment.translation.reader.defaults.values(), self._run.dt
        return all(
            old.behaviour == new.behaviour and old.values({}, dt) == new.values({}, dt)
            for old, new in zip(then, define(self._files.defaults(None)), strict=True)
        )

    def _leave_out(self, earlier: Table, names: Collection[str]) -> None:
        """Drop the named parts, and with a population its projections, inputs and stimuli."""
        circuit, layout = self._run.experiment.circuit, self._run.layout
        known = [name for table in _PARTS for name in earlier.get(table, {})]
        for name in {*names} - {*known}:
            advice = suggest(name, known) if known else "Remove it."
            raise ValueError(f"weights.without: {self._run.folder} declares no '{name}'. {advice}")
        gone = {x for x in names if "size" in earlier.get("populations", {}).get(x, {})}
        parts = {*names}
        for key in earlier.get("projections", {}):
            _, pre, post = projection_name(key, circuit.populations)
            parts |= {key} if gone & {*pre, *post} else set()
        reaching: list[Any] = [*circuit.inputs.items(), *self._run.experiment.patterns.items()]
        for name, each in reaching:
            parts |= {name} if layout.mask_of([*gone])[layout.select(each.to)].any() else set()
        for table in _PARTS:
            earlier[table] = {x: y for x, y in earlier.get(table, {}).items() if x not in parts}
        if gone:  # which changes the numbers of the neurons; the members are kept all the same
            earlier["memories"] = {"count": len(layout.memories)}

    def _validated(self, own: Table, table: Table, label: str) -> Experiment:
        """Check the merged tables, less any earlier ``[model]`` key that no new file uses."""
        while True:
            try:
                return validate(table, label, self._files)
            except PynnNetError as error:
                cause = error.__context__
                if not isinstance(cause, UnusedKey) or cause.key in own.get("model", {}):
                    raise
                del table["model"][cause.key]

    def _completed(self, own: Table, experiment: Experiment) -> Experiment:
        """The experiment with a new seed, and first phases that restore the earlier settings."""
        table, seed, taken = experiment.as_table(), experiment.seed, seeds_of(self._run)
        while seed in taken:
            seed = (seed + _SEED_STEP) % MAX_SEED
        phases = list(self._phases_to_carry_over(experiment, own))
        table["weights"]["source"] = self._source.model_dump(exclude_none=True)
        table["weights"]["source"] |= {"phases": len(phases)} if phases else {}
        table |= {"seed": seed, "phases": phases + table["phases"]}
        return validate(table, f"what is taken over from {self._run.folder}", self._files)

    def _phases_to_carry_over(self, experiment: Experiment, own: Table) -> Iterator[Table]:
        run = self._run
        if settings := self._settings(experiment, own):
            yield {"kind": "set", "settings": settings}
        if len(silent := silent_after(self._step, run.spans, run.layout)):
            inheritance = first_network(experiment).inheritance
            assert inheritance
            if len(places := np.setdiff1d(inheritance.places[silent], -1)):
                yield {"kind": "silence", "neurons": index_ranges(places)}
        if not learns_after(self._step, run.spans):
            yield {"kind": "plasticity", "on": False}

    def _settings(self, experiment: Experiment, own: Table) -> Table:
        """What the earlier run's phases had set, but for the values that the new one names."""
        then = self._run.experiment
        settings: Table = {}
        for span in self._run.spans:
            if type(span.phase) is Set and span.start <= self._step:
                for key, value in span.phase.settings.items():
                    settings |= dict.fromkeys(_single_keys(key, then), value)
        named = {x for key in _dotted_keys(own) for x in _single_keys(key, experiment)}
        return {x: y for x, y in settings.items() if _single_keys(x, experiment) and x not in named}


def _dotted_keys(tables: Table) -> Iterator[str]:
    for name in ("model", "neuron"):
        yield from (f"{name}.{key}" for key in tables.get(name, {}))
    for name in ("rules", *_PARTS):
        for part, keys in tables.get(name, {}).items():
            yield from (f"{name}.{part}.{key}" for key in (*keys, *keys.get("parameters", ())))


def _single_keys(key: str, experiment: Experiment) -> list[str]:
    """A key for each value that this one sets; none if it sets nothing, or only weights."""
    with contextlib.suppress(ValueError):
        targets = [target for target, _ in experiment.translation.targets(key)]
        return [_key_of(x, experiment.circuit) for x in targets if not x.is_a_weight]
    return []


def _key_of(target: Target, circuit: Circuit) -> str:
    """The key by which a ``set`` phase changes this value, and no other."""
    if target.table == "inputs":
        return ".".join(target)
    return f"{getattr(circuit, target.table)[target.part].keys.address}.{target.name}"
