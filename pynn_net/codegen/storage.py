"""What spikes and time do to a rule's state, and whether a synapse or a neuron can keep it."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

from pynn_net.equations import expressions as ex
from pynn_net.equations.definition import POST_PORT, PRE_PORT, WEIGHT, Definition
from pynn_net.equations.expressions import (
    Expression,
    constant,
    names_in,
    rewrite,
    substitute,
    variable,
)
from pynn_net.equations.integers import FAULT, with_checks
from pynn_net.equations.statements import DELIVERED, outcome

StateValues = Mapping[str, Expression]

_PAST, _NOW = 0, 1
Kernel = dict[str, Expression]  # new values, by name

STEPS_ELAPSED = variable("@steps_elapsed", "integer")


@dataclass(frozen=True)
class Storage:
    """Where each of a rule's state variables is kept."""

    kept: tuple[str, ...]  # for each synapse; the weight comes first
    within_step: tuple[str, ...]  # only carried from one spike to another of the same step
    source: tuple[str, ...]
    target: tuple[str, ...]
    stamps: dict[str, Expression]  # each side's last spike: ``STEP`` or ``TIME``, as it was then
    # What a checkpoint needs of ``kept``. A weight with an equation is not kept as it is reported.
    beyond_the_weight: tuple[str, ...]

    @property
    def own(self) -> tuple[str, ...]:
        return self.kept + self.within_step

    @property
    def takes_post_first(self) -> bool:
        """Whether, in a tie, the postsynaptic spike goes first, so that the other carries both."""
        return bool(self.within_step)


def handled(rule: Definition, port: str, is_plastic: bool = True) -> dict[str, Expression]:
    """The state after a spike, and what it delivers, in terms of the state before."""
    before = {name: each.symbol for name, each in rule.state.items()}
    after = outcome(rule.on_receive.get(port, ()), before, held=None if is_plastic else WEIGHT)
    return {name: value for name, value in after.items() if name in before or name == DELIVERED}


@functools.cache
def storage_of(rule: Definition) -> Storage:
    pre, post = ([handled(rule, port, x) for x in (True, False)] for port in (PRE_PORT, POST_PORT))
    reading = {x for after in pre for x in after if names_in(after[x]) & rule.readings.keys()}
    source = _one_sided(rule, pre, post, taken={WEIGHT, *reading})
    target = _one_sided(rule, post, pre, taken={WEIGHT, *source})
    stamps = {
        name: after[0][name]
        for side, after in ((source, pre), (target, post))
        for name in side
        if after[0][name] in (ex.STEP, ex.TIME) and name not in rule.evolving
        if _is_at_most_zero(rule.state[name].start)
    }
    own = [WEIGHT, *(name for name in rule.state if name not in (WEIGHT, *source, *target))]
    within_step = _within_step(rule, own, pre + post, stamps)
    kept = tuple(name for name in own if name not in within_step)
    return Storage(kept, within_step, source, target, stamps, kept[WEIGHT not in rule.evolving :])


def _one_sided(
    rule: Definition,
    ours: list[dict[str, Expression]],
    theirs: list[dict[str, Expression]],
    taken: set[str],
) -> tuple[str, ...]:
    """The state that the other side's spikes leave alone, and that depends on nothing else."""
    state, solved = rule.state, {name: rule.solution[name] for name in rule.evolving}
    side = {x for x in state.keys() - taken if all(after[x] is state[x].symbol for after in theirs)}
    while True:
        # The equations of the rest run from each synapse's last spike, and need values from then.
        needed_by_rest = names_in(*(value for name, value in solved.items() if name not in side))
        smaller = {
            name
            for name in side - needed_by_rest
            for uses in [names_in(*(after[name] for after in ours), solved.get(name, ex.TRUE))]
            if uses & state.keys() <= side
        }
        if smaller == side:
            return tuple(name for name in state if name in side)
        side = smaller


def _is_at_most_zero(start: Expression) -> bool:
    return not names_in(start) and bool(ex.evaluate(start, {}) <= 0)


def _within_step(
    rule: Definition, own: list[str], handlers: list[dict[str, Expression]], stamps: StateValues
) -> tuple[str, ...]:
    """State that a step's first spike sets anew, in a rule to which the order of a tie is one."""
    firsts = [_at_first_spike(value, stamps) for after in handlers for value in after.values()]
    unread = tuple(name for name in own[1:] if name not in names_in(*firsts))
    pre, post = handlers[0], handlers[-2]
    is_symmetric = all(
        _at_first_spike(substitute(post[name], pre), stamps)
        is _at_first_spike(substitute(pre[name], post), stamps)
        for name in rule.state
    )
    return unread if stamps and is_symmetric and not rule.evolving else ()


def _at_first_spike(value: Expression, stamps: StateValues) -> Expression:
    """An expression with the comparisons settled that follow from all stamps being past."""

    def age(part: Expression, now: Expression) -> int | None:
        if part is now or (part.operation == "variable" and stamps.get(part.value) is now):
            return _NOW if part is now else _PAST
        ages = [age(x, now) for x in part.operands] if part.operation in ("max", "min") else [None]
        known = [each for each in ages if each is not None]
        return (max if part.operation == "max" else min)(known) if known == ages else None

    def settle(part: Expression) -> Expression:
        for now in (ex.STEP, ex.TIME) if part.operation in ex.COMPARISONS else ():
            ages = [age(operand, now) for operand in part.operands]
            if None not in ages and _NOW in ages:
                compared = ex.apply(part.operation, *(constant(each or 0) for each in ages))
                return constant(bool(ex.evaluate(compared, {})))
        return part

    return rewrite(value, settle)


@functools.cache
def kernels_of(rule: Definition, is_plastic: bool) -> dict[str, Kernel]:
    """A rule's formulas for new values, by event and by the side that the state belongs to."""
    storage = storage_of(rule)
    pre, post = (handled(rule, port, is_plastic) for port in (PRE_PORT, POST_PORT))
    for port, kernel in ((PRE_PORT, pre), (POST_PORT, post)):
        kernel |= _fault(rule, port, is_plastic)
    solved = {
        x: rule.solution[x]
        for x in rule.state
        if x in rule.evolving and (is_plastic or x != WEIGHT)
    }
    known = rule.internals_by_parameters | {ex.ELAPSED.value: ex.in_ms(STEPS_ELAPSED)}

    def only(names: tuple[str, ...], values: Kernel) -> Kernel:
        return {name: substitute(values[name], known) for name in names if name in values}

    return {
        "evolve_own": only(storage.own, solved),
        "evolve_source": only(storage.source, solved),
        "evolve_target": only(storage.target, solved),
        "on_pre": only((*storage.own, DELIVERED, FAULT), pre),
        "on_post": only((*storage.own, FAULT), post),
        "source_on_pre": only(storage.source, pre),
        "target_on_post": only(storage.target, post),
    }


def _fault(rule: Definition, port: str, is_plastic: bool) -> Kernel:
    """The line on which an integer goes wrong at a spike, or 0; nothing if none ever can."""
    block, nothing = with_checks(rule.on_receive.get(port, ()), rule), ex.constant(0.0)
    line = outcome(block, {FAULT: nothing}, held=None if is_plastic else WEIGHT)[FAULT]
    return {} if line is nothing else {FAULT: line}
