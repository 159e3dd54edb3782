"""All that one NESTML file says."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from pynn_net.equations.expressions import (
    ELAPSED,
    RESOLUTION,
    STEP,
    Expression,
    Type,
    clock,
    evaluate,
    names_in,
    substitute,
    variable,
)
from pynn_net.equations.statements import DELIVERED, Assign, Block, expressions_in, outcome
from pynn_net.errors import PynnNetError

WEIGHT, PRE_PORT, POST_PORT = "w", "pre_spikes", "post_spikes"
LAST_STEP = "last__step"  # for a recordable inline that uses the time
BOUNDS = ("w_max", "Wmax")  # our rules' name for the largest magnitude, and that of NESTML's
LOWER_BOUNDS = ("w_min", "Wmin")  # likewise for the smallest


class Guard(NamedTuple):
    condition: Expression
    text: str


@dataclass(frozen=True)
class Variable:
    """A parameter, an internal or a state variable.

    Values are held in ms, mV, pA, nS and pF, and any other unit as it is declared. ``scale`` is
    the value that is held for one ``unit``.
    """

    name: str
    type: Type
    unit: str
    unit_in_si: str  # as "1e-15*s**1*A**1" for fC
    scale: float
    is_time: bool
    start: Expression
    guard: Guard | None
    comment: str
    line: int

    @property
    def symbol(self) -> Expression:
        return variable(self.name, self.type)

    def allows(self, known: Mapping[str, Any]) -> bool:
        return not self.guard or bool(np.all(evaluate(self.guard.condition, known)))

    def held(self, values: np.ndarray) -> np.ndarray:
        """Values as floats, after the rounding that a variable of this type would give them."""
        if np.isnan(values).any():
            raise ValueError(f"{self.name} must not be NaN.")
        if self.type == "real":
            return values
        if self.type == "integer" and np.any(np.isfinite(values) & (np.abs(values) > 2**53)):
            raise ValueError(f"{self.name} is an integer, and must stay within 2**53.")
        return np.trunc(values) if self.type == "integer" else (values != 0).astype(float)

    def typed(self, value: Any) -> Any:
        """A single value as Python's own type; an array as it is."""
        plain = {"real": float, "integer": int, "boolean": bool}[self.type]
        return value if np.ndim(value) else plain(value)


class Port(NamedTuple):
    name: str
    qualifier: str  # "excitatory", "inhibitory" or none


class Remark(NamedTuple):
    line: int
    text: str


class Solver(NamedTuple):
    """A method for the equations that have no exact solution; see ``solvers.py``."""

    method: str
    substeps: int = 1


