"""The synapses of one stored projection in a running network, handled a few sources at a time.

They are in one part for each pair of neuron groups that the projection connects, and in more if
a phase sets the rule apart for some of its targets. Each rank holds the synapses onto its own
neurons, and all ranks make the same calls.
"""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pynn_net.backends.interface import Backend, SynapseGroup
from pynn_net.backends.pynn.normalisation import Normalisation
from pynn_net.backends.pynn.projections import SynapseList
from pynn_net.backends.pynn.synapse_store import present
from pynn_net.circuit.layout import Layout
from pynn_net.circuit.parts import Circuit, ProjectionSpec
from pynn_net.circuit.synapse_lists import Pieces, ProjectionFacts, Synapses, pieces_of
from pynn_net.equations.rule import Rule
from pynn_net.errors import ModelFailure
from pynn_net.experiment.weight_changes import WeightChange
from pynn_net.simulation.neurons import NeuronGroup
from pynn_net.store.checkpoint import (
    FIRST_SUMS,
    Checkpoint,
    LongList,
    NetworkState,
    key_onto,
    rule_key,
)
from pynn_net.system import ranks

# Of the largest weight. A step of finite length may overshoot a soft bound at 0.
_SIGN_TOLERANCE = 0.05


@dataclasses.dataclass(eq=False)
class _Bundle:
    """The synapses onto some populations, whose rule every phase treats alike."""

    projection: ProjectionSpec  # with the rule's present values
    # One for each group of neurons that it reaches, with the places of those among all targets.
    normalisations: dict[Normalisation, np.ndarray] = dataclasses.field(default_factory=dict)

    def rule(self) -> Rule:
        assert self.projection.rule
        return self.projection.rule


class _WiringPart(NamedTuple):
    bundle: _Bundle
    populations: list[str]  # of its targets
    pre: np.ndarray  # the run's numbers of its neurons
    post: np.ndarray
    group: SynapseGroup

    def rows(self, neurons: np.ndarray) -> range:
        """The range of this part's sources from the first to the last of these neurons."""
        if not len(neurons):
            return range(0)
        return range(*np.searchsorted(self.pre, [neurons[0], neurons[-1] + 1]).tolist())


