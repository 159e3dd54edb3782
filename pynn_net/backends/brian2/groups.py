"""Brian2's group for a Population of our own cells, with its variables and what it records."""

from collections import deque
from collections.abc import Iterator
from typing import Any

import brian2
import numpy as np

from pynn_net.backends.brian2 import equations
from pynn_net.backends.feeds import Feed
from pynn_net.backends.recording import NO_INDICES, Samples, Spikes
from pynn_net.draws import truncated_normal
from pynn_net.equations.definition import Definition
from pynn_net.equations.receptors import QIF_STEMS
from pynn_net.errors import PynnNetError

_PA_PER_NA = 1000.0


class _Group:
    records_from_any_time = is_ahead = False
    is_on_every_rank = True

    def __init__(self, state: Any, group: Any) -> None:
        self._state, self.group, self._network = state, group, state.pynn.network
        self.ids, self.is_local = state.pynn.id_counter + np.arange(group.N), np.ones(group.N, bool)
        state.pynn.id_counter += len(self.ids)
        self._network.add(group)
        self._monitors: dict[str, Any] = {}

    def prepare(self, steps: int) -> None:
        """For a run of so many steps."""

    def read(self, name: str, indices: Any) -> np.ndarray:
        return self.group.variables[name].get_value()[indices]

    def write(self, name: str, indices: Any, values: Any) -> None:
        self.group.variables[name].get_value()[indices] = values

    def check_recordable(self, name: str) -> None:
        if name in equations.UNUSED_STATE:
            raise PynnNetError(f"The brian2 back end has no {name} to record.")

    def start_recording(self, wanted: dict[str, np.ndarray]) -> None:
        self._network.remove(*self._monitors.values())
        self._wanted, self._monitors, group = dict(wanted), {}, self.group
        for name, cells in wanted.items():
            label = f"{group.name}_{name}_monitor"
            if name == "spikes":
                self._monitors[name] = brian2.SpikeMonitor(group, name=label)
            else:
                self._monitors[name] = brian2.StateMonitor(
                    group, name, cells, when="start", name=label
                )
        self._network.add(*self._monitors.values())

    def take_spikes(self) -> Spikes:
        if "spikes" not in self._monitors:
            return NO_INDICES, NO_INDICES
        steps, cells = self._empty_monitor("spikes", "i")
        wanted = np.isin(cells, self._wanted["spikes"])
        return steps[wanted] + 1, cells[wanted].astype(np.int64)

    def take_samples(self, name: str) -> Samples:
        cells, (steps, values) = self._wanted[name], self._empty_monitor(name, name)
        return np.repeat(steps, len(cells)), np.tile(cells, len(steps)), values.ravel()

    def _empty_monitor(self, name: str, variable: str) -> tuple[np.ndarray, np.ndarray]:
        monitor = self._monitors[name]
        steps = np.rint(monitor.t_[:] * 1000 / self._state.dt).astype(np.int64)
        values = monitor.variables[variable].get_value().copy()
        monitor.resize(0)
        monitor.variables["N"].set_value(0)
        return steps, values


class NeuronGroup(_Group):
    def __init__(self, state: Any, neuron: Definition, size: int) -> None:
        equations.paper_model_of(neuron)
        names = (*neuron.parameters, *neuron.state)
        variables = equations.NEURON_VARIABLES + "\n".join(f"{name} : 1" for name in names)
        group = brian2.NeuronGroup(
            size, variables, threshold="fires", namespace={}, **state.naming("qif")
        )
        group.run_regularly(equations.NEURON_STEP, when="groups", name=f"{group.name}_step")
        super().__init__(state, group)
        self._rng = np.random.default_rng([state.seed, self.ids[0]])
        self._injected, self._currents = NO_INDICES, iter(())
        self._feeds: dict[int, tuple[Feed, Iterator[np.ndarray]]] = {}
        self._silences: deque[list[int]] = deque()
        for when, operation in (("start", self._begin_step), ("end", self._end_step)):
            self._network.add(brian2.NetworkOperation(operation, when=when, clock=group.clock))

    def _begin_step(self) -> None:
        # Brian2's language has no loop in which to redraw, so NumPy supplies the noise.
        everyone = slice(None)
        std, limit = (self.read(name, everyone) for name in ("noise_std", "noise_limit"))
        self.write("noise_now", everyone, truncated_normal(self._rng.random(len(std)), std, limit))
        self.write("injected", self._injected, next(self._currents, 0))
        for feed, rows in self._feeds.values():
            if feed.kind == "parameter":
                self.write(feed.name, feed.indices, next(rows))
        while self._silences and self._silences[0][0] <= self.group.clock.timestep[:]:
            _, cell, on = self._silences.popleft()
            self.write("silent", cell, on)

    def _end_step(self) -> None:
        for feed, rows in self._feeds.values():
            if feed.kind == "spikes":
                stem, cells = QIF_STEMS[feed.name], feed.indices
                inputs = np.maximum(1, self.read(f"n_{stem}", cells) + self.read("n_extra", cells))
                name = f"next_{stem}"
                self.write(name, cells, self.read(name, cells) + next(rows) / inputs)

    def feed(self, feed: Feed, steps: np.ndarray) -> None:
        if feed.kind == "current":
            raise PynnNetError(f"On Brian2, the drive must be a parameter, and not {feed.name}.")
        rows = feed.values(steps + (feed.kind == "spikes"))  # those are sent as a step ends
        self._feeds[id(feed)] = feed, iter(np.nan_to_num(rows))

    def set_noise_streams(self, streams: np.ndarray) -> None:
        """Brian2's noise is drawn for the whole group."""

    def set_noise_seed(self, seed: int) -> None:
        self._rng = np.random.default_rng([seed, self.ids[0], self._state.step])

    def plan_silences(self, silences: np.ndarray) -> None:
        self._silences += silences.tolist()

    def inject(self, indices: np.ndarray, currents: np.ndarray) -> None:
        self._injected, self._currents = indices, iter(currents * _PA_PER_NA)

    def restart(self) -> None:
        """Brian2 has done all."""


class ArrayGroup(_Group):
    def __init__(self, state: Any, sources: Any) -> None:
        no_spikes = NO_INDICES, NO_INDICES * brian2.ms
        group = brian2.SpikeGeneratorGroup(sources.size, *no_spikes, **state.naming("spike_times"))
        super().__init__(state, group)
        self._sources = sources

    def prepare(self, steps: int) -> None:
        state = self._state
        when, cells = self._sources.spikes(state.step, state.step + steps)
        places, counts = np.unique(when * len(self.ids) + cells, return_counts=True)
        for step, cell in (divmod(place, len(self.ids)) for place in places[counts > 1]):
            raise NotImplementedError(
                f"On Brian2 a source can fire only once in a step, and source {cell} "
                f"has two spikes in the one that ends at {step * state.dt:g} ms."
            )
        self.group.set_spikes(cells, (when - 1) * state.dt * brian2.ms)


class PoissonGroup(_Group):
    """A source fires once in a step at most, at the right mean rate."""

    def __init__(self, state: Any, sources: Any) -> None:
        code = {"model": equations.POISSON_VARIABLES, "threshold": equations.POISSON_FIRES}
        super().__init__(state, brian2.NeuronGroup(sources.size, **code, **state.naming("poisson")))
        self._sources = sources

    def prepare(self, steps: int) -> None:
        after, until, chance = self._sources.window()
        if np.any(chance > 1):
            raise NotImplementedError("On Brian2 the rate of a source is one spike a step at most.")
        for name, values in (("after", after), ("until", until), ("chance", chance)):
            self.write(name, slice(None), values)
