"""A Projection's synapses on this rank, as a back end holds them."""

from typing import Any, NamedTuple

import numpy as np

from pynn_net.equations.definition import WEIGHT, Definition

WEIGHT_SUM_UNIT = 2.0**-30
PRESENT = "present/"


def present(variable: str) -> str:
    """The name under which a store reads the present value of a rule's state variable."""
    return "weight" if variable == WEIGHT else f"{PRESENT}{variable}"


class Link(NamedTuple):
    """The part of a Projection between two Populations or views."""

    pre: Any
    post: Any
    receptor_type: str
    rule: Definition | None
    values: dict[str, Any]  # of the rule's parameters
    reads: dict[str, str]  # the target's variable for each continuous port of the rule
    modulators: dict[str, list[Any]]  # the Populations and views that feed each modulatory port

    @property
    def shape(self) -> tuple[int, int]:
        return self.pre.size, self.post.size


class SynapseStore:
    """A Projection's synapses on this rank. Those of one pair stay in the order of making.

    A back end supplies the first five methods, and may have faster forms of the others.
    """

    are_made_at_once = False
    normalises_itself = False

    def __init__(self, shape: tuple[int, int]) -> None:
        self.shape = shape

    def set_rule(self, values: dict[str, Any], is_plastic: bool) -> None:
        """Set all parameters of the rule from now on. The first call comes before ``add``."""
        raise NotImplementedError

    def add(self, pre: np.ndarray, post: np.ndarray, weights: np.ndarray, delays: Any) -> None:
        """Make synapses. ``pre`` ascends, and a later call has only later sources.

        If ``are_made_at_once``, there is only one call.
        """
        raise NotImplementedError

    def addresses(self) -> tuple[np.ndarray, np.ndarray]:
        """Presynaptic and postsynaptic indices."""
        raise NotImplementedError

    def read(self, name: str) -> np.ndarray:
        """The present ``weight``, the ``delay`` in ms, or a name from ``present``."""
        raise NotImplementedError

    def write(self, name: str, values: np.ndarray) -> None:
        """Set the ``weight``, the ``delay`` in ms, or a state variable of the rule."""
        raise NotImplementedError

    def restart(self, values: dict[str, Any]) -> None:
        """After a ``reset``, give the rule the first state that follows from these parameters."""

    def catch_up(self) -> None:
        """Do any learning that has been put off. Reading does so too, and no result changes."""

    def read_rows(self, name: str, rows: range) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Sources, targets and values of the synapses from some sources."""
        pre, post = self.addresses()
        inside = (pre >= rows.start) & (pre < rows.stop)
        return pre[inside], post[inside], self.read(name)[inside]

    def write_rows(self, name: str, rows: range, values: np.ndarray) -> None:
        """Set the values of the synapses from some sources, in the order of ``read_rows``."""
        pre, everything = self.addresses()[0], self.read(name)
        everything[(pre >= rows.start) & (pre < rows.stop)] = values
        self.write(name, everything)

    def state_names(self, delays_differ: bool) -> tuple[str, ...]:
        """What an exact resume needs of each synapse, besides its weight.

        Synapses with different delays hear their source at different times, and share none of it.
        """
        return ()

    def side_state(self, delays_differ: bool) -> dict[str, np.ndarray]:
        """What a resume needs once for each neuron, by keys that start with source or target."""
        return {}

    def resend_spikes(self, pre: np.ndarray, steps: np.ndarray) -> None:
        """Before the first step, send again the spikes up to step 0 that are still on their way."""
        raise NotImplementedError

    def sums_by_target(self) -> np.ndarray:
        """The sum of the weights onto each target."""
        return np.bincount(self.addresses()[1], self.read("weight"), self.shape[1])

    def parts_by_target(self) -> list[list["SynapseStore"]]:
        """The back end's own stores that make up this one, in lists with the same targets."""
        return [[self]]

    def restore_side_state(self, side_state: dict[str, np.ndarray]) -> None:
        """Put back what ``side_state`` gave, before the first step."""

    def weight_sums(self, rows: np.ndarray, columns: np.ndarray, shape: Any) -> np.ndarray:
        """Weights, summed by the row of their source and the column of their target.

        Sums count in ``WEIGHT_SUM_UNIT``: integers add up alike on any number of ranks.
        """
        pre, post = self.addresses()
        sums = np.zeros(shape, np.int64)
        units = np.rint(self.read("weight") / WEIGHT_SUM_UNIT).astype(np.int64)
        np.add.at(sums, (rows[pre], columns[post]), units)
        return sums


class JoinedSynapses(SynapseStore):
    """The synapses of a Projection with an Assembly, in parts by their first [pre, post]."""

    def __init__(self, shape: tuple[int, int], parts: dict[tuple[int, int], SynapseStore]) -> None:
        super().__init__(shape)
        self._parts, self._counts = parts, dict.fromkeys(parts, 0)

    def set_rule(self, values: dict[str, Any], is_plastic: bool) -> None:
        for part in self._parts.values():
            part.set_rule(values, is_plastic)

    def add(self, pre: np.ndarray, post: np.ndarray, weights: np.ndarray, delays: Any) -> None:
        for start, part in self._parts.items():
            i, j = pre - start[0], post - start[1]
            inside = (i >= 0) & (i < part.shape[0]) & (j >= 0) & (j < part.shape[1])
            part.add(i[inside], j[inside], weights[inside], delays[inside])
            self._counts[start] += int(inside.sum())

    def addresses(self) -> tuple[np.ndarray, np.ndarray]:
        pairs = [np.transpose(part.addresses()) + start for start, part in self._parts.items()]
        pre, post = np.concatenate(pairs).T
        return pre, post

    def read(self, name: str) -> np.ndarray:
        return np.concatenate([part.read(name) for part in self._parts.values()])

    def write(self, name: str, values: np.ndarray) -> None:
        pieces = np.split(values, np.cumsum(list(self._counts.values()))[:-1])
        for part, piece in zip(self._parts.values(), pieces, strict=True):
            part.write(name, piece)

    def restart(self, values: dict[str, Any]) -> None:
        for part in self._parts.values():
            part.restart(values)

    def parts_by_target(self) -> list[list[SynapseStore]]:
        firsts = dict.fromkeys(post for _, post in self._parts)
        return [[x for start, x in self._parts.items() if start[1] == post] for post in firsts]
