"""The manual's list of what is not supported: all of it is refused, and nothing else is."""

import ast
import inspect
import re
from pathlib import Path

import pytest
from pyNN.connectors import Connector
from pyNN.random import NativeRNG

import pynn_net
from pynn_net.system import ranks
from tests import direct_rules
from tests.corpus import STATEMENT_NEURON
from tests.helpers import ROOT, edited, library_model, quiet

VARIED = [[0.001, 0.002], [0.003, 0.004]]


def link(sim, synapse=None, connector=None, post=None):
    cells = quiet(sim, 2)
    return sim.Projection(cells, post or cells, connector or sim.AllToAllConnector(), synapse)


def standard(sim):
    return sim.Population(2, sim.IF_curr_exp())


def stock(sim):
    """One of NESTML's own neurons and rules, which share a build with the generators' tests."""
    sim.setup(timestep=1.0, generator="stock")
    cells = sim.Population(2, sim.nestml_cell_type("Leaky", library_model("iaf_psc_exp_neuron"))())
    return cells, sim.nestml_synapse_type("Pairs", library_model("stdp_synapse"))(weight=1.0)


def stock_link(sim, rows, times=1):
    cells, rule = stock(sim)
    for _ in range(times):
        last = sim.Projection(cells, cells, sim.FromListConnector(rows), rule, None, "excitatory")
    return last


def gated(sim):
    cells, rule = quiet(sim, 2), sim.nestml_synapse_type("Gated", direct_rules.path_of("gated"))()
    return sim.Projection(
        cells, cells, sim.AllToAllConnector(), rule, modulated_by={"rewards": cells}
    )


def after_other_delays(sim):
    sim.Projection(
        cells := standard(sim), cells, sim.AllToAllConnector(), sim.StaticSynapse(delay=2.0)
    )


def save_on_ranks(sim):
    projection = link(sim)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ranks, "SIZE", 2)
        projection.save("weight", "unused", gather=False)


class OwnRates(Connector):
    def connect(self, projection):
        projection._convergent_connect([0], 0, weight=0.1, delay=1.0, learning_rate=0.002)


def triplet(sim):
    return sim.nestml_synapse_type("Triplet", edited("triplet_synapse"))(weight=0.1)


def source(sim, cell_type):
    return sim.Population(1, cell_type), quiet(sim), sim.run(5)


