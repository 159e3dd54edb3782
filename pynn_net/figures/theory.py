"""Memory capacity (Fig. 4B and C, Sec. S9)."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from pynn_net.analysis import capacity, time_to_forget
from pynn_net.figures.style import NEUTRAL, ROLE_COLOURS, letter, new_figure

# Memories per neuron that the text of Bergoin et al. (2025) derives for parts of the brain.
_REGIONS = {
    "mouse hippocampus": 0.025,
    "human hippocampus": 0.05,
    "cortex, cerebellum": 0.1,
    "human amygdala": 0.15,
    "mouse amygdala": 0.2,
}


def limits() -> Figure:
    figure = new_figure(2.6, "Capacity, and the time to forget a recall")
    bound, forgetting = figure.subplots(1, 2)
    halves = np.arange(501)
    bound.plot(halves / 5, [capacity(1000 - 2 * n, n, n) / 1000 for n in halves], color=NEUTRAL)
    for region, share in _REGIONS.items():
        bound.plot(200 * share, share, "o", color=ROLE_COLOURS["inhibitory"][0], markersize=3)
        bound.annotate(region, (200 * share, share), (5, -3), textcoords="offset points")
    bound.set(xlabel="inhibitory neurons (%)", ylabel="memories per neuron")
    counts = np.arange(1, 34)
    forgetting.plot(counts, [time_to_forget(count) / 1000 for count in counts], color=NEUTRAL)
    forgetting.set(xlabel="memories", ylabel="time to forget at 2 Hz (s)")
    letter(bound, "A")
    letter(forgetting, "B")
    return figure


def stability(points: Mapping[tuple[int, int], Sequence[bool]], size: int) -> Figure:
    """Whether each run is stable, by its numbers of inhibitory neurons and of memories."""
    figure = new_figure(3.6, f"Stability of perfect modules, N = {size}")
    axes = figure.subplots()
    edge = [0, 2 * size / 3, size], [0, size / 3, 0]
    axes.fill(*edge, color="#DDDDDD", label="within the bound min(E, H, A)")
    x, y = np.array(list(points)).reshape(-1, 2).T
    shares = [np.mean(runs) for runs in points.values()]
    marks = axes.scatter(x, y, 36, shares, cmap="cividis", vmin=0, vmax=1, edgecolors=NEUTRAL)
    figure.colorbar(marks, label="share of stable runs")
    axes.set(xlabel="inhibitory neurons", ylabel="memories", xlim=(0, size), ylim=(0, None))
    figure.legend(loc="outside lower center")
    return figure
