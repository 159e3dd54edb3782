"""Lets a weight grow in every step, while no step touches a synapse.

Between its spikes a synapse gains ``traces * signal`` in each step, and its traces only decay. Let
``decay`` be their factor since the last pass over all synapses. Then ``traces / decay`` is constant
from spike to spike, and each target can keep the ``integral`` of ``decay * signal`` for all its
synapses. A synapse stores its weight less ``traces / decay * integral``. A pass stores the weights
themselves, and starts the integrals anew before ``decay`` is so small that it costs precision.

A bound can be applied late, as long as the weight has moved one way only. So a target *turns* where
its signal changes sign, and in every step in which two terms act. Its synapses learn of that as
they do of its spikes, and apply the bounds there.
"""

import functools
from typing import NamedTuple

from pynn_net.codegen.kernels import (
    MODULATOR,
    TARGET_FIRES,
    Kernel,
    in_parameters,
    kernels_of,
    looks_for_ties,
)
from pynn_net.codegen.storage import storage_of
from pynn_net.equations import expressions as ex
from pynn_net.equations.between_spikes import between_spikes
from pynn_net.equations.definition import WEIGHT, Definition
from pynn_net.equations.expressions import Expression, apply, constant, substitute, variable
from pynn_net.equations.integers import FAULT
from pynn_net.equations.statements import DELIVERED

TURNS = "@turns"
AGE = variable("@age", "integer")  # the steps since the last pass

_DIRECTION = variable("@direction")  # which term has acted last, with the sign of its signal
_SEVERAL = constant(0.5)
_ZERO = constant(0.0)


class RuleVariables(NamedTuple):
    """All that the C++ keeps of a rule, in the order of ``runtime/tuned/synapse_lanes.h``."""

    own: tuple[str, ...]
    source: tuple[str, ...]
    target: tuple[str, ...]
    shared: tuple[str, ...]


def variables_of(rule: Definition) -> RuleVariables:
    storage, terms = storage_of(rule), between_spikes(rule).terms
    integrals, decays = ([each.value for each in x] for x in (_integrals(rule), _decays(rule)))
    counts_spikes = bool(terms) or looks_for_ties(rule)
    of_targets = [*integrals, *[_DIRECTION.value] * bool(terms)]
    of_targets += [TARGET_FIRES.value] * counts_spikes
    modulators = [f"@spikes at {port}" for port in rule.modulatory_ports]
    shared = [
        *decays,
        *[AGE.value] * bool(terms),
        *modulators,
        *[MODULATOR.value] * bool(modulators),
    ]
    return RuleVariables(
        storage.own,
        storage.source,
        (*storage.target, *of_targets, *rule.readings),
        (*storage.shared, *shared),
    )


def first_values(rule: Definition) -> dict[str, float]:
    """Those of the variables that we add to a rule's own which do not start at 0."""
    return {each.value: 1.0 for each in _decays(rule)}


@functools.cache
def lazy_kernels_of(rule: Definition, is_plastic: bool) -> dict[str, Kernel]:
    """The kernels of ``kernels_of`` for a weight that is stored so, and two more.

    ``settle`` turns the stored weight into the true one, and ``integrate`` makes a target's step.
    """
    kernels, between = kernels_of(rule, is_plastic), between_spikes(rule)
    if not between.terms:
        return kernels | {"settle": {}, "integrate": {}}
    present = _true_weight(rule) if is_plastic else variable(WEIGHT)

    def for_stored_weight(own: Kernel, of_neuron: Kernel) -> Kernel:
        after = {name: substitute(x, {WEIGHT: present}) for name, x in own.items()}
        if is_plastic:
            state = {x: y for x, y in (after | of_neuron).items() if x not in (DELIVERED, FAULT)}
            after[WEIGHT] = apply("-", after[WEIGHT], substitute(_gain(rule), state))
        return after

    on_post, target_on_post = (
        _unless_it_turns(kernels[x], rule) for x in ("on_post", "target_on_post")
    )
    return kernels | {
        "on_pre": for_stored_weight(kernels["on_pre"], kernels["source_on_pre"]),
        "on_post": for_stored_weight(on_post, target_on_post),
        "target_on_post": target_on_post,
        "step_shared": kernels["step_shared"] | (_ageing(rule) if is_plastic else {}),
        "settle": {WEIGHT: present},
        "integrate": _integration(rule) if is_plastic else {},
    }


def _integrals(rule: Definition) -> list[Expression]:
    return [variable(f"@integral {n}") for n in range(len(between_spikes(rule).terms))]


def _decays(rule: Definition) -> list[Expression]:
    return [variable(f"@decay {n}") for n in range(len(between_spikes(rule).terms))]


def _gain(rule: Definition) -> Expression:
    """What the true weight has more than the stored one."""
    parts = zip(between_spikes(rule).terms, _decays(rule), _integrals(rule), strict=True)
    gains = (apply("*", apply("/", x.traces, decay), integral) for x, decay, integral in parts)
    return in_parameters(functools.reduce(functools.partial(apply, "+"), gains), rule)


def _true_weight(rule: Definition) -> Expression:
    weight = between_spikes(rule).bounded(apply("+", variable(WEIGHT), _gain(rule)))
    return in_parameters(weight, rule)


def _unless_it_turns(at_spike: Kernel, rule: Definition) -> Kernel:
    """A kernel for a postsynaptic spike, made to change nothing where the target only turns."""
    before = {name: each.symbol for name, each in rule.state.items()} | {FAULT: _ZERO}
    is_a_spike = apply(">", TARGET_FIRES, _ZERO)
    return {name: apply("select", is_a_spike, x, before[name]) for name, x in at_spike.items()}


def _ageing(rule: Definition) -> Kernel:
    age = apply("+", AGE, constant(1))
    return {AGE.value: age} | {
        decay.value: substitute(in_parameters(term.decay, rule), {ex.STEPS_ELAPSED.value: age})
        for decay, term in zip(_decays(rule), between_spikes(rule).terms, strict=True)
    }


def _integration(rule: Definition) -> Kernel:
    between = between_spikes(rule)
    signals = [in_parameters(term.signal, rule) for term in between.terms]
    kernel = {
        integral.value: apply("+", integral, apply("*", decay, signal))
        for integral, decay, signal in zip(_integrals(rule), _decays(rule), signals, strict=True)
    }
    if not between.has_bounds:
        return kernel
    now = _ZERO
    for number, signal in enumerate(signals, 1):
        own = apply(
            "select", apply(">", signal, _ZERO), *map(constant, (1.0 * number, -1.0 * number))
        )
        together = apply("select", apply("==", now, _ZERO), own, _SEVERAL) if number > 1 else own
        now = apply("select", apply("==", signal, _ZERO), now, together)
    acts, has_acted = (apply("!=", each, _ZERO) for each in (now, _DIRECTION))
    differs = apply("or", apply("!=", now, _DIRECTION), apply("==", now, _SEVERAL))
    return kernel | {
        _DIRECTION.value: apply("select", acts, now, _DIRECTION),
        TURNS: apply("and", apply("and", acts, has_acted), differs),
    }
