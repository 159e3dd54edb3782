"""One sitting of a run: builds its network, and takes it through the protocol."""

import functools
from pathlib import Path

from pynn_net.backends.interface import Backend
from pynn_net.circuit.layout import Layout
from pynn_net.errors import Stopped
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.timeline import events, silences, spans
from pynn_net.schema.values import format_duration
from pynn_net.simulation.building import Builder
from pynn_net.simulation.demands import Demands
from pynn_net.simulation.network import Network
from pynn_net.simulation.options import Options
from pynn_net.simulation.origin import Start
from pynn_net.simulation.protocol import Protocol
from pynn_net.simulation.recorder import RunRecorder
from pynn_net.simulation.refusals import refuse_unmet_options
from pynn_net.simulation.stopping import stop_requests
from pynn_net.store.manifest import lack_of_exact_state
from pynn_net.store.run import Run
from pynn_net.store.writer import RunWriter, package_versions
from pynn_net.system import ranks


class Session:
    def __init__(self, experiment: Experiment, backend: str, options: Options) -> None:
        self._experiment, self._options = experiment, options
        self._checkpoint_steps = options.checkpoint_steps(experiment.model.dt)
        self._backend = Backend(backend)
        refuse_unmet_options(backend, self._backend.traits, options)
        self._builder = Builder(experiment, self._backend)
        self._generators = experiment.generators
        self.demands = Demands(experiment, self._backend.traits)

    def prepare(self, layout: Layout) -> None:
        self._builder.prepare(layout)

    def set_up(self, first_step: int) -> None:
        self._builder.set_up(self._options.threads, first_step)

    def simulate_from_start(self, folder: Path, start: Start) -> None:
        writer = self._new_writer(folder, start) if ranks.IS_ROOT else None
        network = self._builder.network(start.layout, start.synapses)
        recorder, protocol = self._protocol(network, writer, first_step=0)
        recorder.write_wiring()
        protocol.begin()
        self._run(protocol)

    def simulate_from_checkpoint(self, run: Run) -> None:
        """The run must be one of this experiment; see ``store/continuation.py``."""
        manifest = run.manifest
        synapses = {x.facts: functools.partial(x.pieces, -1) for x in run.projections.values()}
        network = self._builder.network(run.layout, synapses)
        network.restore(run.last_checkpoint())
        writer = RunWriter(run.folder, manifest) if ranks.IS_ROOT else None
        ranks.share(None)  # every rank has read the checkpoint before a new one replaces it
        if writer and (others := self._versions.items() - manifest.versions.items()):
            named = ", ".join(f"{name} {version}" for name, version in sorted(others))
            writer.add_notes([f"Resumed at {format_duration(run.duration)} with {named}."])
        _, protocol = self._protocol(network, writer, manifest.step)
        protocol.go_on_from(manifest.step, manifest.phases_begun or len(manifest.phases))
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

    def _protocol(
        self, network: Network, writer: RunWriter | None, first_step: int
    ) -> tuple[RunRecorder, Protocol]:
        experiment, traits = self._experiment, self._backend.traits
        network.plan_silences(silences(spans(experiment), network.layout))
        can_resume = not lack_of_exact_state(self._backend.name, bool(self._generators.stock))
        recorder = RunRecorder(experiment, network, writer, can_resume)
        return recorder, Protocol(
            events=events(experiment, network.layout, first_step),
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