class Wiring:
    """The synapses of one stored projection, as the back end holds them."""

    def __init__(
        self,
        backend: Backend,
        facts: ProjectionFacts,
        circuits: Sequence[Circuit],
        groups: list[NeuronGroup],
        layout: Layout,
        pieces: Pieces,
    ) -> None:
        """Make the synapses of the first of ``circuits``. The others follow ``set`` phases."""
        self.facts, self._layout, self._dt = facts, layout, circuits[0].dt
        self._pre, self._post = map(layout.neurons_of, (facts.pre, facts.post))
        self._counts = np.zeros(layout.size, np.int64)  # of the synapses from each neuron
        self._bundles = list(map(_Bundle, circuits[0].bundles_within(facts, circuits[1:])))
        self._parts = [
            self._new_part(backend, bundle, sources, targets, pieces, groups)
            for bundle in self._bundles
            for sources in groups
            for targets in groups
            if {*sources.names} & {*facts.pre} and {*targets.names} & {*bundle.projection.post}
        ]
        self._row_starts = np.append(0, np.cumsum(self._counts[self._pre]))
        first = self._bundles[0].projection  # the others differ only in their rule's values
        self._delay = first.source.delay
        self._delays_differ = self._delay.shortest < self._delay.longest
        for bundle in self._bundles if first.normalise_every else ():
            self._normalise(backend, bundle)
        self.set_plasticity(True)

    def _normalise(self, backend: Backend, bundle: _Bundle) -> None:
        projection, parts = bundle.projection, self._parts_of(bundle)
        how = round((projection.normalise_every or 0) / self._dt), projection.normalise_by
        for post in {part.post[0]: part.post for part in parts}.values():
            stores = [part.group.synapses for part in parts if part.post[0] == post[0]]
            backend.normalise(new := Normalisation(stores, *how, projection.sign, bundle.rule))
            bundle.normalisations[new] = np.searchsorted(self._post, post)

    @property
    def normalisations(self) -> dict[Normalisation, np.ndarray]:
        return {x: y for bundle in self._bundles for x, y in bundle.normalisations.items()}

    def _parts_of(self, bundle: _Bundle) -> list[_WiringPart]:
        return [part for part in self._parts if part.bundle is bundle]

    def _new_part(
        self,
        backend: Backend,
        bundle: _Bundle,
        sources: NeuronGroup,
        targets: NeuronGroup,
        pieces: Pieces,
        groups: list[NeuronGroup],
    ) -> _WiringPart:
        projection = bundle.projection
        populations = [name for name in targets.names if name in projection.post]
        pre = np.intersect1d(self._pre, sources.neurons)
        post = self._layout.neurons_of(populations)
        rows, columns = np.full((2, self._layout.size), -1, np.int32)
        rows[pre], columns[post] = np.arange(len(pre)), np.arange(len(post))

        def own(piece: Synapses) -> SynapseList:
            if len(pre) < len(self._pre) or len(post) < len(self._post):
                piece = piece.chosen((rows[piece.sources] >= 0) & (columns[piece.targets] >= 0))
            self._counts[pre] += np.diff(
                np.searchsorted(piece.sources, pre), append=len(piece.sources)
            )
            delays = piece.delays * self._dt
            return SynapseList(rows[piece.sources], columns[piece.targets], piece.weights, delays)

        views = (
            sources.cells.view(sources.places_of(pre)),
            targets.cells.view(targets.places_of(post)),
        )
        group = backend.add_synapses(
            projection.name,
            views,
            map(own, pieces()),
            projection.rule,
            projection.receptors[populations[0]],
            projection.counted,
            self._modulators(projection, groups),
        )
        return _WiringPart(bundle, populations, pre, post, group)

    def _modulators(self, projection: ProjectionSpec, groups: list[NeuronGroup]) -> dict[str, Any]:
        """For each modulatory port, a view of its neurons in each group that has any."""
        views = {}
        for port, names in projection.rule.modulated_by.items() if projection.rule else ():
            shares = ((x, np.intersect1d(self._layout.select(names), x.neurons)) for x in groups)
            views[port] = [x.cells.view(x.places_of(own)) for x, own in shares if len(own)]
        return views

    def set_plasticity(self, on: bool) -> None:
        self._is_switched_on = on
        for bundle in self._bundles:
            if rule := bundle.projection.rule:
                for part in self._parts_of(bundle):
                    part.group.set_learning(on and rule.plastic)
                for normalisation in bundle.normalisations:
                    normalisation.is_on = on and rule.plastic

    @property
    def bundles(self) -> list[tuple[ProjectionSpec, list[SynapseGroup]]]:
        """The bundles that have been built, each with the back end's parts of it."""
        return [(x.projection, [y.group for y in self._parts_of(x)]) for x in self._bundles]

    def set_rules(self, circuit: Circuit) -> None:
        """Give the rule the values that it has in the circuit after a ``set`` phase."""
        for bundle in self._bundles:
            before, rule = bundle.projection.rule, circuit.parts_of(bundle.projection)[0].rule
            if before and rule and before is not rule:
                bundle.projection = dataclasses.replace(bundle.projection, rule=rule)
                changes = {x: y for x, y in rule.values.items() if y != before.values[x]}
                for part in self._parts_of(bundle) if changes else ():
                    part.group.set_rule(changes)
                self.set_plasticity(self._is_switched_on)

    def change_weights(self, change: WeightChange) -> None:
        for normalisation in self.normalisations:  # its sums are those from before any damage
            normalisation.begin_segment()
        if not any(change.concerns(bundle.projection) for bundle in self._bundles):
            return
        for part, rows, synapses in self._local_pieces("weight"):
            if change.concerns(part.bundle.projection):
                weights = change.new_weights(part.bundle.projection, synapses)
                part.group.synapses.write_rows("weight", rows, weights)

    def catch_up(self) -> None:
        for part in self._parts:
            part.group.synapses.catch_up()

    def synapses(self) -> Iterator[Synapses]:
        """All synapses in order, with delays but no weights. Only the first rank gets any."""
        if not self._delays_differ:
            steps = self._delay.longest
            return (Synapses.of(*each[:3], steps) for each in self._gathered("weight"))
        return (x._replace(delays=np.rint(x.weights / self._dt)) for x in self._gathered("delay"))

    def values(self, name: str) -> LongList:
        """The ``weight`` or other state of every synapse, by source and then by target."""
        return LongList(self._row_starts[-1], (x.weights for x in self._gathered(name)))

    def reader_of(self, variable: str, pairs: np.ndarray) -> Callable[[], np.ndarray]:
        """A function that reads a rule's variable for [pre, post] pairs.

        It gives 0 for a pair that is on another rank, or whose synapse here has no such variable.
        """
        places = []
        for part in (x for x in self._parts if x.bundle.projection.has_variable(variable)):
            for source in np.intersect1d(pairs[np.isin(pairs[:, 1], part.post), 0], part.pre):
                rows = part.rows(source[None])
                targets = part.post[part.group.synapses.read_rows("weight", rows)[1]]
                wanted = np.flatnonzero(pairs[:, 0] == source)
                chosen, slots = np.nonzero(pairs[wanted, 1, None] == targets)
                places.append((part.group.synapses, rows, wanted[chosen], slots))

        def read() -> np.ndarray:
            values = np.zeros(len(pairs))
            for synapses, rows, columns, slots in places:
                values[columns] = synapses.read_rows(present(variable), rows)[2][slots]
            return values

        return read

    def weight_sums(self, group_of: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
        """Sums of this rank's weights, by the groups of source and target."""
        sums = np.zeros(shape, np.int64)
        for *_, pre, post, group in self._parts:
            sums += group.synapses.weight_sums(group_of[pre], group_of[post], shape)
        return sums

    def synapse_counts(self, group_of: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
        counts = np.zeros(shape[0] * shape[1], np.int64)
        for _, _, synapses in self._local_pieces("weight"):
            pairs = group_of[synapses.sources] * shape[1] + group_of[synapses.targets]
            counts += np.bincount(pairs, minlength=len(counts))
        return counts.reshape(shape)

    def add_state_to(self, state: NetworkState) -> None:
        sides: dict[str, np.ndarray] = {}
        for part in self._parts:
            for name, values in part.group.synapses.side_state(self._delays_differ).items():
                whole, places = self._side(part, name)
                is_set_apart = len(self._bundles) > 1 and name.startswith("source")
                for key in (
                    [key_onto(x, name) for x in part.populations] if is_set_apart else [name]
                ):
                    side = sides.setdefault(key, np.full(len(whole), np.nan))
                    side[places] = np.fmax(side[places], values)  # all that hold it agree
        for normalisation, places in self.normalisations.items():  # 0 on the other ranks
            sums = sides.setdefault(FIRST_SUMS, np.zeros(len(self._post)))
            sums[places] = np.abs(normalisation.begin_segment())
        for name, values in sides.items():
            if parts := ranks.gather(values):
                state.arrays[rule_key(self.facts.name, name)] = np.fmax.reduce(parts)
        for name in self._state_names:
            state.lists[rule_key(self.facts.name, f"synapse/{name}")] = self.values(name)

    def restore(self, checkpoint: Checkpoint) -> None:
        projection = self.facts.name
        for part in (each for each in self._parts if each.bundle.projection.rule):
            names = part.group.synapses.side_state(self._delays_differ)
            sides = checkpoint.sides(projection, names, part.populations[0])
            own = {name: values[self._side(part, name)[1]] for name, values in sides.items()}
            part.group.synapses.restore_side_state(own)
        sums = checkpoint.optional(rule_key(projection, FIRST_SUMS))
        for normalisation, places in self.normalisations.items():
            normalisation.first_sums = None if sums is None else self.facts.sign * sums[places]
        for name in self._state_names:
            for rows in pieces_of(self._row_starts):
                local = [(part, *self._read(part, name, rows)) for part in self._parts]
                keys = [each.keys for _, _, each in local]
                every = np.sort(np.concatenate(ranks.share(np.concatenate(keys))))
                synapses = slice(*self._row_starts[[rows.start, rows.stop]])
                stored = checkpoint.of_synapses(projection, name, synapses)
                for (part, own_rows, _), own_keys in zip(local, keys, strict=True):
                    part.group.synapses.write_rows(
                        name, own_rows, stored[np.searchsorted(every, own_keys)]
                    )

    def resend_spikes(self, steps: np.ndarray, neurons: np.ndarray) -> None:
        """Send again the spikes that were on their way at a checkpoint, whose step counts as 0."""
        for part in self._parts:
            is_source = np.isin(neurons, part.pre)
            part.group.synapses.resend_spikes(
                np.searchsorted(part.pre, neurons[is_source]), steps[is_source]
            )

    @property
    def _state_names(self) -> tuple[str, ...]:
        return self._parts[0].group.synapses.state_names(self._delays_differ) if self._parts else ()

    def _side(self, part: _WiringPart, name: str) -> tuple[np.ndarray, np.ndarray]:
        """All sources or all targets, and the places of one part's among them."""
        whole, own = (self._pre, part.pre) if name.startswith("source") else (self._post, part.post)
        return whole, np.searchsorted(whole, own)

    def _read(self, part: _WiringPart, name: str, rows: slice) -> tuple[range, Synapses]:
        """This rank's synapses from some sources, in no order, with a variable as their weights."""
        own_rows = part.rows(self._pre[rows])
        pre, post, values = part.group.synapses.read_rows(name, own_rows)
        if name == "weight":
            _check_signs(part.bundle.projection, values)
        return own_rows, Synapses.of(part.pre[pre], part.post[post], values)

    def _local_pieces(self, name: str) -> Iterator[tuple[_WiringPart, range, Synapses]]:
        for rows in pieces_of(self._row_starts):
            yield from ((part, *self._read(part, name, rows)) for part in self._parts)

    def _gathered(self, name: str) -> Iterator[Synapses]:
        for rows in pieces_of(self._row_starts):
            local = Synapses.joined([self._read(part, name, rows)[1] for part in self._parts])
            everyone = ranks.gather(local[:3])
            yield Synapses.joined([Synapses.of(*each) for each in everyone]).in_order()


def _check_signs(projection: ProjectionSpec, weights: np.ndarray) -> None:
    """Stop the run if a user's rule has given a weight the sign that its receptor does not take."""
    rule, sign = projection.rule, projection.sign
    if rule and rule.plastic and not rule.is_default and projection.keeps_sign:
        for wrong in weights[weights * sign < -_SIGN_TOLERANCE * rule.largest_weight][:1]:
            raise ModelFailure(
                f"{rule.definition.label} has taken a weight of {projection.name} to "
                f"{wrong:.3g}, but those must stay {'above' if sign > 0 else 'below'} 0. "
                "Give the rule that bound."
            )
