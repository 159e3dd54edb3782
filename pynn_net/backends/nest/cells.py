"""NEST's nodes for a Population of our own cells, with their variables and what they record.

Indices are those of the whole Population. To read or write, they must be of cells on this rank.
"""

from typing import Any

import nest
import numpy as np

from pynn_net.backends.nest.core import Core, Maker
from pynn_net.backends.pynn.neurons import BackendNeurons, Drive
from pynn_net.backends.pynn.recording import NO_INDICES, Samples, Spikes
from pynn_net.codegen.neuron import variable_numbers
from pynn_net.equations.definition import Definition
from pynn_net.errors import PynnNetError
from pynn_net.system import ranks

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
        self._is_recorded, self._spikes = np.zeros(size, bool), [(NO_INDICES, NO_INDICES)]
        self.make_nodes()

    def make_nodes(self) -> None:
        self.nodes = nest.Create("parrot_neuron", len(self.is_local), {"frozen": True})
        self.ids = np.array(self.nodes.tolist(), np.int64)
        self._window_in_core: object = None
        self._state.note_new_wiring()

    def set_rates(self, sources: Any) -> None:
        """Tell the core what ``PoissonSources`` do, unless it knows."""
        if self._window_in_core is not sources.window:
            after, until, mean = self._window_in_core = sources.window
            # The first rank's count, since a script may have drawn other rates on each.
            rows = ranks.on_root(lambda: np.column_stack([mean, after, until]))
            where = int(self.ids[0]), sources.key
            self._state.core.set_poisson_sources(*where, rows, self._is_recorded, len(rows))

    def check_recordable(self, name: str) -> None:
        pass

    def start_recording(self, wanted: RecordedCells) -> None:
        self._is_recorded[:], self._window_in_core = False, None
        self._is_recorded[wanted.get("spikes", NO_INDICES)] = True
        if not self._state.running:
            self.take_spikes()

    def note(self, steps: np.ndarray, cells: np.ndarray) -> None:
        """Keep the spikes of recorded cells. An index out of range is another Population's."""
        is_own = (cells >= 0) & (cells < len(self.ids))
        if (is_kept := is_own & self._is_recorded[cells * is_own]).any():
            self._spikes.append((steps[is_kept], cells[is_kept]))

    def take_spikes(self) -> Spikes:
        steps, cells = map(np.concatenate, zip(*self._spikes, strict=True))
        del self._spikes[1:]
        return steps, cells


class _NestNeurons(BackendNeurons):
    is_on_every_rank = False

    def __init__(self, state: Any, neuron: Definition, nodes: Any) -> None:
        self.nodes = nodes
        self.ids = np.array(nodes.tolist())
        self.is_local = self.ids % ranks.SIZE == ranks.RANK  # as NEST deals them out
        self.first_id = int(self.ids[0])
        super().__init__(state, neuron)

    def _local(self, indices: np.ndarray) -> np.ndarray:
        return indices[self.is_local[indices]].astype(np.int32)


