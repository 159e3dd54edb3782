"""The page of one run: lays out the plots, and draws them anew when the view or the run changes."""

from collections.abc import Callable
from typing import Any

from bokeh import layouts, models
from bokeh.document import Document

from pynn_net.errors import PynnNetError
from pynn_net.figures.panels import title_of
from pynn_net.schema.values import format_duration
from pynn_net.system.text import readable
from pynn_net.viewer.contents import Contents
from pynn_net.viewer.time_plots import TimePlots
from pynn_net.viewer.watching import WatchedRun
from pynn_net.viewer.weight_plot import WeightPlot

_POLL_MS = 400  # between looks at whether the run has gone on
_SETTLE_MS = 60  # for which a view must stand still before it is read
_HINT = "Scroll to zoom in time, drag a box over the spikes, or click a recall."


class Page:
    """Fills the document of one browser tab."""

    def __init__(self, watched: WatchedRun, document: Document) -> None:
        self._watched, self._document = watched, document
        self._due: dict[Callable[[], None], object] = {}
        self._contents, self._problem = Contents(run := watched.run), ""
        self._recalls_shown: list[int] | None = None
        text: Any = {"render_as_text": True, "disable_math": True, "margin": (4, 10)}
        self._title = models.Div(name="title", styles={"font-size": "17px"}, **text)
        self._status = models.Div(name="status", styles={"color": "#555555"}, **text)
        self._times = times = TimePlots(self._contents)
        self._weights = weights = WeightPlot(run) if run.manifest.has_weights else None
        columns = [layouts.column(times.plots, min_width=600, styles={"flex": "1"})]
        self._on_change(self._show_times, (times.time, times.rows), "start", "end")
        self._draw(self._show_times)
        if weights:
            columns.append(layouts.column(weights.slider, weights.plot))
            self._on_change(self._show_weights, (weights.pre, weights.post), "start", "end")
            self._on_change(self._show_weights, (weights.slider,), "value")
            self._draw(self._show_weights)
        body = layouts.row(*columns, sizing_mode="stretch_width", styles={"flex-wrap": "wrap"})
        document.add_root(
            layouts.column(self._title, self._status, body, sizing_mode="stretch_width")
        )
        self._title.js_on_change("tags", models.CustomJS(code="location.reload()"))
        document.add_periodic_callback(self._poll, _POLL_MS)

    def _on_change(self, show: Callable[[], None], watched: tuple[Any, ...], *names: str) -> None:
        for each in watched:
            for name in names:
                each.on_change(name, lambda attr, old, new: self._draw_soon(show))

    def _draw_soon(self, show: Callable[[], None]) -> None:
        """Draw once the view has come to rest, since a turn of the wheel passes many on its way."""
        self._due[show] = turn = object()

        def draw_if_still_due() -> None:
            if self._due[show] is turn:
                self._draw(show)

        self._document.add_timeout_callback(draw_if_still_due, _SETTLE_MS)

    def _draw(self, show: Callable[[], None]) -> None:
        try:
            show()
        except PynnNetError as error:
            self._problem = str(error)
        self._show_words()

    def _show_times(self) -> None:
        self._times.show(self._contents)
        self._show_recalls()

    def _show_recalls(self) -> None:
        found = self._watched.recalls
        self._recalls_shown = list(map(id, found))
        self._times.show_recalls(self._contents, found)

    def _show_weights(self) -> None:
        if self._weights:
            self._times.snapshot_mark.location = self._weights.show(self._contents)

    def _show_words(self) -> None:
        run = self._contents.run
        self._document.title = self._title.text = readable(title_of(run))
        reached = format_duration(run.duration) + ("" if run.finished else " so far")
        news = "Looking for recalls…" if self._watched.is_searching else _HINT
        seed = f", seed {run.seed}" if run.manifest.was_simulated else ""
        facts = f"{run.folder}: {len(run.kinds)} neurons, {reached}{seed}."
        self._status.text = readable(f"{facts} {self._problem or news}")

    def _poll(self) -> None:
        self._watched.refresh()
        run, before = self._watched.run, self._contents.run
        if run.manifest.created != before.manifest.created or run.layout.size != before.layout.size:
            self._title.tags = ["another run"]  # whose plots may be others
        elif run is not before:
            self._contents, self._problem = Contents(run), ""
            self._times.extend_to(run.duration)
            if self._weights:
                self._weights.extend_to(run)
            for show in (self._show_times, self._show_weights):
                self._draw_soon(show)
        elif self._recalls_shown != list(map(id, self._watched.recalls)):
            self._draw(self._show_recalls)
        else:
            self._show_words()
