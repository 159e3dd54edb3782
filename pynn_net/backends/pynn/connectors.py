"""Runs PyNN's connectors, less the faults with which they would wire a network wrongly."""

import ast
import copy
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from pyNN import connectors, errors
from pyNN.recording.files import StandardTextFile

from pynn_net.system import ranks
from pynn_net.system.text import read_text

Columns = Iterable[Any]  # for each target: its sources, as indices or a mask, or True for all


class ConnectionList(NamedTuple):
    """What a ``FromListConnector`` or ``FromFileConnector`` holds."""

    pre: np.ndarray
    post: np.ndarray
    values: dict[str, np.ndarray]


def connect(connector: Any, projection: Any) -> None:
    """Run a PyNN connector on a Projection, with our own draws where PyNN's are wrong."""
    _refuse_unsupported(connector, projection)
    if isinstance(connector, connectors.FromListConnector):
        pre, post, values = listed(connector, projection)
        rows = np.column_stack([pre, post, *values.values()])
        options = connector.location_selector, connector.safe, connector.callback
        return connectors.FromListConnector(rows, list(values), *options).connect(projection)
    if not isinstance(connector, connectors.MapConnector):
        return connector.connect(projection)

    def standard_connect(_: Any, columns: Callable[..., Columns], distances: Any = None) -> None:
        def as_arrays(*mask: Any) -> Columns:
            # With one presynaptic cell, PyNN yields scalars on which NumPy 2 fails.
            return (each if each is True else np.atleast_1d(each) for each in columns(*mask))

        connector._standard_connect(projection, as_arrays, distances)

    if draw := _DRAWN.get(type(connector).connect):
        drawn = draw(connector, projection)

        def columns(is_wanted: Any = None) -> Columns:
            return (x for post, x in enumerate(drawn) if is_wanted is None or is_wanted[post])

        return standard_connect(projection, columns)
    mended = copy.copy(connector)
    mended._standard_connect = standard_connect
    if isinstance(connector, connectors.ArrayConnector):
        mended.array = _as_mask(connector.array)
    mended.connect(projection)


def _refuse_unsupported(connector: Any, projection: Any) -> None:
    name = type(connector).__name__
    if type(connector).connect is connectors.SmallWorldConnector.connect:
        raise NotImplementedError(f"PyNN has not implemented the {name}.")
    if getattr(connector, "allow_self_connections", None) == "NoMutual":
        is_recurrent = projection.pre is projection.post and hasattr(
            projection.pre, "_create_cells"
        )
        if isinstance(connector, connectors.FixedNumberConnector) or not is_recurrent:
            raise NotImplementedError(
                '"NoMutual" needs a connector that draws by probability, and one Population on '
                "both sides."
            )


def _as_mask(array: Any) -> Any:
    """An ArrayConnector's array as booleans, since PyNN takes zeros and ones for indices."""
    if not isinstance(array, list | np.ndarray):
        return array
    if not np.isin(array, (0, 1)).all():
        raise errors.ConnectionError("An ArrayConnector needs an array of booleans.")
    return np.asarray(array, bool)


def listed(connector: Any, projection: Any) -> ConnectionList:
    if isinstance(connector, connectors.FromFileConnector):
        rows, names = _read(connector)
    else:
        rows, names = connector.conn_list, connector.column_names
    rows = np.array(rows, float, ndmin=2) if np.size(rows) else np.empty((0, 2 + len(names)))
    if rows.shape[1] != 2 + len(names):
        raise errors.ConnectionError(
            f"The list has {rows.shape[1]} columns, but should have i, j and {list(names)}."
        )
    known = projection.synapse_type.get_parameter_names()
    for name in set(names) - set(known):
        raise ValueError(f"The column {name} is no parameter of this synapse type: {known}.")
    for side, indices, size in zip(("source", "target"), rows.T, projection.shape, strict=False):
        for wrong in indices[~np.isin(indices, np.arange(size))]:
            raise errors.ConnectionError(
                f"The {side} index {wrong:g} is out of range: it must be one of 0 to {size - 1}."
            )
    pre, post = rows.T[:2].astype(np.int32)
    return ConnectionList(pre, post, dict(zip(names, rows.T[2:], strict=True)))


def _read(connector: Any) -> tuple[np.ndarray, list[str]]:
    file = connector.file
    if connector.distributed:
        file = type(file)(f"{file.name}.{ranks.RANK}", file.mode)
    if isinstance(file, StandardTextFile):  # whose own reader runs the header as code
        lines, names = read_text(Path(file.name)).splitlines(), ["weight", "delay"]
        try:
            for key, _, value in (line.partition("=") for line in lines):
                if key.replace(" ", "").lower() == "#columns":
                    names = list(ast.literal_eval(value.strip()))
            numbers = [line for line in lines if line.partition("#")[0].strip()]
            rows = np.loadtxt(numbers, ndmin=2) if numbers else np.empty(0)
        except (ValueError, SyntaxError, TypeError) as error:
            raise errors.ConnectionError(f"{file.name} is no list of synapses: {error}") from None
    else:
        names, rows = file.get_metadata().get("columns", ["weight", "delay"]), file.read()
    return rows, [name for name in names if name not in ("i", "j")]