class TunedCells(_NestNeurons):
    """The cells of a Population from the tuned generator, which the core updates."""

    def __init__(self, state: Any, core: Core, neuron: Definition, make: Maker, size: int) -> None:
        self._core = core
        super().__init__(state, neuron, nest.Create("pynn_net_cell", size, {"frozen": True}))
        self._variables = variable_numbers(neuron)
        self._traces: dict[str, np.ndarray] = {}  # the cells of each on this rank
        self._next_samples: dict[str, int] = {}  # the step of the first that is yet to be taken
        self.number, state.tuned_populations = state.tuned_populations, state.tuned_populations + 1
        # Streams are numbered among these cells alone, so that a device does not change the noise.
        kind = len(neuron.spike_ports), bool(neuron.current_ports), neuron.runs_a_step_behind
        core.add_population(make, self.first_id, size, *kind, state.noise_streams + 1)
        state.noise_streams += size

    def receptor(self, port: int) -> int:
        return port + 1

    def read(self, name: str, indices: np.ndarray) -> np.ndarray:
        return self._exchange(name, indices, np.empty(len(indices)), write=False)

    def write(self, name: str, indices: np.ndarray, values: np.ndarray) -> None:
        self._exchange(name, indices, np.array(values, float), write=True)

    def _exchange(self, name: str, indices: np.ndarray, values: np.ndarray, write: bool) -> Any:
        assert len(indices) == len(values)
        where = (self.first_id, self._variables[name], indices.astype(np.int32))
        self._core.exchange_cell_values(*where, values, len(values), write)
        return values

    def is_known_to_be_finite(self) -> bool:
        self._core.is_finite(self.number, answer := np.zeros(1, bool))
        return bool(answer[0])

    def exchange_pending(self, port: str | None, values: np.ndarray, write: bool) -> None:
        """Read or write what is under way in the cells on this rank, with NaN for nothing.

        That is the sum of the weights that wait at a port, or without one the unsent spikes.
        """
        local = self._local(np.arange(len(self.ids)))
        rest = local, values, len(local), write
        if port is None:
            return self._core.exchange_unsent_spikes(self.first_id, *rest)
        number = [each.name for each in self._neuron.spike_ports].index(port)
        self._core.exchange_arrivals(self.first_id, number, *rest)

    def set_noise_streams(self, streams: np.ndarray) -> None:
        """Give each cell a stream of noise, in place of the one from the order of making."""
        local = self._local(np.arange(len(streams)))
        self._core.set_noise_streams(self.first_id, local, streams[local], len(local))

    def set_noise_seed(self, seed: int) -> None:
        self._core.set_noise_seed(self.number, seed)

    def number_of(self, name: str) -> int:
        return self._variables[name]

    def parameter_address(self, name: str) -> tuple[int, str]:
        return self._variables[name], ""

    def set_silent(self, is_silent: np.ndarray) -> None:
        local = self._local(np.arange(len(is_silent)))
        self._core.set_silent(self.first_id, local, is_silent[local], len(local))

    def start_recording(self, wanted: RecordedCells) -> None:
        self._core.stop_recording(self.number)
        self._traces = {}
        for name, indices in wanted.items():
            local = self._local(indices)
            if name == "spikes":
                self._core.record_spikes(self.first_id, local, len(local))
            else:
                self._traces[name] = local
                where = self.first_id, self._variables[name]
                self._core.add_trace(*where, local, len(local))

    def take_spikes(self) -> Spikes:
        count = np.zeros(1, np.int64)
        self._core.take_spikes(self.number, None, count)
        spikes = np.empty((count[0], 2), np.int64)
        self._core.take_spikes(self.number, spikes, count)
        return spikes[:, 0], spikes[:, 1]

    def plan_samples(self, every: int) -> None:
        """From now on, sample once in so many steps."""
        self._every, first = every, self._state.step + every
        self._next_samples = dict.fromkeys(self._traces, first)
        self._core.plan_samples(self.number, first, every)

    def take_samples(self, name: str) -> Samples:
        cells = self._traces[name]
        steps = np.arange(self._next_samples[name], self._state.step + 1, self._every)
        self._next_samples[name] += len(steps) * self._every
        values = np.empty((len(steps), len(cells)))
        where = (self.number, self._variables[name], cells, len(cells))
        self._core.take_trace(*where, values, len(steps))
        return steps, values


class StockCells(_NestNeurons):
    """The cells of a Population from NESTML's stock generator, which NEST updates.

    Like PyNN's standard cells, they have made one more update than the steps of PyNN's clock.
    """

    watches_v = False

    def __init__(self, state: Any, neuron: Definition, model: str, size: int) -> None:
        super().__init__(state, neuron, nest.Create(model, size))
        self._variables = neuron.parameters | neuron.recordable
        self._names = nest_names(model, self._variables)
        self._devices: dict[str, Any] = {}
        self._widths: dict[str, int] = {}  # the number of each device's cells on this rank
        self._expected_currents = np.zeros((2, size))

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

    def expect_currents(self, drive: Drive, steps: int) -> None:
        """Refuse a current that has changed too late, and note what the cells will get early."""
        now, early = self._state.step, 1 + self._state.running
        if np.any(drive.at(now + np.arange(early)) != self._expected_currents[:early]):
            raise NotImplementedError(
                "For cells from NESTML's stock generator, a current can next change at "
                f"{round((now + early) * self._state.dt, 9):g} ms and no sooner. Start it then, or "
                "set a parameter of the cells."
            )
        self._expected_currents = drive.at(now + steps + np.arange(2))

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
            self._widths[name] = len(self._local(indices))
            if name == "spikes":
                self._devices[name] = nest.Create("spike_recorder", params=in_steps)
                nest.Connect(self._nodes_at(indices), self._devices[name], syn_spec=one_step)
            else:
                settings = {"record_from": [self._names[name]], "interval": self._state.dt}
                self._devices[name] = nest.Create("multimeter", params=settings | in_steps)
                nest.Connect(self._devices[name], self._nodes_at(indices), syn_spec=one_step)

    def plan_samples(self, every: int) -> None:
        """Do nothing, since a multimeter's times cannot be moved. It samples every step."""

    def take_spikes(self) -> Spikes:
        if "spikes" not in self._devices:
            return NO_INDICES, NO_INDICES
        steps, ids, _ = self._take_events("spikes")
        return steps, ids - self.first_id

    def take_samples(self, name: str) -> Samples:
        updates, ids, values = self._take_events(name)
        steps = np.unique(updates) - self._neuron.runs_a_step_behind
        table = values[np.lexsort((ids, updates))].reshape(len(steps), self._widths[name])
        return steps[steps > 0], table[steps > 0]

    def _take_events(self, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        events = self._devices[name].get("events")
        self._devices[name].set(n_events=0)
        updates, ids = (np.array(events[key], np.int64) for key in ("times", "senders"))
        return updates, ids, np.array(events.get(self._names.get(name), ()), float)
