"""From an experiment's tables to its circuit, and to what each ``set`` phase makes of that.

All errors are ``ValueError``, with a text that starts with the key at fault.
"""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any

from pydantic import ValidationError

from pynn_net.circuit import declared, paper
from pynn_net.circuit.layout import PopulationFacts, populations_named
from pynn_net.circuit.neurons import lay_out
from pynn_net.circuit.parts import Circuit, PopulationSpec, ProjectionSpec, Target
from pynn_net.circuit.patterns import patterns_of
from pynn_net.circuit.reading import Reader, at_key
from pynn_net.equations.definition import Definition
from pynn_net.errors import shown, suggest
from pynn_net.schema.messages import problem_in_words
from pynn_net.schema.model_files import ModelFiles
from pynn_net.schema.parameters import parse_parameter
from pynn_net.schema.phases import Damage, Set
from pynn_net.schema.protocol import Undo
from pynn_net.schema.tables import Tables

Changes = list[tuple[Target, Any]]

_FIXED_KEYS_OF_INPUTS = {"receptor", "every", "file"}
_PARTS_IN_KEY = {
    "model": 2,
    "neuron": 2,
    "rules": 3,
    "populations": 3,
    "projections": 3,
    "inputs": 3,
}


class Translation:
    """An experiment's ``circuit`` at time 0, and the ``changes`` of each ``set`` phase by index."""

    def __init__(self, tables: Tables, files: ModelFiles) -> None:
        self._input_tables, self.reader = tables.inputs, Reader(tables, files)
        self.paper = paper.PaperNetwork(tables, self.reader) if tables.has_paper_network else None
        self._populations = _holding_memories(self._all_populations(tables), tables)
        self._declared = self._declared_projections(tables)
        self._inputs = {
            name: declared.input_of(name, tables.inputs[name], self.reader, count)
            for name, count in self._reached("inputs", tables)
        }
        self.stimuli = {
            name: patterns_of(name, tables.stimuli[name], self.reader, count)
            for name, count in self._reached("stimuli", tables)
        }
        self.changes = self._all_changes(tables)
        projections = (self.paper.projections if self.paper else {}) | self._declared
        self._spare_plastic_synapses(projections, tables)
        self.circuit = Circuit(tables.model.dt, self._populations, projections, self._inputs)

    def targets(self, key: str) -> list[tuple[Target, Definition | None]]:
        """The parameters that a dotted key stands for, each with the file that has it, if any."""
        table, *rest = parts = [part.strip("\"' ") for part in key.split(".")]
        if len(parts) > _PARTS_IN_KEY.get(table, 0) > 0 and parts[-2] == "parameters":
            del rest[-2], parts[-2]
        if _PARTS_IN_KEY.get(table) != len(parts):
            raise ValueError(
                "a phase can set model.NAME, neuron.NAME or rules.PRE->POST.NAME, or one number of "
                "populations.NAME, projections.PRE->POST or inputs.NAME."
            )
        found: Sequence[tuple[Target, Definition | None]]
        if table == "populations":
            names = populations_named(rest[0], self._populations.values())
            found = [
                (Target("populations", x, rest[1]), self._populations[x].neuron) for x in names
            ]
        elif table == "projections":
            name = declared.projection_name(rest[0], self._populations)[0]
            part = _part_named(name, self._declared, "projection")
            found = [
                (Target("projections", part.name, rest[1]), part.rule and part.rule.definition)
            ]
        elif table == "inputs":
            found = [
                (Target("inputs", _part_named(rest[0], self._inputs, "input").name, rest[1]), None)
            ]
        elif self.paper:
            found = self.paper.targets(parts)
        else:
            raise ValueError(f"[{table}] is about the paper's network, which this circuit lacks.")
        for target, definition in found:
            if target.name not in (known := self._changeable(target, definition, table)):
                owner = definition.label if definition else target.part
                raise ValueError(f"{owner} has no such parameter. {suggest(target.name, known)}")
        return list(found)

    def _changeable(self, target: Target, definition: Definition | None, table: str) -> list[str]:
        if target.table == "inputs":
            return sorted(self._inputs[target.part].values.keys() - _FIXED_KEYS_OF_INPUTS)
        names = list(definition.parameters) if definition else []
        names += ["plastic"] if definition and definition.is_rule else []
        return [*names, "weight"] if table == "projections" else names

    def _all_populations(self, tables: Tables) -> dict[str, PopulationSpec]:
        populations = dict(self.paper.populations) if self.paper else {}
        for name, table in tables.populations.items():
            if self.paper and name in paper.NAMES:
                continue
            with at_key("populations", name):
                declared.check_name(name)
                for other in (each for each in populations if each.lower() == name.lower()):
                    raise ValueError(
                        f"there is a population {other} already. Spell it so, or choose another "
                        "name."
                    )
                if table.size is None:
                    advice = " To amend the paper's, add [network]." if name in paper.NAMES else ""
                    raise ValueError(f"the key 'size' is missing. Add it.{advice}")
            facts = PopulationFacts(
                name=name,
                size=table.size,
                role=table.role or "excitatory",
                label=name,
                holds_memories=not self.paper,
                cohort=name.lower(),
            )
            reader = self.reader
            neuron = (
                reader.defaults["qif_neuron"]
                if table.nestml is None
                else reader.named[table.nestml]
            )
            populations[name] = declared.population(facts, table, reader, neuron, {}, {})
        return populations

    def _declared_projections(self, tables: Tables) -> dict[str, ProjectionSpec]:
        projections: dict[str, ProjectionSpec] = {}
        for key, table in tables.projections.items():
            new = declared.projection(key, table, self.reader, self._populations)
            if any(other.family == new.family for other in projections.values()):
                raise ValueError(
                    f'projections.{key}: it is there twice. Give one a label: "{new.name} second".'
                )
            projections[new.name] = new
        return projections

    def _spare_plastic_synapses(
        self, projections: dict[str, ProjectionSpec], tables: Tables
    ) -> None:
        """Keep static synapses out of the number of inputs where they would weaken plastic ones."""
        learning = {pair for x in projections.values() if x.rule for pair in x.receptors.items()}
        for table, (name, each) in zip(
            tables.projections.values(), self._declared.items(), strict=True
        ):
            if table.counted is None and not each.rule and learning & each.receptors.items():
                projections[name] = dataclasses.replace(each, counts="synapses if alone")

    def _reached(self, section: str, tables: Tables) -> Iterator[tuple[str, int]]:
        """The name of each input, or of each table of stimuli, and how many neurons it reaches."""
        parts, layout = getattr(tables, section), None
        for number, (name, table) in enumerate(parts.items()):
            layout = layout or lay_out(
                Circuit(tables.model.dt, self._populations, {}, {}), tables.memories, tables.seed
            )
            with at_key(section, name):
                declared.check_name(name)
                if name.lower() in [each.lower() for each in parts][:number]:
                    raise ValueError(f"another of the {section} has that name. Choose another.")
            with at_key(section, name, "to"):
                count = len(layout.select(table.to))
            yield name, count

    def _all_changes(self, tables: Tables) -> dict[int, Changes]:
        by_key = {
            tables.phase_key(index): self._changes_of(tables.settings_key(index), phase)
            for index, phase in tables.distinct_phases()
            if isinstance(phase, Set)
        }
        changes: dict[int, Changes] = {}
        weights = {  # of the projections whose synapses are known to have one
            name: weight
            for name, each in self._declared.items()
            if isinstance(weight := getattr(each.source, "weight", None), float)
            if not (each.rule or tables.weights.from_run or tables.weights.randomise)
        }
        earlier_weights: dict[int, dict[str, float]] = {}
        for index, phase in enumerate(tables.phases):
            weights = {} if isinstance(phase, Damage) else weights
            if not isinstance(phase, Set):
                continue
            own, earlier_weights[index] = by_key[tables.phase_key(index)], weights
            if isinstance(phase, Undo):
                with at_key(tables.settings_key(index)):
                    own = [_undone(*each, earlier_weights[phase.of]) for each in own]
            changes[index] = own
            static = (x for x in own if x[0].is_a_weight and not self._declared[x[0].part].rule)
            weights = weights | {target.part: value for target, value in static}
        return changes

    def _changes_of(self, where: str, phase: Set) -> Changes:
        changes: dict[Target, Any] = {}
        for key, value in phase.settings.items():
            with at_key(where, key):
                new = dict(self._changes_for(key, value))
                if new.keys() & changes.keys():
                    raise ValueError("another key of this phase sets it too. Keep one.")
            changes |= new
        return list(changes.items())

    def _changes_for(self, key: str, value: Any) -> Iterator[tuple[Target, Any]]:
        for target, definition in self.targets(key):
            is_of_synapses = target.table == "projections"
            if target.table == "inputs":
                yield target, self._input_value(target, value)
            elif is_of_synapses and target.name == "weight":
                yield target, declared.plain_number(value)
            elif is_of_synapses and target.name == "plastic":
                if not isinstance(value, bool):
                    raise ValueError(f"it should be true or false, not {shown(value)}.")
                yield target, value
            elif definition:
                parameter = definition.parameters[target.name]
                if math.isnan(parsed := parse_parameter(parameter, value)):
                    raise ValueError("it should be a finite number, not nan.")
                if key.startswith("model") and (
                    problem := paper.range_problem(target.name, parsed)
                ):
                    raise ValueError(problem)
                yield target, parameter.typed(parsed)

    def _input_value(self, target: Target, value: Any) -> Any:
        table = self._input_tables[target.part]
        keys = table.model_dump(exclude_none=True, exclude={"file"})
        keys |= {"file": ""} if "file" in type(table).model_fields else {}
        try:
            return getattr(type(table).model_validate(keys | {target.name: value}), target.name)
        except ValidationError as failure:
            raise ValueError(problem_in_words(failure.errors()[0])) from None


def _undone(target: Target, value: Any, weights: dict[str, float]) -> tuple[Target, Any]:
    """A change of a ``with`` at its end. Only a weight needs its earlier value spelt out."""
    if target.is_a_weight and target.part not in weights:
        raise ValueError(
            f"the weights of {target.part} could not be given back, since they are not all one "
            "fixed number. Use a set phase, or silence its sources."
        )
    return target, weights[target.part] if target.is_a_weight else value


def _part_named(name: str, parts: dict[str, Any], what: str) -> Any:
    for known, part in parts.items():
        if known.lower() == name.lower():
            return part
    advice = suggest(name, parts) if parts else ""
    if what == "projection" and not parts:
        advice = "The paper's synapses are set through rules."
    raise ValueError(f"the experiment declares no {what} {shown(name)}. {advice}".strip())


def _holding_memories(
    populations: dict[str, PopulationSpec], tables: Tables
) -> dict[str, PopulationSpec]:
    if tables.memories.populations is None:
        return populations
    with at_key("memories", "populations"):
        sets = [populations_named(x, populations.values()) for x in tables.memories.populations]
    return {
        name: dataclasses.replace(each, holds_memories=any(name in names for names in sets))
        for name, each in populations.items()
    }
