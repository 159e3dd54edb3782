"""Hands the core the spikes of sources and the injected currents, one stretch of time at a go."""

from typing import Any

import numpy as np

from pynn_net import ranks
from pynn_net.backends.currents import injections
from pynn_net.backends.nest.cells import SourceNodes

_PA_PER_NA = 1000.0


def feed(state: Any, steps: int) -> list[np.ndarray]:
    """Returns the tables, which the core reads until they are withdrawn."""
    return [*_feed_currents(state, steps), *_feed_spikes(state, steps)]


def withdraw(state: Any, tables: list[np.ndarray]) -> None:
    if tables:
        state.call("feed_spikes", 0, 0)
        state.call("feed_currents", 0, 0, 0, 0)


def _feed_spikes(state: Any, steps: int) -> list[np.ndarray]:
    sources = [each.own for each in state.populations if isinstance(each.own.held, SourceNodes)]
    if not sources:
        return []
    if state.wiring_has_changed:
        ids = np.concatenate([each.held.ids for each in sources])
        state.call("find_source_connections", ids, len(ids))
        state.call("empty_target_buffers")
        state.wiring_has_changed = False
    # The first rank's count, since a script may have drawn other times on each.
    drawn = ranks.on_root(lambda: [each.spikes(state.step, state.step + steps) for each in sources])
    parts = []
    for each, (when, cells) in zip(sources, drawn, strict=True):
        each.held.note(when, cells)
        parts.append(np.column_stack([when + state.kernel_step, each.held.ids[cells]]))
    table = np.concatenate(parts)
    table = np.ascontiguousarray(table[np.argsort(table[:, 0], kind="stable")], np.int64)
    state.call("feed_spikes", table, len(table))
    return [table]


def _feed_currents(state: Any, steps: int) -> list[np.ndarray]:
    """The kernel is a step ahead once it runs, and a cell takes each current a step before use."""
    ids, parts, ahead = [], [], 1 + state.running
    for cells, indices, currents in injections(state, state.step, steps + 2):
        currents *= _PA_PER_NA
        cells.held.mend_currents(indices, currents[:ahead], cells.parameters)
        cells.held.expect_currents(indices, currents[-2:])
        ids.append(cells.held.ids[indices])
        parts.append(currents[ahead:])
    if not parts:
        return []
    table, targets = np.ascontiguousarray(np.hstack(parts)), np.concatenate(ids).astype(np.int32)
    state.call("feed_currents", targets, len(targets), table, len(table))
    return [table]
