"""The variables of a Population's cells, as each generator's code holds them.

Indices are those of the whole Population, and of cells on this rank.
"""

from typing import Any

import nest
import numpy as np

from pynn_net.backends.nest.codegen.neuron import variable_numbers
from pynn_net.backends.nest.control import state
from pynn_net.backends.recording import Samples, Spikes
from pynn_net.equations.definition import Definition
from pynn_net.errors import PynnNetError


def nest_names(model: str, names: Any) -> dict[str, str]:
    """NESTML appends an underscore to a name that is a keyword of C++."""
    known = nest.GetDefaults(model)
    return {name: name if name in known else f"{name}_" for name in names}


class TunedCells:
    def __init__(self, neuron: Definition, make: Any, size: int) -> None:
        self.nodes = nest.Create("pynn_net_cell", size)
        self._first_id, self._variables = self.nodes[0].tolist()[0], variable_numbers(neuron)
        self._traces: dict[str, tuple[np.ndarray, int]] = {}  # cells, and the updates handed over
        self.number, state.tuned_populations = state.tuned_populations, state.tuned_populations + 1
        # Streams are numbered among these cells alone, so that a device does not change the noise.
        ports = len(neuron.spike_ports), bool(neuron.current_ports)
        state.call("add_population", make, self._first_id, size, *ports, state.noise_streams + 1)
        state.noise_streams += size

    def receptor(self, port: int) -> int:
        return port + 1

    def read(self, name: str, indices: np.ndarray) -> np.ndarray:
        return self._exchange(name, indices, np.empty(len(indices)), write=False)

    def write(self, name: str, indices: np.ndarray, values: np.ndarray) -> None:
        self._exchange(name, indices, np.array(values, float), write=True)

    def _exchange(self, name: str, indices: np.ndarray, values: np.ndarray, write: bool) -> Any:
        assert len(indices) == len(values)
        where = (self._first_id, self._variables[name], indices.astype(np.int32))
        state.call("exchange_cell_values", *where, values, len(values), write)
        return values

    def exchange_last_spikes(self, indices: np.ndarray, counts: np.ndarray, write: bool) -> None:
        where = (self._first_id, indices.astype(np.int32))
        state.call("exchange_last_spikes", *where, counts, len(counts), write)

    def record_spikes(self, local: np.ndarray) -> None:
        state.call("record_spikes", self._first_id, local.astype(np.int32), len(local))

    def take_spikes(self) -> Spikes:
        count = np.zeros(1, np.int64)
        state.call("take_spikes", self.number, 0, count)
        spikes = np.empty((count[0], 2), np.int64)
        state.call("take_spikes", self.number, spikes, count)
        return spikes[:, 0], spikes[:, 1]

    def start_recording(self, name: str, local: np.ndarray, everyone: np.ndarray) -> None:
        self._traces[name] = local.astype(np.int32), 0
        state.call(
            "add_trace", self._first_id, self._variables[name], self._traces[name][0], len(local)
        )

    def take_samples(self, name: str) -> Samples:
        """Their steps count the updates that had been made."""
        cells, taken = self._traces[name]
        self._traces[name] = cells, state.step + 1
        updates = np.arange(taken, state.step + 1) + 1
        values = np.empty(len(updates) * len(cells))
        where = (self.number, self._variables[name], cells, len(cells))
        state.call("take_trace", *where, values, len(updates))
        return np.repeat(updates, len(cells)), np.tile(cells, len(updates)), values


class StockCells:
    def __init__(self, neuron: Definition, model: str, size: int) -> None:
        self.nodes = nest.Create(model, size)
        self._first_id, self._neuron = self.nodes[0].tolist()[0], neuron
        self._variables = neuron.parameters | neuron.state
        self._names = nest_names(model, self._variables)
        self._meters: dict[str, Any] = {}

    def receptor(self, port: int) -> int:
        """NESTML numbers from 1 if there are several; a pair with qualifiers shares one."""
        ports = self._neuron.spike_ports
        return 0 if len(ports) == 1 or ports[port].qualifier else port + 1

    def read(self, name: str, indices: np.ndarray) -> np.ndarray:
        values = np.empty(len(indices))
        if len(indices):
            values[np.argsort(indices)] = self._nodes_at(indices).get(self._names[name])
        return values

    def write(self, name: str, indices: np.ndarray, values: np.ndarray) -> None:
        if len(indices):
            typed = map(self._variables[name].typed, values[np.argsort(indices)])
            self._nodes_at(indices).set([{self._names[name]: value} for value in typed])

    def check_recordable(self, name: str) -> None:
        if name in self._neuron.state and self._neuron.state[name].type == "boolean":
            raise PynnNetError(
                f"NESTML's stock generator cannot record {name}, which is a boolean. "
                "Keep it in an integer."
            )

    def _nodes_at(self, indices: np.ndarray) -> Any:
        return nest.NodeCollection((self._first_id + np.sort(indices)).tolist())

    def start_recording(self, name: str, local: np.ndarray, everyone: np.ndarray) -> None:
        # Every rank makes the same calls, whether or not it has a recorded cell, or NEST hangs.
        settings = {"record_from": [self._names[name]], "interval": state.dt, "time_in_steps": True}
        self._meters[name] = nest.Create("multimeter", params=settings)
        nest.Connect(self._meters[name], self._nodes_at(everyone), syn_spec={"delay": state.dt})

    def take_samples(self, name: str) -> Samples:
        events = self._meters[name].get("events")
        self._meters[name].set(n_events=0)
        updates, ids = (np.array(events[key], np.int64) for key in ("times", "senders"))
        return updates, ids - self._first_id, np.array(events.get(self._names[name], ()), float)
