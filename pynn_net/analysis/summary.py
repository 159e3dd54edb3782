"""A run in a few numbers: for the terminal, for comparing two runs, and for a sweep's table."""

from typing import get_args

import numpy as np

from pynn_net.analysis.activity import Rates, cv, driven_rate, last_rest
from pynn_net.analysis.cues import COLUMNS, cue_rows
from pynn_net.analysis.members import changes
from pynn_net.analysis.recalls import detect_recalls
from pynn_net.analysis.streams import mean, median
from pynn_net.analysis.weights import block_means
from pynn_net.circuit.layout import populations_named
from pynn_net.description.circuit_tables import Role
from pynn_net.errors import in_words
from pynn_net.store.reader import Run

_MEMBERSHIP = ("drifted", "dropped_out", "merged")


def summarise(run: Run) -> dict[str, float]:
    """Weights at the end, activity in the last rest, and all cues. NaN is "does not apply"."""
    rest = last_rest(run) if run.manifest.has_spikes else (0.0, 0.0)
    rates, recalls = Rates(run, *rest), detect_recalls(run, *rest)
    cues, members = cue_columns(run), changes(run, -1) if run.manifest.has_weights else {}
    excitatory, inhibitory = (_name_of(role, run) for role in get_args(Role))
    return {
        **{_column_of(block): value for block, value in block_means(run).items()},
        "driven rate (Hz)": driven_rate(run),
        "resting rate (Hz)": rates.of(),
        f"resting rate of {excitatory} (Hz)": rates.of(run.layout.is_excitatory),
        f"resting rate of {inhibitory} (Hz)": rates.of(~run.layout.is_excitatory),
        "median CV": median(cv(run, *rest)),
        "recalls per minute": recalls.per_minute,
        "recalls per minute by chance": recalls.chance_per_minute,
        "completion": mean(cues["completion"]),
        "completion by chance": mean(cues["chance"]),
        "intrusion": mean(cues["intrusion"]),
        "latency (ms)": median(cues["latency"]),
        **{name.replace("_", " "): members.get(name, np.nan) for name in _MEMBERSHIP},
    }


def _name_of(role: Role, run: Run) -> str:
    """The populations of a role by their names, if they are few."""
    names = populations_named(role, run.layout.populations)
    return in_words(names) if 0 < len(names) < 3 else role


def _column_of(block: str) -> str:
    """As "E within", or for a population without memories "VIP->all"."""
    return block.replace("->all ", " ")


def cue_columns(run: Run) -> dict[str, np.ndarray]:
    return dict(
        zip(COLUMNS, np.array(cue_rows(run), float).reshape(-1, len(COLUMNS)).T, strict=True)
    )


def format_number(value: float, is_count: bool = False) -> str:
    if np.isnan(value):
        return "-"
    if value == round(value) and (is_count or abs(value) >= 2):
        return f"{value:.0f}"
    return f"{value:.{3 if abs(value) < 1.5 else 2 if abs(value) < 10 else 1}f}"


def summary_table(runs: list[Run]) -> str:
    """One column for each run, headed by its folder if there are several."""
    summaries = [summarise(run) for run in runs]
    rows = [("", *(str(run.folder) for run in runs))] if len(runs) > 1 else []
    for name in dict.fromkeys(name for summary in summaries for name in summary):
        values = [summary.get(name, np.nan) for summary in summaries]
        if not np.isnan(values).all():
            label = (
                f"mean |weight|, {name}" if name.endswith(("within", "between", "->all")) else name
            )
            is_count = name.replace(" ", "_") in _MEMBERSHIP
            rows.append((label, *(format_number(value, is_count) for value in values)))
    width = max((len(cell) for row in rows for cell in row[1:]), default=0)
    margin = max([29, *(len(row[0]) for row in rows)])
    return "\n".join(
        f"{label:{margin}}" + "".join(f"  {cell:>{width}}" for cell in cells)
        for label, *cells in rows
    )
