"""A PyNN Projection that connects, reads and writes whole arrays at a time."""

import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from pyNN import common, errors
from pyNN.connectors import FromListConnector
from pyNN.parameters import ParameterSpace
from pyNN.random import RandomDistribution
from pyNN.recording.files import StandardTextFile

from pynn_net.backends.pynn import connectors, synapse_values
from pynn_net.backends.pynn.cells import refuse_native_rng
from pynn_net.backends.pynn.drawn_pairs import drawn_pairs
from pynn_net.backends.pynn.normalisation import Normalisation
from pynn_net.backends.pynn.populations import is_nestml, parts_of
from pynn_net.backends.pynn.projections import RowsConnector
from pynn_net.backends.pynn.synapse_store import JoinedSynapses, Link, SynapseStore, present
from pynn_net.backends.pynn.types import StaticSynapse, Synapse
from pynn_net.circuit.space import Pairs
from pynn_net.circuit.synapse_lists import pair_keys, stable_order
from pynn_net.codegen.storage import why_not_readable
from pynn_net.equations import contract
from pynn_net.equations.definition import WEIGHT
from pynn_net.equations.receptors import receptors
from pynn_net.equations.rule import Rule
from pynn_net.errors import ModelFailure
from pynn_net.system import ranks

_NO_SYNAPSES = (np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0), np.empty(0))


