"""The differences between the conditions of a sweep and its control."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from pynn_net.experiment.experiment import Experiment
from pynn_net.figures.style import NEUTRAL, letter, new_figure
from pynn_net.figures.words import key_in_words, measure_in_words
from pynn_net.sweeps.comparison import RESULTS, control_in_words

if TYPE_CHECKING:
    from pandas import DataFrame

_MOST_PANELS_IN_A_ROW = 3
_MOST_UPRIGHT_LETTERS = 90  # of all ticks in a row of panels
_INCHES_OF_A_LETTER = 0.06


def differences(comparisons: Sequence["DataFrame"], experiment: Experiment | None) -> Figure:
    """A panel for each measure's comparison: a dot for each seed, the mean and its interval."""
    columns = min(len(comparisons), _MOST_PANELS_IN_A_ROW)
    rows = -(-len(comparisons) // columns)
    keys = [name for name in comparisons[0].columns if name not in RESULTS]
    ticks = [", ".join(row) for row in comparisons[0][keys].astype(str).to_numpy()]
    letters = max(map(len, ticks))
    is_crowded = columns * len(ticks) * (letters + 2) > _MOST_UPRIGHT_LETTERS
    figure = new_figure(0.6 + rows * (2.5 + is_crowded * letters * _INCHES_OF_A_LETTER))
    for number, each in enumerate(comparisons):
        axes, places = figure.add_subplot(rows, columns, number + 1), np.arange(len(each))
        axes.axhline(0, color=NEUTRAL, linewidth=0.6, linestyle="--")
        for place, own in zip(places, each.attrs["differences"], strict=True):
            beside = place - np.linspace(0.08, 0.2, len(own))
            axes.scatter(beside, own, s=7, color=NEUTRAL, alpha=0.6, linewidths=0)
        reach = each["high"] - each["difference"]
        axes.errorbar(places, each["difference"], reach, fmt="o", color="black", ms=4, capsize=3)
        axes.set_xticks(places, ticks, parse_math=False, rotation=90 * is_crowded)
        axes.set_xlim(-0.6, len(each) - 0.4)
        axes.set_xlabel(", ".join(key_in_words(key, experiment) for key in keys), parse_math=False)
        axes.set_ylabel(
            f"difference in {measure_in_words(each.attrs['measure'])}", parse_math=False
        )
        letter(axes, chr(ord("A") + number) * (len(comparisons) > 1))
    key = key_in_words(comparisons[0].attrs["by"], experiment)
    note = (
        f"Differences to the control ({key} = {control_in_words(comparisons[0])}).\n"
        "A dot is one seed, and a bar spans the 95 % interval of their mean."
    )
    figure.supxlabel(note, fontsize="medium", color=NEUTRAL, parse_math=False)
    return figure
