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

from pynn_net.backends.types import (
    QIF,
    AntiHebbianInhibitorySTDP,
    ExcitatorySTDP,
    HebbianInhibitorySTDP,
    StaticSynapse,
)
from pynn_net.description.parameters import drive_for

__all__ = [
    "QIF",
    "AllToAllConnector",
    "AntiHebbianInhibitorySTDP",
    "ArrayConnector",
    "DistanceDependentProbabilityConnector",
    "ExcitatorySTDP",
    "FixedNumberPostConnector",
    "FixedNumberPreConnector",
    "FixedProbabilityConnector",
    "FixedTotalNumberConnector",
    "FromFileConnector",
    "FromListConnector",
    "HebbianInhibitorySTDP",
    "IndexBasedProbabilityConnector",
    "NumpyRNG",
    "OneToOneConnector",
    "RandomDistribution",
    "Space",
    "StaticSynapse",
    "drive_for",
    "reset",
]


def reset(annotations: object = None) -> None:
    raise NotImplementedError("reset() is not supported. Call setup() and build the network again.")
