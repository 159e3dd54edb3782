"""A syntax tree as a ``Definition``."""

import contextlib
import re
from collections.abc import Iterator

from pynestml.meta_model.ast_declaration import ASTDeclaration
from pynestml.meta_model.ast_function_call import ASTFunctionCall
from pynestml.meta_model.ast_input_port import ASTInputPort

from pynn_net.equations import expressions as ex
from pynn_net.equations.definition import (
    POST_PORT,
    PRE_PORT,
    WEIGHT,
    Definition,
    Guard,
    Port,
    Remark,
    Variable,
)
from pynn_net.equations.expressions import Expression, Type, apply, constant, converted, variable
from pynn_net.equations.reader import Mistake, Node, Unsupported, descendants, line_of
from pynn_net.equations.reader.differential import PULSES, System
from pynn_net.equations.reader.plain import PlainModel
from pynn_net.equations.reader.translation import Scope, Translator, name_of, type_of
from pynn_net.equations.statements import (
    DELIVERED,
    Assign,
    Block,
    If,
    Integrate,
    walk,
    with_integration,
)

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
        # The stock generator has no use for such a rule; between_spikes.py judges its update.
        self._has_more_ports = self._is_rule and any(
            port.get_name() not in (PRE_PORT, POST_PORT) for port in ports
        )
        self._translator = Translator(tree.get_functions(), self._is_rule)
        self._objections: list[Remark] = []
        self._recordable: dict[str, Variable] = {}

    def definition(self) -> Definition:
        tree, functions = self._tree, self._tree.get_functions()
        self._check_declarations()
        parameters = self._variables(tree.get_parameters_blocks())
        internals = self._variables(tree.get_internals_blocks())
        system = System(tree, self._translator, self._variables(tree.get_state_blocks()))
        state, currents = system.state, [port.get_name() for port in self._currents]
        if self._is_rule and WEIGHT in parameters:  # each synapse has its own all the same
            state = {WEIGHT: parameters.pop(WEIGHT)} | state
        self._note_unsupported_parts()

        ports = {name: variable(name) for name in currents}
        scope = self._translator.globals.new_child({"t": ex.TIME} | ports)
        inlines = self._inlines(scope, system)
        pulses = {port.name: PULSES for port in self._spike_ports}
        system.read_equations(scope.new_child(pulses | inlines))
        self._translator.integrated = tuple(system.equations)
        solution, derivatives = system.split({*state, *currents}, not self._objections)
        needs_of_solver = [] if self._has_more_ports else system.needs_of_solver
        self._objections += system.unsupported + (needs_of_solver if self._is_rule else [])
        update, on_receive, on_condition = self._blocks(scope)
        before_update, after_receiving = system.steps_of_convolutions(solution)
        calls = [node.get_name() for node in self._nodes if isinstance(node, ASTFunctionCall)]
        return Definition(
            name=tree.get_name(),
            source=self._text,
            plain_source=self._plain.code,
            parameters=parameters,
            internals=internals,
            state=state,
            spike_ports=self._spike_ports,
            current_ports=tuple(currents),
            readings={
                port.get_name(): self._variable(port.get_name(), "real", constant(0.0), port)
                for port in (self._currents if self._is_rule else ())
            },
            convolutions=tuple(system.convolutions),
            recordable_inlines=self._recordable,
            emits_spikes="emit_spike" in calls and bool(tree.get_output_blocks()),
            draws_noise=any(name.startswith("random_") for name in calls),
            inlines=inlines,
            update=before_update + with_integration(update, system.with_jumps),
            on_receive=on_receive,
            on_condition=after_receiving + on_condition,
            integrated=frozenset(name_of(x.get_lhs())[:-3] for x in tree.get_equations()),
            solution=solution.values,
            derivatives=derivatives,
            propagators=solution.propagators,
            has_varying_coefficients=system.has_varying_coefficients,
            unsupported=next(iter(self._objections), None),
            need_of_solver=next(iter(needs_of_solver), None),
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

    def _note_unsupported_parts(self) -> None:
        if self._is_rule:
            for kernel in self._tree.get_all_kernels():
                self._objections.append(Remark(line_of(kernel), "a kernel in a rule"))
        elif len(self._currents) > 1:
            self._objections.append(Remark(line_of(self._currents[1]), "a second continuous port"))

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
            guard = declaration.get_invariant()
            condition = converted(self._fixed(guard, scope), "boolean") if guard else None
            found[name] = self._variable(name, scope[name].type, start, declaration, condition)
        return found

    def _variable(
        self, name: str, type: Type, start: Expression, node: Node, guard: Expression | None = None
    ) -> Variable:
        declared = self._plain.declared[name.replace("__d", "'").replace("__DOLLAR", "$")]
        return Variable(
            name=name,
            type=type,
            unit=declared.unit,
            unit_in_si=declared.unit_in_si,
            scale=declared.scale,
            is_time=declared.is_time,
            start=start,
            guard=Guard(guard, declared.guard) if guard else None,
            comment=self._lines[line_of(node) - 1].partition("#")[2].strip(),
            line=line_of(node),
        )

    def _fixed(self, node: Node, scope: Scope) -> Expression:
        """A default, a first value or a guard. We work those out for both generators."""
        try:
            value = constant(0) if node is None else self._translator.expression(node, scope)
        except Unsupported as objection:
            raise Mistake(node, f"a declaration or guard cannot use {objection}.") from None
        if any(part.operation == "normal" for part in ex.parts([value])):
            raise Mistake(node, "NEST would draw this once for all neurons. Draw it in `update`.")
        return value

    def _inlines(self, scope: Scope, system: System) -> dict[str, Expression]:
        """The inlines as equations see them. ``scope`` gets them cast to their types."""
        pasted = scope.new_child({port.name: PULSES for port in self._spike_ports}).new_child()
        for block in self._tree.get_equations_blocks():
            for inline in block.get_inline_expressions():
                name, value_type = inline.get_variable_name(), type_of(inline.get_data_type())
                with self._noting_objections():
                    value = self._translator.expression(inline.get_expression(), pasted)
                    pasted[name] = value
                    if any(part.operation == "normal" for part in ex.parts([value])):
                        raise Unsupported(inline, "a random number in an inline")
                    if not system.has_pulses(value):
                        scope[name] = converted(value, value_type)
                    elif inline.is_recordable:
                        raise Unsupported(inline, "spikes in a recordable inline")
                if inline.is_recordable and not self._is_rule:
                    formula = scope.get(name, constant(0.0))  # the stock generator has its own
                    self._recordable[name] = self._variable(name, value_type, formula, inline)
        return dict(pasted.maps[0])

    def _blocks(self, scope: Scope) -> tuple[Block, dict[str, Block], Block]:
        tree, translator = self._tree, self._translator
        update: Block = ()
        on_receive: dict[str, Block] = {}
        on_condition: Block = ()
        names = [] if self._is_rule else [port.name for port in self._spike_ports]
        scope = scope.new_child({x: apply("*", variable(x), constant(_PER_MS)) for x in names})
        for node in tree.get_update_blocks():
            with self._noting_objections():
                translator.knows_timestep |= self._has_more_ports
                update += translator.block(node, scope)
                if self._is_rule and update and not self._has_more_ports:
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
                on_receive[port] = translator.block(node, scope)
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
    """A port's "excitatory" or "inhibitory"; "" for a plain one, which NESTML calls both."""
    sides = {"excitatory": port.is_excitatory(), "inhibitory": port.is_inhibitory()}
    return "" if all(sides.values()) else max(sides, key=sides.__getitem__)
