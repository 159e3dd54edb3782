"""Reads the values in an experiment's tables: numbers, quantities, distributions and files.

All errors are ``ValueError``, with a text that starts with the key at fault.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pynn_net.circuit.values import Listed, Normal, Uniform, Value, Varied, typical
from pynn_net.description.matrices import Shape, names_a_file
from pynn_net.description.model_files import ModelFiles
from pynn_net.description.parameter_values import parse_parameter
from pynn_net.description.tables import Tables
from pynn_net.equations.defaults import DEFAULT_MODELS
from pynn_net.equations.definition import Definition, Variable
from pynn_net.equations.expressions import names_in
from pynn_net.equations.reading import define
from pynn_net.errors import shown, suggest

KeyPath = tuple[str, ...]


class Given(NamedTuple):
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
    """Has every NESTML file of an experiment, and remembers each array that it has read."""

    def __init__(self, tables: Tables, files: ModelFiles) -> None:
        self._files, self.dt, folder = files, tables.model.dt, tables.model.folder
        parts = (tables.rules, tables.populations, tables.projections)
        every = (tables.neuron, *(table for each in parts for table in each.values()))
        paths = [table.nestml for table in every if table.nestml is not None]
        found = define([*(files.named(path, folder) for path in paths), *files.defaults(folder)])
        self.named = dict(zip(paths, found, strict=False))
        self.defaults = dict(zip(DEFAULT_MODELS, found[len(paths) :], strict=True))
        self.arrays: dict[KeyPath, np.ndarray] = {}  # as they were given, by their keys

    def array(self, path: KeyPath, given: Any, shape: Shape) -> np.ndarray:
        """A matrix from a file or from lists. The caller checks its shape."""
        if isinstance(given, str):
            array = self._files.array(given, shape)
        else:
            array = np.array(given, object)
            if not isinstance(given, list) or not {*map(type, array.flat)} <= {int, float, bool}:
                raise ValueError(f"it should be a file, or rows of numbers, not {shown(given)}.")
        self.arrays[path] = array = np.asarray(array, float)
        if array.ndim not in (1, 2) or np.isnan(array).all():
            raise ValueError("it should be a list or a matrix, with at least one number.")
        return array[:, None] if array.ndim == 1 else array

    def value(
        self, path: KeyPath, given: Any, number: Callable[[Any], float], shape: tuple[int, ...]
    ) -> Value:
        """``number`` reads one number. A list or a file must have the shape, and is not scaled."""
        if isinstance(given, dict):
            return _distribution(given, number)
        if not isinstance(given, list) and not names_a_file(given):
            return number(given)
        array = self.array(path, given, (shape[0], shape[1] if len(shape) > 1 else 1))
        if len(shape) == 1 and 1 in array.shape:
            array = array.ravel()
        if array.shape != shape:
            what = "a row for each target and a column for each source"
            needs = f"{shape[0]} by {shape[1]}: {what}" if len(shape) > 1 else f"{shape[0]} values"
            advice = " Transpose it." if array.shape[::-1] == shape else ""
            raise ValueError(
                f"it is {' by '.join(map(str, array.shape))}, but needs {needs}.{advice}"
            )
        return Listed(array)

    def for_each_neuron(self, path: KeyPath, given: Any, variable: Variable, size: int) -> Value:
        """A parameter or a state variable, in the unit in which it is held."""
        value = self.value(path, given, lambda x: parse_parameter(variable, x), (size,))
        if isinstance(value, Listed):
            for neuron in np.flatnonzero(np.isnan(value.array))[:1]:
                raise ValueError(f"it has no number for neuron {neuron} of the population.")
            if np.any(variable.held(value.array) != value.array):
                raise ValueError(f"its values must be of the type {variable.type}.")
            return Listed(value.array * (1.0 if variable.is_time else variable.scale))
        if isinstance(value, Varied) and variable.type != "real":
            raise ValueError(f"it is of the type {variable.type}, and only a real can be drawn.")
        return value


def _distribution(given: dict[str, Any], number: Callable[[Any], float]) -> Value:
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
    definition: Definition, given: dict[str, Given], implied: dict[str, Any], dt: float
) -> dict[str, Any]:
    """Every parameter: as given, or else as implied, or else as the file works it out."""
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
