"""A circuit's files and values as JSON can hold them, for a run's record and for exports."""

import math
from collections.abc import Mapping
from typing import Any

from pynn_net.circuit.parts import Circuit, ProjectionSpec
from pynn_net.equations.definition import Definition

STATIC_MODEL = "static_synapse"


def listed(circuit: Circuit, files: Mapping[str, str]) -> dict[str, Any]:
    """The circuit's populations and rules as plain data. ``files`` has NESTML texts by path."""
    populations = [
        {"name": each.name, "role": each.role, "size": each.size, "varied": sorted(each.varied)}
        | ({"solver": each.neuron.solver._asdict()} if each.neuron.solver else {})
        | _model(each.neuron, each.values, files, circuit.dt)
        for each in circuit.populations.values()
    ]
    rules = [_rule(each, files, circuit.dt) for each in circuit.bundles]
    return {"populations": populations, "rules": rules}


def _rule(projection: ProjectionSpec, files: Mapping[str, str], dt: float) -> dict[str, Any]:
    rule = projection.rule
    model = _model(rule.definition, rule.values, files, dt) if rule else {"model": STATIC_MODEL}
    more: dict[str, Any] = {"reads": rule.reads, "modulated_by": rule.modulated_by} if rule else {}
    if every := projection.normalise_every:
        more |= {"normalise_every": every, "normalise_by": projection.normalise_by}
    given = {key: value for key, value in more.items() if value}
    names = {"block": projection.name, "family": projection.family}
    return names | {"plastic": bool(rule and rule.plastic), **model, **given}


def _model(
    definition: Definition, values: dict[str, Any], files: Mapping[str, str], dt: float
) -> dict[str, Any]:
    groups = {"parameters": values, "first_state": definition.first_state(values, dt)}
    return {
        "model": definition.name,
        "file": next(path for path, text in files.items() if text == definition.source),
        "sha256": definition.digest,
        **{
            group: {name: x if math.isfinite(x) else str(x) for name, x in numbers.items()}
            for group, numbers in groups.items()
        },
    }
