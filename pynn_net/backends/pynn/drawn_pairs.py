"""The pairs of cells that PyNN's connectors join, in a time that grows only with the synapses.

PyNN draws a number for every possible pair. Here a connector's ``rng`` only seeds the draws, which
have the same distribution, and are the same on every rank.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from pyNN import connectors, errors
from pyNN.random import NativeRNG

from pynn_net.circuit.space import Pairs
from pynn_net.circuit.synapse_lists import even_pieces, pieces_of, stable_order
from pynn_net.system import ranks


def drawn_pairs(connector: Any, projection: Any) -> Iterator[Pairs] | None:
    """A connector's pairs, in pieces by target. None if its own ``connect`` must make them."""
    is_pynns = type(connector).connect.__module__.startswith("pyNN.")
    is_native = isinstance(getattr(connector, "rng", None), NativeRNG)
    if not is_pynns or is_native or projection.synapse_type.parameter_space.has_native_rngs:
        return None
    draws = (draw for kind, draw in _DRAWS.items() if isinstance(connector, kind))
    return next((draw(connector, projection) for draw in draws), None)


def by_target(pre: np.ndarray, post: np.ndarray) -> Iterator[Pairs]:
    """Pairs in any order as pieces, each with all the pairs of its targets."""
    order = stable_order(post)
    starts = np.append(0, np.cumsum(np.bincount(post)))
    for targets in pieces_of(starts):
        piece = order[starts[targets.start] : starts[targets.stop]]
        yield pre[piece], post[piece]


def _one_to_one(connector: Any, projection: Any) -> Iterator[Pairs]:
    yield (np.arange(min(projection.shape)),) * 2


def _cloned(connector: Any, projection: Any) -> Iterator[Pairs]:
    """PyNN would merge repeated pairs."""
    original = connector.reference_projection
    if projection.pre != original.pre or projection.post != original.post:
        raise errors.ConnectionError("A CloneConnector needs the cells of its Projection.")
    synapses = np.array(original.get("weight", "list", gather="all")).reshape(-1, 3)
    return by_target(*ranks.on_root(lambda: synapses.T[:2].astype(np.int64)))


def _fixed_probability(connector: Any, projection: Any) -> Iterator[Pairs]:
    (sources, targets), chance = projection.shape, min(connector.p_connect, 1.0)
    rng, selves = _generator(connector), _selves(connector, projection.post, projection.pre)
    for piece in even_pieces(targets, sources * chance) if chance else ():
        pairs = sources * len(range(targets)[piece])
        post, pre = np.divmod(_successes(rng, pairs, chance), sources)
        post += piece.start
        is_one_way = connector.allow_self_connections == "NoMutual"
        is_allowed = pre > post if is_one_way else pre != selves[post]
        yield pre[is_allowed], post[is_allowed]


def _successes(rng: np.random.Generator, trials: int, chance: float) -> np.ndarray:
    """Which of so many trials succeed. The gaps between them have a geometric distribution."""
    found, last = [], -1
    while last < trials:
        gaps = rng.geometric(chance, int((trials - last) * chance) + 100).clip(max=trials + 1)
        found.append(last + np.cumsum(gaps))
        last = found[-1][-1]
    return (places := np.concatenate(found))[: np.searchsorted(places, trials)]


def _fixed_number_pre(connector: Any, projection: Any) -> Iterator[Pairs]:
    return ((pre, post) for post, pre in _partners(connector, projection.post, projection.pre))


def _fixed_number_post(connector: Any, projection: Any) -> Iterator[Pairs]:
    pieces = _partners(connector, projection.pre, projection.post)
    return by_target(*map(np.concatenate, zip(*pieces, strict=True)))


def _partners(connector: Any, cells: Any, others: Any) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Indices of the cells, in order, and of the ``connector.n`` others that each one draws."""
    counts = np.full(cells.size, connector.n) if isinstance(connector.n, int) else None
    if counts is None:
        drawn = np.atleast_1d(connector.n.next(cells.size)).astype(int)
        counts = ranks.on_root(lambda: drawn)
    rng, selves = _generator(connector), _selves(connector, cells, others)
    choices = others.size - (selves >= 0)
    if np.any((choices == 0) & (counts > 0)):
        raise errors.ConnectionError("A cell has no partner but itself, which is not allowed.")
    for piece in pieces_of(np.append(0, np.cumsum(counts))):
        own = np.repeat(np.arange(cells.size)[piece], counts[piece])
        if connector.with_replacement:
            chosen = rng.integers(choices[own])
        else:
            sizes = zip(choices[piece].tolist(), counts[piece].tolist(), strict=True)
            chosen = np.concatenate([own[:0], *(_distinct(rng, *x) for x in sizes if x[1])])
        yield own, chosen + ((selves[own] >= 0) & (chosen >= selves[own]))


def _distinct(rng: np.random.Generator, choices: int, count: int) -> np.ndarray:
    """So many numbers below ``choices``. None comes again before all have come."""
    rounds, rest = divmod(count, choices)
    drawn = np.sort(rng.choice(choices, rest, replace=False, shuffle=False))
    return np.append(np.tile(np.arange(choices), rounds), drawn) if rounds else drawn


def _fixed_total_number(connector: Any, projection: Any) -> Iterator[Pairs]:
    if not isinstance(count := connector.n, int):
        raise NotImplementedError("A FixedTotalNumberConnector needs a whole number.")
    (sources, targets), rng = projection.shape, _generator(connector)
    selves = _selves(connector, projection.post, projection.pre)
    banned = (sources * np.arange(targets) + selves)[selves >= 0]
    possible = sources * targets - len(banned)
    if min(count, 1 if connector.with_replacement else count) > possible:
        raise errors.ConnectionError(f"There are only {possible} pairs, for {count} synapses.")
    places = np.sort(rng.choice(possible, count, replace=connector.with_replacement, shuffle=False))
    places += np.searchsorted(banned - np.arange(len(banned)), places, "right")
    post, pre = np.divmod(places, sources)
    return by_target(pre, post)


def _selves(connector: Any, cells: Any, others: Any) -> np.ndarray:
    """Each cell's own index among the others if it must not reach itself, or else -1."""
    selves = np.full(cells.size, -1)
    if not connector.allow_self_connections:
        ids = (each.all_cells.astype(np.int64) for each in (cells, others))
        _, own, among_others = np.intersect1d(*ids, return_indices=True)
        selves[own] = among_others
    return selves


def _generator(connector: Any) -> np.random.Generator:
    """Each rank makes a part of the synapses, so all go by the first one's seed."""
    seed = connector.rng.next(4, "uniform_int", {"low": 0, "high": 2**31 - 1}, mask=None)
    return np.random.default_rng(ranks.on_root(lambda: seed.astype(np.int64)))


_DRAWS: dict[type, Callable[[Any, Any], Iterator[Pairs]]] = {
    connectors.OneToOneConnector: _one_to_one,
    connectors.CloneConnector: _cloned,
    connectors.FixedProbabilityConnector: _fixed_probability,
    connectors.FixedNumberPreConnector: _fixed_number_pre,
    connectors.FixedNumberPostConnector: _fixed_number_post,
    connectors.FixedTotalNumberConnector: _fixed_total_number,
}
