"""Each claim that we say fails must be one that could have passed.

So it is judged, as it is shipped, on a planted run of the experiment's own size and length in which
it is true. It must hold there, and fail on a like run in which it is false.
"""

from functools import partial

import numpy as np
import pytest

import pynn_net
from pynn_net.experiment.reading import read_experiment
from pynn_net.reproduction.judging import is_about
from pynn_net.reproduction.plans import ReproductionPlan, Wishes
from pynn_net.reproduction.verdicts import Status
from tests.helpers import first_weights, made_up_run, rest, run
from tools import reproduction_page

FAILED = {
    (chapter.name, verdict.claim.text): verdict.claim
    for stored in (reproduction_page.STORED, reproduction_page.OF_OTHER_LABS)
    for chapter in reproduction_page.read(stored)
    for verdict in chapter.verdicts
    if verdict.status in (Status.CONTRADICTED, Status.NOT_REPRODUCED)
}


def alone(claim):
    return [claim.model_dump(exclude_defaults=True, exclude={"null"})]


def planted(folder, name, claim, rate, share=0.0, every=120, forgotten=0, strength=1.0):
    """Poisson neurons at about a ``rate`` in Hz, in modules of a ``strength``.

    The memories take turns, so that each has a recall by a ``share`` of its neurons ``every`` so
    many seconds, except for the first ``forgotten``.
    """
    trials = ReproductionPlan(name, folder, Wishes()).trials(None)
    experiment = next(x.experiment for x in trials if is_about(claim, x.experiment))
    memories, rng = experiment.lay_out().memories, np.random.default_rng(0)
    duration = round(experiment.phases[-1].duration)
    rates = rate * rng.lognormal(-0.08, 0.4, experiment.size)
    neurons = np.repeat(np.arange(experiment.size), rng.poisson(rates * duration / 1000))
    spikes = set(
        zip(rng.integers(1, duration, len(neurons)).tolist(), neurons.tolist(), strict=True)
    )
    for turn, time in enumerate(np.arange(500, duration - 500, 1000 * every / len(memories))):
        if (memory := turn % len(memories)) >= forgotten:
            firing = np.flatnonzero(memories[memory] & (rng.random(experiment.size) < share))
            spikes |= {(int(time + rng.uniform(0, 40)), each) for each in firing.tolist()}
    tables = {
        "network": experiment.network.model_dump(include={"excitatory", "hebbian", "anti_hebbian"}),
        "memories": {"members": [np.flatnonzero(each).tolist() for each in memories]},
    }
    modules = tables | {
        "weights": {"start": "modules", "strength": strength},
        "phases": [rest("1s")],
    }
    weights = first_weights(read_experiment(modules))
    return made_up_run(folder, duration, spikes, weights, claims=alone(claim), **tables)


def with_a_preset(folder, name, claim, preset):
    return run(name, folder, settings={"model.preset": preset, "phases.0.epochs": 1})


def in_a_small_network(folder, name, claim, rate):
    """For a mean rate, which a hundred neurons show as well as the experiment's 10,000."""
    rng, count = np.random.default_rng(0), round(100 * 40 * rate)
    spikes = zip(rng.integers(1, 40_000, count), rng.integers(100, size=count), strict=True)
    return made_up_run(folder, 40_000, spikes, claims=alone(claim))


def case(make, true, false, **both):
    return partial(make, **both | true), partial(make, **both | false)


# By experiment and measure. Rates that are not in question are those of the simulated networks.
CASES = {
    ("hebbian-only", "rate"): case(planted, {"rate": 1}, {"rate": 0.4}),
    ("consolidation", "rate"): case(planted, {"rate": 2}, {"rate": 0.4}),
    ("consolidation", "commonest_rate"): case(planted, {"rate": 2}, {"rate": 0.4}),
    ("brain-regions", "stable"): case(planted, {}, {"forgotten": 1}, rate=0.1, share=0.6),
    # Over four hours this bound is strict: recalls by a sixth of a memory just cross it.
    ("ten-memories", "peak_spike_count"): case(
        planted, {"share": 0.1}, {"share": 1}, rate=0.065, every=12
    ),
    ("plasticity-rules", "window"): case(
        with_a_preset, {"preset": "as-printed"}, {"preset": "default"}
    ),
    ("size-scaling", "weight"): case(planted, {"strength": 0.92}, {"strength": 0.85}, rate=0),
    ("vogels", "rate_excitatory"): case(in_a_small_network, {"rate": 3}, {"rate": 5.6}),
}


def test_every_failed_claim_has_a_case():
    assert {(name, claim.measure) for (name, _), claim in FAILED.items()} == CASES.keys()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "text"), FAILED)
def test_failed_claim_holds_where_it_is_true_and_only_there(tmp_path, name, text):
    claim = FAILED[name, text]
    tables = [
        pynn_net.judge(make(tmp_path / str(number), name, claim)).set_index("text")
        for number, make in enumerate(CASES[name, claim.measure])
    ]
    assert [table["held"].astype(object)[text] for table in tables] == [True, False]