class OwnProjection(common.Projection):
    """PyNN's Projection, with weights that are always current, and gathered on every rank."""

    _state: Any
    _counted: bool | None  # among its targets' inputs; None if the script has not said
    _normalise_every: float | None
    _normalise_by: str | None
    _modulators: dict[str, list[Any]]
    _rule: Any  # its Definition, or None if the synapses are static

    def __init__(
        self, pre: Any, post: Any, connector: Any, kind: Any, source: Any, receptor: Any, *more: Any
    ) -> None:
        if not isinstance(kind, Synapse):  # PyNN's own StaticSynapse, which would rescale weights
            kind = StaticSynapse(**dict(kind.parameter_space.items()))
        for user in (connector, *(value.base_value for _, value in kind.parameter_space.items())):
            refuse_native_rng(user)
        needed = getattr(kind, "receptor_type", None)
        receptor = needed if receptor in (None, "default") else receptor
        super().__init__(pre, post, connector, kind, source, receptor, *more)
        if needed not in (None, self.receptor_type):
            raise errors.ConnectionError(
                f"{type(kind).__name__} needs the receptor type '{needed}', which is its default."
            )
        self._generation, self._rule = self._state.generation, getattr(kind, "definition", None)
        self._count, self._learns = 0, True
        self._reads: dict[str, str] = getattr(kind, "reads", {})
        for part in parts_of(self.post) if self._reads else ():
            contract.check_target(self._rule, self._reads, part.own.neuron)
        every = synapse_values.checked_interval(
            self._normalise_every, self._normalise_by, self._rule, self._state.dt
        )
        self._shared: dict[str, Any] = {}  # the rule's parameters
        self._first: dict[str, np.ndarray] | None = {}  # what reset() writes
        self._at_time_0: np.ndarray | None = None  # the weights, once they may have changed
        self._keeps_time_0 = getattr(connector, "keeps_first_weights", bool(self._rule))
        if isinstance(connector, RowsConnector):
            self._take_rule_values({})
            self._make_synapses()
            for piece in connector.synapses(self.post._mask_local, self._store.are_made_at_once):
                self._add(*piece)
            self._first = None
        else:
            with ranks.together():
                synapses = self._checked(*self._drawn(connector))
            self._make_synapses()
            self._add(*synapses)
        self._state.projections.append(self)
        if every:
            self._normalise(every)

    def _normalise(self, every: int) -> None:
        by = self._normalise_by or "scaling"
        for cells, parts in zip(parts_of(self.post), self._store.parts_by_target(), strict=True):
            if not (sign := synapse_values.sign_of(cells, self.receptor_type)):
                total = sum(ranks.share(sum(part.sums_by_target().sum() for part in parts)))
                sign = -1 if total < 0 else 1
            self._state.normalisations.append(
                Normalisation(parts, every, by, sign, lambda: Rule(self._rule, self._shared))
            )

    def _take_rule_values(self, listed: dict[str, np.ndarray]) -> None:
        if self._rule:
            self._shared = synapse_values.first_rule_values(
                self.synapse_type, listed, self._state.dt
            )
            self._check_precision(self._shared)

    def _check_precision(self, values: dict[str, Any]) -> None:
        for part in parts_of(self.post):
            formulas = self._state.formulas(part.own.neuron, self._rule)
            if problem := formulas.problem_with(values, self._state.dt):
                raise ModelFailure(problem)

    def _drawn(self, connector: Any) -> Iterator[np.ndarray]:
        """Sources, targets, weights and delays, for the targets on this rank."""
        self._columns: list[tuple[Any, ...]] = [_NO_SYNAPSES]
        connectors.refuse_unsupported(connector, self)
        if isinstance(connector, FromListConnector):
            pre, post, listed = connectors.listed(connector, self)
            self._take_rule_values(listed if len(pre) else {})
            order = stable_order(post)
            in_order = {name: values[order] for name, values in listed.items()}
            self._take_pairs(connector, [(pre[order], post[order])], in_order)
        else:
            self._take_rule_values({})
            if pieces := drawn_pairs(connector, self):
                self._take_pairs(connector, pieces, {})
            else:
                connectors.connect(connector, self)
        return map(np.concatenate, zip(*self.__dict__.pop("_columns"), strict=True))

    def _take_pairs(
        self, connector: Any, pieces: Iterable[Pairs], listed: dict[str, np.ndarray]
    ) -> None:
        """Give pairs their weights and delays, on every rank alike, and keep this rank's."""
        _refuse_locations(connector.location_selector)
        unlisted = connector._parameters_from_synapse_type(self)
        for pre, post in pieces:
            values = (
                listed[name] if name in listed else synapse_values.at(unlisted[name], pre, post)
                for name in ("weight", "delay")
            )
            is_local = self.post._mask_local[post] if ranks.SIZE > 1 else slice(None)
            synapses = pre.astype(np.int32), post.astype(np.int32), *values
            self._columns.append(tuple(each[is_local] for each in synapses))
        if connector.callback:
            connector.callback(1.0)

    def _convergent_connect(
        self, pre: np.ndarray, post: int, location_selector: Any = None, **parameters: Any
    ) -> None:
        _refuse_locations(location_selector)
        for name in parameters.keys() & self._shared.keys() & self.synapse_type.given:
            if np.any(parameters[name] != self._shared[name]):
                raise NotImplementedError(f"{name} must be the same throughout a Projection.")
        size = len(pre)
        weights, delays = (np.broadcast_to(parameters[name], size) for name in ("weight", "delay"))
        self._columns.append(
            (np.asarray(pre, np.int32), np.full(size, post, np.int32), weights, delays)
        )

    def _checked(self, *synapses: np.ndarray) -> tuple[np.ndarray, ...]:
        """Drawn synapses, checked, and put in the order of their sources."""
        pre, post, weights, delays = synapses
        self._check_weights(weights, post, self._shared)
        delays = self._checked_delays(delays)
        self._check_pairs(pre, post)
        order = stable_order(pre)
        return pre[order], post[order], weights[order], delays[order]

    def _checked_delays(self, delays: np.ndarray) -> np.ndarray:
        """The delays in ms on the nearest step, within the limits. A back end may refuse more."""
        return synapse_values.checked_delays(delays, self._state)

    def _check_new_delays(self, delays: np.ndarray) -> None:
        """Refuse to change delays in mid-run where a synapse could then get a spike twice."""
        is_fixed = self._rule or self._state.min_delay > self._state.dt
        if is_fixed and self._state.running and np.any(delays != self._synapses.read("delay")):
            raise NotImplementedError(
                "Between run() and reset(), a delay can change only in a static synapse, and "
                "only if min_delay is one time step."
            )

    def _check_pairs(self, pre: np.ndarray, post: np.ndarray) -> None:
        """Refuse wiring that the back end cannot hold."""

    def _check_weights(self, weights: np.ndarray, post: np.ndarray, values: dict[str, Any]) -> None:
        for first, part in _starts(self.post):
            sign = synapse_values.sign_of(part, self.receptor_type)
            inside = (post >= first) & (post < first + part.size)
            synapse_values.check_weights(weights[inside], sign, self.receptor_type, values)
        if self._rule:
            synapse_values.check_guard(weights, self._rule, values, self._state.dt)

    def _make_synapses(self) -> None:
        parts = {
            (i, j): self._synapses_of(
                Link(
                    pre,
                    post,
                    self.receptor_type,
                    self._rule,
                    self._shared,
                    self._reads,
                    self._modulators,
                )
            )
            for (i, pre), (j, post) in itertools.product(_starts(self.pre), _starts(self.post))
        }
        self._store = parts[0, 0] if len(parts) == 1 else JoinedSynapses(self.shape, parts)
        if self._rule:
            self._store.set_rule(self._shared, self._learns)

    def _synapses_of(self, link: Link) -> SynapseStore:
        raise NotImplementedError

    @property
    def _synapses(self) -> SynapseStore:
        self._state.check_current(self._generation, "Projection")
        return self._store

    def _add(self, pre: np.ndarray, post: np.ndarray, weights: np.ndarray, delays: Any) -> None:
        self._synapses.add(pre, post, weights, delays)
        self._count += len(pre)
        self._note_delays(delays)
        inputs = np.bincount(post, minlength=self.post.size)
        for first, part in _starts(self.post):
            receptor = is_nestml(part) and receptors(part.own.neuron)[self.receptor_type]
            if receptor and receptor.input_count:
                counts = np.zeros(part.own.size, np.int64)
                counts[part.indices_in_whole] = inputs[first : first + part.size]
                part.own.count_inputs(receptor.input_count, counts, bool(self._rule), self._counted)

    def _note_delays(self, delays: np.ndarray) -> None:
        self._state.longest_delay = float(delays.max(initial=self._state.longest_delay))

    def _set_learning(self, learns: bool) -> None:
        """Switch learning on or off. While off, all of the rule runs but its changes of weight."""
        if learns != self._learns:
            self._learns = learns
            self._synapses.set_rule(self._shared, learns)

    def begin_segment(self) -> None:
        if self._keeps_time_0:
            self._at_time_0 = self.weights_at_time_0()
        if self._rule and self._first is not None:
            self._first.setdefault("weight", self.weights_at_time_0())

    def weights_at_time_0(self) -> np.ndarray:
        """The first weights of the synapses on this rank, in the back end's order."""
        return self._synapses.read("weight") if self._at_time_0 is None else self._at_time_0

    def check_reset(self) -> None:
        if self._first is None:
            raise NotImplementedError(
                "reset() is not supported with a network from pynn_net.build. Build it again."
            )

    def restart(self) -> None:
        assert self._first is not None
        self._at_time_0 = None
        if self._rule:
            self._synapses.restart(self._shared)
            self._synapses.set_rule(self._shared, self._learns)
        for name, values in self._first.items():
            self._synapses.write(name, values)

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Any]:
        fields = ("presynaptic_index", "postsynaptic_index", "weight", "delay")
        for row in self.get(["weight", "delay"], "list", gather=False):
            yield _Connection(**dict(zip(fields, row, strict=True)), **self._shared)

    def __getitem__(self, index: Any) -> Any:
        return list(self)[index]

    @property
    def connections(self) -> Iterator[Any]:
        return iter(self)

    def get(
        self,
        attribute_names: Any,
        format: str,
        gather: Any = True,
        with_address: bool = True,
        multiple_synapses: str = "sum",
    ) -> Any:
        """Read values of the synapses, as in PyNN, or a rule's state. Delays are in ms.

        A list goes by source, then by target, then in the order of making.
        """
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
        order = _listed_order(pre, post)
        lists = [column[order].tolist() for column in (columns if with_address else values)]
        return lists[0] if is_single and not with_address else list(zip(*lists, strict=True))

    def _read(self, name: str) -> np.ndarray:
        if self._rule and name in self._rule.state:
            if problem := why_not_readable(self._rule, name):
                raise NotImplementedError(problem)
            return self._synapses.read(present(name))
        self._check_name(name)
        if name in self._shared:
            return np.full(len(self), self._shared[name])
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
        if array.size - np.count_nonzero(np.isnan(array)) == len(values):
            return array
        if combine in ("first", "last"):
            turn = slice(None, None, 1 if combine == "first" else -1)
            places = np.ravel_multi_index((pre[turn], post[turn]), self.shape)
            places, firsts = np.unique(places, return_index=True)
            array.flat[places] = values[turn][firsts]
            return array
        if combine == "sum":
            array[pre, post] = 0
        {"sum": np.add, "min": np.minimum, "max": np.maximum}[combine].at(
            array, (pre, post), values
        )
        return array

    def save(
        self,
        attribute_names: Any,
        file: Any,
        format: str = "list",
        gather: bool = True,
        with_address: bool = True,
    ) -> None:
        """Write values to a file, as in PyNN. ``FromFileConnector`` reads a list again."""
        names = attribute_names
        if names in ("all", "connections"):
            names = self.synapse_type.get_parameter_names()
        names = [names] if isinstance(names, str) else list(names)
        if format == "array" and len(names) != 1:
            raise NotImplementedError("A file holds the array of one attribute.")
        if not gather and ranks.SIZE > 1:
            raise NotImplementedError("save(gather=False) is not supported on several ranks.")
        if format == "array":
            values = np.nan_to_num(self.get(names[0], format))
        else:
            values = self.get(names, format, with_address=with_address)
            names = ["i", "j"] * with_address + names
        with ranks.together():
            if ranks.IS_ROOT:
                file = StandardTextFile(str(file), "w") if isinstance(file, str | Path) else file
                file.write(values, {"columns": names})
                file.close()

    def set(self, **attributes: Any) -> None:
        """Set values, as in PyNN. A list gives one for each synapse, in the order of ``get``."""
        for name in attributes:
            self._check_name(name)
        values = self._by_synapse(attributes, ("weight", "delay"))
        others = {name: value for name, value in attributes.items() if name not in values}
        schema = self.synapse_type.get_schema()
        lists = {name: np.asarray(x) for name, x in others.items() if np.ndim(x) == 1}
        lazy = ParameterSpace({x: others[x] for x in others.keys() - lists}, schema, self.shape)
        changes = synapse_values.uniform_values(self.synapse_type, dict(lazy.items()) | lists)
        shared = self._shared | changes
        with ranks.together():
            if changes:
                synapse_values.checked_rule_values(self._rule, shared, self._state.dt)
                self._check_precision(shared)
            if "weight" in values:
                self._check_weights(values["weight"], self._synapses.addresses()[1], shared)
            if "delay" in values:
                values["delay"] = self._checked_delays(values["delay"])
                self._check_new_delays(values["delay"])
                self._note_delays(values["delay"])
        if changes:
            self._shared = shared
            self._synapses.set_rule(shared, self._learns)
        self._write(values)

    def initialize(self, **initial_values: Any) -> None:
        """Set a rule's state variables, from values that broadcast to [pre, post]."""
        state = self._rule.state if self._rule else {}
        for name in initial_values.keys() - {"weight", *state}:
            raise errors.NonExistentParameterError(
                name, type(self.synapse_type).__name__, list(state)
            )
        given = {
            "weight" if name == WEIGHT else name: np.broadcast_to(x, self.shape)
            if np.ndim(x)
            else x
            for name, x in initial_values.items()
        }
        values = self._by_synapse(given, given)
        with ranks.together():
            for name in values.keys() - {"weight"}:
                values[name] = state[name].held(values[name])
            if "weight" in values:
                self._check_weights(values["weight"], self._synapses.addresses()[1], self._shared)
            self._write(values)
        self.initial_values |= initial_values

    def _write(self, values: dict[str, np.ndarray]) -> None:
        if self._state.running and "weight" in values:
            self._at_time_0 = self.weights_at_time_0()
        for name, each in values.items():
            self._synapses.write(name, each)
            if self._first is not None:
                self._first[name] = each

    def _by_synapse(self, given: dict[str, Any], names: Any) -> dict[str, np.ndarray]:
        """Values in any form that PyNN allows, as arrays over the synapses on this rank."""
        given = {name: value for name, value in given.items() if name in names}
        if not given:  # the addresses of a large Projection take much memory
            return {}
        pre, post = self._synapses.addresses()
        values = {}
        for name, value in given.items():
            refuse_native_rng(value)
            if np.ndim(value) == 1:
                values[name] = self._from_list(name, np.asarray(value, float), pre, post)
                continue
            space = ParameterSpace({name: value}, {name: float}, self.shape)
            lazy = self._handle_distance_expressions(space)[name]
            if isinstance(lazy.base_value, RandomDistribution):  # drawn alike on any ranks
                sides = np.array([np.concatenate(ranks.share(side)) for side in (pre, post)])
                drawn = synapse_values.at(lazy, *sides[:, _listed_order(*sides)])
                values[name] = self._from_list(name, drawn, pre, post)
            else:
                values[name] = synapse_values.at(lazy, pre, post)
        return values

    def _from_list(self, name: str, values: np.ndarray, pre: Any, post: Any) -> np.ndarray:
        """This rank's values, from a list of all synapses or of only this rank's."""
        parts = ranks.share((pre, post, len(values)))
        everywhere = [np.concatenate([part[side] for part in parts]) for side in (0, 1)]
        if all(length == len(everywhere[0]) for *_, length in parts):
            first = sum(len(part[0]) for part in parts[: ranks.RANK])
        elif all(length == len(sources) for sources, _, length in parts):
            first, everywhere = 0, [pre, post]
        else:
            raise ValueError(
                f"The list for {name} has {len(values)} values, for {len(everywhere[0])} synapses."
            )
        by_synapse = np.empty(len(values))
        by_synapse[_listed_order(*everywhere)] = values
        return by_synapse[first : first + len(pre)]


class _Connection(SimpleNamespace):
    def __setattr__(self, name: str, value: Any) -> None:
        raise NotImplementedError("A single connection cannot be changed. Use Projection.set().")


def _listed_order(pre: np.ndarray, post: np.ndarray) -> np.ndarray:
    """The order of synapses by source, then by target, and then as they are given."""
    return np.argsort(pair_keys(pre, post), kind="stable")


def _refuse_locations(location_selector: Any) -> None:
    if location_selector is not None:
        raise NotImplementedError("A location_selector needs cells with compartments.")


def _starts(cells: Any) -> list[tuple[int, Any]]:
    """The Populations or views of a side, each with the index of its first cell."""
    parts = parts_of(cells)
    return list(zip(itertools.accumulate((x.size for x in parts), initial=0), parts, strict=False))