def _cloned(connector: Any, projection: Any) -> list[np.ndarray]:
    """The sources of each target in a CloneConnector. PyNN would merge repeated pairs."""
    original = connector.reference_projection
    if projection.pre != original.pre or projection.post != original.post:
        raise errors.ConnectionError("A CloneConnector needs the cells of its Projection.")
    synapses = np.array(original.get("weight", "list", gather="all")).reshape(-1, 3)
    pre, post = synapses.T[:2].astype(np.int64)
    return _by_target(pre, post, projection.post.size)


# The three below make PyNN's draws wherever those are right.


def _fixed_number_pre(connector: Any, projection: Any) -> Iterator[np.ndarray]:
    size, number = projection.post.size, connector.n
    counts = np.full(size, number) if isinstance(number, int) else np.atleast_1d(number.next(size))
    for count, banned in zip(
        counts, _selves(connector, projection.post, projection.pre), strict=True
    ):
        yield _partners(connector, int(count), projection.pre.size, banned)


def _fixed_number_post(connector: Any, projection: Any) -> list[np.ndarray]:
    number, size = connector.n, projection.post.size
    targets = [
        _partners(
            connector, number if isinstance(number, int) else int(number.next()), size, banned
        )
        for banned in _selves(connector, projection.pre, projection.post)
    ]
    pre = np.repeat(np.arange(len(targets)), list(map(len, targets)))
    return _by_target(pre, np.concatenate(targets), size)


def _fixed_total_number(connector: Any, projection: Any) -> list[np.ndarray]:
    if not isinstance(connector.n, int):
        raise NotImplementedError("A FixedTotalNumberConnector needs a whole number.")
    (sources, targets), selves = (
        projection.shape,
        _selves(connector, projection.post, projection.pre),
    )
    possible = sources * targets - np.count_nonzero(selves >= 0)
    if min(connector.n, 1 if connector.with_replacement else connector.n) > possible:
        raise errors.ConnectionError(
            f"There are only {possible} pairs, for {connector.n} synapses."
        )
    pre, post = _drawn_on_one_rank(connector, projection)
    while True:
        is_wrong = pre == selves[post]
        if not connector.with_replacement:
            firsts = np.unique(pre * targets + post, return_index=True)[1]
            is_wrong |= ~np.isin(np.arange(len(pre)), firsts)
        if not (count := int(is_wrong.sum())):
            return _by_target(pre, post, targets)
        pre[is_wrong] = _integers(connector.rng, count, sources)
        post[is_wrong] = _integers(connector.rng, count, targets)


def _drawn_on_one_rank(connector: Any, projection: Any) -> tuple[np.ndarray, np.ndarray]:
    class Everyone(list[int]):
        size = projection.post.size
        _mask_local = np.ones(size, bool)

    alone = SimpleNamespace(state=SimpleNamespace(mpi_rank=0, num_processes=1))
    post, columns = Everyone(range(Everyone.size)), []
    catcher = copy.copy(connector)
    catcher._standard_connect = lambda _, drawn: columns.extend(drawn())
    catcher.connect(SimpleNamespace(_simulator=alone, pre=projection.pre, post=post))
    return np.concatenate(columns).astype(np.int64), np.repeat(post, list(map(len, columns)))


def _selves(connector: Any, cells: Any, others: Any) -> np.ndarray:
    """Each cell's own index among the others if it must not reach itself, or else -1."""
    banned = () if connector.allow_self_connections else others.all_cells
    places = {int(cell): place for place, cell in enumerate(banned)}
    return np.array([places.get(int(cell), -1) for cell in cells.all_cells])


def _partners(connector: Any, count: int, size: int, banned: int) -> np.ndarray:
    allowed = np.flatnonzero(np.arange(size) != banned)
    if not count:
        return allowed[:0]
    if not len(allowed):
        raise errors.ConnectionError("A cell has no partner but itself, which is not allowed.")
    if connector.with_replacement:
        chosen = _integers(connector.rng, count, size)
        while len(again := np.flatnonzero(chosen == banned)):
            chosen[again] = _integers(connector.rng, len(again), size)
        return chosen
    rounds, rest = divmod(count, len(allowed))
    drawn = connector.rng.permutation(allowed)[:rest] if rest else allowed[:0]
    return np.concatenate([np.tile(allowed, rounds), drawn])


def _integers(rng: Any, count: int, end: int) -> np.ndarray:
    return rng.next(count, "uniform_int", {"low": 0, "high": end}, mask=None)


def _by_target(pre: np.ndarray, post: np.ndarray, size: int) -> list[np.ndarray]:
    # Each rank makes a part of these synapses, so all go by one draw, whatever their seeds.
    pre, post = ranks.on_root(lambda: (pre, post))
    order = np.argsort(post, kind="stable")
    return np.split(pre[order], np.searchsorted(post[order], np.arange(1, size)))


_DRAWN: dict[Any, Callable[[Any, Any], Columns]] = {
    connectors.CloneConnector.connect: _cloned,
    connectors.FixedNumberPreConnector.connect: _fixed_number_pre,
    connectors.FixedNumberPostConnector.connect: _fixed_number_post,
    connectors.FixedTotalNumberConnector.connect: _fixed_total_number,
}
