"""The names that every back end offers alike."""

from pyNN.connectors import (
    AllToAllConnector,
    ArrayConnector,
    DistanceDependentProbabilityConnector,
    FixedNumberPostConnector,
    FixedNumberPreConnector,
    FixedProbabilityConnector,
    FixedTotalNumberConnector,
    FromFileConnector,
    FromListConnector,
    IndexBasedProbabilityConnector,
    OneToOneConnector,
)
from pyNN.random import NumpyRNG, RandomDistribution
from pyNN.space import Space

from pynn_net.backends.types import StaticSynapse, nestml_cell_type, nestml_synapse_type
from pynn_net.description.parameters import drive_for

__all__ = [
    "AllToAllConnector",
    "ArrayConnector",
    "DistanceDependentProbabilityConnector",
    "FixedNumberPostConnector",
    "FixedNumberPreConnector",
    "FixedProbabilityConnector",
    "FixedTotalNumberConnector",
    "FromFileConnector",
    "FromListConnector",
    "IndexBasedProbabilityConnector",
    "NumpyRNG",
    "OneToOneConnector",
    "RandomDistribution",
    "Space",
    "StaticSynapse",
    "drive_for",
    "nestml_cell_type",
    "nestml_synapse_type",
    "reset",
]


def reset(annotations: object = None) -> None:
    raise NotImplementedError("reset() is not supported. Call setup() and build the network again.")
