"""What a spike, or the time between two, does to a rule's state: one formula for each variable."""

from pynn_net.codegen.storage import handled, storage_of
from pynn_net.equations import expressions as ex
from pynn_net.equations.definition import POST_PORT, PRE_PORT, WEIGHT, Definition
from pynn_net.equations.expressions import Expression, substitute, variable
from pynn_net.equations.integers import FAULT, with_checks
from pynn_net.equations.statements import DELIVERED, outcome

Kernel = dict[str, Expression]  # new values, by name

STEPS_ELAPSED = variable("@steps_elapsed", "integer")


def kernels_of(rule: Definition, is_plastic: bool) -> dict[str, Kernel]:
    """By event, and by the side to which the state belongs; see ``storage.py``."""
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
