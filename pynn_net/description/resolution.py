"""From an experiment's tables and NESTML files to its equations, with every value settled.

A parameter's value is the first of: its key under ``[neuron]`` or ``[rules]``, its key under
``[model]``, the preset, what follows from the network, and the file's own default.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

from pynn_net.description import limits
from pynn_net.description.blocks import kind_pairs
from pynn_net.description.model_files import ModelFiles
from pynn_net.description.parameter_values import parse_parameter
from pynn_net.description.parameters import (
    AS_PRINTED,
    FORGETTING_TIMES_MEMORIES,
    FileTable,
    Model,
    RuleTable,
)
from pynn_net.equations import contract
from pynn_net.equations.definition import Definition, Variable
from pynn_net.equations.expressions import names_in
from pynn_net.equations.model import Equations, Part, Rule
from pynn_net.equations.reading import define
from pynn_net.errors import suggest
from pynn_net.kinds import KIND_NUMBERS, KINDS

_MEMORIES_OF_THE_FILES = 2  # the shipped files have the forgetting that suits this many
_NEURON = None  # in place of a rule's presynaptic kind


class _ModelKey(NamedTuple):
    parameter: Variable  # in the default file
    owners: tuple[int | None, ...]  # the neuron, or the kinds on whose rules it acts


class _Given(NamedTuple):
    key: str
    value: Any


@dataclass(frozen=True)
class Setting:
    """All but ``[model]`` that decides an experiment's equations."""

    defaults: tuple[Definition, ...]  # the neuron, then each kind's rule
    named: dict[str, Definition] = field(default_factory=dict)  # by path
    neuron: FileTable = field(default_factory=FileTable)
    rules: dict[str, RuleTable] = field(default_factory=dict)
    memory_count: int = _MEMORIES_OF_THE_FILES

    @classmethod
    def read(
        cls,
        files: ModelFiles,
        model: Model,
        neuron: FileTable,
        rules: dict[str, RuleTable],
        memory_count: int,
    ) -> Self:
        _tables_by_pair(rules)  # before the wait for NESTML
        paths = [table.nestml for table in (neuron, *rules.values()) if table.nestml is not None]
        found = define([*map(files.named, paths), *files.defaults(model.folder)])
        named = dict(zip(paths, found, strict=False))
        return cls(tuple(found[len(paths) :]), named, neuron, rules, memory_count)

    @classmethod
    def alone(cls, model: Model) -> Self:
        return cls.read(ModelFiles(), model, FileTable(), {}, _MEMORIES_OF_THE_FILES)

    @cached_property
    def model_keys(self) -> dict[str, _ModelKey]:
        """The default files' parameters. One that two rules have, but not all, gets a prefix."""
        neuron, *rules = self.defaults
        keys = {name: _ModelKey(each, (_NEURON,)) for name, each in neuron.parameters.items()}
        for number, rule in enumerate(rules):
            for name, each in rule.parameters.items():
                if 1 < sum(name in other.parameters for other in rules) < len(rules):
                    keys[f"{KINDS[number].stem}_{name}"] = _ModelKey(each, (number,))
                else:
                    keys.setdefault(name, _ModelKey(each, KIND_NUMBERS))
        return {key: each for key, each in keys.items() if key not in Model.model_fields}

    def value_of(self, key: str, model: Model) -> Any:
        """What a key of ``[model]`` comes to, in the first file that has its parameter."""
        equations, (parameter, owners) = self.resolve(model), self.model_keys[key]
        rules = [rule for (pre, _), rule in equations.rules.items() if pre in owners]
        for part in [equations.neuron] if _NEURON in owners else rules:
            if parameter.name in part.values:
                return part.values[parameter.name]
        raise AttributeError(f"No model of this experiment has the parameter {key}.")

    def resolve(self, model: Model) -> Equations:
        """Raises ``ValueError`` with a text that starts with the key at fault."""
        for key in model.given.keys() - self.model_keys.keys():
            known = [*self.model_keys, *Model.model_fields]
            raise ValueError(
                f"model.{key}: unknown key. {self._place_of(key) or suggest(key, known)}"
            )
        definition = self._definition(self.neuron, self.defaults[0])
        contract.check_neuron_of_experiment(definition)
        used: set[str] = set()
        neuron = Part(definition, self._values(model, definition, _NEURON, "neuron", used))
        rules, names = {}, _tables_by_pair(self.rules)
        for pair in itertools.product(KIND_NUMBERS, KIND_NUMBERS):
            table, default = (
                self.rules.get(names.get(pair, ""), RuleTable()),
                self.defaults[1 + pair[0]],
            )
            definition = self._definition(table, default)
            contract.check_rule(definition)
            values = self._values(model, definition, pair[0], names.get(pair, ""), used)
            rules[pair] = Rule(definition, values, table.plastic, definition == default)
        self._refuse_idle_keys(model, used)
        return Equations(neuron, rules, model.dt)

    def problems(self, model: Model, equations: Equations) -> Iterator[tuple[str, str]]:
        """What else keeps an experiment from running, by key."""
        for key, value in model.given.items():
            parameter = self.model_keys[key].parameter
            if parameter.is_time and isinstance(value, float):
                _parsed(parameter, _Given(f"model.{key}", str(value)))  # refuses it without a unit
        for problem in limits.neuron_problems(equations.neuron, model.dt):
            yield "model", problem
        for block in equations.blocks:
            contract.check_sign(block, model.dt)
            for problem in limits.rule_problems(block.rule):
                yield "model", problem

    def _definition(self, table: FileTable, default: Definition) -> Definition:
        return default if table.nestml is None else self.named[table.nestml]

    def _place_of(self, name: str) -> str:
        for prefix, table in [("neuron", self.neuron), *self.rules.items()]:
            if table.nestml is not None and name in self.named[table.nestml].parameters:
                return f"Set it under [{prefix if table is self.neuron else f'rules.{prefix!r}'}]."
        return ""

    def _values(
        self,
        model: Model,
        definition: Definition,
        kind: int | None,
        table_name: str,
        used: set[str],
    ) -> dict[str, Any]:
        parameters = definition.parameters
        given = {
            each.parameter.name: _Given(f"model.{key}", self._model_value(key, model))
            for key, each in self.model_keys.items()
            if key in model.given and kind in each.owners and each.parameter.name in parameters
        }
        table = self.neuron if kind is _NEURON else self.rules.get(table_name, RuleTable())
        for name, value in table.given.items():
            key = f"neuron.{name}" if kind is _NEURON else f"rules.{table_name}.{name}"
            if name not in parameters:
                role = "state variable, not a parameter," if name in definition.state else "key"
                advice = suggest(name, [*parameters, *type(table).model_fields])
                raise ValueError(f"{key}: unknown {role} in {definition.label}. {advice}")
            given[name] = _Given(key, _parsed(parameters[name], _Given(key, value)))
        used |= {key for key, _ in given.values()}
        chosen = self._implied(model, definition, kind) | {
            name: x.value for name, x in given.items()
        }
        values = definition.values(chosen, model.dt)
        if problem := definition.problem_with(values, model.dt):
            broken = definition.broken_guard(values, model.dt)
            involved = names_in(broken.guard.condition) if broken and broken.guard else given
            keys = [given[name].key for name in given if name in involved]
            raise ValueError(f"{keys[0]}: {problem}" if keys else problem)
        for name, each in given.items():
            if math.isnan(values[name]):
                raise ValueError(f"{each.key}: it should be a finite number, not nan.")
        return values

    def _model_value(self, key: str, model: Model) -> Any:
        parameter, value = self.model_keys[key].parameter, model.given[key]
        if not (parameter.is_time and isinstance(value, float)):  # as a program reads it, in ms
            value = _parsed(parameter, _Given(f"model.{key}", value))
        if problem := limits.range_problem(key, value):
            raise ValueError(f"model.{key}: {problem}")
        return value

    def _implied(self, model: Model, definition: Definition, kind: int | None) -> dict[str, Any]:
        implied: dict[str, Any] = {"n_extra": 0} if model.normalisation == "kind-size" else {}
        forgetting = definition.parameters.get("forgetting")
        # A default that has been edited is left alone.
        if (
            forgetting
            and forgetting.start.value == FORGETTING_TIMES_MEMORIES / _MEMORIES_OF_THE_FILES
        ):
            implied["forgetting"] = FORGETTING_TIMES_MEMORIES / self.memory_count
        implied |= AS_PRINTED if model.preset == "as-printed" else {}
        keys = self.model_keys
        return {x: value for x, value in implied.items() if x in keys and kind in keys[x].owners}

    def _refuse_idle_keys(self, model: Model, used: set[str]) -> None:
        # The file of a format-1 run spells out every default, which asks for nothing.
        is_spelt_out = model.given.keys() >= AS_PRINTED.keys() - Model.model_fields.keys()
        for key in model.given:
            is_default = self._model_value(key, model) == self.model_keys[key].parameter.start.value
            if f"model.{key}" not in used and not (is_default and is_spelt_out):
                raise ValueError(
                    f"model.{key}: it would do nothing, since every file in use lacks that "
                    "parameter, or has it set under [neuron] or [rules]. Remove it."
                )


def _parsed(parameter: Variable, given: _Given) -> Any:
    try:
        return parse_parameter(parameter, given.value)
    except ValueError as error:
        raise ValueError(f"{given.key}: {error}") from None


def _tables_by_pair(rules: dict[str, RuleTable]) -> dict[tuple[int, int], str]:
    names: dict[tuple[int, int], str] = {}
    for name in rules:
        try:
            pairs = kind_pairs(name)
        except ValueError as error:
            raise ValueError(f"rules.{name}: {error}") from None
        for pair in pairs:
            if pair in names:
                shared = "->".join(KINDS[kind].letter for kind in pair)
                raise ValueError(
                    f"rules.{name}: it overlaps rules.{names[pair]}, in {shared}. "
                    "Give each synapse to one table."
                )
            names[pair] = name
    return names
