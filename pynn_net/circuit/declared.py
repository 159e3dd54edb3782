"""From ``[populations]``, ``[projections]`` and ``[inputs]`` to the parts of a circuit.

All errors are ``ValueError``, with a text that starts with the key at fault.
"""

import dataclasses
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from pynn_net.circuit.drives import receptor_of
from pynn_net.circuit.layout import RESERVED_NAMES, PopulationFacts, populations_named
from pynn_net.circuit.parts import Input, Keys, PopulationSpec, ProjectionSpec
from pynn_net.circuit.reading import GivenValue, KeyPath, Reader, at_key, parameter_of, settled
from pynn_net.circuit.space import DIMENSIONS, MAX_DELAY_STEPS, Delay, Space, distances
from pynn_net.circuit.values import DriveSeries, Matrix, Normal, Value, Varied, extremes, typical
from pynn_net.circuit.wiring import Connectivity, DrawnSynapses
from pynn_net.equations import contract, qif
from pynn_net.equations.definition import WEIGHT, Definition
from pynn_net.equations.receptors import receptors
from pynn_net.equations.rule import Rule
from pynn_net.equations.solvers import with_solver
from pynn_net.errors import shown, suggest
from pynn_net.schema.blocks import NAME, NAMES
from pynn_net.schema.circuit_tables import BaseInput, PopulationTable, ProjectionTable
from pynn_net.schema.numbers.labels import NumberTable
from pynn_net.schema.parameters import RuleTable, parse_parameter
from pynn_net.schema.values import (
    format_duration,
    nearest_steps,
    parse_duration,
    whole_steps,
)

LARGEST_WEIGHT = 32767  # see codegen/runtime/fixed_point.h

_PROJECTION = re.compile(rf"\s*({NAMES})\s*->\s*({NAMES})(?:\s+([A-Za-z0-9_]+))?\s*")
_WIRING_KEYS = {
    "random": ["probability"],
    "fixed-in-degree": ["in_degree"],
    "distance": ["probability", "width"],
}
_KEYS_OF_RULES = ("plastic", "reads", "modulated_by", "normalise_every", "normalise_by")
_WAYS_TO_NORMALISE = ("scaling", "subtracting")
_PAIRS_SAMPLED = 90_000  # to estimate how many synapses the distances will give


def check_name(name: str) -> None:
    """Refuse a name that a population or an input cannot have."""
    if not re.fullmatch(NAME, name) or len(name) > 40:
        raise ValueError("a name starts with a letter, and has up to 40 letters, digits and _.")
    if name.lower() in RESERVED_NAMES or re.fullmatch(r"memory_?\d*", name.lower()):
        raise ValueError("that name stands for a set of neurons. Choose another.")


def population(
    facts: PopulationFacts,
    table: PopulationTable,
    reader: Reader,
    neuron: Definition,
    inherited: dict[str, GivenValue],
    implied: dict[str, Any],
) -> PopulationSpec:
    """The population that a table declares.

    ``inherited`` has values that other tables give, and ``implied`` those that follow from the
    experiment. Both count only where this table is silent.
    """
    contract.check_neuron(neuron)
    path, given = ("populations", facts.name), dict(inherited)
    if table.solver is not None or table.substeps is not None:
        with at_key(*path):
            method = table.solver or (neuron.solver.method if neuron.solver else None)
            neuron = with_solver(neuron, method, table.substeps)
    for name, value in table.given.items():
        key = (*path, "parameters", name) if name in (table.parameters or {}) else (*path, name)
        with at_key(*key):
            parameter = parameter_of(neuron, name, PopulationTable.model_fields)
            given[name] = GivenValue(
                ".".join(key), reader.for_each_neuron(key, value, parameter, facts.size)
            )
    initial = {}
    for name, value in (table.initial or {}).items():
        with at_key(*(key := (*path, "initial", name))):
            if name not in neuron.state:
                advice = suggest(name, neuron.state)
                raise ValueError(f"{neuron.label} has no such state variable. {advice}")
            initial[name] = reader.for_each_neuron(key, value, neuron.state[name], facts.size)
            if not np.isfinite(extremes(initial[name])).all():
                raise ValueError("it should be a finite number.")
    with at_key(*path, "drive"):
        drive = _drive(table.drive, neuron)
    with at_key(*path, "positions"):
        space = _space(table, facts.size, reader, (*path, "positions"))
    if space:
        facts = dataclasses.replace(facts, dimensions=space.dimensions, wraps=space.wraps)
    own = ".".join(path)
    return PopulationSpec(
        **dataclasses.asdict(facts),
        neuron=neuron,
        values=settled(neuron, given, implied, reader.dt),
        varied={name: x.value for name, x in given.items() if isinstance(x.value, Varied)},
        derived=frozenset(neuron.parameters.keys() - given.keys() - implied.keys()),
        initial=initial,
        drive=drive,
        space=space,
        keys=Keys(own, own, {x: y.key for x, y in given.items()} | {"size": f"{own}.size"}),
    )


