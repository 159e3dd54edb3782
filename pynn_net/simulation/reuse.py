"""Whether the run in a folder is the one that is asked for, so that a batch may keep it."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from pynn_net import ranks
from pynn_net.circuit.parts import Circuit
from pynn_net.circuit.synapses import Synapses
from pynn_net.description.phases import Damage
from pynn_net.errors import PynnNetError
from pynn_net.experiment.experiment import Experiment
from pynn_net.simulation.origin import first_network, identity_of_source
from pynn_net.store.folder import holds_run
from pynn_net.store.manifest import read_manifest, stored_experiment
from pynn_net.store.reader import load

_NO_EFFECT_ON_RESULTS: Any = {
    **dict.fromkeys(("name", "title", "claims", "reproduce", "sweep"), True),
    "record": {"figures"},
    "weights": {"source"},  # which earlier releases did not keep
    # These are compared by what they come to.
    **dict.fromkeys(("neuron", "rules", "model", "populations", "projections", "inputs"), True),
}


def refuse_other_run(experiment: Experiment, folder: Path) -> None:
    if not holds_run(folder):
        return
    stored = stored_experiment(folder, read_manifest(folder))
    old, new = map(result_of, (stored, experiment))
    for key in new:
        if old[key] != new[key]:
            raise PynnNetError(
                f"{folder} holds a run whose '{key}' differs from what is asked for now. "
                "Choose another --out, or move that folder away."
            )
    if experiment.weights.from_run and not _had_the_same_source(stored, experiment, folder):
        raise PynnNetError(
            f"{folder} started from other weights than {experiment.weights.from_run} "
            "holds now, and one table must not mix them. Choose another --out or, if that run has "
            "only been lengthened, give the earlier time as --from-time in a new sweep."
        )


def result_of(experiment: Experiment) -> dict[str, Any]:
    """What decides a run's result."""
    model = experiment.model
    return experiment.model_dump(exclude=_NO_EFFECT_ON_RESULTS) | {
        "model": model.model_dump(include=set(type(model).model_fields) - {"folder", "preset"}),
        "equations or parameters": _what_it_computes(experiment.circuit),
        "inputs": [
            (x, {key: getattr(y, "unit", "") for key, y in x.values.items()})
            for x in experiment.circuit.inputs.values()
        ],
    }


def _what_it_computes(circuit: Circuit) -> list[dict[str, Any]]:
    """Equal for two circuits that differ only in their files' comments, names and defaults."""
    parts: list[dict[str, Any]] = []
    for population in circuit.populations.values():
        parts.append(vars(population) | {"neuron": population.neuron.behaviour, "derived": None})
    for projection in circuit.projections.values():
        rule = projection.rule
        parts.append(
            vars(projection)
            | {"rule": rule and (rule.definition.behaviour, rule.values, rule.plastic, rule.reads)}
        )
    return parts


def _had_the_same_source(stored: Experiment, wanted: Experiment, folder: Path) -> bool:
    if stored.weights.source:
        return stored.weights.source == (
            wanted.weights.source or identity_of_source(wanted.weights)
        )
    if read_manifest(folder).checkpoint is None:
        return True  # it is yet to start
    run, start = load(folder), first_network(wanted)
    if not np.array_equal(run.eta, start.layout.eta, equal_nan=True):
        return False
    at_once = itertools.takewhile(lambda phase: not phase.length, stored.phases)
    if any(isinstance(phase, Damage) for phase in at_once):  # before the first snapshot
        ranks.warn(f"Whether {folder} started from the same weights is not on record.")
        return True

    def is_stored(name: str, piece: Synapses) -> bool:
        earlier = run.projections[name].outgoing(0, np.unique(piece.sources))
        return all(map(np.array_equal, earlier, piece))

    projections = wanted.circuit.projections.values()
    return all(
        is_stored(each.name, piece) for each in projections for piece in start.synapses(each)
    )
