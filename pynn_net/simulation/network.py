"""A circuit as a running network, and the one way to build it, for a run or for a script."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pynn_net.backends.interface import Backend
from pynn_net.circuit.layout import Layout
from pynn_net.circuit.parts import Circuit
from pynn_net.circuit.synapse_lists import Pieces, ProjectionFacts
from pynn_net.equations import stand_in
from pynn_net.equations.definition import Definition
from pynn_net.equations.reading import refuse_stored_parses
from pynn_net.equations.receptors import receptors
from pynn_net.errors import PynnNetError
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.timeline import Change, Silenced, Stimulation
from pynn_net.experiment.weight_changes import WeightChange
from pynn_net.schema.phases import Plasticity, Reseed
from pynn_net.simulation.neurons import NeuronGroup, neighbours
from pynn_net.simulation.preflight import refuse_what_stock_models_lack
from pynn_net.simulation.wiring import Wiring
from pynn_net.store.checkpoint import RECENT_SPIKES, Checkpoint, NetworkState, pending_key
from pynn_net.system import ranks


class Network:
    """A circuit's neurons and synapses in a back end that has been set up at ``first_step``.

    Neurons and steps have the numbers that they have in the run.
    """

    def __init__(
        self,
        backend: Backend,
        circuits: Sequence[Circuit],
        layout: Layout,
        synapses: Mapping[ProjectionFacts, Pieces],
        seed: int,
        first_step: int,
    ) -> None:
        """Build the first of ``circuits``. The others are those after each ``set`` phase."""
        self._backend, circuit = backend, circuits[0]
        self._first_step = first_step
        self.layout = layout
        self.dt = circuit.dt
        self._step, self._longest_delay = first_step, circuit.longest_delay
        self._recent_spikes = np.empty((0, 2), np.int64)  # rows of step and neuron
        self.groups = [
            NeuronGroup(backend, names, circuit, layout, seed, first_step)
            for names in neighbours(circuit)
        ]
        self.wirings = {
            each.name: Wiring(backend, each, circuits, self.groups, layout, pieces)
            for each, pieces in synapses.items()
        }
        for group in self.groups:
            group.note_input_counts(_sizes_counted(group, circuit, layout))

    def record(self, traces: dict[str, np.ndarray]) -> None:
        """Record all spikes, and each of these state variables from the neurons listed for it."""
        for group in self.groups:
            own = {name: np.intersect1d(neurons, group.neurons) for name, neurons in traces.items()}
            group.cells.record({name: group.places_of(x) for name, x in own.items() if len(x)})

    def restore(self, checkpoint: Checkpoint) -> None:
        state = checkpoint.state()
        for group in self.groups:
            for name in state.keys() & {*group.definition.state, *group.definition.hidden_state}:
                group.cells.write_state(name, state[name][group.neurons])
            for port in group.pending_ports:
                if (values := checkpoint.optional(pending_key(port))) is not None:
                    group.cells.write_pending(port, values[group.neurons])
        if (recent := checkpoint.optional(RECENT_SPIKES)) is not None:
            self._recent_spikes = recent
        steps, neurons = self._recent_spikes.T
        for wiring in self.wirings.values():
            wiring.restore(checkpoint)
            wiring.resend_spikes(steps - self._first_step, neurons)

    def end_restoring(self) -> None:
        """Say that all of a checkpoint is back, and the changes before it are made again."""
        self._backend.end_restoring()

    def run_until(self, step: int) -> None:
        if step - self._first_step > self._backend.step:
            self._backend.run_until(step - self._first_step)
        self._step = step

    def apply(self, change: Change) -> None:
        """Make a phase's change, which acts from the next step."""
        for group in self.groups:
            if isinstance(change, Stimulation):
                group.set_stimulus(change)
            elif isinstance(change, Silenced):
                group.set_silent(change.is_silent)
            elif isinstance(change, Reseed):
                group.set_seed(change.seed)
            elif isinstance(change, Circuit):
                group.set_circuit(change)
        for wiring in self.wirings.values():
            if isinstance(change, WeightChange):
                wiring.change_weights(change)
            elif isinstance(change, Plasticity):
                wiring.set_plasticity(change.on)
            elif isinstance(change, Circuit):
                wiring.set_rules(change)

    def catch_up(self) -> None:
        for wiring in self.wirings.values():
            wiring.catch_up()
        ranks.share(None)  # so that the time it takes is that of the slowest rank

    # All ranks call the rest together, and the first gets the result.

    def take_spikes(self) -> tuple[np.ndarray, np.ndarray]:
        """Steps and neurons of the spikes since the last call, in order."""
        own = []
        for group in self.groups:
            steps, cells = group.cells.take_spikes()
            own.append((steps, group.neurons[cells]))
        if not (parts := [part for each in ranks.gather(own) for part in each]):
            return np.empty(0, int), np.empty(0, int)
        steps, neurons = map(np.concatenate, zip(*parts, strict=True))
        order = np.lexsort((neurons, steps))
        steps, neurons = steps[order] + self._first_step, neurons[order]
        self._keep_recent(steps, neurons)
        return steps, neurons

    def _keep_recent(self, steps: np.ndarray, neurons: np.ndarray) -> None:
        """Remember the spikes that may still be on their way to a synapse."""
        earliest = self._step - self._longest_delay + 2
        first = np.searchsorted(steps, earliest)
        kept = self._recent_spikes[self._recent_spikes[:, 0] >= earliest]
        self._recent_spikes = np.vstack([kept, np.column_stack([steps[first:], neurons[first:]])])

    def take_trace(self, name: str, neurons: np.ndarray, first_step: int) -> np.ndarray:
        """A recorded variable from that step up to now, as [step, neuron]."""
        columns, tables = [], []
        for group in (each for each in self.groups if np.isin(neurons, each.neurons).any()):
            cells, table = group.cells.take_trace(name, first_step - self._first_step)
            columns.append(np.searchsorted(neurons, group.neurons[cells]))
            tables.append(table)
        return ranks.join_columns(np.concatenate(columns), np.hstack(tables))

    def state(self, is_whole: bool) -> NetworkState:
        """The state for a checkpoint. Unless ``is_whole``, only the neurons' own variables."""
        local: dict[str, np.ndarray] = {}
        for group in self.groups:
            names = [*group.definition.state, *(group.definition.hidden_state if is_whole else ())]
            own = {f"state/{name}": group.cells.read_state(name) for name in names}
            for port in group.pending_ports if is_whole else ():
                own[pending_key(port)] = group.cells.read_pending(port)
            for key, values in own.items():
                everyone = local.setdefault(key, np.full(self.layout.size, np.nan))
                everyone[group.neurons[group.cells.local]] = values
        parts = ranks.gather(local)
        state = NetworkState(
            {key: np.fmax.reduce([x[key] for x in parts]) for key in local if parts}
        )
        if is_whole:
            state.arrays[RECENT_SPIKES] = self._recent_spikes
            for wiring in self.wirings.values():
                wiring.add_state_to(state)
        return state


def _sizes_counted(group: NeuronGroup, circuit: Circuit, layout: Layout) -> dict[str, np.ndarray]:
    """What projections that count their sources add to each of a group's numbers of inputs."""
    added: dict[str, np.ndarray] = {}
    for projection in (each for each in circuit.projections.values() if each.counts == "sources"):
        for name in {*projection.post} & {*group.names}:
            if counter := receptors(group.definition)[projection.receptors[name]].input_count:
                counts = added.setdefault(counter, np.zeros(len(group.neurons)))
                counts[group.places_of(layout.neurons[name])] += circuit.sizes_of(projection)[0]
    return added


class Builder:
    """Builds a network through ``prepare``, ``set_up`` and ``network``, in that order."""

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
        """The shortest delay in ms, and the longest onto a stock neuron, which NEST must buffer."""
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
    """Each neuron and rule with all its values in any phase, and the neuron it is built for."""
    for circuit in experiment.all_circuits:
        for population in circuit.populations.values():
            yield population.neuron, population.neuron, population.values
        for each in circuit.projections.values():
            if each.rule:
                for neuron in {circuit.populations[name].neuron for name in each.post}:
                    yield neuron, each.rule.definition, each.rule.values
