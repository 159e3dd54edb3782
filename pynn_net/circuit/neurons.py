"""Draws what a seed decides about the neurons of a circuit: memories, parameters, first state."""

import dataclasses
from typing import Any

import numpy as np

from pynn_net.circuit.draws import Purpose, key_of, stream
from pynn_net.circuit.layout import Layout
from pynn_net.circuit.parts import Circuit, PopulationSpec
from pynn_net.circuit.values import Listed, Scatter, Varied
from pynn_net.schema.tables import Memories
from pynn_net.schema.values import neuron_indices


def lay_out(
    circuit: Circuit, memories: Memories, seed: int, kinds: np.ndarray | None = None
) -> Layout:
    """Draw a circuit's neurons. ``kinds`` has each one's population, if those are mixed."""
    populations = list(circuit.populations.values())
    if kinds is None:
        sizes = [each.size for each in populations]
        kinds = np.repeat(np.arange(len(sizes), dtype=np.int8), sizes)
    bare = Layout(tuple(populations), kinds, np.zeros((0, len(kinds)), bool))
    members = assign_memories(memories, bare, seed)
    facts = tuple(
        dataclasses.replace(each.facts, holds_memories=True)
        if members[:, bare.neurons[each.name]].any()
        else each.facts
        for each in populations
    )
    values: dict[str, np.ndarray] = {}
    for each in populations:
        for name in sorted(each.varied.keys() | ({"eta"} & each.values.keys())):
            column = values.setdefault(name, np.full(len(kinds), np.nan))
            column[bare.neurons[each.name]] = _parameter(each, name, bare, seed)
    return Layout(facts, kinds, members, values, _positions(populations, bare))


def assign_memories(memories: Memories, layout: Layout, seed: int) -> np.ndarray:
    """The memories, as booleans of [memory, neuron]. Each is an equal share of each population.

    The last neurons of an excitatory population are the hubs, and then the untrained. With a coding
    level, each memory is that share of each population, drawn without regard to the others.
    """
    membership = np.zeros((memories.count, layout.size), bool)
    if memories.members is not None:
        for row, members in zip(membership, memories.members, strict=True):
            row[neuron_indices(members)] = True
        return membership
    for number, population in enumerate(layout.populations):
        if not population.holds_memories:
            continue
        neurons = layout.neurons[population.name]
        if memories.coding_level:
            size = max(1, round(memories.coding_level * len(neurons)))
            shares_streams = sum(x.cohort == population.cohort for x in layout.populations) > 1
            place = (*key_of(population.cohort), *[number] * shares_streams)
            for memory, row in enumerate(membership):
                rng = stream(seed, Purpose.MEMORIES, memory, *place)
                row[rng.permutation(neurons)[:size]] = True
            continue
        if population.role == "excitatory":
            trained = len(neurons) - memories.untrained
            neurons, hubs, _ = np.split(neurons, [trained - memories.hubs, trained])
            membership[:, hubs] = True
        for row, share in zip(membership, np.array_split(neurons, memories.count), strict=True):
            row[share] = True
    return membership


def parameter_values(
    now: PopulationSpec, first: PopulationSpec, layout: Layout, dt: float
) -> dict[str, Any]:
    """A population's parameters, each as one number or as an array over its neurons.

    ``now`` is the population after any ``set`` phases, and ``first`` the same at time 0.
    """
    neurons = layout.neurons[now.name]
    drawn = {x: layout.values[x][neurons] for x, y in first.varied.items() if isinstance(y, Varied)}
    values = dict(now.values)
    if drawn:  # a default that the file works out from a drawn value follows it
        given = {name: x for name, x in first.values.items() if name not in first.derived}
        at_first = first.neuron.values(given | drawn, dt)
        kept = [x for x in first.derived if now.values[x] == first.values[x]]
        values |= {name: at_first[name] for name in (*kept, *(drawn.keys() & now.varied.keys()))}
    for name, value in now.varied.items():
        if isinstance(value, Scatter):
            values[name] = layout.values[name][neurons] + (now.values[name] - first.values[name])
    return values


def first_state(population: PopulationSpec, layout: Layout, seed: int) -> dict[str, Any]:
    """The state variables that do not start as the file says."""
    return {
        name: _drawn(value, population, f"initial.{name}", layout, seed)
        if isinstance(value, Varied)
        else value
        for name, value in population.initial.items()
    }


def _parameter(population: PopulationSpec, name: str, layout: Layout, seed: int) -> Any:
    value, centre = population.varied.get(name), population.values[name]
    if isinstance(value, Scatter):
        return value.around(centre, _uniforms(population, layout, seed, value.purpose))
    return centre if value is None else _drawn(value, population, name, layout, seed)


def _drawn(value: Varied, population: PopulationSpec, name: str, layout: Layout, seed: int) -> Any:
    if isinstance(value, Listed):
        return value.array
    if purpose := getattr(value, "purpose", None):
        return value.at(_uniforms(population, layout, seed, purpose))
    return value.at(_uniforms(population, layout, seed, Purpose.NEURON_VALUES, *key_of(name)))


def _uniforms(
    population: PopulationSpec, layout: Layout, seed: int, purpose: Purpose, *place: int
) -> np.ndarray:
    cohort = layout.cohorts[population.cohort]
    draws = stream(seed, purpose, *key_of(population.cohort), *place).random(len(cohort))
    return draws[np.searchsorted(cohort, layout.neurons[population.name])]


def _positions(populations: list[PopulationSpec], layout: Layout) -> np.ndarray | None:
    if not (dimensions := max(each.dimensions for each in populations)):
        return None
    positions = np.full((layout.size, dimensions), np.nan)
    for each in populations:
        if each.space:
            positions[layout.neurons[each.name]] = 0
            positions[layout.neurons[each.name], : each.dimensions] = each.space.positions.array
    return positions
