"""All that is known of older formats. Each thing is upgraded in memory as it is opened.

====== ========================================================================================
Format How it differs from the next
====== ========================================================================================
1      It holds no NESTML, and its experiment spells out every value. A checkpoint has the
       neurons' state at its top level, and of the rules only each neuron's last spike.
2      It holds only the paper's circuit, and no checksums. It has no ``wiring.h5``: weights
       (``pre_by_post``) and other state of synapses are matrices, with NaN for no synapse.
3      Every static synapse counts among its target's inputs by default. Under ``[neuron]`` and
       ``[rules]``, a parameter may have the name of a key. Only a note tells of a fork. A matrix
       in ``arrays/`` is dense, and the paper's projections are split wherever a phase sets a rule.
====== ========================================================================================

A run that has gone on keeps its old files, so each HDF5 file is upgraded by its own version.
SONATA exports have the same version numbers.
"""

import contextlib
import io
import itertools
import re
import tomllib
from collections import ChainMap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import tomli_w

from pynn_net import locations
from pynn_net.circuit import paper
from pynn_net.circuit.layout import Layout
from pynn_net.circuit.synapse_lists import ProjectionFacts, Synapses, even_pieces
from pynn_net.equations.defaults import DEFAULT_MODELS, default_sources
from pynn_net.errors import PynnNetError, damaged
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.timeline import spans
from pynn_net.schema.catalogue import CATALOGUE
from pynn_net.schema.model_files import stored_path
from pynn_net.schema.phases import Silence
from pynn_net.schema.tables import NetworkTable
from pynn_net.schema.values import parse_duration
from pynn_net.store.checkpoint import rule_key
from pynn_net.store.data_files import DataFile, StoredFile, as_selection
from pynn_net.store.manifest import CHECKED_KEYS, FORMAT_VERSION, Manifest, checksum_of_keys
from pynn_net.store.projections import write_wiring

_UNCHECKED_BEFORE_4 = ("forked_at", "checkpoints_at_step", "before")
_NOTE_OF_A_FORK = re.compile(r"Forked from .* at ([\d.]+(?:ms|s|h))\.", re.S)
_PARAMETERS_BLOCK = re.compile(r"^([ \t]*)parameters\s*:.*\n((?:\1[ \t].*\n|\s*(?:#.*)?\n)*)", re.M)
_KEYS_BESIDE_PARAMETERS = (
    *("parameters", "solver", "substeps", "reads", "modulated_by"),
    *("normalise_every", "normalise_by"),
)
_NOISE_OF_FORMAT_1 = {"noise_std": 0.0631654681669719, "noise_limit": 0.09869604401089357}
_MATRIX, _LAST_SPIKE = "pre_by_post", "last_spike_step"


def has_its_checksum(content: dict[str, Any]) -> bool:
    """Whether the keys of a ``run.json`` are as they were written, as far as that can be told."""
    if content["format_version"] < 3 and not {"checksum", "checksums"} & content.keys():
        return True
    unchecked = _UNCHECKED_BEFORE_4 if content["format_version"] < 4 else ()
    keys = [key for key in CHECKED_KEYS if key not in unchecked]
    return content.get("checksum") == checksum_of_keys(content, keys)


def upgraded_manifest(manifest: Manifest, version: int) -> Manifest:
    """Fill in what a manifest of that version lacks."""
    if version == FORMAT_VERSION:
        return manifest
    if version == 1:
        manifest.models = _models_of_format_1()
    table = _upgraded_experiment(tomllib.loads(manifest.experiment), manifest.models, version)
    manifest.experiment = tomli_w.dumps(table)
    times = (found[1] for found in map(_NOTE_OF_A_FORK.fullmatch, manifest.notes) if found)
    manifest.forked_at = max(map(parse_duration, times), default=None)
    if version < 3:
        sizes = NetworkTable.model_validate(table["network"]).counts
        rules = manifest.parameters.get("rules") if version == 2 else None
        names = [rule["block"] for rule in rules] if rules else [f"{x}->all" for x in paper.NAMES]
        manifest.populations = list(paper.population_facts(sizes))
        manifest.projections = list(map(paper.projection_facts, names))
        pairs = itertools.product(paper.NAMES, "EI", ("within", "between"))
        manifest.mean_blocks = ["{}->{} {}".format(*each) for each in pairs]
    return manifest


