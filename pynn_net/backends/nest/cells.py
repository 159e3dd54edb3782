"""NEST's nodes for a Population of our own cells, with their variables and what they record.

Indices are those of the whole Population. To read or write, they must be of cells on this rank.
"""

from typing import Any

import nest
import numpy as np

from pynn_net.backends.nest.core import Core, Maker
from pynn_net.backends.pynn.ahead import NeuronsAhead
from pynn_net.backends.pynn.recording import NO_INDICES, Samples, Spikes
from pynn_net.codegen.neuron import variable_numbers
from pynn_net.equations.definition import Definition
from pynn_net.errors import PynnNetError

RecordedCells = dict[str, np.ndarray]  # for each variable, the cells to record it from, on any rank


def nest_names(model: str, names: Any) -> dict[str, str]:
    """NEST's name for each variable. NESTML appends an underscore to a keyword of C++."""
    known = nest.GetDefaults(model)
    return {name: name if name in known else f"{name}_" for name in names}


class SourceNodes:
    """The nodes of spike sources. They do nothing: the core puts spikes into their connections."""

    records_from_any_time = is_on_every_rank = True

    def __init__(self, state: Any, size: int) -> None:
        self._state, self.is_local = state, np.ones(size, bool)
        self._recorded, self._spikes = NO_INDICES, [(NO_INDICES, NO_INDICES)]
        self.make_nodes()

    def make_nodes(self) -> None:
        self.nodes = nest.Create("parrot_neuron", len(self.is_local), {"frozen": True})
        self.ids = np.array(self.nodes.tolist(), np.int64)
        self._state.note_new_wiring()

    def check_recordable(self, name: str) -> None:
        pass

    def start_recording(self, wanted: RecordedCells) -> None:
        self._recorded = wanted.get("spikes", NO_INDICES)
        if not self._state.running:
            self.take_spikes()

    def note(self, steps: np.ndarray, cells: np.ndarray) -> None:
        if (is_recorded := np.isin(cells, self._recorded)).any():
            self._spikes.append((steps[is_recorded], cells[is_recorded]))

    def take_spikes(self) -> Spikes:
        steps, cells = map(np.concatenate, zip(*self._spikes, strict=True))
        del self._spikes[1:]
        return steps, cells


class _NestNeurons(NeuronsAhead):
    is_on_every_rank = False

    def __init__(self, state: Any, neuron: Definition, nodes: Any) -> None:
        self.nodes = nodes
        self.ids, self.is_local = np.array(nodes.tolist()), np.atleast_1d(nodes.local)
        self._first_id = int(self.ids[0])
        super().__init__(state, neuron, len(self.ids))

    def _local(self, indices: np.ndarray) -> np.ndarray:
        return indices[self.is_local[indices]].astype(np.int32)


class TunedCells(_NestNeurons):
    """The cells of a Population from the tuned generator, which the core updates."""

    def __init__(self, state: Any, core: Core, neuron: Definition, make: Maker, size: int) -> None:
        self._core = core
        super().__init__(state, neuron, nest.Create("pynn_net_cell", size, {"frozen": True}))
        self._variables = variable_numbers(neuron)
        self._traces: dict[str, tuple[np.ndarray, int]] = {}  # cells, and the updates handed over
        self.number, state.tuned_populations = state.tuned_populations, state.tuned_populations + 1
        # Streams are numbered among these cells alone, so that a device does not change the noise.
        ports = len(neuron.spike_ports), bool(neuron.current_ports)
        core.add_population(make, self._first_id, size, *ports, state.noise_streams + 1)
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
        self._core.exchange_cell_values(*where, values, len(values), write)
        return values

    def exchange_last_spikes(self, indices: np.ndarray, counts: np.ndarray, write: bool) -> None:
        where = (self._first_id, indices.astype(np.int32))
        self._core.exchange_last_spikes(*where, counts, len(counts), write)

    def set_noise_streams(self, streams: np.ndarray) -> None:
        """Give each cell a stream of noise, in place of the one from the order of making."""
        local = self._local(np.arange(len(streams)))
        self._core.set_noise_streams(self._first_id, local, streams[local], len(local))

    def set_noise_seed(self, seed: int) -> None:
        self._core.set_noise_seed(self.number, seed)

    def number_of(self, name: str) -> int:
        return self._variables[name]

    def parameter_address(self, name: str) -> tuple[int, str]:
        return self._variables[name], ""

    def plan_silences(self, silences: np.ndarray) -> None:
        """Announce rows of step, cell, and whether its spikes are withheld after that step."""
        steps, cells, on = np.ascontiguousarray(silences[self.is_local[silences[:, 1]]].T)
        self._core.plan_silences(self._first_id, cells.astype(np.int32), steps, on, len(on))

    def start_recording(self, wanted: RecordedCells) -> None:
        self._core.stop_recording(self.number)
        for name, indices in wanted.items():
            local = self._local(indices)
            if name == "spikes":
                self._core.record_spikes(self._first_id, local, len(local))
            else:
                self._traces[name] = local, 0
                where = self._first_id, self._variables[name]
                self._core.add_trace(*where, local, len(local))

    def take_spikes(self) -> Spikes:
        count = np.zeros(1, np.int64)
        self._core.take_spikes(self.number, None, count)
        spikes = np.empty((count[0], 2), np.int64)
        self._core.take_spikes(self.number, spikes, count)
        return spikes[:, 0], spikes[:, 1]

    def _take_updates(self, name: str) -> Samples:
        cells, taken = self._traces[name]
        self._traces[name] = cells, self._state.step + 1
        updates = np.arange(taken, self._state.step + 1) + 1
        values = np.empty(len(updates) * len(cells))
        where = (self.number, self._variables[name], cells, len(cells))
        self._core.take_trace(*where, values, len(updates))
        return np.repeat(updates, len(cells)), np.tile(cells, len(updates)), values


