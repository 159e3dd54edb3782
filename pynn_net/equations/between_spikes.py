"""What a rule's ``update`` does from one spike to the next, in forms that need no work per synapse.

The state falls into three kinds. A *flow* has a formula for any stretch of time. *Shared* state
follows the modulatory ports alone, is the same in all synapses, and is taken step by step. The
weight may instead gain, in each step, some products of decaying traces and a *signal*, which is any
function of the continuous ports and the shared state.
"""

import functools
import itertools
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

import numpy as np

from pynn_net.equations import expressions as ex
from pynn_net.equations.definition import POST_PORT, PRE_PORT, WEIGHT, Definition
from pynn_net.equations.expressions import (
    Expression,
    apply,
    constant,
    names_in,
    substitute,
    variable,
)
from pynn_net.equations.statements import Assign, Block, Integrate, with_integration
from pynn_net.errors import PynnNetError

Values = dict[str, Expression]
Products = dict[tuple[Expression, ...], Expression]  # the factor of each product of state

_W, _ZERO, _ONE = variable(WEIGHT), constant(0.0), constant(1.0)
_GAUSS_POINTS = 5  # right to 1e-12 even for a time constant of one step

_FORM = "w' = (traces that only decay) * (any function of the ports, or of a modulator's state)"


class Term(NamedTuple):
    """One product that a weight gains between spikes."""

    traces: Expression
    decay: Expression  # the factor by which time multiplies ``traces``
    signal: Expression  # what one step adds to the weight, if ``traces`` is 1 at its start


@dataclass(frozen=True)
class BetweenSpikes:
    """A rule's ``update``. Stretches of time are ``ELAPSED`` ms, or ``STEPS_ELAPSED`` steps."""

    flows: Values
    shared: Values  # after one step
    terms: tuple[Term, ...] = ()
    bounds: Expression = _W  # the weight within the bounds that ``update`` sets

    @property
    def has_bounds(self) -> bool:
        return self.bounds is not _W

    def bounded(self, weight: Expression) -> Expression:
        return substitute(self.bounds, {WEIGHT: weight})

    @property
    def a_step_later(self) -> Values:
        """The flows and the shared state after one step."""
        step = {ex.ELAPSED.value: ex.RESOLUTION, ex.STEPS_ELAPSED.value: constant(1)}
        return {name: substitute(x, step) for name, x in self.flows.items()} | self.shared


@functools.cache
def between_spikes(rule: Definition) -> BetweenSpikes:
    """Sort out the ``update`` of a rule that the tuned generator takes, or refuse its form."""
    return _Analysis(rule).result()


