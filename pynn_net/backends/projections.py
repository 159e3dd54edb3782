"""A PyNN Projection that connects, reads and writes whole arrays at a time."""

import copy
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any, Protocol

import numpy as np
from pyNN import common, errors
from pyNN.connectors import Connector, MapConnector
from pyNN.parameters import ParameterSpace
from pyNN.space import Space

from pynn_net import ranks
from pynn_net.backends.populations import refuse_after_start
from pynn_net.backends.types import INPUT_COUNTS, QIF, PlasticSynapse, StaticSynapse, Synapse

WEIGHT_SUM_UNIT = 2.0**-30


class Synapses(Protocol):
    """A Projection's synapses on this rank, as a back end holds them.

    Arrays have one entry a synapse, in an order that holds until the next ``run``.
    """

    def add(self, pre: np.ndarray, post: np.ndarray, weights: np.ndarray, delays: Any) -> None:
        """Make the synapses. Called once, with ``pre`` ascending."""

    def addresses(self) -> tuple[np.ndarray, np.ndarray]:
        """Presynaptic and postsynaptic indices."""

    def read(self, name: str) -> np.ndarray:
        """The current ``weight``, a static ``delay``, or a rule's state variable."""

    def write(self, name: str, values: np.ndarray) -> None: ...

    def set_shared(self, parameters: dict[str, Any]) -> None:
        """Set parameters of the plasticity rule, from now on."""


class MatrixConnector(Connector):
    """Connects by a [pre, post] matrix of weights that is NaN where there is no synapse."""

    parameter_names = ()

    def __init__(self, weights: np.ndarray) -> None:
        super().__init__()
        self._weights = weights

    def connect(self, projection: "BulkProjection") -> None:
        exists = ~np.isnan(self._weights) & projection.post._mask_local
        pre = np.repeat(np.arange(len(exists), dtype=np.int32), exists.sum(axis=1))
        post = np.broadcast_to(np.arange(exists.shape[1], dtype=np.int32), exists.shape)[exists]
        projection._add(pre, post, self._weights[exists], projection._simulator.state.dt)
        del self._weights  # a Projection keeps its connector for good


