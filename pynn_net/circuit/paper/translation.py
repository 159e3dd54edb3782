"""From the paper's tables to populations and projections."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from pynn_net.circuit import declared
from pynn_net.circuit.delays import Delay
from pynn_net.circuit.layout import PopulationFacts
from pynn_net.circuit.paper.parameters import NEURON, Parameters
from pynn_net.circuit.paper.populations import (
    NAMES,
    OUTGOING,
    PAIRS,
    Pair,
    pairs_in,
    population_facts,
    projection_name,
)
from pynn_net.circuit.paper.synapses import PaperSynapses
from pynn_net.circuit.parts import Population, Projection, Target
from pynn_net.circuit.reading import Reader, at_key
from pynn_net.circuit.values import Scatter, Uniform
from pynn_net.description.circuit_tables import PopulationTable
from pynn_net.description.tables import Tables
from pynn_net.draws import Purpose
from pynn_net.equations.definition import Definition
from pynn_net.equations.receptors import QIF_STEMS, receptors
from pynn_net.errors import PynnNetError, suggest


class _Timing(NamedTuple):
    delay: Delay
    normalise_every: float | None


class PaperNetwork:
    """Until ``projections`` has joined them, each pair of populations is a part by itself."""

    TABLES = ("model", "neuron", "rules")  # whose keys it can say the targets of

    def __init__(self, tables: Tables, reader: Reader) -> None:
        self._model, self._network, self._weights = tables.model, tables.network, tables.weights
        self.parameters = Parameters(
            reader.defaults, reader.named, tables.neuron, tables.rules, tables.memories.count
        )
        self.parameters.check_keys(tables.model)
        self._used: set[str] = set()
        self.populations = {
            facts.name: self._population(facts, tables.populations.get(facts.name), reader)
            for facts in population_facts(tables.network.counts)
        }
        self._rules, self._timings = {}, {}
        for pair in PAIRS:
            self._rules[pair], given = self.parameters.rule_of(pair, tables.model)
            self._used |= {each.key for each in given.values()}
            self._timings[pair] = self._timing(pair, reader)
        self.parameters.refuse_unused_keys(tables.model, self._used)
        self._part_names = {pair: _pair_name(pair) for pair in PAIRS}

    def _population(
        self, facts: PopulationFacts, table: PopulationTable | None, reader: Reader
    ) -> Population:
        table, model = table or PopulationTable(), self._model
        for key in [x for x in ("size", "role") if getattr(table, x) not in (None, facts.role)]:
            advice = "Set it under [network]" if key == "size" else "Remove it"
            raise ValueError(
                f"populations.{facts.name}.{key}: {facts.name} is one of the paper's populations. "
                f"{advice}, or leave [network] out to declare a {facts.name} of your own."
            )
        neuron = self.parameters.neuron_file if table.nestml is None else reader.named[table.nestml]
        given = self.parameters.given_to_neuron(model, neuron)
        self._used |= {each.key for name, each in given.items() if name not in table.given}
        implied = self.parameters.implied(model, NEURON, neuron)
        population = declared.population(facts, table, reader, neuron, given, implied)
        values, varied, initial = population.values, {}, {}
        if "eta" in values and neuron.parameters["eta"].type == "real":
            spread = model.eta_mean, model.eta_std, model.eta_limit, model.eta_positive
            varied["eta"] = Scatter(*spread, Purpose.ETA)
        if "v" in neuron.state and {"v_reset", "v_peak"} <= values.keys():
            initial["v"] = Uniform(values["v_reset"], values["v_peak"], Purpose.VOLTAGE)
        return dataclasses.replace(
            population,
            varied={**varied, **population.varied},
            initial={**initial, **population.initial},
        )

    def _timing(self, pair: Pair, reader: Reader) -> _Timing:
        (name, table), rule = self.parameters.table_of(pair), self._rules[pair]
        pairs = pairs_in(name) if name else [pair]
        sources = [each for x, each in self.populations.items() if x in {pre for pre, _ in pairs}]
        targets = [each for x, each in self.populations.items() if x in {post for _, post in pairs}]
        with at_key("rules", name, "reads"):
            declared.check_reads(rule, [self.populations[pair[1]]])
        with at_key(*(path := ("rules", name, "delay"))):
            delay = declared.delay_of(table.delay, reader, path, sources, targets)
        with at_key("rules", name, "normalise_every"):
            every = declared.interval_of(table.normalise_every, reader.dt)
        return _Timing(delay, every)

    def targets(self, key: Sequence[str]) -> list[tuple[Target, Definition]]:
        """What a key such as ``rules.E->E.gain`` acts on, each with the file that it is of."""
        table, name = key[0], key[-1]
        neurons = {Target("populations", x, name): y.neuron for x, y in self.populations.items()}
        pairs = pairs_in(key[1]) if table == "rules" else []
        if table == "model":
            keys = self.parameters.model_keys
            if name not in keys:
                advice = suggest(name, keys)
                raise ValueError(f"only a parameter of the neuron or a rule can change. {advice}")
            name, owners = keys[name].parameter.name, keys[name].owners
            pairs = [pair for pair in PAIRS if pair[0] in owners]
        found = {
            Target("projections", self._part_names[pair], name): self._rules[pair].definition
            for pair in pairs
        } or neurons
        having = {target: each for target, each in found.items() if name in each.parameters}
        return list((found if table == "rules" or not having else having).items())

    def projections(
        self, changes: Mapping[str, list[Any]], taken: Collection[str]
    ) -> tuple[dict[str, Projection], dict[str, str]]:
        """The synapses from one population share a projection as long as they share a rule.

        ``changes`` has all that later phases do to each pair, and ``taken`` the names of other
        projections. Also returns the projection's name for each pair's.
        """
        fates = {x: (self._rules[x], self._timings[x], changes.get(_pair_name(x))) for x in PAIRS}
        projections = {}
        for pre, post in PAIRS:
            posts = tuple(other for other in NAMES if fates[pre, other] == fates[pre, post])
            name = projection_name(pre, posts)
            self._part_names[pre, post] = name = f"{name} paper" if name in taken else name
            projections[name] = self._projection(name, pre, posts)
        return projections, {_pair_name(pair): name for pair, name in self._part_names.items()}

    def _projection(self, name: str, pre: str, posts: tuple[str, ...]) -> Projection:
        weights, timing = self._weights, self._timings[pre, posts[0]]
        strength = weights.strength if weights.start == "modules" else None
        return Projection(
            name=name,
            pre=(pre,),
            post=posts,
            sign=OUTGOING[pre].sign,
            family="",
            receptors={post: self._receptor(pre, post) for post in posts},
            keeps_sign=True,
            rule=self._rules[pre, posts[0]],
            source=PaperSynapses(self._network, weights.spread, strength, timing.delay),
            normalise_every=timing.normalise_every,
            counts="sources" if self._model.normalisation == "kind-size" else "synapses",
        )

    def _receptor(self, pre: str, post: str) -> str:
        """A neuron with one port for all inhibition takes both kinds there."""
        neuron, wanted = self.populations[post].neuron, OUTGOING[pre].receptor
        for name in (wanted, "inhibitory") if OUTGOING[pre].sign < 0 else (wanted,):
            if name in receptors(neuron):
                return name
        raise PynnNetError(
            f"{neuron.label}: input from {pre} neurons needs `{QIF_STEMS[wanted]}_spikes <- spike`."
        )


def _pair_name(pair: Pair) -> str:
    """No declared projection can have it."""
    return " to ".join(pair)