def _drive(name: str | None, neuron: Definition) -> str | None:
    reals = [x for x, each in neuron.parameters.items() if each.type == "real" and not each.is_time]
    if name is None:
        return qif.DRIVE if qif.DRIVE in reals else None
    if name not in (known := [*reals, *neuron.current_ports]):
        raise ValueError(f"{neuron.label} has no such parameter or port. {suggest(name, known)}")
    if name in neuron.current_ports and len(neuron.current_ports) > 1:
        raise ValueError("a drive can reach a continuous port only if the neuron has no other.")
    return name


def _space(table: PopulationTable, size: int, reader: Reader, path: KeyPath) -> Space | None:
    if table.positions is None:
        return Space.of(table.space, size, None) if table.space else None
    dimensions = DIMENSIONS.get(str(table.space))
    positions = reader.rows(path, table.positions, size, (dimensions,) if dimensions else (1, 2, 3))
    for neuron in np.flatnonzero(~np.isfinite(positions).all(axis=1))[:1]:
        raise ValueError(f"neuron {neuron} of the population lacks a coordinate.")
    space = Space.of(table.space, size, positions)
    if space.wraps and not np.all((positions >= 0) & (positions < 1)):
        raise ValueError(f"on a {table.space}, coordinates go from 0 up to, but not including, 1.")
    return space


def projection_name(
    key: str, populations: Mapping[str, PopulationSpec]
) -> tuple[str, list[str], list[str]]:
    """A projection's name as it is always spelt, and the populations on its two sides."""
    if not (match := _PROJECTION.fullmatch(key)):
        raise ValueError(
            'write "PRE->POST". A second one between the same two is "PRE->POST label".'
        )
    names, sides = [], []
    for name in match.groups()[:2]:
        if name.lower() in ("hubs", "trained", "untrained"):
            raise ValueError("a projection connects whole populations.")
        if not (side := populations_named(name, populations.values())):
            raise ValueError(f"the circuit has no population that {shown(name)} stands for.")
        spelt = {each.lower(): each for each in ("E", "I", *populations)}
        names.append("+".join(spelt.get(part, part) for part in name.lower().split("+")))
        sides.append(side)
    return "->".join(names) + (f" {match[3]}" if match[3] else ""), sides[0], sides[1]


def projection(
    key: str, table: ProjectionTable, reader: Reader, populations: Mapping[str, PopulationSpec]
) -> ProjectionSpec:
    path = ("projections", key)
    with at_key(*path):
        name, pre, post = projection_name(key, populations)
    sources, targets = ([populations[each] for each in side] for side in (pre, post))
    with at_key(*path, "receptor"):
        ports = {each.name: receptor_of(each, table.receptor) for each in targets}
        signs = {receptors(each.neuron)[ports[each.name]].sign for each in targets} - {0}
        if len(signs) > 1:
            raise ValueError("its targets take weights of opposite signs. Make two projections.")
    rule = _rule(table, reader, path)
    shape = sum(each.size for each in targets), sum(each.size for each in sources)
    with at_key(*path, "weight"):
        weight = _weight(table, rule, reader, (*path, "weight"), shape)
        sign = next(iter(signs), -1 if typical(weight) < 0 else 1)
        weight = within_bounds(weight, sign, bool(signs or rule), rule, reader.dt)
    with at_key(*path):
        connectivity = _connectivity(table, weight, sources, targets)
    with at_key(*path, "delay"):
        wiring = weight if isinstance(weight, Matrix) else None
        delay = delay_of(table.delay, reader, (*path, "delay"), sources, targets, wiring)
    with at_key(*path, "reads"):
        check_reads(rule, targets)
    reach = weight.mean + sign * 3 * weight.deviation if isinstance(weight, Normal) else None
    own = ".".join(path)
    return ProjectionSpec(
        name=name,
        pre=tuple(pre),
        post=tuple(post),
        sign=sign,
        family=name.lower(),
        receptors=ports,
        keeps_sign=bool(signs),
        rule=rule,
        source=DrawnSynapses(connectivity, weight, delay),
        counts=None if table.counted is False else "synapses",
        static_scale=float(np.abs(reach or extremes(weight)).max()) or 1.0,
        **normalising(table, reader.dt, path),
        keys=Keys(own, f"projections.{name}", {x: f"{own}.{x}" for x in table.given}),
    )


