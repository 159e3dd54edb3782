"""The plasticity rules (Fig. 7), drawn from their NESTML."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pynn_net.circuit.parts import Circuit, ProjectionSpec
from pynn_net.equations.rule import has_window, pairing_objection, soft_bound, window
from pynn_net.figures.panels import title_of
from pynn_net.figures.style import (
    MOST_PANELS,
    NEUTRAL,
    letter,
    new_figure,
    panel_grid,
    population_colours,
    two_parts,
)
from pynn_net.store.run import Run

_LAGS = np.linspace(-500, 500, 1001)


def windows(run: Run) -> Figure:
    """A panel for each projection that has a rule."""
    circuit = run.experiment.circuit
    projections = [each for each in circuit.bundles if each.rule][:MOST_PANELS]
    figure, panels = panel_grid(len(projections), 2.2, title_of(run))
    for axes, projection in zip(panels, projections, strict=True):
        _draw_window(axes, projection, circuit)
    return figure


def plasticity(circuit: Circuit) -> Figure:
    """The windows, and the soft bounds of the first rule of each sign."""
    figure = new_figure(3.6, "Plasticity windows and soft bounds")
    top, bottom = two_parts(figure)
    projections = circuit.bundles
    for axes, projection in zip(top.subplots(1, len(projections)), projections, strict=True):
        _draw_window(axes, projection, circuit)
    for axes, sign, name in zip(
        bottom.subplots(1, 2), (1, -1), ("excitatory", "inhibitory"), strict=True
    ):
        rule = next(each.rule for each in projections if each.rule and each.sign == sign)
        weights = sign * np.linspace(0, rule.largest_weight, 1000)
        for direction, line, colour, label in (
            (1, "-", "#009E73", "potentiation"),
            (-1, "--", "#332288", "depression"),
        ):
            if not pairing_objection(rule):
                bound = soft_bound(rule, weights, direction, circuit.dt)
                axes.plot(weights, bound, line, color=colour, label=label)
                axes.legend(loc="center")
        axes.set(xlabel=f"{name} weight", ylabel="soft bound")
    for axes, name in zip([*top.axes, *bottom.axes], "ABCDEFGHIJK", strict=False):
        letter(axes, name)
    return figure


def _draw_window(axes: Any, projection: ProjectionSpec, circuit: Circuit) -> None:
    rule = projection.rule
    assert rule
    axes.set(title=projection.name.replace("->", " to "), xlabel="post minus pre (ms)")
    if not rule.plastic or pairing_objection(rule):
        cause = "it reads its target" if rule.reads else "stock generator"
        text = f"not worked out:\n{cause}" if rule.plastic else "does not learn"
        axes.text(0.5, 0.5, text, ha="center", va="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return
    colours = dict(
        zip(circuit.populations, population_colours(circuit.populations.values()), strict=True)
    )
    axes.axhline(0, color=NEUTRAL, linewidth=0.4)
    axes.plot(
        _LAGS, window(rule, projection.sign, _LAGS, circuit.dt), color=colours[projection.pre[0]]
    )
    axes.set_ylabel("window L" if has_window(rule) else "change of |w| by one pair")
