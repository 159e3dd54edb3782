"""One time step of a neuron as plain statements, which the C++ and Brian2's code are made from."""

from typing import NamedTuple

from pynn_net.equations import expressions as ex
from pynn_net.equations import qif
from pynn_net.equations.definition import LAST_STEP, Definition
from pynn_net.equations.expressions import Expression, substitute, variable
from pynn_net.equations.integers import with_checks
from pynn_net.equations.solvers import BLOWN_UP, solved
from pynn_net.equations.statements import AssignAll, Block

LOWEST_V = "@lowest_v"  # kept for a QIF neuron, whose step goes wrong if v is very low


class Step(NamedTuple):
    """The blocks in the order in which they run, with the equations solved and integers checked."""

    keep_current: Block  # for a neuron that would else use the current of the step before
    update: Block
    on_receive: dict[str, Block]
    on_condition: Block


def step_of(neuron: Definition) -> Step:
    return Step(
        keep_current=(AssignAll(neuron.kept_currents),) if neuron.kept_currents else (),
        update=_watches(neuron) + solved(with_checks(neuron.update, neuron), neuron),
        on_receive={port: with_checks(x, neuron) for port, x in neuron.on_receive.items()},
        on_condition=with_checks(neuron.on_condition, neuron),
    )


def all_state(neuron: Definition) -> list[str]:
    """Every variable that lasts from one step to the next."""
    watched = [LOWEST_V] if qif.steps_v(neuron) else []
    watched += [BLOWN_UP] if neuron.derivatives else []
    return [*neuron.state, *neuron.hidden_state, *watched]


def inline_formulas(neuron: Definition) -> dict[str, Expression]:
    """The formula of each recordable inline, in terms of the state and the parameters."""
    known = neuron.internals_by_parameters
    return {
        name: substitute(substitute(each.start, known), {ex.STEP.value: variable(LAST_STEP)})
        for name, each in neuron.recordable_inlines.items()
    }


def _watches(neuron: Definition) -> Block:
    """The statement with which each step first notes the time and the lowest v."""
    noted = {LAST_STEP: ex.STEP} if LAST_STEP in neuron.hidden_state else {}
    if qif.steps_v(neuron):
        noted[LOWEST_V] = ex.apply("min", variable(LOWEST_V), neuron.state["v"].symbol)
    return (AssignAll(noted),)
