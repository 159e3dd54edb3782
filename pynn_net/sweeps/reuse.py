"""Whether the run in a folder is the one that is asked for, so that a batch may keep it."""

from pathlib import Path
from typing import Any

from pynn_net.circuit.parts import Circuit
from pynn_net.errors import PynnNetError
from pynn_net.experiment.experiment import Experiment
from pynn_net.schema.tables import WeightSource
from pynn_net.simulation.start import identity_of, source_snapshot
from pynn_net.store.folder import holds_run
from pynn_net.store.manifest import Origin
from pynn_net.store.opening import read_manifest, stored_experiment

_NO_EFFECT_ON_RESULTS: Any = {
    **dict.fromkeys(("name", "title", "claims", "reproduce", "sweep", "variables"), True),
    "record": {"figures"},
    "weights": {"source"},  # which is compared by itself
    # These are compared by what they come to.
    **dict.fromkeys(("neuron", "rules", "model", "populations", "projections", "inputs"), True),
    **dict.fromkeys(("protocol", "stimuli"), True),
}


def refuse_other_run(experiment: Experiment, folder: Path) -> None:
    if not holds_run(folder):
        return
    manifest = read_manifest(folder)
    stored = stored_experiment(folder, manifest)
    refuse_other(stored, experiment, folder)
    if experiment.weights.from_run and not manifest.forked_at:
        refuse_other_source(stored.weights.source or manifest.origin, experiment, folder)


def refuse_other(stored: Experiment, experiment: Experiment, folder: Path) -> None:
    """Refuse an experiment that would give another result than the one that a folder holds."""
    old, new = map(result_of, (stored, experiment))
    for key in new:
        if old[key] != new[key]:
            raise PynnNetError(
                f"{folder} holds results whose '{key}' differs from what is asked for now. "
                "Choose another --out, or move that folder away."
            )


def refuse_other_source(
    stored: WeightSource | Origin | None, experiment: Experiment, folder: Path
) -> None:
    """Refuse an experiment that starts from other weights than the results in a folder did."""
    wanted = experiment.weights
    source = wanted.source or identity_of(*source_snapshot(wanted))
    if not stored or (stored.time, stored.sha256) != (source.time, source.sha256):
        raise PynnNetError(
            f"{folder} started from other weights than {wanted.from_run} holds now, and one table "
            "must not mix them. Choose another --out or, if that run has only been lengthened, "
            "give the earlier time as --from-time in a new sweep."
        )


def result_of(experiment: Experiment) -> dict[str, Any]:
    """What decides a run's result."""
    model = experiment.model
    return experiment.model_dump(exclude=_NO_EFFECT_ON_RESULTS) | {
        "model": model.model_dump(include=set(type(model).model_fields) - {"folder", "preset"}),
        "phases": [each.model_dump() for each in experiment.phases],
        "stimuli": experiment.patterns,
        "equations or parameters": _what_it_computes(experiment.circuit),
        "inputs": [
            (x, {key: getattr(y, "unit", "") for key, y in x.values.items()})
            for x in experiment.circuit.inputs.values()
        ],
    }


def _what_it_computes(circuit: Circuit) -> list[dict[str, Any]]:
    """A circuit as data that ignores its files' comments, names and defaults."""
    parts: list[dict[str, Any]] = []
    for population in circuit.populations.values():
        parts.append(
            vars(population)
            | {"neuron": population.neuron.behaviour, "derived": None, "keys": None}
        )
    for projection in circuit.projections.values():
        rule = projection.rule
        parts.append(
            vars(projection)
            | {"keys": None}
            | {
                "rule": rule
                and (
                    rule.definition.behaviour,
                    rule.values,
                    rule.plastic,
                    rule.reads,
                    rule.modulated_by,
                )
            }
        )
    return parts
