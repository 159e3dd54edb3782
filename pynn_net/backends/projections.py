"""A PyNN Projection that connects, reads and writes whole arrays at a time."""

import copy
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np
from pyNN import common, errors
from pyNN.connectors import Connector, MapConnector
from pyNN.parameters import ParameterSpace
from pyNN.space import Space

from pynn_net import ranks
from pynn_net.backends.populations import refuse_after_start
from pynn_net.backends.synapses import Synapses
from pynn_net.backends.types import NestmlCell, PlasticSynapse, StaticSynapse, Synapse
from pynn_net.equations.contract import receptors
from pynn_net.equations.definition import BOUNDS, WEIGHT


class RowsConnector(Connector):
    """Connects by pieces of a [pre, post] matrix of weights, NaN where there is no synapse."""

    parameter_names = ()

    def __init__(self, pieces: Iterator[np.ndarray]) -> None:
        super().__init__()
        self._pieces = pieces

    def connect(self, projection: "BulkProjection") -> None:
        first = 0
        for weights in self._pieces:
            exists = ~np.isnan(weights) & projection.post._mask_local
            rows = np.arange(first, first := first + len(weights), dtype=np.int32)
            post = np.broadcast_to(np.arange(exists.shape[1], dtype=np.int32), exists.shape)[exists]
            pre = np.repeat(rows, exists.sum(axis=1))
            projection._add(pre, post, weights[exists], projection._simulator.state.dt)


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
        needed = getattr(self.synapse_type, "receptor_type", None)
        if needed not in (None, self.receptor_type):
            raise errors.ConnectionError(
                f"{type(synapse_type).__name__} needs the receptor type '{needed}', "
                "which is its default."
            )
        self.receptor = receptors(self.post.celltype.definition)[self.receptor_type]
        self._count, self._learns = 0, True
        self._shared = self._first_rule_values() if self._is_plastic else {}
        self._synapses = self._make_synapses()
        if self._is_plastic:
            self._synapses.set_rule(self._shared, self._learns)
        self._columns: list[tuple[Any, ...]] = []
        if isinstance(connector, RowsConnector):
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
            raise NotImplementedError("A NESTML cell has no compartments to select from.")
        for name, value in self._shared.items():
            is_given = name in self.synapse_type.given and parameters[name] is not value
            if is_given and np.any(parameters[name] != value):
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
        self._count += len(pre)
        if counter := self.receptor.input_count:
            inputs = np.bincount(post, minlength=self.post.size)[self.post._mask_local]
            self.post.write_local(counter, self.post.read_local(counter) + inputs)

    def _check_weights(self, weights: np.ndarray) -> None:
        largest = min([32767, *(abs(self._shared[x]) for x in BOUNDS if x in self._shared)])
        low, high = -largest * (self.receptor.sign <= 0), largest * (self.receptor.sign >= 0)
        if not np.all((weights >= low) & (weights <= high)):
            raise errors.ConnectionError(
                f"Weights onto the {self.receptor_type} receptor "
                f"must lie in [{low + 0:g}, {high:g}]."
            )
        rule = getattr(self.synapse_type, "definition", None)
        if rule and (guard := rule.state[WEIGHT].guard):
            values, dt = self._shared | {WEIGHT: weights}, self._simulator.state.dt
            if not rule.state[WEIGHT].allows(
                rule.constants(values, dt) | rule.first_state(values, dt)
            ):
                raise errors.ConnectionError(
                    f"{rule.at(rule.state[WEIGHT].line)} needs {guard.text}."
                )

    def _checked_delays(self, delays: np.ndarray) -> np.ndarray:
        dt = self._simulator.state.dt
        steps = np.where(delays == 0, 1, np.round(delays / dt))
        if self._is_plastic and np.any(steps != 1):
            raise NotImplementedError("A plastic synapse has a delay of one time step.")
        if np.any(steps < 1) or np.any(delays > self._simulator.state.max_delay):
            raise errors.ConnectionError("A delay must lie between one time step and max_delay.")
        return steps * dt

    def _first_rule_values(self) -> dict[str, Any]:
        """A default that the file works out from other parameters follows the ones given."""
        kind = self.synapse_type
        given = {
            name: value
            for name, value in self._uniform_values(kind.parameter_space).items()
            if name in kind.given or value != kind.file_defaults[name]
        }
        return self._checked_rule_values(kind.definition.values(given, self._simulator.state.dt))

    def _checked_rule_values(self, values: dict[str, Any]) -> dict[str, Any]:
        rule = self.synapse_type.definition
        for name, value in values.items():
            rule.parameters[name].held(np.array(value, float))
        if problem := rule.problem_with(values, self._simulator.state.dt):
            raise ValueError(problem)
        return values

    def _uniform_values(self, parameters: Any) -> dict[str, Any]:
        values = {}
        for name, value in parameters.items():
            if name not in ("weight", "delay"):
                if not value.is_homogeneous:
                    raise NotImplementedError(f"{name} must be the same throughout a Projection.")
                value.shape = self.shape
                kind = type(self.synapse_type.default_parameters[name])
                values[name] = kind(given := value.evaluate(simplify=True))
                if kind is not float and values[name] != given:
                    raise ValueError(f"{name} must be of the type {kind.__name__}.")
        return values

    def _set_learning(self, learns: bool) -> None:
        """While a rule does not learn, all of it runs but what would change the weight."""
        if learns != self._learns:
            self._learns = learns
            self._synapses.set_rule(self._shared, learns)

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
        if changes := self._uniform_values(space):
            self._shared = self._checked_rule_values(self._shared | changes)
            self._synapses.set_rule(self._shared, self._learns)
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
        state = self.synapse_type.definition.state if self._is_plastic else {}
        for name, value in initial_values.items():
            values = np.broadcast_to(value, self.shape)[self._synapses.addresses()].astype(float)
            if name != "weight":
                if name not in state:
                    kind = type(self.synapse_type).__name__
                    raise errors.NonExistentParameterError(name, kind, list(state))
                values = state[name].held(values)
            self._synapses.write(name, values)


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
    if not isinstance(getattr(post, "celltype", None), NestmlCell):
        raise NotImplementedError(
            "The target of a Projection must be a population of NESTML cells."
        )
    if not isinstance(synapse_type, Synapse | None):
        raise NotImplementedError(
            f"{type(synapse_type).__name__} is not supported. Use this simulator's "
            "StaticSynapse, one of its STDP types, or a nestml_synapse_type."
        )