class StockCells(_NestNeurons):
    """The cells of a Population from NESTML's stock generator, which NEST updates."""

    watches_v = False

    def __init__(self, state: Any, neuron: Definition, model: str, size: int) -> None:
        super().__init__(state, neuron, nest.Create(model, size))
        self._variables = neuron.parameters | neuron.recordable
        self._names = nest_names(model, self._variables)
        self._devices: dict[str, Any] = {}

    def receptor(self, port: int) -> int:
        """NEST's number for a port: from 1 if there are several; see ``codegen/stock.py``."""
        ports = self._neuron.spike_ports
        if qualifier := ports[port].qualifier:
            return 1 if qualifier == "excitatory" else 2
        return 0 if len(ports) == 1 else port + 1

    def read(self, name: str, indices: np.ndarray) -> np.ndarray:
        values = np.empty(len(indices))
        if len(indices):
            values[np.argsort(indices)] = self._nodes_at(indices).get(self._names[name])
        return values

    def write(self, name: str, indices: np.ndarray, values: np.ndarray) -> None:
        if len(indices):
            typed = map(self._variables[name].typed, values[np.argsort(indices)])
            self._nodes_at(indices).set([{self._names[name]: value} for value in typed])

    def parameter_address(self, name: str) -> tuple[int, str]:
        return 0, self._names[name]

    def _nodes_at(self, indices: np.ndarray) -> Any:
        return nest.NodeCollection(self.ids[np.sort(indices)].tolist())

    def _replace_currents(self, indices: np.ndarray, currents: np.ndarray, parameters: Any) -> None:
        earliest = round(self._state.t + len(currents) * self._state.dt, 9)
        raise NotImplementedError(
            f"For cells from NESTML's stock generator, a current can next change at {earliest:g} "
            "ms and no sooner. Start it then, or set a parameter of the cells."
        )

    def check_recordable(self, name: str) -> None:
        if name in self._variables and self._variables[name].type == "boolean":
            raise PynnNetError(
                f"NESTML's stock generator cannot record {name}, which is a boolean. "
                "Keep it in an integer."
            )

    def start_recording(self, wanted: RecordedCells) -> None:
        # Every rank makes the same calls, whether or not it has a recorded cell, or NEST hangs.
        in_steps, one_step = {"time_in_steps": True}, {"delay": self._state.dt}
        for name, indices in wanted.items():
            if name == "spikes":
                self._devices[name] = nest.Create("spike_recorder", params=in_steps)
                nest.Connect(self._nodes_at(indices), self._devices[name], syn_spec=one_step)
            else:
                settings = {"record_from": [self._names[name]], "interval": self._state.dt}
                self._devices[name] = nest.Create("multimeter", params=settings | in_steps)
                nest.Connect(self._devices[name], self._nodes_at(indices), syn_spec=one_step)

    def take_spikes(self) -> Spikes:
        return self._take_updates("spikes")[:2] if "spikes" in self._devices else (NO_INDICES,) * 2

    def _take_updates(self, name: str) -> Samples:
        events = self._devices[name].get("events")
        self._devices[name].set(n_events=0)
        updates, ids = (np.array(events[key], np.int64) for key in ("times", "senders"))
        return updates, ids - self._first_id, np.array(events.get(self._names.get(name), ()), float)
