"""One sitting of a run: builds its network, and takes it through the protocol."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from pynn_net import ranks
from pynn_net.backends.interface import Backend
from pynn_net.circuit.layout import Layout
from pynn_net.equations.definition import Definition
from pynn_net.errors import PynnNetError, Stopped
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.timeline import events, silences
from pynn_net.simulation.demands import Demands
from pynn_net.simulation.network import FirstSynapses, Network
from pynn_net.simulation.options import Options
from pynn_net.simulation.origin import Start
from pynn_net.simulation.protocol import Protocol
from pynn_net.simulation.recorder import RunRecorder
from pynn_net.simulation.refusals import refuse_unmet_options, refuse_what_stock_models_lack
from pynn_net.simulation.stopping import stop_requests, what_is_kept
from pynn_net.store.reader import Run
from pynn_net.store.writer import RunWriter, package_versions


def prepare(experiment: Experiment, backend: Backend) -> None:
    """Build the models, or refuse them."""
    for definition in experiment.circuit.definitions:
        definition.check_units()
    formulas = {
        neuron: backend.prepare(neuron, rules, experiment.model.generator)
        for neuron, rules in experiment.circuit.rules_by_neuron().items()
    }
    checked: set[tuple[object, ...]] = set()
    for neuron, definition, values in _models_in_use(experiment):
        if (key := (neuron, definition, *values.values())) not in checked:
            checked.add(key)
            if problem := formulas[neuron][definition].problem_with(values, experiment.model.dt):
                raise PynnNetError(problem)


def _models_in_use(
    experiment: Experiment,
) -> Iterator[tuple[Definition, Definition, dict[str, float]]]:
    """Each neuron and rule with its values at any time, after the neuron that it is built for."""
    for circuit in experiment.all_circuits:
        for population in circuit.populations.values():
            yield population.neuron, population.neuron, population.values
        for each in circuit.projections.values():
            if each.rule:
                for neuron in {circuit.populations[name].neuron for name in each.post}:
                    yield neuron, each.rule.definition, each.rule.values


class Session:
    def __init__(self, experiment: Experiment, backend: str, options: Options) -> None:
        self._experiment, self._options = experiment, options
        self._checkpoint_steps = options.checkpoint_steps(experiment.model.dt)
        self._backend = Backend(backend)
        refuse_unmet_options(backend, self._backend.traits, options)
        self._generators = experiment.generators
        self.demands = Demands(experiment, self._backend.traits)

    def prepare(self, layout: Layout) -> None:
        refuse_what_stock_models_lack(self._experiment, layout)
        prepare(self._experiment, self._backend)

    def set_up(self, first_step: int) -> None:
        experiment, stock = self._experiment, self._generators.stock
        if stock:
            ranks.warn(self._generators.note)
        # Only a stock neuron needs NEST to keep room for its delayed spikes.
        delays = [
            each.source.delay.longest
            for each in experiment.circuit.projections.values()
            if any(experiment.circuit.populations[name].neuron in stock for name in each.post)
        ]
        self._backend.set_up(
            dt=experiment.model.dt,
            shortest_delay=round(experiment.circuit.shortest_delay * experiment.model.dt, 9),
            longest_delay=round(max(delays, default=1) * experiment.model.dt, 9),
            threads=self._options.threads,
            seed=experiment.seed,
            generator=experiment.model.generator,
            stock=stock,
            first_step=first_step,
        )

    def simulate_from_start(self, folder: Path, start: Start) -> None:
        with _explaining_failed_writes(folder):
            writer = self._new_writer(folder, start) if ranks.IS_ROOT else None
            network = self._network(start.layout, start.synapses, first_step=0)
            recorder, protocol = self._protocol(network, writer)
            recorder.write_wiring()
            protocol.begin()
            self._run(protocol)

    def simulate_from_checkpoint(self, run: Run) -> None:
        step = run.manifest.step
        with _explaining_failed_writes(run.folder):
            network = self._network(run.layout, lambda x: run.projections[x.name].pieces(-1), step)
            network.restore(run.last_checkpoint())
            writer = RunWriter(run.folder, run.manifest) if ranks.IS_ROOT else None
            ranks.share(None)  # every rank has read the checkpoint before a new one replaces it
            recorder, protocol = self._protocol(network, writer)
            if not run.manifest.has_wiring:
                recorder.write_wiring()
            if writer:
                writer.take_over(self._experiment, self._versions)
            protocol.go_on_from(step)
            self._run(protocol)

    @property
    def _versions(self) -> dict[str, str]:
        traits = self._backend.traits
        return package_versions("PyNN", *traits.packages) | traits.other_versions()

    def _new_writer(self, folder: Path, start: Start) -> RunWriter:
        stock, note = self._generators
        return RunWriter.begin(
            folder,
            self._experiment,
            start.layout,
            self._backend.name,
            versions=self._versions,
            origin=start.origin,
            generator="stock" if stock else "tuned",
            notes=[note] if stock else [],
        )

    def _network(self, layout: Layout, synapses: FirstSynapses, first_step: int) -> Network:
        experiment = self._experiment
        return Network(
            self._backend, experiment.circuit, layout, synapses, experiment.seed, first_step
        )

    def _protocol(self, network: Network, writer: RunWriter | None) -> tuple[RunRecorder, Protocol]:
        experiment, traits = self._experiment, self._backend.traits
        network.plan_silences(silences(experiment, network.layout))
        can_resume = traits.can_resume and not self._generators.stock
        recorder = RunRecorder(experiment, network, writer, can_resume)
        return recorder, Protocol(
            events=events(experiment, network.layout),
            end=experiment.total_steps,
            network=network,
            recorder=recorder,
            synapse_count=self.demands.synapses,
            checkpoint_steps=self._checkpoint_steps,
            poll_seconds=traits.seconds_per_run_call,
        )

    def _run(self, protocol: Protocol) -> None:
        with stop_requests() as signalled:
            protocol.run(lambda: signalled() or self._options.should_stop(), self._options.progress)
            ranks.share(None)  # the others wait until the first has written all
        if protocol.step < self._experiment.total_steps:
            raise Stopped


@contextlib.contextmanager
def _explaining_failed_writes(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = error.strerror or error
        raise PynnNetError(
            f"Writing to {folder} failed: {cause}. Make room. {what_is_kept(folder)}"
        ) from None
