"""The commands and their options."""

import argparse
from pathlib import Path
from typing import Any

from pynn_net import __version__
from pynn_net.backends import backend_names
from pynn_net.cli import commands, looking
from pynn_net.schema.tables import FIGURE_NAMES

_OPTIONS: dict[str, dict[str, Any]] = {
    "experiment": {"metavar": "NAME|FILE.toml", "help": "a name from `pynn-net list`, or a file"},
    "folder": {"metavar": "DIR", "type": Path, "help": "a stored run"},
    "--seed": {"metavar": "S", "type": int, "help": "decides every random draw"},
    "--threads": {"metavar": "T", "type": int, "default": 1, "help": "threads for each rank"},
    "--neurons": {"metavar": "N", "type": int, "help": "scale each kind to N neurons in all"},
    "--rest": {"metavar": "DURATION", "help": "whole length of the last rest, as 500ms, 20s or 4h"},
    "--set": {
        "metavar": "KEY=VALUE",
        "action": "append",
        "default": [],
        "help": "change a key, as model.g_exc=90, phases.1.epochs=10 or 'rules.E->E.a_plus=5'",
    },
    "--from": {
        "metavar": "DIR",
        "dest": "from_run",
        "help": "start from that run's weights and eta",
    },
    "--from-time": {"metavar": "TIME", "help": "which of its snapshots (default: the last)"},
    "--checkpoint-every": {
        "metavar": "DURATION",
        "help": "in simulated time (default: about every 30 s of wall time)",
    },
    "--force": {"action": "store_true", "help": "replace the run that --out holds"},
    "--no-figures": {"action": "store_true", "help": "leave the figures for `pynn-net plot`"},
    "--measure": {
        "metavar": "NAME",
        "action": "append",
        "default": [],
        "help": "one more measure than the summary has, as stable or 'cv(memory=0)'",
    },
    "--by": {"metavar": "KEY", "help": "of a sweep: the key whose values are the conditions"},
    "--control": {"metavar": "VALUE", "help": "its value in the control (default: the first)"},
    "--jobs": {"metavar": "J", "type": int, "help": "cores to use (default: all)"},
}
_DESCRIBING = ("experiment", "--seed", "--neurons", "--rest", "--set", "--from", "--from-time")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pynn-net", description="The spiking memory network of Bergoin et al. (2025)."
    )
    parser.add_argument("--version", action="version", version=__version__)
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, action: Any, *shared: str) -> Any:
        sub = subparsers.add_parser(
            name, help=action.__doc__, description=action.__doc__, allow_abbrev=False
        )
        sub.set_defaults(action=action)
        for option in shared:
            sub.add_argument(option, **_OPTIONS[option])
        return sub.add_argument

    command("list", commands.list_experiments)

    add = command("new", commands.new)
    add("name", metavar="NAME", help="a shipped experiment, or a model such as qif_neuron")
    add("file", metavar="FILE", type=Path, nargs="?", help="default: NAME.toml, or NAME.nestml")

    running = ("--threads", "--checkpoint-every", "--no-figures", "--measure")
    add = command("run", commands.run, *_DESCRIBING, *running, "--force")
    add("--out", metavar="DIR", type=Path, help="default: a new folder under runs/")
    add("--backend", default="nest", help=" or ".join(backend_names()) + " (default: nest)")
    add("--dry-run", action="store_true", help="print its needs and check it, but do not run")
    add("--ranks", metavar="R", type=int, help="with --dry-run: plan for R MPI ranks")

    add = command("resume", commands.resume, "folder", "--rest", *running)
    add("--phases", metavar="FILE.toml", type=Path, help="add the [[phases]] of that file")
    add("--discard", action="store_true", help="first drop added phases that are not finished")

    add = command("fork", commands.fork, "folder", *running, "--force")
    add("phases", metavar="FILE.toml", type=Path, help="the [[phases]] to go on with")
    add("--out", metavar="DIR", type=Path, required=True, help="the folder for the fork")
    add("--seed", metavar="S", type=int, help="for new noise and draws (default: the run's own)")
    add(
        "--set", **_OPTIONS["--set"] | {"help": "as phases.0.epochs=10, or model.g_exc=90 from now"}
    )

    add = command("plot", looking.plot)
    add("folder", metavar="DIR", type=Path, help="a stored run, or a sweep")
    add("--measure", action="append", default=[], help="of a sweep: a column of its table")
    add("--by", metavar="KEY", action="append", default=[], help="of a sweep: x, and then curves")
    add("--heat-map", action="store_true", help="of a sweep: colours over two keys")
    add("--start", metavar="TIME", help="of a run: show it from then, as 30s")
    add("--stop", metavar="TIME", help="of a run: show it up to then")
    add("--phase", metavar="NAME", help="of a run: show the last phase of that name")
    add("--snapshots", metavar="TIMES", help="of a run: its matrices, as 0s,40s or a phase's name")
    add("--movie", action="store_true", help="of a run: write the weights over time as a GIF")
    add("--figure", action="append", choices=FIGURE_NAMES, help="default: the experiment's own")

    add = command("view", looking.view, "folder")
    add("--port", metavar="N", type=int, default=0, help="default: any that is free")
    add("--no-browser", action="store_true", help="only print the address")

    add = command("report", looking.report, "--measure", "--by", "--control")
    add("folder", metavar="DIR", type=Path, help="a stored run, or a sweep")

    add = command("compare", looking.compare, "--measure", "--by", "--control")
    add("folders", metavar="DIR", type=Path, nargs="+", help="a sweep, or two stored runs")

    add = command("sweep", commands.sweep, *_DESCRIBING, "--jobs", "--measure")
    add("--out", metavar="DIR", type=Path, help="default: runs/NAME-sweep")
    add("--seeds", metavar="COUNT|LIST", help="5 for seeds 1 to 5, or a list as 1-3,7")
    add("--vary", metavar="KEY=A,B,...", action="append", default=[], help="or FIRST:LAST:COUNT")
    add("--fork", metavar="DIR", type=Path, help="make every point a fork of that run")
    add("--shard", metavar="K/N", help="run every N-th point, from the K-th; K counts from 0")

    add = command("reproduce", commands.reproduce, "--set", "--jobs")
    add("names", metavar="NAME", nargs="*", help="default: every experiment of the paper")
    add("--out", metavar="DIR", type=Path, help="default: runs/paper, or runs/paper-quick")
    add("--quick", action="store_true", help="shorten the long runs, and say so in the report")
    add(
        "--published", metavar="DIR", type=Path, help="the authors' runs, to measure and start from"
    )
    add("--max-neurons", metavar="N", type=int, help="shrink larger networks to this size")

    add = command("import", commands.import_run, "--force")
    add("source", metavar="FOLDER", type=Path, help="the C program's output, or a SONATA export")
    add("--out", metavar="DIR", type=Path, required=True, help="where to store the run")
    add("--kinds", help="the inhibitory neurons in order, as 5A,10H,5A, or AH to repeat")
    add("--memories", help="a number of equal shares, or lists as '0-39,80-89;40-79,90-99'")
    add("--snapshot-times", metavar="TIMES", help="one for each matrix, as 0s,20s,40s")
    add("--training-end", metavar="TIME", help="as 40s, or 0s for none (default: from the spikes)")
    add("--forgetting", metavar="F", type=float, help="default: 0.2 / memories")

    add = command("export", commands.export, "folder")
    add("--format", choices=("sonata", "nwb"), type=str.lower, required=True)
    add("--out", metavar="PATH", type=Path, required=True, help="a new folder or file")
    add("--snapshot", metavar="TIME", help="SONATA: whose weights to export (default: the last)")
    return parser
