"""A syntax tree as a ``Definition``."""

import contextlib
import re
from collections.abc import Iterator

from pynestml.meta_model.ast_declaration import ASTDeclaration
from pynestml.meta_model.ast_function_call import ASTFunctionCall
from pynestml.meta_model.ast_input_port import ASTInputPort

from pynn_net.equations import expressions as ex
from pynn_net.equations.definition import (
    PRE_PORT,
    WEIGHT,
    Definition,
    Guard,
    Port,
    Remark,
    Variable,
)
from pynn_net.equations.expressions import Expression, apply, constant, converted, variable
from pynn_net.equations.reader import Mistake, Node, Unsupported, descendants, line_of
from pynn_net.equations.reader.plain import PlainModel
from pynn_net.equations.reader.propagators import NoExactSolution, Solution, coefficients, solve
from pynn_net.equations.reader.translation import CONVOLUTION, Scope, Translator, name_of, type_of
from pynn_net.equations.statements import DELIVERED, Assign, Block, If, Integrate, walk

_NAME = re.compile(r"(?!.*__)(?!_[A-Z])[A-Za-z_][\w$]*'*")
_PER_MS = 0.001  # a spike port's value is a rate in 1/s


class ModelReader:
    def __init__(self, tree: Node, plain: PlainModel, text: str) -> None:
        self._plain = plain
        self._tree, self._text, self._lines = tree, text, text.split("\n")
        self._nodes = descendants(tree)
        ports = [node for node in self._nodes if isinstance(node, ASTInputPort)]
        self._spike_ports = tuple(
            Port(port.get_name(), _qualifier(port)) for port in ports if port.is_spike()
        )
        self._currents = [port for port in ports if port.is_continuous()]
        self._is_rule = any(port.name == PRE_PORT for port in self._spike_ports)
        self._translator = Translator(tree.get_functions(), self._is_rule)
        self._objections: list[Remark] = []
        self._has_varying_coefficients = False

    def definition(self) -> Definition:
        tree, functions = self._tree, self._tree.get_functions()
        self._check_declarations()
        parameters = self._variables(tree.get_parameters_blocks())
        internals = self._variables(tree.get_internals_blocks())
        state = self._variables(tree.get_state_blocks())
        for kernel in tree.get_all_kernels():
            self._objections.append(Remark(line_of(kernel), "a kernel"))
            stems = [name_of(each).partition("__d")[0] for each in kernel.get_variables()]
            state = {x: each for x, each in state.items() if x.partition("__d")[0] not in stems}
        if self._is_rule and WEIGHT in parameters:  # each synapse has its own all the same
            state = {WEIGHT: parameters.pop(WEIGHT)} | state

        scope = self._translator.globals.new_child({"t": ex.TIME})
        for port in self._currents:
            scope[port.get_name()] = variable(port.get_name())
        if len(self._currents) > 1:
            self._objections.append(Remark(line_of(self._currents[1]), "a second continuous port"))
        inlines = self._inlines(scope)
        pulses = {port.name: CONVOLUTION for port in self._spike_ports}
        equations = self._equations(scope.new_child(pulses | inlines))
        self._translator.integrated = tuple(equations)
        solution = self._solution(equations, {*state, *(x.get_name() for x in self._currents)})
        update, on_receive, on_condition = self._blocks(scope)
        calls = [node.get_name() for node in self._nodes if isinstance(node, ASTFunctionCall)]
        return Definition(
            name=tree.get_name(),
            source=self._text,
            plain_source=self._plain.code,
            parameters=parameters,
            internals=internals,
            state=state,
            spike_ports=self._spike_ports,
            current_ports=tuple(port.get_name() for port in self._currents),
            emits_spikes="emit_spike" in calls and bool(tree.get_output_blocks()),
            draws_noise=any(name.startswith("random_") for name in calls),
            inlines=inlines,
            update=update,
            on_receive=on_receive,
            on_condition=on_condition,
            integrated=frozenset(name_of(x.get_lhs())[:-3] for x in tree.get_equations()),
            solution=solution.values,
            propagators=solution.propagators,
            has_varying_coefficients=self._has_varying_coefficients,
            tuned_objection=self._objections[0] if self._objections else None,
            stock_objection=Remark(line_of(functions[0]), "a function in a rule")
            if functions and self._is_rule
            else None,
            unit_mistake=min(self._plain.check.refusals, default=None),
            unit_doubts=tuple(sorted(set(self._plain.check.doubts))),
            unit_conversions=tuple(sorted(self._plain.check.conversions)),
        )

    @contextlib.contextmanager
    def _noting_objections(self) -> Iterator[None]:
        try:
            yield
        except Unsupported as objection:
            self._objections.append(Remark(objection.line, str(objection)))

    def _check_declarations(self) -> None:
        tree = self._tree
        names = [(tree.get_name(), tree), *((x.get_name(), x) for x in tree.get_functions())]
        for node in self._nodes:
            if isinstance(node, ASTDeclaration):
                variables = node.get_variables()
                names += [(each.get_complete_name(), node) for each in variables]
                is_vector = any(each.has_vector_parameter() for each in variables)
            elif isinstance(node, ASTInputPort):
                names.append((node.get_name(), node))
                is_vector = node.has_size_parameter()
            else:
                continue
            if is_vector:  # NESTML checks no index, so a file could write anywhere in memory
                raise Mistake(node, "vectors are not supported. Give each element a name.")
        for name, node in names:
            if not _NAME.fullmatch(name):
                raise Mistake(
                    node,
                    f"C++ reserves names like `{name}`. Use a letter first, and no `__`.",
                )

    def _variables(self, blocks: list[Node]) -> dict[str, Variable]:
        declarations = [each for block in blocks for each in block.get_declarations()]
        scope, found = self._translator.globals, {}
        starts = {}
        for declaration in declarations:
            for name in map(name_of, declaration.get_variables()):
                value_type = type_of(declaration.get_data_type())
                start = self._fixed(declaration.get_expression(), scope)
                starts[name] = declaration, converted(start, value_type)
                scope[name] = variable(name, value_type)
        for name, (declaration, start) in starts.items():
            declared = self._plain.declared[name.replace("__d", "'").replace("__DOLLAR", "$")]
            if guard := declaration.get_invariant():
                guard = Guard(converted(self._fixed(guard, scope), "boolean"), declared.guard)
            found[name] = Variable(
                name=name,
                type=scope[name].type,
                unit=declared.unit,
                unit_in_si=declared.unit_in_si,
                scale=declared.scale,
                is_time=declared.is_time,
                start=start,
                guard=guard,
                comment=self._lines[line_of(declaration) - 1].partition("#")[2].strip(),
                line=line_of(declaration),
            )
        return found

    def _fixed(self, node: Node, scope: Scope) -> Expression:
        """A default, a first value or a guard. We work those out for both generators."""
        try:
            value = constant(0) if node is None else self._translator.expression(node, scope)
        except Unsupported as objection:
            raise Mistake(node, f"a declaration or guard cannot use {objection}.") from None
        if any(part.operation == "normal" for part in ex.parts([value])):
            raise Mistake(node, "NEST would draw this once for all neurons. Draw it in `update`.")
        return value

    def _inlines(self, scope: Scope) -> dict[str, Expression]:
        """NESTML pastes an inline into equations, and casts it to its type in statements."""
        pasted = scope.new_child({port.name: CONVOLUTION for port in self._spike_ports}).new_child()
        for block in self._tree.get_equations_blocks():
            for inline in block.get_inline_expressions():
                with self._noting_objections():
                    name = inline.get_variable_name()
                    value = self._translator.expression(inline.get_expression(), pasted)
                    pasted[name] = value
                    if any(part.operation == "normal" for part in ex.parts([value])):
                        raise Unsupported(inline, "a random number in an inline")
                    if CONVOLUTION in ex.parts([value]):
                        raise Unsupported(inline, "a spike port in an inline")
                    scope[name] = converted(value, type_of(inline.get_data_type()))
        return dict(pasted.maps[0])

    def _equations(self, scope: Scope) -> dict[str, Expression]:
        """As a system of first order."""
        equations = {}
        for equation in self._tree.get_equations():
            name = name_of(equation.get_lhs()).removesuffix("__d")
            lower = name
            while lower.endswith("__d"):
                equations[lower.removesuffix("__d")] = variable(lower)
                lower = lower.removesuffix("__d")
            equations[name] = constant(0.0)
            try:
                equations[name] = self._translator.expression(equation.get_rhs(), scope)
            except Unsupported as objection:
                self._objections.append(Remark(objection.line, str(objection)))
                self._has_varying_coefficients = (
                    True  # for all we know; that solver is always right
                )
        return equations

    def _solution(self, equations: dict[str, Expression], varying: set[str]) -> Solution:
        for node in self._tree.get_equations():
            name = name_of(node.get_lhs()).removesuffix("__d")
            derivative = equations[name]
            factors = coefficients(derivative, {*equations, CONVOLUTION.value})
            operations = {part.operation for part in ex.parts([derivative])}
            objection = None
            if factors is None:
                objection = "a non-linear differential equation"
            elif ex.names_in(*factors) & varying or ex.STEP in ex.parts([derivative]):
                # NESTML would work out its propagators once, as if nothing in them could change.
                self._has_varying_coefficients = True
                objection = "a differential equation whose coefficients change"
            elif CONVOLUTION in ex.parts([derivative]):
                objection = "a spike port in a differential equation"
            elif operations & {"normal", "trunc"} or self._translator.globals[name].type != "real":
                objection = "integers or random numbers in a differential equation"
            if objection:
                self._objections.append(Remark(line_of(node), objection))
        if self._objections or not equations:
            return Solution({}, ())
        try:
            return solve(equations)
        except NoExactSolution as failure:
            self._objections.append(Remark(line_of(self._tree.get_equations()[0]), str(failure)))
            return Solution({}, ())

    def _blocks(self, scope: Scope) -> tuple[Block, dict[str, Block], Block]:
        tree, translator = self._tree, self._translator
        update: Block = ()
        on_receive: dict[str, Block] = {}
        on_condition: Block = ()
        for node in tree.get_update_blocks():
            with self._noting_objections():
                update += translator.block(node, scope)
                if self._is_rule and update:
                    whole = set(translator.integrated)
                    first = update[0]
                    if update[1:] or not isinstance(first, Integrate) or set(first.names) != whole:
                        raise Unsupported(node, "more than integrate_odes() in a rule's update")
        for node in tree.get_on_receive_blocks():
            port = node.get_port_name()
            on_receive[port], translator.may_deliver = (), port == PRE_PORT
            with self._noting_objections():
                if node.get_const_parameters():
                    raise Unsupported(node, "a priority of onReceive")
                summed = {port: apply("*", variable(port), constant(_PER_MS))}
                own = scope if self._is_rule else scope.new_child(summed)
                on_receive[port] = translator.block(node, own)
                self._check_handler(node, on_receive[port])
        for node in tree.get_on_condition_blocks():
            if self._is_rule:
                raise Mistake(node, "NESTML would pass over onCondition in a rule. Use `if`.")
            with self._noting_objections():
                condition = translator.condition(node.get_cond_expr(), scope)
                on_condition += (If(condition, translator.block(node, scope), (), line_of(node)),)
                self._check_handler(node, on_condition)
        return update, on_receive, on_condition

    def _check_handler(self, node: Node, block: Block) -> None:
        if any(isinstance(each, Integrate) for each in walk(block)):
            raise Unsupported(node, "integrate_odes() outside update")
        if not self._is_rule:
            return
        emits = [x for x in walk(block) if isinstance(x, Assign) and x.target.value == DELIVERED]
        if node.get_port_name() == PRE_PORT and (len(emits) != 1 or emits[0] not in block):
            raise Unsupported(node, "emit_spike() under a condition, or twice")


def _qualifier(port: Node) -> str:
    """NESTML calls a port without qualifier both excitatory and inhibitory."""
    sides = {"excitatory": port.is_excitatory(), "inhibitory": port.is_inhibitory()}
    return "" if all(sides.values()) else max(sides, key=sides.__getitem__)