class BulkProjection(common.Projection):
    """A back end supplies ``_make_synapses``."""

    _static_synapse_class = StaticSynapse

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
    ) -> None:
        _check_support(presynaptic_neurons, postsynaptic_neurons, synapse_type)
        refuse_after_start(self._simulator.state, "Adding a Projection")
        super().__init__(
            *(presynaptic_neurons, postsynaptic_neurons, connector, synapse_type, source),
            receptor_type or getattr(synapse_type, "receptor_type", None),
            *(space or Space(), label),
        )
        self._is_plastic = isinstance(self.synapse_type, PlasticSynapse)
        if self._is_plastic and self.receptor_type != self.synapse_type.receptor_type:
            raise errors.ConnectionError(
                f"{type(synapse_type).__name__} needs the receptor type "
                f"'{synapse_type.receptor_type}', which is its default."
            )
        self._count = 0
        self._shared: dict[str, Any] = {}
        self._synapses = self._make_synapses()
        if self._is_plastic:
            self._set_shared(self.synapse_type.parameter_space)
        self._columns: list[tuple[Any, ...]] = []
        if isinstance(connector, MatrixConnector):
            connector.connect(self)
        else:
            _mended(connector).connect(self)
            self._add_columns()

    def _make_synapses(self) -> Synapses:
        raise NotImplementedError

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Any]:
        fields = ("presynaptic_index", "postsynaptic_index", "weight", "delay")
        for row in self.get(["weight", "delay"], "list", gather=False):
            yield _Connection(**dict(zip(fields, row, strict=True)))

    def __getitem__(self, index: Any) -> Any:
        return list(self)[index]

    def _convergent_connect(
        self, pre: np.ndarray, post: int, location_selector: Any = None, **parameters: Any
    ) -> None:
        if location_selector is not None:
            raise NotImplementedError("A QIF cell has no compartments to select from.")
        for name, value in self._shared.items():
            if parameters[name] is not value and np.any(parameters[name] != value):
                raise NotImplementedError(f"{name} must be the same throughout a Projection.")
        size = len(pre)
        weights, delays = (np.broadcast_to(parameters[name], size) for name in ("weight", "delay"))
        self._columns.append(
            (np.asarray(pre, np.int32), np.full(size, post, np.int32), weights, delays)
        )

    def _add_columns(self) -> None:
        nothing = (np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0), np.empty(0))
        pre, post, weights, delays = map(np.concatenate, zip(nothing, *self._columns, strict=True))
        self._columns.clear()
        # NumPy sorts 16-bit keys by radix, several times as fast.
        order = np.argsort(pre.astype(np.uint16) if self.pre.size <= 2**16 else pre, kind="stable")
        self._check_weights(weights)
        self._add(pre[order], post[order], weights[order], self._checked_delays(delays)[order])

    def _add(self, pre: np.ndarray, post: np.ndarray, weights: np.ndarray, delays: Any) -> None:
        self._synapses.add(pre, post, weights, delays)
        self._count = len(pre)
        counter = INPUT_COUNTS[self.receptor_type]
        inputs = np.bincount(post, minlength=self.post.size)[self.post._mask_local]
        self.post.write_local(counter, self.post.read_local(counter) + inputs)

    def _check_weights(self, weights: np.ndarray) -> None:
        largest = self._shared.get("w_max", 32767)
        low, high = (0, largest) if self.receptor_type == "excitatory" else (-largest, 0)
        if not np.all((weights >= low) & (weights <= high)):
            raise errors.ConnectionError(
                f"Weights onto the {self.receptor_type} receptor must lie in [{low:g}, {high:g}]."
            )

    def _checked_delays(self, delays: np.ndarray) -> np.ndarray:
        dt = self._simulator.state.dt
        steps = np.where(delays == 0, 1, np.round(delays / dt))
        if self._is_plastic and np.any(steps != 1):
            raise NotImplementedError("A plastic synapse has a delay of one time step.")
        if np.any(steps < 1) or np.any(delays > self._simulator.state.max_delay):
            raise errors.ConnectionError("A delay must lie between one time step and max_delay.")
        return steps * dt

    def _set_shared(self, parameters: Any) -> None:
        changed = {}
        for name, value in parameters.items():
            if name not in ("weight", "delay"):
                if not value.is_homogeneous:
                    raise NotImplementedError(f"{name} must be the same throughout a Projection.")
                value.shape = self.shape
                kind = type(self.synapse_type.default_parameters[name])
                changed[name] = kind(value.evaluate(simplify=True))
        if changed:
            self._synapses.set_shared(changed)
            self._shared |= changed

    def get(
        self,
        attribute_names: Any,
        format: str,
        gather: Any = True,
        with_address: bool = True,
        multiple_synapses: str = "sum",
    ) -> Any:
        """As in PyNN. Weights are current, and a gathered result reaches every rank."""
        is_single = isinstance(attribute_names, str)
        names = [attribute_names] if is_single else list(attribute_names)
        columns = [*self._synapses.addresses(), *map(self._read, names)]
        if gather and ranks.SIZE > 1:
            columns = [np.concatenate(ranks.share(column)) for column in columns]
        pre, post, *values = columns
        if format == "array":
            arrays = [self._as_array(pre, post, each, multiple_synapses) for each in values]
            return arrays[0] if is_single else arrays
        if format != "list":
            raise ValueError("format must be 'list' or 'array'.")
        order = np.lexsort((post, pre))
        lists = [column[order].tolist() for column in (columns if with_address else values)]
        return lists[0] if is_single and not with_address else list(zip(*lists, strict=True))

    def _read(self, name: str) -> np.ndarray:
        self._check_name(name)
        if name in self._shared or (name == "delay" and self._is_plastic):
            return np.full(len(self), self._shared.get(name, self._simulator.state.dt))
        return self._synapses.read(name)

    def _check_name(self, name: str) -> None:
        known = self.synapse_type.get_parameter_names()
        if name not in known:
            raise errors.NonExistentParameterError(name, type(self.synapse_type).__name__, known)

    def _as_array(self, pre: Any, post: Any, values: np.ndarray, combine: str) -> np.ndarray:
        if combine not in self.MULTI_SYNAPSE_OPERATIONS:
            raise ValueError(f"multiple_synapses must be in {list(self.MULTI_SYNAPSE_OPERATIONS)}.")
        array = np.full(self.shape, np.nan)
        array[pre, post] = values
        if array.size - np.count_nonzero(np.isnan(array)) < len(values):
            if combine == "first":
                array[pre[::-1], post[::-1]] = values[::-1]
            elif combine == "sum":
                array[pre, post] = 0
                np.add.at(array, (pre, post), values)
            elif combine != "last":
                (np.minimum if combine == "min" else np.maximum).at(array, (pre, post), values)
        return array

    def set(self, **attributes: Any) -> None:
        """As in PyNN. A list gives one value a synapse, in the order of ``get``."""
        for name, value in attributes.items():
            self._check_name(name)
            if isinstance(value, list | np.ndarray) and np.ndim(value) == 1:
                pre, post = np.array(self.get([], "list")).T
                attributes[name] = self._as_array(pre, post, np.asarray(value), "last")
        space = ParameterSpace(attributes, self.synapse_type.get_schema(), self.shape)
        space = self._handle_distance_expressions(space)
        self._set_shared(space)
        for name in attributes.keys() & {"weight", "delay"}:
            values = np.broadcast_to(space[name].evaluate(simplify=True), self.shape)
            values = values[self._synapses.addresses()]
            if name == "weight":
                self._check_weights(values)
            else:
                values = self._checked_delays(values)
            if name == "weight" or not self._is_plastic:
                self._synapses.write(name, values)

    def initialize(self, **initial_values: Any) -> None:
        """Set state variables of a plastic rule, from values that broadcast to [pre, post]."""
        for name, value in initial_values.items():
            self._synapses.write(
                name, np.broadcast_to(value, self.shape)[self._synapses.addresses()]
            )

    def weight_sums(self, rows: np.ndarray, columns: np.ndarray, shape: Any) -> np.ndarray:
        """Local weights, summed by the row of their source and the column of their target.

        Sums count in ``WEIGHT_SUM_UNIT``: integers add up alike on any number of ranks.
        """
        units = np.rint(self._synapses.read("weight") / WEIGHT_SUM_UNIT).astype(np.int64)
        return self._sum_by(rows, columns, shape, units)

    def synapse_counts(self, rows: np.ndarray, columns: np.ndarray, shape: Any) -> np.ndarray:
        return self._sum_by(rows, columns, shape, 1)

    def _sum_by(self, rows: np.ndarray, columns: np.ndarray, shape: Any, terms: Any) -> np.ndarray:
        pre, post = self._synapses.addresses()
        sums = np.zeros(shape[0] * shape[1], np.int64)
        np.add.at(
            sums, (rows * shape[1]).astype(np.int32)[pre] + columns.astype(np.int32)[post], terms
        )
        return sums.reshape(shape)


