"""The tuned C++ of a rule: each spike's effect as one formula, without branches."""

from collections import defaultdict
from collections.abc import Iterable

from pynn_net.codegen.integrals import AGE, TURNS, lazy_kernels_of, variables_of
from pynn_net.codegen.kernels import TARGET_FIRES
from pynn_net.codegen.printing import COSTLY, FUNCTIONS, Printer, fixed_parts, read, render
from pynn_net.codegen.storage import storage_of
from pynn_net.equations import expressions as ex
from pynn_net.equations.between_spikes import between_spikes
from pynn_net.equations.definition import Definition
from pynn_net.equations.expressions import STEPS_ELAPSED, Expression, parts
from pynn_net.equations.integers import FAULT
from pynn_net.equations.statements import DELIVERED


def rule_code(rule: Definition) -> str:
    between, variables = between_spikes(rule), variables_of(rule)
    sides = variables._asdict()
    functions = FUNCTIONS | {"tanh": "fast_tanh"}
    places = {
        x: f"lanes.{side}[ {i} ]" for side, names in sides.items() for i, x in enumerate(names)
    }
    kernels = {
        x: [lazy_kernels_of(rule, is_plastic)[x] for is_plastic in (True, False)]
        for x in lazy_kernels_of(rule, True)
    }
    roots = [value for pair in kernels.values() for kernel in pair for value in kernel.values()]

    given = {
        each.symbol: read(f"all< N >( parameters[ {i} ] )", each.type)
        for i, each in enumerate(rule.parameters.values())
    }
    fixed = fixed_parts(roots, rule)
    calibrator = Printer(given | {ex.TICS_PER_STEP: "all< N >( tics_per_step )"})
    calibrate = calibrator.assignments({f"fixed[ {i} ]": part for i, part in enumerate(fixed)})
    known = {x: read(f"all< N >( fixed_[ {i} ] )", x.type) for i, x in enumerate(fixed)}

    types = {name: each.type for name, each in rule.state.items()} | {AGE.value: AGE.type}
    symbols = {ex.variable(name, types.get(name, "real")): x for name, x in places.items()}
    state = {symbol: read(place, symbol.type) for symbol, place in symbols.items()}
    printer = Printer(known | state | {ex.STEP: "step", STEPS_ELAPSED: "step"}, functions)
    tables: dict[Expression, int] = {}  # a window is the same function for both kinds of spike
    for kernel in (kernel for pair in kernels.values() for kernel in pair):
        for part, argument in _tabulated(kernel.values(), set(known)).items():
            formula = ex.rewrite(part, lambda x, a=argument: STEPS_ELAPSED if x is a else x)  # type: ignore[misc]
            number = tables.setdefault(formula, len(tables))
            function = f"[ this ]( const auto& steps ) {{{{ return formula{number}( steps ); }}}}"
            printer.tables[part] = argument, f"tables_[ {number} ].at( {{}}, {function} )"
    formulas = Printer(known | {STEPS_ELAPSED: "steps"}, functions)

    places |= {DELIVERED: "lanes.delivered", FAULT: "lanes.fault", TURNS: "lanes.turns"}
    on_post = ex.names_in(*(value for kernel in kernels["on_post"] for value in kernel.values()))
    return render(
        "rule.cpp.jinja2",
        storage=storage_of(rule),
        variables=variables,
        read_count=len(rule.readings),
        term_count=len(between.terms),
        modulator_count=len(rule.modulatory_ports),
        counts_spikes=TARGET_FIRES.value in variables.target,
        modulates_synapses=any(kernels["on_modulator"]),
        evolves={x: not between.flows.keys().isdisjoint(names) for x, names in sides.items()},
        checks_integers=any(FAULT in kernel for pair in kernels.values() for kernel in pair),
        has_post_port=rule.has_post_port,
        post_reads_target=not on_post.isdisjoint(variables.target + variables.shared),
        fixed_count=len(fixed),
        calibrate=calibrate,
        formulas=[formulas.assignments({"const auto result": formula}) for formula in tables],
        kernels={
            name: [
                printer.assignments({places[x]: value for x, value in each.items()})
                for each in pair
            ]
            for name, pair in kernels.items()
        },
    )


def _tabulated(roots: Iterable[Expression], fixed: set[Expression]) -> dict[Expression, Expression]:
    """The costly parts that vary only through one integer, each with that integer.

    A part grows for as long as all its uses lie in one larger part that is such a function too.
    """
    roots = list(roots)
    arguments: dict[Expression, Expression | None] = {}  # of the parts that vary
    users = defaultdict(set)
    found = parts(roots, stop=fixed.__contains__)
    for part in found:
        if part in fixed or part.operation == "constant":
            continue
        inner = {arguments[operand] for operand in part.operands if operand in arguments}
        for operand in part.operands:
            users[operand].add(part)
        if len(inner) == 1 and None not in inner:
            arguments[part] = inner.pop()
        elif inner or part.operation == "variable":
            arguments[part] = part if part.type == "integer" else None
    tables = {}
    for part in found:
        # The present step only ever grows, and would soon run off a table.
        if (
            part.operation in COSTLY
            and (argument := arguments.get(part))
            and argument is not ex.STEP
        ):
            while part not in roots and len(users[part]) == 1:
                (user,) = users[part]
                if arguments[user] is not argument or user.type == "boolean":
                    break
                part = user
            tables[part] = argument
    used = parts(roots, stop=lambda part: part in fixed or part in tables)
    return {part: tables[part] for part in used if part in tables}
