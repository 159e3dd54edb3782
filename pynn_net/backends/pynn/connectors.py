"""Runs PyNN's connectors, less the faults with which they would wire a network wrongly."""

import ast
import copy
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pyNN import connectors, errors
from pyNN.recording.files import StandardTextFile

from pynn_net.backends.pynn.drawn_pairs import drawn_pairs
from pynn_net.system import ranks
from pynn_net.system.text import read_text

Columns = Iterable[Any]  # for each target: its sources, as indices or a mask, or True for all
_NO_PAIRS = (np.empty(0, np.int64),) * 2


class ConnectionList(NamedTuple):
    """What a ``FromListConnector`` or ``FromFileConnector`` holds."""

    pre: np.ndarray
    post: np.ndarray
    values: dict[str, np.ndarray]


def connect(connector: Any, projection: Any) -> None:
    """Run a PyNN connector on a Projection, which gets its synapses one target at a time."""
    refuse_unsupported(connector, projection)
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

    if pieces := drawn_pairs(connector, projection):
        pre, post = map(np.concatenate, zip(_NO_PAIRS, *pieces, strict=True))
        drawn = np.split(pre, np.searchsorted(post, np.arange(1, projection.post.size)))

        def columns(is_wanted: Any = None) -> Columns:
            return (x for post, x in enumerate(drawn) if is_wanted is None or is_wanted[post])

        return standard_connect(projection, columns)
    mended = copy.copy(connector)
    mended._standard_connect = standard_connect
    if isinstance(connector, connectors.ArrayConnector):
        mended.array = _as_mask(connector.array)
    mended.connect(projection)


def refuse_unsupported(connector: Any, projection: Any) -> None:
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
        for wrong in indices[~((indices >= 0) & (indices < size) & (indices % 1 == 0))]:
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
