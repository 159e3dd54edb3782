"""Recorded time courses: block means (Figs. 5C and S8), single weights and the neurons' state."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pynn_net.analysis import block_means
from pynn_net.equations.definition import WEIGHT, Variable
from pynn_net.figures.panels import title_of
from pynn_net.figures.style import (
    NEUTRAL,
    Window,
    new_figure,
    panel_grid,
    population_colours,
    time_unit,
)
from pynn_net.schema.blocks import parse_block
from pynn_net.schema.protocol import Temporary
from pynn_net.store.run import Run

_MOST_TRACES = 6
_MOST_NAMED_SYNAPSES = 10
_MOST_POINTS = 4000
_MOST_MARKED_POINTS = 30
_CURVES: dict[tuple[str, str | None], dict[str, Any]] = {
    ("I", "within"): {"color": "#9CCBEA", "linewidth": 3.6, "marker": "s", "markersize": 6.5},
    ("I", "between"): {"color": "#0072B2", "linewidth": 2.4, "marker": "s", "markersize": 4.8},
    ("E", "within"): {"color": "#F5A25D", "linewidth": 1.4, "marker": "o", "markersize": 3.6},
    ("E", "between"): {"color": "#7A2E00", "linewidth": 0.6, "marker": "o", "markersize": 1.8},
    ("I", None): {
        "color": "#0072B2",
        "linewidth": 2.4,
        "linestyle": ":",
        "marker": "s",
        "markersize": 4.8,
    },
    ("E", None): {
        "color": "#D55E00",
        "linewidth": 1.0,
        "linestyle": ":",
        "marker": "o",
        "markersize": 3.0,
    },
}
_SHADES = {"training": "#E8E8E8", "cue": "#FBF3D0", "stimulus": "#FBF3D0"}
_SHADES["present"] = "#E3EFE3"
_OF_NAMED_RESTS = "#E2EAF6"
_LINES = {"damage": "-", "plasticity": ":", "set": "--", "silence": "-."}


def blocks(run: Run, window: Window = None) -> Figure:
    """A panel for the synapses from each population: the recorded means, or else the snapshots'."""
    names = run.manifest.mean_blocks
    if run.block_means:
        times, means = run.block_means.times, run.block_means.blocks
    else:
        taken = [block_means(run, names, index) for index in range(len(run.weights))]
        times = run.snapshot_times
        means = {block: np.array([each[block] for each in taken]) for block in names}
    unit, name = time_unit(run.duration)
    sending = {name for each in run.projections.values() for name in each.facts.pre}
    populations = [
        x for x in run.layout.populations if x.name in sending
    ] or run.layout.populations[:1]
    title = f"{title_of(run)}: N = {len(run.kinds)}, M = {len(run.memories)}"
    figure, panels = panel_grid(len(populations), 2.6, title)
    roles = {run.layout.role_name("excitatory"): "E", run.layout.role_name("inhibitory"): "I"}
    for population, axes in zip(populations, panels, strict=True):
        _mark_phases(axes, run, unit)
        own = {
            (roles[post.name], scope): means[x]
            for x in names
            for pre, post, scope in [parse_block(x)]
            if pre.name == population.name
        }
        # Curves often coincide, so each is thinner than those below it.
        for (post, scope), style in _CURVES.items():
            if (post, scope) in own:
                label = f"onto {'excitatory' if post == 'E' else 'inhibitory'}" + (
                    f", {scope}" if scope else ""
                )
                marks = {} if len(times) <= _MOST_MARKED_POINTS else {"marker": ""}
                axes.plot(times / unit, own[post, scope], label=label, **style | marks)
        axes.set(title=f"from {population.label}", xlabel=f"time ({name})")
        _show_only(axes, window, unit)
        projections = run.experiment.circuit.projections.values()
        bounds = [x.largest_weight for x in projections if population.name in x.facts.pre]
        largest = np.nanmax([0, *bounds, *np.concatenate([[], *own.values()])]) or 1
        axes.set_ylim(-0.03 * largest, 1.03 * largest)
    panels[0].set_ylabel("mean |weight|")
    distinct = _legend_entries(panels)
    figure.legend(
        distinct.values(),
        distinct,
        loc="outside lower center",
        ncols=min(4, -(-len(distinct) // 2)) if len(distinct) > 4 else 4,
    )
    return figure


def _legend_entries(panels: Any) -> dict[str, Any]:
    """A handle for each label that any of the panels has."""
    legends = (each.get_legend_handles_labels() for each in panels)
    return {x: y for handles, labels in legends for x, y in zip(labels, handles, strict=True)}


def _in_unit(variable: Variable) -> str:
    """The unit in which a run holds a variable, in brackets, if it has one."""
    unit = variable.unit if variable.scale == 1 else f"{1 / variable.scale:g} {variable.unit}"
    return f" ({'ms' if variable.is_time else unit})" if variable.unit else ""


def _show_only(axes: Any, window: Window, unit: float) -> None:
    if window:
        axes.set_xlim(window[0] / unit, window[1] / unit)


def _mark_phases(axes: Any, run: Run, unit: float) -> None:
    """Shade the phases other than plain rest, and draw a line for each that takes no time."""
    of_a_with = {x.index for x in run.spans if isinstance(x.phase, Temporary)}
    for index, phase in enumerate(run.phases):
        if phase.stop > phase.start and (phase.kind in _SHADES or phase.name):
            style = {"color": _SHADES.get(phase.kind, _OF_NAMED_RESTS), "linewidth": 0, "zorder": 0}
            axes.axvspan(
                phase.start / unit, phase.stop / unit, label=phase.name or phase.kind, **style
            )
        elif phase.kind in _LINES and index not in of_a_with:
            style = {"color": NEUTRAL, "linewidth": 0.7, "linestyle": _LINES[phase.kind]}
            axes.axvline(phase.start / unit, label=phase.kind, zorder=1, **style)


def synapses(run: Run, window: Window = None) -> Figure:
    """A panel for each variable that the run has followed, with a curve for each synapse."""
    unit, name = time_unit(run.duration)
    figure = new_figure(1.2 + 1.8 * len(run.synapse_state), title_of(run))
    panels = figure.subplots(len(run.synapse_state), sharex=True, squeeze=False)[:, 0]
    every = dict.fromkeys(tuple(x) for each in run.synapse_state.values() for x in each.pairs)
    styles: dict[Any, Any] = {
        x: {"label": f"{x[0]} to {x[1]}", "color": f"C{i}"} for i, x in enumerate(every)
    }
    if len(every) > _MOST_NAMED_SYNAPSES:
        colours = population_colours(run.layout.populations)
        styles = {x: {"color": colours[run.kinds[x[0]]], "alpha": 0.4, "lw": 0.5} for x in every}
    for axes, (variable, (times, pairs, values)) in zip(
        panels, run.synapse_state.items(), strict=True
    ):
        _mark_phases(axes, run, unit)
        for pair, curve in zip(pairs, values.T, strict=True):
            axes.plot(times / unit, curve, **styles[tuple(pair)])
        axes.set_ylabel(_of_a_rule(variable, run), parse_math=False)
        _show_only(axes, window, unit)
    panels[-1].set_xlabel(f"time ({name})")
    if distinct := _legend_entries(panels):
        figure.legend(distinct.values(), distinct, loc="outside lower center", ncols=6)
    return figure


def _of_a_rule(name: str, run: Run) -> str:
    """A variable of the synapses, with what its NESTML file says that it is."""
    rules = (each.rule.definition for each in run.experiment.circuit.bundles if each.rule)
    for variable in (each.state[name] for each in rules if name in each.state.keys() - {WEIGHT}):
        return f"{variable.comment[:30]} {name}".strip() + _in_unit(variable)
    return "weight"


def voltage(run: Run, window: Window = None) -> Figure:
    """The recorded state. A long trace is drawn as its envelope, which shows every spike."""
    shown = max(1, _MOST_TRACES // len(run.state))
    times = next(iter(run.state.values())).times
    first, last = np.searchsorted(times, window or (0, np.inf))
    inside = slice(min(first, len(times) - 1), last + 1)
    traces = [
        (variable, neuron, trace[inside])
        for variable, (_, neurons, values) in run.state.items()
        for neuron, trace in zip(neurons[:shown], values.T, strict=False)
    ]
    times, count = times[inside], len(traces)
    unit, name = time_unit(run.duration)
    figure = new_figure(0.7 + 0.9 * count, title_of(run))
    column = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
    firsts = np.arange(0, len(times), max(1, len(times) // _MOST_POINTS))
    for axes, (variable, neuron, trace) in zip(column, traces, strict=True):
        envelope = np.column_stack(
            [np.minimum.reduceat(trace, firsts), np.maximum.reduceat(trace, firsts)]
        )
        colour = population_colours(run.layout.populations)[run.kinds[neuron]]
        axes.plot(np.repeat(times[firsts], 2) / unit, envelope.ravel(), color=colour, linewidth=0.5)
        own = run.experiment.circuit.populations[run.layout.populations[run.kinds[neuron]].name]
        in_unit = _in_unit(own.neuron.recordable[variable])
        axes.set_ylabel(f"{variable}{in_unit},\nneuron {neuron}", parse_math=False)
    column[-1].set_xlabel(f"time ({name})")
    return figure
