"""Parsed models as JSON, for the cache and for stored runs.

Reading it runs no code. It makes only the classes that a ``Definition`` is declared to hold, and
checks the checksum, every type, and the operands of every expression.
"""

import dataclasses
import functools
import hashlib
import json
import math
import types
import typing
from collections.abc import Sequence
from typing import Any, Literal

from pynn_net.equations import expressions as ex
from pynn_net.equations.definition import Definition, Remark
from pynn_net.equations.expressions import Expression

FORMAT_VERSION = 1

Parsed = Definition | Remark  # the latter says why a text is no model

_OPERAND_COUNTS = {
    **dict.fromkeys(ex.OPERATIONS, 1),
    **dict.fromkeys((*"+-*/", *ex.COMPARISONS, "pow", "fmod", "min", "max", "and", "or"), 2),
    **{"constant": 0, "variable": 0, "real": 1, "normal": 2, "select": 3},
}
_VALUE_TYPES = {"constant": (bool, int, float), "variable": (str,), "normal": (int,)}
_NOT_FINITE = ("inf", "-inf", "nan")  # as text, since JSON has no such numbers


class LaterFormat(ValueError):
    pass


def to_json(models: Sequence[Parsed]) -> bytes:
    """Parsed models as JSON. Each expression stands once in a table, and is named by its row."""
    rows: dict[Expression, int] = {}

    def plain(value: Any) -> Any:
        if isinstance(value, Expression):
            for part in ex.parts([value], stop=rows.__contains__):
                rows.setdefault(part, len(rows))
            return rows[value]
        if (fields := _fields_of(kind := value.__class__)) is not None:
            return {"is": kind.__name__} | {x: plain(getattr(value, x)) for x in fields}
        if isinstance(value, dict):
            return {name: plain(each) for name, each in value.items()}
        if isinstance(value, frozenset):
            return sorted(value)
        return list(map(plain, value)) if isinstance(value, tuple) else value

    content = {"models": list(map(plain, models))}
    content["expressions"] = [
        [x.operation, [rows[each] for each in x.operands], x.type, _plain_value(x)] for x in rows
    ]
    whole = {"format_version": FORMAT_VERSION, "checksum": _checksum(content), **content}
    return json.dumps(whole, separators=(",", ":"), allow_nan=False).encode()


def from_json(text: bytes) -> tuple[Parsed, ...]:
    """The parsed models in JSON from ``to_json``. Raises ``ValueError`` if it is damaged."""
    try:
        whole = json.loads(text)
        if whole["format_version"] > FORMAT_VERSION:
            raise LaterFormat(f"its format_version is {whole['format_version']}")
        content = {key: whole[key] for key in ("models", "expressions")}
        if whole["checksum"] != _checksum(content):
            raise ValueError("it does not have the checksum that it was written with")
        table: list[Expression] = []
        for row in content["expressions"]:
            table.append(_expression(row, table))
        return _typed(content["models"], tuple[Parsed, ...], table)
    except (KeyError, TypeError, RecursionError) as error:
        raise ValueError(f"{type(error).__name__}: {error}") from None


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def _plain_value(part: Expression) -> Any:
    is_finite = not isinstance(part.value, float) or math.isfinite(part.value)
    return part.value if is_finite else str(part.value)


def _expression(row: Any, earlier: list[Expression]) -> Expression:
    operation, operands, value_type, value = row
    value = float(value) if operation == "constant" and value in _NOT_FINITE else value
    has_its_value = type(value) in _VALUE_TYPES.get(operation, (types.NoneType,))
    if len(operands) != _OPERAND_COUNTS.get(operation) or not has_its_value:
        raise ValueError(f"row {len(earlier)} is no expression")
    parts = _typed(operands, tuple[Expression, ...], earlier)
    return Expression(operation, parts, _typed(value_type, ex.Type, earlier), value)


@functools.cache
def _fields_of(kind: Any) -> dict[str, Any] | None:
    """The declared types of a dataclass or a named tuple; None for any other type."""
    is_record = dataclasses.is_dataclass(kind) or hasattr(kind, "_fields")
    return typing.get_type_hints(kind) if is_record else None


def _typed(value: Any, kind: Any, table: list[Expression]) -> Any:
    """A value from JSON as the declared type, or a ``ValueError`` if it is none such."""
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        name = value["is"] if isinstance(value, dict) else type(value).__name__
        for choice in (each for each in arguments if each.__name__ == name):
            return _typed(value, choice, table)
    elif origin in (tuple, frozenset) and isinstance(value, list):
        return origin(_typed(each, arguments[0], table) for each in value)
    elif origin is dict and isinstance(value, dict):
        return {name: _typed(each, arguments[1], table) for name, each in value.items()}
    elif kind is Expression and type(value) is int and 0 <= value < len(table):
        return table[value]
    elif (fields := _fields_of(kind)) is not None and isinstance(value, dict):
        return kind(**{name: _typed(value[name], each, table) for name, each in fields.items()})
    elif value in arguments if origin is Literal else type(value) is kind:
        return value
    raise ValueError(f"{json.dumps(value):.40} stands where {kind} is due")
