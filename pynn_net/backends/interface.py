"""All that the runner of an experiment may ask of a back end.

It builds ordinary PyNN Populations and Projections, and adds what PyNN has no words for: the whole
state for a checkpoint, silences, inputs in every step, and synapses a few sources at a time.
Under MPI every rank makes the same calls.
"""

import importlib.util
from collections.abc import Iterable, Sequence
from types import ModuleType
from typing import Any

import numpy as np

from pynn_net.errors import PynnNetError, wrong_kind
from pynn_net.system.machine import what_is_supported

if not importlib.util.find_spec("pyNN"):
    raise PynnNetError(f"PyNN is not installed. {what_is_supported()}")

from pynn_net.backends import backend_names, get_simulator
from pynn_net.backends.pynn.cells import NestmlCells
from pynn_net.backends.pynn.neurons import Drive, SpikeInput, WaveInput
from pynn_net.backends.pynn.normalisation import Normalisation
from pynn_net.backends.pynn.projections import RowsConnector, SynapseList
from pynn_net.backends.pynn.synapse_store import SynapseStore
from pynn_net.backends.pynn.types import StaticSynapse, cell_type, synapse_type
from pynn_net.backends.traits import Traits
from pynn_net.equations.definition import Definition
from pynn_net.equations.generators import Generator
from pynn_net.equations.precision import Formulas
from pynn_net.equations.rule import Rule

Values = dict[str, Any]  # by name: one number, or an array with one for each cell


def _simulator_seed(seed: int) -> int:
    return seed + 1  # NEST refuses 0


class CellGroup:
    """Neurons with one NESTML file, as one PyNN Population. Indices count from 0 within it."""

    def __init__(self, population: Any) -> None:
        self.population = population
        self._cells: NestmlCells = population.own
        self.local = np.flatnonzero(self._cells.backend_cells.is_local)  # those on this rank

    def view(self, indices: np.ndarray) -> Any:
        """The PyNN object for some of the cells, given in ascending order."""
        if len(indices) == self.population.size:
            return self.population
        is_run = indices[-1] - indices[0] + 1 == len(indices)  # a slice is much faster
        return self.population[slice(indices[0], indices[-1] + 1) if is_run else indices]

    def named_view(self, indices: np.ndarray, label: str) -> Any:
        """The PyNN object for some of the cells, with this label if it is a view."""
        cells = self.view(indices)
        if cells is not self.population:
            cells.label = label
        return cells

    def last_set(self, name: str) -> np.ndarray:
        """A parameter of every cell as ``set`` has left it, whatever an input has made of it."""
        self.population.check_current()
        return self._cells.parameters[name]

    def get(self, name: str) -> np.ndarray:
        """A parameter of every cell, on every rank."""
        return self.population.get(name, gather=True, simplify=False)

    def set(self, values: Values) -> None:
        self.population.set(**values)

    def mark_stimulated(self, is_stimulated: np.ndarray) -> None:
        """Say which cells a protocol drives from now on, in case a script captures them."""
        self._cells.is_stimulated = is_stimulated

    def set_spike_inputs(self, inputs: list[SpikeInput]) -> None:
        self._cells.spike_inputs = inputs

    def vary_parameter(self, name: str, waves: list[WaveInput]) -> None:
        """From now on, add these waves to the values that a parameter is ``set`` to."""
        self._cells.drive = Drive(name, self._cells.parameters[name], waves) if waves else None

    def set_current(self, steady: np.ndarray, waves: list[WaveInput]) -> None:
        """From now on, give the cells this current in pA, beside any that a script injects."""
        self._cells.drive = Drive(None, steady, waves) if waves or steady.any() else None

    def set_noise_seed(self, seed: int) -> None:
        """Draw the noise from another seed, from the next step. Only tuned cells can."""
        if self._cells.neuron.draws_noise:
            self._cells.backend_cells.set_noise_seed(_simulator_seed(seed))

    def set_silent(self, is_silent: np.ndarray) -> None:
        """Say which cells' spikes are withheld, from those of the next step on."""
        self._cells.backend_cells.set_silent(is_silent)

    def record(self, traces: dict[str, np.ndarray]) -> None:
        """Record all spikes, and each of these state variables from the cells listed for it."""
        self.population.record("spikes")
        for name, indices in traces.items():
            self.population[indices].record(name)

    def take_spikes(self) -> tuple[np.ndarray, np.ndarray]:
        """Steps and cells of the spikes on this rank since the last call."""
        return self.population.recorder.spikes(clear=True)

    def take_trace(self, name: str, first_step: int) -> tuple[np.ndarray, np.ndarray]:
        """The recorded cells on this rank, and their values up to now as [step, cell]."""
        recorder = self.population.recorder
        return recorder.recorded_indices(name), recorder.samples(name, first_step, clear=True)

    def read_state(self, name: str) -> np.ndarray:
        """A state variable, hidden or not, of the cells on this rank."""
        return self._cells.backend_cells.read(name, self.local)

    def write_state(self, name: str, values: np.ndarray) -> None:
        """Set a state variable, from an array with a value for every cell."""
        self._cells.backend_cells.write(name, self.local, values[self.local])

    def read_pending(self, port: str | None) -> np.ndarray:
        """What is under way in each cell on this rank, or NaN if nothing is.

        That is the sum of the weights that have arrived at a port for the next update. Without a
        port it is the number of spikes in the next step, silenced or not, if those are decided.
        """
        values = np.empty(len(self.local))
        self._cells.backend_cells.exchange_pending(port, values, write=False)
        return values

    def write_pending(self, port: str | None, values: np.ndarray) -> None:
        """Put back what ``read_pending`` gave, from an array with a value for every cell."""
        own = np.array(values[self.local], float)
        self._cells.backend_cells.exchange_pending(port, own, write=True)


