"""The memory and disk that a synapse takes on NEST."""

from pynn_net.codegen.storage import storage_of
from pynn_net.equations.definition import Definition

_STATIC, _STATIC_OF_ONE_WEIGHT = 10, 2
_STATIC_ONTO_STOCK = 100  # NEST's connection and its source, our arrays, and lists of them
_STOCK_OVERHEAD = 130  # NEST's connection and its source, our list of them, and reading through it


def bytes_per_synapse(rule: Definition | None, is_stock: bool, is_compact: bool) -> float:
    if rule is None:
        return _STATIC_ONTO_STOCK if is_stock else _STATIC_OF_ONE_WEIGHT if is_compact else _STATIC
    if is_stock:
        propagators = len(rule.integrated)
        return _STOCK_OVERHEAD + 8 * (
            len(rule.parameters | rule.internals | rule.state) + propagators
        )
    return 8 * len(storage_of(rule).kept) + 4 * (not is_compact)


def checkpoint_values(rule: Definition, is_stock: bool) -> int:
    return 0 if is_stock else len(storage_of(rule).beyond_the_weight)
