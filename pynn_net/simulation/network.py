"""The network: one PyNN Population, and Projections from slices of it onto all of it."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from pynn_net import ranks
from pynn_net.backends.projections import WEIGHT_SUM_UNIT, MatrixConnector
from pynn_net.backends.types import INPUT_COUNTS
from pynn_net.description.blocks import KIND_NAMES, KINDS
from pynn_net.description.experiment import Experiment
from pynn_net.description.layout import Layout, first_voltages
from pynn_net.description.phases import Damage
from pynn_net.description.values import format_duration, neuron_indices
from pynn_net.description.weights import OutgoingWeights, damaged
from pynn_net.errors import PynnNetError
from pynn_net.simulation.demands import rows_per_projection
from pynn_net.store.writer import as_selection

LAST_SPIKE = "last_spike_step"


class Network:
    """Weights are handled one Projection at a time, so no process needs the whole matrix."""

    def __init__(
        self, sim: Any, experiment: Experiment, layout: Layout, weights: OutgoingWeights
    ) -> None:
        self._sim, self._experiment, self._layout = sim, experiment, layout
        self._first_step = 0
        model = experiment.model
        self.cells = sim.Population(
            layout.size,
            sim.QIF(eta=layout.eta, **model.neuron_parameters()),
            initial_values={"v": first_voltages(experiment)},
            label="cells",
        )
        self._local = np.flatnonzero(self.cells._mask_local)
        self.projections: list[tuple[np.ndarray, Any]] = []
        rules = (sim.ExcitatorySTDP, sim.HebbianInhibitorySTDP, sim.AntiHebbianInhibitorySTDP)
        rows = rows_per_projection(layout.size, ranks.SIZE)
        for kind in KINDS:
            neurons = np.flatnonzero(layout.kinds == kind)
            rule = rules[kind](**model.synapse_parameters(kind))
            for piece in range(math.ceil(len(neurons) / rows)):
                pre = neurons[piece * rows : (piece + 1) * rows]
                sources = self.cells[as_selection(pre)]
                projection = sim.Projection(
                    sources, self.cells, MatrixConnector(weights(pre)), rule
                )
                self.projections.append((pre, projection))
            if model.normalisation == "kind-size":
                self.cells.set(**{INPUT_COUNTS[KIND_NAMES[kind]]: len(neurons), "n_extra": 0})
        self.cells.record("spikes")
        self._sampled = neuron_indices(experiment.record.voltage)
        if len(self._sampled):
            self.cells[self._sampled].record("v")

    def restore(self, step: int, state: dict[str, np.ndarray]) -> None:
        """Take up a checkpoint. The simulator's own clock counts from there."""
        self._first_step = step
        self.cells.initialize(**{name: state[name] for name in self._sim.QIF.state_variables})
        last_spike = state[LAST_SPIKE] - step
        for pre, projection in self.projections:
            projection.initialize(pre_step=last_spike[pre, None], post_step=last_spike)

    def run_until(self, step: int) -> None:
        self._sim.run_until((step - self._first_step) * self._experiment.model.dt)

    def set_drive(self, drive: np.ndarray) -> None:
        self.cells.set(i_offset=drive)

    def set_plasticity(self, on: bool) -> None:
        for _, projection in self.projections:
            projection.set(learning_rate=self._experiment.model.learning_rate * on)

    def damage(self, damage: Damage, phase_index: int) -> None:
        for pre, projection in self.projections:
            weights = projection.get("weight", format="array", gather=False)
            after = damaged(weights, pre, damage, self._experiment, self._layout, phase_index)
            # set() would refuse untouched weights that an Euler step has left out of range.
            projection.initialize(w=after)

    def check_finite(self, step: int) -> None:
        for name in self._sim.QIF.state_variables:
            if len(broken := self._local[~np.isfinite(self.cells.read_local(name))]):
                raise PynnNetError(
                    f"The run stopped: {name} of neuron {broken[0]} turned non-finite by "
                    f"{format_duration(step * self._experiment.model.dt)}. "
                    "Look for an extreme value under [model], or lower dt."
                )

    # All ranks call the rest together, and the first gets the result.

    def take_spikes(self) -> tuple[np.ndarray, np.ndarray]:
        """Steps and neurons of the spikes since the last call, in order."""
        parts = ranks.gather(self.cells.recorder.spikes(clear=True))
        if not parts:
            return np.empty(0, int), np.empty(0, int)
        steps, neurons = map(np.concatenate, zip(*parts, strict=True))
        order = np.lexsort((neurons, steps))
        return steps[order] + self._first_step, neurons[order]

    def take_voltages(self, first_step: int) -> np.ndarray:
        recorder = self.cells.recorder
        local = recorder.samples("v", first_step - self._first_step, clear=True)
        return _join_columns(np.searchsorted(self._sampled, recorder.recorded_indices("v")), local)

    def neuron_state(self) -> dict[str, np.ndarray]:
        names = self._sim.QIF.state_variables
        local = np.array([self.cells.read_local(name) for name in names])
        return dict(zip(names, _join_columns(self._local, local), strict=True))

    def weight_rows(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for pre, projection in self.projections:
            local = projection.get("weight", format="array", gather=False)
            yield (
                pre,
                local if ranks.SIZE == 1 else _join_columns(self._local, local[:, self._local]),
            )

    def weight_sums(self) -> np.ndarray:
        """Signed weights summed over each [pre, post] pair of the layout's groups."""
        return self._by_groups("weight_sums") * WEIGHT_SUM_UNIT

    @cached_property
    def synapse_counts(self) -> np.ndarray:
        return self._by_groups("synapse_counts")

    def _by_groups(self, method: str) -> np.ndarray:
        groups = self._layout.groups
        shape = (len(groups), len(groups))
        totals = np.zeros(shape, np.int64)
        for pre, projection in self.projections:
            totals += getattr(projection, method)(groups.of_neuron[pre], groups.of_neuron, shape)
        return ranks.total(totals)


def _join_columns(columns: np.ndarray, values: np.ndarray) -> np.ndarray:
    parts = ranks.gather((columns, values))
    joined = np.empty((len(values), sum(len(indices) for indices, _ in parts)))
    for indices, part in parts:
        joined[:, indices] = part
    return joined
