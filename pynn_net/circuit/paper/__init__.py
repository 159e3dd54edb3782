"""The paper's network: the populations E, H and A, and the tables that are shorthand for them.

``[network]``, ``[neuron]``, ``[rules]`` and most of ``[model]`` and ``[weights]`` are expanded here
into ordinary populations and projections. The order in which their values are drawn, such as
weights along whole rows of the network, is part of what a seed means.
"""

from pynn_net.circuit.paper.expansion import PaperNetwork
from pynn_net.circuit.paper.parameters import (
    FORGETTING_TIMES_MEMORIES,
    Parameters,
    default_rule,
    range_problem,
)
from pynn_net.circuit.paper.populations import (
    FAMILY,
    NAMES,
    SIGNS,
    population_facts,
    projection_facts,
)
from pynn_net.circuit.paper.wiring import STRENGTHENED_BY_TRAINING

__all__ = [
    "FAMILY",
    "FORGETTING_TIMES_MEMORIES",
    "NAMES",
    "SIGNS",
    "STRENGTHENED_BY_TRAINING",
    "PaperNetwork",
    "Parameters",
    "default_rule",
    "population_facts",
    "projection_facts",
    "range_problem",
]
