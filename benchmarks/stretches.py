"""``python stretches.py WORK NEURONS MS``: simulates so long for each line that it reads.

It prints the seconds that each stretch took, and uses only what release 1.0.0 has too.
"""

import sys
import time

import numpy as np

import pynn_net

work, size, duration = sys.argv[1], int(sys.argv[2]), float(sys.argv[3])
sim, rng = pynn_net.get_simulator("nest"), np.random.default_rng(1)
sim.setup(timestep=1.0, rng_seed=1)
memory, is_training = np.arange(size) % 2, work == "training"
neuron = sim.QIF(eta=rng.normal(0, 0.004, size), i_offset=is_training * memory * sim.drive_for(50))
cells = sim.Population(size, neuron, initial_values={"v": rng.uniform(-10, 10, size)})
within = memory[:, None] == memory
kinds = (sim.ExcitatorySTDP, sim.HebbianInhibitorySTDP, sim.AntiHebbianInhibitorySTDP)
groups = np.split(np.arange(size), [size * 8 // 10, size * 9 // 10])
for kind, sources, sign, modules in zip(
    kinds, groups, (1, -1, -1), (within, within, ~within), strict=True
):
    weights = rng.uniform(0, 0.3, (len(sources), size)) if is_training else 0.99 * modules[sources]
    everyone = sim.AllToAllConnector(allow_self_connections=False)
    sim.Projection(cells[sources], cells, everyone, kind(weight=sign * weights))
cells.record("spikes")
for _ in sys.stdin:
    started = time.perf_counter()
    sim.run(duration)
    print(time.perf_counter() - started, flush=True)
