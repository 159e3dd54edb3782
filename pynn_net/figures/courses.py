"""Recorded time courses: block means (Figs. 5C and S8) and the neurons' state."""

import numpy as np
from matplotlib.figure import Figure

from pynn_net.analysis import block_means
from pynn_net.description.blocks import RECORDED_BLOCKS
from pynn_net.figures.panels import title_of
from pynn_net.figures.style import KIND_COLOURS, KIND_LABELS, new_figure, time_unit
from pynn_net.kinds import KIND_LETTERS, KIND_NUMBERS
from pynn_net.store.reader import Run

_MOST_TRACES = 6
_MOST_POINTS = 4000


def blocks(run: Run) -> Figure:
    """From the recorded means, or else from the snapshots."""
    if run.block_means:
        times, means = run.block_means.times, run.block_means.blocks
    else:
        taken = [block_means(run, RECORDED_BLOCKS, index) for index in range(len(run.weights))]
        times = run.snapshot_times
        means = {block: np.array([each[block] for each in taken]) for block in RECORDED_BLOCKS}
    unit, name = time_unit(run.duration)
    figure = new_figure(2.3, f"{title_of(run)}: N = {len(run.kinds)}, M = {len(run.memories)}")
    row = figure.subplots(1, len(KIND_NUMBERS), sharey=True)
    for kind, axes in zip(KIND_NUMBERS, row, strict=True):
        for post, colour in (("E", "#D55E00"), ("I", "#0072B2")):
            for scope, line in (("within", "-"), ("between", "--")):
                label = f"onto {'excitatory' if post == 'E' else 'inhibitory'}, {scope}"
                course = means[f"{KIND_LETTERS[kind]}->{post} {scope}"]
                axes.plot(times / unit, course, line, color=colour, label=label)
        axes.set(title=f"from {KIND_LABELS[kind]}", xlabel=f"time ({name})")
    largest = run.experiment.equations.largest_weights.max()
    row[0].set(ylabel="mean |weight|", ylim=np.array([-0.03, 1.03]) * largest)
    figure.legend(handles=row[0].lines, loc="outside lower center", ncols=4)
    return figure


def voltage(run: Run) -> Figure:
    """A long trace is drawn as its envelope, which keeps every spike visible."""
    shown = max(1, _MOST_TRACES // len(run.state))
    traces = [
        (variable, neuron, trace)
        for variable, (_, neurons, values) in run.state.items()
        for neuron, trace in zip(neurons[:shown], values.T, strict=False)
    ]
    times, count = next(iter(run.state.values())).times, len(traces)
    unit, name = time_unit(run.duration)
    figure = new_figure(0.7 + 0.9 * count, title_of(run))
    column = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
    firsts = np.arange(0, len(times), max(1, len(times) // _MOST_POINTS))
    for axes, (variable, neuron, trace) in zip(column, traces, strict=True):
        envelope = np.column_stack(
            [np.minimum.reduceat(trace, firsts), np.maximum.reduceat(trace, firsts)]
        )
        colour = KIND_COLOURS[run.kinds[neuron]]
        axes.plot(np.repeat(times[firsts], 2) / unit, envelope.ravel(), color=colour, linewidth=0.5)
        axes.set_ylabel(f"{variable}, neuron {neuron}")
    column[-1].set_xlabel(f"time ({name})")
    return figure