def _models_of_format_1() -> dict[str, str]:
    sources = zip(DEFAULT_MODELS, default_sources(locations.FORMAT_1_MODELS), strict=True)
    return {stored_path(name): each.text for name, each in sources}


def _upgraded_experiment(
    table: dict[str, Any], models: Mapping[str, str], version: int
) -> dict[str, Any]:
    if version == FORMAT_VERSION:
        return table
    for projection in table.get("projections", {}).values():
        projection.setdefault("counted", True)
    for part in (table.get("neuron", {}), *table.get("rules", {}).values()):
        block = _PARAMETERS_BLOCK.search(models.get(part.get("nestml"), ""))
        declared = re.findall(r"^\s*(\w+)", block[2] if block else "", re.M)
        if names := [x for x in _KEYS_BESIDE_PARAMETERS if x in part and x in declared]:
            part["parameters"] = {name: part.pop(name) for name in names}
    if version == 1:  # so that these follow again from the keys that a later run changes
        model = table["model"]
        if model.get("forgetting") == paper.FORGETTING_TIMES_MEMORIES / table["memories"]["count"]:
            del model["forgetting"]
        if model["preset"] == "default" and model.items() >= _NOISE_OF_FORMAT_1.items():
            del model["noise_limit"]
    return table


class _MatrixAsList:
    """Some rows and columns of a stored matrix, read like the list of their synapses' values."""

    def __init__(self, matrix: Any, rows: np.ndarray, columns: np.ndarray, starts: Any) -> None:
        self._matrix, self._rows, self._columns, self._starts = matrix, rows, columns, starts

    def __getitem__(self, synapses: slice) -> np.ndarray:
        """The values of a slice of the synapses, which must begin and end with a whole row."""
        first, end = np.searchsorted(self._starts, [synapses.start, synapses.stop])
        pieces = _pieces_of_a_matrix(self._matrix, self._rows[first:end], self._columns)
        return np.concatenate([np.empty(0), *(piece.weights for piece in pieces)])


def _pieces_of_a_matrix(matrix: Any, rows: np.ndarray, columns: np.ndarray) -> Iterator[Synapses]:
    for part in even_pieces(len(rows), matrix.shape[1]) if len(rows) else ():
        values = matrix[as_selection(rows[part])][:, as_selection(columns)]
        yield Synapses.of_matrix(rows[part], columns, values)


@dataclass
class WiringFromWeights:
    """The ``wiring.h5`` of an old run that has none, made from its first weights."""

    weights: StoredFile
    layout: Layout
    projections: list[ProjectionFacts]

    @cached_property
    def _content(self) -> bytes:
        content = io.BytesIO()
        with self.weights.opened() as old, h5py.File(content, "w") as new:
            matrix = _checked_matrix(old, self.weights.path, self.layout.size)
            for each in self.projections:
                sides = map(self.layout.neurons_of, (each.pre, each.post))
                write_wiring(new, each, self.layout, _pieces_of_a_matrix(matrix, *sides))
        return content.getvalue()

    def opened(self) -> h5py.File:
        return h5py.File(io.BytesIO(self._content), "r")


def _checked_matrix(file: h5py.File, path: Path, size: int) -> h5py.Dataset:
    if file[_MATRIX].shape != (size, size):
        raise damaged(path, f"it is not of {size} neurons")
    return file[_MATRIX]


