"""A run in a few numbers: for the terminal, for comparing two runs, and for a sweep's table."""

import numpy as np

from pynn_net.analysis.activity import Rates, cv, driven_rate, last_rest
from pynn_net.analysis.cues import COLUMNS, cue_rows
from pynn_net.analysis.members import changes
from pynn_net.analysis.recalls import detect_recalls
from pynn_net.analysis.streams import mean, median
from pynn_net.analysis.weights import block_means
from pynn_net.kinds import E
from pynn_net.store.reader import Run

_MEMBERSHIP = ("drifted", "dropped_out", "merged")


def summarise(run: Run) -> dict[str, float]:
    """Weights at the end, activity in the last rest, and all cues. NaN is "does not apply"."""
    rest = last_rest(run) if run.manifest.has_spikes else (0.0, 0.0)
    rates, recalls = Rates(run, *rest), detect_recalls(run, *rest)
    cues, members = cue_columns(run), changes(run, -1) if run.manifest.has_weights else {}
    return {
        **{block.replace("->all", ""): value for block, value in block_means(run).items()},
        "driven rate (Hz)": driven_rate(run),
        "resting rate (Hz)": rates.of(),
        "resting rate of E (Hz)": rates.of(run.kinds == E),
        "resting rate of H and A (Hz)": rates.of(run.kinds != E),
        "median CV": median(cv(run, *rest)),
        "recalls per minute": recalls.per_minute,
        "recalls per minute by chance": recalls.chance_per_minute,
        "completion": mean(cues["completion"]),
        "completion by chance": mean(cues["chance"]),
        "intrusion": mean(cues["intrusion"]),
        "latency (ms)": median(cues["latency"]),
        **{name.replace("_", " "): members.get(name, np.nan) for name in _MEMBERSHIP},
    }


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
    for name in summaries[0]:
        values = [summary[name] for summary in summaries]
        if not np.isnan(values).all():
            label = f"mean |weight|, {name}" if name.endswith(("within", "between")) else name
            is_count = name.replace(" ", "_") in _MEMBERSHIP
            rows.append((label, *(format_number(value, is_count) for value in values)))
    width = max((len(cell) for row in rows for cell in row[1:]), default=0)
    return "\n".join(
        f"{label:29}" + "".join(f"  {cell:>{width}}" for cell in cells) for label, *cells in rows
    )
