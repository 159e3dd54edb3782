"""Brian2's group for a Population of our own cells, and those for spike sources."""

from typing import Any

import brian2
import numpy as np

from pynn_net.backends.pynn.recording import NO_INDICES, Spikes

_POISSON_VARIABLES = """
after : 1
until : 1
chance : 1
"""
_POISSON_FIRES = "t_in_timesteps >= after and t_in_timesteps < until and rand() < chance"


class Group:
    """A Brian2 group, which gives its cells their IDs and records their spikes."""

    records_from_any_time = False
    is_on_every_rank = True

    def __init__(self, state: Any, group: Any) -> None:
        self._state, self.group, self._network = state, group, state.pynn.network
        self.ids, self.is_local = state.pynn.id_counter + np.arange(group.N), np.ones(group.N, bool)
        state.pynn.id_counter += len(self.ids)
        self._network.add(group)
        self._monitor: Any = None

    def prepare(self, steps: int) -> None:
        """Make ready for a run of so many steps."""

    def check_recordable(self, name: str) -> None:
        pass

    def start_recording(self, wanted: dict[str, np.ndarray]) -> None:
        if self._monitor is not None:
            self._network.remove(self._monitor)
        self._wanted, self._monitor = dict(wanted), None
        if "spikes" in wanted:
            name = f"{self.group.name}_spikes_monitor"
            self._monitor = brian2.SpikeMonitor(self.group, name=name)
            self._network.add(self._monitor)

    def take_spikes(self) -> Spikes:
        if (monitor := self._monitor) is None:
            return NO_INDICES, NO_INDICES
        steps = np.rint(monitor.t_[:] * 1000 / self._state.dt).astype(np.int64)
        cells = monitor.variables["i"].get_value().astype(np.int64)
        monitor.resize(0)
        monitor.variables["N"].set_value(0)
        wanted = np.isin(cells, self._wanted["spikes"])
        return steps[wanted] + 1, cells[wanted]


class ArrayGroup(Group):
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


class PoissonGroup(Group):
    """Poisson sources that fire at most once in a step, at the right mean rate."""

    def __init__(self, state: Any, sources: Any) -> None:
        code = {"model": _POISSON_VARIABLES, "threshold": _POISSON_FIRES}
        super().__init__(state, brian2.NeuronGroup(sources.size, **code, **state.naming("poisson")))
        self._sources = sources

    def prepare(self, steps: int) -> None:
        after, until, chance = self._sources.window
        if np.any(chance > 1):
            raise NotImplementedError("On Brian2 the rate of a source is one spike a step at most.")
        for name, values in (("after", after), ("until", until), ("chance", chance)):
            self.group.variables[name].set_value(values)
