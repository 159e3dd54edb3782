"""What a neuron and a rule must offer. ``docs/own-models.md`` says it in words."""

from collections.abc import Iterable
from typing import NoReturn

from pynn_net.equations.definition import POST_PORT, PRE_PORT, WEIGHT, Definition
from pynn_net.errors import PynnNetError

# Keys of experiment files, and names in PyNN, that stand beside a model's own.
_TAKEN_BY_RULES = ("nestml", "plastic", "weight", "delay", "self")
_TAKEN_BY_NEURONS = ("nestml", "spikes", "self")


def check_neuron(neuron: Definition) -> None:
    if neuron.is_rule:
        _refuse(neuron, f"it is a rule, since it has the port {PRE_PORT}. Name a neuron.")
    if not neuron.emits_spikes:
        _refuse(neuron, "a neuron needs `output: spike`, and a call of emit_spike().")
    qualifiers = sorted(port.qualifier for port in neuron.spike_ports)
    if any(qualifiers) and qualifiers != ["excitatory", "inhibitory"]:
        _refuse(neuron, "ports are either all plain `spike`, or one excitatory and one inhibitory.")
    _refuse_names(neuron, _TAKEN_BY_NEURONS)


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


def _refuse_names(definition: Definition, taken: Iterable[str]) -> None:
    for name in taken:
        if each := (definition.parameters | definition.state).get(name):
            raise PynnNetError(f"{definition.at(each.line)}: `{name}` is taken. Use another name.")


def _refuse(definition: Definition, problem: str) -> NoReturn:
    raise PynnNetError(f"{definition.label}: {problem}")
