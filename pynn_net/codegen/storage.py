"""Which of a rule's state each synapse needs, and which a neuron or the projection can keep."""

import functools
from dataclasses import dataclass

from pynn_net.equations import expressions as ex
from pynn_net.equations.between_spikes import Values, between_spikes
from pynn_net.equations.definition import POST_PORT, PRE_PORT, WEIGHT, Definition
from pynn_net.equations.expressions import names_in, substitute
from pynn_net.equations.statements import DELIVERED
from pynn_net.equations.ties import at_first_spike, stamps_of


@dataclass(frozen=True)
class Storage:
    """Where each of a rule's state variables is kept."""

    kept: tuple[str, ...]  # for each synapse; the weight comes first
    within_step: tuple[str, ...]  # only carried from one spike to another of the same step
    source: tuple[str, ...]
    target: tuple[str, ...]
    shared: tuple[str, ...]  # once for the projection
    # What a checkpoint needs of ``kept``. A weight that moves between spikes is not kept as it is
    # reported.
    beyond_the_weight: tuple[str, ...]

    @property
    def own(self) -> tuple[str, ...]:
        return self.kept + self.within_step

    @property
    def takes_post_first(self) -> bool:
        """Whether a tie's postsynaptic spike goes first, which is faster where nothing can tell."""
        return bool(self.within_step)


@functools.cache
def storage_of(rule: Definition) -> Storage:
    between = between_spikes(rule)
    pre, post, *others = (
        [rule.after_spike(port, is_plastic) for is_plastic in (True, False)]
        for port in (PRE_PORT, POST_PORT, *rule.modulatory_ports)
    )
    modulated = [after for each in others for after in each]
    reading = {x for after in pre for x in after if names_in(after[x]) & rule.readings.keys()}
    source = _one_sided(rule, pre, post + modulated, taken={WEIGHT, *between.shared, *reading})
    target = _one_sided(rule, post, pre + modulated, taken={WEIGHT, *between.shared, *source})
    own = [WEIGHT, *(x for x in rule.state if x not in (WEIGHT, *source, *target, *between.shared))]
    within_step = _within_step(rule, own, pre + post) if _has_no_order(rule, source, target) else ()
    kept = tuple(name for name in own if name not in within_step)
    moves = WEIGHT in between.flows or bool(between.terms)
    return Storage(kept, within_step, source, target, tuple(between.shared), kept[not moves :])


def _one_sided(
    rule: Definition, ours: list[Values], theirs: list[Values], taken: set[str]
) -> tuple[str, ...]:
    """The state that all other spikes leave alone, and that depends on nothing else."""
    state, solved = rule.state, between_spikes(rule).flows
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


def _has_no_order(rule: Definition, source: tuple[str, ...], target: tuple[str, ...]) -> bool:
    """Whether a tie ends in the same state in either order, and its spike depends on no order."""
    between, pre, post = between_spikes(rule), *map(rule.after_spike, (PRE_PORT, POST_PORT))
    used_by_pre, used_by_post = (
        names_in(*(x for name, x in after.items() if name not in other_side))
        for after, other_side in ((pre, target), (post, source))
    )
    unseen = ({*source} - used_by_post) | ({*target} - used_by_pre)
    if between.terms or rule.modulatory_ports or not between.flows.keys() <= unseen:
        return False
    sent = ex.rewrite(pre[DELIVERED], lambda x: ex.TRUE if x is pre[WEIGHT] else x)
    is_sent_alike = all(post[x] is rule.state[x].symbol for x in names_in(sent) & {*rule.state})
    return is_sent_alike and all(
        at_first_spike(substitute(post[name], pre), rule)
        is at_first_spike(substitute(pre[name], post), rule)
        for name in rule.state
    )


def _within_step(rule: Definition, own: list[str], handlers: list[Values]) -> tuple[str, ...]:
    """A synapse's state that the first spike of a step sets anew."""
    firsts = [at_first_spike(value, rule) for after in handlers for value in after.values()]
    return tuple(name for name in own[1:] if stamps_of(rule) and name not in names_in(*firsts))


def why_not_readable(rule: Definition, name: str) -> str | None:
    """Why the present value of one of a rule's state variables cannot be had, if it cannot."""
    if name != WEIGHT and (objection := rule.tuned_objection):
        has = f"{rule.at(objection.line)} has {objection.text}"
        return f"{has}, and of a rule from the stock generator only the weight can be read."
    if name != WEIGHT and name in storage_of(rule).within_step:
        return f"{name} means something only within a step, and is not kept. Read {WEIGHT}."
    return None
