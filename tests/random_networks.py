"""Builds a random small network through PyNN's calls, and checks it against the reference.

``python -m tests.random_networks SEED...`` does so on NEST, also under ``mpirun``.
"""

import hashlib
import sys
from collections import Counter
from types import SimpleNamespace

import numpy as np

import pynn_net
from tests import reference

STEPS = 150
RECEPTORS = ("excitatory", "hebbian", "anti_hebbian")
RULES = ("ExcitatorySTDP", "HebbianInhibitorySTDP", "AntiHebbianInhibitorySTDP")


class Network:
    """Cells have numbers of the test's own: the neurons first, and then the sources."""

    def __init__(self, sim, seed):
        self.sim, self.rng = sim, (rng := np.random.default_rng(seed))
        sizes = rng.integers(1, 7, 2)
        self.eta, self.v = rng.uniform(2, 12, sizes.sum()), rng.uniform(-10, 9, sizes.sum())
        times = [np.unique(rng.integers(1, STEPS, 6)) for _ in range(rng.integers(1, 4))]
        self.given = [(int(t), len(self.v) + i) for i, each in enumerate(times) for t in each]
        off_grid = [each - rng.choice([0, 0.3, 0.9], len(each)) for each in times]
        self.sources = sim.Population(len(times), sim.SpikeSourceArray(spike_times=off_grid))
        first, second = (sim.Population(int(size), sim.QIF(noise_std=0.0)) for size in sizes)
        self.populations = [(first, 0), (second, sizes[0]), (self.sources, len(self.v))]
        (first + second).set(eta=self.eta)
        (first + second).initialize(v=self.v)
        for population, _ in self.populations:
            population.record("spikes")
        self.projections = [self.connect() for _ in range(rng.integers(2, 6))]
        self.drive = np.zeros((STEPS + 1, len(self.v)))  # in the step that ends at each time

    def some_cells(self, count):
        """A Population, a view or an Assembly out of the first so many, and its cells' numbers."""
        parts, numbers = [], []
        for index in self.rng.permutation(count)[: self.rng.integers(1, 3)]:
            population, first = self.populations[index]
            some = np.unique(self.rng.integers(0, population.size, 3))
            selector = (None, slice(some[0], None), slice(None, None, -1), some)[
                self.rng.integers(4)
            ]
            parts.append(population if selector is None else population[selector])
            numbers += list(first + np.arange(population.size)[selector].ravel())
        return parts[0] if len(parts) == 1 else parts[0] + parts[1], np.array(numbers)

    def connector(self, pre, post):
        """One, and a check of the Counter of pairs that it makes."""
        sim, rng, shape = self.sim, self.rng, (len(pre), len(post))
        allows = bool(rng.integers(2)) or (min(shape) == 1)
        allowed = [pair for pair in np.ndindex(shape) if allows or pre[pair[0]] != post[pair[1]]]
        options = {"allow_self_connections": allows, "rng": sim.NumpyRNG(int(rng.integers(99)))}
        counted = options | {"with_replacement": bool(rng.integers(2))}
        listed = [tuple(map(int, rng.integers(shape))) for _ in range(rng.integers(0, 40))]
        mask, n = rng.random(shape) < 0.5, int(rng.integers(0, 8))

        def has_degree(side, size):
            return lambda made: (
                [sum(x for p, x in made.items() if p[side] == i) for i in range(size)] == [n] * size
            )

        exact = [
            (sim.AllToAllConnector(allows), allowed),
            (sim.OneToOneConnector(), [(i, i) for i in range(min(shape))]),
            (sim.FromListConnector(listed), listed),
            (sim.ArrayConnector(mask.astype(int)), list(map(tuple, np.argwhere(mask)))),
        ]
        drawn = [
            (sim.FixedProbabilityConnector(0.6, **options), lambda made: set(made.values()) <= {1}),
            (sim.FixedNumberPreConnector(n, **counted), has_degree(1, shape[1])),
            (sim.FixedNumberPostConnector(n, **counted), has_degree(0, shape[0])),
            (sim.FixedTotalNumberConnector(n, **options), lambda made: made.total() == n),
        ]
        if rng.integers(2):
            connector, pairs = exact[rng.integers(4)]
            return connector, lambda made: made == Counter(pairs)
        connector, holds = drawn[rng.integers(4)]
        return connector, lambda made: holds(made) and made.keys() <= set(allowed)

    def connect(self):
        (sources, pre), (targets, post) = self.some_cells(3), self.some_cells(2)
        kind, learns = self.rng.integers(3), self.rng.integers(2)
        scale = (1, -0.1, -0.2)[kind]
        weights = scale * self.rng.uniform(0, 1, (len(pre), len(post)))
        longer = self.rng.integers(0, self.rng.choice([1, 5, 20]), weights.shape)
        delays = self.sim.get_min_delay() + longer
        synapse = getattr(self.sim, RULES[kind] if learns else "StaticSynapse")(
            weight=weights, delay=delays
        )
        connector, is_right = self.connector(pre, post)
        projection = self.sim.Projection(
            sources, targets, connector, synapse, receptor_type=RECEPTORS[kind]
        )
        made = projection.get(["weight", "delay"], "list")
        assert is_right(Counter((i, j) for i, j, *_ in made)), (connector, made)
        assert made == [(i, j, weights[i, j], delays[i, j]) for i, j, *_ in made]
        assert projection.size() == len(made)
        first = [weight for _, _, weight, _ in made]
        if self.rng.integers(2):
            projection.set(weight=(first := list(scale * self.rng.uniform(0, 1, len(made)))))
        return projection, [
            {
                "pre": pre[i],
                "post": post[j],
                "weight": weight,
                "delay": int(delay),
                "kind": kind,
                "learns": learns,
            }
            for (i, j, _, delay), weight in zip(made, first, strict=True)
        ]

    def run_in_pieces(self):
        """A current starts with one piece, and changes with the next."""
        cells, numbers = self.some_cells(2)
        source = self.sim.DCSource(amplitude=0.0)
        source.inject_into(cells)
        for end in (*np.unique(self.rng.integers(1, STEPS, 3)), STEPS):
            source.amplitude = amplitude = self.rng.uniform(-2, 6)
            self.drive[round(self.sim.get_current_time()) + 1 :, numbers] = amplitude
            self.sim.run_until(float(end))
        source.amplitude = 0.0

    def check(self):
        synapses = [[SimpleNamespace(**each) for each in made] for _, made in self.projections]
        everyone = [each for group in synapses for each in group]
        expected = reference.simulate_synapses(
            self.eta, self.v, everyone, self.given, self.drive.__getitem__, STEPS
        )
        spikes = sorted(
            (round(float(time)), first + train.annotations["source_index"])
            for population, first in self.populations
            for train in population.get_data().segments[-1].spiketrains
            for time in train
        )
        assert spikes == expected or self.sim.rank()
        weights = [each.get("weight", "list", with_address=False) for each, _ in self.projections]
        np.testing.assert_allclose(np.concatenate(weights), [x.weight for x in everyone], atol=1e-9)
        return spikes, weights


def check(sim, seed, threads=1):
    """Two trials. Returns what they gave."""
    sim.setup(threads=threads, min_delay=("auto", 2.0, 7.0)[seed % 3])
    network, results = Network(sim, seed), []
    for _ in range(2):
        network.run_in_pieces()
        results.append(network.check())
        sim.reset()
        network.drive[:] = 0
    return results


def digest(results):
    return hashlib.sha256(repr(results).encode()).hexdigest()


if __name__ == "__main__":
    simulator = pynn_net.get_simulator("nest")
    found = [check(simulator, int(seed)) for seed in sys.argv[1:]]
    if simulator.rank() == 0:
        print(digest(found))
