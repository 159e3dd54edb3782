"""What the scripts in this folder share. Copy it along with a script that you take elsewhere."""

from pathlib import Path
from typing import Any

import pandas

import pynn_net


def runs_of(experiment: Any, out: Path, **options: Any) -> list[pynn_net.Run]:
    """A sweep skips what is done already, so a study can be stopped and started again."""
    return [pynn_net.load(out / name) for name in pynn_net.sweep(experiment, out, **options)["run"]]


def save_with_figure(table: pandas.DataFrame, csv: Path, figure: Path) -> None:
    """The first three columns are the x axis, the condition and the seed. The rest are drawn."""
    table.to_csv(csv, index=False)
    pynn_net.plot(table, list(table.columns[3:])).savefig(figure, dpi=200)