@dataclass(frozen=True, eq=False)
class Definition:
    """A neuron or a rule. Its blocks are whole only if the tuned generator has no objection."""

    name: str
    source: str
    plain_source: str  # the same lines without units and comments, which is what is compiled
    parameters: dict[str, Variable]
    internals: dict[str, Variable]
    state: dict[str, Variable]
    spike_ports: tuple[Port, ...]
    current_ports: tuple[str, ...]  # the continuous ones, through which a rule reads its target
    readings: dict[str, Variable]  # those of a rule, with their units
    convolutions: tuple[str, ...]  # the state that stands for a neuron's kernels
    recordable_inlines: dict[str, Variable]  # each with its formula as `start`
    emits_spikes: bool
    draws_noise: bool
    inlines: dict[str, Expression]
    update: Block
    on_receive: dict[str, Block]
    on_condition: Block
    integrated: frozenset[str]  # the state that has a differential equation
    solution: dict[str, Expression]  # after ELAPSED, of the linear ones and the convolutions
    derivatives: dict[str, Expression]  # of the others, which need a solver
    propagators: tuple[Expression, ...]  # the factors of the state in that solution
    has_varying_coefficients: bool
    unsupported: Remark | None  # by the tuned generator
    need_of_solver: Remark | None
    stock_objection: Remark | None
    unit_mistake: Remark | None  # keeps it from running, but not a stored run from opening
    unit_doubts: tuple[Remark, ...]
    unit_conversions: tuple[Remark, ...]  # the expressions that needed a factor
    label: str = field(default="")  # how messages name the file
    solver: Solver | None = None  # which its user has chosen

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Definition):
            return NotImplemented
        return (self.source, self.solver) == (other.source, other.solver)

    def __hash__(self) -> int:
        return hash(self.source)

    def __repr__(self) -> str:
        return f"<Definition {self.name} {self.digest[:12]}>"

    @cached_property
    def digest(self) -> str:
        """SHA-256 of the source as UTF-8, with plain line ends."""
        return hashlib.sha256(self.source.encode()).hexdigest()

    @cached_property
    def behaviour(self) -> str:
        """A digest that ignores the file's comments, model name and parameter defaults."""
        if self.tuned_objection:
            return self.digest
        variables = [
            sorted((each.name, each.type, each.start) for each in group.values())
            for group in (self.internals, self.state)
        ]
        equations = (self.solution, self.derivatives, self.solver)
        blocks = (self.update, self.on_receive, self.on_condition, equations)
        facts = (sorted(self.parameters), variables, self.spike_ports, self.current_ports, blocks)
        return hashlib.sha256(repr(facts).encode()).hexdigest()

    @property
    def tuned_objection(self) -> Remark | None:
        """Why the tuned generator cannot compile the model, or None if it can."""
        return self.unsupported or (None if self.solver else self.need_of_solver)

    @property
    def recordable(self) -> dict[str, Variable]:
        return self.state | self.recordable_inlines

    @property
    def hidden_state(self) -> tuple[str, ...]:
        """What a tuned neuron carries from step to step besides its state. It starts at 0."""
        shown = (each.start for each in self.recordable_inlines.values())
        clock = [LAST_STEP] if STEP.value in names_in(*shown) else []
        return (*self.current_ports, *self.convolutions, *clock)

    @property
    def is_rule(self) -> bool:
        return any(port.name == PRE_PORT for port in self.spike_ports)

    @property
    def has_post_port(self) -> bool:
        return any(port.name == POST_PORT for port in self.spike_ports)

    @property
    def modulatory_ports(self) -> list[str]:
        """A rule's spike ports other than those for its own two neurons."""
        return [port.name for port in self.spike_ports if port.name not in (PRE_PORT, POST_PORT)]

    def after(self, block: Block, held: str | None = None) -> dict[str, Expression]:
        """A rule's state after a block, and what it delivers, in terms of the state before."""
        before = {name: each.symbol for name, each in self.state.items()}
        after = outcome(block, before, held)
        return {name: x for name, x in after.items() if name in before or name == DELIVERED}

    def after_spike(self, port: str, is_plastic: bool = True) -> dict[str, Expression]:
        """The same for a spike at a port. Unless ``is_plastic``, the weight stays as it is."""
        return self.after(self.on_receive.get(port, ()), None if is_plastic else WEIGHT)

    @property
    def runs_a_step_behind(self) -> bool:
        """Whether the first update only sets ``started``, as in the shipped neuron."""
        return "started" in self.state

    @property
    def kept_currents(self) -> dict[str, Expression]:
        """The state in which a neuron that runs a step behind keeps its current for a step."""
        ports, constants = set(self.current_ports), {*self.parameters, *self.internals}
        return {
            each.target.value: each.value
            for each in (self.update if self.runs_a_step_behind else ())
            if isinstance(each, Assign) and each.target.value in self.state
            if ports and names_in(each.value) - constants == ports
        }

    @cached_property
    def internals_by_parameters(self) -> dict[str, Expression]:
        """The formula of each internal in terms of the parameters alone."""
        values: dict[str, Expression] = {}
        for name, internal in self.internals.items():
            values[name] = substitute(internal.start, values)
        return values

    @cached_property
    def unread_parameters(self) -> set[str]:
        """The parameters that nothing but an injected current reads; none for a stock model."""
        if self.tuned_objection:
            return set()
        statements = self.update + self.on_condition + sum(self.on_receive.values(), ())
        read = names_in(
            *(x for x in expressions_in(statements) if x not in self.kept_currents.values()),
            *(self.solution | self.derivatives).values(),
            *(each.start for each in self.recordable.values()),
        )
        for name, each in reversed((self.parameters | self.internals).items()):
            read |= names_in(each.start) if name in read else set()
        return self.parameters.keys() - read

    @cached_property
    def constrained(self) -> set[str]:
        """The parameters at whose values ``problem_with`` looks."""
        guards = [each.guard.condition for each in self.parameters.values() if each.guard]
        names = names_in(*guards, *self.solution.values())
        return set(self.parameters) if names & self.internals.keys() else names

    def at(self, line: int) -> str:
        return f"{self.label}, line {line}"

    def check_units(self) -> None:
        if self.unit_mistake:
            raise PynnNetError(f"{self.at(self.unit_mistake.line)}: {self.unit_mistake.text}")

    def values(self, given: Mapping[str, Any], dt: float) -> dict[str, Any]:
        """Every parameter: as given, or else as the file works it out from those before it."""
        known: dict[str, Any] = clock(dt)
        for name, parameter in self.parameters.items():
            value = given[name] if name in given else evaluate(parameter.start, known)
            known[name] = parameter.typed(value)
        return {name: known[name] for name in self.parameters}

    def constants(self, values: Mapping[str, Any], dt: float) -> dict[str, Any]:
        """The parameters, the internals and the clock."""
        known = {**values, **clock(dt)}
        for name, internal in self.internals.items():
            known[name] = evaluate(internal.start, known)
        return known

    def first_state(self, values: Mapping[str, Any], dt: float) -> dict[str, Any]:
        """The state at time 0, from the parameters in ``values`` and any state among those."""
        known = self.constants(values, dt)
        for name, each in self.state.items():
            known[name] = each.typed(known[name] if name in known else evaluate(each.start, known))
        return {name: known[name] for name in self.state}

    def broken_guard(self, values: Mapping[str, Any], dt: float) -> Variable | None:
        """The first parameter whose guard does not hold."""
        known = self.constants(values, dt)
        return next((x for x in self.parameters.values() if not x.allows(known)), None)

    def singular_parameters(self, values: Mapping[str, Any], dt: float) -> list[str]:
        """The parameters at whose values the exact solution divides by zero."""
        known = self.constants(values, dt)
        known |= dict.fromkeys((*self.state, *self.hidden_state), 1.0)
        known[ELAPSED.value] = evaluate(RESOLUTION, known)
        for value in self.solution.values():
            if not np.all(np.isfinite(evaluate(value, known))):
                return sorted(names_in(value) & {*self.parameters, *self.internals})
        return []

    def problem_with(self, values: Mapping[str, Any], dt: float) -> str | None:
        """Why the model cannot run with these parameters."""
        if all(isinstance(each, int | float) for each in values.values()):
            return _problem_with_numbers(self, tuple(values.items()), dt)
        return self._problem_with(values, dt)

    def _problem_with(self, values: Mapping[str, Any], dt: float) -> str | None:
        if (broken := self.broken_guard(values, dt)) and broken.guard:
            return f"{self.at(broken.line)} needs {broken.guard.text}."
        if names := self.singular_parameters(values, dt):
            return (
                f"The equations of {self.label} have no finite exact solution at these values of "
                f"{', '.join(names)}. Move apart time constants that are equal, or zero."
            )
        return None


@lru_cache(1024)
def _problem_with_numbers(model: Definition, values: tuple[Any, ...], dt: float) -> str | None:
    """Remembers its answers, since every run of a sweep asks the same."""
    return model._problem_with(dict(values), dt)
