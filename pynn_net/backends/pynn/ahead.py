"""On every back end, our neurons are one update ahead of PyNN's clock.

PyNN runs NEST in that way, and Brian2 is made to do the same, so that a stimulus or a change in
mid-run reaches a neuron in the same step on both. At time T they have made T + 1 updates.
"""

from collections.abc import Callable, Iterator
from typing import Any, Literal, NamedTuple

import numpy as np

from pynn_net.backends.pynn.cells import NestmlCells
from pynn_net.backends.pynn.currents import Injection, injections
from pynn_net.backends.pynn.recording import Samples
from pynn_net.codegen.step import LOWEST_V, all_state
from pynn_net.equations.definition import Definition
from pynn_net.equations.expressions import evaluate

FeedKind = Literal["current", "parameter", "spikes"]
_PA_PER_NA = 1000.0


class Feed(NamedTuple):
    """Values that an experiment gives some of our cells anew in every step.

    ``values`` turns ascending steps into a table, as [step, cell].

    For a parameter or a current in pA, the row of step k is what holds from k to k + 1. For
    spikes, it is the sum of the weights that are sent in step k, or NaN where there are none.
    """

    cells: NestmlCells
    indices: np.ndarray
    kind: FeedKind
    name: str  # of the parameter, the port or the receptor type
    values: Callable[[np.ndarray], np.ndarray]


class NeuronsAhead:
    """The cells of one Population. A back end supplies the methods that are not implemented."""

    records_from_any_time = False
    watches_v = True
    is_local: np.ndarray

    def __init__(self, state: Any, neuron: Definition, size: int) -> None:
        self._state, self._neuron = state, neuron
        self._expected_currents = np.zeros((2, size))

    def read(self, name: str, indices: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def write(self, name: str, indices: np.ndarray, values: np.ndarray) -> None:
        raise NotImplementedError

    def _take_updates(self, name: str) -> Samples:
        """New samples of a variable, dated by the number of updates made and not by step."""
        raise NotImplementedError

    @property
    def is_ahead(self) -> bool:
        """Whether the cells' state is already that of the next step."""
        return self._state.running and not self._neuron.runs_a_step_behind

    def check_recordable(self, name: str) -> None:
        pass

    def take_samples(self, name: str) -> Samples:
        updates, cells, values = self._take_updates(name)
        steps = updates - self._neuron.runs_a_step_behind
        return steps[steps > 0], cells[steps > 0], values[steps > 0]

    def take_lowest_v(self, indices: np.ndarray) -> np.ndarray:
        """The lowest v from which each cell has made a step since the last call, or else 0."""
        lowest = self.read(LOWEST_V, indices)
        self.write(LOWEST_V, indices, np.zeros(len(indices)))
        return lowest

    def restart(self) -> None:
        self._expected_currents[:] = 0
        local = np.flatnonzero(self.is_local)
        for name in set(all_state(self._neuron)) - self._neuron.state.keys():
            self.write(name, local, np.zeros(len(local)))

    def expect_currents(self, indices: np.ndarray, currents: np.ndarray) -> None:
        """Note the currents of the two steps after the coming run, which the cells get in it."""
        self._expected_currents[:, indices] = currents

    def mend_currents(self, indices: np.ndarray, currents: np.ndarray, parameters: Any) -> None:
        """Correct the currents, as [step, cell], that the cells got before the script set these."""
        expected = self._expected_currents[: len(currents), indices]
        if (has_changed := np.any(currents != expected, axis=0)).any():
            self._replace_currents(indices[has_changed], currents[:, has_changed], parameters)

    def _replace_currents(self, indices: np.ndarray, currents: np.ndarray, parameters: Any) -> None:
        (port,), local = self._neuron.current_ports, indices[self.is_local[indices]]
        currents = currents[:, self.is_local[indices]]
        # An experiment's drive may come through the same port, and must stay.
        others = self.read(port, local) - self._expected_currents[-1, local]
        self.write(port, local, others + currents[-1])
        if self._state.running:
            values = {name: each[local] for name, each in parameters.items()}
            known = self._neuron.constants(values, self._state.dt) | {port: others + currents[0]}
            for name, value in self._neuron.kept_currents.items():
                self.write(name, local, np.broadcast_to(evaluate(value, known), len(local)))


def currents_to_take(state: Any, steps: int) -> Iterator[Injection]:
    """The injected currents in pA, with a row for each update of the coming run."""
    ahead = 1 + state.running
    for cells, indices, currents in injections(state, state.step, steps + 2):
        currents *= _PA_PER_NA
        cells.backend_cells.mend_currents(indices, currents[:ahead], cells.parameters)
        cells.backend_cells.expect_currents(indices, currents[-2:])
        yield Injection(cells, indices, currents[ahead:])


def feed_table(feed: Feed, state: Any, steps: int) -> np.ndarray:
    """A feed's values, with a row for each update of the coming run."""
    updates = np.arange(state.step + state.running, state.step + steps + 1)
    if feed.kind == "spikes":
        return np.where(updates[:, None] > 0, feed.values(updates), np.nan)
    return np.ascontiguousarray(feed.values(np.maximum(updates - 1, 0)), float)
