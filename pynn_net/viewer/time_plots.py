"""The plots that share the axis of time: phases, stimuli, spikes, recalls, rates and inputs."""

from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from bokeh import models
from bokeh.transform import linear_cmap

from pynn_net.analysis import Recalls
from pynn_net.analysis.recalls import HUBS_ALONE
from pynn_net.figures.style import NEUTRAL, population_colours
from pynn_net.viewer.contents import IMAGE_COLUMNS, Contents, Extent
from pynn_net.viewer.plots import BandNames, extent, hover, new_plot, palette, range_of_rows
from pynn_net.viewer.watching import can_have_recalls

_AROUND_A_RECALL = 0.5  # s on either side, after a click
_SECONDS = "{0,0.[000000]} s"
_MOST_INPUTS = 8
_SHARE_BELOW_BLACK = 0.995
_LEFT_MARGIN, _RIGHT_MARGIN = 80, 40  # pixels


class TimePlots:
    """The plots from top to bottom, and the ranges of ``time`` and ``rows`` that they show."""

    def __init__(self, contents: Contents) -> None:
        run = contents.run
        self._end = max(run.duration, run.dt) / 1000
        self.time: Any = models.Range1d(0, self._end, name="time", min_interval=run.dt / 1000)
        self.time.bounds = 0, self._end
        self.rows = range_of_rows(len(run.kinds), "rows")
        self.plots: list[Any] = []
        self._sources: dict[str, Any] = {}
        self._band_names = BandNames()
        self.snapshot_mark = models.Span(dimension="height", line_dash="dashed", location=0)

        self._add_bars("phases", 0.9)
        if len(run.stimulus_times) or not run.finished:
            self._add_bars("stimuli", 0.55)
        if run.manifest.has_spikes:
            self._add_raster(contents)
            if can_have_recalls(run):
                self._add_recalls(len(run.memories), (run.memories.sum(axis=0) > 1).any())
            self._add_rates()
        for name, unit in list(contents.input_names().items())[:_MOST_INPUTS]:
            self._add_input(name, unit)
        seconds = models.NumeralTickFormatter(format="0,0.[000000]")
        self.plots[-1].xaxis.update(visible=True, axis_label="time (s)", formatter=seconds)

    @property
    def window(self) -> Extent:
        """The ms that are shown."""
        start, stop = np.clip(extent(self.time), 0, self._end)
        return round(1000 * start, 9), round(1000 * stop, 9)

    def extend_to(self, ms: float) -> None:
        """Make room for a run that has grown. A view that had reached its end moves on with it."""
        (start, stop), before, self._end = extent(self.time), self._end, max(ms / 1000, 1e-9)
        self.time.update(bounds=(0, self._end), reset_start=0, reset_end=self._end)
        if stop >= min(before, self._end) * (1 - 1e-9):
            self.time.update(start=start and max(0, self._end - stop + start), end=self._end)

    def show(self, contents: Contents) -> None:
        window = self.window
        if window[0] >= min(window[1], contents.run.duration):
            return
        columns = {"phases": contents.phases(window), "stimuli": contents.stimuli(window)}
        for name in list(contents.input_names())[:_MOST_INPUTS]:
            columns[f"input {name}"] = contents.input(name, window)
        if "spikes" in self._sources:
            found = contents.activity(window, extent(self.rows))
            columns |= {"spikes": found.spikes, "density": found.density, "rates": found.rates}
            self._band_names.show(found.bands)
            for image in found.density["image"]:  # lest one stimulus make all the rest pale
                self._greys.high = float(np.quantile(image[image > 0], _SHARE_BELOW_BLACK))
            self._dots.glyph.size = float(np.clip(300 / len(found.bands.names), 2.5, 6))
        for name in (each for each in self._sources if each in columns):
            self._sources[name].data = columns[name]

    def show_recalls(self, contents: Contents, found: Sequence[Recalls]) -> None:
        if "recalls" in self._sources:
            self._sources["recalls"].data = contents.recalls(found, self.window)

    def _add(
        self, label: str, height: int, y_range: Any, columns: str, name: str
    ) -> tuple[Any, Any]:
        """A plot below the others, and the source of what it draws."""
        margins = {"min_border_left": _LEFT_MARGIN, "min_border_right": _RIGHT_MARGIN}
        size = {"frame_height": height, "sizing_mode": "stretch_width", **margins}
        plot = new_plot(self.time, y_range, "width", name=f"{name} plot", **size)
        plot.update(toolbar_location=None, min_border_top=3, min_border_bottom=3)
        plot.xaxis.visible, plot.yaxis.axis_label = False, label
        plot.yaxis.minor_tick_line_color = None
        plot.yaxis.ticker.desired_num_ticks = max(2, height // 50)
        self.plots.append(plot)
        return plot, self._source(name, columns)

    def _source(self, name: str, columns: str) -> Any:
        self._sources[name] = models.ColumnDataSource({x: [] for x in columns.split()}, name=name)
        return self._sources[name]

    def _add_bars(self, name: str, opacity: float) -> None:
        plot, source = self._add(name, 22, (0, 1), "left right middle text colour", name)
        plot.yaxis.update(ticker=[], axis_label_orientation="horizontal")
        look = {"color": "colour", "fill_alpha": opacity, "line_alpha": opacity}
        bars = plot.quad("left", "right", 1, 0, source=source, **look)
        plot.text("middle", 0.5, "text", source=source, anchor="center", text_font_size="12px")
        hover(
            plot, bars, [("", "@name"), ("from", f"@start{_SECONDS}"), ("to", f"@stop{_SECONDS}")]
        )

    def _add_raster(self, contents: Contents) -> None:
        plot, spikes = self._add("neuron, sorted", 400, self.rows, "time row kind", "spikes")
        plot.yaxis.ticker.min_interval = 1
        box = models.BoxZoomTool()
        plot.add_tools(box, models.PanTool(), models.ResetTool())
        plot.tools[0].visible = False
        plot.toolbar.active_drag, plot.toolbar_location = box, "right"
        shades = palette(matplotlib.colormaps["Greys"], np.linspace(0, 1, 255))
        self._greys = greys = models.LinearColorMapper(shades, low=0)
        source = self._source("density", " ".join(IMAGE_COLUMNS))
        density = plot.image(*IMAGE_COLUMNS, source=source, color_mapper=greys)
        tips = [("", "$y{name}"), ("time", f"$x{_SECONDS}"), ("rate", "@image{rate} Hz")]
        squared = models.CustomJSHover(code="return String(Number((value ** 2).toPrecision(3)))")
        hover(plot, density, tips, y=self._band_names.formatter, image=squared)
        colours = population_colours(contents.run.layout.populations)
        by_kind = linear_cmap("kind", colours, -0.5, len(colours) - 0.5)
        self._dots = plot.scatter("time", "row", source=spikes, color=by_kind, line_color=None)
        hover(plot, self._dots, [("", "@name"), ("spike at", f"@time{_SECONDS}")])
        plot.add_layout(self.snapshot_mark)

    def _add_recalls(self, memories: int, has_hubs: bool) -> None:
        lanes = (HUBS_ALONE if has_hubs else 0) - 0.7, memories - 0.3
        height = int(np.clip(14 * memories, 50, 110))
        plot, source = self._add("recall", height, lanes, "time memory colour", "recalls")
        plot.yaxis.ticker.min_interval = 1
        look = {"marker": "square", "size": 8, "color": "colour", "nonselection_alpha": 1}
        marks = plot.scatter("time", "memory", source=source, **look)
        tips = [("", "@name"), ("at", f"@time{_SECONDS}"), ("neurons", "@share{0 %}")]
        hover(plot, marks, tips)
        plot.add_tools(models.TapTool(renderers=[marks]))

        def go_there(attr: str, old: list[int], new: list[int]) -> None:
            if new and new[0] < len(times := source.data["time"]):
                start, stop = times[new[0]] - _AROUND_A_RECALL, times[new[0]] + _AROUND_A_RECALL
                self.time.update(start=max(0, start), end=min(self._end, stop))
                source.selected.indices = []

        source.selected.on_change("indices", go_there)

    def _add_rates(self) -> None:
        upwards = models.DataRange1d(start=0, range_padding=0.5)  # with room for the legend
        plot, source = self._add("rate (Hz)", 100, upwards, "times rates name colour", "rates")
        lines = plot.multi_line(
            "times", "rates", source=source, color="colour", legend_field="name"
        )
        look = {"padding": 0, "margin": 2, "label_text_font_size": "11px", "glyph_height": 12}
        plot.legend.update(orientation="horizontal", border_line_color=None, **look)
        plot.legend.update(background_fill_alpha=0.7, label_height=12, spacing=10)
        hover(plot, lines, [("", "@name"), ("rate", "$snap_y{0,0.[000]} Hz")])

    def _add_input(self, name: str, unit: str) -> None:
        label, source_name = f"{name[:9]}\n({unit})", f"input {name}"
        heights = models.DataRange1d(range_padding=0.4)
        plot, source = self._add(label, 60, heights, "time least most", source_name)
        plot.hspan(0, line_color="#DDDDDD")  # which also keeps 0 in sight
        plot.varea("time", "least", "most", source=source, color=NEUTRAL, alpha=0.4)
        for edge in ("least", "most"):
            line = plot.line("time", edge, source=source, color=NEUTRAL)
        hover(plot, line, [(name, "@most"), ("time", f"@time{_SECONDS}")])
