"""The plasticity rules (Fig. 7), drawn from their NESTML."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pynn_net.equations.model import Equations
from pynn_net.equations.pairing import has_window, soft_bound, window
from pynn_net.figures.panels import title_of
from pynn_net.figures.style import KIND_COLOURS, NEUTRAL, letter, new_figure, two_parts
from pynn_net.kinds import KINDS, E, H
from pynn_net.store.reader import Run

_LAGS = np.linspace(-500, 500, 1001)


def windows(run: Run) -> Figure:
    figure = new_figure(2.2, title_of(run))
    _draw_windows(figure, run.experiment.equations)
    return figure


def plasticity(equations: Equations) -> Figure:
    figure = new_figure(3.6, "Plasticity windows and soft bounds")
    top, bottom = two_parts(figure)
    _draw_windows(top, equations)
    for axes, kind, name in zip(
        bottom.subplots(1, 2), (E, H), ("excitatory", "inhibitory"), strict=True
    ):
        rule = equations.rules[kind, E]
        weights = KINDS[kind].sign * np.linspace(0, rule.largest_weight, 1000)
        for direction, line, colour, label in (
            (1, "-", "#009E73", "potentiation"),
            (-1, "--", "#332288", "depression"),
        ):
            if not rule.definition.tuned_objection:
                bound = soft_bound(rule, weights, direction, equations.dt)
                axes.plot(weights, bound, line, color=colour, label=label)
                axes.legend(loc="center")
        axes.set(xlabel=f"{name} weight", ylabel="soft bound")
    for axes, name in zip([*top.axes, *bottom.axes], "ABCDEFGHIJK", strict=False):
        letter(axes, name)
    return figure


def _draw_windows(figure: Any, equations: Equations) -> None:
    blocks = equations.blocks
    for axes, block in zip(figure.subplots(1, len(blocks)), blocks, strict=True):
        axes.set(title=block.name.replace("->", " to "), xlabel="post minus pre (ms)")
        if not block.rule.plastic or block.rule.definition.tuned_objection:
            text = "not worked out:\nstock generator" if block.rule.plastic else "does not learn"
            axes.text(0.5, 0.5, text, ha="center", va="center", transform=axes.transAxes)
            axes.set(xticks=[], yticks=[])
            continue
        axes.axhline(0, color=NEUTRAL, linewidth=0.4)
        axes.plot(
            _LAGS,
            window(block.rule, block.sign, _LAGS, equations.dt),
            color=KIND_COLOURS[block.pre],
        )
        axes.set_ylabel("window L" if has_window(block.rule) else "change of |w| by one pair")