class _Analysis:
    def __init__(self, rule: Definition) -> None:
        self._rule = rule
        self._constants = {*rule.parameters, *rule.internals, ex.TICS_PER_STEP.value}
        for name in sorted(rule.derivatives.keys() - {WEIGHT}):
            self._refuse_other_state(name)
        self._stepped = stepped = rule.after(with_integration(rule.update, self._integration))
        self._changing = [x for x, y in stepped.items() if y is not rule.state[x].symbol]
        self._shared = self._shared_state(stepped)
        self._of_synapses = rule.state.keys() - self._shared.keys()

    def result(self) -> BetweenSpikes:
        changing = [x for x in self._changing if x not in self._shared]
        flows = {x: flow for x in changing if (flow := self._flow(x))}
        for name in (x for x in changing if x not in (*flows, WEIGHT)):
            self._refuse_other_state(name)
        if WEIGHT in flows or WEIGHT not in changing:
            return BetweenSpikes(flows, self._shared)
        unbounded = self._without_bounds(self._stepped[WEIGHT])
        bounds = ex.rewrite(self._stepped[WEIGHT], lambda x: _W if x is unbounded else x)
        products = self._products_in(unbounded)
        if products is None or ex.STEP.value in names_in(unbounded):
            self._refuse(
                "its change of w is no product of traces and ports",
                f"Write it as {_FORM}, or as a sum of such. Bounds come last in update, as "
                "w = clip(w, w_min, w_max).",
            )
        if products.pop((_W,), None) is not _ONE or any(WEIGHT in names_in(*x) for x in products):
            self._refuse(
                "its change of w depends on w",
                "Let w decay or saturate in a handler, and end update with hard bounds, as "
                "w = clip(w, w_min, w_max).",
            )
        terms = [self._term(*each, flows) for each in (products or {(): _ZERO}).items()]
        return BetweenSpikes(flows, self._shared, tuple(terms), bounds)

    def _integration(self, call: Integrate) -> Block:
        """A call of ``integrate_odes`` as assignments, in which the ports stay as they are."""
        new = {variable(f"@next {x}"): self._after_a_step(x) for x in call.names}
        kept = (Assign(variable(x), y) for x, y in zip(call.names, new, strict=True))
        return *(Assign(*each) for each in new.items()), *kept

    def _after_a_step(self, name: str) -> Expression:
        if name in self._rule.solution:
            return self._solved(ex.RESOLUTION)[name]
        value, (points, shares) = variable(name), np.polynomial.legendre.leggauss(_GAUSS_POINTS)
        for point, share in zip(points.round(15).tolist(), shares.round(15).tolist(), strict=True):
            then = self._solved(apply("*", constant((point + 1) / 2), ex.RESOLUTION))
            length = apply("*", constant(share / 2), ex.RESOLUTION)
            slope = substitute(self._rule.derivatives[name], then)
            value = apply("+", value, apply("*", length, slope))
        return value

    def _solved(self, ms: Expression) -> Values:
        return {x: substitute(y, {ex.ELAPSED.value: ms}) for x, y in self._rule.solution.items()}

    def _shared_state(self, stepped: Values) -> Values:
        rule = self._rule
        handlers = [stepped, *map(rule.after_spike, rule.modulatory_ports)]
        shared = {
            name
            for name in (rule.state.keys() - {WEIGHT} if rule.modulatory_ports else ())
            if all(
                rule.after_spike(x)[name] is rule.state[name].symbol for x in (PRE_PORT, POST_PORT)
            )
            if ex.STEP.value not in names_in(stepped[name])
        }
        for _ in rule.state:
            known = shared | self._constants | {ex.STEP.value}
            shared = {x for x in shared if names_in(*(each[x] for each in handlers)) <= known}
        return {name: value for name, value in stepped.items() if name in shared}

    def _flow(self, name: str) -> Expression | None:
        """A variable after any time without spikes; None if we have no formula for that."""
        state, solved = self._rule.state, self._solved(ex.RESOLUTION)
        step, symbol = self._stepped[name], state[name].symbol
        used = names_in(step) - self._constants
        if not used <= self._of_synapses:
            return None
        if all(self._stepped[x] is solved.get(x, state[x].symbol) for x in used | {name}):
            return self._rule.solution[name]
        if name != WEIGHT and (factor := self._decay_in(step, symbol)):
            return apply("*", symbol, apply("pow", factor, ex.STEPS_ELAPSED))
        return None

    def _decay_in(self, value: Expression, trace: Expression) -> Expression | None:
        """The factor, if a value is a trace times something that is free of all state."""
        products = self._products_in(value)
        return products[trace,] if products and list(products) == [(trace,)] else None

    def _without_bounds(self, value: Expression) -> Expression:
        """A new weight without the ``min``, ``max`` and ``if`` that hold it within fixed limits."""
        choices = [ex.converted(each, "real") for each in value.operands[-2:]]
        limits = {each for each in choices if names_in(each) <= self._constants}
        is_a_bound = value.operation in ("min", "max") and bool(limits)
        if value.operation == "select":
            condition = value.operands[0]
            is_a_bound = not limits and names_in(condition) <= self._constants  # it is a switch
            if condition.operation in ("<", "<=", ">", ">=") and limits:
                compared = [ex.converted(each, "real") for each in condition.operands]
                is_a_bound, choices = limits < {*compared}, choices + compared
        inner = {self._without_bounds(x) for x in choices if is_a_bound and x not in limits}
        return inner.pop() if len(inner) == 1 else value

    def _products_in(self, value: Expression) -> Products | None:
        """A value as a sum of products of a synapse's state, each with a factor that is free of it.

        A function of state that only spikes change counts as one variable. None if there is no such
        sum.
        """
        steady = (self._of_synapses - {*self._changing}) | self._constants
        found: dict[Expression, Products | None] = {}
        for part in ex.parts([value]):
            inner = [x for each in part.operands if (x := found[each])]
            if not names_in(part) & self._of_synapses:
                found[part] = {(): part}
            elif part.operation == "variable" or names_in(part) <= steady:
                found[part] = {(part,): _ONE}
            else:
                is_whole = len(inner) == len(part.operands)
                found[part] = _combined(part.operation, inner) if is_whole else None
        return found[value]

    def _term(self, traces: tuple[Expression, ...], signal: Expression, flows: Values) -> Term:
        decays = []
        for trace in (each for each in traces if each.value in flows):
            if not (decay := self._decay_in(flows[trace.value], trace)):
                self._refuse(
                    f"w changes with `{trace.value}`, which does more than decay",
                    "Use traces with x' = -x / tau. The difference of two rises and falls.",
                )
            decays.append(decay)
        product, decay = (functools.reduce(_times, each, _ONE) for each in (traces, decays))
        return Term(product, decay, signal)

    def _refuse_other_state(self, name: str) -> NoReturn:
        self._refuse(
            f"`{name}` has no linear equation of its own",
            "Only w may follow a continuous port, or both a trace and a modulator. Filter a "
            "variable of the target in the neuron, and read the result.",
        )

    def _refuse(self, problem: str, advice: str) -> NoReturn:
        raise PynnNetError(f"{self._rule.label}: between spikes, {problem}. {advice}")


def _times(a: Expression, b: Expression) -> Expression:
    return b if a is _ONE else a if b is _ONE else apply("*", a, b)


def _combined(operation: str, operands: list[Products]) -> Products | None:
    """The sum of products that an operation makes of such sums, if it makes one."""
    first, last = operands[0], operands[-1]
    if operation in ("-", "negate"):
        last = {x: apply("negate", factor) for x, factor in last.items()}
    if operation in ("real", "negate"):
        return last
    if operation == "/" and list(last) == [()]:
        return {x: apply("/", factor, last[()]) for x, factor in first.items()}
    if operation == "select" and list(first) == [()]:
        yes, no = operands[1:]
        return {
            x: apply("select", first[()], yes.get(x, _ZERO), no.get(x, _ZERO)) for x in yes | no
        }
    if operation == "*":
        pairs = itertools.product(first.items(), last.items())
        terms = [(tuple(sorted(x + y, key=repr)), _times(a, b)) for (x, a), (y, b) in pairs]
    elif operation in ("+", "-"):
        terms = [*first.items(), *last.items()]
    else:
        return None
    sums: Products = {}
    for product, factor in terms:
        sums[product] = apply("+", sums[product], factor) if product in sums else factor
    return sums
