"""PyNN's Projection: ours if NESTML cells take part, and else PyNN's own."""

import functools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from pyNN import common, errors
from pyNN.common.populations import BasePopulation
from pyNN.connectors import Connector
from pyNN.space import Space
from pyNN.standardmodels import synapses

from pynn_net.backends.pynn import connectors
from pynn_net.backends.pynn.populations import is_nestml, parts_of, whole_of
from pynn_net.backends.pynn.synapse_values import checked_interval
from pynn_net.backends.pynn.types import PlasticSynapse, StaticSynapse
from pynn_net.equations import contract
from pynn_net.errors import wrong_kind


class AnyProjection(common.Projection):
    """A Projection that becomes ours or PyNN's own, once it has seen what it connects."""

    _state: Any
    _own_class: type
    _standard_class: type
    _serves_standard_targets: bool  # through static synapses from NESTML cells

    def __init__(
        self,
        presynaptic_neurons: Any,
        postsynaptic_neurons: Any,
        connector: Any,
        synapse_type: Any = None,
        source: Any = None,
        receptor_type: str | None = None,
        space: Any = None,
        label: str | None = None,
        *,
        counted: bool | None = None,
        normalise_every: float | None = None,
        normalise_by: str | None = None,
        modulated_by: Mapping[str, Any] | None = None,
    ) -> None:
        """Connect cells as in PyNN, with more arguments.

        The QIF neuron divides its input by its number of synapses. Static ones count there
        unless they would weaken plastic ones; ``counted`` decides it outright.
        With ``normalise_every``, so many ms apart each target's plastic weights are brought back
        to their first sum, with ``normalise_by`` "scaling", the default, or "subtracting".
        ``modulated_by`` has a Population, a view or an Assembly for each modulatory port.
        """
        self._counted, self._normalise_every = counted, normalise_every
        self._normalise_by = normalise_by
        pre, post = (
            _checked_parts(self._state, x) for x in (presynaptic_neurons, postsynaptic_neurons)
        )
        self._state.check_can_grow("Adding a Projection", has_our_types=False)
        if not all(part.receptor_types for part in post):
            raise errors.ConnectionError("The target of a Projection takes no spikes.")
        synapse_type = synapse_type or StaticSynapse()
        self._modulators = _checked_modulators(self._state, synapse_type, modulated_by)
        is_own = self._is_own(pre, post, synapse_type)
        if not is_own:
            self._state.admit_standard_types()
            checked_interval(
                normalise_every, normalise_by, None, self._state.dt
            )  # which refuses any
        self.__class__ = _joined((type(self), self._own_class if is_own else self._standard_class))
        self._state.note_new_wiring()
        arguments = presynaptic_neurons, postsynaptic_neurons, connector, synapse_type, source
        super().__init__(*arguments, receptor_type, space or Space(), label)
        self._state.note_new_wiring()  # PyNN's own class has had the simulator sort some of it

    def _is_own(self, pre: list[Any], post: list[Any], synapse_type: Any) -> bool:
        name, has_our_targets = type(synapse_type).__name__, any(map(is_nestml, post))
        if isinstance(synapse_type, PlasticSynapse):
            if not all(map(is_nestml, post)):
                raise NotImplementedError(f"The target of {name} must be NESTML cells.")
            return True
        if isinstance(synapse_type, synapses.StaticSynapse):
            return has_our_targets or (self._serves_standard_targets and any(map(is_nestml, pre)))
        if has_our_targets:
            raise NotImplementedError(
                f"{name} onto NESTML cells is not supported. Use StaticSynapse, one of our STDP "
                "types, or a nestml_synapse_type."
            )
        return False


def _checked_parts(state: Any, cells: Any) -> list[Any]:
    """The Populations and views of a side, refused if they are of an earlier network."""
    parts = [each for each in parts_of(cells) if isinstance(each, BasePopulation)]
    for part in parts:
        state.check_current(getattr(whole_of(part), "_generation", state.generation), "Population")
    return parts


def _checked_modulators(state: Any, synapse_type: Any, given: Any) -> dict[str, list[Any]]:
    """The Populations and views that feed each modulatory port of a synapse type."""
    if not isinstance(synapse_type, PlasticSynapse):
        if given:
            raise ValueError("modulated_by needs a plastic synapse type from NESTML.")
        return {}
    example = 'modulated_by={"PORT": cells} to the Projection'
    found = contract.checked_modulators(
        synapse_type.definition, {} if given is None else given, example
    )
    for port, cells in found.items():
        if not isinstance(cells, BasePopulation | common.Assembly):
            raise wrong_kind(
                f"modulated_by[{port!r}]", cells, "a Population, a view or an Assembly"
            )
    return {port: _checked_parts(state, cells) for port, cells in found.items()}


@functools.cache
def _joined(bases: tuple[type, type]) -> type:
    """A class with two bases. The one that was called comes first, as it may be a user's."""
    return type(bases[0].__name__, bases, {"__doc__": bases[1].__doc__})


class StandardProjection(common.Projection):
    """Goes in front of PyNN's own Projection, to mend its connectors and check its age."""

    _state: Any

    def __init__(self, pre: Any, post: Any, connector: Any, synapse_type: Any, *more: Any) -> None:
        if isinstance(synapse_type, StaticSynapse):
            given = {name: synapse_type.parameter_space[name] for name in synapse_type.given}
            synapse_type = self._static_synapse_class(**given)
        self._generation = self._state.generation
        mended = _Mended(connector) if isinstance(connector, Connector) else connector
        super().__init__(pre, post, mended, synapse_type, *more)
        self._connector = connector

    @property
    def synapse_type(self) -> Any:
        """Every call of PyNN's asks for this."""
        self._state.check_current(self._generation, "Projection")
        return self._synapse_type

    @synapse_type.setter
    def synapse_type(self, value: Any) -> None:
        self._synapse_type = value


class _Mended(Connector):
    def __init__(self, connector: Connector) -> None:
        super().__init__()
        self._connector = connector

    def connect(self, projection: Any) -> None:
        connectors.connect(self._connector, projection)


class SynapseList(NamedTuple):
    """Synapses by source and then by target, with the indices of a Projection's two sides."""

    pre: np.ndarray
    post: np.ndarray
    weights: np.ndarray
    delays: np.ndarray  # in ms, on the time grid


class RowsConnector(Connector):
    """Connects synapses that have been checked already, a few sources at a time.

    Its Projection cannot be ``reset``, and keeps a copy of its first weights only if asked to.
    """

    parameter_names = ()

    def __init__(self, pieces: Iterable[SynapseList], keeps_first_weights: bool) -> None:
        super().__init__()
        self._pieces, self.keeps_first_weights = pieces, keeps_first_weights

    def synapses(self, is_local: np.ndarray, all_at_once: bool) -> Iterator[SynapseList]:
        """The pieces, less the synapses whose target is on another rank."""
        pieces = iter(self._pieces)
        if not is_local.all():
            pieces = (SynapseList(*(x[is_local[each.post]] for x in each)) for each in pieces)
        if all_at_once:
            return iter([SynapseList(*map(np.concatenate, zip(*pieces, strict=True)))])
        return pieces
