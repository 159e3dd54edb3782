"""Hands the core the spikes of sources, currents and feeds, one stretch of time at a go."""

import typing
from typing import Any

import numpy as np

from pynn_net.backends.nest.cells import SourceNodes
from pynn_net.backends.nest.core import Core
from pynn_net.backends.pynn.ahead import Feed, FeedKind, currents_to_take, feed_table
from pynn_net.equations.receptors import receptors
from pynn_net.system import ranks

_KINDS = typing.get_args(FeedKind)  # in the order of runtime/core/feeds.h


def feed(state: Any, core: Core, steps: int) -> list[np.ndarray]:
    """Hand the core the stimuli of so many steps. The caller must keep the returned tables."""
    tables = [*_feed_currents(state, core, steps), *_feed_spikes(state, core, steps)]
    return tables + [_add_feed(core, each, feed_table(each, state, steps)) for each in state.feeds]


def _add_feed(core: Core, feed: Feed, table: np.ndarray) -> np.ndarray:
    cells, number, name = feed.cells.backend_cells, 0, ""
    if feed.kind == "spikes":
        number = cells.receptor(receptors(feed.cells.neuron)[feed.name].port)
    elif feed.kind == "parameter":
        number, name = cells.parameter_address(feed.name)
    ids = cells.ids[feed.indices].astype(np.int32)
    core.add_feed(_KINDS.index(feed.kind), number, name, ids, len(ids), table, len(table))
    return table


def _feed_spikes(state: Any, core: Core, steps: int) -> list[np.ndarray]:
    sources = [
        each.own for each in state.populations if isinstance(each.own.backend_cells, SourceNodes)
    ]
    if not sources:
        return []
    if state.wiring_has_changed:
        ids = np.concatenate([each.backend_cells.ids for each in sources])
        core.find_source_connections(ids, len(ids))
        core.empty_target_buffers()
        state.wiring_has_changed = False
    # The first rank's count, since a script may have drawn other times on each.
    drawn = ranks.on_root(lambda: [each.spikes(state.step, state.step + steps) for each in sources])
    parts = []
    for each, (when, cells) in zip(sources, drawn, strict=True):
        each.backend_cells.note(when, cells)
        parts.append(np.column_stack([when + state.kernel_step, each.backend_cells.ids[cells]]))
    table = np.concatenate(parts)
    table = np.ascontiguousarray(table[np.argsort(table[:, 0], kind="stable")], np.int64)
    core.feed_spikes(table, len(table))
    return [table]


def _feed_currents(state: Any, core: Core, steps: int) -> list[np.ndarray]:
    injections = list(currents_to_take(state, steps))
    if not injections:
        return []
    table = np.ascontiguousarray(np.hstack([each.currents for each in injections]))
    targets = np.concatenate([x.cells.backend_cells.ids[x.indices] for x in injections]).astype(
        np.int32
    )
    core.add_feed(_KINDS.index("current"), 0, "", targets, len(targets), table, len(table))
    return [table]
