"""An experiment's network as PyNN objects, to which a script may add its own."""

import dataclasses
import itertools
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pynn_net.backends.interface import Backend
from pynn_net.errors import PynnNetError, in_words
from pynn_net.experiment.checks.ambiguities import refuse_ambiguities
from pynn_net.experiment.checks.audit import inheritance_warnings, setting_warnings
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.timeline import Stimulation, events, spans, with_releases_listed
from pynn_net.experiment.validation import validate
from pynn_net.schema import overrides, variables
from pynn_net.schema.model_files import StoredFiles
from pynn_net.schema.phases import PHASES
from pynn_net.schema.protocol import plain_phases
from pynn_net.schema.values import format_duration
from pynn_net.simulation.network import Builder, Network
from pynn_net.simulation.preflight import Options, refuse_what_stock_models_lack
from pynn_net.simulation.protocol import Player
from pynn_net.simulation.request import Phases, Request, counting_phases_from, read_phases
from pynn_net.simulation.start import first_network
from pynn_net.system import ranks

_ONE_SECOND = {"kind": "rest", "duration": "1s"}  # since an experiment must take some time


class LiveNetwork:
    """The network of an experiment, as :func:`build` returns it.

    Attributes:
        populations: By name, a PyNN Population or a view of one, for each that has neurons.
        projections: By name, each PyNN Projection. One that spans neurons with different NESTML
            files is several, such as ``"E->all 1"`` and ``"E->all 2"``.
        memories: Booleans, as [memory, neuron], with the neurons numbered as in a stored run.
    """

    def __init__(
        self, experiment: Experiment, backend: Backend, network: Network, has_phases: bool
    ) -> None:
        self._backend, self._network = backend, network
        self._files = files = experiment.with_its_files()
        phases, source = tomllib.loads(files.toml)["phases"], experiment.weights.source
        taken_over = (source and source.phases) or 0
        self._own_phases = phases[taken_over:] if has_phases else []
        self._variables = experiment.variables
        self._performed: list[dict[str, Any]] = []
        self._warn = ranks.WarnOnce(setting_warnings(experiment, network.layout))
        self.memories = network.layout.memories.copy()
        self.populations = {
            name: group.cells.named_view(group.places_of(network.layout.neurons[name]), name)
            for group in network.groups
            for name in group.names
        }
        self.projections = {
            bundle.name if len(parts) == 1 else f"{bundle.name} {number}": part.projection
            for wiring in network.wirings.values()
            for bundle, parts in wiring.bundles
            for number, part in enumerate(parts, 1)
        }
        if taken_over:  # what the earlier run had set, silenced and frozen
            self.perform(phases[:taken_over])

    def __repr__(self) -> str:
        sizes = [f"{cells.size} {name}" for name, cells in self.populations.items()]
        time = format_duration(round(self._backend.step * self._network.dt, 9))
        return f"<LiveNetwork of {in_words(sizes)}, at {time}>"

    def cells(self, neurons: Any) -> Any:
        """The PyNN view or Assembly of some neurons.

        Args:
            neurons: As in a ``cue`` phase: a name such as ``"E of memory 0"``, a list of names,
                numbers and ranges, or a mask such as ``memories[0]``.
        """
        entries, layout = overrides.plain(neurons, "neurons"), self._network.layout
        try:
            chosen = layout.select(entries if isinstance(entries, list) else [entries])
        except ValueError as error:
            raise PynnNetError(f"neurons: {error}") from None
        if not len(chosen) or chosen[-1] >= layout.size:
            raise PynnNetError(
                f"neurons: name at least one, of the numbers 0 to {layout.size - 1}."
            )
        first, *others = (
            group.cells.view(group.places_of(own))
            for group in self._network.groups
            if len(own := np.intersect1d(chosen, group.neurons))
        )
        return sum(others, first)

    def perform(self, phases: Phases | None = None) -> None:
        """Take the network through phases, from the simulator's present time.

        Several calls come to the same as one with all their phases.

        Args:
            phases: A list of dictionaries, or a file with ``[[phases]]``. By default, those of
                the experiment.
        """
        network, added = self._network, self._phases_in(phases)
        first = len(plain_phases(PHASES.validate_python(self._performed)))
        with counting_phases_from(len(self._performed)):
            experiment = self._checked([*self._performed, *added, _ONE_SECOND], first)
        *own, end = itertools.islice(spans(experiment), first, None)
        shift = self._backend.step - own[0].start
        self._performed += added
        for group in network.groups:
            group.keep_present_drive()
        added_events = (
            x for x in events(experiment, network.layout, own[0].start) if x.phase >= first
        )
        player = Player(
            network, (dataclasses.replace(x, step=x.step + shift) for x in added_events)
        )
        try:
            while player.advance(end.start + shift)[0] < end.start + shift:
                pass
        except KeyboardInterrupt:  # in a notebook the network lives on, and a stimulus must not
            network.apply(Stimulation(np.zeros(network.layout.size)))
            raise

    def _phases_in(self, phases: Phases | None) -> list[dict[str, Any]]:
        tables: dict[str, Any] = (
            {"phases": self._own_phases} if phases is None else read_phases(phases)
        )
        if others := sorted(tables.keys() - {"phases", "variables"}):
            raise PynnNetError(f"perform takes only phases, and not {in_words(others)}.")
        try:
            tables["variables"] = self._variables | tables.get("variables", {})
            variables.fill_in(tables, [], set())
        except (ValueError, TypeError) as error:
            raise PynnNetError(f"perform: {error}") from None
        if not isinstance(tables.get("phases"), list) or not tables["phases"]:
            raise PynnNetError("There are no phases to perform. Give a list of them.")
        return tables["phases"]

    def _checked(self, phases: list[dict[str, Any]], first_new: int) -> Experiment:
        files, layout = self._files, self._network.layout
        table = tomllib.loads(files.toml) | {"phases": phases, "record": {}}
        experiment = validate(table, "perform", StoredFiles(files.models, Path(), files.arrays))
        for group in self._network.groups:
            group.cells.population.check_current()
        refuse_ambiguities(experiment, layout, first_new)
        experiment = with_releases_listed(experiment, layout, 0)
        refuse_what_stock_models_lack(experiment, layout)
        built = [bundle for each in self._network.wirings.values() for bundle, _ in each.bundles]
        for circuit, bundle in itertools.product(experiment.all_circuits, built):
            first, *others = circuit.parts_of(bundle)
            if any(each.rule != first.rule for each in others):
                raise PynnNetError(
                    f"A phase sets the rule of a part of {bundle.name}, which was built "
                    "as one Projection. Set all of it, or have such a phase in the experiment "
                    "that you give to build."
                )
        for warning in setting_warnings(experiment, layout):
            self._warn(warning)
        return experiment


def build(request: Request, simulator: Any, threads: int, source_name: str) -> LiveNetwork:
    """Build an experiment's network for a script. Warnings call ``from_run`` by ``source_name``.

    No key is refused for doing nothing, since the script may yet give it something to do.
    """
    backend, threads = Backend.of(simulator), Options(threads).threads
    has_phases = not isinstance(tables := request.experiment, Mapping) or "phases" in tables
    if isinstance(tables, Mapping) and not has_phases:
        request = dataclasses.replace(request, experiment={**tables, "phases": [_ONE_SECOND]})
    experiment = request.described()
    start = first_network(experiment)
    refuse_ambiguities(experiment, start.layout)
    for warning in setting_warnings(experiment, start.layout):
        ranks.warn(warning)
    for warning in inheritance_warnings(experiment, start.inheritance) if start.inheritance else ():
        ranks.warn(warning.replace(str(request.from_run), source_name))
    builder = Builder(experiment, backend)
    builder.prepare(start.layout)
    builder.set_up(threads, is_for_a_script=True)
    network = builder.network(start.layout, start.synapses)
    return LiveNetwork(experiment, backend, network, has_phases)
