"""Projections on Brian2."""

import numpy as np
import pyNN.brian2

from pynn_net.backends.brian2.state import refuse_unless_tuned, simulator, state
from pynn_net.backends.brian2.synapses import PlasticSynapses, StaticSynapses
from pynn_net.backends.pynn.own_projection import OwnProjection
from pynn_net.backends.pynn.populations import is_nestml, parts_of
from pynn_net.backends.pynn.projections import AnyProjection, StandardProjection
from pynn_net.backends.pynn.synapse_store import Link, SynapseStore


class _OwnOnBrian2(OwnProjection):
    __doc__ = OwnProjection.__doc__
    _simulator = simulator

    def _check_pairs(self, pre: np.ndarray, post: np.ndarray) -> None:
        if not all(map(is_nestml, parts_of(self.post))):
            raise NotImplementedError(
                "On Brian2, an Assembly of NESTML and standard cells cannot be a target. "
                "Make a Projection for each part."
            )

    def _synapses_of(self, link: Link) -> SynapseStore:
        if not link.rule:
            return StaticSynapses(link)
        refuse_unless_tuned(link.rule)
        return PlasticSynapses(link)


class _StandardOnBrian2(StandardProjection, pyNN.brian2.Projection):
    __doc__ = pyNN.brian2.Projection.__doc__


class Projection(AnyProjection):
    __doc__ = pyNN.brian2.Projection.__doc__
    _state, _own_class, _standard_class, _serves_standard_targets = (
        state,
        _OwnOnBrian2,
        _StandardOnBrian2,
        False,
    )
