"""The neurons of a running network: their parameters, drives, inputs, recordings and state."""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from pynn_net.backends.interface import Backend
from pynn_net.circuit.drives import InputValues, receptor_of
from pynn_net.circuit.layout import Layout
from pynn_net.circuit.neurons import first_state, parameter_values
from pynn_net.circuit.parts import Circuit
from pynn_net.equations.receptors import receptors
from pynn_net.store.data_files import as_selection


def neighbours(circuit: Circuit) -> Iterator[list[str]]:
    """Lists of adjacent populations that can be simulated as one, which is faster."""
    populations = [each for each in circuit.populations.values() if each.size]
    for _, alike in itertools.groupby(populations, lambda x: (x.neuron, x.drive)):
        yield [each.name for each in alike]


class NeuronGroup:
    """Populations with one NESTML file, simulated as one. ``neurons`` has their run's numbers."""

    def __init__(
        self,
        backend: Backend,
        names: list[str],
        circuit: Circuit,
        layout: Layout,
        seed: int,
        first_step: int,
    ) -> None:
        self.names, self.neurons = names, layout.neurons_of(names)
        self._first = self._circuit = circuit
        self._layout, self._seed, self._first_step = layout, seed, first_step
        first = circuit.populations[names[0]]
        self.definition, self._drive_name = first.neuron, first.drive
        self._places = {name: self.places_of(layout.neurons[name]) for name in names}
        self._values, self._stimulus = self._parameters(), np.zeros(len(self.neurons))
        self._added_drive: Any = 0.0  # by a script
        self._counted: dict[str, np.ndarray] = {}  # the first value of each number of inputs
        state, streams = self._first_state(), layout.identities[self.neurons]
        self.cells = backend.add_cells(
            "+".join(names), self.definition, self._values, state, streams
        )
        self._first_values = self._values
        self._drive_inputs: list[tuple[str, np.ndarray, InputValues]] = []
        self._inputs: list[InputValues] = []
        self._connect_inputs()

    def places_of(self, neurons: np.ndarray) -> np.ndarray:
        """The indices within this group of some of its neurons."""
        return np.searchsorted(self.neurons, neurons)

    def note_input_counts(self, more: dict[str, np.ndarray]) -> None:
        """Add ``more`` to the numbers of inputs, once all projections have been made."""
        counters = [each.input_count for each in receptors(self.definition).values()]
        for name in filter(None, counters):
            self._counted[name] = self.cells.get(name) + more.get(name, 0)
        self.cells.set({name: self._counted[name] for name in more})

    def set_stimulus(self, drive: np.ndarray) -> None:
        """Drive the group's neurons. ``drive`` has a value for every neuron of the run."""
        self._stimulus = drive[self.neurons]
        self.cells.mark_stimulated(self._stimulus != 0)
        if self._drive_name in self._values:
            self.cells.set({self._drive_name: self._steady_drive()})

    def keep_present_drive(self) -> None:
        """Take over a drive that a script has set, so that stimuli are added to it."""
        if self._drive_name in self._values:
            change = self.cells.last_set(self._drive_name) - self._steady_drive()
            self._added_drive = self._added_drive + change

    def set_seed(self, seed: int) -> None:
        self.cells.set_noise_seed(seed)
        for values in self._inputs:
            values.set_seed(seed)

    def set_circuit(self, circuit: Circuit) -> None:
        """Give the neurons the values that they have in the circuit after a ``set`` phase."""
        before, self._circuit = self._circuit, circuit
        if all(circuit.populations[name] is before.populations[name] for name in self.names):
            return
        earlier, self._values = self._values, self._parameters()
        changes = {name: x for name, x in self._values.items() if np.any(x != earlier[name])}
        for name in changes.keys() & self._counted.keys():
            changes[name] = self._counted[name] + (changes[name] - self._first_values[name])
        if self._drive_name in changes:
            self._added_drive = 0.0
            changes[self._drive_name] = self._steady_drive()
        self.cells.set(changes)

    def _parameters(self) -> dict[str, Any]:
        now, first = self._circuit.populations, self._first.populations
        values = [
            parameter_values(now[x], first[x], self._layout, self._first.dt) for x in self.names
        ]
        return {name: self._joined([each[name] for each in values]) for name in values[0]}

    def _first_state(self) -> dict[str, Any]:
        """The first values of the state variables that any of the populations sets."""
        populations = [self._first.populations[name] for name in self.names]
        given = [first_state(each, self._layout, self._seed) for each in populations]
        whole = [
            each.neuron.first_state(
                parameter_values(each, each, self._layout, self._first.dt) | own, self._first.dt
            )
            for each, own in zip(populations, given, strict=True)
        ]
        return {name: self._joined([each[name] for each in whole]) for own in given for name in own}

    def _joined(self, by_population: list[Any]) -> Any:
        """A value of each population as one number if all agree, or else as one for each cell."""
        if all(np.ndim(each) == 0 and each == by_population[0] for each in by_population):
            return by_population[0]
        joined = np.empty(len(self.neurons), np.result_type(*by_population))
        for places, values in zip(self._places.values(), by_population, strict=True):
            joined[places] = values
        return joined

    def _connect_inputs(self) -> None:
        for name, given in self._first.inputs.items():
            reached = self._layout.select(given.to)
            for population in (self._first.populations[each] for each in self.names):
                columns = np.flatnonzero(np.isin(reached, self._layout.neurons[population.name]))
                if not len(columns):
                    continue
                places = self.places_of(reached[columns])
                values = InputValues(name, population, columns, self._seed, self._first.dt)
                self._inputs.append(values)
                if given.kind == "poisson":
                    receptor = receptor_of(population, given.values["receptor"])
                    self.cells.feed(places, "spikes", receptor, partial(self._spikes, name, values))
                else:
                    self._drive_inputs.append((name, places, values))
        if self._drive_name in self.definition.current_ports:
            self._fed = np.arange(len(self.neurons))
            self.cells.feed(self._fed, "current", str(self._drive_name), self._drives)
        elif self._drive_inputs:
            self._fed = np.unique(np.concatenate([places for _, places, _ in self._drive_inputs]))
            self.cells.feed(self._fed, "parameter", str(self._drive_name), self._drives)

    def _steady_drive(self) -> np.ndarray:
        return self._values.get(str(self._drive_name), 0.0) + self._added_drive + self._stimulus

    def _spikes(self, name: str, values: InputValues, steps: np.ndarray) -> np.ndarray:
        return values.spike_weights(self._circuit.inputs[name], self._first_step + steps)

    def _drives(self, steps: np.ndarray) -> np.ndarray:
        self.keep_present_drive()
        table = np.tile(self._steady_drive()[self._fed], (len(steps), 1))
        for name, places, values in self._drive_inputs:
            more = values.drives(self._circuit.inputs[name], self._first_step + steps)
            table[:, as_selection(np.searchsorted(self._fed, places))] += more
        return table
