"""From the paper's tables to populations and projections."""

import dataclasses
from collections.abc import Collection, Sequence

from pynn_net.circuit import declared
from pynn_net.circuit.draws import Purpose
from pynn_net.circuit.layout import PopulationFacts
from pynn_net.circuit.paper.parameters import NEURON, Parameters
from pynn_net.circuit.paper.populations import (
    FAMILY,
    OUTGOING,
    PAIRS,
    SIZE_KEYS,
    Pair,
    pairs_in,
    population_facts,
)
from pynn_net.circuit.paper.wiring import PaperSynapses
from pynn_net.circuit.parts import Keys, PopulationSpec, ProjectionSpec, Target
from pynn_net.circuit.reading import Reader, at_key
from pynn_net.circuit.values import Scatter, Uniform
from pynn_net.equations.definition import Definition
from pynn_net.equations.receptors import QIF_STEMS, receptors
from pynn_net.errors import PynnNetError, suggest
from pynn_net.schema.circuit_tables import PopulationTable
from pynn_net.schema.overrides import squeezed
from pynn_net.schema.tables import Tables


class PaperNetwork:
    """The paper's tables, expanded into three ``populations`` and nine ``projections``."""

    def __init__(self, tables: Tables, reader: Reader) -> None:
        self._model, self._network, self._weights = tables.model, tables.network, tables.weights
        self.parameters = Parameters(
            reader.defaults, reader.named, tables.neuron, tables.rules, tables.memories.count
        )
        self.parameters.check_keys(tables.model)
        self.populations = {
            facts.name: self._population(facts, tables.populations.get(facts.name), reader)
            for facts in population_facts(tables.network.counts)
        }
        taken = set(map(squeezed, tables.projections))
        self._pairs = {pair: self._projection(pair, reader, taken) for pair in PAIRS}
        self.projections = {each.name: each for each in self._pairs.values()}
        parts: list[PopulationSpec | ProjectionSpec] = [
            *self.populations.values(),
            *self._pairs.values(),
        ]
        used = {key for each in parts for key in each.keys.of_values.values()}
        self.parameters.refuse_unused_keys(tables.model, used)
        largest = min(each.largest_weight for each in self._pairs.values())
        if self._weights.start == "modules" and self._weights.strength > largest:
            raise ValueError(
                f"weights.strength: it is above the largest weight. Use 0 to {largest:g}."
            )

    def _population(
        self, facts: PopulationFacts, table: PopulationTable | None, reader: Reader
    ) -> PopulationSpec:
        table, model = table or PopulationTable(), self._model
        for key in [x for x in ("size", "role") if getattr(table, x) not in (None, facts.role)]:
            advice = "Set it under [network]" if key == "size" else "Remove it"
            raise ValueError(
                f"populations.{facts.name}.{key}: {facts.name} is one of the paper's populations. "
                f"{advice}, or leave [network] out to declare a {facts.name} of your own."
            )
        neuron = self.parameters.neuron_file if table.nestml is None else reader.named[table.nestml]
        given = self.parameters.given_to_neuron(model, neuron)
        implied = self.parameters.implied(model, NEURON, neuron)
        population = declared.population(facts, table, reader, neuron, given, implied)
        values, varied, initial = population.values, {}, {}
        if "eta" in values and neuron.parameters["eta"].type == "real":
            spread = model.eta_mean, model.eta_std, model.eta_limit, model.eta_positive
            varied["eta"] = Scatter(*spread, Purpose.ETA)
        if "v" in neuron.state and {"v_reset", "v_peak"} <= values.keys():
            initial["v"] = Uniform(values["v_reset"], values["v_peak"], Purpose.VOLTAGE)
        keys = {**population.keys.of_values, "size": SIZE_KEYS[facts.name]}
        described_in = population.keys.table if table.model_fields_set else "model"
        return dataclasses.replace(
            population,
            keys=Keys(described_in, population.keys.address, keys),
            varied={**varied, **population.varied},
            initial={**initial, **population.initial},
        )

    def _projection(self, pair: Pair, reader: Reader, taken: Collection[str]) -> ProjectionSpec:
        """The paper's projection for one pair. ``taken`` has the declared names, in lower case."""
        (pre, post), name, weights = pair, "->".join(pair), self._weights
        block, table = self.parameters.table_of(pair)
        rule, given = self.parameters.rule_of(pair, self._model)
        sources, targets = (
            [each for x, each in self.populations.items() if x in side]
            for side in zip(*pairs_in(block or name), strict=True)
        )
        with at_key("rules", block, "reads"):
            declared.check_reads(rule, [self.populations[post]])
        with at_key(*(path := ("rules", block, "delay"))):
            delay = declared.delay_of(table.delay, reader, path, sources, targets)
        strength = weights.strength if weights.start == "modules" else None
        keys = {x: each.key for x, each in given.items()}
        return ProjectionSpec(
            name=f"{name} paper" if name.lower() in taken else name,
            pre=(pre,),
            post=(post,),
            sign=OUTGOING[pre].sign,
            family=FAMILY,
            receptors={post: self._receptor(pre, post)},
            keeps_sign=True,
            rule=rule,
            source=PaperSynapses(self._network, weights.spread, strength, delay),
            **declared.normalising(table, reader.dt, ("rules", block)),
            counts="sources" if self._model.normalisation == "kind-size" else "synapses",
            keys=Keys(f"rules.{block}" if block else "model", f"rules.{name}", keys),
        )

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
            Target("projections", each.name, name): each.rule.definition
            for each in map(self._pairs.__getitem__, pairs)
            if each.rule
        } or neurons
        having = {target: each for target, each in found.items() if name in each.parameters}
        return list((found if table == "rules" or not having else having).items())

    def _receptor(self, pre: str, post: str) -> str:
        """The receptor that a pair reaches. A single inhibitory port takes both H and A."""
        neuron, wanted = self.populations[post].neuron, OUTGOING[pre].receptor
        for name in (wanted, "inhibitory") if OUTGOING[pre].sign < 0 else (wanted,):
            if name in receptors(neuron):
                return name
        raise PynnNetError(
            f"{neuron.label}: input from {pre} neurons needs `{QIF_STEMS[wanted]}_spikes <- spike`."
        )
