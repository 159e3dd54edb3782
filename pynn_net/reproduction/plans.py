"""Which runs the reproduction of one experiment takes, and how they fall short of the full ones."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pynn_net.backends import get_simulator
from pynn_net.description.experiment import Experiment
from pynn_net.description.files import read_experiment
from pynn_net.simulation.demands import Demands
from pynn_net.simulation.machine import process_limit, total_memory
from pynn_net.store.folder import safe_name
from pynn_net.studies.sweep import Point, points

_QUICK_SEEDS = 2
_MEMORY_SHARE = 0.8


@dataclass(frozen=True)
class Plan:
    experiment: Experiment
    points: list[Point]
    caveats: list[str]


def plan_of(
    name: str, out: Path, quick: bool, settings: dict[str, Any], max_neurons: int | None
) -> Plan:
    plan = read_experiment(name).reproduce
    seeds, caveats = plan.seeds, []
    if settings:
        caveats.append(f"Changed on request: {_listed(settings)}.")
    if quick and plan.quick:
        caveats.append(
            f"Shortened: {_listed(plan.quick)}. "
            "Claims on later times are left out, and others may fail."
        )
        settings = plan.quick | settings
    settings = plan.changes | settings
    if quick:
        seeds = min(seeds, _QUICK_SEEDS)
    experiment = read_experiment(name, settings)

    size = min(experiment.network.size, max_neurons or experiment.network.size)
    traits = get_simulator("nest").TRAITS
    while size > 1000:
        demands = Demands(read_experiment(name, settings, neurons=size), traits)
        if demands.memory_per_rank(1) <= _MEMORY_SHARE * min(total_memory(), process_limit()):
            break
        size = (size - 1) // 1000 * 1000
    neurons = size if size < experiment.network.size else None
    if neurons:
        caveats.append(f"Shrunk from {experiment.network.size} to {neurons} neurons.")

    def describe(point: dict[str, Any]) -> Experiment:
        return read_experiment(name, settings | point, neurons=neurons)

    folder = out / safe_name(experiment.name)
    return Plan(
        experiment, points(describe, experiment.sweep, range(1, seeds + 1), folder), caveats
    )


def _listed(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in settings.items())
