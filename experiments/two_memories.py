"""Fig. 1D of Bergoin et al. (2025), built by hand: two stimuli carve two modules.

[mpirun -np 2] python two_memories.py nest|brian2 [--plot-figure]
"""

import argparse

import numpy as np
from matplotlib.figure import Figure

import pynn_net

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("simulator")
parser.add_argument("--plot-figure", action="store_true")
options = parser.parse_args()

sim = pynn_net.get_simulator(options.simulator)
sim.setup(timestep=1.0, rng_seed=1)
rng = sim.NumpyRNG(seed=1)


def normal(sigma: float, low: float, high: float) -> object:
    return sim.RandomDistribution("normal_clipped", mu=0, sigma=sigma, low=low, high=high, rng=rng)


cells = sim.Population(
    100, sim.QIF(eta=normal(sim.drive_for(1), -sim.drive_for(2), sim.drive_for(2)))
)
cells.initialize(v=sim.RandomDistribution("uniform", low=-10, high=10, rng=rng))
cells.record("spikes")

kinds = {
    "E": (slice(0, 80), sim.ExcitatorySTDP(weight=normal(0.2, 0, 1))),
    "H": (slice(80, 90), sim.HebbianInhibitorySTDP(weight=normal(0.2, -1, 0))),
    "A": (slice(90, 100), sim.AntiHebbianInhibitorySTDP(weight=normal(0.2, -1, 0))),
}
everyone = sim.AllToAllConnector(allow_self_connections=False)
projections = [sim.Projection(cells[part], cells, everyone, rule) for part, rule in kinds.values()]

# Each memory is half of each kind. One of them, drawn at random, is driven in each epoch.
memory_of = np.concatenate([np.repeat([0, 1], half) for half in (40, 5, 5)])
order = np.random.default_rng(1).integers(2, size=35)
starts = 5000.0 + 1000.0 * np.arange(35)
for memory in (0, 1):
    times = np.column_stack([starts, starts + 800.0])[order == memory].ravel()
    amplitudes = np.resize([sim.drive_for(50), 0.0], len(times))
    sim.StepCurrentSource(times=times, amplitudes=amplitudes).inject_into(
        cells[memory_of == memory]
    )

sim.run(60_000.0)

weights = np.vstack([projection.get("weight", format="array") for projection in projections])
trains = cells.get_data().segments[0].spiketrains
sim.end()

if sim.rank() == 0:
    same_memory = memory_of[:, None] == memory_of
    for kind, (part, _) in kinds.items():
        within, between = (
            np.nanmean(abs(weights[part][mask[part]])) for mask in (same_memory, ~same_memory)
        )
        print(f"{kind}: within {within:.3f}, between {between:.3f}")
    print(f"rest: {np.mean([np.sum(train.magnitude > 40_000) / 20 for train in trains]):.3f} Hz")
    if options.plot_figure:
        raster, matrix = Figure((10, 3), layout="constrained").subplots(1, 2, width_ratios=[2, 1])
        rows = [train.annotations["source_index"] for train in trains]
        raster.eventplot(
            [train.magnitude / 1000 for train in trains], lineoffsets=rows, linewidths=0.5
        )
        raster.set(xlabel="time (s)", ylabel="neuron")
        matrix.imshow(weights.T, cmap="RdBu_r", vmin=-1, vmax=1, origin="lower")
        matrix.set(xlabel="presynaptic", ylabel="postsynaptic")
        matrix.figure.savefig(f"two_memories_{options.simulator}.png")
