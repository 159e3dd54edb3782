"""Running experiments from Python. The command line calls these too."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pynn_net import ranks
from pynn_net.description.experiment import Experiment
from pynn_net.description.files import read_experiment
from pynn_net.simulation.options import Options
from pynn_net.simulation.stopping import explaining_stops
from pynn_net.store.reader import Run, load


def describe(
    experiment: str | Path,
    *,
    seed: int | None = None,
    neurons: int | None = None,
    rest: str | None = None,
    settings: Mapping[str, Any] | None = None,
    from_run: str | Path | None = None,
    from_time: str | None = None,
) -> Experiment:
    source = from_run and str(Path(from_run).expanduser().resolve())
    given = {"seed": seed, "weights.from_run": source, "weights.from_time": from_time}
    changes = {key: value for key, value in given.items() if value is not None}
    return read_experiment(experiment, {**(settings or {}), **changes}, neurons=neurons, rest=rest)


def run(
    experiment: str | Path,
    out: str | Path | None = None,
    *,
    seed: int | None = None,
    threads: int = 1,
    neurons: int | None = None,
    rest: str | None = None,
    settings: Mapping[str, Any] | None = None,
    from_run: str | Path | None = None,
    from_time: str | None = None,
    backend: str = "nest",
    checkpoint_every: str | None = None,
    force: bool = False,
    figures: bool = True,
    progress: bool = True,
) -> Run:
    """Run a shipped experiment or an experiment file, store it in ``out``, and return it.

    The arguments are the options of ``pynn-net run``; ``settings`` maps dotted keys to values,
    as in ``{"model.g_exc": 90, "phases.1.epochs": 10}``. Bad input raises ``PynnNetError``, and
    Ctrl-C raises ``Stopped`` once a checkpoint is written.
    """
    described = describe(
        experiment,
        seed=seed,
        neurons=neurons,
        rest=rest,
        settings=settings,
        from_run=from_run,
        from_time=from_time,
    )
    from pynn_net.simulation.starting import start

    options = Options(threads, checkpoint_every, progress)
    folder = None if out is None else Path(out).expanduser()
    return _finish(start(described, folder, backend, force, options), figures)


def resume(
    folder: str | Path,
    *,
    rest: str | None = None,
    threads: int = 1,
    checkpoint_every: str | None = None,
    figures: bool = True,
    progress: bool = True,
) -> Run:
    """Go on with a run from its last checkpoint. ``rest`` is a new, longer last rest."""
    from pynn_net.simulation import resuming

    folder = Path(folder).expanduser()
    resuming.resume(folder, rest, Options(threads, checkpoint_every, progress))
    return _finish(folder, figures)


def _finish(folder: Path, figures: bool) -> Run:
    with explaining_stops(folder):
        stored = load(folder)
        if figures and ranks.IS_ROOT:
            from pynn_net.figures import save_figures

            save_figures(stored)
    return stored
