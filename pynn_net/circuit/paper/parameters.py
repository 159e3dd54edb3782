"""What ``[model]``, ``[neuron]`` and ``[rules]`` make of the parameters of the paper's network.

A parameter's value is the first of: its key in a population's own table, under ``[neuron]`` or
``[rules]``, under ``[model]``, the preset, what follows from the network, and the file's default.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

from pynn_net.circuit import declared
from pynn_net.circuit.paper.populations import NAMES, OUTGOING, Pair, pairs_in
from pynn_net.circuit.reading import GivenValue, at_key, parameter_of, settled
from pynn_net.equations import contract
from pynn_net.equations.defaults import DEFAULT_MODELS, default_sources
from pynn_net.equations.definition import Definition, Variable
from pynn_net.equations.reading import define
from pynn_net.equations.receptors import QIF_STEMS
from pynn_net.equations.rule import Rule
from pynn_net.equations.solvers import with_solver
from pynn_net.errors import suggest
from pynn_net.schema.parameters import (
    AS_PRINTED,
    Model,
    ModelTable,
    NeuronTable,
    RuleTable,
    parse_parameter,
)

FORGETTING_TIMES_MEMORIES = 0.2
NEURON = "neuron"  # owns a key of [model], as each population does for its rule

_MEMORIES_OF_THE_FILES = 2  # the shipped files have the forgetting that suits this many
_MAY_BE_INFINITE = ("noise_limit", "v_floor")
_LARGEST_W_MAX = 4  # far below what the sums of weights can hold


def range_problem(name: str, value: Any) -> str | None:
    """What is wrong with a value that a default file allows, but at which it means nothing."""
    if name in ("v_reset", "v_floor") and not value < 0:
        return f"it should be less than 0, not {value}."
    if name == "noise_limit" and not value > 0:
        return f"it should be greater than 0, not {value}."
    if name not in _MAY_BE_INFINITE and not math.isfinite(value):
        return f"it should be a finite number, not {value}."
    if name in (f"g_{stem}" for stem in QIF_STEMS.values()) and value < 0:
        return f"it should be greater than or equal to 0, not {value}."
    if name == "w_max" and value > _LARGEST_W_MAX:
        return f"it should be less than or equal to {_LARGEST_W_MAX}, not {value}."
    return None


class UnusedKey(ValueError):
    def __init__(self, key: str) -> None:
        super().__init__(
            f"model.{key}: it would do nothing, since every file in use lacks that parameter, or "
            "has it set under [neuron] or [rules]. Remove it."
        )
        self.key = key


class ModelKey(NamedTuple):
    parameter: Variable  # in the default file
    owners: tuple[str, ...]  # NEURON, or the populations on whose rules it acts


@dataclass(frozen=True)
class Parameters:
    """Works out the paper's parameters. Errors are ``ValueError``, and start with a key."""

    defaults: dict[str, Definition]  # by the names of DEFAULT_MODELS
    named: dict[str, Definition] = field(default_factory=dict)  # by path
    neuron: NeuronTable = field(default_factory=NeuronTable)
    rules: dict[str, RuleTable] = field(default_factory=dict)
    memory_count: int = _MEMORIES_OF_THE_FILES

    @classmethod
    def of_the_default_files(cls) -> Self:
        return cls(dict(zip(DEFAULT_MODELS, define(default_sources()), strict=True)))

    @property
    def neuron_file(self) -> Definition:
        neuron = self._file(self.neuron, "qif_neuron")
        with at_key("neuron"):
            return with_solver(neuron, self.neuron.solver, self.neuron.substeps)

    @cached_property
    def model_keys(self) -> dict[str, ModelKey]:
        """The parameters under ``[model]``. One that two rules have, but not all, has a prefix."""
        neuron = self.defaults["qif_neuron"]
        keys = {name: ModelKey(each, (NEURON,)) for name, each in neuron.parameters.items()}
        rules = {pre: self.defaults[each.rule].parameters for pre, each in OUTGOING.items()}
        for pre, parameters in rules.items():
            for name, each in parameters.items():
                if 1 < sum(name in others for others in rules.values()) < len(rules):
                    keys[f"{OUTGOING[pre].prefix}_{name}"] = ModelKey(each, (pre,))
                else:
                    keys.setdefault(name, ModelKey(each, NAMES))
        return {key: each for key, each in keys.items() if key not in Model.model_fields}

    @cached_property
    def _table_names(self) -> dict[Pair, str]:
        """The table under ``[rules]`` of each pair that has one."""
        names: dict[Pair, str] = {}
        for name in self.rules:
            with at_key("rules", name):
                for pair in pairs_in(name):
                    if names.setdefault(pair, name) != name:
                        raise ValueError(
                            f"it overlaps rules.{names[pair]}, in {'->'.join(pair)}. "
                            "Give each synapse to one table."
                        )
        return names

    def check_keys(self, model: Model) -> None:
        for key in model.given.keys() - self.model_keys.keys():
            advice = self._place_of(key) or suggest(key, [*self.model_keys, *Model.model_fields])
            raise ValueError(f"model.{key}: unknown key. {advice}")

    def given_to_neuron(self, model: Model, neuron: Definition) -> dict[str, GivenValue]:
        """What ``[model]`` and ``[neuron]`` set, of the parameters that this file has."""
        self._given_in(self.neuron, "neuron", self.neuron_file)  # for its checks
        given = self._given_in(self.neuron, "neuron", neuron, skips_unknown=True)
        return self._given_in_model(model, NEURON, neuron) | given

    def rule_of(self, pair: Pair, model: Model) -> tuple[Rule, dict[str, GivenValue]]:
        """The rule between two populations, and the keys that have set its parameters."""
        (name, table), default = self.table_of(pair), OUTGOING[pair[0]].rule
        contract.check_rule(definition := self._file(table, default))
        given = self._given_in_model(model, pair[0], definition)
        given |= self._given_in(table, f"rules.{name}", definition)
        values = settled(definition, given, self.implied(model, pair[0], definition), model.dt)
        ports = declared.ports(definition, table, ("rules", name))
        is_default = definition == self.defaults[default]
        return Rule(definition, values, table.plastic, is_default, **ports), given

    def table_of(self, pair: Pair) -> tuple[str, RuleTable]:
        """The name and the table under ``[rules]`` that cover a pair, or else empty ones."""
        name = self._table_names.get(pair, "")
        return name, self.rules.get(name, RuleTable())

    def implied(self, model: Model, owner: str, definition: Definition) -> dict[str, Any]:
        """The values that follow from the preset, and from the rest of the experiment."""
        implied: dict[str, Any] = {"n_extra": 0} if model.normalisation == "kind-size" else {}
        forgetting = definition.parameters.get("forgetting")
        usual = FORGETTING_TIMES_MEMORIES / _MEMORIES_OF_THE_FILES
        if forgetting and forgetting.start.value == usual:  # an edited default is left alone
            implied["forgetting"] = FORGETTING_TIMES_MEMORIES / self.memory_count
        implied |= AS_PRINTED if model.preset == "as-printed" else {}
        keys = self.model_keys
        return {x: value for x, value in implied.items() if x in keys and owner in keys[x].owners}

    def refuse_unused_keys(self, model: Model, used: set[str]) -> None:
        for key in model.given:
            self._model_value(key, model)  # a wrong value is the first thing to say
            if f"model.{key}" not in used:
                raise UnusedKey(key)

    def _file(self, table: ModelTable, default: str) -> Definition:
        return self.defaults[default] if table.nestml is None else self.named[table.nestml]

    def _place_of(self, name: str) -> str:
        for prefix, table in [("neuron", self.neuron), *self.rules.items()]:
            if table.nestml is not None and name in self.named[table.nestml].parameters:
                return f"Set it under [{prefix if table is self.neuron else f'rules.{prefix!r}'}]."
        return ""

    def _given_in(
        self, table: ModelTable, prefix: str, definition: Definition, skips_unknown: bool = False
    ) -> dict[str, GivenValue]:
        given = {}
        for name, value in table.given.items():
            if name in definition.parameters or not skips_unknown:
                with at_key(prefix, name):
                    parameter = parameter_of(definition, name, type(table).model_fields)
                    given[name] = GivenValue(f"{prefix}.{name}", parse_parameter(parameter, value))
        return given

    def _given_in_model(
        self, model: Model, owner: str, definition: Definition
    ) -> dict[str, GivenValue]:
        return {
            each.parameter.name: GivenValue(f"model.{key}", self._model_value(key, model))
            for key, each in self.model_keys.items()
            if key in model.given and owner in each.owners
            if each.parameter.name in definition.parameters
        }

    def _model_value(self, key: str, model: Model) -> Any:
        parameter, value = self.model_keys[key].parameter, model.given[key]
        with at_key("model", key):
            value = parse_parameter(parameter, value)
            if problem := range_problem(key, value):
                raise ValueError(problem)
        return value


def default_rule(population: int, model: Model) -> Rule:
    """The default file's rule for the synapses from E, H or A, with the values of ``[model]``."""
    return Parameters.of_the_default_files().rule_of((NAMES[population], NAMES[0]), model)[0]
