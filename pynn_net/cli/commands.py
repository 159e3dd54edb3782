"""The commands that make, run and exchange. Each imports the heavy modules that it needs."""

import datetime
import re
import sys
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from pynn_net import api
from pynn_net.cli.copying import copy_out
from pynn_net.errors import PynnNetError, in_words
from pynn_net.experiment.experiment import Experiment
from pynn_net.experiment.paths import shipped_experiments
from pynn_net.experiment.reading import read_table
from pynn_net.locations import EXAMPLES, EXPERIMENTS, OTHER_LABS, STUDIES
from pynn_net.schema.catalogue import Query
from pynn_net.schema.model_files import shipped_models
from pynn_net.schema.values import parse_duration, parse_value
from pynn_net.simulation.stopping import (
    explaining_failed_writes,
    explaining_stops,
    if_stopped,
    what_is_kept,
)
from pynn_net.store.opening import read_manifest, stored_experiment
from pynn_net.store.run import Run, as_folder, load
from pynn_net.system import ranks

_MOST_SEEDS = 100_000


def list_experiments(arguments: Namespace) -> None:
    """Name the shipped experiments."""
    groups = {
        EXPERIMENTS: ("The paper", "example"),
        STUDIES: ("Studies beyond it, for `sweep`", "study"),
        EXAMPLES: ("Own models and circuits", "example"),
        OTHER_LABS: ("Models from other labs", "other lab"),
    }
    for folder, (heading, kind) in groups.items():
        if sys.stdout.isatty():  # a program gets one experiment on each line, and nothing else
            print(f"{heading}:" if folder is EXPERIMENTS else f"\n{heading}:")
        for name, path in shipped_experiments((folder,)).items():
            table = read_table(path)
            figure = table.get("reproduce", {}).get("figure")
            label = f"Fig. {figure}" if figure else kind
            print(f"{name:22} {label:9} {table['title']}")


def new(arguments: Namespace) -> None:
    """Copy a shipped experiment, or a NESTML model, to edit."""
    paths = copy_out(arguments.name, arguments.file)
    advice = "give it to `pynn-net run`"
    if arguments.name.lower().removesuffix(".nestml") in shipped_models():
        advice = 'name it in an experiment, as `nestml` under [neuron] or [rules."E->E"]'
    print(f"Wrote {in_words(list(map(str, paths)))}. Edit it, and {advice}.")


def run(arguments: Namespace) -> None:
    """Run an experiment, store it, and draw it."""
    if arguments.ranks is not None and (arguments.ranks < 1 or not arguments.dry_run):
        raise PynnNetError("--ranks takes 1 or more, with --dry-run. To run on ranks, use mpirun.")
    if arguments.measure:  # so that a mistake in one does not wait for the end of the run
        _queries(api.describe(arguments.experiment, **_description(arguments)), arguments)
    if arguments.dry_run:
        return _dry_run(arguments)
    stored = api.run(
        arguments.experiment,
        arguments.out,
        backend=arguments.backend,
        force=arguments.force,
        **_description(arguments),
        **_running(arguments),
    )
    _print_summary(stored, _queries(stored.experiment, arguments))


def _dry_run(arguments: Namespace) -> None:
    from pynn_net.backends.interface import Backend
    from pynn_net.simulation.preflight import Demands, Options, format_bytes
    from pynn_net.simulation.tasks import Task, prepare_task
    from pynn_net.system.machine import free_memory, process_limit

    experiment = api.Request(arguments.experiment, **_description(arguments)).audited()
    demands = Demands(experiment, Backend(arguments.backend).traits)
    if ranks.IS_ROOT:
        print(demands.describe(arguments.ranks or ranks.SIZE))
        print(
            f"{'free memory here':16} {format_bytes(min(free_memory(), process_limit()))}",
            flush=True,
        )
    options = Options(arguments.threads, arguments.checkpoint_every)
    out, is_for_here = arguments.out and arguments.out.expanduser(), arguments.ranks is None
    prepare_task(
        Task(experiment, out, arguments.backend, force=arguments.force), options, is_for_here
    )


