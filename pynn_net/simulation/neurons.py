"""The neurons of a running network: their parameters, drives, inputs, recordings and state."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from pynn_net.backends.interface import Backend, SpikeInput, WaveInput
from pynn_net.circuit.drives import receptor_of
from pynn_net.circuit.inputs import spikes_of, wave_of
from pynn_net.circuit.layout import Layout
from pynn_net.circuit.neurons import first_state, parameter_values
from pynn_net.circuit.parts import Circuit
from pynn_net.equations.receptors import receptors
from pynn_net.experiment.timeline import Stimulation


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
        self._raised_rates: dict[str, np.ndarray] = {}  # what a stimulus adds to an input, in Hz
        self._counted: dict[str, np.ndarray] = {}  # the first value of each number of inputs
        state, streams = self._first_state(), layout.identities[self.neurons]
        self.cells = backend.add_cells(
            "+".join(names), self.definition, self._values, state, streams
        )
        self._first_values = self._values
        self._is_silent = np.zeros(len(self.neurons), bool)
        self._reached = list(self._cells_reached_by_inputs())
        self._set_inputs()

    @property
    def pending_ports(self) -> list[str | None]:
        """The arguments of ``CellGroup.read_pending`` that a checkpoint needs."""
        ports = () if self.definition.runs_a_step_behind else self.definition.spike_ports
        return [None, *(each.name for each in ports)]

    def places_of(self, neurons: np.ndarray) -> np.ndarray:
        """The indices within this group of some of its neurons."""
        return np.searchsorted(self.neurons, neurons)

    def note_input_counts(self, more: dict[str, np.ndarray]) -> None:
        """Add ``more`` to the numbers of inputs, once all projections have been made."""
        counters = [each.input_count for each in receptors(self.definition).values()]
        for name in filter(None, counters):
            self._counted[name] = self.cells.get(name) + more.get(name, 0)
        self.cells.set({name: self._counted[name] for name in more})

    def set_stimulus(self, stimulation: Stimulation) -> None:
        """Drive the group's neurons, in place of any earlier stimulus."""
        own, through = stimulation.drive[self.neurons], stimulation.through
        self.cells.mark_stimulated(own != 0)
        self._stimulus = np.zeros(len(own)) if through else own
        if through or self._raised_rates:
            self._raised_rates = {through: own} if through else {}
            self._set_inputs()
        if self._drive_name in self._values:
            self.cells.set({self._drive_name: self._steady_drive()})
        elif self._drive_name:
            self.cells.set_current(self._stimulus, self._waves)

    def set_silent(self, is_silent: np.ndarray) -> None:
        """Withhold the spikes of some neurons. The mask has every neuron of the run."""
        if np.any(self._is_silent != is_silent[self.neurons]):  # stock neurons are never silenced
            self._is_silent = is_silent[self.neurons]
            self.cells.set_silent(self._is_silent)

    def keep_present_drive(self) -> None:
        """Take over a drive that a script has set, so that stimuli are added to it."""
        if self._drive_name in self._values:
            change = self.cells.last_set(self._drive_name) - self._steady_drive()
            self._added_drive = self._added_drive + change

    def set_seed(self, seed: int) -> None:
        self.cells.set_noise_seed(seed)
        self._seed = seed
        self._set_inputs()

    def set_circuit(self, circuit: Circuit) -> None:
        """Give the neurons the values that they have in the circuit after a ``set`` phase."""
        before, self._circuit = self._circuit, circuit
        self._set_inputs()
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

    def _cells_reached_by_inputs(self) -> Iterator[tuple[str, str, np.ndarray, np.ndarray]]:
        """Each input and population, with the cells' indices and their streams or columns."""
        layout = self._layout
        for name, given in self._first.inputs.items():
            reached = layout.select(given.to)
            for population in self.names:
                if len(columns := np.flatnonzero(np.isin(reached, layout.neurons[population]))):
                    neurons = reached[columns]
                    numbers = columns if given.kind == "file" else layout.identities[neurons]
                    yield name, population, self.places_of(neurons), numbers

    def _set_inputs(self) -> None:
        """Give the cells the inputs that follow from the present circuit and seed."""
        spikes, self._waves = [], list[WaveInput]()
        timing = self._seed, self._first.dt, -self._first_step
        for name, onto, indices, numbers in self._reached:
            given, population = self._circuit.inputs[name], self._first.populations[onto]
            if given.kind == "poisson":
                receptor = receptor_of(population, given.values["receptor"])
                more = self._raised_rates.get(name, np.zeros(len(self.neurons)))[indices]
                for cells in filter(np.any, (more == 0, more != 0)):  # one rate for many is faster
                    own = spikes_of(given, *timing, more[cells])
                    spikes.append(SpikeInput(own, indices[cells], numbers[cells], receptor))
            else:
                self._waves.append(WaveInput(wave_of(given, population, *timing), indices, numbers))
        self.cells.set_spike_inputs(spikes)
        if self._drive_name in self._values:
            self.cells.vary_parameter(self._drive_name, self._waves)
        elif self._drive_name:
            self.cells.set_current(self._stimulus, self._waves)

    def _steady_drive(self) -> np.ndarray:
        return self._values[str(self._drive_name)] + self._added_drive + self._stimulus
