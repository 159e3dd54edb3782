"""Populations and their recorders on NEST."""

from typing import Any

import nest
import numpy as np
import pyNN.nest
from pyNN.nest import simulator

from pynn_net.backends.nest.control import state
from pynn_net.backends.populations import QIFCells, check_new_population
from pynn_net.backends.recording import BufferedRecorder, Samples, Spikes
from pynn_net.backends.types import QIF


def node_ids(cells: Any) -> np.ndarray:
    return cells.all_cells.astype(np.int32)


class Recorder(BufferedRecorder):
    _simulator = simulator

    def __init__(self, population: Any, file: Any = None) -> None:
        super().__init__(population, file)
        self._devices: dict[str, Any] = {}

    def connect_devices(self) -> None:
        # Every rank makes the same calls, whether or not it has a recorded cell, or NEST hangs.
        delay = {"delay": state.dt}
        for name, ids in self._wanted.items():
            cells = nest.NodeCollection(sorted(ids))
            if name == "spikes":
                device = nest.Create("spike_recorder", params={"time_in_steps": True})
                nest.Connect(cells, device, syn_spec=delay)
            else:
                settings = {"record_from": [name], "interval": state.dt, "time_in_steps": True}
                device = nest.Create("multimeter", params=settings)
                nest.Connect(device, cells, syn_spec=delay)
            self._devices[name] = device

    def record(self, variables: Any, ids: Any, *arguments: Any, **options: Any) -> None:
        super().record(variables, ids, *arguments, **options)
        for variable in self._localize_variables(variables, None):
            self._wanted.setdefault(variable.name, set()).update(map(int, ids))

    def _reset(self) -> None:
        super()._reset()
        self._wanted: dict[str, set[int]] = {}

    def _empty_device(self, name: str) -> tuple[np.ndarray, np.ndarray, Any]:
        events = {"times": (), "senders": ()}
        if name in self._devices:
            events = self._devices[name].get("events")
            self._devices[name].set(n_events=0)
        return np.array(events["times"], np.int64), self._indices_of(events["senders"]), events

    def _fetch_spikes(self) -> Spikes:
        return self._empty_device("spikes")[:2]

    def _fetch_samples(self) -> dict[str, Samples]:
        samples = {}
        for name in self.sampled_names:
            steps, cells, events = self._empty_device(name)
            # The neuron's state is one step behind the kernel's clock.
            samples[name] = (steps - 1, cells, np.array(events.get(name, ()), float))
        return samples


class NestCells(QIFCells):
    def read_local(self, name: str) -> np.ndarray:
        return self._exchange(name, np.empty(self._mask_local.sum()), write=False)

    def write_local(self, name: str, values: np.ndarray) -> None:
        self._exchange(name, np.ascontiguousarray(values, float), write=True)

    def _exchange(self, name: str, values: np.ndarray, write: bool) -> np.ndarray:
        ids = node_ids(self)[self._mask_local]
        assert len(ids) == len(values)
        state.call("exchange_neuron_values", name, ids, values, len(ids), write)
        return values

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

    def _create_cells(self) -> None:
        check_new_population(state, self.celltype)
        if not isinstance(self.celltype, QIF):
            return super()._create_cells()
        self.node_collection = nest.Create("qif_neuron", self.size)
        self._mask_local = np.atleast_1d(self.node_collection.local)
        self.all_cells = np.array([_ID(node) for node in self.node_collection.tolist()], object)
        for cell, is_local in zip(self.all_cells, self._mask_local, strict=True):
            cell.parent = self
            cell.__dict__["is_local"] = bool(is_local)
        self._set_parameters(self.celltype.native_parameters)
        # Numbered among QIF cells alone, so that adding a device does not change the noise.
        streams = state.qif_count + 1 + np.flatnonzero(self._mask_local)
        self.write_local("noise_stream", streams)
        self.write_local("noise_first_step", np.full(len(streams), state.first_step))
        state.qif_count += self.size


class _ID(simulator.ID):
    """PyNN's asks the kernel each time whether the cell is local."""

    @property
    def local(self) -> bool:
        return self.is_local
