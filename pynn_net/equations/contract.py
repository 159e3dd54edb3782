"""What a neuron and a rule must offer. ``docs/own-models.md`` says it in words."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NoReturn

from pynn_net.equations.between_spikes import between_spikes
from pynn_net.equations.definition import POST_PORT, PRE_PORT, WEIGHT, Definition, Variable
from pynn_net.errors import PynnNetError, shown, suggest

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
    if WEIGHT not in rule.state or rule.state[WEIGHT].type != "real":
        _refuse(rule, f"a rule keeps its weight in the state variable `{WEIGHT} real`.")
    if not rule.emits_spikes or PRE_PORT not in rule.on_receive:
        _refuse(rule, f"a rule needs `output: spike`, and emit_spike(w) in onReceive({PRE_PORT}).")
    _refuse_names(rule, _TAKEN_BY_RULES)
    if not rule.tuned_objection:
        between_spikes(rule)


def checked_reads(rule: Definition, reads: object) -> dict[str, str]:
    """The name of the target's variable that each continuous port of a rule reads."""
    if not isinstance(reads, Mapping) or not all(isinstance(x, str) for x in reads.values()):
        raise ValueError(
            f'it should name a variable for each port, as {{ level = "v" }}, not {shown(reads)}.'
        )
    for port in reads.keys() - rule.readings.keys():
        advice = suggest(str(port), rule.readings) if rule.readings else "Remove it."
        raise ValueError(f"{rule.label} has no continuous port {shown(port)}. {advice}")
    for port in (each for each in rule.readings if each not in reads):
        _refuse(
            rule,
            f"nothing feeds `{port}`. A continuous port can only read a variable of the target: "
            f'add reads = {{ {port} = "v" }}.',
        )
    return {port: reads[port] for port in rule.readings}


def checked_modulators(rule: Definition, modulated_by: object, example: str) -> dict[str, Any]:
    """The neurons that feed each modulatory port. ``example`` shows how to name some for PORT."""
    ports = rule.modulatory_ports
    if not isinstance(modulated_by, Mapping):
        advice = example.replace("PORT", next(iter(ports), "mod_spikes"))
        raise ValueError(f"it should name the neurons for each port, as {advice}.")
    for port in modulated_by.keys() - ports:
        advice = suggest(str(port), ports) if ports else "Remove it."
        raise ValueError(f"{rule.label} has no modulatory port {shown(port)}. {advice}")
    for port in (each for each in ports if each not in modulated_by):
        _refuse(
            rule,
            f"nothing feeds `{port}`. A rule's own neurons feed {PRE_PORT} and {POST_PORT}. For "
            f"the spikes of others, add {example.replace('PORT', port)}.",
        )
    return {port: modulated_by[port] for port in ports}


def check_target(rule: Definition, reads: Mapping[str, str], neuron: Definition) -> None:
    """Refuse a neuron that lacks what a rule reads, or has it in another unit than the port."""
    for port, name in reads.items():
        if name not in neuron.recordable:
            advice = suggest(name, neuron.recordable)
            raise ValueError(
                f"{neuron.label} has no state variable or recordable inline {shown(name)}. {advice}"
            )
        given, wanted = neuron.recordable[name], rule.readings[port]
        if wanted.unit and not _are_held_alike(given, wanted):
            other = f"in {given.unit}" if given.unit else "a plain number"
            raise ValueError(
                f"`{port}` is in {wanted.unit}, but {name} is {other}. "
                f"Declare the port as {given.unit or 'real'}."
            )


def _are_held_alike(a: Variable, b: Variable) -> bool:
    (a_size, _, a_powers), (b_size, _, b_powers) = (x.unit_in_si.partition("*") for x in (a, b))
    return a_powers == b_powers and math.isclose(float(a_size) / a.scale, float(b_size) / b.scale)


def _refuse_names(definition: Definition, taken: Iterable[str]) -> None:
    for name in taken:
        if each := (definition.parameters | definition.state).get(name):
            raise PynnNetError(f"{definition.at(each.line)}: `{name}` is taken. Use another name.")


def _refuse(definition: Definition, problem: str) -> NoReturn:
    raise PynnNetError(f"{definition.label}: {problem}")
