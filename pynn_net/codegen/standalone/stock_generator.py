"""Runs NESTML's stock generator. It needs nothing of pynn-net, so that an export can carry it.

python stock_generator.py JOB.json    # the arguments of generate()
"""

import json
import re
import sys
from pathlib import Path
from typing import Any

INCLUDE = Path(__file__).with_name("include")
COMPILER_FLAGS = ("-DLTX_MODULE", f"-I{INCLUDE}", "-include", "mixed_numbers.h")

# NESTML's synapses would all solve their equations with the default parameters, and on all
# threads with one solver.
_OWN_SOLVER = """
static thread_local gsl_odeiv_step* const __s =
  gsl_odeiv_step_alloc( gsl_odeiv_step_rkf45, State_::STATE_VEC_SIZE );
static thread_local gsl_odeiv_control* const __c = gsl_odeiv_control_y_new( 1e-6, 1e-6 );
static thread_local gsl_odeiv_evolve* const __e = gsl_odeiv_evolve_alloc( State_::STATE_VEC_SIZE );
__sys.params = &P_;
__integration_step = __step;
"""


def bare_code(source: str, name: str) -> str:
    """The model under a new name, without the comments that NESTML would copy into C++."""
    code = "".join(line.partition("#")[0].rstrip() + "\n" for line in source.split("\n"))
    if re.search(r'"|/\*|\*/|[^\n\t -~]', code):
        sys.exit(f"The code of {name} holds more than names, numbers and operators.")
    # A parameter is set in one way, whether or not it is marked as the same for all synapses.
    code = re.sub(r"@(homogeneous|heterogeneous)\b", "", code)
    return re.sub(r"^[ \t]*model\s+[\w$]+", f"model {name}", code, count=1, flags=re.M)


def generate(
    folder: str,
    sources: dict[str, str],
    pairs: list[tuple[str, list[str]]],
    rule_state: dict[str, list[str]],
    is_numeric: bool,
    nest_version: str,
) -> None:
    """Write C++ for the sources, by name, into ``folder``. A rule's name must end in "synapse".

    ``pairs`` has neurons, each with rules that hear its spikes. All of a rule's state stays in
    the synapse: moved to the neuron, it would no longer follow the order of the statements.
    The formulas that solve each model's linear equations go into ``solvers.json``.
    """
    from pynestml.cocos.co_cos_manager import CoCosManager
    from pynestml.codegeneration.printers.constant_printer import ConstantPrinter
    from pynestml.frontend import pynestml_frontend as nestml

    ConstantPrinter.n_float_digits = 17  # by default it would cut each number to 9 digits
    _check_integer_arithmetic()
    _keep_units_from_the_solver()
    sys.setrecursionlimit(10_000)
    models = Path(folder, "nestml")
    models.mkdir(parents=True, exist_ok=True)
    for name, source in sources.items():
        (models / f"{name}.nestml").write_text(bare_code(source, name))
    options: dict[str, Any] = {
        "nest_version": f"v{nest_version}",
        "neuron_synapse_pairs": [
            {"neuron": neuron, "synapses": {x: {"post_ports": ["post_spikes"]} for x in rules}}
            for neuron, rules in pairs
        ],
        "weight_variable": dict.fromkeys(rule_state, "w"),
        "strictly_synaptic_vars": rule_state,
        "solver": "numeric" if is_numeric else "analytic",
    }
    # The steps of NESTML's own main function, less the build, which cannot use a NEST wheel.
    target = str(Path(folder, "code"))
    nestml.configure_front_end(
        str(models), "NEST", target, None, "ERROR", "stockmodule", codegen_opts=options
    )
    transformers, _ = nestml.transformers_from_target_name("NEST", options)
    generator = nestml.code_generator_from_target_name("NEST", options)
    trees = sorted(nestml.get_parsed_models(), key=lambda tree: tree.get_name())
    for tree in trees:
        CoCosManager.check_cocos(tree)
    trees, metadata = nestml.transform_models(transformers, trees)
    solvers = {name: each.get("analytic_solver") or {} for name, each in metadata.items()}
    Path(folder, "solvers.json").write_text(json.dumps(solvers, default=str))
    generator.generate_code(trees, metadata)
    for path in Path(target).glob("*.*"):
        path.write_text(_mended(path.read_text()))


def _check_integer_arithmetic() -> None:
    """Make NESTML print integer arithmetic as ``mixed::Operands``, which notice an overflow."""
    from pynestml.codegeneration.printers.cpp_expression_printer import CppExpressionPrinter
    from pynestml.symbols.integer_type_symbol import IntegerTypeSymbol

    unchecked = CppExpressionPrinter._print_arithmetic_operator_expression
    names = {"+": "sum", "-": "difference", "*": "product", "/": "quotient", "%": "remainder"}

    def checked(printer: Any, node: Any) -> str:
        sign, sides = str(node.get_binary_operator()).strip(), (node.get_lhs(), node.get_rhs())
        # What is printed without the origin of its variables is parsed as NESTML again.
        is_final = getattr(printer._simple_expression_printer._variable_printer, "with_origin", 0)
        if not is_final or not all(isinstance(x.type, IntegerTypeSymbol) for x in sides):
            return unchecked(printer, node)
        left, right = map(printer.print, sides)
        if sign == "**" and right in ("2", "3", "4"):
            return f"mixed::Operands{{ {left}, {right} }}.power()"
        if sign not in names or (sign == "/" and right.isdecimal()):  # which divides as reals do
            return unchecked(printer, node)
        return f"mixed::Operands{{ {left}, {right} }}.{names[sign]}()"

    CppExpressionPrinter._print_arithmetic_operator_expression = checked


def _keep_units_from_the_solver() -> None:
    """Take ``(1 ms)`` out of the kernels that NESTML hands on, as ODE-toolbox cannot read it."""
    from pynestml.transformers.ode_toolbox_transformer import ODEToolboxTransformer

    with_units = ODEToolboxTransformer.create_ode_toolbox_indict

    def without_units(*arguments: Any) -> dict[str, Any]:
        request = with_units(*arguments)
        for each in request["dynamics"]:
            each["expression"] = re.sub(r"\(1 ?ms( ?\*\* ?\d+)?\)", "1", each["expression"])
        return request

    ODEToolboxTransformer.create_ode_toolbox_indict = without_units


def _mended(code: str) -> str:
    code = re.sub(r"\bstd::(min|max)\(", r"mixed::\1(", code)
    code = re.sub(r"double __gsl_(abs|rel)_error_tol;", r"double __gsl_\1_error_tol = 1e-6;", code)
    return re.sub(r"while \( __t < timestep +\)", lambda loop: _OWN_SOLVER + loop[0], code)


def gsl_flags(nest_package: Path) -> list[str]:
    """What to link for the ODE solver: the wheel's own GSL, or else the system's."""
    if sys.platform == "darwin":
        return []  # it is found, as NEST's own symbols are, when the module is loaded
    library = next(nest_package.parent.glob("nest_simulator.libs/libgsl-*"), "-lgsl")
    return ["-Wl,--as-needed", str(library)]


if __name__ == "__main__":
    generate(**json.loads(Path(sys.argv[1]).read_text()))
