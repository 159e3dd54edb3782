"""NESTML neurons on Brian2.

In Brian2's step that ends at T, the neurons go on to T, and then their spikes of T reach the
synapses. A neuron that runs a step behind has decided those spikes already, and is updated last.
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import brian2
import numpy as np

from pynn_net.backends.brian2.groups import Group
from pynn_net.backends.brian2.language import NAMESPACE, OnDemand, Variables, declarations
from pynn_net.backends.pynn.neurons import BackendNeurons, Drive, SpikeInput
from pynn_net.backends.pynn.recording import Samples
from pynn_net.circuit.draws import truncated_normal
from pynn_net.codegen.for_brian2.neuron import (
    CURRENT,
    FIRED,
    SILENT,
    NeuronCode,
    Piece,
    Program,
    arrivals_at,
    shown,
    total_at,
)
from pynn_net.codegen.for_brian2.printing import tics_per_step
from pynn_net.codegen.step import inline_formulas
from pynn_net.equations import integers
from pynn_net.equations.definition import Definition
from pynn_net.equations.expressions import STEP, TICS_PER_STEP, evaluate
from pynn_net.equations.receptors import receptors

_STEPS_AT_ONCE = 64  # of an input
_MOST_PASSES = 100_000  # of a while loop in one step

_code_of = functools.cache(NeuronCode)


class Brian2Neurons(Group, BackendNeurons):
    """The NESTML cells of one Population, as a Brian2 group that we update ourselves."""

    def __init__(self, state: Any, neuron: Definition, size: int) -> None:
        self._code = code = _code_of(neuron)
        group = brian2.NeuronGroup(
            size,
            declarations(code.names, code.shared_names),
            threshold=f"{code.names[FIRED]} > 0 and {code.names[SILENT]} == 0",
            namespace=NAMESPACE,
            **state.naming("neurons"),
        )
        self._runners = {
            text: OnDemand(group, text, f"{group.name}_piece_{number}")
            for number, text in enumerate(dict.fromkeys(_texts_in(code.program)))
        }
        Group.__init__(self, state, group)
        BackendNeurons.__init__(self, state, neuron)
        self._values = Variables(group, code.names | code.shared_names)
        self._values[TICS_PER_STEP.value][:] = tics_per_step(state.dt)
        self._inlines, self._shown = inline_formulas(neuron), set[str]()
        self._rng = np.random.default_rng([state.seed, self.ids[0]])
        self._traces: dict[str, list[np.ndarray]] = {}  # a row for each sample not yet taken
        self._step = 0  # which the back end has reached, also within a run
        self._first_sample = self._every = 1
        for when, operation in (
            ("start", self._begin_step),
            ("before_synapses", self._show_to_rules),
            ("end", self._end_step),
        ):
            self._network.add(brian2.NetworkOperation(operation, when=when, clock=group.clock))

    def read(self, name: str, indices: Any) -> np.ndarray:
        value = evaluate(self._inlines[name], self._values) if name in self._inlines else None
        everyone = self._values[name] if value is None else np.broadcast_to(value, len(self.ids))
        return np.array(everyone[indices], float)

    def write(self, name: str, indices: Any, values: Any) -> None:
        self._values[name][indices] = values

    def delivery(self, receptor_type: str, weight: str) -> str:
        """The code with which a synapse hands these cells a weight."""
        port, names = receptors(self._neuron)[receptor_type].port, self._code.names
        return f"{names[total_at(port)]}_post += {weight}\n{names[arrivals_at(port)]}_post += 1"

    def show(self, name: str) -> str:
        """Let rules read a variable from now on. Returns Brian2's name for it."""
        self._shown.add(name)
        return f"{self._code.names[shown(name)]}_post"

    @property
    def fires(self) -> str:
        """A synapse's code for the number of spikes that its target has in this step."""
        names = self._code.names
        return f"({names[FIRED]}_post * (1 - {names[SILENT]}_post))"

    def set_inputs(self, spike_inputs: Iterable[SpikeInput], drives: Iterable[Drive]) -> None:
        """Take the inputs of the coming run."""
        self._drives = [(each.parameter, _rows(each.at, self._step)) for each in drives]
        self._spike_inputs = [
            (x, _rows(functools.partial(x.spikes.counts, streams=x.streams), self._step + 1))
            for x in spike_inputs
        ]

    def set_noise_streams(self, streams: np.ndarray) -> None:
        """Do nothing, since Brian2's noise is drawn for the whole group."""

    def set_noise_seed(self, seed: int) -> None:
        self._rng = np.random.default_rng([seed, self.ids[0], self._state.step])

    def set_silent(self, is_silent: np.ndarray) -> None:
        self._values[SILENT][:] = is_silent

    def restart(self) -> None:
        super().restart()
        self._step = 0
        for port in range(len(self._neuron.spike_ports)):
            self._values[total_at(port)][:] = self._values[arrivals_at(port)][:] = 0

    def start_recording(self, wanted: dict[str, np.ndarray]) -> None:
        super().start_recording(wanted)
        self._traces = {name: [] for name in wanted if name != "spikes"}

    def plan_samples(self, every: int) -> None:
        """From now on, sample once in so many steps."""
        self._first_sample, self._every = self._step + every, every

    def take_samples(self, name: str) -> Samples:
        rows, self._traces[name] = self._traces[name], []
        steps = np.arange(self._first_sample, self._step + 1, self._every)
        table = np.reshape(rows, (len(rows), len(self._wanted[name])))
        return steps[len(steps) - len(rows) :], table

    def _begin_step(self) -> None:
        is_behind = self._neuron.runs_a_step_behind
        if is_behind and not self._step:
            # With noise of its own, so that the n-th step of the paper's neuron has the n-th draw.
            self._update(self._rng.spawn(1)[0], 1)
        for parameter, rows in self._drives:
            row = next(rows)
            self._values[parameter or CURRENT][:] = (
                row if parameter else self._values[CURRENT] + row
            )
        self._step += 1
        if not is_behind:
            self._update(self._rng, self._step)
        if self._values[FIRED].max() > 1:
            raise NotImplementedError(
                f"On Brian2 a neuron can fire only once in a step, and {self._neuron.label} emits "
                f"two spikes in the one that ends at {self._step * self._state.dt:g} ms."
            )
        for given, rows in self._spike_inputs:
            port, counts = receptors(self._neuron)[given.receptor_type].port, next(rows)
            self._values[total_at(port)][given.indices] += counts * given.spikes.weight
            self._values[arrivals_at(port)][given.indices] += counts

    def _end_step(self) -> None:
        if self._neuron.runs_a_step_behind:
            self._update(self._rng, self._step + 1)
        if (self._step - self._first_sample) % self._every == 0:
            for name, rows in self._traces.items():
                rows.append(self.read(name, self._wanted[name]))

    def _show_to_rules(self) -> None:
        """Copy out what rules read. A neuron that runs a step behind makes a trial step first."""
        everyone, tries = slice(None), self._shown and self._neuron.runs_a_step_behind
        if tries:
            before = {name: values.copy() for name, values in self._values.items()}
            noise = self._rng.bit_generator.state
            self._run_program(self._rng, self._step + 1)
        readings = {shown(name): self.read(name, everyone) for name in self._shown}
        if tries:
            readings, self._rng.bit_generator.state = before | readings, noise
        for name, values in readings.items():
            self.write(name, everyone, values)

    def _update(self, rng: np.random.Generator, number: int) -> None:
        self._run_program(rng, number)
        if line := self._values[integers.FAULT].max():
            self._state.fail(f"{integers.PROBLEM}, on line {line:.0f} of the neuron")

    def _run_program(self, rng: np.random.Generator, number: int) -> None:
        """Make the update with this number, which counts from 1."""
        self._values[STEP.value][:] = number
        self._run(self._code.program, rng)

    def _run(self, program: Program, rng: np.random.Generator) -> None:
        for each in program:
            if not isinstance(each, Piece):
                for _ in self._passes(each.times):
                    self._run(each.body, rng)
                continue
            for name, *shape in each.draws:
                deviation, limit = (evaluate(x, self._values) for x in shape)
                self._values[name][:] = truncated_normal(
                    rng.random(len(self.ids)), deviation, limit
                )
            self._runners[each.code].run_now()

    def _passes(self, times: int | str) -> Iterator[int]:
        for done in itertools.count():
            if not (done < times if isinstance(times, int) else self._values[times].any()):
                return
            if done > _MOST_PASSES:
                self._state.fail("a while loop of the neuron does not end")
            yield done


def _rows(table_of: Callable[[np.ndarray], np.ndarray], first_step: int) -> Iterator[np.ndarray]:
    """An input's row for each step from this one on."""
    for start in itertools.count(first_step, _STEPS_AT_ONCE):
        yield from table_of(start + np.arange(_STEPS_AT_ONCE))


def _texts_in(program: Program) -> Iterator[str]:
    for each in program:
        yield from [each.code] if isinstance(each, Piece) else _texts_in(each.body)
