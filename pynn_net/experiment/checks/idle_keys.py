"""Keys that would do nothing in the experiment that they stand in."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from pynn_net.circuit.drives import receptor_of
from pynn_net.circuit.groups import groups_of
from pynn_net.circuit.layout import Layout, populations_named
from pynn_net.circuit.paper import checks as paper_checks
from pynn_net.circuit.parts import Circuit, PopulationSpec, ProjectionSpec, Target
from pynn_net.equations.definition import BOUNDS, LOWER_BOUNDS
from pynn_net.equations.receptors import QIF_STEMS
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.inheritance import Inheritance
from pynn_net.experiment.timeline import cued_neurons, silences, spans
from pynn_net.schema.blocks import parse_block
from pynn_net.schema.overrides import key_parts
from pynn_net.schema.phases import Cue, Damage, Plasticity, Reseed, Set, Silence, Training
from pynn_net.schema.protocol import Temporary

Reasons = Iterator[tuple[str, str]]

_READ_BY_EXPERIMENTS = ("eta", "tau_m", "v_reset", "v_peak")  # for drives and first values


class GivenParameter(NamedTuple):
    key: str  # as it stands in the experiment
    setting: str  # as a `set` phase would write it
    phase: int  # -1 at the start


def given_parameters(experiment: Experiment) -> Iterator[GivenParameter]:
    """The keys that set a parameter of a NESTML file, other than those of ``[model]``."""
    tables: dict[str, Any] = {"neuron": experiment.neuron}
    for name in ("rules", "populations", "projections"):
        tables |= {f"{name}.{part}": table for part, table in getattr(experiment, name).items()}
    for prefix, table in tables.items():
        yield from (GivenParameter(f"{prefix}.{x}", f"{prefix}.{x}", -1) for x in table.given)
    for index, phase in experiment.distinct_phases():
        for key in phase.settings if isinstance(phase, Set) else ():
            yield GivenParameter(f"{experiment.settings_key(index)}.{key}", key, index)


def replacing_phase(key: str, experiment: Experiment) -> int | None:
    """The ``set`` phase that replaces all values of a key before they have acted, if one does."""
    (*table, last), since = key_parts(key), -1
    if table[:1] == ["phases"] and table[2:]:
        table[1] = str(int(table[1]) % len(experiment.protocol))
        sets = (x for x in experiment.translation.changes if type(experiment.phases[x]) is Set)
        since = next((x for x in sets if experiment.settings_key(x) == ".".join(table)), -1)
        key = last if since >= 0 else key
    try:
        left = {target for target, _ in experiment.translation.targets(key)}
    except ValueError:  # it is nothing that a phase can set
        return None
    for index, phase in enumerate(experiment.phases[since + 1 :], since + 1):
        if phase.length or not left:
            break
        if isinstance(phase, Temporary):
            continue
        if not (left := left - {x for x, _ in experiment.translation.changes.get(index, ())}):
            return index
    return None


def idle_keys(
    experiment: Experiment, layout: Layout, inheritance: Inheritance | None
) -> dict[str, str]:
    """The keys that differ from their defaults but would do nothing, each with the reason."""
    earlier = inheritance.earlier_circuit if inheritance else None
    return dict(
        [
            *_of_the_start(experiment, layout),
            *_of_phases(experiment, layout),
            *_of_parts(experiment, layout),
            *_of_solvers(experiment),
            *_of_parameters(experiment, layout),
            *paper_checks.idle_keys(experiment, experiment.circuit, earlier),
        ]
    )


def _of_the_start(experiment: Experiment, layout: Layout) -> Reasons:
    if experiment.memories.hubs and experiment.memories.count == 1:
        yield "memories.hubs", "there is only one memory"
    yield from _empty_blocks("weights.randomise", experiment.weights.randomise, experiment, layout)


def _empty_blocks(key: str, blocks: list[str], experiment: Experiment, layout: Layout) -> Reasons:
    for block in blocks:
        pre, post, _ = parse_block(block)
        sources, targets = ({*populations_named(x.name, layout.populations)} for x in (pre, post))
        projections = experiment.circuit.projections.values()
        if not groups_of(layout).has_pairs(block):
            yield key, f"the block '{block}' has no neurons on one side"
        elif not any(sources & {*each.pre} and targets & {*each.post} for each in projections):
            yield key, f"no projection lies in the block '{block}'"


def _of_phases(experiment: Experiment, layout: Layout) -> Reasons:
    every = list(spans(experiment))
    for index, phase in experiment.distinct_phases():
        span, key = every[index], experiment.phase_key(index)
        is_switch = isinstance(phase, Plasticity | Reseed | Set | Silence)
        if is_switch and span.start == experiment.total_steps:
            yield key, "no time follows it"
        if isinstance(phase, Damage):
            yield from _empty_blocks(f"{key}.blocks", phase.blocks, experiment, layout)
        if (
            isinstance(phase, Cue)
            and phase.memory is not None
            and not len(cued_neurons(phase, layout))
        ):
            yield f"{key}.memory", "that memory has no E neuron"
        if isinstance(phase, Training) and phase.probability < 1 and not layout.is_excitatory.any():
            yield f"{key}.probability", "there is no E neuron"
        if (
            isinstance(phase, Cue | Silence)
            and phase.neurons
            and not len(layout.select(phase.neurons))
        ):
            yield f"{key}.neurons", "there are no such neurons"
        elif isinstance(phase, Silence) and phase.fraction and not len(silences([span], layout)):
            yield f"{key}.fraction", "that fraction of them is less than half a neuron"


def _projections_by_table(circuit: Circuit) -> dict[str, list[ProjectionSpec]]:
    tables: dict[str, list[ProjectionSpec]] = {}
    for each in circuit.projections.values():
        tables.setdefault(each.keys.table, []).append(each)
    tables.pop("model", None)  # which is about much else too
    return tables


def _of_parts(experiment: Experiment, layout: Layout) -> Reasons:
    for table, own in _projections_by_table(experiment.circuit).items():
        if not any(layout.mask_of(x.pre).any() and layout.mask_of(x.post).any() for x in own):
            yield table, "it has no synapses"
    for name in experiment.populations:
        if not len(layout.neurons[name]):
            yield f"populations.{name}", f"there are no {name} neurons"
    for name, each in experiment.inputs.items():
        if not len(layout.select(each.to)):
            yield f"inputs.{name}", "it reaches no neuron"


def _of_solvers(experiment: Experiment) -> Reasons:
    for name, population in experiment.circuit.populations.items():
        neuron, table = population.neuron, experiment.populations.get(name)
        if not neuron.solver or neuron.derivatives or neuron.unsupported:
            continue
        prefix = f"populations.{name}" if table and (table.solver or table.substeps) else "neuron"
        reason = f"every equation of {neuron.label} is solved exactly"
        if neuron.solver.substeps > 1:
            yield f"{prefix}.substeps", reason
        yield f"{prefix}.solver", reason


def _of_parameters(experiment: Experiment, layout: Layout) -> Reasons:
    """The keys of parameters for which every value that they set is idle."""
    given = [GivenParameter(f"model.{x}", f"model.{x}", -1) for x in experiment.model.given]
    uses = _ParameterUses(experiment, layout)
    yield from uses.idle_normalisations()
    for key, setting, phase in (*given, *given_parameters(experiment)):
        targets = [target for target, _ in experiment.translation.targets(setting)]
        reasons = [uses.why_idle(target, phase) for target in targets]
        if phase < 0 and not key.startswith("populations"):
            reasons = [x or uses.why_outranked(y) for x, y in zip(reasons, targets, strict=True)]
        if reasons and all(reasons):
            yield key, reasons[0]


class _ParameterUses:
    """Knows which parameters act, from one pass through the phases."""

    def __init__(self, experiment: Experiment, layout: Layout) -> None:
        self._experiment = experiment
        self._circuit = experiment.circuit
        self._noisy = {
            name
            for circuit in experiment.all_circuits
            for name, each in circuit.populations.items()
            if each.values.get("noise_std") != 0 or "noise_std" in each.varied
        }
        self._last_learning: dict[str, int] = {}  # the index of the last phase in which each does
        is_on = True
        for index, phase in enumerate(experiment.phases):
            is_on = phase.on if isinstance(phase, Plasticity) else is_on
            if is_on and phase.length:
                projections = experiment.circuit_in(index).projections.values()
                self._last_learning |= {
                    x.name: index for x in projections if x.rule and x.rule.plastic
                }
        self._fed = {
            (
                population.name,
                receptor_of(self._circuit.populations[population.name], each.values["receptor"]),
            )
            for each in self._circuit.inputs.values()
            for number, population in enumerate(layout.populations)
            if each.kind == "poisson" and number in layout.kinds[layout.select(each.to)]
        }

    def why_idle(self, target: Target, since: int) -> str:
        """Why a value that the phase ``since`` sets does nothing, or "". The start is -1."""
        if target.table == "populations":
            return self._in_neuron(self._circuit.populations[target.part], target.name)
        if target.table == "projections":
            return self._in_rule(self._circuit.projections[target.part], target.name, since)
        return ""

    def idle_normalisations(self) -> Reasons:
        for table, own in _projections_by_table(self._circuit).items():
            if own[0].normalise_every and not any(x.name in self._last_learning for x in own):
                yield f"{table}.normalise_every", "those synapses never learn"

    def why_outranked(self, target: Target) -> str:
        table = self._experiment.populations.get(target.part)
        is_outranked = target.table == "populations" and table and target.name in table.given
        return "[populations] sets it too" if is_outranked else ""

    def _lacking(self, names: tuple[str, ...]) -> str:
        has_neurons = any(self._circuit.populations[name].size for name in names)
        return "" if has_neurons else f"there are no {names[0]} neurons"

    def _in_rule(self, projection: ProjectionSpec, name: str, since: int) -> str:
        if reason := self._lacking(projection.pre) or self._lacking(projection.post):
            return reason
        if not (rule := projection.rule) or name in (*BOUNDS, "plastic", "weight"):
            return ""
        if name in LOWER_BOUNDS and projection.normalise_every:
            return ""
        if name in rule.definition.unread_parameters:
            return f"nothing in {rule.definition.label} reads it"
        # Another rule may shape what it delivers, even while its weights are held.
        defaults = self._experiment.translation.reader.defaults.values()
        if rule.definition in defaults and self._last_learning.get(projection.name, -1) <= since:
            return "those synapses never learn"
        return ""

    def _in_neuron(self, population: PopulationSpec, name: str) -> str:
        neuron = population.neuron
        is_read = name in _READ_BY_EXPERIMENTS or population.drive in (name, *neuron.current_ports)
        if name in neuron.unread_parameters and not is_read:
            return f"nothing that an experiment runs of {neuron.label} reads it"
        for receptor, stem in QIF_STEMS.items():
            has_port = (f"{stem}_spikes", "") in neuron.spike_ports
            if has_port and name in (f"g_{stem}", f"tau_{stem}", f"n_{stem}"):
                return self._why_unreached(population.name, receptor)
        if name == "noise_limit" and population.name not in self._noisy:
            return "noise_std is 0"
        return self._lacking((population.name,))

    def _why_unreached(self, population: str, receptor: str) -> str:
        projections = self._circuit.projections.values()
        reasons = [
            self._lacking(x.pre) for x in projections if x.receptors.get(population) == receptor
        ]
        if (population, receptor) in self._fed or not all(reasons):
            return ""
        return reasons[0] if reasons else f"nothing reaches the {receptor} receptor of {population}"
