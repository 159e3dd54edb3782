"""The tables of an experiment that say what a script's cells and synapses are."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
from scipy import sparse

from pynn_net.backends.pynn.inspection import ProjectionState, WholePopulation
from pynn_net.circuit.declared import check_name
from pynn_net.circuit.synapse_lists import Synapses
from pynn_net.equations import stand_in
from pynn_net.equations.defaults import DEFAULT_MODELS, default_sources
from pynn_net.equations.definition import Definition, Variable
from pynn_net.schema.model_files import stored_path
from pynn_net.schema.numbers.formats import as_stored
from pynn_net.schema.numbers.labels import NumberTable
from pynn_net.schema.values import format_duration

Table = dict[str, Any]


def population_name(label: str, taken: Collection[str]) -> str:
    """A name that an experiment allows and has not taken, as near to the label as can be."""
    stem = re.sub(r"[^A-Za-z0-9]+", "_", label).strip("_")[:30]
    try:
        check_name(stem)
    except ValueError:
        stem = f"cells_{stem}".strip("_")
    names = (stem, *(f"{stem}_{number}" for number in range(2, len(taken) + 2)))
    return next(name for name in names if name.lower() not in map(str.lower, taken))


class Describer:
    """Writes the tables, and collects by path the NESTML ``texts`` and ``arrays`` they name."""

    def __init__(self, dt: float) -> None:
        self._dt = dt
        self.arrays: dict[str, bytes] = {}
        self.texts = {
            stored_path(name): source.text
            for name, source in zip(DEFAULT_MODELS, default_sources(), strict=True)
        }

    def population(
        self, whole: WholePopulation, indices: np.ndarray, counted: dict[str, np.ndarray]
    ) -> Table:
        """A population's table. ``counted`` has what projections add to its numbers of inputs."""
        table: Table = {"size": len(indices)}
        if whole.positions is not None:
            table["positions"] = whole.positions[indices].tolist()
        if not (neuron := whole.neuron):
            return table | {"nestml": self._path_of(stand_in.SOURCE)}
        values = {name: each[indices] for name, each in whole.parameters.items()}
        values |= {name: values[name] - counts for name, counts in counted.items()}
        first = neuron.first_state(values, self._dt)
        initial = {
            name: _as_in_a_file(neuron.state[name], own[indices])
            for name, own in whole.initial.items()
            if np.any(own[indices] != first[name])
        }
        if neuron.solver:
            table |= {"solver": neuron.solver.method, "substeps": neuron.solver.substeps}
        parameters = self._parameters(neuron, values)
        return table | {"nestml": self._path_of(neuron.source), **parameters, "initial": initial}

    def projection(
        self, state: ProjectionState, first: Synapses, pre: np.ndarray, post: np.ndarray
    ) -> Table:
        """A projection's table, with its first synapses from neurons ``pre`` to ``post``."""
        ends = np.searchsorted(post, first.targets), np.searchsorted(pre, first.sources)
        shape, delays = (len(post), len(pre)), np.round(first.delays * self._dt, 9)
        table: Table = {"weight": self._stored(sparse.csc_array((first.weights, ends), shape))}
        table["delay"] = format_duration(delays[0])
        if np.any(delays != delays[0]):
            table["delay"] = self._stored(sparse.csc_array((delays, ends), shape))
        if state.counted is not None:
            table["counted"] = state.counted
        if state.normalise_every:
            table["normalise_every"] = format_duration(round(state.normalise_every * self._dt, 9))
            table["normalise_by"] = state.normalise_by
        if rule := state.rule:
            table |= {"nestml": self._path_of(rule.definition.source), "plastic": rule.plastic}
            table |= self._parameters(rule.definition, rule.values)
            table |= {"reads": dict(rule.reads)} if rule.reads else {}
        return table

    def _parameters(self, definition: Definition, values: dict[str, Any]) -> Table:
        """The table of the parameters that are not as the file works them out."""
        given: dict[str, Any] = {}
        for name in definition.parameters:
            if np.any(values[name] != definition.values(given, self._dt)[name]):
                given[name] = values[name]
        written = {x: _as_in_a_file(definition.parameters[x], y) for x, y in given.items()}
        return {"parameters": written} if written else {}

    def _stored(self, matrix: sparse.csc_array) -> str:
        path, self.arrays[path] = as_stored(NumberTable(matrix))
        return path

    def _path_of(self, text: str) -> str:
        known = (path for path, each in self.texts.items() if each == text)
        path = next(known, stored_path(f"captured-{len(self.texts)}"))
        self.texts[path] = text
        return path


def _as_in_a_file(variable: Variable, values: Any) -> Any:
    """A variable's values as a file has them: one if all cells agree, or else a list."""
    values = np.atleast_1d(values) / (1 if variable.is_time else variable.scale)
    if np.any(values != values[0]):
        return values.tolist()
    if variable.is_time and np.isfinite(values[0]):
        return f"{float(values[0])!r}ms"
    return variable.typed(values[0])
