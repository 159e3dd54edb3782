"""Checks of the keys that are shorthand for the paper's network.

Each yields a key and what is wrong with it. The checks of ``experiment`` decide whether that is
refused or only gets a warning.
"""

from collections.abc import Iterator
from typing import Any

from pynn_net.circuit.declared import projection_name
from pynn_net.circuit.paper.populations import FAMILY, NAMES
from pynn_net.circuit.parts import Circuit
from pynn_net.circuit.values import Scatter
from pynn_net.equations.definition import Definition
from pynn_net.errors import some_of
from pynn_net.schema.parameters import AS_PRINTED, FOR_ANY_CIRCUIT, Model
from pynn_net.schema.tables import NetworkTable, Tables, Weights

Problems = Iterator[tuple[str, str]]  # a key, and what is wrong with it
_ETA_KEYS = ("eta_mean", "eta_std", "eta_limit", "eta_positive")
_SUPPLIED = "the run to start from supplies the weights, the wiring and eta"


def _changed(tables: Tables, table: str, default: Any, *names: str) -> list[str]:
    """The dotted keys of those values in a table that differ from the default's."""
    given = getattr(tables, table)
    return [f"{table}.{x}" for x in names if getattr(given, x) != getattr(default, x)]


def keys_without_a_network(tables: Tables) -> Problems:
    """Keys of the paper's network, in an experiment that lacks that network."""
    if tables.has_paper_network:
        return
    keys = [f"model.{name}" for name in tables.model.given]
    keys += _changed(tables, "model", Model(), *(Model.model_fields.keys() - {*FOR_ANY_CIRCUIT}))
    keys += ["neuron"] if tables.neuron.model_dump(exclude_none=True) else []
    keys += ["rules"] if tables.rules else []
    keys += _changed(tables, "weights", Weights(), "start", "spread", "strength")
    problem = (
        "it is about the paper's network, which a file with [populations] has only if it also "
        "has [network]. Set such values under [populations] or [projections]."
    )
    yield from ((key, problem) for key in keys)


def ambiguous_keys(tables: Tables, circuit: Circuit, defaults: list[Definition]) -> Problems:
    """Keys that may not mean what they seem to. ``defaults`` are the default NESTML files."""
    if tables.has_paper_network:
        yield from _doubled_synapses(tables, circuit)
        yield from _unclear_forgetting(tables, circuit, defaults)


def _doubled_synapses(tables: Tables, circuit: Circuit) -> Problems:
    with_neurons = {name for name in NAMES if circuit.populations[name].size}
    for key in tables.projections:
        name, pre, post = projection_name(key, circuit.populations)
        if " " not in name and with_neurons & {*pre} and with_neurons & {*post}:
            problem = (
                "the paper's network has such synapses already. To change those, use [rules]. To "
                f'add more beside them, give this projection a label, as in "{name} second".'
            )
            yield f"projections.{key}", problem


def _unclear_forgetting(tables: Tables, circuit: Circuit, defaults: list[Definition]) -> Problems:
    """A user's rule whose ``forgetting`` may or may not be meant as the paper's 0.2 / memories."""
    usual = {each.behaviour for each in defaults}
    for each in circuit.projections.values():
        if each.family != FAMILY or not (rule := each.rule) or "forgetting" in each.keys.of_values:
            continue
        own = rule.definition.values({}, circuit.dt).get("forgetting")
        if own != rule.values.get("forgetting") and rule.definition.behaviour not in usual:
            problem = (
                f"{rule.definition.label} has {own:g}, but the paper's rules would take "
                f"{rule.values['forgetting']:g} for {tables.memories.count} memories. Set it "
                "to the one that you mean."
            )
            yield f"{each.keys.table}.forgetting", problem


def idle_keys(tables: Tables, circuit: Circuit, earlier: Circuit | None) -> Problems:
    """Keys that would do nothing, and why. ``earlier`` is the circuit that ``--from`` names."""
    weights, model = tables.weights, tables.model
    scattered = [
        each for each in circuit.populations.values() if type(each.varied.get("eta")) is Scatter
    ]
    reasons: list[tuple[list[str], str]] = []
    if earlier and any(each.family == FAMILY for each in earlier.projections.values()):
        keys = _changed(tables, "weights", Weights(), "start")
        keys += _changed(tables, "weights", Weights(start=weights.start), "strength", "spread")
        keys += _changed(tables, "network", NetworkTable(), "wiring", "probability", "in_degree")
        keys += _changed(tables, "model", Model(), *_ETA_KEYS)
        keys += [x.keys.of_values["eta"] for x in scattered if "eta" in x.keys.of_values]
        reasons.append((keys, _SUPPLIED))
    elif weights.start != "modules":
        keys = _changed(tables, "weights", Weights(), "strength")
        reasons.append((keys, 'it needs weights.start = "modules"'))
    if not model.eta_std:
        reasons.append((_changed(tables, "model", Model(), *_ETA_KEYS[2:]), "model.eta_std is 0"))
    if not scattered:
        keys = _changed(tables, "model", Model(), *_ETA_KEYS)
        reasons.append((keys, "no neuron takes its eta from there"))
    has_own_values = model.given.keys() >= AS_PRINTED.keys() - Model.model_fields.keys()
    if model.preset == "as-printed" and has_own_values and model.given["runge_kutta"]:
        reasons.append(
            (["model.preset"], "[model] has a value of its own for all that it would set")
        )
    return ((key, reason) for keys, reason in reasons for key in keys)


def populations_left_out(tables: Tables, circuit: Circuit) -> Iterator[str]:
    """Warnings of keys under ``[model]`` and ``[neuron]`` that miss a declared population."""
    if not tables.has_paper_network:
        return
    first = circuit.populations[NAMES[0]]
    for name, each in circuit.populations.items():
        missed = [
            key
            for x, key in first.keys.of_values.items()
            if key.startswith(("model.", "neuron."))
            if x in each.derived and first.values[x] != each.values[x]
        ]
        if name not in NAMES and each.neuron == first.neuron and missed:
            yield (
                f"These keys act on the paper's populations, but not on {name}: {some_of(missed)}. "
                f"Repeat them under [populations.{name}] if they should."
            )
