"""The shipped notebook in a fresh kernel, and what a run and its figures show in one."""

import html

import nbclient
import nbformat
import pytest

import pynn_net
from pynn_net import PynnNetError
from tests.helpers import ROOT, rest, run

NOTEBOOK = ROOT / "experiments/train_fork_sweep.ipynb"


@pytest.mark.slow
def test_notebook_runs_and_shows_pictures_tables_and_progress(tmp_path):
    notebook = nbformat.read(NOTEBOOK, 4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in cells)
    nbclient.execute(notebook, cwd=tmp_path, timeout=600)
    for cell in cells:
        shown = {kind for output in cell.outputs for kind in output.get("data", ())}
        assert ("image/png" in shown) == ("plot(" in cell.source)
        errors = "".join(x.text for x in cell.outputs if x.get("name") == "stderr")
        assert not errors or errors.startswith("Building the NEST module")
    *progress, table = cells[0].outputs
    assert "35 of 35 s simulated" in "".join(x.text for x in progress)  # which comes in pieces
    assert "80 E, 10 H" in table.data["text/html"]


def test_table_of_a_run_shows_text_as_text(tmp_path):
    title = "<script>alert('1')</script>"
    table = run({"title": title, "phases": [rest("5ms")]}, tmp_path)._repr_html_()
    assert html.escape(title) in table and "<script" not in table and "rest 5ms" in table


@pytest.mark.parametrize("name", ["overview", "voltage", "blocks", "dynamics", "order", "recalls"])
def test_figure_between_two_times(two_memories, name):
    figure = pynn_net.plot(two_memories, name, start="42s", stop=47_000)
    limits = [x.get_xlim() for x in figure.axes if x.get_xlabel() == "time (s)"]
    assert limits and all(41.5 < low < high < 47.5 for low, high in limits)


def test_wrong_times_are_refused(two_memories):
    for times, cause in (
        ({"start": "90s"}, "within the run's"),
        ({"stop": "soon"}, "stop: 'soon'"),
    ):
        with pytest.raises(PynnNetError, match=cause):
            pynn_net.plot(two_memories, **times)
    with pytest.raises(PynnNetError, match="no axis of time"):
        pynn_net.plot(two_memories, "windows", start=5)