def _rule(table: ProjectionTable, reader: Reader, path: KeyPath) -> Rule | None:
    if table.nestml is None:
        of_rules = [name for name in _KEYS_OF_RULES if getattr(table, name)]
        for name in [*table.given, *of_rules][:1]:
            advice = suggest(name, ProjectionTable.model_fields)
            if name in of_rules:
                advice = "Name a rule as nestml."
            if name == "width":
                advice = 'A width needs wiring = "distance".'
            raise ValueError(
                f"{'.'.join(path)}.{name}: a static projection has no such key. {advice}"
            )
        return None
    definition, given = reader.named[table.nestml], {}
    contract.check_rule(definition)
    for name, value in table.given.items():
        with at_key(*path, name):
            parameter = parameter_of(definition, name, ProjectionTable.model_fields)
            if isinstance(value, dict | list):
                raise ValueError(
                    "a parameter of a rule is the same in all synapses of a projection."
                )
            given[name] = GivenValue(".".join((*path, name)), parse_parameter(parameter, value))
    values = settled(definition, given, {}, reader.dt)
    return Rule(definition, values, table.plastic is not False, **ports(definition, table, path))


def ports(rule: Definition, table: ProjectionTable | RuleTable, path: KeyPath) -> dict[str, Any]:
    """A ``Rule``'s ``reads`` and ``modulated_by``, which say what feeds its further ports."""
    with at_key(*path, "reads"):
        reads = contract.checked_reads(rule, table.reads or {})
    with at_key(*path, "modulated_by"):
        example = 'modulated_by = { PORT = "VTA" }'
        found = contract.checked_modulators(rule, table.modulated_by or {}, example)
    return {"reads": reads, "modulated_by": {port: tuple(each) for port, each in found.items()}}


def check_reads(rule: Rule | None, targets: list[PopulationSpec]) -> None:
    for each in targets:
        if rule:
            contract.check_target(rule.definition, rule.reads, each.neuron)


def normalising(table: ProjectionTable | RuleTable, dt: float, path: KeyPath) -> dict[str, Any]:
    """A projection's ``normalise_every`` in ms, and its ``normalise_by``."""
    with at_key(*path, "normalise_by"):
        check_normalise_by(table.normalise_by, table.normalise_every)
    if table.normalise_every is None:
        return {}
    with at_key(*path, "normalise_every"):
        if not whole_steps(ms := parse_duration(table.normalise_every), dt):
            raise ValueError("it should be longer than 0. Remove it to normalise never.")
    return {"normalise_every": ms, "normalise_by": table.normalise_by or "scaling"}


def check_normalise_by(by: Any, every: Any) -> None:
    if by is not None and by not in _WAYS_TO_NORMALISE:
        raise ValueError(
            f"{shown(by)} is no way to normalise. {suggest(str(by), _WAYS_TO_NORMALISE)}"
        )
    if by is not None and every is None:
        raise ValueError("normalise_by needs normalise_every, which says how often. Add that.")


def plain_number(given: Any) -> float:
    if type(given) not in (int, float) or not abs(given) < 1e300:
        raise ValueError(f"it should be a finite number without a unit, not {shown(given)}.")
    return float(given)


def _weight(
    table: ProjectionTable, rule: Rule | None, reader: Reader, path: KeyPath, shape: tuple[int, int]
) -> Value:
    if table.weight is not None:
        return reader.for_each_synapse(path, table.weight, plain_number, shape, bool(rule))
    if rule is None:
        raise ValueError("this key is missing. Add it.")
    return float(rule.definition.first_state(rule.values, reader.dt)[WEIGHT])


