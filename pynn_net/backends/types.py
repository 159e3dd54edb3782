"""The PyNN cell and synapse types. Names and units are those of ``models/``; times are in ms."""

from typing import Any

from pyNN.errors import NonExistentParameterError
from pyNN.standardmodels import StandardCellType, StandardSynapseType, build_translations

from pynn_net.description.blocks import KIND_NAMES, A, E, H
from pynn_net.description.parameters import Model

INPUT_COUNTS = dict(zip(KIND_NAMES, ("n_exc", "n_hebb", "n_anti"), strict=True))


def _untranslated(parameters: dict[str, Any]) -> dict[str, Any]:
    return build_translations(*((name, name) for name in parameters))


class QIF(StandardCellType):
    """The quadratic integrate-and-fire neuron of Bergoin et al. (2025).

    ``v``, ``eta`` and ``i_offset`` are dimensionless; an injected current of 1 nA is a drive
    of 1. Each Projection adds its synapses to the target's ``n_exc``, ``n_hebb`` or
    ``n_anti``, by which input is normalised.
    """

    default_parameters = {
        **Model().neuron_parameters(),
        **dict.fromkeys(("eta", "i_offset", *INPUT_COUNTS.values()), 0.0),
        "n_extra": 1.0,
    }
    translations = _untranslated(default_parameters)
    default_initial_values = {"v": Model().v_reset}
    recordable = ["spikes", "v", "s_exc", "s_hebb", "s_anti"]
    units = dict.fromkeys(recordable[1:], "dimensionless")
    # With the weights and the last spike times, these are the whole state of a network.
    state_variables = (
        *("v", "s_exc", "s_hebb", "s_anti", "next_exc", "next_hebb", "next_anti"),
        *("steps_to_spike", "steps_to_release"),
    )
    receptor_types = KIND_NAMES
    conductance_based = False


class Synapse(StandardSynapseType):
    """A delay of 0, the default, stands for one time step."""

    parameter_checks: dict[str, Any] = {}  # a Projection checks all its weights at once

    def __init_subclass__(cls) -> None:
        cls.default_parameters = {"weight": 0.0, "delay": 0.0} | cls.default_parameters
        cls.translations = _untranslated(cls.default_parameters)

    def __init__(self, **parameters: Any) -> None:
        for name in parameters.keys() - self.default_parameters.keys():
            raise NonExistentParameterError(name, type(self).__name__, self.get_parameter_names())
        super().__init__(**{name: value for name, value in parameters.items() if value is not None})


class StaticSynapse(Synapse):
    """A fixed weight, in the units of the plastic ones, with any delay."""


class PlasticSynapse(Synapse):
    """A rule in ``models/``. Only the weight may differ between a Projection's synapses."""

    nestml_model: str
    receptor_type: str


class ExcitatorySTDP(PlasticSynapse):
    """Asymmetric Hebbian STDP. Weights lie in [0, 1]."""

    nestml_model = "excitatory_synapse"
    receptor_type = KIND_NAMES[E]
    default_parameters = Model().synapse_parameters(E)


class HebbianInhibitorySTDP(PlasticSynapse):
    """Symmetric Hebbian STDP. Weights lie in [-1, 0]."""

    nestml_model = "hebbian_inhibitory_synapse"
    receptor_type = KIND_NAMES[H]
    default_parameters = Model().synapse_parameters(H)


class AntiHebbianInhibitorySTDP(PlasticSynapse):
    """Symmetric anti-Hebbian STDP. Weights lie in [-1, 0]."""

    nestml_model = "anti_hebbian_inhibitory_synapse"
    receptor_type = KIND_NAMES[A]
    default_parameters = Model().synapse_parameters(A)
