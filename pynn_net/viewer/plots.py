"""What the plots of the page have in common: their look, their zoom, and the names of rows."""

from typing import Any

import numpy as np
from bokeh import models
from bokeh.plotting import figure
from matplotlib.colors import Colormap, to_hex

from pynn_net.viewer.contents import Bands, Extent

_ZOOM_SPEED = 1 / 300  # a notch of the wheel takes a third off


def new_plot(x_range: Any, y_range: Any, zooms: str, **options: Any) -> Any:
    """A plot that is dragged to move and scrolled to zoom, in ``"width"`` or in ``"both"``."""
    zoom = models.WheelZoomTool(dimensions=zooms, speed=_ZOOM_SPEED, maintain_focus=False)
    tools = [models.PanTool(dimensions=zooms), zoom]
    plot: Any = figure(x_range=x_range, y_range=y_range, tools=tools, **options)
    plot.toolbar.update(logo=None, active_scroll=zoom)
    plot.grid.visible = False
    plot.axis.axis_label_text_font_style = "normal"
    return plot


def range_of_rows(size: int, name: str) -> Any:
    return models.Range1d(-0.5, size - 0.5, bounds="auto", min_interval=1, name=name)


def extent(shown: Any) -> Extent:
    return float(shown.start), float(shown.end)


def hover(plot: Any, renderer: Any, tips: list[tuple[str, str]], **formatters: Any) -> None:
    """Show these labelled values over a glyph. Bokeh sets every value as plain text."""
    by_field = {f"${x}" if x in ("x", "y") else f"@{x}": y for x, y in formatters.items()}
    options: Any = {"tooltips": tips, "formatters": by_field, "limit": 3, "visible": False}
    plot.add_tools(models.HoverTool(renderers=[renderer], **options))


def palette(colours: Colormap, places: np.ndarray) -> list[str]:
    return list(map(to_hex, colours(places)))


class BandNames:
    """Turns a place on an axis of neurons into the name of those that are drawn there."""

    def __init__(self) -> None:
        self._source = models.ColumnDataSource({"low": [], "name": []})
        code = "return bands.data.name[bands.data.low.findLastIndex(low => low <= value)] ?? ''"
        self.formatter = models.CustomJSHover(args={"bands": self._source}, code=code)

    def show(self, bands: Bands) -> None:
        lows = bands.low + bands.height * np.arange(len(bands.names))
        self._source.data = {"low": lows, "name": bands.names}
