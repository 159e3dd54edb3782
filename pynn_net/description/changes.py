"""What ``set`` phases make of an experiment's equations."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from pynn_net.description import limits
from pynn_net.description.blocks import kind_pairs
from pynn_net.description.parameter_values import parse_parameter
from pynn_net.description.phases import Phase, Set
from pynn_net.description.resolution import Setting
from pynn_net.equations.model import Equations, Part
from pynn_net.errors import shown, suggest

Pair = tuple[int, int]


class Change(NamedTuple):
    pair: Pair | None  # of the kinds whose rule it changes; None for the neuron
    name: str
    value: Any


def stages(first: Equations, setting: Setting, phases: Sequence[Phase]) -> dict[int, Equations]:
    """The equations after each ``set`` phase by its index, and at -1 those of the start.

    Raises ``ValueError`` with a text that starts with the key at fault.
    """
    changes: dict[int, list[Change]] = {}
    for index, phase in enumerate(phases):
        for key, value in phase.settings.items() if isinstance(phase, Set) else ():
            try:
                new = list(_changes_for(key, value, first, setting))
                if {x[:2] for x in new} & {x[:2] for x in changes.get(index, [])}:
                    raise ValueError("another key of this phase sets it too. Keep one.")
            except ValueError as error:
                raise ValueError(f"phases.{index}.settings.{key}: {error}") from None
            changes.setdefault(index, []).extend(new)
    rules = {
        pair: dataclasses.replace(
            rule,
            changes=tuple(
                (i, *x[1:]) for i, each in changes.items() for x in each if x.pair == pair
            ),
        )
        for pair, rule in first.rules.items()
    }
    found = {-1: (latest := dataclasses.replace(first, rules=rules))}
    for index, each in changes.items():
        found[index] = latest = _changed(latest, each)
        for problem in _problems(latest, {change.pair for change in each}):
            raise ValueError(f"phases.{index}.settings: {problem}")
    return found


def targets_of(key: str, equations: Equations, setting: Setting) -> list[tuple[Pair | None, str]]:
    """The neuron or the rules on which a key acts, each with its own name for the parameter."""
    table, *rest = (part.strip("\"' ") for part in key.split("."))
    if (table, len(rest)) not in (("model", 1), ("neuron", 1), ("rules", 2)):
        raise ValueError("a phase can set model.NAME, neuron.NAME or rules.PRE->POST.NAME.")
    name = rest[-1]
    pairs: list[Pair | None] = [*kind_pairs(rest[0])] if table == "rules" else [None]
    if table == "model":
        if name not in setting.model_keys:
            advice = suggest(name, setting.model_keys)
            raise ValueError(f"only a parameter of the neuron or a rule can change. {advice}")
        parameter, owners = setting.model_keys[name]
        name, pairs = (
            parameter.name,
            [x for x in (None, *equations.rules) if (x and x[0]) in owners],
        )
        pairs = [x for x in pairs if name in _part(equations, x).values] or pairs
    for pair in pairs:
        definition = _part(equations, pair).definition
        if name not in (known := [*definition.parameters, *["plastic"] * bool(pair)]):
            raise ValueError(f"{definition.label} has no such parameter. {suggest(name, known)}")
    return [(pair, name) for pair in pairs]


def _changes_for(key: str, value: Any, equations: Equations, setting: Setting) -> Iterator[Change]:
    for pair, name in targets_of(key, equations, setting):
        if pair and name == "plastic":
            if not isinstance(value, bool):
                raise ValueError(f"it should be true or false, not {shown(value)}.")
            yield Change(pair, name, value)
            continue
        parameter = _part(equations, pair).definition.parameters[name]
        if math.isnan(parsed := parse_parameter(parameter, value)):
            raise ValueError("it should be a finite number, not nan.")
        if key.startswith("model") and (problem := limits.range_problem(name, parsed)):
            raise ValueError(problem)
        yield Change(pair, name, parameter.typed(parsed))


def _part(equations: Equations, pair: Pair | None) -> Part:
    return equations.rules[pair] if pair else equations.neuron


def _changed(equations: Equations, changes: list[Change]) -> Equations:
    parts: dict[Any, Any] = {None: equations.neuron, **equations.rules}
    for pair, name, value in changes:
        is_switch = pair and name == "plastic"
        new = {name: value} if is_switch else {"values": parts[pair].values | {name: value}}
        parts[pair] = dataclasses.replace(parts[pair], **new)
    return Equations(parts.pop(None), parts, equations.dt)


def _problems(equations: Equations, changed: set[Pair | None]) -> Iterator[str]:
    checked: list[Part] = []
    for pair in (None, *equations.rules):
        part = _part(equations, pair)
        if pair not in changed or Part(part.definition, part.values) in checked:
            continue
        checked.append(Part(part.definition, part.values))
        if problem := part.definition.problem_with(part.values, equations.dt):
            yield problem
        yield from (
            limits.rule_problems(part) if pair else limits.neuron_problems(part, equations.dt)
        )