class SynapseGroup:
    """The synapses from some cells of one group to some of another, as one PyNN Projection."""

    def __init__(self, projection: Any) -> None:
        self.projection = projection
        self.synapses: SynapseStore = projection._synapses  # those on this rank

    def set_rule(self, values: Values) -> None:
        self.projection.set(**values)

    def set_learning(self, learns: bool) -> None:
        """Switch learning on or off. While off, all of the rule runs but its changes of weight."""
        self.projection._set_learning(learns)


class Backend:
    """A simulator. Its steps count from the one at which it was set up."""

    def __init__(self, name: str) -> None:
        self.name, self._sim = name.lower(), get_simulator(name)
        self.traits: Traits = self._sim.TRAITS
        self._state = self._sim.Projection._state

    @classmethod
    def of(cls, simulator: ModuleType) -> "Backend":
        """The back end behind a module from ``get_simulator``."""
        package, _, name = str(getattr(simulator, "__name__", "")).rpartition(".")
        if package != __package__ or name not in backend_names():
            raise wrong_kind("sim", simulator, "the result of pynn_net.get_simulator")
        return cls(name)

    @property
    def step(self) -> int:
        return self._state.step

    def prepare(
        self, neuron: Definition, rules: Sequence[Definition], generator: Generator
    ) -> dict[Definition, Formulas]:
        """Build a neuron and the rules that reach it, or refuse them. Says how each is solved."""
        return self._sim.prepare(neuron, rules, generator)

    def set_up(
        self,
        *,
        dt: float,
        delays: tuple[float, float] | None,
        threads: int,
        seed: int,
        generator: Generator,
        stock: frozenset[Definition],
        first_step: int,
    ) -> None:
        """Start the simulator anew.

        ``delays`` has the shortest and the longest in ms, or is None if a script may add synapses.
        ``stock`` has the models of which the user already knows that they are not tuned.
        """
        more: Values = {"first_step": first_step, "_resumes": True} if first_step else {}
        self._dt, self._stock, self._is_for_a_script = dt, stock, delays is None
        if delays:
            more["min_delay"] = "auto" if delays[0] == dt else delays[0]
            more["max_delay"] = max(delays)  # NEST goes through all up to it in each step
        self._sim.setup(
            timestep=dt,
            threads=threads,
            rng_seed=_simulator_seed(seed),
            generator=generator,
            **more | ({"_announced": stock} if stock else {}),
        )

    def add_cells(
        self, label: str, neuron: Definition, values: Values, state: Values, streams: np.ndarray
    ) -> CellGroup:
        """Make a group of cells. ``streams`` has the number of each cell's stream of noise."""
        kind = cell_type(neuron.name, neuron)(**values)
        cells = self._sim.Population(len(streams), kind, initial_values=state, label=label)
        if neuron not in self._stock:  # which has the noise of NEST
            cells.own.backend_cells.set_noise_streams(streams)
        return CellGroup(cells)

    def add_synapses(
        self,
        label: str,
        views: tuple[Any, Any],
        pieces: Iterable[SynapseList],
        rule: Rule | None,
        receptor: str,
        counted: bool | None,
        modulators: dict[str, list[Any]],
    ) -> SynapseGroup:
        """Connect two ``views``, the sources and the targets, each from ``CellGroup.view``.

        ``modulators`` has more such views, for each modulatory port of the rule.
        """
        kind: Any = StaticSynapse()
        if rule:
            reads = tuple(rule.reads.items())
            kind = synapse_type(rule.definition.name, rule.definition, reads=reads)(**rule.values)
        options: Values = {"receptor_type": receptor, "label": label, "counted": counted}
        options["modulated_by"] = {x: self._sim.Assembly(*y) for x, y in modulators.items()}
        connector = RowsConnector(pieces, keeps_first_weights=self._is_for_a_script)
        return SynapseGroup(self._sim.Projection(*views, connector, kind, **options))

    def normalise(self, normalisation: Normalisation) -> None:
        self._state.normalisations.append(normalisation)

    def end_restoring(self) -> None:
        """Say that all of a checkpoint is back, so that changes now act as they do in mid-run."""
        self._state.is_restored = True

    def run_until(self, step: int) -> None:
        self._sim.run_until(step * self._dt)
