"""One sitting of a run: hands each step its part of the experiment, and sets them going."""

import contextlib
import logging
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from pynn_net import ranks
from pynn_net.backends import get_simulator
from pynn_net.description.experiment import Experiment
from pynn_net.description.layout import Layout, first_voltages
from pynn_net.description.timeline import events, silences, spans
from pynn_net.description.weights import OutgoingWeights
from pynn_net.equations.model import distinct_parts
from pynn_net.errors import PynnNetError, Stopped
from pynn_net.simulation.demands import Demands
from pynn_net.simulation.network import Network
from pynn_net.simulation.options import Options
from pynn_net.simulation.origin import Start
from pynn_net.simulation.protocol import Protocol
from pynn_net.simulation.recorder import Recorder, Schedule
from pynn_net.simulation.refusals import refuse_silence_of_stock_neurons, refuse_unmet_options
from pynn_net.simulation.stopping import stop_requests, what_is_kept
from pynn_net.store.reader import Run
from pynn_net.store.silences import Silences
from pynn_net.store.writer import RunWriter, package_versions


class Session:
    def __init__(self, experiment: Experiment, backend: str, options: Options) -> None:
        self._experiment, self._backend, self._options = experiment, backend.lower(), options
        self._dt, self._end = experiment.model.dt, experiment.total_steps
        self._checkpoint_steps = options.checkpoint_steps(self._dt)
        self._sim: Any = get_simulator(backend)
        refuse_unmet_options(backend, self._sim.TRAITS, options)
        self._generators = experiment.generators
        refuse_silence_of_stock_neurons(experiment)
        self._can_resume = self._sim.TRAITS.can_resume and not self._generators.stock
        self.demands = Demands(experiment, self._sim.TRAITS)

    def prepare(self) -> None:
        """Build the models, or refuse them."""
        equations, generator = self._experiment.equations, self._experiment.model.generator
        neuron, rules = equations.neuron.definition, equations.rule_definitions
        for definition in (neuron, *rules):
            definition.check_units()
        formulas = self._sim.prepare(neuron, rules, generator)
        for part in distinct_parts(self._experiment.all_equations):
            if problem := formulas[part.definition].problem_with(part.values, self._dt):
                raise PynnNetError(problem)

    @property
    def _versions(self) -> dict[str, str]:
        traits = self._sim.TRAITS
        return package_versions("PyNN", *traits.packages) | traits.other_versions()

    def set_up(self, first_step: int) -> None:
        more: dict[str, Any] = {"first_step": first_step, "_resumes": True} if first_step else {}
        if self._generators.stock:
            more["_announced"] = self._generators.stock
            if ranks.IS_ROOT:
                logging.getLogger("pynn_net").warning("%s", self._generators.note)
        self._sim.setup(
            timestep=self._dt,
            max_delay=self._dt,  # NEST works through every possible delay in each step
            threads=self._options.threads,
            rng_seed=self._experiment.seed + 1,  # NEST refuses 0
            generator=self._experiment.model.generator,
            **more,
        )

    def simulate_from_start(self, folder: Path, start: Start) -> None:
        layout, weights, origin = start
        with _explaining_failed_writes(folder):
            writer = None
            if ranks.IS_ROOT:
                writer = RunWriter.begin(
                    *(folder, self._experiment, layout, self._backend),
                    versions=self._versions,
                    origin=origin,
                    generator="stock" if self._generators.stock else "tuned",
                    notes=[self._generators.note] * bool(self._generators.stock),
                )
            protocol = self._protocol(layout, self._network(layout, weights), writer)
            protocol.begin()
            self._run(protocol)

    def simulate_from_checkpoint(self, run: Run) -> None:
        with _explaining_failed_writes(run.folder):
            network = self._network(run.layout, partial(run.weights.outgoing, -1))
            network.take_up(run.manifest.step, run.last_checkpoint())
            writer = RunWriter(run.folder, run.manifest) if ranks.IS_ROOT else None
            ranks.share(None)  # every rank has read the checkpoint before a new one replaces it
            if writer:
                writer.take_over(self._experiment, self._versions)
            protocol = self._protocol(run.layout, network, writer)
            protocol.go_on_from(run.manifest.step)
            self._run(protocol)

    def _network(self, layout: Layout, weights: OutgoingWeights) -> Network:
        experiment = self._experiment
        return Network(
            *(self._sim, experiment.equations, layout, weights, first_voltages(experiment)),
            divides_by_kind_size=experiment.model.normalisation == "kind-size",
            can_resume=self._can_resume,
        )

    def _protocol(self, layout: Layout, network: Network, writer: RunWriter | None) -> Protocol:
        experiment = self._experiment
        network.plan_silences(silences(experiment, layout))
        phases = ((round(span.start * self._dt, 9), span.phase) for span in spans(experiment))
        silent = Silences.of_phases(phases, layout)
        schedule = Schedule.of(experiment.record, self._end, self._dt, silent)
        return Protocol(
            *(events(self._experiment, layout), self._end, network),
            Recorder(schedule, layout, network, writer),
            *(self._checkpoint_steps, self._sim.TRAITS.seconds_per_run_call),
        )

    def _run(self, protocol: Protocol) -> None:
        with stop_requests() as signalled:
            protocol.run(lambda: signalled() or self._options.should_stop(), self._options.progress)
            ranks.share(None)  # the others wait until the first has written all
        if protocol.step < self._end:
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
