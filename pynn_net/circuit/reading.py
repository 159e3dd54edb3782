"""Reads the values in an experiment's tables: numbers, quantities, distributions and files.

All errors are ``ValueError``, with a text that starts with the key at fault.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pynn_net.circuit.values import Listed, Matrix, Normal, Uniform, Value, Varied, typical
from pynn_net.equations.defaults import DEFAULT_MODELS
from pynn_net.equations.definition import Definition, Variable
from pynn_net.equations.expressions import names_in
from pynn_net.equations.reading import define
from pynn_net.errors import shown, suggest
from pynn_net.schema.model_files import ModelFiles
from pynn_net.schema.numbers import meanings
from pynn_net.schema.numbers.formats import STORED_TABLE, names_a_file, table_of_lists
from pynn_net.schema.numbers.labels import NumberTable
from pynn_net.schema.parameters import parse_parameter
from pynn_net.schema.tables import Tables

KeyPath = tuple[str, ...]


class GivenValue(NamedTuple):
    key: str  # for messages
    value: Any


@contextlib.contextmanager
def at_key(*path: object) -> Iterator[None]:
    """Puts a key in front of the message of a ``ValueError``."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{'.'.join(map(str, path))}: {error}") from None


class Reader:
    """Holds every NESTML file of an experiment, and remembers each table of numbers it reads."""

    def __init__(self, tables: Tables, files: ModelFiles) -> None:
        self._files, self.dt, folder = files, tables.model.dt, tables.model.folder
        parts = (tables.rules, tables.populations, tables.projections)
        every = (tables.neuron, *(table for each in parts for table in each.values()))
        paths = [table.nestml for table in every if table.nestml is not None]
        found = define([*(files.named(path, folder) for path in paths), *files.defaults(folder)])
        self.named = dict(zip(paths, found, strict=False))
        self.defaults = dict(zip(DEFAULT_MODELS, found[len(paths) :], strict=True))
        self.tables: dict[KeyPath, NumberTable] = {}  # as a run keeps them, by their keys

    def _opener(self, given: Any) -> meanings.Opener:
        if isinstance(given, str):
            return functools.partial(self._files.table, given)
        return functools.partial(table_of_lists, given)

    def rows(self, path: KeyPath, given: Any, neurons: int, widths: tuple[int, ...]) -> np.ndarray:
        """A row of numbers for each neuron, from a file or from lists."""
        numbers = meanings.rows_of_neurons(self._opener(given), neurons, widths)
        self.tables[path] = NumberTable(numbers)
        return numbers

    def drives(self, path: KeyPath, given: Any, neurons: int) -> NumberTable:
        """A row of drives for each time, from a file or from lists."""
        self.tables[path] = meanings.drives(self._opener(given), neurons)
        return self.tables[path]

    def patterns(self, path: KeyPath, given: Any, neurons: int) -> NumberTable:
        """A row for each pattern, from a file or from lists."""
        self.tables[path] = meanings.patterns(self._opener(given), neurons)
        return self.tables[path]

    def labels(self, path: str, count: int) -> list[int | str]:
        return self._files.labels(path, count)

    def for_each_synapse(
        self,
        path: KeyPath,
        given: Any,
        number: Callable[[Any], float],
        shape: tuple[int, int],
        keeps_zeros: bool,
    ) -> Value:
        """A weight or a delay. ``number`` reads one number, and a matrix is [target, source]."""
        if not is_a_table(given):
            return _one_or_drawn(given, number)
        # A stored matrix has the synapses that its run has, also any with a weight of 0.
        keeps_zeros |= isinstance(given, str) and bool(STORED_TABLE.search(given))
        numbers = meanings.synapse_matrix(self._opener(given), shape, keeps_zeros)
        self.tables[path] = NumberTable(numbers)
        return Matrix.of_sparse(numbers)

    def for_each_neuron(self, path: KeyPath, given: Any, variable: Variable, size: int) -> Value:
        """A parameter or a state variable, in the unit in which it is held."""
        if is_a_table(given):
            numbers = self.rows(path, given, size, (1,))[:, 0]
            if np.any(variable.held(numbers) != numbers):
                raise ValueError(f"its values must be of the type {variable.type}.")
            return Listed(numbers * (1.0 if variable.is_time else variable.scale))
        value = _one_or_drawn(given, lambda x: parse_parameter(variable, x))
        if isinstance(value, Varied) and variable.type != "real":
            raise ValueError(f"it is of the type {variable.type}, and only a real can be drawn.")
        return value


def is_a_table(given: Any) -> bool:
    return isinstance(given, list) or names_a_file(given)


def _one_or_drawn(given: Any, number: Callable[[Any], float]) -> Value:
    if not isinstance(given, dict):
        return number(given)
    name, numbers = next(iter(given.items()), ("", None))
    if (
        len(given) != 1
        or name not in ("normal", "uniform")
        or np.shape(np.array(numbers, object)) != (2,)
    ):
        raise ValueError(
            f"{shown(given)} is no distribution. Write {{ normal = [mean, deviation] }} or "
            "{ uniform = [low, high] }."
        )
    first, second = map(number, numbers)  # type: ignore[arg-type]
    if not math.isfinite(first + second):
        raise ValueError("the numbers of a distribution must be finite.")
    if second < (0 if name == "normal" else first):
        raise ValueError("the deviation is negative." if name == "normal" else "low is above high.")
    return Normal(first, second) if name == "normal" else Uniform(first, second)


def parameter_of(definition: Definition, name: str, other_keys: Any = ()) -> Variable:
    if name not in definition.parameters:
        role = "state variable, not a parameter," if name in definition.state else "key"
        advice = suggest(name, [*definition.parameters, *other_keys])
        raise ValueError(f"unknown {role} in {definition.label}. {advice}")
    return definition.parameters[name]


def settled(
    definition: Definition, given: dict[str, GivenValue], implied: dict[str, Any], dt: float
) -> dict[str, Any]:
    """A file's parameters: as given, or else as implied, or else as the file works them out."""
    values = definition.values(implied | {x: typical(y.value) for x, y in given.items()}, dt)
    if problem := definition.problem_with(values, dt):
        broken = definition.broken_guard(values, dt)
        involved = names_in(broken.guard.condition) if broken and broken.guard else given
        keys = [given[name].key for name in given if name in involved]
        raise ValueError(f"{keys[0]}: {problem}" if keys else problem)
    for name, each in given.items():
        if math.isnan(values[name]):
            raise ValueError(f"{each.key}: it should be a finite number, not nan.")
    return values
