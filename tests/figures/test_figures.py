import numpy as np
import pytest

from pynn_net.figures import FIGURES, draw, save_figures
from pynn_net.schema.tables import FIGURE_NAMES
from tests.helpers import made_up_run, run_tables, training


def test_overview_shows_every_spike_and_the_weights(two_memories):
    ((_, figure),) = draw(two_memories, ["overview"])
    top, bottom = figure.subfigs
    assert sum(len(line.get_xdata()) for line in bottom.axes[0].lines) == len(
        two_memories.spike_times
    )
    shown = top.axes[3].images[0].get_array().filled(np.nan)
    np.testing.assert_array_equal(shown[:80, :80], two_memories.weights[-1][:80, :80])
    assert bottom.axes[1].get_xlabel() == "time (s)"


def test_recalls_shows_no_moment_twice(tmp_path):
    stored = made_up_run(tmp_path / "run", 5000, [(2100, neuron) for neuron in range(40)])
    ((_, figure),) = draw(stored, ["recalls"])
    assert [axes.get_title() for axes in figure.axes] == ["memory 0,\nbusiest 200 ms"]


def test_blocks_shows_the_phases_and_marks_few_points(tmp_path):
    stored = run_tables(
        tmp_path / "run", [training(1), {"kind": "damage", "blocks": ["E->E"]}, training(1)]
    )
    ((_, figure),) = draw(stored, ["blocks"])
    assert [text.get_text() for text in figure.legends[0].texts][:2] == ["training", "damage"]
    curves = figure.axes[0].lines[1:]
    assert all(curve.get_marker() in "so" and len(curve.get_xdata()) == 2 for curve in curves)
    assert np.all(np.diff([curve.get_linewidth() for curve in curves]) < 0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("sort", ["ordinary", "silent", "no rest"])
def test_every_figure_draws_without_a_warning(tmp_path, two_memories, sort):
    assert set(FIGURES) == set(FIGURE_NAMES)
    if sort == "silent":
        stored = made_up_run(tmp_path / "run", 100, title=r"$\not{math$ 記憶")
    elif sort == "no rest":
        stored = run_tables(tmp_path / "run", [training(1)], network={"excitatory": 0})
    else:
        stored = two_memories
    paths = save_figures(stored, FIGURE_NAMES)
    assert len(paths) == (7 if sort == "ordinary" else 6)
    assert all(path.stat().st_size > 5000 and path.with_suffix(".pdf").exists() for path in paths)
