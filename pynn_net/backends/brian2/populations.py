"""Populations and their recorders on Brian2."""

from typing import Any

import brian2
import numpy as np
import pyNN.brian2
from pyNN.brian2 import simulator
from pyNN.standardmodels import build_translations

from pynn_net.backends.brian2 import equations
from pynn_net.backends.brian2.control import new_name, paper_model_of, state
from pynn_net.backends.populations import NestmlCells, check_new_population, whole_of
from pynn_net.backends.recording import BufferedRecorder, Samples, Spikes
from pynn_net.backends.types import NestmlCell
from pynn_net.description.draws import truncated_normal
from pynn_net.errors import PynnNetError


class SpikeSourceArray(pyNN.brian2.SpikeSourceArray):
    __doc__ = pyNN.brian2.SpikeSourceArray.__doc__

    # A spike at time t belongs to the step that Brian2 makes at t - dt.
    translations = build_translations(
        (
            "spike_times",
            "spike_time_sequences",
            lambda spike_times: (spike_times - state.dt) * 0.001,
            lambda spike_time_sequences: spike_time_sequences * 1000 + state.dt,
        )
    )


def group_indices(cells: Any) -> np.ndarray:
    """Where the cells of a population or view are in their Brian2 group."""
    return cells.all_cells.astype(np.int32) - int(whole_of(cells).first_id)


class Recorder(BufferedRecorder):
    _simulator = simulator

    def __init__(self, population: Any, file: Any = None) -> None:
        super().__init__(population, file)
        self._monitors: dict[str, Any] = {}

    def record(self, variables: Any, *arguments: Any, **options: Any) -> None:
        for variable in self._localize_variables(variables, None):
            if variable.name in equations.UNUSED_STATE:
                raise PynnNetError(f"The brian2 back end has no {variable.name} to record.")
        super().record(variables, *arguments, **options)

    def _finalize(self) -> None:
        """PyNN calls this before each run."""
        group = self.population.brian2_group
        for name in self._indices.keys() - self._monitors.keys():
            if name == "spikes":
                monitor = brian2.SpikeMonitor(group, name=f"{group.name}_spike_monitor")
            else:
                label, cells = f"{group.name}_{name}_monitor", self.recorded_indices(name)
                monitor = brian2.StateMonitor(group, name, cells, when="start", name=label)
            self._monitors[name] = monitor
            state.network.add(monitor)

    def _empty_monitor(self, name: str, variable: str) -> tuple[np.ndarray, np.ndarray]:
        if (monitor := self._monitors.get(name)) is None:
            return np.empty(0, np.int64), np.empty(0, np.int64)
        steps = np.rint(monitor.t_[:] * 1000 / state.dt).astype(np.int64)
        values = monitor.variables[variable].get_value().copy()
        monitor.resize(0)
        monitor.variables["N"].set_value(0)
        return steps, values

    def _fetch_spikes(self) -> Spikes:
        steps, cells = self._empty_monitor("spikes", "i")
        wanted = np.isin(cells, self.recorded_indices("spikes"))
        return steps[wanted] + 1, cells[wanted].astype(np.int64)

    def _fetch_samples(self) -> dict[str, Samples]:
        samples = {}
        for name in self.sampled_names:
            cells, (steps, values) = self.recorded_indices(name), self._empty_monitor(name, name)
            samples[name] = (
                np.repeat(steps, len(cells)),
                np.tile(cells, len(steps)),
                values.ravel(),
            )
        return samples


class Brian2Cells(NestmlCells):
    brian2_group: Any

    def read_local(self, name: str) -> np.ndarray:
        return self.brian2_group.variables[name].get_value()[group_indices(self)]

    def write_local(self, name: str, values: np.ndarray) -> None:
        self.brian2_group.variables[name].get_value()[group_indices(self)] = values

    def _get_view(self, selector: Any, label: str | None = None) -> "PopulationView":
        return PopulationView(self, selector, label)


class PopulationView(Brian2Cells, pyNN.brian2.PopulationView):
    __doc__ = pyNN.brian2.PopulationView.__doc__


class Population(Brian2Cells, pyNN.brian2.Population):
    __doc__ = pyNN.brian2.Population.__doc__
    _recorder_class = Recorder

    def _create_cells(self) -> None:
        check_new_population(state, self.celltype)
        if not isinstance(self.celltype, NestmlCell):
            return super()._create_cells()
        paper_model_of(self.celltype.definition)
        values = self._first_parameters()
        self.all_cells = np.array(
            [simulator.ID(state.id_counter + i) for i in range(self.size)], object
        )
        self.first_id, self._mask_local = state.id_counter, np.ones(self.size, bool)
        for cell in self.all_cells:
            cell.parent = self
        state.id_counter += self.size

        names = (*values, *self.celltype.state_variables)
        variables = equations.NEURON_VARIABLES + "\n".join(f"{name} : 1" for name in names)
        group = brian2.NeuronGroup(
            self.size, variables, threshold="fires", name=new_name("qif"), namespace={}
        )
        group.run_regularly(equations.NEURON_STEP, when="groups", name=f"{group.name}_step")
        self.brian2_group = group
        self._write_parameters(values)

        # Brian2's language has no loop in which to redraw, so NumPy supplies the noise.
        rng = np.random.default_rng([state.rng_seed, self.first_id])
        xi, std, limit = (
            group.variables[name].get_value() for name in ("noise_now", "noise_std", "noise_limit")
        )

        def draw_noise() -> None:
            xi[:] = truncated_normal(rng.random(len(xi)), std, limit)

        state.network.add(group, brian2.NetworkOperation(draw_noise, when="start"))
