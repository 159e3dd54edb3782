"""One look for every figure, in the colour-blind-safe colours of Okabe and Ito, and of Paul Tol."""

import contextlib
import io
import itertools
import textwrap
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from pynn_net.circuit.layout import PopulationFacts
from pynn_net.system.files import atomic_write

ROLE_COLOURS = {
    "excitatory": ("#D55E00", "#882255", "#DDAA33", "#CC6677", "#661100"),
    "inhibitory": ("#0072B2", "#56B4E9", "#222255", "#44AA99", "#117733"),
}
NEUTRAL = "#555555"
WEIGHT_COLOURS = matplotlib.colormaps["RdBu_r"].with_extremes(bad="#BBBBBB")
MOST_PANELS = 16  # of one kind in a figure
WIDTH = 7.2  # inches: two columns of a journal

Window = tuple[float, float] | None  # the ms to show, if the user has chosen them

_TITLE_LETTERS_PER_INCH = 13
_MEMORY_COLOURS = ("#009E73", "#AA4499", "#E69F00", "#332288")
MEMORY_COLOUR_COUNT = len(_MEMORY_COLOURS)
_SETTINGS: Any = {
    "font.size": 7.5,
    "axes.titlesize": 7.5,
    "figure.titlesize": 9,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.0,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,
}


def population_colours(populations: Iterable[PopulationFacts]) -> list[str]:
    """A colour for each population: warm if it is excitatory, and cool if it is inhibitory."""
    palettes = {role: itertools.cycle(colours) for role, colours in ROLE_COLOURS.items()}
    return [next(palettes[each.role]) for each in populations]


def memory_colour(memory: int) -> str:
    return NEUTRAL if memory < 0 else _MEMORY_COLOURS[memory % len(_MEMORY_COLOURS)]


@contextlib.contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        warnings.filterwarnings("ignore", "Data has no positive values")
        yield


class _StyledFigure(Figure):
    """A Figure that keeps our style whenever it is saved, since its ticks are made only then."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with styled():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        """The image for a notebook, which otherwise shows one only once pyplot has been used."""
        return as_png(self), {"width": round(100 * self.get_figwidth())}


def new_figure(height: float, title: str = "", width: float = WIDTH) -> Figure:
    figure = _StyledFigure((width, height), layout="constrained")
    if title:
        # A title is the user's text, dollar signs and all.
        lines = textwrap.fill(title[:110], round(_TITLE_LETTERS_PER_INCH * width))
        figure.suptitle(lines, fontweight="bold", parse_math=False)
    return figure


def panel_grid(
    count: int, row_height: float, title: str, **options: Any
) -> tuple[Figure, list[Any]]:
    """A figure with so many panels, up to four in a row."""
    rows = -(-count // 4)
    figure = new_figure(row_height + 0.75 * row_height * (rows - 1), title)
    panels = figure.subplots(rows, -(-count // rows), squeeze=False, **options).ravel().tolist()
    for unused in panels[count:]:
        unused.remove()
    return figure, panels[:count]


def two_parts(figure: Figure, upper: float = 1, lower: float = 1) -> Any:
    """Subfigures, one above the other, with heights in this ratio."""
    return figure.subfigures(2, height_ratios=[upper, lower])


def letter(axes: Any, text: str, **options: Any) -> None:
    axes.set_title(text, loc="left", fontweight="bold", fontsize=9, **options)


def time_unit(ms: float) -> tuple[float, str]:
    """The ms in a unit that suits this span, and its name."""
    return (3_600_000, "h") if ms >= 7_200_000 else (1000, "s")


def save(figure: Figure, stem: Path) -> Path:
    """Save a figure as PDF and PNG, and return the path of the PNG."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    for suffix in ("pdf", "png"):
        with atomic_write(path := stem.with_name(f"{stem.name}.{suffix}"), is_shared=True) as file:
            figure.savefig(file, format=suffix)
    return path


def as_png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    return buffer.getvalue()
