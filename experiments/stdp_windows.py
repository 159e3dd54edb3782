"""Measure the three STDP windows of Bergoin et al. (2025), Fig. 7, by pairing spikes.

python stdp_windows.py nest|brian2 [--plot-figure]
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
sim.setup(timestep=1.0)

# One cell, deaf to its synapses, fires once in answer to a pulse of current.
cell = sim.Population(1, sim.QIF(eta=-1.0, noise_std=0.0, g_exc=0.0, g_hebb=0.0, g_anti=0.0))
sim.DCSource(amplitude=50.0, start=2000.0, stop=2005.0).inject_into(cell)
cell.record("spikes")

# Each source fires once, some before the cell and some after it.
source_times = np.arange(1700.0, 2310.0, 5.0)
sources = sim.Population(
    len(source_times), sim.SpikeSourceArray(spike_times=source_times[:, None].tolist())
)
rules = {
    "E": sim.ExcitatorySTDP(weight=0.5),
    "H": sim.HebbianInhibitorySTDP(weight=-0.5),
    "A": sim.AntiHebbianInhibitorySTDP(weight=-0.5),
}
projections = {
    kind: sim.Projection(sources, cell, sim.AllToAllConnector(), rule)
    for kind, rule in rules.items()
}
sim.run(2500.0)

(spike_time,) = cell.get_data().segments[0].spiketrains[0].magnitude
lags = spike_time - source_times
windows = {}
for kind, projection in projections.items():
    weight, rate, forgetting = np.array(
        projection.get(["weight", "learning_rate", "forgetting"], "list", with_address=False)
    ).T
    # The first spike of a pair has no recent partner, so its update is the window's flat tail.
    tail = np.where(lags == 0, 0, forgetting if kind == "A" else -forgetting)
    windows[kind] = (np.abs(weight) - 0.5) / rate - tail
sim.end()

print("lag_ms", *windows)
for row in zip(lags, *windows.values(), strict=True):
    print(*(f"{value:.6g}" for value in row))
if options.plot_figure:
    axes = Figure().subplots(subplot_kw={"xlabel": "post minus pre (ms)", "ylabel": "window L"})
    axes.plot(lags, np.column_stack(list(windows.values())), ".-", label=list(windows))
    axes.legend()
    axes.figure.savefig(f"stdp_windows_{options.simulator}.png")
