"""The one way from an experiment to a live network, for a stored run and for a script alike."""

from collections.abc import Iterator, Mapping

from pynn_net.backends.interface import Backend
from pynn_net.circuit.layout import Layout
from pynn_net.circuit.synapse_lists import Pieces, ProjectionFacts
from pynn_net.equations import stand_in
from pynn_net.equations.definition import Definition
from pynn_net.equations.reading import refuse_stored_parses
from pynn_net.errors import PynnNetError
from pynn_net.experiment.experiment import Experiment
from pynn_net.simulation.network import Network
from pynn_net.simulation.refusals import refuse_what_stock_models_lack
from pynn_net.system import ranks


class Builder:
    """Its three methods are called in their order. Only the last takes much time or memory."""

    def __init__(self, experiment: Experiment, backend: Backend) -> None:
        self._experiment, self._backend, self._first_step = experiment, backend, 0

    def prepare(self, layout: Layout) -> None:
        """Compile the models, or refuse them."""
        experiment, circuit = self._experiment, self._experiment.circuit
        stand_in.refuse({x: y.neuron for x, y in circuit.populations.items()}, "be simulated")
        refuse_what_stock_models_lack(experiment, layout)
        refuse_stored_parses(circuit.definitions)
        for definition in circuit.definitions:
            definition.check_units()
        formulas = {
            neuron: self._backend.prepare(neuron, rules, experiment.model.generator)
            for neuron, rules in circuit.rules_by_neuron().items()
        }
        checked: set[tuple[object, ...]] = set()
        for neuron, definition, values in _models_in_use(experiment):
            if (key := (neuron, definition, *values.values())) not in checked:
                checked.add(key)
                if problem := formulas[neuron][definition].problem_with(values, circuit.dt):
                    raise PynnNetError(problem)

    def set_up(self, threads: int, first_step: int = 0, is_for_a_script: bool = False) -> None:
        """Start the simulator anew. A script may add synapses with any delay."""
        experiment, (stock, note) = self._experiment, self._experiment.generators
        if stock:
            ranks.warn(note)
        self._first_step = first_step
        self._backend.set_up(
            dt=experiment.model.dt,
            delays=None if is_for_a_script else self._delays(stock),
            threads=threads,
            seed=experiment.seed,
            generator=experiment.model.generator,
            stock=stock,
            first_step=first_step,
        )

    def network(self, layout: Layout, synapses: Mapping[ProjectionFacts, Pieces]) -> Network:
        circuits, seed = self._experiment.all_circuits, self._experiment.seed
        return Network(self._backend, circuits, layout, synapses, seed, self._first_step)

    def _delays(self, stock: frozenset[Definition]) -> tuple[float, float]:
        """The shortest, and the longest for which NEST must keep room: that onto a stock neuron."""
        circuit = self._experiment.circuit
        onto_stock = [
            each.source.delay.longest
            for each in circuit.projections.values()
            if any(circuit.populations[name].neuron in stock for name in each.post)
        ]
        shortest, longest = circuit.shortest_delay, max(onto_stock, default=1)
        return round(shortest * circuit.dt, 9), round(longest * circuit.dt, 9)


def _models_in_use(
    experiment: Experiment,
) -> Iterator[tuple[Definition, Definition, dict[str, float]]]:
    """Each neuron and rule with its values at any time, after the neuron that it is built for."""
    for circuit in experiment.all_circuits:
        for population in circuit.populations.values():
            yield population.neuron, population.neuron, population.values
        for each in circuit.projections.values():
            if each.rule:
                for neuron in {circuit.populations[name].neuron for name in each.post}:
                    yield neuron, each.rule.definition, each.rule.values
