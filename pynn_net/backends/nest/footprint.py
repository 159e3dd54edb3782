"""The memory and disk that a synapse takes on NEST."""

from pynn_net.backends.traits import SynapseKind
from pynn_net.codegen.storage import storage_of
from pynn_net.equations.definition import Definition

_STATIC, _STATIC_OF_ONE_WEIGHT = 10, 2
_STATIC_ONTO_STOCK = 100  # NEST's connection and its source, our arrays, and lists of them
_STOCK_OVERHEAD = 130  # NEST's connection and its source, our list of them, and reading through it


def bytes_per_synapse(kind: SynapseKind) -> float:
    rule = kind.rule
    if rule is None and kind.is_stock:
        return _STATIC_ONTO_STOCK
    if rule is None:
        return _STATIC_OF_ONE_WEIGHT if kind.has_one_weight else _STATIC
    if kind.is_stock:
        propagators = len(rule.integrated)
        return _STOCK_OVERHEAD + 8 * (
            len(rule.parameters | rule.internals | rule.state) + propagators
        )
    return 8 * len(storage_of(rule).kept) + 4 * (not kind.has_full_rows)


def checkpoint_values(rule: Definition, is_stock: bool) -> int:
    return 0 if is_stock else len(storage_of(rule).beyond_the_weight)