def within_bounds(
    weight: Value, sign: int, keeps_sign: bool, rule: Rule | None, dt: float
) -> Value:
    """Refuse a weight that the receptor or the rule does not allow, or cut a normal one off."""
    largest = min(LARGEST_WEIGHT, rule.bound if rule else math.inf)
    low, high = sorted([0.0, sign * largest]) if keeps_sign else (-largest, largest)
    checked = (weight.mean,) if isinstance(weight, Normal) else extremes(weight)
    for number in (each for each in checked if not low <= each <= high):
        has_wrong_sign = keeps_sign and number * sign < 0
        why = "The receptor takes weights of that sign only. " if has_wrong_sign else ""
        raise ValueError(f"{number:g} is out of range. {why}Use {low:g} to {high:g}.")
    if isinstance(weight, Normal):
        weight = dataclasses.replace(weight, low=low, high=high)
    if rule and (variable := rule.definition.state[WEIGHT]).guard:
        values = rule.values | {WEIGHT: np.array(extremes(weight))}
        known = rule.definition.constants(values, dt) | rule.definition.first_state(values, dt)
        if variable.guard and not variable.allows(known):
            raise ValueError(f"{rule.definition.at(variable.line)} needs {variable.guard.text}.")
    return weight


def _connectivity(
    table: ProjectionTable,
    weight: Value,
    sources: list[PopulationSpec],
    targets: list[PopulationSpec],
) -> Connectivity:
    keys = {"probability": table.probability, "in_degree": table.in_degree}
    keys["width"] = table.width if table.wiring == "distance" else None
    if isinstance(weight, Matrix):
        if table.wiring or any(value is not None for value in keys.values()):
            raise ValueError("a matrix of weights is the wiring too. Remove wiring and its keys.")
        return Connectivity("matrix")
    scheme = table.wiring or "all-to-all"
    for key, value in keys.items():
        if (value is not None) != (key in _WIRING_KEYS.get(scheme, ())):
            if value is None:
                raise ValueError(f'wiring = "{scheme}" needs {key}. Add it.')
            fitting = " or ".join(f'"{x}"' for x, needed in _WIRING_KEYS.items() if key in needed)
            raise ValueError(f"{key} needs wiring = {fitting}. Add that, or remove it.")
    most = sum(each.size for each in sources) - any(each in sources for each in targets)
    if (table.in_degree or 0) > most:
        raise ValueError(f"in_degree is too large. A neuron has at most {most} such inputs.")
    probability = 1.0 if table.probability is None else table.probability
    if scheme != "distance":
        return Connectivity(scheme, probability, table.in_degree or 0)
    if type(table.width) not in (int, float) or not 0 < table.width < math.inf:
        raise ValueError(
            f"width should be a distance above 0, not {shown(table.width)}. A rule's own width "
            "goes into parameters.width."
        )
    pre, post = (_positions(side, sources + targets) for side in (sources, targets))
    rng = np.random.default_rng(0)
    some_pre, some_post = (rng.choice(side, _PAIRS_SAMPLED) for side in (pre, post))
    apart = distances(some_pre, some_post, sources[0].wraps)
    share = float(np.mean(np.exp(-0.5 * (apart / table.width) ** 2)))
    return Connectivity(scheme, probability, width=float(table.width), share_reached=share)


def _positions(side: list[PopulationSpec], everyone: list[PopulationSpec]) -> np.ndarray:
    for each in everyone:
        if not each.space:
            raise ValueError(f"distances need positions. Give {each.name} a space or positions.")
        if (each.dimensions, each.wraps) != (everyone[0].dimensions, everyone[0].wraps):
            raise ValueError(f"{everyone[0].name} and {each.name} lie in different kinds of space.")
    positions = [each.space.positions.array for each in side if each.space]
    if not sum(map(len, positions)):
        raise ValueError("one of its sides has no neurons.")
    return np.concatenate(positions)