@dataclass
class UpgradedFile:
    """A run's weights at some step, or its checkpoint, which opens with today's datasets."""

    stored: StoredFile
    step: int
    layout: Layout
    projections: list[ProjectionFacts]
    wiring: DataFile

    @contextlib.contextmanager
    def opened(self) -> Iterator[Mapping[str, Any]]:
        with self.stored.opened() as file:
            is_old = file.attrs["format_version"] < 3
            yield ChainMap(dict(self._datasets(file)), file) if is_old else file

    def _datasets(self, file: h5py.File) -> Iterator[tuple[str, Any]]:
        if _LAST_SPIKE in file and file.attrs["format_version"] == 1:
            yield "state", {name: each for name, each in file.items() if name != _LAST_SPIKE}
        for each in self.projections:
            pre, post = map(self.layout.neurons_of, (each.pre, each.post))
            starts = self._row_starts[each.name]
            if _MATRIX in file:
                matrix = _checked_matrix(file, self.stored.path, self.layout.size)
                yield each.name, _MatrixAsList(matrix, pre, post, starts)
            elif file.attrs["format_version"] == 1:
                for side, neurons, name in (("source", pre, "pre"), ("target", post, "post")):
                    last_spikes = file[_LAST_SPIKE][:][neurons]
                    yield rule_key(each.name, f"{side}/{name}_step"), last_spikes
                    yield rule_key(each.name, f"{side}_step"), np.full(len(neurons), self.step)
            for name, matrix in file.get(rule_key(each.name, "synapse"), {}).items():
                as_list = _MatrixAsList(matrix, np.arange(len(pre)), np.arange(len(post)), starts)
                yield rule_key(each.name, f"synapse/{name}"), as_list

    @cached_property
    def _row_starts(self) -> dict[str, np.ndarray]:
        with self.wiring.opened() as file:
            return {each.name: file[f"{each.name}/row_starts"][:] for each in self.projections}


def refuse_to_go_on(manifest: Manifest, checkpoint: StoredFile, experiment: Experiment) -> None:
    """Refuse to take an old run through the experiment's further phases, if that would be wrong."""
    folder = checkpoint.path.parents[1]
    if manifest.versions.get("pynn-net") == "1.0.0" and manifest.step:
        for definition in experiment.circuit.definitions:
            for line, text in definition.unit_conversions[:1]:
                raise PynnNetError(
                    f"{definition.at(line)}: version 1.0.0 took `{text}` in a wrong unit, so what "
                    f"{folder} holds is wrong. Run its experiment.toml again."
                )
    added = itertools.islice(spans(experiment), len(manifest.phases), None)
    at_once = (span.phase for span in added if span.start == manifest.step)
    ends_a_silence = any(isinstance(phase, Silence) and not phase.on for phase in at_once)
    with checkpoint.opened() as file:
        if ends_a_silence and file.attrs["format_version"] == 2:
            raise PynnNetError(
                f"{folder} is of format 2, which does not keep whether a silenced neuron is about "
                "to fire. Put a rest of one step before the phase that ends the silence."
            )


@dataclass(frozen=True)
class ExportLayout:
    """Where a SONATA export of some version has the things that an import needs."""

    parameters: dict[str, Any]  # its parameters.json

    def experiment(
        self, table: dict[str, Any], models: dict[str, str]
    ) -> tuple[dict[str, Any], dict[str, str]]:
        """The export's experiment and NESTML texts, as they would be today."""
        models = _models_of_format_1() if self._version == 1 else models
        return _upgraded_experiment(table, models, self._version), models

    def node_attribute(self, parameter: str) -> str:
        return parameter if self._version == 1 else f"dynamics_params/{parameter}"

    def family_of_edge_type(self, number: int, experiment: Experiment) -> str:
        if self._version < 3:
            return paper.FAMILY
        entry = self.parameters["rules"][number]
        if self._version > 3:
            return entry["family"]
        namesake = experiment.circuit.projections.get(entry["block"])
        return namesake.family if namesake else paper.FAMILY

    @property
    def _version(self) -> int:
        return self.parameters["format_version"]


def needs_measuring_again(row: Mapping[str, Any]) -> bool:
    """Whether a row of a sweep's table has the measures of release 1, which were others."""
    return CATALOGUE["rest_from"].column not in row
