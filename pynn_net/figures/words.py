"""Words and units for the keys and the measures of a sweep, to stand on an axis."""

import contextlib
import re
from typing import Any

from pynn_net.equations.definition import Variable
from pynn_net.experiment.experiment import Experiment
from pynn_net.schema.overrides import key_parts

_KEYS = {
    "title": "condition",
    "model.dt": "time step",
    "model.eta_mean": "mean excitability",
    "model.eta_std": "spread of excitability",
    "memories.count": "number of memories",
    "memories.hubs": "number of hubs",
    "memories.untrained": "number of untrained neurons",
    "network.excitatory": "number of E neurons",
    "network.hebbian": "number of H neurons",
    "network.anti_hebbian": "number of A neurons",
    "network.probability": "probability of a connection",
}
_OF_A_PHASE = {"fraction": "share of the neurons", "keep": "share kept", "flip": "share added"}
_SCOPES = {"within": "within memories", "between": "between memories", "apart": "sharing no memory"}
_DETAILS = {
    "memory": "memory {}",
    "phase": "phase {}",
    "since": "from {}",
    "at": "at {}",
    "of": "{}",
}


def key_in_words(key: str, experiment: Experiment | None, unit: str = "") -> str:
    """A varied key, such as ``model.g_exc``, as "gain of excitatory input".

    ``unit`` is that of its values, if they have been written with one.
    """
    table, *rest = key_parts(key)
    name = _spaced(rest[-1] if rest else table)
    if parameter := _parameter(key, experiment):
        unit, meaning = unit or parameter.unit, parameter.comment.split(";")[0]
        is_whole = " " in meaning and not re.match(
            r"(of|in|if|for|and|by|at|so)\b|[^a-z]|\w,", meaning
        )
        name = meaning if is_whole and len(meaning) <= 45 else name
    if key in _KEYS:
        name = _KEYS[key]
    elif table == "phases" and len(rest) > 1:
        is_a_setting = rest[-2] in ("settings", "with")
        name = key_in_words(rest[-1], experiment) if is_a_setting else _OF_A_PHASE.get(name, name)
        name = f"{_phase_in_words(rest, experiment)}: {name}"
    elif table in ("rules", "projections", "populations", "inputs", "stimuli") and len(rest) > 1:
        name = f"{_spaced(rest[0]).replace('->', ' to ')}: {name}"
    return f"{name} ({unit})" if unit and not name.endswith(")") else name


def measure_in_words(column: str) -> str:
    """A column's heading, such as "E within (memory=0)", with its block and its keys in words."""
    match = re.fullmatch(r"(.*?)(?: \((\w+=.*)\))?", column, re.S)
    assert match
    heading = match[1]
    if block := re.fullmatch(r"(\w+)(?:->(\w+))?(?: (within|between|apart))?", heading):
        pre, post, scope = block.groups()
        if post or scope:
            heading = f"mean weight from {pre}" + f" to {post}" * (post not in (None, "all"))
            heading += f",\n{_SCOPES[scope]}" if scope else ""
    given = (each.partition("=") for each in (match[2] or "").split(", ") if each)
    details = [_DETAILS.get(key, f"{key} {{}}").format(value) for key, _, value in given]
    return ",\n".join([heading, *filter(None, [", ".join(details).replace("->", " to ")])])


def _spaced(name: str) -> str:
    return name.rpartition(".")[2].replace("_", " ")


def _parameter(key: str, experiment: Experiment | None) -> Variable | None:
    with contextlib.suppress(ValueError):
        for target, definition in experiment.translation.targets(key) if experiment else ():
            return definition.parameters.get(target.name) if definition else None
    return None


def _phase_in_words(path: list[str], experiment: Experiment | None) -> str:
    """The name or the kind of the phase that a key leads to."""
    if not path[0].lstrip("-").isdecimal():
        return path[0]
    with contextlib.suppress(AttributeError, IndexError, ValueError):
        phase: Any = experiment.protocol[int(path[0])]  # type: ignore[union-attr]
        for number in path[2:-1:2]:
            phase = phase.phases[int(number)] if number.lstrip("-").isdecimal() else phase
        return getattr(phase, "name", None) or {"set": "later"}.get(phase.kind, phase.kind)
    return f"phase {path[0]}"
