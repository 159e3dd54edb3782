"""What spikes and time do to a rule's state, as formulas for the C++ and for Brian2."""

import functools

from pynn_net.codegen.storage import storage_of
from pynn_net.equations import expressions as ex
from pynn_net.equations.between_spikes import between_spikes
from pynn_net.equations.definition import POST_PORT, PRE_PORT, WEIGHT, Definition
from pynn_net.equations.expressions import Expression, apply, constant, substitute, variable
from pynn_net.equations.integers import FAULT, with_checks
from pynn_net.equations.statements import DELIVERED, Assign, outcome
from pynn_net.equations.ties import redoes_ties

Kernel = dict[str, Expression]  # new values, by name

TARGET_FIRES = variable("@target_fires")  # the number of its spikes in the step
MODULATOR = variable("@modulator")  # which of the modulatory ports has the spike, from 0


@functools.cache
def kernels_of(rule: Definition, is_plastic: bool) -> dict[str, Kernel]:
    """A rule's formulas for new values, by event and by the side that the state belongs to."""
    storage, between = storage_of(rule), between_spikes(rule)
    pre, post = (_at_spike(rule, port, is_plastic) for port in (PRE_PORT, POST_PORT))
    modulated = _at_modulator(rule, is_plastic)
    if is_plastic and looks_for_ties(rule):
        pre[DELIVERED] = _sent_in_any_tie(rule)
    if not between.terms:  # which would see the spike in the step in which it arrives
        post = {name: substitute(value, between.shared) for name, value in post.items()}
    flows = {name: x for name, x in between.flows.items() if is_plastic or name != WEIGHT}

    def only(names: tuple[str, ...], values: Kernel) -> Kernel:
        return {name: in_parameters(values[name], rule) for name in names if name in values}

    return {
        "evolve_own": only(storage.own, flows),
        "evolve_source": only(storage.source, flows),
        "evolve_target": only(storage.target, flows),
        "step_shared": only(storage.shared, between.shared),
        "on_pre": only((*storage.own, DELIVERED, FAULT), pre),
        "on_post": only((*storage.own, FAULT), post),
        "on_modulator": only((*storage.own, FAULT), modulated),
        "source_on_pre": only(storage.source, pre),
        "target_on_post": only(storage.target, post),
        "shared_on_modulator": only(storage.shared, modulated),
    }


def in_parameters(value: Expression, rule: Definition) -> Expression:
    """A formula without internals, and with any stretch of time in steps."""
    known = rule.internals_by_parameters | {ex.ELAPSED.value: ex.in_ms(ex.STEPS_ELAPSED)}
    return substitute(value, known)


def looks_for_ties(rule: Definition) -> bool:
    """Whether a presynaptic spike must know if its target fires too; see ``equations/ties.py``."""
    return redoes_ties(rule) and not storage_of(rule).takes_post_first


def _at_spike(rule: Definition, port: str, is_plastic: bool) -> Kernel:
    after = rule.after_spike(port, is_plastic)
    if is_plastic and after[WEIGHT] is not rule.state[WEIGHT].symbol:
        after[WEIGHT] = between_spikes(rule).bounded(after[WEIGHT])
    block, nothing = with_checks(rule.on_receive.get(port, ()), rule), constant(0.0)
    line = outcome(block, {FAULT: nothing}, held=None if is_plastic else WEIGHT)[FAULT]
    return after | ({} if line is nothing else {FAULT: line})


def _at_modulator(rule: Definition, is_plastic: bool) -> Kernel:
    """All that a spike changes at the port with the number ``MODULATOR``."""
    before = {name: each.symbol for name, each in rule.state.items()} | {FAULT: constant(0.0)}
    after = dict(before)
    for number, port in enumerate(rule.modulatory_ports):
        is_there = apply("==", MODULATOR, constant(number))
        for name, value in _at_spike(rule, port, is_plastic).items():
            after[name] = apply("select", is_there, value, after[name])
    return {name: value for name, value in after.items() if value is not before[name]}


def _sent_in_any_tie(rule: Definition) -> Expression:
    """What a spike delivers, with the weight that a postsynaptic spike of its step will leave."""
    block, pre = rule.on_receive[PRE_PORT], rule.after_spike(PRE_PORT)
    emits = [isinstance(x, Assign) and x.target.value == DELIVERED for x in block]
    weight = rule.after(block[: emits.index(True)])[WEIGHT]
    if weight is rule.state[WEIGHT].symbol:  # the rule sends its weight from before the update
        return pre[DELIVERED]
    post = _at_spike(rule, POST_PORT, is_plastic=True)[WEIGHT]
    finished = substitute(substitute(post, between_spikes(rule).a_step_later), pre)
    either = apply("select", apply(">", TARGET_FIRES, constant(0)), finished, weight)
    return ex.rewrite(pre[DELIVERED], lambda part: either if part is weight else part)
