"""Keys that would do nothing in the experiment that they stand in."""

from collections.abc import Iterator
from typing import Any

from pynn_net.description.blocks import kind_pairs
from pynn_net.description.changes import Pair, targets_of
from pynn_net.description.experiment import Experiment, Network, Weights
from pynn_net.description.layout import Layout
from pynn_net.description.parameters import AS_PRINTED, Model
from pynn_net.description.phases import Cue, Damage, Plasticity, Set, Silence, Training
from pynn_net.description.ranges import given_parameters
from pynn_net.description.timeline import cued_neurons, silenced_neurons, spans
from pynn_net.equations.contract import NEEDED_BY_EXPERIMENTS
from pynn_net.equations.definition import BOUNDS
from pynn_net.kinds import KINDS, E

Reasons = Iterator[tuple[str, str]]

_ETA_KEYS = ("eta_mean", "eta_std", "eta_limit", "eta_positive")
_SUPPLIED = "the run to start from supplies the weights, the wiring and eta"


def idle_keys(experiment: Experiment, layout: Layout) -> dict[str, str]:
    """Each that differs from its default, with the reason."""
    reasons = (_of_the_start, _of_phases, _of_parameters)
    return {key: reason for each in reasons for key, reason in each(experiment, layout)}


def _of_the_start(experiment: Experiment, layout: Layout) -> Reasons:
    weights, model = experiment.weights, experiment.model

    def changed(table: str, default: Any, *names: str) -> list[str]:
        given = getattr(experiment, table)
        return [f"{table}.{x}" for x in names if getattr(given, x) != getattr(default, x)]

    if weights.from_run:
        for key in (
            *changed("weights", Weights(), "start"),
            *changed("weights", Weights(start=weights.start), "strength", "spread"),
            *changed("network", Network(), "wiring", "probability", "in_degree"),
            *changed("model", Model(), *_ETA_KEYS),
        ):
            yield key, _SUPPLIED
    elif weights.start != "modules":
        for key in changed("weights", Weights(), "strength"):
            yield key, 'it needs weights.start = "modules"'
    for key in changed("model", Model(), *_ETA_KEYS[2:]) if not model.eta_std else ():
        yield key, "model.eta_std is 0"
    if model.preset == "as-printed" and is_spelt_out(model) and model.given["runge_kutta"]:
        yield "model.preset", "[model] spells out every value that it would set"
    if experiment.memories.hubs and experiment.memories.count == 1:
        yield "memories.hubs", "there is only one memory"
    yield from _empty_blocks("weights.randomise", weights.randomise, layout)


def is_spelt_out(model: Model) -> bool:
    """As in the file of a format-1 run, which has every value and so asks for none."""
    return model.given.keys() >= AS_PRINTED.keys() - Model.model_fields.keys()


def _empty_blocks(key: str, blocks: list[str], layout: Layout) -> Reasons:
    for block in blocks:
        if not layout.groups.pairs(block).any():
            yield key, f"the block '{block}' has no neurons on one side"


def _of_phases(experiment: Experiment, layout: Layout) -> Reasons:
    for span in spans(experiment):
        phase, key = span.phase, f"phases.{span.index}"
        if isinstance(phase, Plasticity | Set | Silence) and span.start == experiment.total_steps:
            yield key, "no time follows it"
        if isinstance(phase, Damage):
            yield from _empty_blocks(f"{key}.blocks", phase.blocks, layout)
        if isinstance(phase, Cue) and not len(cued_neurons(phase, layout)):
            yield f"{key}.memory", "that memory has no E neuron"
        if isinstance(phase, Training) and phase.probability < 1 and E not in layout.kinds:
            yield f"{key}.probability", "there is no E neuron"
        if isinstance(phase, Silence):
            neurons = silenced_neurons(phase, layout)
            if not len(neurons):
                yield f"{key}.neurons", "there are no such neurons"


def _of_parameters(experiment: Experiment, layout: Layout) -> Reasons:
    """A key is idle if all that it sets is."""
    setting, first = experiment.model.setting, experiment.equations
    for block in experiment.rules:
        if not any({pre, post} <= set(layout.kinds) for pre, post in kind_pairs(block)):
            yield f"rules.{block}", "it has no synapses"
    of_model = [] if is_spelt_out(experiment.model) else experiment.model.given
    settings = [(f"model.{name}", f"model.{name}", -1) for name in of_model]
    settings += given_parameters(experiment)
    uses = _ParameterUses(experiment, layout)
    for whole_key, key, index in settings:
        reasons = [uses.why_idle(*x, index) for x in targets_of(key, first, setting)]
        if all(reasons):
            yield whole_key, reasons[0]


class _ParameterUses:
    """Goes through the phases once, however many of them set a parameter."""

    def __init__(self, experiment: Experiment, layout: Layout) -> None:
        self._equations, self._kinds = experiment.equations, set(layout.kinds)
        self._has_source = bool(experiment.weights.from_run)
        deviations = {each.neuron.values.get("noise_std") for each in experiment.all_equations}
        self._has_noise = deviations != {0}
        self._last_learning: dict[Pair, int] = {}  # the index of the last phase in which they do
        is_on = True
        for index, phase in enumerate(experiment.phases):
            is_on = phase.on if isinstance(phase, Plasticity) else is_on
            if is_on and phase.length:
                rules = experiment.equations_in(index).rules
                self._last_learning |= {pair: index for pair in rules if rules[pair].plastic}

    def why_idle(self, pair: Pair | None, name: str, since: int) -> str:
        """Of a value that is set in the phase ``since``, or at -1 from the start."""
        if pair is None:
            return self._why_idle_in_neuron(name, since)
        if missing := set(pair) - self._kinds:
            return f"there are no {KINDS[min(missing)].letter} neurons"
        rule = self._equations.rules[pair]
        if name in (*BOUNDS, "plastic"):
            return ""
        if name in rule.definition.unread_parameters:
            return f"nothing in {rule.definition.label} reads it"
        # Another rule may shape what it delivers, even while its weights are held.
        if rule.is_default and self._last_learning.get(pair, -1) <= since:
            return "those synapses never learn"
        return ""

    def _why_idle_in_neuron(self, name: str, since: int) -> str:
        neuron = self._equations.neuron.definition
        if name == "eta" and since < 0 and self._has_source:
            return _SUPPLIED
        if name in neuron.unread_parameters and name not in NEEDED_BY_EXPERIMENTS:
            return f"nothing that an experiment runs of {neuron.label} reads it"
        for number, kind in enumerate(KINDS):
            if name in (f"g_{kind.stem}", f"tau_{kind.stem}", kind.input_count):
                return "" if number in self._kinds else f"there are no {kind.letter} neurons"
        return "noise_std is 0" if name == "noise_limit" and not self._has_noise else ""