def delay_of(
    given: Any,
    reader: Reader,
    path: KeyPath,
    sources: list[PopulationSpec],
    targets: list[PopulationSpec],
    wiring: Matrix | None = None,
) -> Delay:
    """A projection's delay. ``wiring`` is its matrix of weights, if it has one."""
    delay = _delay(given, reader, path, sources, targets)
    if isinstance(matrix := delay.base, Matrix):
        # Any other value is refused later, if there is a synapse for it.
        steps = matrix.array / reader.dt
        is_usable = (steps > 1 - 1e-9) & (steps < MAX_DELAY_STEPS + 0.5)
        is_usable &= np.isin(matrix.keys, wiring.keys, assume_unique=True) if wiring else True
        if not is_usable.any():
            step = format_duration(reader.dt)
            raise ValueError(f"no synapse has a delay of {step} or more. Give the delays in ms.")
        reader.tables[path] = NumberTable((matrix := matrix.only(is_usable)).as_sparse())
        return dataclasses.replace(delay, base=matrix)
    if delay.longest > MAX_DELAY_STEPS:
        raise ValueError(f"it may pass {format_duration(MAX_DELAY_STEPS * reader.dt)}, the limit.")
    return delay


def _delay(
    given: Any,
    reader: Reader,
    path: KeyPath,
    sources: list[PopulationSpec],
    targets: list[PopulationSpec],
) -> Delay:
    dt, everyone = reader.dt, sources + targets
    shape = sum(each.size for each in targets), sum(each.size for each in sources)
    if isinstance(given, dict) and given.keys() & {"base", "per_distance"}:
        for key in given.keys() - {"base", "per_distance"}:
            raise ValueError(f"{shown(key)} does not go with base and per_distance.")
        positions = _positions(everyone, everyone)
        extent = np.ptp(positions, axis=0).clip(max=0.5 if everyone[0].wraps else None)
        farthest = float(np.linalg.norm(extent))
        base, per_distance = (parse_duration(given.get(key, 0)) for key in ("base", "per_distance"))
        return Delay(base, dt, per_distance, farthest)
    if given is None:
        return Delay(dt, dt)
    value = reader.for_each_synapse(path, given, parse_duration, shape, keeps_zeros=True)
    if isinstance(value, Matrix):
        sides = tuple(each.name for each in sources), tuple(each.name for each in targets)
        return Delay(value, dt, sides=sides)
    shortest = value.mean if isinstance(value, Normal) else extremes(value)[0]
    if shortest < dt * (1 - 1e-9):
        raise ValueError(
            f"{format_duration(shortest)} is less than a step. Use {format_duration(dt)} or more."
        )
    if isinstance(value, Normal):
        value = dataclasses.replace(value, low=dt / 2)
    if not isinstance(value, Varied):
        whole_steps(value, dt)
    return Delay(value, dt)


def input_of(name: str, table: BaseInput, reader: Reader, count: int) -> Input:
    """The input that a table declares, which reaches ``count`` neurons."""
    values = {key: getattr(table, key) for key in type(table).model_fields}
    kind, to = values.pop("kind"), tuple(values.pop("to"))
    with at_key("inputs", name, "every"):
        whole_steps(values.get("every") or 0.0, reader.dt)
    if "file" in values:
        with at_key(*(path := ("inputs", name, "file"))):
            drives = reader.drives(path, values["file"], count)
            values["file"] = DriveSeries(drives.numbers, _edges(drives, values["every"], reader.dt))
    return Input(name, kind, to, values)


def _edges(drives: NumberTable, every: float | None, dt: float) -> np.ndarray:
    """The step at which each row of drives starts, and then that at which the last one ends."""
    if (times := drives.times) is None:
        return np.arange(len(drives.numbers) + 1) * round((every or dt) / dt)
    gaps = np.diff(times)
    if every and not np.allclose(gaps, every, rtol=1e-6):
        found = format_duration(gaps[np.argmax(np.abs(gaps - every))])
        raise ValueError(
            f"two of its times are {found} apart, but every is {format_duration(every)}. Remove "
            "every, or give the times' unit in their heading, as in 'time (s)'."
        )
    steps = nearest_steps(times, dt)
    for row in np.flatnonzero(np.diff(steps) == 0)[:1]:
        raise ValueError(
            f"its times {times[row]:g} and {times[row + 1]:g} ms fall into one step of "
            f"{format_duration(dt)}. If they are not in ms, head them like 'time (s)'."
        )
    is_even = len(gaps) and np.ptp(gaps) <= max(dt / 2, 0.01 * gaps.mean())
    if not (every or is_even) and drives.numbers[-1].any():
        raise ValueError("its times do not say when the last drive ends. Add a last row with 0.")
    last = every or (gaps.mean() if is_even else dt)
    return np.append(steps, max(nearest_steps(times[-1] + last, dt), steps[-1] + 1))
