"""Refuses tables that contradict each other, or their NESTML files.

Each check yields the key at fault and its problem, and the first is raised as a ``ValueError``.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from pynn_net.circuit import declared
from pynn_net.circuit.drives import as_drive, receptor_of
from pynn_net.circuit.inputs import MOST_SPIKES_IN_A_STEP
from pynn_net.circuit.layout import Layout, populations_named
from pynn_net.circuit.neurons import parameter_values
from pynn_net.circuit.paper import checks as paper_checks
from pynn_net.circuit.paper.checks import Problems
from pynn_net.circuit.parts import Circuit, Input, PopulationSpec, ProjectionSpec
from pynn_net.circuit.reading import at_key
from pynn_net.circuit.synapse_lists import Pieces, ProjectionFacts, Synapses
from pynn_net.circuit.values import Varied
from pynn_net.codegen.storage import why_not_readable
from pynn_net.equations import qif
from pynn_net.equations.definition import WEIGHT
from pynn_net.equations.receptors import receptors
from pynn_net.equations.rule import pairing_objection, weight_after_pair
from pynn_net.errors import PynnNetError, suggest
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.rests import named_period, timed_phases
from pynn_net.experiment.timeline import patterns_in, shown_items
from pynn_net.schema.blocks import Side, parse_block, parse_side
from pynn_net.schema.catalogue import Query
from pynn_net.schema.phases import Cue, Damage, Present, Silence, Training
from pynn_net.schema.tables import MAX_SNAPSHOTS, MAX_STEPS
from pynn_net.schema.values import (
    MAX_NEURONS,
    format_duration,
    is_listed,
    neuron_indices,
    whole_steps,
)


def check_tables(experiment: Experiment) -> None:
    """Make the checks that need no NESTML file."""
    _refuse(_of_times(experiment))
    _refuse(_of_numbers(experiment))
    _refuse(experiment.reproduce.problems_with(experiment.claims))
    _refuse(paper_checks.keys_without_a_network(experiment))


def check_circuit(experiment: Experiment) -> None:
    """Make the checks that need the circuit, and so the NESTML files."""
    _refuse(_of_memories(experiment))
    _check_names(experiment)
    for projection in experiment.circuit.bundles:
        _check_sign(projection, experiment.model.dt)
    _refuse(_of_values(experiment))
    _check_listed_delays(experiment)
    _refuse(_of_weights(experiment))
    _refuse(_of_modulators(experiment))
    _refuse(_of_presentations(experiment))
    _refuse(_of_records(experiment))


def check_claims(experiment: Experiment) -> None:
    """Refuse a claim that no run could be judged on. Stored runs may have such claims."""
    for index, claim in enumerate(experiment.claims):
        try:
            check_query(claim, experiment)
        except ValueError as error:
            raise ValueError(f"claims.{index}.{error}") from None


def check_query(query: Query, experiment: Experiment) -> None:
    """Refuses a measure that no run of the experiment can have. The message starts with a key."""
    if problem := query.memory_problem:
        raise ValueError(f"memory: {problem}")
    with at_key("phase"):
        if query.phase:
            named_period(timed_phases(experiment), query.phase)
    with at_key("at"):
        whole_steps(query.at or 0.0, experiment.model.dt)
    with at_key("memory"):
        _check_side(Side("all", query.memory), experiment)
    with at_key("of"):
        for side in _sides_of(query.of) if query.of else ():
            _check_side(side, experiment)
        if query.measure == "window":
            _check_window(str(query.of), experiment.circuit_at(query.at))
    if query.measure == "modular_margin" and not experiment.has_paper_network:
        raise ValueError("measure: it is about the paper's network. Try contrast.")


def _check_window(name: str, circuit: Circuit) -> None:
    every = (*circuit.bundles, *circuit.projections.values())
    rules = {each.name: each.rule for each in every if each.rule}
    if name not in rules:
        raise ValueError(f"'{name}' is no projection with a rule. {suggest(name, rules)}")
    if objection := pairing_objection(rules[name]):
        raise ValueError(f"its rule has {objection.text}, so its window cannot be worked out.")


def check_followed_synapses(
    experiment: Experiment, projections: Mapping[ProjectionFacts, Pieces]
) -> None:
    """Refuse a pair in ``record.synapses`` that the drawn wiring does not connect."""
    for name, pairs in experiment.record.followed.items():
        sources, targets = np.transpose(pairs)
        keys, exists = Synapses.of(sources, targets, 0.0).keys, np.zeros(len(pairs), bool)
        for facts, pieces in projections.items():
            has_it = any(x.has_variable(name) for x in experiment.circuit.parts_of(facts))
            for piece in pieces() if has_it else ():
                exists |= np.isin(keys, piece.chosen(np.isin(piece.sources, sources)).keys)
        for index in np.flatnonzero(~exists)[:1]:
            synapse = "synapse" if name == WEIGHT else f"synapse with {name}"
            raise PynnNetError(
                f"{experiment.record.key_of_pair(name, index)}: there is no {synapse} from neuron "
                f"{sources[index]} to neuron {targets[index]}. A pair is [pre, post]; "
                "`projections` of a run lists all there are."
            )


def _refuse(problems: Problems) -> None:
    for key, problem in problems:
        raise ValueError(f"{key}: {problem}")


def _of_times(experiment: Experiment) -> Problems:
    record, dt = experiment.record, experiment.model.dt
    times = {f"record.snapshots.{i}": time for i, time in enumerate(record.snapshots)}
    for key in ("snapshots_every", "synapses_every", "block_means_every"):
        times[f"record.{key}"] = getattr(record, key) or 0.0
    for i, phase in experiment.distinct_phases():
        for key in ("duration", "stimulus", "pause"):
            times[f"{experiment.phase_key(i)}.{key}"] = getattr(phase, key, 0.0)
    for key, time in times.items():
        try:
            whole_steps(time, dt)
        except ValueError as error:
            yield key, str(error)
    if experiment.total_steps == 0:
        yield "phases", "they take no time. Add a rest, training or a cue."
    if experiment.total_steps > MAX_STEPS:
        limit = format_duration(MAX_STEPS * dt)
        yield "phases", f"they last over {MAX_STEPS} steps. Keep the run within {limit}."
    if experiment.total_steps * dt / (record.snapshots_every or math.inf) > MAX_SNAPSHOTS:
        yield "record.snapshots_every", f"it gives over {MAX_SNAPSHOTS} snapshots. Raise it."


def lists_of_neurons(experiment: Experiment) -> dict[str, list[int | str]]:
    record = experiment.record
    lists = {"record.voltage": record.voltage}
    for name, pairs in record.followed.items():
        lists |= {record.key_of_pair(name, i): [*pair] for i, pair in enumerate(pairs)}
    for section, tables in (("rules", experiment.rules), ("projections", experiment.projections)):
        for name, table in tables.items():
            lists |= {
                f"{section}.{name}.modulated_by.{x}": y
                for x, y in (table.modulated_by or {}).items()
            }
    lists |= {f"record.state.{name}": neurons for name, neurons in record.state.items()}
    lists |= {f"memories.members.{i}": x for i, x in enumerate(experiment.memories.members or [])}
    lists |= {f"inputs.{name}.to": each.to for name, each in experiment.inputs.items()}
    lists |= {f"stimuli.{name}.to": each.to for name, each in experiment.stimuli.items()}
    for i, phase in experiment.distinct_phases():
        if isinstance(phase, Cue | Silence):
            lists[f"{experiment.phase_key(i)}.neurons"] = phase.neurons or []
    return lists


def _of_numbers(experiment: Experiment) -> Problems:
    """Numbers of neurons and of memories that are out of range."""
    size, count = experiment.size, experiment.memories.count
    if size > MAX_NEURONS:
        yield (
            "populations",
            f"{size} neurons in all is outside the limits. Use up to {MAX_NEURONS}.",
        )
    for key, entries in lists_of_neurons(experiment).items():
        if key.startswith("memories") and not entries:
            yield key, "the memory is empty. List at least one neuron."
        if (last := neuron_indices(list(filter(is_listed, entries))).max(initial=0)) >= size:
            yield key, f"neuron {last} is out of range. Use 0 to {size - 1}."
    numbered = {f"claims.{i}.memory": claim.memory for i, claim in enumerate(experiment.claims)}
    for i, phase in experiment.distinct_phases():
        if isinstance(phase, Cue):
            numbered[f"{experiment.phase_key(i)}.memory"] = phase.memory
        if isinstance(phase, Training):
            numbered[f"{experiment.phase_key(i)}.memories"] = max(phase.memories or [0])
            numbered[f"{experiment.phase_key(i)}.order"] = (
                max(phase.order) if type(phase.order) is list else 0
            )
    for key, memory in numbered.items():
        if memory is not None and memory >= count:
            yield key, f"memory {memory} is out of range. Use 0 to {count - 1}."


def _of_memories(experiment: Experiment) -> Problems:
    memories, sizes = experiment.memories, [0]
    for population in experiment.circuit.populations.values():
        if population.holds_memories:
            set_aside = memories.hubs + memories.untrained if population.role == "excitatory" else 0
            sizes.append(population.size - set_aside)
            if sizes[-1] < 0:
                where = population.keys.of_values["size"]
                yield "memories", f"hubs and untrained exceed {where}. Lower them."
    is_shared_out = memories.members is None and not memories.coding_level
    # A circuit of single neurons need not hear of the two memories that it has by default.
    is_asked_for = experiment.has_paper_network or memories.count > 2
    if is_shared_out and is_asked_for and memories.count > max(sizes):
        yield (
            "memories.count",
            f"a memory would be empty. Use at most {max(sizes)}, or more neurons.",
        )


def _check_names(experiment: Experiment) -> None:
    """Refuse an unknown name of a set of neurons, in a list or in a block."""
    blocks = {"weights.randomise": experiment.weights.randomise}
    blocks |= {f"claims.{i}.of": [x.of] for i, x in enumerate(experiment.claims) if x.of}
    for i, phase in experiment.distinct_phases():
        blocks |= (
            {f"{experiment.phase_key(i)}.blocks": phase.blocks} if isinstance(phase, Damage) else {}
        )
    sides: dict[str, list[Side]] = {}
    for key, entries in lists_of_neurons(experiment).items():
        with at_key(key):
            sides[key] = [parse_side(str(each)) for each in entries if not is_listed(each)]
    for key, each in blocks.items():
        sides[key] = [side for block in each for side in _sides_of(block)]
    for key, side in ((key, side) for key, each in sides.items() for side in each):
        with at_key(key):
            _check_side(side, experiment)


def _check_side(side: Side, experiment: Experiment) -> None:
    populations_named(side.name, experiment.circuit.populations.values())
    if (side.memory or 0) >= (count := experiment.memories.count):
        raise ValueError(f"memory {side.memory} is out of range. Use 0 to {count - 1}.")


def _sides_of(block: str) -> tuple[Side, Side]:
    pre, post, _ = parse_block(block)
    return pre, post


def _check_sign(projection: ProjectionSpec, dt: float) -> None:
    """Refuse a rule that was written for weights of the other sign."""
    if not (rule := projection.rule):
        return
    definition, half = rule.definition, projection.sign * rule.largest_weight / 2

    def suits(weight: float) -> bool:
        values = rule.values | {WEIGHT: weight}
        known = definition.constants(values, dt) | definition.first_state(values, dt)
        if not definition.state[WEIGHT].allows(known):
            return False
        if pairing_objection(rule) or rule.is_default:
            return True
        return bool(np.all(weight_after_pair(rule, weight, np.array([-10, 10]), dt) * weight > 0))

    if not suits(half) and suits(-half):
        wanted, has = ("positive", "negative")[:: projection.sign]
        raise PynnNetError(
            f"{definition.at(definition.state[WEIGHT].line)}: it keeps {WEIGHT} {has}, but weights "
            f"of {projection.name} are {wanted}. Mirror its bounds and updates."
        )


def _of_values(experiment: Experiment) -> Problems:
    """Parameters that cannot be run, at the start or after any ``set`` phase."""
    first = experiment.circuit
    is_drawn = any(
        isinstance(x, Varied) for each in first.populations.values() for x in each.varied.values()
    )
    layout = experiment.lay_out() if is_drawn or first.inputs else None
    parts: list[PopulationSpec | ProjectionSpec] = [*first.populations.values(), *first.bundles]
    for each in parts:
        yield from ((each.keys.blamed_for(x), x) for x in _of_part(each, first, first, layout))
    for name, given in first.inputs.items():
        yield from ((f"inputs.{name}", x) for x in _of_part(given, first, first, layout))
    checked_by_key: dict[str, list[Any]] = {}
    for index, changes in experiment.translation.changes.items():
        now, key = experiment.circuit_in(index), experiment.settings_key(index)
        checked = checked_by_key.setdefault(key, [])
        for table, name in dict.fromkeys(target[:2] for target, _ in changes):
            part = getattr(now, table)[name]
            if (likeness := _likeness(part)) not in checked:
                checked.append(likeness)
                yield from ((key, problem) for problem in _of_part(part, now, first, layout))
        for target, value in changes:
            if target.is_a_weight:
                changed = now.projections[target.part]
                keeps_sign = changed.keeps_sign or bool(changed.rule)
                with at_key(key, changed.keys.address, "weight"):
                    declared.within_bounds(value, changed.sign, keeps_sign, changed.rule, now.dt)


def _likeness(part: PopulationSpec | ProjectionSpec | Input) -> Any:
    """A value that is equal for two parts of a circuit that need only one check."""
    if isinstance(part, PopulationSpec) and not any(
        isinstance(x, Varied) for x in part.varied.values()
    ):
        return part.neuron, part.values
    return part.rule if isinstance(part, ProjectionSpec) else part


def _of_part(
    part: PopulationSpec | ProjectionSpec | Input,
    now: Circuit,
    first: Circuit,
    layout: Layout | None,
) -> Iterable[str]:
    if isinstance(part, ProjectionSpec):
        return _of_rule(part, now.dt)
    if isinstance(part, Input):
        assert layout
        return _of_input(part, now, layout)
    values = part.values
    if layout and part.size:
        values = parameter_values(part, first.populations[part.name], layout, now.dt)
    return _of_neuron(part, values, now.dt)


def _of_neuron(population: PopulationSpec, values: Mapping[str, Any], dt: float) -> Iterator[str]:
    if problem := population.neuron.problem_with(values, dt):
        is_drawn = population.neuron.problem_with(population.values, dt) is None
        yield f"{problem} Some neurons' values break that." if is_drawn else problem
    yield from qif.timestep_problems(population.neuron, values, dt)
    if qif.steps_v(population.neuron) and np.any(values["v_floor"] > values["v_reset"]):
        yield "v_floor is above v_reset. Lower it to v_reset or less."
    if np.any(values.get("noise_limit", math.inf) < 0.01 * values.get("noise_std", 0)):
        yield "noise_limit would reject nearly every draw. Lower noise_std instead."


def _of_rule(projection: ProjectionSpec, dt: float) -> Iterator[str]:
    if not (rule := projection.rule):
        return
    if problem := rule.definition.problem_with(rule.values, dt):
        yield problem
    if {"learning_rate", "forgetting", "w_max"} <= rule.values.keys():  # as in the shipped rules
        terms = (rule.values.get(x, 0) for x in ("a_plus", "a_minus", "amplitude", "forgetting"))
        if rule.values["learning_rate"] * sum(map(abs, terms)) > rule.values["w_max"]:
            yield "one update could cross the whole weight range. Lower learning_rate."


def _of_input(given: Input, circuit: Circuit, layout: Layout) -> Iterator[str]:
    values, kinds = given.values, np.unique(layout.kinds[layout.select(given.to)])
    if values.get("deviation", 0) < 0:
        yield "its deviation is negative."
    if values.get("frequency", 0) * circuit.dt >= 500:
        yield f"steps of this length carry only frequencies below {500 / circuit.dt:g}Hz."
    for population in (circuit.populations[layout.populations[kind].name] for kind in kinds):
        try:
            if given.kind == "poisson":
                yield from _of_spikes(values, population, circuit.dt)
                continue
            as_drive(1.0, "", population)
            for strength in filter(None, map(values.get, ("amplitude", "mean", "deviation"))):
                as_drive(float(strength), strength.unit, population)
        except ValueError as error:
            yield f"receptor: {error}" if given.kind == "poisson" else str(error)


def _of_spikes(values: Mapping[str, Any], population: PopulationSpec, dt: float) -> Iterator[str]:
    receptor = receptor_of(population, values["receptor"])
    if (sign := receptors(population.neuron)[receptor].sign) * values["weight"] < 0:
        yield f"the {receptor} receptor takes {'positive' if sign > 0 else 'negative'} weights."
    if (mean := values["sources"] * values["rate"] * dt / 1000) > MOST_SPIKES_IN_A_STEP:
        yield f"it would bring over {MOST_SPIKES_IN_A_STEP} spikes in a step. Use a noise input."
    if abs(values["weight"]) * max(1, mean + 5 * mean**0.5) > declared.LARGEST_WEIGHT:
        yield f"the weights of one step would add up to over {declared.LARGEST_WEIGHT}."


def _check_listed_delays(experiment: Experiment) -> None:
    """Refuse a synapse whose cell in a matrix of delays is empty."""
    for projection in experiment.circuit.bundles:
        source = projection.source
        if source.delay.has_gaps:
            deque(source.pieces(projection, experiment.lay_out(), experiment.seed), maxlen=0)


def _of_weights(experiment: Experiment) -> Problems:
    weights = experiment.weights
    for index, phase in experiment.distinct_phases():
        if isinstance(phase, Damage) and phase.value:
            largest = min(_bound_in(block, experiment.circuit_in(index)) for block in phase.blocks)
            if phase.value > largest:
                yield (
                    f"{experiment.phase_key(index)}.value",
                    f"it is above the largest weight. Use 0 to {largest:g}.",
                )
    if weights.from_time is not None and weights.from_run is None:
        yield "weights.from_time", "it needs a run to take weights from. Add --from DIR."
    for key in ("source", "without") if weights.from_run is None else ():
        if getattr(weights, key):
            yield f"weights.{key}", "it means nothing without weights.from_run. Remove it."


def _bound_in(block: str, circuit: Circuit) -> float:
    """The largest magnitude that every rule in the block allows."""
    pre, post = (
        set(populations_named(x.name, circuit.populations.values())) for x in _sides_of(block)
    )
    inside = (x for x in circuit.projections.values() if pre & {*x.pre} and post & {*x.post})
    return min((x.largest_weight for x in inside if x.rule), default=declared.LARGEST_WEIGHT)


def _of_presentations(experiment: Experiment) -> Problems:
    for index, phase in experiment.distinct_phases():
        if isinstance(phase, Present):
            with at_key(key := experiment.phase_key(index), "stimuli"):
                count = len(patterns_in(phase, experiment).shares)
            if (last := max(shown_items(phase, count))) >= count:
                key += ".items" if phase.items else ".order"
                yield key, f"pattern {last} is out of range. Use 0 to {count - 1}."


def _of_modulators(experiment: Experiment) -> Problems:
    modulated = [x for x in experiment.circuit.bundles if x.rule and x.rule.modulated_by]
    layout = experiment.lay_out() if modulated else None
    for each in modulated:
        assert each.rule and layout
        for port in (
            x for x, names in each.rule.modulated_by.items() if not len(layout.select(names))
        ):
            yield f"{each.keys.table}.modulated_by.{port}", "there are no such neurons. Name some."


def _of_records(experiment: Experiment) -> Problems:
    rules = [each.rule.definition for each in experiment.circuit.bundles if each.rule]
    for name in experiment.record.followed.keys() - {WEIGHT}:
        if not (having := [rule for rule in rules if name in rule.state]):
            advice = suggest(name, dict.fromkeys([WEIGHT, *(x for y in rules for x in y.state)]))
            yield f"record.synapses.{name}", f"no rule has such a state variable. {advice}"
        for problem in filter(None, (why_not_readable(rule, name) for rule in having)):
            yield f"record.synapses.{name}", problem
    populations = list(experiment.circuit.populations.values())
    ends = np.cumsum([each.size for each in populations])
    lists = {f"record.state.{name}": (name, x) for name, x in experiment.record.state.items()}
    lists["record.voltage"] = "v", experiment.record.voltage
    for key, (name, entries) in lists.items():
        places = np.unique(np.searchsorted(ends, neuron_indices(entries), "right"))
        for neuron in (populations[place].neuron for place in places):
            if name not in neuron.recordable:
                advice = suggest(name, neuron.recordable)
                yield key, f"{neuron.label} has no such state variable. {advice}"
