"""The weight matrix of the page, with its slider through the snapshots."""

from typing import Any

import numpy as np
from bokeh import models
from matplotlib.colors import to_hex

from pynn_net.figures.panels import weight_ticks
from pynn_net.figures.style import WEIGHT_COLOURS
from pynn_net.store.run import Run
from pynn_net.viewer.contents import IMAGE_COLUMNS, Contents
from pynn_net.viewer.plots import BandNames, extent, hover, new_plot, palette, range_of_rows

_SIDE = 400  # pixels
_SHADES = 1001


class WeightPlot:
    """A ``plot`` of the part of a snapshot that ``slider``, ``pre`` and ``post`` choose."""

    def __init__(self, run: Run) -> None:
        self.pre, self.post = (range_of_rows(len(run.kinds), x) for x in ("pre", "post"))
        self.slider: Any = models.Slider(start=0, end=1, value=0, show_value=False, name="slider")
        self.slider.update(tooltips=False, width=_SIDE, margin=(0, 0, 0, 60))
        self._count, self._names = 0, (BandNames(), BandNames())
        self.extend_to(run)

        size = {"frame_width": _SIDE, "frame_height": _SIDE}
        self.plot = plot = new_plot(self.pre, self.post, "both", name="weights plot", **size)
        plot.add_tools(models.BoxZoomTool(), models.ResetTool())
        plot.xaxis.axis_label = "presynaptic neuron, sorted"
        plot.yaxis.axis_label = "postsynaptic neuron, sorted"
        plot.axis.ticker = models.BasicTicker(min_interval=1, num_minor_ticks=0)
        (low, *_, high), missing = weight_ticks(run), to_hex(tuple(WEIGHT_COLOURS.get_bad()))
        places = np.interp(np.linspace(low, high, _SHADES), [low, 0, high], [0, 0.5, 1])
        shades = palette(WEIGHT_COLOURS, places)
        colours = models.LinearColorMapper(shades, low=low, high=high, nan_color=missing)
        empty: Any = {name: [] for name in IMAGE_COLUMNS}
        self._source = models.ColumnDataSource(empty, name="weights")
        image = plot.image(*IMAGE_COLUMNS, source=self._source, color_mapper=colours)
        ends = models.FixedTicker(ticks=[low, 0, high])
        bar = models.ColorBar(color_mapper=colours, title="weight", height=10, ticker=ends)
        plot.add_layout(bar, "below")
        code = "return value == Infinity ? 'no synapse' : String(Number(value.toPrecision(4)))"
        tips = [("from", "$x{name}"), ("onto", "$y{name}"), ("weight", "@told{weight}")]
        x, y = (each.formatter for each in self._names)
        hover(plot, image, tips, x=x, y=y, told=models.CustomJSHover(code=code))

    def extend_to(self, run: Run) -> None:
        """Make room for new snapshots. A slider that was at the last one moves on to the last."""
        last, was_last = len(run.snapshot_times) - 1, self.slider.value >= self._count - 1
        value = last if was_last else min(self.slider.value, last)
        self.slider.update(end=max(1, last), value=value, disabled=not last)
        self._count = last + 1

    def show(self, contents: Contents) -> float:
        """Draw the chosen snapshot, and return its time in s."""
        snapshot = min(int(self.slider.value), self._count - 1)
        columns, *sides = contents.weights(snapshot, extent(self.pre), extent(self.post))
        told = np.nan_to_num(columns["image"][0], nan=np.inf)  # a hover is not asked about NaN
        self._source.data = columns | {"told": [told]}
        for names, bands in zip(self._names, sides, strict=True):
            names.show(bands)
        seconds = contents.run.snapshot_times[snapshot] / 1000
        means = f", as means of {sides[0].height} by {sides[1].height} neurons"
        is_coarse = max(each.height for each in sides) > 1
        self.slider.title = f"Weights at {seconds:,.10g} s" + (means if is_coarse else "")
        return seconds