def resume(arguments: Namespace) -> None:
    """Go on with a stopped run, or lengthen a finished one."""
    from pynn_net.simulation import resuming
    from pynn_net.simulation.preflight import Options

    folder = as_folder("folder", arguments.folder)
    queries = queries_on(folder, arguments)

    def report() -> None:
        _print_summary(api.finished_run(folder, not arguments.no_figures), queries)

    options = Options(arguments.threads, arguments.checkpoint_every)
    resuming.resume(folder, arguments.rest, options, arguments.phases, arguments.discard, report)


def fork(arguments: Namespace) -> None:
    """Go on from the end of a run with more phases, in a new folder."""
    queries_on(arguments.folder, arguments)
    stored = api.fork(
        arguments.folder,
        arguments.out,
        phases=arguments.phases,
        seed=arguments.seed,
        settings=_settings(arguments),
        force=arguments.force,
        **_running(arguments),
    )
    _print_summary(stored, _queries(stored.experiment, arguments))


def sweep(arguments: Namespace) -> None:
    """Run an experiment over seeds and values, on all cores, and write one table."""
    from pynn_net.sweeps.table import TABLE

    if arguments.seed is not None and arguments.seeds is not None:
        raise PynnNetError("--seed would do nothing beside --seeds. Keep one of them.")
    seeds = None if arguments.seed is None else [arguments.seed]
    seeds = seeds if arguments.seeds is None else _seeds(arguments.seeds)
    unseeded = {name: value for name, value in _description(arguments).items() if name != "seed"}
    pairs = [_key_and_text(each, "--vary") for each in arguments.vary]
    if len(vary := {key: _values(text) for key, text in pairs}) < len(pairs):
        raise PynnNetError("A sweep varies each key once. Put all its values in one --vary.")
    table = api.sweep(
        arguments.experiment,
        arguments.out,
        seeds=seeds,
        vary=vary,
        fork=arguments.fork,
        measures=arguments.measure,
        shard=arguments.shard,
        jobs=arguments.jobs,
        **unseeded,
    )
    print(Path(table.attrs["folder"], TABLE))


def reproduce(arguments: Namespace) -> None:
    """Run the paper's experiments, judge its claims, and write one HTML report."""
    from pynn_net.reproduction import paper, plans

    out = arguments.out or Path("runs", "paper-quick" if arguments.quick else "paper")
    request = plans.Wishes(arguments.quick, _settings(arguments), arguments.max_neurons)
    with if_stopped(api.BATCH_GOES_ON):
        chapters = paper.reproduce(
            arguments.names, out, request, arguments.published, arguments.jobs
        )
    for chapter in chapters:
        if chapter.verdicts:
            print(
                f"{chapter.name:22} {chapter.score}"
                + " (shortened or changed)" * bool(chapter.caveats)
            )
    print(out / "report.html")
    if errors := [error for chapter in chapters for error in chapter.errors]:
        raise PynnNetError(f"{len(errors)} of the runs failed. The first: {errors[0]}")


def import_run(arguments: Namespace) -> None:
    """Make a stored run of the authors' output files, or of a SONATA export."""
    from pynn_net.exchange import authors, sonata_import

    given = authors.ImportOptions(
        *(getattr(arguments, each.name) for each in fields(authors.ImportOptions))
    )
    is_export = sonata_import.is_export(arguments.source)
    if is_export and given != authors.ImportOptions():
        raise PynnNetError("A SONATA export holds its kinds, memories and times. Give only --out.")
    with explaining_stops(arguments.out, True), explaining_failed_writes(arguments.out, True):
        if is_export:
            sonata_import.import_folder(arguments.source, arguments.out, arguments.force)
        else:
            authors.import_folder(arguments.source, arguments.out, given, arguments.force)
        stored = load(arguments.out)
    print(*stored.manifest.notes, sep="\n")
    _print_summary(stored)


def export(arguments: Namespace) -> None:
    """Write a stored run as SONATA or NWB."""
    stored = loaded_with_warning(arguments.folder)
    if arguments.format == "nwb":
        if arguments.snapshot is not None:
            raise PynnNetError("An NWB file holds every snapshot. Leave out --snapshot.")
        from pynn_net.exchange import nwb

        nwb.export(stored, arguments.out)
    else:
        from pynn_net.exchange import sonata

        try:
            time = None if arguments.snapshot is None else parse_duration(arguments.snapshot)
        except ValueError as error:
            raise PynnNetError(f"--snapshot: {error}") from None
        sonata.export(stored, arguments.out, stored.snapshot_at(time))
    print(arguments.out)


