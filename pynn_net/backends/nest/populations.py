"""Populations and their recorders on NEST."""

from typing import Any

import nest
import numpy as np
import pyNN.nest
from pyNN.nest import simulator

from pynn_net.backends.nest.cells import StockCells, TunedCells
from pynn_net.backends.nest.control import state
from pynn_net.backends.populations import NestmlCells, check_new_population, whole_of
from pynn_net.backends.recording import BufferedRecorder, Samples, Spikes
from pynn_net.backends.types import NestmlCell


def node_ids(cells: Any) -> np.ndarray:
    return cells.all_cells.astype(np.int32)


class Recorder(BufferedRecorder):
    _simulator = simulator
    _spike_recorder: Any

    def connect_devices(self) -> None:
        for name, ids in self._wanted.items():
            if name == "spikes" and self._tuned_cells:
                self._tuned_cells.record_spikes(self.recorded_indices(name))
            elif name == "spikes":
                # Every rank does this, whether or not it has a recorded cell, or NEST hangs.
                self._spike_recorder = nest.Create("spike_recorder", params={"time_in_steps": True})
                cells = nest.NodeCollection(sorted(ids))
                nest.Connect(cells, self._spike_recorder, syn_spec={"delay": state.dt})
            else:
                self._samples[name].append(self._present(name))
                local, everyone = self.recorded_indices(name), self._indices_of(sorted(ids))
                self.population.held.start_recording(name, local, everyone)

    def record(self, variables: Any, ids: Any, *arguments: Any, **options: Any) -> None:
        if isinstance(getattr(self.population, "held", None), StockCells):
            for variable in self._localize_variables(variables, None):
                self.population.held.check_recordable(variable.name)
        super().record(variables, ids, *arguments, **options)
        for variable in self._localize_variables(variables, None):
            self._wanted.setdefault(variable.name, set()).update(map(int, ids))

    def _reset(self) -> None:
        super()._reset()
        self._wanted: dict[str, set[int]] = {}
        self._spike_recorder = None

    @property
    def _tuned_cells(self) -> TunedCells | None:
        held = getattr(self.population, "held", None)
        return held if isinstance(held, TunedCells) else None

    def _fetch_spikes(self) -> Spikes:
        if self._tuned_cells:
            return self._tuned_cells.take_spikes()
        events = {"times": (), "senders": ()}
        if self._spike_recorder is not None:
            events = self._spike_recorder.get("events")
            self._spike_recorder.set(n_events=0)
        return np.array(events["times"], np.int64), self._indices_of(events["senders"])

    def _fetch_samples(self) -> dict[str, Samples]:
        samples = {}
        for name in self.sampled_names if state.running else ():
            updates, cells, values = self.population.held.take_samples(name)
            steps = updates - (not self._is_ahead)
            samples[name] = (steps[steps > 0], cells[steps > 0], values[steps > 0])
        return samples

    @property
    def _is_ahead(self) -> bool:
        return state.running and not self.population.celltype.definition.runs_a_step_behind


class NestCells(NestmlCells):
    def read_local(self, name: str) -> np.ndarray:
        return whole_of(self).held.read(name, self._local_indices)

    def write_local(self, name: str, values: np.ndarray) -> None:
        whole_of(self).held.write(name, self._local_indices, values)

    @property
    def _local_indices(self) -> np.ndarray:
        return self.indices_in_whole[self._mask_local]

    def _get_view(self, selector: Any, label: str | None = None) -> "PopulationView":
        return PopulationView(self, selector, label)


class PopulationView(NestCells, pyNN.nest.PopulationView):
    __doc__ = pyNN.nest.PopulationView.__doc__

    @property
    def node_collection(self) -> Any:
        return nest.NodeCollection(sorted(node_ids(self).tolist()))


class Population(NestCells, pyNN.nest.Population):
    __doc__ = pyNN.nest.Population.__doc__
    _recorder_class = Recorder
    held: Any

    def _create_cells(self) -> None:
        check_new_population(state, self.celltype)
        if not isinstance(self.celltype, NestmlCell):
            return super()._create_cells()
        neuron, values = self.celltype.definition, self._first_parameters()
        make, stock_name = state.load(neuron)
        size = int(self.size)
        self.held = (
            StockCells(neuron, stock_name, size) if stock_name else TunedCells(neuron, make, size)
        )
        self.node_collection = self.held.nodes
        self._mask_local = np.atleast_1d(self.node_collection.local)
        self.all_cells = np.array([_ID(node) for node in self.node_collection.tolist()], object)
        for cell, is_local in zip(self.all_cells, self._mask_local, strict=True):
            cell.parent = self
            cell.__dict__["is_local"] = bool(is_local)
        self._write_parameters(values)

    def _hidden_state(self) -> dict[str, np.ndarray]:
        """What else tuned cells need to go on: their current, and the next step's spikes."""
        neuron, spikes = self.celltype.definition, np.empty(self.local_size)
        values = {f"state/{name}": self.read_local(name) for name in neuron.current_ports}
        self.held.exchange_last_spikes(self._local_indices, spikes, write=False)
        return values | ({"spikes_ahead": spikes} if state.running else {})

    def _take_up(self, checkpoint: dict[str, np.ndarray]) -> None:
        for key, values in checkpoint.items():
            local = np.array(values[self._mask_local], float)
            if key == "spikes_ahead":
                self.held.exchange_last_spikes(self._local_indices, local, write=True)
            else:
                self.write_local(key.removeprefix("state/"), local)


class _ID(simulator.ID):
    """PyNN's asks the kernel each time whether the cell is local."""

    @property
    def local(self) -> bool:
        return self.is_local
