"""Tells the core what spike sources, inputs, drives and normalisations do in the coming run."""

from typing import Any

import numpy as np

from pynn_net.backends.nest.cells import SourceNodes, StockCells
from pynn_net.backends.nest.core import Core
from pynn_net.backends.pynn.cells import NestmlCells
from pynn_net.backends.pynn.currents import injected_currents
from pynn_net.backends.pynn.neurons import Drive, SpikeInput
from pynn_net.backends.pynn.spike_sources import ArraySources, PoissonSources
from pynn_net.equations.receptors import receptors
from pynn_net.system import ranks

_CURRENT = -1  # in place of a variable's number; as in runtime/core/inputs.h
_NO_TABLE = np.empty(0, np.int64), np.empty((0, 1))
# As Wave::Shape in that file.
_SHAPE = "zero start stop offset amplitude radians_per_step phase deviation every gain"


class CoreStimuli:
    """The stimuli of the next so many steps. It holds arrays that the core reads as it runs."""

    def __init__(self, state: Any, core: Core, steps: int) -> None:
        self._state, self._core, self._arrays = state, core, list[np.ndarray]()
        everyone = [each.own for each in state.populations]
        self._sources = [x for x in everyone if isinstance(x.backend_cells, SourceNodes)]
        neurons = [each for each in everyone if isinstance(each, NestmlCells)]
        currents = injected_currents(state)
        for cells, drive in currents.items():
            if isinstance(cells.backend_cells, StockCells):
                cells.backend_cells.expect_currents(drive, steps)
        if self._sources:
            self._add_sources(steps)
        for cells in neurons:
            for spikes in cells.spike_inputs:
                self._add_spike_input(cells, spikes)
            for each in filter(None, (cells.drive, currents.get(cells))):
                self._add_drive(cells, each)
        for each in (x for x in state.normalisations if x.is_on and x.is_left_to_the_back_end):
            numbers = np.array([part.number for part in each.parts], np.int64)
            settings = np.array([each.every, each.scales, *each.limits(state.dt)], float)
            core.add_normalisation(numbers, len(numbers), settings, each.begin_segment())

    def collect_recorded_spikes(self) -> None:
        """After the run, give the Poisson sources the spikes that the core has drawn for them."""
        count = np.zeros(1, np.int64)
        self._core.take_poisson_spikes(None, count)
        if count[0]:
            self._core.take_poisson_spikes(spikes := np.empty((count[0], 2), np.int64), count)
            for nodes in (each.backend_cells for each in self._sources):
                nodes.note(spikes[:, 0], spikes[:, 1] - nodes.ids[0])

    def _add_sources(self, steps: int) -> None:
        state, core = self._state, self._core
        if state.wiring_has_changed:
            ids = np.concatenate([each.backend_cells.ids for each in self._sources])
            core.find_source_connections(ids, len(ids))
            core.empty_target_buffers()
            state.wiring_has_changed = False
        for each in self._sources:
            if isinstance(each, PoissonSources):
                each.backend_cells.set_rates(each)
        if lists := [each for each in self._sources if isinstance(each, ArraySources)]:
            # The first rank's count, since a script may have drawn other times on each.
            drawn = ranks.on_root(lambda: [x.spikes(state.step, state.step + steps) for x in lists])
            parts = []
            for each, (when, cells) in zip(lists, drawn, strict=True):
                each.backend_cells.note(when, cells)
                parts.append(np.column_stack([when, each.backend_cells.ids[cells]]))
            table = np.concatenate(parts)
            table = self._kept(table[np.argsort(table[:, 0], kind="stable")], np.int64)
            core.list_source_spikes(table, len(table))

    def _add_spike_input(self, cells: NestmlCells, given: SpikeInput) -> None:
        nodes, spikes = cells.backend_cells, given.spikes
        self._core.add_poisson_input(
            nodes.first_id,
            cells.size,
            *_cells(given.indices, given.streams),
            nodes.receptor(receptors(cells.neuron)[given.receptor_type].port),
            spikes.key,
            spikes.zero,
            np.array(np.broadcast_to(spikes.mean, len(given.indices)), float),
            np.array([spikes.weight], float),
        )

    def _add_drive(self, cells: NestmlCells, drive: Drive) -> None:
        nodes = cells.backend_cells
        number, name = (
            nodes.parameter_address(drive.parameter) if drive.parameter else (_CURRENT, "")
        )
        # A stock neuron is a step ahead, and takes a current a step before it acts. An experiment's
        # drive is known only once its step has come, and so is late for such a neuron.
        lead = 1 if drive.is_injected else -1
        steady = np.ascontiguousarray(drive.steady, float)
        self._core.add_drive(nodes.first_id, cells.size, number, name, lead, steady)
        for wave, indices, columns in drive.waves:
            edges, table = (wave.series.edges, wave.series.array) if wave.series else _NO_TABLE
            self._core.add_wave(
                nodes.first_id,
                *_cells(indices, columns),
                np.array([getattr(wave, key) for key in _SHAPE.split()], float),
                wave.key,
                self._kept(edges, np.int64),
                len(edges),
                self._kept(table, np.float64),
                table.shape[1],
            )

    def _kept(self, array: np.ndarray, dtype: type) -> np.ndarray:
        self._arrays.append(np.ascontiguousarray(array, dtype))
        return self._arrays[-1]


def _cells(indices: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """Some cells and a number for each, as the core takes them."""
    own = np.ascontiguousarray(indices, np.int32), np.ascontiguousarray(columns, np.int64)
    return *own, len(indices)
