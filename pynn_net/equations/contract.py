"""What a neuron and a rule must offer. ``docs/own-models.md`` says it in words."""

from collections.abc import Iterable
from typing import NamedTuple, NoReturn

import numpy as np

from pynn_net.equations.definition import POST_PORT, PRE_PORT, WEIGHT, Definition
from pynn_net.equations.model import RuleBlock
from pynn_net.equations.pairing import weight_after_pair
from pynn_net.errors import PynnNetError
from pynn_net.kinds import KIND_LETTERS, KINDS

NEEDED_BY_EXPERIMENTS = {
    "eta": "each neuron's excitability",
    "i_offset": "the drive of a stimulus",
    "tau_m": "the time constant that turns a rate into a drive",
    "v_reset": "the lowest first potential",
    "v_peak": "the highest first potential",
}
# Keys of experiment files, and names in PyNN, that stand beside a model's own.
_TAKEN_BY_RULES = ("nestml", "plastic", "weight", "delay", "self")
_TAKEN_BY_NEURONS = ("nestml", "spikes", "self")


class Receptor(NamedTuple):
    port: int  # its place among the spike ports
    sign: int  # that its weights must have; 0 for either
    input_count: str | None  # the parameter that counts its synapses


def receptors(neuron: Definition) -> dict[str, Receptor]:
    """By PyNN's name for them: a kind's, a port's qualifier, or else the port's own."""
    found = {}
    for place, port in enumerate(neuron.spike_ports):
        kind = next((kind for kind in KINDS if kind.port == port.name), None)
        count = kind.input_count if kind and kind.input_count in neuron.parameters else None
        if port.qualifier:
            sign = 1 if port.qualifier == "excitatory" else -1
            found[port.qualifier] = Receptor(place, sign, count)
        else:
            found[kind.name if kind else port.name] = Receptor(
                place, kind.sign if kind else 0, count
            )
    return found


def check_neuron(neuron: Definition) -> None:
    if neuron.is_rule:
        _refuse(neuron, f"it is a rule, since it has the port {PRE_PORT}. Name a neuron.")
    if not neuron.emits_spikes:
        _refuse(neuron, "a neuron needs `output: spike`, and a call of emit_spike().")
    qualifiers = sorted(port.qualifier for port in neuron.spike_ports)
    if any(qualifiers) and qualifiers != ["excitatory", "inhibitory"]:
        _refuse(neuron, "ports are either all plain `spike`, or one excitatory and one inhibitory.")
    _refuse_names(neuron, _TAKEN_BY_NEURONS)


def check_neuron_of_experiment(neuron: Definition) -> None:
    check_neuron(neuron)
    for kind in KINDS:
        if (kind.port, "") not in neuron.spike_ports:
            _refuse(neuron, f"input from {kind.letter} neurons needs `{kind.port} <- spike`.")
    if "v" not in neuron.state:
        _refuse(neuron, "it needs the state variable `v`, the membrane potential.")
    for name, meaning in NEEDED_BY_EXPERIMENTS.items():
        if name not in neuron.parameters or neuron.parameters[name].type != "real":
            _refuse(neuron, f"it needs the real parameter `{name}`, {meaning}.")


def check_rule(rule: Definition) -> None:
    if not rule.is_rule:
        _refuse(rule, f"a rule needs the port `{PRE_PORT} <- spike`.")
    for port in (*(port.name for port in rule.spike_ports), *rule.current_ports):
        if port not in (PRE_PORT, POST_PORT) or port in rule.current_ports:
            _refuse(
                rule, f"nothing feeds `{port}`. A rule has {PRE_PORT} and {POST_PORT} <- spike."
            )
    if WEIGHT not in rule.state or rule.state[WEIGHT].type != "real":
        _refuse(rule, f"a rule keeps its weight in the state variable `{WEIGHT} real`.")
    if not rule.emits_spikes or PRE_PORT not in rule.on_receive:
        _refuse(rule, f"a rule needs `output: spike`, and emit_spike(w) in onReceive({PRE_PORT}).")
    _refuse_names(rule, _TAKEN_BY_RULES)


def check_sign(block: RuleBlock, dt: float) -> None:
    """Refuse a rule that was written for weights of the other sign."""
    rule, definition = block.rule, block.rule.definition
    half = block.sign * rule.largest_weight / 2

    def suits(weight: float) -> bool:
        values = rule.values | {WEIGHT: weight}
        known = definition.constants(values, dt) | definition.first_state(values, dt)
        if not definition.state[WEIGHT].allows(known):
            return False
        if definition.tuned_objection or rule.is_default:
            return True
        return bool(np.all(weight_after_pair(rule, weight, np.array([-10, 10]), dt) * weight > 0))

    if not suits(half) and suits(-half):
        wanted, has = ("positive", "negative")[:: block.sign]
        raise PynnNetError(
            f"{definition.at(definition.state[WEIGHT].line)}: it keeps {WEIGHT} {has}, but weights "
            f"from {KIND_LETTERS[block.pre]} neurons are {wanted}. Mirror its bounds and updates."
        )


def _refuse_names(definition: Definition, taken: Iterable[str]) -> None:
    for name in taken:
        if each := (definition.parameters | definition.state).get(name):
            raise PynnNetError(f"{definition.at(each.line)}: `{name}` is taken. Use another name.")


def _refuse(definition: Definition, problem: str) -> NoReturn:
    raise PynnNetError(f"{definition.label}: {problem}")
