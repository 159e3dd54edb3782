"""Ties: a presynaptic and a postsynaptic spike that reach a synapse for the same step.

NESTML handles the presynaptic one first. The paper's rules then redo their update for the other,
and the model demands that the spike carries that finished weight. A rule is taken for such a one
by what its handlers do, however they are spelt.
"""

import functools

from pynn_net.equations import expressions as ex
from pynn_net.equations.definition import POST_PORT, PRE_PORT, WEIGHT, Definition
from pynn_net.equations.expressions import Expression, constant, names_in, substitute, variable
from pynn_net.equations.statements import Integrate, walk

_PAST, _NOW = 0, 1
_UNFINISHED = variable("@unfinished")


@functools.cache
def redoes_ties(rule: Definition) -> bool:
    """Whether a postsynaptic spike builds on the weight, but in a tie starts again without it."""
    is_plain = not any(isinstance(x, Integrate) for x in walk(sum(rule.on_receive.values(), ())))
    if not (rule.is_rule and is_plain):
        return False
    pre, alone = rule.after_spike(PRE_PORT), rule.after_spike(POST_PORT)[WEIGHT]
    in_a_tie = substitute(alone, pre | {WEIGHT: _UNFINISHED})
    used_alone, used_in_a_tie = (names_in(at_first_spike(x, rule)) for x in (alone, in_a_tie))
    return WEIGHT in used_alone & used_in_a_tie and _UNFINISHED.value not in used_in_a_tie


@functools.cache
def stamps_of(rule: Definition) -> dict[str, Expression]:
    """The state that only ever notes when a spike came, each as ``STEP`` or as ``TIME``."""
    handlers = [rule.after_spike(port) for port in rule.on_receive]
    stamps = {}
    for name, each in rule.state.items():
        noted = {after[name] for after in handlers} - {each.symbol}
        starts_in_the_past = not names_in(each.start) and ex.evaluate(each.start, {}) <= 0
        if noted in ({ex.STEP}, {ex.TIME}) and starts_in_the_past and name not in rule.integrated:
            stamps[name] = noted.pop()
    return stamps


def at_first_spike(value: Expression, rule: Definition) -> Expression:
    """An expression with the comparisons settled that follow from all stamps being past."""
    stamps = stamps_of(rule)

    def age(part: Expression, now: Expression) -> int | None:
        if part is now or (part.operation == "variable" and stamps.get(part.value) is now):
            return _NOW if part is now else _PAST
        ages = [age(x, now) for x in part.operands] if part.operation in ("max", "min") else [None]
        known = [each for each in ages if each is not None]
        return (max if part.operation == "max" else min)(known) if known == ages else None

    def settle(part: Expression) -> Expression:
        if part.operation not in ex.COMPARISONS:
            return part
        left, right = part.operands
        is_of_a_lag = left.operation == "-" and right.operation == "constant" and not right.value
        for now in (ex.STEP, ex.TIME):
            ages = [age(each, now) for each in (left.operands if is_of_a_lag else part.operands)]
            if None not in ages and _NOW in ages:
                compared = ex.apply(part.operation, *(constant(each or 0) for each in ages))
                return constant(bool(ex.evaluate(compared, {})))
        return part

    return ex.rewrite(value, settle)