class _Connection(SimpleNamespace):
    def __setattr__(self, name: str, value: Any) -> None:
        raise NotImplementedError("A single connection cannot be changed. Use Projection.set().")


def _mended(connector: Any) -> Any:
    """With one presynaptic cell, PyNN's connectors yield scalars on which NumPy 2 fails."""
    if not isinstance(connector, MapConnector):
        return connector

    def connect(projection: Any, columns: Any, distances: Any = None) -> None:
        def as_arrays(*mask: Any) -> Iterator[Any]:
            return (each if each is True else np.atleast_1d(each) for each in columns(*mask))

        connector._standard_connect(projection, as_arrays, distances)

    mended = copy.copy(connector)
    mended._standard_connect = connect
    return mended


def _check_support(pre: Any, post: Any, synapse_type: Any) -> None:
    if isinstance(pre, common.Assembly) or isinstance(post, common.Assembly):
        raise NotImplementedError("A Projection cannot use an Assembly. Make one for each part.")
    if not isinstance(getattr(post, "celltype", None), QIF):
        raise NotImplementedError("The target of a Projection must be a population of QIF cells.")
    if not isinstance(synapse_type, Synapse | None):
        raise NotImplementedError(
            f"{type(synapse_type).__name__} is not supported. Use this simulator's "
            "StaticSynapse, or one of its STDP types."
        )
