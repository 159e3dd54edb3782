"""``python stretches.py WORK NEURONS MS``: simulates so long for each line that it reads.

It prints the seconds that each stretch took, and uses only what the last release has too.
"""

import sys
import time

import numpy as np

import pynn_net

work, size, duration = sys.argv[1], int(sys.argv[2]), float(sys.argv[3])
sim, rng = pynn_net.get_simulator("nest"), np.random.default_rng(1)


def paper_network():
    sim.setup(timestep=1.0, rng_seed=1)
    memory, is_training = np.arange(size) % 2, work == "training"
    drives = is_training * memory * sim.drive_for(50)
    neuron = sim.QIF(eta=rng.normal(0, 0.004, size), i_offset=drives)
    cells = sim.Population(size, neuron, initial_values={"v": rng.uniform(-10, 10, size)})
    within = memory[:, None] == memory
    kinds = (sim.ExcitatorySTDP, sim.HebbianInhibitorySTDP, sim.AntiHebbianInhibitorySTDP)
    groups = np.split(np.arange(size), [size * 8 // 10, size * 9 // 10])
    for kind, pre, sign, modules in zip(
        kinds, groups, (1, -1, -1), (within, within, ~within), strict=True
    ):
        weights = rng.uniform(0, 0.3, (len(pre), size)) if is_training else 0.99 * modules[pre]
        everyone = sim.AllToAllConnector(allow_self_connections=False)
        sim.Projection(cells[pre], cells, everyone, kind(weight=sign * weights))
    return cells


def cells_with_inputs():
    """Each has a Poisson source and a noisy current."""
    sim.setup(timestep=0.1, rng_seed=1)
    cells = sim.Population(size, sim.QIF())
    sources = sim.Population(size, sim.SpikeSourcePoisson(rate=100.0))
    sim.Projection(sources, cells, sim.OneToOneConnector(), sim.StaticSynapse(weight=0.01))
    sim.NoisyCurrentSource(mean=0.0, stdev=0.1).inject_into(cells)
    return cells


cells = cells_with_inputs() if work == "inputs" else paper_network()
cells.record("spikes")
for _ in sys.stdin:
    started = time.perf_counter()
    sim.run(duration)
    print(time.perf_counter() - started, flush=True)
