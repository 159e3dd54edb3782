"""The commands that look at stored runs and sweeps. Each imports what heavy modules it needs."""

import contextlib
import webbrowser
from argparse import Namespace
from pathlib import Path
from typing import Any

from pynn_net import api
from pynn_net.cli.commands import loaded_with_warning, queries_on
from pynn_net.errors import PynnNetError, in_words
from pynn_net.simulation.stopping import if_stopped
from pynn_net.store.folder import safe_name
from pynn_net.store.run import load
from pynn_net.sweeps.table import is_sweep, read_results, write_comparisons


def plot(arguments: Namespace) -> None:
    """Draw a stored run's figures, or a sweep's results, as PNG and PDF."""
    from pynn_net import figures

    folder = arguments.folder
    with if_stopped("The results are unchanged, but not all figures are drawn."):
        if is_sweep(folder):
            _refuse(arguments, "a run", "figure", "start", "stop", "phase", "snapshots", "movie")
            table, measures = read_results(folder), arguments.measure
            paths = [figures.save_sweep(table, measures, arguments.by, folder, arguments.heat_map)]
        else:
            _refuse(arguments, "a sweep", "measure", "by", "heat_map")
            stored, names = load(folder), arguments.figure
            window = figures.window_of(stored, arguments.start, arguments.stop, arguments.phase)
            times = arguments.snapshots.split(",") if arguments.snapshots else ()
            snapshots = figures.snapshots_named(stored, times)
            paths = [figures.save_movie(stored, window, snapshots)] if arguments.movie else []
            if names or not arguments.movie:
                paths += figures.save_figures(stored, names, window, snapshots)
    if not paths:
        raise PynnNetError(f"{folder} has no data for those figures. Choose another --figure.")
    print(*paths, sep="\n")


def view(arguments: Namespace) -> None:
    """Look at a stored run in the browser, from all of it down to single spikes."""
    with contextlib.closing(api.view(arguments.folder, port=arguments.port)) as viewer:
        print(f"{viewer.url}\nCtrl-C ends it.", flush=True)
        with contextlib.suppress(KeyboardInterrupt):
            if not arguments.no_browser:
                webbrowser.open(viewer.url)
            viewer.wait()


def report(arguments: Namespace) -> None:
    """Write one HTML page on a stored run or a sweep, and its claims."""
    from pynn_net.reproduction.report import report_run, report_sweep

    if is_sweep(folder := arguments.folder):
        compares = arguments.by is not None or arguments.control is not None
        table, columns = _measured(folder, arguments)
        comparisons = _comparisons(table, columns, arguments) if compares else []
        print(report_sweep(table, columns, comparisons))
    else:
        _refuse(arguments, "a sweep", "by", "control")
        print(report_run(load(folder), queries_on(folder, arguments)))


def compare(arguments: Namespace) -> None:
    """Compare the conditions of a sweep with a control, or set two stored runs side by side."""
    folders = arguments.folders
    if len(folders) == 1 and is_sweep(folders[0]):
        return _compare_conditions(folders[0], arguments)
    if len(folders) != 2:
        raise PynnNetError("Name the folder of one sweep, or those of two stored runs.")
    from pynn_net.analysis.summary import summary_table

    _refuse(arguments, "a sweep", "by", "control")
    runs = [loaded_with_warning(folder) for folder in folders]
    queries, _ = (queries_on(folder, arguments) for folder in folders)
    print(summary_table(runs, queries))


def _compare_conditions(folder: Path, arguments: Namespace) -> None:
    from pynn_net.figures import of_comparisons
    from pynn_net.figures.style import save
    from pynn_net.sweeps.comparison import as_text, control_in_words

    found = _comparisons(*_measured(folder, arguments), arguments)
    print(*map(as_text, found), sep="\n\n", end="\n\n")
    words = ["compare", found[0].attrs["by"], control_in_words(found[0]), *arguments.measure]
    name = safe_name("-".join(each.rstrip(")") for each in words))
    picture = save(of_comparisons(found), folder / "figures" / name)
    print(write_comparisons(picture.with_suffix(".csv"), found), picture, sep="\n")


def _measured(folder: Path, arguments: Namespace) -> tuple[Any, list[str]]:
    """A sweep's table with the measures that are asked for, and their columns."""
    from pynn_net.sweeps.choosing import with_measures

    return with_measures(read_results(folder), arguments.measure)


def _comparisons(table: Any, columns: list[str], arguments: Namespace) -> list[Any]:
    return [api.compare(table, x, by=arguments.by, control=arguments.control) for x in columns]


def _refuse(arguments: Namespace, what: str, *options: str) -> None:
    """Refuse any of these options that is given, since they are for another kind of folder."""
    if given := [f"--{x.replace('_', '-')}" for x in options if getattr(arguments, x)]:
        raise PynnNetError(f"{in_words(given)} {'is' if len(given) == 1 else 'are'} for {what}.")