def loaded_with_warning(folder: Path) -> Run:
    if not (stored := load(folder)).finished:
        ranks.warn(stored.unfinished_note)
    return stored


def _queries(experiment: Experiment, arguments: Namespace) -> list[Query]:
    """The measures of ``--measure``, checked against the experiment."""
    from pynn_net.analysis.measures import queries_for

    return queries_for(experiment, arguments.measure)


def queries_on(folder: Path, arguments: Namespace) -> list[Query]:
    if not arguments.measure:
        return []
    return _queries(stored_experiment(folder, read_manifest(folder)), arguments)


def _print_summary(stored: Run, more: Sequence[Query] = ()) -> None:
    with if_stopped(lambda: what_is_kept(stored.folder)):
        from pynn_net.analysis.summary import summary_table

        if ranks.IS_ROOT:
            print(summary_table([stored], more))
            print(f"Stored in {stored.folder}")
            for figure in sorted(stored.folder.glob("figures/*.png")):
                print(f"Figure: {figure}")


def _description(arguments: Namespace) -> dict[str, Any]:
    names = ("seed", "neurons", "rest", "from_run", "from_time")
    return {name: getattr(arguments, name) for name in names} | {"settings": _settings(arguments)}


def _running(arguments: Namespace) -> dict[str, Any]:
    return {
        "threads": arguments.threads,
        "checkpoint_every": arguments.checkpoint_every,
        "figures": not arguments.no_figures,
    }


def _settings(arguments: Namespace) -> dict[str, Any]:
    pairs = (_key_and_text(each, "--set") for each in arguments.set)
    return {key: parse_value(text) for key, text in pairs}


def _key_and_text(assignment: str, option: str) -> tuple[str, str]:
    key, _, text = (part.strip() for part in assignment.partition("="))
    if not key or not text:
        raise PynnNetError(
            f"{option}: '{assignment}' is not KEY=VALUE. Write it like model.g_exc=90."
        )
    return key, text


def _values(text: str) -> list[Any]:
    """The values of ``--vary``. A range, such as ``0:800:5`` or ``1s:3s:5``, has both ends."""
    values = parse_value(f"[{text}]")
    if isinstance(values, list) and any(isinstance(each, datetime.time) for each in values):
        values = list(map(str.strip, text.split(",")))  # TOML takes 10:20:11 for a time of day
        values = [each if ":" in each else parse_value(each) for each in values]
    is_a_range = re.compile(r"[-+.\d][^:]*:[-+.\d][^:]*(:.*)?").fullmatch
    return [x for y in values for x in (_range(y) if type(y) is str and is_a_range(y) else [y])]


def _range(text: str) -> list[Any]:
    *ends, count = text.split(":")
    found = [re.fullmatch(r"([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*(\D*)", x.strip()) for x in ends]
    try:
        (first, first_unit), (last, last_unit) = ((float(x[1]), x[2]) for x in found if x)
        (unit,) = {x for x in (first_unit, last_unit) if x} or {""}
        if not 2 <= int(count) <= _MOST_SEEDS or (first and not first_unit == last_unit):
            raise ValueError
    except ValueError:
        raise PynnNetError(
            f"--vary: '{text}' is not FIRST:LAST:COUNT, with one unit and a count of 2 or more. "
            "Write it like 0:800:5, or 1s:3s:5."
        ) from None
    texts = [f"{each:.12g}" for each in np.linspace(first, last, int(count)).round(15)]
    return [f"{each}{unit}" if unit else parse_value(each) for each in texts]


def _seeds(text: str) -> list[int]:
    seeds: list[int] = []
    for part in (f"1-{text}" if text.isdecimal() else text).split(","):
        match = re.fullmatch(r"\s*(\d+)(?:-(\d+))?\s*", part)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (1, 0)
        if not 0 <= last - first < _MOST_SEEDS:
            raise PynnNetError(
                f"--seeds: '{text}' is not a count from 1 to {_MOST_SEEDS}, or a list like 1-3,7."
            )
        seeds += range(first, last + 1)
    return seeds