# By the start of each row of the list. The last call of an attempt is the one that is refused.
ATTEMPTS = {
    "with a `min_delay`": [
        lambda sim: (
            sim.setup(1.0, min_delay=2.0),
            quiet(sim),
            sim.run(4),
            sim.reset(),
            standard(sim),
        )
    ],
    "likewise the first": [
        lambda sim: (sim.setup(1.0, min_delay=2.0), quiet(sim), sim.run(4), sim.reset(), gated(sim))
    ],
    "likewise of a": [lambda sim: gated(sim).initialize(n=[[1.0, 2.0]])],
    "reading state": [lambda sim: link(sim, sim.ExcitatorySTDP()).get("w_before", "list")],
    "reading a rule's": [lambda sim: stock_link(sim, [(0, 1)]).get("pre_trace", "list")],
    "`spike_precision": [lambda sim: (sim.setup(spike_precision="off_grid"), quiet(sim))],
    "adding a Population": [
        lambda sim: (quiet(sim), sim.run(1), standard(sim)),
        lambda sim: (x := quiet(sim), sim.run(1), sim.Projection(x, x, sim.AllToAllConnector())),
        lambda sim: (x := quiet(sim), sim.run(1), x.record("v")),
        lambda sim: (x := quiet(sim), sim.run(1), x.record(None)),
    ],
    "adding the first": [
        lambda sim: (
            sim.setup(1.0, t_flush=2.0),
            after_other_delays(sim),
            sim.run(2),
            sim.reset(),
            quiet(sim),
        )
    ],
    "PyNN's plastic": [lambda sim: link(sim, sim.TsodyksMarkramSynapse())],
    "`NativeRNG`": [
        lambda sim: link(sim, connector=sim.FixedProbabilityConnector(0.5, rng=NativeRNG())),
        lambda sim: quiet(sim, eta=sim.RandomDistribution("uniform", (0, 1), rng=sim.NativeRNG())),
    ],
    "`locations`": [
        lambda sim: quiet(sim).record("v", locations="soma"),
        lambda sim: link(sim, connector=sim.AllToAllConnector(location_selector="soma")),
    ],
    "a standard cell": [lambda sim: link(sim, sim.ExcitatorySTDP(), post=standard(sim))],
    "changing a delay": [
        lambda sim: (x := link(sim, sim.ExcitatorySTDP()), sim.run(1), x.set(delay=2.0))
    ],
    "a plastic synapse with": [lambda sim: stock_link(sim, [(0, 1, 1.0, 2.0)])],
    "a parameter other": [
        lambda sim: link(sim, sim.ExcitatorySTDP(learning_rate=VARIED)),
        lambda sim: link(sim, sim.ExcitatorySTDP()).set(learning_rate=VARIED),
        lambda sim: link(sim, sim.ExcitatorySTDP(learning_rate=0.001), OwnRates()),
    ],
    "first values": [lambda sim: link(sim, triplet(sim)).initialize(pre_trace=VARIED)],
    "changing a single": [lambda sim: setattr(link(sim)[0], "weight", 0.1)],
    "saving several": [lambda sim: link(sim).save("all", "unused", format="array"), save_on_ranks],
    "`SmallWorld": [lambda sim: link(sim, connector=sim.SmallWorldConnector(1, 0.1))],
    '`"NoMutual"`': [lambda sim: link(sim, connector=sim.FixedNumberPreConnector(1, "NoMutual"))],
    "a random `n`": [
        lambda sim: link(
            sim, connector=sim.FixedTotalNumberConnector(sim.RandomDistribution("poisson", [2]))
        )
    ],
    "`initial_values`": [lambda sim: standard(sim)[:1].initial_values],
    "`reset()` of a": [lambda sim: (pynn_net.build("two-memories", sim), sim.reset())],
    "`reset()` at": [lambda sim: (stock(sim), sim.reset())],
    "a current that": [lambda sim: (stock(sim)[0].inject(sim.DCSource()), sim.run(1))],
    "several synapses": [lambda sim: stock_link(sim, [(0, 1), (0, 1)])],
    "more Projections": [lambda sim: stock_link(sim, [(0, 1)], times=512)],
    "two spikes": [
        lambda sim: source(sim, sim.SpikeSourceArray(spike_times=[1.2, 1.7])),
        lambda sim: source(sim, sim.SpikeSourcePoisson(rate=2000.0)),
    ],
    "a neuron that emits": [
        lambda sim: (
            sim.Population(1, sim.nestml_cell_type("Twice", STATEMENT_NEURON)(drive=3.0)),
            sim.run(20),
        )
    ],
    "an Assembly": [lambda sim: link(sim, post=quiet(sim) + standard(sim))],
}

PAGE = (ROOT / "docs/pynn.md").read_text().partition("## Not supported")[2].partition("\n## ")[0]
ROWS = re.findall(r"^\| (.*) \| (.*) \|$", PAGE, re.M)[1:]


def places_of_refusal(where, what):
    (attempts,) = (each for start, each in ATTEMPTS.items() if what.startswith(start))
    sim = pynn_net.get_simulator("brian2" if where == "Brian2" else "nest")
    for attempt in attempts:
        sim.setup(timestep=1.0)
        with pytest.raises(NotImplementedError, match=r"\w") as refusal:
            attempt(sim)
        last = inspect.getinnerframes(refusal.tb)[-1]
        yield Path(last.filename), last.lineno


@pytest.mark.parametrize(
    ("where", "what"), [row for row in ROWS if row[0] not in ("Brian2", "the stock generator")]
)
def test_listed_call_is_refused(where, what):
    assert list(places_of_refusal(where, what))


@pytest.mark.slow
@pytest.mark.usefixtures("brian2_in_numpy")
def test_list_has_every_refusal():
    in_the_code = {
        (path, node.lineno)
        for path in (ROOT / "pynn_net").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Raise)
        and ast.unparse(node).startswith("raise NotImplementedError(")
    }
    assert {place for row in ROWS for place in places_of_refusal(*row)} == in_the_code
