"""The network: one PyNN Population, and a Projection for each rule from each kind."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from pynn_net import ranks
from pynn_net.backends.synapses import WEIGHT_SUM_UNIT
from pynn_net.backends.types import cell_type
from pynn_net.description.layout import Layout
from pynn_net.description.weights import Harm, OutgoingWeights
from pynn_net.equations.model import Equations
from pynn_net.kinds import KINDS
from pynn_net.simulation.wiring import Wiring
from pynn_net.store.checkpoint import Checkpoint, NetworkState


class Network:
    def __init__(
        self,
        sim: Any,
        equations: Equations,
        layout: Layout,
        weights: OutgoingWeights,
        voltages: np.ndarray,
        divides_by_kind_size: bool,
        can_resume: bool,
    ) -> None:
        self._sim, self._layout, self._can_resume = sim, layout, can_resume
        self.dt, self.size, self._first_step = equations.dt, layout.size, 0
        self._neuron, values = equations.neuron.definition, equations.neuron.values
        self._values, self._drive = values, np.zeros(layout.size)
        self.cells = sim.Population(
            layout.size,
            cell_type(self._neuron.name, self._neuron)(**values | {"eta": layout.eta}),
            initial_values={"v": voltages},
            label="cells",
        )
        self._local = np.flatnonzero(self.cells._mask_local)
        self._wirings = [
            Wiring(sim, self.cells, block, layout.kinds, weights)
            for block in equations.blocks
            if block.pre in layout.kinds and np.isin(layout.kinds, block.posts).any()
        ]
        for number, kind in enumerate(KINDS) if divides_by_kind_size else ():
            if (name := kind.input_count) in values:
                self.cells.set(**{name: values[name] + np.sum(layout.kinds == number)})
        # Each cell has its own of these, to which the parameter is added.
        own = {"eta", *(kind.input_count for kind in KINDS)} & values.keys()
        self._first_values = values
        self._first_own = {name: self.cells.get(name, gather=True, simplify=False) for name in own}

    def record(self, traces: dict[str, np.ndarray]) -> None:
        self.cells.record("spikes")
        for name, neurons in traces.items():
            self.cells[neurons].record(name)

    def take_up(self, step: int, checkpoint: Checkpoint) -> None:
        """PyNN's clock counts from there."""
        self._first_step = step
        self.cells._take_up(checkpoint.cells())
        for wiring in self._wirings:
            wiring.take_up(checkpoint)

    def run_until(self, step: int) -> None:
        self._sim.run_until((step - self._first_step) * self.dt)

    @property
    def doubt(self) -> str | None:
        """Why the result so far may be wrong, if the simulator has seen a reason."""
        return self.cells.own.doubt

    def set_drive(self, drive: np.ndarray) -> None:
        self._drive = drive
        self.cells.set(i_offset=self._values["i_offset"] + drive)

    def set_equations(self, equations: Equations) -> None:
        """The same files as before, with other values."""
        before, self._values = self._values, equations.neuron.values
        changes = {name: x for name, x in self._values.items() if x != before[name]}
        for name in changes.keys() & self._first_own.keys():
            changes[name] = self._first_own[name] + (changes[name] - self._first_values[name])
        self.cells.set(**changes | {"i_offset": self._values["i_offset"] + self._drive})
        for wiring in self._wirings:
            wiring.set_rule(equations.rules[wiring.block.pre, wiring.block.posts[0]])

    def plan_silences(self, silences: np.ndarray) -> None:
        """Before the first step, and after ``take_up``; see ``timeline.silences``."""
        if len(silences):
            self.cells.own.held.plan_silences(silences - [self._first_step, 0, 0])

    def set_plasticity(self, on: bool) -> None:
        for wiring in self._wirings:
            wiring.set_plasticity(on)

    def damage(self, harm: Harm) -> None:
        for wiring in self._wirings:
            wiring.damage(harm)

    def catch_up(self) -> None:
        for wiring in self._wirings:
            wiring.catch_up()
        ranks.share(None)  # so that the time it takes is that of the slowest rank

    # All ranks call the rest together, and the first gets the result.

    def take_spikes(self) -> tuple[np.ndarray, np.ndarray]:
        """Steps and neurons of the spikes since the last call, in order."""
        parts = ranks.gather(self.cells.recorder.spikes(clear=True))
        if not parts:
            return np.empty(0, int), np.empty(0, int)
        steps, neurons = map(np.concatenate, zip(*parts, strict=True))
        order = np.lexsort((neurons, steps))
        return steps[order] + self._first_step, neurons[order]

    def take_trace(self, name: str, neurons: np.ndarray, first_step: int) -> np.ndarray:
        recorder = self.cells.recorder
        local = recorder.samples(name, first_step - self._first_step, clear=True)
        return ranks.join_columns(np.searchsorted(neurons, recorder.recorded_indices(name)), local)

    def state(self) -> NetworkState:
        """Only that of the neurons, if the run cannot be resumed anyway."""
        local = {f"state/{name}": self.cells.read_local(name) for name in self._neuron.state}
        if self._can_resume:
            local |= self.cells._hidden_state()
        joined = ranks.join_columns(self._local, np.array(list(local.values())))
        state = NetworkState(dict(zip(local, joined, strict=True)))
        for wiring in self._wirings if self._can_resume else ():
            wiring.add_state_to(state)
        return state

    def weight_rows(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for _, group in itertools.groupby(self._wirings, lambda wiring: wiring.block.pre):
            wirings = list(group)
            for first, end in wirings[0].pieces():
                parts = [wiring.weights(first, end) for wiring in wirings]
                rows = parts[0]
                if len(parts) > 1 and ranks.IS_ROOT:
                    rows = np.empty((end - first, self.size))
                    for wiring, part in zip(wirings, parts, strict=True):
                        rows[:, wiring.columns] = part
                yield wirings[0].pre[first:end], rows

    def weight_sums(self, counted: np.ndarray) -> np.ndarray:
        """Signed weights summed over each [pre, post] pair of the layout's groups.

        Only the synapses between neurons of the mask ``counted`` are in them.
        """
        return self._by_groups(Wiring.weight_sums, counted) * WEIGHT_SUM_UNIT

    def synapse_counts(self, counted: np.ndarray) -> np.ndarray:
        return self._by_groups(Wiring.synapse_counts, counted)

    def _by_groups(self, measure: Any, counted: np.ndarray) -> np.ndarray:
        groups = self._layout.groups
        group_of = np.where(counted, groups.of_neuron, len(groups))  # one more, for the others
        totals = np.zeros((len(groups) + 1, len(groups) + 1), np.int64)
        for wiring in self._wirings:
            totals += measure(wiring, group_of, totals.shape)
        return ranks.total(totals)[:-1, :-1]
