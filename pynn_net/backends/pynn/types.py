"""PyNN's cell and synapse types, made from NESTML. Names are the file's; times are in ms."""

import functools
import os
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from pyNN.errors import NonExistentParameterError
from pyNN.standardmodels import StandardCellType, StandardSynapseType, build_translations, synapses

from pynn_net.equations import contract
from pynn_net.equations.defaults import DEFAULT_MODELS, default_sources
from pynn_net.equations.definition import WEIGHT, Definition
from pynn_net.equations.expressions import names_in
from pynn_net.equations.neo_units import neo_unit
from pynn_net.equations.reading import Source, define
from pynn_net.equations.receptors import receptors
from pynn_net.equations.solvers import with_solver

# The file of each, and a rule's receptor type.
SHIPPED_TYPES = {
    "QIF": ("qif_neuron", None),
    "ExcitatorySTDP": ("excitatory_synapse", "excitatory"),
    "HebbianInhibitorySTDP": ("hebbian_inhibitory_synapse", "hebbian"),
    "AntiHebbianInhibitorySTDP": ("anti_hebbian_inhibitory_synapse", "anti_hebbian"),
}
_ANY_DT = 1.0  # for the defaults that a type shows; a network works them out with its own


def _untranslated(parameters: dict[str, Any]) -> dict[str, Any]:
    """PyNN's translations that change nothing. They are functions, as PyNN would eval a name."""
    translations = build_translations(*((name, name) for name in parameters))
    for name, translation in translations.items():
        pick = functools.partial(lambda name, /, **values: values[name], name)
        translation |= {"forward_transform": pick, "reverse_transform": pick}
    return translations


class NestmlCell(StandardCellType):
    """A neuron from a NESTML file."""

    definition: Definition
    file_defaults: dict[str, Any]  # a subclass may have other default_parameters
    conductance_based = False

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**parameters)
        self.given = set(parameters)


class Synapse(StandardSynapseType):
    """The base of our synapse types. A delay of 0, the default, stands for the shortest."""

    parameter_checks: dict[str, Any] = {}  # a Projection checks all its weights at once

    def __init_subclass__(cls) -> None:
        cls.default_parameters = {"weight": 0.0, "delay": 0.0} | cls.default_parameters
        cls.translations = _untranslated(cls.default_parameters)

    def __init__(self, **parameters: Any) -> None:
        for name in parameters.keys() - self.default_parameters.keys():
            raise NonExistentParameterError(name, type(self).__name__, self.get_parameter_names())
        given = {name: value for name, value in parameters.items() if value is not None}
        super().__init__(**given)
        self.given = set(given)


class StaticSynapse(Synapse, synapses.StaticSynapse):
    """A fixed weight, in the units of its target, with any delay; by default, the shortest."""

    default_parameters: dict[str, Any] = {}


class PlasticSynapse(Synapse):
    """A rule from a NESTML file. Only the weight may differ between a Projection's synapses."""

    definition: Definition
    file_defaults: dict[str, Any]
    receptor_type: str | None
    reads: dict[str, str]


def nestml_cell_type(
    name: str, source: str | Path, *, solver: str | None = None, substeps: int | None = None
) -> type[NestmlCell]:
    """A cell type called ``name``, from the path or the text of a NESTML neuron.

    ``solver`` is ``"euler"`` or ``"rk4"``, for its equations that are not linear, and takes
    ``substeps`` steps in each time step. Without it such a neuron needs the stock generator.
    """
    return cell_type(name, with_solver(_defined(name, source), solver, substeps))


def nestml_synapse_type(
    name: str, source: str | Path, *, reads: Mapping[str, str] | None = None
) -> type[PlasticSynapse]:
    """A synapse type called ``name``, from the path or the text of a NESTML rule.

    ``reads`` names a variable of the target for each continuous port of the rule.
    """
    contract.check_rule(rule := _defined(name, source))
    return synapse_type(name, rule, reads=tuple(contract.checked_reads(rule, reads or {}).items()))


def shipped_or_standard(pynn: ModuleType, name: str) -> Any:
    """Look up a name that a simulator lacks: among our shipped types, and then in PyNN's."""
    if name in SHIPPED_TYPES:
        return _shipped_type(name)
    if name.startswith("_") or not hasattr(pynn, name):
        raise AttributeError(f"This simulator has no attribute '{name}'.")
    return getattr(pynn, name)


def _shipped_type(name: str) -> type:
    """One of the shipped types, made from the files that are the defaults at this moment."""
    model, receptor_type = SHIPPED_TYPES[name]
    definition = define(default_sources())[DEFAULT_MODELS.index(model)]
    if receptor_type is None:
        return cell_type(name, definition)
    return synapse_type(name, definition, receptor_type)


@functools.cache
def cell_type(name: str, neuron: Definition) -> type[NestmlCell]:
    contract.check_neuron(neuron)
    defaults = neuron.values({}, _ANY_DT)
    first = neuron.first_state(defaults, _ANY_DT)
    attributes = {
        "__doc__": _description(neuron),
        "definition": neuron,
        "default_parameters": dict(defaults),
        "file_defaults": defaults,
        "translations": _untranslated(defaults),
        # The others follow from each cell's own parameters.
        "default_initial_values": {
            x: first[x] for x in first if not names_in(neuron.state[x].start)
        },
        "state_variables": tuple(neuron.state),
        "recordable": ["spikes", *neuron.recordable],
        "units": {name: neo_unit(each) for name, each in neuron.recordable.items()},
        "receptor_types": tuple(receptors(neuron)),
    }
    return type(name, (NestmlCell,), attributes)


@functools.cache
def synapse_type(
    name: str,
    rule: Definition,
    receptor_type: str | None = None,
    reads: tuple[tuple[str, str], ...] = (),
) -> type[PlasticSynapse]:
    contract.check_rule(rule)
    defaults = rule.values({}, _ANY_DT)
    attributes = {
        "__doc__": _description(rule),
        "definition": rule,
        "receptor_type": receptor_type,
        "reads": contract.checked_reads(rule, dict(reads)),
        "file_defaults": defaults,
        "default_parameters": {"weight": rule.first_state(defaults, _ANY_DT)[WEIGHT]} | defaults,
    }
    return type(name, (PlasticSynapse,), attributes)


def _defined(name: str, source: str | Path) -> Definition:
    is_text = isinstance(source, str) and "\n" in source
    found = (
        Source(str(source), name) if is_text else Source.of_file(Path(os.path.expanduser(source)))
    )
    return define([found])[0]


def _description(definition: Definition) -> str:
    lines = [f"The NESTML model {definition.name}, with these parameters:", ""]
    for name, value in definition.values({}, _ANY_DT).items():
        each = definition.parameters[name]
        unit = "ms" if each.is_time else each.unit * (each.scale == 1)
        lines.append(f"{name} = {value} {unit}".rstrip() + f": {each.comment}" * bool(each.comment))
    return "\n".join(lines)
