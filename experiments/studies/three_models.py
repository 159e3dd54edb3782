"""Three models on one ruler: what does each lose without what is said to keep its memories?

Each network is trained once for each seed. From those weights it rests: intact, with half of its E
to E weights set to 0, or without a mechanism. Then every memory is cued. This is a script because
one experiment file has one circuit. It writes a sweep's table, so afterwards:

    pynn-net compare runs/three-models --by condition --measure "contrast left"
"""

import argparse
from pathlib import Path
from typing import Any, NamedTuple

import pandas

import pynn_net
from pynn_net import analysis

Table = dict[str, Any]


class Model(NamedTuple):
    experiment: str
    training: Table  # settings for that experiment
    memories: int
    drive: Table  # of its training, which the cues use too
    lesions: dict[str, Table]  # by name: settings that take a mechanism out of the rest
    rest: int = 1200  # s
    most_seeds: int = 5


# As in the null of ten-memories: no coupling, and a drive that keeps the resting rate as it was.
UNCOUPLED = {"model.g_exc": 0, "model.g_hebb": 0, "model.g_anti": 0, "neuron.i_offset": -0.021}
BERGOIN = Model(
    "ten-memories",
    training={"phases.1.epochs": 300},  # as many stimuli as Yang and La Camera show
    memories=10,
    drive={"drive": "50Hz"},
    lesions={"no recalls": {"phases.rest.with": UNCOUPLED}},
)
MODELS = {
    "Bergoin": BERGOIN,
    "Bergoin-4h": BERGOIN._replace(rest=4 * 3600),  # since its neurons fire so seldom
    "Yang": Model(
        "yang-la-camera",
        training={},
        memories=10,
        drive={"drive": 0.5},
        lesions={"no potentiation": {"phases.rest.with": {"projections.E->E.gain": 0}}},
    ),
    "Litwin-Kumar": Model(
        "litwin-kumar-doiron",
        training={},
        memories=20,
        drive={"drive": "8kHz", "through": "onto_E"},
        lesions={
            "fixed inhibition": {"phases.rest.with": {"projections.I->E.plastic": False}},
            "no normalisation": {"projections": {"E->E": {"normalise_every": "24h"}}},
        },
        most_seeds=3,  # each takes an hour of processor time
    ),
}
INTACT = {"phases.0.fraction": 0, "phases.rest.with": {}, "projections": {}}
CUE_SIZES = {"tenth": 0.1, "quarter": 0.25, "half": 0.5}
OF_THE_CUES = {
    "completion from a tenth": "completion(phase=tenth)",
    "completion from a quarter": "completion(phase=quarter)",
    "completion from a half": "completion(phase=half)",
    "completion without a cue": "completion_by_chance(phase=quarter)",
    "intrusion from a quarter": "intrusion(phase=quarter)",
}
CONTRAST = "contrast(of=E->E)"


def cues(model: Model) -> list[Table]:
    """Each size of cue to each memory, while nothing learns."""
    cue = {"kind": "cue", "duration": "100ms", "pause": "2s", **model.drive}
    return [
        {"kind": "plasticity", "on": False},
        {"kind": "rest", "duration": "2s"},
        *(
            cue | {"name": name, "fraction": size, "memory": memory}
            for name, size in CUE_SIZES.items()
            for memory in range(model.memories)
        ),
    ]


def after_the_rest(model: Model, trained: pynn_net.Run, out: Path) -> pandas.DataFrame:
    """A row for each condition, after a rest from a trained network."""
    conditions = {"intact": {}, "damaged": {"phases.0.fraction": 0.5}} | model.lesions
    rows = [[name, *(INTACT | settings).values()] for name, settings in conditions.items()]
    experiment = {
        "phases": [
            {"kind": "damage", "blocks": ["E->E"], "value": 0},
            {"kind": "rest", "name": "rest", "duration": f"{model.rest}s"},
            *cues(model),
        ],
        "sweep": [{"keys": ["title", *INTACT], "values": rows}],
    }
    last_quarter = f"(since={0.75 * model.rest}s, at={model.rest}s)"
    measures = OF_THE_CUES | {
        "contrast left": CONTRAST,
        "held": "memories_held",
        "late recalls per minute": "recalls_per_minute" + last_quarter,
        "late rate of E (Hz)": "rate_excitatory" + last_quarter,
    }
    table = pynn_net.sweep(
        experiment, out, seeds=[trained.seed], from_run=trained, measures=measures
    )
    table["contrast left"] /= analysis.measure(trained, CONTRAST)
    return table.rename(columns={"title": "condition"})[["run", "condition", "seed", *measures]]


def study(models: dict[str, Model], out: Path, seeds: int) -> pandas.DataFrame:
    """Writes and returns ``results.csv``. The untrained controls go into ``untrained.csv``."""
    rested, untrained = {}, {}
    for name, model in models.items():
        folder, count = out / name, min(seeds, model.most_seeds)
        untrained[name] = pynn_net.sweep(
            model.experiment,
            folder / "untrained",
            seeds=count,
            settings={"phases": cues(model)},
            measures=OF_THE_CUES,
        )[["seed", *OF_THE_CUES]]
        trained = pynn_net.sweep(
            model.experiment, folder / "trained", seeds=count, rest="2min", settings=model.training
        )
        rested[name] = pandas.concat(
            after_the_rest(model, pynn_net.load(folder / "trained" / run), folder / run)
            for run in trained["run"]
        )
    for file, tables in (("untrained.csv", untrained), ("results.csv", rested)):
        table = pandas.concat(tables, names=["model"]).reset_index("model")
        table.to_csv(out / file, index=False)
    return table


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--out", type=Path, default=Path("runs/three-models"))
    arguments = parser.parse_args()
    chosen = {name: MODELS[name] for name in arguments.models}
    results = study(chosen, arguments.out, arguments.seeds)
    groups = results.drop(columns=["run", "seed"]).groupby(["model", "condition"], sort=False)
    print(groups.mean().round(3).T.to_string())
